"""How densely a survey samples the map, and the cell size and mask that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import FloatArray, IntArray
from ..rounding import round_size
from ..stations import Stations

_MOST_AUTOMATIC_CELLS = 2e6
_NEIGHBOURS = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
# More rows of boxes than any survey has, so that a row and a column make one key.
_ROWS = 2**31


@dataclass(frozen=True)
class Sampling:
    """Distances (m) that describe a survey.

    `nearest` is the usual distance to the next station. `spacing` is the one at which stations
    cover an area: for lines it is about two thirds of their separation. `reach` spans the
    gaps in the sparse parts, and `cell_size` suits a grid.
    """

    nearest: float
    spacing: float
    reach: float
    cell_size: float


def survey_sampling(stations: Stations) -> Sampling:
    """The sampling of scattered stations, of a lattice or of lines alike."""
    points = np.unique(stations.points, axis=0)
    nearest, extent = stations.spacing(), np.ptp(points, axis=0)
    spacing = max(nearest, 1e-5 * extent.max())
    while spacing < extent.max() / 4 and not _covers_area(points, spacing):
        spacing *= 2**0.25
    fourth = KDTree(points).query(points, k=[min(5, len(points))])[0]
    reach = max(2 * spacing, 1.25 * float(np.percentile(fourth, 99)))
    cell_size = max(
        min(max(nearest, spacing / 3), spacing / 2),
        math.sqrt(extent.prod() / _MOST_AUTOMATIC_CELLS),
    )
    return Sampling(nearest, spacing, reach, round_size(cell_size))


def box_keys(points: FloatArray, size: float) -> IntArray:
    """A number for the square of side `size` (m) that each point falls in."""
    column, row = np.rint((points - points.min(axis=0)) / size).astype(np.int64).T
    return np.asarray(column * _ROWS + row)


def _covers_area(points: FloatArray, size: float) -> bool:
    """Whether most occupied squares have five occupied neighbours; along a line they have two."""
    keys = np.unique(box_keys(points, size))
    probes = keys[:: 1 + keys.size // 5000]
    count = np.zeros(probes.size, int)
    for column, row in _NEIGHBOURS:
        wanted = probes + column * _ROWS + row
        count += keys[np.searchsorted(keys, wanted) % keys.size] == wanted
    return bool(np.median(count) >= 5)
