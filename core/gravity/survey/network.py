"""Gravity at stations and the meter's drift, by generalised least squares.

An occupation reads its station's gravity + its loop's level + drift + noise. Drift is a straight
line and a random process, whose kind and size are weighed by their restricted likelihood. All
variances share one unknown factor. Only stations that are occupied twice are unknowns; the others
take the drift that is predicted for their time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax, stdtr

from ...base import Progress, TooLargeError, require_memory
from ...base.arrays import BoolArray, FloatArray, IntArray

# Each sets the size of a dense matrix.
MAX_REPEATED_STATIONS, MAX_LOOP_OCCUPATIONS = 4000, 1500
# The field repeatability of a Scintrex meter (mGal). It counts for as much as one repeat.
SETUP_NOISE, _PRIOR_FREEDOM = 0.005, 1.0
# The prior deviation of a loop's drift rate (mGal/h): several times that of any sound meter.
MAX_DRIFT_RATE = 0.2
# A smaller blunder or tare (mGal) counts as noise. Real repeats stray this far now and then.
MIN_FAULT = 0.04
# mGal, for any land meter.
BEYOND_NOISE = 0.1
# Prior odds per occupation. With sizes spread evenly over four decades, they ask for four sigma.
_BLUNDER_ODDS, _TARE_ODDS, _FAULT_DECADES = 0.01, 0.002, 4
# Faults hide one another, so the search goes this many steps past its best.
_LOOK_AHEAD = 12
# Less likely explanations and drift models are dropped.
_MIN_PROBABILITY = 0.01
# Hours in which a spring settles after transport or unclamping.
_RELAXATION_TIMES = (0.7, 2.0)
_TWO_SIGMA = 0.9545


@dataclass(frozen=True)
class _DriftModel:
    """Random walks of the reading (mGal) and of its rate (mGal/h) in an hour; a prior weight.

    `curve` (mGal/h²) is the size of a parabola, and `settle` (mGal) that of a relaxation.
    """

    walk: float
    bend: float
    prior: float
    curve: float = 0.0
    settle: float = 0.0


# Each step is three times the size, and a third as likely.
_MODELS = (
    _DriftModel(0, 0, 2.0),
    *(_DriftModel(0.003 * 3**step, 0, 3.0**-step) for step in range(3)),
    *(_DriftModel(0, 0.002 * 3**step, 3.0**-step) for step in range(5)),
    _DriftModel(0, 0, 0.3, curve=0.004),
    _DriftModel(0, 0, 0.3, settle=0.08),
)


@dataclass(frozen=True, eq=False)
class Network:
    """Occupations in the order of their loops and times; `hours` count from each loop's start.

    `noise` is an occupation's variance (mGal²), and `jump` that of a tare just before it.
    """

    station: IntArray
    loop: IntArray
    hours: FloatArray
    value: FloatArray
    noise: FloatArray
    jump: FloatArray
    base: int

    def first(self, count: int) -> Network:
        """The first occupations, with the station that they visit most as their base."""
        columns = {each.name: getattr(self, each.name)[:count] for each in fields(self)[:-1]}
        return Network(**columns, base=int(np.bincount(columns["station"]).argmax()))

    @cached_property
    def tied(self) -> BoolArray:
        """The occupations that shared stations link to the base."""
        loops = self.loop + self.station.max() + 1
        shape = (loops.max() + 1,) * 2
        links = sparse.coo_matrix((np.ones(loops.size), (self.station, loops)), shape)
        part = connected_components(links, directed=False)[1]
        return np.asarray(part[self.station] == part[self.base])

    @cached_property
    def repeated(self) -> BoolArray:
        again = np.bincount(self.station)[self.station] > 1
        return np.asarray(self.tied & (again | (self.station == self.base)))

    @cached_property
    def loops(self) -> list[IntArray]:
        """The occupations of each loop that is tied."""
        rows = np.flatnonzero(self.tied)
        return np.split(rows, np.flatnonzero(np.diff(self.loop[rows])) + 1)


@dataclass(frozen=True)
class Suspect:
    """A blunder at `occupation`, or a tare between `after` and it, of `size` mGal."""

    occupation: int
    after: int | None
    size: float
    probability: float


# A log probability, the standard deviation of unit weight, and the faults.
_Explanation = tuple[float, float, list[list[Suspect]]]


@dataclass(frozen=True, eq=False)
class Solution:
    """`gravity` and `error` are per station and `drift`, with the level, per occupation.

    All are NaN where not tied. A fault is a list of the suspects that would each explain it.
    """

    gravity: FloatArray
    error: FloatArray
    drift: FloatArray
    faults: list[list[Suspect]]
    open_loops: list[int]
    repeatability: float
    redundancy: int
    linear: float


def solve_network(network: Network, progress: Progress) -> Solution:
    """Find the blunders and tares, and average the drift models by their probabilities."""
    _require_room(network)
    resolution, freedom = _redundancy(network)
    _, scale, faults = _likeliest(network, freedom, progress.part(0, 0.6))
    network = _allowing_for(network, faults, scale)

    scores, scales, predictions = [], [], []
    for step, model in enumerate(_MODELS):
        progress.advance(0.6 + 0.4 * step / len(_MODELS))
        fit = _Fit(network, model)
        scores.append(fit.log_weight + _log_likelihood(fit.misfit, freedom))
        scales.append(_scale(fit.misfit, freedom))
        predictions.append(fit.predict())
    weights = softmax(scores)
    gravity, variance, drift = (np.array(each) for each in zip(*predictions))
    deviation = np.sqrt(variance) * np.array(scales)[:, None]
    mean = weights @ gravity
    error = _half_width(weights, gravity - mean, deviation, max(freedom + _PRIOR_FREEDOM, 2)) / 2
    # Under four fifths, the prior has a say in the rate.
    unfixed = (rows for rows, fixed in zip(network.loops, resolution) if fixed < 0.8)
    return Solution(
        mean,
        error,
        weights @ drift,
        faults,
        [int(network.loop[rows[0]]) for rows in unfixed if rows.size > 1],
        float(weights @ scales * np.sqrt(np.median(network.noise))),
        round(freedom),
        float(weights[0]),
    )


def evidence(network: Network, progress: Progress) -> float:
    """The log probability of the values, to compare corrections of the same occupations."""
    _require_room(network)
    return _likeliest(network, _redundancy(network)[1], progress)[0]


def _redundancy(network: Network) -> tuple[FloatArray, float]:
    """How far each loop's rate is fixed, which uses up a repeat, and the repeats that are left."""
    straight = _Fit(network, _MODELS[0])
    resolution = straight.rate_resolution()
    return resolution, max(straight.conditions - resolution.sum(), 0.0)


