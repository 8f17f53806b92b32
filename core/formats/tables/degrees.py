"""The values of a position from the columns of its axes, with the sign of their hemispheres."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import BoolArray, FloatArray
from ...spatial.projection import CoordinateSystem, lies_within
from ..text.hemispheres import (
    LATITUDE,
    LONGITUDE,
    MARKS,
    Language,
    Mark,
    folded,
    is_plain,
    meanings,
    readings,
)
from ..text.parsing import is_blank
from .axes import PACKINGS, Axis, packing_in, read_cells, side_in
from .coordinates import words
from .declarations import heading_lines
from .table import TextTable, list_lines

_SIDES = ({1: "east", -1: "west"}, {1: "north", -1: "south"})
# A column with more words than this for its hemispheres holds something else.
_MAX_WORDS = 100
# "Longitudes are in degrees west", "positive west", "west longitude".
_LINKS = r"(?:\W+(?:are|is|in|given|decimal|degrees?|positive|to|the))*\W+"
_IN_HEADING = [
    re.compile(
        rf"\b(?:{axis}s?{_LINKS}{side}(?:wards?)?|positive{_LINKS}{side}|{side}\W+positive)\b"
    )
    for axis, side in (("long(?:itude)?", "west"), ("lat(?:itude)?", "south"))
]


@dataclass(frozen=True, eq=False)
class _Written:
    """An axis as written: signed `values`, and the rows that have each word for a hemisphere."""

    values: FloatArray
    sides: dict[str, BoolArray]


def read_axes(
    table: TextTable,
    axes: Sequence[Axis],
    geographic: bool,
    crs: CoordinateSystem | None,
    progress: Progress,
) -> list[FloatArray]:
    """The x and the y of each row; NaN where they cannot be read."""
    written = [_written(table, each, axis, geographic, progress) for axis, each in enumerate(axes)]
    # Receivers and data sheets write 3612.50,N and N361230; metres have no such letters.
    plain = not any(each.packing or each.complete or len(each.parts) > 1 for each in axes)
    lettered = geographic and plain and all(each.sides for each in written)
    if lettered and (packing := likely_packing(*(each.values for each in written))):
        progress.note(f"The angles of '{table.name}' are read as {packing}.")
        written = [_Written(unpacked(each.values, packing), each.sides) for each in written]
    for axis, each in enumerate(axes):
        if geographic and not (each.signed or written[axis].sides):
            written[axis] = _under_title(table, axes, axis, written[axis].values, progress)
    signs = _signs(table, written, crs, progress)
    return [
        _signed(table, each, axis, written[axis], signs, progress) for axis, each in enumerate(axes)
    ]


def unpacked(values: FloatArray, packing: str) -> FloatArray:
    """Degrees from numbers such as DDMM.mm; NaN where the minutes or seconds pass 60."""
    rest, degrees = np.round(np.abs(values) * PACKINGS[packing], 8), 0 * values
    for _ in range(1 + packing.endswith("SS")):
        rest, part = np.divmod(rest, 100)
        degrees = (degrees + np.where(part <= 60, part, np.nan)) / 60
    return np.copysign(rest + degrees, values)


def likely_packing(x: FloatArray, y: FloatArray) -> str:
    """DDMM or DDMMSS, if that makes degrees of nearly all these large numbers."""
    large = 2 * ((np.abs(x) > 360) | (np.abs(y) > 90)).sum() > np.isfinite(x + y).sum()
    for packing in ("DDMM", "DDMMSS") if large else ():
        on_globe = (np.abs(unpacked(x, packing)) <= 360) & (np.abs(unpacked(y, packing)) <= 90)
        if on_globe.sum() > 0.95 * np.isfinite(x + y).sum():
            return packing
    return ""


def _written(
    table: TextTable, given: Axis, axis: int, geographic: bool, progress: Progress
) -> _Written:
    if not given.parts:
        return _Written(np.zeros(len(table)), {})
    size, negative = np.zeros(len(table)), np.zeros(len(table), bool)
    sides: list[str] = []
    for place, name in enumerate(given.parts):
        values, own = read_cells(table, name)
        cells, blank = table.columns[name], np.isnan(values)
        if place:
            values = np.where(np.abs(values) <= 60, values, np.nan)
        elif packing := given.packing or (geographic and _packing(table, given, values, progress)):
            values = unpacked(values, packing)
        lost = np.flatnonzero(np.isnan(values))
        if unread := [row for row in lost if not (blank[row] and is_blank(str(cells[row])))]:
            kind = ("a coordinate", "minutes", "seconds")[place]
            progress.warn(
                f"'{str(cells[unread[0]])[:40]}' in the column '{name}' of '{table.name}' is not "
                f"{kind} ({list_lines(table.lines[unread])})."
            )
        size += np.abs(values) / 60**place
        # Under one degree, the sign may be with the minutes.
        negative |= np.signbit(values)
        sides = own or sides
    if given.hemisphere:
        texts = table.columns[given.hemisphere].tolist()
        spelt = {text: side_in(text, axis) for text in set(texts)}
        sides = [spelt.get(text, "") for text in texts]
    marked = np.array([] if given.side or given.negated else sides, object)
    rows = {word: marked == word for word in sorted(set(marked) - {""})[:_MAX_WORDS]}
    return _Written(np.where(negative, -size, size), rows)


def _packing(table: TextTable, given: Axis, values: FloatArray, progress: Progress) -> str:
    """The packing that the name of a column of plain numbers gives."""
    label, packing = table.label(given.name), ""
    # A cell with marks has been read by them.
    cell = str(next(filter(None, table.columns[given.name]), ""))
    if given.complete or len(given.parts) > 1 or not re.fullmatch(r"\D*[\d.,]+\D*", cell):
        return ""
    if not (packing := packing_in(label)):
        named = {"dm": "DDMM", "ddm": "DDMM", "nmea": "DDMM", "dms": "DDMMSS"}
        packing = next((named[word] for word in words(label) if word in named), "")
        # Below one degree, these would be taken for DD.MM and DD.MMSS.
        if packing and np.nanmax(np.abs(values)) <= 360:
            packing = packing.replace("DD", "DD.")
            if np.isnan(unpacked(values, packing)).sum() > np.isnan(values).sum():
                return ""
            progress.warn(
                f"'{given.name}' of '{table.name}' is read as {packing}, by its name; if it holds "
                f"decimal degrees, give the column as '{given.name} only'."
            )
            return packing
    if packing:
        progress.note(f"'{given.name}' is read as {packing}, as its name says.")
    return packing


def _under_title(
    table: TextTable, axes: Sequence[Axis], axis: int, values: FloatArray, progress: Progress
) -> _Written:
    """With the hemisphere of a title such as "Latitude (°S)", or of the file's heading."""
    label, other = (" ".join(map(table.label, axes[each].parts[:1])) for each in (axis, 1 - axis))
    found = {w for w in set(words(label)) - set(words(other)) if (axis, w) in MARKS and is_plain(w)}
    # "W negative" and "E/W" leave the signs as they are.
    if len(found) > 1 or re.search(r"(?i)\bneg|[(\s]-\s*(?:ve|[SW])\b|\b[SW]-", label):
        return _Written(values, {})
    if not found and not (values < 0).any():
        lines = (line.lower() for line in heading_lines(table.preamble))
        if any(_IN_HEADING[axis].search(line) and "neg" not in line for line in lines):
            found = {_SIDES[axis][-1]}
    if not found:
        return _Written(values, {})
    side, name = found.pop(), axes[axis].name
    progress.note(f"'{name}' of '{table.name}' is labelled {side.upper()}.")
    # Counted westwards, a negative longitude is east; but many write the sign and the letter.
    counted = bool(re.search(r"(?i)positi|\+", label)) or bool((values > 0).any())
    if counted and (values < 0).any() and meanings((axis, side)) == {-1}:
        progress.warn(
            f"'{name}' of '{table.name}' counts {_SIDES[axis][-1]}wards, so its negative values "
            f"are taken as {_SIDES[axis][1]}; if all are {_SIDES[axis][-1]}, give the column as "
            f"'{name} {_SIDES[axis][-1]}'."
        )
        return _Written(-values, {})
    return _Written(values, {side: np.ones(values.size, bool)})


