"""Each key of `[[seedlink]]`, through `tremor check` and the daemon's feed; and what the daemon says of a feed."""

import shutil
import socket
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest

from monitor.base import InputError
from monitor.config import load_settings
from monitor.config.sections import SeedLinkSettings
from monitor.pipeline import checks
from monitor.pipeline.live import feeds
from monitor.pipeline.project import Project
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.seedlink.connection import tls_context
from tests.daemons import metric, running, write_config
from tests.ring_server import HELLO, RingServer
from tests.support import free_port, wait_for


@pytest.fixture
def sites(recorded):
    return [site.name for site in recorded.scene.sites]


@pytest.fixture
def check(recorded, tmp_path):
    """What `tremor check` finds of a server, given more lines of its table. Raises what it would print."""

    def run(server, *lines, **environment):
        config = write_config(tmp_path, recorded.inventory, server.port, extra_toml="\n".join(lines))
        settings = load_settings(config, environment=environment)
        return checks._server(Project(settings), settings.seedlink[0])

    return run


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")
    for name, address in (("ours", "IP:127.0.0.1"), ("misnamed", "DNS:elsewhere.invalid")):
        command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        command += f" -addext subjectAltName={address} -keyout {name}.key -out {name}.pem"
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    return folder


def secure_server(certificates, name="ours"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificates / f"{name}.pem", certificates / f"{name}.key")
    return RingServer("ringserver 4", tls=context)


@contextmanager
def feeding(port, **keys):
    """The feed of a table at work, and its faults."""
    faults, table = [], SeedLinkSettings(server=f"127.0.0.1:{port}", **keys)
    feed = feeds.make_feed(table, ["XX.A"], {}, None, print, lambda *fault: faults.append(fault))
    thread = threading.Thread(target=feed.run)
    thread.start()
    try:
        yield feed, faults
    finally:
        feed.stop()
        thread.join()


@pytest.mark.setting("seedlink.server")
@pytest.mark.parametrize("kind", HELLO)
def test_check_goes_as_far_as_a_first_packet(check, recorded, sites, kind):
    with RingServer(kind, sites) as server:
        server.add(recorded.records[:50])
        assert "10 of our 10 stations; received XX.S" in check(server)


def test_check_says_when_no_packet_comes_and_when_times_are_refused(check, sites, monkeypatch):
    monkeypatch.setattr(checks, "_FIRST_PACKET_S", 0.1)
    with RingServer("seiscomp", sites, times="refused") as server:
        assert "sent no packet in 0.1 s; it takes no requests by time" in check(server)
    with RingServer("seiscomp", ["UW.OTHER"]) as server, pytest.raises(InputError, match=r"offers UW\.OTHER"):
        check(server)


@pytest.mark.setting("seedlink.stations")
def test_only_the_tables_stations_are_asked_for(check, recorded, sites):
    with RingServer("seiscomp", sites) as server:
        server.add(recorded.records[:50])
        check(server, 'stations = ["XX.S01", "S02"]')
        assert [c for c in server.commands if c.startswith("STATION")] == ["STATION S01 XX", "STATION S02 XX"]
        with pytest.raises(InputError, match="correct its stations"):
            check(server, 'stations = ["UW.*"]')


@pytest.mark.setting("seedlink.user", "seedlink.password")
def test_check_fails_on_missing_or_wrong_credentials(check, recorded):
    with RingServer("ringserver 4", login=("ann", "hunter2")) as server:
        server.add(recorded.records[:50])
        with pytest.raises(InputError, match=r"wants credentials.*user and password"):
            check(server)
        with pytest.raises(InputError, match="refused the credentials"):
            check(server, 'user = "ann"', 'password = "wrong"')
        assert "received" in check(server, 'user = "ann"', TREMOR_SEEDLINK__0__PASSWORD="hunter2")


