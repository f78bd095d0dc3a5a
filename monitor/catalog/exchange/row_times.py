"""The time of a catalogue's row: in one column, in two, or in one for each of its parts."""

import re
from datetime import UTC, datetime, timedelta

from monitor.base.documents import DocumentRow
from monitor.base.tables import Row
from monitor.base.text import excerpt

TIME_COLUMNS = {
    "time": ("window_start", "starttime", "origin_time", "datetime", "timestamp", "time_of_day"),
    "date": ("origin_date",),
    "year": ("yr", "yyyy"),
    "month": ("mon", "mo"),
    "day": ("dy", "dd"),
    "day_of_year": ("doy", "jday", "julday"),
    "hour": ("hr", "hh"),
    "minute": ("min", "mn", "mi"),
    "second": ("sec", "sc", "ss"),
    "timezone": ("tz", "utc_offset"),
}
MAX_OFFSET_H = 14
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d*)?))? ?([ap]m)?|(\d\d)(\d\d)(\d\d(?:\.\d*)?)", re.IGNORECASE
)
_STATES_ZONE = re.compile(r":\d\d.*(z|utc|gmt|[+-]\d\d(:?\d\d)?)$|^\d{9,10}([.,]\d*)?$", re.IGNORECASE)
_ZONES_H = {"UT": 0, "UTC": 0, "GMT": 0, "Z": 0, "JST": 9}


def row_time(row: Row | DocumentRow, utc_offset_h: float) -> datetime:
    """In UTC. The offset holds where neither the time nor a column states a zone."""
    text = row.raw("time")
    clock = _CLOCK.fullmatch(text) if row.has("date") or row.has("year") else None
    if text and not clock:
        local = row.time("time")
    else:
        text = row.raw("date")
        day = row.time("date") if text else _day(row) if row.has("year") else row.time("time")
        local = day if ":" in text and not clock else day + _time_of_day(row, clock)
    if not 1900 <= local.year < 2200:
        raise row.error(f"the time {excerpt(text)} is in the year {local.year}; correct it")
    offset_h = _zone_h(row) if row.has("timezone") else utc_offset_h
    return local if not offset_h or _STATES_ZONE.search(text) else local - timedelta(hours=offset_h)


def _day(row: Row | DocumentRow) -> datetime:
    year = int(row.number("year", 0, 2199))
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    if not row.has("month") and row.has("day_of_year"):
        return datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=row.number("day_of_year", 1, 366) - 1)
    month, day = int(row.number("month", 1, 12)), row.number("day", 1, 31)
    try:
        return datetime(year, month, int(day), tzinfo=UTC) + timedelta(days=day % 1)
    except ValueError:
        raise row.error(f"month {month} of {year} has no day {day:g}; correct it") from None


def _time_of_day(row: Row | DocumentRow, clock: re.Match[str] | None) -> timedelta:
    """Programs that round write a 60th second or minute, and some a 24th hour."""
    if clock is None:
        parts = [
            row.optional_number(column, 0, most) or 0.0
            for column, most in (("hour", 24), ("minute", 60), ("second", 61))
        ]
    else:
        parts = [float((clock[i] or clock[i + 4] or "0").replace(",", ".")) for i in (1, 2, 3)]
        if parts[0] > (12 if clock[4] else 24) or parts[1] > 60 or parts[2] > 61:
            raise row.error(f"time {excerpt(clock[0])} is no time of day; write it like 14:05:30")
        if clock[4]:
            parts[0] = parts[0] % 12 + 12 * (clock[4].lower() == "pm")
    return timedelta(hours=parts[0], minutes=parts[1], seconds=parts[2])


def _zone_h(row: Row | DocumentRow) -> float:
    text = row.raw("timezone").upper()
    if text in _ZONES_H:
        return _ZONES_H[text]
    match = re.fullmatch(r"(?:UTC?|GMT)? ?([-+]?)(\d\d?(?:\.\d+)?)(?::?(\d\d))?", text)
    if not match or float(match[2]) > MAX_OFFSET_H:
        raise row.error(f"timezone {excerpt(text)} is not known; write the hours ahead of UTC, such as 9")
    return (float(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
