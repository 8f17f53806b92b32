"""The earth tide by the formulas of Longman (1959)."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from ...base import MGAL
from ...base.arrays import FloatArray

# The elastic Earth's tide over a rigid one's; Scintrex meters use the same.
GRAVIMETRIC_FACTOR = 1.16

_EPOCH = np.datetime64("1899-12-31T12:00")
_TURN = 1_296_000
# Mean longitudes in seconds of arc, as polynomials in Julian centuries from the epoch.
_MOON = (973_571.72, 1336 * _TURN + 1_108_406.05, 7.128)
_LUNAR_PERIGEE = (1_203_586.42, 11 * _TURN + 392_522.51, -37.15)
_LUNAR_NODE = (933_057.12, -5 * _TURN - 482_912.63, 7.58)
_SUN = (1_006_908.05, 129_602_768.11, 1.08)
_SOLAR_PERIGEE = (1_012_395.0, 6189.03, 1.63)
_OBLIQUITY, _LUNAR_INCLINATION = np.radians([23.452, 5.145])
# G M (m³/s²) and the mean distance (m).
_MOON_GM, _MOON_DISTANCE = 4.9028e12, 3.84402e8
_SUN_GM, _SUN_DISTANCE = 1.32712e20, 1.49598e11


def tide_correction(time: ArrayLike, longitude: ArrayLike, latitude: ArrayLike) -> FloatArray:
    """What is added to a reading (mGal) at a time in UTC: the upward pull of the Moon and Sun.

    Height is ignored, as 5 km of it changes the tide by under 0.0002 mGal.
    """
    days = (np.asarray(time, "datetime64[ms]") - _EPOCH) / np.timedelta64(1, "D")
    centuries, latitude = days / 36525, np.radians(latitude)
    s, p, node, h, p1 = (
        np.radians(polyval(centuries, terms) / 3600)
        for terms in (_MOON, _LUNAR_PERIGEE, _LUNAR_NODE, _SUN, _SOLAR_PERIGEE)
    )
    meridian = 2 * np.pi * (days % 1) + np.radians(longitude) + h
    radius = 6_378_270 / np.sqrt(1 + 0.006738 * np.sin(latitude) ** 2)

    def zenith_cosine(tilt: FloatArray, along: FloatArray, ascension: FloatArray) -> FloatArray:
        """Of a body `along` an orbit from where it crosses the equator at the angle `tilt`."""
        equatorial = np.cos(tilt / 2) ** 2 * np.cos(along - ascension)
        equatorial += np.sin(tilt / 2) ** 2 * np.cos(along + ascension)
        polar = np.sin(tilt) * np.sin(along)
        return np.asarray(np.sin(latitude) * polar + np.cos(latitude) * equatorial)

    # The Moon's orbit meets the equator at the right ascension nu, an arc alpha from its node.
    w, i = _OBLIQUITY, _LUNAR_INCLINATION
    tilt = np.arccos(np.cos(w) * np.cos(i) - np.sin(w) * np.sin(i) * np.cos(node))
    nu = np.arcsin(np.sin(i) * np.sin(node) / np.sin(tilt))
    alpha = np.arctan2(
        np.sin(w) * np.sin(node) / np.sin(tilt),
        np.cos(node) * np.cos(nu) + np.sin(node) * np.sin(nu) * np.cos(w),
    )
    # Its eccentricity, and the Sun's mean motion over its own.
    e, m = 0.0549, 0.074804
    anomaly, evection, variation = s - p, s - 2 * h + p, 2 * (s - h)
    along = s - node + alpha + 2 * e * np.sin(anomaly) + 5 / 4 * e**2 * np.sin(2 * anomaly)
    along += 15 / 4 * m * e * np.sin(evection) + 11 / 8 * m**2 * np.sin(variation)
    nearer = e * np.cos(anomaly) + e**2 * np.cos(2 * anomaly)
    nearer += 15 / 8 * m * e * np.cos(evection) + m**2 * np.cos(variation)
    distance = _MOON_DISTANCE / (1 + nearer / (1 - e**2))
    cosine = zenith_cosine(tilt, along, meridian - nu)
    third_degree = 1.5 * radius / distance * (5 * cosine**3 - 3 * cosine)
    moon = _MOON_GM * radius / distance**3 * (3 * cosine**2 - 1 + third_degree)

    e1 = 0.01675104 - 4.18e-5 * centuries
    distance = _SUN_DISTANCE / (1 + e1 * np.cos(h - p1) / (1 - e1**2))
    cosine = zenith_cosine(w, h + 2 * e1 * np.sin(h - p1), meridian)
    sun = _SUN_GM * radius / distance**3 * (3 * cosine**2 - 1)
    return np.asarray(GRAVIMETRIC_FACTOR * (moon + sun) / MGAL)
