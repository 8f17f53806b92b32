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


def axis_matrices(source: Grid, target: Grid, order: int) -> list[sparse.csr_matrix]:
    """Interpolation from the rows of `source` to those of `target`, and the same for columns."""
    matrices = []
    for position, size in zip(source.position(target.easting, target.northing), source.shape):
        nodes, weights = stencil(position, order)
        rows = np.repeat(np.arange(position.size), order + 1)
        entries = (weights.ravel(), (rows, nodes.clip(0, size - 1).ravel()))
        matrices.append(sparse.csr_matrix(entries, (position.size, size)))
    return matrices


def area_means(source: Grid, target: Grid) -> FloatArray:
    """The mean of `source` over each cell of `target`; bilinear where those are the smaller.

    The edge cells run on beyond the grid.
    """
    sizes = (target.cell_height / source.cell_height, target.cell_width / source.cell_width)
    positions = source.position(target.easting, target.northing)
    down, across = map(_box_matrix, positions, np.maximum(sizes, 1), source.shape)
    return np.ascontiguousarray(down @ source.values @ across.T)


def _box_matrix(position: FloatArray, length: float, size: int) -> sparse.csr_matrix:
    """The share of each of `size` cells in boxes of `length` cells about each position."""
    start = position + 0.5 - length / 2
    first, last = (np.floor(x.clip(0, size - 1)).astype(np.intp) for x in (start, start + length))
    ends = np.r_[0, np.cumsum(last - first + 1)]
    box = np.repeat(np.arange(position.size), np.diff(ends))
    cell = first[box] + np.arange(box.size) - ends[box]
    edges = np.r_[-np.inf, 1:size, np.inf]
    before, after = (np.clip((edges[i] - start[box]) / length, 0, 1) for i in (cell, cell + 1))
    return sparse.csr_matrix((after - before, cell, ends), (position.size, size))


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
    down, across = (
        _box_matrix((np.arange(coarse) + 0.5) * fine / coarse - 0.5, fine / coarse, fine)
        for fine, coarse in zip(values.shape, shape)
    )
    strips = np.array_split(values, min(len(values), 1 + values.size // _CELLS_AT_ONCE))
    total, weight = (
        down @ np.vstack([term(strip) @ across.T for strip in strips])
        for term in (lambda strip: np.where(np.isfinite(strip), strip, 0.0), np.isfinite)
    )
    return np.asarray(total / np.where(weight > 1e-9, weight, np.nan))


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
