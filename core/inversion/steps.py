"""Solvers of the Gauss-Newton system (JᵀJ + λR + P) δ = -gradient, for the step δ.

Cholesky suits up to some thousands of unknowns, the SVD up to some thousands of data, and
conjugate gradients any size. `data_space` has a fourth solver.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..base import Progress, map_tasks
from ..base.arrays import FloatArray
from .objective import Objective, State
from .solvers import Operator, conjugate_gradients, factorise

# Up to this many unknowns, the whole space is no dearer than a Krylov space.
_MAX_DIRECT_UNKNOWNS = 300
_KRYLOV_STEPS = 10
_COLUMNS_AT_ONCE = 200
# Eigenvalues below this fraction of the largest are rounding errors.
_RANK_TOLERANCE = 1e-13


@dataclass(eq=False)
class Subproblem:
    """The objective, linearised at `state` for a λ near `weight`."""

    objective: Objective
    state: State
    weight: float
    progress: Progress

    def step(self, weight: float) -> FloatArray:
        raise NotImplementedError


StepSolver = Callable[[Objective, State, float, Progress], Subproblem]


@dataclass(eq=False)
class Cholesky(Subproblem):
    """Steps, and the misfits that they promise, for λ up to `span` times `weight` or below it.

    The steps of all such λ lie close to one small Krylov space, so a large problem needs a single
    factorisation and the search for λ is free.

    normal: JᵀJ, if it is at hand.
    rounding: the relative error of its entries, which is added to its diagonal to outweigh it.
    """

    normal: FloatArray | None = None
    rounding: float = 0.0

    def __post_init__(self) -> None:
        objective, state = self.objective, self.state
        given = self.normal is not None
        normal = state.normal_matrix() if self.normal is None else self.normal
        self.normal, roughness = None, objective.regularisation.matrix
        self._diagonal = objective.damping + self.rounding * normal.diagonal()
        direct = len(normal) <= _MAX_DIRECT_UNKNOWNS
        # A large matrix is factorised in place, unless it is the caller's.
        hessian = normal.copy() if direct or given else normal
        hessian.flat[:: len(hessian) + 1] += self._diagonal
        if objective.prior is not None:
            _add(hessian, objective.prior)
        _add(hessian, self.weight * roughness)
        # The gradient is the first column plus λ times the second.
        gradients = np.array([objective.gradient(state, 0.0), roughness @ state.model]).T
        self._basis: FloatArray | None = None
        if direct:
            self.span, self._hessian = 1e3, hessian
            self._normal, self._roughness = normal, _add(np.zeros_like(normal), roughness)
            self._gradients, self._data_gradient = gradients, state.gradient
            return
        self.progress.check()
        self._factor = linalg.cho_factor(hessian.T, overwrite_a=True, check_finite=False)
        self.span, self._basis = 10.0, (basis := self._krylov(gradients, roughness))
        root = linalg.blas.dtrmm(1.0, self._factor[0], basis)
        self._hessian, self._roughness = root.T @ root, basis.T @ (roughness @ basis)
        self._normal = self._hessian - basis.T @ (self._penalties @ basis)
        self._gradients, self._data_gradient = basis.T @ gradients, basis.T @ state.gradient

    def step(self, weight: float, damping: float = 0.0) -> FloatArray:
        """`damping` is Levenberg and Marquardt's."""
        hessian = self._hessian + (weight - self.weight) * self._roughness
        hessian.flat[:: len(hessian) + 1] += damping
        step = np.linalg.solve(hessian, self._gradients @ [-1, -weight])
        return step if self._basis is None else self._basis @ step

    def misfits(self, weights: FloatArray) -> FloatArray:
        """The RMS that the step of each λ would reach if the problem were linear."""
        values, vectors = self._eigenpairs
        first, second = (vectors.T @ self._gradients).T[..., None]
        # Rounding may carry an eigenvalue past its limits, 0 and 1 / `weight`.
        fractions = np.clip(values * self.weight, 0, 1)[:, None]
        steps = vectors @ (
            -(first + weights * second) / (1 + (weights / self.weight - 1) * fractions)
        )
        change = np.sum(steps * (2 * self._data_gradient[:, None] + self._normal @ steps), axis=0)
        return np.sqrt(np.maximum(self.state.chi_squared + change, 0) / self.state.residual.size)

    @cached_property
    def resolution(self) -> FloatArray:
        """The model resolution matrix at `weight`: how true unknowns mix into their estimates."""
        if self._basis is None:
            return np.linalg.solve(self._hessian, self._normal)
        upper = np.triu(linalg.lapack.dpotri(self._factor[0])[0])
        resolution = (-self._penalties @ (upper + np.triu(upper, 1).T)).T
        resolution[np.diag_indices_from(resolution)] += 1
        return resolution

    @property
    def _penalties(self) -> sparse.spmatrix:
        rounding = sparse.diags(self._diagonal - self.objective.damping)
        return self.objective.penalty_hessian(self.state, self.weight) + rounding

    @cached_property
    def _eigenpairs(self) -> tuple[FloatArray, FloatArray]:
        values, vectors = linalg.eigh(self._roughness, self._hessian, check_finite=False)
        return values, vectors

    def _krylov(self, block: FloatArray, roughness: sparse.spmatrix) -> FloatArray:
        basis = np.empty((len(block), 0))
        for _ in range(_KRYLOV_STEPS):
            self.progress.check()
            block = linalg.cho_solve(self._factor, block, check_finite=False)
            basis = np.linalg.qr(np.c_[basis, block])[0]
            block = roughness @ basis[:, -2:]
        return basis


