"""A table whose rows are the nodes of a regular lattice, as the grid that it is."""

from __future__ import annotations

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray, IntArray
from ...base.units import GRAVITY, LENGTH
from ..tables.coordinates import named_pairs
from ..tables.point_file import PlacedRows, likely_measurement
from .grid_file import GridFile, check_size, choose_layer, node_geotransform

# As fractions of the spacing: how far a node may always be from its place, as single precision
# puts it, and how far at most because few digits were printed.
_ROUND_OFF, _MAX_ROUNDING = 0.01, 0.15
# Any whole numbers lie on a lattice, but few of them are neighbours on it. A grid that has lost
# half its nodes at random still has the next node beside half of the rest.
_MIN_NEIGHBOURS = 0.4


def table_grid(rows: PlacedRows, variable: str, progress: Progress) -> GridFile:
    """The column that is `variable`, by name or number among those of values, in `rows.crs`."""
    table, x = rows.table, rows.x
    # A grid across the antimeridian is in one piece if its longitudes run on past 180°.
    if rows.crs.geographic and np.ptp(x % 360) < np.ptp(x) / 2:
        x = x % 360
    (column, x0, width), (row, y0, height) = (_axis(each, rows) for each in (x, rows.y))
    shape = int(row.max()) + 1, int(column.max()) + 1
    # Counted before any cell is made. A spare column keeps the ends of rows apart.
    stride = shape[1] + 1
    nodes = np.unique(row * stride + column)
    if min(np.isin(nodes + step, nodes).mean() for step in (1, stride)) < _MIN_NEIGHBOURS:
        raise _irregular(rows)
    check_size(table.name, *shape)
    title = _value_column(rows, variable, progress)
    numbers, values = table.numbers(title), np.full(shape, np.nan)
    known = np.isfinite(numbers)
    values[row[known], column[known]] = numbers[known]
    clashes = np.flatnonzero(known & (values[row, column] != numbers))
    if clashes.size:
        raise InputError(
            f"Line {table.lines[clashes[0]]} of '{table.name}' shares its position with a later "
            f"one that has another '{title}'; keep one row for each node, or use 'Import points'."
        )
    if max(np.count_nonzero(np.diff(np.unique(each)) > 1) for each in (row, column)) > 2:
        progress.warn(
            f"Whole rows or columns of nodes are absent from '{table.name}', and are left blank; "
            "if its spacing varies, use 'Import points', then grid the stations."
        )
    progress.note(f"Its rows are nodes {width:.7g} by {height:.7g} apart; '{title}' is read.")
    unit = table.units.get(title) or GRAVITY.in_name(title) or LENGTH.in_name(title)
    return GridFile(values, node_geotransform(table.name, (x0, y0), (width, height)), unit=unit)


def _axis(coordinates: FloatArray, rows: PlacedRows) -> tuple[IntArray, float, float]:
    """Each row's index along the axis, the first node, and the spacing."""
    nodes, node_of = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(nodes)
    # Coordinates that were computed row by row differ in their last digits.
    real = gaps[gaps > 1e-7 * np.ptp(nodes)]
    if not real.size:
        raise _irregular(rows)
    index = np.r_[0, np.cumsum(np.rint(gaps / real[real < 1.5 * real.min()].mean()))]
    step, start = np.polyfit(index, nodes - nodes[0], 1)
    # A line through rounded numbers passes within two thirds of their last digit.
    rounding = min(2 / 3 * _last_digit(nodes), _MAX_ROUNDING * step)
    single = np.spacing(np.float32(np.abs(nodes).max())) * (nodes.astype("f4") == nodes).all()
    tolerance = max(rounding, min(float(single), _MAX_ROUNDING * step), _ROUND_OFF * step)
    if np.abs(nodes - nodes[0] - start - step * index).max() > tolerance:
        raise _irregular(rows)
    digits = 10 - int(np.log10(step))
    first, spacing = round(float(nodes[0] + start), digits), round(float(step), digits + 2)
    return index.astype(np.int64)[node_of], first, spacing


def _last_digit(numbers: FloatArray) -> float:
    """The size of a unit in the last place that any of them uses; 0 if that is minute."""
    sizes = 10.0 ** np.arange(3, -9, -1)
    whole = (np.abs(numbers / size - np.rint(numbers / size)).max() < 1e-4 for size in sizes)
    return next((float(size) for size, fits in zip(sizes, whole) if fits), 0.0)


def _value_column(rows: PlacedRows, variable: str, progress: Progress) -> str:
    table = rows.table
    positions = {name for pair in named_pairs(list(table.columns)) for name in (pair.x, pair.y)}
    titles = [
        name
        for name in table.columns
        if name not in rows.axes
        and (name not in positions or name.lower() == variable.lower())
        and table.is_numeric(name)
        and np.isfinite(table.numbers(name)).any()
    ]
    if not titles:
        raise InputError(f"'{table.name}' has no numbers beside its coordinates; add the values.")
    likely = likely_measurement(table, rows.axes)
    usual = titles.index(likely) if likely in titles else len(titles) - 1
    return titles[choose_layer(table.name, titles, variable, progress, usual)]


def _irregular(rows: PlacedRows) -> InputError:
    columns = " and ".join(f"'{each}'" for each in rows.axes if each)
    crs = f" of {rows.crs}" if rows.crs.valid else ""
    return InputError(
        f"The positions in '{rows.table.name}' (from {columns}) are not evenly spaced along both "
        f"axes{crs}, so it is not a grid; use 'Import points', then grid the stations."
    )
