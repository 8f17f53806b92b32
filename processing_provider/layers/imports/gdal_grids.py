"""Grid files that GDAL opens: netCDF, Surfer binary, ER Mapper, GeoTIFF and Esri ASCII.

netCDF is read through GDAL's multidimensional API. Its raster view leaves a grid unplaced, and may
turn it over, unless its axes follow the CF conventions; those from xarray often do not.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from scipy.io import netcdf_file

from ....core.base import InputError, Progress
from ....core.base.arrays import FloatArray
from ....core.formats.grids.er_mapper import ErMapperHeader
from ....core.formats.grids.grid_file import (
    GridFile,
    GridFormat,
    check_size,
    choose_layer,
    cut_off,
    node_geotransform,
)
from ....core.formats.tables.coordinates import in_kilometres, named_pairs

# Only these may open the file: others, such as VRT, can reach for further files and servers.
_DRIVERS = ["GSBG", "GS7BG", "ERS", "GTiff", "AAIGrid", "netCDF"]
_CELLS_PER_READ = 4_000_000


@contextlib.contextmanager
def _quiet_gdal(name: str) -> Iterator[None]:
    """Whether GDAL raises or returns None is a global setting; both end as one message."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    except RuntimeError as error:
        raise cut_off(name, "its contents cannot be read") from error
    finally:
        gdal.PopErrorHandler()


def _checked(result: Any) -> Any:
    """The result of a GDAL call, inside `_quiet_gdal`."""
    if result is None:
        raise RuntimeError(gdal.GetLastErrorMsg())
    return result


def _open_grid(source: str, flags: int = gdal.OF_RASTER) -> gdal.Dataset:
    return _checked(gdal.OpenEx(source, flags, allowed_drivers=_DRIVERS))


def read_with_gdal(path: Path, kind: GridFormat, wanted: str, progress: Progress) -> GridFile:
    """The band or variable that is `wanted`, by name or number; else the first."""
    if kind is GridFormat.NETCDF:
        return _read_netcdf(path, wanted, progress)
    if kind is GridFormat.ER_MAPPER:
        return _read_er_mapper(path, wanted, progress)
    with _quiet_gdal(path.name):
        return _read_dataset(_open_grid(str(path)), path.name, wanted, progress)


def _read_er_mapper(path: Path, wanted: str, progress: Progress) -> GridFile:
    header = ErMapperHeader(path)
    header.data_file()
    with _quiet_gdal(path.name):
        dataset = _open_grid(str(path))
        cells = dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount
        size = gdal.GetDataTypeSize(_checked(dataset.GetRasterBand(1)).DataType) // 8
        header.check_data_file(cells, size)
        grid = _read_dataset(dataset, path.name, wanted, progress)
    grid = replace(grid, metres_per_unit=header.metres_per_unit())
    # GDAL knows ER Mapper's names only where its dictionary of them is installed.
    return grid if grid.crs.startswith("PROJ") else replace(grid, crs=header.crs() or grid.crs)


