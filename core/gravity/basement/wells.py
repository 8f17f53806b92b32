"""Wells: the contrast that they calibrate, the tie to them, and how well gravity agrees with them.

The parameters are the logarithm of a factor on the density law, and the offset (mGal). When the
wells cannot tell them apart, the data on bare basement and loose priors keep them sensible.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...base import InputError, Progress, listed, map_tasks, worker_progress
from ...base.arrays import BoolArray, FloatArray
from ...base.units import LENGTH
from ...inversion.statistics import rms
from ...spatial.interpolation import sampling_matrix
from .cooling import Solution
from .density_law import SLAB, DensityLaw
from .geology import Geology, Wells, inside
from .problem import Problem
from .steps import Method
from .survey import Survey

_LOG_FACTOR_ERROR = 0.6
_MAX_FACTOR = 4.0
_WARNING_CONTRAST_ERROR = 0.15
# The fraction of the maximum depth by which even the right contrast misses a well.
_MODEL_ERROR = 0.01
_MAX_ROUNDS, _STEPS_PER_ROUND = 6, 8

# A well holds the surface this many times as firmly as the data and the smoothing do.
_WELL_WEIGHT = 100.0
_MAX_FOLDS = 40
_MAX_REGIONAL_WELLS = 150


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fit, linearised at a solution.

    `residual` (m) is the wells' depths less the modelled ones, which differ by `error` (m) even
    with the right parameters. `response` is the change of the surface (cells × 2) with those, and
    `at_wells` is its value at the wells. `bare` is the change of the offset that the data on bare
    basement ask for, and its error (mGal).
    """

    wells: Wells
    parameters: FloatArray
    prior_error: FloatArray
    residual: FloatArray
    error: FloatArray
    response: FloatArray
    at_wells: FloatArray
    bare: tuple[float, float]

    @property
    def misfit(self) -> float:
        """χ² of the wells and of the level on bare basement."""
        residual = self.wells.misses(self.wells.depth - self.residual) / self.error
        return float(residual @ residual + (self.bare[0] / self.bare[1]) ** 2)

    def solve(self, used: BoolArray | bool = True) -> tuple[FloatArray, FloatArray]:
        """The change of the parameters that best fits the `used` wells, and their covariance."""
        used = used & (self.wells.reached | (self.residual > 0))
        rows, data = (self.at_wells / self.error[:, None])[used], (self.residual / self.error)[used]
        unfitted = data - rows @ np.linalg.lstsq(rows, data, rcond=1e-6)[0] if data.size else 0
        # Wells that no contrast can reconcile count for less.
        scatter = max(float(np.sum(unfitted**2)) / max(data.size - 2, 1), 1.0)
        level = np.array([0, self.bare[1] ** -2])
        covariance = np.linalg.inv(rows.T @ rows / scatter + np.diag(self.prior_error**-2 + level))
        right_side = level * self.bare[0] - self.parameters / self.prior_error**2
        change = covariance @ (rows.T @ data / scatter + right_side)
        now, limit = self.parameters[0], math.log(_MAX_FACTOR)
        change *= min(1, 0.4 / max(abs(change[0]), 1e-9))
        change[0] = np.clip(now + change[0], -limit, limit) - now
        return change, covariance

    def describe(self, problem: Problem, progress: Progress) -> None:
        error = math.sqrt(self.solve()[1][0, 0])
        offset = "" if problem.separation else f" and an offset of {problem.background:.3g} mGal"
        progress.note(
            f"The wells give a contrast of {problem.slab / SLAB:.4g} kg/m³ "
            f"(± {100 * error:.2g} %){offset}."
        )
        if max(problem.factor, 1 / problem.factor) > 0.99 * _MAX_FACTOR:
            progress.warn(
                f"The fitted contrast is at its limit, a factor of {_MAX_FACTOR:g} from the given "
                "one; check the contrast and the wells' depths."
            )
        elif error > _WARNING_CONTRAST_ERROR:
            progress.warn(
                f"The wells fix the contrast only to ± {100 * error:.0f} %, and the depths no "
                "better; add a well in the deep part of the basin, or give the contrast without "
                "fitting it."
            )


