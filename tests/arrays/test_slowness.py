from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.arrays_scenes import CENTRE, START_S, tremor_trial
from monitor.arrays import (
    ArrayGeometry,
    ArrayRecord,
    SlownessSettings,
    band_pass,
    scan_slowness,
    slowness_vector,
    summarise,
)
from monitor.arrays.plan import bands_for
from monitor.arrays.records import ChannelTrace
from monitor.arrays.slowness import slowness_spectrum
from monitor.arrays.window import scan_window
from monitor.base import InputError
from monitor.simulate.arrays import lay_out_array

LAYOUT = lay_out_array(*CENTRE)
GEOMETRY = ArrayGeometry.of(LAYOUT.sites)
VERTICAL = SlownessSettings(component="Z")
VECTOR = slowness_vector(0.213, 232.0)


def wave(times_s, band_hz=(2, 8), seed=0):
    """A sum of sines, which is known exactly at any time."""
    rng = np.random.default_rng(seed)
    return sum(np.sin(2 * np.pi * (f * times_s + rng.random())) for f in rng.uniform(*band_hz, 40)) / 4.5


def plane_wave(vector, seconds=30, noise=0.0, layout=LAYOUT, rate_hz=100, band_hz=(2, 8)):
    times_s = np.arange(seconds * rate_hz) / rate_hz + (layout.offsets_km @ vector)[:, None]
    return wave(times_s, band_hz) + noise * np.random.default_rng(1).normal(size=times_s.shape)


def motion_of(samples, turns_deg=0.0):
    return band_pass(ArrayRecord.from_samples(LAYOUT.sites, START_S, 100, samples, turns_deg), (2, 8))


def test_the_kernels_give_equation_1():
    motion, options = (
        motion_of(plane_wave(VECTOR)),
        VERTICAL.model_copy(update={"step_s_km": 0.1, "window_s": 4}),
    )
    fine = np.fft.irfft(np.fft.rfft(np.nan_to_num(motion.samples[:, 0])), 20 * motion.samples.shape[-1])

    def correlation(east, north):
        firsts = np.rint((10 - LAYOUT.offsets_km @ (east, north)) * 20 * motion.rate_hz).astype(int)
        rows = [row[first : first + 80 * motion.rate_hz] for row, first in zip(fine, firsts, strict=True)]
        return np.mean([a @ b / np.sqrt((a @ a) * (b @ b)) for a, b in combinations(rows, 2)])

    axis = np.linspace(-0.5, 0.5, 11)
    expected = [[correlation(east, north) for east in axis] for north in axis]
    assert slowness_spectrum(motion, options, np.array([START_S + 10])) == pytest.approx(
        np.array(expected), abs=0.02
    )


@settings(max_examples=12)
@given(st.floats(0, 0.45), st.floats(0, 360))
def test_a_clean_wave_is_found_far_below_the_sample_and_the_grid_step(slowness, azimuth):
    vector = slowness_vector(slowness, azimuth)
    scan = scan_slowness(motion_of(plane_wave(vector, 12)), VERTICAL)
    assert scan.coherent.sum() >= 6
    assert np.abs(scan.vectors_s_km - vector).max() < 0.002
    assert scan.correlations.min() > 0.99


def test_the_error_is_where_the_correlation_has_dropped_by_the_setting():
    motion, starts_s = motion_of(plane_wave(VECTOR)), np.array([START_S + 10])
    fine = VERTICAL.model_copy(update={"step_s_km": 0.0025})
    spectrum = slowness_spectrum(motion, fine, starts_s)
    radius = np.sqrt((spectrum > spectrum.max() - 0.02).sum() / np.pi) * 0.0025
    assert scan_slowness(motion, VERTICAL, starts_s).errors_s_km[0] == pytest.approx(radius, rel=0.08)


def test_defaults_suit_a_small_fast_array():
    layout, vector = lay_out_array(*CENTRE, stations=10, aperture_km=0.092), slowness_vector(0.55, 100.0)
    samples = plane_wave(vector, 3, 0.5, layout, 1000, (20, 90))
    record = ArrayRecord.from_samples(layout.sites, START_S, 1000, samples)
    assert bands_for(record.geometry, 1000, VERTICAL) == ((20, 80), (2, 8))
    assert summarise(scan_slowness(band_pass(record, (20, 80)), VERTICAL)).vector_s_km == pytest.approx(
        vector, abs=0.005
    )


def test_mixed_rates_offsets_gains_and_a_vertical_that_points_down_change_nothing():
    traces = []
    for n, delay_s in enumerate(LAYOUT.offsets_km @ VECTOR):
        rate_hz, late_s, sign = (100, 40, 62.5)[n % 3], 0.0037 * n, (-1) ** n
        samples = 1e6 + sign * 10 ** (2 + n % 2) * wave(np.arange(20 * rate_hz) / rate_hz + late_s + delay_s)
        traces.append((ChannelTrace(START_S + late_s, rate_hz, samples, 0, -90 * sign),))
    scan = scan_slowness(band_pass(ArrayRecord(GEOMETRY, tuple(traces)), (2, 8)), VERTICAL)
    assert scan.n_stations.min() == 6
    assert np.abs(scan.vectors_s_km - VECTOR).max() < 0.002