def _signs(
    table: TextTable, written: Sequence[_Written], crs: CoordinateSystem | None, progress: Progress
) -> dict[Mark, int]:
    """The sign of each word. Where languages differ, the CRS or the header decides, if it can."""
    marks = MARKS & {(axis, word) for axis in (LONGITUDE, LATITUDE) for word in written[axis].sides}
    options = readings(marks)
    doubtful = [mark for mark in marks if len({each[mark] for each in options.values()}) > 1]
    known = np.isfinite(written[0].values + written[1].values)
    if not (doubtful and known.any()):
        return next(iter(options.values()))
    axis, word = mark = max(doubtful)
    row = (known & written[axis].sides[word]).argmax()

    def place(language: Language) -> list[FloatArray]:
        """The longitude and the latitude of one row, as `language` reads them."""
        negative = (each for each, sign in options[language].items() if sign < 0)
        flipped = {a for a, w in negative if written[a].sides[w][row]}
        return [written[a].values[[row]] * (-1 if a in flipped else 1) for a in (0, 1)]

    header = set(re.findall(r"[^\W\d_]+", folded(" ".join(table.columns))))
    inside = [e for e in options if crs and lies_within(crs, *place(e), degrees=True, margin=0.5)]
    spoken = [each for each in options if each.clues & header]
    for source, languages in (("the CRS", inside), ("the language of the header", spoken)):
        if len({options[each][mark] for each in languages}) == 1:
            signs = options[languages[0]]
            progress.note(f"'{word.upper()}' is read as {_SIDES[axis][signs[mark]]}, by {source}.")
            return signs
    at_home = [each for each in options if each.is_home(*np.ravel(place(each)))]
    signs = options[[*at_home, *options][0]]
    taken, other = _SIDES[axis][signs[mark]], _SIDES[axis][-signs[mark]]
    progress.warn(
        f"'{word.upper()}' in '{table.name}' is {taken} in some languages and {other} in others, "
        f"and is taken as {taken}; if it is {other}, give the {'XY'[axis]} column as '{other}'."
    )
    return signs


