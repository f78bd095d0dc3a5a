"""An archive in the SeisComP Data Structure: YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DDD."""

import os
from collections.abc import Collection
from pathlib import Path

from monitor.base.errors import InputError
from monitor.base.times import DAY_S, to_datetime
from monitor.waveforms.codes import channel_id
from monitor.waveforms.faults import OnFault, log_fault
from monitor.waveforms.files.reader import by_channel, read_segments
from monitor.waveforms.segments import Segment

# A record is filed under the day that it begins in, so it can reach this far into the next.
_SPILL_S = 3600.0
_EARLY_S = 60.0  # and some writers file the record that holds midnight under the new day


def is_sds(root: Path) -> bool:
    """Whether a folder is laid out as an SDS archive."""
    return any(root.glob("[12][0-9][0-9][0-9]/*/*/*.D"))


def _days(start_s: float, end_s: float) -> list[tuple[str, str]]:
    """Year and day of the year of each file that can hold samples of a range."""
    numbers = range(int((start_s - _SPILL_S) // DAY_S), int((end_s + _EARLY_S) // DAY_S) + 1)
    return [(f"{day:%Y}", f"{day:%j}") for day in (to_datetime(number * DAY_S) for number in numbers)]


class SdsArchive:
    """Day files of miniSEED under one root. They may grow while they are read."""

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).absolute()
        self._check_root()

    def _check_root(self) -> None:
        """A volume that has gone must not look like a time with no data."""
        if not self.root.is_dir() or not any(self.root.glob("[12][0-9][0-9][0-9]")):
            raise InputError(f"{self.root} is no SDS archive; give the folder that holds the years, mounted")

    def read(
        self, start_s: float, end_s: float, wanted: Collection[str], on_fault: OnFault = log_fault
    ) -> dict[str, list[Segment]]:
        self._check_root()
        days, segments = _days(start_s, end_s), []
        for channel in sorted(set(wanted)):
            if "/" in channel or os.sep in channel:
                continue
            network, station, location, code = channel.split(".")
            paths = [
                Path(self.root, year, network, station, f"{code}.D", name)
                for year, day in days
                for spelling in ([location] if location else ["", "--", "  "])
                for name in [f"{network}.{station}.{spelling}.{code}.D.{year}.{day}"]
            ]
            present = [path for path in paths if path.is_file()]
            segments += read_segments(present, start_s, end_s, [channel], on_fault)
        return by_channel(segments)

    def channel_ids(self, start_s: float, end_s: float) -> list[str]:
        self._check_root()
        days, found = set(_days(start_s, end_s)), set()
        for year in {year for year, _ in days}:
            for folder in self.root.glob(f"{year}/*/*/*.D/"):
                names = (name.split(".") for name in os.listdir(folder))
                found |= {channel_id(*name[:4]) for name in names if tuple(name[5:]) in days}
        return sorted(found)
