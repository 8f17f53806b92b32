"""The position of each row of a table, from the columns that are given or are likeliest."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ...base.units import LENGTH
from ...spatial.projection import CoordinateSystem, datum_in
from ..text.hemispheres import LATITUDE, LONGITUDE, MARKS, is_plain
from .axes import (
    Axis,
    completed,
    given_axis,
    holds_angles,
    holds_sides,
    is_unnamed,
    list_columns,
    read_cells,
    sampled,
)
from .coordinates import Pair, angle_part, axis_named, is_distance, named_pairs, words
from .datums import declared
from .degrees import read_axes
from .table import TextTable

# Absolute gravity in mGal has the size of an easting.
_ABSOLUTE_GRAVITY = (9.7e5, 9.9e5)


@dataclass(frozen=True, eq=False)
class CoordinateColumns:
    """`x` and `y` are NaN where unknown. A profile has no y column, and lies along y = 0.

    `geographic` and `unit` are what the file says; `guessed` means that it has no header.
    """

    x: FloatArray
    y: FloatArray
    axes: tuple[Axis, Axis]
    geographic: bool = False
    unit: str = ""
    guessed: bool = False

    @property
    def pair(self) -> Pair:
        return Pair(self.axes[0].name, self.axes[1].name, self.geographic)

    def factor(self, crs: CoordinateSystem) -> float:
        """What turns the coordinates from their declared unit into that of `crs`."""
        known = self.unit in ("m", "km", "ft") and not crs.geographic
        factor = LENGTH.factor(self.unit) / crs.metres_per_unit if known else 1.0
        # Which foot is meant is for the CRS to say.
        return factor if abs(factor - 1) > 1e-4 else 1.0


def ranked_pairs(table: TextTable, crs: CoordinateSystem | None) -> list[Pair]:
    """The named pairs of coordinates, from the one that fits `crs` best."""
    pairs = named_pairs([name for name in table.columns if holds_angles(table, name)])
    projected = bool(crs and crs.valid and not crs.geographic)

    def order(pair: Pair) -> tuple[int, ...]:
        conflict, matches = False, 0
        if crs and crs.valid and len(pairs) > 1:
            said = declared(table, pair)
            # Degrees on any datum can be projected.
            conflict = bool(said.conflict(crs)) and not (pair.geographic and projected)
            matches = said.matches(crs)
        named = names_crs(pair.x, crs)
        unusable = pair.rank > 1 and not named, not (projected or pair.geographic), conflict
        later_part = pair.geographic and bool(angle_part(pair.x))
        return *unusable, pair.geographic == projected, -matches - named, later_part, pair.rank

    return sorted(pairs, key=order)


def names_crs(name: str, crs: CoordinateSystem | None) -> bool:
    """Whether a column bears the code of `crs`, or a rare datum that starts the CRS's name."""
    code, _, title = str(crs if crs and crs.valid else "").partition("(")
    rare = () if datum_in(title) else words(title)[:1]
    return not {*rare, *re.findall(r"\d{4,}", code)}.isdisjoint(
        [*words(name), *re.findall(r"\d+", name)]
    )


def find_coordinates(
    table: TextTable,
    progress: Progress,
    *,
    x_column: str = "",
    y_column: str = "",
    crs: CoordinateSystem | None = None,
) -> CoordinateColumns:
    """The coordinates in the columns given as `given_axis` takes them, else in the likeliest."""
    axes = [given_axis(table, text, axis) for axis, text in enumerate((x_column, y_column))]
    pairs, on_map = ranked_pairs(table, crs), bool(crs and crs.valid)
    guessed = not (axes[0].parts or axes[1].parts or table.has_header)
    if guessed:
        pair = _guess_angles(table) or _guess(table, on_map)
    elif axes[0].parts or axes[1].parts:
        pair = _chosen(table, axes[0].name, axes[1].name, pairs)
    else:
        distance = [Pair(name, "") for name in table.columns if is_distance(name) and not on_map]
        found = next(iter(pairs + distance), None) or _guess_angles(table)
        pair = found or _named_by_sides(table, crs, progress) or _ask(table)
    axes = [
        replace(each, parts=each.parts or (name,)) if name else each
        for each, name in zip(axes, (pair.x, pair.y))
    ]
    axes = completed(table, axes, by_place=pair.geographic)
    geographic = pair.geographic or all(_is_sexagesimal(table, each) for each in axes)
    x, y = read_axes(table, axes, geographic or bool(crs and crs.geographic), crs, progress)
    if not np.isfinite(x + y).any():
        raise InputError(
            f"No row of '{table.name}' has numbers in both '{pair.x}' and '{pair.y or pair.x}'; "
            "choose other X and Y columns."
        )
    east, north = (", ".join(f"'{name}'" for name in each.columns) for each in axes)
    said = f"x is taken from {east}" + (f" and y from {north}" if north else " along y = 0")
    if guessed:
        progress.warn(f"'{table.name}' has no header, so {said}; if not so, name the columns.")
    else:
        progress.note(f"In '{table.name}', {said}.")
    unit = "" if geographic else LENGTH.spelt(table.units.get(pair.x, "")) or LENGTH.in_name(pair.x)
    return CoordinateColumns(x, y, (axes[0], axes[1]), geographic, unit, guessed)


def _is_sexagesimal(table: TextTable, axis: Axis) -> bool:
    first = table.columns[axis.name][:1] if axis.parts else ""
    return len(axis.parts) > 1 or bool(axis.packing) or bool(re.search("[°º]", str(first)))


