import io
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from obspy import UTCDateTime
from obspy.core.event import Catalog, Event, Magnitude, Origin

from monitor.base import InputError
from monitor.catalog.exchange.earthquakes import ListedEarthquake, read_earthquakes
from monitor.earth.region import Region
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
def service(status=200, body="", pause_s=0.0, missing_bytes=0):
    """Yields the address of a mock event service and the list of its requests."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append((urlsplit(self.path).path, dict(parse_qsl(urlsplit(self.path).query))))
            self.send_response(status)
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
