from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Network, Station

from monitor.base import InputError
from monitor.egf import Correlation, EventRecord, Trace, locate_event
from monitor.egf.composite import GreenFunctions
from monitor.egf.network import GreensNetwork
from monitor.egf.settings import LocationSettings
from monitor.egf.validation import error_curve, likely_base_stations, locate_virtual_source
from monitor.pipeline.egf.event import read_event_records
from monitor.pipeline.egf.sac import read_correlations
from tests.surface_waves import ORIGIN_S, simulate


def changed(record, **fields):
    return EventRecord(record.site, replace(record.trace, **fields))


def test_earthquakes_are_found_to_a_few_hundred_metres_with_no_first_guess():
    cases = [simulate(seed) for seed in range(5)]
    found = [case.locate() for case in cases]
    assert np.median([case.miss_km(one) for case, one in zip(cases, found, strict=True)]) < 0.3
    assert max(abs(one.origin_s - ORIGIN_S) for one in found) < 0.5
    assert sum(case.inside(one) for case, one in zip(cases, found, strict=True)) >= 4
    assert all(one.ellipse.semi_major_km < 1 and not one.warnings for one in found)


def test_phase_sharpens_a_blast():
    case = simulate(10, blast=True)
    envelope, phase = case.locate(), case.locate(phase=True)
    assert phase.method == "phase"
    assert case.miss_km(phase) < 0.2
    assert phase.ellipse.semi_major_km < 0.6 * envelope.ellipse.semi_major_km
    assert phase.origin_s == pytest.approx(ORIGIN_S, abs=0.2)


def test_phase_is_declined_where_it_varies_with_azimuth():
    case = simulate(11)
    found = case.locate(phase=True)
    assert found.method == "envelope"
    assert "phase varies" in found.warnings[0]
    assert case.miss_km(found) < 0.6


def test_mixed_rates_across_the_180th_meridian():
    case = simulate(12, rates_hz=(1.0, 2.5, 20.0), latitude=-40.0, longitude=179.9)
    assert case.miss_km(case.locate()) < 0.6


def test_stations_with_wrong_clocks_gaps_or_no_wave_are_named_and_do_no_harm():
    case = simulate(13, n_remote=14)
    records = case.records
    records[0] = changed(records[0], start_s=records[0].trace.start_s + 4)
    records[1] = changed(records[1], start_s=records[1].trace.start_s + 7)
    records[5] = changed(records[5], samples=np.random.default_rng(0).normal(size=600))
    records[8] = changed(records[8], samples=np.zeros(600))
    trace = records[10].trace
    records[10] = changed(
        records[10], samples=np.where(abs(trace.times_s - ORIGIN_S - 110) < 50, np.nan, trace.samples)
    )
    found = case.locate()
    why = dict(found.dropped)
    assert set(why) == {"XX.R01", "XX.R02", "XX.R06", "XX.R09", "XX.R11"}
    assert why["XX.R01"].endswith("s late")
    assert "no clear" in why["XX.R06"]
    assert "flat" in why["XX.R09"]
    assert "lacks the time" in why["XX.R11"]
    assert case.miss_km(found) < 0.8


def test_energy_near_zero_lag_is_not_taken_for_the_wave():
    case = simulate(14)

    def with_burst(trace, at_s):
        times_s = trace.times_s - at_s
        return replace(
            trace, samples=trace.samples + 5 * np.exp(-((times_s / 8) ** 2)) * np.cos(0.7 * times_s)
        )

    case.correlations = [Correlation(c.first, c.second, with_burst(c.trace, 0)) for c in case.correlations]
    case.records = [EventRecord(r.site, with_burst(r.trace, ORIGIN_S)) for r in case.records]
    assert case.miss_km(case.locate()) < 0.6


def test_the_event_is_found_in_hours_of_record():
    case, rng = simulate(15), np.random.default_rng(0)
    for number, record in enumerate(case.records):
        samples = np.concatenate([rng.normal(0, 0.04, 7000), record.trace.samples, rng.normal(0, 0.04, 4000)])
        samples[500 * number + 100] = 300
        case.records[number] = changed(record, start_s=record.trace.start_s - 7000, samples=samples)
    assert case.locate().origin_s == pytest.approx(ORIGIN_S, abs=0.3)


