"""What its neighbours predict for a station: the plane or the spline through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..base import thread_count
from ..base.arrays import FloatArray, IntArray

NEIGHBOURS = 12
_POINTS_AT_ONCE = 20_000
# A spline takes what varies within this fraction of its neighbours' reach as noise.
_SMOOTHING = 0.1


@dataclass(frozen=True)
class Planes:
    """For each point: its plane's `value` there, and the `scatter` of the neighbours about it.

    The prediction's error is `inflation` times the scatter. `gap` is the mean distance (m) to the
    three closest neighbours, and `nearest` holds the indices of all.
    """

    value: FloatArray
    scatter: FloatArray
    inflation: FloatArray
    gap: FloatArray
    nearest: IntArray

    def update(self, rows: IntArray, other: Planes) -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)


def fit_planes(
    points: FloatArray,
    values: FloatArray,
    which: IntArray,
    *,
    among: IntArray | None = None,
    count: int = NEIGHBOURS,
    curved: bool = False,
) -> Planes:
    """For `which` of the points, the plane through the `count` nearest others `among` them.

    If `curved`, it is bent into a cubic spline.
    """
    fit = _splines if curved else _planes
    among = np.arange(len(points)) if among is None else among
    tree, count = KDTree(points[among], balanced_tree=False), min(count, among.size - 1)
    parts = []
    for own in np.array_split(which, 1 + which.size // _POINTS_AT_ONCE):
        nearest = among[tree.query(points[own], count + 1, workers=thread_count())[1]]
        # A point that is not in its own list, or not first among repeats, loses its farthest.
        others = np.argsort(nearest == own[:, None], axis=1, kind="stable")[:, :-1]
        nearest = np.take_along_axis(nearest, others, axis=1)
        parts.append((*fit(points[nearest] - points[own, None], values[nearest]), nearest))
    return Planes(*map(np.concatenate, zip(*parts)))


def _planes(offsets: FloatArray, values: FloatArray) -> tuple[FloatArray, ...]:
    """Least squares about the neighbours' centroid, where the level and the slopes separate."""
    distance = np.hypot(offsets[..., 0], offsets[..., 1])
    x, y = np.moveaxis(offsets, -1, 0) / (distance[:, -1:] + 1e-9)
    x0, y0, level = (each.mean(axis=1) for each in (x, y, values))
    x, y, values = x - x0[:, None], y - y0[:, None], values - level[:, None]

    def dot(a: FloatArray, b: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", a, b))

    # The damping lets stations along a straight line have a plane too.
    xx, xy, yy = dot(x, x) + 1e-6, dot(x, y), dot(y, y) + 1e-6
    determinant, xv, yv = xx * yy - xy**2, dot(x, values), dot(y, values)
    east, north = (yy * xv - xy * yv) / determinant, (xx * yv - xy * xv) / determinant
    rest, count = values - east[:, None] * x - north[:, None] * y, values.shape[1]
    leverage = 1 / count + (yy * x0**2 - 2 * xy * x0 * y0 + xx * y0**2) / determinant
    scatter, gap = np.sqrt(dot(rest, rest) / (count - 3)), distance[:, :3].mean(axis=1)
    return level - east * x0 - north * y0, scatter, np.sqrt(1 + leverage), gap


def _splines(offsets: FloatArray, values: FloatArray) -> tuple[FloatArray, ...]:
    """Kriging with a plane and the generalised covariance r³, whose factor gives the scatter."""
    place, count = offsets[..., 0] + 1j * offsets[..., 1], values.shape[1]
    gap = np.abs(place[:, :3]).mean(axis=1)
    place /= np.abs(place[:, -1:]) + 1e-9
    trend = np.stack([np.ones(place.shape), place.real, place.imag], axis=1)
    system = np.zeros((len(place), count + 3, count + 3))
    system[:, :count, :count] = np.abs(place[:, None] - place[..., None]) ** 3
    system[:, count:, :count], system[:, :count, count:] = trend, trend.swapaxes(1, 2)
    system += np.diag([_SMOOTHING**3] * count + [0, -1e-9, -1e-9])
    level, sides = values.mean(axis=1), np.zeros((len(place), count + 3, 2))
    sides[:, :count, 0], sides[:, :count, 1] = values - level[:, None], np.abs(place) ** 3
    sides[:, count, 1] = 1
    (energy, value), (_, explained) = (sides.swapaxes(1, 2) @ np.linalg.solve(system, sides)).T
    variance = np.maximum(_SMOOTHING**3 - explained, _SMOOTHING**3)
    scatter = np.sqrt(np.abs(energy) / (count - 3))
    return level + value, scatter, np.sqrt(variance), gap
