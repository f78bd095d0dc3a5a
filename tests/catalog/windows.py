"""Window results to store, made by hand or at random."""

import random
from datetime import UTC, datetime, timedelta

from monitor.catalog.results import Epicentre, StationWindow, SubnetworkResult, WindowResult
from monitor.envelope.results import Source

MIDNIGHT = datetime(2020, 5, 24, tzinfo=UTC)
STATIONS = ("UW.A", "UW.B", "UW.C", "UW.D")


def at(hours):
    return MIDNIGHT + timedelta(hours=hours)


def source(latitude=48.03, longitude=-123.04, depth_km=35.0, **more):
    values = {"error_km": 2.0, "radius90_km": 4.0, "stations": STATIONS[:3]} | more
    return Source(latitude, longitude, depth_km, **values)


def window(hours, *sources, status=None, n_ok=4, arrays=()):
    """The window that starts so many hours after midnight."""
    stations = tuple(
        StationWindow(name, "ok", 1.0) if i < n_ok else StationWindow(name, "no_data", 0.0)
        for i, name in enumerate(STATIONS)
    )
    status = status or ("located" if sources else "quiet")
    part = SubnetworkResult("all", status, stations, tuple(map(Epicentre, sources)))
    return WindowResult(at(hours), 300.0, (part,), tuple(arrays))


def random_windows(seed, count=150, days=6):
    """Scattered windows whose sources cluster about half the time, some across the 180° meridian."""
    draw = random.Random(seed)

    def one():
        latitude, longitude = draw.choice([(48.0, -123.0), (48.35, -123.0), (-38.5, 180.0)])
        return source(
            draw.gauss(latitude, 0.07),
            draw.gauss(longitude, 0.1),
            draw.uniform(20, 50),
            reason=draw.choice([None] * 5 + ["earthquake"]),
            magnitude=draw.choice([None, draw.uniform(0, 2)]),
            energy_j=draw.choice([None, 10 ** draw.uniform(3, 7)]),
        )

    return [
        window(step / 24, *(one() for _ in range(draw.choice([0, 1, 1, 2]))))
        for step in draw.sample(range(days * 576), count)
    ]
