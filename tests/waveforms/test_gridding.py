import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymseed import MS3Record

from monitor.base import InputError
from monitor.waveforms.faults import Fault
from monitor.waveforms.files.reader import read_segments
from monitor.waveforms.gridding import assemble, assemble_by_rate
from monitor.waveforms.mseed.record import parse_record
from monitor.waveforms.replay.playlist import pack_records
from monitor.waveforms.segments import Segment
from monitor.waveforms.timing import nominal_rate

T0 = 1_590_285_600
NAN = np.nan


def segment(start_s, samples, rate_hz=1.0):
    return Segment("UW.AAA..HHZ", T0 * 10**9 + round(start_s * 1e9), rate_hz, np.asarray(samples))


def mended(*segments, end_s=8):
    faults = []
    series = assemble(segments, T0, T0 + end_s, lambda kind, *_: faults.append(kind))
    return series.samples, faults


def essence(series):
    return series and (series.rate_hz, series.first, series.offset_s, series.samples.tobytes())


def plain_assemble(segments, start_s, end_s, rate_hz):
    """Sample by sample, in exact arithmetic."""
    values = {}
    for part in segments:
        for number, value in enumerate(part.samples.astype(np.float32)):
            time_s = Fraction(part.start_ns, 10**9) + number / Fraction(part.rate_hz)
            if np.isfinite(value):
                values.setdefault(math.floor(time_s * rate_hz + Fraction("0.4863")), set()).add(float(value))
    known = {index: found.pop() for index, found in values.items() if len(found) == 1}
    for index, value in list(known.items()):
        step = next((step for step in (1, 2, 3) if index + step in known), 1)
        for inner in range(1, step):
            known[index + inner] = value + (known[index + step] - value) * inner / step
    return np.array(
        [known.get(index, NAN) for index in range(start_s * rate_hz, end_s * rate_hz)], np.float32
    )


def messy_stream(seed):
    """Stretches with jitter, steps of the clock, gaps, overlaps, NaN and perhaps a rate that is a hair off."""
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice([20, 20, 20.0078125, 19.984375]))
    time_s, parts = rng.choice([0, 0.025, 0.0243, rng.random()]), []
    for _ in range(12):
        samples = rng.integers(-1000, 1000, rng.integers(1, 400)).astype(rng.choice([np.int32, np.float64]))
        if samples.dtype.kind == "f":
            samples[rng.integers(len(samples)) :][: rng.integers(5)] = rng.choice([NAN, np.inf, 1e300])
        parts.append(segment(round(time_s, 6), samples, rate_hz))
        time_s += len(samples) / rate_hz + rng.choice([0, 0, 0, 2e-6, -3e-4, 0.05, -0.05, 0.1, 0.15, -2, 3])
    return parts, rng


seeds = st.integers(0, 2**32)


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
@given(seeds)
def test_assemble_equals_its_plain_twin(seed):
    parts, _ = messy_stream(seed)
    expected = plain_assemble(parts, T0 - 1, T0 + 150, 20)
    np.testing.assert_array_equal(assemble(parts, T0 - 1, T0 + 150).samples, expected)


@given(seeds)
def test_sizes_order_and_repeats_change_no_bit(seed):
    parts, rng = messy_stream(seed)
    pieces = []
    for part in parts * 2:
        cuts = np.unique([0, *rng.integers(0, len(part.samples), 4)]).tolist()
        for cut, samples in zip(cuts, np.split(part.samples, cuts[1:]), strict=True):
            pieces.append(
                Segment(part.channel, part.start_ns + round(cut * 1e9 / part.rate_hz), part.rate_hz, samples)
            )
    rng.shuffle(pieces)
    start_s = T0 + rng.uniform(-5, 30)
    assert essence(assemble(pieces, start_s, T0 + 120)) == essence(assemble(parts, start_s, T0 + 120))


@given(seeds)
def test_a_range_is_the_slice_of_a_longer_one(seed):
    parts, rng = messy_stream(seed)
    whole = assemble(parts, T0 - 10, T0 + 300)
    edges_s = [edge + rng.integers(-3, 4) / 20 for part in parts for edge in (part.start_s, part.end_s)]
    for start_s in edges_s:
        for range_s in ((start_s, start_s + 0.05), (start_s - 1, start_s), (start_s, start_s + 4)):
            begin, end = (math.ceil(time_s * 20 - 1e-3) - whole.first for time_s in range_s)
            series = assemble(parts, *range_s)
            if series is None:
                assert np.isnan(whole.samples[begin:end]).all()
            else:
                assert series.first == whole.first + begin
                assert series.samples.tobytes() == whole.samples[begin:end].tobytes()


