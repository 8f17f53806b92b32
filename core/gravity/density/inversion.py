"""A block model of density from gravity data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np
from scipy.spatial import ConvexHull

from ...base import DEFAULT_PROGRESS, InputError, Progress, TooLargeError, choose
from ...base.arrays import FloatArray
from ...base.quantity import DENSITY
from ...inversion.history import TARGET_TOLERANCE, History
from ...inversion.misfit import LinearNuisance, misfit_slack
from ...inversion.objective import Bounds
from ...inversion.statistics import rms
from ...models.block_model import BlockModel, reference_contrast
from ...potential.noise import noise_target, spike_sizes
from ...potential.polynomial import fit_polynomial, polynomial_basis
from ...potential.voxel import inversion as voxel
from ...potential.voxel.operator import BlockOperator
from ...potential.voxel.regularisation import Smoother, depth_variance
from ...spatial.grid import Grid
from ...spatial.spacing import strays
from ...spatial.stations import Stations
from ..kernels import PRISM_GRAVITY
from ..plausibility import check_anomaly
from .investigation import TEST_FRACTION, investigation_depth
from .regularisation import BURIED_EXPONENT, EXPONENT_LIMITS, choose_exponent, gravity_covariance
from .survey import Survey, build_survey, refined

MAX_SVD_DATA = 2500
# Contrasts (kg/m³): the greatest between common rocks, and one that no rock has.
_STRONG_CONTRAST, _MAX_CONTRAST = 1000.0, 4000.0
_USUAL_ITERATIONS = 8
# A level or tilt under this fraction of the anomalies' range may be their own far field.
_NEGLIGIBLE = 0.15
_MIN_ENCLOSED = 0.6


class DensityMethod(Enum):
    """Which of the models that fit the data `invert_density` seeks.

    Attributes
    ----------
    OCCAM
        The smoothest.
    SVD
        A smooth one from the largest singular values, for up to 2,500 data.
    COMPACT
        The one with the most compact bodies, best with density bounds.
    """

    OCCAM = "Occam (smooth)"
    SVD = "SVD with adaptive damping (small models)"
    COMPACT = "Compact (sharp bodies)"


class Regional(Enum):
    """The polynomial that is solved with the model. The value is its order."""

    AUTOMATIC = "automatic"
    NONE = None
    CONSTANT = 0
    PLANE = 1
    QUADRATIC = 2
    CUBIC = 3


_METHODS = {
    DensityMethod.OCCAM: voxel.occam,
    DensityMethod.SVD: voxel.damped_svd,
    DensityMethod.COMPACT: voxel.compact,
}


@dataclass(frozen=True, eq=False)
class DensityInversion:
    """The result of `invert_density`.

    Attributes
    ----------
    model : BlockModel
        Densities (kg/m³), or contrasts if no background was given.
    predicted : ndarray
        The gravity (mGal) of the model and of its padding, plus `regional`, in the shape of the
        data's values. It is NaN at nodata, and at stations that were left out.
    regional : ndarray
        The polynomial (mGal) that was solved with the model.
    rms, noise : float
        The misfit, and the level aimed at (mGal).
    depth_exponent : float
        Of the depth weighting.
    misfits : tuple of float
        The RMS in errors, from the reference model to the result.
    reached_target : bool
    """

    model: BlockModel
    predicted: FloatArray
    regional: FloatArray
    rms: float
    noise: float
    depth_exponent: float
    misfits: tuple[float, ...]
    reached_target: bool


def invert_density(
    data: Grid | Stations,
    *,
    method: DensityMethod | str = DensityMethod.OCCAM,
    noise: float | None = None,
    background: float | None = None,
    min_density: float | None = None,
    max_density: float | None = None,
    reference: BlockModel | None = None,
    dem: Grid | None = None,
    regional: Regional | str = Regional.AUTOMATIC,
    cell_size: float | None = None,
    max_depth: float | None = None,
    layers: int | None = None,
    padding: float | None = None,
    depth_exponent: float | None = None,
    observation_elevation: float | None = None,
    clearance: float | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> DensityInversion:
    """Invert gravity for a 3D block model of density.

    Whatever is None is chosen from the data. Lengths are in metres.

    Parameters
    ----------
    data : Grid or Stations
        A Bouguer or residual anomaly (mGal). Stations far outside the survey are left out, with
        a warning.
    method : {"occam", "svd", "compact"} or DensityMethod
    noise : float, optional
        The RMS misfit (mGal) to aim at.
    background : float, optional
        The density (kg/m³) that causes no anomaly. Without it or a `reference`, the model and its
        bounds are contrasts.
    min_density, max_density : float, optional
        Bounds (kg/m³).
    reference : BlockModel, optional
        Of density. It is changed only as far as the data demand.
    dem : Grid, optional
        The elevation of the ground, which the layers follow.
    regional : {"automatic", "none", "constant", "plane", "quadratic", "cubic"}
        The polynomial that is solved with the model.
    cell_size, max_depth : float, optional
        The width of the blocks, and the depth of the model.
    layers : int, optional
        They thicken with depth.
    padding : float, optional
        The width of the blocks round the data, which take up sources outside the survey.
    depth_exponent : float, optional
        Of the depth weighting: 2.5 suits buried bodies, and -0.5 sediments at the surface.
    observation_elevation, clearance : float, optional
        For data without heights: the elevation of a level survey, such as 0 for a ship's, or else
        the height above the DEM of a draped one.
    progress : Progress, optional

    Returns
    -------
    DensityInversion

    References
    ----------
    Li and Oldenburg (1998); Last and Kubik (1983).
    """
    method = choose(method, DensityMethod, "method")
    regional = choose(regional, Regional, "regional")
    if isinstance(data, Stations):
        kept = ~strays(data, progress)
        data = data.select(kept)
    check_anomaly(data, progress)
    if background is None:
        background = reference.background if reference and reference.quantity == DENSITY else 0.0
    low, high = EXPONENT_LIMITS
    if depth_exponent is not None and not low <= depth_exponent <= high:
        raise InputError(f"The depth weighting is {depth_exponent:g}; give {low:g} to {high:g}.")
    bounds = _contrast_bounds(background, min_density, max_density)
    max_data = MAX_SVD_DATA if method is DensityMethod.SVD else math.inf
    sizes, heights = (cell_size, max_depth, layers, padding), (observation_elevation, clearance)
    survey = build_survey(data, dem, *sizes, max_data, progress, heights=heights)
    mesh, stations = survey.mesh, survey.stations
    if len(stations) > max_data:
        raise TooLargeError(
            f"SVD takes at most {MAX_SVD_DATA:,} data and there are {len(stations):,}; use "
            "Occam's method, or a grid with the cell size left unset."
        )
    start = np.zeros((mesh.shape[0], 1, 1))
    if reference:
        start = reference_contrast(reference, mesh, DENSITY)
    estimated = noise is None and stations.error is None
    slack = misfit_slack(len(stations), estimated=estimated)
    noise = noise_target(data, noise, progress=progress)
    errors = _tolerating_spikes(stations, _errors(survey, noise), progress)
    if regional is Regional.AUTOMATIC:
        regional = _choose_regional(stations, progress)
    polynomials = np.zeros((len(stations), 0))
    if isinstance(regional.value, int):
        polynomials = polynomial_basis(stations.points, regional.value)
    operator = BlockOperator(mesh, stations, PRISM_GRAVITY, progress=progress.part(0.0, 0.1))
    problem = voxel.VoxelProblem(
        mesh,
        operator,
        replace(stations, error=errors),
        LinearNuisance(polynomials, errors),
        partial(gravity_covariance, mesh, clearance=survey.clearance),
        bounds.clip(start) if bounds else start,
        depth_variance(mesh, BURIED_EXPONENT, survey.clearance),
        Smoother(mesh, max(mesh.ground.cell_size, 0.75 * survey.spacing)),
        bounds,
        slack,
        _STRONG_CONTRAST,
        _MAX_CONTRAST,
        DENSITY.unit,
        History(progress.part(0.1, 0.97), expected=_USUAL_ITERATIONS, unit="times the noise"),
    )
    contrast, depth_exponent = _solve(problem, survey, method, depth_exponent)
    model = _model(survey, contrast + background, background, errors, progress)
    gravity = operator.forward(contrast)
    unexplained = (stations.values - gravity) / errors
    trend = (unexplained - problem.regional.remove(unexplained)) * errors
    predicted, trend = survey.placed(gravity + trend), survey.placed(trend)
    residual = (data.values - predicted)[np.isfinite(data.values)]
    misfit = rms(residual / (errors if survey.averaged is None else noise))
    _describe_fit(problem, contrast, misfit, rms(residual))
    misfits = (*problem.history.misfits, misfit)
    if isinstance(data, Stations):
        fields = np.full((2, kept.size), np.nan)
        fields[:, kept] = predicted, trend
        predicted, trend = fields
    return DensityInversion(
        model, predicted, trend, rms(residual), noise, depth_exponent, misfits, misfit <= slack
    )


def _contrast_bounds(background: float, low: float | None, high: float | None) -> Bounds | None:
    if not (background == 0 or 25 < background < 25_000):
        raise InputError(
            f"The background density is {background:g}; give it in kg/m³, such as 2670, or "
            "leave it unset for a model of contrasts."
        )
    if low is None and high is None:
        return None
    lower, upper = -math.inf if low is None else low, math.inf if high is None else high
    if not lower < upper:
        raise InputError(
            f"The minimum density ({lower:g}) is not below the maximum ({upper:g}); swap them."
        )
    if not lower <= background <= upper:
        raise InputError(
            f"The density bounds ({lower:g} to {upper:g} kg/m³) leave out the background "
            f"({background:g}); give all three as densities, or all as contrasts."
        )
    return Bounds(lower - background, upper - background)


def _errors(survey: Survey, noise: float) -> FloatArray:
    """The standard error (mGal) of each fitted datum."""
    data, own = survey.data, survey.stations.error
    if own is not None:
        if not (own > 0).all():
            raise InputError("Some stations have an error of 0 or less; give each a positive one.")
        return np.asarray(own * noise * rms(1 / own))
    if isinstance(data, Grid) and survey.averaged is not None:
        # The scatter within the columns, which no model can fit, has used up part of the noise.
        scatter = rms((data.values - refined(survey.averaged, data))[data.valid])
        floor = noise * data.cell_size / survey.averaged.cell_size
        noise = math.sqrt(max(noise**2 - scatter**2, floor**2))
    return np.full(len(survey.stations), noise)


def _tolerating_spikes(stations: Stations, errors: FloatArray, progress: Progress) -> FloatArray:
    """To fit one wrong reading, the model would have to be rough enough to fit all the noise."""
    spikes = spike_sizes(stations, errors)
    if spikes.any():
        progress.warn(
            f"{np.count_nonzero(spikes):,} of the data stand out from all their neighbours, by up "
            f"to {spikes.max():.3g} mGal, and are not fitted; check them in the residual."
        )
    return np.maximum(errors, spikes)


def _choose_regional(stations: Stations, progress: Progress) -> Regional:
    """None for a residual, which comes back to zero at the survey's rim; otherwise a plane."""
    rim = stations.select(_rim_distance(stations.points) <= 0)
    low, high = np.percentile(rim.values, [10, 90])
    if _returns_to_zero(rim, _NEGLIGIBLE * float(np.ptp(stations.values))):
        progress.note("The data come back to zero at the survey's rim, so no regional is solved.")
        return Regional.NONE
    progress.note(
        f"The data run from {low:.4g} to {high:.4g} mGal at the survey's rim, so a regional "
        "plane is solved with the model; choose no regional if they are a residual already."
    )
    return Regional.PLANE


