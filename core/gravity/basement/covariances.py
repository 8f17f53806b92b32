"""How large and how rough the relief and the noise are, and what is believed of that beforehand.

The figures that are called calibrated are set by benchmarks/bench_basin_defaults.py.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import FloatArray
from ...inversion.likelihood import LogNormal
from ...spatial.grid import Grid
from .links import gaussian

# Radians per map width. Most surveys fix the relief's size here, whatever its exponent.
_REFERENCE_WAVENUMBER = 25.0
# That of steps, and of rugged land. The main relief's is calibrated.
_RUGGED_EXPONENT, _EXPONENT = 3.0, LogNormal(4.5, 0.25, 3.3, 8.0)
# Calibrated: the size of each relief against the data's deviation as a slab, and its spread.
_RELIEF, _RELIEF_DEVIATION, _RUGGED, _RUGGED_DEVIATION = 0.1, 0.8, 0.03, 1.3
# Per e-fold at the reference. A linear model would explain any anomaly by relief that is steep
# enough, which no true basement could. It binds only on data that no basin fits.
_MAX_SLOPE = 0.25
# Of the data's range: no forward model on cells is truer than this.
MIN_NOISE = 0.002
# Gravity alone would as soon take the whole basin for geology. So that is bounded in size, against
# the data's deviation. The median is calibrated.
_USUAL_GEOLOGICAL, MAX_GEOLOGICAL = 0.02, 0.25
# Calibrated: its bound in length, as a fraction of the map or the profile, or in cells if larger.
_MAP_LENGTH, _PROFILE_LENGTH, _CELLS_LENGTH = 0.04, 0.06, 2.5
_GAUSSIANS = 3
# Calibrated: the white noise that the steps allow for, as a fraction of the geological.
_MIN_WHITE = 0.4
# Of the map: the length of anomalies so broad that only wells can tell them from the basin's.
BROAD_LENGTH = 0.2


class Covariances(NamedTuple):
    """Lengths are in metres, and each noise is one standard deviation (mGal).

    The relief is the sum of two Matérn fields, whose spectra fall for waves shorter than 2π
    `relief_length`: by the power `exponent`, and as for rugged land. `relief` and `rugged` (m) are
    their RMS per e-fold of wavenumber at the reference. The `white` noise is that of a datum of
    weight 1. The geological noise has Gaussian parts, each half as long as the one before and with
    `geological_tail` times its variance.
    """

    relief: float
    exponent: float
    relief_length: float
    rugged: float
    white: float
    geological: float
    geological_length: float
    geological_tail: float

    @property
    def noise(self) -> float:
        return math.hypot(self.white, self.geological)

    def floored(self) -> Covariances:
        """For the steps: the errors of linearising are not as smooth as geology."""
        return self._replace(white=max(self.white, _MIN_WHITE * self.geological))

    def relief_spectrum(self, mesh: Grid, wavenumber: FloatArray) -> FloatArray:
        """The variance (m²) of each coefficient of an orthonormal cosine transform."""
        reference = _REFERENCE_WAVENUMBER / extent(mesh)
        ratio = self._ratio(wavenumber, reference)
        density: FloatArray | float
        if mesh.shape[0] == 1:
            density = np.pi / (reference * mesh.cell_width) * ratio
        else:
            density = 2 * np.pi / (reference**2 * mesh.cell_width * mesh.cell_height)
        parts = self.relief**2 * ratio**-self.exponent + self.rugged**2 * ratio**-_RUGGED_EXPONENT
        return np.asarray(density * parts)

    def finer_than_cells(self, mesh: Grid) -> float:
        """The RMS (m) of the relief beyond the mesh's Nyquist wavenumber."""
        ratio = self._ratio(np.array(np.pi / cell_size(mesh)), _REFERENCE_WAVENUMBER / extent(mesh))
        parts = ((self.relief, self.exponent), (self.rugged, _RUGGED_EXPONENT))
        return math.sqrt(sum(size**2 * ratio ** (2 - power) / (power - 2) for size, power in parts))

    def relief_at(self, mesh: Grid, wavenumber: float) -> float:
        """The RMS (m) of the main relief per e-fold of `wavenumber`."""
        ratio = self._ratio(np.array(wavenumber), _REFERENCE_WAVENUMBER / extent(mesh))
        return self.relief * float(ratio) ** (1 - self.exponent / 2)

    def geological_parts(self, width: float = 0.0) -> list[tuple[float, float]]:
        """The variance (mGal²) and length (m) of each, for means over squares `width` (m) wide."""
        shares, parts = [self.geological_tail**index for index in range(_GAUSSIANS)], []
        for index, share in enumerate(shares):
            squared = (self.geological_length / 2**index) ** 2
            variance = self.geological**2 * share / sum(shares) / (1 + width**2 / 6 / squared)
            parts.append((variance, math.sqrt(squared + width**2 / 6)))
        return parts

    def geological_covariance(self, squared_distance: FloatArray) -> FloatArray:
        parts = self.geological_parts()
        return np.asarray(sum(v * gaussian(squared_distance, length) for v, length in parts))

    def noise_spectrum(self, mesh: Grid, wavenumber: FloatArray) -> FloatArray:
        """The variance (mGal²) of each cosine coefficient of a full grid's noise."""
        total, squared = np.full(np.shape(wavenumber), self.white**2), wavenumber**2
        sizes = [mesh.cell_width, mesh.cell_height][: min(mesh.shape[0], 2)]
        for variance, length in self.geological_parts():
            cells = math.prod(max(math.sqrt(2 * math.pi) * length / size, 1) for size in sizes)
            total += variance * cells * gaussian(squared, 1 / length)
        return total

    def _ratio(self, wavenumber: FloatArray, reference: float) -> FloatArray:
        knee = self.relief_length**-2
        return np.sqrt((knee + wavenumber**2) / (knee + reference**2))


