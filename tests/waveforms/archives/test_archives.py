import pickle
import shutil
import threading
import time
from contextlib import contextmanager, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from monitor.base import InputError
from monitor.base.times import parse_time, to_datetime
from monitor.waveforms import fdsn_client
from monitor.waveforms.archives import dataselect
from monitor.waveforms.archives.base import open_archive
from monitor.waveforms.archives.dataselect import FdsnArchive
from monitor.waveforms.codes import matches
from monitor.waveforms.fdsn_client import RetryPolicy, ServiceError, keeps_login
from monitor.waveforms.gridding import assemble
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.metadata.readers import read_inventory
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records
from monitor.waveforms.segments import Segment
from tests.fdsn_services import portable_dataselect
from tests.support import free_port

NEW_YEAR_S = 1_609_459_200
CHANNELS = ["PB.BBB.01.EHZ", "UW.AAA..HHN", "UW.AAA..HHZ"]
COUNTS = np.random.default_rng(0).integers(-3000, 3000, 12000, np.int32)
RECORDS = [
    parse_record(raw)
    for channel in CHANNELS
    for raw in pack_records(Segment(channel, (NEW_YEAR_S - 600) * 10**9, 10.0, COUNTS))
]
QUICK = RetryPolicy(timeout_s=5, attempts=3, first_wait_s=0.01)


def assert_holds_the_record(archive, start_s=0, end_s=500, channels=CHANNELS):
    range_s = NEW_YEAR_S + start_s, NEW_YEAR_S + end_s
    found = pickle.loads(pickle.dumps(archive)).read(*range_s, [*channels, "UW.GONE..HHZ"])
    assert sorted(found) == channels
    for segments in found.values():
        np.testing.assert_array_equal(
            assemble(segments, *range_s).samples, COUNTS[6000 + start_s * 10 : 6000 + end_s * 10]
        )


@pytest.fixture
def sds(tmp_path):
    for record in RECORDS:
        day, (network, station, _, code) = to_datetime(record.start_s), record.channel.split(".")
        path = tmp_path / f"sds/{day:%Y}/{network}/{station}/{code}.D/{record.channel}.D.{day:%Y.%j}"
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(record.raw)
    return tmp_path / "sds"


def test_a_days_first_samples_are_found_in_the_file_of_the_year_before(sds):
    archive = open_archive(str(sds))
    assert any(record.start_s < NEW_YEAR_S < record.end_s for record in RECORDS)
    assert_holds_the_record(archive)
    assert_holds_the_record(archive, -600, 600)
    assert archive.channel_ids(NEW_YEAR_S, NEW_YEAR_S + 1) == CHANNELS
    assert archive.channel_ids(NEW_YEAR_S + 9e5, NEW_YEAR_S + 1e6) == []


def test_a_corrupt_day_file_is_named_and_costs_the_others_nothing(sds, caplog):
    for path in sds.rglob("PB.*"):
        path.write_bytes(b"\xa5" * 4096)
    assert list(open_archive(str(sds)).read(NEW_YEAR_S, NEW_YEAR_S + 9, CHANNELS)) == CHANNELS[1:]
    assert "PB.BBB.01.EHZ.D.2021.001" in caplog.text


def test_an_archive_that_has_gone_is_not_taken_for_no_data(sds):
    archive = open_archive(str(sds))
    shutil.rmtree(sds)
    sds.mkdir()
    with pytest.raises(InputError, match="no SDS archive"):
        archive.read(NEW_YEAR_S, NEW_YEAR_S + 1, CHANNELS)


@contextmanager
def data_centre(*script, most_s=1e9):
    """Answers with the statuses, statuses with headers, or bodies in `script`, then as dataselect does.

    Yields its address and its requests.
    """
    script, requests = list(script), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            lines = [line.split() for line in body.splitlines()]
            asked = [
                (".".join(w[:4]).replace("--", ""), *(parse_time(t).timestamp() for t in w[4:]))
                for w in lines
            ]
            requests.append((self.path, asked, self.headers.get("Authorization")))
            data = b"".join(
                record.raw
                for record in RECORDS
                if any(
                    matches(record.channel, c) and a < record.end_s and record.start_s < b
                    for c, a, b in asked
                )
            )
            usual = 413 if sum(b - a for _, a, b in asked) > most_s else data or 204
            answer = script.pop(0) if script else usual
            if answer in ("hang", "hang up"):
                time.sleep(0.5 * (answer == "hang"))
                return
            content = data if answer == "cut" else answer if isinstance(answer, bytes) else b""
            status, headers = answer if isinstance(answer, tuple) else (answer, {})
            self.send_response_only(status if isinstance(status, int) else 200)
            for name, value in headers.items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            with suppress(OSError):
                self.wfile.write(content[:1024] if answer == "cut" else content)

        def do_GET(self):
            self.send_error(404) if "/version" in self.path else self.do_POST()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


