"""What the columns of a dump or of a table of readings hold, by their names."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ...base.units import Dimension, to_standard
from ..tables.coordinates import words
from ..tables.table import TextTable
from ..text.times import date_and_time, parse_times
from .names import Names, labels

_STATION = "station|stn|sta|stat|site|point|estacion|estacao|stazione|punkt|messpunkt|punto|ponto"
_READING = "reading|rdg|lectura|leitura|lecture|lettura|ablesung|messwert"
_GRAVITY = "grav|gravity|gravedad|gravidade|gravite|gravita|schwere|g"
_ERROR = "(?:std|standard)?err(?:or)?|se|sigma|uncertainty|fehler|erreur|erro"
_HEIGHT = "elev|elevation|alt|altitude|height|hohe|hoehe|altura|altitud|cota|quota|hauteur"
# For each role, the names that it goes by, the surest first; without spaces, accents or units.
_NAMES = {
    "station": (f"(?:{_STATION})(?:name|id|no|nr|number)?", "name|nom|nombre|nome", "id"),
    "line": ("line(?:no|id|number)?",),
    "date": ("date|datum|fecha|data|day",),
    "time": (
        "(?:date(?:and)?)?time(?:stamp)?|(?:datum)?(?:uhr)?zeit|(?:fecha|data)?h?ora|(?:date)?heure",
        "epoch|when|clock|hour|utc|gmt",
    ),
    "reading": (
        f"corr(?:ected)?(?:{_GRAVITY}|{_READING})",
        f"(?:raw|meter|{_GRAVITY})?(?:{_READING})",
        f"(?:raw|obs|observed|rel|relative)?(?:{_GRAVITY})(?:raw|obs|rel)?",
        "value|dial|counter|obs|observed|observation|mgal",
    ),
    "error": (f"(?:{_READING}|{_GRAVITY})?(?:{_ERROR})",),
    "deviation": ("sd|std|stdev|stddev|standarddeviation",),
    "duration": ("dur|duration|measurdur",),
    "tide": ("(?:earth)?tid(?:e|al)(?:corr?|correction)?|etc|gezeiten|maree|marea",),
    "instrument_height": (
        f"(?:instr?|instrument|meter|sensor|tripod)(?:{_HEIGHT}|h|ht|hgt)|hi|ih|instrumentenhohe"
        f"|(?:{_HEIGHT}|h)(?:of|de|del)?(?:instr?|instrumento?)",
    ),
    "height": (f"(?:station|ortho|orthometric|ground)?(?:{_HEIGHT})", "z|h"),
    "meter": (
        "meter|gravimeter|instrument|(?:meter|instrument)?(?:serial(?:no|number)?|sn)|meterid",
    ),
    "flags": ("corrections",),
}
_ZONE = re.compile(r"(?i)(?<![a-z])(?:utc?|gmt)(?![a-z]) ?(?:([+-])(\d\d?)(?::?(\d\d))?)?")
_MILITARY = r"(?:[01]?\d|2[0-3])[0-5]\d"
_ASIDES = re.compile(r"(?:[mu]|micro|milli)?gals?|[cm]?m|ft|feet|a?m?sl|utc?|gmt|local|gu")


def column_for(role: str, titles: list[str]) -> str:
    """The title that fits the role best; empty if none does."""
    plain = {title: _plain(title) for title in titles}
    for form in _NAMES[role]:
        for title, name in plain.items():
            if re.fullmatch(form, name or title.lower()):
                return title
    return ""


def _plain(title: str) -> str:
    bare = re.sub(r"[(\[].*[)\]]|[uµμn]m.?s.?[2²]", "", title).replace("µ", "u").replace("μ", "u")
    found = words(re.sub("(?i)gal", "gal", bare))
    return "".join(word for word in found if not _ASIDES.fullmatch(word))


class Columns:
    """A table's columns by role."""

    def __init__(self, table: TextTable, progress: Progress) -> None:
        self.table, self._progress = table, progress
        self.titles = {role: column_for(role, list(table.columns)) for role in _NAMES}

    def require(self, role: str) -> str:
        if not self.titles[role]:
            raise InputError(
                f"'{self.table.name}' is no CG-5 or CG-6 dump, and has no column called '{role}'; "
                "give a table with the columns station, date, time and reading."
            )
        return self.titles[role]

    def unit(self, role: str, dimension: Dimension) -> str:
        title = self.titles[role]
        return dimension.spelt(self.table.units.get(title, "")) or dimension.in_name(title)

    def texts(self, role: str) -> Names:
        title = self.titles[role]
        return labels(self.table.columns[title]) if title else np.full(len(self.table), "")

    def times(self, day_first: bool | None) -> tuple[NDArray[np.datetime64], FloatArray]:
        """Each row's time or NaT, and the hours by which it is said to be ahead of UTC."""
        table, title = (
            self.table,
            self.titles["time"] or self.titles["date"] or self.require("time"),
        )
        days, texts = self.texts("date"), labels(table.columns[title])
        timed, undated = texts != "", days == ""
        if title != self.titles["date"]:
            # Only a whole column tells 0930 and 1415 from a count of minutes.
            if all(re.fullmatch(_MILITARY, each) for each in texts[timed]):
                texts = np.array([f"{each[:-2]}:{each[-2:]}" for each in texts])
            # A field book gives the date once a day.
            days = days[np.maximum.accumulate(np.where(undated, 0, np.arange(days.size)))]
            texts = np.array([date_and_time(*each) for each in zip(days.tolist(), texts.tolist())])
        clock, offset = np.full(timed.size, "NaT", "datetime64[ms]"), np.full(timed.size, np.nan)
        if timed.any():
            found = parse_times(texts[timed].tolist(), table.lines[timed], table.name, day_first)
            clock[timed], offset[timed] = found
        if (back := (undated & (days != ""))[1:] & (clock[1:] < clock[:-1])).any():
            raise InputError(
                f"Line {table.lines[1:][back][0]} of '{table.name}' has no date, and an earlier "
                "time than the line above; give its date."
            )
        if zone := _ZONE.search(f"{title} {table.units.get(title, '')} {self.titles['date']}"):
            hours = int(zone[2] or 0) + int(zone[3] or 0) / 60
            offset[np.isnan(offset)] = -hours if zone[1] == "-" else hours
        return clock, offset

    def numbers(self, role: str) -> FloatArray:
        """NaN throughout if there is no such column."""
        title = self.titles[role]
        return self.table.numbers(title) if title else np.full(len(self.table), np.nan)

    def measured(
        self, role: str, dimension: Dimension, chosen: str = "", usual: str = ""
    ) -> FloatArray:
        """In the standard unit: from the `chosen` one, else the column's own, else the `usual`."""
        values, declared = self.numbers(role), self.unit(role, dimension)
        if not (declared or chosen) or not self.titles[role]:
            return values * dimension.factor(usual or dimension.standard)
        subject = f"The column '{self.titles[role]}' of '{self.table.name}'"
        return to_standard(
            values, dimension, subject, self._progress, declared=declared, chosen=chosen
        )