WHITE, GEOLOGICAL = map(Covariances._fields.index, ("white", "geological"))


def overall_misfit(chi_squared: float, normalised: FloatArray) -> float:
    """χ² per datum, or if larger the mean square of a residual in its own deviations.

    The first hardly notices a broad misfit, which is a few geological anomalies to it.
    """
    return max(chi_squared, float(np.mean(normalised**2)))


def extent(mesh: Grid) -> float:
    """The map's width (m), or a profile's length."""
    rows, columns = mesh.shape
    return cell_size(mesh) * (columns if rows == 1 else math.sqrt(rows * columns))


def cell_size(mesh: Grid) -> float:
    return mesh.cell_width if mesh.shape[0] == 1 else mesh.cell_size


def hyperpriors(
    mesh: Grid, anomaly: FloatArray, slab: float, white: float | None, geological: float | None
) -> list[LogNormal]:
    """One for each of the `Covariances`. `white` and `geological` (mGal) are fixed if given.

    But for the bounds on the geological noise, they are so wide that they only decide what the
    data leave open, as in a small survey.
    """
    width, cell = extent(mesh), cell_size(mesh)
    span = float(np.ptp(np.percentile(anomaly, [0.1, 99.9]))) or 1e-6
    deviation = max(float(anomaly.std()), 0.05 * span)
    thickness, fraction = (
        deviation / abs(slab),
        _MAP_LENGTH if mesh.shape[0] > 1 else _PROFILE_LENGTH,
    )
    longest = max(fraction * width, min(_CELLS_LENGTH * cell, width / 10))
    steepest = max(_MAX_SLOPE * width / _REFERENCE_WAVENUMBER, 1e-3 * thickness)
    clutter = LogNormal(
        _USUAL_GEOLOGICAL * deviation, 1.1, 1e-3 * deviation, MAX_GEOLOGICAL * deviation
    )
    scatter = LogNormal(0.005 * span, 1.2, MIN_NOISE * span, span)
    return [
        LogNormal(_RELIEF * thickness, _RELIEF_DEVIATION, 1e-3 * thickness, steepest),
        _EXPONENT,
        LogNormal(width / 5, 0.7, min(cell, width / 50), width),
        LogNormal(_RUGGED * thickness, _RUGGED_DEVIATION, 1e-4 * thickness, steepest / 2),
        scatter if white is None else LogNormal.fixed(white),
        clutter if geological is None else LogNormal.fixed(geological),
        LogNormal(min(math.sqrt(cell * longest), longest), 0.5, min(cell, longest) / 2, longest),
        LogNormal(0.2, 1.5, 1e-3, 1.0),
    ]
