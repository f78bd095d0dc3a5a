"""UTC times: epoch seconds inside the numerics, aware datetimes at the edges."""

from datetime import UTC, datetime, timedelta

from monitor.base.errors import InputError

DAY_S = 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(epoch_s: float) -> datetime:
    """The UTC time of epoch seconds, to the microsecond."""
    return _EPOCH + timedelta(seconds=float(epoch_s))


def iso(time: datetime | float) -> str:
    """ISO 8601 in UTC with a `Z`, and a fraction only where there is one."""
    moment = time.astimezone(UTC) if isinstance(time, datetime) else to_datetime(time)
    text = moment.replace(tzinfo=None).isoformat()
    return (text.rstrip("0") if moment.microsecond else text) + "Z"


def parse_time(text: str, name: str = "time") -> datetime:
    """A time as people type it, in UTC unless it has an offset. `name` is the flag or field to blame."""
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{name}: {text!r} is not a time; write it like 2020-05-24T02:00:00") from None
