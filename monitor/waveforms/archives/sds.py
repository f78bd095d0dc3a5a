"""An archive in the SeisComP Data Structure: YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DDD."""

import os
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from monitor.base.errors import InputError
from monitor.base.times import DAY_S, TimeLike, to_datetime, to_seconds
from monitor.waveforms.codes import channel_id
from monitor.waveforms.faults import Fault, OnFault, ignore_fault, log_fault
from monitor.waveforms.files.reader import by_channel, channel_set, read_segments
from monitor.waveforms.segments import Segment

# A record is filed under the day that it begins in, so it can reach this far into the next.
_SPILL_S = 3600.0
_EARLY_S = 60.0  # and some writers file the record that holds midnight under the new day
_YEAR = "[12][0-9][0-9][0-9]"
# Writers add suffixes such as .mseed or .gz, and some leave out the type or the day's leading zeros.
_DAY_FILE = re.compile(r"([^.]*)\.(.+?)\.([^.]*)\.([^.]*)(?:\.[Dd])?\.([12]\d{3})\.(\d{1,3})(?:[._].*)?")


def is_sds(root: Path) -> bool:
    """Whether a folder is laid out as an SDS archive, and its files are named so, if it has any yet."""
    names = [path.name for path in islice(root.glob(f"{_YEAR}/*/*/*.D/[!.]*"), 1000)]
    return any(map(_DAY_FILE.fullmatch, names)) if names else any(root.glob(f"{_YEAR}/*/*/*.D"))


def _days(start_s: float, end_s: float) -> set[tuple[int, int]]:
    """Year and day of the year of each file that can hold samples of a range."""
    numbers = range(int((start_s - _SPILL_S) // DAY_S), int((end_s + _EARLY_S) // DAY_S) + 1)
    return {
        (day.year, day.timetuple().tm_yday) for day in (to_datetime(number * DAY_S) for number in numbers)
    }


def _day_files(folder: Path, days: set[tuple[int, int]], on_fault: OnFault) -> Iterator[tuple[str, Path]]:
    """The channel and path of a folder's files of some days."""
    try:
        names = sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        on_fault(
            Fault.UNREADABLE_FILE, str(folder), f"cannot be listed: {error.strerror}; check its permissions"
        )
        return
    for name in names:
        if not (match := _DAY_FILE.fullmatch(name)):
            if not name.startswith("."):
                why = "skipped, as it is not named NET.STA.LOC.CHAN.D.YEAR.DAY; rename it"
                on_fault(Fault.UNREADABLE_FILE, str(folder / name), why)
        elif (int(match[5]), int(match[6])) in days:
            yield channel_id(*match.groups()[:4]), folder / name


class SdsArchive:
    """Day files of miniSEED under one root. They may grow while they are read."""

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).absolute()
        self._folders: dict[str, set[Path]] = {}  # below a year: where each channel has been seen
        self._check_root()

    def _check_root(self) -> None:
        """A volume that has gone must not look like a time with no data."""
        if not self.root.is_dir() or not any(self.root.glob(_YEAR)):
            raise InputError(f"{self.root} is no SDS archive; give the folder that holds the years, mounted")

    def read(
        self, start_s: TimeLike, end_s: TimeLike, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        self._check_root()
        start_s, end_s = to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s")
        days, segments = _days(start_s, end_s), []
        for channel in sorted(channel_set(wanted)):
            if "/" in channel or os.sep in channel:
                continue
            network, station, _, code = channel.split(".")
            paths = [
                path
                for year in sorted({year for year, _ in days})
                for folder in sorted({Path(network, station, f"{code}.D"), *self._folders.get(channel, ())})
                for named, path in _day_files(self.root / str(year) / folder, days, on_fault)
                if named == channel
            ]
            for path in paths:
                if path.is_file():
                    segments += read_segments(path, start_s, end_s, [channel], on_fault)
                else:
                    on_fault(Fault.UNREADABLE_FILE, str(path), "skipped, as it is a broken link or no file")
        return by_channel(segments)

    def channel_ids(self, start_s: TimeLike, end_s: TimeLike) -> list[str]:
        self._check_root()
        days, found = _days(to_seconds(start_s, "start_s"), to_seconds(end_s, "end_s")), set()
        for year in (self.root / str(year) for year in {year for year, _ in days}):
            for folder in year.glob("*/*/*/"):
                if folder.suffix.upper() in (".D", ""):  # the other types are logs, timing and the like
                    for channel, _ in _day_files(folder, days, ignore_fault):
                        found.add(channel)
                        self._folders.setdefault(channel, set()).add(folder.relative_to(year))
        return sorted(found)
