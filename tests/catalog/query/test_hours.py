from datetime import timedelta

import numpy as np
import pytest

from monitor.catalog.exchange.load_rows import load_catalogue
from monitor.catalog.query.hours import binned, daily_in
from monitor.catalog.query.reader import Catalogue
from monitor.earth.region import Region
from tests.catalog.windows import MIDNIGHT

BOXES = [
    (-90, 90, -180, 180),
    (40, 42.5, 170, 190),
    (30, 60, 178.5, 179.5),
    (30, 60, -179, 179),
    (0, 1, 0, 1),
]


def test_the_hours_in_a_box_are_those_of_a_catalogue_of_its_rows_alone(database):
    """On both sides of the date line, with long windows that run over midnight."""
    random = np.random.default_rng(0)
    rows = [
        {
            "window_start": MIDNIGHT + timedelta(days=day, hours=random.uniform(0, 24)),
            "latitude": 40 + day % 5 + random.uniform(0, day % 2),
            "longitude": (358 + day % 4 + random.uniform(0, 3 * (day % 3 == 0))) % 360 - 180,
            "window_length_s": 6 * 3600.0,
        }
        for day in range(130)
        for _ in range(day % 7)
    ]
    load_catalogue(database, "all", rows)
    whole = Catalogue(database, "all")
    for box in BOXES:
        region = Region(*box)
        load_catalogue(
            database, str(box), [r for r in rows if region.contains(r["latitude"], r["longitude"])]
        )
        alone = {day["day"]: day for day in Catalogue(database, str(box)).daily()}
        found = daily_in(whole, region, MIDNIGHT + timedelta(days=6))
        assert len(found) > 120
        for day in found:
            expected = alone.get(day["day"], {"tremor_hours": 0, "n_epicentres": 0})
            assert day["n_epicentres"] == expected["n_epicentres"]
            assert day["tremor_hours"] == pytest.approx(expected["tremor_hours"], abs=2e-4)
        hours = sum(row[1] for row in binned(whole, region, MIDNIGHT + timedelta(days=6), 48, 3600))
        assert hours == pytest.approx(found[0]["tremor_hours"] + found[1]["tremor_hours"], abs=0.01)
