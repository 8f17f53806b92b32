"""The iteration that both methods share: from a very smooth basement to one that fits."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import FloatArray
from ...inversion.statistics import rms
from ...progress import Progress
from .methods import Method
from .problem import Problem, State

_SETTLED = 0.15
_LONGEST_RETREAT = 3
# Many-fold changes of depth for the change in the field, against a slab's, are mostly noise.
_SUSPECT_GAIN, _WILD_GAIN = 3.0, 12.0

FITTED = "the misfit reached the noise level"
UNSTABLE = "a closer fit would only have roughened the basement"
STALLED = "the misfit had stopped falling"
EXHAUSTED = "the limit on iterations was reached"
FIXED = "the given smoothing length was reached"


@dataclass(frozen=True, eq=False)
class Solution:
    """`length` (m) is the smoothing of `state`, and `reason` says why it went no lower."""

    problem: Problem
    state: State
    length: float
    reason: str


@dataclass
class History:
    """The RMS misfit (mGal) of the start and of each iteration, which are logged."""

    progress: Progress
    limit: int
    misfits: list[float] = field(default_factory=list)

    @property
    def room(self) -> int:
        return self.limit + 1 - len(self.misfits)

    def add(self, state: State) -> None:
        self.misfits.append(rms(state.residual))
        self.progress.detail(
            f"Iteration {len(self.misfits) - 1}: RMS misfit {self.misfits[-1]:.4g} mGal, "
            f"greatest depth {state.depth.max():,.0f} m."
        )


def descend(
    problem: Problem,
    method: Method,
    state: State,
    history: History,
    progress: Progress,
    *,
    start: float | None = None,
    end: float | None = None,
) -> Solution:
    """Shorten the smoothing length from `start` until the data are fitted, or down to `end`."""
    mesh, blocky = problem.survey.mesh, problem.smoothing.blocky
    cell, ratio = min(mesh.cell_width, mesh.cell_height), 2.0 if blocky else math.sqrt(2)
    first = length = max(start or max(problem.smoothing.extent / 16, 1.4 * cell), end or 0)
    shortest = end or cell / (50 if blocky else 8)
    history.add(state)
    path: list[tuple[Solution, int]] = []
    change = math.inf
    while True:
        problem = _refitted(problem, state)
        state = problem.state_with(state.surface, state.field)
        steps = min(step_limit(problem, method), history.room)
        state = settle(problem, method, state, length, progress, steps=steps, each_step=history.add)
        progress.advance(math.log(ratio * first / length) / math.log(ratio * first / shortest + 1))
        if path and end is None:
            reason, change = _objection(path[-1][0], state, change)
            if reason:
                return _retreat(path, reason, history, progress)
        solution = Solution(problem, state, length, FITTED)
        path = [*path[-_LONGEST_RETREAT:], (solution, len(history.misfits))]
        if end is None and problem.misfit(state) <= target(problem, length):
            return solution
        if length <= shortest * 1.001:
            return replace(solution, reason=STALLED if end is None else FIXED)
        if history.room < 1:
            return replace(solution, reason=EXHAUSTED)
        length = max(length / ratio, shortest)


def target(problem: Problem, length: float) -> float:
    """The misfit (mGal) to stop at: a little under the noise, part of which any model fits."""
    share = 1 / (1 + (length * problem.smoothing.wavenumber) ** 4)
    fitted = 0.0 if problem.smoothing.blocky else share.mean() / problem.survey.data_per_cell
    return problem.noise * max(1 / math.sqrt(1 + fitted), 0.85)


def step_limit(problem: Problem, method: Method) -> int:
    """Reweighting and the regional field need iterations of their own."""
    return method.steps + 3 * (problem.separation is not None) + 4 * problem.smoothing.blocky


def _objection(best: Solution, state: State, last_change: float) -> tuple[str, float]:
    """Why `state` is no better than the smoother `best`, if so; and how far the depths moved.

    While signal is being fitted the moves shrink. Once noise is being amplified they grow again,
    which shows even when the noise is correlated and its level unknown.
    """
    problem, covered = best.problem, best.problem.survey.covered.ravel()
    change = rms((state.depth - best.state.depth)[covered])
    response = rms((state.field - best.state.field)[covered]) / abs(problem.slab)
    before, after = problem.misfit(best.state), problem.misfit(state)
    suspect = change > _SUSPECT_GAIN * response
    if suspect and change > last_change and after > 0.8 * before:
        return UNSTABLE, change
    if change > _WILD_GAIN * response and after > 0.9 * before:
        return UNSTABLE, change
    if not after < 1.5 * before or 0.995 * before < after < 1.1 * problem.noise:
        return STALLED, change
    return "", change


def _retreat(
    path: list[tuple[Solution, int]], reason: str, history: History, progress: Progress
) -> Solution:
    """The last good solution, or a smoother one if it ended unstable and above the noise.

    The excess is then an error that is correlated, of which a basin absorbs most: on synthetic
    surveys about half its RMS shows in the residual. So the excess is doubled for a new target.
    """
    solution, count = path[-1]
    problem = solution.problem
    least = problem.misfit(solution.state)
    excess = max(least**2 - problem.noise**2, 0) if reason == UNSTABLE else 0
    goal = math.sqrt(least**2 + 3 * excess)
    for smoother, earlier in path[-2::-1] if excess else []:
        low, high = (problem.misfit(each.state) for each in (solution, smoother))
        if high <= goal:
            solution, count = smoother, earlier
            continue
        share = (goal - low) / (high - low)
        surface = solution.state.surface + share * (smoother.state.surface - solution.state.surface)
        length = solution.length * (smoother.length / solution.length) ** share
        solution = Solution(problem, problem.state(surface, progress), length, reason)
        count = earlier + 1
        break
    history.misfits[count - 1 :] = [rms(solution.state.residual)]
    history.progress.detail(f"Back to about iteration {count - 1}, as {reason}.")
    return replace(solution, reason=reason)


def _refitted(problem: Problem, state: State) -> Problem:
    if problem.separation is None:
        return problem
    rest = problem.data - problem.survey.sampler @ state.field
    doubt = 0.3 * math.sqrt(max(problem.misfit(state) ** 2 - problem.noise**2, 0))
    return replace(problem, separation=problem.separation.fitted(rest, doubt))


def settle(
    problem: Problem,
    method: Method,
    state: State,
    length: float,
    progress: Progress,
    *,
    steps: int | None = None,
    each_step: Callable[[State], None] | None = None,
) -> State:
    """Iterate at one smoothing `length` (m) until the steps have become small."""
    surfaces: list[FloatArray] = []
    changes: list[FloatArray] = []
    first, guide = None, None
    for _ in range(steps or step_limit(problem, method)):
        penalty = problem.penalty(length, state)
        if guide is None or problem.smoothing.blocky:
            guide = method.preconditioner(problem, state, penalty)
        change = method.step(problem, state, penalty, guide, progress)
        if changes and rms(change) > rms(changes[-1]):
            surfaces, changes = [], []
        surfaces, changes = [*surfaces[-3:], state.surface], [*changes[-3:], change]
        previous, state = state, problem.state(_extrapolate(surfaces, changes), progress)
        if each_step is not None:
            each_step(state)
        moved = rms(state.depth - previous.depth)
        first = first or moved
        if moved <= max(
            _SETTLED * first * (not problem.smoothing.blocky), 2e-4 * state.depth.max()
        ):
            break
    return state


def _extrapolate(surfaces: list[FloatArray], changes: list[FloatArray]) -> FloatArray:
    """Anderson's mixing: the blend of the last few steps that leaves the least still to change."""
    target = surfaces[-1] + changes[-1]
    if len(changes) == 1:
        return target
    gaps = np.array([changes[-1] - each for each in changes[:-1]])
    gram = gaps @ gaps.T
    shares = np.linalg.lstsq(gram, gaps @ changes[-1], rcond=1e-6)[0]
    return target - sum(s * (target - u - c) for s, u, c in zip(shares, surfaces, changes))
