"""The running sums behind a folder of correlations, and the record of which hours are in them.

Both lie in one file that is replaced whole, so an interrupted build can lose work but never count an hour
twice. The SAC files are made from it, and can always be made again.
"""

import fcntl
import json
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.base.atomic import atomic_write
from monitor.base.errors import InputError
from monitor.earth.geodesy import Site, distance_km
from monitor.egf.noise import NoiseCorrelator, signal_to_noise, symmetric_component
from monitor.egf.records import Correlation, Trace
from monitor.egf.settings import LocationSettings, NoiseSettings
from monitor.pipeline.egf.sac import write_correlation

FORMAT_VERSION = 1
STACK_FILE = "stack.npz"
# Sums are integers in this unit, so that the order in which days finish cannot change a bit of them.
_UNIT = 2.0**-36
_MAX_VALUES = 10**8
_MOVED_KM = 0.1


@dataclass(frozen=True)
class StackStation:
    """A station, and whether its response is removed, which may not change within a stack."""

    site: Site
    response_removed: bool


@dataclass(frozen=True, eq=False)
class DaySums:
    """What one day adds to a stack."""

    day: int  # since 1970
    rows: np.ndarray  # of the stack's pairs
    hours: np.ndarray  # a bit for each hour
    sums: np.ndarray  # [row, lag]


@dataclass(frozen=True)
class PairSummary:
    """One correlation as it was written."""

    first: str
    second: str
    distance_km: float
    days: float
    snr: float | None


