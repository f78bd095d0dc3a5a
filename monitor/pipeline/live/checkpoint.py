"""Where the daemon stands in its streams, saved beside the rolling buffer."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from monitor.waveforms.archives.rolling_buffer import RollingBuffer

_FILE = "bookmark.json"
_FORMAT = 1


@dataclass
class Checkpoint:
    """Where the daemon stands in its streams. The database says which windows are done; this says the rest."""

    first_window_s: int  # before it, a window with no data leaves no record
    whole_from_s: float  # the buffer has everything that came for this time and after
    clock_s: float | None = None
    ends_s: dict[str, float] = field(default_factory=dict)  # each channel's newest sample
    positions: dict[str, dict[str, Any]] = field(default_factory=dict)  # by server and station
    stale_s: list[int] = field(default_factory=list)  # windows whose stored results lack newer records


def load_checkpoint(buffer: RollingBuffer) -> Checkpoint | None:
    """The saved checkpoint. Without a readable one the daemon resumes from the database alone."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        saved = json.loads((buffer.folder / _FILE).read_bytes())
        if saved.pop("format") == _FORMAT:
            return Checkpoint(**saved)
    return None


def save_checkpoint(buffer: RollingBuffer, checkpoint: Checkpoint) -> None:
    """Save it after the records that it speaks of, so that even a power cut leaves no hole behind it."""
    buffer.sync()
    path = buffer.folder / _FILE
    with path.with_suffix(".draft").open("w") as file:
        json.dump({"format": _FORMAT, **asdict(checkpoint)}, file)
        file.flush()
        os.fsync(file.fileno())
    path.with_suffix(".draft").replace(path)
