"""The catalogues that the web's tests read."""

from datetime import UTC, datetime, timedelta

import numpy as np

from monitor.arrays.results import ArrayResult
from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.store.writer import CatalogueWriter, StationHealth
from monitor.earth.geodesy import Site
from monitor.earth.plate import PlateInterface
from tests.catalog.windows import STATIONS, source, window

NASTY = "=1+1 <img src=x onerror=alert(1)> '); DROP TABLE epicentres;-- | $title"
BULK_ROWS = 21_000
BULK_START = datetime(2015, 1, 1, tzinfo=UTC)
OUTAGE_DAY, QUIET_DAY = 4, 6

_PLACES = ((48.3, -123.6), (47.4, -123.5), (47.7, -122.4), (48.6, -122.6))


def plate():
    """An interface that deepens eastwards, from 15 to 65 km."""
    return PlateInterface(
        np.linspace(46, 50, 5), np.linspace(-125, -121, 5), np.tile(np.linspace(15, 65, 5), (5, 1))
    )


def tremor(day, step):
    """One of a day's twelve sources, which move north by 0.1 degrees a day."""
    return source(
        47.5 + 0.1 * day + 0.004 * step,
        -123.0 + 0.01 * (step % 3),
        30.0 + step,
        magnitude=round(0.5 + 0.1 * step + 0.001 * day, 3),
        energy_j=1e5,
        duration_s=120.0,
        semi_major_km=12.0,
        semi_minor_km=6.0,
        azimuth_deg=40.0,
    )


def _main(database):
    """Ten days from 2020-05-24: 96 tremor epicentres, and one each of the other statuses."""
    array = ArrayResult(
        "sequim", 48.0, -123.0, "ok", 6, slowness_s_km=0.11, back_azimuth_deg=190.0, s_minus_p_s=4.5
    )
    results = []
    for day in set(range(10)) - {OUTAGE_DAY}:
        for step in range(288):
            active = day != QUIET_DAY and step < 12
            sources, arrays = ([tremor(day, step)], [array]) if active else ([], [])
            results.append(window(24 * day + step / 12, *sources, arrays=arrays, n_ok=3))
    results += [
        window(30, source(47.0, -121.5)),
        window(239.5, source(48.1, -124.0, reason="earthquake"), status="rejected", n_ok=3),
        window(239.75, source(48.9, -124.2), n_ok=3),
    ]
    writer = CatalogueWriter(database, "main")
    writer.store(results)
    writer.store_stations(Site(name, *place) for name, place in zip(STATIONS, _PLACES, strict=True))
    report_health(database)


def report_health(database):
    """As the daemon would now: one station on time, and one silent for five hours."""
    now = datetime.now(UTC)
    CatalogueWriter(database, "main").store_health(
        [StationHealth("UW.A", now, 2.5, 7), StationHealth("UW.B", now - timedelta(hours=5), 3.0, 0)]
    )


def _nasty(database):
    """Two hours across the 180° meridian, under a name and with a station that hold markup, SQL and a formula."""
    writer = CatalogueWriter(database, NASTY)
    sources = (source(-38.5 + step / 100, 179.95 + step / 100, stations=(NASTY,)) for step in range(12))
    writer.store([window(step / 6, one) for step, one in enumerate(sources)])
    writer.store_stations([Site(NASTY, -37.8, 178.2), Site("NZ.FAR", -39.0, -179.0)])


def bulk_rows(count=BULK_ROWS):
    places = np.random.default_rng(1).uniform((42, -124), (49, -122), (count, 2)).round(4).tolist()
    for number, (latitude, longitude) in enumerate(places):
        yield {
            "window_start": BULK_START + timedelta(seconds=150 * number),
            "latitude": latitude,
            "longitude": longitude,
        }


def fill(database):
    _main(database)
    _nasty(database)
    load_catalogue(database, "bulk", bulk_rows())
    CatalogueWriter(database, "empty").create()
