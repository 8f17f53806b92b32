"""Depth to basement from a gravity grid or from stations."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress, TooLargeError
from ...base.arrays import FloatArray
from ...inversion.misfit import misfit_slack
from ...inversion.statistics import rms
from ...inversion.tradeoff import EXHAUSTED
from ...potential.noise import noise_target
from ...spatial.grid import Grid
from ...spatial.interpolation import resample
from ...spatial.spacing import without_strays
from ...spatial.stations import Stations
from ..plausibility import check_anomaly
from .cooling import FIXED, DepthHistory, Solution, cool_smoothing
from .density_law import SLAB, DensityLaw, as_law
from .geology import Geology
from .inputs import BasementOptions, Inputs, build_problem, check_sign, noise_of_means
from .steps import Method
from .survey import Survey, build_survey, survey_heights
from .uncertainty import depth_uncertainty
from .wells import Calibration, WellFit, calibrate, compare_wells, leave_one_out, tie, usable_wells

# A larger mesh starts from the answer on cells this many times as wide.
_MAX_DIRECT_CELLS, _COARSENING = 50_000, 3
_MAX_CONTRAST_ERROR = 0.5
_MAX_SVD_DATA, _MAX_SVD_ENTRIES = 1700, 1.2e7
# Data × cells up to which the SVD is the default.
_SMALL_ENTRIES = 1e5
_NO_GEOLOGY, _DEFAULTS = Geology(), BasementOptions()


@dataclass(frozen=True, eq=False)
class Basement:
    """The result of `invert_basement`.

    Grids lie on the input grid's cells, or on cells chosen for the stations.

    Attributes
    ----------
    depth, elevation : Grid
        Of the basement (m), below the ground and above the datum.
    predicted : Grid
        The basin's field plus `regional` (mGal).
    residual : Grid
        Observed minus predicted (mGal), interpolated between stations.
    regional : Grid
        The field from outcrop or the fitted offset (mGal), and otherwise zero.
    observed : Grid or Stations
        The data, without stations far outside the survey.
    fitted : ndarray
        The prediction in the shape of `observed.values`.
    rms, noise : float
        The misfit, and the level aimed at (mGal).
    misfits : tuple of float
        The RMS (mGal) of the start and of each iteration.
    max_depth, smoothing : float
        The maximum depth, and the final smoothing length (m).
    contrast : float
        That at the surface (kg/m³), as fitted.
    ground, uncertainty : Grid or None
        The ground's elevation, and one standard deviation of the depth (m).
    model_resolution, data_resolution : Grid or None
        The diagonals of the resolution matrices, from 0 to 1.
    wells : WellFit or None
        The depth at each well from gravity alone, in the result, and with that well left out.
    iterations : int
    """

    depth: Grid
    predicted: Grid
    residual: Grid
    regional: Grid
    observed: Grid | Stations
    fitted: FloatArray
    misfits: tuple[float, ...]
    noise: float
    smoothing: float
    contrast: float
    ground: Grid | None = None
    uncertainty: Grid | None = None
    model_resolution: Grid | None = None
    data_resolution: Grid | None = None
    wells: WellFit | None = None

    @property
    def rms(self) -> float:
        difference = self.observed.values - self.fitted
        return rms(difference[np.isfinite(difference)])

    @property
    def max_depth(self) -> float:
        return float(np.nanmax(self.depth.values))

    @property
    def iterations(self) -> int:
        return len(self.misfits) - 1

    @property
    def elevation(self) -> Grid:
        """Of the basement (m); with no known ground, that is taken to be at 0 m."""
        ground = 0.0 if self.ground is None else self.ground.values
        return self.depth.with_values(ground - self.depth.values)


def _result(
    data: Grid | Stations, solution: Solution, misfits: list[float], maps: dict[str, FloatArray]
) -> Basement:
    """`maps` are the optional grids by name, on the solution's mesh."""
    problem = solution.problem
    survey, mesh = problem.survey, problem.survey.mesh
    cells, mapped = (data, data.valid) if isinstance(data, Grid) else (mesh, survey.covered)

    def grid(values: FloatArray | float) -> Grid:
        full = np.broadcast_to(np.ravel(values), mesh.values.size).reshape(mesh.shape)
        if cells.shape != mesh.shape:
            full = np.clip(resample(full, mesh, cells), np.nanmin(full), np.nanmax(full))
        return cells.with_values(np.where(mapped, full, np.nan))

    predicted = grid(solution.field + solution.regional)
    if isinstance(data, Grid):
        fitted, residual = predicted.values, data.with_values(data.values - predicted.values)
    else:
        fitted, residual = data.values - solution.residual, grid(survey.to_cells(solution.residual))
    optional: dict = {name: grid(values) for name, values in maps.items()}
    return Basement(
        grid(solution.depth),
        predicted,
        residual,
        grid(solution.regional),
        data,
        fitted,
        tuple(misfits),
        problem.noise,
        solution.length,
        problem.slab / SLAB,
        **optional,
    )


