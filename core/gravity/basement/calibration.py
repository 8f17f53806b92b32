"""The contrast and the constant offset with which gravity best reproduces the wells.

The parameters are the logarithm of a factor on the density law, and the offset (mGal). Loose
priors keep them sensible when the wells cannot tell them apart.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...progress import Progress
from .descent import Solution, settle
from .geology import Wells
from .law import SLAB, DensityLaw
from .methods import Bott, Method
from .problem import Problem
from .survey import Survey, cell_of, interpolation

_LOG_FACTOR_ERROR = 0.6
LARGEST_FACTOR = 4.0
# The share of the greatest depth by which even the right contrast misses a well.
_MODEL_ERROR = 0.01
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fit, linearised at a solution.

    `misses` (m) are the wells' depths less the modelled ones. `response` is the change of the
    surface (cells × 2) with the parameters, and `at_wells` is its value at the wells.
    """

    wells: Wells
    parameters: FloatArray
    prior_error: FloatArray
    misses: FloatArray
    response: FloatArray
    at_wells: FloatArray

    def solve(self, used: BoolArray | bool = True) -> tuple[FloatArray, FloatArray]:
        """The change of the parameters that best fits the `used` wells, and their covariance."""
        used = used & (self.wells.reached | (self.misses > 0))
        error = np.hypot(self.wells.tolerance / 2, _MODEL_ERROR * self.wells.depth.max() + 1e-3)
        rows, misses = self.at_wells[used] / error[used, None], (self.misses / error)[used]
        left = misses - rows @ np.linalg.lstsq(rows, misses, rcond=1e-6)[0] if misses.size else 0
        # Wells that no contrast can reconcile count for less.
        scatter = max(float(np.sum(left**2)) / max(misses.size - 2, 1), 1.0)
        covariance = np.linalg.inv(rows.T @ rows / scatter + np.diag(self.prior_error**-2.0))
        change = covariance @ (rows.T @ misses / scatter - self.parameters / self.prior_error**2)
        now, limit = self.parameters[0], math.log(LARGEST_FACTOR)
        change *= min(1, 0.4 / max(abs(change[0]), 1e-9))
        change[0] = np.clip(now + change[0], -limit, limit) - now
        return change, covariance


def first_calibration(
    survey: Survey, anomaly: FloatArray, law: DensityLaw, wells: Wells, *, with_offset: bool
) -> tuple[float, float]:
    """A factor and an offset to start from, taking the basin at each well for a slab."""
    wells = wells.select(wells.reached)
    seen = survey.spread(anomaly).ravel()[cell_of(survey.mesh, wells.easting, wells.northing)]
    # A basin of finite width pulls less than a slab as thick.
    slab = 0.8 * SLAB * law.mass(wells.depth)
    priors = _prior_error(anomaly, law, with_offset)
    rows = np.column_stack([slab, np.ones(slab.size)]) * priors
    error = 0.1 * float(np.ptp(anomaly)) + 1e-6
    change = priors * np.linalg.solve(rows.T @ rows + error**2 * np.eye(2), rows.T @ (seen - slab))
    return float(np.clip(1 + change[0], 0.5, 2)), float(change[1]) * with_offset


def forgiving(problem: Problem) -> Problem:
    """The problem with a larger contrast, and an offset that leaves no data of the wrong sign."""
    offset = problem.background
    if problem.separation is None:
        sign = np.sign(problem.slab)
        offset = sign * min(sign * offset, float(np.percentile(sign * problem.data, 1)))
    return replace(problem, factor=1.5 * problem.factor, background=offset)


def calibrate(
    solution: Solution, method: Method, wells: Wells, progress: Progress
) -> tuple[Solution, Calibration]:
    """Gauss-Newton steps on the parameters, near the solution's smoothing length."""
    # Least squares flatten the deepest part, which would pass for too large a contrast.
    length, share = solution.length, 1.0 if isinstance(method, Bott) else 0.7
    solution = _settled(replace(solution, length=share * length), method, progress)
    response = None
    for round_ in range(_ROUNDS + 1):
        response = _response(solution, method, wells, progress) if response is None else response
        calibration = _linearised(solution, wells, response)
        change = calibration.solve()[0]
        small = np.abs(calibration.at_wells @ change).max() < 0.003 * wells.depth.max()
        if small or round_ == _ROUNDS:
            break
        solution = _settled(shifted(solution, change, progress, calibration), method, progress)
        response = response if abs(change[0]) < 0.1 else None
        contrast = solution.problem.slab / SLAB
        progress.detail(
            f"Fit to the wells: contrast {contrast:.4g} kg/m³, offset "
            f"{solution.problem.background:.3g} mGal."
        )
    return _settled(replace(solution, length=length), method, progress), calibration


def shifted(
    solution: Solution, change: FloatArray, progress: Progress, guide: Calibration | None = None
) -> Solution:
    """The solution with changed parameters, and its surface moved as `guide` expects."""
    old, factor = solution.problem, math.exp(change[0])
    problem = replace(old, factor=old.factor * factor, background=old.background + change[1])
    surface = solution.state.surface + (0 if guide is None else guide.response @ change)
    return replace(solution, problem=problem, state=problem.state(surface, progress))


def _settled(solution: Solution, method: Method, progress: Progress) -> Solution:
    state = settle(solution.problem, method, solution.state, solution.length, progress, steps=8)
    return replace(solution, state=state)


def _response(solution: Solution, method: Method, wells: Wells, progress: Progress) -> FloatArray:
    problem, state = solution.problem, solution.state
    response = np.zeros((state.surface.size, 2))
    # Both probes make the basin shallower, away from any limit on its depth.
    probes = np.array([0.1, 0.04 * problem.slab * (state.depth.max() + wells.depth.max() + 1) / 2])
    for i in range(2 if problem.separation is None else 1):
        moved = _settled(shifted(solution, probes * np.eye(2)[i], progress), method, progress)
        response[:, i] = (moved.state.surface - state.surface) / probes[i]
    return response


def _linearised(solution: Solution, wells: Wells, response: FloatArray) -> Calibration:
    problem, state = solution.problem, solution.state
    sampler = interpolation(problem.survey.mesh, wells.easting, wells.northing, 1)
    return Calibration(
        wells,
        np.array([math.log(problem.factor), problem.background]),
        _prior_error(problem.data, problem.columns.basin.law, problem.separation is None),
        wells.depth - sampler @ state.surface,
        response,
        sampler @ response,
    )


def _prior_error(anomaly: FloatArray, law: DensityLaw, with_offset: bool) -> FloatArray:
    """Data whose level away from the basin is far from zero probably hold a large offset."""
    level = np.percentile(anomaly * np.sign(law.contrast), 5)
    offset = 0.2 * np.ptp(anomaly) + abs(level)
    return np.array([_LOG_FACTOR_ERROR, offset * with_offset + 1e-9])
