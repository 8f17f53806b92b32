"""How the data change with the depths: by Bott's slabs, or by the prisms as a stored matrix."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from ...base import Progress
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...spatial.interpolation import stencil
from ..kernels import G_MGAL, sheet_corner
from .columns import Basin, Jacobian
from .covariances import BROAD_LENGTH, cell_size, extent
from .density_law import SLAB
from .links import Links, dct, gaussian, idct
from .survey import Survey

# Cells on each side of a station that are not taken for points. The next are then within 3 %.
_NEAR = 4
_FAR = 1e9
# A station sees the mean depth over this fraction of the basin's usual one. With its own cell's
# depth, slabs would ring beside a fault on a fine grid.
_FOOTPRINT = 0.6
_LEVELLING = 1.5
_MAX_LEVELLING = 3.0
_ENTRIES_AT_ONCE = 400_000
# From one level of the slabs to the next, the depth grows by this factor.
_LEVEL_RATIO, _MAX_LEVELS = 2.0, 5


def slab_depth(links: Links, depth: FloatArray) -> FloatArray:
    """The depth (m) of the basement that each cell's station sees, which sets what it resolves."""
    return np.maximum(links.smoothed(depth, _FOOTPRINT * _usual(depth)), 0)


def _usual(depth: FloatArray) -> float:
    """That of the basin itself, however much bare ground lies around it."""
    return float(np.average(depth, weights=depth + 1e-9)) + 1e-9


class Slabs:
    """Each station sees a change of depth as a flat slab would at the basement's depth.

    So a uniform change has the Bouguer slab's effect, and a wave of wavenumber k fades by
    exp(-k z). The stations are shared among a few `levels` z (m) by their `masks`.
    """

    def __init__(self, basin: Basin, links: Links, depth: FloatArray, factor: float) -> None:
        shape = basin.mesh.shape
        self.slab = (SLAB * factor * basin.contrast(depth)).reshape(shape).astype(np.float32)
        distance = slab_depth(links, depth + np.ravel(basin.clearance)).reshape(shape)
        offset = max(basin.mesh.cell_width / 2, float(distance.max()) / 12)
        place = np.log(distance + offset)
        low, span = float(place.min()), max(float(np.ptp(place)), 1e-6)
        count = min(1 + math.ceil(span / math.log(_LEVEL_RATIO)), _MAX_LEVELS)
        self.levels = np.exp(low + np.linspace(0, span, count)) - offset
        place = ((place - low) * (count - 1) / span).astype(np.float32)
        self.masks = np.maximum(1 - abs(place - np.arange(count, dtype="f4")[:, None, None]), 0)
        self.filters = np.exp(-self.levels[:, None, None] * links.wavenumber, dtype=np.float32)

    def jvec(self, change: FloatArray) -> FloatArray:
        fields = idct(self.filters * dct(self.slab * change.astype(np.float32)))
        return np.asarray(np.einsum("lij,lij->ij", self.masks, fields), float)

    def jtvec(self, field: FloatArray) -> FloatArray:
        waves = np.einsum("lij,lij->ij", self.filters, dct(self.masks * field.astype(np.float32)))
        return np.asarray(self.slab * idct(waves), float)

    def by_level(self, values: FloatArray, where: BoolArray) -> FloatArray:
        """The mean at each level of `values` by cell, in the cells `where`."""
        masks = (self.masks * where + 1e-9).reshape(self.levels.size, -1)
        return np.asarray(masks @ values.ravel().astype(np.float32) / masks.sum(axis=1), float)


class Levelled:
    """The prisms' Jacobian, corrected so that an even change of the depths has a smooth effect.

    Its true effect has the shape of the relief. Where noise or a regional field can take up the
    rest, the most likely basement would then rise for no better reason than to be smoother. So each
    station has the difference added, in proportion to the mean change around it.
    """

    def __init__(self, jacobian: Jacobian, basin: Basin, links: Links, depth: FloatArray) -> None:
        self._jacobian, self._links, self._scale = jacobian, links, basin.scale
        response = jacobian.jvec(np.ones(links.mesh.shape) / basin.scale)
        self._length = levelling_length(basin, depth)
        self._lack = self._smoothed(response, BROAD_LENGTH * extent(links.mesh)) - response

    def jvec(self, change: FloatArray) -> FloatArray:
        around = self._smoothed(self._scale * change, self._length)
        return self._jacobian.jvec(change) + self._lack * around

    def jtvec(self, field: FloatArray) -> FloatArray:
        around = self._smoothed(self._lack * field, self._length)
        return self._jacobian.jtvec(field) + self._scale * around

    def _smoothed(self, values: FloatArray, length: float) -> FloatArray:
        return self._links.smoothed(values, length).reshape(values.shape)


