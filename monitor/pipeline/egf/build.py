"""Building Green's functions from an archive: a task a day, summed into a stack as the days finish."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.base.errors import InputError
from monitor.base.times import DAY_S
from monitor.earth.geodesy import Site, distance_km
from monitor.egf.network import coordinates
from monitor.egf.noise import HOUR_S, NoiseCorrelator
from monitor.egf.response import Response
from monitor.egf.settings import EgfSettings
from monitor.pipeline.egf.instruments import (
    Responses,
    choose_stations,
    up_sign,
    warn_of_missing_responses,
)
from monitor.pipeline.egf.noise import NoiseSource
from monitor.pipeline.egf.stack import DaySums, Stack, StackStation
from monitor.pipeline.parallel import run_tasks
from monitor.waveforms.archives.base import Archive
from monitor.waveforms.gridding import assemble_by_rate
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.segments import Series

_log = logging.getLogger(__name__)

_HOURS = np.arange(24, dtype=np.uint32)
_WHOLE_DAY = 2**24 - 1
_SAVE_EVERY_S = 30.0
_MOVED_KM = 0.1


@dataclass(frozen=True, eq=False)
class DayTask:
    """The pairs that lack some of a day's hours."""

    day: int
    rows: np.ndarray
    skipped: np.ndarray  # a bit for each hour that is in the pair's sum already, or is not asked for


@dataclass(frozen=True, eq=False)
class DayCorrelator:
    """What a worker needs to correlate any day."""

    archive: Archive
    inventory: Inventory
    responses: Responses
    correlator: NoiseCorrelator
    stations: tuple[StackStation, ...]
    channels: dict[str, list[str]]  # each station's verticals, best first
    pairs: np.ndarray

    def __call__(self, task: DayTask) -> DaySums:
        needed, pairs = np.unique(self.pairs[task.rows], return_inverse=True)
        pairs = pairs.reshape(-1, 2)
        spectra = np.array([self._spectra(self.stations[station], task.day * DAY_S) for station in needed])
        present = (spectra.any(axis=2) << _HOURS).sum(axis=1, dtype=np.uint32)
        shared = present[pairs[:, 0]] & present[pairs[:, 1]]
        new = np.flatnonzero(shared & ~task.skipped)
        skipped = ((shared & task.skipped)[new, None] >> _HOURS & 1).astype(bool)
        sums = self.correlator.correlate(spectra, pairs[new], skipped)
        return DaySums(task.day, task.rows[new], (shared & ~task.skipped)[new], sums)

    def _spectra(self, station: StackStation, start_s: int) -> np.ndarray:
        """Each hour from the best channel that has it."""
        spectra = np.zeros((len(_HOURS), self.correlator.n_frequencies), np.complex64)
        for channel in self.channels[station.site.name]:
            if spectra.any(axis=1).all():
                break
            segments = self.archive.read(start_s, start_s + DAY_S, [channel]).get(channel, [])
            for series in assemble_by_rate(segments, start_s, start_s + DAY_S):
                self._fill(spectra, station, series, start_s)
        return spectra

    def _fill(self, spectra: np.ndarray, station: StackStation, series: Series, start_s: int) -> None:
        per_hour = series.rate_hz * HOUR_S
        if (
            series.rate_hz * self.correlator.settings.min_period_s < 2.5
            or abs(per_hour - round(per_hour)) > 1e-6
        ):
            _log.warning(
                "%s: left out, as its rate of %g Hz does not suit the band", series.channel, series.rate_hz
            )
            return
        epochs: dict[tuple[Channel | None, Response | None], list[int]] = {}
        known = self.inventory.epochs(series.channel)
        for hour in np.flatnonzero(~spectra.any(axis=1)).tolist():
            middle_s = start_s + (hour + 0.5) * HOUR_S
            epoch = next((channel for channel in known if channel.is_open(middle_s)), None)
            epochs.setdefault((epoch, self.responses.find(series.channel, middle_s)), []).append(hour)
        samples, site = series.samples.reshape(len(_HOURS), -1), station.site
        for (channel, response), hours in epochs.items():
            if channel is None or (response is None and station.response_removed):
                _log.warning(
                    "%s: hours left out, as the inventory has no epoch or response for them", series.channel
                )
            elif distance_km(site.latitude, site.longitude, channel.latitude, channel.longitude) > _MOVED_KM:
                _log.warning("%s: hours left out, as it then stood elsewhere", series.channel)
            else:
                made = self.correlator.hourly_spectra(samples[hours], series.start_s - start_s, response)
                spectra[hours] = made * np.float32(up_sign(channel, response))


