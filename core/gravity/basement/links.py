"""Differences between neighbouring cells, which faults cut, and cosine transforms on the mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ...base import thread_count
from ...base.arrays import BoolArray, FloatArray
from ...inversion.regularisation import difference_spectrum
from ...spatial.grid import Grid


def dct(values: np.ndarray, transform: Callable[..., np.ndarray] = fft.dctn) -> np.ndarray:
    """The orthonormal cosine transform along the last two axes."""
    workers = thread_count() if values.size > 3e5 else 1
    return transform(values, axes=(-2, -1), norm="ortho", workers=workers)


def idct(values: np.ndarray) -> np.ndarray:
    return dct(values, fft.idctn)


def gaussian(squared_distance: np.ndarray, length: float) -> np.ndarray:
    # The floor keeps clear of subnormal numbers, which are slow.
    return np.asarray(np.exp(np.maximum(squared_distance * (-0.5 / length**2), -40)))


@dataclass(frozen=True, eq=False)
class Links:
    """The pairs of neighbours on a `mesh`, first down and then across. Arrays by cell are flat.

    `joined` marks the pairs that no fault parts, or is None for all. `exposed` cells are outcrop.
    """

    mesh: Grid
    joined: BoolArray | None
    exposed: BoolArray

    @property
    def sizes(self) -> tuple[float, float]:
        return self.mesh.cell_height, self.mesh.cell_width

    @cached_property
    def wavenumber(self) -> FloatArray:
        """Radians per metre, as the discrete Laplacian sees them, in the mesh's shape."""
        down, across = (difference_spectrum(n) / d**2 for n, d in zip(self.mesh.shape, self.sizes))
        return np.asarray(np.sqrt(down[:, None] + across))

    @cached_property
    def rise(self) -> FloatArray:
        """One over each link's length (m), or 0 across a fault."""
        rise = np.repeat(1 / np.array(self.sizes), self._counts)
        return np.asarray(rise if self.joined is None else rise * self.joined, float)

    @cached_property
    def slopes(self) -> sparse.csr_matrix:
        """From a surface to its slope along each link."""
        return self._matrix(np.outer(self.rise, [-1, 1]))

    def by_axis(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Values by link, as grids of those down and of those across."""
        (rows, columns), down = self.mesh.shape, self._counts[0]
        return values[:down].reshape(rows - 1, columns), values[down:].reshape(rows, columns - 1)

    @cached_property
    def means(self) -> sparse.csr_matrix:
        """From values by cell to the mean of each link's two."""
        return self._matrix(np.full((sum(self._counts), 2), 0.5))

    @cached_property
    def gradients(self) -> sparse.csr_matrix:
        """From the slopes to those southward in each cell, and then to those eastward."""
        means, down = self.means, self._counts[0]
        columns = means.indices + self.exposed.size * (np.arange(means.nnz) >= 2 * down)
        shape = (means.shape[0], 2 * self.exposed.size)
        return sparse.csr_matrix((means.data, columns, means.indptr), shape).T.tocsr()

    @property
    def at_fault(self) -> BoolArray:
        if self.joined is None:
            return np.zeros(self.exposed.size, bool)
        return np.asarray(self.means.T @ ~self.joined > 0)

    def smoothed(self, values: FloatArray, length: float) -> FloatArray:
        """By a Gaussian of deviation `length` (m)."""
        waves = dct(values.reshape(self.mesh.shape).astype(np.float32))
        down, across = self.wavenumber[:, :1], self.wavenumber[:1]
        for each in (down, across):
            waves *= gaussian(each.astype(np.float32) ** 2, 1 / length)
        return idct(waves).ravel().astype(float)

    def squared_slope(self, surface: FloatArray) -> FloatArray:
        """In each cell, without the steps across faults."""
        return np.asarray(self.means.T @ (self.slopes @ surface) ** 2)

    def without_steps(self, surface: FloatArray) -> FloatArray:
        """A surface with the same slopes and mean, but no throw on the faults."""
        if self.joined is None:
            return surface
        curvature = dct((self.slopes.T @ (self.slopes @ surface)).reshape(self.mesh.shape))
        waves = curvature / np.where(self.wavenumber > 0, self.wavenumber**2, np.inf)
        return np.asarray(idct(waves).ravel() + surface.mean())

    @property
    def _counts(self) -> tuple[int, int]:
        rows, columns = self.mesh.shape
        return (rows - 1) * columns, rows * (columns - 1)

    def _matrix(self, pairs: FloatArray) -> sparse.csr_matrix:
        cells = np.arange(self.exposed.size, dtype=np.int32).reshape(self.mesh.shape)
        ends = [np.dstack([cells[:-1], cells[1:]]), np.dstack([cells[:, :-1], cells[:, 1:]])]
        entries = (pairs.ravel(), np.r_[ends[0].ravel(), ends[1].ravel()])
        starts = np.arange(0, pairs.size + 1, 2, dtype=np.int32)
        return sparse.csr_matrix((*entries, starts), (len(pairs), cells.size))
