import bz2
import gzip
import io
import json
import pickle
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymseed import MS3Record, timestr2nstime

from monitor.base import InputError
from monitor.waveforms.archives.base import FileArchive, open_archive
from monitor.waveforms.faults import Fault
from monitor.waveforms.files import packed
from monitor.waveforms.files.reader import read_segments
from monitor.waveforms.gridding import assemble
from monitor.waveforms.mseed import index
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.mseed.steim import decode_steim
from monitor.waveforms.replay.playlist import pack_records
from monitor.waveforms.segments import Segment

T0 = 1_590_285_600
COUNTS = np.random.default_rng(0).integers(-3000, 3000, 4000, np.int32)


def counts(channel="UW.AAA..HHZ", samples=COUNTS, start_s=T0, rate_hz=20.0):
    return Segment(channel, start_s * 10**9, rate_hz, samples)


def read(path, *arguments):
    faults = []
    return read_segments(path, *arguments, on_fault=lambda *fault: faults.append(fault)), faults


def as_trace(samples=COUNTS, **stats):
    codes = {"network": "UW", "station": "AAA", "channel": "HHZ"}
    return obspy.Trace(samples, codes | {"sampling_rate": 20, "starttime": obspy.UTCDateTime(T0)} | stats)


def test_the_reference_records_decode_to_their_published_values(shared_data):
    paths = sorted((shared_data / "miniseed").glob("reference-sinusoid-*.mseed3"))
    assert len(paths) == 9
    for path in paths:
        [published], ([segment], faults) = json.loads(path.with_suffix(".json").read_text()), read(path)
        assert segment.channel == "XX.TEST.." + published["SID"][-5:].replace("_", "")
        assert (segment.start_ns, segment.rate_hz) == (
            timestr2nstime(published["StartTime"]),
            published["SampleRate"],
        )
        np.testing.assert_array_equal(segment.samples, np.array(published["Data"], segment.samples.dtype))
        assert faults == []


def test_every_public_file_reads_as_libmseed_reads_it_record_by_record(shared_data):
    for path in (shared_data / "miniseed").glob("*.mseed[23]"):
        expected = sorted(
            (record.sourceid, record.starttime, record.samprate, record.np_datasamples.tolist())
            for record in MS3Record.from_file(str(path), unpack_data=True)
            if record.sampletype in ("i", "f", "d")
        )
        segments, faults = read(path)
        assert [v for s in segments for v in s.samples.tolist()] == [v for r in expected for v in r[3]], path
        assert {(s.start_ns, s.rate_hz) for s in segments} <= {record[1:3] for record in expected}, path
        assert [kind for kind, _, _ in faults] == ([] if expected else [Fault.NO_RATE])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "dtype"),
    [("INT16", "i2"), ("INT32", "i4"), ("FLOAT32", "f4"), ("FLOAT64", "f8"), ("STEIM1", "i4")],
)
def test_what_obspy_writes_in_either_byte_order_is_read_back(tmp_path, order, encoding, dtype):
    trace = as_trace(COUNTS.astype(dtype), location="--", sampling_rate=0.1, starttime=T0 - 0.000037)
    trace.write(tmp_path / "a", "MSEED", encoding=encoding, byteorder=order, reclen=256)
    [segment], _ = read(tmp_path / "a")
    assert (segment.channel, segment.start_ns, segment.rate_hz) == ("UW.AAA..HHZ", T0 * 10**9 - 37000, 0.1)
    np.testing.assert_array_equal(segment.samples, COUNTS)


