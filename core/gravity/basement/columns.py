"""The gravity of a basin under flat ground, and its Jacobian.

A sheet's attraction is smooth in its depth, so each column's mass is divided among a few
sheets by Chebyshev interpolation, and each sheet is one convolution. The density law changes
only the weights.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...base import DEFAULT_PROGRESS, Progress
from ...base.arrays import FloatArray
from ...potential.chebyshev import Levels
from ...potential.convolution import CornerConvolution, Kernel
from ...spatial.grid import Grid
from ...spatial.interpolation import averaged
from ..kernels import G_MGAL, sheet_corner
from .density_law import DensityLaw


@dataclass(frozen=True, eq=False)
class Basin:
    """All that defines a basin but its depths, which may reach `deepest` (m).

    extend: whether the edge cells run on past the first and last row, and column.
    scale: each cell's factor on the law.
    ground: each cell's elevation (m); `clearance` is the height (m) of the stations above it.
    """

    mesh: Grid
    law: DensityLaw
    deepest: float
    extend: tuple[bool, bool] = (True, True)
    scale: FloatArray | float = 1.0
    ground: FloatArray | float = 0.0
    clearance: FloatArray | float = 0.0

    @property
    def flat(self) -> bool:
        return bool(max(np.ptp(self.ground), np.ptp(self.clearance)) < 1e-4 * self.finest)

    @property
    def finest(self) -> float:
        return min(self.mesh.cell_width, self.mesh.cell_height)

    def contrast(self, depth: FloatArray) -> FloatArray:
        """At each column's floor (kg/m³), with the cells in a row."""
        return self.law.at(depth.ravel()) * np.ravel(self.scale)

    def on(self, mesh: Grid) -> Basin:
        """The same area in fewer cells."""
        fields = {name: getattr(self, name) for name in ("scale", "ground", "clearance")}
        means: dict = {k: averaged(v, mesh.shape) for k, v in fields.items() if np.ndim(v)}
        return replace(self, mesh=mesh, **means)


class FlatColumns:
    """The basin as if its ground were flat. It is good to 1e-4 of the peak, or 1e-6 if `exact`."""

    def __init__(
        self, basin: Basin, *, exact: bool = False, progress: Progress = DEFAULT_PROGRESS
    ) -> None:
        self.basin = basin
        dtype = np.float64 if exact else np.float32
        self.convolution = CornerConvolution(basin.mesh.shape, basin.extend, dtype)
        clearance = float(np.min(basin.clearance))
        # In the Jacobian, a floor lies that much deeper where the stations stand higher.
        self._extra = basin.clearance - clearance
        deepest = basin.deepest + float(np.max(self._extra))
        # Only sharp steps in a shallow basement need levels at the scale of the cells.
        offset = max(basin.finest / 2, 0 if exact else basin.deepest / 100) + clearance
        span = math.log1p(deepest / offset)
        count = math.ceil(7 + 3.2 * span if exact else 3 + 1.4 * span)
        levels = Levels.logarithmic(deepest, offset, count)
        self.kernels = []
        for depth in levels.nodes:
            progress.check()
            self.kernels.append(sheet_kernel(self.convolution, basin.mesh, depth + clearance))
        # Tables by level and depth: its weight, and its mass in each slice and above that.
        self._depths = depths = table_depths(levels, 8192 if exact else 1024, basin.law)
        self._weights = levels.weights(depths).T.copy()
        middles = levels.weights((depths[1:] + depths[:-1]) / 2).T.copy()
        self._slices = middles * np.diff(basin.law.mass(depths))
        self._above = np.cumsum(self._slices, axis=1) - self._slices

    def gravity(self, depth: FloatArray, progress: Progress = DEFAULT_PROGRESS) -> FloatArray:
        """The anomaly (mGal) at the centre of each cell."""
        step, fraction = bracket(self._depths, depth)
        sheets = (
            (above[step] + fraction * slices[step]) * self.basin.scale
            for above, slices in zip(self._above, self._slices)
        )
        return self.convolution.forward(self.kernels, sheets, progress)

    def jacobian(self, depth: FloatArray, progress: Progress = DEFAULT_PROGRESS) -> Jacobian:
        step, fraction = bracket(self._depths, depth + self._extra)
        contrast, dtype = self.basin.law.at(depth) * self.basin.scale, self.convolution.dtype
        weights: list[FloatArray] = [
            (contrast * (table[step] + fraction * np.diff(table)[step])).astype(dtype)
            for table in self._weights
        ]
        return Jacobian(self.convolution, self.kernels, weights, progress)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The anomaly's derivative by the depths (mGal/m): the attraction of the columns' floors."""

    convolution: CornerConvolution
    kernels: list[Kernel]
    weights: list[FloatArray]
    progress: Progress

    def jvec(self, change: FloatArray) -> FloatArray:
        change = change.astype(self.convolution.dtype)
        sheets = (weight * change for weight in self.weights)
        return self.convolution.forward(self.kernels, sheets, self.progress)

    def jtvec(self, field: FloatArray) -> FloatArray:
        sheets = self.convolution.adjoint(self.kernels, field, self.progress)
        return np.asarray(sum(weight * each for weight, each in zip(self.weights, sheets)), float)


def sheet_kernel(
    convolution: CornerConvolution, mesh: Grid, depth: float, hole: tuple[int, int] | None = None
) -> Kernel:
    """That of a sheet `depth` (m) below the stations, in mGal per kg/m².

    Cells within `hole` rows and columns of the station are left out.
    """
    down, across = convolution.offsets

    def corner(rows: FloatArray, columns: FloatArray) -> FloatArray:
        x, y = columns * mesh.cell_width, rows[:, None] * mesh.cell_height
        return G_MGAL * sheet_corner(x, y, np.array(depth))

    values = corner(down, across)
    if hole is not None:
        inner = [np.minimum(each, size).astype(int) for each, size in zip((down, across), hole)]
        values -= corner(np.arange(hole[0] + 1) + 0.5, np.arange(hole[1] + 1) + 0.5)[np.ix_(*inner)]
    return convolution.corner_kernel(values)


def table_depths(levels: Levels, steps: int, law: DensityLaw) -> FloatArray:
    """Depths (m) for a look-up table, among which are those where the law has a kink."""
    even, breaks = levels.subdivided(steps), law.breaks
    apart = np.abs(even[:, None] - breaks).min(axis=1, initial=np.inf) > 1e-9 * levels.high
    return np.unique(np.r_[0, even[apart], breaks[breaks <= levels.high * (1 + 1e-9)]])


def bracket(table: FloatArray, values: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """The interval of `table` that holds each value, and the fraction of the way along it."""
    step = np.clip(np.searchsorted(table, values, side="right") - 1, 0, table.size - 2)
    return step, (values - table[step]) / np.diff(table)[step]
