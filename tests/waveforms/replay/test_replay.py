import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

import numpy as np
import obspy
import pytest
from obspy.clients.seedlink import Client
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from seedlink_client import Protocol, SeedLink

from monitor.base import InputError
from monitor.waveforms.files.reader import by_channel, read_segments
from monitor.waveforms.gridding import assemble
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records, read_records
from monitor.waveforms.replay.server import MAX_CLIENTS, ReplayServer
from monitor.waveforms.segments import Segment
from tests.support import TREMOR, refusal


@pytest.fixture(scope="module")
def kilauea(enveloc_examples):
    return enveloc_examples / "kilauea_short_filtered.mseed"


@pytest.fixture(scope="module")
def server(kilauea):
    with ReplayServer(kilauea, first_sequence=10) as server:
        yield server


def fetch(port, version=Protocol.V4, station="*_*", selectors=None, **options):
    with SeedLink("127.0.0.1", port, timeout=10, protocol=version, dialup=True, batch=True) as client:
        client.add_stream(station, selectors, **options)
        return list(client.collect(reconnect=False))


def test_obspys_basic_client_gets_a_time_window_and_the_list_of_streams(server, kilauea):
    client, whole = Client("127.0.0.1", server.port, timeout=20), obspy.read(kilauea)
    start = whole[0].stats.starttime + 30
    for station, location in (("NPT", ""), ("U*", "*")):
        got = client.get_waveforms("HV", station, location, "HH?", start, start + 40).sort()
        spans = {trace.id: (trace.stats.starttime, trace.stats.endtime) for trace in got}
        expected = [trace.slice(*spans[trace.id]) for trace in whole.select(station=station).sort()]
        assert min(map(len, got)) >= 4000
        assert [trace.data.tolist() for trace in got] == [trace.data.tolist() for trace in expected]
    assert client.get_info(level="channel") == sorted(tuple(trace.id.split(".")) for trace in whole)


def test_obspys_easy_client_gets_every_sample(server, kilauea):
    [expected], samples = obspy.read(kilauea).select(station="NPT"), []

    class Collector(EasySeedLinkClient):
        def on_data(self, trace):
            samples.extend(trace.data.tolist())
            if len(samples) >= len(expected):
                raise EOFError

    client = Collector(f"127.0.0.1:{server.port}", autoconnect=False)
    client.conn.timeout = 20
    client.connect()
    client.select_stream("HV", "NPT", "HHZ")
    with pytest.raises(EOFError):
        client.run()
    client.close()
    assert samples == expected.data.tolist()


@pytest.mark.parametrize("version", list(Protocol))
def test_an_independent_client_fetches_selects_and_resumes(server, version):
    everything = fetch(server.port, version)
    assert len(everything) == server.n_records
    own = [(packet.seqnum, packet.payload) for packet in everything if packet.station_id == "HV_NPT"]
    assert [number for number, _ in own] == list(range(10, 10 + len(own)))
    resumed = fetch(server.port, version, "HV_NPT", "HHZ", seqnum=14)
    assert [(packet.seqnum, packet.payload) for packet in resumed] == own[5:]
    assert fetch(server.port, version, "HV_NPT", "BH?") == []
    assert len(fetch(server.port, version, "HV_NPT", seqnum=9999)) == len(own)


def test_version_4_describes_its_streams(server):
    with SeedLink("127.0.0.1", server.port, timeout=10) as client:
        [station] = client.info_dict("STREAMS HV_KKO")["station"]
        assert "error" in client.info_dict("NONSENSE")
    assert (station["stream"][0]["id"], station["stream"][0]["start_time"]) == (
        "_H_H_Z",
        "2018-04-28T13:07:00Z",
    )