@dataclass(frozen=True, eq=False)
class StackBuilder:
    """The work that a stack still lacks."""

    stack: Stack
    work: DayCorrelator
    rows: np.ndarray
    days: dict[int, int]  # a day that has work, and a bit for each hour of it that is asked for

    @classmethod
    def plan(
        cls,
        stack: Stack,
        source: NoiseSource,
        settings: EgfSettings,
        base: Sequence[str] = (),
        remote: Sequence[str] = (),
    ) -> "StackBuilder":
        """Pair base with remote stations, named by patterns.

        With one kind named, the other is all the rest; with neither, all stations are paired.
        """
        asked = source.hours()
        candidates = source.vertical_channels()
        firsts, seconds = _roles(candidates, base, remote)
        channels = {name: [channel.id for channel in found] for name, found in (firsts | seconds).items()}
        responses = Responses.read(source.inventory_source, {one for ids in channels.values() for one in ids})
        stations = {}
        for name, ids in channels.items():
            site = Site(name, candidates[name][0].latitude, candidates[name][0].longitude)
            stations[name] = StackStation(site, any(one in responses.epochs for one in ids))
        reach_km = min(
            settings.location.max_distance_km, settings.noise.max_lag_s * settings.location.min_speed_km_s
        )
        rows = stack.add_pairs(
            _pairs([stations[name] for name in firsts], [stations[name] for name in seconds], reach_km)
        )
        warn_of_missing_responses({name: station.response_removed for name, station in stations.items()})
        correlator = NoiseCorrelator(stack.settings)
        work = DayCorrelator(
            source.archive,
            source.inventory,
            responses,
            correlator,
            tuple(stack.stations),
            channels,
            stack.pairs,
        )
        days = {day: hours for day, hours in asked.items() if (~stack.hours_done(day)[rows] & hours).any()}
        return cls(stack, work, rows, days)

    def run(self, workers: int | None = None, scheduler: str | None = None) -> Iterator[DaySums]:
        """Add each day to the stack as it finishes, saving every half minute and at the end."""
        saved_s = time.monotonic()
        whole = True
        try:
            for day in run_tasks(self.work, map(self._task, self.days), workers, scheduler):
                # Ctrl-C could strike between the sums and the record of their hours.
                whole = False
                self.stack.add(day)
                whole = True
                if time.monotonic() - saved_s > _SAVE_EVERY_S:
                    self.stack.save()
                    saved_s = time.monotonic()
                yield day
        finally:
            if whole and self.stack.n_hours.any():
                self.stack.save()

    def _task(self, day: int) -> DayTask:
        skipped = self.stack.hours_done(day)[self.rows] | np.uint32(_WHOLE_DAY ^ self.days[day])
        return DayTask(day, self.rows[skipped != _WHOLE_DAY], skipped[skipped != _WHOLE_DAY])


def _roles(
    candidates: dict[str, list[Channel]], base: Sequence[str], remote: Sequence[str]
) -> tuple[dict[str, list[Channel]], dict[str, list[Channel]]]:
    def named(flag: str, patterns: Sequence[str]) -> dict[str, list[Channel]]:
        chosen = choose_stations(
            flag, patterns, [channel.id for found in candidates.values() for channel in found]
        )
        fitting = {name: [c for c in found if c.id in chosen] for name, found in candidates.items()}
        return {name: found for name, found in fitting.items() if found}

    firsts, seconds = named("--base", base), named("--remote", remote)
    rest = {name: found for name, found in candidates.items() if name not in firsts | seconds}
    return firsts or rest, seconds or rest


def _pairs(
    firsts: list[StackStation], seconds: list[StackStation], reach_km: float
) -> list[tuple[StackStation, StackStation]]:
    latitudes, longitudes = coordinates([station.site for station in firsts])
    lengths_km = distance_km(latitudes[:, None], longitudes[:, None], *coordinates([s.site for s in seconds]))
    pairs = [
        (firsts[a], seconds[b]) for a, b in np.argwhere((lengths_km > _MOVED_KM) & (lengths_km <= reach_km))
    ]
    if not pairs:
        raise InputError(
            f"no base and remote station are within {reach_km:.0f} km of each other; "
            "check --base and --remote"
        )
    return pairs
