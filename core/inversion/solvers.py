"""Solvers for symmetric positive definite systems, and for fixed points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..base import DEFAULT_PROGRESS, Progress
from ..base.arrays import FloatArray

Operator = Callable[[FloatArray], FloatArray]

_ANDERSON_DEPTH = 4


def factorise(matrix: sparse.spmatrix) -> Operator:
    """The inverse of a sparse matrix, by LU factors without pivoting."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def conjugate_gradients(
    operator: Operator,
    right_side: FloatArray,
    *,
    precondition: Operator | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 200,
    preconditioned_norm: bool = False,
    floor: float = 0.0,
    progress: Progress = DEFAULT_PROGRESS,
) -> FloatArray:
    """Solve a symmetric positive definite system to a residual of `tolerance` × |right side|.

    Unlike scipy's, it takes arrays of any shape and precision, can be cancelled, and has one
    signature on every supported scipy. With `preconditioned_norm` the residual must instead fall
    by `tolerance` in the preconditioner's norm, which follows the error of a stiff system better;
    or its square in that norm must fall to `floor`.
    """
    solution, residual = np.zeros_like(right_side), right_side.copy()
    goal = tolerance * float(np.linalg.norm(right_side))
    direction = np.zeros_like(right_side)
    previous = np.inf
    for _ in range(max_iterations):
        progress.check()
        if not preconditioned_norm and np.linalg.norm(residual) <= goal:
            break
        search = residual if precondition is None else precondition(residual)
        product = float(np.vdot(residual, search))
        if preconditioned_norm:
            goal = tolerance**2 * product if previous == np.inf else goal
            if product <= max(goal, floor):
                break
        direction = search + (product / previous) * direction
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if curvature <= 0 or product <= 0:
            break
        solution += (product / curvature) * direction
        residual -= (product / curvature) * image
        previous = product
    return solution


@dataclass
class Anderson:
    """Anderson acceleration: the blend of the last few steps that leaves least still to change."""

    _targets: list[FloatArray] = field(default_factory=list)
    _steps: list[FloatArray] = field(default_factory=list)

    def next(self, point: FloatArray, step: FloatArray) -> FloatArray:
        """Where to go, when the plain iteration would add `step` to `point`."""
        result = target = point + step
        if self._steps:
            gaps = step - np.array(self._steps)
            amounts = np.linalg.lstsq(gaps @ gaps.T, gaps @ step, rcond=1e-6)[0]
            result = target - amounts @ (target - np.array(self._targets))
        self._targets = [*self._targets, target][1 - _ANDERSON_DEPTH :]
        self._steps = [*self._steps, step][1 - _ANDERSON_DEPTH :]
        return result
