"""Dates and times as people write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from ...base import InputError
from ...base.arrays import FloatArray, IntArray
from .parsing import plain_digits

# How the months begin in English, German, French, Spanish, Portuguese and Italian.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "dec|dez|dic",
)
_TIME = re.compile(
    r"(?<![\d:+])(?P<hour>\d\d?) ?[:h] ?(?P<minute>\d\d)(?::(?P<second>\d\d?(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)? ?(?P<utc>z|utc?|gmt)?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?![\w:])"
)
# Gravimeters are no older, and later years are another calendar's or a slip.
_YEARS = range(1930, 2100)
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_UNIX_EPOCH = date(1970, 1, 1).toordinal()


def date_and_time(day: str, time: str) -> str:
    """Join two cells. A spreadsheet may give the day a midnight, and the time a day in 1899."""
    time = re.sub(r"^1(?:899|900)\W\d+\W\d+", "", time)
    dated = re.search(r"\d[-/.]\w+[-/.]\d", time)
    return time if dated else f"{re.sub(r'[ T]0?0:00(:00)?$', '', day)} {time}"


def parse_times(
    texts: Sequence[str], lines: IntArray, name: str, day_first: bool | None = None
) -> tuple[NDArray[np.datetime64], FloatArray]:
    """The times as written, and the hours by which each says that it is ahead of UTC, or NaN.

    Each text holds a date and a time of day, or a spreadsheet's number for them. One order of
    day and month must suit them all.
    """

    def refusal(row: int, cause: str) -> InputError:
        return InputError(
            f"Line {lines[row]} of '{name}' has the time '{texts[row].strip()[:40]}', {cause}."
        )

    unread = "which is not a date with a time of day; write it as 2024-05-31 14:30"
    days, seconds, offsets = [], [], []
    for row, text in enumerate(texts):
        text = plain_digits(text).lower().strip()
        if serial := re.fullmatch(r"(\d{5})(\.\d+)", text):
            minutes, rest = divmod(round(86400 * float(serial[2])), 60)
            text = f"{serial[1]} {minutes // 60}:{minutes % 60:02}:{rest:02}"
        found = _TIME.search(text)
        if found is None or (second := _seconds(found)) is None:
            raise refusal(row, unread)
        days.append(f"{text[: found.start()]} {text[found.end() :]}")
        seconds.append(second)
        offset = int(found["hours"] or 0) + int(found["minutes"] or 0) / 60
        zoned = found["utc"] or found["sign"]
        offsets.append((-offset if found["sign"] == "-" else offset) if zoned else np.nan)
    options = {day: _dates(day, day_first) for day in dict.fromkeys(days)}
    orders = ["dmy", "mdy", "ymd"]
    for day, dates in options.items():
        if not (orders := [order for order in orders if order in dates]):
            raise refusal(
                days.index(day),
                "whose date does not suit the others; correct it" if dates else unread,
            )
    for day, dates in options.items():
        if len({dates[order] for order in orders}) > 1:
            raise refusal(
                days.index(day),
                "whose date can be read in two ways; choose the order of day and month, or write "
                "dates as 2024-05-31",
            )
    whole = np.array([options[day][orders[0]] - _UNIX_EPOCH for day in days])
    milliseconds = np.round(1000 * (86400.0 * whole + seconds)).astype(np.int64)
    return milliseconds.astype("datetime64[ms]"), np.array(offsets)


def _seconds(time: re.Match[str]) -> float | None:
    hour, minute = int(time["hour"]), int(time["minute"])
    second = float((time["second"] or "0").replace(",", "."))
    if hour > (12 if time["half"] else 24) or minute > 59 or second > 60:
        return None
    hour = hour % 12 + 12 * (time["half"] == "p") if time["half"] else hour
    return 3600 * hour + 60 * minute + second


def _dates(text: str, day_first: bool | None) -> dict[str, int]:
    """The day's ordinal under each order of day, month and year that can be meant."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    parts = re.findall(r"\d+", plain)
    # Weekdays come first, and "mardi" is not March.
    words = re.findall("[a-z]{3,}", plain)
    month = [n for n, form in enumerate(_MONTHS, 1) if words and re.match(form, words[-1])]
    if words and not month and not plain.lstrip().startswith(words[-1]):
        return {}  # Such as the name of a time zone, which may stand for several.
    if len(parts) == 1 and len(parts[0]) == 5:
        return dict.fromkeys(("dmy", "mdy", "ymd"), _SPREADSHEET_EPOCH + int(parts[0]))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 2 and month:
        parts.insert(1, str(month[0]))
        fixed = "ymd" if len(parts[0]) == 4 else "dmy"
    elif len(parts) == 3:
        # Dots are written only after the day first.
        dotted = day_first is None and re.search(r"\d\. ?\d+\. ?\d", plain)
        fixed = "ymd" if len(parts[0]) == 4 else "dmy" if dotted else ""
    else:
        return {}
    dates = {}
    # A short year comes first only between hyphens.
    unsaid = ["dmy", "mdy", *["ymd"] * ("-" in plain)]
    for order in unsaid if day_first is None else ["dmy" if day_first else "mdy"]:
        said = dict(zip(fixed or order, parts))
        year = int(said["y"]) + (len(said["y"]) == 2) * (2000 if int(said["y"]) < 70 else 1900)
        try:
            if year in _YEARS:
                dates[order] = date(year, int(said["m"]), int(said["d"])).toordinal()
        except (ValueError, OverflowError):
            continue
    return dates