def _likeliest(network: Network, freedom: float, progress: Progress) -> _Explanation:
    searches = []
    for step, model in enumerate(_MODELS):
        progress.advance(step / len(_MODELS))
        searches.append(_search(_Fit(network, model), freedom, progress))
    return max(searches, key=lambda search: search[0])


def _require_room(network: Network) -> None:
    stations = np.unique(network.station[network.repeated]).size
    sizes = np.array([rows.size for rows in network.loops])
    if stations > MAX_REPEATED_STATIONS or sizes.max() > MAX_LOOP_OCCUPATIONS:
        raise TooLargeError(
            f"The survey repeats {stations:,} stations and its longest loop has {sizes.max():,} "
            f"occupations, where {MAX_REPEATED_STATIONS:,} and {MAX_LOOP_OCCUPATIONS:,} are "
            "allowed; adjust it in parts that share a base."
        )
    needed = 32.0 * stations**2 + 150.0 * (sizes**2).sum()
    require_memory(needed, "The adjustment", "adjust the survey in parts that share a base")


class _Loop:
    """One loop under one drift model, with its level eliminated."""

    def __init__(self, network: Network, rows: IntArray, model: _DriftModel) -> None:
        self.rows, self.used = rows, rows[network.repeated[rows]]
        t, jumps = network.hours[rows], np.cumsum(network.jump[rows])
        own = network.repeated[rows]
        early, late = np.minimum.outer(t, t[own]), np.maximum.outer(t, t[own])
        self.cross = MAX_DRIFT_RATE**2 * early * late + model.walk**2 * early
        self.cross += model.bend**2 * early**2 * (3 * late - early) / 6
        self.cross += np.minimum.outer(jumps, jumps[own])
        self.variance = (MAX_DRIFT_RATE * t) ** 2 + model.walk**2 * t + model.bend**2 * t**3 / 3
        self.variance += jumps
        relaxing = np.exp(-t[:, None] / _RELAXATION_TIMES)
        shapes = np.column_stack([model.curve * t**2, model.settle * relaxing])
        self.cross += shapes @ shapes[own].T
        self.variance += (shapes**2).sum(axis=1)
        self.covariance = self.cross[own] + np.diag(network.noise[self.used])
        inverse = np.linalg.inv(self.covariance)
        sums = inverse.sum(axis=0)
        self.level = sums / sums.sum()
        self.weight = inverse - np.outer(inverse.sum(axis=1), self.level)
        self.log_determinant = np.linalg.slogdet(self.covariance)[1] + np.log(sums.sum())


