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
# Metres: a DEM's own error along a coast, and a height above any satellite's.
_SEA_LEVEL_TOLERANCE, _MAX_HEIGHT = 5.0, 1e6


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
    values: FloatArray,
    places: str,
    progress: Progress,
    *,
    max_missing: float = 0.5,
    name: str = "DEM",
    quantity: str = "elevation",
) -> None:
    """Warn of NaN in the `values` at some `places`; refuse over a fraction `max_missing`."""
    gaps = np.isnan(values)
    if gaps.all() or gaps.mean() > max_missing:
        raise InputError(
            f"The {name} misses the data, with no {quantity} for {100 * gaps.mean():.0f} % of the "
            f"{places}; fill its gaps or choose one that covers them, and check its CRS."
        )
    if gaps.any():
        progress.warn(
            f"The {name} has gaps: {gaps.sum():,} {places} ({100 * gaps.mean():.2g} %) have no "
            f"{quantity} and take their neighbours'; fill the {name} if it is steep there."
        )


def require_one_height(
    data: Grid | Stations, elevation: float | None, clearance: float | None
) -> None:
    """Refuse two ways of saying how high the data are, and heights that no survey has."""
    if elevation is not None and clearance is not None:
        raise InputError("Give either an observation elevation or a clearance, not both.")
    if getattr(data, "elevation", None) is not None and (elevation, clearance) != (None, None):
        raise InputError(
            "The stations have heights of their own; give those, or else an observation elevation "
            "or a clearance."
        )
    if not (abs(elevation or 0) < _MAX_HEIGHT and 0 <= (clearance or 0) < _MAX_HEIGHT):
        raise InputError(
            f"No survey lies at {elevation or clearance:g} m; give an elevation above sea level or "
            "a clearance above the ground, in metres."
        )


def survey_clearance(
    ground: FloatArray | float,
    elevation: float | None,
    clearance: float | None,
    progress: Progress,
    measured: BoolArray | None = None,
) -> FloatArray | float:
    """The height (m) above the `ground` of data that have no heights of their own.

    They lie at one `elevation`, or at one `clearance`, or else on it. Warnings are about the places
    that are `measured`.
    """
    under = np.ravel(
        ground if measured is None or not np.ndim(ground) else np.extract(measured, ground)
    )
    if clearance is not None:
        progress.note(f"The data are taken to lie {clearance:,g} m above the ground or sea floor.")
        return clearance
    if elevation is None:
        if under.min() < -_SEA_LEVEL_TOLERANCE:
            progress.warn(
                f"The DEM is below sea level under {100 * np.mean(under < 0):.3g} % of the data "
                f"(to {under.min():,.0f} m), and they are taken to lie on it. For a ship's survey "
                "set OBSERVATION_ELEVATION to 0; for one on the ground or the sea floor, set "
                "CLEARANCE to 0."
            )
        return 0.0
    progress.note(f"The data are taken to lie at an elevation of {elevation:,g} m.")
    # At sea level, higher ground is the coast.
    if elevation and under.max() - elevation > HEIGHT_TOLERANCE:
        progress.warn(
            f"The ground is up to {under.max() - elevation:,.0f} m higher than the observation "
            "elevation, and the data there are taken to lie on it; check OBSERVATION_ELEVATION, "
            "or set CLEARANCE for a height above the ground."
        )
    return np.maximum(elevation - ground, 0)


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