def first_calibration(
    survey: Survey, anomaly: FloatArray, law: DensityLaw, wells: Wells, *, with_offset: bool
) -> tuple[float, float]:
    """A factor and an offset to start from, taking the basin at each well for a slab."""
    wells = wells.select(wells.reached)
    data = survey.to_cells(anomaly).ravel()[survey.mesh.cell_index(wells.easting, wells.northing)]
    # A basin of finite width attracts less than a slab as thick.
    slab = 0.8 * SLAB * law.mass(wells.depth)
    priors = _prior_error(anomaly, law, with_offset)
    rows = np.column_stack([slab, np.ones(slab.size)]) * priors
    error = 0.1 * float(np.ptp(anomaly)) + 1e-6
    change = priors * np.linalg.solve(rows.T @ rows + error**2 * np.eye(2), rows.T @ (data - slab))
    return float(np.clip(1 + change[0], 0.5, 2)), float(change[1]) * with_offset


def calibrate(solution: Solution, wells: Wells, progress: Progress) -> tuple[Solution, Calibration]:
    """Gauss-Newton steps on the parameters, near the solution's smoothing length."""
    # Least squares flatten the deepest part, which would pass for too large a contrast.
    length, fraction = solution.length, 1.0 if solution.method is Method.BOTT else 0.7
    solution = replace(solution, length=fraction * length).iterated(progress, _STEPS_PER_ROUND)
    response, rounds = None, []
    while True:
        response = _response(solution, wells, progress) if response is None else response
        calibration = _linearised(solution, wells, response)
        rounds.append((solution, calibration))
        change = calibration.solve()[0]
        small = np.abs(calibration.at_wells @ change).max() < 0.003 * wells.depth.max()
        level = min(abs(change[1]), abs(calibration.bare[0])) < solution.problem.noise
        if small and level:
            break
        if len(rounds) > _MAX_ROUNDS:
            # Under little smoothing the deepest part responds erratically, and steps can run away.
            solution, calibration = min(rounds, key=lambda each: each[1].misfit)
            break
        solution = shifted(solution, change, progress, calibration.response)
        solution = solution.iterated(progress, _STEPS_PER_ROUND)
        response = response if abs(change[0]) < 0.1 else None
        progress.detail(
            f"Fit to the wells: contrast {solution.problem.slab / SLAB:.4g} kg/m³, offset "
            f"{solution.problem.background:.3g} mGal."
        )
    return replace(solution, length=length).iterated(progress, _STEPS_PER_ROUND), calibration


def shifted(
    solution: Solution, change: FloatArray, progress: Progress, response: FloatArray | None = None
) -> Solution:
    """The solution with changed parameters, and its surface moved by its `response` to them."""
    old, factor = solution.problem, math.exp(change[0])
    problem = replace(old, factor=old.factor * factor, background=old.background + change[1])
    shift = 0 if response is None else response @ change
    return solution.moved(problem, solution.surface + shift, progress)


def _response(solution: Solution, wells: Wells, progress: Progress) -> FloatArray:
    response = np.zeros((solution.surface.size, 2))
    # Both probes make the basin shallower, away from any limit on its depth.
    depth = (solution.depth.max() + wells.depth.max() + 1) / 2
    probes = np.array([0.1, 0.04 * solution.problem.slab * depth])
    for i in range(2 if solution.problem.separation is None else 1):
        moved = shifted(solution, np.diag(probes)[i], progress).iterated(progress, _STEPS_PER_ROUND)
        response[:, i] = (moved.surface - solution.surface) / probes[i]
    return response


def _linearised(solution: Solution, wells: Wells, response: FloatArray) -> Calibration:
    problem, deepest = solution.problem, max(solution.depth.max(), wells.depth.max())
    sampler = sampling_matrix(problem.survey.mesh, wells.easting, wells.northing, 1)
    model_error = math.hypot(_MODEL_ERROR * deepest, problem.noise / problem.slab)
    return Calibration(
        wells,
        np.array([math.log(problem.factor), problem.background]),
        _prior_error(problem.data, problem.columns.basin.law, problem.separation is None),
        wells.depth - sampler @ solution.surface,
        np.hypot(wells.tolerance / 2, model_error),
        response,
        sampler @ response,
        _bare_level(solution),
    )


