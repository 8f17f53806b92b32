"""The covariances of a grid, from the power of its wave bands over shallow and deep basement.

Short waves over deep basement, and any over bare ground, can only be noise. That is what tells
geology from relief, and it is lost in one spectrum of the whole map.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ...base import Progress
from ...base.arrays import FloatArray
from ...inversion.likelihood import LogNormal, Score, log_derivative, most_likely, whittle_score
from .covariances import GEOLOGICAL, WHITE, Covariances, extent
from .fabric import Fabric
from .links import dct, gaussian, idct
from .problem import Estimate
from .sensitivity import Slabs

_BAND_RATIO, _BINS_PER_BAND = 1.6, 4
# No spectrum follows its model so well that more values than this could add to what a band says.
_MAX_COUNT = 50.0
# The fractions of the map that end the classes of ground with the least relief.
_QUIET = (0.15, 0.35, 0.5)
# Of the geological noise.
_FLOOR = 0.25
# Calibrated: the factor by which the relief's power may outgrow the fabric's, per e-fold of depth.
_GROWTH = LogNormal(1.0, 0.5, 1.0, 8.0)


def fit_grid(
    estimate: Estimate, slabs: Slabs, fabric: Fabric, priors: list[LogNormal], progress: Progress
) -> Covariances:
    mesh, wavenumber = fabric.links.mesh, fabric.links.wavenumber
    lowest = 5 / extent(mesh)
    place = np.log(np.maximum(wavenumber / lowest, 0.1)) / np.log(_BAND_RATIO)
    bins = np.rint((place - place.min()) * _BINS_PER_BAND).astype(int).ravel()
    modes = np.bincount(bins)
    centres = np.bincount(bins, wavenumber.ravel()) / np.maximum(modes, 1)
    bands = lowest * _BAND_RATIO ** np.arange(int(place.max() + 0.5) + 1)
    windows = _window(centres / bands[:, None]) ** 2
    # Bands overlap, so they share the modes out.
    count = (windows / np.maximum(windows.sum(axis=0), 1)) @ modes
    windows = np.asarray(windows * modes / wavenumber.size)
    # Each is (bands, classes), where the quiet classes come first, and then the levels.
    power, area, gain = np.swapaxes(list(_band_powers(estimate, slabs, fabric, bands)), 0, 1)
    count = (area * count[:, None]).ravel()
    used = count > 0.3
    power, count = power.ravel()[used], 1 / (1 / count[used] + 1 / _MAX_COUNT)
    levels = np.r_[slabs.levels[[0] * len(_QUIET)], slabs.levels]
    fading = np.exp(-2 * levels[:, None] * centres)
    signal = (gain[..., None] * windows[:, None] * fading).reshape(-1, modes.size)[used]
    noise = np.repeat(windows, len(fading), axis=0)[used]

    # Power far under the geological noise has no effect on the depths, yet its steep fall would
    # decide that noise's size. So a floor is added to the data and to the model alike.
    floor = (_FLOOR * estimate.covariances.geological) ** 2 * noise.sum(axis=1)
    power += floor

    depth = np.tile(levels + 0.1 * levels[-1], bands.size)[used]
    deeper = np.log(depth / np.average(depth, weights=count * gain.ravel()[used] + 1e-30))

    def expected(parameters: FloatArray) -> FloatArray:
        *values, growth = parameters.tolist()
        covariances = Covariances(*values)
        relief = growth**deeper * (signal @ covariances.relief_spectrum(mesh, centres))
        return np.asarray(floor + relief + noise @ covariances.noise_spectrum(mesh, centres))

    def score(parameters: FloatArray) -> Score:
        by_power = whittle_score(power, expected(parameters), count)
        return by_power.chained(log_derivative(expected, parameters))

    # The floor may hide the white noise, which a grid's differences have shown well enough.
    priors = list(priors)
    priors[WHITE] = priors[WHITE]._replace(median=estimate.covariances.white, deviation=0.2)
    # Relief that is rougher at depth than the fabric has it would pass for geology, however quiet
    # the margins. So the geology is bounded by a fit that allows for such growth.
    found = most_likely(score, [*estimate.covariances, 1.0], [*priors, _GROWTH], progress)
    priors[GEOLOGICAL] = priors[GEOLOGICAL]._replace(upper=found[GEOLOGICAL])
    return Covariances(*most_likely(score, found, [*priors, LogNormal.fixed(1)], progress)[:-1])


def _window(ratio: FloatArray) -> FloatArray:
    """At wavenumbers in this `ratio` to the band's. Its wavelet fades as fast as a Gaussian."""
    squared = np.minimum(ratio * ratio, 20)
    return (squared * np.exp(1 - squared)) ** 3


def _band_powers(
    estimate: Estimate, slabs: Slabs, fabric: Fabric, bands: FloatArray
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """By class: the band's mean square, the class's fraction of the map, and the relief's gain.

    The data are the residual plus the field that the band's relief would have at that level.
    """
    problem, links, shape = estimate.problem, fabric.links, slabs.slab.shape
    wavenumber, (fill, known) = links.wavenumber.astype(np.float32), problem.survey.fill
    beyond = slabs.jvec((estimate.surface - estimate.depth).reshape(shape)).ravel()
    seen = estimate.surface - problem.base
    residual, relief, amplitude, gain = (
        dct(each.reshape(shape).astype(np.float32))
        for each in (
            estimate.residual[fill] - beyond,
            links.without_steps((seen - max(seen.min(), 0)) / fabric.amplitude),
            slabs.slab.ravel() * fabric.amplitude,
            (slabs.slab.ravel() * fabric.scale) ** 2,
        )
    )
    masks = dct(slabs.masks * known.reshape(shape))
    for band in bands:
        # A band of long waves needs few cells.
        rows, columns = (
            _fast_length(np.searchsorted(edge, 2.2 * band) + 2, edge.size)
            for edge in (wavenumber[:, 0], wavenumber[0])
        )
        part, shrink = np.s_[..., :rows, :columns], (rows * columns / wavenumber.size) ** 0.5
        ratio = wavenumber[part] / np.float32(band)
        # The relief's power spreads as far as the band's wavelet does.
        window, spread = _window(ratio), shrink * gaussian(ratio**2, 0.7)
        local, size = idct(spread * np.array([gain[part], amplitude[part]]))
        fields = size * idct(window * slabs.filters[part] * relief[part])
        squares = (shrink * (idct(window * residual[part]) + fields)) ** 2
        weights = np.maximum(shrink * idct(masks[part]), 0).reshape(len(masks), -1)
        squares, local, total = (
            squares.reshape(weights.shape),
            np.abs(local).ravel(),
            weights.sum(0),
        )
        ordered = np.sort(local[:: 1 + 2 * (local.size // 4000)])
        rank = sum(local > ordered[int(fraction * ordered.size)] for fraction in _QUIET)
        weights *= rank == len(_QUIET)
        area, power, gains = (
            np.r_[np.bincount(rank, total * quiet, len(_QUIET))[: len(_QUIET)], rest]
            for quiet, rest in (
                (1, weights.sum(axis=1)),
                (squares[0], np.einsum("lj,lj->l", weights, squares)),
                (local, np.einsum("lj,j->l", weights, local)),
            )
        )
        yield power / (area + 1e-9), area / local.size, gains / (area + 1e-9)


def _fast_length(needed: int, most: int) -> int:
    return min(int(fft.next_fast_len(int(needed), real=True)), most)