def test_gaps_and_flat_channels_drop_stations_and_then_windows():
    samples = plane_wave(VECTOR, 40) + 500 * np.sin(np.arange(4000) / 100)
    samples[0] = 7
    samples[1, 1000:1500] = samples[1:3, 2500:3000] = np.nan
    scan = scan_slowness(motion_of(samples), VERTICAL)
    counts = dict(zip(scan.starts_s - START_S, scan.n_stations, strict=True))
    assert (counts[5], counts[12], 27 in counts) == (5, 4, False)
    assert np.abs(scan.vectors_s_km - VECTOR).max() < 0.01


@pytest.mark.parametrize("back_azimuth_deg", [None, 232.0])
def test_an_sh_wave_is_on_the_transverse_of_turned_sensors(back_azimuth_deg):
    across = np.radians(232 + 90 - LAYOUT.turns_deg)
    axes = np.column_stack([0 * across, np.cos(across), np.sin(across)])
    samples = axes[:, :, None] * plane_wave(VECTOR)[:, None] + np.random.default_rng(0).normal(
        0, 0.5, (6, 3, 3000)
    )
    motion = motion_of(samples, LAYOUT.turns_deg)
    radial, transverse = (
        scan_slowness(motion, SlownessSettings(component=c), None, back_azimuth_deg) for c in "RT"
    )
    assert summarise(transverse).vector_s_km == pytest.approx(VECTOR, abs=0.005)
    assert summarise(radial) is None


def test_a_sensor_with_three_tilted_axes_gives_up_north_and_east():
    ground = np.array([wave(np.arange(1000) / 100, seed=axis) for axis in range(3)])
    axes = [ChannelTrace(START_S, 100, ground[0], azimuth, -35.3) for azimuth in (30, 150, 270)]
    tilted = tuple(replace(axis, samples=axis.direction @ ground) for axis in axes)
    found = band_pass(ArrayRecord(GEOMETRY, 6 * (tilted,)), (2, 8)).samples
    np.testing.assert_allclose(found, motion_of(np.array(6 * [ground])).samples, atol=1e-4)


def test_a_station_can_be_masked():
    motion = motion_of(plane_wave(VECTOR))
    assert motion.without(2).has(0).tolist() == [True, True, False, True, True, True]
    np.testing.assert_array_equal(motion.without(2).samples[3], motion.samples[3])


def test_noise_is_not_coherent():
    scan = scan_slowness(motion_of(np.random.default_rng(0).normal(size=(6, 30000))), VERTICAL)
    assert len(scan.starts_s) > 290
    assert not scan.coherent.any()


def test_a_wave_slower_than_the_grid_is_not_reported_at_its_edge():
    scan = scan_slowness(
        motion_of(plane_wave(np.array([0.24, 0]))), VERTICAL.model_copy(update={"max_slowness_s_km": 0.2})
    )
    assert scan.correlations.min() > 0.8
    assert not scan.coherent.any()


def test_the_summary_follows_the_larger_of_two_sources():
    samples = np.hstack([plane_wave(VECTOR, 36, 0.5), plane_wave(-VECTOR, 24, 0.5)])
    summary = summarise(scan_slowness(motion_of(samples), VERTICAL))
    assert summary.vector_s_km == pytest.approx(VECTOR, abs=0.005)
    assert 0.4 < summary.coherent_fraction < 0.65


def late(row):
    return np.roll(row, 130)


@pytest.mark.parametrize(
    ("fault", "sign", "stations"),
    [
        *((np.negative, -1, stations) for stations in ([0], [3], [1, 2], [2, 4], [0, 5], [1, 2, 3])),
        *((late, 0, stations) for stations in ([0], [3], [1, 2])),
    ],
)
def test_reversed_stations_are_turned_over_and_late_ones_left_out(fault, sign, stations):
    samples = plane_wave(VECTOR, 60, 0.5)
    assert scan_window(motion_of(samples), VERTICAL, START_S, START_S + 60)[1].tolist() == [1] * 6
    samples[stations] = [fault(row) for row in samples[stations]]
    scan, signs = scan_window(motion_of(samples), VERTICAL, START_S, START_S + 60)
    assert signs.tolist() == [sign if n in stations else 1 for n in range(6)]
    assert summarise(scan).vector_s_km == pytest.approx(VECTOR, abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_tremor_35_to_50_km_away_has_its_slowness_and_back_azimuth(seed):
    trial = tremor_trial(seed, (35, 50))
    assert trial.result.slowness_s_km == pytest.approx(trial.slowness_s_km, abs=0.02)
    assert trial.azimuth_miss_deg < 4


def test_impossible_bands_windows_grids_and_layouts_are_refused():
    motion = motion_of(plane_wave(VECTOR, 5))
    with pytest.raises(InputError, match="below 50 Hz"):
        band_pass(ArrayRecord.from_samples(LAYOUT.sites, 0, 100, np.zeros((6, 500))), (20, 80))
    with pytest.raises(InputError, match="no whole cycle"):
        scan_slowness(motion, SlownessSettings(window_s=0.05))
    with pytest.raises(InputError, match="the limit is 501"):
        scan_slowness(motion, SlownessSettings(step_s_km=1e-5))
    with pytest.raises(InputError, match="same coordinates"):
        scan_slowness(replace(motion, geometry=ArrayGeometry.of(6 * LAYOUT.sites[:1])))
