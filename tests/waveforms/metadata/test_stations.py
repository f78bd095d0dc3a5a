import pickle
import random

import numpy as np
import obspy
import pytest

from monitor.base import InputError
from monitor.waveforms.metadata.channels import Channel, Inventory, counts_per_m_s
from monitor.waveforms.metadata.readers import inventory_from_headers, read_inventory, read_responses
from monitor.waveforms.metadata.sensors import choose_sensors

T0 = 1_590_285_600
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="NZ">
<Station code="AAA" startDate="2001-01-01T00:00:00" endDate="2010-01-01T00:00:00">
<Latitude>-38.5</Latitude><Longitude>181</Longitude><Elevation>12</Elevation><Site><Name>Côte</Name></Site>
<Channel code="HHZ" locationCode="  "><Latitude>0</Latitude><Longitude>0</Longitude><Dip>90</Dip></Channel>
</Station></Network></FDSNStationXML>"""


def inventory_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "stations").write_text(text, encoding)
    return read_inventory(tmp_path / "stations")


def sensor(*codes, inventory=None, **needs):
    inventory = inventory or Inventory([Channel("UW.AAA..", 47, -123)])
    return choose_sensors([inventory.find(f"UW.AAA.{code}", T0) for code in codes], **needs).get("UW.AAA")


@pytest.mark.parametrize("name", ["cascadia_long", "kilauea_short"])
def test_stationxml_and_station_text_read_as_obspy_reads_them(enveloc_examples, tmp_path, name):
    path = enveloc_examples / f"{name}_stations.xml"
    ours, theirs = pickle.loads(pickle.dumps(read_inventory(path))), read_responses(path)
    theirs.write(tmp_path / "channels.txt", "STATIONTXT", level="channel")
    assert read_inventory(tmp_path / "channels.txt") == ours
    epochs = [(network, station, channel) for network in theirs for station in network for channel in station]
    assert len(epochs) == len(ours.channels)
    for network, station, channel in epochs:
        found = ours.find(
            f"{network.code}.{station.code}.{channel.location_code}.{channel.code}",
            channel.start_date.timestamp,
        )
        assert (found.latitude, found.longitude, found.dip_deg) == (
            channel.latitude,
            channel.longitude,
            channel.dip,
        )
        assert found.counts_per_m_s == channel.response.instrument_sensitivity.value

    theirs.write(tmp_path / "stations.txt", "STATIONTXT", level="station")
    by_station = read_inventory(tmp_path / "stations.txt")
    assert (
        by_station.find(f"{network.code}.{station.code}.77.BHE", station.start_date.timestamp).azimuth_deg
        == 90
    )
    assert read_responses(tmp_path / "stations.txt") is None


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_a_channel_inherits_what_it_lacks_from_its_station(tmp_path, encoding):
    inventory = inventory_of(tmp_path, "\n" + XML, encoding)
    found = inventory.find("NZ.AAA..HHZ", 1.1e9)
    assert (found.latitude, found.longitude, found.elevation_m, found.dip_deg) == (-38.5, -179, 12, 90)
    assert inventory.find("NZ.AAA..HHZ", T0) is None
    assert inventory.find("NZ.AAA..HHN", 1.1e9) is None
    assert inventory.find(".AAA..HHZ", 1.1e9).site == ".AAA"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE a [<!ENTITY b "bbbb"><!ENTITY c "&b;&b;">]><FDSNStationXML>&c;</FDSNStationXML>',
            "DOCTYPE",
        ),
        ("<FDSNStationXML>" + "<a>" * 100, "nests deeper"),
        (XML[:300], "not well-formed"),
        ("<html></html>", "not FDSN StationXML"),
        ("<FDSNStationXML/>", "lists no stations"),
        (XML.replace("-38.5", "-98"), "NZ.AAA..HHZ: Latitude '-98'"),
        (XML.replace("2001-01", "2001-31"), "startDate"),
        ("station,latitude,longitude\n", "lists no stations"),
        ("station,latitude,longitude\nA,-123,47", "line 2: latitude"),
        ("station,latitude,longitude\nA,47,-123\nA,48,-123", "line 3: A has another position in line 2"),
        ("station,latitude,longitude\nA.B.C,47,-123", "line 2: station 'A.B.C'"),
    ],
)
def test_wrong_metadata_gets_a_line_that_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        inventory_of(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "station,latitude,longitude,elevation\nUW.AAA,47.5,-123.25,120",
        "Name;Lon;Lat;Elevation (km)\r\naaa;236,75;47,5;0,12\r\n",
        "network,station,lat,lon,elev\nUW.,\uff21\uff21\uff21,47.5,-123.25,120",
        "AAA 47.5 -123.25 120",
        "net,sta,location,channel,lat,lon,elev\nUW,AAA,Near the dam,HH?,47.5,-123.25,120",
        "net,sta,channel,lat,lon,elev\nUW,AAA,HHN HHZ,47.5,-123.25,120",
        "station,latitude,longitude,elevation\nUW.AAA.01.HHZ,47.5,-123.25,120",
    ],
)
def test_a_list_of_stations_answers_for_their_channels(tmp_path, text):
    found = inventory_of(tmp_path, text).find("UW.AAA.01.HHZ", T0)
    assert found == Channel("UW.AAA.01.HHZ", 47.5, -123.25, 120, 0, -90)


def test_a_dot_after_a_network_code_is_not_part_of_it(tmp_path):
    (entry,) = inventory_of(tmp_path, "network,station,lat,lon\nUW.,AAA,47.5,-123.25").channels
    assert entry.site == "UW.AAA"


def test_of_overlapping_epochs_the_one_begun_last_holds_in_any_order():
    epochs = [Channel("UW.AAA..HHZ", 1, 0), Channel("UW.AAA..HHZ", 2, 0, start_s=10, end_s=20)]
    for inventory in (Inventory(epochs), Inventory(epochs[::-1])):
        assert [inventory.find("UW.AAA..HHZ", time_s).latitude for time_s in (9, 10, 19, 20)] == [1, 2, 2, 1]
        assert [channel.latitude for channel in inventory.at(15)] == [2]


def test_a_station_code_of_two_networks_is_not_guessed():
    inventory = Inventory([Channel("UW.AAA..", 1, 0), Channel("CN.AAA..", 2, 0)])
    assert inventory.find(".AAA..HHZ", T0) is None
    assert inventory.find("PB.AAA..HHZ", T0) is None


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("M/S", 2),
        ("nm/s", 2e9),
        ("mm/sec", 2e3),
        ("M/S - Velocity", 2),
        ("M/S**2", None),
        ("PA", None),
        ("M", None),
    ],
)
def test_sensitivity_is_kept_only_for_velocity(units, expected):
    assert counts_per_m_s(2, units) == pytest.approx(expected)


def test_sac_headers_give_position_and_orientation(tmp_path):
    header = {"stla": 47.1, "stlo": -123.3, "cmpinc": 90, "cmpaz": 30}
    obspy.Trace(np.ones(9), {"station": "AAA", "channel": "HH1", "sac": header}).write(
        str(tmp_path / "a"), "SAC"
    )
    obspy.Trace(np.ones(9), {"station": "BBB"}).write(str(tmp_path / "b"), "SAC")
    assert inventory_from_headers(tmp_path).channels == (Channel(".AAA..HH1", 47.1, -123.3, 0, 30, 0, 1),)
    with pytest.raises(InputError, match="--inventory"):
        inventory_from_headers(tmp_path / "b")


def test_one_sensor_is_chosen_at_a_site_whatever_the_order():
    codes = [".HNZ", ".LHZ", ".BHZ", "10.HHZ", "00.HHZ", "00.HHE", "00.HHN", ".EHZ", ".LOG", ".VMZ", ".HDF"]
    for seed in range(5):
        chosen = sensor(*random.Random(seed).sample(codes, len(codes)))
        assert [channel.id[7:] for channel in chosen.channels] == ["00.HHZ", "00.HHE", "00.HHN"]
    assert sensor(".LOG", ".VMZ", ".HDF", ".ACE") is None
    assert sensor(".HHN", ".HHE", ".EHZ", vertical=True).vertical.code == "EHZ"
    assert sensor(".HHZ", ".EHZ", ".EH2", ".EH3", horizontals=True).vertical.code == "EHZ"
    assert choose_sensors([Channel("UW.AAA..HHZ", 0, 0, rate_hz=0)]) == {}


def test_orientation_comes_from_the_metadata_before_the_code():
    angles = {"1": (30, 0), "2": (300, 0), "3": (0, 90)}
    inventory = Inventory(Channel(f"UW.AAA..HH{c}", 0, 0, 0, *angle) for c, angle in angles.items())
    chosen = sensor(".HH1", ".HH2", ".HH3", inventory=inventory)
    assert (chosen.vertical.code, chosen.up_sign) == ("HH3", -1)
    recorded = [3 * np.cos(azimuth) + 4 * np.sin(azimuth) for azimuth in np.radians([30, 300])]
    np.testing.assert_allclose(chosen.to_north_east() @ recorded, [3, 4])
    assert sensor(".HHZ", ".HH1", ".HH2").to_north_east() is None
