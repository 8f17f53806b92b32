"""Lone wild readings, which a basin could fit only with a spike of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...arrays import FloatArray
from ...progress import Progress
from .survey import Survey

_NEIGHBOURS = 8
_FEWEST_DATA = 30
_DOUBT = 1000.0


def without_spikes(survey: Survey, noise: float, progress: Progress) -> Survey:
    """The survey with almost no weight on data far outside the range of all their neighbours.

    A real peak, however sharp, stands above its neighbours by little more than they differ.
    """
    stations = survey.stations
    if len(stations) < _FEWEST_DATA:
        return survey
    low, high = _neighbours_range(survey)
    excess = np.maximum(stations.values - high, low - stations.values)
    least = max(6 * noise, 0.1 * float(np.ptp(np.percentile(stations.values, [0.5, 99.5]))))
    spikes = (high >= low) & (excess > np.maximum(2 * (high - low), least))
    if not spikes.any():
        return survey
    worst = int(np.argmax(np.where(spikes, excess, 0)))
    progress.warn(
        f"Lone readings that differ wildly from all their neighbours are not fitted, and show in "
        f"the residual: {spikes.sum():,}, of which the worst is {stations.values[worst]:.4g} mGal."
    )
    doubted = replace(stations, error=np.where(spikes, _DOUBT, 1) / np.sqrt(survey.weights))
    return Survey.over(survey.mesh, doubted, survey.covered, gridded=survey.gridded)


def _neighbours_range(survey: Survey) -> tuple[FloatArray, FloatArray]:
    values = survey.stations.values
    if not survey.gridded:
        points = survey.stations.points
        nearest = KDTree(points).query(points, _NEIGHBOURS + 1)[1]
        # Among repeats a station need not come first in its own list.
        around = np.where(nearest == np.arange(values.size)[:, None], np.nan, values[nearest])
        return np.nanmin(around, axis=1), np.nanmax(around, axis=1)
    ring, cells, ends = np.arange(9).reshape(3, 3) != 4, survey.sampler.indices, []
    for sign in (-1, 1):
        grid = np.full(survey.mesh.shape, -np.inf)
        grid.flat[cells] = sign * values
        highest = ndimage.maximum_filter(grid, footprint=ring, mode="constant", cval=-np.inf)
        ends.append(sign * highest.flat[cells])
    return ends[0], ends[1]
