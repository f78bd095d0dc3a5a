"""What the window pass measured of a source: all that the refining pass knows of its window."""

import json
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from monitor.earth.geodesy import Site
from monitor.earth.region import Region

_FORMAT = 1
_BY_STATION = ("times_s", "strengths", "energies", "noises")


@dataclass(frozen=True, eq=False)
class Measurements:
    """One source at each station that had data.

    Nothing in it depends on the velocity model or the stations' delays but the place of `times_s`.

    Attributes
    ----------
    sites : tuple of Site
        The n stations.
    region : Region
        Where the source was sought.
    times_s : ndarray, shape (n,)
        Its arrival times, up to a constant.
    correlograms : ndarray of int8, shape (n, lags)
        Each station's correlation with the beam of the others, centred on its arrival time. They reach far
        enough to show a wrong clock.
    lag_step_s, score_step : float
        Their spacing, and the standard deviations of noise that one count stands for.
    strengths : ndarray, shape (n,)
        Times a correlogram in standard deviations, the log likelihood of the station's delay.
    energies, noises : ndarray, shape (n,)
        The integral of squared velocity above the noise (m²/s), and the noise's mean square (m²/s²), on one
        component. NaN without a response.
    duration_s : float
        The least time that holds 90% of the energy; NaN without a response.
    significance : float
        Its coherence without its two best stations, in standard deviations of noise.
    rivals : ndarray, shape (m, 3)
        Latitude, longitude and log odds against the source's own place, of other places that fit the window.
    """

    sites: tuple[Site, ...]
    region: Region
    times_s: np.ndarray
    correlograms: np.ndarray
    lag_step_s: float
    score_step: float
    strengths: np.ndarray
    energies: np.ndarray
    noises: np.ndarray
    duration_s: float
    significance: float
    rivals: np.ndarray

    def to_bytes(self) -> bytes:
        """A line of JSON, then the arrays. Later releases must go on reading this."""
        header = {
            "format": _FORMAT,
            "sites": [(s.name, s.latitude, s.longitude, s.elevation_m) for s in self.sites],
            "region": astuple(self.region),
            "numbers": (self.lag_step_s, self.score_step, self.duration_s, self.significance),
            "rivals": self.rivals.tolist(),
        }
        by_station = np.array([getattr(self, name) for name in _BY_STATION], "<f4")
        line = json.dumps(header, separators=(",", ":"), default=float).encode()
        return b"".join((line, b"\n", by_station.tobytes(), self.correlograms.tobytes()))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The same measurements again, to the bit."""
        line, _, arrays = bytes(data).partition(b"\n")
        header = json.loads(line)
        sites = tuple(Site(*site) for site in header["sites"])
        by_station = np.frombuffer(arrays, "<f4", len(_BY_STATION) * len(sites)).reshape(-1, len(sites))
        lag_step_s, score_step, duration_s, significance = header["numbers"]
        return cls(
            sites=sites,
            region=Region(*header["region"]),
            correlograms=np.frombuffer(arrays, np.int8, offset=by_station.nbytes).reshape(len(sites), -1),
            lag_step_s=lag_step_s,
            score_step=score_step,
            duration_s=duration_s,
            significance=significance,
            rivals=np.array(header["rivals"], float).reshape(-1, 3),
            **dict(zip(_BY_STATION, by_station, strict=True)),
        )
