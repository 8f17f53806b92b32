"""Values from cells to points, from points to cells, and from coarse cells to fine ones."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import LinearNDInterpolator, PchipInterpolator
from scipy.spatial import KDTree, QhullError

from ..base.arrays import FloatArray, IntArray
from .grid import Grid

# Cells of extrapolation, across which a spline forgets the end of its data.
_BORDER = 12
_CELLS_AT_ONCE = 1_000_000


def stencil(position: FloatArray, order: int) -> tuple[IntArray, FloatArray]:
    """The `order` + 1 nodes nearest to each position on an axis, and their Lagrange weights.

    Nodes lie at whole numbers, and are not limited to any range. Both results gain a last axis.
    """
    nearest = np.floor(position + (0.0 if order % 2 else 0.5))[..., None]
    powers = np.arange(order + 1)
    offsets = powers - order // 2
    weights = (position[..., None] - nearest) ** powers @ np.linalg.inv(offsets[:, None] ** powers)
    return nearest.astype(np.intp) + offsets, weights


def sampling_matrix(
    cells: Grid, easting: FloatArray, northing: FloatArray, order: int
) -> sparse.csr_matrix:
    """The matrix from the cells' values to points: nearest (`order` 0), bilinear (1) and so on.

    The edge cells run on beyond the grid.
    """
    (rows, down), (columns, across) = (stencil(x, order) for x in cells.position(easting, northing))
    index = np.ravel_multi_index((rows[:, :, None], columns[:, None]), cells.shape, mode="clip")
    weights = down[:, :, None] * across[:, None]
    starts = np.arange(easting.size + 1) * (order + 1) ** 2
    shape = (easting.size, cells.values.size)
    matrix = sparse.csr_matrix((weights.ravel(), index.ravel(), starts), shape)
    matrix.sum_duplicates()
    return matrix


def resample(values: FloatArray, source: Grid, target: Grid, *, spline: bool = False) -> FloatArray:
    """A smooth field on the cells of `source`, at the centres of `target`, by local cubics.

    It keeps its slope at the edges. A `spline` follows short waves better, but takes no NaN.
    """
    result = np.pad(np.reshape(values, source.shape), _BORDER, "reflect", reflect_type="odd")
    if spline:
        where = np.add(source.position(*target.centres()), _BORDER)
        return np.asarray(ndimage.map_coordinates(result, where, order=3, mode="nearest"))
    for position in source.position(target.easting, target.northing):
        nodes, weights = stencil(position + _BORDER, 3)
        nodes = nodes.clip(0, len(result) - 1)
        result = sum(result[nodes[:, i]] * weights[:, i, None] for i in range(4)).T
    return np.ascontiguousarray(result)


def cell_means(
    cells: Grid, points: FloatArray, values: FloatArray, weights: FloatArray | float = 1.0
) -> FloatArray:
    """The weighted mean of the values at the points in each cell; NaN where there are none."""
    index, weights = cells.cell_index(*points.T), np.broadcast_to(weights, values.shape)
    total, weight = (np.bincount(index, x, cells.values.size) for x in (weights * values, weights))
    return np.reshape(total / np.where(weight > 0, weight, np.nan), cells.shape)


def averaged(values: FloatArray, shape: tuple[int, int]) -> FloatArray:
    """The same area in fewer cells, each the mean of what is known under it."""
    if values.shape == shape:
        return values
    down, across = map(_overlaps, values.shape, shape)
    strips = np.array_split(values, min(len(values), 1 + values.size // _CELLS_AT_ONCE))
    total, weight = (
        down @ np.vstack([term(strip) @ across.T for strip in strips])
        for term in (lambda strip: np.where(np.isfinite(strip), strip, 0.0), np.isfinite)
    )
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


def _overlaps(fine: int, coarse: int) -> sparse.csr_matrix:
    """The length that each of `coarse` cells shares with each of `fine` cells on the same span."""
    edges = np.union1d(np.arange(fine + 1) * coarse, np.arange(coarse + 1) * fine)
    return sparse.csr_matrix((np.diff(edges) / fine, (edges[:-1] // fine, edges[:-1] // coarse)))


def to_cells(cells: Grid, points: FloatArray, values: FloatArray) -> FloatArray:
    """Values at points, at the cells' centres: linear between the points, nearest beyond them."""
    if cells.shape[0] == 1:
        return along_line(cells.easting, points[:, 0], values)[None]
    points, values = _merge_repeats(points, values)
    centres, points = np.stack(cells.centres(), axis=-1) - points[0], points - points[0]
    nearest = values[KDTree(points).query(centres)[1]]
    try:
        linear = LinearNDInterpolator(points, values)(centres)
    except QhullError:
        return np.asarray(nearest)
    return np.where(np.isnan(linear), nearest, linear)


def along_line(
    wanted: FloatArray, distance: FloatArray, values: FloatArray, *, smooth: bool = False
) -> FloatArray:
    """Values at distances (m), at the `wanted` ones: linear, or `smooth` without overshoot."""
    distance, values = _merge_repeats(distance, values)
    if smooth and distance.size > 1:
        return PchipInterpolator(distance, values)(np.clip(wanted, distance[0], distance[-1]))
    return np.interp(wanted, distance, values)


def _merge_repeats(places: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    places, group = np.unique(places, axis=0, return_inverse=True)
    return places, np.bincount(group.ravel(), values) / np.bincount(group.ravel())
