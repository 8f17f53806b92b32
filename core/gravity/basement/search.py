"""The search for the most likely basement.

Each round linearises the model, fits its covariances, and takes a few steps with them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...base import Progress, TooLargeError
from ...base.arrays import FloatArray
from ...inversion.likelihood import LogNormal
from ...spatial.interpolation import resample
from .covariances import GEOLOGICAL, extent
from .direct import Posterior, nugget_scale
from .fabric import Fabric
from .geology import Geology
from .inputs import BasementOptions, Inputs
from .iteration import GOOD_MISFIT, Log, iterate, limited, settled
from .iterative import LargePosterior
from .linearised import Linearised
from .problem import Estimate, Picks, Unknowns
from .relief import Relief, TotalVariation
from .sensitivity import Slabs
from .start import first_estimate
from .summary import MAX_PICKS, Summary, uses_spectra
from .survey import Survey
from .whittle import fit_grid

# The fabric and the covariances follow the surface in the first rounds only. A rough surface asks
# for a rough prior, and on data that no basin fits the two would otherwise drive each other on.
_MAX_ROUNDS, _ADAPTING_ROUNDS = 10, 4
# Steps in a round, with a stored matrix and without.
_DIRECT_STEPS, _ITERATIVE_STEPS = 6, 3
# The way from the first slabs is not downhill at every step.
_FIRST_LENIENCY = 20.0
# A bound on the geological noise that falls to this fraction of itself earns another round.
_STALE = 0.6
# The factor by which one round that is stuck may raise the white noise.
_MAX_RAISE = 4.0
# Noise along a profile whose length nears its bound is the visible tail of a larger error, such as
# that of taking all for 2D. At the bound it counts so many times, which is calibrated.
_NEAR_BOUND, _PROFILE_GEOLOGY = 0.6, 3.0
_MAX_SVD_DATA, _MAX_SVD_ENTRIES = 1700, 1.2e7
# Beyond these a matrix is stored only if asked for. The transforms serve grids sooner.
_MAX_STORED_CELLS, _MAX_STORED_STATIONS = 450, 1000
# A larger mesh, of a grid or under stations, starts from the answer on cells so many times as wide.
_MAX_GRID_CELLS, _MAX_STATION_CELLS, _COARSENING = 12_000, 50_000, 3
# The first slabs and two rounds. In more, large cells would mimic a steep wall with ridges.
_COARSE_ITERATIONS = 1 + 2 * _ITERATIVE_STEPS


@dataclass(frozen=True, eq=False)
class Solution:
    """An `estimate`, and the posteriors of its last round.

    `small` is that of the summary, if one was needed; `large` is None if the summary is whole.
    `raised` says that the white noise had to be set above its most likely value.
    """

    estimate: Estimate
    fabric: Fabric
    small: Posterior | None
    large: LargePosterior | None
    converged: bool = False
    raised: bool = False

    @property
    def posterior(self) -> Posterior | LargePosterior:
        """The one that gave the surface."""
        return self.large or cast(Posterior, self.small)

    @property
    def hidden(self) -> FloatArray:
        """The broad relief (m) that the wells show and gravity does not."""
        estimate = self.estimate
        return self.small.hidden(estimate) if self.small else np.zeros(estimate.surface.size)

    @property
    def nugget(self) -> float:
        """The relief (m) that the wells show and gravity does not, where the scale is 1."""
        return self.small.nugget if self.small else 0.0

    @property
    def smoothing(self) -> float:
        """The length ℓ (m) of a filter 1 / (1 + (ℓk)⁴) that passes as many parameters."""
        problem, freedom = self.estimate.problem, max(self.posterior.freedom, 1.0)
        mesh = problem.survey.mesh
        if mesh.shape[0] == 1:
            return extent(mesh) / (math.sqrt(8) * freedom)
        return extent(mesh) * math.sqrt(problem.survey.covered.mean() / (8 * freedom))


@dataclass(frozen=True, eq=False)
class Search:
    """With a `whole` summary the steps are exact, and otherwise by conjugate gradients.

    Steps may worsen the fit by the factor `leniency`.
    """

    summary: Summary | None
    whole: bool
    bott: bool
    log: Log
    leniency: float = 1.0

    def most_likely(self, estimate: Estimate, *, near: bool) -> Solution:
        """From `estimate`, which is `near` the answer if it comes from larger cells."""
        solution = self._rounds(estimate, None, near=near)
        problem, covariances = estimate.problem, solution.estimate.covariances
        size, length = problem.hyperpriors[GEOLOGICAL : GEOLOGICAL + 2]
        reach = covariances.geological_length / length.upper
        factor = float(np.interp(reach, (_NEAR_BOUND, 1), (1, _PROFILE_GEOLOGY)))
        if problem.survey.mesh.shape[0] > 1 or factor == 1:
            return solution
        geological = min(factor * covariances.geological, size.upper)
        estimate = replace(
            solution.estimate, covariances=covariances._replace(geological=geological)
        )
        return replace(self._rounds(estimate, solution.fabric, near=True), raised=solution.raised)

    def _rounds(self, estimate: Estimate, fabric: Fabric | None, *, near: bool) -> Solution:
        # Slabs are the cheaper, and as good until the depths are nearly right.
        search = self if self.whole or near else replace(self, bott=True)
        raised = False
        for index in range(_MAX_ROUNDS):
            before, first = estimate, index == 0 and not near
            lenient = replace(search, leniency=_FIRST_LENIENCY) if first else search
            solution = lenient.round(estimate, fabric, fitted=not first)
            estimate, misfit = solution.estimate, solution.posterior.misfit
            done = settled(before, estimate) and search.bott == self.bott
            stuck = index > 0 and (now := misfit(estimate)) > max(misfit(before) / 2, GOOD_MISFIT)
            stale = index > 0 and fabric is None and _stale(before, estimate)
            if (done and not stuck and not stale) or self.log.exhausted:
                break
            if stuck or (index >= _ADAPTING_ROUNDS - 1 and not stale):
                fabric = solution.fabric
            if stuck:
                # The linear model promised a fit that no basin gives, so that is noise too.
                covariances, raised = estimate.covariances, True
                white = covariances.floored().white
                white *= min(math.sqrt(2 * now), _MAX_RAISE)
                estimate = replace(estimate, covariances=covariances._replace(white=white))
            search = self if index else search
        return replace(solution, converged=settled(before, estimate, 5), raised=raised)

    def round(self, estimate: Estimate, fabric: Fabric | None, *, fitted: bool = True) -> Solution:
        """With a given `fabric`, the covariances are kept too.

        The surface is gravity's alone, so that wells which disagree cannot distort the fit.
        """
        problem, progress = estimate.problem, self.log.within
        priors = None if fabric else estimate.hyperpriors(fitted=fitted)
        fabric = fabric or Fabric.of(problem.links, estimate.depth - problem.base)
        if self.whole:
            return self._direct(estimate, fabric, priors, picks=False)
        slabs = Slabs(problem.basin, problem.links, estimate.depth, estimate.factor)
        if priors and uses_spectra(problem.survey):
            covariances, priors = fit_grid(estimate, slabs, fabric, priors, progress), None
            estimate = replace(estimate, covariances=covariances)
        digest = None
        if self.summary is not None and (priors or problem.fit_level or len(problem.picks)):
            estimate, digest = self.summarise(estimate, None, priors)
        relief = Relief(fabric, estimate.covariances, floating=problem.floating)
        no_picks = problem.picks.select(np.zeros(0, int))
        large = LargePosterior(estimate, relief, slabs, no_picks, self.bott, progress)

        def update(now: Estimate) -> Unknowns:
            if digest is not None and problem.fit_level:
                _, factor, regional = digest.update(now)
                factor = limited(factor, now.factor)
                # The same mass has nearly the same field.
                surface = problem.base + (now.surface - problem.base) * now.factor / factor
                now = now.moved(progress, surface=surface, factor=factor, regional=regional)
            return large.update(now, progress)

        return Solution(self._iterate(estimate, update, large), fabric, digest, large)

    def again(self, solution: Solution) -> Solution:
        """Another round with the same covariances, and with the picks."""
        estimate = solution.estimate
        if self.whole:
            return self._direct(estimate, solution.fabric, None, picks=True)
        prior = Relief(solution.fabric, estimate.covariances, floating=estimate.problem.floating)
        return self.refine(solution, estimate, prior)

    def with_picks(self, solution: Solution) -> Solution:
        picks = solution.estimate.problem.picks
        lacking = (picks.from_well | picks.is_mean).any()
        return self.again(solution) if lacking else solution

    def refine(
        self,
        solution: Solution,
        estimate: Estimate,
        prior: Relief | TotalVariation,
        steps: int | None = None,
    ) -> Solution:
        """Steps from `estimate` with this prior and the picks, but no change of the parameters."""
        problem, progress = estimate.problem, self.log.within
        slabs = Slabs(problem.basin, problem.links, estimate.depth, estimate.factor)
        large = LargePosterior(estimate, prior, slabs, _loose_picks(solution), self.bott, progress)
        update = partial(large.update, progress=progress)
        estimate = self._iterate(estimate, update, large, steps)
        return replace(solution, estimate=estimate, large=large)

    def truncated(self, solution: Solution) -> Solution:
        estimate, small = self.summarise(solution.estimate, solution.fabric)
        small.truncate()
        estimate = self._iterate(estimate, small.update, small)
        return replace(solution, estimate=estimate, small=small)

    def summarise(
        self, estimate: Estimate, fabric: Fabric | None, priors: list[LogNormal] | None = None
    ) -> tuple[Estimate, Posterior]:
        """The `fabric` is on the summary's mesh, and by default that of the estimate.

        With `priors` the covariances are fitted.
        """
        summary, progress = cast(Summary, self.summary), self.log.within
        thickness = summary.restrict(estimate.depth - estimate.problem.base)
        fabric = fabric or Fabric.of(summary.links, thickness)
        linear = Linearised(summary, estimate, fabric, self.bott, progress)
        covariances = linear.fit_covariances(priors, progress) if priors else estimate.covariances
        return replace(estimate, covariances=covariances), Posterior(linear, covariances, progress)

    def _direct(
        self, estimate: Estimate, fabric: Fabric, priors: list[LogNormal] | None, *, picks: bool
    ) -> Solution:
        estimate, small = self.summarise(estimate, fabric, priors)
        update = partial(small.update, picks=picks)
        estimate = self._iterate(estimate, update, small)
        return Solution(estimate, fabric, small, None)

    def _iterate(
        self,
        estimate: Estimate,
        update: Callable[[Estimate], Unknowns],
        posterior: Posterior | LargePosterior,
        steps: int | None = None,
    ) -> Estimate:
        steps = steps or (_DIRECT_STEPS if isinstance(posterior, Posterior) else _ITERATIVE_STEPS)
        return iterate(estimate, update, steps, posterior.misfit, self.log, self.leniency)


def _stale(before: Estimate, after: Estimate) -> bool:
    """Whether the geological noise was held up by a misfit that has since gone."""
    held, geological = before.least_geology(fitted=True), after.covariances.geological
    return geological < 1.01 * held and after.least_geology(fitted=True) < _STALE * held


def _loose_picks(solution: Solution) -> Picks:
    """The wells and the mean depth, with errors that allow for relief which gravity cannot see."""
    estimate, problem = solution.estimate, solution.estimate.problem
    picks = problem.picks.select(problem.picks.from_well | problem.picks.is_mean)
    fine = estimate.covariances.finer_than_cells(problem.survey.mesh)
    rows = picks.rows(problem.survey)
    scale, depth = rows @ solution.fabric.scale, picks.depth - rows @ solution.hidden
    more = np.hypot(fine * scale, solution.nugget * nugget_scale(scale))
    return replace(picks, depth=depth, error=np.hypot(picks.error, picks.from_well * more))


def find_most_likely(inputs: Inputs, progress: Progress) -> tuple[Search, Solution]:
    options, survey = inputs.options, inputs.survey
    whole, mesh = _is_stored(survey, inputs.geology, options), survey.mesh
    flat, slabs = first_estimate(inputs, progress)
    problem, log = flat.problem, Log(progress, options.max_iterations)
    log.record(flat)
    large = mesh.values.size > (_MAX_GRID_CELLS if survey.gridded else _MAX_STATION_CELLS)
    if near := large and not whole and min(mesh.shape) > 10 * _COARSENING:
        quick = replace(options, method="bott", max_iterations=_COARSE_ITERATIONS)
        coarse = replace(inputs.coarsened(_COARSENING), options=quick)
        first = find_most_likely(coarse, progress.part(0, 0, quiet=True))[1].estimate
        fields = {
            name: resample(value, coarse.survey.mesh, mesh).ravel() if np.ndim(value) else value
            for name, value in first.unknowns._asdict().items()
        }
        covariances = first.covariances._replace(white=inputs.noise)
        estimate = replace(flat, covariances=covariances).moved(progress, **fields)
        progress.note("The iterations start from the same inversion on larger cells.")
    else:
        estimate = flat.moved(progress, surface=slabs)
    log.record(estimate)
    summary = Summary.whole(problem) if whole else None
    if not whole and (problem.fit_level or len(problem.picks) or not uses_spectra(survey)):
        summary = Summary.digest(problem, inputs.geology)
    search = Search(summary, whole, options.method == "bott", log)
    return search, search.most_likely(estimate, near=near)


def _is_stored(survey: Survey, geology: Geology, options: BasementOptions) -> bool:
    """Whether the steps are found with a stored matrix."""
    count, cells = len(survey.stations), survey.covered.size
    picks = 0 if geology.wells is None else len(geology.wells)
    large = count > _MAX_SVD_DATA or count * cells > _MAX_SVD_ENTRIES or picks > MAX_PICKS
    if not (options.resolution or "svd" in options.method):
        small = count <= (_MAX_STORED_CELLS if survey.gridded else _MAX_STORED_STATIONS)
        return small and not large and options.method != "conjugate gradients"
    if large:
        raise TooLargeError(
            f"The SVD and the resolution take at most {_MAX_SVD_DATA:,} data, {MAX_PICKS} wells "
            f"and {_MAX_SVD_ENTRIES:,.0f} data × cells, not {count:,} × {cells:,}; use larger "
            "cells or fewer stations, or leave the solver automatic and skip the resolution."
        )
    return True
