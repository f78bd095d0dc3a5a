"""Metadata as other programs write it, and as ObsPy holds it."""

from pathlib import Path

import obspy
import pytest

from monitor.base import InputError
from monitor.waveforms.metadata.readers import read_inventory, read_responses
from tests.waveforms.metadata.test_stations import T0, inventory_of

OBSPY = Path(obspy.__file__).parent / "io"
# Each holds AAA at 47.5 N, 123.25 W and 120 m, and BB01 at 0.5 S, 7.125 E and -80 m.
LISTS = {
    "Hypoinverse": "AAA   UW  HHZ  47 30.0000 123 15.0000  120\n"
    "BB01  UW ZEHZ   0 30.0000S  7  7.5000E  800.0     0.00  0.00  0.00  0.00 1  0.00--   -\n",
    "HYPO71": "RESET TEST(02)=500.0\n\n  AAA 4730.00N12315.00W 120\n  BB01 030.00S  7 7.50E -80\n\n  6.2  0.0\nBER\n",
    "VELEST": "(a4,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
    "AAA 47.5000N 123.2500W  120 1   1  0.00   0.00\nBB01 0.5000S   7.1250E  -80 1   2  0.00   0.00\n",
    "NonLinLoc": "CONTROL 1 54321\n#GTSRCE label LATLON lat lon z elev\nGTSRCE UW_AAA LATLON 47.5 -123.25 0.03 0.15\n"
    "GTSRCE BB01 LATLONDM 0 30.0 S 7 7.5 E 0.08 0\n",
    "Pyrocko": "UW.AAA.  47.5 -123.25 150.0 30.0 Near the dam\n"
    "  HHZ 0 -90 1\n  HHN NaN 0 1\nUW.BB01. -0.5 7.125 -80 0\n",
    "minutes": "# sta lat lon elev\nAAA 47 30.0 -123 15.0 120\nBB01 -0 30.0 7 7.5 -80\n",
    "seconds": "AAA,47,30,0,-123,15,0,120\nBB01,-0,30,0,7,7,30.0,-80\n",
    "sides": "AAA 47 30.0 N 123 15.0 W 120\nBB01 0S30.0 7E07.5 -80\n",
    "network first": "UW AAA 47.5 -123.25 120\nUW BB01 -0.5 7.125 -80\n",
    "angles in cells": "station,lat,lon,elev\nAAA,47°30'N,W123 15,120\nBB01,0.5S,7:07:30,-80\n",
    "columns of minutes": "sta,lat_deg,lat_min,NS,lon_deg,lon_min,EW,elev\n"
    "AAA,47,30,N,123,15,W,120\nBB01,0,30,S,7,7.5,E,-80\n",
    "depths": "station,lat,lon,elev,depth\nAAA,47.5,-123.25,150,30\nBB01,-0.5,7.125,-80,80\n",
    "notes": 'station,lat,lon,elev,note\nAAA,47.5,-123.25,120,"vault\n# 2, new"\nBB01,-0.5,7.125,-80,"\nsea\n"\n',
}
WIN_TABLE = """# a channel table
3f01 1 0 N.AAAH U 6 27 175.60 m/s 1.00 0.70 20 1.0e-07 35.5 139.25 -120 0.0 0.0 Name
3f02 1 0 N.AAAH N 6 27 175.60 m/s 1.00 0.70 0 1.0e-07 35.5 139.25 -120 0.0 0.0 Name
"""


@pytest.mark.parametrize("form", LISTS)
def test_every_form_of_list_gives_the_same_stations(tmp_path, form):
    inventory = inventory_of(tmp_path, LISTS[form])
    found = [inventory.find(f"UW.{code}..HHZ", T0) for code in ("AAA", "BB01")]
    places = [value for c in found for value in (c.latitude, c.longitude, c.elevation_m)]
    assert places == pytest.approx([47.5, -123.25, 120, -0.5, 7.125, -80])
    assert len(inventory.channels) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LISTS["minutes"] + "CCC 47 61.0 -123 15.0 0\n", "line 4: .* is no station in the form"),
        (LISTS["VELEST"] + "CCC 47.5000 123.2500 1 2 3\n", r"line 4: .*\(VELEST\)"),
        ("AAA 47 30 -123 15 120\n", "degrees and minutes"),
        ("GTSRCE AAA XYZ 1.0 2.0 0 0\n", "LATLON"),
        ("13.2 43.1 IV AAA\n", "with no header, the columns are taken as station"),
        ('station,lat,lon,note\nA,1,2,"x\nB,3,4,y\nC,5,6,12" pipe\n', "close its quotes"),
        ("B050F03     Station:     AAA\nB050F16     Network:     UW\n", "is a RESP file"),
        ("000001V 010009402.3121970,001,00:00:00.0000~", "dataless SEED that ObsPy cannot read"),
        ('<!DOCTYPE a [<!ENTITY b "b">]><seiscomp>&b;</seiscomp>', "DOCTYPE"),
    ],
)
def test_a_list_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        inventory_of(tmp_path, text)


