"""Single readings that stand far out from all their neighbours."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..arrays import FloatArray
from ..stations import Stations

_NEIGHBOURS = 12
# A buried point mass one station spacing deep stands out by 7, and is no spike.
_LEAST_RATIO = 12.0
_FEWEST_STATIONS = 100


def spike_sizes(stations: Stations, errors: FloatArray) -> FloatArray:
    """How far (mGal) each spike is from the plane through its neighbours; 0 for the rest.

    A spike is far beyond both its own error and the neighbours' scatter about that plane.
    In a sparse survey a real anomaly may have one station only, so none is a spike there.
    """
    if len(stations) < _FEWEST_STATIONS:
        return np.zeros(len(stations))
    points = stations.points
    distances, nearest = KDTree(points).query(points, _NEIGHBOURS + 1)
    # Among repeated stations, a station need not come first in its own list.
    itself = nearest == np.arange(len(points))[:, None]
    nearest = np.where(itself, nearest[:, :1], nearest)[:, 1:]
    offsets = (points[nearest] - points[:, None]) / (distances[:, -1, None, None] + 1e-9)
    design = np.dstack([np.ones(nearest.shape), offsets])
    inverse = np.linalg.inv(design.swapaxes(1, 2) @ design + np.diag([0, 1e-6, 1e-6]))
    others = (stations.values[nearest] - stations.values[:, None])[..., None]
    plane = inverse @ (design.swapaxes(1, 2) @ others)
    scatter = np.sqrt(np.sum((others - design @ plane) ** 2, axis=(1, 2)) / (_NEIGHBOURS - 3))
    expected = np.maximum(errors, scatter) * np.sqrt(1 + inverse[:, 0, 0])
    size = np.abs(plane[:, 0, 0])
    return np.where(size > _LEAST_RATIO * expected, size, 0.0)