def _signed(
    table: TextTable,
    given: Axis,
    axis: int,
    written: _Written,
    signs: dict[Mark, int],
    progress: Progress,
) -> FloatArray:
    values = written.values
    if given.side or given.negated:
        return np.copysign(values, given.side) if given.side else -values
    if not written.sides:
        return values
    source = f"'{given.hemisphere or given.name}' of '{table.name}'"
    factor = np.zeros(values.size)
    for word, rows in written.sides.items():
        factor[rows] = signs.get((axis, word), np.nan)
    unknown = np.isnan(factor)
    if unknown.any():
        word = next(word for word in written.sides if (axis, word) not in signs)
        fault = f"'{word.upper()[:20]}' in {source} is not {' or '.join(_SIDES[axis].values())}"
        if not (np.abs(factor) == 1).any():
            raise InputError(
                f"{fault}; swap X and Y, or give the hemisphere after the column's name."
            )
        progress.warn(f"{fault} ({list_lines(table.lines[unknown])}).")
    blank = (factor == 0) & (values > 0)
    # Signed rows among lettered ones show that the unmarked are positive.
    if blank.any() and (factor < 0).any() and not (values < 0).any():
        if (factor > 0).any():
            factor[blank], outcome = np.nan, "left out"
        # Near the equator, only the south may have been marked.
        elif np.nanmin(values) < 1:
            outcome = f"taken as {_SIDES[axis][1]}"
        else:
            factor[blank], outcome = -1, f"taken as {_SIDES[axis][-1]} like the rest"
        progress.warn(
            f"Some rows have no hemisphere in {source} ({list_lines(table.lines[blank])}), so "
            f"they are {outcome}; fill it in if that is wrong."
        )
    return np.where(factor < 0, -np.abs(values), values + 0 * factor)
