"""The settings of stations, windows and envelopes do what the manual says, from the file to the result."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from monitor.base.times import iso
from monitor.config import load_settings
from monitor.earth import Region, distance_km
from monitor.envelope.results import Source
from monitor.pipeline.project import Project
from monitor.waveforms import Segment

T0 = 1_600_000_200  # a multiple of 300
RATE_HZ = 100.0
TIMES_S = np.arange(-100 * RATE_HZ, 400 * RATE_HZ) / RATE_HZ
FOUR = {"UW.A": (48.0, -123.0), "UW.B": (48.2, -123.0), "UW.CC": (48.0, -123.3), "PB.A1": (48.2, -123.3)}
MARGIN = {f"XX.S{n:02}": (45 + n // 3 * 0.2, -123 + n % 3 * 0.3) for n in range(36)}  # 245 by 47 km


@pytest.fixture
def project(tmp_path):
    """Makes a project from the text of its settings file."""

    def make(text="", stations=FOUR):
        rows = "".join(f"{name},{lat},{lon}\n" for name, (lat, lon) in stations.items())
        (tmp_path / "stations.csv").write_text(f"station,latitude,longitude\n{rows}")
        (tmp_path / "tremor.toml").write_text(f'network.inventory = "stations.csv"\n{text}')
        return Project(load_settings(tmp_path, environment={}))

    return make


class Streams:
    """An archive of samples at `TIMES_S` after `T0`, by channel. NaN is a gap."""

    def __init__(self, samples, rate_hz=RATE_HZ):
        self.samples, self.rate_hz = samples, rate_hz

    def channel_ids(self, *_):
        return sorted(self.samples)

    def read(self, start_s, end_s, wanted, on_fault=None):
        return {
            name: [Segment(name, (T0 - 100) * 10**9, self.rate_hz, self.samples[name])] for name in wanted
        }


def tone(frequency_hz, amplitude=1000.0, swing_hz=0.02, swing=0.3):
    """Its envelope is `amplitude`, swinging by that share. A little noise keeps it from looking clipped."""
    envelope = amplitude * (1 + swing * np.sin(2 * np.pi * swing_hz * TIMES_S))
    noise = np.random.default_rng(0).normal(0, amplitude / 100, len(TIMES_S))
    return (envelope * np.sin(2 * np.pi * frequency_hz * TIMES_S) + noise).astype(np.float32)


def layout(project):
    return project.processor().network.layout(T0)


def envelopes(project, samples, rate_hz=RATE_HZ):
    """What the locator is given for UW.A in the window at `T0`: state, envelope, high band and sub-bands."""
    processor = project.processor()
    (prepared,) = processor.prepare_windows(Streams(samples, rate_hz), range(T0, T0 + 1, 150))
    (subnetwork,) = prepared.layout.subnetworks
    states, window = processor.locator_input(prepared, subnetwork)
    row = [site.name for site in subnetwork.sites].index("UW.A")
    bands = window.envelopes, window.high_band, window.sub_bands
    return states[row].state, *(None if band is None else band[row] for band in bands)


def level(project, samples):
    return envelopes(project, samples)[1].mean()


def located(project, sources, monkeypatch, stations=FOUR):
    """The window's result when the locator of each subnetwork finds the next of these sources."""
    processor, found = project.processor(), iter(sources)
    finder = type("Finder", (), {"locate": lambda *_, **__: [next(found)]})()
    monkeypatch.setattr(processor, "locator", lambda _: finder)
    streams = Streams({f"{name}..HHZ": tone(4) for name in stations})
    return processor.process(streams, range(T0, T0 + 1, 150), project.earthquakes(T0, T0 + 300))[0]


def source(latitude=48.1, stations=tuple(FOUR)):
    return Source(latitude, -123.1, 35.0, error_km=1.0, radius90_km=1.0, stations=stations)


@pytest.mark.setting("network.inventory", "network.stations", "network.exclude")
@pytest.mark.parametrize(
    ("text", "used"),
    [
        ("", "PB.A1 UW.A UW.B UW.CC"),
        ('network.stations = ["UW.*"]', "UW.A UW.B UW.CC"),
        ('network.stations = ["uw.?", "A1"]', "PB.A1 UW.A UW.B"),
        ('network.exclude = ["*.A*"]', "UW.B UW.CC"),
        ('network.stations = "UW.*"\nnetwork.exclude = "UW_B"', "UW.A UW.CC"),
        ("network.stations = []", ""),
    ],
)
def test_stations_are_chosen_from_the_inventory(project, text, used):
    assert sorted(layout(project(text)).sites) == used.split()