def levelling_length(basin: Basin, depth: FloatArray) -> float:
    return max(_LEVELLING * _usual(depth + np.ravel(basin.clearance)), 1.5 * cell_size(basin.mesh))


def level(jacobian: FloatArray, basin: Basin, points: FloatArray, depth: FloatArray) -> None:
    """Scale the rows of a stored Jacobian, to the same end as `Levelled`.

    That keeps the shape of each row. Over very many data, it would let the endless corner cells
    mimic the relief.
    """
    response = jacobian @ (1 / (np.ravel(basin.scale) + 0 * depth))
    weights = gaussian(cdist(points, points, "sqeuclidean"), BROAD_LENGTH * extent(basin.mesh))
    factors = weights @ response / weights.sum(axis=1) / response
    jacobian *= np.clip(factors, 1 / _MAX_LEVELLING, _MAX_LEVELLING)[:, None]


def stored_jacobian(
    basin: Basin, links: Links, survey: Survey, depth: FloatArray, bott: bool, progress: Progress
) -> FloatArray:
    """The anomaly's derivative (mGal/m) at each station (row) by each cell's depth.

    For `bott`, every cell lies as far below a station as its slab does.
    """
    mesh, (rows, columns) = basin.mesh, basin.mesh.shape
    clearance = np.ravel(basin.clearance)
    station = np.ravel(basin.ground) + clearance + 0 * depth
    floor = station - clearance - depth
    if bott:
        station, floor = slab_depth(links, depth + clearance), 0 * floor
    edges = [(np.arange(n + 1) - 0.5) * size for n, size in zip(mesh.shape, links.sizes)]
    for each, extend in zip(edges, basin.extend):
        each[[0, -1]] = (-_FAR, _FAR) if extend else each[[0, -1]]
    row, column = np.divmod(np.arange(depth.size), columns)
    centres = np.array([row * mesh.cell_height, column * mesh.cell_width], np.float32)
    rim = np.flatnonzero((row % max(rows - 1, 1) == 0) | (column % (columns - 1) == 0))

    def exact(y: FloatArray, x: FloatArray, height: FloatArray, cells: IntArray) -> FloatArray:
        z, i, j = height - floor[cells], row[cells], column[cells]
        north, south, west, east = edges[0][i], edges[0][i + 1], edges[1][j], edges[1][j + 1]
        total = sheet_corner(east - x, south - y, z) - sheet_corner(west - x, south - y, z)
        return total + sheet_corner(west - x, north - y, z) - sheet_corner(east - x, north - y, z)

    def cells_at(down: IntArray, across: IntArray) -> IntArray:
        index = (down[:, :, None], across[:, None])
        return np.ravel_multi_index(index, mesh.shape, mode="clip").reshape(len(down), -1)

    places = mesh.position(*survey.stations.points.T)
    jacobian, count = np.empty((places[0].size, depth.size)), 1 + _ENTRIES_AT_ONCE // depth.size
    for start in range(0, len(jacobian), min(count, 100)):
        progress.check()
        some = slice(start, start + min(count, 100))
        place = [each[some] for each in places]
        (down, first), (across, second) = (stencil(p, 0 if survey.gridded else 3) for p in place)
        nodes = cells_at(down, across)
        weights = (first[:, :, None] * second[:, None]).reshape(nodes.shape)
        y, x = (each[:, None] * size for each, size in zip(place, links.sizes))
        height = np.sum(weights * station[nodes], axis=1, keepdims=True)
        z = np.float32(height) - np.float32(floor)
        squared = (centres[0] - np.float32(y)) ** 2 + (centres[1] - np.float32(x)) ** 2 + z * z + 1
        block = jacobian[some]
        block[:] = z * (mesh.cell_width * mesh.cell_height) / (squared * np.sqrt(squared))
        block[:, rim] = exact(y, x, height, rim)
        # Near a station the field is interpolated between cells, as the forward model has it.
        reach = [np.arange(1 - _NEAR, _NEAR + 1)[: 2 * _NEAR if n > 1 else 1] for n in mesh.shape]
        near = cells_at(*(np.floor(p).astype(int)[:, None] + r for p, r in zip(place, reach)))
        y, x = centres[:, nodes, None]
        seen = exact(y, x, station[nodes, None], near[:, None])
        np.put_along_axis(block, near, np.einsum("ik,ikj->ij", weights, seen), axis=1)
    jacobian *= G_MGAL * basin.contrast(depth)
    return jacobian
