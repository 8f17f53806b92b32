"""The terrain correction at every cell of a grid at once, for ground that has no end.

A column of ground that ends d above or below a station, r away, gives G ρ (1/r - 1/√(r² + d²)).
Smooth windows split that into a disc, which is summed cell by cell, and rings that double in
radius. A ring is smooth at its own scale, so it is a convolution on nodes that far apart, between
Chebyshev levels of the ground and of the stations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base import InputError, Progress, map_tasks
from ...base.arrays import FloatArray
from ...potential.chebyshev import Levels
from ...potential.convolution import EVEN, Convolution
from ...spatial.grid import Grid
from ...spatial.interpolation import area_means, axis_matrices
from ..kernels import G_MGAL, mean_inverse_distance, prism_gravity

# Elevations (m) without gaps, whose edge cells run on for ever, and the density below them.
Surface = tuple[Grid, float]

ORDER = 5
# A ring fades in from this many node spacings to twice as many, and out by four times as many.
_INNER = 3
_REACH = 4 * _INNER
# A ring sees the ground as means over this fraction of its node spacing.
_DETAIL = 8
# Levels are added until a ring errs by less than this thickness (m) of rock.
_TOLERANCE = 0.1
_MAX_LEVELS = 200
# Rings end at this many times the largest d, which leaves out 1e-4 of a slab.
_END = 5000
# Cells nearer than this many cell sizes are prisms; the rest are expanded to second order.
_PRISM_DISTANCE = 1.5
# They stay in the processor's cache.
_CELLS_AT_ONCE = 60_000


def gridded_terrain(surfaces: Sequence[Surface], stations: Grid, progress: Progress) -> FloatArray:
    """The sum of the surfaces' terrain corrections (mGal), at the elevations of `stations`."""
    ground = min(s.values.min() for s, _ in surfaces), max(s.values.max() for s, _ in surfaces)
    heights = float(stations.values.min()), float(stations.values.max())
    spacing = 2 * max(stations.cell_width, stations.cell_height)
    farthest = _END * max(ground[1] - heights[0], heights[1] - ground[0], spacing)
    spacings = spacing * 2.0 ** np.arange(math.log2(farthest / (_INNER * spacing)))
    total = np.zeros(stations.shape)
    for rank, each in enumerate(spacings):
        # The narrowest rings need the most levels.
        total += _ring(surfaces, stations, each, progress.part(0, 0))
        progress.advance(0.6 * math.sqrt((rank + 1) / spacings.size))
    return total + _disc(surfaces, stations, spacing, progress.part(0.6, 1))


def _outside(distance: Any, spacing: float) -> Any:
    """The share of a column that goes to the ring of nodes `spacing` apart, and those beyond."""
    t = np.clip(distance / (_INNER * spacing) - 1, 0, 1)
    return t**3 * (10 - 15 * t + 6 * t * t)


def _disc(
    surfaces: Sequence[Surface], stations: Grid, spacing: float, progress: Progress
) -> FloatArray:
    width, height = float(stations.cell_width), float(stations.cell_height)
    down, across = (math.ceil(2 * _INNER * spacing / side) for side in (height, width))
    (rows, columns), step = stations.shape, 1 + _CELLS_AT_ONCE // stations.shape[1]
    shape = (rows + 2 * down, columns + 2 * across)
    west, north = stations.west - across * width, stations.north + down * height
    cells = Grid.blank(shape, west, north, width, height)
    tops = [(area_means(surface, cells).astype("f4"), density) for surface, density in surfaces]

    def band(start: int) -> FloatArray:
        level = stations.values[start : start + step].astype("f4")
        total = np.zeros(level.shape)
        for row, column in np.ndindex(2 * down + 1, 2 * across + 1):
            progress.check()
            x, y = (column - across) * width, (row - down) * height
            share = 1 - _outside(math.hypot(x, y), spacing)
            for top, density in tops if share else ():
                rise = top[start + row :, column:][: len(level), :columns] - level
                total += float(share * density) * _cell_gravity(x, y, width, height, rise)
        return total

    return np.vstack(map_tasks(band, range(0, rows, step), progress=progress))