@pytest.mark.setting("network.channels")
@pytest.mark.parametrize(
    ("patterns", "amplitude"),
    [('"EHZ", "HH?"', 100), ('"hh?", "EHZ"', 200), ('"10.*", "*"', 400), ('"--.HHZ"', 200), ('"BHZ"', None)],
)
def test_the_earliest_pattern_of_channels_wins(project, patterns, amplitude):
    samples = {"UW.A..EHZ": tone(4, 100), "UW.A..HHZ": tone(4, 200), "UW.A.10.HHZ": tone(4, 400)}
    state, envelope, *_ = envelopes(project(f"network.channels = [{patterns}]"), samples)
    assert envelope.mean() == pytest.approx(amplitude, rel=0.03) if amplitude else state == "no_data"


@pytest.mark.setting("network.region")
def test_the_region_is_searched_and_unset_it_surrounds_the_stations(project):
    (given,) = layout(project("network.region = [47, 48.1, -124, -122]")).subnetworks
    assert given.region == Region(47, 48.1, -124, -122)
    (around,) = layout(project()).subnetworks
    assert 47.5 < around.region.south < 48 < 48.2 < around.region.north < 48.7
    parts = layout(project("network.region = [45, 46, -124, -122]", MARGIN)).subnetworks
    assert (min(p.region.south for p in parts), max(p.region.north for p in parts)) == (45, 46)


@pytest.mark.setting("network.min_stations")
@pytest.mark.parametrize(("least", "status"), [(3, "located"), (4, "no_data")])
def test_a_window_with_too_few_sites_has_no_data(project, monkeypatch, least, status):
    result = located(project(f"network.min_stations = {least}"), [source()], monkeypatch, list(FOUR)[:3])
    assert result.subnetworks[0].status == status


@pytest.mark.setting("network.same_site_km")
@pytest.mark.parametrize(("km", "count"), [(0, 6), (0.05, 5), (0.5, 4)])
def test_close_stations_are_one_site(project, km, count):
    beside = {"UW.A2": (48.0003, -123.0), "UW.A3": (48.003, -123.0)}  # 33 and 333 m from UW.A
    assert len(layout(project(f"network.same_site_km = {km}", FOUR | beside)).sites) == count


@pytest.mark.setting("network.plate")
def test_sources_get_their_height_above_the_plate(project, tmp_path, monkeypatch):
    (tmp_path / "slab.xyz").write_text("236 47 -40\n238 47 -40\n236 49 -40\n238 49 -40\n")
    for text, height_km in [('network.plate = "slab.xyz"', pytest.approx(5)), ("", None)]:
        (epicentre,) = located(project(text), [source()], monkeypatch).subnetworks[0].epicentres
        assert epicentre.height_above_plate_km == height_km


@pytest.mark.setting("network.model", "delays_s")
def test_the_model_and_the_delays_decide_where_a_source_is_put(project, tmp_path):
    ring = {f"XX.S{n}": (48 + 0.4 * np.cos(n * 0.7), -123 + 0.6 * np.sin(n * 0.7)) for n in range(9)}
    late_s = {name: 3.0 * (n < 3) for n, name in enumerate(ring)}
    random = np.random.default_rng(1)
    bursts = np.exp(np.interp(TIMES_S, np.arange(-100, 400, 3), random.normal(0, 0.5, 167)))
    samples = {}
    for name, place in ring.items():
        travel_s = np.hypot(distance_km(48.2, -122.8, *place), 30) / 2.0 + late_s[name]
        samples[f"{name}..HHZ"] = np.float32(np.interp(TIMES_S - travel_s, TIMES_S, bursts))
    (tmp_path / "slow.csv").write_text("top,vp,vs\n0,3.5,2.0\n")

    def error_km(text):
        processor = project(
            f"envelope.ready_made = true\nlocator.method = 'wech2008'\n{text}", ring
        ).processor()
        (result,) = processor.process(Streams(samples), range(T0, T0 + 1, 150))
        found = result.subnetworks[0].epicentres[0].source
        return distance_km(48.2, -122.8, found.latitude, found.longitude)

    model, delays = 'network.model = "slow.csv"\n', 'delays_s = {"XX.S0" = 3, "XX.S1" = 3, "XX.S2" = 3}'
    assert error_km(model + delays) < 1.5
    assert error_km(model + delays.lower()) < 1.5
    assert min(error_km(model), error_km(delays), error_km(f'network.model = "iasp91"\n{delays}')) > 3


