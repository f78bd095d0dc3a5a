import json

import numpy as np
import obspy
import pytest
from obspy.core import inventory as xml

from monitor.base import InputError
from monitor.earth.geodesy import Site
from monitor.egf.settings import EgfSettings, NoiseSettings
from monitor.pipeline.egf.build import StackBuilder
from monitor.pipeline.egf.noise import open_noise
from monitor.pipeline.egf.sac import read_correlations
from monitor.pipeline.egf.stack import Stack, open_stack
from monitor.simulate.egf_files import write_record, write_stations
from tests.support import rows

DAY = 86400
START_S = 19723 * DAY
SITES = [Site("XX.A", 10.0, 20.0), Site("XX.B", 11.0, 20.0), Site("XX.C", 10.0, 21.5)]
SETTINGS = EgfSettings()


@pytest.fixture
def folder(tmp_path):
    """Three days of one noise that reaches each station 30 s after the one before."""
    noise = np.random.default_rng(0).normal(size=3 * DAY)
    for number, site in enumerate(SITES):
        write_record(tmp_path / "noise" / site.name, site, START_S, np.roll(noise, 30 * number))
    write_stations(tmp_path / "stations.csv", SITES)
    return tmp_path


def build(folder, out, days=(0, 3), settings=SETTINGS, workers=1, inventory="stations.csv", **roles):
    source = open_noise([folder / "noise"], str(folder / inventory), *(START_S + day * DAY for day in days))
    with open_stack(folder / out, settings.noise) as stack:
        list(StackBuilder.plan(stack, source, settings, **roles).run(workers))
        return {
            (pair.first, pair.second): pair for pair in stack.write_sac(settings.location, two_sided=True)
        }


def samples(folder):
    return np.array([correlation.trace.samples for correlation in read_correlations(folder)])


def test_correlations_carry_their_stations_and_the_lag_from_first_to_second(folder):
    pairs = build(folder, "egfs", base=["A"])
    assert list(pairs) == [("XX.A", "XX.B"), ("XX.A", "XX.C")]
    assert all(pair.days == 3 and pair.snr > 50 for pair in pairs.values())
    for correlation, site, lag_s in zip(read_correlations(folder / "egfs"), SITES[1:], (30, 60), strict=True):
        assert (correlation.first, correlation.second) == (SITES[0], site)
        assert correlation.trace.times_s[correlation.trace.samples.argmax()] == lag_s
    header = obspy.read(folder / "egfs" / "XX.A" / "XX.A_XX.B.sac")[0].stats.sac
    assert (header.b, header.user0, round(header.dist)) == (-600, 3, 111)


def test_the_stack_is_the_same_however_it_was_reached(folder):
    build(folder, "once")
    build(folder, "workers", workers=2)
    for days in ((2, 3), (0, 1), (0, 3), (0, 3)):
        build(folder, "days", days)
    build(folder, "pieces", (0.5, 1.25), base=["A"], remote=["B"])
    assert {pair.days for pair in build(folder, "pieces").values()} == {3}
    once = samples(folder / "once")
    assert np.array_equal(samples(folder / "workers"), once)
    assert np.array_equal(samples(folder / "days"), once)
    assert samples(folder / "pieces") == pytest.approx(once, abs=1e-6)


def test_workers_build_the_same_from_an_sds_archive(folder):
    build(folder, "files")
    for site in SITES:
        (trace,) = obspy.read(folder / "noise" / site.name)
        days = folder / "sds" / "2024" / "XX" / trace.stats.station / "LHZ.D"
        days.mkdir(parents=True)
        for day in range(3):
            start = trace.stats.starttime + day * DAY
            trace.slice(start, start + DAY - 1).write(days / f"{trace.id}.D.2024.{day + 1:03d}", "MSEED")
    source = ("--archive", folder / "sds", "--inventory", folder / "stations.csv")
    span = ("--start", "2024-01-01", "--end", "2024-01-04")
    pairs = rows("egf", "build", *source, *span, "--egfs", folder / "egfs", "--two-sided", "--workers", 2)
    assert [float(pair["days"]) for pair in pairs] == [3, 3, 3]
    assert np.array_equal(samples(folder / "egfs"), samples(folder / "files"))


