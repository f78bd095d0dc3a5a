"""Records as observatories have them give the rows of the clean record, or say why not."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.config import load_settings
from monitor.earth import distance_km
from monitor.pipeline import locate_files
from monitor.pipeline.batch.files import open_files
from monitor.pipeline.window.channel_envelopes import margin_s, windowed
from monitor.simulate import make_scene, write_scene
from monitor.waveforms import Channel, Inventory, Segment, read_inventory
from monitor.waveforms.faults import ignore_fault

SETTINGS = load_settings(environment={})


def simulated(folder, scene, hours):
    written = write_scene(folder, make_scene(scene, hours=hours, stations=10))
    return obspy.read(str(written.waveforms / "*")).sort(), list(read_inventory(written.inventory).channels)


def located(stream, channels):
    run = open_files(stream, SETTINGS, inventory=Inventory(channels))
    parts = [part for chunk in run.results() for result in chunk for part in result.subnetworks]
    return [e.source for part in parts for e in part.epicentres if e.source.accepted], "\n".join(
        run.account.lines()
    )


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    stream, channels = simulated(tmp_path_factory.mktemp("clean"), "steady", 1 / 6)
    sources, account = located(stream, channels)
    assert (len(sources), account) == (3, "10 sites used")
    return stream, channels, sources


@pytest.fixture
def record(clean):
    return clean[0].copy(), list(clean[1])


def assert_as_clean(sources, clean, sized=True):
    for source, expected in zip(sources, clean[2], strict=True):
        assert distance_km(source.latitude, source.longitude, expected.latitude, expected.longitude) < 1.5
        assert len(source.stations) == len(expected.stations)
        assert (
            source.magnitude == pytest.approx(expected.magnitude, abs=0.05)
            if sized
            else source.magnitude is None
        )


@pytest.mark.parametrize("fill", [0, "latest", "interpolate", -(2**23), None])
def test_short_gaps_cost_nothing_however_they_were_filled(record, clean, fill):
    stream, channels = record
    for trace in stream:
        trace.data = np.ma.masked_where((np.arange(len(trace)) + 1234) % 3000 < 25, trace.data + 20_000)
    sources, account = located(stream.split().merge(fill_value=fill), channels)
    assert_as_clean(sources, clean)
    assert ("masked as gaps" in account) == (fill is not None)


def test_zeros_that_stations_share_make_no_tremor_of_noise(tmp_path):
    stream, channels = simulated(tmp_path, "noise", 1 / 3)
    random = np.random.default_rng(5)
    for at, length in zip(random.integers(0, 119_000, 20), random.integers(20, 190, 20), strict=True):
        for trace in stream[2:]:
            trace.data[at : at + length] = 0
    assert located(stream, channels)[0] == []


def test_gaps_that_do_cost_a_station_are_named_as_the_cause(record):
    stream, channels = record
    stream[3].data = np.ma.masked_where(np.arange(len(stream[3])) % 500 > 420, stream[3].data)
    assert f"min_coverage (0.9): XX.{stream[3].stats.station} (3 of 3)" in located(stream, channels)[1]


@given(st.integers(0, 2**16))
def test_a_window_of_a_record_with_gaps_has_the_bits_of_a_longer_run(seed):
    random, method = np.random.default_rng(seed), SETTINGS.method
    samples = np.round(random.normal(900, 100, 36_000))
    for at in [
        *random.integers(0, 36_000, 10),
        *random.integers(8000, 9600, 6),
        *random.integers(21_500, 23_000, 6),
    ]:
        samples[at : at + random.integers(1, 110)] = random.choice([0, np.nan, 5e6])
    segments = [Segment("XX.A..HHZ", -30 * 10**9, 50.0, samples)]
    whole, alone = (
        windowed(segments, starts, method, ignore_fault) for starts in (range(0, 450, 150), range(150, 151))
    )
    assert margin_s(method) < 30
    for name in ("envelopes", "sub_bands", "high_band", "coverage", "states"):
        np.testing.assert_array_equal(getattr(whole, name)[1], getattr(alone, name)[0])


@pytest.mark.parametrize("factor", [8, -0.25])
def test_a_change_of_gain_changes_no_magnitude(record, clean, factor):
    stream, channels = record
    change_s = stream[0].stats.starttime.timestamp + 250
    for trace in stream:
        trace.data[25_000:] = trace.data[25_000:] * factor
    later = [replace(c, start_s=change_s, counts_per_m_s=c.counts_per_m_s * factor) for c in channels]
    sources, account = located(stream, [replace(c, end_s=change_s) for c in channels] + later)
    assert_as_clean(sources, clean)
    assert "changes its gain" in account


@pytest.mark.parametrize(
    ("per_m_s", "header", "sized", "said"),
    [
        (1, {}, False, "not in counts"),
        (1e9, {"sac": {"idep": 7}}, False, "no longer in counts"),
        (1, {"processing": ["ObsPy 1.5: remove_response(output='VEL')"]}, True, "10 sites used"),
        (1, {"processing": ["ObsPy 1.5: remove_response(output='DISP')"]}, False, "no longer in counts"),
    ],
)
def test_samples_that_are_not_counts_give_the_right_magnitude_or_none(
    record, clean, per_m_s, header, sized, said
):
    stream, channels = record
    for trace, channel in zip(stream, channels, strict=True):
        trace.data = trace.data * per_m_s / channel.counts_per_m_s
        trace.stats.update(header)
    sources, account = located(stream, channels)
    assert_as_clean(sources, clean, sized)
    assert said in account


def test_samples_that_may_not_be_counts_are_pointed_out(record, clean):
    stream, channels = record
    sources, account = located(stream.detrend("demean"), channels)
    assert_as_clean(sources, clean)
    assert "not whole numbers" in account


@pytest.mark.parametrize(
    ("station", "listed", "vertical", "horizontal"),
    [
        ("{}", ".{}", "S Z", "S N"),
        ("N.{}H", "N.{}H", "U", "E"),
        ("{}", ".{}", "UD1", "NS1"),
        ("{}", ".{}", "SBZ", "SBE"),
    ],
    ids=["SEISAN", "Hi-net", "KiK-net", "Montserrat"],
)
def test_other_systems_names_lose_no_station(record, clean, station, listed, vertical, horizontal):
    stream, channels = record
    entries = [
        Channel(listed.format(c.site[3:]) + "..", c.latitude, c.longitude, c.elevation_m) for c in channels
    ]
    for trace in list(stream):
        trace.stats.update(
            {"network": "", "station": station.format(trace.stats.station), "channel": vertical}
        )
        stream += obspy.Trace(trace.data[::-1], {**trace.stats, "channel": horizontal})
    sources, account = located(stream, entries)
    assert_as_clean(sources, clean, sized=False)
    assert account.startswith("10 sites used; other components")


def test_stations_without_files_do_not_split_the_network(record, clean):
    stream, channels = record
    retired = [replace(c, id=f"XX.OLD{i}..HHZ", latitude=c.latitude + 5) for i, c in enumerate(channels[:6])]
    sources, account = located(stream, channels + retired)
    assert sources == clean[2]
    assert account.startswith("no data for XX.OLD0, XX.OLD1")


def test_a_stream_and_a_dataframe_locate_as_files_do_and_stay_unchanged(record, clean):
    pandas = pytest.importorskip("pandas")
    stream, channels = record
    stream[0].data[5000:5050] = 0
    before = stream.copy()
    rows = [(c.site, c.latitude, c.longitude, c.elevation_m) for c in channels]
    frame = pandas.DataFrame(rows, columns=["station", "lat", "lon", "elevation"]).set_index("station")
    results = locate_files(stream, SETTINGS, inventory=frame)
    assert_as_clean([result.subnetworks[0].epicentres[0].source for result in results], clean, sized=False)
    assert stream == before
