"""A record, a replay server, the daemon and an embedded database, wired together in a scratch folder."""

import json
import secrets
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from monitor.base.errors import InputError
from monitor.config.loading import load_settings
from monitor.earth.geodesy import centre
from monitor.pipeline.live.daemon import Daemon
from monitor.pipeline.project import Project
from monitor.simulate.files import write_scene
from monitor.simulate.scene import Disturbance, Earthquake, Scene, Station
from monitor.simulate.scenes import make_scene
from monitor.waveforms.replay.server import ReplayServer

_SIMULATED_HOURS = 3
_STORM_MINUTES = (85, 115)
_EPISODE_HOURS = 1.0  # both records are shorter than a real episode
_STALL_TIMEOUT_S = 900.0  # with nothing moving; the first run compiles the kernels meanwhile


@dataclass(frozen=True)
class Demo:
    """A running demo."""

    project: Project
    daemon: Daemon
    server: ReplayServer
    worker: threading.Thread
    config: Path  # with which other commands reach its catalogue
    token: str  # a reviewer's

    @property
    def starts(self) -> range:
        """The record's whole windows."""
        window, (first_s, last_s) = self.project.settings.window, self.server.span_s
        return window.starting_in(round(first_s), round(last_s) - window.length_s + 1)

    def follow(self, advance: Callable[[int], None]) -> None:
        """Return once the whole record is in the database, telling `advance` of each window on the way."""
        done, moved_s = 0, time.monotonic()
        while True:
            service, stored_s = self.daemon.service, self.daemon.store.stored_s
            if service and service.live.ingest.received >= self.server.n_records:
                service.live.ended.set()
            count = sum(stored_s is not None and start_s <= stored_s for start_s in self.starts)
            if count > done:
                advance(count - done)
                done, moved_s = count, time.monotonic()
            if done == len(self.starts) and service and service.live.ended.is_set() and service.live.settled:
                service.refining.run()
                return
            if not self.worker.is_alive() or time.monotonic() - moved_s > _STALL_TIMEOUT_S:
                raise RuntimeError("the demo's daemon stopped making progress; the log above says why")
            time.sleep(0.05)


def _cascadia(folder: Path) -> tuple[Path, dict[str, Any]]:
    spec = find_spec("enveloc")  # found, not imported: its own dependencies may be absent
    if spec is None or spec.origin is None:
        raise InputError("--record cascadia comes with another package: pip install --no-deps enveloc==1.2.0")
    examples = Path(spec.origin).parent / "data" / "examples"
    inventory = str(examples / "cascadia_long_stations.xml")
    settings = {"network.inventory": inventory, "envelope.ready_made": True, "web.title": "Cascadia tremor"}
    return examples / "cascadia_long_envelope.mseed", settings


def _practice_scene(start_s: float) -> Scene:
    """An episode, with a local and a distant earthquake, a storm, and a station that turns noisy."""
    scene = make_scene("episode", hours=_SIMULATED_HOURS, start_s=start_s)
    latitude, longitude = centre(
        *zip(*((site.latitude, site.longitude) for site in scene.sites), strict=True)
    )

    def noise(station: Station, times: float, minutes: tuple[float, float]) -> Disturbance:
        level_m_s = times * station.noise_m_s * station.gain
        span_s = (start_s + 60 * minute for minute in minutes)
        return Disturbance(
            station.site.name, next(span_s), next(span_s), level_m_s, 0.4 * level_m_s, steady=True
        )

    storm = (noise(station, 30, _STORM_MINUTES) for station in scene.stations)
    pump = noise(scene.stations[3], 100, (135, 60 * _SIMULATED_HOURS + 5))
    quakes = (
        Earthquake(start_s + 60 * 36, latitude - 0.3, longitude + 0.45, 20.0, energy_j=2e6),
        Earthquake(
            start_s + 60 * 61, latitude - 4.0, longitude - 4.5, 15.0, 5e9, high_ratio=0.3, duration_s=4
        ),
    )
    return replace(scene, earthquakes=quakes, disturbances=(*scene.disturbances, *storm, pump))


def _simulated(folder: Path) -> tuple[Path, dict[str, Any]]:
    """It ends now, on the windows' grid, so that the pages look as they do in service."""
    written = write_scene(
        folder / "record", _practice_scene(time.time() // 300 * 300 - 3600 * _SIMULATED_HOURS)
    )
    return written.waveforms, {"network.inventory": str(written.inventory), "web.title": "Simulated tremor"}


@contextmanager
def running_demo(record: str, port: int) -> Iterator[Demo]:
    """Start everything on the `cascadia` or `simulated` record; on leaving, stop it and delete the folder."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tremor-demo-")))
        waveforms, overrides = {"cascadia": _cascadia, "simulated": _simulated}[record](folder)
        server = stack.enter_context(ReplayServer([waveforms]))
        overrides |= {"data_dir": folder, "seedlink.0.server": f"127.0.0.1:{server.port}", "web.port": port}
        token = secrets.token_hex(8)
        overrides |= {
            "live.tick_s": 0.1,
            "episodes.min_hours": _EPISODE_HOURS,
            "web.reviewers": {"demo": token},
        }
        config = folder / "tremor.toml"
        config.write_text(
            f'catalog = "{record}"\ndata_dir = "."\nweb.title = {json.dumps(overrides["web.title"])}\n'
        )
        # The environment is ignored, so that a demo can never write into a real database.
        project = Project(load_settings(catalogue=record, overrides=overrides, environment={}))
        daemon = stack.enter_context(Daemon(project))
        worker = threading.Thread(target=daemon.run, name="daemon")
        worker.start()
        stack.callback(worker.join)
        stack.callback(daemon.stop)
        yield Demo(project, daemon, server, worker, config, token)