def invert_basement(
    data: Grid | Stations,
    density: DensityLaw | float,
    *,
    geology: Geology = _NO_GEOLOGY,
    options: BasementOptions = _DEFAULTS,
    executor: Executor | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> Basement:
    """Invert gravity for the depth of a sedimentary basin.

    The basin is a column of prisms under each cell. Its floor is smoothed less and less until the
    data are fitted to their noise.

    Parameters
    ----------
    data : Grid or Stations
        A residual anomaly (mGal), or a Bouguer anomaly if `geology` has outcrop. Stations far
        outside the survey are left out, with a warning.
    density : float or DensityLaw
        Density of the sediments minus that of the basement (kg/m³), such as -400.
    geology : Geology, optional
        Outcrop, wells, faults, zones of contrast and the DEM.
    options : BasementOptions, optional
    executor : concurrent.futures.Executor, optional
        Runs the ensemble and the leave-one-out inversions; by default threads do.
    progress : Progress, optional

    Returns
    -------
    Basement

    References
    ----------
    Bott (1960); Cordell and Henderson (1968); Jachens and Moring (1990).
    """
    law = as_law(density)
    data = without_strays(data, progress) if isinstance(data, Stations) else data
    check_anomaly(data, progress)
    survey = build_survey(data, options.cell_size, options.max_distance, progress)
    noise = noise_target(data, options.noise, progress=progress)
    fraction = len(survey.stations) / np.isfinite(data.values).sum()
    inputs = Inputs(survey, noise_of_means(data, noise, fraction, options), law, geology, options)
    model = replace(invert_inputs(data, inputs, executor, progress), noise=noise)
    tolerable: float = max(2 * noise, 0.01 * float(np.ptp(survey.stations.values)))
    if fraction < 1 and model.rms > tolerable:
        progress.warn(
            f"The larger cells fit the grid's own to only {model.rms:.3g} mGal, against a noise "
            f"level of {noise:.3g} mGal; try a smaller cell size."
        )
    return model


def invert_inputs(
    data: Grid | Stations, inputs: Inputs, executor: Executor | None, progress: Progress
) -> Basement:
    """The part that maps and profiles share."""
    survey, options = inputs.survey.without_spikes(inputs.noise, progress), inputs.options
    method = _choose_method(survey, options, progress)
    wells = usable_wells(inputs.geology, survey, progress)
    if options.fit_contrast and (wells is None or not wells.depth[wells.reached].any()):
        raise InputError(
            "Fitting the contrast needs wells that reach basement through sediments; give some."
        )
    ground, clearance = survey_heights(survey, inputs.geology.dem, progress)
    geology = replace(inputs.geology, wells=wells)
    inputs = replace(inputs, survey=survey, geology=geology, clearance=clearance)
    maps, fit = {}, None
    if ground is not None:
        maps["ground"], inputs = ground.values, replace(inputs, ground=ground.filled().values)
    omitting = wells is not None and options.leave_one_out
    marks = np.cumsum([0, 1, omitting, 2 * bool(options.ensemble)], dtype=float)
    parts = [progress.part(*pair) for pair in zip(marks[:-1] / marks[-1], marks[1:] / marks[-1])]
    history = DepthHistory(progress, options.max_iterations)
    solution, calibration = _solve(inputs, method, history, parts[0])
    _describe(solution, inputs, progress)
    if calibration is not None:
        calibration.describe(solution.problem, progress)
    if wells is not None:
        untied, solution = solution, tie(solution, wells, progress)
        history.add(solution)
        fit = compare_wells(untied, solution, wells, options.fit_contrast, progress)
        if omitting:
            omitted = leave_one_out(untied, wells, calibration, executor, parts[1])
            fit = replace(fit, omitted_depth=omitted)
        if not fit.agrees:
            # The wells show that the given contrast, or the model, is off by this much.
            uncertainty = min(fit.gravity_error / max(rms(wells.depth), 1.0), _MAX_CONTRAST_ERROR)
            options = replace(options, contrast_error=max(options.contrast_error, uncertainty))
    if options.resolution:
        svd = method.svd(*solution.linearised(progress), history.within)
        maps["model_resolution"], by_datum = svd.resolution()
        maps["data_resolution"] = survey.to_cells(by_datum)
    if options.ensemble:
        deviation = depth_uncertainty(solution, options, calibration, executor, parts[2])
        if wells is not None:
            # Every member is held at the same bound, yet a well is only as good as its tolerance.
            cells = survey.mesh.cell_index(wells.easting, wells.northing)
            np.maximum.at(deviation, cells, wells.tolerance / 2)
        maps["uncertainty"] = deviation
    return replace(_result(data, solution, history.misfits, maps), wells=fit)


def _choose_method(survey: Survey, options: BasementOptions, progress: Progress) -> Method:
    name, count, cells = options.method, len(survey.stations), survey.covered.size
    large = count > _MAX_SVD_DATA or count * cells > _MAX_SVD_ENTRIES
    if large and (options.resolution or "svd" in name):
        raise TooLargeError(
            f"The SVD and the resolution take at most {_MAX_SVD_DATA:,} data and "
            f"{_MAX_SVD_ENTRIES:,.0f} data × cells, not {count:,} × {cells:,}; use larger cells or "
            "fewer stations, or leave the solver automatic and skip the resolution outputs."
        )
    if name == "bott" and options.blocky:
        progress.note("Bott's slabs overshoot at sharp steps, so least squares take their place.")
        return Method.CONJUGATE_GRADIENTS
    if name == "gauss-newton":
        name = "damped svd" if count * cells <= _SMALL_ENTRIES else "conjugate gradients"
        solver = "the damped SVD" if "svd" in name else name
        progress.note(f"With {count:,} data and {cells:,} cells, each step is found by {solver}.")
    return Method(name)


def _solve(
    inputs: Inputs, method: Method, history: DepthHistory, progress: Progress
) -> tuple[Solution, Calibration | None]:
    """The solution from gravity alone, with the contrast calibrated if that is asked for."""
    options, wells = inputs.options, inputs.geology.wells
    problem = build_problem(inputs, progress)
    mesh, length = inputs.survey.mesh, 0.0
    surface = np.full(mesh.values.size, float(options.start_depth or options.min_depth))
    if mesh.values.size > _MAX_DIRECT_CELLS and min(mesh.shape) > 10 * _COARSENING:
        quiet = progress.part(0, 0.3, quiet=True)
        coarse = inputs.coarsened(_COARSENING)
        first = _solve(coarse, method, DepthHistory(quiet, options.max_iterations), quiet)[0]
        surface = resample(first.surface, coarse.survey.mesh, mesh).ravel()
        problem = replace(problem, factor=first.problem.factor, background=first.problem.background)
        length, progress = first.length, progress.part(0.3, 1)
        progress.note("The iterations start from the same inversion on larger cells.")
    surface = np.minimum(surface, problem.columns.basin.deepest)
    start = Solution(problem, method, surface, problem.field(surface, progress), length)
    cool = partial(cool_smoothing, end=options.smoothing, exact=options.noise is not None)
    if not (options.fit_contrast and wells is not None):
        return cool(start, history, progress), None
    fitted_at = np.inf
    if not length:
        # A wrong contrast may fit so badly that the cooling stops at a smoothing which would bias
        # the calibration. So the length is found with a shallower basin, which can always fit.
        quiet = progress.part(0, 0.3, quiet=True)
        trial = start.moved(problem.relaxed(), surface, progress)
        trial = cool(trial, DepthHistory(quiet, history.limit), quiet)
        trial, calibration = calibrate(trial, wells, progress)
        fitted_at, progress = trial.length, progress.part(0.5, 1)
        start = start.moved(trial.problem, surface, progress)
    solution = cool(start, history, progress)
    if solution.length <= fitted_at:
        solution, calibration = calibrate(solution, wells, progress)
        history.add(solution)
    return solution, calibration


def _describe(solution: Solution, inputs: Inputs, progress: Progress) -> None:
    problem, anomaly, options = solution.problem, solution.anomaly, inputs.options
    misfit = rms(solution.residual * problem.survey.weights**0.5)
    check_sign(anomaly, inputs.law, problem.noise, progress)
    kind = "a weighted" if np.ptp(problem.survey.weights) else "an"
    progress.note(
        f"The iterations ended with a smoothing length of {solution.length:,.4g} m and {kind} RMS "
        f"misfit of {misfit:.3g} mGal, as {solution.reason}."
    )
    matters = options.noise is not None or misfit > 0.01 * np.ptp(anomaly)
    missed = matters and misfit > misfit_slack(estimated=True) * problem.noise
    if solution.reason == EXHAUSTED:
        progress.warn(
            f"The limit of {options.max_iterations} iterations stopped the fit at {misfit:.3g} "
            f"mGal, short of the noise level of {problem.noise:.3g} mGal; allow more."
        )
    elif missed and solution.reason != FIXED:
        progress.warn(
            f"The fit stopped at {misfit:.3g} mGal against a noise level of {problem.noise:.3g} "
            "mGal; look at the residual for what the basin cannot explain."
        )
    deepest = problem.columns.basin.deepest
    if count := int(np.sum((solution.depth >= deepest) & problem.survey.covered.ravel())):
        progress.warn(
            f"{count:,} cells reach the depth limit of {deepest:,.0f} m, so the basin may be "
            "deeper there, or the contrast too small for the anomaly."
        )
