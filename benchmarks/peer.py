"""enveloc, the locator that a user would otherwise pick, and the real record that it carries."""

import contextlib
import io
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import obspy

from monitor.earth.geodesy import Site
from monitor.envelope.results import Source

RATE_HZ = 5.0
WINDOW_S = 300
ACCEPTED_KM = 5.0
# Its error is the median distance of the bootstrap runs; this scales that to 90% of a circular Gaussian.
_RADIUS90_PER_ERROR = float(np.sqrt(np.log(0.1) / np.log(0.5)))


@dataclass(frozen=True, eq=False)
class Record:
    """Smoothed 5 Hz envelopes, a row a site."""

    sites: tuple[Site, ...]
    start_s: float
    envelopes: np.ndarray
    high_band: np.ndarray | None = None
    channels: tuple[str, ...] | None = None  # where the travel times were saved under them


def examples() -> Path:
    spec = find_spec("enveloc")
    if spec is None:
        raise SystemExit("enveloc is not installed; install enveloc==1.2.0")
    return Path(spec.origin).parent / "data" / "examples"


def cascadia_record() -> Record:
    """Two hours of tremor on 17 stations, from 2020-05-24T02:00:00Z."""
    low, high = (obspy.read(examples() / f"cascadia_long_{n}.mseed") for n in ("envelope", "hp_envelope"))
    inventory = obspy.read_inventory(examples() / "cascadia_long_stations.xml")
    sites = []
    for trace in low:
        place = inventory.get_coordinates(trace.id, trace.stats.starttime)
        name = f"{trace.stats.network}.{trace.stats.station}"
        sites.append(Site(name, place["latitude"], place["longitude"], place["elevation"]))
    return Record(
        tuple(sites),
        float(round(low[0].stats.starttime.timestamp)),
        np.array([trace.data for trace in low]),
        np.array([high.select(id=trace.id)[0].data for trace in low]),
        tuple(trace.id for trace in low),
    )


def from_waveforms(stream: obspy.Stream, sites: Sequence[Site]) -> Record:
    """Envelopes of raw records at 1.5-6 Hz and above 10 Hz, smoothed at 0.2 Hz as in enveloc's examples."""
    from obspy.signal.filter import envelope

    named = {f"{trace.stats.network}.{trace.stats.station}": trace for trace in stream}
    sites = tuple(site for site in sites if site.name in named)
    start_s = float(round(np.median([trace.stats.starttime.timestamp for trace in stream])))
    times_s = np.arange(start_s, max(trace.stats.endtime.timestamp for trace in stream), 1 / RATE_HZ)

    def envelopes(kind: str, **corners: float) -> np.ndarray:
        rows = []
        for site in sites:
            (trace,) = named[site.name].split().detrend().merge(fill_value=0)
            trace.data = envelope(trace.filter(kind, zerophase=True, **corners).data)
            trace.filter("lowpass", freq=0.2, corners=2, zerophase=True)
            rows.append(np.interp(times_s, trace.times("timestamp"), trace.data))
        return np.array(rows)

    fast = min(trace.stats.sampling_rate for trace in stream) >= 40
    high_band = envelopes("highpass", freq=10) if fast else None
    return Record(sites, start_s, envelopes("bandpass", freqmin=1.5, freqmax=6), high_band)


class Enveloc:
    """enveloc 1.2.0 with ten bootstrap runs that drop 10% of the pairs, and regridding.

    Its earthquake veto is on if the record has a high band. Without `travel_times` it builds its
    own with TauP, on a grid as fine as its Cascadia example's, which takes a while.
    """

    def __init__(self, record: Record, travel_times: Path | None = None) -> None:
        from enveloc import XCOR

        vetoes = record.high_band is not None
        with tempfile.TemporaryDirectory() as models, contextlib.redirect_stdout(io.StringIO()):
            self._locator = XCOR(
                _stream(record, record.envelopes),
                env_hp=_stream(record, record.high_band) if vetoes else [],
                tt_file=str(travel_times) if travel_times else None,
                grid_size=None if travel_times else _grid(record.sites),
                model_dir=models,
                bootstrap=10,
                bootstrap_prct=0.1,
                regrid=True,
                plot=False,
                interact=False,
                output=0,
            )

    @classmethod
    def for_cascadia(cls, record: Record) -> "Enveloc":
        """With the travel times that it ships for `cascadia_record`."""
        return cls(record, examples() / "cascadia_long_tt.npz")

    def locate(self, starts_s: Sequence[float]) -> dict[float, tuple[Source, ...]]:
        """Each window's solution, if any. `stations` holds the channels that it used."""
        windows = [(obspy.UTCDateTime(s), obspy.UTCDateTime(s + WINDOW_S)) for s in starts_s]
        np.random.seed(0)  # its bootstrap draws from NumPy's global generator
        with contextlib.redirect_stdout(io.StringIO()):
            found = self._locator.locate(window_list=windows)
        return {start_s: _sources(event) for start_s, event in zip(starts_s, found.events, strict=True)}


def without_veto(located: dict[float, tuple[Source, ...]]) -> dict[float, tuple[Source, ...]]:
    """What enveloc would have accepted with no high band."""
    return {
        start_s: tuple(replace(s, reason=None) if s.reason == "earthquake" else s for s in sources)
        for start_s, sources in located.items()
    }


def _grid(sites: Sequence[Site]) -> dict[str, np.ndarray]:
    latitudes, longitudes = np.array([(site.latitude, site.longitude) for site in sites]).T
    return {
        "lats": np.arange(latitudes.min() - 0.4, latitudes.max() + 0.4, 0.075),
        "lons": np.arange(longitudes.min() - 0.6, longitudes.max() + 0.6, 0.075),
        "deps": np.arange(20.0, 61.0, 8.0),
    }


def _stream(record: Record, rows: np.ndarray) -> obspy.Stream:
    channels = record.channels or [f"{site.name}..HHZ" for site in record.sites]
    stream = obspy.Stream()
    for site, channel, row in zip(record.sites, channels, rows, strict=True):
        trace = obspy.Trace(row.astype(float), {"sampling_rate": RATE_HZ, "starttime": record.start_s})
        trace.id = channel
        place = {"latitude": site.latitude, "longitude": site.longitude, "elevation": site.elevation_m}
        trace.stats.coordinates = obspy.core.AttribDict(place)
        stream.append(trace)
    return stream


def _sources(event) -> tuple[Source, ...]:
    if np.isnan(event.latitude):
        return ()
    error_km = float(event.horizontal_scatter)
    vetoed = "earthquake" if getattr(event, "highpass_loc", False) else None
    return (
        Source(
            float(event.latitude),
            float(event.longitude),
            float(event.depth),
            error_km,
            error_km * _RADIUS90_PER_ERROR,
            tuple(channel[0] for channel in event.channels),
            vetoed if error_km < ACCEPTED_KM else "uncertain",
        ),
    )
