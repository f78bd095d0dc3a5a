import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from monitor.envelope.filtering import gaps, health
from monitor.simulate import make_scene, render_waveforms
from monitor.waveforms import FileArchive, assemble
from tests.envelope.filtering.test_filters import START_S, envelope, tremor, waveform


def counts(seconds=20, seed=0, offset=0):
    return np.round(tremor(seconds, seed=seed) + offset).astype(np.float32)


@given(
    st.integers(0, 999),
    st.integers(6, 300),
    st.sampled_from([0, 700, 10**6]),
    st.sampled_from([0, -12345, None]),
)
def test_a_filled_gap_is_found_to_the_sample(seed, length, offset, fill):
    samples = counts(seed=seed, offset=offset)
    samples[999] = offset + 1  # so that the last value, which `None` repeats, is no extreme
    samples[1000 : 1000 + length] = samples[999] if fill is None else fill
    ((begin, end),) = gaps.filled(samples, 100.0)
    assert 999 <= begin <= 1000 <= end - length <= 1001


@given(st.integers(0, 999), st.integers(10, 500), st.sampled_from([None, 1e-9]))
def test_a_gap_closed_by_a_straight_line_is_found(seed, length, scale):
    samples = counts(seed=seed, offset=3000)
    line = np.linspace(samples[999], samples[1000 + length], length + 2)[1:-1]
    samples[1000 : 1000 + length] = line if scale else np.floor(line)
    ((begin, end),) = gaps.filled(samples * np.float32(scale or 1), 100.0)
    assert 998 <= begin <= 1000 <= end - length <= 1002


def test_a_quiet_oversampled_record_is_not_taken_for_a_filled_one():
    for chunk in render_waveforms(make_scene("noise", hours=1, seed=1000)):
        assert len(gaps.filled(chunk.counts.astype(np.float32), 100.0)) == 0


def test_a_single_zero_is_a_gap_only_far_from_the_record():
    for offset, expected in ((50_000, [[1000, 1001]]), (0, [])):
        samples = counts(offset=offset)
        samples[1000] = 0
        assert gaps.filled(samples, 100.0).tolist() == expected


@pytest.mark.parametrize("scale", [0.003, 0.01, 0.1, 10])
@pytest.mark.parametrize("quantum", [1, 256, 1e-9])
def test_sound_noise_has_no_filled_gaps_however_few_its_counts(scale, quantum):
    samples = quantum * np.round(scale * tremor(3000) + 50 * scale * np.sin(np.arange(300_000) / 80))
    assert len(gaps.filled(samples.astype(np.float32), 100.0)) == 0


def test_clipping_is_no_filled_gap():
    swell = 5000 * np.sin(np.arange(2000) / 8)
    assert len(gaps.filled(np.clip(counts() + swell, -2047, 2047).astype(np.float32), 100.0)) == 0


def test_the_zeros_of_a_real_record_are_found_and_nothing_else(shared_data):
    archive = FileArchive(shared_data / "teleseism-yellowknife" / "waveforms")
    found = {}
    for channel, segments in archive.read(*archive.span_s, archive.channel_ids()).items():
        series = assemble(segments, *archive.span_s)
        for begin, end in gaps.filled(series.samples, series.rate_hz):
            found.setdefault(channel, set()).update(series.samples[begin:end].tolist())
    assert found == {"CN.YKR7..SHZ": {0}}


@pytest.mark.parametrize(("length", "scatter"), [(10, 0.1), (100, 0.35)])
def test_a_bridge_neither_dents_nor_raises_the_envelope_beside_a_microseism(length, scatter):
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=62_000))
    whole = (30 * noise + 1e3 * np.sin(np.arange(62_000) / 90) + 1e5).astype(np.float32)
    holed = np.where((np.arange(62_000) + length // 2) % 1000 < length, np.float32(np.nan), whole)
    mended, bridged = gaps.bridge(holed, 100.0)
    assert len(bridged) == 61
    np.testing.assert_array_equal(mended[~np.isnan(holed)], whole[~np.isnan(holed)])
    ratios = np.log(envelope(waveform(mended), 20, 590) / envelope(waveform(whole), 20, 590))[::10]
    assert abs(ratios.mean()) < scatter / 3
    assert ratios.std() < scatter


def test_neither_a_long_gap_nor_a_step_is_bridged():
    samples = counts()
    samples[500:701] = samples[1400:1405] = np.nan
    samples[1405:] += 1e5
    assert len(gaps.bridge(samples, 100.0)[1]) == 0


def test_a_short_gap_hides_no_spike():
    samples = counts()
    samples[1020:1030], samples[1070] = np.nan, 1e6
    assert np.flatnonzero(health.survey(waveform(samples), START_S, 20).glitch).tolist() == [10]
