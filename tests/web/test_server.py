"""The server under strain: a lost database, slow queries, and clients that stall or hang up."""

import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from pydantic import ValidationError
from sqlalchemy import text

from monitor.base.errors import InputError
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import DatabaseError
from monitor.catalog.store.writer import CatalogueWriter
from monitor.web.app import create_app
from monitor.web.health import Health
from monitor.web.server import serving
from monitor.web.settings import WebSettings
from tests.catalog.windows import source, window
from tests.support import wait_for

EXPORT = "/api/v1/export?catalog=bulk&format=quakeml"
_OPEN = """SELECT pid FROM pg_stat_activity
WHERE datname = current_database() AND application_name = 'tremor-web' AND xact_start IS NOT NULL"""


def cursors(database):
    with database.transaction() as connection:
        return connection.scalars(text(_OPEN)).all()


@contextmanager
def stalled_export(address):
    """A client that starts a large export and then reads no more."""
    url = httpx.URL(address)
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.connect((url.host, url.port))
        client.sendall(f"GET {EXPORT} HTTP/1.1\r\nHost: test\r\n\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 200"
        yield


@pytest.mark.setting("web.host")
def test_a_busy_port_or_a_foreign_host_is_one_line(filled):
    app, handler = create_app(filled, "main", WebSettings()), signal.getsignal(signal.SIGINT)
    with serving(app) as address:
        assert signal.getsignal(signal.SIGINT) is handler
        port = httpx.URL(address).port
        with pytest.raises(InputError, match=f"port {port} on 127.0.0.1 is in use"), serving(app, port=port):
            pass
    with pytest.raises(InputError, match=r"web\.host"), serving(app, "bad\0host"):
        pass


def test_stopping_ends_a_running_export(filled, caplog):
    with ExitStack() as clients:
        with serving(create_app(filled, "main", WebSettings())) as address:
            clients.enter_context(stalled_export(address))
        wait_for(lambda: not cursors(filled), "the cursor to close", 10)
    assert not [record for record in caplog.records if record.exc_info]


@pytest.mark.setting("web.max_exports", "web.queue_wait_s")
def test_exports_are_bounded_and_hold_up_nothing_else(serve, filled):
    client = serve(filled, settings={"max_exports": 1, "queue_wait_s": 0.2}, metrics=lambda: b"tremor_up 1\n")
    with stalled_export(client.base_url):
        assert len(cursors(filled)) == 1
        refused = client.get(EXPORT)
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "5")
        for path in ("/healthz", "/readyz", "/api/v1/export", "/map/points?catalog=bulk&start=2015-01-01"):
            assert client.get(path).status_code == 200
        assert client.get("/metrics").text == "tremor_up 1\n"
    wait_for(lambda: not cursors(filled), "the hang-up to close the cursor", 10)
    assert client.get("/api/v1/export?catalog=bulk&end=2015-01-06").text.count("\n") == 5 * 576 + 1


@pytest.mark.setting("web.stalled_client_s")
def test_a_client_that_stops_reading_is_dropped(serve, filled):
    with stalled_export(serve(filled, settings={"stalled_client_s": 0.2}).base_url):
        wait_for(lambda: not cursors(filled), "the cursor to close", 30)


def test_an_export_rests_for_the_daemon_and_fails_loudly_if_the_database_goes(serve, filled):
    asked, free = threading.Event(), threading.Event()
    client = serve(filled, busy=lambda: asked.set() or not free.is_set())
    with client.stream("GET", EXPORT) as response:
        assert asked.wait(30)
        with filled.transaction() as connection:
            connection.execute(text(f"SELECT pg_terminate_backend(pid) FROM ({_OPEN}) AS open"))
        free.set()
        with pytest.raises(httpx.RemoteProtocolError):
            response.read()


@pytest.mark.setting("web.query_timeout_s")
def test_a_slow_query_times_out_and_takes_no_connection_of_the_writer(serve, database_url):
    with Database.open(database_url, pool_size=1) as database:
        CatalogueWriter(database, "main").store([window(0, source())])
        client = serve(database, settings={"query_timeout_s": 0.5})
        with database.transaction() as connection, database.transaction():
            assert client.get("/api/v1/tremor").status_code == 200
            connection.execute(text("LOCK tremor_data.epicentres"))
            assert client.get("/api/v1/tremor").status_code == 503


