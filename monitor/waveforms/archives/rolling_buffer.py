"""The rolling buffer: recent raw records on disk, read back as a small archive.

Keeping the records as they came, rather than decoded in memory, lets data that is hours late re-run its windows,
lets a restart lose nothing, and makes the daemon read its samples exactly as a backfill does.
"""

import math
import os
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.waveforms.faults import OnFault, log_fault
from monitor.waveforms.files.reader import by_channel, read_parts
from monitor.waveforms.mseed.index import Block, decode_block, reach_s
from monitor.waveforms.segments import Segment

BLOCK_S = 120
_BESIDE_S = 4  # `assemble` looks three samples beyond a range


def blocks_of(start_s: float, end_s: float) -> range:
    """The starts of the blocks that a time span touches."""
    return range(math.floor(start_s / BLOCK_S) * BLOCK_S, math.ceil(end_s), BLOCK_S)


class RollingBuffer:
    """A folder of miniSEED files, each holding the records of all channels that touch one block of time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # Each run appends only to files of its own, so a record torn by a crash is always the last in its file.
        self._run = secrets.token_hex(4)
        self._unsynced: set[Path] = set()
        self._sizes: dict[int, dict[Path, int]] = defaultdict(dict)
        for path in folder.glob("*_*.mseed"):
            with suppress(ValueError, FileNotFoundError):
                self._sizes[int(path.name.partition("_")[0])][path] = path.stat().st_size

    @property
    def size_bytes(self) -> int:
        return sum(sum(files.values()) for files in self._sizes.values())

    @property
    def blocks_s(self) -> list[int]:
        return sorted(self._sizes)

    def append(self, records: Iterable[tuple[float, float, bytes]]) -> None:
        """Add records, given as start, end and bytes. After an error none has been added."""
        by_block = defaultdict(list)
        for start_s, end_s, data in records:
            for block_s in blocks_of(start_s, end_s):
                by_block[block_s].append(data)
        paths = {block_s: self.folder / f"{block_s}_{self._run}.mseed" for block_s in by_block}
        try:
            for block_s, path in paths.items():
                with path.open("ab") as file:
                    file.write(b"".join(by_block[block_s]))
        except OSError:
            for block_s, path in paths.items():  # so that trying again on a full disk piles nothing up
                with suppress(OSError):
                    size = self._sizes.get(block_s, {}).get(path)
                    os.truncate(path, size) if size else path.unlink()
            raise
        for block_s, path in paths.items():
            self._sizes[block_s][path] = self._sizes[block_s].get(path, 0) + sum(map(len, by_block[block_s]))
            self._unsynced.add(path)

    def drop(self, blocks_s: Iterable[int]) -> None:
        """Delete blocks."""
        for block_s in blocks_s:
            for path in self._sizes.pop(block_s):
                path.unlink(missing_ok=True)
                self._unsynced.discard(path)

    def snapshot(self, start_s: float, end_s: float, on_fault: OnFault = log_fault) -> "Snapshot":
        """What the buffer holds for a time span."""
        blocks = blocks_of(start_s - _BESIDE_S, end_s + _BESIDE_S)
        paths = [path for block_s in blocks for path in self._sizes.get(block_s, ()) if path.exists()]
        parts = ((str(path), part) for path in paths for part in read_parts(path, None, on_fault))
        return Snapshot([(name, part) for name, part in parts if isinstance(part, Block)])

    def sync(self) -> None:
        """Make what has been appended survive a power cut."""
        for path in self._unsynced:
            with path.open("ab") as file:
                os.fsync(file.fileno())
        self._unsynced.clear()


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Records in memory, offered as an archive. They are decoded when asked for, a few channels at a time."""

    blocks: list[tuple[str, Block]]  # each with the name of its file

    def channel_ids(self, start_s: float, end_s: float) -> list[str]:
        found = set()
        for _, block in self.blocks:
            reach = reach_s(block.headers["rate_hz"])
            numbers = block.channel_numbers[(block.end_s + reach > start_s) & (block.start_s - reach < end_s)]
            found |= {block.channels[number] for number in np.unique(numbers).tolist()}
        return sorted(found)

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        wanted, segments = set(wanted), []
        for name, block in self.blocks:
            keep = np.fromiter(map(wanted.__contains__, block.channels), bool)[block.channel_numbers]
            segments += decode_block(block.select(keep), start_s, end_s, name, on_fault)
        return by_channel(sorted(segments, key=lambda segment: (segment.channel, segment.start_ns)))


@dataclass(frozen=True, eq=False)
class MemoryArchive:
    """Segments in memory, offered as an archive."""

    segments: dict[str, list[Segment]]

    def channel_ids(self, start_s: float, end_s: float) -> list[str]:
        return sorted(self.segments)

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        return {channel: self.segments[channel] for channel in wanted if channel in self.segments}
