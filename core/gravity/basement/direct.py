"""The posterior of a linearised summary, solved exactly in the space of its data."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from ...base import Progress
from ...base.arrays import BoolArray, FloatArray
from ...inversion.likelihood import Gaussian, LogNormal, Score, most_likely
from ...inversion.statistics import rms
from .covariances import Covariances, overall_misfit
from .linearised import CONTRAST, LEVEL, MEAN, Linearised, trend_basis
from .problem import Estimate, Unknowns
from .regional import Lattice

# Of the depth: the relief that only wells see, until they show more or less.
_WELL_RELIEF = 0.01


class Posterior:
    """The linear model, solved with these `covariances`.

    Wells may show relief (m) that gravity does not: `broad` relief whose field some geology hides,
    and a `nugget` of fine relief or of error in the picks. Both are fitted to them. The first is
    kept apart from the gravity, as a regional field left free would take over the basin.
    """

    def __init__(self, linear: Linearised, covariances: Covariances, progress: Progress) -> None:
        self.linear, self.covariances = linear, covariances
        picks, summary = linear.picks, linear.summary
        geological, white = linear.local_noise(covariances.floored())
        local = linear.rows[linear.count :] @ linear.relief.scale
        self._scale = picks.from_well * nugget_scale(local)
        fine = picks.from_well * local * covariances.finer_than_cells(summary.survey.mesh)
        self.noise = linear.padded(geological.sum(axis=0)) + np.diag(
            np.r_[white, picks.error**2 + fine**2]
        )
        self.broad = self.nugget = 0.0
        self._data, self._gravity = linear.data(linear.start), np.s_[: linear.count]
        self._used: BoolArray = np.r_[np.ones(linear.count, bool), picks.reached]
        if (picks.from_well & picks.reached).any():
            self._widen(progress)
        progress.check()
        self.total = self._covariance()
        if not self._used.all():
            self._used[~self._used] = self._binding()
        self.inverse = self._inverse(self.total)

    def update(self, estimate: Estimate, *, picks: bool = True) -> Unknowns:
        """The next ones, on the problem's mesh.

        Without `picks` the surface is gravity's alone, though they still fix the other unknowns.
        """
        linear, summary, gravity = self.linear, self.linear.summary, self._gravity
        data = linear.data(estimate)
        weights = self.inverse @ data
        parameters = self._parameters(weights)
        regional = np.full(estimate.surface.size, linear.centre[LEVEL] + parameters[LEVEL])
        if linear.regional is not None:
            lattice, at_nodes, at_data = self._regional
            plane = (linear.centre + parameters)[LEVEL:]
            trends: FloatArray = trend_basis(lattice.nodes, linear.points) @ plane
            regional = lattice.to_mesh(trends + at_nodes @ weights[gravity])
            data[gravity] -= at_data @ weights[gravity]
        if len(linear.picks) and not picks:
            data -= linear.columns[:, CONTRAST:] @ parameters[CONTRAST:]
            weights = linear.padded(self._gravity_inverse @ data[gravity])
            parameters[MEAN] = self._parameters(weights)[MEAN]
        parameters += linear.centre
        surface = summary.prolong(linear.surface(weights @ linear.modes, parameters))
        factor = linear.start.factor * math.exp(np.clip(parameters[CONTRAST], -3, 3))
        return Unknowns(surface + summary.problem.base, factor, regional)

    def misfit(self, estimate: Estimate) -> float:
        """Of the gravity, with the surface beyond its bounds acting as at them."""
        root = self._noise_roots[0][self._gravity, self._gravity]
        summary = self.linear.summary
        beyond = self.linear.rows[self._gravity] @ summary.restrict(
            estimate.surface - estimate.depth
        )
        residual = summary.averaging @ estimate.residual - beyond
        white = linalg.solve_triangular(root, residual, trans="T", check_finite=False)
        return overall_misfit(
            rms(white) ** 2, residual / np.sqrt(self.noise.diagonal()[self._gravity])
        )

    def hidden(self, estimate: Estimate) -> FloatArray:
        """The broad relief (m) that only the wells show, on the problem's mesh."""
        return self.linear.summary.prolong(self._hidden(self.inverse @ self.linear.data(estimate)))

    @property
    def freedom(self) -> float:
        """The number of parameters of the relief that the data resolve."""
        return float(np.vdot(self.linear.gram, self.inverse))

    @property
    def contrast_error(self) -> float:
        """The deviation of the factor's logarithm."""
        column, variance = self.linear.columns[:, CONTRAST], self.linear.deviation[CONTRAST] ** 2
        return math.sqrt(max(variance - variance**2 * column @ self.inverse @ column, 0))

    def truncate(self) -> None:
        """Keep whole each component whose signal exceeds its noise, and drop the others."""
        kept = np.ix_(self._used, self._used)
        squares, vectors = linalg.eigh((self.total - self.noise)[kept], self.noise[kept])
        self.inverse = np.zeros_like(self.inverse)
        self.inverse[kept] = vectors * ((squares >= 1) / np.maximum(squares, 1)) @ vectors.T

    def resolution(self) -> tuple[FloatArray, FloatArray]:
        """The diagonals of the model and the data resolution matrices."""
        linear = self.linear
        spread = linear.surface(linear.modes, linear.columns * linear.deviation**2)
        model = np.einsum("ij,ij->j", spread, self.inverse @ linear.rows)
        return model, np.einsum("ij,ij->i", self.total - self.noise, self.inverse)[self._gravity]

    def errors(
        self, random: np.random.Generator, ignored: FloatArray, *, only_nuisance: bool
    ) -> FloatArray:
        """Likely errors (m) of the surface, one for each row of `ignored`.

        Those rows are errors of the data that the model does not allow for. `only_nuisance` leaves
        out the errors that would remain if the contrast and the regional field were known.
        """
        linear, count = self.linear, len(ignored)
        modes = random.standard_normal((count, linear.depth.size))
        parameters = linear.deviation * random.standard_normal((count, linear.deviation.size))
        local, regional = (
            random.standard_normal((count, len(root))) @ root for root in self._noise_roots
        )
        local += modes @ linear.modes.T + parameters[:, MEAN] @ linear.columns[:, MEAN].T
        nuisance = regional + ignored + parameters[:, CONTRAST:] @ linear.columns[:, CONTRAST:].T
        broad = self.broad * random.standard_normal(modes.shape)
        nuisance[:, linear.count :] += broad @ linear.broad_modes.T
        weights = (local + nuisance) @ self.inverse
        if only_nuisance:
            known = local @ self._known_inverse
            modes, parameters[:, MEAN] = known @ linear.modes, self._parameters(known)[:, MEAN]
        errors = modes - weights @ linear.modes, parameters - self._parameters(weights)
        return linear.surface(*errors) + linear.broad_relief(broad) - self._hidden(weights)

    def left_out(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """By how much (m) a model without each pick would pass it, and the deviation of that."""
        data, diagonal, used = self.linear.data(estimate), self.inverse.diagonal(), self._used
        weights, cross = self.inverse @ data, self.total[~used]
        misses, variance = np.empty((2, data.size))
        misses[used], variance[used] = -weights[used] / diagonal[used], 1 / diagonal[used]
        misses[~used] = cross @ weights - data[~used]
        variance[~used] = self.total.diagonal()[~used] - np.sum(
            cross @ self.inverse * cross, axis=1
        )
        return misses[self.linear.count :], np.sqrt(np.abs(variance[self.linear.count :]))

    def gravity_alone(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """The same for gravity alone, with the level and the contrast as fitted."""
        linear, gravity, picks = self.linear, self._gravity, np.s_[self.linear.count :]
        data = linear.data(estimate)
        data -= linear.columns[:, CONTRAST:] @ self._parameters(self.inverse @ data)[CONTRAST:]
        total = linear.gram + linear.parameter_covariance(MEAN) + self.noise
        total[gravity, gravity] += linear.regional_covariance(linear.points)
        kriging = linalg.solve(total[gravity, gravity], total[gravity, picks], assume_a="pos").T
        variance = total.diagonal()[picks] - np.sum(kriging * total[picks, gravity], axis=1)
        return kriging @ data[gravity] - data[picks], np.sqrt(np.abs(variance))

    def _parameters(self, weights: FloatArray) -> FloatArray:
        return np.asarray(weights @ self.linear.columns * self.linear.deviation**2)

    def _hidden(self, weights: FloatArray) -> FloatArray:
        linear = self.linear
        return linear.broad_relief(
            self.broad**2 * weights[..., linear.count :] @ linear.broad_modes
        )

    def _covariance(self) -> FloatArray:
        linear = self.linear
        total = linear.gram + linear.parameter_covariance() + self._local
        total[self._gravity, self._gravity] += linear.regional_covariance(linear.points)
        broad = self.broad * linear.broad_modes
        total[linear.count :, linear.count :] += broad @ broad.T
        return np.asarray(total)

    @property
    def _local(self) -> FloatArray:
        nugget = np.r_[np.zeros(self.linear.count), self.nugget * self._scale]
        return self.noise + np.diag(nugget**2)

    def _inverse(self, covariance: FloatArray) -> FloatArray:
        inverse, kept = np.zeros_like(covariance), np.ix_(self._used, self._used)
        inverse[kept] = Gaussian.of(covariance[kept], self._data[self._used]).inverse
        return inverse

    def _widen(self, progress: Progress) -> None:
        """Fit `broad` and `nugget` to what the rest of the data leave unexplained at the wells."""
        linear, total = self.linear, self._covariance()
        wells = self._used & np.r_[np.zeros(linear.count, bool), linear.picks.from_well]
        rest = self._used & ~wells
        cross = total[np.ix_(rest, wells)]
        kriging = linalg.cho_solve(linalg.cho_factor(total[np.ix_(rest, rest)]), cross).T
        surprise = self._data[wells] - kriging @ self._data[rest]
        expected = total[np.ix_(wells, wells)] - kriging @ cross
        expected += 1e-9 * np.diag(total.diagonal()[wells])
        modes = linear.broad_modes[wells[linear.count :]]
        broad = modes @ modes.T
        nugget = np.diag(self._scale[wells[linear.count :]] ** 2)

        def score(sizes: FloatArray) -> Score:
            parts = [sizes[0] ** 2 * broad, sizes[1] ** 2 * nugget]
            return Gaussian.of(expected + sum(parts), surprise).score(parts).chained(2 * np.eye(2))

        span = float(np.ptp(linear.summary.problem.survey.stations.values)) + 1e-6
        depth = span / abs(linear.start.slab) + float(np.ptp(linear.picks.depth))
        prior = LogNormal(_WELL_RELIEF * depth, 2.0, 1e-4 * depth, depth)
        # Wells may as well agree by chance as show either kind of relief.
        starts = prior.median * np.array([[1, 1], [30, 1], [1, 30]])
        self.broad, self.nugget = most_likely(score, starts, [prior, prior], progress)

    def _binding(self) -> BoolArray:
        """The minimum depths that the surface would not meet of itself."""
        gaussian, short = Gaussian.of(self.total.copy(), self._data), ~self._used
        root = linalg.cholesky(gaussian.inverse[np.ix_(short, short)])
        target = -linalg.solve_triangular(root, gaussian.weights[short], trans="T")
        return np.asarray(nnls(root, target, maxiter=30 * len(root))[0] == 0)

    @cached_property
    def _regional(self) -> tuple[Lattice, FloatArray, FloatArray]:
        linear = self.linear
        lattice = Lattice(linear.summary.problem.survey.mesh)
        at_nodes, at_data = map(linear.regional_covariance, (lattice.nodes, linear.points))
        return lattice, at_nodes, at_data

    @cached_property
    def _gravity_inverse(self) -> FloatArray:
        linear, gravity = self.linear, self._gravity
        total = linear.gram + linear.parameter_covariance(MEAN) + self.noise
        return Gaussian.of(total[gravity, gravity].copy(), self._data[gravity]).inverse

    @cached_property
    def _noise_roots(self) -> list[FloatArray]:
        regional = self.linear.regional_covariance(self.linear.points)
        return [covariance_root(each) for each in (self._local, self.linear.padded(regional))]

    @cached_property
    def _known_inverse(self) -> FloatArray:
        linear = self.linear
        return self._inverse(linear.gram + linear.parameter_covariance(MEAN) + self._local)


def nugget_scale(relief_scale: FloatArray) -> FloatArray:
    """Wells miss by more where the relief is large, but by something everywhere."""
    return np.sqrt((1 + relief_scale**2) / 2)


def covariance_root(covariance: FloatArray) -> FloatArray:
    """R, where RᵀR is the covariance, which may be singular."""
    jitter = np.diag(1e-9 * covariance.diagonal() + 1e-30)
    return np.asarray(linalg.cholesky(covariance + jitter, check_finite=False))
