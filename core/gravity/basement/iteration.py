"""Steps towards a basement under one linear model, with their safeguards and their log."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...base import Progress
from ...base.arrays import FloatArray
from ...inversion.solvers import Anderson
from ...inversion.statistics import rms
from .problem import Estimate, Unknowns

# Changes of the depths (RMS) under these fractions of their range end a round, and the search.
_STEP_TOLERANCE, _ROUND_TOLERANCE = 0.001, 0.004
# A step changes the contrast's logarithm by this at most, and all of them by this factor.
_MAX_CHANGE, MAX_FACTOR = 0.4, 4.0
# A step is cut, so many times at most, if it raises χ² by this factor and beyond a good fit.
_MAX_CUTS, _MAX_GROWTH, GOOD_MISFIT = 3, 1.05, 1.6
_CONTRAST_LENIENCY = 50.0


@dataclass
class Log:
    """The RMS misfit (mGal) of the start and of each iteration, of which there may be `limit`."""

    progress: Progress
    limit: int
    misfits: list[float] = field(default_factory=list)

    @property
    def exhausted(self) -> bool:
        return len(self.misfits) > self.limit

    def record(self, estimate: Estimate) -> None:
        self.misfits.append(rms(estimate.misfit))
        count = len(self.misfits) - 1
        opening = f"Iteration {count}:" if count else "The starting model has"
        self.progress.detail(
            f"{opening} RMS misfit {self.misfits[-1]:.4g} mGal, maximum depth "
            f"{estimate.depth.max():,.0f} m."
        )
        self.progress.advance(-math.expm1(-count / 12))

    @property
    def within(self) -> Progress:
        return self.progress.part(0, 0)


def iterate(
    estimate: Estimate,
    update: Callable[[Estimate], Unknowns],
    steps: int,
    misfit: Callable[[Estimate], float],
    log: Log,
    leniency: float,
) -> Estimate:
    """`misfit` is χ² per datum. A step that spoils the fit is cut, or else dropped.

    `leniency` is a factor on the misfit that a step may leave.
    """
    anderson, problem = Anderson(), estimate.problem
    # These put the unknowns in one unit, metres. A regional field that is fixed is left out.
    reach = float(np.ptp(estimate.depth)) + 1e-3
    units = {"surface": 1.0}
    if problem.fit_level:
        units["regional"] = abs(estimate.slab)

    def joined(unknowns: Unknowns) -> FloatArray:
        fields = [getattr(unknowns, name) / unit for name, unit in units.items()]
        return np.concatenate([*fields, [math.log(unknowns.factor) * reach]])

    for _ in range(steps):
        if log.exhausted:
            break
        before, now = estimate, joined(estimate.unknowns)
        step = joined(update(estimate)) - now
        step *= min(1, _MAX_CHANGE * reach / max(abs(step[-1]), 1e-30))
        step = anderson.next(now, step) - now
        tolerable = leniency * max(_MAX_GROWTH * misfit(before), GOOD_MISFIT)
        # A new contrast moves all the depths, and only the next step can restore the fit.
        tolerable *= 1 + _CONTRAST_LENIENCY * abs(step[-1]) / reach
        for _ in range(_MAX_CUTS):
            fields = zip(units.items(), np.split((now + step)[:-1], len(units)))
            factor = limited(before.factor * math.exp(step[-1] / reach), before.factor)
            changes = {name: values * unit for (name, unit), values in fields}
            estimate = before.moved(log.within, factor=factor, **changes)
            if misfit(estimate) <= tolerable:
                break
            step, anderson = step / 3, Anderson()
        else:
            return before
        log.record(estimate)
        if _change(before, estimate) < _STEP_TOLERANCE:
            break
    return estimate


def settled(before: Estimate, after: Estimate, slack: float = 1.0) -> bool:
    return _change(before, after) < slack * _ROUND_TOLERANCE


def limited(factor: float, now: float) -> float:
    factor = np.clip(factor, now * math.exp(-_MAX_CHANGE), now * math.exp(_MAX_CHANGE))
    return float(np.clip(factor, 1 / MAX_FACTOR, MAX_FACTOR))


def _change(before: Estimate, after: Estimate) -> float:
    """The RMS change of the mapped depths, as a fraction of their range or of the noise's slab."""
    mapped = after.problem.survey.covered.ravel()
    reach = max(float(np.ptp(after.depth[mapped])), 20 * after.covariances.white / abs(after.slab))
    return rms((after.depth - before.depth)[mapped]) / reach
