"""What must hold whichever versions of the dependencies are installed. `.ci/lowest` runs it on the oldest."""

import re

import httpx
from pymseed import clibmseed, ffi

from monitor.waveforms.replay.server import ReplayServer
from tests.daemons import DaemonProcess, write_config
from tests.support import rows_in_process, wait_for


def test_libmseed_has_the_signatures_that_the_decoder_calls_by_address():
    def signature(name):
        function = ffi.typeof(ffi.addressof(clibmseed, name))
        kinds = (function.result, *function.args)
        return ["pointer" if kind.kind == "pointer" else 8 * ffi.sizeof(kind) for kind in kinds]

    assert signature("msr3_parse") == [32, "pointer", 64, "pointer", 32, 8]
    assert signature("ms_decode_data") == [
        64,
        "pointer",
        64,
        8,
        64,
        "pointer",
        64,
        "pointer",
        8,
        "pointer",
        8,
    ]


def test_the_daemon_stores_and_serves_a_record_without_a_warning(recorded, tmp_path, database_url):
    with ReplayServer(records=recorded.records) as server:
        config = write_config(tmp_path, recorded.inventory, server.port, database_url)
        with DaemonProcess(config) as daemon:
            wait_for(lambda: daemon.metric("tremor_last_success_timestamp_seconds"), "a stored window", 600)
            wait_for(
                lambda: rows_in_process("catalog", "--config", config, "--all") == recorded.rows, "the rows"
            )
            figure = f"/api/v1/windows/{recorded.rows[3]['window_start']}/figure.png"
            for path in ("/", "/healthz", "/api/v1/summary", "/fdsnws/event/1/query", figure):
                assert httpx.get(daemon.address + path, trust_env=False, timeout=300).status_code == 200, path
            assert daemon.stop() == 0
    assert not re.search(r"Warning: |Traceback", daemon.log), daemon.log
