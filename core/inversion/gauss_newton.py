"""The Gauss-Newton method, and the ways of keeping its steps within the linearisation's reach."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..base.arrays import FloatArray
from .history import History
from .objective import Objective, State
from .regularisation import Regularisation
from .statistics import rms
from .steps import Cholesky, StepSolver, Subproblem
from .tradeoff import EXHAUSTED, FITTED, STALLED, Rule

_MAX_CUTS, _CUT = 4, 0.4
_MAX_DAMPINGS = 25


class StepControl(Protocol):
    """It remembers earlier steps, so each run needs its own."""

    @property
    def cautious(self) -> bool:
        """Whether the last step had to be shortened."""

    def advance(self, subproblem: Any, weight: float) -> State | None:
        """The next state, or None if no step lowers the objective."""


def gauss_newton(
    objective: Objective,
    state: State,
    weight: float,
    rule: Rule,
    history: History,
    *,
    step: StepSolver = Cholesky,
    control: StepControl | None = None,
    reweight: Callable[[State], Regularisation] | None = None,
    converged: Callable[[State, State], bool] | None = None,
    patience: float = math.inf,
    until: float = math.inf,
) -> tuple[State, float]:
    """Iterate from `state` and λ = `weight`, and return the last of each.

    step: the solver of each linear system. control: by default every step is taken whole.
    reweight: gives the regularisation for the next step, which makes the method IRLS.
    It ends when the `rule` is met and the last step has `converged`, when the rule has been met
    `patience` times or has stalled, or at the history's limit or its iteration `until`.
    """
    control, times_met, history.reason = control or FullSteps(), 0, EXHAUSTED
    while not history.exhausted and history.iterations < until:
        if reweight is not None:
            objective = replace(objective, regularisation=reweight(state))
        subproblem = step(objective, state, weight, history.within)
        chosen, ended = rule.choose(subproblem, control.cautious)
        moved = control.advance(subproblem, chosen)
        del subproblem  # It may hold as much memory as the next.
        if moved is None:
            history.reason = STALLED
            break
        before, state, weight = state, moved, chosen
        history.record(state, weight)
        if rule.met(state, ended):
            times_met += 1
            if times_met >= patience or (converged is not None and converged(before, state)):
                history.reason = FITTED
                break
        del before  # It holds its Jacobian.
        if rule.stalled(state, history):
            history.reason = STALLED
            break
    return state, weight


class FullSteps:
    """For linear problems."""

    cautious = False

    def advance(self, subproblem: Subproblem, weight: float) -> State:
        return _moved(subproblem, subproblem.step(weight))


@dataclass
class Backtracking:
    """A line search that cuts the step until the objective falls.

    All but one in a hundred unknowns change by `max_change` at most.
    """

    max_change: float
    _fraction: float = 1.0

    @property
    def cautious(self) -> bool:
        return self._fraction < 1

    def advance(self, subproblem: Subproblem, weight: float) -> State | None:
        objective, step = subproblem.objective, subproblem.step(weight)
        before, self._fraction = (
            objective.value(subproblem.state, weight),
            min(2 * self._fraction, 1),
        )
        length = min(self._fraction, self.max_change / max(np.percentile(np.abs(step), 99), 1e-12))
        for _ in range(_MAX_CUTS):
            trial = _moved(subproblem, length * step)
            if objective.value(trial, weight) <= before:
                return trial
            self._fraction, length = _CUT * self._fraction, _CUT * length
            del trial
        return None


@dataclass
class LevenbergMarquardt:
    """Damps the step until it keeps its promise, and no unknown changes by over `max_change`.

    It gives up on steps whose RMS is under `min_change`.
    """

    max_change: float
    min_change: float
    cautious: bool = False
    _damping: float = 0.0

    def advance(self, subproblem: Cholesky, weight: float) -> State | None:
        objective, state = subproblem.objective, subproblem.state
        before, gradient = objective.value(state, weight), objective.gradient(state, weight)
        for _ in range(_MAX_DAMPINGS):
            subproblem.progress.check()
            step = subproblem.step(weight, self._damping)
            if np.abs(step).max() <= self.max_change:
                trial = _moved(subproblem, step)
                gain = before - objective.value(trial, weight)
                promised = step @ (self._damping * step - gradient) / 2
                if gain >= 0.1 * promised:
                    self._damping /= 5 if gain > 0.5 * promised else 1
                    self.cautious = self._damping >= weight
                    return trial
                if rms(step) < self.min_change:
                    break
            self._damping = max(4 * self._damping, 0.01 * min(weight, 100.0))
        return None


def _moved(subproblem: Subproblem, step: FloatArray) -> State:
    return subproblem.objective.evaluate(subproblem.state.model + step, subproblem.progress)
