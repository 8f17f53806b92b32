"""The choice of the weight between fitting the data and keeping the model simple."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Solution = TypeVar("Solution")


@dataclass(frozen=True)
class Trial(Generic[Solution]):
    weight: float
    solution: Solution
    misfit: float


def search_tradeoff(
    solve: Callable[[float], tuple[Solution, float]],
    target: float,
    start: float,
    *,
    factor: float = 5.0,
    tolerance: float = 0.02,
    max_trials: int = 20,
) -> Trial[Solution]:
    """Occam's rule: the largest weight whose misfit reaches `target`, or else the best fit.

    `solve(weight)` returns a solution and its misfit. The misfit of a nonlinear problem rises
    again at small weights, so the search first walks downhill, in steps of `factor`.
    """
    trials: list[Trial[Solution]] = []
    weight: float | None = start
    while weight is not None and len(trials) < max_trials:
        solution, misfit = solve(weight)
        trials.append(Trial(weight, solution, misfit if math.isfinite(misfit) else math.inf))
        trials.sort(key=lambda trial: trial.weight)
        weight = _next_weight(trials, target, factor, tolerance)
    fitting = [trial for trial in trials if trial.misfit <= target * (1 + tolerance)]
    return fitting[-1] if fitting else min(trials, key=lambda trial: trial.misfit)


def _next_weight(
    trials: list[Trial[Solution]], target: float, factor: float, tolerance: float
) -> float | None:
    fitting = [i for i, trial in enumerate(trials) if trial.misfit <= target * (1 + tolerance)]
    if not fitting:
        return _downhill(trials, factor)
    low = trials[fitting[-1]]
    if low.misfit >= target * (1 - tolerance):
        return None
    if low is trials[-1]:
        return low.weight * factor
    high = trials[fitting[-1] + 1]
    floor = max(low.misfit, 1e-3 * target)
    share = math.log(target / floor) / math.log(high.misfit / floor)
    return float(low.weight * (high.weight / low.weight) ** min(max(share, 0.1), 0.9))


def _downhill(trials: list[Trial[Solution]], factor: float) -> float | None:
    best = min(reversed(range(len(trials))), key=lambda i: trials[i].misfit)
    if best == 0 and math.isfinite(trials[0].misfit):
        # A flat misfit is a floor only once it has fallen; at huge weights it is flat too.
        levelled = len(trials) > 1 and trials[0].misfit > 0.99 * trials[1].misfit
        fallen = trials[0].misfit < 0.9 * trials[-1].misfit
        return None if levelled and fallen else trials[0].weight / factor
    if best == len(trials) - 1:
        return trials[-1].weight * factor
    below, above = (trials[best + side].weight / trials[best].weight for side in (-1, 1))
    wider = below if 1 / below > above else above
    return None if 0.6 < wider < 1 / 0.6 else trials[best].weight * math.sqrt(wider)
