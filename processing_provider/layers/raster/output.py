"""Grids to raster files."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterFileWriter, QgsRasterLayer

from ....core.base import InputError
from ....core.base.arrays import FloatArray
from ....core.base.nodata import NODATA
from ....core.formats.staging import CHUNK, require_room
from ....core.spatial.grid import Grid
from ...run import Run
from ...styles import Style
from ...styles.renderers import pseudocolour
from ...styles.scales import Scale
from ..crs.frame import MetricFrame
from ..drafts import drafted
from ..post_processor import PostProcessor, provenance
from .layout import RasterLayout

_GEOTIFF = (".tif", ".tiff")
# Text formats may round values by this fraction of their range.
_ROUNDING = 1e-4


def write_grid(
    run: Run,
    parameter: str,
    grid: Grid,
    frame: MetricFrame,
    title: str,
    style: Scale | Style,
    layout: RasterLayout | None = None,
    *,
    unit: str = "",
) -> None:
    """Write `grid` if the output is wanted: on an input's `layout`, or else on its own cells."""
    if run.wants(parameter):
        layout = layout or RasterLayout.of_grid(grid, frame)
        values = layout.from_grid(grid, frame)
        write_raster(run, parameter, {title: values}, layout, title, style, unit=unit)


def write_raster(
    run: Run,
    parameter: str,
    bands: Mapping[str, FloatArray],
    layout: RasterLayout,
    title: str,
    style: Scale | Style,
    metadata: Mapping[str, str] | None = None,
    *,
    unit: str = "",
) -> None:
    """Write named bands as they are. A GeoTIFF holds `metadata` within itself.

    A `Scale` stands for its pseudocolour style. Later algorithms obey the bands' `unit`, so it is
    given only where it is known.
    """
    if not run.wants(parameter):
        return
    path = run.outputs.stage(parameter)
    rows, columns = layout.shape
    single = _fits_single_precision(bands.values())
    kind = gdal.GDT_Float32 if single else gdal.GDT_Float64
    dataset = gdal.GetDriverByName("MEM").Create("", columns, rows, len(bands), kind)
    dataset.SetGeoTransform([float(term) for term in layout.geotransform])
    if layout.crs.isValid():
        variant = QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL
        dataset.SetProjection(layout.crs.toWkt(variant))
    dataset.SetMetadata({**provenance(run), **(metadata or {})})
    for number, (name, values) in enumerate(bands.items(), start=1):
        band = dataset.GetRasterBand(number)
        band.SetDescription(name)
        band.SetNoDataValue(NODATA)
        band.SetUnitType(unit)
        cells = np.where(np.isfinite(values), values, NODATA).astype("f4" if single else "f8")
        band.WriteRaster(0, 0, columns, rows, cells.tobytes())
    style = pseudocolour(style) if isinstance(style, Scale) else style
    post_processor = PostProcessor(run, title, style)
    with drafted(path) as draft:
        saved = draft if _save(dataset, draft) else _save_on_disk(dataset, path)
        if path.suffix.lower() not in _GEOTIFF:
            _require_faithful(dataset, saved, path.name)
        post_processor.attach_to_file(run, parameter, QgsRasterLayer(saved, title), path)


def _fits_single_precision(bands: Iterable[FloatArray]) -> bool:
    """Not so for a small signal on a large level, such as absolute gravity."""
    known = [values[np.isfinite(values)] for values in bands]
    extremes = [pick(values) for values in known if values.size for pick in (np.min, np.max)]
    return not extremes or bool(np.abs(extremes).max() <= 100 * np.ptp(extremes))


def _save(dataset: gdal.Dataset, path: str) -> bool:
    suffix = Path(path).suffix.lower()
    name = QgsRasterFileWriter.driverForExtension(suffix)
    options = ["COMPRESS=DEFLATE", "ZLEVEL=1", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"]
    if suffix in _GEOTIFF:
        name = "GTiff"
    # A virtual raster would point at memory that is gone when the run ends.
    driver = gdal.GetDriverByName(name) if name and name != "VRT" else None
    try:
        return bool(driver and driver.CreateCopy(path, dataset, 0, options * (name == "GTiff")))
    except RuntimeError:
        return False


def _save_on_disk(dataset: gdal.Dataset, path: Path) -> str:
    """For netCDF and other libraries that need a real file, and can crash on a full disk."""
    cells = dataset.RasterCount * dataset.RasterYSize * dataset.RasterXSize
    require_room(path, 8 * cells + CHUNK)
    if not _save(dataset, str(path)):
        raise InputError(f"Cannot write '{path.name}' in that format; choose a .tif file.")
    require_room(path, 1)  # Another program may have filled the disk meanwhile.
    return str(path)


def _require_faithful(dataset: gdal.Dataset, saved: str, name: str) -> None:
    """Formats for pictures round the values, and some others drop bands or move the cells."""
    copy = None
    with contextlib.suppress(RuntimeError):
        copy = gdal.Open(saved)
    if not (copy and _same_place(dataset, copy) and _same_values(dataset, copy)):
        raise InputError(f"The format of '{name}' would change the result; choose a .tif file.")


def _same_place(dataset: gdal.Dataset, copy: gdal.Dataset) -> bool:
    """A CRS may be lost, which QGIS shows, but metres must not turn into degrees."""
    kinds = {crs.IsGeographic() for crs in (dataset.GetSpatialRef(), copy.GetSpatialRef()) if crs}
    place = np.array(dataset.GetGeoTransform())
    tolerance = np.abs(place[1:3]).max() / 100
    return len(kinds) < 2 and np.allclose(copy.GetGeoTransform(), place, 0, tolerance)


def _same_values(dataset: gdal.Dataset, copy: gdal.Dataset) -> bool:
    ours, theirs = _contents(dataset), _contents(copy)
    known = ours != NODATA
    tolerance = _ROUNDING * np.ptp(ours[known]) if known.any() else 0
    return ours.shape == theirs.shape and np.allclose(theirs[known], ours[known], 1e-7, tolerance)


def _contents(dataset: gdal.Dataset) -> FloatArray:
    cells = np.frombuffer(dataset.ReadRaster(buf_type=gdal.GDT_Float64), float)
    return cells.reshape(dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize)
