"""How densely a survey samples the map, and the cell size and mask that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..base import DEFAULT_PROGRESS, InputError, Progress, round_size
from ..base.arrays import BoolArray, FloatArray, IntArray
from .stations import Stations

_MAX_GRID_CELLS = 2e6
_STEP = 2**0.25
_NEIGHBOURS = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
# More rows of boxes than any survey has, so that a row and a column make one key.
_ROWS = 2**31


@dataclass(frozen=True)
class Sampling:
    """Distances (m) that describe a survey.

    `nearest` is the usual distance to the next station. `spacing` is the one at which stations
    cover an area: for lines it is about two thirds of their separation, and in an uneven survey
    it follows the best-covered quarter. `max_distance` spans the gaps in the sparse parts,
    and `cell_size` suits a grid.
    """

    nearest: float
    spacing: float
    max_distance: float
    cell_size: float


def stray_distances(stations: Stations, times: float = 20.0) -> FloatArray:
    """How far (m) each station is that lies far outside the survey, as at 0, 0; 0 for the rest."""
    if not len(stations):
        return np.zeros(0)
    distance = np.hypot(*(stations.points - np.median(stations.points, axis=0)).T)
    # Among a few stations, the 90th percentile would be the stray's own distance.
    usual = np.sort(distance)[int(0.9 * (distance.size - 1))]
    far = distance > times * usual
    if far.sum() > max(3, 0.002 * far.size) or np.median(distance) == 0:
        return np.zeros_like(distance)
    return np.where(far, distance, 0.0)


def strays(stations: Stations, progress: Progress = DEFAULT_PROGRESS) -> BoolArray:
    """Which stations are to be left out for their `stray_distances`."""
    distance = stray_distances(stations)
    if distance.any():
        progress.warn(
            f"{np.count_nonzero(distance):,} stations lie up to {distance.max() / 1000:,.0f} km "
            "outside the survey and are left out of the fit; check their coordinates."
        )
    return distance > 0


def without_strays(stations: Stations, progress: Progress = DEFAULT_PROGRESS) -> Stations:
    return stations.select(~strays(stations, progress))


def survey_sampling(stations: Stations, progress: Progress = DEFAULT_PROGRESS) -> Sampling:
    """The sampling of scattered stations, of a lattice or of lines alike."""
    points = np.unique(stations.points, axis=0)
    nearest = stations.spacing()
    spacing = _areal_spacing(points, nearest, progress)
    fourth = KDTree(points).query(points, k=[min(5, len(points))])[0]
    sparse = _sparse_spacing(points, spacing, progress)
    max_distance = max(2 * spacing, sparse, 1.25 * float(np.percentile(fourth, 99)))
    cell_size = automatic_cell_size(stations, nearest, spacing / 3, spacing / 2, _MAX_GRID_CELLS)
    return Sampling(nearest, spacing, max_distance, cell_size)


def check_cell_settings(cell_size: float | None, max_distance: float | None) -> None:
    """The cell size (m), and the distance (m) from the stations past which cells are masked."""
    if cell_size is not None and not 0 < cell_size < math.inf:
        raise InputError("The cell size is not positive; give it in metres, or leave it unset.")
    if max_distance is not None and not max_distance > 0:
        raise InputError("The mask distance is not positive; give it in metres, or leave it unset.")


def automatic_cell_size(
    stations: Stations, nearest: float, finest: float, coarsest: float, max_cells: float
) -> float:
    """A round cell size (m): the usual distance to the `nearest` station, within two limits.

    Where the limits cross, `coarsest` holds. Above all, about `max_cells` must span the stations.
    """
    affordable = math.sqrt(np.ptp(stations.points, axis=0).prod() / max_cells)
    return round_size(max(min(max(nearest, finest), coarsest), affordable))


def collinear(points: FloatArray) -> bool:
    """Whether the points lie so near one straight line that they cannot give a map."""
    spans = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return not spans[-1] > 0.005 * spans[0]


def box_keys(points: FloatArray, size: float) -> IntArray:
    """A number for the square of side `size` (m) that each point falls in."""
    column, row = np.rint((points - points.min(axis=0)) / size).astype(np.int64).T
    return np.asarray(column * _ROWS + row)


def _areal_spacing(points: FloatArray, nearest: float, progress: Progress) -> float:
    """The start of the longest run of sizes at which most points cover an area.

    Shorter runs come from lines that scatter in position, and so look like narrow areas.
    """
    extent = float(np.ptp(points, axis=0).max())
    smallest = 1e-5 * extent
    size = start = max(nearest, smallest)
    best, longest = max(size, extent / 8), 1.0
    while size < extent / 2:
        progress.check()
        covered, size = _covering_fraction(points, size) >= 0.5, size * _STEP
        if not covered:
            start = size
        elif size / start > longest * 1.01:
            best, longest = start, size / start
    # Infill and closely spaced traverses hold the detail that a survey was made for.
    size = best
    while size > smallest and _covering_fraction(points, size / _STEP) >= 0.25:
        progress.check()
        size /= _STEP
    # In an even survey the two sizes are within two steps of each other.
    return min(best, size * _STEP**2)


def _sparse_spacing(points: FloatArray, spacing: float, progress: Progress) -> float:
    """The size at which nearly all the survey covers an area, such as wide lines around infill.

    Lone traverses never do, and leave it at `spacing`.
    """
    # Thinned, the infill no longer outvotes the rest.
    points = points[np.unique(box_keys(points, spacing), return_index=True)[1]]
    size, extent = spacing, float(np.ptp(points, axis=0).max())
    while size < extent / 5:
        progress.check()
        if _covering_fraction(points, size) >= 0.85:
            return size
        size *= _STEP
    return spacing


def _covering_fraction(points: FloatArray, size: float) -> float:
    """The fraction of points whose squares have five occupied neighbours (two on a line)."""
    keys = box_keys(points, size)
    occupied, probes = np.unique(keys), keys[np.linspace(0, keys.size - 1, 2003).astype(int)]
    count = np.zeros(probes.size, int)
    for column, row in _NEIGHBOURS:
        wanted = probes + column * _ROWS + row
        count += occupied[np.searchsorted(occupied, wanted) % occupied.size] == wanted
    return float(np.mean(count >= 5))
