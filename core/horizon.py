"""Where a property crosses a threshold, down the columns of a section or a 3D model."""

from __future__ import annotations

from enum import Enum

import numpy as np

from .arrays import FloatArray
from .errors import InputError


class Crossing(Enum):
    """How the values change with depth at the boundary."""

    EITHER = "cross"
    RISING = "rise through"
    FALLING = "fall through"


def crossing_depth(
    depth: FloatArray,
    values: FloatArray,
    threshold: float,
    *,
    crossing: Crossing = Crossing.EITHER,
    deepest: bool = False,
    logarithmic: bool = False,
    thickness: FloatArray | None = None,
) -> FloatArray:
    """Depth (m) of the shallowest (or `deepest`) crossing down axis 0; NaN where there is none.

    `depth` holds the cells' centres and `thickness` their heights: one per row, or one per cell.
    Values (or their logarithms) are interpolated between neighbours, never across a NaN. With
    `thickness`, a step between uniform layers lies on their shared face whatever the threshold.
    """
    if logarithmic and not threshold > 0:
        raise InputError("The threshold must be above 0 for a resistivity; give one in ohm·m.")
    values = np.asarray(values, float)
    if logarithmic:
        values, threshold = np.log(np.where(values > 0, values, np.nan)), np.log(threshold)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    below, reached = values < threshold, values >= threshold
    rising, falling = below[:-1] & reached[1:], reached[:-1] & below[1:]
    found = {Crossing.RISING: rising, Crossing.FALLING: falling}.get(crossing, rising | falling)
    row = len(found) - 1 - found[::-1].argmax(axis=0) if deepest else found.argmax(axis=0)

    def near(cells: FloatArray) -> FloatArray:
        """The two cells at the crossing and one more each way; an end cell stands in for none."""
        shaped = np.reshape(cells, np.shape(cells) + (1,) * (values.ndim - np.ndim(cells)))
        rows = np.clip(np.add.outer(np.arange(-1, 3), row), 0, len(values) - 1)
        return np.take_along_axis(np.broadcast_to(shaped, values.shape), rows, 0)

    centres, excess = near(depth), np.where(found.any(axis=0), near(values) - threshold, np.nan)
    if thickness is None:
        share = excess[1] / (excess[1] - excess[2])
        return np.asarray(centres[1] + share * (centres[2] - centres[1]))
    return _within_cells(centres, near(thickness) / 2, excess * np.sign(excess[2] - excess[1]))


def _within_cells(centres: FloatArray, halves: FloatArray, excess: FloatArray) -> FloatArray:
    """Where `excess` rises through 0 between the middle two of four cells.

    Each cell has the gradient of its neighbours, limited so that it overshoots neither.
    """
    steps = np.diff(excess, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        central = (excess[2:] - excess[:2]) / (centres[2:] - centres[:2])
        slopes = np.minimum(central, np.minimum(steps[:2], steps[1:]) / halves[1:3])
        reach = np.where(slopes > 0, np.abs(excess[1:3]) / slopes, np.inf)
    short = np.clip(halves[1:3] - reach, 0, None)
    # Where both cells reach the threshold, the mean of the two places is taken.
    shift = (short[1] - short[0]) / np.maximum((short > 0).sum(axis=0), 1)
    return np.where(np.isnan(excess[1]), np.nan, centres[1] + halves[1] + shift)
