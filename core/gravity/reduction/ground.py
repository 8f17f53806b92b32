"""The rock and the sea that a grid is reduced for, and how much of them a DEM leaves unknown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...base import InputError, Progress
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...spatial.grid import Grid
from ...spatial.interpolation import area_means
from ...spatial.topography import HEIGHT_TOLERANCE, check_coverage
from ..kernels import G_MGAL
from ..plausibility import MAX_HEIGHT
from .corrections import CAP_RADIUS
from .multilevel import Surface
from .terrain import LOWEST_LAND, SEA_WATER_DENSITY

# Unknown surroundings are pointed out when they may give this much (mGal).
_NOTABLE_GRAVITY = 1.0
# That is estimated at this many cells, from as many of the DEM's edge.
_SAMPLE = 2500
# A shoreline alone does not put this fraction of the cells at exactly 0 m.
_MAX_ZEROS = 0.05
_NEIGHBOURS = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False)
class Ground:
    """Elevations (m) without gaps: the top of the `rock`, and that of the land or the sea.

    outline: the DEM's cells, with the gaps that they enclose.
    covered: the valid cells of the gravity grid that lie on those.
    """

    rock: Grid
    top: Grid
    outline: BoolArray
    covered: BoolArray

    def surfaces(self, density: float) -> list[Surface]:
        if self.top is self.rock:
            return [(self.rock, density)]
        return [(self.rock, density - SEA_WATER_DENSITY), (self.top, SEA_WATER_DENSITY)]

    def load(self, density: float) -> FloatArray:
        """The mass (kg/m²) of each column, less that of rock up to sea level."""
        return density * self.rock.values + SEA_WATER_DENSITY * (self.top.values - self.rock.values)


def prepare_ground(dem: Grid, grid: Grid, sea: bool | None, progress: Progress) -> Ground:
    if sea not in (None, True, False):
        raise InputError(f"sea is {sea!r}; give True for sea floor, False for dry land, or None.")
    extreme = np.abs(dem.values[dem.valid]).max(initial=0)
    if extreme > MAX_HEIGHT:
        raise InputError(
            f"The DEM reaches {extreme:,.0f} m from sea level, which no ground does; set its unit "
            "(DEM_UNIT) or its nodata value."
        )
    outline = ~_joined_to(~dem.valid, _rim(dem.shape))
    x, y = grid.easting, grid.northing[:, None]
    abreast = np.abs(2 * x - dem.west - dem.east) < dem.east - dem.west + grid.cell_width
    within = np.abs(2 * y - dem.south - dem.north) < dem.north - dem.south + grid.cell_height
    covered = grid.valid & abreast & within & (_fraction(dem, outline, grid) > 0)
    if not covered.any():
        raise InputError("The grid does not lie on the DEM; check the DEM's extent and both CRSs.")
    if off := int(np.sum(grid.valid & ~covered)):
        progress.warn(
            f"{off:,} cells of the grid lie off the DEM and get no value; use a DEM that covers "
            "them, with the sea floor where there is sea."
        )
    gaps = _fraction(dem, outline & ~dem.valid, grid)[covered] > 0.5
    check_coverage(np.where(gaps, np.nan, 0), "cells", progress)
    progress.check()
    rock = dem.filled()
    wet = _under_water(rock, grid, sea, progress)
    top = rock.with_values(np.where(wet, 0, rock.values)) if wet.any() else rock
    if sea is not False and np.mean(area_means(rock, grid)[covered] == 0) > _MAX_ZEROS:
        progress.warn(
            "Part of the DEM is flat at exactly 0 m; if that is sea, use a DEM with the sea floor, "
            "and if not, set BELOW_SEA_LEVEL to dry land."
        )
    return Ground(rock, top, outline, covered)


def check_surroundings(
    ground: Ground, stations: Grid, density: float, root_depth: float | None, progress: Progress
) -> None:
    """Warn if the ground past the DEM's edge may differ from its continuation enough to matter."""
    cells = np.flatnonzero(ground.covered)
    cells = np.random.default_rng(0).choice(cells, min(cells.size, _SAMPLE), replace=False)
    distance, error = _edge_error(ground, stations, cells, density, root_depth)
    name = "Bouguer" if root_depth is None else "isostatic"
    notable = (error > _NOTABLE_GRAVITY) & (distance < CAP_RADIUS)
    if notable.any():
        progress.warn(
            f"The DEM ends {distance.min() / 1000:,.3g} km from the grid's cells, and its edge is "
            f"taken to go on for ever. That may put the {name} anomaly off by up to "
            f"{error.max():,.0f} mGal, and by over {_NOTABLE_GRAVITY:g} mGal at "
            f"{100 * notable.mean():.3g} % of the cells; use a DEM that reaches "
            f"{CAP_RADIUS / 1000:.0f} km past the grid."
        )