@given(st.integers(0, 999), st.integers(1, 3000), st.sampled_from([("STEIM1", 30), ("STEIM2", 28)]))
def test_steim_differences_of_every_width_need_no_libmseed(seed, count, form):
    rng, (encoding, most_bits), file = np.random.default_rng(seed), form, io.BytesIO()
    sizes = 2.0 ** rng.integers(1, most_bits + 1, count).repeat(rng.integers(1, 12, count))[:count]
    values = (sizes * rng.uniform(-1, 1, count)).astype(np.int32)
    as_trace(values).write(file, "MSEED", encoding=encoding, reclen=int(rng.choice([256, 512, 4096])))
    data, out = np.frombuffer(file.getvalue(), np.uint8).copy(), np.zeros(count, np.int32)
    assert decode_steim(data, index.find_records(data, len(data))[0], out).all()
    np.testing.assert_array_equal(out, values)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("which", [0, 3, -1])
@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: raw[: len(raw) // 2],
        lambda raw: raw[:20],
        lambda raw: b"\xa5" * 777,
        lambda raw: raw[:150] + bytes([raw[150] ^ 1]) + raw[151:],
        lambda raw: raw[:24] + b"\xff" * 8 + raw[32:],
    ],
    ids=["cut short", "cut in its header", "garbage", "one bit", "header"],
)
def test_a_damaged_record_costs_only_its_own_samples_and_is_named(tmp_path, version, which, damage):
    records = pack_records(counts(), version=version)
    lost = parse_record(records[which])
    records[which] = damage(records[which])
    (tmp_path / "a").write_bytes(b"".join(records))
    segments, faults = read(tmp_path / "a")
    expected = COUNTS.astype(np.float32)
    expected[round((lost.start_s - T0) * 20) :][: lost.n_samples] = np.nan
    np.testing.assert_array_equal(assemble(segments, T0, T0 + 200).samples, expected)
    assert [fault[:2] for fault in faults] == [(Fault.CORRUPT_RECORD, str(tmp_path / "a"))]


def test_a_wrong_record_length_does_not_swallow_the_records_after_it(tmp_path):
    records = pack_records(counts())
    lost = parse_record(records[2]).n_samples
    records[2] = records[2][:54] + b"\x0c" + records[2][55:]
    (tmp_path / "a").write_bytes(b"".join(records))
    segments, faults = read(tmp_path / "a")
    assert (sum(len(segment.samples) for segment in segments), len(faults)) == (len(COUNTS) - lost, 1)


@given(seed=st.integers(0, 2**32))
def test_random_damage_never_raises_and_spares_the_other_records(seed, tmp_path_factory):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "damaged"
    first, last = (b"".join(pack_records(counts(f"UW.{name}..HHZ"))) for name in ("FIRST", "LAST"))
    middle = [bytearray(raw) for version in (2, 3) for raw in pack_records(counts(), 256, version)]
    for raw in middle:
        for at in rng.integers(0, 70, 2):
            raw[at] = rng.integers(256)
    path.write_bytes(first + b"".join(middle) + last)
    segments, _ = read(path)
    for name in ("UW.FIRST..HHZ", "UW.LAST..HHZ"):
        np.testing.assert_array_equal(
            assemble([s for s in segments if s.channel == name], T0, T0 + 200).samples, COUNTS
        )


def test_records_across_the_edge_of_a_block_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "MAX_RECORD_BYTES", 4096)
    monkeypatch.setattr(index, "_BLOCK_BYTES", 100_001)
    samples = np.tile(COUNTS, 50)
    (tmp_path / "a").write_bytes(b"".join(pack_records(counts(samples=samples), 1000, 3)))
    for segments in (
        read(tmp_path / "a")[0],
        FileArchive(tmp_path).read(T0, T0 + 1e4, ["UW.AAA..HHZ"])["UW.AAA..HHZ"],
    ):
        assert len(segments) > 5
        np.testing.assert_array_equal(np.concatenate([segment.samples for segment in segments]), samples)


