"""Writing a surface-wave scene as the files that an observatory would have."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from monitor.base.times import DAY_S, iso
from monitor.earth.geodesy import Site
from monitor.simulate.egf import SurfaceWaveScene

_START_S = 1704067200  # 2024-01-01


def write_surface_wave_example(folder: str | Path, seed: int = 0, days: int = 3) -> tuple[Site, float]:
    """Write simulated noise and a blast, on which to try `tremor egf`.

    Parameters
    ----------
    folder : path
        Gets `noise/`, the blast's records in `event/`, `stations.csv` and `truth.csv`.
    seed : int
        Chooses the stations, the crust and the blast.
    days : int
        Of noise.

    Returns
    -------
    site : Site
        The blast's place.
    origin_s : float
        Its time, in epoch seconds.
    """
    folder, rng = Path(folder), np.random.default_rng(seed)
    scene = SurfaceWaveScene.random(rng)
    stations = scene.base + scene.remote
    for day in range(days):
        for site, samples in zip(stations, scene.ambient_noise(DAY_S, rng), strict=True):
            write_record(
                folder / "noise" / f"{site.name}.{day + 1:03d}.mseed", site, _START_S + day * DAY_S, samples
            )
    source, origin_s = scene.random_source(rng, blast=True), _START_S + days * DAY_S + 3600.25
    for site in scene.remote:
        write_record(
            folder / "event" / f"{site.name}.mseed", site, origin_s - 60, scene.record(source, site, rng)
        )
    write_stations(folder / "stations.csv", stations)
    truth = f"{source.site.latitude:.5f},{source.site.longitude:.5f},{iso(origin_s)}"
    (folder / "truth.csv").write_text(f"latitude,longitude,origin_time\n{truth}\n", encoding="utf-8")
    return source.site, origin_s


def write_record(path: Path, site: Site, start_s: float, samples: np.ndarray, rate_hz: float = 1.0) -> None:
    """A vertical channel as miniSEED, 10,000 counts to the unit."""
    from obspy import Trace, UTCDateTime

    network, station = site.name.split(".")
    header = {"network": network, "station": station, "channel": "LHZ" if rate_hz <= 1 else "BHZ"}
    timing = {"starttime": UTCDateTime(start_s), "sampling_rate": rate_hz}
    path.parent.mkdir(parents=True, exist_ok=True)
    Trace(np.rint(samples * 1e4).astype(np.int32), header | timing).write(str(path), "MSEED")


def write_stations(path: Path, sites: Sequence[Site]) -> None:
    """A table that `--inventory` takes."""
    lines = [f"{site.name},{site.latitude:.6f},{site.longitude:.6f}\n" for site in sites]
    path.write_text("station,latitude,longitude\n" + "".join(lines), encoding="utf-8")
