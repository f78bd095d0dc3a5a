from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from monitor.earth.geodesy import Site, destination
from monitor.earth.models import VelocityModel
from monitor.simulate import (
    Disturbance,
    Earthquake,
    Scene,
    Station,
    Tremor,
    make_scene,
    radiated_energy_j,
    render_envelopes,
    render_waveforms,
)
from monitor.simulate.draws import wander, white

UNIFORM = VelocityModel("uniform", (0.0,), (6.0,), (3.5,))
START_S = 1_600_000_200.0


def line_scene(distances_km, seconds=600, noise_m_s=1e-12, **contents):
    """Ideal stations due north of (0, 0)."""
    sites = [Site(f"XX.L{n}", *map(float, destination(0, 0, 0, km))) for n, km in enumerate(distances_km)]
    stations = tuple(Station(site, noise_m_s=noise_m_s, counts_per_m_s=1e10) for site in sites)
    return Scene(START_S, START_S + seconds, stations, UNIFORM, heterogeneity=0.0, **contents)


def waveforms(scene, *options):
    channels = {}
    for chunk in render_waveforms(scene, *options):
        channels.setdefault(chunk.channel, []).append(chunk.counts)
    return {channel: np.concatenate(parts) for channel, parts in channels.items()}


def band(counts, low_hz, high_hz, rate_hz=100):
    return signal.sosfiltfilt(signal.butter(4, (low_hz, high_hz), "band", fs=rate_hz, output="sos"), counts)


def smooth(envelope, rate_hz):
    return signal.sosfiltfilt(signal.butter(2, 0.3, fs=rate_hz, output="sos"), envelope)


@given(st.integers(-5000, 5000), st.integers(1, 1500), st.integers(0, 700))
def test_a_random_series_is_the_same_wherever_it_is_entered(first, count, lead):
    assert np.array_equal(white((1, 2), first, count), white((1, 2), first - lead, count + lead)[lead:])


def test_wander_has_unit_variance_and_its_time_scale():
    series = wander((3,), np.arange(100_000.0), 10.0)
    assert series.std() == pytest.approx(1, abs=0.04)
    assert np.corrcoef(series[10:], series[:-10])[0, 1] == pytest.approx(1 / np.e, abs=0.04)


def test_the_fast_envelopes_are_those_of_the_waveforms():
    scene = make_scene("benchmark", hours=0.75, stations=4, seed=3)
    fast = render_envelopes(scene)
    for n, counts in enumerate(waveforms(scene).values()):
        velocity = counts / scene.stations[n].counts_per_m_s
        for edges_hz, rows in (((1, 8), fast.tremor_band), ((10, 20), fast.high_band)):
            slow = smooth(np.abs(signal.hilbert(band(velocity, *edges_hz))), 100)[::20]
            ratio = (slow / smooth(rows[n], 5))[100:-100]
            assert np.median(ratio) == pytest.approx(1, abs=0.03)
            assert ratio.std() < 0.05


def test_a_part_of_a_scene_renders_as_it_does_in_the_whole():
    scene = make_scene("episode", hours=1, stations=3)
    part = replace(scene, start_s=scene.start_s + 1700, end_s=scene.start_s + 1900)
    for whole, piece in zip(waveforms(scene, 40).values(), waveforms(part, 40).values(), strict=True):
        assert np.array_equal(whole[1700 * 40 : 1900 * 40], piece)


def test_blocks_join_without_a_step():
    scene = make_scene("steady", hours=1, stations=3)
    for counts in waveforms(scene).values():
        above_all_signal = np.abs(band(counts, 25, 45))
        assert above_all_signal[179_900:180_100].max() < 1.5  # rounding alone


@pytest.mark.parametrize("rate_hz", [20, 50, 200])
def test_noise_has_the_stations_level_under_a_larger_microseism(rate_hz):
    (counts,) = waveforms(line_scene([10], 1500, noise_m_s=5e-9), rate_hz).values()
    assert len(counts) == 1500 * rate_hz
    assert band(counts, 1, 8, rate_hz).std() / 1e10 == pytest.approx(5e-9, rel=0.04)
    assert counts.std() / 1e10 == pytest.approx(4e-7, rel=0.25)


