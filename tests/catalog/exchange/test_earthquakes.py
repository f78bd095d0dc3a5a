import io
import math
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy import UTCDateTime
from obspy.core.event import Catalog, Event, Magnitude, Origin
from pyproj import Geod

from monitor.base import InputError
from monitor.catalog.exchange.earthquakes import ListedEarthquake, read_earthquakes
from monitor.config import Settings
from monitor.earth.region import Region
from monitor.pipeline.chunks import process_batches
from monitor.pipeline.project import Project
from monitor.pipeline.window.earthquake_veto import searches, shaking_s
from monitor.waveforms import Channel, Inventory, fdsn_client
from monitor.waveforms.fdsn_client import ServiceError

T0 = 1590285600.0
EXPECTED = [ListedEarthquake(T0 + 0.25, -38.5, 179.5, 12.5, 3.1), ListedEarthquake(T0 + 600, -38.0, -179.5)]
TEXT = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|MagType|Magnitude|EventLocationName|EventType\n"
    "b|2020-05-24T02:10:00|-38.0|-179.5||x|||East Cape, offshore|earthquake\n"
    "a|2020-05-24T02:00:00.25|-38.5|179.5|12.5|x|ML|3.1|Gisborne|earthquake\n"
    "c|2020-05-24T02:05:00|-38.5|179.5|12.5|x|ML|3.1|Gisborne|not existing\n"
)
CSV = (
    "time,lat,lon,depth (m),mag\n2020-05-24 02:00:00.25,-38.5,179.5,12500,3.1\n2020-05-24 02:10,-38,180.5,,\n"
)


def quakeml():
    preferred = Origin(time=UTCDateTime(T0 + 0.25), latitude=-38.5, longitude=179.5, depth=12500)
    superseded = Origin(time=UTCDateTime(T0), latitude=0, longitude=0)
    events = [
        Event(origins=[Origin(time=UTCDateTime(T0 + 600), latitude=-38.0, longitude=-179.5)]),
        Event(
            origins=[superseded, preferred],
            preferred_origin_id=preferred.resource_id,
            magnitudes=[Magnitude(mag=3.1)],
        ),
        Event(origins=[superseded], event_type="not existing"),
        Event(),
    ]
    Catalog(events).write(buffer := io.BytesIO(), "QUAKEML")
    return buffer.getvalue().decode()