def test_a_file_archive_reads_only_the_hour_and_channel_asked_for(tmp_path):
    samples = np.tile(COUNTS, 432)
    with (tmp_path / "day").open("wb") as file:
        for channel in ("UW.AAA..HHZ", "UW.BBB..HHZ"):
            file.writelines(pack_records(counts(channel, samples)))
    archive = pickle.loads(pickle.dumps(open_archive(str(tmp_path))))
    assert archive.span_s == (T0, T0 + 86400)
    tracemalloc.start()
    found = archive.read(T0 + 7200, T0 + 10800, ["UW.BBB..HHZ", "UW.CCC..HHZ"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(found) == ["UW.BBB..HHZ"]
    assert peak < samples.nbytes / 3
    np.testing.assert_array_equal(
        assemble(found["UW.BBB..HHZ"], T0 + 7200, T0 + 10800).samples, samples[144000:216000]
    )
    [segment], _ = read(tmp_path / "day", T0 + 7200, T0 + 10800, ["UW.AAA..HHZ"])
    assert 72000 < len(segment.samples) < 73000


def test_one_wrong_clock_is_a_span_of_its_own(tmp_path):
    parts = [
        counts(),
        counts("UW.BBB..HHZ", start_s=T0 + 100),
        counts("UW.CCC..BHZ", start_s=0, rate_hz=40.0),
    ]
    (tmp_path / "a").write_bytes(b"".join(raw for part in parts for raw in pack_records(part)))
    archive = FileArchive([tmp_path / "a"])
    assert archive.spans_s() == [(0, 100), (T0, T0 + 300)]
    assert archive.channel_ids(T0 + 250, T0 + 260) == ["UW.BBB..HHZ"]
    assert archive.rates_hz()["UW.CCC..BHZ"] == 40


@pytest.mark.parametrize("form", ["SAC", "GSE2", "SLIST", "gz", "bz2", "zip", "gztar"])
def test_other_formats_and_packed_files(tmp_path, form):
    folder, data = tmp_path / "in", b"".join(pack_records(counts()))
    folder.mkdir()
    if form.isupper():
        as_trace().write(str(folder / "a[1]*"), form)
    elif form in ("gz", "bz2"):
        (folder / "a").write_bytes((gzip if form == "gz" else bz2).compress(data))
    else:
        (tmp_path / "one").mkdir()
        (tmp_path / "one" / "a").write_bytes(data)
        shutil.make_archive(folder / "a", form, tmp_path / "one")
    [segments] = FileArchive(folder).read(T0, T0 + 200, ["UW.AAA..HHZ"]).values()
    np.testing.assert_array_equal(assemble(segments, T0, T0 + 200).samples, COUNTS)


def test_a_folders_other_files_cost_nothing_but_a_line_for_the_unknown_ones(tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / "a").write_bytes(b"".join(pack_records(counts())) + bytes(512))
    for name, content in {
        "stations.csv": b"a,b",
        ".hidden": b"x",
        "empty": b"",
        "junk": b"\xa5" * 999,
    }.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(COUNTS.tobytes())[:99])
    segments, faults = read([tmp_path, tmp_path / "deep" / "a"])
    assert len(segments) == 1
    assert [fault[:2] for fault in faults] == [
        (Fault.UNREADABLE_FILE, str(tmp_path / n)) for n in ("cut.gz", "junk")
    ]


def test_a_pickle_is_never_loaded(tmp_path):
    as_trace().write(str(tmp_path / "a"), "PICKLE")
    with pytest.raises(InputError, match="a: holds no waveforms in a known format"):
        FileArchive(tmp_path)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "MAX_WHOLE_FILE_BYTES", 2**20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(2**22), 1))
    assert "unpack it first" in read(tmp_path / "a.gz")[1][0][2]


def test_a_missing_path_and_an_empty_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="nothing: no such file"):
        read_segments(tmp_path / "nothing")
    with pytest.raises(InputError, match=f"{tmp_path}: no waveforms found"):
        FileArchive([tmp_path])


def test_miniseed_and_stationxml_are_read_without_obspy(enveloc_examples):
    code = (
        "import sys; from monitor.waveforms import read_inventory, read_segments;"
        "assert read_segments('kilauea_short_filtered.mseed') and read_inventory('kilauea_short_stations.xml');"
        "assert 'obspy' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=enveloc_examples, check=False).returncode == 0
