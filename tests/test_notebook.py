"""`monitor.locate`, as a notebook's user meets it."""

import re

import obspy
import pandas as pd
import pytest

import monitor
from monitor.base import InputError
from monitor.earth import distance_km, load_model
from tests.support import ROOT, rows_in_process


@pytest.fixture(scope="module")
def cascadia(enveloc_examples):
    return enveloc_examples / "cascadia_long_envelope.mseed", enveloc_examples / "cascadia_long_stations.xml"


@pytest.fixture(scope="module")
def held(cascadia):
    stream = obspy.read(cascadia[0])
    return stream.trim(endtime=stream[0].stats.starttime + 1800), obspy.read_inventory(cascadia[1])


def test_the_manuals_example_maps_the_rows_of_the_command(cascadia, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1], names)

    frame, events = names["frame"], obspy.read_events("tremor.xml")
    printed = rows_in_process("locate", cascadia[0], "--inventory", cascadia[1], "--envelopes")
    assert list(frame.columns) == list(printed[0])
    for column in ("latitude", "longitude", "depth_km", "radius90_km", "id"):
        assert list(frame[column]) == [float(row[column]) for row in printed]
    assert (distance_km(frame.latitude, frame.longitude, 47.98, -123.04) < 15).sum() >= 24
    assert [event.origins[0].latitude for event in events] == list(frame.latitude)
    figure = names["tremor"].plot(colour="depth")
    assert sum(
        len(dots.get_offsets()) == (frame.status == "tremor").sum() for dots in figure.axes[0].collections
    )
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert re.search(rf"\n{len(frame)} rows from 47 windows", repr(names["tremor"]))


def test_objects_tuples_and_tables_give_the_same_rows_and_are_left_alone(held):
    stream, inventory = held
    before, options = stream.copy(), {"envelopes": True, "region": (47, 49, -124.5, -122), "depths": [25, 45]}
    stations = pd.DataFrame(
        [
            (net.code, one.code, one.latitude, one.longitude, one.elevation)
            for net in inventory
            for one in net
        ],
        columns=["network", "station", "latitude", "longitude", "elevation"],
    )
    found = monitor.locate(stream, inventory, **options)
    assert len(found) >= 3
    assert all(25 <= row["depth_km"] <= 45 for row in found)
    other = monitor.locate(list(stream), stations, model=load_model("puget-sound"), **options)
    assert [row["latitude"] for row in other] == pytest.approx([row["latitude"] for row in found], abs=0.005)
    assert stream == before


def test_no_tremor_is_an_empty_table_and_a_map_of_the_stations(held):
    options = {"envelopes": True, "settings": {"locator.max_radius90_km": 0.01}}
    nothing = monitor.locate(*held, **options)
    assert not nothing
    assert nothing.to_pandas().latitude.dtype == float
    assert len(nothing.to_obspy()) == 0
    assert "DOSE" in {text.get_text() for text in nothing.plot().axes[0].texts}
    assert "uncertain" in {row["reason"] for row in monitor.locate(*held, **options, rejected=True)}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"region": (47, 49)}, "region: give four numbers"),
        ({"depths": 30}, "depths: give two numbers"),
        ({"preset": "vulcan"}, "shipped presets"),
        ({"model": "puget"}, "puget"),
        ({"settings": {"window.lenght_s": 60}}, "window.length_s"),
        ({"envelopes": False}, "envelopes"),
        ({"waveforms": obspy.Stream()}, "no "),
        ({"waveforms": 42}, "Stream"),
        ({"inventory": 42}, "Inventory"),
    ],
)
def test_a_mistake_is_named(held, mistake, message):
    with pytest.raises(InputError, match=message):
        monitor.locate(**{"waveforms": held[0], "inventory": held[1], "envelopes": True} | mistake)