def _cell_gravity(x: float, y: float, width: float, height: float, rise: Any) -> FloatArray:
    """The correction at 1 kg/m³ for the cell whose centre is `x`, `y` from each station."""
    if math.hypot(x, y) < _PRISM_DISTANCE * max(width, height):
        west, south = x - width / 2, y - height / 2
        return prism_gravity(west, west + width, south, south + height, 0, rise)
    along, spread = ((x * width) ** 2 + (y * height) ** 2) / 12, (width**2 + height**2) / 12
    plan = x * x + y * y
    foot, top = (mean_inverse_distance(each, along, spread) for each in (plan, plan + rise * rise))
    return np.asarray(G_MGAL * width * height * (float(foot) - top))


def _ring(
    surfaces: Sequence[Surface], stations: Grid, spacing: float, progress: Progress
) -> FloatArray:
    nodes, cells = _lattices(stations, spacing)
    tops = [(area_means(surface, cells), density) for surface, density in surfaces]
    ground = min(top.min() for top, _ in tops), max(top.max() for top, _ in tops)
    heights = stations.values.min(), stations.values.max()
    # The window has risen to a half here.
    distance = 1.5 * _INNER * spacing
    error = min(_TOLERANCE / distance, 1e-3)
    sources = Levels.between(*ground, heights, distance, error)
    receivers = Levels.between(*heights, ground, distance, error)
    if max(sources.count, receivers.count) > _MAX_LEVELS:
        raise InputError(
            f"The relief of {ground[1] - ground[0]:,.0f} m is too high for cells of "
            f"{stations.cell_size:.3g} m; check the DEM for spikes, or use larger cells."
        )
    # The ring is narrower than the margin, so what wraps round never reaches a station.
    convolution = Convolution(nodes.shape, [size // 2 + 1 for size in nodes.shape])
    down, across = axis_matrices(nodes, cells, ORDER)
    spectra = []
    for terms in zip(*(sources.polynomials(top) for top, _ in tops)):
        progress.check()
        mass = sum(density * term for term, (_, density) in zip(terms, tops))
        spectra.append(convolution.transform(down.T @ mass @ across))
    kernels = cells.cell_size**2 * _ring_kernels(nodes, spacing, receivers, sources)
    quadrant = tuple(map(len, convolution.offsets))

    def spectrum(kernel: FloatArray) -> Any:
        padded = np.pad(kernel, [(0, more) for more in np.subtract(quadrant, kernel.shape)])
        return convolution.kernel({(EVEN, EVEN): padded})

    down, across = axis_matrices(nodes, stations, ORDER)
    total = np.zeros(stations.shape)
    for term, row in zip(receivers.polynomials(stations.values), kernels):
        field: Any = 0
        for kernel, source in zip(row, spectra):
            progress.check()
            field += spectrum(kernel)(source)
        total += term * (down @ (convolution.inverse(field) @ across.T))
    return total


def _lattices(stations: Grid, spacing: float) -> tuple[Grid, Grid]:
    """A ring's nodes, and the cells of its ground. Both are whole numbers of the stations'."""
    sides = np.array([stations.cell_height, stations.cell_width])
    steps = 2 ** np.floor(np.log2(spacing / sides) + 1e-9)
    # Room for the ring, and for an interpolation at each end of it.
    margin = np.ceil(_REACH * spacing / (steps * sides)) + ORDER + 1
    counts = np.ceil(stations.shape / steps) + 2 * margin
    north, west = np.array([stations.north, stations.west]) + [1, -1] * margin * steps * sides

    def lattice(parts: Any) -> Grid:
        rows, columns = map(int, counts * parts)
        height, width = steps * sides / parts
        return Grid.blank((rows, columns), west, north, width, height)

    return lattice(1), lattice(np.minimum(steps, _DETAIL))


def _ring_kernels(nodes: Grid, spacing: float, receivers: Levels, sources: Levels) -> FloatArray:
    """Per m² at 1 kg/m³, by the stations' polynomial and the ground's, and rows and columns."""
    y, x = (np.arange(0, _REACH * spacing, side) for side in (nodes.cell_height, nodes.cell_width))
    plan = np.maximum(np.hypot(y[:, None], x), spacing)[..., None, None]
    window = _outside(plan, spacing) - _outside(plan, 2 * spacing)
    squared = np.subtract.outer(receivers.nodes, sources.nodes) ** 2
    slant = np.sqrt(plan * plan + squared)
    kernels = G_MGAL * window * squared / (plan * slant * (plan + slant))
    return np.moveaxis(receivers.fitting @ kernels @ sources.fitting.T, (0, 1), (2, 3))