def test_a_wide_open_azimuth_warns_and_stretches_the_ellipse_along_it():
    case = simulate(16, n_remote=24, at_km=(5, 5))
    case.records = case.records[3:9]  # to the east
    found = case.locate()
    assert "open azimuth" in found.warnings[0]
    assert found.ellipse.semi_major_km > 2 * found.ellipse.semi_minor_km
    assert found.ellipse.azimuth_deg == pytest.approx(90, abs=20)


def test_a_buried_source_is_betrayed_by_its_periods():
    assert "short and long periods" in simulate(17, group_delay_s=4.0).locate().warnings[0]


def test_an_event_beside_the_base_network_warns_and_one_far_from_it_is_refused():
    near = simulate(18, at_km=(130, 0))
    found = near.locate()
    assert "outside the base stations" in found.warnings[0]
    assert near.miss_km(found) < 2
    with pytest.raises(InputError, match="outside the base network"):
        simulate(18, at_km=(330, 200)).locate()


def test_too_few_stations_and_mere_noise_are_refused():
    case, rng = simulate(19), np.random.default_rng(0)
    with pytest.raises(InputError, match="3 usable, 4 needed"):
        locate_event(case.records[:3], case.correlations)
    with pytest.raises(InputError, match="no clear Rayleigh wave"):
        locate_event([changed(r, samples=rng.normal(size=600)) for r in case.records], case.correlations)


def analysed(correlations):
    return GreenFunctions.analyse(GreensNetwork.from_correlations(correlations), LocationSettings())


def test_a_virtual_source_is_located_without_its_own_correlations():
    case = simulate(20)
    # A station whose coordinates are 3 km off is found where it really is only if its own paths are left out.
    true = case.scene.base[4]
    wrong = replace(true, latitude=true.latitude + 3 / 111)
    green = analysed([replace(c, first=wrong) if c.first == true else c for c in case.correlations])
    assert [green.network.sites[s].name[3] for s in likely_base_stations(green)] == ["B"] * 9
    test = locate_virtual_source(green, green.network.find(wrong))
    assert test.miss_km == pytest.approx(3, abs=0.5)
    assert not test.inside_ellipse


def test_errors_grow_with_fewer_stations_and_a_wider_open_azimuth():
    green = analysed(simulate(21, n_remote=24).correlations)
    tests = [locate_virtual_source(green, station) for station in likely_base_stations(green)[3:5]]
    by_count, by_azimuth = (
        error_curve([t.by_count for t in tests]),
        error_curve([t.by_open_azimuth for t in tests]),
    )
    assert by_count[0].mean_km > 1.3 * by_count[-1].mean_km
    assert by_azimuth[-1].mean_km > 2 * by_azimuth[0].mean_km


def test_real_virtual_sources(shared_data):
    green = analysed(read_correlations(shared_data / "noise-correlations-yunnan"))
    names = [site.name for site in green.network.sites]
    assert len(names) == 30
    tests = [locate_virtual_source(green, names.index(name), phase=True) for name in ("53037", "53058")]
    assert all(test.location.method == "phase" for test in tests)
    assert np.median([test.miss_km for test in tests]) < 2


def test_a_stream_and_an_obspy_inventory_give_the_records():
    case = simulate(22, n_base=4, n_remote=5)
    stream, stations = obspy.Stream(), []
    for record in case.records:
        code, start = record.site.name[3:], obspy.UTCDateTime(record.trace.start_s)
        header = {"network": "XX", "station": code, "channel": "LHZ", "starttime": start}
        stream += obspy.Trace(record.trace.samples, header)
        stations.append(Station(code, record.site.latitude, record.site.longitude, 0))
    records = read_event_records(stream, obspy.Inventory([Network("XX", stations)]))
    assert [record.site for record in records] == [record.site for record in case.records]
    assert case.miss_km(locate_event(records, case.correlations)) < 2
    trace = Trace(start, 1.0, np.arange(9.0))
    assert trace.between(start + 2, (start + 4).isoformat()).samples.tolist() == [2, 3, 4]
