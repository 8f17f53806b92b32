"""Nettleton's density, which leaves no image of the ground in the anomaly, and zones of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from shapely import ops
from shapely.geometry import box
from shapely.geometry.base import BaseGeometry

from ...base import DEFAULT_PROGRESS, InputError, Progress, round_size
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...base.units import GRAVITY, LENGTH
from ...inversion.statistics import robust_deviation
from ...potential.spline import spline_modes
from ...spatial.grid import Grid
from ...spatial.stations import Stations
from ..plausibility import check_anomaly, require_anomaly
from .anomalies import checked_density, checked_heights
from .corrections import bouguer_slab
from .terrain import STANDARD_DENSITY

MIN_STATIONS = 8
DEFAULT_ZONE_STEP = 100.0
# Beyond this standard error (kg/m³) a guess from the rock type is as good.
_MAX_ERROR = 150.0
# From ice to peridotite, with a margin.
_ROCK_DENSITIES = (900.0, 3600.0)
# From loose sediment to gabbro.
_COMMON_DENSITIES = (1500.0, 3300.0)
# A fit's time grows with the cube of its stations.
_MAX_IN_A_PART = 300
_MAX_WINDOWS = 1_000_000
# The spline's candidates, for lengths in units of the part's size.
_DEPTHS = (0.0, 0.1, 0.4, 2.0)
_SMOOTHINGS = 10.0 ** np.arange(-11, 4.1, 0.25)
# An outlier's standardised residual exceeds this many robust deviations, and the second number.
_OUTLIER, _MIN_OUTLIER = 6.0, 3.5
# Above this relief (m), a missing terrain correction is pointed out.
_STEEP_RELIEF = 200.0
# Of the raster on which zones are outlined.
_CELLS_ACROSS = 400


@dataclass(frozen=True, eq=False)
class DensityEstimate:
    """The density of the ground under the whole survey, a line or a window.

    Attributes
    ----------
    name : str
    members : ndarray of int
        The indices of its stations.
    easting, northing : float
        Their mean position (m).
    best_fit : float
        The fitted density (kg/m³), reliable or not.
    error : float
        Its standard error (kg/m³).
    density : float or None
        `best_fit` if that is reliable, else None.
    status : str
        "ok", or why the density is withheld.
    """

    name: str
    members: IntArray
    easting: float
    northing: float
    best_fit: float
    error: float

    @property
    def status(self) -> str:
        if self.members.size < MIN_STATIONS:
            return "too few stations"
        if not self.error <= _MAX_ERROR:
            return "too flat for the scatter"
        if not _ROCK_DENSITIES[0] <= self.best_fit <= _ROCK_DENSITIES[1]:
            return "not a density of rock"
        return "ok"

    @property
    def density(self) -> float | None:
        return self.best_fit if self.status == "ok" else None


@dataclass(frozen=True, eq=False)
class Nettleton:
    """The result of Nettleton's method.

    Attributes
    ----------
    survey : DensityEstimate
        From all the stations.
    groups : list of DensityEstimate
        One per line or window, if those were asked for.
    topography : ndarray
        The attraction (mGal) of the ground at each station, at 1 kg/m³. The Bouguer anomaly for
        any density is the free-air anomaly less density × `topography`.
    windows : Grid or None
        The windows, as cells.
    """

    survey: DensityEstimate
    groups: list[DensityEstimate]
    topography: FloatArray
    windows: Grid | None


class DensityZone(NamedTuple):
    """An area of one reduction density.

    Attributes
    ----------
    shape : shapely Polygon or MultiPolygon
        In the stations' frame.
    density, error : float
        The weighted mean of the estimates in it, and its standard error (kg/m³).
    """

    shape: BaseGeometry
    density: float
    error: float


def nettleton_density(
    stations: Stations,
    *,
    lines: Sequence[Any] | None = None,
    window: float | None = None,
    terrain: ArrayLike | None = None,
    terrain_density: ArrayLike = STANDARD_DENSITY,
    progress: Progress = DEFAULT_PROGRESS,
) -> Nettleton:
    """Estimate the reduction density by Nettleton's method.

    Parameters
    ----------
    stations : Stations
        Free-air anomalies (mGal) with `elevation` (m); 8 or more, across hills or valleys.
    lines : sequence, optional
        Each station's line name, for a density per line.
    window : float, optional
        The side (m) of square windows, for a density per window. Not with `lines`.
    terrain : array_like, optional
        Each station's terrain correction (mGal). Without it steep ground gives too low a density.
    terrain_density : array_like
        The density (kg/m³) for which `terrain` was computed, one or one per station.
    progress : Progress, optional

    Returns
    -------
    Nettleton

    Notes
    -----
    The anomaly is fitted as ρ (2π G h − terrain at unit density) + plane + smooth field + noise,
    by generalised least squares.

    References
    ----------
    Nettleton (1939).
    """
    require_anomaly(stations.values)
    if len(stations) < MIN_STATIONS:
        raise InputError(
            f"{len(stations)} stations cannot fix a density; at least {MIN_STATIONS} are needed."
        )
    check_anomaly(stations, progress, STANDARD_DENSITY)
    topography = bouguer_slab(checked_heights(stations), 1.0)
    if terrain is not None:
        terrain = np.asarray(terrain, float)
        density = checked_density(terrain_density, len(stations))
        if terrain.shape != topography.shape or np.isnan(terrain).any():
            raise InputError(
                "Not every station has a terrain correction; filter those out, or give none."
            )
        progress.note(f"The terrain correction is taken to be for {density.mean():.0f} kg/m³.")
        topography = topography - terrain / density
    elif np.ptp(topography) > bouguer_slab(_STEEP_RELIEF, 1.0):
        progress.note("No terrain correction is given; in steep ground the density comes out low.")
    windows = None if window is None else _windows(stations, window)
    groups = _groups(stations, lines, windows)
    middle = 0.5 if groups else 1.0
    everyone = np.arange(len(stations))
    survey = _estimate("Survey", everyone, stations, topography, progress.part(0, middle))
    estimates = []
    for number, (name, members) in enumerate(groups):
        part = progress.part(*(middle + (1 - middle) * (number + np.arange(2)) / len(groups)))
        estimates.append(_estimate(name, members, stations, topography, part))
    _report(survey, estimates, "lines" if window is None else "windows", progress)
    return Nettleton(survey, estimates, topography, windows)


def _windows(stations: Stations, side: float) -> Grid:
    """As few squares as cover the survey, centred on it so that the outer ones are not slivers."""
    low, high = stations.points.min(axis=0), stations.points.max(axis=0)
    if not (0 < side < math.inf and np.prod((high - low) / side + 1) < _MAX_WINDOWS):
        raise InputError(f"A window of {side:g} m is far too small; give its side in metres.")
    columns, rows = ((high - low) / side + 1 + 1e-6).astype(int)
    west, north = (low + high) / 2 + np.array([-columns, rows]) * side / 2
    return Grid.blank((rows, columns), west, north, side, side)


def _groups(
    stations: Stations, lines: Sequence[Any] | None, windows: Grid | None
) -> list[tuple[str, IntArray]]:
    if lines is not None and windows is not None:
        raise InputError("Give either a line field or a window size, not both.")
    if windows is not None:
        places = np.rint(windows.position(stations.easting, stations.northing)).astype(int)
        lines = [f"Row {row + 1}, column {column + 1}" for row, column in places.T]
    if lines is None:
        return []
    if len(lines) != len(stations):
        raise InputError("Give one line name for each station.")
    members: dict[str, list[int]] = {}
    for index, name in enumerate(lines):
        members.setdefault("" if name is None else str(name), []).append(index)
    return [(name or "(no name)", np.array(indices)) for name, indices in members.items()]


def _estimate(
    name: str, members: IntArray, stations: Stations, topography: FloatArray, progress: Progress
) -> DensityEstimate:
    """The weighted mean over compact parts; its error grows if they disagree."""
    points, fits = stations.points[members], []
    parts = _compact_parts(points, np.arange(members.size))
    for number, part in enumerate(parts):
        progress.advance(number / len(parts))
        rows = members[part]
        fits.append(_fit(points[part], stations.values[rows], topography[rows]))
    densities, errors = np.reshape([fit for fit in fits if math.isfinite(fit[1])], (-1, 2)).T
    easting, northing = points.mean(axis=0)
    if not errors.size:
        return DensityEstimate(name, members, easting, northing, math.nan, math.nan)
    weights = 1 / (errors**2 + 1.0)
    density = float(np.average(densities, weights=weights))
    scatter = np.sum(weights * (densities - density) ** 2) / max(errors.size - 1, 1)
    error = math.sqrt(max(scatter, 1) / weights.sum())
    return DensityEstimate(name, members, easting, northing, density, error)


def _compact_parts(points: FloatArray, which: IntArray) -> list[IntArray]:
    if which.size <= _MAX_IN_A_PART:
        return [which]
    along = points[which, np.ptp(points[which], axis=0).argmax()]
    halves = np.array_split(which[np.argsort(along, kind="stable")], 2)
    return [part for half in halves for part in _compact_parts(points, half)]


def _fit(points: FloatArray, anomaly: FloatArray, topography: FloatArray) -> tuple[float, float]:
    """A density and its error, with outliers left out."""
    for _ in range(3):
        if len(points) < MIN_STATIONS or np.ptp(topography) < bouguer_slab(0.01, 1.0):
            return math.nan, math.nan
        density, error, scores = _regress(points, anomaly, topography)
        kept = np.abs(scores) <= max(_OUTLIER * robust_deviation(scores), _MIN_OUTLIER)
        if kept.all():
            break
        # An outlier makes its neighbours look wrong too, so only the worst go.
        kept |= np.abs(scores) < 0.7 * np.abs(scores).max()
        points, anomaly, topography = points[kept], anomaly[kept], topography[kept]
    return density, error


def _regress(
    points: FloatArray, anomaly: FloatArray, topography: FloatArray
) -> tuple[float, float, FloatArray]:
    """Generalised least squares, with the geology's roughness set by restricted likelihood.

    Returns the density, its error, and each station's standardised residual.
    """
    scaled = (points - points.mean(axis=0)) / max(np.ptp(points, axis=0).max(), 1e-6)
    best = (math.inf, math.nan, math.nan, np.zeros(len(points)))
    for depth in _DEPTHS:
        modes, variances = spline_modes(scaled, np.ones(len(points)), depth)
        ground, field = (modes.T @ (each - each.mean()) for each in (topography, anomaly))
        if np.linalg.norm(ground) < 1e-6 * np.linalg.norm(topography - topography.mean()):
            break  # An even slope cannot be told from the regional trend.
        weights, freedom = 1 / (variances + _SMOOTHINGS[:, None]), variances.size - 1
        leverage = weights @ ground**2
        densities = weights @ (ground * field) / leverage
        residuals = field - densities[:, None] * ground
        noise = np.sum(weights * residuals**2, axis=1) / freedom + 1e-24
        cost = freedom * np.log(noise) - np.log(weights).sum(axis=1) + np.log(leverage)
        pick = int(cost.argmin())
        if cost[pick] < best[0]:
            weight = weights[pick]
            spread = modes**2 @ weight - (modes @ (weight * ground)) ** 2 / leverage[pick]
            # One wrong height would hide by drawing the density to the free-air gradient's.
            scores = modes @ (weight * (field - np.clip(densities[pick], 0, 4000) * ground))
            scores /= np.sqrt(noise[pick] * np.maximum(spread, 1e-9 * spread.max()))
            # Student's t has this much more variance than the normal distribution.
            error = math.sqrt(noise[pick] / leverage[pick] * freedom / (freedom - 2))
            best = (cost[pick], float(densities[pick]), error, scores)
    return best[1:]


def _report(
    survey: DensityEstimate, groups: list[DensityEstimate], kind: str, progress: Progress
) -> None:
    figures = f"{survey.best_fit:,.0f} ± {survey.error:,.0f} kg/m³"
    unit = _unit_for_rock(survey)
    if survey.density:
        progress.note(f"The survey's density is {figures} (one standard error).")
    elif survey.error <= _MAX_ERROR or unit:
        advice = unit or "check that the field is a free-air anomaly and the ground is not flat"
        progress.warn(
            f"The best fit, {figures}, is not a density of rock, so no density is given; {advice}."
        )
    else:
        found = f" (the best fit is {figures})" if math.isfinite(survey.error) else ""
        progress.warn(
            f"The ground is too flat, for the anomaly's scatter and trend, to fix a density"
            f"{found}; take one from rock samples or from a hillier survey."
        )
    failed = [group.status for group in groups if not group.density]
    if failed:
        counts = ", ".join(f"{status}: {failed.count(status):,}" for status in sorted(set(failed)))
        progress.warn(f"{len(failed):,} of {len(groups):,} {kind} cannot fix a density ({counts}).")


def _unit_for_rock(survey: DensityEstimate) -> str:
    """Advice, if another unit would turn a well-fitted density into that of common rock."""
    slips = {"the heights may be in feet, so set HEIGHT_UNIT": 1 / LENGTH.factor("ft")}
    for unit in ("µm/s²", "µGal"):
        slips[f"the anomaly may be in {unit}, so set GRAVITY_UNIT"] = GRAVITY.factor(unit)
    for advice, factor in slips.items():
        density, error = factor * survey.best_fit, factor * survey.error
        if _COMMON_DENSITIES[0] < density < _COMMON_DENSITIES[1] and error <= 2 * _MAX_ERROR:
            return advice
    return ""


def density_zones(
    stations: Stations,
    result: Nettleton,
    step: float = DEFAULT_ZONE_STEP,
    *,
    progress: Progress = DEFAULT_PROGRESS,
) -> list[DensityZone]:
    """Join similar density estimates into zones that tile the survey, for `reduce_gravity`.

    Ground without a reliable estimate goes to the nearest that has one.

    Parameters
    ----------
    stations : Stations
        Those that gave `result`.
    result : Nettleton
    step : float
        The maximum range of the densities in a zone (kg/m³).
    progress : Progress, optional

    Returns
    -------
    list of DensityZone
        Empty, with a warning, if no estimate is reliable.
    """
    if not step > 0:
        raise InputError("The zones' density step is not positive; give it in kg/m³.")
    reliable = [each for each in result.groups or [result.survey] if each.density]
    if not reliable:
        progress.warn("No density is reliable, so there are no zones.")
        return []
    classes = _classes(sorted(reliable, key=lambda each: each.best_fit), step)
    cells = result.windows or _fine_cells(stations)
    seeds = [stations.points[np.concatenate([each.members for each in alike])] for alike in classes]
    if result.windows:
        # Windows go to zones whole, so their centres stand for their stations.
        places = [np.rint(cells.position(*points.T)).astype(int) for points in seeds]
        seeds = [np.c_[cells.easting[column], cells.northing[row]] for row, column in places]
    seeds = [np.unique(points, axis=0) for points in seeds]
    labels = np.repeat(np.arange(len(seeds)), [len(points) for points in seeds])
    nearest = labels[KDTree(np.vstack(seeds)).query(np.stack(cells.centres(), axis=-1))[1]]
    zones = []
    for label in np.unique(nearest):
        densities, errors = np.array([(each.best_fit, each.error) for each in classes[label]]).T
        density = float(np.average(densities, weights=errors**-2))
        shape = _outline(cells, nearest == label)
        zones.append(DensityZone(shape, density, float(np.sum(errors**-2) ** -0.5)))
    return zones


def _classes(ordered: list[DensityEstimate], step: float) -> list[list[DensityEstimate]]:
    """Cut at the widest gaps, as fixed class limits would part nearly equal densities."""
    densities = np.array([each.best_fit for each in ordered])
    if densities[-1] - densities[0] <= step:
        return [ordered]
    # The weight keeps a cut from merely peeling off one end.
    balance = np.minimum(densities[1:] - densities[0], densities[-1] - densities[:-1])
    cut = 1 + int(np.argmax(np.diff(densities) * balance))
    return _classes(ordered[:cut], step) + _classes(ordered[cut:], step)


def _fine_cells(stations: Stations) -> Grid:
    """Cells that extend a little past the stations."""
    low, high = stations.points.min(axis=0), stations.points.max(axis=0)
    extent = max(float((high - low).max()), 1.0)
    easting, northing = np.array([low - extent / 20, high + extent / 20]).T
    return Grid.covering(easting, northing, round_size(extent / _CELLS_ACROSS))


def _outline(cells: Grid, inside: BoolArray) -> BaseGeometry:
    rows, columns = np.nonzero(np.diff(np.pad(inside, ((0, 0), (1, 1))), axis=1))
    x = cells.west + columns * cells.cell_width
    y = cells.north - np.arange(cells.shape[0] + 1) * cells.cell_height
    runs = zip(rows[::2], x[::2], x[1::2])
    strips = [box(west, y[row + 1], east, y[row]) for row, west, east in runs]
    return ops.unary_union(strips).simplify(0)
