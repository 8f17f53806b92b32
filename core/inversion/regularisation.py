"""The penalty on a model's size or roughness, and the reweighting that makes it an Lp norm."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Regularisation:
    """mᵀR m = Σ w (F m)², over the rows of each term (F, w).

    F is a sparse matrix, a dense one for a small model, or None to penalise the model itself.
    """

    terms: Sequence[tuple[Any, FloatArray | float]]

    def __call__(self, model: FloatArray) -> FloatArray:
        """R m."""
        first, *others = (
            weight * model if rows is None else rows.T @ (weight * (rows @ model))
            for rows, weight in self.terms
        )
        return sum(others, first)

    @cached_property
    def matrix(self) -> Any:
        """R, which is dense if the terms are."""
        total = 0
        for rows, weight in self.terms:
            rows = sparse.identity(np.size(weight), format="csr") if rows is None else rows
            scale = np.broadcast_to(np.ravel(weight), rows.shape[0])
            diagonal = sparse.diags(scale) if sparse.issparse(rows) else np.diag(scale)
            total = total + rows.T @ (diagonal @ rows)
        return total

    def reweighted(self, factor: FloatArray | float) -> Regularisation:
        """With the weights of the first term multiplied by `factor`."""
        (rows, weight), *others = self.terms
        return Regularisation([(rows, weight * factor), *others])


def lp_weights(values: FloatArray, p: float, threshold: float) -> FloatArray:
    """Weights that turn Σ x² into Σ |x|ᵖ, by iteratively reweighted least squares (IRLS).

    They are 1 well below `threshold`, where the penalty stays quadratic. p = 1 on differences is
    total variation, and p = 0 gives Σ ln(1 + (x / threshold)²), a measure of their support.
    """
    return (1 + (values / threshold) ** 2) ** (p / 2 - 1)


def difference(shape: Sequence[int], axis: int, order: int = 1) -> sparse.csr_matrix:
    """The matrix that does `np.diff(model, order, axis)` to a flattened model of `shape`."""
    along = sparse.identity(shape[axis], format="csr")
    for _ in range(order):
        along = along[1:] - along[:-1]
    before = sparse.identity(math.prod(shape[:axis]))
    after = sparse.identity(math.prod(shape[axis:][1:]))
    return sparse.kron(sparse.kron(before, along), after, format="csr")


def difference_spectrum(size: int) -> np.ndarray:
    """Eigenvalues of DᵀD for first differences; its eigenvectors are the DCT-II basis."""
    return 4 * np.sin(np.pi * np.arange(size) / (2 * size)) ** 2