def _bare_level(solution: Solution) -> tuple[float, float]:
    """Where no sediment can take it up, an error in the offset is left in the residual."""
    problem, survey = solution.problem, solution.problem.survey
    weights = survey.weights * (survey.sampler @ (solution.surface < problem.lower) > 0.5)
    if not weights.any():
        return 0.0, math.inf
    mean = float(np.average(solution.residual, weights=weights))
    scatter = math.sqrt(np.average((solution.residual - mean) ** 2, weights=weights))
    # The scatter is not averaged down, as it is partly noise that decides which cells are bare.
    return mean, max(scatter, problem.noise) / math.sqrt(weights.mean())


def _prior_error(anomaly: FloatArray, law: DensityLaw, with_offset: bool) -> FloatArray:
    """Data whose level away from the basin is far from zero probably hold a large offset."""
    level = np.percentile(anomaly * np.sign(law.contrast), 5)
    offset = 0.2 * np.ptp(anomaly) + abs(level)
    return np.array([_LOG_FACTOR_ERROR, offset * with_offset + 1e-9])


@dataclass(frozen=True, eq=False)
class WellFit:
    """How a basement inversion agrees with its wells.

    Attributes
    ----------
    wells : Wells
        Those that lie over the data.
    gravity_depth, model_depth : ndarray
        The depth (m) at each from gravity alone, and in the result.
    omitted_depth : ndarray or None
        The same with that well left out, if `leave_one_out` was asked for.
    """

    wells: Wells
    gravity_depth: FloatArray
    model_depth: FloatArray
    omitted_depth: FloatArray | None = None

    @property
    def gravity_error(self) -> float:
        """RMS error (m) of gravity alone."""
        return rms(self.wells.misses(self.gravity_depth))

    @property
    def correlation(self) -> float:
        """Of gravity's depths with those of the wells that reached basement; NaN if too few."""
        pairs = np.array([self.gravity_depth, self.wells.depth])[:, self.wells.reached]
        enough = pairs.shape[1] >= 4 and pairs.std(axis=1).all()
        return float(np.corrcoef(pairs)[0, 1]) if enough else math.nan

    @property
    def agrees(self) -> bool:
        """Whether gravity finds both the wells' depths and the differences between them."""
        error, depth = self.gravity_error, self.wells.depth
        if error <= max(2 * rms(self.wells.tolerance), 0.05 * rms(depth)):
            return True
        return error <= 0.15 * rms(depth) and not self.correlation < 0.5


def usable_wells(geology: Geology, survey: Survey, progress: Progress) -> Wells | None:
    """The wells that lie over mapped cells."""
    wells, mesh = geology.wells, survey.mesh
    if wells is None:
        return None
    cover = mesh.with_values(np.ones(mesh.shape) if survey.gridded else 1.0 * survey.covered)
    within = cover.sample(wells.easting, wells.northing, order=0) == 1
    if not within.any():
        raise InputError(
            "The wells all lie outside the area of the gravity data; check their coordinates and "
            "their CRS."
        )
    if not within.all():
        names = listed(wells.names[~within].tolist())
        progress.warn(f"Wells outside the area of the gravity data are left out: {names}.")
    wells = wells.select(within)
    exposed = inside(geology.outcrop, wells.easting, wells.northing)
    if (odd := exposed & (wells.depth > wells.tolerance)).any():
        progress.warn(
            "Wells on outcrop find sediments, and override it: "
            f"{listed(wells.names[odd].tolist())}. Check them against the map."
        )
    return wells


def tie(solution: Solution, wells: Wells, progress: Progress) -> Solution:
    """Hold the cell of each well within half its tolerance, and let the rest follow."""
    if not len(wells):
        return solution
    solution = _update_regional(solution, wells.select(wells.reached), progress)
    problem, mesh = solution.problem, solution.problem.survey.mesh
    cells = mesh.cell_index(wells.easting, wells.northing)
    lower, upper, bound_weight = map(np.copy, (problem.lower, problem.upper, problem.bound_weight))
    top, base = np.full(lower.size, -np.inf), np.full(lower.size, np.inf)
    np.maximum.at(top, cells, wells.depth - wells.tolerance / 2)
    np.minimum.at(base, cells, np.where(wells.reached, wells.depth + wells.tolerance / 2, np.inf))
    # Wells that share a cell and disagree meet halfway.
    middle = np.where(top[cells] > base[cells], (top[cells] + base[cells]) / 2, np.nan)
    limit = problem.columns.basin.deepest
    lower[cells] = np.clip(np.fmin(top[cells], middle), 0, limit)
    upper[cells] = np.clip(np.fmax(base[cells], middle), 0, limit)
    length = solution.length / min(mesh.cell_width, mesh.cell_height)
    bound_weight[cells] *= _WELL_WEIGHT * (1 + 8 * length**2)
    problem = replace(problem, lower=lower, upper=upper, bound_weight=bound_weight)
    solution = solution.moved(problem, solution.surface, progress)
    return solution.iterated(progress, solution.method.steps + 2)


