from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from geoinv.core import InputError
from geoinv.core.formats.text.times import parse_times


def parsed(*texts, day_first=None):
    times, offsets = parse_times(texts, np.arange(len(texts)) + 2, "book.csv", day_first)
    return times.tolist(), offsets


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%A, %B %d, %Y", "%d-%b-%y", "%Y%m%d"]
    ),
    st.sampled_from([" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", ", %H:%M:%S.000"]),
)
def test_any_unambiguous_spelling_gives_the_time(time, day, clock):
    times, offsets = parsed(f"{time:{day}{clock}}")
    assert times == [time.replace(microsecond=0)] and np.isnan(offsets).all()


@pytest.mark.parametrize(
    "text",
    [
        "3 août 2024 9h05",
        "09:05 2024-08-03",
        "۲۰۲۴/۰۸/۰۳ ۰۹:۰۵",
        "45507 9:05",
        "45507.378472",
        "3. Aug. 2024 9:05 a.m.",
    ],
)
def test_other_spellings(text):
    assert parsed(text)[0] == [datetime(2024, 8, 3, 9, 5)]


@pytest.mark.parametrize(
    ("zone", "hours"), [("Z", 0), (" UTC", 0), ("+05:30", 5.5), ("-0700", -7), (" GMT+2", 2)]
)
def test_a_zone_is_read(zone, hours):
    times, offsets = parsed(f"2024-08-03T09:05:00{zone}")
    assert times == [datetime(2024, 8, 3, 9, 5)] and offsets == hours


def test_the_order_of_day_and_month_is_shown_or_given_but_never_guessed():
    assert parsed("01/02/2024 9:00", "13/02/2024 9:00")[0][0].month == 2
    assert parsed("01/02/2024 9:00", "01/13/2024 9:00")[0][0].month == 1
    assert parsed("01/02/2024 9:00", day_first=True)[0][0].month == 2
    assert parsed("01/02/24 9:00", day_first=False)[0] == [datetime(2024, 1, 2, 9)]
    for text in ("01/02/2024 9:00", "24-05-21 9:00"):
        with pytest.raises(InputError, match=r"Line 2 of 'book.csv'.*two ways"):
            parsed(text)
    with pytest.raises(InputError, match=r"Line 3.*does not suit"):
        parsed("13/02/2024 9:00", "02/14/2024 9:00")


@pytest.mark.parametrize(
    "text",
    [
        "9:05",
        "2024-08-03",
        "2024-02-30 9:05",
        "2024-08-03 25:00",
        "2024-08-03 9:05 CST",
        "1403/05/13 9:05",
    ],
)
def test_what_is_not_a_whole_time_is_refused(text):
    with pytest.raises(InputError, match="not a date with a time"):
        parsed(text)