@pytest.mark.setting("window.length_s", "window.step_s")
def test_windows_have_their_length_and_start_at_multiples_of_the_step(project):
    made = project("window.length_s = 100\nwindow.step_s = 70")
    starts, processor = made.settings.window.starting_in(T0, T0 + 210), made.processor()
    results = processor.process(Streams({"UW.A..HHZ": tone(4)}), starts)
    first = T0 + -T0 % 70
    assert [(r.start.timestamp(), r.length_s) for r in results] == [(first + 70 * n, 100) for n in range(3)]
    assert len(envelopes(made, {"UW.A..HHZ": tone(4)})[1]) == 100


@pytest.mark.setting("window.min_coverage")
@pytest.mark.parametrize(
    ("share", "gap_s", "state"),
    [(1, 0, "ok"), (1, 2, "gaps"), (0.9, 10, "ok"), (0.9, 31, "gaps"), (0.5, 130, "ok"), (0.5, 151, "gaps")],
)
def test_a_site_needs_its_share_of_the_window(project, share, gap_s, state):
    samples = np.where((TIMES_S >= 50) & (50 + gap_s > TIMES_S), np.nan, tone(4))
    assert envelopes(project(f"window.min_coverage = {share}"), {"UW.A..HHZ": samples})[0] == state


@pytest.mark.setting("envelope.components")
@pytest.mark.parametrize(
    ("components", "amplitude"), [("vertical", 1200), ("horizontal", 500), ("three", 1300)]
)
def test_components_are_summed_in_quadrature(project, components, amplitude):
    samples = {"UW.A..HHZ": tone(4, 1200), "UW.A..HHN": tone(4, 300), "UW.A..HHE": tone(4, 400)}
    assert level(project(f"envelope.components = '{components}'"), samples) == pytest.approx(
        amplitude, rel=0.03
    )


@pytest.mark.setting("envelope.band_hz", "envelope.high_band_hz", "envelope.use_high_band")
def test_each_band_takes_its_own_frequencies(project):
    samples = {"UW.A..HHZ": tone(3, 100) + tone(15, 200) + tone(30, 400)}
    for text, expected in [
        ("", (100, 200)),
        ("[envelope]\nband_hz = [12, 18]\nhigh_band_hz = [25, 35]", (200, 400)),
    ]:
        _, envelope, high_band, _ = envelopes(project(text), samples)
        assert (envelope.mean(), high_band.mean()) == pytest.approx(expected, rel=0.03)
    assert envelopes(project("envelope.use_high_band = false"), samples)[2] is None
    _, envelope, high_band, _ = envelopes(project(), {"UW.A..BHZ": tone(3)[::5].copy()}, 20.0)
    assert np.isfinite(envelope).all()
    assert np.isnan(high_band).all()


@pytest.mark.setting("envelope.sub_bands")
def test_sub_bands_are_equal_parts_of_the_band_and_one_is_none(project):
    samples = {"UW.A..HHZ": tone(6.5)}
    for count, loudest in [(2, 1), (5, 3), (7, 5)]:
        parts = envelopes(project(f"envelope.sub_bands = {count}"), samples)[3]
        assert (len(parts), parts.mean(axis=1).argmax()) == (count, loudest)
    assert envelopes(project("envelope.sub_bands = 1"), samples)[3] is None


@pytest.mark.setting("envelope.smoothing_hz", "envelope.smoothing_corners", "envelope.rate_hz")
@pytest.mark.parametrize(
    ("corner_hz", "corners", "rate_hz"),
    [(0.4, 4, 1), (0.1, 4, 1), (0.08, 4, 0.5), (0.08, 1, 4), (0.08, 8, 2)],
)
def test_the_envelope_is_smoothed_by_a_butterworth_filter_run_both_ways(project, corner_hz, corners, rate_hz):
    text = f"[envelope]\nsmoothing_hz = {corner_hz}\nsmoothing_corners = {corners}\nrate_hz = {rate_hz}"
    envelope = envelopes(project(text), {"UW.A..HHZ": tone(4, swing_hz=0.1)})[1]
    gain = 1 / (1 + (0.1 / corner_hz) ** (2 * corners))
    expected = 1000 * (1 + 0.3 * gain * np.sin(2 * np.pi * 0.1 * np.arange(300 * rate_hz) / rate_hz))
    np.testing.assert_allclose(envelope, expected, atol=12)


