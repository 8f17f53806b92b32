"""A summary's data as a linear function of the unknowns, and the covariances that they make likely.

The data are the gravity and then the picks. Their covariance is the sum of that of the relief, of
the noises, and of a few free parameters: the mean depth, the contrast, the level and its tilt.

The relief's prior is on its mass, so the contrast scales the depths and leaves the prior alone. On
the depths, the prior would always favour a larger contrast.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ...base import Progress
from ...base.arrays import FloatArray
from ...inversion.likelihood import Gaussian, LogNormal, Score, log_derivative, most_likely
from ...inversion.statistics import rms
from ...potential.kriging import correlation
from .covariances import BROAD_LENGTH, GEOLOGICAL, Covariances, extent
from .fabric import Fabric
from .links import dct, gaussian, idct
from .problem import Estimate
from .relief import Relief
from .sensitivity import level, stored_jacobian
from .summary import Summary

_LOG_FACTOR_ERROR = 0.5
# A free parameter's deviation, against the data's range: as good as infinite.
_FREE = 10.0
_BAND_RATIO = 1.5
# Where the contrast has faded to less than this fraction, its factor hardly acts.
_MIN_CONTRAST = 0.15
# The free parameters: the relief's mean, the contrast, and the level with its two tilts.
MEAN, CONTRAST, LEVEL = np.s_[:1], 1, 2


class Linearised:
    """A summary's data as a linear function of white modes and of the free parameters."""

    def __init__(
        self, summary: Summary, estimate: Estimate, fabric: Fabric, bott: bool, progress: Progress
    ) -> None:
        problem, survey = summary.problem, summary.survey
        self.summary, self.start, self.picks = summary, estimate, summary.picks
        self.count, self.depth = len(survey.stations), summary.restrict(estimate.depth)
        self.relief = Relief(fabric, estimate.covariances, floating=problem.floating)
        self.points = survey.stations.points
        self.squared_distance = cdist(self.points, self.points, "sqeuclidean")
        jacobian = stored_jacobian(summary.basin, summary.links, survey, self.depth, bott, progress)
        jacobian *= estimate.factor
        if estimate.levelled:
            level(jacobian, summary.basin, self.points, self.depth)
        if problem.floating:
            # Gravity is to say nothing at all of the thickness of an even cover.
            sums = jacobian.sum(axis=1, keepdims=True)
            jacobian += (sums.mean() - sums) / self.depth.size
        self._pick_rows = self.picks.rows(problem.survey)
        self.rows = np.vstack([jacobian, self.picks.rows(survey).toarray()])
        del jacobian
        self.modes = self.relief.root_transposed(self.rows, progress)
        # Each mode's share of the variance that `relief` gives it, once the covariances are fitted.
        self.gain = np.ones(self.depth.size)
        self.trends = trend_basis(self.points, self.points)
        base, law = summary.restrict(problem.base), problem.basin.law
        thickness = self.depth - base
        contrast = np.maximum(law.at(self.depth) / law.contrast, _MIN_CONTRAST) * law.contrast
        # The change of the depths that a small change of the contrast's logarithm undoes.
        stretch = (law.mass(self.depth) - law.mass(base)) / contrast
        self.stretch: FloatArray = np.where(summary.links.exposed, 0.0, stretch)
        self.field = self.padded(self.rows[: self.count] @ self.stretch)
        self.columns = np.column_stack(
            [
                self.rows @ self.relief.mean_shape,
                self.field - self.rows @ self.stretch,
                *map(self.padded, self.trends.T),
            ]
        )
        span = float(np.ptp(problem.survey.stations.values)) + estimate.covariances.white
        self.deviation = _FREE * span * np.array([1 / abs(estimate.slab), 0, 1, 1, 1])
        self.deviation[CONTRAST] = _LOG_FACTOR_ERROR * problem.fit_contrast
        self.deviation[LEVEL:] *= [problem.fit_level, *[problem.separation is not None] * 2]
        offset = self._summarised(estimate.regional).mean() * problem.fit_level
        log_factor = math.log(estimate.factor)
        mean = thickness.sum() / self.relief.mean_shape.sum()
        self.centre = np.array([mean, -log_factor, offset, 0, 0])
        self.regional = None
        if problem.separation is not None:
            basement_field = estimate.misfit + problem.survey.sampler @ estimate.regional
            self.regional = problem.separation.kriging(basement_field)

    def data(self, estimate: Estimate) -> FloatArray:
        """What the linear model must fit to improve `estimate`, less the parameters' centres."""
        summary = self.summary
        gravity = summary.averaging @ estimate.residual + self._summarised(estimate.regional)
        data = np.r_[gravity, self.picks.depth - self._pick_rows @ estimate.depth]
        data += self.rows @ summary.restrict(estimate.depth - summary.problem.base)
        data += self.field * math.log(estimate.factor / self.start.factor)
        return np.asarray(data - self.columns @ self.centre)

    def padded(self, gravity: FloatArray) -> FloatArray:
        """With zeros for the picks, along each axis."""
        return np.pad(gravity, (0, len(self.picks)))

    def local_noise(self, covariances: Covariances) -> tuple[FloatArray, FloatArray]:
        """The covariance of each part of the geological noise, and the white noise's variance."""
        parts = covariances.geological_parts(self.summary.width)
        geological = [v * gaussian(self.squared_distance, length) for v, length in parts]
        return np.array(geological), covariances.white**2 * self.summary.white_variance

    def regional_covariance(self, places: FloatArray) -> FloatArray:
        """Between `places` and the data, of the field that outcrop shows."""
        if (kriging := self.regional) is None:
            return np.zeros((len(places), self.count))
        return kriging.signal_variance * correlation(places, self.points, kriging.length)

    def broad_relief(self, modes: FloatArray) -> FloatArray:
        """Smooth relief of unit deviation, from white `modes`."""
        waves = self._broad * modes.reshape(-1, *self._broad.shape)
        return self._broad_shape * idct(waves).reshape(modes.shape)

    @cached_property
    def broad_modes(self) -> FloatArray:
        """From those modes to the picks."""
        rows = self.rows[self.count :] * self._broad_shape
        return (self._broad * dct(rows.reshape(-1, *self._broad.shape))).reshape(rows.shape)

    @cached_property
    def _broad_shape(self) -> FloatArray:
        """It follows the thickness in part, as the effect of a wrong contrast does."""
        return np.hypot(self.relief.mean_shape, self.stretch / (rms(self.stretch) + 1e-9)) / 2**0.5

    @cached_property
    def _broad(self) -> FloatArray:
        links = self.summary.links
        waves = gaussian(links.wavenumber**2, math.sqrt(2) / (BROAD_LENGTH * extent(links.mesh)))
        return waves / rms(waves)

    def parameter_covariance(self, which: slice = np.s_[:]) -> FloatArray:
        columns = (self.columns * self.deviation)[:, which]
        return np.asarray(columns @ columns.T)

    @cached_property
    def gram(self) -> FloatArray:
        """The covariance of the data that the relief causes."""
        return np.asarray(self.modes @ self.modes.T)

    def fit_covariances(self, priors: list[LogNormal], progress: Progress) -> Covariances:
        """The most likely ones for the gravity, which `modes` and `gram` then have too."""
        mesh, wavenumber = self.summary.survey.mesh, self.summary.links.wavenumber.ravel()
        lowest, gravity = 2 / extent(mesh), np.s_[: self.count, : self.count]
        place = np.rint(np.log(np.maximum(wavenumber / lowest, 1)) / math.log(_BAND_RATIO))
        band = np.unique(place, return_inverse=True)[1]
        centres = np.bincount(band, wavenumber) / np.bincount(band)
        grams = np.empty((centres.size, len(self.rows), len(self.rows)))
        for index, gram in enumerate(grams):
            progress.check()
            modes = self.modes[:, band == index]
            np.matmul(modes, modes.T, out=gram)
        bands, data = np.ascontiguousarray(grams[(..., *gravity)]), self.data(self.start)
        fixed = self.parameter_covariance()[gravity] + self.regional_covariance(self.points)
        now = self.relief.spectrum(centres)

        def gains(parameters: FloatArray) -> FloatArray:
            return Covariances(*parameters).relief_spectrum(mesh, centres) / now

        def variances(parameters: FloatArray) -> FloatArray:
            return np.array(Covariances(*parameters).geological_parts())[:, 0]

        def score(parameters: FloatArray) -> Score:
            covariances, gain = Covariances(*parameters), gains(parameters)
            geological, white = self.local_noise(covariances)
            total = np.tensordot(gain, bands, 1) + fixed + geological.sum(axis=0) + np.diag(white)
            lengths = np.array(covariances.geological_parts())[:, 1]
            longer = np.tensordot(lengths**-2, geological, 1) * self.squared_distance
            by_relief = gain[:, None] * log_derivative(gains, parameters)
            by_size = log_derivative(variances, parameters)
            each = dict(zip(Covariances._fields, np.eye(parameters.size)))
            chain = np.vstack([by_relief, by_size, 2 * each["white"], each["geological_length"]])
            components = [*bands, *geological, white, longer]
            return Gaussian.of(total, data[: self.count]).score(components).chained(chain)

        starts = [self.start.covariances]
        if self.start.covariances.geological >= priors[GEOLOGICAL].upper:
            # From so much, long geology and rugged relief may stand in for short geology.
            starts.append(Covariances(*(each.median for each in priors)))
        found = most_likely(score, starts, priors, progress)
        self.gain = gains(found)[band]
        self.modes *= np.sqrt(self.gain)
        self.gram = np.tensordot(gains(found), grams, 1)
        return Covariances(*found)

    def surface(self, modes: FloatArray, parameters: FloatArray) -> FloatArray:
        """The relief (m) of each row of `modes` and of `parameters`."""
        relief = self.relief.root(modes * np.sqrt(self.gain))
        return relief + parameters[..., :LEVEL] @ np.array([self.relief.mean_shape, -self.stretch])

    def _summarised(self, field: FloatArray) -> FloatArray:
        return np.asarray(self.summary.averaging @ (self.summary.problem.survey.sampler @ field))


def trend_basis(places: FloatArray, points: FloatArray) -> FloatArray:
    """A constant, and tilts that change by 1 across the `points`."""
    span = float(np.ptp(points, axis=0).max())
    return np.column_stack([np.ones(len(places)), (places - points.mean(axis=0)) / span])
