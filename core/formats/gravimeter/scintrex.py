"""Dumps of the Scintrex CG-5 and CG-6: readings among headers that hold for those below them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ..tables.delimited import require_room
from ..tables.header import CG5_NAMES
from ..tables.layout import SPACES, split_line
from ..tables.table import Cells, Field, TextTable, list_lines, typed_table
from ..text.angles import parse_angle
from ..text.parsing import parse_number

_HEADING = re.compile(r"(?im)^\W*CG-?[56] +(?:survey|setup|options|software|calibration)")
_TITLES = re.compile(r'(?im)^"?/(?:-+(?:line|lat)-+|station\W+date\W)')
_ENTRY = re.compile(r"/[\s,;]*([A-Za-z][^:\t,;]{1,40}):[\s,;]*(.*?)[\s,;]*")
_CLOCK = re.compile(r"\d:\d\d:\d\d")
_CG5_WIDTH = 15


@dataclass(frozen=True, eq=False)
class Dump:
    """Rows of one layout, with the header entries in force at each, and the note just above it."""

    table: TextTable
    headers: Sequence[dict[str, str]]
    notes: Sequence[str]

    def entry(self, *starts: str) -> list[str]:
        """For each row, the entries whose lower-case keys start so, joined."""
        found = []
        for header, rows in itertools.groupby(self.headers):
            text = " ".join(value for key, value in header.items() if key.startswith(starts))
            found += [text for _ in rows]
        return found

    def number(self, start: str) -> FloatArray:
        """An entry as a number or an angle; NaN where there is none."""
        texts = self.entry(start)
        numbers = {text: _number(text) for text in set(texts)}
        return np.array([numbers[text] for text in texts], float)


def is_dump(text: str) -> bool:
    return bool(_HEADING.search(text[:5000]) or _TITLES.search(text[:5000]))


def parse_dump(text: str, name: str, progress: Progress) -> list[Dump]:
    """A `Dump` for each run of rows with the same columns."""
    lines = text.split("\n")
    require_room(name, len(lines), _CG5_WIDTH)
    header: dict[str, str] = {}
    titles: list[str] = []
    note, rows, commented = "", [], []
    for number, raw in enumerate(lines, 1):
        if number % 5000 == 0:
            progress.check()
        line = raw.replace('"', "").strip()
        if _TITLES.match(line):
            titles = re.findall(r"(?:\[.*\]|[^-/\s,;])+", line)
        elif line.startswith(tuple("/#!%*")):
            entry = _ENTRY.fullmatch(line)
            if entry and entry[1].lower() == "note":
                note = entry[2]
            elif _CLOCK.search(line) and len(re.findall(r"\d[.,]\d", line)) > 2:
                commented.append(number)
            elif entry:
                header = {**header, entry[1].lower(): entry[2]}
        elif re.search(r"\d", line) and not re.fullmatch(r"Line\W+[\d.,]+[NSEW]?\W*", line):
            cells = _cells(raw, count := len(titles) or _CG5_WIDTH)
            if len(cells) == count:
                rows.append((titles, cells, number, header, note))
                note = ""
            elif rows or _CLOCK.search(line):
                raise InputError(
                    f"Line {number} of '{name}' has {len(cells)} values where a reading has "
                    f"{count}; correct or delete it, or get a complete copy."
                )
    if not rows:
        raise InputError(f"'{name}' has a meter's header but no readings; dump the survey again.")
    if commented:
        where = list_lines(commented)
        progress.note(f"Readings that are commented out in '{name}' are skipped ({where}).")
    dumps = []
    for own, run in itertools.groupby(rows, lambda row: row[0]):
        _, body, numbers, headers, notes = zip(*run)
        own = own or _implied_titles(body, headers[0])
        # As numbers, the flags would lose their zeros, and a base 9999 would be a dummy.
        texts = [bool(re.match("(?i)station|line|corrections", title)) for title in own]
        fields = [Field(title, kind=str if text else None) for title, text in zip(own, texts)]
        table = typed_table(Cells(name, fields, body, numbers, ()), None, progress.part(0, 0))
        dumps.append(Dump(table, headers, notes))
    return dumps


def _cells(line: str, count: int) -> list[str]:
    """Split by whatever gives `count` cells, since a spreadsheet may have saved the dump."""
    for separator in "\t;,":
        cells = split_line(line, separator) if separator in line else []
        if len(cells) >= count and cells[count - 1].strip() and not "".join(cells[count:]).strip():
            return cells[:count]
    # A wide negative number may touch the one before it, and a date may be padded: 2013/ 9/ 1.
    line = re.sub(r"(\.\d+)-(?=\d)", r"\1 -", line.replace("/ ", "/")).strip('"\t;, ')
    return split_line(line, SPACES)


def _implied_titles(rows: Sequence[list[str]], header: dict[str, str]) -> list[str]:
    """A CG-5 may write no titles. Lines and stations are round, and far from the header's place."""
    places = {(row[0].replace(",", "."), row[1].replace(",", ".")) for row in rows}
    numbers = np.array([[parse_number(cell) or 0 for cell in place] for place in places])
    told = np.array([_number(header.get(key, "")) for key in ("lat", "long")], float)
    far = not (np.abs(numbers - told) < 1).all()
    labels = (numbers.round(2 * far) == numbers).all() or (np.abs(numbers) > [90, 360]).any()
    return f"{'LINE STATION' if labels else 'LAT LONG'} {CG5_NAMES}".split()


def _number(entry: str) -> float | None:
    return parse_angle(re.sub(r"[,;](?!\d)", " ", entry))