def _read_dataset(dataset: gdal.Dataset, name: str, wanted: str, progress: Progress) -> GridFile:
    rows, columns = dataset.RasterYSize, dataset.RasterXSize
    check_size(name, rows, columns)
    geotransform = dataset.GetGeoTransform(can_return_null=True)
    if not (geotransform and dataset.RasterCount):
        raise InputError(
            f"'{name}' does not say where its cells lie; ask for a georeferenced grid."
        )
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    band = bands[choose_layer(name, [each.GetDescription() for each in bands], wanted, progress)]
    values = np.empty((rows, columns))
    step = max(_CELLS_PER_READ // columns, 1)
    for top in range(0, rows, step):
        progress.advance(top / rows)
        part = values[top : top + step]
        part[:] = _cells(band, top, len(part)) * (band.GetScale() or 1.0) + (band.GetOffset() or 0)
        part[_cells(band.GetMaskBand(), top, len(part)) == 0] = np.nan
    return GridFile(values, tuple(geotransform), dataset.GetProjection(), band.GetUnitType())


def _cells(band: gdal.Band, top: int, rows: int) -> FloatArray:
    data = _checked(band.ReadRaster(0, top, band.XSize, rows, buf_type=gdal.GDT_Float64))
    return np.frombuffer(data, float).reshape(rows, band.XSize)


def _read_netcdf(path: Path, wanted: str, progress: Progress) -> GridFile:
    """The variable that is `wanted`, by name or number; else the first with two axes."""
    _refuse_short_classic_file(path)
    with _quiet_gdal(path.name):
        dataset = _open_grid(str(path), gdal.OF_MULTIDIM_RASTER)
        root = _checked(dataset.GetRootGroup())
        arrays = {name: _checked(root.OpenMDArray(name)) for name in root.GetMDArrayNames() or []}
        if {"x_range", "y_range", "spacing", "dimension", "z"} <= set(arrays):
            return _old_gmt_grid(arrays, path.name, progress)
        names = [name for name, array in arrays.items() if _is_grid(array, arrays)]
        if not names:
            raise InputError(
                f"'{path.name}' has no variable with two coordinate axes; if it holds scattered "
                "points, export them as text and use 'Import points'."
            )
        array = arrays[names[choose_layer(path.name, names, wanted, progress)]]
        return _placed(array, arrays, path, progress)


def _refuse_short_classic_file(path: Path) -> None:
    """The netCDF library reads zeros past the end of a classic file."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        file.seek(0)
        try:
            netcdf_file(file, mmap=True).close()
        except (ValueError, IndexError, KeyError, TypeError, OverflowError):
            raise cut_off(path.name, "it is shorter than its header says") from None


def _is_grid(array: Any, arrays: dict[str, Any]) -> bool:
    axes = array.GetDimensions()[-2:]
    placed = all(axis.GetName() in arrays and axis.GetSize() > 1 for axis in axes)
    return len(axes) == 2 and placed and array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC


def _placed(array: Any, arrays: dict[str, Any], path: Path, progress: Progress) -> GridFile:
    name = path.name
    *leading, row_axis, column_axis = array.GetDimensions()
    check_size(name, row_axis.GetSize(), column_axis.GetSize())
    if any(axis.GetSize() > 1 for axis in leading):
        progress.warn(f"'{array.GetName()}' in '{name}' has several levels; the first is read.")
    values = _values(array, progress)
    pairs = named_pairs([row_axis.GetName(), column_axis.GetName()])
    if row_axis.GetType() == "HORIZONTAL_X" or (pairs and pairs[0].x == row_axis.GetName()):
        values, row_axis, column_axis = values.T, column_axis, row_axis
    axes = [arrays[axis.GetName()] for axis in (column_axis, row_axis)]
    (x0, width), (y0, height) = (_start_and_step(axis, name, progress) for axis in axes)
    unit, crs = axes[0].GetUnit(), _stated_crs(array, path)
    if not crs and (unit.startswith("degree") or (pairs and pairs[0].geographic)):
        progress.note(f"'{name}' has longitudes and latitudes but no datum; WGS 84 is assumed.")
        crs = "EPSG:4326"
    scale = 1000.0 if in_kilometres("", unit) else None
    geotransform = node_geotransform(name, (x0, y0), (width, height))
    return GridFile(values, geotransform, crs, array.GetUnit(), scale)


def _stated_crs(array: Any, path: Path) -> str:
    reference = array.GetSpatialRef()
    if reference is not None:
        return str(reference.ExportToWkt())
    with contextlib.suppress(RuntimeError):
        return str(_open_grid(f'NETCDF:"{path}":{array.GetName()}').GetProjection())
    return ""


def _start_and_step(axis: Any, name: str, progress: Progress) -> tuple[float, float]:
    nodes = _values(axis, progress.part(1, 1)).ravel()
    step = (nodes[-1] - nodes[0]) / (nodes.size - 1)
    # Coordinates in single precision are uneven by their round-off.
    single = (nodes.astype("f4") == nodes).all()
    tolerance = 0.02 * abs(step) + single * 1.2e-7 * np.abs(nodes).max()
    if not np.abs(nodes - nodes[0] - step * np.arange(nodes.size)).max() <= tolerance:
        raise InputError(
            f"The axis '{axis.GetName()}' of '{name}' is not evenly spaced; export the grid as "
            "points and use 'Import points'."
        )
    return float(nodes[0]), float(step)


def _values(array: Any, progress: Progress) -> FloatArray:
    """The last one or two axes, at the start of any others, unpacked and with NaN for blanks."""
    shape = [axis.GetSize() for axis in array.GetDimensions()]
    lead, shape = len(shape[:-2]), shape[-2:]
    values, double = np.empty(shape), gdal.ExtendedDataType.Create(gdal.GDT_Float64)
    step = max(_CELLS_PER_READ * shape[0] // values.size, 1)
    for top in range(0, shape[0], step):
        progress.advance(top / shape[0])
        part = values[top : top + step]
        start, count = [0] * lead + [top, 0][: len(shape)], [1] * lead + list(part.shape)
        data = _checked(array.Read(start, count, buffer_datatype=double))
        part[:] = np.frombuffer(data, float).reshape(part.shape)
    blank = array.GetNoDataValueAsDouble()
    if blank is not None:
        values[values == blank] = np.nan
    return values * (array.GetScale() or 1.0) + (array.GetOffset() or 0.0)


def _old_gmt_grid(arrays: dict[str, Any], name: str, progress: Progress) -> GridFile:
    """GMT 3 stored a grid as one vector, from the north-west corner, beside its ranges."""
    (west, east), (_, north), (width, height), (columns, rows) = (
        _values(arrays[key], progress.part(0, 0)).tolist()
        for key in ("x_range", "y_range", "spacing", "dimension")
    )
    check_size(name, int(rows), int(columns))
    if arrays["z"].GetTotalElementsCount() != rows * columns:
        raise cut_off(name, "its values do not fill its rows and columns")
    values = _values(arrays["z"], progress).reshape(int(rows), int(columns))
    # The ranges span the outer nodes, or else the outer edges.
    inset = 0.5 if abs(east - west - columns * width) < 0.5 * width else 0.0
    origin = (west + inset * width, north - inset * height)
    return GridFile(values, node_geotransform(name, origin, (width, -height)))
