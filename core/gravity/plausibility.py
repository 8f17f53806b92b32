"""Whether values can be a gravity anomaly in mGal. Every method that needs that unit asks here."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ..base import InputError, Progress
from ..base.arrays import FloatArray
from ..base.units import GRAVITY
from ..spatial.grid import Grid
from ..spatial.stations import Stations
from .kernels import G_MGAL

# Gravity (mGal) anywhere from the deepest trench to a survey aircraft.
ABSOLUTE_RANGE = (973_000, 987_000)
# No ground or survey aircraft is farther from sea level (m).
MAX_HEIGHT = 12_000
# No geology changes gravity faster than a step of this contrast (kg/m³) and thickness (m).
EXTREME_CONTRAST, _EXTREME_THICKNESS = 1000.0, 20_000.0
# The quietest surveys reach about this fraction of that step's effect.
_QUIETEST = 0.002
# A field gravimeter repeats to about this (mGal).
_PRECISION = 0.005
# Each of a sample of the data takes the median of a few, so that spikes do not count.
_SAMPLE, _MEDIAN_OF = 900, 5


def require_anomaly(values: FloatArray) -> FloatArray:
    if _is_absolute(values):
        raise InputError(
            "The values are observed gravity, not an anomaly; reduce them as absolute gravity "
            "first."
        )
    return values


def check_anomaly(
    data: Grid | Stations, progress: Progress, contrast: float = EXTREME_CONTRAST
) -> bool:
    """Whether the anomaly's size suits mGal; if not, a warning names the likely unit.

    For a free-air anomaly, `contrast` is the density of the hills.
    """
    points, values = _smoothed_sample(data)
    if values.size < 2 or not np.ptp(values):
        return True
    # Noise decides the differences between close neighbours.
    distance = np.maximum(pdist(points), max(np.ptp(points, axis=0).max() / 20, 1.0))
    change = pdist(values[:, None])
    excess = change / (contrast * _step_effect(distance))
    worst = excess.argmax()
    likely = _likely_units(float(excess[worst]))
    if excess[worst] > 1:
        finding = (
            f"changes by {change[worst]:,.4g} mGal in {distance[worst]:,.0f} m, which is more "
            "than geology gives"
        )
    elif np.nanmax(data.values) - np.nanmin(data.values) < _PRECISION:
        finding = f"varies by only {change.max():.2g} mGal, which no gravimeter resolves"
    elif _is_absolute(values):
        progress.warn("The values seem to be observed gravity, not an anomaly; reduce them first.")
        return False
    else:
        return True
    cause = f"it may be in {' or '.join(likely)}" if likely else "it may be in another unit"
    progress.warn(f"The anomaly {finding}; {cause}, so check it and set GRAVITY_UNIT.")
    return False


def _is_absolute(values: FloatArray) -> bool:
    return bool(ABSOLUTE_RANGE[0] < np.nanmedian(values) < ABSOLUTE_RANGE[1])


def _step_effect(distance: FloatArray) -> FloatArray:
    """The change (mGal) across the edge of an outcropping slab of 1 kg/m³, over `distance` (m)."""
    x, thickness = distance / 2, _EXTREME_THICKNESS
    logarithm = np.log1p((thickness / x) ** 2)
    return np.asarray(2 * G_MGAL * (x * logarithm + 2 * thickness * np.arctan(x / thickness)))


def _likely_units(excess: float) -> list[str]:
    """Those in which an anomaly that is `excess` times the extreme one would be a usual one."""
    factors = {unit: GRAVITY.factor(unit) for unit in GRAVITY.units if unit != GRAVITY.standard}
    return [unit for unit, factor in factors.items() if _QUIETEST <= excess * factor <= 1]


def _smoothed_sample(data: Grid | Stations) -> tuple[FloatArray, FloatArray]:
    flat = data.values.ravel()
    known = np.flatnonzero(np.isfinite(flat))
    if known.size > _SAMPLE:
        known = np.random.default_rng(0).choice(known, _SAMPLE)
    if isinstance(data, Grid):
        row, column = np.unravel_index(known, data.shape)
        points = np.column_stack([data.easting[column], data.northing[row]])
    else:
        points = data.points[known]
    if known.size < 3 * _MEDIAN_OF:
        return points, flat[known]
    return points, np.median(flat[known][KDTree(points).query(points, _MEDIAN_OF)[1]], axis=1)
