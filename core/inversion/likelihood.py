"""The parameters of a covariance that make the data most likely, by Fisher scoring.

They are all positive, and every derivative here is by their logarithms.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..base import Progress
from ..base.arrays import FloatArray

_MAX_STEPS, _MAX_CUTS = 12, 3
# In the logarithm of any one parameter.
_MAX_CHANGE = 1.5
# A smaller gain in log-likelihood is far within the parameters' own uncertainty.
_MIN_GAIN = 0.1
_NUDGE = 1e-5


class Score(NamedTuple):
    """Minus the log-likelihood, its gradient, and the information that stands for its Hessian."""

    value: float
    gradient: FloatArray
    information: FloatArray

    def chained(self, derivative: FloatArray) -> Score:
        """By other parameters, given the `derivative` of these (rows) by those (columns)."""
        information = derivative.T @ self.information @ derivative
        return Score(self.value, self.gradient @ derivative, information)


class LogNormal(NamedTuple):
    """The prior of one parameter. `deviation` is that of its logarithm."""

    median: float
    deviation: float
    lower: float
    upper: float

    @classmethod
    def fixed(cls, value: float) -> LogNormal:
        value = max(value, 1e-30)
        return cls(value, 1.0, value, value)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Data of zero mean under a `covariance`, which is factorised once."""

    value: float
    inverse: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, covariance: FloatArray, data: FloatArray) -> Gaussian:
        # Rounding must not make the matrix indefinite.
        covariance.flat[:: len(covariance) + 1] *= 1 + 1e-12
        factor = linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve(factor, data, check_finite=False)
        value = float(np.log(factor[0].diagonal()).sum() + data @ weights / 2)
        upper = np.triu(linalg.lapack.dpotri(factor[0], overwrite_c=True)[0])
        return cls(value, upper + np.triu(upper, 1).T, weights)

    def score(self, components: Sequence[FloatArray]) -> Score:
        """By the amount of each of the `components`: matrices, or the diagonals of such.

        The information is the mean of the observed and the expected (Gilmour and others, 1995),
        which needs no product of two matrices.
        """
        inverse, weights = self.inverse, self.weights
        images = np.array([c @ weights if c.ndim == 2 else c * weights for c in components])
        traces = [np.vdot(c, inverse if c.ndim == 2 else inverse.diagonal()) for c in components]
        return Score(self.value, (traces - images @ weights) / 2, images @ inverse @ images.T / 2)


def whittle_score(power: FloatArray, expected: FloatArray, count: FloatArray) -> Score:
    """By the logarithm of each `expected` power, for the mean `power` of `count` normal values."""
    ratio = power / expected
    value = float(count @ (np.log(expected) + ratio)) / 2
    return Score(value, count * (1 - ratio) / 2, np.diag(count * np.maximum(ratio, 1) / 2))


def log_derivative(function: Callable[[FloatArray], FloatArray], at: FloatArray) -> FloatArray:
    """Of the logarithm of a cheap, positive function (rows), by that of each parameter."""
    nudged = np.array([function(at * (1 + _NUDGE * each)) for each in np.eye(at.size)])
    return np.asarray(np.log(nudged / function(at)).T / _NUDGE)


def most_likely(
    score: Callable[[FloatArray], Score],
    starts: ArrayLike,
    priors: Sequence[LogNormal],
    progress: Progress,
) -> FloatArray:
    """The parameters at the best mode of their posterior, from one start or from each row."""
    median, deviation, lower, upper = np.array(priors, float).T
    centre, lower, upper = np.log([median, lower, upper])

    def posterior(point: FloatArray) -> Score:
        progress.check()
        value, gradient, information = score(np.exp(point))
        away = (point - centre) / deviation
        return Score(
            value + away @ away / 2,
            gradient + away / deviation,
            information + np.diag(deviation**-2),
        )

    points = np.clip(np.log(np.maximum(np.atleast_2d(starts), 1e-300)), lower, upper)
    if (lower == upper).all():
        return np.exp(points[0])
    modes = [_descend(posterior, point, lower, upper) for point in points]
    return np.exp(min(modes, key=lambda mode: mode[0])[1])


def _descend(
    posterior: Callable[[FloatArray], Score],
    point: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
) -> tuple[float, FloatArray]:
    best = posterior(point)
    for _ in range(_MAX_STEPS):
        step = _bounded_step(best, lower - point, upper - point)
        if -best.gradient @ step / 2 < _MIN_GAIN:
            break
        for _ in range(_MAX_CUTS + 1):
            if (trial := posterior(point + step)).value < best.value:
                break
            step = step / 3
        else:
            break
        point, best = point + step, trial
    return best.value, point


def _bounded_step(score: Score, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Newton's step, with each parameter that would pass a bound held at it in turn."""
    lower, upper = np.maximum(lower, -_MAX_CHANGE), np.minimum(upper, _MAX_CHANGE)
    step, free = np.zeros(lower.size), lower < upper
    for _ in range(lower.size):
        gradient = score.gradient + score.information[:, ~free] @ step[~free]
        step[free] = -np.linalg.solve(score.information[np.ix_(free, free)], gradient[free])
        excess = np.maximum(lower - step, step - upper) * free
        if excess.max() <= 0:
            break
        worst = int(np.argmax(excess * np.sqrt(score.information.diagonal())))
        step[worst], free[worst] = np.clip(step[worst], lower[worst], upper[worst]), False
    return np.clip(step, lower, upper)
