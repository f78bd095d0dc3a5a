import io

import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from obspy.io.quakeml.core import _validate

from tests.web.catalogues import BULK_ROWS, NASTY

QUERY = "/fdsnws/event/1/query"
DAY = {"starttime": UTCDateTime(2020, 5, 25), "endtime": UTCDateTime(2020, 5, 25, 12)}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def client(address):
    return Client(address)


def test_obspy_finds_the_event_service_and_no_other(client):
    assert set(client.services) == {"event", "available_event_catalogs", "available_event_contributors"}
    assert client.services["available_event_catalogs"] == {"main", "bulk", "empty", NASTY}
    assert client.get_webservice_version("event") == [1, 2, 0]


def test_obspy_reads_events_newest_first(client):
    events = client.get_events(**DAY)
    origin = events[0].preferred_origin()
    assert len(events) == 12
    assert (origin.time, origin.latitude, origin.depth) == (UTCDateTime(2020, 5, 25, 0, 55), 47.644, 41000)
    assert (events[0].event_type, events[0].preferred_magnitude().mag) == ("other event", 1.601)


@pytest.mark.parametrize(
    ("filters", "depths_km"),
    [
        ({"mindepth": 39.5, "maxdepth": 40}, [40]),
        ({"minmagnitude": 0.55, "maxmagnitude": 0.75, "orderby": "magnitude-asc"}, [31, 32]),
        ({"orderby": "magnitude", "limit": 2, "offset": 2}, [40, 39]),
        ({"orderby": "time-asc", "limit": 1}, [30]),
        ({"endtime": UTCDateTime(2020, 5, 25, 0, 5)}, [31, 30]),
        ({"minlatitude": 47.63, "maxlatitude": 48, "minlongitude": -123.001, "maxlongitude": -122.999}, [39]),
        ({"latitude": 47.6, "longitude": -123, "minradius": 0.001, "maxradius": 0.013}, [33, 31]),
        (
            {
                "limit": 1,
                "eventtype": "earthquake,other event",
                "magnitudetype": "ME",
                "includearrivals": True,
            },
            [41],
        ),
    ],
)
def test_obspy_filters(client, filters, depths_km):
    assert [event.origins[0].depth / 1000 for event in client.get_events(**DAY | filters)] == depths_km


def test_an_event_is_found_again_by_its_identifier(client):
    event = client.get_events(limit=1, offset=5)[0]
    number = int(event.resource_id.id.rpartition("/")[2])
    for identifier in (event.resource_id.id, number):
        assert [found.resource_id for found in client.get_events(eventid=identifier)] == [event.resource_id]
    with pytest.raises(FDSNNoDataException):
        client.get_events(eventid=number - 1)


@pytest.mark.parametrize("nothing", [{"minmag": 9}, {"eventtype": "earthquake"}, {"contributor": "other"}])
def test_no_match_is_204_or_404(get, nothing):
    assert get(QUERY, 204, **nothing).content == b""
    assert get(QUERY, 404, nodata=404, **nothing).text.startswith("Error 404")


def test_quakeml_is_valid_whatever_the_names(get):
    assert _validate(io.BytesIO(get(QUERY, catalog=NASTY).content))


def test_text_with_short_names(get, tmp_path):
    text = get(
        QUERY, format="text", start="2020-05-25", end="2020-05-26", minlat=47.6, maxmag=0.55, maxlat=47.65
    )
    (tmp_path / "events.txt").write_bytes(text.content)
    (event,) = obspy.read_events(str(tmp_path / "events.txt"), "EVENTTXT")
    assert (event.origins[0].time, event.magnitudes[0].mag) == (UTCDateTime(2020, 5, 25), 0.501)


def test_text_keeps_its_columns_and_is_never_cut_short(get):
    lines = [line.split("|") for line in get(QUERY, format="text", catalog=NASTY).text.splitlines()]
    assert {len(line) for line in lines} == {14}
    assert lines[1][6].startswith("'=1+1 <img")
    assert get(QUERY, format="text", catalog="bulk").text.count("\n") == BULK_ROWS + 1


@pytest.mark.parametrize(
    "query",
    [
        "minlat=nan",
        "offset=0",
        "orderby=size",
        "eventid=%00",
        "mindepth=9&maxdepth=1",
        "start=2020-01-01&starttime=2020-01-01",
        "net=UW",
    ],
)
def test_a_bad_request_is_400_and_names_the_parameter(get, query):
    title, complaint = get(f"{QUERY}?{query}", 400).text.split("\n\n")[:2]
    assert title == "Error 400: Bad Request"
    assert query.partition("=")[0] in complaint
