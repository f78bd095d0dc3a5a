"""The feed against the habits of SeisComP and ringserver."""

import random
import socket

import numpy as np
import pytest

from monitor.waveforms.faults import Fault
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records
from monitor.waveforms.seedlink import handshake
from monitor.waveforms.seedlink.feed import Timing
from monitor.waveforms.segments import Segment
from tests.ring_server import HELLO, RingServer
from tests.support import wait_for
from tests.waveforms.seedlink.test_seedlink import START_S, Receiver, make_records

SITES = ["UW.AAA", "UW.BBB", "UW.CCC"]
CHANNELS = [f"{site}..HH{component}" for site in SITES for component in "ZN"]
RECORDS = make_records(CHANNELS, 1500)
OTHER = make_records(["XX.OTHER..HHZ"], 10)  # as the ring's oldest packet, which ringserver never sends
QUICK = Timing(repeat_s=0.2, first_wait_s=0.01, max_wait_s=0.05)
each_server = pytest.mark.parametrize("kind", HELLO)


def receive(server, expected, positions=None, channels=CHANNELS):
    """A feed's run from kept positions until it has the records expected."""
    with Receiver(server.port, channels, positions, START_S - 3600, QUICK) as receiver:
        wait_for(lambda: set(expected) <= set(receiver.raws), f"the records, after {receiver.faults}", 30)
    return receiver


def begun(server, count=30):
    server.add(OTHER + RECORDS[:count])
    return receive(server, RECORDS[:count]).positions


def without(site, raws):
    return [raw for raw in raws if parse_record(raw).site != site]


def test_the_test_server_answers_only_the_last_of_commands_that_come_together():
    with (
        RingServer("seiscomp", SITES) as server,
        socket.create_connection(("127.0.0.1", server.port)) as line,
    ):
        line.sendall(b"STATION AAA UW\r\nSTATION NONE UW\r\n")
        assert line.recv(99) == b"ERROR\r\n"


@each_server
def test_a_short_outage_loses_no_late_record_and_doubles_none(kind):
    with RingServer(kind, SITES) as server:
        server.add(OTHER + RECORDS[12:40])
        positions = receive(server, RECORDS[12:40]).positions
        server.add(rest := RECORDS[:12] + RECORDS[40:])
        assert receive(server, rest, positions).raws == rest


@each_server
def test_after_an_outage_longer_than_the_ring_all_that_it_holds_arrives(kind):
    with RingServer(kind, SITES) as server:
        positions = begun(server)
        late = make_records(CHANNELS, 100, START_S - 1800)
        server.add(RECORDS[30:60] + OTHER + (held := late + RECORDS[60:]))
        server.keep_last(len(held) + 1)
        assert receive(server, held, positions).raws == held


@each_server
@pytest.mark.parametrize("count", [12, 100], ids=["numbers not reached", "numbers used again"])
def test_after_a_wipe_all_that_the_ring_holds_arrives(kind, count):
    with RingServer(kind, SITES) as server:
        positions = begun(server)
        server.wipe()
        server.add(OTHER + (held := RECORDS[30 : 30 + count]))
        assert receive(server, held, positions).raws == held


@each_server
def test_a_dead_stations_stale_number_skips_nothing_of_the_others(kind):
    with RingServer(kind, SITES) as server:
        positions, rest = begun(server), without("UW.CCC", RECORDS[30:])
        server.wipe()
        server.add(OTHER + rest[:8])
        positions = receive(server, rest[:8], positions).positions
        server.add(rest[8:])  # and now the ring holds a packet with the dead station's number
        assert set(receive(server, rest[8:], positions).raws) <= set(rest)


@each_server
def test_positions_that_the_first_release_saved_are_taken_up(kind):
    with RingServer(kind, SITES) as server:
        saved = {s: {k: p[k] for k in ("version", "sequence", "time_s")} for s, p in begun(server).items()}
        server.add(RECORDS[30:])
        assert RECORDS[0] not in receive(server, RECORDS[30:], saved).raws


@each_server
def test_whatever_befalls_the_ring_a_running_feed_gets_what_it_holds(kind):
    generator, records = random.Random(kind), make_records(CHANNELS, 6000)
    with RingServer(kind, SITES) as server, Receiver(server.port, CHANNELS, {}, START_S - 9, QUICK) as got:
        server.add(OTHER)
        for first in range(0, 300, 25):
            part = without(generator.choice([*SITES, None]), records[first : first + 25])
            generator.shuffle(part)
            generator.choice([server.wipe, server.hang_up, lambda: server.keep_last(0) or server.hang_up()])()
            server.add(OTHER + part)
            wait_for(lambda part=part: set(part) <= set(got.raws), f"the records from {first}", 30)


@pytest.mark.parametrize("times", ["refused", "ignored"])
def test_a_refused_time_is_a_warning_and_the_oldest_packet_is_asked_for(times):
    with RingServer("seiscomp", SITES, times=times) as server:
        positions = begun(server)
        server.wipe()
        server.add(RECORDS[30:])
        receiver = receive(server, RECORDS[30:], positions)
    assert receiver.kinds == {Fault.REFUSED_TIME}


def test_a_server_that_shares_no_past_at_all_is_named_and_streams_from_now():
    server = RingServer("seiscomp", SITES, times="refused", lists=False)
    with server, Receiver(server.port, CHANNELS, {}, START_S) as receiver:
        wait_for(lambda: server.streams, "the stream")
        server.add(RECORDS)
        assert receiver.await_records(len(RECORDS)) == RECORDS
    assert "before now is lost" in receiver.faults[0][2]


def test_400_stations_with_three_sensors_all_arrive_from_an_old_ringserver():
    codes = ["HHZ", "HHN", "HHE", "EHZ", "HNZ"]
    channels = [f"XX.S{n:03}..{code}" for n in range(400) for code in codes]
    records = [pack_records(Segment(name, START_S * 10**9, 20.0, np.arange(9)))[0] for name in channels]
    with RingServer("ringserver 2020") as server:
        server.add(OTHER + records)
        assert receive(server, records, channels=channels).raws == records


@pytest.mark.parametrize(
    ("codes", "version", "expected"),
    [
        ([".HHZ"], 3, ["HHZ.D"]),
        (["*.HHZ", "*.HHN", "*.HHE", "01.EHZ"], 3, ["HH?.D", "01EHZ.D"]),
        (["00.HH1", "00.HH2", "10.HHZ"], 4, ["00_H_H_?", "10_H_H_Z"]),
        (["*.HHZ", "*.*Z"], 4, []),
    ],
)
def test_a_sensors_components_share_one_selector(codes, version, expected):
    assert handshake.selectors({"UW.A": [f"UW.A.{code}" for code in codes]}, version) == {"UW.A": expected}
