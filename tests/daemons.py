"""Running the daemon against a replay server: in this process, or as a real `tremor run`."""

import json
import subprocess
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from monitor.config import load_settings
from monitor.pipeline.live.daemon import Daemon
from monitor.pipeline.project import Project
from monitor.waveforms.mseed.record import parse_record
from tests.support import TREMOR, free_port, rows, wait_for


def write_config(folder, inventory, port=None, database_url=None, extra_toml="", **tables):
    """A settings file with short waits. `tables` adds keys, as in `live={"max_wait_s": 5}`."""
    defaults = {
        "network": {"inventory": str(inventory)},
        "live": {"tick_s": 0.05, "max_wait_s": 2},
        "database": {"url": database_url} if database_url else {},
        "web": {"port": 0},
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in tables.items() if not isinstance(value, dict)]
    for name in defaults | {name: keys for name, keys in tables.items() if isinstance(keys, dict)}:
        keys = defaults.get(name, {}) | tables.get(name, {})
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    if port:
        lines += ["[[seedlink]]", f'server = "127.0.0.1:{port}"', "max_backoff_s = 0.2"]
        lines += ["keepalive_s = 1", "timeout_s = 3"]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tremor.toml").write_text("\n".join([*lines, extra_toml]))
    return folder / "tremor.toml"


def get(url):
    """Status and text, or status 0 if nothing listens."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def samples(address, prefix=""):
    """Every series on `/metrics` whose name begins so."""
    lines = (line for line in get(f"{address}/metrics")[1].splitlines(True) if line.startswith(prefix))
    return [s for family in text_string_to_metric_families("".join(lines)) for s in family.samples]


def metric(address, name, **labels):
    """The sum of the series that have these labels; 0 if the daemon does not answer."""
    return sum(
        s.value for s in samples(address, name) if s.name == name and labels.items() <= s.labels.items()
    )


@contextmanager
def running(config):
    """The daemon on a thread of this process, once it is at work."""
    with Daemon(Project(load_settings(config))) as daemon:
        thread = threading.Thread(target=daemon.run)
        thread.start()
        try:
            wait_for(lambda: daemon.service, "the daemon to start")
            yield daemon
        finally:
            daemon.stop()
            thread.join()


def finish(daemon, last_record):
    """Wait for the record that is served last, and then until everything is stored."""
    record, live = parse_record(last_record), daemon.service.live
    wait_for(lambda: live.clock.ends_s.get(record.channel, 0) >= record.end_s, "the last record", 150)
    wait_for(lambda: live.settled, "the windows that are due", 400)
    _end(daemon)


def _end(daemon):
    service = daemon.service
    service.live.ended.set()
    wait_for(lambda: service.live.settled, "the last windows", 400)
    while daemon.store.writer.refinements.due():
        service.refining.run()


def run_through(config, server):
    """The whole catalogue, as CSV rows, once the daemon has stored all that a replay server has."""
    with running(config) as daemon:
        wait_for(lambda: daemon.service.live.ingest.received >= server.n_records, "every record", 400)
        _end(daemon)
        return rows("catalog", "--config", config, "--all")


class DaemonProcess:
    """`tremor run`, logging into a file beside its settings."""

    def __init__(self, config, port=None, env=None, program=TREMOR):
        self.port = port or free_port()
        self.address = f"http://127.0.0.1:{self.port}"
        self._log = config.with_name(f"daemon-{self.port}.log")
        with self._log.open("a") as log:
            command = [*program, "run", "--config", str(config), "--port", str(self.port)]
            self.process = subprocess.Popen(command, stderr=log, env=env)

    @property
    def log(self):
        return self._log.read_text()

    def metric(self, name, **labels):
        assert self.process.poll() is None, self.log
        return metric(self.address, name, **labels)

    def stop(self):
        """SIGTERM; returns the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
