"""UTC times: epoch seconds inside the numerics, aware datetimes at the edges."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Any, TypeAlias

from monitor.base.errors import InputError
from monitor.base.text import excerpt

TimeLike: TypeAlias = Any
"""A datetime, date, ObsPy `UTCDateTime`, pandas `Timestamp`, NumPy `datetime64`, text, or epoch seconds."""

DAY_S = 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_CLOCK = (
    r"(?:[ t_]|, )(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt)? ?([+-]\d\d(?::?\d\d)?)?$"
)
_YEAR_LAST = r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\b"


def to_datetime(epoch_s: float) -> datetime:
    """The UTC time of epoch seconds, to the microsecond."""
    return _EPOCH + timedelta(seconds=float(epoch_s))


def day_number(day: date) -> int:
    """The days since 1970."""
    return day.toordinal() - _EPOCH.toordinal()


def iso(time: datetime | float) -> str:
    """ISO 8601 in UTC with a `Z`, and a fraction only where there is one."""
    moment = time.astimezone(UTC) if isinstance(time, datetime) else to_datetime(time)
    text = moment.isoformat()[:-6]
    return (text.rstrip("0") if moment.microsecond else text) + "Z"


def day_comes_first(text: str) -> bool | None:
    """The order that a date such as 24/05/2020 proves; None where it proves none."""
    match = re.match(_YEAR_LAST, text)
    if not match or (int(match[1]) > 12) == (int(match[3]) > 12):
        return None
    return int(match[1]) > 12


class AmbiguousDateError(InputError):
    """A date such as 04/05/2020, with nothing to say which number is the month."""


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _month(word: str) -> int:
    (number,) = (i for i, month in enumerate(_MONTHS.split(), 1) if month.startswith(word))
    return number


def _spelled_date(text: str, day_first: bool | None) -> datetime:
    if match := re.fullmatch(r"(\d{4})([-/.])(\d{1,2})\2(\d{1,2})", text):
        year, month, day = int(match[1]), int(match[3]), int(match[4])
    elif match := re.fullmatch(r"(\d{1,2})\.?[- ]?([a-z]{3,9})\.?[-, ]*(\d{4}|\d\d)", text):
        year, month, day = _full_year(match[3]), _month(match[2]), int(match[1])
    elif match := re.fullmatch(r"([a-z]{3,9})\.? (\d{1,2}),? (\d{4})", text):
        year, month, day = int(match[3]), _month(match[1]), int(match[2])
    elif match := re.fullmatch(_YEAR_LAST, text):
        first, second, year = int(match[1]), int(match[3]), _full_year(match[4])
        if day_first is None:
            # No locale puts the month first in a date with points.
            day_first = True if match[2] == "." or first == second else day_comes_first(text)
        if day_first is None and max(first, second) <= 12:
            raise AmbiguousDateError
        day, month = (first, second) if day_first else (second, first)
    else:
        raise ValueError(text)
    return datetime(year, month, day, tzinfo=UTC)


def _spelled_time(text: str, day_first: bool | None) -> datetime:
    text = re.sub(_WEEKDAY, "", " ".join(text.lower().split()))
    clock = re.search(_CLOCK, text)
    if clock is None:
        return _spelled_date(text, day_first)
    hour, minute, second, fraction, half, offset = clock.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(text)
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    day = _spelled_date(text[: clock.start()].rstrip(", "), day_first).date()
    return datetime.fromisoformat(
        f"{day}T{hours:02}:{minute}:{second or '00'}.{fraction or 0}{offset or 'Z'}"
    )


def parse_time(text: str, name: str = "time", *, day_first: bool | None = None) -> datetime:
    """A time as people type it, in UTC unless it has an offset. `name` is the flag or field to blame.

    Besides ISO 8601 it takes `2020/05/24`, `24.05.2020`, `5/24/20 2:00 PM`, `24 May 2020` and HTTP dates.
    `04/05/2020` is refused unless `day_first` says how to read it.
    """
    try:
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            moment = _spelled_time(text[:100], day_first)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except AmbiguousDateError:
        raise AmbiguousDateError(
            f"{name}: {excerpt(text)} could have the day or the month first; write dates like 2020-05-24"
        ) from None
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: {excerpt(text)} is not a time; write it like 2020-05-24T02:00:00"
        ) from None


def as_time(value: TimeLike, name: str = "time") -> datetime:
    """Whatever users hold as a time, in UTC. One with no zone is UTC already. `name` is the argument to blame."""
    moment = value
    if isinstance(moment, str):
        return parse_time(moment, name)
    if getattr(getattr(moment, "dtype", None), "kind", None) == "M":
        moment = moment.astype("datetime64[us]").item()
    moment = getattr(moment, "datetime", moment)  # ObsPy's
    with suppress(ValueError, OverflowError):  # NaN, NaT, or beyond the year 9999
        if isinstance(moment, datetime):
            return parse_time(moment.isoformat(), name)  # a plain datetime, whatever subclass came
        if isinstance(moment, date):
            return datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
        if isinstance(moment, Real) and not isinstance(moment, bool):
            return to_datetime(float(moment))
    raise InputError(
        f"{name}: {excerpt(str(value))} is not a time; give a datetime, a UTCDateTime or text like 2020-05-24T02:00"
    )


def to_seconds(value: TimeLike, name: str = "time") -> float:
    """The same in epoch seconds. A number is taken as it is, infinity included."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return float(value) if is_number else as_time(value, name).timestamp()