class _Fit:
    """The repeated stations' gravity under one drift model."""

    def __init__(self, network: Network, model: _DriftModel) -> None:
        self.network = network
        self.loops = [_Loop(network, rows, model) for rows in network.loops]
        self.used = np.flatnonzero(network.repeated)
        self.stations, column = np.unique(network.station[self.used], return_inverse=True)
        free = (network.station[self.used] != network.base).astype(float)
        self.design = sparse.csr_matrix((free, (np.arange(column.size), column)))
        self.weight = sparse.block_diag([loop.weight for loop in self.loops], "csr")
        normal = (self.design.T @ self.weight @ self.design).toarray()
        base = np.searchsorted(self.stations, network.base)
        normal[base, base] = 1
        self.covariance = np.linalg.inv(normal)
        self.covariance[base, base] = 0
        self.gravity = np.zeros(self.stations.size)
        # The second pass recovers the digits that readings of thousands of mGal cost the first.
        for _ in range(2):
            self.gravity += self.covariance @ (self.design.T @ (self.weight @ self._reduced()))
        self.weighted = self.weight @ self._reduced()
        self.misfit = max(float(self._reduced() @ self.weighted), 0.0)
        self.conditions = self.used.size - len(self.loops) - self.stations.size + 1
        determinant = np.linalg.slogdet(normal)[1] + sum(x.log_determinant for x in self.loops)
        self.log_weight = math.log(model.prior) - determinant / 2

    def _reduced(self) -> FloatArray:
        """The occupations less their stations' gravity, from the first of each loop."""
        values = self.network.value[self.used] - self.design @ self.gravity
        loop = self.network.loop[self.used]
        return np.asarray(values - values[np.searchsorted(loop, loop)])

    def project(self, column: FloatArray) -> FloatArray:
        """The weighted residuals that `column` would leave if it were the data."""
        weighted = self.weight @ column
        fitted = self.design @ (self.covariance @ (self.design.T @ weighted))
        return np.asarray(weighted - self.weight @ fitted)

    def precision(self, columns: Any) -> FloatArray:
        """The inverse variance of each sparse column's coefficient, were it one more unknown."""
        weighted = self.weight @ columns
        coupling = (weighted.T @ self.design).tocsr()
        parts = (coupling[start : start + 500] for start in range(0, coupling.shape[0], 500))
        lost = np.vstack([part.multiply(part @ self.covariance).sum(axis=1) for part in parts])
        return np.asarray(columns.multiply(weighted).sum(axis=0) - lost.T).ravel()

    def rate_resolution(self) -> FloatArray:
        """For each loop, 1 if the repeats fix its drift rate, and 0 if only the prior does."""
        times = sparse.block_diag([self.network.hours[x.used, None] for x in self.loops], "csr")
        return MAX_DRIFT_RATE**2 * self.precision(times)

    def predict(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Every station's gravity and its variance, and every occupation's drift, by kriging."""
        network = self.network
        gravity, variance = np.full((2, network.station.max() + 1), np.nan)
        drift = np.full(network.value.size, np.nan)
        for loop in self.loops:
            columns = np.searchsorted(self.stations, network.station[loop.used])
            reduced = network.value[loop.used] - self.gravity[columns]
            kriging = loop.cross @ loop.weight + loop.level
            drift[loop.rows] = reduced[0] + kriging @ (reduced - reduced[0])
            known = loop.covariance + self.covariance[np.ix_(columns, columns)]
            spread = loop.variance + ((kriging @ known - 2 * loop.cross) * kriging).sum(axis=1)
            gravity[network.station[loop.rows]] = network.value[loop.rows] - drift[loop.rows]
            variance[network.station[loop.rows]] = np.maximum(spread, 0) + network.noise[loop.rows]
        gravity[self.stations], variance[self.stations] = self.gravity, self.covariance.diagonal()
        # An error of zero could not serve as a weight, so the base gets that of its own mean.
        variance[network.base] = 1 / (1 / network.noise[network.station == network.base]).sum()
        return gravity, variance, drift


def _scale(misfit: float, freedom: float) -> float:
    """The standard deviation of unit weight."""
    return math.sqrt((misfit + _PRIOR_FREEDOM) / (max(freedom, 0) + _PRIOR_FREEDOM))


def _log_likelihood(misfit: Any, freedom: float) -> Any:
    """With the common factor of the variances integrated out."""
    half = (max(freedom, 0) + _PRIOR_FREEDOM) / 2
    return math.lgamma(half) - half * np.log((np.maximum(misfit, 0) + _PRIOR_FREEDOM) / 2)


def _search(fit: _Fit, freedom: float, progress: Progress) -> _Explanation:
    """The likeliest faults, by forward selection.

    A blunder is a spike among the repeats and a tare a step. Taking one in updates the others'
    statistics by rank one, so that nothing is fitted again.
    """
    blocks = (np.ones((loop.used.size,) * 2) for loop in fit.loops)
    steps = sparse.block_diag([np.tril(block) for block in blocks])
    shapes = sparse.hstack([sparse.identity(fit.used.size), steps], "csc")
    gaps = np.diff(fit.used, prepend=-1)
    odds = np.r_[np.full(gaps.size, _BLUNDER_ODDS), _TARE_ODDS * gaps]

    def prior(gradient: FloatArray, precision: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each candidate's size, and its log prior over the sizes that the repeats allow."""
        # What the repeats fix no better than to 10 mGal, they do not see at all.
        seen, precision = precision > 0.01, np.maximum(precision, 0.01)
        size = gradient / precision
        density = 1 / (2 * _FAULT_DECADES * math.log(10) * np.maximum(np.abs(size), MIN_FAULT))
        log_prior = np.log(odds * density * np.sqrt(2 * np.pi / precision))
        return size, np.where(seen & (np.abs(size) >= MIN_FAULT), log_prior, -np.inf)

    gradient, precision, misfit = shapes.T @ fit.weighted, fit.precision(shapes), fit.misfit
    start, log_weight = gradient, fit.log_weight
    picks: list[int] = []
    factor = np.zeros((0, odds.size))
    best = (log_weight + _log_likelihood(misfit, freedom), 0, gradient, precision, misfit)
    while len(picks) < min(best[1] + _LOOK_AHEAD, fit.conditions):
        progress.check()
        size, log_prior = prior(gradient, precision)
        scores = log_prior + _log_likelihood(misfit - size * gradient, freedom - len(picks) - 1)
        pick = int(scores.argmax())
        if np.isinf(scores[pick]):
            break
        column = shapes.T @ fit.project(shapes[:, [pick]].toarray().ravel())
        column = (column - factor[:, pick] @ factor) / math.sqrt(precision[pick])
        misfit -= size[pick] * gradient[pick]
        gradient = gradient - column * size[pick] * math.sqrt(precision[pick])
        precision, factor = precision - column**2, np.vstack([factor, column])
        picks.append(pick)
        if log_weight + scores[pick] > best[0]:
            best = (log_weight + scores[pick], len(picks), gradient, precision, misfit)
        log_weight += log_prior[pick]

    score, count, gradient, precision, misfit = best
    picks, factor = picks[:count], factor[:count]
    inverse = np.linalg.inv(factor[:, picks])

    def suspects(row: FloatArray) -> Iterator[Suspect]:
        """Put one fault back, and see which candidates would serve in its place."""
        direction = row / np.linalg.norm(row)
        column, amount = direction @ factor, direction @ (start[picks] @ inverse)
        back, sharper = gradient + amount * column, precision + column**2
        size, log_prior = prior(back, sharper)
        scores = log_prior + _log_likelihood(misfit + amount**2 - size * back, freedom - count)
        rivals = np.flatnonzero(np.isfinite(scores) & (column**2 > precision))
        for rival, chance in zip(rivals, softmax(scores[rivals]) if rivals.size else []):
            tare, place = divmod(rival, gaps.size)
            after = int(fit.used[place - 1]) if tare else None
            if chance > _MIN_PROBABILITY:
                yield Suspect(int(fit.used[place]), after, float(size[rival]), float(chance))

    faults = (sorted(suspects(row), key=lambda each: -each.probability) for row in inverse)
    return float(score), _scale(max(misfit, 0), freedom - count), list(filter(None, faults))


def _allowing_for(network: Network, faults: list[list[Suspect]], scale: float) -> Network:
    """Give each suspect the variance that it is expected to add.

    A sure fault so loses its weight. Where the repeats cannot tell which suspect it is, or between
    which stations a tare fell, the stations concerned get the mean and variance of those cases.
    """
    noise, jump = network.noise.copy(), network.jump.copy()
    for suspect in (each for fault in faults for each in fault):
        variance = suspect.probability * (suspect.size / scale) ** 2
        if suspect.after is None:
            noise[suspect.occupation] += variance
        else:
            gaps = suspect.occupation - suspect.after
            jump[suspect.after + 1 : suspect.occupation + 1] += variance / gaps
    return replace(network, noise=noise, jump=jump)


def _half_width(
    weights: FloatArray, offset: FloatArray, deviation: FloatArray, freedom: float
) -> FloatArray:
    """Of the interval about zero that holds 95 % of a mixture of Student's t, by bisection."""
    likely = weights > _MIN_PROBABILITY / 10
    weights, offset, deviation = weights[likely], offset[likely], deviation[likely]
    # With two degrees of freedom or more, 95 % lie within 4.6 deviations.
    low, high = deviation.min(axis=0), (np.abs(offset) + 5 * deviation).max(axis=0)
    for _ in range(14):
        width = np.sqrt(low * high)
        upper, lower = (stdtr(freedom, (side - offset) / deviation) for side in (width, -width))
        enough = weights @ (upper - lower) > _TWO_SIGMA * weights.sum()
        low, high = np.where(enough, low, width), np.where(enough, width, high)
    return np.asarray(high)
