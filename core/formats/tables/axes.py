"""The columns that make up one coordinate: degrees, minutes, seconds and a hemisphere."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base import InputError
from ...base.arrays import FloatArray
from ..text.angles import split_angle
from ..text.hemispheres import LATITUDE, LONGITUDE, MARKS, hemisphere_word, is_plain, meanings
from ..text.parsing import is_blank, plain_digits
from .coordinates import (
    DEGREES,
    MINUTES,
    SECONDS,
    angle_part,
    axis_named,
    is_geographic,
    names_hemisphere,
    stem,
    words,
)
from .table import TextTable

# A column is judged by this many of its cells.
SAMPLE = 200
# How an angle may be packed into one number, with the factor that gives DDMMSS or DDMM.
PACKINGS = {"DDMM": 1.0, "DDMMSS": 1.0, "DD.MMSS": 1e4, "DD.MM": 1e2}


@dataclass(frozen=True)
class Axis:
    """`parts` are the column of a coordinate and any of its minutes and seconds.

    `hemisphere` is a column too. The rest is the user's word: `side` is the sign of a hemisphere
    for all rows, `negated` reverses the sign as written, and an axis that is `complete` gets no
    further columns.
    """

    parts: tuple[str, ...] = ()
    hemisphere: str = ""
    side: int = 0
    negated: bool = False
    packing: str = ""
    complete: bool = False

    @property
    def name(self) -> str:
        return "".join(self.parts[:1])

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.parts, self.hemisphere) if self.hemisphere else self.parts

    @property
    def signed(self) -> bool:
        """Whether the user has settled the sign."""
        return bool(self.side or self.negated or self.complete)


def find_column(table: TextTable, given: str) -> str:
    """The column that is `given` by name, in any case, or by number from 1; empty for nothing."""
    found = _column(table, given)
    if given.strip() and not found:
        raise _no_column(table, given)
    return found


def list_columns(table: TextTable) -> str:
    names = [name[:30] for name in table.columns]
    return ", ".join(names[:20]) + (", …" if len(names) > 20 else "")


def given_axis(table: TextTable, text: str, axis: int) -> Axis:
    """The axis that the user gives as "lon", "5, 6, 7, EW", "lon W", "-x", "lat DDMM", "x only"."""
    text, found = text.strip()[:1000], Axis()
    if text.startswith("-") and not _column(table, text):
        text, found = text[1:], Axis(negated=True)
    if whole := _column(table, text):
        return replace(found, parts=(whole,))
    tokens = list(re.finditer(r"[^\s,;+]+", text))
    while tokens:
        # A name may hold spaces, so the longest one counts.
        runs = [text[tokens[0].start() : token.end()] for token in tokens[:12]]
        run = next((each for each in runs[::-1] if _column(table, each)), runs[0])
        del tokens[: runs.index(run) + 1]
        column, mark = _column(table, run), (axis, hemisphere_word(run))
        sides = meanings(mark)
        if column and found.parts and not holds_angles(table, column):
            found = replace(found, hemisphere=column)
        elif column and len(found.parts) < 3:
            found = replace(found, parts=(*found.parts, column))
        elif len(sides) == 1:
            found = replace(found, side=sides.pop())
        elif packing := packing_in(run):
            found = replace(found, packing=packing)
        elif run.lower() in ("only", "alone"):
            found = replace(found, complete=True)
        elif column or sides or (1 - axis, mark[1]) in MARKS:
            raise InputError(
                f"'{run}' does not fit {'XY'[axis]} of '{table.name}'; give up to three columns of "
                f"degrees, minutes and seconds, and then {('E or W', 'N or S')[axis]}."
            )
        else:
            raise _no_column(table, run if found.parts else text)
    return found


def packing_in(text: str) -> str:
    """The packing that a name such as "Lat (ddmm.mm)" or "DD.MMSS" spells out."""
    found = re.search(r"(?i)(?<![dg])(?:d{2,3}|g{2,3})(\.?)mm(ss)?", text)
    return f"DD{found[1]}MM{'SS' if found[2] else ''}" if found else ""


def read_cells(table: TextTable, name: str) -> tuple[FloatArray, list[str]]:
    """The numbers or angles in a column, and the hemisphere in each cell, if any cell has one."""
    numeric = table.is_numeric(name)
    values = table.numbers(name) if numeric else np.full(len(table), np.nan)
    # What is text among numbers has been set aside.
    cells = table.columns.get(f"{name}_text", ()) if numeric else table.columns[name]
    sides = [""] * len(cells)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and np.isnan(values[row]):
            values[row], sides[row] = _angle(cell) or (np.nan, "")
    return values, sides if any(sides) else []


def holds_angles(table: TextTable, name: str) -> bool:
    """Whether a column holds numbers, or mostly angles."""
    cells = table.columns[name]
    if cells.dtype != object:
        return bool(np.isfinite(cells).any())
    sample = list(itertools.islice((cell for cell in cells if cell is not None), 20))
    return 2 * sum(_angle(str(cell)) is not None for cell in sample) > len(sample)


def sampled(table: TextTable, name: str) -> FloatArray:
    """The sizes of some of the numbers or angles in a column."""
    cells = table.columns[name][:: len(table) // SAMPLE + 1]
    if cells.dtype == object:
        cells = np.array([(_angle(str(cell)) or [np.nan])[0] for cell in cells], float)
    return np.abs(cells[np.isfinite(cells)])


def is_whole(table: TextTable, name: str, limit: float) -> bool:
    sizes = sampled(table, name)
    return bool(sizes.size and not (sizes % 1).any() and np.median(sizes) <= limit)


def like_minutes(table: TextTable, name: str) -> bool:
    """Whether a column stays within 60, but for a slip in one row of five."""
    sizes = sampled(table, name) if name and holds_angles(table, name) else np.zeros(0)
    return bool(sizes.size and np.mean(sizes <= 60) >= 0.8)


def following(table: TextTable, name: str) -> str:
    """The next column of the file, if any."""
    names = [each for each in table.columns if each != f"{name}_text"]
    return "".join(names[names.index(name) + 1 :][:1])


def is_unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"column_\d+|Unnamed: \d+|Field\d+", name))


def side_in(cell: object, axis: int) -> str:
    """The hemisphere's word in a cell of its own; of SW or "S/W", that of `axis`."""
    text = "" if cell is None or is_blank(str(cell)) else str(cell)
    word = hemisphere_word(text) or text
    if re.fullmatch("[ns][ewo]", word):
        return word[1 - axis]
    return word


