from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy import UTCDateTime

from monitor.base import InputError
from monitor.base.times import as_time, iso, parse_time, to_seconds


@pytest.mark.parametrize(
    "text",
    [
        "2020-05-24T14:02:30Z",
        " 2020-05-24 14:02:30 UTC",
        "2020-05-24T07:02:30-07:00",
        "2020/05/24 14:02:30",
        "2020-5-24t14:02:30z",
        "24.05.2020 14:02:30",
        "24/05/2020 14:02:30",
        "5/24/20 2:02:30 PM",
        "24-May-20 14:02:30",
        "May 24, 2020, 2:02:30 pm",
        "Sun, 24 May 2020 14:02:30 GMT",
        "24 May 2020 16:02:30 +0200",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_time(text) == datetime(2020, 5, 24, 14, 2, 30, tzinfo=UTC)


def test_twelve_am_is_midnight():
    assert parse_time("5/24/2020 12:05 AM").hour == 0
    assert parse_time("5/24/2020 12:05 PM").hour == 12


def test_an_ambiguous_date_needs_its_order():
    with pytest.raises(InputError, match=r"--start: '04/05/2020'.*day or the month"):
        parse_time("04/05/2020", "--start")
    assert parse_time("04/05/2020", day_first=True).month == 5
    assert parse_time("04/05/2020", day_first=False).month == 4


@pytest.mark.parametrize("text", ["", "soon", "2020-02-30", "13/13/2020", "57:30.0", "24 May 2020 14:02 PST"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InputError, match="is not a time"):
        parse_time(text)


@given(st.datetimes(timezones=st.just(UTC)))
def test_a_printed_time_reads_back(moment):
    assert parse_time(iso(moment)) == moment


@pytest.mark.parametrize(
    "held",
    [
        "2020-05-24",
        1590278400,
        np.float64(1590278400),
        datetime.fromisoformat("2020-05-24"),
        datetime.fromisoformat("2020-05-24").date(),
        UTCDateTime("2020-05-24"),
        pd.Timestamp("2020-05-24T09:00", tz="Asia/Tokyo"),
        pd.Timestamp("2020-05-24T00:00:00.000000001"),
        np.datetime64("2020-05-24T00:00:00", "ns"),
    ],
    ids=repr,
)
def test_a_time_is_taken_as_users_hold_it(held):
    assert type(as_time(held)) is datetime
    assert as_time(held).isoformat() == "2020-05-24T00:00:00+00:00"
    assert to_seconds(held) == 1590278400


@pytest.mark.parametrize(
    "held", [None, pd.NaT, np.datetime64("NaT"), float("nan"), 1e30, True, [2020], "soon"]
)
def test_what_is_no_time_is_refused_by_the_arguments_name(held):
    with pytest.raises(InputError, match=r"^start: .* is not a time"):
        as_time(held, "start")