def _returns_to_zero(rim: Stations, tolerance: float) -> bool:
    """Whether values near zero surround the survey, though a valley may cross its rim."""
    level = rim.select(np.abs(rim.values) <= tolerance)
    if len(level) < 4 or _hull(level.points).volume < _MIN_ENCLOSED * _hull(rim.points).volume:
        return False
    plane = fit_polynomial(level.points, level.values, 1)
    return bool(np.ptp(plane(rim.points)) <= tolerance)


def _hull(points: FloatArray) -> ConvexHull:
    # Joggling lets points in a row have a hull too.
    return ConvexHull(points - points.mean(axis=0), qhull_options="QJ")


def _rim_distance(points: FloatArray) -> FloatArray:
    """Distance (m) inwards from a band along the hull that holds a fifth of the points."""
    points = points - points.mean(axis=0)
    distance = np.full(len(points), np.inf)
    for *normal, offset in _hull(points).equations:
        distance = np.minimum(distance, -(points @ normal + offset))
    # The tolerance keeps a whole row of a grid together.
    return np.asarray(distance - np.percentile(distance, 20) - 1e-6 * np.ptp(points))


def _solve(
    problem: voxel.VoxelProblem, survey: Survey, method: DensityMethod, exponent: float | None
) -> tuple[FloatArray, float]:
    """The contrasts, and the exponent of the depth weighting that they were found with."""
    problem.history.record(problem.start)
    if problem.history.misfits[0] <= TARGET_TOLERANCE:
        problem.history.progress.warn(
            "The data hold no anomaly above their noise, so the model is the one it started from; "
            "check the field, the noise and the regional."
        )
        contrast = np.broadcast_to(problem.reference, problem.mesh.shape)
        return contrast, BURIED_EXPONENT if exponent is None else exponent
    if exponent is None:
        trial, progress = voxel.TrialModel(problem), problem.history.progress
        exponent = choose_exponent(survey, trial.model - problem.reference, progress)
        if exponent == BURIED_EXPONENT and method is DensityMethod.OCCAM and problem.bounds is None:
            return trial.finished(), exponent
        del trial  # It holds as much memory as the inversion to come.
    variance = depth_variance(survey.mesh, exponent, survey.clearance)
    return _METHODS[method](replace(problem, variance=variance)), exponent