def holds_sides(table: TextTable, name: str, axis: int) -> set[str]:
    """The hemispheres of `axis` in a column, if that is what most of its cells are."""
    if table.is_numeric(name):
        return set()
    cells = itertools.islice((cell for cell in table.columns[name] if cell), SAMPLE)
    sides = list(filter(None, (side_in(cell, axis) for cell in cells)))
    known = [side for side in sides if (axis, side) in MARKS]
    # Codes of other things include an N or an S by chance.
    needed = 0.5 if _names_side(name, axis) else 0.9
    return set(known) if len(known) > needed * len(sides) else set()


def completed(table: TextTable, axes: Sequence[Axis], *, by_place: bool) -> list[Axis]:
    """The two `axes` with the minutes, seconds and hemispheres that other columns hold.

    A column is taken if its name says so or, with `by_place`, if both axes have a like one.
    """
    axes = list(axes)
    if not all(each.parts for each in axes):
        return axes
    for part in (MINUTES, SECONDS):
        taken = {name for each in axes for name in each.columns}
        found = [_later_part(table, each, part, taken) for each in axes]
        alike = by_place and all(name for name, _ in found)
        axes = [
            replace(each, parts=(*each.parts, name)) if sure or alike else each
            for each, (name, sure) in zip(axes, found)
        ]
    near = [hemisphere_beside(table, axes, axis) for axis in (LONGITUDE, LATITUDE)]
    alike = all(near) and near[0] != near[1]
    for axis, name in enumerate(near):
        plain = is_unnamed(name) and all(map(is_plain, holds_sides(table, name, axis)))
        free = name and not (axes[axis].hemisphere or axes[axis].signed)
        if free and (alike or plain or _names_side(name, axis)):
            axes[axis] = replace(axes[axis], hemisphere=name)
    return axes