def test_data_that_arrive_late_are_added(folder):
    build(folder, "once")
    path = folder / "noise" / "XX.B"
    whole = obspy.read(path)
    whole.slice(endtime=obspy.UTCDateTime(START_S + 1.5 * DAY)).write(path, "MSEED")
    assert build(folder, "egfs")["XX.A", "XX.B"].days == 1.5
    whole.write(path, "MSEED")
    build(folder, "egfs")
    assert samples(folder / "egfs") == pytest.approx(samples(folder / "once"), abs=1e-6)


@pytest.mark.parametrize("method", ["add", "save", "write_sac"])
def test_an_interrupted_build_is_finished_by_the_next(folder, monkeypatch, method):
    build(folder, "once")
    build(folder, "egfs", (0, 1))

    def interrupted(stack, *arguments, **options):
        if method == "add":
            stack._sums += 12345678
        (stack.folder / ".stack.npz").write_bytes(b"PK half a file")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Stack, method, interrupted)
        with pytest.raises(KeyboardInterrupt):
            build(folder, "egfs")
    build(folder, "egfs")
    assert np.array_equal(samples(folder / "egfs"), samples(folder / "once"))


def test_a_stack_refuses_what_would_corrupt_it(folder):
    build(folder, "egfs", (0, 1))
    path = folder / "egfs" / "stack.npz"
    before = path.read_bytes()
    with pytest.raises(InputError, match="normalisation = running-mean, not one-bit"):
        build(folder, "egfs", settings=EgfSettings(noise=NoiseSettings(normalisation="one-bit")))
    write_stations(folder / "moved.csv", [Site("XX.A", 10.1, 20.0), *SITES[1:]])
    with pytest.raises(InputError, match=r"XX\.A was stacked 11\.1 km from"):
        build(folder, "egfs", inventory="moved.csv")
    with open_stack(folder / "egfs", SETTINGS.noise), pytest.raises(InputError, match="another build"):
        build(folder, "egfs")
    assert path.read_bytes() == before

    np.savez(path, about=json.dumps({"version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        build(folder, "egfs")
    path.write_bytes(before[:1000])
    with pytest.raises(InputError, match="damaged"):
        build(folder, "egfs")
    path.unlink()
    with pytest.raises(InputError, match="cannot be extended"):
        build(folder, "egfs")


def test_responses_and_a_vertical_that_points_down_are_undone(folder):
    stations = []
    for site, corner_rad_s, dip_deg in zip(SITES, (0.05, 1.0, 0.05), (-90, -90, 90), strict=True):
        poles = [corner_rad_s * (-0.7 + 0.7j), corner_rad_s * (-0.7 - 0.7j)]
        response = xml.Response.from_paz([0j, 0j], poles, 1e9, input_units="M/S", output_units="COUNTS")
        place = (site.latitude, site.longitude, 0)
        channel = xml.Channel("LHZ", "", *place, 0, azimuth=0, dip=dip_deg, sample_rate=1, response=response)
        stations.append(xml.Station(site.name[3:], *place, channels=[channel]))
        (trace,) = obspy.read(folder / "noise" / site.name)
        s = 2j * np.pi * np.fft.rfftfreq(len(trace))
        counts = np.fft.irfft(np.fft.rfft(trace.data) * s**2 / (s - poles[0]) / (s - poles[1]))
        write_record(folder / "noise" / site.name, site, START_S, counts * -np.sign(dip_deg) / 1e4)
    xml.Inventory([xml.Network("XX", stations)]).write(folder / "stations.xml", "STATIONXML")

    build(folder, "egfs", (0, 1), inventory="stations.xml", base=["A"])
    for values, lag_s in zip(samples(folder / "egfs"), (30, 60), strict=True):
        assert values[600 + lag_s] > 0.9
    with pytest.raises(InputError, match="with its response removed"):
        build(folder, "egfs")