@pytest.mark.setting("seedlink.tls", "seedlink.ca_file")
def test_tls_on_any_port_trusts_the_ca_file_alone(check, recorded, certificates, tmp_path):
    shutil.copy(certificates / "ours.pem", tmp_path / "ca.pem")
    with secure_server(certificates) as server:
        server.add(recorded.records[:50])
        assert "received" in check(server, 'ca_file = "ca.pem"')
        for lines, cause in (
            (["tls = true"], "not trusted.*set ca_file"),
            ([], "whether it wants tls"),
            (['ca_file = "none.pem"'], "No such file"),
            (['ca_file = "tremor.toml"'], "no certificate in PEM"),
            (['ca_file = "ca.pem"', "tls = false"], "remove one"),
        ):
            with pytest.raises(InputError, match=cause):
                check(server, *lines)
    with secure_server(certificates, "misnamed") as server, pytest.raises(InputError, match="mismatch"):
        check(server, f'ca_file = "{certificates / "misnamed.pem"}"')


@pytest.mark.setting("seedlink.tls")
def test_port_18500_means_tls_unless_the_table_says_otherwise():
    assert tls_context("127.0.0.1:18500")
    assert not tls_context("127.0.0.1:18500", False)
    assert not tls_context("127.0.0.1:18000")


@pytest.mark.setting("seedlink.keepalive_s")
def test_keepalives_come_no_sooner_than_set():
    with RingServer("ringserver 4") as often, RingServer("ringserver 4") as seldom:
        with feeding(seldom.port, keepalive_s=240) as (feed, _):
            wait_for(lambda: feed.connected, "the connection")
            with feeding(often.port, keepalive_s=0.1):
                wait_for(lambda: often.commands.count("INFO ID") >= 3, "keepalives", 20)
        assert "INFO ID" not in seldom.commands


@pytest.mark.setting("seedlink.timeout_s")
def test_a_server_that_does_not_answer_is_given_up_after_the_timeout():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        began_s = time.monotonic()
        with feeding(silent.getsockname()[1], timeout_s=0.3) as (feed, faults):
            wait_for(lambda: faults, "the timeout", 20)
    assert time.monotonic() - began_s >= 0.3
    assert feed.trouble == "does not answer"


@pytest.mark.setting("seedlink.max_backoff_s")
def test_pauses_between_attempts_grow_no_longer_than_set():
    with feeding(free_port(), max_backoff_s=0.1) as (feed, _):
        wait_for(lambda: feed.reconnects >= 10, "attempts that would take minutes if the pause doubled", 30)
    assert feed.trouble == "refuses the connection"


@pytest.mark.parametrize("kind", ["seiscomp", "ringserver 2020"])
def test_the_daemon_counts_what_is_gone_and_names_a_silent_station(
    kind, recorded, sites, tmp_path, database_url, caplog, monkeypatch
):
    monkeypatch.setattr(feeds, "_SILENT_S", 0.5)
    records = [raw for raw in recorded.records[:900] if parse_record(raw).site != "XX.S10"]
    before, gone, after = records[:200], records[200:500], records[500:]
    with RingServer(kind, sites) as server:
        with running(write_config(tmp_path, recorded.inventory, server.port, database_url)) as daemon:
            wait_for(lambda: server.streams, "the stream")
            server.add(before)
            wait_for(lambda: daemon.service.live.ingest.received == len(before), "the first records")
            wait_for(lambda: "XX.S10: 127.0.0.1" in caplog.text, "the silent station's name")
        server.add(gone + after)
        server.keep_last(len(after) + server.one_ring)
        with running(tmp_path / "tremor.toml") as daemon:
            wait_for(lambda: daemon.service.live.ingest.received == len(after), "the rest")
            lost_s = metric(daemon.address, "tremor_seedlink_lost_seconds_total")
    assert lost_s == pytest.approx(sum(r.end_s - r.start_s for r in map(parse_record, gone)))
    assert caplog.text.count("s are gone from") == len({parse_record(raw).channel for raw in gone})
