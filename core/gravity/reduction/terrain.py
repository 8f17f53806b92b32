"""The terrain correction: prisms near each station, and ever larger blocks farther out.

The ground is level with that at the station, without end, plus the DEM's relief about that level.
For a station on land that is its own height, so only the relief counts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...base import DEFAULT_PROGRESS, InputError, Progress, map_tasks, require_memory
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...spatial.grid import Grid
from ...spatial.stations import Stations
from ..kernels import G_MGAL, mean_inverse_distance, prism_gravity
from .corrections import EARTH_RADIUS, bouguer_slab, level_correction

# The outer edge of Hammer's last zone.
DEFAULT_RADIUS = 22_000.0
MAX_RADIUS = 500_000.0
STANDARD_DENSITY = 2670.0
SEA_WATER_DENSITY = 1030.0
BYTES_PER_DEM_CELL = 80
# A block is used whole only this many times its size away, which keeps the error under 0.1 %.
_DISTANCE_RATIO = 7.0
# Blocks that the outer circle cuts are split down to this fraction of the radius.
_RIM_FRACTION = 1 / 128
# Ground outside this fraction of the radius stands for what lies beyond it.
_OUTER_RING = 0.8
# A station this close (m) to sea level, over the sea floor, is on a ship even beside the shore.
_DECK_HEIGHT = 2.0
# The shore of the Dead Sea, the lowest dry land, lies a little above this (m).
LOWEST_LAND = -450.0
# Assumed ground is pointed out when it gives this fraction of a correction, and as many mGal.
_NOTABLE_FRACTION, _NOTABLE_GRAVITY = 0.01, 0.5
_STATIONS_AT_ONCE = 16

# A block is described by: its number of known cells; the mean of x (east), y (south) and z (up)
# over their tops, with x and y from its centre; and the covariances of these pairs of the three.
_PAIRS = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))
_TERMS = 4 + len(_PAIRS)
_BLOCKS_AT_ONCE = 30_000


@dataclass(frozen=True)
class TerrainCorrection:
    """Per station: the correction (mGal) to add, and the fraction of its circle on the DEM.

    The correction is NaN for a station that is off the DEM. `on_dem` marks those that were taken to
    stand on it.
    """

    values: FloatArray
    coverage: FloatArray
    on_dem: BoolArray


def terrain_correction(
    stations: Stations,
    dem: Grid,
    density: ArrayLike = STANDARD_DENSITY,
    *,
    radius: float = DEFAULT_RADIUS,
    on_ground: bool = True,
    sea: bool | None = None,
    curved: bool = False,
    progress: Progress = DEFAULT_PROGRESS,
) -> TerrainCorrection:
    """The attraction that hills above a station's level, and hollows below, take from the slab.

    `reduce_gravity` explains the options; `curved` is its `curvature`.
    """
    if stations.elevation is None:
        raise InputError("The terrain correction needs the stations' heights.")
    if not dem.cell_size <= radius <= MAX_RADIUS:
        raise InputError(
            f"The terrain radius of {radius:,g} m is out of range; use one from the DEM's cell "
            f"size ({dem.cell_size:,.0f} m) to {MAX_RADIUS:,.0f} m."
        )
    require_memory(
        BYTES_PER_DEM_CELL * float(dem.values.size),
        f"A terrain correction on {dem.shape[1]:,} × {dem.shape[0]:,} cells",
        "resample the DEM to larger cells or use a smaller radius",
    )
    height, ground = stations.elevation, _cell_under(stations, dem)
    sea = _has_sea(dem, height[on_ground | (ground < 0)], sea, progress)
    level, free = _ground_level(stations, height, ground, dem, on_ground, sea, progress)
    tied = ~free & np.isfinite(ground)
    mismatch = np.where(tied, np.abs(height - ground), 0.0)

    def correction(surface: Grid, level: FloatArray, progress: Progress) -> FloatArray:
        sites = [stations.easting, stations.northing, height, mismatch, level - height, free]
        sums = _sum_all(np.column_stack(sites), surface, radius, curved, progress)
        sums[0] += sums[1] + level_correction(level - height, curved=curved)
        return sums

    rock = correction(dem, level, progress.part(0, 0.5 if sea else 1))
    parts, coverage = np.multiply(density, rock[:2]), rock[2]
    if sea:
        # The water's attraction is what the correction loses when the sea is filled with rock.
        filled = dem.with_values(np.maximum(dem.values, 0))
        dry = correction(filled, np.maximum(level, 0), progress.part(0.5, 1))
        parts -= SEA_WATER_DENSITY * (rock - dry)[:2]
    values, beyond = parts
    inside = (dem.west <= stations.easting) & (stations.easting <= dem.east)
    inside &= (dem.south <= stations.northing) & (stations.northing <= dem.north)
    result = TerrainCorrection(np.where(inside & (coverage > 0), values, np.nan), coverage, tied)
    _report_coverage(result, radius, progress)
    _report_beyond(beyond, result.values - bouguer_slab(height, density), radius, progress)
    return result


def _cell_under(stations: Stations, dem: Grid) -> FloatArray:
    x, y = stations.easting, stations.northing
    inside = (x >= dem.west) & (x <= dem.east) & (y >= dem.south) & (y <= dem.north)
    return np.where(inside, dem.values.flat[dem.cell_index(x, y)], np.nan)


def _has_sea(dem: Grid, height: FloatArray, sea: bool | None, progress: Progress) -> bool:
    if not (dem.values < 0).any():
        return False
    if sea is not None:
        return sea
    lowest = height.min(initial=0)
    if LOWEST_LAND <= lowest < -_DECK_HEIGHT:
        progress.warn(
            "The DEM goes below sea level, and so do stations, so that ground is taken as dry "
            "land; set 'DEM below sea level' (BELOW_SEA_LEVEL) to sea floor if it is under water."
        )
        return False
    if lowest < LOWEST_LAND:
        progress.warn(
            "Stations lie deeper than any dry land, so ground below sea level is taken as sea "
            "floor; if their heights are the depth of water under a ship, use 0 instead, and if "
            "not, confirm it with 'DEM below sea level' (BELOW_SEA_LEVEL)."
        )
    else:
        progress.note("The DEM goes below sea level and no station does, so that is sea floor.")
    return True


def _ground_level(
    stations: Stations,
    height: FloatArray,
    ground: FloatArray,
    dem: Grid,
    on_ground: bool,
    sea: bool,
    progress: Progress,
) -> tuple[FloatArray, BoolArray]:
    """The elevation of the ground at each station, and which stations do not stand on it."""
    free = np.full(height.shape, not on_ground)
    if on_ground and not sea:
        return height, free
    cells, nearest = dem.cell_index(stations.easting, stations.northing), ground
    if np.isnan(ground[np.abs(height) <= (_DECK_HEIGHT if on_ground else np.inf)]).any():
        nearest = dem.filled().values.flat[cells]
    if on_ground:
        # A cell on the shore may average below sea level and still hold a station on land.
        offshore = (ground < 0) & ~ndimage.maximum_filter(dem.values >= 0, 3).flat[cells]
        free = (nearest < 0) & (height >= -_DECK_HEIGHT) & (offshore | (height <= _DECK_HEIGHT))
        if free.any():
            progress.note(f"{free.sum():,} stations are taken to be on a ship or above the sea.")
    return np.where(free, nearest, height), free


def _report_coverage(result: TerrainCorrection, radius: float, progress: Progress) -> None:
    off = np.isnan(result.values)
    if off.all():
        raise InputError("No station lies on the DEM; check the DEM's extent and both CRSs.")
    if off.any():
        progress.warn(
            f"{off.sum():,} stations lie off the DEM and get no terrain correction and no "
            "complete Bouguer anomaly; use a larger DEM."
        )
    short = result.coverage[~off & (result.coverage < 0.99)]
    if short.size:
        progress.warn(
            f"The DEM does not fill the {radius:,g} m radius around {short.size:,} stations (the "
            f"lowest coverage is {100 * short.min():.2g} %), and the rest is taken as level; use "
            "a larger DEM or a smaller radius."
        )


def _report_beyond(
    beyond: FloatArray, whole: FloatArray, radius: float, progress: Progress
) -> None:
    notable = np.abs(beyond) > np.maximum(_NOTABLE_FRACTION * np.abs(whole), _NOTABLE_GRAVITY)
    if notable.any():
        progress.warn(
            f"Relief beyond the terrain radius matters at {notable.sum():,} stations off the "
            f"ground: it is taken to go on as it is at {radius:,g} m, which gives up to "
            f"{np.abs(beyond[notable]).max():.1f} mGal; use a larger terrain radius (RADIUS)."
        )


@dataclass(frozen=True, eq=False)
class _Level:
    """Blocks of `width` × `height` metres, framed by empty ones that stand for all beyond.

    Rows and columns are counted from the map's origin, so that a DEM's extent does not decide
    which cells share a block. `first` is the row and column of `terms[:, 0, 0]`. The finest
    level holds heights alone.
    """

    terms: FloatArray
    first: tuple[int, int]
    width: float
    height: float

    def take(self, row: IntArray, column: IntArray) -> FloatArray:
        """The terms of blocks, along the first axis."""
        count, rows, columns = self.terms.shape
        flat = np.clip(row - self.first[0], 0, rows - 1) * columns
        flat = flat + np.clip(column - self.first[1], 0, columns - 1)
        found = self.terms.reshape(count, -1).take(flat, axis=1)
        if count == _TERMS:
            return found
        terms = np.zeros((_TERMS, *flat.shape))
        terms[0] = np.isfinite(found[0])
        np.copyto(terms[3], found[0], where=terms[0] > 0)
        terms[4], terms[6] = self.width**2 / 12, self.height**2 / 12
        return terms


def _merged(fine: _Level, progress: Progress) -> _Level:
    """Each square of four blocks as one."""
    rows, columns = (
        np.arange(first // 2 - 1, (first + size) // 2 + 2)
        for first, size in zip(fine.first, fine.terms.shape[1:])
    )
    terms = np.empty((_TERMS, rows.size, columns.size))
    down, across = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, :, None, None]
    step = 1 + _BLOCKS_AT_ONCE // columns.size
    for start in range(0, rows.size, step):
        progress.check()
        parts = fine.take(2 * rows[start : start + step, None] + down, 2 * columns + across)
        parts[1] += (across - 0.5) * fine.width
        parts[2] += (down - 0.5) * fine.height
        whole = terms[:, start : start + step]
        whole[0] = parts[0].sum(axis=0)
        fraction = parts[0] / np.maximum(whole[0], 1)
        whole[1:4] = (fraction * parts[1:4]).sum(axis=1)
        offset = parts[1:4] - whole[1:4, None]
        for term, (i, j) in enumerate(_PAIRS, start=4):
            whole[term] = (fraction * (parts[term] + offset[i] * offset[j])).sum(axis=0)
    return _Level(terms, (int(rows[0]), int(columns[0])), 2 * fine.width, 2 * fine.height)


def _sum_all(
    sites: FloatArray, dem: Grid, radius: float, curved: bool, progress: Progress
) -> FloatArray:
    """As `_sum_batch`, on blocks that double in size from the DEM's own cells."""
    row = math.floor(-dem.north / dem.cell_height + 0.25)
    column = math.floor(dem.west / dem.cell_width + 0.25)
    heights = np.pad(dem.values, 1, constant_values=np.nan)[None]
    levels = [_Level(heights, (row - 1, column - 1), dem.cell_width, dem.cell_height)]
    while 2 * max(levels[-1].width, levels[-1].height) <= radius / _DISTANCE_RATIO:
        levels.append(_merged(levels[-1], progress))
    # Where row and column 0 start.
    west, north = dem.west - column * dem.cell_width, dem.north + row * dem.cell_height
    sites = np.column_stack([sites[:, 0] - west, north - sites[:, 1], sites[:, 2:]])
    batches = np.array_split(sites, math.ceil(len(sites) / _STATIONS_AT_ONCE))
    sums = map_tasks(partial(_sum_batch, levels, radius, curved), batches, progress=progress)
    return np.hstack(sums)


