"""A grid file of any known format, as cells with a place on the map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...base import InputError, Progress
from ...base.nodata import is_dummy
from ...spatial.projection import CoordinateSystem, check_position, choose_crs
from ..archives import one_file
from ..tables.aseg_gdf2 import is_aseg_gdf2
from ..tables.point_file import place_rows, read_point_file
from ..tables.workbook import WorkbookReader, workbook_format
from ..text.parsing import require_file
from ..text.sidecars import beside, sidecar_text
from .geosoft import read_geosoft_grid
from .grid_file import GridFile, GridFormat, grid_format, may_be_table, not_a_grid
from .table_grid import table_grid
from .text_grids import read_gxf, read_surfer_text

_OWN_READERS = {
    GridFormat.GEOSOFT: read_geosoft_grid,
    GridFormat.SURFER_TEXT: read_surfer_text,
    GridFormat.GXF: read_gxf,
}


def load_grid(
    path: Path,
    given: CoordinateSystem,
    read_other: Callable[[Path, GridFormat], GridFile],
    progress: Progress,
    *,
    dummy: float | None = None,
    variable: str = "",
    x_column: str = "",
    y_column: str = "",
    sheet: str = "",
    read_workbook: WorkbookReader | None = None,
) -> tuple[GridFile, CoordinateSystem]:
    """The cells of a grid file or a table, north-up and in their CRS's unit; and that CRS.

    `read_other` reads the formats that are left to GDAL. `variable` and the rest are for tables.
    """
    require_file(path)
    with one_file(path, "grid", _likeness, progress) as path:
        path, kind = _with_format(path)
        if kind is not None:
            progress.note(f"'{path.name}' is in the {kind.value} format.")
            own = _OWN_READERS.get(kind)
            grid = own(path, progress=progress) if own else read_other(path, kind)
            return _placed(path, _cleaned(path.name, grid, dummy, progress), given, progress)
        if not (_is_table(path) or is_aseg_gdf2(path)):
            raise not_a_grid(path)
        table = read_point_file(
            path, dummy=dummy, sheet=sheet, read_workbook=read_workbook, progress=progress
        )
        rows = place_rows(path, table, given, progress, x_column=x_column, y_column=y_column)
        return _cleaned(path.name, table_grid(rows, variable, progress), dummy, progress), rows.crs


def _with_format(path: Path) -> tuple[Path, GridFormat | None]:
    # ER Mapper's data file has no header of its own, and may look like anything.
    kind, header = grid_format(path), beside(path, ".ers")
    if header and (header.stem == path.name or (kind is None and path.suffix.lower() == ".bil")):
        return header, grid_format(header)
    return path, kind


def _likeness(member: Path) -> int:
    """In an archive a grid file goes before a table, and a header stands for its data file."""
    path, kind = _with_format(member)
    if path != member or path.suffix.lower() == ".dfn":
        return 0
    return 2 if kind else _is_table(path)


def _is_table(path: Path) -> bool:
    return bool(workbook_format(path)) or may_be_table(path)


def _cleaned(name: str, grid: GridFile, dummy: float | None, progress: Progress) -> GridFile:
    grid = grid.north_up()
    values, (rows, columns) = grid.values, grid.values.shape
    values[is_dummy(values)] = np.nan
    if dummy is not None:
        # The typed value must match the cell's, which may be in single precision.
        values[np.isclose(values, dummy, rtol=1e-7, atol=0)] = np.nan
    missing = int(np.isnan(values).sum())
    if missing == values.size:
        raise InputError(f"Every cell of '{name}' is blank; check that it is the right file.")
    progress.note(f"It has {columns:,} × {rows:,} cells, of which {missing:,} are blank.")
    return grid


def _placed(
    path: Path, grid: GridFile, given: CoordinateSystem, progress: Progress
) -> tuple[GridFile, CoordinateSystem]:
    name, (rows, columns) = path.name, grid.values.shape
    crs = choose_crs(name, given, grid.crs or sidecar_text(path, ".prj"), progress)
    if grid.unshifted_datum and crs.valid and not (given.valid or crs.area()):
        progress.warn(
            f"'{name}' gives no shift from its datum, {grid.unshifted_datum}, to WGS 84, so it may "
            "lie some hundred metres off other layers; set its CRS if you know it."
        )
    grid = replace(grid, geotransform=_geotransform(grid, crs, given.valid, progress))
    if grid.rotated:
        progress.note("The grid is rotated, and stays so: no value is resampled.")
    x, y = np.reshape(grid.geotransform, (2, 3)) @ [[1, 1], [0.5, columns - 0.5], [0.5, rows - 0.5]]
    check_position(name, crs, x, y, progress)
    return grid, crs


def _geotransform(
    grid: GridFile, crs: CoordinateSystem, by_user: bool, progress: Progress
) -> tuple[float, ...]:
    """In the units of `crs`, and with longitudes up to 180."""
    x0, *rest = grid.geotransform
    if crs.geographic:
        # The first node, not the edge, may be on the antimeridian.
        return (x0 - 360 if 180 <= x0 + rest[0] / 2 <= 360 else x0, *rest)
    # Metres are what programs write when they were not told, so the user's CRS overrules them.
    if not grid.metres_per_unit or (grid.metres_per_unit == 1 and by_user):
        return grid.geotransform
    factor = grid.metres_per_unit / crs.metres_per_unit
    # QGIS has one foot for both the international and the US survey foot.
    if abs(factor - 1) < 1e-5:
        return grid.geotransform
    progress.note(f"The file's coordinates are multiplied by {factor:g} to suit the CRS.")
    return tuple(term * factor for term in grid.geotransform)