def _edge_error(
    ground: Ground, stations: Grid, cells: IntArray, density: float, root_depth: float | None
) -> tuple[FloatArray, FloatArray]:
    """For some cells, the distance (m) to the DEM's edge and the likely error (mGal) from beyond.

    The load there is taken to differ from the edge's by twice as much as that varies nearby. A
    sheet at depth d that begins x away attracts with 2 G σ atan(d / x).
    """
    edge = np.flatnonzero(ground.outline & ~ndimage.binary_erosion(ground.outline))
    rim, places = _centres(ground.rock, edge), _centres(stations, cells)
    distance, nearest = KDTree(rim).query(places)
    distance += ground.rock.cell_size / 2
    rock, load = ground.rock.values.flat[edge], ground.load(density).flat[edge]
    depth = root_depth or np.abs(stations.values.flat[cells] - rock[nearest]) + rock.std() / 2
    some = slice(None, None, 1 + edge.size // _SAMPLE)
    scale = (distance + depth)[:, None]
    weights = (1 + (cdist(rim[nearest], rim[some]) / scale) ** 2) ** -2
    spread = 2 * np.sqrt(np.average((load[some] - load[nearest, None]) ** 2, 1, weights))
    return distance, 2 * G_MGAL * spread * np.arctan(depth / distance)


def _centres(grid: Grid, cells: IntArray) -> FloatArray:
    row, column = np.unravel_index(cells, grid.shape)
    return np.column_stack([grid.easting[column], grid.northing[row]])


def _under_water(rock: Grid, grid: Grid, sea: bool | None, progress: Progress) -> BoolArray:
    low = rock.values < 0
    if sea is not None or not low.any():
        return low & bool(sea)
    wet = _joined_to(low, _rim(rock.shape) | (rock.values < LOWEST_LAND))
    if wet.any():
        progress.note(
            "Ground below sea level that reaches the DEM's edge, or lies deeper than any dry land, "
            "is taken as sea floor; BELOW_SEA_LEVEL changes that."
        )
    basins = area_means(rock.with_values(np.where(wet, 0, np.minimum(rock.values, 0))), grid)
    if basins[grid.valid].min() < -HEIGHT_TOLERANCE:
        progress.warn(
            f"An enclosed basin goes {-basins[grid.valid].min():,.0f} m below sea level and is "
            "taken as dry land; set BELOW_SEA_LEVEL to sea floor if it is under water."
        )
    return wet


def _fraction(dem: Grid, mask: BoolArray, grid: Grid) -> FloatArray:
    return area_means(dem.with_values(mask.astype(float)), grid)


def _rim(shape: tuple[int, int]) -> BoolArray:
    rim = np.ones(shape, bool)
    rim[1:-1, 1:-1] = False
    return rim


def _joined_to(mask: BoolArray, seeds: BoolArray) -> BoolArray:
    """The patches of `mask` that hold a seed."""
    labels, count = ndimage.label(mask, _NEIGHBOURS)
    chosen = np.bincount(labels[seeds & mask], minlength=count + 1) > 0
    return np.asarray(chosen[labels])