def _sum_batch(levels: list[_Level], radius: float, curved: bool, sites: FloatArray) -> FloatArray:
    """Rows: the correction at 1 kg/m³ for relief within the radius and beyond it; the coverage.

    Relief counts from `base`, the ground's level above the station. For a station that is `free`
    of the ground, the outer ring goes on beyond the radius.
    Blocks too near or too rugged to be used whole are split, for all the stations at once.
    """
    (east, south, height, mismatch, base, free), top = sites.T, levels[-1]
    # The largest blocks, in a square around each station.
    rows, columns = (math.ceil(radius / side) + 1 for side in (top.height, top.width))
    square = np.mgrid[: len(sites), -rows : rows + 1, -columns : columns + 1]
    site, row, column = square.reshape(3, -1)
    row += np.floor(south / top.height).astype(np.int64)[site]
    column += np.floor(east / top.width).astype(np.int64)[site]
    cell = levels[0].width * levels[0].height
    gravity, beyond, ring, known, area = np.zeros((5, len(sites)))

    def outside(rise: FloatArray) -> FloatArray:
        return level_correction(rise, curved=curved) - level_correction(rise, radius, curved)

    for rank, level in reversed(list(enumerate(levels))):
        x, y = (column + 0.5) * level.width - east[site], (row + 0.5) * level.height - south[site]
        distance, size = np.sqrt(x * x + y * y), max(level.width, level.height)
        refined = rank > 0 and size > _RIM_FRACTION * radius
        rim = math.hypot(level.width, level.height) / 2 * refined
        near = np.flatnonzero(distance <= radius + rim)
        site, row, column, x, y, distance = (v[near] for v in (site, row, column, x, y, distance))
        terms = level.take(row, column)
        spread = np.maximum(size, 3 * np.sqrt(terms[-1]))
        whole = (distance >= _DISTANCE_RATIO * spread) & (distance <= radius - rim)
        drop = distance**2 / (2 * EARTH_RADIUS) * curved
        terms[3] -= height[site]
        used = whole & (terms[0] > 0)
        effects = _block_gravity(x[used], y[used], drop[used], base[site[used]], terms[:, used])
        gravity += cell * np.bincount(site[used], effects, len(sites))
        done = whole | (rank == 0)
        known += np.bincount(site, terms[0] * done, len(sites))
        area += np.bincount(site, done, len(sites)) * 4.0**rank
        if free.any():
            weight = np.maximum(distance / radius - _OUTER_RING, 0) * done * free[site]
            effects = weight * terms[0] * (outside(terms[3]) - outside(base)[site])
            beyond += np.bincount(site, effects, len(sites))
            ring += np.bincount(site, weight, len(sites)) * 4.0**rank
        if rank:
            site = np.repeat(site[~whole], 4)
            row = (2 * row[~whole, None] + [0, 0, 1, 1]).ravel()
            column = (2 * column[~whole, None] + [0, 1, 0, 1]).ravel()
    close: BoolArray = ~whole & (terms[0] > 0)
    site, x, y, drop, rise = (v[close] for v in (site, x, y, drop, terms[3]))
    effects = _prism_gravity(level, x, y, drop - base[site], rise - base[site], mismatch[site])
    gravity += np.bincount(site, effects, len(sites))
    return np.array([gravity, beyond / np.where(ring > 0, ring, 1), known / np.maximum(area, 1)])


