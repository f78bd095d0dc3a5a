import shutil
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.base.times import iso, parse_time
from monitor.catalog.query.reader import Catalogue
from monitor.cli.app import run
from monitor.config import load_settings
from monitor.pipeline.batch.backfill import Backfill
from monitor.pipeline.batch.files import open_files
from monitor.pipeline.chunks import even_chunks
from monitor.pipeline.project import Project
from monitor.simulate import write_scene
from monitor.waveforms.mseed.record import parse_record
from tests.daemons import write_config
from tests.fdsn_services import portable_dataselect
from tests.support import free_port, refusal, rows_in_process, tremor


@pytest.fixture(scope="module")
def sds(recorded, tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("sds"), recorded.scene, sds=True).waveforms


def arguments(config, recorded):
    return (
        "backfill",
        "--config",
        config,
        "--start",
        iso(recorded.scene.start_s),
        "--end",
        iso(recorded.scene.end_s - 299),
    )


def catalogue(config, *flags):
    return rows_in_process("catalog", "--config", config, "--all", *flags)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_sds_archive_across_midnight_gives_the_rows_of_locate(
    recorded, sds, tmp_path, database_url, workers
):
    config = write_config(tmp_path, recorded.inventory, None, database_url, archive={"source": str(sds)})
    done = tremor(*arguments(config, recorded), "--workers", workers)
    assert done.stdout == "15 windows: 15 located\n"
    assert "15/15" in done.stderr
    assert catalogue(config) == recorded.rows


@settings(max_examples=10)
@given(st.integers(0, 14), st.integers(1, 15))
def test_any_chunk_has_the_results_of_the_whole(recorded, first, count):
    record = open_files(
        recorded.waveforms, load_settings(overrides={"network.inventory": str(recorded.inventory)})
    )
    (starts,) = record.chunks
    whole = record.processor.process(record.archive, starts)
    assert record.processor.process(record.archive, starts[first:][:count]) == whole[first:][:count]


@given(st.sets(st.integers(0, 300)), st.integers(1, 50), st.integers(1, 8))
def test_chunks_hold_each_window_once(numbers, longest, workers):
    starts = [150 * number for number in sorted(numbers)]
    chunks = even_chunks(starts, 150, longest, workers)
    assert [start for chunk in chunks for start in chunk] == starts
    assert all(0 < len(chunk) <= longest for chunk in chunks)


def test_it_resumes_after_an_interruption_and_other_settings_stand_beside_it(
    recorded, sds, tmp_path, database
):
    config = write_config(tmp_path, recorded.inventory, None, database.url, archive={"source": str(sds)})
    backfill = Backfill(
        Project(load_settings(config)), database, recorded.scene.start_s, recorded.scene.start_s + 1000
    )
    assert sum(len(step.results) for step in backfill.run(workers=1)) == 7
    assert tremor(*arguments(config, recorded)).stdout == "8 windows: 8 located; 7 more were done already\n"
    tremor(*arguments(config, recorded), "--catalog", "2008", "--set", "preset=wech2008")
    assert catalogue(config) == recorded.rows != catalogue(config, "--catalog", "2008")
    assert Catalogue(database, "2008").digests()[0]["settings"]["locator"]["method"] == "wech2008"


def test_an_emptier_archive_takes_nothing_away(recorded, sds, tmp_path, database_url):
    archive = shutil.copytree(sds, tmp_path / "sds")
    config = write_config(tmp_path, recorded.inventory, None, database_url, archive={"source": "sds"})
    tremor(*arguments(config, recorded))
    for path in archive.rglob("XX.S0*"):
        path.unlink()
    done = tremor(*arguments(config, recorded), "--set", "window.min_coverage=0.8")
    assert "15 stay as they were" in done.stdout
    assert "other settings" in done.stderr
    assert "would double them" in refusal(*arguments(config, recorded), "--redo", "--set", "preset=volcano")
    assert catalogue(config) == recorded.rows


def test_a_corrupt_file_costs_only_its_own_samples_and_is_named(recorded, sds, tmp_path, database):
    ruined = max(shutil.copytree(sds, tmp_path / "sds").rglob("XX.S04*"))
    ruined.write_bytes(bytes(range(256)) * 100)
    config = write_config(tmp_path, recorded.inventory, None, database.url, archive={"source": "sds"})
    assert tremor(*arguments(config, recorded), "--workers", 2).stderr.count(ruined.name) == 1
    assert [window["n_stations_ok"] for window in Catalogue(database, "tremor").windows()] == [10] * 7 + [
        9
    ] * 8
    found, whole = (
        [{name: row[name] for name in row if name.startswith("window_")} for row in rows[:6]]
        for rows in (catalogue(config), recorded.rows)
    )
    assert found == whole  # the refined columns rest on the later windows too


@contextmanager
def dataselect(records, before_answering=lambda: None):
    """A service that is busy at first, and then answers from the records."""
    parsed, requests = list(map(parse_record, records)), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            lines = [
                line.split()
                for line in self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
            ]
            requests.append(lines)
            before_answering()
            spans = {line[1]: [parse_time(time).timestamp() for time in line[4:]] for line in lines}
            wanted = (
                r
                for r in parsed
                if (span := spans.get(r.site[3:])) and r.end_s > span[0] and r.start_s < span[1]
            )
            body = b"".join(record.raw for record in wanted) if len(requests) > 1 else b""
            self.send_response(200 if len(requests) > 1 else 503)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None  # a killed worker hangs up
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_dask_cluster_that_loses_a_worker_midway_gives_the_same_rows(recorded, tmp_path, database_url):
    address, quiet = f"tcp://127.0.0.1:{free_port()}", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    dask = [sys.executable, "-m", "dask"]
    with ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen(
                [*dask, *command, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"], **quiet
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--host", address)
        workers = [
            start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny") for _ in "ab"
        ]
        import distributed

        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)

        # Each worker has one of the two chunks, and cannot finish it before the service answers.
        url = stack.enter_context(dataselect(recorded.records, workers[0].kill))
        config = write_config(tmp_path, recorded.inventory, None, database_url, archive={"source": url})
        tremor(*arguments(config, recorded), "--scheduler", address, "--workers", 2)
        assert workers[0].poll() == -signal.SIGKILL
    assert catalogue(config) == recorded.rows


@pytest.mark.parametrize("limit", [0, 1_000_000], ids=["unlimited", "answers 413"])
def test_earthscopes_dataselect_server_gives_the_rows_of_locate(recorded, sds, tmp_path, database_url, limit):
    with portable_dataselect(sds, tmp_path, limit) as url:
        config = write_config(tmp_path, recorded.inventory, None, database_url, archive={"source": url})
        # The first run ends within the second day's files, and the second begins there.
        for early in (["--end", iso(recorded.scene.start_s + 1500)], []):
            assert run([*map(str, arguments(config, recorded)), *early, "--workers", "1"]) == 0
    assert (" 413 " in (tmp_path / "output").read_text() + (tmp_path / "server.log").read_text()) == bool(
        limit
    )
    assert catalogue(config) == recorded.rows


def test_times_in_the_wrong_order_and_a_missing_archive_are_one_line(recorded, tmp_path, database_url):
    config = write_config(tmp_path, recorded.inventory, None, database_url)
    assert "--end must follow" in refusal(
        "backfill", "--config", config, "--start", "2021-01-02", "--end", "2021-01-01"
    )
    assert "archive.source" in refusal(*arguments(config, recorded))