def test_any_file_is_repacked_without_loss_and_in_time_order(tmp_path, shared_data):
    rng, start_ns = np.random.default_rng(0), 1_590_285_599_998_394_000
    with (tmp_path / "mixed").open("wb") as file:
        file.writelines(pack_records(Segment("UW.ENV..HHZ", start_ns, 5.0, rng.random(3000) * 1e-8), 4096))
        file.writelines(
            pack_records(Segment("UW.BIG..HHZ", start_ns, 40.0, rng.integers(-(2**31) + 1, 2**31, 999)), 256)
        )
        file.writelines(pack_records(Segment("LONG.STATION1..HHZ", start_ns, 100.0, np.arange(9999)), 4096))
    obspy.Trace(rng.random(999).astype(np.float32), {"station": "SAC"}).write(str(tmp_path / "a.sac"), "SAC")
    paths = [tmp_path / "mixed", tmp_path / "a.sac", *(shared_data / "miniseed").glob("testdata-*.mseed3")]
    records = read_records(paths)
    ends_s = [parse_record(raw).end_s for raw in records]
    assert ends_s == sorted(ends_s)
    assert {len(raw) for raw in records if b"STATION1" not in raw} == {512}

    (tmp_path / "served").write_bytes(b"".join(records))
    before, after = by_channel(read_segments(paths)), by_channel(read_segments(tmp_path / "served"))
    assert before.keys() == after.keys()
    for channel, segments in before.items():
        np.testing.assert_array_equal(
            *(np.concatenate([s.samples for s in both[channel]]) for both in (before, after))
        )
        one, other = (
            assemble(both[channel], segments[0].start_s, segments[-1].end_s) for both in (before, after)
        )
        assert (one.start_s, one.samples.tobytes()) == (other.start_s, other.samples.tobytes())


def test_records_come_no_sooner_than_the_shared_clock_allows(kilauea):
    with ReplayServer(kilauea, speed=100) as paced:
        began = time.monotonic()
        early = [parse_record(packet.payload).end_s for packet in fetch(paced.port)]
        assert early[-1] - early[0] <= (time.monotonic() - began) * 100
        time.sleep(1.3)
        assert len(fetch(paced.port)) == paced.n_records


def test_wrong_commands_get_errors_and_an_endless_one_is_dropped(server):
    wrong = [b"NONSENSE", b"END", b"STATION", b"STATION NONE XX", b"DATA", b"\xff\xfe", b"SLPROTO 9"]
    after_station = [b"DATA xyz", b"TIME", b"TIME 2020,13,1", b"TIME 1,2", b"SELECT " + b"H" * 99]
    with socket.create_connection(("127.0.0.1", server.port), 10) as client, client.makefile("rb") as replies:
        client.sendall(b"\r".join([*wrong, b"station npt hv", *after_station, b""]))
        expected = [b"ERROR\r\n"] * len(wrong) + [b"OK\r\n"] + [b"ERROR\r\n"] * len(after_station)
        assert [replies.readline() for _ in expected] == expected
        with suppress(ConnectionResetError):
            client.sendall(b"x" * 5000)
            assert replies.read() == b""
    assert len(fetch(server.port)) == server.n_records


def test_clients_past_the_limit_are_turned_away(kilauea):
    with ReplayServer(kilauea) as own, ExitStack() as stack:
        for _ in range(MAX_CLIENTS + 1):
            last = stack.enter_context(socket.create_connection(("127.0.0.1", own.port), 10))
        assert last.recv(1) == b""


def test_a_port_in_use_is_named(server, kilauea):
    with (
        pytest.raises(InputError, match=f"{server.port}: Address already in use"),
        ReplayServer(kilauea, server.port),
    ):
        pass


def test_the_command_prints_its_address_serves_and_stops_cleanly(server, kilauea):
    command = [*TREMOR, "replay", kilauea, "--port", "0", "--speed", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            host, port = process.stdout.readline().split(":")
            assert (host, len(fetch(int(port)))) == ("127.0.0.1", server.n_records)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert f"{__file__}: holds no waveforms" in refusal("replay", __file__)
