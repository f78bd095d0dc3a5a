"""Heights, layers, and errors on real ground."""

from dataclasses import replace

import numpy as np
import obspy
import pytest

from benchmarks import arrays_real as real
from benchmarks import arrays_scenes as scenes
from benchmarks.arrays_scenes import BASIN, CENTRE, MODEL, START_S, layout_at, shaken, through_stage
from benchmarks.arrays_sources import tremor_near
from monitor.arrays import ArrayRecord, SlownessSettings, band_pass, scan_slowness, slowness_vector, summarise
from monitor.arrays.discovery import find_arrays
from monitor.arrays.mislocation import calibrate
from monitor.earth import Site, VelocityModel
from monitor.earth.geodesy import destination
from monitor.pipeline.arrays.reader import read_array
from monitor.simulate.arrays import lay_out_array, true_arrival
from monitor.simulate.arrays_layers import surface_motion

FREQUENCIES_HZ = np.fft.rfftfreq(2000, 0.02)
HALF_SPACE = VelocityModel("half-space", (0,), (6.0,), (3.5,))
NORTHWARD = np.array([0, -0.1])


def test_a_free_surface_doubles_sh_and_turns_p_to_twice_the_angle_of_s():
    sh, p = (
        surface_motion(HALF_SPACE, 30, NORTHWARD, wave, np.ones(1)).sum(axis=0)[:, 0]
        for wave in ((0, 0, 1), (1, 0, 0))
    )
    assert np.abs(sh) == pytest.approx([0, 0, 2])
    assert p[1] / p[0] == pytest.approx(np.tan(2 * np.arcsin(0.35)))


def test_a_basin_converts_before_s_and_echoes_after_it_with_their_true_sizes():
    model = replace(BASIN, tops_km=(0, 6), vp_km_s=(3.6, 6.0), vs_km_s=(1.7, 3.5))
    vertical = {speed: np.sqrt(speed**-2 - 0.01) for speed in (3.6, 1.7, 3.5)}
    pulse = np.exp(-((FREQUENCIES_HZ / 2) ** 2) - 2j * np.pi * FREQUENCIES_HZ * 5)
    sv, sh = (
        np.fft.irfft(surface_motion(model, 30, NORTHWARD, wave, FREQUENCIES_HZ) * pulse)
        for wave in ((0, 1, 0), (0, 0, 1))
    )
    assert 5 - 0.02 * np.abs(sv[0, 0]).argmax() == pytest.approx(
        6 * (vertical[1.7] - vertical[3.6]), abs=0.02
    )
    above, below = (vp**0.25 * vs**2 * vertical[vs] for vp, vs in ((3.6, 1.7), (6.0, 3.5)))
    echo = sh[1, 2, round((5 + 12 * vertical[1.7]) / 0.02)] / sh[1, 2, 250]
    assert echo == pytest.approx((above - below) / (above + below), rel=0.1)


@pytest.mark.parametrize(
    ("tremor", "seed"),
    [
        (scenes.tremor_at(5, 300, 35), 0),
        (scenes.tremor_at(28, 300, 35), 0),
        (tremor_near(219, 50), 219),  # its converted P pushes the first slowness past 1/Vp
    ],
)
def test_a_20_degree_slope_leaves_the_slowness_within_0_02(tremor, seed):
    layout = layout_at(*CENTRE, 0, seed, slope_deg=20)
    (result,), _ = through_stage([shaken(layout, tremor, seed, scattered=0.3)], locate_alone=False)
    found = slowness_vector(result.slowness_s_km, result.back_azimuth_deg)
    assert np.linalg.norm(found - true_arrival(layout, MODEL, tremor, "S")[1]) < 0.02


def test_sensors_in_boreholes_are_reached_sooner():
    layout = layout_at(*CENTRE)
    layout = replace(
        layout,
        sites=tuple(replace(s, elevation_m=-150.0 * (n in (1, 2))) for n, s in enumerate(layout.sites)),
    )
    tremor = scenes.tremor_at(12, 300, 35)
    motion = band_pass(scenes.as_record(shaken(layout, tremor, scattered=0)), (2, 8))
    level = replace(motion, geometry=motion.geometry.levelled())
    found, ignoring = (
        summarise(scan_slowness(m, None, START_S + np.arange(30.0))).vector_s_km for m in (motion, level)
    )
    truth = true_arrival(layout, MODEL, tremor, "S")[1]
    assert np.linalg.norm(found - truth) < 0.005 < 0.05 < np.linalg.norm(ignoring - truth)


def test_calibration_finds_no_dipping_layer_under_a_slope():
    layout = lay_out_array(*CENTRE, slope_deg=10)
    table = calibrate(scenes.earthquake_residuals(layout, 12, None, 0), layout.centre, MODEL)
    assert (table.dipping_layer, table.heights) == (None, True)
    assert max(np.hypot(*phase.shift_s_km) for phase in table.phases.values()) < 0.01


def test_real_subsets_of_six_stations_differ_from_the_whole_as_their_errors_say(shared_data):
    misses, errors = real.danz_ranch_subsets(shared_data, 25).T
    assert np.mean(misses <= 2.146 * errors) >= 0.8
    assert np.median(errors) < 1.2 * np.median(misses)


@pytest.mark.parametrize(("model", "least"), [("puget-sound", 0.85), (None, 0.95)])
def test_real_depths_lie_within_their_errors(shared_data, model, least):
    misses_km, errors_km = real.olympic_depths(shared_data, model).T
    assert np.mean(np.abs(misses_km) <= 1.645 * errors_km) >= least
    assert np.median(errors_km) < (8 if model else 2)


def test_obspy_objects_and_times_serve(shared_data):
    data = shared_data / "array-agfa"
    stream, inventory = obspy.read(data / "waveforms.mseed"), obspy.read_inventory(data / "stations.xml")
    start, settings = (
        obspy.UTCDateTime("2008-02-17T11:05:24"),
        SlownessSettings(component="Z", window_s=1, max_slowness_s_km=3),
    )
    samples = np.array([trace.data for trace in stream])
    for record in (
        read_array(stream, inventory),
        ArrayRecord.from_samples(inventory, stream[0].stats.starttime, 200, samples),
    ):
        motion = band_pass(record, (1, 8))
        assert scan_slowness(motion, settings, [start]).vectors_s_km[0] == pytest.approx(
            slowness_vector(2.14, 281), abs=0.1
        )
        assert motion.between(start, "2008-02-17T11:05:25").shape[-1] == motion.rate_hz


def test_only_stations_that_stand_close_and_not_in_a_line_are_an_array():
    network = [Site(f"UW.N{n}", 48 + 0.05 * n, -123.5 + 0.07 * (n % 3)) for n in range(8)]
    line = [Site(f"XL.L{n}", *map(float, destination(47, -123, 30, 0.2 * n))) for n in range(6)]
    first, second = (
        lay_out_array(*CENTRE, prefix="XA.SEQ").sites,
        lay_out_array(49, -123, prefix="UW.N1").sites,
    )
    found = find_arrays([*network, *line, *first, *second, *lay_out_array(46, -123, stations=3).sites])
    assert {array.name: array.stations for array in found} == {
        "seq": ("XA.SEQ*",),
        "n": tuple(s.name for s in second),
    }
    assert find_arrays(network) == find_arrays([]) == []