def tikhonov_filter(squares: FloatArray) -> FloatArray:
    """The filter factors that give the exact step."""
    return squares / (squares + 1)


@dataclass(eq=False)
class SingularValues(Subproblem):
    """The step from the SVD of the Jacobian in standard form, J C⁻¹ = U Λ Vᵀ, where CᵀC = λR + P.

    U and Λ come from J (CᵀC)⁻¹ Jᵀ, which is only as large as the data. `filter_factors` gives
    the fraction of each component to keep, from Λ². Another λ scales all of CᵀC.
    """

    filter_factors: Operator = tikhonov_filter

    def __post_init__(self) -> None:
        objective, state, progress = self.objective, self.state, self.progress
        (rows, weights), *others = objective.regularisation.terms
        if rows is None and not others and objective.prior is None and not objective.damping:
            # J need not be stored, so the model can be of any size.
            self._covariance: Operator = lambda values: values / (self.weight * weights)
            self._model_of: Operator = lambda dual: self._covariance(state.jtvec(dual))
            self._jvec: Operator = state.jvec
            columns = range(state.residual.size)
            gram = np.array(map_tasks(self._gram_column, columns, progress=progress.part(0, 0.9)))
        else:
            jacobian = state.jacobian
            self._covariance = factorise(objective.penalty_hessian(state, self.weight))
            self._jvec, self._model_of = jacobian.dot, (spread := self._spread(jacobian)).dot
            gram = jacobian @ spread
        # LAPACK cannot be interrupted, so it works on a thread that a cancelled run leaves behind.
        thread, last = ThreadPoolExecutor(1), progress.part(0.9, 1)
        try:
            ((squares, self._vectors),) = map_tasks(
                np.linalg.eigh, [gram], executor=thread, progress=last
            )
        finally:
            thread.shutdown(wait=False)
        self._squares = np.maximum(squares, _RANK_TOLERANCE * squares[-1] + 1e-300)

    @property
    def largest_weight(self) -> float:
        """The λ that halves the strongest component."""
        return float(self._squares[-1] * self.weight)

    def factors(self, weight: float) -> FloatArray:
        return self.filter_factors(self._squares * (self.weight / weight))

    def step(self, weight: float) -> FloatArray:
        drift, amounts = self._components
        return drift + self._model_of(
            self._vectors @ (self.factors(weight) / self._squares * amounts)
        )

    def misfits(self, weights: FloatArray) -> FloatArray:
        """The RMS that the step of each λ would reach if the problem were linear."""
        left = np.array([1 - self.factors(each) for each in weights]) * self._components[1]
        return np.sqrt(np.mean(left**2, axis=1))

    @cached_property
    def _components(self) -> tuple[FloatArray, FloatArray]:
        """The step if no data were fitted, and the residual after it along each column of U."""
        state = self.state
        drift = -self._covariance(self.objective.penalty_product(state.model, self.weight))
        return drift, self._vectors.T @ (state.residual - self._jvec(drift))

    def _spread(self, jacobian: FloatArray) -> FloatArray:
        """(CᵀC)⁻¹ Jᵀ."""
        parts = []
        for start in range(0, len(jacobian), _COLUMNS_AT_ONCE):
            self.progress.check()
            parts.append(self._covariance(jacobian[start : start + _COLUMNS_AT_ONCE].T))
        return np.hstack(parts)

    def _gram_column(self, index: int) -> FloatArray:
        self.progress.check()
        return self._jvec(self._model_of(np.eye(1, self.state.residual.size, index)[0]))


@dataclass(eq=False)
class ConjugateGradients(Subproblem):
    """An inexact step, with no stored matrix.

    The residual falls by `tolerance` in the preconditioner's norm: in the plain one, the rough
    part of a stiff system would hide the rest.
    """

    precondition: Operator | None = None
    tolerance: float = 0.1
    max_iterations: int = 25

    def step(self, weight: float) -> FloatArray:
        objective, state = self.objective, self.state

        def hessian(v: FloatArray) -> FloatArray:
            product = state.jtvec(state.jvec(v)) + objective.damping * v
            return product + objective.penalty_product(v, weight)

        return conjugate_gradients(
            hessian,
            -objective.gradient(state, weight),
            precondition=self.precondition,
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            preconditioned_norm=True,
            progress=self.progress,
        )


def _add(dense: FloatArray, matrix: FloatArray | sparse.spmatrix) -> FloatArray:
    """Add in place, with no dense copy of a sparse `matrix`."""
    if isinstance(matrix, np.ndarray):
        dense += matrix
    else:
        entries = sparse.coo_matrix(matrix)
        dense[entries.row, entries.col] += entries.data
    return dense