class Stack:
    """The sums of a folder. Use `open_stack`."""

    def __init__(self, folder: Path, settings: NoiseSettings) -> None:
        self.folder, self.settings = folder, settings
        self.stations: list[StackStation] = []
        self.pairs = np.zeros((0, 2), np.int64)
        self._sums = np.zeros((0, NoiseCorrelator(settings).n_lags), np.int64)
        self._hours: dict[int, np.ndarray] = {}
        if (folder / STACK_FILE).exists():
            self._load(folder / STACK_FILE)

    def _load(self, path: Path) -> None:
        try:
            with path.open("rb") as file, np.load(file) as stored:
                about = json.loads(stored["about"].item())
                if about["version"] != FORMAT_VERSION:
                    raise InputError(
                        f"{path}: has format version {about['version']}, and this program reads "
                        f"{FORMAT_VERSION}; upgrade it, or build into a new folder"
                    )
                for name, value in self.settings.model_dump().items():
                    if about["settings"][name] != value:
                        raise InputError(
                            f"{self.folder}: was stacked with egf.noise.{name} = {about['settings'][name]}, "
                            f"not {value}; use the same settings, or build into a new folder"
                        )
                self.stations = [StackStation(Site(*site), removed) for *site, removed in about["stations"]]
                self.pairs, self._sums = stored["pairs"], stored["sums"]
                self._hours = dict(zip(stored["days"].tolist(), stored["hours"], strict=True))
        except InputError:
            raise
        except (zipfile.BadZipFile, KeyError, ValueError, EOFError, TypeError):
            raise InputError(f"{path}: is damaged; restore it, or build into a new folder") from None

    def add_pairs(self, pairs: Sequence[tuple[StackStation, StackStation]]) -> np.ndarray:
        """The row of each pair, whichever way round it is held; a new pair gets a new row."""
        numbers = {
            station: self._number(station) for station in dict.fromkeys(s for pair in pairs for s in pair)
        }
        held = self.pairs.tolist()
        rows = {frozenset(pair): row for row, pair in enumerate(held)}
        wanted = []
        for first, second in pairs:
            pair = [numbers[first], numbers[second]]
            wanted.append(rows.setdefault(frozenset(pair), len(held)))
            if wanted[-1] == len(held):
                held.append(pair)
        if len(held) * self._sums.shape[1] > _MAX_VALUES:
            raise InputError(
                f"{len(held)} pairs are more than the {_MAX_VALUES // self._sums.shape[1]} that one "
                "stack holds; choose stations with --base and --remote"
            )
        n_new = len(held) - len(self.pairs)
        self.pairs, self._sums = np.array(held, np.int64), np.pad(self._sums, ((0, n_new), (0, 0)))
        self._hours = {day: np.pad(hours, (0, n_new)) for day, hours in self._hours.items()}
        return np.unique(wanted)

    def _number(self, station: StackStation) -> int:
        site = station.site
        for number, known in enumerate(self.stations):
            if known.site.name != site.name:
                continue
            moved_km = distance_km(known.site.latitude, known.site.longitude, site.latitude, site.longitude)
            if moved_km > _MOVED_KM:
                cause = f"{moved_km:.1f} km from where the inventory now puts it"
            elif known.response_removed != station.response_removed:
                cause = "with its response removed" if known.response_removed else "with no response"
            else:
                return number
            raise InputError(
                f"{self.folder}: {site.name} was stacked {cause}; use the same inventory, "
                "or build into a new folder"
            )
        self.stations.append(station)
        return len(self.stations) - 1

    def hours_done(self, day: int) -> np.ndarray:
        """For each pair, a bit for each hour of the day that is in its sum."""
        return self._hours.get(day, np.zeros(len(self.pairs), np.uint32))

    @property
    def n_hours(self) -> np.ndarray:
        """How many hours each pair's sum holds."""
        return sum(map(np.bitwise_count, self._hours.values()), np.zeros(len(self.pairs), np.int64))

    def add(self, day: DaySums) -> None:
        """Add a day's new hours."""
        self._sums[day.rows] += np.rint(day.sums / _UNIT).astype(np.int64)
        self._hours.setdefault(day.day, self.hours_done(day.day))[day.rows] |= day.hours

    def save(self) -> None:
        """Replace the stored stack in one step."""
        stations = [
            (s.site.name, s.site.latitude, s.site.longitude, s.response_removed) for s in self.stations
        ]
        about = {"version": FORMAT_VERSION, "settings": self.settings.model_dump(), "stations": stations}
        days = sorted(self._hours)
        hours = np.array([self._hours[day] for day in days], np.uint32).reshape(len(days), len(self.pairs))
        with atomic_write(self.folder / STACK_FILE, only_writer=True) as draft, draft.open("wb") as file:
            np.savez(
                file,
                about=json.dumps(about),
                pairs=self.pairs,
                sums=self._sums,
                days=np.array(days, np.int64),
                hours=hours,
            )
            file.flush()
            os.fsync(file.fileno())

    def write_sac(self, location: LocationSettings, *, two_sided: bool = False) -> list[PairSummary]:
        """Write the mean correlation of each pair that has any hours."""
        if not self.n_hours.any():
            raise InputError(
                f"no two stations share an hour that is {self.settings.min_coverage:.0%} complete and not "
                "flat; check the records, --start and --end"
            )
        summaries = []
        ends = np.array([(one.site.latitude, one.site.longitude) for one in self.stations])[self.pairs]
        lengths_km = distance_km(*ends.reshape(-1, 4).T).tolist()
        for (a, b), sums, n_hours, length_km in zip(
            self.pairs, self._sums, self.n_hours.tolist(), lengths_km, strict=True
        ):
            if not n_hours:
                continue
            first, second = self.stations[a].site, self.stations[b].site
            both = Trace(-self.settings.max_lag_s, 1 / self.settings.rate_hz, sums * (_UNIT / n_hours))
            symmetric = symmetric_component(both)
            snr = signal_to_noise(symmetric, length_km, location)
            names = [re.sub(r"[^\w.-]|^\.", "-", site.name.lstrip(".")) for site in (first, second)]
            path = self.folder / names[0] / f"{names[0]}_{names[1]}.sac"
            correlation = Correlation(first, second, both if two_sided else symmetric)
            write_correlation(path, correlation, dist=length_km, user0=n_hours / 24, user1=snr)
            summaries.append(PairSummary(first.name, second.name, length_km, n_hours / 24, snr))
        return summaries


@contextmanager
def open_stack(folder: Path, settings: NoiseSettings) -> Iterator[Stack]:
    """The stack in a folder, new if there is none, with other builds locked out."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another build is running in this folder; wait for it to end"
            ) from None
        if not (folder / STACK_FILE).exists() and any(folder.glob("*/*_*.sac")):
            raise InputError(
                f"{folder}: holds correlations but no {STACK_FILE}, so they cannot be extended; "
                "build into a new folder"
            )
        yield Stack(folder, settings)
