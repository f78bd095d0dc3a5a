"""The joint fit of one subnetwork's sources: clocks first, then the delays."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.base.times import DAY_S
from monitor.earth.models import VelocityModel
from monitor.envelope.likelihood.search import COHERENT_SCORE, MIN_STATIONS
from monitor.envelope.likelihood.size import radiated_power_w
from monitor.refine.clocks import WrongClock, find_wrong_clocks
from monitor.refine.relocation import SPEED, Fits, Prior, Relocator
from monitor.refine.results import ClockError, WindowSource
from monitor.refine.spans import independent_shares
from monitor.refine.terms import DelayField, plain_prior

MIN_SOURCES = 5  # accepted in a subnetwork, for any to be refined
_ROUNDS = 3  # of fitting the delays and relocating; a fourth moves the sources by under 0.1 km
_MOST_WRONG = 0.25  # of the stations: with more, there is no telling which clocks are right
_RADIUS90 = 1.65  # root mean square errors that hold nine epicentres in ten, whatever the ellipse's shape
_SIZE_STATIONS = 8  # the best ones, as in the window pass: at weaker ones, drifting noise passes for signal


class JointFit:
    """Sources in time order, and the station terms that the accepted ones give."""

    def __init__(self, relocator: Relocator, sources: Sequence[WindowSource], length_s: float) -> None:
        self.relocator, self.sources, self._length_s = relocator, sources, length_s
        self.starts_s = np.array([one.start_s for one in sources])
        self._accept(np.array([one.source.accepted for one in sources]))
        self._rows = np.arange(len(sources))
        self.clocks: list[WrongClock] = []
        self._places = np.array(
            [(one.source.latitude, one.source.longitude, one.source.depth_km) for one in sources]
        )
        self.fits = self._plain_fits(self._places)

        self._find_clocks(np.zeros(len(relocator.table.sites)))
        self._fit_delays()
        # A step of a few seconds stands out only against the delays.
        if self._find_clocks(self.field.delays_s):
            self._fit_delays()

    @property
    def clocks_s(self) -> np.ndarray:
        """The offsets by source and station."""
        offsets_s = np.zeros(self.relocator.table.present.shape)
        for clock in self.clocks:
            offsets_s[:, clock.column] = clock.offsets_s
        return offsets_s

    def prior(self, rows: np.ndarray, places: np.ndarray) -> Prior:
        """What the fit says of sources at these places, at the times of these rows."""
        return self.field.prior(places, self.clocks_s[rows])

    def energies_j(self, fits: Fits, model: VelocityModel) -> np.ndarray:
        """Each source's energy as each station that sees it would have it, with no gain; NaN at the others."""
        relocator, depths_km = self.relocator, fits.places[:, 2:]
        heights_km = depths_km + np.array([site.elevation_m / 1000 for site in relocator.table.sites])
        ranges_km = np.hypot(np.linalg.norm(relocator.offsets_km(fits.places), axis=2), heights_km)
        power_w = radiated_power_w(ranges_km, fits.design[..., SPEED], 1.0, relocator.settings)
        energies_j = relocator.table.energies[fits.rows] * power_w * model.speed_km_s("S", depths_km)
        scores = np.where(energies_j > 0, fits.scores, 0)
        least = np.sort(scores, axis=1)[:, -_SIZE_STATIONS:][:, :1]
        return np.where((scores > COHERENT_SCORE) & (scores >= least), energies_j, np.nan)

    def seen(self, day: int | None) -> np.ndarray:
        """By source and station: whether it is accepted, of that day if one is given, and seen there."""
        wanted = self.accepted if day is None else self.accepted & (self.starts_s // DAY_S == day)
        return (self.fits.scores > COHERENT_SCORE) & wanted[:, None]

    def clock_errors(self, day: int | None = None) -> Iterator[ClockError]:
        """The stretches in which a clock was wrong."""
        seen = self.seen(day)
        for clock in self.clocks:
            for part in clock.stretches:
                if len(rows := part.start + np.flatnonzero(seen[part, clock.column])):
                    first_s, last_s = self.starts_s[rows[[0, -1]]].tolist()
                    first, last = clock.offsets_s[rows[[0, -1]]].round(1).tolist()
                    name = self.relocator.table.sites[clock.column].name
                    yield ClockError(name, first_s, last_s, first, last, len(rows))

    def _accept(self, accepted: np.ndarray) -> None:
        self.accepted, self.counts = accepted, np.zeros(len(accepted))
        self.counts[accepted] = independent_shares(self.starts_s[accepted], self._length_s)

    def _readmit(self) -> None:
        """Accept the sources that only a wrong clock had made uncertain: they need no neighbour's support."""
        settings, fits = self.relocator.settings, self.fits
        errors_km = np.sqrt(fits.covariances[:, 0, 0] + fits.covariances[:, 1, 1])
        seen = (fits.scores > COHERENT_SCORE).sum(axis=1) >= (settings.min_stations or MIN_STATIONS)
        mended = seen & self.clocks_s.any(axis=1) & (_RADIUS90 * errors_km < settings.max_radius90_km)
        uncertain = np.array([one.source.reason == "uncertain" for one in self.sources])
        self._accept(np.array([one.source.accepted for one in self.sources]) | (uncertain & mended))

    def _suspects(self, delays_s: np.ndarray | float = 0.0) -> list[WrongClock]:
        return find_wrong_clocks(
            self.relocator, self.fits, self.clocks_s + delays_s, self.starts_s, self.counts
        )

    def _plain_fits(self, places: np.ndarray) -> Fits:
        clocks_s = self.clocks_s
        if len(rows := np.flatnonzero(clocks_s.any(axis=1))):
            places = places.copy()
            places[rows] = self.relocator.search(rows, places[rows], clocks_s[rows])
        return self.relocator.fit(self._rows, places, plain_prior(self.relocator, places, clocks_s))

    def _find_clocks(self, delays_s: np.ndarray) -> bool:
        """Correct the plainest suspect, relocate, and keep the correction if it is then certain; and so on.

        One at a time, since a wrong clock drags the sources and makes others look wrong. Returns whether
        there was any suspect.
        """
        tried = {clock.column for clock in self.clocks}
        known, most = len(tried), max(_MOST_WRONG * len(delays_s), 1)
        found = self._suspects(delays_s)
        while len(tried) < most and (new := next((c for c in found if c.column not in tried), None)):
            tried.add(new.column)
            self.clocks.append(new)
            self.fits = self._plain_fits(self._places)
            found = self._suspects()
            columns = {clock.column for clock in self.clocks}
            self.clocks = [clock for clock in found if clock.column in columns and clock.certain]
            self.fits = self._plain_fits(self._places)
            self._readmit()
            if len(self.clocks) < len(columns):
                found = self._suspects()
        return len(tried) > known

    def _fit_delays(self) -> None:
        sizes, accepted, clocks_s = None, self.accepted, self.clocks_s
        for _ in range(_ROUNDS):
            self.field = DelayField(
                self.relocator,
                self.fits[accepted],
                clocks_s[accepted],
                self.starts_s[accepted],
                self._length_s,
                sizes,
            )
            self.fits = self.relocator.fit(
                self._rows, self.fits.places, self.prior(self._rows, self.fits.places)
            )
            sizes = self.field.revised_sizes(self.fits[accepted])
