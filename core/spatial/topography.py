"""The ground under a mesh, from a DEM or from the stations' heights."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..base import InputError, Progress
from ..base.arrays import BoolArray, FloatArray
from ..base.units import LENGTH
from .grid import Grid
from .interpolation import to_cells
from .stations import Stations
from .voids import mask_fill

# Metres. Stations and a DEM differ by this much through the DEM's coarseness alone.
HEIGHT_TOLERANCE = 30.0
# Heights that agree within this fraction are in one unit; any two units differ by far more.
_SAME_HEIGHT = 0.15


def ground_from_dem(
    dem: Grid,
    cells: Grid,
    needed: BoolArray | Stations,
    progress: Progress,
    *,
    average: bool = False,
) -> Grid:
    """The DEM at the cells' centres, with its gaps. It should cover the `needed` cells or stations.

    With `average` its gaps are filled, and each cell takes its mean, as suits a block's flat top.
    """
    dem = mask_fill(dem, progress=progress)
    ground = dem.sample(*cells.centres())
    if isinstance(needed, Stations):
        check_coverage(dem.sample(needed.easting, needed.northing), "data", progress)
    else:
        check_coverage(ground[needed] if needed.any() else ground, "cells", progress)
    if average:
        sizes = (cells.cell_height / dem.cell_height, cells.cell_width / dem.cell_width)
        # An odd window keeps the mean centred.
        window = [2 * int(size / 2) + 1 for size in sizes]
        mean = ndimage.uniform_filter(dem.filled().values, window, mode="nearest")
        ground = dem.with_values(mean).sample_nearby(*cells.centres())
    return cells.with_values(ground)


def ground_from_stations(stations: Stations, cells: Grid, progress: Progress) -> Grid | None:
    """The ground through the stations' heights, if they have any."""
    if stations.elevation is None:
        return None
    progress.note("With no DEM, the ground is interpolated between the stations' heights.")
    return cells.with_values(to_cells(cells, stations.points, stations.elevation))


def check_coverage(
    elevation: FloatArray, places: str, progress: Progress, *, max_missing: float = 0.5
) -> None:
    """Warn of NaN in a DEM's `elevation` at some `places`; refuse over a fraction `max_missing`."""
    gaps = np.isnan(elevation)
    if gaps.all() or gaps.mean() > max_missing:
        raise InputError(
            f"The DEM misses the data, with no elevation for {100 * gaps.mean():.0f} % of the "
            f"{places}; fill its gaps or choose one that covers them, and check its CRS."
        )
    if gaps.any():
        progress.warn(
            f"The DEM has gaps: {gaps.sum():,} {places} ({100 * gaps.mean():.2g} %) have no "
            "elevation and take their neighbours'; fill the DEM if the ground is steep there."
        )


def station_clearance(
    elevation: FloatArray,
    ground: FloatArray,
    progress: Progress,
    *,
    tolerance: float = HEIGHT_TOLERANCE,
) -> FloatArray:
    """Each station's height (m) above a DEM's `ground`; 0 where it is below it or in a gap."""
    above = np.nan_to_num(elevation - ground)
    median = float(np.median(above))
    if abs(median) > tolerance and (cause := unit_mismatch(elevation, ground)):
        progress.warn(f"The stations are about {abs(median):,.0f} m off the DEM; {cause}.")
    elif median < -tolerance:
        progress.warn(
            f"The stations lie about {-median:,.0f} m under the DEM and are lifted onto it; check "
            "that both heights are in metres above the same datum."
        )
    elif median > tolerance:
        progress.note(f"The stations stand about {median:,.0f} m above the DEM and are used there.")
    return np.maximum(above, 0)


def unit_mismatch(elevation: FloatArray, ground: FloatArray) -> str:
    """Advice, if another unit for the stations' heights or the DEM's would make the two agree.

    It must explain them far better than a flight at one clearance or one elevation does.
    """
    known = np.isfinite(elevation + ground)
    elevation, ground = elevation[known], ground[known]
    flight = min(np.median(np.abs(h - np.median(h))) for h in (elevation - ground, elevation))
    for unit, (factor, _) in list(LENGTH.units.items())[1:]:
        word = {"ft": "feet"}.get(unit, unit)
        for subject, option, stations, dem, stretch in (
            ("the stations' heights seem", "HEIGHT_UNIT", factor, 1.0, 1 / factor),
            ("the DEM seems", "DEM_UNIT", 1.0, factor, 1.0),
        ):
            misfit = np.abs(stations * elevation - dem * ground)
            close = np.median(misfit) < _SAME_HEIGHT * np.median(np.abs(dem * ground))
            if close and 2 * stretch * np.median(misfit) < flight:
                return f"{subject} to be in {word}, so set {option}"
    return ""


def local_relief(dem: Grid, easting: FloatArray, northing: FloatArray) -> FloatArray:
    """The range (m) of the cell under each point and the eight around it; 0 in a gap."""
    east, north = np.mgrid[-1:2, -1:2].reshape(2, -1, 1)
    around = dem.cell_index(easting + east * dem.cell_width, northing + north * dem.cell_height)
    cells = dem.values.flat[around]
    return np.asarray(np.nan_to_num(np.fmax.reduce(cells) - np.fmin.reduce(cells)))
