"""Where a raster's cells lie, and how its values move to a metric grid and back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import RectBivariateSpline

from ....core.base.arrays import FloatArray
from ....core.spatial.grid import Grid
from ....core.spatial.longitude import column_runs, joined, wrapped
from ..crs.frame import Coordinates, Crs, MetricFrame

Bounds = tuple[float, float, float, float]  # west, south, east, north
Window = tuple[int, int, int, int]  # first column, first row, columns, rows


@dataclass(frozen=True)
class RasterLayout:
    """A raster's CRS, GDAL geotransform and (rows, columns). It may be south-up or rotated.

    With `own_axes`, its grid is its own cells, whose east is `rotation` degrees left of the map's.
    """

    crs: Crs
    geotransform: tuple[float, ...]
    shape: tuple[int, int]
    own_axes: bool = False

    @classmethod
    def of_grid(cls, grid: Grid, frame: MetricFrame) -> RasterLayout:
        west, width = grid.west / frame.x_scale, grid.cell_width / frame.x_scale
        north, height = grid.north / frame.y_scale, grid.cell_height / frame.y_scale
        return cls(frame.crs, (west, width, 0.0, north, 0.0, -height), grid.shape)

    def coordinates(self, column: FloatArray, row: FloatArray) -> Coordinates:
        """Map coordinates of pixel coordinates, in which (0, 0) is the first cell's corner."""
        x0, x_column, x_row, y0, y_column, y_row = self.geotransform
        return x0 + x_column * column + x_row * row, y0 + y_column * column + y_row * row

    def pixels(self, x: FloatArray, y: FloatArray) -> Coordinates:
        x0, x_column, x_row, y0, y_column, y_row = self.geotransform
        area = x_column * y_row - x_row * y_column
        x, y = x - x0, y - y0
        return (y_row * x - x_row * y) / area, (x_column * y - y_column * x) / area

    @cached_property
    def turn(self) -> float:
        """How far x goes once round the globe, or 0."""
        return MetricFrame.plain().system(self.crs).turn()

    @property
    def middle(self) -> float:
        return float(self.outline()[0].mean())

    def runs(self, left: int, right: int) -> list[tuple[int, int, int]]:
        """As `column_runs`: past its edge, a global raster goes on with its other side."""
        _, x_column, x_row, _, y_column, _ = self.geotransform
        turn = 0.0 if x_row or y_column else self.turn / abs(x_column)
        return column_runs(left, right, self.shape[1], turn)

    def outline(self) -> Coordinates:
        """Map coordinates of a lattice of points that spans the raster."""
        return self.coordinates(*_lattice((0, 0, self.shape[1], self.shape[0])))

    def window(self, frame: MetricFrame, bounds: Bounds) -> Window:
        """The cells that cover `bounds` of the frame, with columns as `runs` counts them."""
        x, y = frame.from_frame(*_lattice(bounds), self.crs)
        x = joined(wrapped(x, x[3, 3], self.turn), self.middle, self.turn)
        column, row = self.pixels(x, y)
        runs = self.runs(math.floor(column.min()) - 2, math.ceil(column.max()) + 2)
        left, right = (runs[0][0], runs[-1][1]) if runs else (0, 0)
        top = max(math.floor(row.min()) - 2, 0)
        bottom = min(math.ceil(row.max()) + 2, self.shape[0])
        return left, top, right - left, bottom - top

    def cut(self, window: Window, factor: int = 1) -> RasterLayout:
        """The layout of `window`, read with cells `factor` times as large."""
        left, top, columns, rows = window
        shape = (max(rows // factor, 1), max(columns // factor, 1))
        wider, taller = columns / shape[1], rows / shape[0]
        _, x_column, x_row, _, y_column, y_row = self.geotransform
        x0, y0 = map(float, self.coordinates(np.array(left), np.array(top)))
        geotransform = (x0, x_column * wider, x_row * taller, y0, y_column * wider, y_row * taller)
        return replace(self, geotransform=geotransform, shape=shape)

    def on_own_axes(self, frame: MetricFrame) -> RasterLayout:
        """The layout with `own_axes`, if its cells are rotated rectangles in the frame."""
        _, x_column, x_row, _, y_column, y_row = self.geotransform
        skew = abs(x_column * x_row + y_column * y_row) / abs(x_column * y_row - x_row * y_column)
        rectangles = skew < 1e-6 and frame.has_crs(self.crs) and frame.x_scale == frame.y_scale
        return replace(self, own_axes=rectangles and not self.aligned(frame))

    @property
    def rotation(self) -> float:
        _, x_column, _, _, y_column, _ = self.geotransform
        return math.degrees(math.atan2(y_column, x_column)) if self.own_axes else 0.0

    def aligned(self, frame: MetricFrame) -> bool:
        """Whether the cells form a grid in the frame as they are."""
        upright = self.geotransform[2] == self.geotransform[4] == 0
        return frame.has_crs(self.crs) and (upright or self.own_axes)

    def blank_grid(self, frame: MetricFrame) -> Grid:
        """The frame's grid for this raster: its own cells if aligned, else ones as fine."""
        easting, northing = frame.to_frame(*self.outline(), self.crs, shape=True)
        west, north = float(easting.min()), float(northing.max())
        if self.aligned(frame):
            width = math.hypot(self.geotransform[1], self.geotransform[4]) * frame.x_scale
            height = math.hypot(self.geotransform[2], self.geotransform[5]) * frame.y_scale
            return Grid.blank(self.shape, west, north, width, height)
        steps = (np.hypot(*np.diff([easting, northing], axis=axis + 1)) for axis in (0, 1))
        size = min(
            float(step.sum(axis).mean()) / self.shape[axis] for axis, step in enumerate(steps)
        )
        shape = (math.ceil(np.ptp(northing) / size), math.ceil(np.ptp(easting) / size))
        return Grid.blank(shape, west, north, size, size)

    def to_grid(self, values: FloatArray, frame: MetricFrame, order: int) -> Grid:
        grid = self.blank_grid(frame)
        if self.aligned(frame):
            return grid.with_values(np.ascontiguousarray(self._flip(values)))

        def pixels(easting: FloatArray, northing: FloatArray) -> Coordinates:
            x, y = frame.from_frame(easting, northing, self.crs)
            return self.pixels(wrapped(x, self.middle, self.turn), y)

        column, row = _smooth_mapping(pixels, grid.easting, grid.northing)
        sampled = Grid(values, 0, 0, 1, 1).sample(column, -row, order=order)
        # Cubic overshoot could make a depth negative.
        return grid.with_values(np.clip(sampled, np.nanmin(values), np.nanmax(values)))

    def from_grid(self, grid: Grid, frame: MetricFrame, order: int = 1) -> FloatArray:
        own = self.blank_grid(frame)
        edges = [(each.west, each.south, each.east, each.north) for each in (own, grid)]
        coincide = np.allclose(edges[0], edges[1], rtol=0, atol=1e-4 * own.cell_size)
        if self.aligned(frame) and own.shape == grid.shape and coincide:
            return self._flip(grid.values)
        easting, northing = _smooth_mapping(
            lambda column, row: frame.to_frame(*self.coordinates(column, row), self.crs),
            np.arange(self.shape[1]) + 0.5,
            np.arange(self.shape[0]) + 0.5,
        )
        return grid.sample(easting, northing, order=order)

    def _flip(self, values: FloatArray) -> FloatArray:
        _, x_column, x_row, _, y_column, y_row = self.geotransform
        if self.own_axes:
            return values[:: -1 if x_column * y_row > x_row * y_column else 1]
        return values[:: -1 if y_row > 0 else 1, :: 1 if x_column > 0 else -1]


def _lattice(bounds: Bounds) -> Coordinates:
    x, y = np.meshgrid(np.linspace(bounds[0], bounds[2], 7), np.linspace(bounds[1], bounds[3], 7))
    return x, y


def _smooth_mapping(
    mapping: Callable[[FloatArray, FloatArray], Coordinates], x: FloatArray, y: FloatArray
) -> Coordinates:
    """`mapping` of every column `x` and row `y`, splined from a few exact transformations."""
    if min(x.size, y.size) < 4:
        return mapping(*np.meshgrid(x, y))
    columns, rows = np.linspace(0, x.size - 1, 33), np.linspace(0, y.size - 1, 33)
    exact = mapping(*np.meshgrid(np.linspace(x[0], x[-1], 33), np.linspace(y[0], y[-1], 33)))
    first, second = (
        RectBivariateSpline(rows, columns, part)(np.arange(y.size), np.arange(x.size))
        for part in exact
    )
    return first, second