@pytest.mark.parametrize("path", ["", "/fdsnws/", "/fdsnws/dataselect/1", "/fdsnws/dataselect/1/query"])
def test_any_form_of_the_address_finds_the_service(path):
    with data_centre() as (url, requests):
        assert_holds_the_record(open_archive(url + path))
    assert [request[0] for request in requests] == ["/fdsnws/dataselect/1/query"]


def test_requests_are_bounded_in_channels_and_time():
    with data_centre() as (url, requests):
        assert_holds_the_record(FdsnArchive(url, max_channels=2, max_request_s=200))
    assert len(requests) == 6
    assert all(len(asked) <= 2 and asked[0][2] - asked[0][1] <= 212 for _, asked, _ in requests)


def test_passing_failures_and_an_answer_cut_between_records_are_retried():
    with data_centre(429, "cut", "hang", 503) as (url, _):
        assert_holds_the_record(FdsnArchive(url, RetryPolicy(0.3, 8, 0.001)))


@pytest.mark.parametrize("status", [301, 302, 307, 308])
@pytest.mark.parametrize("method", ["query", "queryauth"])
def test_a_redirect_keeps_the_body_and_gives_another_server_no_secret(status, method):
    with data_centre() as (new, arrived):
        here, away = (status, {"Location": "/moved"}), (status, {"Location": f"{new}/query"})
        challenge = [(401, {"WWW-Authenticate": 'Digest realm="x", nonce="1"'})] * (method == "queryauth")
        with data_centre(here, *challenge, away) as (old, asked):
            address = f"{old.replace('//', '//ann:hunter2@')}/{method}?token=hunter2"
            assert_holds_the_record(FdsnArchive(address, QUICK))
    path, lines, login = asked[-1]
    assert (path, login.split()[0]) == ("/moved", "Digest" if challenge else "Basic")
    assert arrived == [("/query", lines, None)]


def test_another_servers_challenge_is_not_answered_and_is_explained():
    with data_centre((401, {"WWW-Authenticate": 'Digest realm="x", nonce="1"'})) as (new, arrived):
        with data_centre((302, {"Location": new})) as (old, _):
            with pytest.raises(ServiceError, match=f"has moved to {new[7:]}, which wants a password"):
                FdsnArchive(old.replace("//", "//ann:hunter2@") + "/queryauth", QUICK).read(0, 9, CHANNELS)
    assert [login for _, _, login in arrived] == [None]


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("http://a.test/x", "https://A.test/y", True),
        ("https://a.test", "https://a.test:443", True),
        ("https://a.test", "http://a.test", False),
        ("http://a.test:8080", "https://a.test", False),
        ("http://a.test", "https://b.a.test", False),
    ],
)
def test_a_password_follows_a_redirect_to_tls_but_not_from_it(old, new, kept):
    assert keeps_login(old, new) == kept


@pytest.mark.parametrize(
    ("headers", "pause_s"),
    [
        ({"Retry-After": "300"}, 300),
        ({"Retry-After": formatdate(NEW_YEAR_S + 40, usegmt=True)}, 40),
        ({"Retry-After": "Friday, 01-Jan-21 00:00:40 GMT"}, 40),
        ({"Retry-After": "Fri Jan  1 00:00:40 2021"}, 40),
        ({"Retry-After": formatdate(1e9 + 25, usegmt=True), "Date": formatdate(1e9, usegmt=True)}, 25),
        ({"Retry-After": formatdate(0, usegmt=True)}, 0.01),
        ({"Retry-After": "soon"}, 0.01),
    ],
)
def test_retry_after_is_seconds_or_a_date_by_the_services_clock(headers, pause_s, monkeypatch):
    pauses = []
    clock = SimpleNamespace(time=lambda: NEW_YEAR_S, monotonic=time.monotonic)
    monkeypatch.setattr(fdsn_client, "time", clock)
    monkeypatch.setattr(fdsn_client, "process_ending", SimpleNamespace(wait=pauses.append))
    with data_centre((429, headers)) as (url, _):
        assert_holds_the_record(FdsnArchive(url, QUICK))
    assert pauses == [pause_s]


def test_a_pause_ends_with_the_process(monkeypatch):
    monkeypatch.setattr(fdsn_client, "process_ending", ending := threading.Event())
    threading.Timer(0.1, ending.set).start()
    with (
        data_centre((503, {"Retry-After": "800"})) as (url, _),
        pytest.raises(ServiceError, match="no time left"),
    ):
        FdsnArchive(url).read(0, 9, CHANNELS)


