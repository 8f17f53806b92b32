"""The uncorrelated noise of a survey and its spikes, found from the data alone.

The noise is one standard deviation, in the data's unit. It is near zero for synthetic,
filtered or interpolated data, whose errors are smooth; so an inversion should aim at
`noise_target`, which has a floor.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from ..base import DEFAULT_PROGRESS, InputError, Progress, thread_count
from ..base.arrays import FloatArray, IntArray
from ..spatial.grid import Grid
from ..spatial.neighbours import fit_planes
from ..spatial.stations import Stations
from .kriging import fit_kriging

# Of the differences that leave only a grid's noise.
_ORDER = 3
_MIN_DIFFERENCES = 400
_MIN_VALUES = 8
# Small patches follow the changes in roughness that one covariance for all would miss.
_PATCH_SIZE = 50
_MAX_PATCHES = 40

# The neighbours that measure a station's isolation.
_CLOSE = 7
# A buried point mass one station spacing deep stands out by 7, and is no spike.
_MIN_RATIO = 12.0
_MIN_STATIONS = 100


def estimate_noise(data: Grid | Stations) -> float:
    """Noise of a grid, which may have holes, or of stations, which may repeat."""
    if isinstance(data, Grid):
        # Third differences along both axes leave only wavelengths too short for buried sources.
        rough = np.diff(np.diff(data.values, _ORDER, axis=0), _ORDER, axis=1)
        rough = rough[np.isfinite(rough)]
        if rough.size >= _MIN_DIFFERENCES:
            return _clipped_rms(rough) / math.comb(2 * _ORDER, _ORDER)
        data = Stations.from_grid(data)
    return _scattered_noise(data.points, data.values)


def profile_noise(distance: FloatArray, values: FloatArray) -> float:
    """Noise of values at any distances (m) along a line."""
    return _scattered_noise(np.asarray(distance, float)[:, None], np.asarray(values, float))


def noise_target(
    data: Grid | Stations,
    given: float | None = None,
    *,
    floor: float = 0.002,
    progress: Progress = DEFAULT_PROGRESS,
) -> float:
    """The RMS misfit (mGal) to aim at, with a note of where it came from.

    It is `given`, or else that of the stations' own errors, or else the estimate, but then at
    least the fraction `floor` of the data's range.
    """
    if given is not None:
        if not given > 0:
            raise InputError("The noise must be above 0 mGal; leave it unset to have it estimated.")
        return given
    if isinstance(data, Stations) and data.error is not None:
        if not (data.error > 0).all():
            raise InputError("Some stations have an error of 0 or less; give each a positive one.")
        noise = float(np.mean(data.error**-2.0) ** -0.5)
        progress.note(f"The stations' own errors give a noise of {noise:.3g} mGal.")
        return noise
    noise = estimate_noise(data)
    minimum = floor * float(np.ptp(np.nanpercentile(data.values, [0.1, 99.9]))) or 1e-6
    if noise >= minimum:
        progress.note(f"The noise is estimated at {noise:.3g} mGal from the data's scatter.")
        return noise
    progress.note(
        f"The data are smooth (scatter {noise:.2g} mGal), so the noise is taken as "
        f"{minimum:.3g} mGal, {100 * floor:g} % of their range."
    )
    return minimum


def _clipped_rms(values: FloatArray) -> float:
    """Ignores spikes and fault lines, yet, unlike a median, allows for uneven noise."""
    squares = values**2
    level = float(squares.mean())
    for _ in range(20):
        level, previous = float(squares[squares <= 4.5**2 * level].mean()), level
        if level >= 0.99 * previous:
            break
    return math.sqrt(level)


def _scattered_noise(points: FloatArray, values: FloatArray) -> float:
    """The kriging nugget, averaged over patches of neighbours spread through the survey."""
    # A row that was merely copied would pass for a perfect repeat reading.
    rows = np.unique(np.column_stack([points, values]), axis=0)
    points, values = rows[:, :-1], rows[:, -1]
    if len(values) < _MIN_VALUES:
        return 0.0
    if len(values) <= 2 * _PATCH_SIZE:
        return math.sqrt(fit_kriging(points, values).noise_variance)
    centres = _spread_out(points, min(2 * len(values) // _PATCH_SIZE, _MAX_PATCHES))
    patches = KDTree(points).query(centres, _PATCH_SIZE)[1]
    variances = np.array([fit_kriging(points[i], values[i]).noise_variance for i in patches])
    return math.sqrt(np.minimum(variances, 4 * np.median(variances)).mean())


def _spread_out(points: FloatArray, count: int) -> FloatArray:
    """The middles of `count` compact groups of equally many points."""
    if count == 1:
        return np.median(points, axis=0)[None]
    ordered = points[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(points) * half // count
    return np.vstack([_spread_out(ordered[:cut], half), _spread_out(ordered[cut:], count - half)])


def spike_sizes(
    stations: Stations,
    errors: FloatArray,
    *,
    min_stations: int = _MIN_STATIONS,
    grid: Grid | None = None,
) -> FloatArray:
    """How far (mGal) each spike is from the plane through its neighbours; 0 for the rest.

    A spike is far beyond both its own error and the neighbours' scatter about that plane.
    With under `min_stations`, a real anomaly may have only one station, so none is a spike.
    It is quicker with the `grid` whose valid cells the stations are.
    """
    sizes = np.zeros(len(stations))
    if len(stations) < min_stations:
        return sizes
    points, values = stations.points, stations.values
    # Most readings are cleared by their two nearest neighbours, for far less work.
    unclear = np.arange(values.size)
    if grid is not None:
        padded = np.pad(grid.values, 1, constant_values=np.nan)
        sides = (padded[1:-1, :-2], padded[1:-1, 2:], padded[:-2, 1:-1], padded[2:, 1:-1])
        steps = np.array([np.abs(each - grid.values)[grid.valid] for each in sides])
        unclear = unclear[np.sum(steps <= _MIN_RATIO / 2 * errors, axis=0) < 2]
        if not unclear.size:
            return sizes
    tree = KDTree(points, balanced_tree=False)
    steps = (
        values[tree.query(points[unclear], 3, workers=thread_count())[1]] - values[unclear, None]
    )
    suspects = unclear[np.abs(steps).max(axis=1) > _MIN_RATIO / 2 * errors[unclear]]
    planes = fit_planes(points, values, suspects)
    allowed = np.maximum(errors[suspects] * _isolation(tree, suspects) ** 2, planes.scatter)
    size, expected = np.abs(values[suspects] - planes.value), allowed * planes.inflation
    sizes[suspects] = np.where(size > _MIN_RATIO * expected, size, 0.0)
    return sizes


def _isolation(tree: KDTree, which: IntArray) -> FloatArray:
    """A station's room against its neighbours': one alone beside a cluster may differ by more."""
    distances, nearest = tree.query(tree.data[which], _CLOSE)
    around = tree.query(tree.data[nearest], _CLOSE)[0][..., -1]
    return np.maximum((distances[:, -1] + 1e-6) / (np.median(around, axis=1) + 1e-6), 1)
