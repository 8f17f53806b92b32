"""The vertical attraction of right rectangular prisms.

Coordinates are in metres relative to the station, with z positive down. All arguments
broadcast. Stations may lie on a face, edge or corner, or inside the prism.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import GRAVITATIONAL_CONSTANT, MGAL
from ..base.arrays import FloatArray
from ..potential.convolution import EVEN
from ..potential.voxel.operator import PrismKernel

# mGal per kg/m³ of a unit corner term.
G_MGAL = GRAVITATIONAL_CONSTANT / MGAL
# Keeps logarithms finite where their factor is zero.
_TINY = 1e-30


def prism_corner(x: FloatArray, y: FloatArray, z: FloatArray) -> FloatArray:
    """z atan(xy / zR) - x ln(R + y) - y ln(R + x), less terms that cancel between corners.

    The logarithms are written as asinh, which keeps its precision for negative x and y.
    """
    height = np.abs(z)
    return (
        height * sheet_corner(x, y, height)
        - x * np.arcsinh(y / np.sqrt(x * x + z * z + _TINY))
        - y * np.arcsinh(x / np.sqrt(y * y + z * z + _TINY))
    )


PRISM_GRAVITY: PrismKernel = {(EVEN, EVEN): lambda x, y, z: G_MGAL * prism_corner(x, y, z)}


def sheet_corner(x: FloatArray, y: FloatArray, z: FloatArray) -> FloatArray:
    """atan(xy / zR): the derivative of `prism_corner` by z, taken from below at z = 0."""
    distance = np.sqrt(x * x + y * y + z * z)
    return np.where(z < 0, -1.0, 1.0) * np.arctan2(x * y, np.abs(z) * distance)


def mean_inverse_distance(squared: Any, along: Any, spread: Any) -> FloatArray:
    """The mean of 1 / distance over a body, to second order about its centroid.

    With r the way to the centroid and C the body's covariance, these are r·r, r·C·r and C's trace.
    """
    return np.asarray((1 + (1.5 * along / squared - 0.5 * spread) / squared) / squared**0.5)


def prism_gravity(
    west: ArrayLike,
    east: ArrayLike,
    south: ArrayLike,
    north: ArrayLike,
    top: ArrayLike,
    bottom: ArrayLike,
) -> FloatArray:
    """Attraction (mGal, positive down) of prisms of 1 kg/m³."""
    x, y, z = (
        [np.asarray(edge, float) for edge in pair]
        for pair in ((west, east), (south, north), (top, bottom))
    )
    corners = (
        (-1) ** (i + j + k + 1) * prism_corner(x[i], y[j], z[k]) for i, j, k in np.ndindex(2, 2, 2)
    )
    return G_MGAL * np.asarray(sum(corners))
