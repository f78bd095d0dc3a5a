"""Damaged input is read or refused with an `InputError`; nothing else may happen.

For a long run, under a cap on memory and on each input's time: `python -m tests.waveforms.test_fuzz SECONDS`.
"""

import logging
import math
import random
import sys
from contextlib import suppress

import pytest

from monitor.base import InputError
from monitor.catalog.exchange.read_files import read_epicentres
from monitor.earth import load_model
from monitor.waveforms import assemble, read_inventory, read_segments
from monitor.waveforms.faults import ignore_fault
from monitor.waveforms.mseed.record import RecordError, parse_record
from monitor.waveforms.replay.playlist import pack_records
from tests.waveforms.files.test_files import COUNTS, counts
from tests.waveforms.metadata.test_forms import LISTS, WIN_TABLE
from tests.waveforms.metadata.test_stations import XML

TOKENS = [
    *(bytes([byte]) for byte in b"\0\xff\x7f\x80\"',;|\t\n\r#.-+: eENSW09"),
    *(
        b"nan",
        b"inf",
        b"1e999",
        b"99999999999999999999",
        b"\xef\xbb\xbf",
        "²٣°".encode(),
        b"9999-12-31",
        b"0001",
    ),
]


def stations(path):
    for channel in read_inventory(path).channels:
        assert abs(channel.latitude) <= 90
        assert abs(channel.longitude) <= 360
        assert math.isfinite(channel.elevation_m)


def waveforms(path):
    with suppress(RecordError):
        parse_record(path.read_bytes())
    for segment in read_segments(path, on_fault=ignore_fault):
        assemble([segment], segment.start_s, segment.start_s + 100 / segment.rate_hz)


def encoded(*texts):
    return [text.encode() for text in texts]


READERS = {
    "stations": (stations, encoded(*LISTS.values(), WIN_TABLE, XML)),
    "models": (
        load_model,
        encoded(
            "top (km);vp;vs\n0;5,2;3\n12,5;6,9;4\n",
            "LAYER 0 5.2 0.01 3 0.01 2.7 0\nLAYER 12.5 6.9 0 4 0 3 0\n",
            "title\n2\n5.2 0 1\n6.9 12 1\n1\n3.0 0 1\n",
            "title\n 5.20 0.00\n 6.9012.50\n",
            "0 1.5 0\n2 1.5 0\n2 5 3\nmantle\n30 8 4.5\n",
        ),
    ),
    "catalogues": (
        lambda path: list(read_epicentres(path, utc_offset_h=9)),
        encoded(
            "lat,lon,depth,time\n48,-123.5,34,5/24/20 14:05\n47.9,236.5,,2020-05-04T02:02:30Z\n",
            "2020-05-04,11:02:30,33.9,133.4,31.5,1.4,22.0,0.8\n" * 2,
            "2020 5 24 14 33.912 133.401 1.2e+04 7\n" * 2,
            "year,doy,hour,min,sec,tz,lat,lon\n2020,125,2,2,30,+09:00,47.984,-123.5\n",
            '[{"time": "2020-05-24 02:00", "lat": 1, "lon": 2, "refined": true}]',
        ),
    ),
    "miniseed": (
        waveforms,
        [
            b"".join(pack_records(counts(samples=COUNTS[:150].astype(dtype)), 256, version))
            for version in (2, 3)
            for dtype in ("i4", "f4", "f8")
        ],
    ),
}


def try_damaged(kind, seed, path):
    chance, (reader, samples) = random.Random(seed), READERS[kind]
    data = bytearray(chance.choice(samples))
    for _ in range(chance.randint(1, 4)):
        at, span = chance.randrange(len(data) + 1), chance.choice([0, 1, 1, 2, 9])
        if kind == "miniseed" and chance.random() < 0.8:  # mostly in a header, and leaving the rest in place
            at = at // 256 * 256 + at % 80
            data[at : at + span] = chance.choice([chance.randbytes(span), b"\xff" * span, bytes(span)])
        else:
            repeated = data[at : at + chance.randint(1, 40)] * chance.choice([2, 3, 300])
            data[at : at + span] = chance.choice([b"", repeated, *chance.sample(TOKENS, 4)])
    path.write_bytes(data)
    with suppress(InputError):
        reader(path)


@pytest.mark.parametrize("kind", READERS)
def test_damaged_input_is_read_or_refused(kind, tmp_path):
    for seed in range(150):
        try_damaged(kind, seed, tmp_path / "input")


if __name__ == "__main__":
    import itertools
    import resource
    import signal
    import tempfile
    import time
    from pathlib import Path

    def too_slow(*_):
        raise SystemExit("over 2 s of CPU")

    logging.disable()
    signal.signal(signal.SIGVTALRM, too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    with tempfile.TemporaryDirectory() as folder:
        for kind in sys.argv[2:] or READERS:
            try_damaged(kind, 0, path := Path(folder, "input"))  # compiles what it needs
            end_s = time.process_time() + float(sys.argv[1])
            for seed in itertools.takewhile(
                lambda _, end_s=end_s: time.process_time() < end_s, itertools.count()
            ):
                signal.setitimer(signal.ITIMER_VIRTUAL, 2)
                try:
                    try_damaged(kind, seed, path)
                except (Exception, SystemExit) as error:
                    print(kind, seed, repr(error)[:200], path.read_bytes()[:200])
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            print(f"{kind}: {seed + 1} inputs")