def hemisphere_beside(table: TextTable, axes: Sequence[Axis], axis: int) -> str:
    """The nearest column of hemispheres of `axis` that is named so, or adjoins the position."""
    own, names = axes[axis], list(table.columns)
    # The S beside a northing does not make it negative.
    if axis_named(own.name) is None and not own.packing and (sampled(table, own.name) > 360).any():
        return ""
    places = [names.index(name) for each in axes for name in each.parts]
    beside = names[max(min(places) - 2, 0) : max(places) + 3]
    found = [
        name
        for name in names
        if (name in beside or _names_side(name, axis))
        and axis_named(name) in (axis, None)
        and holds_sides(table, name, axis)
    ]

    def order(name: str) -> tuple[bool, float]:
        # Of two at one distance, the later is meant.
        gaps = (abs(names.index(name) - names.index(part) - 0.1) for part in own.parts)
        return not _names_side(name, axis), min(gaps)

    return min(found, key=order, default="")


def _names_side(name: str, axis: int) -> bool:
    return names_hemisphere(name) or axis_named(name) == axis or name in ("W", "S")


def _later_part(table: TextTable, axis: Axis, part: int, taken: set[str]) -> tuple[str, bool]:
    """The column that may hold the minutes or the seconds of `axis`, and whether it says so."""
    if axis.complete or axis.packing or len(axis.parts) != part:
        return "", False
    if not is_whole(table, axis.parts[-1], 360):
        return "", False
    after, own = following(table, axis.parts[-1]), stem(axis.name)
    # A hemisphere may stand between the degrees and the minutes.
    if after and not holds_angles(table, after):
        after = following(table, after)
    others = [name for name in table.columns if own and stem(name) == own]
    # In "x, y, min, max", the other axis has no room for minutes of its own.
    room = all(following(table, name) != axis.name for name in taken) or part == SECONDS
    for name in filter(None, [after, *others]):
        fits = name not in taken and angle_part(name) == part and stem(name) <= own
        if fits and like_minutes(table, name):
            spelt = room and len("".join(words(name))) > 1
            return name, spelt or bool(stem(name)) or angle_part(axis.name) == DEGREES
    # The title of the degrees may be repeated, with a number or a word of another language.
    repeated = stem(after) >= own and is_geographic(after) and angle_part(after) in (None, DEGREES)
    if after in taken or not ((is_unnamed(after) or repeated) and like_minutes(table, after)):
        return "", False
    # The same angle in decimal degrees is no part of it.
    sizes = [np.median(sampled(table, name)) for name in (after, axis.name)]
    return "" if repeated and 0 <= sizes[0] - sizes[1] < 1 and stem(after) != own else after, False


def _angle(cell: str) -> tuple[float, str] | None:
    """As `split_angle`, also for minutes or seconds that stand alone with their mark."""
    return split_angle(cell) or split_angle(re.sub(r"^([\d.,]+) ?['′’\"″”]+", r"\1", cell))


def _column(table: TextTable, given: str) -> str:
    names, wanted = list(table.columns), " ".join(plain_digits(given).split()).lower()
    position = re.fullmatch(r"(?:(?:column|field|col)[ _]?)?(\d{1,4})", wanted)
    numbered = names[int(position[1]) - 1 :][:1] if position and int(position[1]) else []
    return next((name for name in names if plain_digits(name).lower() == wanted), "".join(numbered))


def _no_column(table: TextTable, given: str) -> InputError:
    return InputError(
        f"'{table.name}' has no column '{given}'; give the name or the number, from 1, of one of "
        f"its columns ({list_columns(table)})."
    )
