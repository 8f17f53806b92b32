"""The corrections that take observed gravity to an anomaly.

Latitudes are geodetic, in degrees. Heights are in metres above sea level.
"""

from __future__ import annotations

from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import FloatArray
from ..kernels import G_MGAL

# To first order (mGal/m).
FREE_AIR_GRADIENT = 0.3086
EARTH_RADIUS = 6_371_000.0
# The outer edge of Hayford's zones, along the ground.
CAP_RADIUS = 166_735.0
# In mGal per metre and kg/m³. It is 2π G for the G = 6.670e-11 in use with the 1967 formula.
SLAB_OF_1967 = 4.191e-5


class Ellipsoid(Enum):
    """The reference ellipsoid of normal gravity. Its name as a word serves too.

    A member's value is gravity at the equator (mGal), Somigliana's constant and the eccentricity
    squared.

    Attributes
    ----------
    GRS80
    WGS84
    GRS67
        For matching older surveys. Its anomalies are about 0.85 mGal higher.
    """

    GRS80 = (978032.67715, 0.001931851353, 0.00669438002290)
    WGS84 = (978032.53359, 0.00193185265241, 0.00669437999013)
    GRS67 = (978031.84558, 0.001931663383, 0.00669460532856)


def normal_gravity(latitude: ArrayLike, ellipsoid: Ellipsoid = Ellipsoid.GRS80) -> FloatArray:
    """Gravity on the ellipsoid, by Somigliana: γe (1 + k sin²φ) / sqrt(1 - e² sin²φ)."""
    equator, constant, eccentricity_squared = ellipsoid.value
    sine_squared = np.sin(np.radians(latitude)) ** 2
    return np.asarray(
        equator * (1 + constant * sine_squared) / np.sqrt(1 - eccentricity_squared * sine_squared)
    )


def free_air_correction(latitude: ArrayLike, height: FloatArray) -> FloatArray:
    """How much weaker normal gravity is at `height`, to second order. It is added."""
    gradient = 0.3087691 - 0.0004398 * np.sin(np.radians(latitude)) ** 2
    return np.asarray(gradient * height - 7.2125e-8 * height**2)


def atmospheric_correction(height: FloatArray) -> FloatArray:
    """Added for the air above the station, which normal gravity counts as lying below it."""
    return 0.874 - 9.9e-5 * height + 3.56e-9 * height**2


def bouguer_slab(height: ArrayLike, density: ArrayLike) -> FloatArray:
    """The attraction of an infinite slab of `density` (kg/m³): 2π G ρ h. It is subtracted."""
    return np.asarray(2 * np.pi * G_MGAL * np.multiply(density, height))


def curvature_correction(height: FloatArray, density: ArrayLike) -> FloatArray:
    """Bullard B, which is subtracted: a spherical cap 166.7 km in radius, less the slab.

    A thin cap of radius r attracts a station at radius R on its axis with
    2π G σ (r/R)² (1 + (r - R cos α) / l), where l is the distance to its rim.
    """
    nodes, weights = np.polynomial.legendre.leggauss(4)
    station = EARTH_RADIUS + np.asarray(height)[..., None]
    shell = EARTH_RADIUS + np.asarray(height)[..., None] * (1 + nodes) / 2
    angle = CAP_RADIUS / EARTH_RADIUS
    along = shell - station * np.cos(angle)
    fraction = (shell / station) ** 2 * (1 + along / np.hypot(along, station * np.sin(angle)))
    return bouguer_slab(height, density) * ((fraction - 1) @ weights / 2)


def level_correction(rise: FloatArray, radius: float = np.inf, curved: bool = False) -> FloatArray:
    """The terrain correction at 1 kg/m³ for level ground `rise` (m) above a station, or below it.

    The ground reaches to `radius`, and if `curved` no farther than the spherical cap.
    """
    thickness = np.abs(rise)
    radius = min(radius, CAP_RADIUS) if curved else radius
    if np.isfinite(radius):
        drop = radius**2 / (2 * EARTH_RADIUS) * curved
        thickness = thickness - np.hypot(radius, rise + drop) + np.hypot(radius, drop)
    return bouguer_slab(thickness, 1 + rise / EARTH_RADIUS * curved)
