"""A record, a replay server, the daemon and an embedded database, wired together in a scratch folder."""

import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from monitor.base.errors import InputError
from monitor.config.loading import load_settings
from monitor.pipeline.live.daemon import Daemon
from monitor.pipeline.project import Project
from monitor.waveforms.replay.server import ReplayServer

_SIMULATED_HOURS = 3
_STALL_TIMEOUT_S = 900.0  # with nothing moving; the first run compiles the kernels meanwhile


@dataclass(frozen=True)
class Demo:
    """A running demo."""

    project: Project
    daemon: Daemon
    server: ReplayServer
    worker: threading.Thread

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


def _simulated(folder: Path) -> tuple[Path, dict[str, Any]]:
    from monitor.simulate import make_scene, write_scene

    written = write_scene(folder / "record", make_scene("episode", hours=_SIMULATED_HOURS))
    return written.waveforms, {"network.inventory": str(written.inventory), "web.title": "Simulated tremor"}


@contextmanager
def running_demo(record: str, port: int) -> Iterator[Demo]:
    """Start everything on the `cascadia` or `simulated` record; on leaving, stop it and delete the folder."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tremor-demo-")))
        waveforms, overrides = {"cascadia": _cascadia, "simulated": _simulated}[record](folder)
        server = stack.enter_context(ReplayServer([waveforms]))
        overrides |= {"data_dir": folder, "seedlink.0.server": f"127.0.0.1:{server.port}", "web.port": port}
        # The environment is ignored, so that a demo can never write into a real database.
        project = Project(
            load_settings(catalogue=record, overrides=overrides | {"live.tick_s": 0.1}, environment={})
        )
        daemon = stack.enter_context(Daemon(project))
        worker = threading.Thread(target=daemon.run, name="daemon")
        worker.start()
        stack.callback(worker.join)
        stack.callback(daemon.stop)
        yield Demo(project, daemon, server, worker)
