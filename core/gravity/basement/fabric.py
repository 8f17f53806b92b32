"""Where the relief is large, where it is sharp, and which way it runs, from the last estimate.

No one covariance suits bare ground, a smooth floor and a fault. All the figures here are calibrated
by benchmarks/bench_basin_defaults.py, and the lengths are fractions of the map.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.arrays import FloatArray
from .covariances import extent
from .links import Links

# The variance grows as this power of the thickness, and levels off from this fraction of its range.
_POWER, _SATURATION, _BARE_VARIANCE, _AMPLITUDE_LENGTH = 1.2, 0.3, 0.002, 0.027
# Under a cover of this fraction of the range, the relief no longer follows the thickness.
_COVER = 0.1
# The variance of the curvature follows the slopes of the detail that is finer than this length.
_SHARPNESS, _DETAIL_LENGTH = 40.0, 0.022
# Sharp relief allows sharper, so that must end somewhere.
_MAX_SHARPNESS = 4.0
# Where contours run straight over the longer length, the relief is this many times as long as wide.
_ELONGATION, _STRIKE_LENGTH = 3.0, 0.15


@dataclass(frozen=True, eq=False)
class Fabric:
    """By cell: the relief's `amplitude`, of RMS 1, and the `sharpness` of its curvature, from 1 up.

    It is `elongation` times as long as wide along the `strike`, a unit vector south and then east.
    """

    links: Links
    amplitude: FloatArray
    sharpness: FloatArray
    elongation: FloatArray
    strike: FloatArray

    @classmethod
    def uniform(cls, links: Links) -> Fabric:
        ones = np.ones(links.exposed.size)
        return cls(links, ones, ones, ones, np.zeros((2, ones.size)))

    @classmethod
    def of(cls, links: Links, thickness: FloatArray) -> Fabric:
        width = extent(links.mesh)
        length = max(_AMPLITUDE_LENGTH * width, links.mesh.cell_width)
        smooth = np.maximum(links.smoothed(thickness, length), 0)
        span = float(np.ptp(smooth)) + 1e-6
        half = _SATURATION * span * math.exp(-smooth.min() / (_COVER * span))
        variance = _BARE_VARIANCE + (smooth / (smooth + half + 1e-9)) ** _POWER
        # A mapped fault's step is free, so it makes nothing sharp.
        thickness = links.without_steps(thickness)
        broad = links.smoothed(thickness, _DETAIL_LENGTH * width)
        detail = links.smoothed(links.squared_slope(thickness - broad), _DETAIL_LENGTH * width)
        south, east = (links.gradients @ (links.slopes @ broad)).reshape(2, -1)
        steep = south**2 + east**2
        # Against the mean over the slopes themselves, which does not depend on how much is bare.
        detail = np.maximum(detail, 0) * steep.sum() / (steep @ steep + 1e-30)
        # The structure tensor, in which opposite slopes count alike.
        cosine, sine, power = (
            links.smoothed(each, _STRIKE_LENGTH * width)
            for each in (east**2 - south**2, 2 * east * south, steep)
        )
        coherence = np.hypot(cosine, sine) / (np.abs(power) + 1e-3 * power.max() + 1e-30)
        angle = np.arctan2(sine, cosine) / 2
        return cls(
            links,
            np.sqrt(variance / variance.mean()),
            np.sqrt(1 + detail / (1 / _SHARPNESS + detail / _MAX_SHARPNESS**2)),
            _ELONGATION ** (np.minimum(coherence, 1) * (links.mesh.shape[0] > 1)),
            np.array([np.cos(angle), -np.sin(angle)]),
        )

    @cached_property
    def scale(self) -> FloatArray:
        """The size of short waves of relief, against that which their spectrum gives."""
        return self.amplitude * self.sharpness

    def laplacian(self, surface: FloatArray) -> FloatArray:
        """-∇·D∇, where D is long along the strike and has a determinant of 1."""
        (across, extra), (rows, columns) = self._conductances, self.links.mesh.shape
        surface = surface.reshape(rows, columns)
        # Slices do what the matrices do, several times as fast.
        down, right = np.zeros((rows + 1, columns)), np.zeros((rows, columns + 1))
        inner = down[1:-1], right[:, 1:-1]
        for axis, (slopes, rise) in enumerate(zip(inner, self.links.by_axis(self.links.rise))):
            np.multiply(np.diff(surface, axis=axis), rise, out=slopes)
        south, east = self.strike.reshape(2, rows, columns)
        along = south * (down[1:] + down[:-1]) + east * (right[:, 1:] + right[:, :-1])
        along *= extra.reshape(rows, columns) / 4
        south, east = south * along, east * along
        shared = south[1:] + south[:-1], east[:, 1:] + east[:, :-1]
        sides = zip(inner, shared, *map(self.links.by_axis, (across, self.links.rise)))
        for slopes, more, conductance, rise in sides:
            slopes *= conductance
            slopes += more
            slopes *= rise
        return np.asarray(down[:-1] - down[1:] + right[:, :-1] - right[:, 1:]).ravel()

    def laplacian_matrix(self) -> sparse.csr_matrix:
        links, (across, extra) = self.links, self._conductances
        along = sparse.hstack([sparse.diags(each) for each in self.strike]) @ links.gradients
        tensor = sparse.diags(across) + along.T @ sparse.diags(extra) @ along
        return (links.slopes.T @ tensor @ links.slopes).tocsr()

    @cached_property
    def _conductances(self) -> tuple[FloatArray, FloatArray]:
        """D across the strike by link, and how much more it is along the strike by cell."""
        return self.links.means @ (1 / self.elongation), self.elongation - 1 / self.elongation
