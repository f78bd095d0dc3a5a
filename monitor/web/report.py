"""A span of a catalogue as one page that needs no server, no script and no other file."""

import base64
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from datetime import UTC, datetime, timedelta
from html import escape
from pathlib import Path
from string import Template

import numpy as np
from matplotlib.figure import Figure

from monitor import __version__
from monitor.base.errors import InputError
from monitor.base.figures import figure_bytes
from monitor.base.text import excerpt, printable
from monitor.base.times import DAY_S, to_datetime
from monitor.catalog.analysis.points import POINT_COLUMNS, Points
from monitor.catalog.analysis.reasons import STATION_STATES
from monitor.catalog.analysis.rows import Row
from monitor.catalog.analysis.strike import fit_strike
from monitor.catalog.plot.hearing import draw_hearing, hearing_figure
from monitor.catalog.plot.maps import draw_towns, map_figure
from monitor.catalog.plot.time_series import hours_figure, migration_figure
from monitor.catalog.query.hearing_map import hearing_map
from monitor.catalog.query.hours import DailyHours, SpanHours, span_hours
from monitor.catalog.query.map_data import home_region, time_extent
from monitor.catalog.query.reader import Catalogue
from monitor.catalog.query.selection import Selection
from monitor.catalog.query.situation import amount
from monitor.catalog.query.stations import describe_clock, stations_during
from monitor.earth.geodesy import Site
from monitor.earth.places import compass_point, place_name
from monitor.earth.plate import PlateInterface
from monitor.earth.region import Region

WEEK = timedelta(days=7)
_LONGEST = timedelta(days=100 * 366)
_MOST_ROWS = 60  # of a table
_MOST_TABLED_DAYS = 15
_MOST_MIGRATIONS = 3
_FAULTY_SHARE = 0.1  # of the windows: a station that was unusable or noisy for longer needs attention
_DPI = 150


class Markup(str):
    """HTML. Any other text is escaped on its way into the page."""


def _tag(name: str, *children: object, attributes: str = "") -> Markup:
    inner = "".join(one if isinstance(one, Markup) else escape(printable(str(one))) for one in children)
    return Markup(f"<{name}{attributes}>{inner}</{name}>")


def _cell(text: str) -> Markup:
    return _tag("td", text, attributes=' class="short"' * (len(text) <= len("2020-05-24 02:00")))


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]], if_none: str = "") -> Markup:
    if not rows:
        return _tag("p", if_none)
    body = (_tag("tr", *(_cell(str(cell)) for cell in row)) for row in rows[:_MOST_ROWS])
    table = _tag(
        "table", _tag("thead", _tag("tr", *(_tag("th", one) for one in headings))), _tag("tbody", *body)
    )
    more = [_tag("p", f"And {len(rows) - _MOST_ROWS} more.")] * (len(rows) > _MOST_ROWS)
    return _tag("div", table, *more, attributes=' class="table"')


def _picture(figure: Figure, caption: str) -> Markup:
    data = base64.b64encode(figure_bytes(figure, "png", _DPI)).decode()
    image = Markup(f'<img src="data:image/png;base64,{data}" alt="{escape(caption)}">')
    return _tag("figure", image, _tag("figcaption", caption))


def _section(title: str, parts: Iterable[object]) -> Markup:
    return _tag("section", _tag("h2", title), *parts)