def test_too_much_is_asked_for_again_in_halves(monkeypatch):
    with data_centre(most_s=200) as (url, _):
        assert_holds_the_record(FdsnArchive(url, QUICK))
    monkeypatch.setattr(dataselect, "MAX_ANSWER_BYTES", 8000)
    with data_centre() as (url, requests):
        assert_holds_the_record(FdsnArchive(url, QUICK))
    assert len(requests) > 3


def test_the_channels_of_a_bare_list_of_stations_are_found_at_the_service():
    entries = [Channel(".AAA..", 0, 0), Channel("PB.BBB.01.EHZ", 0, 0), Channel("PB.OLD..EHZ", 0, 0, end_s=9)]
    with data_centre() as (url, requests):
        assert open_archive(url, Inventory(entries)).channel_ids(NEW_YEAR_S, NEW_YEAR_S + 60) == CHANNELS
    assert [channel for channel, _, _ in requests[0][1]] == ["*.AAA.*.?H?"]


def test_earthscopes_server_gives_every_sample_though_it_drops_the_last_hour_of_a_part_of_a_file(tmp_path):
    counts = np.random.default_rng(1).integers(-3000, 3000, 3 * 86400, np.int32)
    (tmp_path / "days").mkdir()
    for raw in pack_records(Segment("UW.AAA..LHZ", NEW_YEAR_S * 10**9, 1.0, counts)):
        with (tmp_path / f"days/{parse_record(raw).start_s // 86400}").open("ab") as file:
            file.write(raw)
    with portable_dataselect(tmp_path / "days", tmp_path) as url:
        for first_h, last_h in [
            (1, 2),
            (22, 23.5),
            (23.5, 24.5),
            (24, 24.1),
            (47.2, 47.4),
            (30, 48),
            (5, 71.9),
        ]:
            first, last = round(3600 * first_h), round(3600 * last_h)
            range_s = NEW_YEAR_S + first, NEW_YEAR_S + last
            (segments,) = FdsnArchive(url, QUICK).read(*range_s, ["UW.AAA..LHZ"]).values()
            np.testing.assert_array_equal(assemble(segments, *range_s).samples, counts[first:last])
        day_after_s = NEW_YEAR_S + 80 * 3600
        assert FdsnArchive(url, QUICK).read(day_after_s, day_after_s + 60, ["UW.AAA..LHZ"]) == {}


def test_another_server_that_hangs_up_is_not_taken_to_have_no_data():
    with data_centre(*["hang up"] * 3) as (url, _), pytest.raises(ServiceError, match="without an answer"):
        FdsnArchive(url, QUICK).read(0, 9, CHANNELS)


def test_no_data_is_an_empty_answer():
    with data_centre() as (url, _):
        assert FdsnArchive(url).read(0, 100, CHANNELS) == {}


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (503, "503 .3 attempts"),
        (413, "too much"),
        (404, "404"),
        ((503, {"Retry-After": "86400"}), "try again in 86400 s"),
        ((301, {"Location": "/again"}), "without end"),
        ((301, {"Location": "file:///x"}), "no web address"),
        ((301, {"Location": "http://["}), "no web address"),
        (403, "password"),
        (b"<html>", "other than miniSEED"),
    ],
)
def test_a_lasting_failure_raises_and_shows_no_secret(answer, message, caplog):
    with data_centre(*[answer] * 20) as (url, requests), pytest.raises(ServiceError, match=message) as error:
        FdsnArchive(url.replace("//", "//ann:hunter2@") + "?token=hunter2", QUICK).read(0, 100, CHANNELS)
    assert requests[0][2].startswith("Basic ")
    assert "hunter2" not in f"{error.value} {caplog.text}"


def test_an_unreachable_or_misspelt_service_is_named():
    with pytest.raises(ServiceError, match=r"127\.0\.0\.1.*cannot be reached"):
        FdsnArchive(f"http://127.0.0.1:{free_port()}", QUICK).read(0, 100, CHANNELS)
    with pytest.raises(InputError, match="write it like"):
        open_archive("ftp://127.0.0.1/data")


def test_a_station_service_is_asked_for_channels(enveloc_examples):
    path = enveloc_examples / "cascadia_long_stations.xml"
    with data_centre(503, path.read_bytes(), 204) as (url, requests):
        assert read_inventory(f"{url}/fdsnws/station/1/query?net=UW,PB&cha=?HZ", QUICK) == read_inventory(
            path
        )
        with pytest.raises(InputError, match="no stations that match"):
            read_inventory(url, QUICK)
    assert requests[0][0] == "/fdsnws/station/1/query?level=channel&net=UW,PB&cha=?HZ&nodata=204"