def test_tremor_arrives_with_the_s_wave_and_the_stations_delay():
    scene = line_scene([0, 40, 40], 1500, tremors=(Tremor(START_S, START_S + 1500, 0, 0, 30, 1e3),))
    delays_s = (0, 0, 2)
    sharp = [
        replace(s, scattering=0.3, coda_share=0, delay_s=d)
        for s, d in zip(scene.stations, delays_s, strict=True)
    ]
    rows = render_envelopes(replace(scene, stations=tuple(sharp))).tremor_band
    rows = np.log(smooth(rows, 5)[:, 200:])
    rows -= rows.mean(axis=1, keepdims=True)
    lags_s = [(signal.correlate(row, rows[0]).argmax() - len(row) + 1) / 5 for row in rows[1:]]
    assert lags_s == pytest.approx([20 / 3.5, 20 / 3.5 + 2], abs=0.4)


def test_the_energy_of_the_truth_is_the_energy_that_reaches_the_stations():
    tremor = Tremor(START_S + 20, START_S + 1300, 0, 0, 30, 500.0)
    scene = line_scene([0, 40, 100], 1500, tremors=(tremor,))
    channels = waveforms(scene, 100, "ZNE")
    for n, range_km in enumerate(np.hypot([0, 40, 100], 30)):
        squares = sum((band(channels[f"XX.L{n}..HH{c}"], 1, 8) ** 2).sum() for c in "ZNE") / 1e20 / 100
        attenuation = np.exp(2 * np.pi * 3.5 * (range_km / 3.5) / 320)
        energy_j = 4 * np.pi * (1e3 * range_km) ** 2 * 2800 * 3500 * squares / 4 * attenuation
        # P waves and the mantle's lesser attenuation add a little.
        assert 0.95 < energy_j / radiated_energy_j(scene, tremor, scene.start_s, scene.end_s) < 1.35


def test_a_local_earthquake_has_p_then_s_then_coda():
    scene = line_scene([80], 300, 1e-10, earthquakes=(Earthquake(START_S + 100, 0, 0, 0, 1e6),))
    envelope = render_envelopes(scene).tremor_band[0]

    def level(start_s, end_s):
        return envelope[round(5 * (100 + start_s)) : round(5 * (100 + end_s))].mean()

    p_s, s_s = 80 / 6.0, 80 / 3.5
    assert level(p_s, p_s + 3) > 50 * level(p_s - 5, p_s - 2)
    assert level(s_s, s_s + 3) > 1.3 * level(p_s, p_s + 3)
    assert level(s_s, s_s + 3) > 3 * level(s_s + 20, s_s + 30) > 9 * level(s_s + 80, s_s + 90)


def test_only_local_earthquakes_are_rich_above_the_tremor_band():
    def high_over_low(**contents):
        rendered = render_envelopes(line_scene([30], **contents))
        return np.linalg.norm(rendered.high_band) / np.linalg.norm(rendered.tremor_band)

    assert high_over_low(earthquakes=(Earthquake(START_S + 50, 0, 0, 10, 1e6),)) > 0.7
    assert high_over_low(earthquakes=(Earthquake(START_S + 50, -6, 0, 10, 1e13),)) < 0.1
    assert 0.05 < high_over_low(tremors=(Tremor(START_S, START_S + 600, 0, 0, 35, 1e3),)) < 0.25


def test_a_disturbance_shakes_one_station_only():
    quiet = line_scene([10, 11], noise_m_s=1e-9)
    lorry = Disturbance("XX.L1", START_S + 100, START_S + 160, 2e-8, 2e-8)
    before, after = (render_envelopes(s).tremor_band for s in (quiet, replace(quiet, disturbances=(lorry,))))
    assert np.array_equal(before[0], after[0])
    assert after[1, 625:675].mean() > 10 * before[1, 625:675].mean()