def _time(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def _number(value: float | None, digits: int = 1) -> str:
    return (
        "–"
        if value is None or math.isnan(value)
        else f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")
    )


def report_span(
    catalogue: Catalogue, start: datetime | None, end: datetime | None
) -> tuple[datetime, datetime]:
    """The times given, with a week for what is left out."""
    if start is None and end is None:
        if (extent := time_extent(catalogue)) is None:
            raise InputError(f"catalogue {excerpt(catalogue.name)} is empty; run, backfill or import first")
        return max(extent[0], to_datetime(math.ceil(extent[1].timestamp() / DAY_S) * DAY_S) - WEEK), extent[1]
    if any(time and not 1800 < time.year < 3000 for time in (start, end)) or (
        start and end and end - start > _LONGEST
    ):
        raise InputError("--start and --end: a report covers at most 100 years, between 1800 and 3000")
    first = start or (end or datetime.now(UTC)) - WEEK
    return first, end or first + WEEK


def _summary(hours: SpanHours, n_epicentres: int, episodes: Sequence[Row], length_hours: float) -> Markup:
    tremor, data, deaf = (float(np.sum(one)) for one in (hours.tremor, hours.data, np.nan_to_num(hours.deaf)))
    text = (
        f"{amount(tremor)} of tremor, in {n_epicentres:,} epicentres."
        if n_epicentres
        else "No tremor was located."
    )
    if episodes:
        text += f" The {'largest ' * (len(episodes) > 1)}episode lay {episodes[0]['place']}."
    if not math.isnan(data):
        text += f" There was data for {data / length_hours:.0%} of the time"
        text += f", and the network was deaf for {amount(deaf)} of that." if deaf else "."
    return _tag("p", text, attributes=' class="summary"')


def _map(
    catalogue: Catalogue,
    points: Points,
    stations: Sequence[Row],
    span: tuple[datetime, datetime],
    plate: PlateInterface | None,
) -> Markup:
    sites = [
        Site(row["station"], row["latitude"], row["longitude"])
        for row in stations
        if row["latitude"] is not None
    ]
    region = None if len(points) else home_region(catalogue)
    if not (len(points) or region):
        return _tag("p", "There is nothing to draw.")
    figure, caption = (
        map_figure(points, region=region, stations=sites, plate=plate),
        "Tremor, coloured by time.",
    )
    draw_towns(figure.axes[0], sites)
    if grid := hearing_map(catalogue, max(span[0], span[1] - WEEK), span[1]):
        draw_hearing(figure.axes[0], grid)
        caption += " Green: the least magnitude that would have been located, at the median noise"
        caption += " of the last week." if span[1] - span[0] > WEEK else "."
    return _picture(figure, caption)


def _days(name: str, hours: SpanHours, episodes: Sequence[Row]) -> list[Markup]:
    spans_s = tuple((row["start"].timestamp(), row["end"].timestamp()) for row in episodes)
    daily = DailyHours(name, hours.days, hours.tremor, hours.data, spans_s, np.nan_to_num(hours.deaf))
    parts = (
        [_picture(hours_figure([daily]), "Hours of tremor on each UTC day.")] if len(hours.days) > 1 else []
    )
    if len(hours.days) <= _MOST_TABLED_DAYS:
        columns = zip(
            hours.days, hours.tremor, hours.data, hours.deaf, hours.detectable_magnitude, strict=True
        )
        rows = [[to_datetime(day * DAY_S).date(), *map(_number, values)] for day, *values in columns]
        parts.append(_table(["Day", "Tremor, h", "Data, h", "Deaf, h", "Detectable Me"], rows))
    return parts


def _episodes(episodes: Sequence[Row], points: Points, plate: PlateInterface | None) -> list[Markup]:
    def migration(row: Row) -> str:
        if row["migration_km_day"] is None:
            return "none steady" if row["end"] - row["start"] >= timedelta(days=1) else "too brief to say"
        return f"{row['migration_km_day']:.1f} km a day {compass_point(row['migration_azimuth_deg'])}"

    rows = [
        [
            row["place"],
            _time(row["start"]),
            _time(row["end"]),
            _number(row["hours"]),
            _number(row["length_km"], 0),
            migration(row),
        ]
        for row in episodes
    ]
    parts = [
        _table(["Place", "Start", "End", "Hours", "Length, km", "Migration"], rows, "There was no episode.")
    ]
    for row in episodes[:_MOST_MIGRATIONS]:
        box = Region(*(row[side] for side in ("south", "north", "west", "east")))
        if len(own := points.within(row["start"].timestamp(), row["end"].timestamp(), box)) > 1:
            figure = migration_figure(own, fit_strike(own.latitude, own.longitude, plate))
            figure.set_figheight(3.2)
            parts.append(
                _picture(
                    figure, f"The episode {row['place']}, within this report's span. A slope is migration."
                )
            )
    return parts


def _hearing(hours: SpanHours) -> list[Markup]:
    if not np.isfinite([hours.windows.detectable_magnitude, hours.windows.noise_ratio]).any():
        return [_tag("p", "No noise levels are stored for this time.")]
    spells = [
        [
            _time(to_datetime(start_s)),
            _time(to_datetime(end_s)),
            *map(_number, hours.windows.medians(start_s, end_s)),
        ]
        for start_s, end_s in hours.deaf_spells
    ]
    return [
        _picture(
            hearing_figure(hours),
            "Tremor below the upper line would have been missed more than once in ten times.",
        ),
        _table(
            ["Deaf from", "To", "Detectable Me", "Noise over usual"],
            spells,
            "It was never deaf for as long as a quarter of an hour.",
        ),
    ]


def _stations(stations: Sequence[Row]) -> Markup:
    def faults(row: Row) -> Iterable[str]:
        if (
            max(one["ok_share"] for one in known) - row["ok_share"] > _FAULTY_SHARE
        ):  # not a loss of the whole feed
            fault = row["commonest_fault"]
            yield f"unusable {1 - row['ok_share']:.0%} of the time: {STATION_STATES.get(fault, fault)}"
        if (row["noisy_alone_share"] or 0) > _FAULTY_SHARE:
            yield f"noisy {row['noisy_alone_share']:.0%} of the time"
        if row["clock_offset_s"] is not None:
            yield describe_clock(row["clock_offset_s"])

    known = [row for row in stations if row["ok_share"] is not None]
    rows = [[row["station"], "; ".join(found)] for row in known if (found := list(faults(row)))]
    if_none = (
        f"All {len(known)} were in order." if known else "The stations' states are not stored for this time."
    )
    return _table(["Station", "Why"], rows, if_none)


def _review(row: Row) -> list[object]:
    where = "everywhere"
    if row["south"] is not None:
        middle = row["west"] + (row["east"] - row["west"]) % 360 / 2
        where = place_name((row["south"] + row["north"]) / 2, middle)
    span = _time(row["start"]) + f" to {_time(row['end'])}" * (
        row["end"] - row["start"] > timedelta(seconds=1)
    )
    who = f"{row['reviewer']}, {_time(row['reviewed_at'])}"
    if row["undone_at"]:
        return [
            row["id"],
            f"{row['verdict']}, undone",
            f"{span}, {where}",
            row["note"],
            f"{who}; undone by {row['undone_by']}",
        ]
    return [row["id"], f"{row['verdict']} {row['n_epicentres']:,}", f"{span}, {where}", row["note"], who]


def report_page(
    catalogue: Catalogue, start: datetime, end: datetime, title: str, plate: PlateInterface | None = None
) -> str:
    """The HTML of the report on the windows that start from `start` up to `end`."""
    with closing(catalogue.epicentres(Selection(start, end, statuses=("tremor",)), POINT_COLUMNS)) as rows:
        points = Points.from_rows(rows)
    hours, stations = (
        span_hours(catalogue, points, start, end),
        stations_during(catalogue.database, catalogue.name, start, end),
    )
    episodes = sorted(catalogue.episodes(start, end), key=lambda row: -row["hours"])
    reviews = list(map(_review, catalogue.reviews(start, end)))
    parts = (
        _tag("h1", title),
        _tag("p", f"{_time(start)} to {_time(end)} UTC", attributes=' class="span"'),
        _summary(hours, len(points), episodes, (end - start).total_seconds() / 3600),
        _section("Map", [_map(catalogue, points, stations, (start, end), plate)]),
        _section("Daily hours", _days(catalogue.name, hours, episodes)),
        _section("Episodes", _episodes(episodes, points, plate)),
        _section("How well the network could hear", _hearing(hours)),
        _section("Stations that need attention", [_stations(stations)]),
        _section(
            "Reviews", [_table(["No.", "Epicentres", "Of", "Note", "By"], reviews, "There was no review.")]
        ),
        _tag(
            "footer",
            f"Catalogue {catalogue.name}, as of {_time(datetime.now(UTC))} UTC. tremor-monitor {__version__}. "
            "Shorelines: GSHHG. Place names: GeoNames.",
        ),
    )
    template = Template((Path(__file__).parent / "templates" / "report.html").read_text("utf-8"))
    return template.substitute(
        title=_tag("title", f"{title}, {_time(start)} to {_time(end)}"), content="\n".join(parts)
    )