def _model(
    survey: Survey, density: FloatArray, background: float, errors: FloatArray, progress: Progress
) -> BlockModel:
    mesh, data = survey.inner_mesh, survey.data
    length = float(np.ptp(survey.stations.points, axis=0).max())
    side = TEST_FRACTION * math.sqrt(survey.width * length)
    density = np.array(survey.cropped(density))
    strongest = float(np.abs(density - background).max())
    depth = investigation_depth(
        mesh, survey.stations, errors, side, strongest, survey.clearance, progress
    )
    if isinstance(data, Grid):
        measured = (survey.averaged or data).sample(*mesh.ground.centres(), order=0)
        density[:, np.isnan(measured)] = depth[np.isnan(measured)] = np.nan
    return BlockModel(mesh, density, DENSITY, background, investigation_depth=depth)


def _describe_fit(
    problem: voxel.VoxelProblem, contrast: FloatArray, misfit: float, mgal: float
) -> None:
    progress, fit = problem.history.progress, f"{mgal:.3g} mGal RMS, {misfit:,.2f} times the noise"
    if misfit > problem.slack:
        bounds = "widen the density bounds, " * (problem.bounds is not None)
        progress.warn(
            f"The target misfit was not reached; the best fit is {fit}. Raise the noise, {bounds}"
            "look for bad data in the residual or use smaller cells."
        )
    else:
        progress.note(f"The model fits the data to {fit}.")
    strongest = np.abs(contrast).max()
    if problem.bounds is None and 1.01 * _STRONG_CONTRAST < strongest <= _MAX_CONTRAST:
        progress.note(
            f"Contrasts reach {strongest:,.0f} kg/m³, more than between common rocks; if the "
            "sources are shallow sediments, give density bounds."
        )
    if strongest > _MAX_CONTRAST:
        progress.warn(
            f"The model has contrasts of up to {strongest:,.0f} kg/m³, which no rock "
            "has; check that the data are a Bouguer anomaly in mGal, and the noise and the depth."
        )
