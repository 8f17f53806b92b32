"""A table of points in any known format, as rows with a place on the map."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress
from ...base.arrays import FloatArray
from ...spatial.projection import (
    WGS84,
    CoordinateSystem,
    check_position,
    choose_crs,
    lies_within,
    like_degrees,
)
from ..archives import one_file
from ..grids.grid_file import grid_format
from ..text.parsing import read_text, require_file
from ..text.sidecars import sidecar_text
from . import checks
from .aseg_gdf2 import is_aseg_gdf2, projection_name, read_aseg_gdf2
from .coordinates import named_pairs
from .datums import declared
from .delimited import is_geosoft_xyz, parse_geosoft_xyz, parse_lines
from .layout import GivenLayout
from .paired_cells import with_parted_cells
from .positions import CoordinateColumns, find_coordinates
from .table import TextTable, list_lines
from .workbook import WorkbookReader, read_sheet, workbook_format

# From the most to the least telling on a map.
_MEASUREMENTS = (
    r"resid",
    r"^[cs]?ba(?:_?267)?$",
    r"boug(?!.*cor)",
    r"anom|free.?air(?!.*cor)",
    r"grav|mgal",
)


_FOUND = GivenLayout()


@contextlib.contextmanager
def table_file(path: Path, progress: Progress) -> Iterator[Path]:
    """`path` or, if that is an archive, the one table in it, with its sidecars beside it."""

    def rank(member: Path) -> int:
        known = (".csv", ".tsv", ".xyz", ".dat", ".xlsx", ".xls", ".ods")
        return 3 if member.suffix.lower() == ".dfn" else 1 + (member.suffix.lower() in known)

    with one_file(path, "table", rank, progress) as member:
        yield member


def read_point_file(
    path: Path,
    *,
    encoding: str = "",
    dummy: float | None = None,
    layout: GivenLayout = _FOUND,
    sheet: str = "",
    read_workbook: WorkbookReader | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> TextTable:
    """Read delimited text, Geosoft XYZ, ASEG-GDF2 or, with `read_workbook`, a spreadsheet.

    `encoding` names a legacy code page, and `dummy` one more number that means "missing".
    """
    require_file(path)
    if workbook_format(path):
        return read_sheet(path, sheet, read_workbook, layout, dummy, progress)
    if is_aseg_gdf2(path):
        return read_aseg_gdf2(path, encoding, dummy, progress)
    if kind := grid_format(path):
        raise InputError(f"'{path.name}' is a grid ({kind.value}), not a table; use 'Import grid'.")
    lines = read_text(path, encoding=encoding, progress=progress).split("\n")
    if re.match(r"\s*(?:>HEAD|<[?!a-zA-Z]|\{\s*\"|\[\s*\{)", "".join(lines[:5])[:200]):
        raise InputError(
            f"'{path.name}' holds HTML, XML, JSON or EDI, not a table; check that it is the right "
            "file, and not a saved web page."
        )
    parse = parse_geosoft_xyz if is_geosoft_xyz(lines) else parse_lines
    return parse(lines, path.name, layout, dummy, progress)


def stated_crs(path: Path, table: TextTable) -> str:
    """The CRS that the file or its sidecars state, as an EPSG code, WKT or a name; else empty."""
    heading = "\n".join(table.preamble)
    codes = set(re.findall(r"(?i)\bEPSG\W{0,3}(\d{4,5})\b", heading))
    named = is_aseg_gdf2(path) and projection_name(f"{heading}\n{sidecar_text(path, '.met')}")
    return sidecar_text(path, ".prj") or named or (f"EPSG:{codes.pop()}" if len(codes) == 1 else "")


def likely_measurement(table: TextTable, coordinates: Sequence[str]) -> str:
    """The column to show on a map: gravity by its name, else the last with decimals, if any."""
    names = [name for name, values in table.columns.items() if values.dtype != object]
    positions = {name for pair in named_pairs(names) for name in (pair.x, pair.y)}
    names = [name for name in names if name not in {*coordinates, *positions}]
    names = [name for name in names if np.isfinite(table.columns[name]).any()]
    named = (name for form in _MEASUREMENTS for name in names if re.search(form, name.lower()))
    return next(named, "".join(names[-1:]))


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """The rows of a table that have a position, `x` and `y` in `crs`, from the columns `axes`."""

    table: TextTable
    x: FloatArray
    y: FloatArray
    crs: CoordinateSystem
    axes: tuple[str, str]


def place_rows(
    path: Path,
    table: TextTable,
    given: CoordinateSystem,
    progress: Progress,
    *,
    x_column: str = "",
    y_column: str = "",
    factor: float | None = None,
) -> PlacedRows:
    """Find the CRS and the coordinates of the `table` read from `path`, and check them."""
    crs = choose_crs(table.name, given, stated_crs(path, table), progress)
    chosen = bool(x_column or y_column)
    table = with_parted_cells(table, f"{x_column} {y_column}", progress)
    if not (chosen or factor):
        x_column, y_column = checks.better_columns(table, crs, progress)
    found = find_coordinates(table, progress, x_column=x_column, y_column=y_column, crs=crs)
    if not chosen:
        checks.warn_of_rival(table, found, crs, progress)
    placed = np.isfinite(found.x + found.y)
    if not placed.all():
        progress.warn(
            f"{np.count_nonzero(~placed):,} of the {len(table):,} rows of '{table.name}' have no "
            f"position and are left out ({list_lines(table.lines[~placed])})."
        )
    if factor is not None and not 0 < factor < np.inf:
        raise InputError("The coordinate factor is not positive; give 1000 for kilometres.")
    if factor is None:
        factor = _factor(table.name, found, crs, progress)
    table = table.select(placed)
    x, y = found.x[placed] * factor, found.y[placed] * factor
    fits = (lies_within(crs, *each, degrees=found.geographic) for each in ((x, y), (y, x)))
    if found.guessed and not found.axes[0].hemisphere and list(fits) == [False, True]:
        progress.warn(f"Those columns fit {crs} only as y and x, so they are swapped.")
        x, y = y, x
    checks.refuse_packed(table, found, crs)
    # Columns that are named as degrees sometimes hold metres.
    degrees = like_degrees(np.median(x), np.median(y)) or not crs.valid
    degrees = crs.geographic or (found.geographic and degrees)
    if degrees:
        checks.refuse_off_globe(table, x, y)
    measurement = likely_measurement(table, found.axes[0].columns + found.axes[1].columns)
    checks.check_outcome(table, found, x, y, degrees, measurement, progress)
    # Degrees on another datum are transformed as they are projected.
    as_written = crs.valid and (crs.geographic or not degrees)
    if conflict := as_written and declared(table, found.pair).conflict(crs):
        progress.warn(
            f"'{table.name}' gives {conflict} for '{found.pair.x}', but it is read as {crs}; set "
            "the file's own CRS and reproject the result, or choose other X and Y columns."
        )
    mirrored = False
    if degrees:
        x = _wrapped(x)
        mirrored = checks.check_hemisphere(table, found, x, y, crs, progress)
        x, y, crs = _from_degrees(table, found, x, y, crs, progress)
    if not mirrored:
        check_position(table.name, crs, x, y, progress)
        checks.warn_of_strays(table, x, y, crs, progress)
    return PlacedRows(table, x, y, crs, (found.pair.x, found.pair.y))


def _factor(
    name: str, found: CoordinateColumns, crs: CoordinateSystem, progress: Progress
) -> float:
    factor = found.factor(crs)
    if factor == 1:
        return factor
    said = f"'{found.pair.x}' of '{name}' is in {found.unit}, so the positions are converted"
    if found.unit == "km" or not crs.valid:
        progress.note(f"{said}.")
    else:
        progress.warn(f"{said} to the unit of {crs}; check that CRS, or set the factor to 1.")
    return factor


def _wrapped(longitude: FloatArray) -> FloatArray:
    """Longitudes past 180° are brought onto the map, unless that would cut the survey in two."""
    wrapped = longitude - 360 * np.sign(longitude) * (np.abs(longitude) > 180)
    return wrapped if np.ptp(wrapped) <= np.ptp(longitude) + 1e-9 else longitude


def _from_degrees(
    table: TextTable,
    found: CoordinateColumns,
    x: FloatArray,
    y: FloatArray,
    crs: CoordinateSystem,
    progress: Progress,
) -> tuple[FloatArray, FloatArray, CoordinateSystem]:
    if crs.geographic:
        return x, y, crs
    names = declared(table, found.pair).datums
    datum = crs.parse(names[0] if len(names) == 1 else "")
    if datum.geographic:
        progress.note(f"The degrees are on {datum}, as '{table.name}' says.")
    else:
        datum = crs.create(crs.datum() if crs.valid else "")
        datum = datum if datum.valid else crs.create(WGS84)
        stated = f"no one known datum ({', '.join(names[:3])})" if names else "no datum"
        (progress.warn if names else progress.note)(
            f"The longitudes and latitudes name {stated}, and are taken as {datum}; for another, "
            "set the CRS."
        )
    if not crs.valid:
        return x, y, datum
    progress.note(f"The degrees are projected to {crs}.")
    return *datum.transform(x, y, crs), crs
