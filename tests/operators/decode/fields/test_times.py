import re
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from operators.decode.fields.times import TimeReader
from schemas.events import NO_TIME
from schemas.time_formats import checked_time_format

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def microseconds(moment):
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)


def read(value, **options):
    """The time or the fault, which must be the same alone, as the fast path takes it, and beside other spellings."""
    results = []
    for column in ([value], [value, None, "5", "5 Mar 2024"]):
        times = TimeReader(**options).read(pa.array(column), row_errors := {})
        results.append(row_errors.get(0, times[0]))
    assert results[0] == results[1]
    return results[0]


@pytest.mark.parametrize(
    ("text", "moment"),
    {
        "0": "1970-01-01",
        "-1.5": "1969-12-31 23:59:58.5",
        "+60": "1970-01-01 00:01",
        "1289241911.72836": "2010-11-08 18:45:11.72836",
        "99999999999": "5138-11-16 09:46:39",
        "100000000000": "1973-03-03 09:46:40",
        "-200000000000": "1963-08-31 04:26:40",
        "100000000000000": "1973-03-03 09:46:40",
        "1700000000123456789": "2023-11-14 22:13:20.123456",
        "1.7E+12": "2023-11-14 22:13:20",
        "1.700.000.000,25": "2023-11-14 22:13:20.25",
        "1\u00a0700\u00a0000\u00a0000": "2023-11-14 22:13:20",
        "2024-03-25": "2024-03-25",
        " 2024-03-25t10:15:30.123456789z ": "2024-03-25 10:15:30.123456",
        "2024-03-25T10": "2024-03-25 10:00",
        "2024-03-25 10:15:30,5 +0530": "2024-03-25 04:45:30.5",
        "2024-03-25 10:15:30-04": "2024-03-25 14:15:30",
        "2024-03-25 10:15:30 UTC": "2024-03-25 10:15:30",
        "2024-03-25 10:15:30 +0100 CET": "2024-03-25 09:15:30",
        "2024-03-25T10:15+01:00[Europe/Paris]": "2024-03-25 09:15",
        "2016-12-31T23:59:60Z": "2017-01-01",
        "2024-03-25T24:00": "2024-03-26",
        "20240325T101530Z": "2024-03-25 10:15:30",
        "1492/10/2 2:00": "1492-10-02 02:00",
        "2024年3月25日 10:15": "2024-03-25 10:15",
        "25.03.2024 10.15": "2024-03-25 10:15",
        "3/25/24 12:05\u202fAM": "2024-03-25 00:05",
        "3/25/1999, 12:05:01 p.m.": "1999-03-25 12:05:01",
        "5-5-2024": "2024-05-05",
        "25-Mar-69": "1969-03-25",
        "Sept. 5th, 2024 at 1:15 PM": "2024-09-05 13:15",
        "Monday, 25 MARCH 2024": "2024-03-25",
        "Wed Oct 10 20:19:24 +0200 2018": "2018-10-10 18:19:24",
        "Mon Mar 25 2024 10:15:30 GMT+0100 (Central European Standard Time)": "2024-03-25 09:15:30",
        "[10/Oct/2000:13:55:36 -0700]": "2000-10-10 20:55:36",
    }.items(),
)
def test_spellings(text, moment):
    assert read(text) == microseconds(moment)


@pytest.mark.parametrize(
    "text",
    [
        *("inf", "1e999", "-99999999999", "1,234", "1-2", "٣", "2023-02-29", "2024-13-01", "0000-01-01", "21-03-25"),
        *("2024-03-25 25:00", "2024-03-25 13:00 PM", "2024-03-25 10:00 CST", "2024-03-25 10:00+25:00", "5 mars 2024"),
        *("02/04/2021", "13/13/2021", "10:15"),
    ],
)
def test_what_is_no_time_or_could_be_two_is_a_fault(text):
    assert re.search("there is no|cannot read|outside the years|could have the day", str(read(text)))


@pytest.mark.parametrize(
    ("text", "time_format", "moment"),
    [
        ("02/04/2021 08:15", "%m/%d/%Y", "2021-02-04 08:15"),
        ("21-03-25", "%y-%m-%d", "2021-03-25"),
        ("2021060", "%Y%j", "2021-03-01"),
        ("20210325", "%Y%m%d", "2021-03-25"),
        ("8h15 pm, 2 Apr 2021 (+01:00)", "%Ih%M %p, %-d %b %Y (%z)", "2021-04-02 19:15"),
        ("2021-04-02 08:15:00.25 EST", "%F %T.%f EST", "2021-04-02 08:15:00.25"),
        ("45376.7710069444", "excel", "2024-03-25 18:30:15"),
        ("100000000000", "%s", "5138-11-16 09:46:40"),
    ],
)
def test_formats(text, time_format, moment):
    assert read(text, time_format=checked_time_format(time_format)) == microseconds(moment)


@pytest.mark.parametrize("time_format", ["dd/mm/yyyy", "%Q", "%Y-%m-%d %H:%m", "%", ""])
def test_a_wrong_format_is_refused(time_format):
    with pytest.raises(ValueError, match="%m"):
        checked_time_format(time_format)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([86_400, None], pa.uint32()),
        pa.array([86_400, None], pa.int32()),
        pa.array([86_400.0, float("nan")]),
        pa.array([Decimal("86400.00"), None]),
        pa.array([date(1970, 1, 2), None]),
        pa.array([86_400 * 10**9, None], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([timedelta(days=1), None]),
        pa.array(["1970-01-02", ""], pa.large_string()),
    ],
)
def test_arrow_types(column):
    assert TimeReader().read(column, row_errors := {}).tolist() == [86_400_000_000, NO_TIME]
    assert not row_errors


zones = st.integers(-23 * 60, 23 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@given(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1), timezones=st.none() | zones), st.sampled_from("T "))
def test_iso_8601_agrees_with_the_standard_library(moment, between):
    assert read(moment.isoformat(between)) == microseconds(moment)


@given(st.integers(-4 * 10**15, 4 * 10**15), st.sampled_from([("s", -6), ("ms", -3), ("us", 0), ("ns", 3)]))
def test_a_number_keeps_its_microseconds(time, unit):
    assert read(f"{Decimal(time).scaleb(unit[1]):f}", unit=unit[0]) == time
