"""Priors of the basement's relief.

With L = 1 / length² - ∇·D∇, the surface is a L⁻¹(w v). The field v is stationary, so cosine
transforms give it any spectrum, and the fabric gives a, w and D. Faults cut L, and outcrop holds it
at zero.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...base import Progress
from ...base.arrays import FloatArray
from ...inversion.regularisation import lp_weights
from ...inversion.solvers import Operator, factorise
from .covariances import Covariances, extent
from .fabric import Fabric
from .links import Links, dct, idct

# Total variation: slopes under this fraction of the typical one count as flat.
_FLAT_SLOPE = 0.05
# Flat blocks need so many times the weight that the smooth model's count of parameters suggests.
_FIRMNESS = 4.0
_ROWS_AT_ONCE = 50


class Relief:
    """A Matérn field about a free mean. Arrays by cell are flat in their last axis.

    The mean follows the amplitude, unless the surface is `floating` under a cover of any thickness.
    """

    def __init__(self, fabric: Fabric, covariances: Covariances, *, floating: bool) -> None:
        self.fabric, self.covariances = fabric, covariances
        self._mean = np.ones(fabric.amplitude.size) if floating else fabric.amplitude
        self.scale, wavenumber = fabric.scale, fabric.links.wavenumber
        self._knee, self._shape = covariances.relief_length**-2, wavenumber.shape
        self._deviation = np.sqrt(self.spectrum(wavenumber)) * (self._knee + wavenumber**2)

    def spectrum(self, wavenumber: FloatArray) -> FloatArray:
        """The variance (m²) of the surface's cosine transform where the scale is 1."""
        return self.covariances.relief_spectrum(self.fabric.links.mesh, wavenumber)

    def root(self, modes: FloatArray) -> FloatArray:
        """The surface of white `modes`: C^½ ξ for the covariance C."""
        field = idct(self._deviation * modes.reshape(-1, *self._shape)).reshape(modes.shape)
        return self.fabric.amplitude * self._solve(self.fabric.sharpness * field)

    def root_transposed(self, rows: FloatArray, progress: Progress) -> FloatArray:
        result = np.empty(rows.shape)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            progress.check()
            some = slice(start, start + _ROWS_AT_ONCE)
            field = self.fabric.sharpness * self._solve(self.fabric.amplitude * rows[some])
            modes = self._deviation * dct(field.reshape(-1, *self._shape))
            result[some] = modes.reshape(field.shape)
        return result

    @cached_property
    def mean_shape(self) -> FloatArray:
        """The surface whose size is free. It comes down to zero at outcrop."""
        return self._mean * self._solve(np.full(self.scale.size, self._knee))

    def whiten(self, surface: FloatArray) -> FloatArray:
        """T s, where TᵀT is the precision. It leaves outcrop to the caller."""
        return self._without_mean(self._whiten(surface))

    def whiten_transposed(self, modes: FloatArray) -> FloatArray:
        field = idct(self._without_mean(modes).reshape(self._shape) / self._deviation).ravel()
        return self._apply(field / self.fabric.sharpness) / self.fabric.amplitude

    def precision(self, surface: FloatArray) -> FloatArray:
        return self.whiten_transposed(self.whiten(surface))

    def sparse_precision(self, wavenumber: FloatArray) -> sparse.spmatrix:
        """A matrix that equals the precision near each cell's `wavenumber`."""
        variance = self.spectrum(wavenumber) * (self._knee + wavenumber**2) ** 2
        root = self._matrix() @ sparse.diags(1 / self.fabric.amplitude)
        return root.T @ sparse.diags(1 / (variance * self.fabric.sharpness**2)) @ root

    def __getstate__(self) -> dict[str, object]:
        # An executor cannot be sent LU factors.
        return {name: value for name, value in vars(self).items() if name != "_inverse"}

    def _whiten(self, surface: FloatArray) -> FloatArray:
        field = self._apply(surface / self.fabric.amplitude) / self.fabric.sharpness
        return np.asarray(dct(field.reshape(self._shape)) / self._deviation).ravel()

    def _without_mean(self, modes: FloatArray) -> FloatArray:
        return np.asarray(modes - self._mean_modes * np.einsum("i,i->", self._mean_modes, modes))

    @cached_property
    def _mean_modes(self) -> FloatArray:
        modes = self._whiten(self._mean)
        return np.asarray(modes / np.linalg.norm(modes))

    def _apply(self, surface: FloatArray) -> FloatArray:
        return self._knee * surface + self.fabric.laplacian(surface)

    def _solve(self, fields: FloatArray) -> FloatArray:
        free, result = ~self.fabric.links.exposed, np.zeros(fields.shape)
        result[..., free] = self._inverse(fields[..., free].T).T
        return result

    def _matrix(self) -> sparse.csr_matrix:
        return self.fabric.laplacian_matrix() + self._knee * sparse.identity(self.scale.size)

    @cached_property
    def _inverse(self) -> Operator:
        free = ~self.fabric.links.exposed
        return factorise(self._matrix()[free][:, free])


class TotalVariation:
    """A prior of flat blocks, as a quadratic about `surface`.

    By default its `weight` follows from the number of parameters, `freedom`, that the data resolve
    (MacKay, 1992).
    """

    def __init__(
        self, links: Links, surface: FloatArray, freedom: float, weight: float | None
    ) -> None:
        self.scale, self._width = np.ones(surface.size), extent(links.mesh)
        flat = _FLAT_SLOPE * max(float(np.ptp(surface)) / self._width, 1e-6)
        # A link takes the whole gradient around it, or steps would follow the rows and columns.
        own, around = (links.slopes @ surface) ** 2, links.means @ links.squared_slope(surface)
        weights = lp_weights(np.sqrt((own + around) / 2), 1, flat)
        weights *= (
            weight / _FLAT_SLOPE if weight else _FIRMNESS * freedom / (weights @ own + flat**2)
        )
        self._typical = float(np.exp(np.log(weights).mean()))
        self._matrix = links.slopes.T @ sparse.diags(weights) @ links.slopes

    def spectrum(self, wavenumber: FloatArray) -> FloatArray:
        return 1 / (self._typical * (wavenumber**2 + self._width**-2))

    def precision(self, surface: FloatArray) -> FloatArray:
        return np.asarray(self._matrix @ surface)

    def sparse_precision(self, wavenumber: FloatArray) -> sparse.spmatrix:
        return self._matrix
