"""GeoTIFF files to grids and back, for scripts, through rasterio, which QGIS may lack."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..base import DEFAULT_PROGRESS, InputError, Progress
from ..base.arrays import FloatArray
from ..base.nodata import NODATA
from ..base.units import GRAVITY
from ..spatial.grid import Grid
from ..spatial.longitude import column_runs, whole_turns
from ..spatial.projection import RASTER_TOLERANCE, CoordinateSystem, choose_frame
from ..spatial.voids import Remedies, Screened, blank_dummies, blank_fill
from .georeference import Georeference, package, proj_system, wkt
from .grids.grid_file import GridFile, check_size, cut_off, in_standard_unit
from .staging import staged

_WARP = "warp it to its UTM zone first, with gdalwarp or 'rio warp'"


def read_geotiff(
    path: str | os.PathLike[str],
    *,
    band: int = 1,
    bounds: Sequence[float] | None = None,
    keep_flats: bool = False,
    progress: Progress = DEFAULT_PROGRESS,
) -> tuple[Grid, Georeference]:
    """Read a band of a GeoTIFF as a north-up grid in metres.

    Feet, degrees and Web Mercator are scaled to metres as in the plugin. A raster that the plugin
    would resample (rotated, or too wide to be scaled within 1 %) is refused. Values in a
    unit that the band declares are converted to m or mGal.

    Parameters
    ----------
    path : str or path
    band : int
        Counted from 1.
    bounds : (west, south, east, north), optional
        In the file's CRS: only the cells over them are read. Longitudes may be counted from any
        meridian, and may cross the seam of a global raster.
    keep_flats : bool
        Take no flat for fill, here or in the methods that are given the grid; see `mask_fill`.
    progress : Progress, optional

    Returns
    -------
    grid : Grid
        With NaN for nodata, for -9999, 32767 and their kin, and for the fill of a band whose
        unit is one of gravity.
    georeference : Georeference
        The way back to the file's own cells, for `write_geotiff`.
    """
    path = Path(path)
    cells, subject = read_band(path, band, bounds), f"'{path.name}'"
    blank_dummies(cells.values, subject, progress)
    if not keep_flats:
        # Lengths may be depths, whose cliffs are faults; a DEM is searched where it is used as one.
        blank_fill(cells.values, subject, GRAVITY.declared(cells.unit), Remedies(), progress)
    if np.isnan(cells.values).all():
        raise InputError(f"'{path.name}' has no valid cells; check its nodata value.")
    cells = in_standard_unit(cells, path.name, "", progress)
    grid, place = metric_grid(path.name, cells, proj_system(cells.crs), progress)
    return Screened.of(grid) if keep_flats else grid, place


def write_geotiff(path: str | os.PathLike[str], grid: Grid, crs: Georeference | str | int) -> None:
    """Write a grid as a GeoTIFF, replacing the file only once the new one is whole.

    Parameters
    ----------
    path : str or path
    grid : Grid
        One with its input's cells is written on exactly those; any other keeps its own.
    crs : Georeference, str or int
        The georeference that came with the input, or a projected CRS such as "EPSG:32633" in
        which the grid's metres are measured.
    """
    if not isinstance(grid, Grid):
        raise InputError("Only a Grid can be written; for an array, use grid.with_values(array).")
    write_bands(path, {"": grid}, as_georeference(crs), {})


def write_bands(
    path: str | os.PathLike[str],
    bands: Mapping[str, Grid],
    place: Georeference,
    tags: Mapping[str, str],
) -> None:
    """Named grids on the same cells, and the file's metadata."""
    rasterio, grid = package("rasterio"), next(iter(bands.values()))
    settings = {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "crs": place.crs or None,
        "transform": rasterio.Affine.from_gdal(*_on_cells(grid, place)[1]),
        "nodata": NODATA,
        "compress": "deflate",
        "interleave": "band",
        "count": len(bands),
        "bigtiff": "if_safer",
    }
    with staged(path) as file, rasterio.MemoryFile() as draft:
        with draft.open(driver="GTiff", dtype="float64", **settings) as dataset:
            dataset.update_tags(**tags)
            dataset.descriptions = tuple(bands)
            for number, band in enumerate(bands.values(), start=1):
                dataset.write(np.nan_to_num(_on_cells(band, place)[0], nan=NODATA), number)
        file.write_bytes(draft.read())


