"""What the map asks of a catalogue. PostgreSQL packs the rows, so that Python never loops over them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, func, literal_column, select

from monitor.base.times import DAY_S, to_datetime
from monitor.catalog import registry, tables
from monitor.catalog.queries import selected
from monitor.catalog.reader import Catalogue
from monitor.catalog.rows import STATUSES, Row
from monitor.catalog.selection import Selection
from monitor.catalog.spans import merged, seconds_by_day
from monitor.earth.geodesy import centre, wrap_longitude
from monitor.earth.region import Region

POINT = np.dtype(
    [
        ("after_s", ">u4"),  # from the selection's start, rounded down to a whole second
        ("latitude", ">f4"),
        ("longitude", ">f4"),
        ("depth", ">i2"),  # tenths of a kilometre; -32768 if unknown
        ("magnitude", "i1"),  # tenths; -128 if unknown
        ("status", "u1"),  # the index in STATUSES
    ]
)
"""The record that the map reads for each epicentre."""

_BLOCK_ROWS = 20000
_RECENT_ROWS = 20000
_STRAY_SHARE = 0.002
_MARGIN_DEG = 0.1
_START_S = "date_part('epoch', window_start)"
_STATUS_CODE = " ".join(f"WHEN '{status}' THEN {code}" for code, status in enumerate(STATUSES))


def _tenths(column: str, most: int) -> str:
    within = f"least(greatest({column} * 10, -{most}), {most})::int"
    return f"CASE WHEN {column} IS NULL THEN -{most + 1} ELSE {within} END"


class MapCatalogue(Catalogue):
    """A catalogue, with the queries that only the web needs."""

    def points(self, selection: Selection) -> Iterator[bytes]:
        """The selection as blocks of `POINT` records, in time order. No connection is held between them."""
        origin_s = int(selection.start.timestamp()) if selection.start else 0
        record = (
            f"substr(int8send(floor({_START_S} - ({origin_s}))::int8), 5)"
            " || float4send(latitude::float4) || float4send(longitude::float4)"
            f" || int2send(({_tenths('depth_km', 32767)})::int2)"
            f" || int2send(({_tenths('magnitude', 127)} * 256 + CASE status {_STATUS_CODE} END)::int2)"
        )
        columns = ("window_start", "latitude", "longitude", "depth_km", "magnitude", "status")
        return self._packed(selection, columns, record)

    def extent(self) -> tuple[datetime, datetime] | None:
        """The start of the first window and the end of the last, if there is any."""
        with self._database.transaction() as connection:
            entry = registry.require(connection, self.name)
            c = (tables.epicentres if entry.imported else tables.windows).c
            first = connection.scalar(select(func.min(c.window_start)).where(c.catalogue_id == entry.id))
        if first is None or entry.newest_window is None:
            return None
        return first, entry.newest_window + timedelta(seconds=entry.longest_window_s)

    def region(self) -> Region | None:
        """A box around the stations and the recent epicentres, but for a few strays."""
        c = tables.stations.c
        placed = select(c.latitude, c.longitude).where(c.catalogue_id == self._id(), c.latitude.is_not(None))
        stations = np.array([tuple(row.values()) for row in self._all(placed)]).reshape(-1, 2)
        recent = self.batches(Selection(order="-time", limit=_RECENT_ROWS), ("latitude", "longitude"))
        epicentres = np.array([tuple(row) for batch in recent for row in batch]).reshape(-1, 2)
        places = np.vstack([stations, epicentres])
        if not len(places):
            return None
        meridian = centre(*places.T)[1]
        places[:, 1] = meridian + wrap_longitude(places[:, 1] - meridian)
        if len(epicentres):
            bulk = np.quantile(places[len(stations) :], [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0)
            places = np.vstack([places[: len(stations)], bulk])
        (south, west), (north, east) = places.min(axis=0) - _MARGIN_DEG, places.max(axis=0) + _MARGIN_DEG
        return Region(max(south, -90), min(north, 90), *map(float, wrap_longitude([west, east])))

    def daily_in(
        self, region: Region | None, start: datetime | None = None, end: datetime | None = None
    ) -> list[Row]:
        """`daily`, with only the tremor inside a box counted."""
        days = self.daily(start, end)
        if region is None or not days:
            return days
        first_s = datetime.combine(days[0]["day"], datetime.min.time(), UTC).timestamp()
        hours, counts = self._tremor_in_bins(region, int(first_s) // DAY_S, len(days), DAY_S)
        return [
            day | {"tremor_hours": tremor_hours, "n_epicentres": count}
            for day, tremor_hours, count in zip(days, hours, counts, strict=True)
        ]

    def bins(self, region: Region | None, start: datetime, n_bins: int, bin_s: int) -> list[list[Any]]:
        """The start, hours of tremor and hours of data (None if unknown) of bins on the UTC grid."""
        first = int(start.timestamp() // bin_s)
        starts_s = [(first + number) * bin_s for number in range(n_bins)]
        tremor_hours, _ = self._tremor_in_bins(region, first, n_bins, bin_s)
        data_hours: Sequence[float | None] = [None] * n_bins
        if not self.summary()["imported"]:
            windows = self.windows(to_datetime(starts_s[0] - DAY_S), to_datetime(starts_s[-1] + bin_s))
            spans = [
                (start_s := row["window_start"].timestamp(), start_s + row["window_length_s"])
                for row in windows
                if row["status"] not in ("no_data", "failed")
            ]
            data_hours = _hours_in_bins(np.array(spans).reshape(-1, 2), first, n_bins, bin_s)
        return [list(row) for row in zip(starts_s, tremor_hours, data_hours, strict=True)]

    def _tremor_in_bins(
        self, region: Region | None, first: int, n_bins: int, bin_s: int
    ) -> tuple[list[float], list[int]]:
        start, end = to_datetime(first * bin_s - DAY_S), to_datetime((first + n_bins) * bin_s)
        selection = Selection(start=start, end=end, region=region, statuses=("tremor",))
        record = f"float8send({_START_S}) || float8send({_START_S} + window_length_s)"
        spans, counts = [np.empty((0, 2))], np.zeros(n_bins, int)
        for block in self._packed(selection, ("window_start", "window_length_s"), record):
            windows = np.frombuffer(block, ">f8").reshape(-1, 2).astype(float)
            numbers = (windows[:, 0] // bin_s - first).astype(int)
            counts += np.bincount(numbers[numbers >= 0], minlength=n_bins)
            spans.append(merged(windows))
        return _hours_in_bins(np.vstack(spans), first, n_bins, bin_s), counts.tolist()

    def _packed(self, selection: Selection, columns: Sequence[str], record: str) -> Iterator[bytes]:
        catalogue_id, page = self._id(), replace(selection, order="time", limit=_BLOCK_ROWS)
        while True:
            rows = selected(catalogue_id, page, ("id", *columns)).subquery()
            packed: ColumnElement[bytes] = literal_column(f"string_agg({record}, '' ORDER BY id)")
            with self._database.transaction() as connection:
                block, last_id, count = connection.execute(
                    select(packed, func.max(rows.c.id), func.count())
                ).one()
            if count:
                yield bytes(block)
            if count < _BLOCK_ROWS:
                return
            page = replace(page, after_id=last_id)


def _hours_in_bins(spans: np.ndarray, first: int, n_bins: int, bin_s: int) -> list[float]:
    stretch = DAY_S / bin_s  # which makes a day of each bin
    return (seconds_by_day(spans * stretch, first, first + n_bins - 1) / stretch / 3600).round(4).tolist()
