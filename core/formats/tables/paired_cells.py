"""A table that has both coordinates in one cell, as "34.2, 50.3" or POINT (50.3 34.2)."""

from __future__ import annotations

import contextlib
import itertools
import re
from dataclasses import replace

import numpy as np

from ...base import Progress
from ..text.angles import split_angle
from ..text.hemispheres import LATITUDE, LONGITUDE, MARKS
from .axes import holds_angles, read_cells
from .coordinates import axis_named, is_distance, named_pairs, words
from .table import TextTable

# Well-known text and GeoJSON, which both put x first.
_POINT = re.compile(r"(?i)\bpoint[^(\[]{0,30}[(\[] ?([^\s,]+)[\s,]+([^\s,)\]]+)")
_SEPARATORS = (";", "/", ", ", ",", " ")
_DEGREES = ("longitude", "latitude")
_XY = {"x": LONGITUDE, "y": LATITUDE}


def with_parted_cells(table: TextTable, chosen: str, progress: Progress) -> TextTable:
    """`table` with two more columns, if it names no coordinates but has a column of positions.

    `chosen` is what the user gives as X and Y, which may refer to the new columns.
    """
    names = [name for name in table.columns if holds_angles(table, name)]
    others = chosen.strip() and {*_XY, *_DEGREES}.isdisjoint(words(chosen))
    if others or not table.has_header or named_pairs(names) or any(map(is_distance, names)):
        return table
    for name, cells in table.columns.items():
        if name in names or table.is_numeric(name):
            continue
        sample: list[str] = list(itertools.islice(filter(None, cells), 20))
        if 2 * sum(all(_halves(cell)) for cell in sample) > len(sample):
            halves = np.array([_halves(cell or "") for cell in cells], object)
            with contextlib.suppress(ValueError):
                halves = halves.astype(float)
            parted = replace(table, columns=dict(zip("12", halves.T)))
            titles = ("x", "y") if _POINT.search(sample[0]) else _titles(parted, name, progress)
            if set(titles).isdisjoint(map(str.lower, table.columns)):
                return replace(table, columns=table.columns | dict(zip(titles, halves.T)))
    return table


def _halves(cell: str) -> tuple[str | None, ...]:
    """Two angles or decimals about the middle separator; "12, 14" could be anything."""
    if point := _POINT.search(cell):
        return point.groups()
    for separator in _SEPARATORS:
        parts = cell.strip("()[] ").split(separator)
        halves = separator.join(parts[: len(parts) // 2]), separator.join(parts[len(parts) // 2 :])
        if all(split_angle(half) and not half.strip(" -").isdigit() for half in halves):
            return halves
    return None, None


def _titles(parted: TextTable, name: str, progress: Progress) -> tuple[str, ...]:
    """Names for the halves, by their hemispheres, else the column's `name`, else their sizes."""
    (first, sides), (second, _) = (read_cells(parted, each) for each in parted.columns)
    sizes = np.nanmax(np.abs([first, second]), axis=1)
    degrees = any(sides) or (sizes.max() <= 360 and not set(_XY) <= set(words(name)))
    side = next(filter(None, sides), "")
    clues: list[int | None] = [a for a in (LATITUDE, LONGITUDE) if (a, side) in MARKS]
    clues += [_XY.get(word, axis_named(word)) for word in words(name)]
    if degrees and sizes.max() > 90:
        clues.append(LONGITUDE if sizes[0] > 90 else LATITUDE)
    titles = _DEGREES if degrees else ("x", "y")
    axis = next((each for each in clues if each is not None), None)
    if axis is None:
        # ISO 6709 and web maps put the latitude first.
        axis = LATITUDE if degrees else LONGITUDE
        progress.warn(
            f"'{name}' of '{parted.name}' is taken as {titles[axis]} and then {titles[1 - axis]}; "
            f"for the other order, call that column '{titles[1 - axis]} {titles[axis]}'."
        )
    return titles[axis], titles[1 - axis]
