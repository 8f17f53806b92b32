"""A basement inversion's fixed parts, and an estimate of its unknowns. Arrays by cell are flat.

The unknown is a surface that may pass the depth bounds, and the basement is that surface clipped
to them. The steps take the part beyond a bound to act as it would at the bound, which keeps the
problem smooth and lets a cell come free again.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...base import Progress
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...inversion.likelihood import LogNormal
from ...inversion.simulation import MatrixFree
from ...spatial.interpolation import sampling_matrix
from .columns import Basin, FlatColumns, Jacobian
from .covariances import GEOLOGICAL, Covariances
from .density_law import SLAB
from .links import Links
from .regional import Separation
from .sensitivity import Levelled, Slabs
from .survey import Survey
from .terrain import TerrainColumns

# Data of the wrong sign count up to this many times the noise, or this fraction of the peak.
_WRONG_SIGN_NOISES, _WRONG_SIGN_PEAK = 3.0, 0.2


@dataclass(frozen=True, eq=False)
class Picks:
    """Depths (m) that are data, with their standard deviations. One not `reached` is a minimum.

    Those of wells come first. A point of NaN stands for the mean over the map.
    """

    points: FloatArray
    depth: FloatArray
    error: FloatArray
    reached: BoolArray
    from_well: BoolArray

    def __len__(self) -> int:
        return self.depth.size

    def select(self, which: BoolArray | IntArray) -> Picks:
        return Picks(**{name: column[which] for name, column in vars(self).items()})

    @property
    def is_mean(self) -> BoolArray:
        return np.asarray(np.isnan(self.points[:, 0]))

    def rows(self, survey: Survey) -> sparse.csr_matrix:
        """The matrix from the cells' depths to the picks'."""
        easting, northing = self.points[~self.is_mean].T
        rows = sampling_matrix(survey.mesh, easting, northing, 1)
        mean = sparse.csr_matrix(survey.covered.ravel() / survey.covered.sum())
        return sparse.vstack([rows, *[mean] * int(self.is_mean.sum())], "csr")


@dataclass(frozen=True, eq=False)
class Problem:
    """The simulation from depths (m) to the data (mGal), and what is known beside them.

    columns, forward: for the Jacobian and the field; they differ only under uneven ground.
    base: the surface (m) that the relief is measured from.
    above, known: the fields (mGal) of the layer over the top, with the law's contrast and its own.
    first_noise: the white noise (mGal) that the data's scatter alone suggests.
    """

    survey: Survey
    links: Links
    columns: FlatColumns
    forward: FlatColumns | TerrainColumns
    lower: FloatArray
    upper: FloatArray
    base: FloatArray
    above: FloatArray | float
    known: FloatArray | float
    picks: Picks
    separation: Separation | None
    fit_level: bool
    fit_contrast: bool
    hyperpriors: list[LogNormal]
    first_noise: float

    @property
    def basin(self) -> Basin:
        return self.columns.basin

    @property
    def floating(self) -> bool:
        """Whether the data leave the depth of the shallowest basement open."""
        return self.fit_level and self.separation is None

    def field(self, surface: FloatArray, factor: float, progress: Progress) -> FloatArray:
        """The anomaly (mGal) in each cell, with the density law multiplied by `factor`."""
        depth = np.clip(surface, self.lower, self.upper).reshape(self.survey.mesh.shape)
        return factor * (self.forward.gravity(depth, progress).ravel() - self.above)

    def linearise(self, depth: FloatArray, progress: Progress) -> MatrixFree:
        jacobian = self.columns.jacobian(depth.reshape(self.survey.mesh.shape), progress)
        return self.at_stations(self.field(depth, 1.0, progress), jacobian, 1.0)

    def at_stations(
        self, field: FloatArray, jacobian: Jacobian | Levelled | Slabs, factor: float
    ) -> MatrixFree:
        sampler, shape = self.survey.sampler, self.survey.mesh.shape
        spread = sampler.T
        return MatrixFree(
            sampler @ field,
            lambda v: factor * (sampler @ jacobian.jvec(v.reshape(shape)).ravel()),
            lambda w: jacobian.jtvec((spread @ (factor * w)).reshape(shape)).ravel(),
        )


class Unknowns(NamedTuple):
    """The `surface` (m), a `factor` on the density law, and the `regional` field (mGal)."""

    surface: FloatArray
    factor: float
    regional: FloatArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `Unknowns`, and the basin's `field` (mGal)."""

    problem: Problem
    surface: FloatArray
    factor: float
    regional: FloatArray
    field: FloatArray
    covariances: Covariances

    @property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.surface, self.factor, self.regional)

    @cached_property
    def depth(self) -> FloatArray:
        return np.clip(self.surface, self.problem.lower, self.problem.upper)

    @property
    def slab(self) -> float:
        """The anomaly (mGal) of a metre of sediment at the surface."""
        return SLAB * self.factor * self.problem.basin.law.contrast

    @cached_property
    def anomaly(self) -> FloatArray:
        """The data less all that is not the basin's (mGal)."""
        survey = self.problem.survey
        return survey.stations.values - survey.sampler @ (self.regional + self.problem.known)

    @cached_property
    def misfit(self) -> FloatArray:
        """Observed minus predicted (mGal)."""
        return np.asarray(self.anomaly - self.problem.survey.sampler @ self.field)

    @property
    def white(self) -> FloatArray:
        """The white noise (mGal) of each datum."""
        return np.asarray(self.covariances.white / np.sqrt(self.problem.survey.weights))

    @property
    def levelled(self) -> bool:
        """Whether something could make up for a change of all the depths. See `Levelled`."""
        problem = self.problem
        return bool(self.covariances.geological > 1e-20 or problem.fit_level or len(problem.picks))

    @cached_property
    def wrong_sign(self) -> FloatArray:
        """The part of each datum (mGal) that neither a basin nor the noise could explain."""
        sign = np.sign(self.slab)
        signed = sign * self.anomaly
        limit = np.maximum(_WRONG_SIGN_NOISES * self.white, _WRONG_SIGN_PEAK * signed.max())
        # Data far beyond the limit are of some other body, and tell nothing of the noise.
        kept = np.maximum(
            limit * np.exp(-((signed / limit + 1) ** 2)), _WRONG_SIGN_NOISES * self.white
        )
        return np.asarray(sign * (signed + kept) * (signed < -limit))

    @cached_property
    def residual(self) -> FloatArray:
        """The misfit that the steps see. A high beside a basin would otherwise dig a moat."""
        return self.misfit - self.wrong_sign

    def hyperpriors(self, *, fitted: bool) -> list[LogNormal]:
        """The problem's, with the `least_geology` as a bound."""
        priors, least = list(self.problem.hyperpriors), self.least_geology(fitted=fitted)
        prior = priors[GEOLOGICAL]
        priors[GEOLOGICAL] = prior._replace(median=max(prior.median, least), lower=least)
        return priors

    def least_geology(self, *, fitted: bool) -> float:
        """The geological noise (mGal) that data of the wrong sign plainly show.

        Once the data are `fitted`, bare ground shows it without the tail of the basin's field.
        """
        problem, sign = self.problem, np.sign(self.slab)
        signed, weights = sign * (self.anomaly - self.wrong_sign), problem.survey.weights
        if fitted:
            bare = problem.survey.sampler @ (self.surface <= problem.lower) > 0.5
            signed = np.where(bare, sign * self.residual, signed)
        scatter = 1.5 * max(self.covariances.white, problem.first_noise) ** 2 / weights
        # They are half of a normal distribution, if they are many.
        wrong = weights * (signed < 0)
        variance = wrong @ (signed**2 - scatter) / (wrong.sum() + 0.03 * weights.size + 2)
        prior = problem.hyperpriors[GEOLOGICAL]
        return float(np.clip(math.sqrt(max(variance, 0)), prior.lower, prior.upper))

    def moved(self, progress: Progress, **changes: Any) -> Estimate:
        """With some of the unknowns changed."""
        new = self.unknowns._replace(**changes)
        field = self.problem.field(new.surface, new.factor, progress)
        return Estimate(self.problem, *new, field, self.covariances)
