import json
import random
import socket
import struct
import threading
import time
import tracemalloc
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from monitor.base import InputError
from monitor.waveforms.faults import Fault
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records
from monitor.waveforms.replay.server import ReplayServer
from monitor.waveforms.seedlink.feed import SeedLinkFeed, Timing, probe
from monitor.waveforms.segments import Segment
from tests.faulty_link import FaultyLink
from tests.support import free_port, wait_for

START_S = 1_590_285_600
QUICK = Timing(timeout_s=0.6, keepalive_s=0.2, first_wait_s=0.01, max_wait_s=0.05)
both_versions = pytest.mark.parametrize("version", [3, 4])


def make_records(channels=("UW.AAA..HHZ", "UW.AAA..HHN", "PB.BBB.01.EHZ"), count=3000, start_s=START_S):
    """Floats, in which no check sum would give garbage away."""
    rng = np.random.default_rng(1)
    segments = [Segment(name, int(start_s) * 10**9, 20.0, rng.normal(size=count)) for name in channels]
    return sorted((raw for s in segments for raw in pack_records(s)), key=lambda r: parse_record(r).end_s)


RECORDS = make_records()


class Receiver:
    def __init__(self, port, selection=("*",), positions=None, start_s=None, timing=QUICK, **options):
        self.raws, self.faults, self.positions = [], [], dict(positions or {})
        self.feed = SeedLinkFeed(
            f"127.0.0.1:{port}",
            selection,
            self.positions,
            start_s,
            self.take,
            self.note,
            timing=timing,
            **options,
        )
        self.thread = threading.Thread(target=self.feed.run, daemon=True)

    def take(self, record, position):
        self.raws.append(record.raw)
        self.positions[record.site] = json.loads(json.dumps(position))

    def note(self, *fault):
        self.faults.append(fault)

    @property
    def kinds(self):
        return {kind for kind, _, _ in self.faults}

    def await_records(self, count):
        wait_for(lambda: len(self.raws) >= count, f"{count} records, after {self.faults}", 30)
        return self.raws

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.feed.stop()
        self.thread.join(5)
        assert not self.thread.is_alive()


@contextmanager
def scripted_server(stream, version=4, answers=None):
    """Says OK but for `answers`, then sends `stream(commands)`. Yields its port and all that it hears."""
    heard = []

    def serve():
        while True:
            connection, commands = listener.accept()[0], []
            with connection, suppress(OSError):
                for line in connection.makefile():
                    commands.append(line.strip())
                    heard.append(line.strip())
                    hello = f"SeedLink v{version}.0 (x) :: SLPROTO:{version}.0\r\nnowhere\r\n".encode()
                    known = {"HELLO": hello, "INFO ID": b"", "INFO STATIONS": b"ERROR\r\n", **(answers or {})}
                    end = commands[-1] == "END"
                    connection.sendall(stream(commands) if end else known.get(commands[-1], b"OK\r\n"))

    def until_closed():
        with suppress(OSError):
            serve()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=until_closed, daemon=True).start()
        yield listener.getsockname()[1], heard
        listener.shutdown(socket.SHUT_RDWR)


def packet(sequence, payload, length=None):
    return struct.pack("<4sIQB", b"SE2D", length or len(payload), sequence, 6) + b"UW_AAA" + payload


def asked_from(commands):
    words = next(command for command in commands if command.startswith("DATA")).split()
    return int(words[1]) if words[1:] and words[1] != "ALL" else 0


OWN = make_records(["UW.AAA..HHZ"], 300)


@both_versions
def test_a_first_connection_gets_a_replay_from_its_beginning(version):
    with ReplayServer(records=RECORDS, versions=(version,)) as server, Receiver(server.port) as receiver:
        assert receiver.await_records(server.n_records) == RECORDS
        assert receiver.feed.connected
    assert (receiver.faults, receiver.feed.reconnects, receiver.feed.connected) == ([], 0, False)


@both_versions
@pytest.mark.parametrize("kept", [3, 4, 5, 100])
def test_a_new_feed_resumes_from_kept_positions_across_the_wrap(version, kept):
    class CrashError(Exception):
        pass

    raws, positions = [], {}

    def take(record, position):
        if len(raws) == kept:
            raise CrashError
        raws.append(record.raw)
        positions[record.site] = position

    with ReplayServer(records=RECORDS, first_sequence=0xFFFFFE, versions=(version,)) as server:
        with pytest.raises(CrashError):
            SeedLinkFeed(f"127.0.0.1:{server.port}", ["*"], {}, None, take).run()
        with Receiver(server.port, positions=positions) as receiver:
            assert raws + receiver.await_records(len(RECORDS) - kept) == RECORDS


