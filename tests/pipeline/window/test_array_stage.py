import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.arrays_scenes import CENTRE, MODEL, SETTINGS, START_S, tremor_at
from monitor.arrays.corrections import Corrections, PhaseCorrections, write_corrections
from monitor.arrays.settings import SlownessSettings
from monitor.arrays.vectors import slowness_vector
from monitor.base.times import to_datetime
from monitor.catalog.exchange.earthquakes import ListedEarthquake
from monitor.catalog.results import Epicentre, StationWindow, SubnetworkResult, WindowResult
from monitor.earth.plate import read_plate
from monitor.envelope.results import Source
from monitor.pipeline.window import array_stage
from monitor.pipeline.window.array_stage import ArrayStage
from monitor.simulate.arrays import Wavefield, lay_out_array, record_tremor
from monitor.waveforms.metadata.channels import Channel, Inventory
from monitor.waveforms.segments import Series

LAYOUT, TREMOR = lay_out_array(*CENTRE), tremor_at(6, 60, 38)
NEAR = Epicentre(Source(TREMOR.latitude + 0.015, TREMOR.longitude, 52.0, 2.0, 6.0, ("XX.A",)))
FAR = Epicentre(Source(47.6, -123.3, 30.0, 2.0, 6.0, ("XX.B",)))
INVENTORY = Inventory(
    Channel(f"{site.name}..HH{code}", site.latitude, site.longitude, 0.0, *orientation)
    for site, turn in zip(LAYOUT.sites, LAYOUT.turns_deg, strict=True)
    for code, orientation in {"Z": (0, -90), "1": (turn, 0), "2": (turn + 90, 0)}.items()
)


def series_of(tremor):
    recording = record_tremor(LAYOUT, MODEL, tremor, START_S - 8, 316, wavefield=Wavefield(scattered=0.3))
    names = [f"{site.name}..HH{code}" for site in LAYOUT.sites for code in "Z12"]
    rows = recording.counts.reshape(18, -1).astype("f4")
    return {
        name: Series(name, 100.0, round(100 * recording.start_s), row)
        for name, row in zip(names, rows, strict=True)
    }


@pytest.fixture(scope="module")
def series():
    return series_of(TREMOR)


def run(series, epicentres=(FAR, NEAR), arrays=(SETTINGS,), inventory=INVENTORY, plate=None):
    return ArrayStage(arrays, inventory, MODEL, plate).run(START_S, 300, series, epicentres)


def test_the_epicentre_that_the_array_sees_gets_its_depth_and_both_are_kept(series, tmp_path):
    path = tmp_path / "plate.xyz"
    path.write_text("".join(f"{lon},{lat},-41\n" for lat in (47, 48, 49) for lon in (236, 237, 238)))
    (result,), (far, near) = run(series, plate=read_plate(path))
    assert far == FAR
    assert near.source == NEAR.source
    assert near.best.constrained_by == "envelope+s-p+slowness"
    assert (near.best.depth_km, near.best.s_minus_p_depth_km, result.depth_km) == pytest.approx(
        (38,) * 3, abs=1
    )
    assert near.best.radius90_km < NEAR.source.radius90_km
    assert (result.status, result.depth_from, result.envelope_depth_km) == ("ok", "epicentre", 52)
    assert (result.height_above_plate_km, near.height_above_plate_km) == pytest.approx((3, 3), abs=1)
    assert {type(value) for value in vars(result).values()} <= {str, float, int, bool, type(None)}


def test_without_an_epicentre_the_arrays_own_slowness_gives_the_depth(series):
    (result,), _ = run(series, ())
    assert (result.depth_from, result.depth_km) == ("slowness", pytest.approx(38, abs=1))


def test_a_pickled_stage_gives_the_same_whatever_the_order_of_channels(series):
    stage = pickle.loads(pickle.dumps(ArrayStage([SETTINGS], INVENTORY, MODEL, None)))
    assert stage.run(START_S, 300, dict(reversed(series.items())), (FAR, NEAR)) == run(series)
    assert (stage.wants("XA.A1..HH1"), stage.wants("XA.A1..LOG"), stage.wants("XX.A1..HHZ")) == (
        True,
        False,
        False,
    )


def test_gains_and_polarities_come_from_the_metadata(series):
    gains = {name: (-3.0, 1.0, 0.5, 2.0)[n % 4] for n, name in enumerate(series)}
    scaled = {name: replace(one, samples=one.samples * gains[name]) for name, one in series.items()}
    inventory = Inventory(replace(c, counts_per_m_s=1e9 * gains[c.id]) for c in INVENTORY.channels)
    (found,), (expected,) = run(scaled, (), inventory=inventory)[0], run(series, ())[0]
    for name in ("slowness_s_km", "correlation", "s_minus_p_s", "s_minus_p_prominence"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-3)