def _chosen(table: TextTable, x: str, y: str, pairs: list[Pair]) -> Pair:
    if x == y:
        raise InputError(f"X and Y are both the column '{x}' of '{table.name}'; choose two.")
    for pair in pairs:
        if x in ("", pair.x) and y in ("", pair.y):
            return pair
        if pair.geographic and (x, y) == (pair.y, pair.x):
            raise InputError(
                f"X is the latitude '{x}' of '{table.name}' and Y its longitude; swap the two."
            )
    geographic = (axis_named(x), axis_named(y)) == (LONGITUDE, LATITUDE)
    return Pair(x, y, geographic) if x else _ask(table)


def _guess_angles(table: TextTable) -> Pair | None:
    """Two neighbouring angles that show as such by their hemispheres or, unnamed, their minutes."""
    names = list(table.columns)[:30]
    numbers = [name for name in names if holds_angles(table, name)]
    for first, second in itertools.combinations(numbers, 2):
        if names.index(second) - names.index(first) > 5:
            continue
        # Where nothing else tells, the latitude comes first.
        for x, y in ((second, first), (first, second)):
            axes = completed(table, [Axis((x,)), Axis((y,))], by_place=True)
            places = sorted(names.index(n) for each in axes for n in each.columns if n in names)
            sizes = [sampled(table, name).max(initial=0) for name in (x, y)]
            if sizes[0] > 360 or sizes[1] > 90 or places[-1] - places[0] >= len(places):
                continue
            sides = [_sides(table, each, axis) for axis, each in enumerate(axes)]
            # In S 23 34.8 W 46 36.6, the W does not follow a longitude of 34.8.
            before = {each.hemisphere in names[: names.index(each.name)] for each in axes}
            fit = all(sides) and len(before) == 1
            if fit and all((a, word) in MARKS for a in (0, 1) for word in sides[a]):
                return Pair(x, y, True)
            span = names[places[0] : places[-1] + 2]
            lettered = any(holds_sides(table, name, a) for name in span for a in (0, 1))
            if not (table.has_header or lettered or any(sides)) and all(
                _has_minutes(table, each) for each in axes
            ):
                return Pair(x, y, True)
    return None


def _named_by_sides(
    table: TextTable, crs: CoordinateSystem | None, progress: Progress
) -> Pair | None:
    """Degrees under the mere names of their hemispheres, as South and West, or °N and °W."""
    found: dict[int, str] = {}
    for name, (axis, limit) in itertools.product(table.columns, enumerate((360, 90))):
        side = "".join(word for word in words(name) if word != "deg")
        # S and W alone may be sulphur and tungsten.
        named = (axis, side) in MARKS and len("".join(words(name))) > 2
        if named and holds_angles(table, name) and sampled(table, name).max(initial=0) <= limit:
            found.setdefault(axis, name)
    if len(set(found.values())) < 2:
        return None
    x, y = found[LONGITUDE], found[LATITUDE]
    if not ("deg" in words(x) or (crs and crs.geographic)):
        progress.warn(
            f"'{x}' and '{y}' of '{table.name}' are taken as degrees; if they are distances, give "
            "them as the X and Y columns."
        )
    return Pair(x, y, True)


def _has_minutes(table: TextTable, axis: Axis) -> bool:
    """Whether whole degrees, as few as a survey covers, go on to seconds or decimal minutes."""
    if len(axis.parts) < 2 or np.ptp(sampled(table, axis.name)) > 20:
        return False
    return bool((sampled(table, axis.parts[-1]) % 1).any()) or len(axis.parts) > 2


def _sides(table: TextTable, given: Axis, axis: int) -> set[str]:
    """The hemispheres of an axis; a station such as S12 has none."""
    if given.hemisphere:
        return set(filter(is_plain, holds_sides(table, given.hemisphere, axis)))
    if re.fullmatch(r"\w+", str(table.columns[given.name][0])) and len(given.parts) == 1:
        return set()
    return {word for name in given.parts for word in read_cells(table, name)[1] if word}


def _guess(table: TextTable, on_map: bool) -> Pair:
    names = list(filter(is_unnamed, table.columns))
    # Times and labels such as S12 would pass for angles.
    names = [name for name in names if table.is_numeric(name) or "°" in str(table.columns[name][0])]
    values = {name: read_cells(table, name)[0] for name in names if holds_angles(table, name)}
    values = {name: each[np.isfinite(each)] for name, each in values.items()}
    names = list(values)
    if len(names) == len(table.columns) <= 2 and not on_map:
        steps = np.diff(values[names[0]])
        if steps.size > 1 and ((steps > 0).all() or (steps < 0).all()):
            return Pair(names[0], "")
    while len(names) > 2 and _is_label(values[names[0]], values[names[1]], len(names)):
        del names[0]
    neighbours = list(zip(names, names[1:]))
    if not neighbours:
        return _ask(table)
    first = neighbours[0]
    if all(np.median(np.abs(values[name])) <= 360 and (values[name] % 1).any() for name in first):
        swapped = np.abs(values[first[1]]).max() > 90 >= np.abs(values[first[0]]).max()
        return Pair(*(first[::-1] if swapped else first))
    low, high = _ABSOLUTE_GRAVITY
    for pair in neighbours:
        sizes = sorted(float(np.median(values[name])) for name in pair)
        if 1e5 < sizes[0] < low and not low < sizes[1] < high:
            return Pair(*pair)
    return Pair(*first)


def _is_label(column: FloatArray, following: FloatArray, remaining: int) -> bool:
    """Whether whole numbers count the rows, or stand before decimal coordinates and a value."""
    counts = column.size > 2 and bool((np.diff(column) == 1).all())
    signs = counts + (remaining > 3) + bool((following % 1).any())
    return not (column % 1).any() and signs >= 2


def _ask(table: TextTable) -> Pair:
    raise InputError(
        f"The coordinate columns of '{table.name}' are not clear; give the X and Y columns by "
        f"name or number, or X alone for a profile ({list_columns(table)})."
    )