@given(seed=seeds)
def test_records_merged_from_a_file_equal_records_one_by_one(seed, tmp_path_factory):
    parts, rng = messy_stream(seed)
    records = [raw for part in parts for raw in pack_records(part, 256, int(rng.choice([2, 3])))]
    path = tmp_path_factory.getbasetemp() / "records"
    single = []
    for raw in records:
        record = MS3Record.parse(raw, unpack_data=True)
        single.append(Segment("UW.AAA..HHZ", record.starttime, record.samprate, record.np_datasamples.copy()))
    path.write_bytes(b"".join(records[number] for number in rng.permutation(len(records) + 5) % len(records)))
    for start_s in (T0 - 1, *(parse_record(raw).end_s for raw in records[:-1:15])):
        range_s = start_s, start_s + rng.uniform(1, 100)
        assert essence(assemble(read_segments(path, *range_s), *range_s)) == essence(
            assemble(single, *range_s)
        )


def test_a_gap_is_masked_and_a_short_hole_bridged():
    samples, faults = mended(segment(0, [1]), segment(3, [4]), segment(7, [8]), end_s=9)
    np.testing.assert_array_equal(samples, [1, 2, 3, 4, NAN, NAN, NAN, 8, NAN])
    assert (samples.dtype, faults) == (np.float32, [])


def test_overlaps_count_once_where_they_agree_and_are_masked_where_not():
    first = segment(0, [1, 2, 3, 4, 5, 6])
    samples, faults = mended(first, segment(4, [5, 6, 7, 8]))
    assert (samples.tolist(), faults) == ([1, 2, 3, 4, 5, 6, 7, 8], [])
    samples, faults = mended(first, segment(3, [0, 0, 0, 7, 8]), first)
    np.testing.assert_array_equal(samples, [1, 2, 3, NAN, NAN, NAN, 7, 8])
    assert faults == [Fault.CONFLICT]


def test_nan_and_infinity_are_masked_and_the_input_is_left_alone():
    part = segment(0, np.array([1, NAN, np.inf, -np.inf, 5, 6, 7, 8], np.float32))
    samples, faults = mended(part)
    np.testing.assert_array_equal(samples, [1, NAN, NAN, NAN, 5, 6, 7, 8])
    assert (faults, part.samples[2]) == ([Fault.NOT_FINITE], np.inf)


@pytest.mark.parametrize("phase", [0, 0.25, 0.5, 0.75, -0.16])
def test_jitter_about_a_common_phase_moves_no_record(phase):
    parts = [segment(n + phase / 100 + (-1) ** n * 5e-6, np.arange(100) + 100 * n, 100) for n in range(5)]
    series = assemble(parts, T0 + 1, T0 + 4)
    assert (np.diff(series.samples) == 1).all()
    assert series.start_s - T0 == pytest.approx((series.samples[0] + phase) / 100, abs=1e-6)


def test_a_long_segment_at_a_rate_a_hair_off_keeps_its_time():
    times_s = np.arange(360_000) / 99.98
    samples, faults = mended(segment(0, times_s, 99.98), end_s=3600)
    assert np.abs(samples - np.arange(360_000) / 100).max() < 0.0055
    assert faults == [Fault.ODD_RATE]


@pytest.mark.parametrize(
    ("rate_hz", "nominal"),
    [
        (99.998, 100),
        (100.00000224, 100),
        (19.99, 20),
        (31.25, 31.25),
        (125.01, 125),
        (1080, 1080),
        (0.1000001, 0.1),
    ],
)
def test_nominal_rates(rate_hz, nominal):
    assert float(nominal_rate(rate_hz)) == nominal


def test_a_change_of_rate_gives_a_series_for_each_and_the_longer_wins():
    parts = [segment(0, np.ones(200), 100), segment(2, np.ones(240), 40), segment(0, [1], 0)]
    assert [series.rate_hz for series in assemble_by_rate(parts, T0, T0 + 8)] == [100, 40]
    samples, faults = mended(*parts)
    assert (len(samples), faults) == (320, [Fault.MIXED_RATES])


def test_nothing_in_range_is_none():
    assert assemble([], T0, T0 + 10) is None
    assert assemble([segment(-5, np.ones(5)), segment(2, [NAN])], T0, T0 + 10) is None


def test_a_range_too_long_to_hold_is_refused():
    with pytest.raises(InputError, match="shorter time"):
        assemble([segment(0, [1], 100)], 0, T0 + 1)
