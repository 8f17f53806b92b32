"""Gravity and heights from layers, in mGal and metres whatever unit they came in."""

from __future__ import annotations

from dataclasses import replace

from ...core.base.units import GRAVITY, LENGTH, Dimension, to_standard
from ..run import Run
from .crs.frame import MetricFrame
from .raster.input import GridLayer, read_grid
from .raster.layout import Bounds


def read_gravity_grid(run: Run, *, own_axes: bool = False) -> GridLayer:
    """`GRID` in mGal, by `GRAVITY_UNIT` or else by its band's unit."""
    return _converted(run, read_grid(run, "GRID", own_axes=own_axes), GRAVITY, "GRAVITY_UNIT")


def read_dem(run: Run, frame: MetricFrame, bounds: Bounds, finest_cell: float = 0.0) -> GridLayer:
    """`DEM` in metres, by `DEM_UNIT` or else by its band's unit."""
    layer = read_grid(run, "DEM", frame, bounds=bounds, finest_cell=finest_cell)
    return _converted(run, layer, LENGTH, "DEM_UNIT")


def _converted(run: Run, layer: GridLayer, dimension: Dimension, option: str) -> GridLayer:
    units = {"declared": dimension.spelt(layer.unit), "chosen": run.unit(option, dimension)}
    if not any(units.values()):
        return layer
    values = to_standard(layer.grid.values, dimension, f"'{layer.name}'", run.progress, **units)
    return replace(layer, bands=[layer.grid.with_values(values)], unit=dimension.standard)