def test_what_was_assumed_or_not_used_is_noted(tmp_path):
    assert inventory_of(tmp_path, LISTS["notes"]).notes[0][1].endswith("not used: note")
    assert "north and east" in inventory_of(tmp_path, "AAA 47 30.0 123 15.0\n").notes[0][1]
    assert inventory_of(tmp_path, LISTS["minutes"]).notes == ()


def test_a_channel_table_answers_for_win_numbers_and_hinet_names(tmp_path):
    inventory = inventory_of(tmp_path, WIN_TABLE)
    for name in (".3F01..", ".N_AAAH..U"):
        found = inventory.find(name, T0)
        assert (found.latitude, found.dip_deg, found.counts_per_m_s) == (35.5, -90, pytest.approx(1.756e10))
    assert inventory.find(".3F02..", T0).dip_deg == 0


def test_location_codes_may_have_positions_of_their_own(tmp_path):
    inventory = inventory_of(tmp_path, "sta,loc,lat,lon\nAAA,1,47.001,-123\nAAA,2,47.002,-123\n")
    assert inventory.find("UW.AAA.02.HHZ", T0).latitude == 47.002


@pytest.mark.parametrize(
    "name", ["xseed/tests/data/dataless.seed.BW_FURT", "seiscomp/tests/data/EB_response_sc3ml"]
)
def test_dataless_seed_and_seiscomp_xml_read_as_obspy_reads_them(name):
    if not (OBSPY / name).exists():
        pytest.skip("this ObsPy comes without its sample files")
    theirs = read_responses(OBSPY / name)
    channel, ours = theirs[0][0][0], read_inventory(OBSPY / name)
    found = ours.find(theirs.select(channel=channel.code).get_contents()["channels"][0], channel.start_date)
    assert (found.latitude, found.rate_hz) == (channel.latitude, channel.sample_rate)
    assert found.counts_per_m_s == channel.response.instrument_sensitivity.value
    assert ours == read_inventory(theirs)


def test_a_folder_may_mix_formats_and_names_what_it_does_not_read(tmp_path):
    example = obspy.read_inventory()
    (tmp_path / "2020").mkdir()
    for network in example:
        obspy.Inventory([network]).write(tmp_path / "2020" / network.code, "STATIONXML")
    (tmp_path / "2020" / "RESP.GR.FUR").write_text("B050F03     Station:     FUR\n")
    inventory = read_inventory(tmp_path)
    assert inventory == read_inventory(example) == read_inventory(list(example))
    assert [Path(subject).name for subject, _ in inventory.notes] == ["RESP.GR.FUR"]
    with pytest.raises(InputError, match="cannot be read from int"):
        read_inventory(3)


@pytest.mark.parametrize("wrong", ["channel", "station"])
def test_of_a_channel_and_its_station_far_apart_the_one_near_the_network_is_believed(wrong):
    example = obspy.read_inventory().select(channel="HHZ")
    station = example[0][0]
    right = float(station.longitude)
    (station[0] if wrong == "channel" else station).longitude = -right
    inventory = read_inventory(example)
    assert inventory.find("GR.FUR..HHZ", T0).longitude == right
    assert [subject for subject, _ in inventory.notes] == ["GR.FUR..HHZ"]


@pytest.mark.parametrize("stated_m", [565, 465])
def test_a_borehole_sensor_lies_below_the_ground_whichever_elevation_is_stated(stated_m):
    example = obspy.read_inventory().select(station="FUR", channel="HHZ")
    channel = example[0][0][0]
    channel.elevation, channel.depth, channel.sample_rate = stated_m, 100, 0
    (found,) = read_inventory(example).channels
    assert (found.elevation_m, found.rate_hz) == (465, None)