def _block_gravity(
    x: FloatArray, y: FloatArray, drop: FloatArray, base: FloatArray, terms: FloatArray
) -> FloatArray:
    """The attraction of distant blocks of 1 kg/m³, per square metre of a cell.

    A thin column attracts as 1 / (distance to its foot) - 1 / (distance to its top). The mean of
    each over a block is expanded to second order about the centroid.
    """
    count, mean_x, mean_y, rise, xx, xy, yy, xz, yz, zz = terms
    x, y, z = x + mean_x, y + mean_y, rise - drop
    plan, along, spread = x * x + y * y, x * x * xx + 2 * x * y * xy + y * y * yy, xx + yy
    foot = mean_inverse_distance(plan + (base - drop) ** 2, along, spread)
    along = along + z * (2 * (x * xz + y * yz) + z * zz)
    top = mean_inverse_distance(plan + z * z, along, spread + zz)
    return G_MGAL * count * (foot - top)


def _prism_gravity(
    cells: _Level,
    x: FloatArray,
    y: FloatArray,
    depth: FloatArray,
    rise: FloatArray,
    mismatch: FloatArray,
) -> FloatArray:
    """The attraction of prisms of 1 kg/m³ that `rise` from a `depth` below the station.

    A station's mismatch with its own cell is taken off the relief of that cell and, fading over
    one cell's width, of its neighbours. Left in, it would act as a slab that is not there.
    """
    gap = np.hypot(
        np.maximum(np.abs(x) / cells.width - 0.5, 0), np.maximum(np.abs(y) / cells.height - 0.5, 0)
    )
    rise = np.sign(rise) * np.maximum(np.abs(rise) - mismatch * np.maximum(1 - gap, 0), 0)
    west, south = x - cells.width / 2, y - cells.height / 2
    return prism_gravity(west, west + cells.width, south, south + cells.height, depth, depth - rise)
