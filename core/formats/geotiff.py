"""GeoTIFF files to grids and back, for scripts, through rasterio, which QGIS may lack."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..base import DEFAULT_PROGRESS, InputError, Progress
from ..base.arrays import FloatArray
from ..base.nodata import NODATA
from ..spatial.grid import Grid
from ..spatial.projection import RASTER_TOLERANCE, CoordinateSystem, choose_frame
from .georeference import Georeference, package, proj_system, wkt
from .grids.grid_file import GridFile, blank_dummies, check_size, cut_off
from .staging import staged

_WARP = "warp it to its UTM zone first, with gdalwarp or 'rio warp'"


def read_geotiff(
    path: str | os.PathLike[str], *, band: int = 1, progress: Progress = DEFAULT_PROGRESS
) -> tuple[Grid, Georeference]:
    """Read a band of a GeoTIFF as a north-up grid in metres.

    Feet, degrees and Web Mercator are scaled to metres as in the plugin. A raster that the plugin
    would resample (rotated, or too wide to be scaled within 1 %) is refused.

    Parameters
    ----------
    path : str or path
    band : int
        Counted from 1.
    progress : Progress, optional

    Returns
    -------
    grid : Grid
        With NaN for nodata, and for -9999 and its kin.
    georeference : Georeference
        The way back to the file's own cells, for `write_geotiff`.
    """
    path = Path(path)
    cells = read_band(path, band)
    blank_dummies(cells.values, path.name, progress)
    if np.isnan(cells.values).all():
        raise InputError(f"'{path.name}' has no valid cells; check its nodata value.")
    return metric_grid(path.name, cells, proj_system(cells.crs), progress)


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


def read_band(path: Path, band: int) -> GridFile:
    rasterio = package("rasterio")
    if not path.is_file():
        raise InputError(f"'{path}' does not exist; check the path.")
    try:
        with rasterio.open(path, driver="GTiff") as dataset:
            if not 1 <= band <= dataset.count:
                raise InputError(f"'{path.name}' has no band {band}; choose 1 to {dataset.count}.")
            if dataset.transform.is_identity:
                raise InputError(f"'{path.name}' does not say where it lies; georeference it.")
            check_size(path.name, *dataset.shape)
            values = dataset.read(band, masked=True).astype(float).filled(np.nan)
            values = values * dataset.scales[band - 1] + dataset.offsets[band - 1]
            crs = dataset.crs.to_wkt() if dataset.crs else ""
            return GridFile(values, dataset.transform.to_gdal(), crs, dataset.units[band - 1] or "")
    except rasterio.errors.RasterioIOError as error:
        raise cut_off(path.name, "it cannot be read as a GeoTIFF") from error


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