@contextmanager
def service(status=200, body="", pause_s=0.0, missing_bytes=0, first=()):
    """Yields the address of a mock event service and its requests. `first` are the first answers' statuses."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append((urlsplit(self.path).path, dict(parse_qsl(urlsplit(self.path).query))))
            self.send_response(first[len(requests) - 1] if len(requests) <= len(first) else status)
            self.send_header("Content-Length", len(body) + missing_bytes)
            self.end_headers()
            with suppress(OSError):
                for line in body.splitlines(keepends=True):
                    self.wfile.write(line.encode())
                    time.sleep(pause_s)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


@pytest.mark.parametrize("content", [TEXT, CSV, quakeml()], ids=["text", "csv", "quakeml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_format_gives_the_same_earthquakes(tmp_path, content, encoding):
    (path := tmp_path / "events").write_text(content, encoding)
    assert read_earthquakes(path) == EXPECTED


def test_a_file_is_filtered_like_a_service(tmp_path):
    (path := tmp_path / "events").write_text(TEXT)
    assert read_earthquakes(path, T0, T0 + 600) == EXPECTED[:1]
    assert read_earthquakes(path, region=Region(-40, -30, -180, -170)) == EXPECTED[1:]
    assert read_earthquakes(path, min_magnitude=4) == EXPECTED[1:]


def test_quakeml_that_is_cut_short_is_refused(tmp_path):
    (path := tmp_path / "events").write_text(quakeml()[:-100])
    with pytest.raises(InputError, match="not whole XML"):
        read_earthquakes(path)


@pytest.mark.parametrize("path", ["", "/fdsnws/event/1/", "/fdsnws/event/1/query"])
def test_a_service_is_asked_on_both_sides_of_the_180th_meridian(path):
    with service(body=quakeml()) as (address, requests):
        found = read_earthquakes(f"{address}{path}?catalog=X", T0, T0 + 3600, Region(-40, -30, 170, -170))
    assert found == EXPECTED
    assert {(path, query["catalog"], query["starttime"]) for path, query in requests} == {
        ("/fdsnws/event/1/query", "X", "2020-05-24T02:00:00")
    }
    assert [(q["minlongitude"], q["maxlongitude"]) for _, q in requests] == [
        ("170.0", "180.0"),
        ("-180.0", "-170.0"),
    ]


def test_a_span_that_is_too_much_is_halved_and_the_addresss_own_limits_stay():
    with service(body=TEXT, first=[413]) as (address, requests):
        url = f"{address}?minmag=2.5&lat=-38&lon=180&maxradius=3"
        assert read_earthquakes(url, T0, T0 + 7200, Region(-40, -30, 170, -170), 1.0) == EXPECTED
    assert [(q.pop("starttime")[11:16], q.pop("endtime")[11:16]) for _, q in requests] == [
        ("02:00", "04:00"),
        ("02:00", "03:00"),
        ("03:00", "04:00"),
    ]
    assert requests[0][1] == {"minmagnitude": "2.5", "lat": "-38", "lon": "180", "maxradius": "3"}


@settings(max_examples=300)
@given(
    st.floats(-88, 85),
    st.floats(-180, 180),
    st.floats(0.1, 1000),
    st.floats(0, 360),
    st.floats(0, 4.3),
    st.booleans(),
)
def test_the_searches_miss_no_earthquake_that_can_shake_the_region(
    south, west, reach_km, azimuth, log_km, north
):
    region, km = Region(south, south + 3, west, west + 4), 10**log_km
    corner = south + 3 * north, west + 4 * (azimuth < 180)
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(corner[1], corner[0], azimuth, km * 1000)
    for magnitude in (None, math.log(km / reach_km, 2.8) + 0.01):
        if shaking_s(ListedEarthquake(0, latitude, longitude, None, magnitude), *corner, reach_km):
            assert any(
                (box is None or box.contains(latitude, longitude))
                and (least is None or (magnitude is not None and magnitude >= least))
                for box, least in searches(region, reach_km)
            )


def test_a_backfill_asks_for_what_can_matter_and_outlasts_a_busy_service(monkeypatch):
    monkeypatch.setattr(fdsn_client, "process_ending", SimpleNamespace(wait=lambda _: False))
    given = []
    processor = SimpleNamespace(
        method=Settings(),
        delays_s={},
        process=lambda *_, earthquakes, on_fault: given.append(earthquakes) or [],
    )
    with service(body=TEXT, first=[429, 503]) as (address, requests):
        project = Project(
            Settings(earthquakes={"catalog": address}), Inventory([Channel("NZ.A..", -38, 170)])
        )
        list(process_batches(project, processor, None, [range(int(T0), int(T0) + 900)], 1, None, pack=False))
    assert given == [EXPECTED]
    near, *_, world = (query for _, query in requests[2:])
    assert "minmagnitude" not in near
    assert -44 < float(near["minlatitude"]) < -42 < 175 < float(near["maxlongitude"]) < 178
    assert (world["minmagnitude"], "minlatitude" in world) == ("4.8", False)


def test_no_content_means_no_earthquakes():
    with service(204) as (address, _):
        assert read_earthquakes(address, T0, T0 + 1) == []


@pytest.mark.parametrize(
    ("behaviour", "cause"),
    [
        ({"status": 413}, "413.*shorter time"),
        ({"body": "<html>Maintenance</html>"}, "not QuakeML"),
        ({"body": TEXT, "missing_bytes": 50}, "cut short"),
        ({"body": TEXT * 20, "pause_s": 0.05}, "timed out"),
    ],
)
def test_a_failing_service_gives_one_line(behaviour, cause):
    with service(**behaviour) as (address, _), pytest.raises(ServiceError, match=cause):
        read_earthquakes(address, T0, T0 + 1, timeout_s=0.3 if "pause_s" in behaviour else 30)
