"""Workers that die, differ, are missing or have several threads, and the connections that they share."""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import distributed
import pytest

from monitor.base import InputError
from monitor.config import Settings
from monitor.pipeline import cluster
from monitor.pipeline.batch.files import open_files
from monitor.pipeline.chunks import process_batches
from monitor.pipeline.parallel import run_tasks
from monitor.pipeline.project import Project
from monitor.waveforms import Inventory
from tests.support import free_port, wait_for

LOOPBACK = "127.0.0.1:0"
SCRIPT = """
import os, pathlib, sys
from monitor.pipeline.parallel import run_tasks

def square(number):
    mark = pathlib.Path(f"killed-{number}")
    if number % 20 == 10 and (not mark.exists() or sys.argv[1] == "always"):
        mark.touch()
        os.kill(os.getpid(), 9)
    return number * number

if __name__ == "__main__":
    print(sorted(run_tasks(square, range(100), workers=2)))
"""


def test_workers_that_are_killed_now_and_then_lose_no_task_but_a_task_that_always_kills_ends_the_run(
    tmp_path,
):
    (tmp_path / "script.py").write_text(SCRIPT)
    once, always = (
        subprocess.run([sys.executable, "script.py", how], cwd=tmp_path, capture_output=True, text=True)
        for how in ("once", "always")
    )
    assert once.stdout == f"{[number * number for number in range(100)]}\n"
    assert len(list(tmp_path.glob("killed-*"))) == 5
    assert "keep being killed" in always.stderr


@contextmanager
def dask_cluster(workers, threads=1):
    """A scheduler and workers in this process, which talk over TCP on the loopback."""
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=LOOPBACK,
        worker_dashboard_address=LOOPBACK,
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    ) as started:
        yield started


def test_an_absent_scheduler_is_one_line(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.3)
    with pytest.raises(InputError, match="no Dask scheduler"):
        list(run_tasks(abs, [1], scheduler=f"tcp://127.0.0.1:{free_port()}"))


def test_a_cluster_with_no_workers_is_named_and_waited_for_but_not_for_ever(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_POLL_S", 0.05)
    with dask_cluster(0) as empty, ThreadPoolExecutor() as pool:
        monkeypatch.setattr(cluster, "_FIRST_WORKER_WAIT_S", 0)
        with pytest.raises(InputError, match="has no workers; start some"):
            list(run_tasks(abs, [-1], scheduler=empty.scheduler_address))
        caplog.clear()
        monkeypatch.setattr(cluster, "_FIRST_WORKER_WAIT_S", 90)
        waiting = pool.submit(list, run_tasks(abs, [-1], scheduler=empty.scheduler_address))
        wait_for(lambda: "has no workers; waiting" in caplog.text, "the warning")
        empty.scale(1)
        assert waiting.result() == [1]


def test_a_worker_of_another_version_is_refused_whether_it_joins_or_is_there(tmp_path, caplog):
    (tmp_path / "monitor").mkdir()
    (tmp_path / "monitor/__init__.py").write_text("__version__ = '0.0.7'")
    with dask_cluster(0) as empty, ThreadPoolExecutor() as pool:
        address = empty.scheduler_address
        waiting = pool.submit(list, run_tasks(abs, [-1], scheduler=address))
        wait_for(lambda: "has no workers" in caplog.text, "the run to begin")
        flags = f"--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address {LOOPBACK}"
        command = [sys.executable, "-m", "dask", "worker", address, *flags.split()]
        with subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}
        ) as worker:
            try:
                with pytest.raises(InputError, match=r"has joined has tremor-monitor version 0\.0\.7"):
                    waiting.result()
                with pytest.raises(InputError, match=r"worker tcp://\S+ has tremor-monitor version 0\.0\.7"):
                    list(run_tasks(abs, [], scheduler=address))
            finally:
                worker.kill()


def test_other_sources_under_the_same_version_are_another_release(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.__file__", str(tmp_path / "__init__.py"))
    monkeypatch.setattr(cluster, "_sources_digest", cluster._sources_digest.__wrapped__)
    (tmp_path / "deep").mkdir()
    releases = set()
    for source in ("x = 1", "x = 2", "x = 1"):
        (tmp_path / "deep/kernel.py").write_text(source)
        releases.add(cluster.release())
    assert len(releases) == 2


def test_a_worker_with_several_threads_gives_the_results_of_one(recorded):
    record = open_files(recorded.waveforms, Settings(network={"inventory": str(recorded.inventory)}))
    (starts,) = record.chunks
    expected = record.processor.process(record.archive, starts)
    chunks = [starts[first : first + 2] for first in range(0, len(starts), 2)]
    with dask_cluster(1, threads=4) as one:
        batches = process_batches(
            record.project, record.processor, record.archive, chunks, 1, one.scheduler_address, pack=False
        )
        parts = [chunk.results for batch in batches for chunk in batch]
        assert sorted((result for part in parts for result in part), key=lambda r: r.start) == expected


def test_no_two_threads_share_a_functions_state():
    function, task, together = pickle.dumps(partial(max, [1])), pickle.dumps([0]), threading.Barrier(2)

    def state_twice(_):
        together.wait()
        return [cluster.call_in_thread(function, task) for _ in "ab"]

    with ThreadPoolExecutor(2) as pool:
        (first, again), (other, _) = pool.map(state_twice, "ab")
    assert first is again is not other


@contextmanager
def counting_service(expected):
    """Holds its first answers until `expected` requests are open. Yields its address and each count."""
    counts, now, changed = [], set(), threading.Condition()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            with changed:
                now.add(self)
                counts.append(len(now))
                changed.notify_all()
                changed.wait_for(lambda: max(counts) >= expected, 60)
            time.sleep(0.15)  # room for one too many to show itself
            with changed:
                now.remove(self)
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", counts
        server.shutdown()


def reader(**archive):
    """A task that makes one request."""
    return partial(Project(Settings(archive=archive), Inventory([])).archive.read, 0, 9)


@pytest.mark.parametrize("cache", ["cache", "file/cache"], ids=["cache", "no cache folder"])
def test_five_connections_are_the_most_by_default(tmp_path, monkeypatch, cache):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TREMOR_CACHE_DIR", str(tmp_path / cache))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with counting_service(5) as (url, counts), ThreadPoolExecutor(9) as pool:
        list(pool.map(lambda _: reader(source=url)(["UW.A..HHZ"]), range(9)))
    assert (len(counts), max(counts)) == (9, 5)


@pytest.mark.setting("archive.max_connections")
def test_the_limit_holds_across_processes_and_across_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("TREMOR_CACHE_DIR", str(tmp_path))
    tasks = [["UW.A..HHZ"]] * 8
    with counting_service(2) as (url, counts):
        list(run_tasks(reader(source=url, max_connections=2), tasks, workers=3))
    assert (len(counts), max(counts)) == (8, 2)

    monkeypatch.delattr("monitor.waveforms.connection_limit._locked_file")  # machines share no files
    with counting_service(3) as (url, counts), dask_cluster(2, threads=3) as several:
        list(run_tasks(reader(source=url, max_connections=3), tasks, scheduler=several.scheduler_address))
    assert (len(counts), max(counts)) == (8, 3)