@both_versions
def test_cuts_hangs_garbage_and_refusals_lose_and_double_nothing(version):
    records, rng = make_records(count=12000), random.Random(version)
    rng.shuffle(records)
    server = ReplayServer(records=records, first_sequence=0xFFFF00, versions=(version,))
    with server, FaultyLink(server.port, seed=version) as link:
        strikes = [link.cut] * 8 + [link.garble] * 16 + [link.hang] * 2
        for strike in rng.sample(strikes, len(strikes)):
            strike(at_byte=rng.randrange(2000, 9000))
        link.refuse()
        with Receiver(link.port, ["UW.AAA", "PB.BBB"]) as receiver:
            wait_for(lambda: receiver.feed.reconnects > 1, "refusals")
            link.refuse(False)
            assert receiver.await_records(len(records)) == records
    assert link.struck == len(strikes)
    assert receiver.kinds >= {Fault.CONNECTION, Fault.GARBLED_STREAM}


@both_versions
def test_stations_without_a_position_start_at_the_time_given(version):
    later = [raw for raw in RECORDS if parse_record(raw).end_s > START_S + 100]
    server = ReplayServer(records=RECORDS, versions=(version,))
    with server, FaultyLink(server.port) as link:
        link.cut(at_byte=9000)
        with Receiver(link.port, start_s=START_S + 100) as receiver:
            assert receiver.await_records(len(later)) == later


@both_versions
@pytest.mark.parametrize(
    ("selection", "channels"),
    [
        (["bbb"], {"PB.BBB.01.EHZ"}),
        ([".AAA..HHZ"], {"UW.AAA..HHZ"}),
        (["*.*.?HZ"], {"UW.AAA..HHZ", "PB.BBB.01.EHZ"}),
        (["UW.A*.--.HHN", "PB.BBB.01.E*"], {"UW.AAA..HHN", "PB.BBB.01.EHZ"}),
    ],
)
def test_patterns_are_resolved_through_the_servers_list(version, selection, channels):
    expected = [raw for raw in RECORDS if parse_record(raw).channel in channels]
    with (
        ReplayServer(records=RECORDS, versions=(version,)) as server,
        Receiver(server.port, selection) as got,
    ):
        assert got.await_records(len(expected)) == expected


@both_versions
def test_a_refused_station_is_named_and_the_others_flow(version):
    server = ReplayServer(records=OWN, versions=(version,))
    with server, Receiver(server.port, ["UW.GONE", "UW.AAA", "LOST"]) as receiver:
        assert receiver.await_records(len(OWN)) == OWN
    assert [fault[:2] for fault in receiver.faults] == [
        (Fault.REFUSED_STATION, "UW.GONE"),
        (Fault.REFUSED_STATION, "*.LOST"),
    ]


def test_a_refused_station_is_asked_for_again_and_that_is_no_reconnect():
    with ReplayServer(records=OWN, speed=10) as server:
        with Receiver(server.port, ["UW.AAA", "UW.LATE"], timing=Timing(renew_s=0.01)) as receiver:
            assert receiver.await_records(len(OWN)) == OWN
        assert len(receiver.faults) > 1
    assert (receiver.kinds, receiver.feed.reconnects) == ({Fault.REFUSED_STATION}, 0)


@both_versions
def test_records_that_do_not_decode_are_counted_without_reconnecting(version, shared_data):
    counts = Segment("UW.AAA..HHZ", START_S * 10**9, 20.0, np.arange(1, 5000) ** 2 % 9973)
    good = pack_records(counts)
    bad_samples = good[1][:200] + bytes(range(100)) + good[1][300:]
    bad_length = good[1][:54] + b"\x0c" + good[1][55:]
    log = (shared_data / "miniseed" / "reference-testdata-text.mseed2").read_bytes()
    records = [good[0], bad_samples, b"\xff" * 512, bad_length, log, *good[1:]]
    with ReplayServer(records=records, versions=(version,)) as server, Receiver(server.port) as receiver:
        assert receiver.await_records(len(good)) == good
    assert receiver.feed.reconnects == 0
    assert [kind for kind, _, _ in receiver.faults if kind != Fault.NO_RATE] == [Fault.CORRUPT_RECORD] * 3
    assert receiver.faults[0][1] == "UW.AAA..HHZ"


@both_versions
def test_records_of_other_lengths_arrive_whole(version):
    segment = Segment("UW.AAA..HHZ", START_S * 10**9, 20.0, np.arange(1500.0))
    records = [raw for size in (256, 4096, 512, 128) for raw in pack_records(segment, size)]
    records += pack_records(segment, 1000, version=3) if version == 4 else []
    with ReplayServer(records=records, versions=(version,)) as server, Receiver(server.port) as receiver:
        assert receiver.await_records(len(records)) == records


def test_an_oversize_packet_is_refused_without_memory_and_then_stepped_over():
    packets = [
        packet(0, OWN[0]),
        packet(1, b"", 2**31),
        *(packet(n, raw) for n, raw in enumerate(OWN[1:], 2)),
    ]
    with scripted_server(lambda commands: b"".join(packets[asked_from(commands) :])) as (port, _):
        tracemalloc.start()
        with Receiver(port, ["UW.AAA"]) as receiver:
            assert receiver.await_records(len(OWN)) == OWN
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 5e6
    assert Fault.OVERSIZE_PACKET in receiver.kinds


def test_garbage_that_the_server_always_sends_does_not_trap_the_feed():
    packets = [packet(n, raw) + b"junk junk" * (n == 2) for n, raw in enumerate(OWN)]
    server = scripted_server(lambda commands: b"".join(packets[asked_from(commands) :]))
    with server as (port, _), Receiver(port, ["UW.AAA"]) as receiver:
        assert receiver.await_records(len(OWN)) == OWN