def read_band(path: Path, band: int, bounds: Sequence[float] | None = None) -> GridFile:
    rasterio = package("rasterio")
    if not path.is_file():
        raise InputError(f"'{path}' does not exist; check the path.")
    try:
        with rasterio.open(path, driver="GTiff") as dataset:
            if not 1 <= band <= dataset.count:
                raise InputError(f"'{path.name}' has no band {band}; choose 1 to {dataset.count}.")
            if dataset.transform.is_identity:
                raise InputError(f"'{path.name}' does not say where it lies; georeference it.")
            crs = dataset.crs.to_wkt() if dataset.crs else ""
            (top, bottom), runs = _window(path.name, dataset, crs, bounds)
            left, right = runs[0][0], runs[-1][1]
            check_size(path.name, bottom - top, right - left)
            values = np.full((bottom - top, right - left), np.nan)
            for start, end, first in runs:
                window = (top, bottom), (first, first + end - start)
                part = dataset.read(band, window=window, masked=True)
                values[:, start - left : end - left] = part.astype(float).filled(np.nan)
            values = values * dataset.scales[band - 1] + dataset.offsets[band - 1]
            place = dataset.transform * rasterio.Affine.translation(left, top)
            return GridFile(values, place.to_gdal(), crs, dataset.units[band - 1] or "")
    except rasterio.errors.RasterioIOError as error:
        raise cut_off(path.name, "it cannot be read as a GeoTIFF") from error


def _window(
    name: str, dataset: Any, crs: str, bounds: Sequence[float] | None
) -> tuple[tuple[int, int], list[tuple[int, int, int]]]:
    """The span of rows over `bounds`, and their `column_runs`."""
    (rows, columns), place = dataset.shape, dataset.transform
    if bounds is None or place.b or place.d:
        return (0, rows), [(0, columns, 0)]
    if np.shape(bounds) != (4,) or not np.isfinite(bounds).all():
        raise InputError("The bounds are not four numbers; give west, south, east and north.")
    (west, south, east, north), turn = bounds, proj_system(crs).turn()
    x = np.array([west, east + turn * (east < west)], float)
    x -= whole_turns(x.mean() - place.c - place.a * columns / 2, turn)
    left, right = sorted((x - place.c) / place.a)
    top, bottom = sorted(np.clip((np.array([south, north]) - place.f) / place.e, 0, rows))
    runs = column_runs(math.floor(left), math.ceil(right), columns, turn / abs(place.a))
    if not runs or top == bottom:
        raise InputError(f"'{name}' has no cells within the bounds; give them in its own CRS.")
    return (math.floor(top), math.ceil(bottom)), runs


def metric_grid(
    name: str, cells: GridFile, crs: CoordinateSystem, progress: Progress
) -> tuple[Grid, Georeference]:
    """The cells in the frame that the plugin would choose, if that needs no resampling."""
    if cells.rotated:
        raise InputError(f"'{name}' is rotated; {_WARP}.")
    upright, (rows, columns) = cells.north_up(), cells.values.shape
    west, width, _, north, _, step = upright.geotransform
    x, y = np.meshgrid(
        np.linspace(west, west + columns * width, 7), np.linspace(north, north + rows * step, 7)
    )
    frame, x_scale, y_scale = choose_frame(name, crs, x.ravel(), y.ravel(), progress, raster=True)
    if frame is not crs:
        raise InputError(
            f"'{name}' cannot be scaled to metres within {RASTER_TOLERANCE:.0%}; {_WARP}."
        )
    values = np.ascontiguousarray(upright.values)
    grid = Grid(values, west * x_scale, north * y_scale, width * x_scale, -step * y_scale)
    return grid, Georeference(wkt(crs), x_scale, y_scale, cells.geotransform, (rows, columns))


def as_georeference(given: Georeference | str | int) -> Georeference:
    if isinstance(given, Georeference):
        return given
    crs = proj_system(given)
    if crs.geographic or not crs.valid:
        raise InputError(
            f"A grid is in metres, not degrees, so '{given}' cannot be its CRS; give a projected "
            "CRS, or the georeference that read_geotiff returned."
        )
    return Georeference(wkt(crs), crs.metres_per_unit, crs.metres_per_unit)


def own_geotransform(grid: Grid, place: Georeference) -> tuple[float, ...]:
    west, width = grid.west / place.x_scale, grid.cell_width / place.x_scale
    return west, width, 0.0, grid.north / place.y_scale, 0.0, -grid.cell_height / place.y_scale


def _on_cells(grid: Grid, place: Georeference) -> tuple[FloatArray, tuple[float, ...]]:
    """The values and geotransform to write: the input's, if the grid has its cells."""
    own = own_geotransform(grid, place)
    if grid.shape == place.shape:
        upright = GridFile(grid.values, place.geotransform).north_up()
        if np.allclose(upright.geotransform, own, rtol=0, atol=1e-6 * min(own[1], -own[5])):
            # Turning the cells over is its own inverse.
            return upright.values, place.geotransform
    return grid.values, own
