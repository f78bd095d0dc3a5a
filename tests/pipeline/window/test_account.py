from dataclasses import replace

import pytest

from monitor.config import load_settings
from monitor.pipeline.window.account import ChannelAccount
from monitor.pipeline.window.network import StationSelection
from monitor.waveforms import Channel, Fault, Inventory

NETWORK = [Channel(f"XX.S{i}..HHZ", 48 + i / 10, -123 + i % 2 / 5, rate_hz=100) for i in range(5)]
ODD = Channel("XX.ODD..HHZ", 48.25, -123.3, rate_hz=100)


def account(entries=(), streams=(), **overrides):
    method = load_settings(overrides=overrides, environment={}).method
    names = None if streams is None else [*(channel.id for channel in NETWORK), *streams]
    made = ChannelAccount(StationSelection(method, Inventory([*NETWORK, *entries])), names)
    made.add_time(1.6e9)
    return made


def test_a_network_with_nothing_wrong_has_one_line():
    assert account().lines() == ["5 sites can be used"]


@pytest.mark.parametrize(
    ("entry", "stream", "line"),
    [
        (ODD, None, "no data for XX.ODD; if they are retired"),
        (None, ODD.id, "no metadata for XX.ODD..HHZ: the inventory lacks the station"),
        (None, "...HHZ", "no station code in HHZ"),
        (ODD, "YY.ODD..HHZ", "no metadata for YY.ODD..HHZ: the inventory has the station in another network"),
        (ODD, "XX.ODD..EHZ", "no metadata for XX.ODD..EHZ: the inventory has only other channels"),
        (replace(ODD, end_s=1e9), ODD.id, "no metadata for XX.ODD..HHZ at the record's time"),
        (replace(ODD, id="XX.ODD..HH1"), "XX.ODD..HH1", "no vertical beside XX.ODD..HH1"),
        (replace(ODD, id="XX.ODD..HDF"), "XX.ODD..HDF", "no seismometer's code among XX.ODD..HDF"),
        (
            replace(ODD, id="XX.ODD..LHZ", rate_hz=1),
            "XX.ODD..LHZ",
            "too slow for envelope.band_hz, by the metadata: XX.ODD",
        ),
        (replace(ODD, longitude=123.3), ODD.id, "in no subnetwork: XX.ODD..HHZ"),
        (
            replace(NETWORK[0], id="XX.TWIN..HHZ"),
            "XX.TWIN..HHZ",
            "counted as one site with a neighbour: XX.TWIN",
        ),
    ],
)
def test_a_station_that_is_lost_is_named_once_with_the_cause(entry, stream, line):
    made = account(filter(None, [entry]), filter(None, [stream]))
    if "no metadata" in line:
        made(Fault.NO_METADATA, stream, "is not in the inventory")
    (told,) = made.problems()
    assert told.startswith(line)
    assert made.summary().startswith("5 sites")


def test_channels_that_are_not_needed_share_the_last_line():
    spare = [replace(NETWORK[0], id=f"XX.S0.{tail}") for tail in (".HHN", ".LOG", "10.HHZ", ".HHE")]
    entries = [*spare, replace(ODD, end_s=1e9)]
    assert account(entries, [c.id for c in spare[:3]], **{"network.exclude": ["S4"]}).lines() == [
        "4 sites can be used; left out by the settings: XX.S4..HHZ; no seismometers: XX.S0..LOG; other components: "
        "XX.S0..HHN; standing by for a better sensor: XX.S0.10.HHZ; closed at the time: XX.ODD..HHZ; "
        "without data beside others with: XX.S0..HHE"
    ]


def test_metadata_alone_can_be_accounted_for():
    entries = [Channel(".ODD..", 48.25, -123.3), Channel(".FAR..", -48.25, -123.3)]
    problem, summary = account(entries, None, **{"network.channels": ["HH?"]}).lines()
    assert problem.startswith("in no subnetwork: FAR;")
    assert summary == "6 sites can be used"


def test_a_rate_that_the_channels_code_belies_costs_no_station():
    assert account([replace(ODD, rate_hz=0.01)], [ODD.id]).lines() == ["6 sites can be used"]


def test_a_thousand_stations_take_a_few_lines_unless_every_name_is_asked_for():
    made = account(streams=[f"YY.N{i}..HHZ" for i in range(1000)])
    for i in range(1000):
        made(Fault.CORRUPT_RECORD, f"file{i}", f"skipped {i} bytes")
    assert len(made.lines()) == 5
    assert max(map(len, made.lines())) < 500
    assert all(f"YY.N{i}..HHZ" in made.lines(everything=True)[0] for i in (0, 999))