def _depth_at(solution: Solution, wells: Wells, order: int = 1) -> FloatArray:
    """Interpolated to the wells, or with `order` 0 in their cells."""
    sampler = sampling_matrix(solution.problem.survey.mesh, wells.easting, wells.northing, order)
    return np.asarray(sampler @ solution.depth)


def leave_one_out(
    untied: Solution,
    wells: Wells,
    calibration: Calibration | None,
    executor: Executor | None,
    progress: Progress,
) -> FloatArray:
    """The depth (m) at each well of a model that was calibrated on, and tied to, the others."""
    groups = np.arange(len(wells)) % _MAX_FOLDS
    if len(wells) > _MAX_FOLDS:
        progress.note(f"The wells are many, so they are left out in {_MAX_FOLDS} groups.")
    task = partial(_depth_without, untied, wells, calibration, worker_progress(progress, executor))
    masks = [groups == group for group in range(groups.max() + 1)]
    depths = np.zeros(len(wells))
    for mask, found in zip(masks, map_tasks(task, masks, executor=executor, progress=progress)):
        depths[mask] = found
    return depths


def compare_wells(
    untied: Solution, tied: Solution, wells: Wells, calibrated: bool, progress: Progress
) -> WellFit:
    fit = WellFit(wells, _depth_at(untied, wells), _depth_at(tied, wells, order=0))
    summary = f"gravity alone misses the {len(wells)} wells by {fit.gravity_error:,.0f} m (RMS)"
    if math.isfinite(fit.correlation):
        summary += f", and its depths correlate with theirs at r = {fit.correlation:.2f}"
    if fit.agrees:
        progress.note(f"Gravity and the wells agree: {summary}.")
    else:
        remediable = not calibrated and not fit.correlation < 0.5
        advice = "try fitting the contrast" if remediable else "gravity may not see this surface"
        in_feet = replace(wells, depth=LENGTH.factor("ft") * wells.depth)
        if remediable and replace(fit, wells=in_feet).agrees:
            advice = f"they would agree if the wells were in feet, so set WELL_UNIT or {advice}"
        progress.warn(
            f"Gravity and the wells disagree: {summary}. The result is forced through the wells, "
            f"but do not trust it between them; {advice}."
        )
    if (missed := np.abs(wells.misses(fit.model_depth)) > wells.tolerance + 1e-6).any():
        progress.warn(
            f"Wells are not met within their tolerance: {listed(wells.names[missed].tolist())}. "
            "They conflict with the depth limit or with another well in the same cell."
        )
    return fit


def _depth_without(
    untied: Solution,
    wells: Wells,
    calibration: Calibration | None,
    progress: Progress,
    omitted: BoolArray,
) -> FloatArray:
    if calibration is not None:
        untied = shifted(untied, calibration.solve(~omitted)[0], progress, calibration.response)
    return _depth_at(tie(untied, wells.select(~omitted), progress), wells.select(omitted))


def _update_regional(solution: Solution, wells: Wells, progress: Progress) -> Solution:
    """Let wells count as stations on basement: what gravity misses there may be regional."""
    wells = wells.select(np.arange(0, len(wells), 1 + len(wells) // _MAX_REGIONAL_WELLS))
    for _ in range(2):
        problem, depth = solution.problem, solution.depth
        if problem.separation is None or not len(wells):
            break
        cells = problem.survey.mesh.cell_index(wells.easting, wells.northing)
        slab = problem.slab * problem.relative_contrast(depth)[cells]
        # A basin of finite width attracts less than a slab.
        shifts = 0.7 * slab * (_depth_at(solution, wells) - wells.depth)
        error = np.hypot(wells.tolerance / 2, 0.02 * depth.max() + 1e-3)
        points = np.column_stack([wells.easting, wells.northing])
        correction = problem.separation.correction(points, shifts, abs(problem.slab) * error)
        problem = replace(problem, background=problem.background + correction)
        solution = replace(solution, problem=problem).iterated(progress, solution.step_limit)
    return solution
