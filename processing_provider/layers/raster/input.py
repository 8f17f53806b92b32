"""Raster layers to grids in a metric frame, with the layer's CRS and nodata settings applied."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRectangle

from ....core.base import InputError, require_memory
from ....core.base.arrays import FloatArray
from ....core.base.units import Dimension
from ....core.spatial.grid import Grid
from ....core.spatial.interpolation import averaged
from ....core.spatial.voids import Remedies, Screened, blank_dummies, blank_fill
from ...run import Run
from ..crs.frame import MetricFrame, choose_frame
from ..crs.private import private_crs
from .layout import Bounds, RasterLayout, Window

# By the number of the Qgis.DataType, which is also GDAL's.
_BLOCK_TYPES = {1: "u1", 2: "u2", 3: "i2", 4: "u4", 5: "i4", 6: "f4", 7: "f8", 14: "i1"}
# Cells that are read to be averaged, unless that leaves under four for each mean.
_MAX_SAMPLES = 25_000_000
_REMEDIES = Remedies(
    real="give the layer any unused additional no data value (Properties, Transparency)",
    fill="make {} the layer's additional no data value (Properties, Transparency)",
)


class RasterSource:
    """Files are read with GDAL, because QGIS resamples south-up and rotated ones."""

    def __init__(self, layer: QgsRasterLayer) -> None:
        self.name: str = layer.name()
        self.bands: int = layer.bandCount()
        self._provider = layer.dataProvider().clone()
        self._dataset = None
        if layer.providerType() == "gdal":
            with contextlib.suppress(RuntimeError):
                self._dataset = gdal.Open(layer.source().partition("|")[0])
        geotransform = self._dataset and self._dataset.GetGeoTransform(can_return_null=True)
        if self._dataset and geotransform:
            shape = (self._dataset.RasterYSize, self._dataset.RasterXSize)
        elif layer.width() and layer.height():
            self._dataset, extent, shape = None, layer.extent(), (layer.height(), layer.width())
            width, height = extent.width() / shape[1], extent.height() / shape[0]
            geotransform = (extent.xMinimum(), width, 0, extent.yMaximum(), 0, -height)
        else:
            raise InputError(f"'{self.name}' is a picture with no cells; choose a raster file.")
        self.layout = RasterLayout(private_crs(layer.crs(), layer), tuple(geotransform), shape)

    def metadata(self) -> dict[str, str]:
        return dict(self._dataset.GetMetadata()) if self._dataset else {}

    def unit(self) -> str:
        """What the file declares of its first band, if anything."""
        if not self._dataset:
            return ""
        band = self._dataset.GetRasterBand(1)
        tags = {key.lower(): value for key, value in band.GetMetadata().items()}
        return str(band.GetUnitType() or tags.get("units") or tags.get("unit") or "").strip()

    def vouched_for(self) -> bool:
        """Whether the user has said what is nodata, which overrules the search for fill.

        A file's tag serves where there is no layer to set, as on the command line.
        """
        tagged = self.metadata().get("KEEP_FLATS", "").upper() == "YES"
        return tagged or bool(self._provider.userNoDataValues(1))

    def read(self, band: int, window: Window, step: int = 1) -> FloatArray:
        """Every `step`th cell each way in a window of a band, as it is stored. Nodata is NaN."""
        (left, top, columns, rows), shape = window, self.layout.cut(window, step).shape
        if left >= 0 and left + columns <= self.layout.shape[1]:
            return self._read_part(band, window, shape)
        values = np.full(shape, np.nan)
        for start, end, first in self.layout.runs(left, left + columns):
            begin, stop = (round((each - left) * shape[1] / columns) for each in (start, end))
            if stop > begin:
                part = (first, top, end - start, rows)
                values[:, begin:stop] = self._read_part(band, part, (shape[0], stop - begin))
        return values

    def _read_part(self, band: int, window: Window, shape: tuple[int, int]) -> FloatArray:
        if self._dataset:
            values = self._read_file(self._dataset.GetRasterBand(band), window, shape)
        else:
            values = self._read_provider(band, window, shape)
        for span in self._provider.userNoDataValues(band):
            low = np.nan_to_num(span.min(), nan=-np.inf)
            high = np.nan_to_num(span.max(), nan=np.inf)
            # The typed value must match the cell's, which may be in single precision.
            values[(values >= low - 1e-7 * abs(low)) & (values <= high + 1e-7 * abs(high))] = np.nan
        return values

    def _read_file(self, band: gdal.Band, window: Window, shape: tuple[int, int]) -> FloatArray:
        def cells(source: gdal.Band, kind: int) -> FloatArray:
            data = None
            with contextlib.suppress(RuntimeError):
                data = source.ReadRaster(*window, shape[1], shape[0], kind)
            if data is None:
                raise InputError(f"'{self.name}' is cut off or damaged; get a new copy of it.")
            return np.frombuffer(data, _BLOCK_TYPES[kind]).reshape(shape)

        values = cells(band, gdal.GDT_Float64) * (band.GetScale() or 1.0)
        values += band.GetOffset() or 0.0
        flags, in_use = band.GetMaskFlags(), self._provider.useSourceNoDataValue(band.GetBand())
        switched_off = flags == gdal.GMF_NODATA and not in_use
        if flags != gdal.GMF_ALL_VALID and not switched_off:
            values[cells(band.GetMaskBand(), gdal.GDT_Byte) == 0] = np.nan
        return values

    def _read_provider(self, band: int, window: Window, shape: tuple[int, int]) -> FloatArray:
        x, y = self.layout.cut(window).outline()
        extent = QgsRectangle(x.min(), y.min(), x.max(), y.max())
        block = self._provider.block(band, extent, shape[1], shape[0])
        if not block.isValid() or int(block.dataType()) not in _BLOCK_TYPES:
            raise InputError(
                f"'{self.name}' holds no numbers that can be read; save it as GeoTIFF."
            )
        cells = np.frombuffer(bytes(block.data()), _BLOCK_TYPES[int(block.dataType())])
        values = cells.reshape(shape).astype(float)
        if block.hasNoDataValue():
            values[values == block.noDataValue()] = np.nan
        return values


@dataclass(frozen=True)
class GridLayer:
    """A raster input. `layout` is the layer's own, on which results are written.

    `cells` are the last band's as they were read, before any resampling or change of unit.

    `unit` is that of the values, where it is known; they are `factor` times the stored ones.
    """

    name: str
    bands: list[Grid]
    frame: MetricFrame
    layout: RasterLayout
    cells: FloatArray
    unit: str = ""
    factor: float = 1.0

    @property
    def grid(self) -> Grid:
        return self.bands[0]


def open_raster(run: Run, parameter: str) -> RasterSource:
    layer = run.layer(parameter)
    if layer is None or not layer.isValid():
        raise InputError(f"'{run.label(parameter)}' cannot be opened; choose a raster layer.")
    return RasterSource(layer)


def read_grid(
    run: Run,
    parameter: str,
    frame: MetricFrame | None = None,
    *,
    bounds: Bounds | None = None,
    finest_cell: float = 0.0,
    all_bands: bool = False,
    own_axes: bool = False,
    dimension: Dimension | None = None,
    unit: str = "",
) -> GridLayer:
    """Read a raster into `frame`, or into a frame chosen for it.

    For a large DEM, `bounds` limits the area read and `finest_cell` (m) averages finer cells.
    `own_axes` spares a rotated raster its resampling, for work that needs no map positions.
    The `dimension` of the values, and any `unit` chosen for them, tell what fill looks like.
    """
    source = open_raster(run, parameter)
    name, layout = source.name, source.layout
    order = 3 if frame is None else 1
    x, y = (part.ravel() for part in layout.outline())
    frame = choose_frame(run, name, layout.crs, x, y, frame, raster=True)
    if own_axes:
        layout = layout.on_own_axes(frame)
    window = layout.window(frame, bounds) if bounds else (0, 0, layout.shape[1], layout.shape[0])
    if min(window[2:]) < 1:
        raise InputError(f"'{name}' does not cover the data; check its extent and its CRS.")
    factor = max(int(finest_cell / layout.cut(window).blank_grid(frame).cell_size), 1)
    cut = layout.cut(window, factor)
    step = min(math.ceil(math.sqrt(window[2] * window[3] / _MAX_SAMPLES)), max(factor // 2, 1))
    count = source.bands if all_bands else 1
    work = 4 if cut.aligned(frame) else 14
    needed = cut.blank_grid(frame).values.size * (count + work), 2 * math.prod(window[2:]) / step**2
    require_memory(
        8.0 * max(needed),
        f"Reading '{name}' ({cut.shape[1]:,} × {cut.shape[0]:,} cells)",
        "clip it or resample it to larger cells",
    )
    if count < source.bands:
        run.progress.note(f"'{name}' has {source.bands} bands; the first is used.")
    if dimension is not None and (unit or not dimension.excludes(source.unit())):
        unit = unit or dimension.declared(source.unit()) or dimension.standard
    bands, subject = [], f"a sample of '{name}'" if step > 1 else f"'{name}'"
    for band in range(1, count + 1):
        run.progress.check()
        values = source.read(band, window, step)
        blank_dummies(values, subject, run.progress)
        if not all_bands:
            blank_fill(values, subject, unit, _REMEDIES, run.progress, keep=source.vouched_for())
        values = averaged(values, cut.shape)
        missing = int(np.isnan(values).sum())
        if missing and not all_bands:
            run.progress.note(f"{missing:,} nodata cells of '{name}' are left out.")
        empty = missing == values.size
        bands.append(cut.blank_grid(frame) if empty else cut.to_grid(values, frame, order))
    if not any(grid.valid.any() for grid in bands):
        raise InputError(f"'{name}' has no valid cells; check its nodata value and its extent.")
    bands = [Screened.of(grid) for grid in bands] if dimension else bands
    return GridLayer(name, bands, frame, layout, values, source.unit())
