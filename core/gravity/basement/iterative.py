"""The posterior of a large problem's surface, by conjugate gradients and with no stored matrix.

It takes the contrast and the regional field as known, from the problem's digest.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from ...base import Progress
from ...base.arrays import FloatArray, IntArray
from ...inversion.simulation import MatrixFree
from ...inversion.solvers import Operator, conjugate_gradients, factorise
from ...inversion.vecchia import NeighbourInverse
from .covariances import Covariances, extent, overall_misfit
from .links import dct, idct
from .problem import Estimate, Picks, Unknowns
from .relief import Relief, TotalVariation
from .sensitivity import Levelled, Slabs
from .survey import Survey

# A larger factorisation would take long, and could not be cancelled.
_MAX_FACTORISED_CELLS = 60_000
# Resolved lengths within which a fault upsets the cosine transforms.
_DISTURBED_LENGTHS = 4.0
# The error that a solution may keep, as a fraction of the posterior's own variance.
_TOLERANCE = 0.02
_MAX_ITERATIONS = 150


class Whitening:
    """F, which makes the noise of the data white and of unit variance."""

    def __init__(
        self, survey: Survey, wavenumber: FloatArray, covariances: Covariances, progress: Progress
    ) -> None:
        self._survey, self._matrix = survey, None
        self.covariances = covariances = covariances.floored()
        if survey.gridded:
            self._gain = (self.spectrum(wavenumber) ** -0.5).astype(np.float32)
            return
        inverse = NeighbourInverse(
            survey.stations.points,
            lambda distance: covariances.geological_covariance(distance**2),
            progress,
        )
        self._matrix = inverse.factor(covariances.white**2 / survey.weights)

    def spectrum(self, wavenumber: FloatArray) -> FloatArray:
        """The noise (mGal²) in each cosine coefficient, were the data spread evenly over cells."""
        survey, covariances = self._survey, self.covariances
        spread = covariances._replace(white=covariances.white / survey.data_per_cell**0.5)
        return spread.noise_spectrum(survey.mesh, wavenumber)

    def apply(self, data: FloatArray) -> FloatArray:
        if self._matrix is not None:
            return np.asarray(self._matrix @ data)
        fill, known = self._survey.fill
        return self._filtered(data[fill]) * known

    def transposed(self, white: FloatArray) -> FloatArray:
        if self._matrix is not None:
            return np.asarray(self._matrix.T @ white)
        fill, known = self._survey.fill
        cells = self._filtered(white * known)
        return np.asarray(np.bincount(fill, cells, len(self._survey.stations)), float)

    @property
    def size(self) -> int:
        return self._gain.size if self._matrix is None else self._matrix.shape[0]

    def _filtered(self, cells: FloatArray) -> FloatArray:
        waves = dct(cells.reshape(self._gain.shape).astype(np.float32))
        return idct(self._gain * waves).ravel()


class LargePosterior:
    """Linearised at `start`, with Bott's slabs or else the prisms, and with these `picks`."""

    def __init__(
        self,
        start: Estimate,
        prior: Relief | TotalVariation,
        slabs: Slabs,
        picks: Picks,
        bott: bool,
        progress: Progress,
    ) -> None:
        problem = start.problem
        self.start, self.prior, self._slabs, self._bott = start, prior, slabs, bott
        self._noise = Whitening(
            problem.survey, problem.links.wavenumber, start.covariances, progress
        )
        self._last: tuple[Estimate, FloatArray] | None = None
        self._picks, self._pick_rows = picks, picks.rows(problem.survey)
        self._mapped = problem.survey.covered & ~problem.links.exposed.reshape(slabs.slab.shape)
        self._sensitivity, self._scale = (
            slabs.by_level(each**2, self._mapped) for each in (slabs.slab, prior.scale)
        )
        # The curves of the data's and the prior's precision by wavenumber, at each level.
        wavenumber = problem.links.wavenumber
        self._waves = np.geomspace(1 / extent(problem.survey.mesh), wavenumber.max(), 64)
        data, penalty = self._precisions(self._waves)
        resolved = data / (data + penalty)
        self._crossover = self._waves[np.maximum((resolved > 0.5).sum(axis=1) - 1, 0)]
        modes = np.histogram(wavenumber, np.r_[0, self._waves])[0]
        area = (slabs.masks * self._mapped).mean(axis=(1, 2))
        self.freedom = max(float(area @ resolved @ modes), 1.0)
        # Outcrop holds the surface as firmly as shallow data do.
        self._hold = problem.links.exposed * float(self._precisions(self._crossover[:1])[0][0, 0])

    def update(self, estimate: Estimate, progress: Progress) -> Unknowns:
        """With the next surface."""
        surface, jacobian = estimate.surface, self._jacobian(estimate, progress)
        residual = self._residual(estimate)
        misses = self._picks.depth - self._pick_rows @ surface
        weights = (self._picks.reached | (misses > -self._picks.error)) / self._picks.error**2
        right_side = jacobian.jtvec(self._noise.transposed(self._noise.apply(residual)))
        right_side += self._pick_rows.T @ (weights * misses) - self._hold * surface
        right_side -= self.prior.precision(surface - estimate.problem.base)
        step = self._solve(jacobian, weights, right_side, 0.1, progress)
        return estimate.unknowns._replace(surface=surface + step)

    def misfit(self, estimate: Estimate) -> float:
        residual = self._residual(estimate)
        chi_squared = float(np.sum(self._noise.apply(residual) ** 2)) / residual.size
        weighted = residual * np.sqrt(estimate.problem.survey.weights)
        return overall_misfit(chi_squared, weighted / self._noise.covariances.noise)

    def error(self, random: np.random.Generator, progress: Progress) -> FloatArray:
        """A likely error (m) of the surface: its response to noise in the data and the prior."""
        jacobian, cells = self._jacobian(self.start, progress), self._hold.size
        weights = self._picks.reached / self._picks.error**2
        right_side = jacobian.jtvec(
            self._noise.transposed(random.standard_normal(self._noise.size))
        )
        right_side += self._pick_rows.T @ (np.sqrt(weights) * random.standard_normal(weights.size))
        right_side += np.sqrt(self._hold) * random.standard_normal(cells)
        right_side += self.prior.whiten_transposed(random.standard_normal(cells))  # type: ignore[union-attr]
        return self._solve(jacobian, weights, right_side, 1e-3, progress)

    def __getstate__(self) -> dict[str, object]:
        # An executor cannot be sent LU factors.
        return {name: value for name, value in vars(self).items() if name != "_preconditioner"}

    def _residual(self, estimate: Estimate) -> FloatArray:
        """With the surface beyond its bounds acting as slabs."""
        if self._last is None or self._last[0] is not estimate:
            beyond = (estimate.surface - estimate.depth).reshape(self._mapped.shape)
            field = estimate.problem.survey.sampler @ self._slabs.jvec(beyond).ravel()
            self._last = estimate, estimate.residual - field
        return self._last[1]

    def _jacobian(self, estimate: Estimate, progress: Progress) -> MatrixFree:
        problem = estimate.problem
        if self._bott:
            return problem.at_stations(estimate.field, self._slabs, 1.0)
        jacobian = problem.columns.jacobian(estimate.depth.reshape(self._mapped.shape), progress)
        if not estimate.levelled:
            return problem.at_stations(estimate.field, jacobian, estimate.factor)
        levelled = Levelled(jacobian, problem.basin, problem.links, estimate.depth)
        return problem.at_stations(estimate.field, levelled, estimate.factor)

    def _solve(
        self,
        jacobian: MatrixFree,
        weights: FloatArray,
        right_side: FloatArray,
        tolerance: float,
        progress: Progress,
    ) -> FloatArray:
        def hessian(v: FloatArray) -> FloatArray:
            product = jacobian.jtvec(self._noise.transposed(self._noise.apply(jacobian.jvec(v))))
            product += self.prior.precision(v) + self._hold * v
            if weights.size:
                product += self._pick_rows.T @ (weights * (self._pick_rows @ v))
            return product

        # Picks, faults and gaps make a few directions so stiff that they would hide the rest.
        smooth = isinstance(self.prior, Relief)
        uneven = weights.size or (smooth and not self._even)
        return conjugate_gradients(
            hessian,
            right_side,
            precondition=self._preconditioner,
            tolerance=tolerance**2 if uneven else tolerance,
            max_iterations=_MAX_ITERATIONS,
            preconditioned_norm=True,
            floor=_TOLERANCE * self.freedom * smooth,
            progress=progress,
        )

    def _precisions(self, wavenumber: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The data's and the prior's (m⁻²) at each level (first axis), were all the map like it."""
        each = (slice(None), *[None] * wavenumber.ndim)
        fading = np.exp(-2 * self._slabs.levels[each] * wavenumber)
        data = self._sensitivity[each] * fading / self._noise.spectrum(wavenumber)
        return data, 1 / (self._scale[each] * self.prior.spectrum(wavenumber))

    @property
    def _even(self) -> bool:
        problem = self.start.problem
        smooth = isinstance(self.prior, Relief) and problem.links.joined is None
        return problem.survey.gridded and smooth

    @cached_property
    def _preconditioner(self) -> Operator:
        """Cosine transforms serve for a grid without faults.

        Other problems are factorised: whole if they are small, and otherwise around the faults.
        """
        links = self.start.problem.links
        small = self._hold.size <= _MAX_FACTORISED_CELLS
        if self._even or (not small and links.joined is None):
            return self._cosine_inverse()
        if small:
            return factorise(self._sparse_hessian())
        distance = ndimage.distance_transform_edt(
            ~links.at_fault.reshape(links.mesh.shape), links.sizes
        ).ravel()
        near = np.flatnonzero(distance <= _DISTURBED_LENGTHS / self._crossover.min())
        near = np.sort(near[np.argsort(distance[near], kind="stable")[:_MAX_FACTORISED_CELLS]])
        return _exact_within(near, self._sparse_hessian().tocsr()[:, near], self._cosine_inverse())

    def _cosine_inverse(self) -> Operator:
        """The masks act between two filters, so that the result stays smooth."""
        slabs, shape = self._slabs, self._mapped.shape
        wavenumber = self.start.problem.links.wavenumber
        gains = (sum(self._precisions(wavenumber)) ** -0.5).astype(np.float32)
        local = self.prior.scale.reshape(shape) / np.sqrt(self._scale)[:, None, None]
        masks = (slabs.masks * local).astype(np.float32)

        def solve(values: FloatArray) -> FloatArray:
            bands = masks * idct(gains * dct(values.reshape(shape).astype(np.float32)))
            return idct(np.einsum("lij,lij->ij", gains, dct(bands))).ravel().astype(float)

        return solve

    def _sparse_hessian(self) -> sparse.spmatrix:
        """As if each cell acted only on the data above it, at the shortest wave that they fix."""
        survey, masks = self.start.problem.survey, self._slabs.masks.reshape(-1, self._hold.size)
        data = self._precisions(self._crossover / 2)[0].diagonal() / survey.data_per_cell
        weight = sparse.diags(np.exp(np.log(data) @ masks / 2))
        rows = sparse.diags(1 / self._picks.error) @ self._pick_rows
        rows = rows[~self._picks.is_mean]
        hessian = weight @ survey.normal_matrix @ weight + rows.T @ rows
        hessian += sparse.diags(self._hold + 1e-6 * data.min())
        return hessian + self.prior.sparse_precision(np.exp(np.log(self._crossover) @ masks))


def _exact_within(cells: IntArray, columns: sparse.csr_matrix, elsewhere: Operator) -> Operator:
    """Solve exactly in `cells`, whose matrix `columns` are given, before and after `elsewhere`."""
    local = factorise(columns[cells])

    def solve(values: FloatArray) -> FloatArray:
        result = elsewhere(values - columns @ local(values[cells]))
        result[cells] += local(values[cells] - columns.T @ result)
        return result

    return solve