@pytest.mark.setting("envelope.ready_made")
def test_ready_made_envelopes_are_not_band_passed(project):
    slow = {"UW.A..HHZ": np.float32(1000 + 300 * np.sin(0.1 * TIMES_S))}
    envelope = envelopes(project("envelope.ready_made = true"), slow)[1]
    np.testing.assert_allclose(envelope, slow["UW.A..HHZ"][10000:40000:100], atol=2)
    assert not level(project(), slow) > 10


def sizes(project):
    return [len(part.sites) for part in layout(project).subnetworks]


@pytest.mark.setting("subnetworks.max_stations", "subnetworks.stations")
def test_a_network_with_too_many_sites_is_split_into_groups_of_a_size(project):
    assert sizes(project("subnetworks.max_stations = 36", MARGIN)) == [36]
    assert set(sizes(project("subnetworks.max_stations = 35", MARGIN))) == {20}
    assert set(sizes(project("subnetworks.stations = 9", MARGIN))) == {9}


@pytest.mark.setting("subnetworks.max_radius_km")
@pytest.mark.parametrize("km", [40, 70, 100])
def test_no_subnetwork_is_wider_than_twice_the_radius(project, km):
    made = layout(project(f"[subnetworks]\nmax_stations = 100\nstations = 100\nmax_radius_km = {km}", MARGIN))
    pairs = [pair for part in made.subnetworks for pair in combinations(part.sites, 2)]
    assert km < max(distance_km(a.latitude, a.longitude, b.latitude, b.longitude) for a, b in pairs) <= 2 * km
    assert len(made.sites) == 36


@pytest.mark.setting("subnetworks.by_hand")
def test_subnetworks_by_hand_replace_the_split(project):
    made = layout(project('[subnetworks.by_hand]\nSouth = ["XX.S0?"]\nnorth = ["xx.s3*", "S09"]', MARGIN))
    assert {part.name: len(part.sites) for part in made.subnetworks} == {"South": 10, "north": 7}


@pytest.mark.setting("subnetworks.merge_km")
@pytest.mark.parametrize(
    ("merge_km", "apart_deg", "count"), [(25, 0.2, 1), (20, 0.2, 2), (0, 0.01, 2), (0, 0, 1)]
)
def test_close_sources_of_two_subnetworks_are_one(project, monkeypatch, merge_km, apart_deg, count):
    made = project(f'[subnetworks]\nmerge_km = {merge_km}\nby_hand = {{a = ["*"], b = ["UW.*"]}}')
    result = located(made, [source(), replace(source(48.1 + apart_deg), radius90_km=2.0)], monkeypatch)
    assert sum(len(part.epicentres) for part in result.subnetworks) == count


@pytest.mark.setting("earthquakes.catalog", "earthquakes.reach_km")
@pytest.mark.parametrize(
    ("reach_km", "magnitude", "vetoed"), [(101, 0, True), (99, 0, False), (13, 2, True), (12.5, 2, False)]
)
def test_a_listed_earthquake_rejects_what_it_reaches(
    project, tmp_path, monkeypatch, reach_km, magnitude, vetoed
):
    (tmp_path / "quakes.csv").write_text(
        f"time,lat,lon,mag\n{iso(T0 + 60)},49.0,-123.1,{magnitude}\n"
    )  # 100 km
    for catalog in ("quakes.csv", ""):
        made = project(f'[earthquakes]\ncatalog = "{catalog}"\nreach_km = {reach_km}')
        (epicentre,) = located(made, [source()], monkeypatch).subnetworks[0].epicentres
        assert epicentre.source.reason == ("catalogued_earthquake" if vetoed and catalog else None)


@pytest.mark.setting("preset")
def test_a_preset_is_what_the_other_settings_start_from(project, tmp_path):
    (tmp_path / "ours.toml").write_text('preset = "volcano"\nwindow.length_s = 200')
    for text, samples in [
        ('preset = "default"', 300),
        ('preset = "Volcano"', 120 * 5),
        ('preset = "ours.toml"', 200 * 5),
        ('preset = "ours.toml"\nenvelope.rate_hz = 2', 200 * 2),
    ]:
        assert len(envelopes(project(text), {"UW.A..HHZ": tone(4)})[1]) == samples
    assert envelopes(project('preset = "wech2008"'), {"UW.A..HHZ": tone(4)})[2:] == (None, None)
