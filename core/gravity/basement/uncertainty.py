"""The depth's posterior deviation, from random draws of its error."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ...base import Progress, map_tasks, worker_progress
from ...base.arrays import FloatArray
from ...inversion.statistics import rms
from .covariances import BROAD_LENGTH, MAX_GEOLOGICAL, extent
from .direct import Posterior, covariance_root
from .inputs import BasementOptions
from .iterative import LargePosterior
from .links import gaussian
from .problem import Estimate
from .search import Solution

# With a stored matrix, a member of the ensemble is this many draws at little more cost.
_DRAWS = 8
# Each task takes the matrix with it to an executor, so they are few.
_DIRECT_TASKS = 4
# Calibrated. Unseen relief is a multiple of that which the spectrum gives at so many radians per
# depth, up to a multiple of the rest of the uncertainty. Unseen geology is a multiple of the
# geological noise.
_UNSEEN_RELIEF, _UNSEEN_WAVENUMBER, _MAX_UNSEEN, _UNSEEN_GEOLOGY = 40.0, 14.0, 1.7, 1.6


def depth_variance(
    solution: Solution, options: BasementOptions, executor: Executor | None, progress: Progress
) -> FloatArray:
    """In each cell (m²)."""
    small, large = solution.small, solution.large
    links, inner = solution.fabric.links, worker_progress(progress, executor)
    seeds = [(options.seed, member) for member in range(options.ensemble)]
    variance = (
        solution.fabric.scale * solution.estimate.covariances.finer_than_cells(links.mesh)
    ) ** 2
    _describe(solution, options, progress)
    split = 1.0 if large is None else 0.1
    if small is not None:
        task = partial(
            _direct_members, small, _ignored(solution, small, options), bool(large), inner
        )
        groups = [seeds[start::_DIRECT_TASKS] for start in range(min(len(seeds), _DIRECT_TASKS))]
        squares = map_tasks(task, groups, executor=executor, progress=progress.part(0, split))
        variance += np.maximum(small.linear.summary.prolong(_total(squares) / len(seeds)), 0)
    if large is not None:
        task = partial(_iterative_member, large, inner)
        squares = map_tasks(task, seeds, executor=executor, progress=progress.part(split, 1))
        # So few draws leave blotches as wide as the finest detail.
        variance += np.maximum(
            links.smoothed(_total(squares) / len(seeds), solution.smoothing / 2), 0
        )
    return _with_unseen(variance, solution.estimate)


def _with_unseen(variance: FloatArray, estimate: Estimate) -> FloatArray:
    """Add what the data could not have shown, so that the fitted covariances lack it.

    That is geological noise too broad to be told from the basin, and fine relief under thick
    sediments, since the spectrum is fitted on the shallow flanks.
    """
    problem, covariances = estimate.problem, estimate.covariances
    variance = variance + (_UNSEEN_GEOLOGY * covariances.geological / estimate.slab) ** 2
    thickness = (estimate.depth - problem.base).clip(0) + 1e-9
    usual = partial(np.average, weights=thickness * problem.survey.covered.ravel())
    distance = usual(estimate.depth + np.ravel(problem.basin.clearance)) + 1e-9
    fine = covariances.relief_at(problem.survey.mesh, _UNSEEN_WAVENUMBER / float(distance))
    relief = min(_UNSEEN_RELIEF * fine, _MAX_UNSEEN * math.sqrt(usual(variance)))
    return np.asarray(variance + (relief * thickness / usual(thickness)) ** 2)


def hidden_geology(solution: Solution) -> float:
    """The deviation (mGal) of broad anomalies that may hide in the basin's.

    Those of the wrong sign are in plain view, and are half of all that there are.
    """
    estimate = solution.estimate
    limit = MAX_GEOLOGICAL * float(np.std(estimate.anomaly - estimate.wrong_sign))
    return min(math.sqrt(2) * rms(estimate.wrong_sign), limit)


def _ignored(solution: Solution, small: Posterior, options: BasementOptions) -> FloatArray:
    """Rows whose sum, with random normal weights, is an error that the depths do not allow for."""
    linear = small.linear
    rows = options.regional_error * linear.trends.T * [[1], [2], [2]]
    if broad := hidden_geology(solution):
        shape = gaussian(linear.squared_distance, BROAD_LENGTH * extent(linear.summary.links.mesh))
        rows = np.vstack([rows, broad * covariance_root(shape)])
    contrast = options.contrast_error * (not options.fit_contrast) * linear.field
    return np.vstack([np.pad(rows, ((0, 0), (0, len(linear.picks)))), contrast])


def _direct_members(
    posterior: Posterior,
    ignored: FloatArray,
    only_nuisance: bool,
    progress: Progress,
    seeds: list[tuple[int, int]],
) -> FloatArray:
    squares = []
    for seed in seeds:
        progress.check()
        random = np.random.default_rng([*seed, 0])
        rows = random.standard_normal((_DRAWS, len(ignored))) @ ignored
        errors = posterior.errors(random, rows, only_nuisance=only_nuisance)
        squares.append(np.mean(errors**2, axis=0))
    return _total(squares)


def _total(squares: list[FloatArray]) -> FloatArray:
    return sum(squares[1:], squares[0])


def _iterative_member(
    posterior: LargePosterior, progress: Progress, seed: tuple[int, int]
) -> FloatArray:
    return (posterior.error(np.random.default_rng([*seed, 1]), progress) ** 2).astype(np.float32)


def _describe(solution: Solution, options: BasementOptions, progress: Progress) -> None:
    estimate = solution.estimate
    problem = estimate.problem
    if broad := hidden_geology(solution):
        progress.note(
            f"The uncertainty allows for broad anomalies of {broad:.2g} mGal within the basin's, "
            "as the data of the wrong sign suggest."
        )
    if problem.picks.from_well.any():
        return
    if not options.contrast_error:
        progress.note(
            "The uncertainty takes the contrast as exact. An error of 10 % in it would move the "
            f"deepest point by {0.1 * np.ptp(estimate.depth):,.0f} m or more; to include "
            "that, give the contrast's uncertainty or fit it to wells."
        )
    if options.mean_depth is not None:
        progress.note("The uncertainty takes the mean depth as exact.")
    elif not (options.regional_error or problem.fit_level):
        progress.note(
            "The uncertainty takes the removed regional field as exact. An error of 1 mGal in it "
            f"would move the depths by {1 / abs(estimate.slab):,.0f} m or more; to include "
            "that, give its uncertainty or the outcrop."
        )
