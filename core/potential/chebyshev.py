"""Chebyshev interpolation of a field between a few flat levels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ..base.arrays import FloatArray


@dataclass(frozen=True)
class Levels:
    """`count` Chebyshev nodes in asinh((z - centre) / scale), for z (m) from `low` to `high`.

    They crowd about `centre`, where the field changes fastest. z is a depth or an elevation.
    """

    low: float
    high: float
    centre: float
    scale: float
    count: int = 1

    @classmethod
    def logarithmic(cls, high: float, offset: float, count: int = 1) -> Levels:
        """Nodes in ln(z + `offset`) from 0 to `high`: the limit of asinh at a small scale."""
        return cls(0.0, high, -offset, 1e-8 * offset, count)

    @classmethod
    def between(
        cls, low: float, high: float, others: tuple[float, float], distance: float, error: float
    ) -> Levels:
        """Enough levels for a relative `error`; see `convergence_rate` for the rest."""
        if high - low < 1e-9 * distance:
            return cls(low, low, low, distance)
        nearest = np.clip(others, low, high)
        levels = cls(low, high, float(nearest.mean()), distance + float(np.ptp(nearest)))
        count = math.ceil(-math.log(error) / levels.convergence_rate(others, distance))
        return replace(levels, count=max(count, 2))

    def convergence_rate(self, others: tuple[float, float], distance: float) -> float:
        """The fall in ln(error) per level, for points in the range `others`, `distance` (m) aside.

        The field has poles at an imaginary difference in z equal to the distance, and the largest
        Bernstein ellipse that is free of them sets the rate.
        """
        poles = self._unit(np.linspace(*others, 33) + 1j * distance)
        return float(np.abs(np.arccosh(poles).real).min())

    @property
    def nodes(self) -> FloatArray:
        return self._from_unit(chebyshev.chebpts1(self.count))

    def subdivided(self, steps: int) -> FloatArray:
        """Values from `low` to `high` that crowd as the nodes do, for a look-up table."""
        return np.r_[self.low, self._from_unit(np.linspace(-1, 1, steps + 1)[1:-1]), self.high]

    def weights(self, z: FloatArray) -> FloatArray:
        """Each level's weight (a new last axis) in the value at `z`."""
        if self.count == 1:
            return np.ones((*z.shape, 1))
        terms = chebyshev.chebvander(self._unit(z).ravel(), self.count - 1)
        return np.asarray(terms @ self.fitting).reshape(*z.shape, self.count)

    @property
    def fitting(self) -> FloatArray:
        """The matrix from values at the nodes to the coefficients of the `polynomials`."""
        return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1))

    def polynomials(self, z: FloatArray) -> Iterator[FloatArray]:
        """Each Chebyshev polynomial at `z` in turn, where all the `weights` would not fit."""
        current = np.ones(z.shape)
        yield current
        if self.count > 1:
            previous = unit = self._unit(z)
            for _ in range(1, self.count):
                previous, current = current, 2 * unit * current - previous
                yield current

    def _stretch(self, z: np.ndarray) -> np.ndarray:
        return np.arcsinh((z - self.centre) / self.scale)

    def _unit(self, z: np.ndarray) -> np.ndarray:
        first, last = self._stretch(np.array([self.low, self.high]))
        return 2 * (self._stretch(z) - first) / (last - first) - 1

    def _from_unit(self, unit: FloatArray) -> FloatArray:
        first, last = self._stretch(np.array([self.low, self.high]))
        return self.centre + self.scale * np.sinh(first + (unit + 1) / 2 * (last - first))
