"""Folders, archives within archives, SDS trees as they are really named, and ObsPy's objects."""

import gzip
import io
import lzma
import struct
import zipfile
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest

from monitor.base import InputError
from monitor.waveforms import FileArchive, assemble, open_archive, read_segments
from monitor.waveforms.replay.playlist import pack_records
from tests.waveforms.files.test_files import COUNTS, T0, as_trace, counts, read

RECORDS = b"".join(pack_records(counts()))


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_archives_within_archives_are_read_and_their_other_members_named(tmp_path):
    (tmp_path / "a").write_bytes(zipped(junk=b"\xa5" * 999, inner=zipped(day=lzma.compress(RECORDS))))
    (segment,), faults = read(tmp_path)
    np.testing.assert_array_equal(segment.samples, COUNTS)
    assert [subject for _, subject, _ in faults] == [f"{tmp_path}/a/junk"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"7z\xbc\xaf\x27\x1c" + bytes(99), "packed with 7-Zip; unpack it first$"),
        (gzip.compress(gzip.compress(zipped(a=gzip.compress(gzip.compress(RECORDS))))), "more than 4 times"),
    ],
    ids=["7z", "deep"],
)
def test_what_cannot_be_unpacked_is_named_as_such(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        FileArchive(tmp_path)


def test_linked_folders_are_walked_once_and_what_is_not_walked_is_named(tmp_path):
    for name in ("disk", "in/.old"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "a").write_bytes(RECORDS)
    for link, target in {
        "in/2020": "disk",
        "in/again": "disk",
        "disk/loop": "in",
        "in/gone": "nothing",
    }.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    segments, faults = read(tmp_path / "in")
    assert len(segments) == 1
    assert [subject for _, subject, _ in faults] == [f"{tmp_path}/in/.old", f"{tmp_path}/in/gone"]


@pytest.mark.parametrize(
    "name",
    [
        "UW/AAA/HHZ.D/UW.AAA..HHZ.D.2020.145.mseed",
        "UW/AAA/HHZ.D/UW.AAA.--.HHZ.D.2020.145.ms.gz",
        "uw/aaa/hhz.D/uw.aaa..hhz.D.2020.145",
        "UW/AAA/HHZ.D/UW.AAA..HHZ.2020.145",
        "UW/AAA/HHZ.D/may24.mseed",
    ],
)
def test_an_sds_tree_is_read_however_its_files_are_named(tmp_path, name):
    (path := tmp_path / "2020" / name).parent.mkdir(parents=True)
    path.write_bytes(gzip.compress(RECORDS) if name.endswith("gz") else RECORDS)
    archive = open_archive(tmp_path)
    assert archive.channel_ids("2020-05-24", "2020-05-25") == ["UW.AAA..HHZ"]
    (segment,) = archive.read(T0, T0 + 200, ["UW.AAA..HHZ"])["UW.AAA..HHZ"]
    np.testing.assert_array_equal(segment.samples, COUNTS)


@pytest.mark.parametrize(("off", "kept"), [(1, True), (-1, True), (500, False)])
def test_a_steim_check_value_may_be_off_by_one(tmp_path, off, kept):
    as_trace(COUNTS[:100]).write(data := io.BytesIO(), "MSEED", encoding="STEIM1", reclen=512)
    record = bytearray(data.getvalue())
    struct.pack_into(">i", record, 72, COUNTS[99] + off)
    (tmp_path / "a").write_bytes(record)
    segments, faults = read(tmp_path)
    assert [segment.samples.tolist() for segment in segments] == [COUNTS[:100].tolist()] * kept
    assert ["last-sample integrity check" in detail for _, _, detail in faults] == [True] * (not kept)


def test_a_win_channel_is_a_station_named_by_its_number():
    (segment,) = read_segments(as_trace(network="", station="", channel="a1f0"))
    assert segment.channel == ".A1F0.."


@pytest.mark.parametrize("held", [lambda trace: trace, obspy.Stream, lambda trace: iter([trace])])
def test_masked_samples_of_a_trace_are_gaps_and_times_come_in_any_form(held):
    masked = np.ma.masked_where(np.arange(4000) // 100 == 7, COUNTS.astype(">i4"))
    start, end = obspy.UTCDateTime(T0), datetime.fromtimestamp(T0 + 200, UTC)
    (segments,) = open_archive(held(as_trace(masked))).read(start, end, "UW.AAA..HHZ").values()
    series = assemble(segments, "2020-05-24 02:00", end)
    np.testing.assert_array_equal(series.samples, masked.astype(float).filled(np.nan))
    assert len(read_segments(held(as_trace(masked)), start + 100)) == 1


def test_what_is_no_waveform_is_refused_by_its_type():
    with pytest.raises(InputError, match="cannot be read from float64"):
        FileArchive(np.zeros(3))
    with pytest.raises(InputError, match="no waveforms found"):
        FileArchive(obspy.Stream())