def test_version_3_asks_for_its_last_packet_again_with_no_time():
    positions = {"UW.AAA": {"version": 3, "sequence": 0xFFFFFF, "time_s": START_S}}
    with (
        scripted_server(lambda _: b"", 3) as (port, heard),
        Receiver(port, ["UW.AAA..HHZ"], positions, START_S),
    ):
        wait_for(lambda: "END" in heard, "the handshake")
    assert heard[:5] == ["HELLO", "STATION AAA UW", "SELECT HHZ.D", "DATA FFFFFF", "END"]


def test_a_server_of_another_version_is_asked_by_time():
    positions = {"UW.AAA": {"version": 3, "sequence": 7, "time_s": START_S}}
    with scripted_server(lambda _: b"") as (port, heard), Receiver(port, ["UW.AAA"], positions):
        wait_for(lambda: "END" in heard, "the handshake")
    assert "DATA ALL 2020-05-24T01:55:00Z" in heard


def test_after_an_outage_a_live_station_not_yet_heard_is_asked_by_time():
    live = make_records(["UW.AAA..HHZ"], 10, time.time())[0]
    with (
        scripted_server(lambda _: packet(5, live)) as (port, heard),
        Receiver(port, ["UW.AAA", "UW.B"]) as got,
    ):
        wait_for(lambda: heard.count("END") > 1, "a second connection")
    assert [command[:8] for command in heard if command.startswith("DATA")][:4] == [
        "DATA",
        "DATA",
        "DATA 5",
        "DATA ALL",
    ]
    assert got.raws == [live]


def test_wildcards_go_to_a_server_that_will_not_list_its_stations():
    server = scripted_server(
        lambda _: packet(0, OWN[0]), answers={"INFO STATIONS": b"ERROR UNAUTHORIZED\r\n"}
    )
    with server as (port, heard), Receiver(port, ["UW.*"]) as receiver:
        assert receiver.await_records(1) == OWN[:1]
    assert "STATION UW_*" in heard


@both_versions
def test_keepalives_hold_a_quiet_connection_until_it_has_been_idle_too_long(version):
    timing = Timing(timeout_s=5, keepalive_s=0.05, idle_s=0.5, first_wait_s=0.01)
    with (
        ReplayServer(records=OWN, versions=(version,)) as server,
        Receiver(server.port, timing=timing) as got,
    ):
        wait_for(lambda: got.faults, "the idle time")
    assert "no data for 0.5 s" in got.faults[0][2]
    assert got.raws == OWN


def test_stop_does_not_wait_for_a_silent_server():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        with Receiver(silent.getsockname()[1], timing=Timing(timeout_s=600)) as receiver:
            time.sleep(0.1)
        assert receiver.faults == []


def test_credentials_are_sent_but_never_shown(caplog):
    caplog.set_level("DEBUG")
    refusal = {"AUTH USERPASS ann hunter2": b"ERROR AUTH hunter2 is wrong\r\n"}
    with scripted_server(lambda _: b"", answers=refusal) as (port, heard):
        with Receiver(port, credentials=("ann", "hunter2")) as receiver:
            wait_for(lambda: receiver.faults, "the refusal")
        with pytest.raises(InputError, match="refused the credentials") as error:
            probe(f"127.0.0.1:{port}", credentials=("ann", "hunter2"))
    assert "AUTH USERPASS ann hunter2" in heard
    assert "hunter2" not in f"{receiver.faults} {caplog.text} {error.value}"


@both_versions
def test_probe_names_the_server_and_its_stations(version):
    with ReplayServer(records=RECORDS, versions=(version,)) as server:
        address = f"127.0.0.1:{server.port}"
        assert (probe(address).version, probe(address).stations) == (version, ("PB.BBB", "UW.AAA"))


def test_probe_says_what_is_wrong():
    with pytest.raises(InputError, match=r"127\.0\.0\.1:\d+: Connection refused"):
        probe(f"127.0.0.1:{free_port()}")
    web = scripted_server(lambda _: b"", answers={"HELLO": b"HTTP/1.1 400 Bad Request\r\n\r\n"})
    with web as (port, _), pytest.raises(InputError, match="does not speak SeedLink"):
        probe(f"127.0.0.1:{port}")


@pytest.mark.parametrize(
    "wrong",
    [
        {"server": "127.0.0.1:http"},
        {"server": ""},
        {"server": "ann:hunter2@127.0.0.1:1"},
        {"selection": ["UW.AAA\r\nBYE"]},
        {"selection": ["A.B.C.D.E"]},
        {"credentials": ("ann", "hunter2\r\nBYE")},
    ],
)
def test_what_cannot_stand_in_a_command_is_refused_at_once(wrong):
    arguments = {"server": "127.0.0.1:1", "selection": ["*"], "positions": {}, "start_s": None} | wrong
    with pytest.raises(InputError) as error:
        SeedLinkFeed(on_record=print, **arguments)
    assert "hunter2" not in str(error.value)