def test_missing_data_is_told_from_quiet_and_verticals_alone_give_a_slowness(series):
    rng = np.random.default_rng(0)
    cases = {
        "no_data": [
            {},
            dict(list(series.items())[:6]),
            {n: replace(s, samples=0 * s.samples) for n, s in series.items()},
        ],
        "quiet": [
            {n: replace(s, samples=rng.standard_normal(len(s.samples), "f4")) for n, s in series.items()}
        ],
    }
    for status, records in cases.items():
        for record in records:
            (result,), epicentres = run(record)
            assert (result.status, result.latitude, epicentres) == (
                status,
                pytest.approx(48, abs=0.01),
                (FAR, NEAR),
            )
    (result,), _ = run(
        {name: one for name, one in series_of(tremor_at(45, 0, 30)).items() if name.endswith("Z")}
    )
    assert (result.component, result.s_minus_p_s) == ("Z", None)


def test_an_array_that_fails_costs_nothing_else(series):
    broken = SETTINGS.model_copy(update={"name": "broken", "slowness": SlownessSettings(bands_hz=[(40, 90)])})
    (failed, *others), epicentres = run(series, arrays=(broken, SETTINGS))
    assert failed.status == "failed"
    assert (tuple(others), epicentres) == run(series)


def test_a_failure_in_joining_leaves_the_epicentres(series, monkeypatch):
    monkeypatch.setattr(array_stage, "join", lambda *_: 1 / 0)
    (result,), epicentres = run(series)
    assert (result.status, epicentres) == ("failed", (FAR, NEAR))


def test_a_table_is_applied_and_the_raw_values_kept(series, tmp_path):
    table = PhaseCorrections(
        n_observations=50, bin_azimuth_deg=30, bin_slowness_s_km=0.05, shift_s_km=(0.01, -0.02), applied=True
    )
    path = tmp_path / "table.json"
    write_corrections(
        Corrections(array="a", latitude=48, longitude=-123, model="m", phases={"S": table}), path
    )
    (raw,), (result,) = (
        run(series, (), [SETTINGS.model_copy(update={"corrections": p})])[0] for p in (None, path)
    )
    assert (raw.corrected, result.corrected) == (False, True)
    assert (result.raw_slowness_s_km, result.raw_back_azimuth_deg) == (
        raw.slowness_s_km,
        raw.back_azimuth_deg,
    )
    before, after = (slowness_vector(r.slowness_s_km, r.back_azimuth_deg) for r in (raw, result))
    assert before - after == pytest.approx([0.01, -0.02])


def test_strays_and_unknown_azimuths_are_named(series):
    flipped = {n: replace(one, samples=-one.samples) if n[4] in "25" else one for n, one in series.items()}
    unknown = Inventory(replace(c, azimuth_deg=None) if c.site == "XA.A3" else c for c in INVENTORY.channels)
    faults = []
    for records, inventory in ((flipped, INVENTORY), (series, unknown)):
        stage = ArrayStage([SETTINGS], inventory, MODEL, None)
        (result,), _ = stage.run(START_S, 300, records, (), lambda *fault: faults.append(fault[:2]))
        assert result.depth_km == pytest.approx(38, abs=1)
    assert faults[:3] == [("stray", "XA.A2"), ("stray", "XA.A5"), ("no_azimuth", "XA.A3")]


def test_the_arrays_own_source_joins_the_window_unless_an_earthquake_is_there(series):
    def applied(stations, epicentres=(), earthquakes=()):
        part = SubnetworkResult("all", "quiet", (StationWindow("XX.A", "ok", 1.0),) * stations, epicentres)
        window = WindowResult(to_datetime(START_S), 300, (part,))
        parts = (
            ArrayStage([SETTINGS], INVENTORY, MODEL, None).apply(window, series, earthquakes, 20).subnetworks
        )
        return [(part.subnetwork, part.status) for part in parts]

    assert applied(8) == [("all", "quiet"), ("arrays", "located")]
    assert applied(1) == [("arrays", "located")]
    assert applied(8, (Epicentre(replace(NEAR.source, reason="earthquake")),)) == [("all", "quiet")]
    assert applied(1, (), [ListedEarthquake(START_S + 50, 48.1, -123, 10, 3)]) == [("arrays", "rejected")]
