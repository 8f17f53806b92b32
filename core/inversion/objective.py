"""What an inversion minimises: (χ² + λ mᵀR m + mᵀP m) / 2, within bounds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base import Progress
from ..base.arrays import FloatArray
from .misfit import DataMisfit, Derivative, Fit
from .regularisation import Regularisation


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits on the unknowns, onto which a model is projected."""

    lower: FloatArray | float
    upper: FloatArray | float

    def clip(self, model: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(model, self.lower), self.upper)


@dataclass(frozen=True, eq=False)
class State:
    """A model and its fit to each set of data. The residual and J stack those of the `fits`."""

    model: FloatArray
    fits: Sequence[Fit]

    @cached_property
    def residual(self) -> FloatArray:
        return np.concatenate([fit.residual for fit in self.fits])

    @cached_property
    def chi_squared(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def rms(self) -> float:
        return math.sqrt(self.chi_squared / self.residual.size)

    @property
    def gradient(self) -> FloatArray:
        """Of χ² / 2."""
        return _total(fit.gradient for fit in self.fits)

    @property
    def jacobian(self) -> FloatArray:
        return np.vstack([fit.jacobian for fit in self.fits])

    @property
    def jtj_diagonal(self) -> FloatArray:
        return _total(fit.jtj_diagonal for fit in self.fits)

    @property
    def jtj_row_sums(self) -> FloatArray:
        return _total(fit.jtj_row_sums for fit in self.fits)

    def normal_matrix(self) -> FloatArray:
        return _total(fit.normal_matrix() for fit in self.fits)

    def jvec(self, v: FloatArray) -> FloatArray:
        return np.concatenate([fit.jvec(v) for fit in self.fits])

    def jtvec(self, w: FloatArray) -> FloatArray:
        parts = np.split(w, np.cumsum([fit.residual.size for fit in self.fits])[:-1])
        return _total(fit.jtvec(part) for fit, part in zip(self.fits, parts))


@dataclass(frozen=True, eq=False)
class Objective:
    """Several `misfits` make the inversion joint. The trade-off parameter λ is called `weight`.

    prior: P, the inverse covariance of unknowns whose penalty does not scale with λ.
    damping: added to the Hessian's diagonal. It shortens steps, and biases no model.
    """

    misfits: Sequence[DataMisfit]
    regularisation: Regularisation
    prior: sparse.spmatrix | None = None
    bounds: Bounds | None = None
    damping: float = 0.0

    def evaluate(
        self,
        model: FloatArray,
        progress: Progress,
        derivative: Derivative = Derivative.NORMAL_MATRIX,
    ) -> State:
        model = model if self.bounds is None else self.bounds.clip(model)
        return State(
            model, [misfit.evaluate(model, derivative, progress) for misfit in self.misfits]
        )

    def value(self, state: State, weight: float) -> float:
        penalties = self.penalty_product(state.model, weight)
        return (state.chi_squared + float(np.vdot(state.model, penalties))) / 2

    def gradient(self, state: State, weight: float) -> FloatArray:
        return state.gradient + self.penalty_product(state.model, weight)

    def penalty_hessian(self, state: State, weight: float) -> sparse.spmatrix:
        """Of all but the misfit."""
        hessian = weight * sparse.csr_matrix(self.regularisation.matrix)
        hessian += self.damping * sparse.identity(state.model.size)
        return hessian if self.prior is None else hessian + self.prior

    def penalty_product(self, model: FloatArray, weight: float) -> FloatArray:
        """(λR + P) m."""
        product = weight * self.regularisation(model)
        return product if self.prior is None else product + self.prior @ model


def _total(parts: Iterable[FloatArray]) -> FloatArray:
    first, *others = parts
    return sum(others, first)
