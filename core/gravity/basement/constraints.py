"""Basements that the user asks for in place of the most likely one.

Each starts from that one, and the uncertainty counts how far it then lies from it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...inversion.statistics import rms
from .covariances import extent
from .fabric import Fabric
from .inputs import BasementOptions
from .iteration import settled
from .relief import Relief, TotalVariation
from .search import Search, Solution

_MAX_ROUNDS = 20
# Beyond this fraction of the map's size, a surface without data levels off instead of running on.
_TENSION_LENGTH = 0.1
# A misfit in this range of a given noise has reached it.
_CLOSEST, _LOOSEST = 0.85, 0.98


def constrain(search: Search, solution: Solution, options: BasementOptions) -> Solution:
    search = replace(search, leniency=math.inf)
    if options.blocky:
        return _blocky(replace(search, bott=False), solution, options.smoothing)
    if options.smoothing is not None:
        solution = _smoothed(search, solution, options)
    elif options.noise is not None:
        solution = _loosened(search, solution)
    if options.method == "truncated svd":
        solution = search.truncated(solution)
    return solution


def _blocky(search: Search, solution: Solution, length: float | None) -> Solution:
    """By iteratively reweighted least squares."""
    estimate, freedom = solution.estimate, solution.posterior.freedom
    problem, weight = estimate.problem, None
    if length is not None:
        precision = (estimate.slab / estimate.covariances.white) ** 2
        weight = precision * problem.survey.data_per_cell * length**2
    for _ in range(_MAX_ROUNDS):
        prior = TotalVariation(problem.links, estimate.depth - problem.base, freedom, weight)
        before, estimate = estimate, search.refine(solution, estimate, prior, 1).estimate
        if settled(before, estimate, 0.1):
            break
    return replace(solution, estimate=estimate)


def _smoothed(search: Search, solution: Solution, options: BasementOptions) -> Solution:
    """With a penalty on curvature that halves a shallow wave of 2π smoothing lengths."""
    estimate, length = solution.estimate, options.smoothing or 0.0
    survey = estimate.problem.survey
    tension = _TENSION_LENGTH * extent(survey.mesh)
    covariances = estimate.covariances._replace(
        relief=1.0,
        rugged=0.0,
        exponent=4.0 + (survey.mesh.shape[0] == 1),
        relief_length=max(tension, 4 * length),
        white=estimate.covariances.noise,
        geological=options.geological_noise or 0.0,
    )
    noise = (covariances.white / estimate.slab) ** 2 / survey.data_per_cell
    relief = math.sqrt(noise / covariances.relief_spectrum(survey.mesh, np.array(1 / length)))
    estimate = replace(estimate, covariances=covariances._replace(relief=relief))
    solution = replace(solution, estimate=estimate, fabric=Fabric.uniform(estimate.problem.links))
    for _ in range(_MAX_ROUNDS):
        before, solution = solution.estimate, search.again(solution)
        if settled(before, solution.estimate, 0.02):
            break
    return solution


def _loosened(search: Search, solution: Solution) -> Solution:
    """Smoother, until the misfit is as large as so much noise would leave."""
    estimate = solution.estimate
    survey, covariances = estimate.problem.survey, estimate.covariances
    result, rough, smooth, now = solution, 0.0, -math.inf, 0.0
    for _ in range(_MAX_ROUNDS):
        expected = covariances.white * math.sqrt(
            max(1 - result.posterior.freedom / survey.weights.size, 0)
        )
        ratio = rms(result.estimate.residual * survey.weights**0.5) / max(expected, 1e-30)
        if ratio >= _CLOSEST and (ratio <= _LOOSEST or result is solution):
            break
        # A bisection in the logarithm of the relief.
        rough, smooth = (now, smooth) if ratio < _CLOSEST else (rough, now)
        now = max(rough - 1, (rough + smooth) / 2)
        sizes = {name: getattr(covariances, name) * math.exp(now) for name in ("relief", "rugged")}
        estimate = replace(result.estimate, covariances=covariances._replace(**sizes))
        prior = Relief(solution.fabric, estimate.covariances, floating=True)
        result = search.refine(solution, estimate, prior)
    return result