@pytest.mark.setting("web.max_queries")
@pytest.mark.parametrize(("places", "code"), [(1, 429), (2, 200)])
def test_a_query_that_waits_takes_one_of_the_places(serve, database, places, code):
    CatalogueWriter(database, "main").create()
    client = serve(database, settings={"max_queries": places, "queue_wait_s": 0.05})
    with ThreadPoolExecutor(1) as pool, database.transaction() as connection:
        connection.execute(text("LOCK tremor_data.episodes"))
        waiting = pool.submit(client.get, "/api/v1/episodes")
        blocked = text("SELECT count(*) FROM pg_locks WHERE NOT granted")
        wait_for(lambda: connection.scalar(blocked), "the query to wait for the lock", 30)
        assert client.get("/api/v1/catalogues").status_code == code
    assert waiting.result().status_code == 200


@pytest.mark.setting("web.contributor")
def test_the_event_service_names_the_contributor(serve, filled):
    client = serve(filled, settings={"contributor": "UW"})
    assert "<Contributor>UW<" in client.get("/fdsnws/event/1/contributors").text
    assert "|UW|main|UW|" in client.get("/fdsnws/event/1/query?format=text&limit=1&contributor=UW").text


def test_the_webs_connections_cannot_write(filled):
    with filled.reading_pool(1, 5) as pool, pytest.raises(DatabaseError, match="read-only"):
        CatalogueWriter(pool, "new").create()


def test_a_lost_database_is_503_with_no_secret_until_it_returns(serve, database_server):
    name = database_server.create()
    with Database.open(database_server.url(name).replace("@", ":hunter2@", 1)) as database:
        CatalogueWriter(database, "main").create()
        client = serve(database)
        assert client.get("/readyz").status_code == 200
        database_server.run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        database_server.run(
            f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'"
        )
        for path in ("/readyz", "/api/v1/export", "/fdsnws/event/1/query", "/map/points?start=2020-01-01"):
            response = client.get(path)
            assert response.status_code == 503
            assert "hunter2" not in response.text
            assert name not in response.text
        assert [client.get(path).status_code for path in ("/", "/healthz", "/metrics")] == [200] * 3
        database_server.run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        assert client.get("/api/v1/export").status_code == 200


def test_the_probes_follow_the_daemons_health(serve, filled):
    client = serve(filled, health=lambda: Health(alive=True, ready=False, problems=("the feed is silent",)))
    assert client.get("/healthz").status_code == 200
    assert (client.get("/readyz").status_code, client.get("/readyz").json()["problems"]) == (
        503,
        ["the feed is silent"],
    )


@pytest.mark.setting("web.cors_origins")
def test_other_sites_are_shut_out_unless_named(serve, filled, address):
    origin = {"Origin": "https://example.org"}
    closed = httpx.get(address, headers=origin, trust_env=False).headers
    assert "Access-Control-Allow-Origin" not in closed
    assert closed["Content-Security-Policy"].startswith(
        "default-src 'none'; script-src 'self'; style-src 'self';"
    )
    opened = serve(filled, settings={"cors_origins": ["https://example.org"]}).get(
        "/api/v1/hours", headers=origin
    )
    assert opened.headers["Access-Control-Allow-Origin"] == "https://example.org"
    to_all = serve(filled, settings={"cors_origins": ["*"]}).get("/api/v1/hours", headers=origin)
    assert to_all.headers["Access-Control-Allow-Origin"] == "*"


@pytest.mark.parametrize(
    "url", ["https://host/tiles.png", "https://a; script-src */{z}/{x}/{y}", "{z}/{x}/{y}"]
)
def test_a_tile_address_must_name_a_host_and_a_tile(url):
    with pytest.raises(ValidationError, match="write it like"):
        WebSettings(tile_url=url)
