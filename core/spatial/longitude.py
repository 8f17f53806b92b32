"""Longitudes repeat every turn of the globe, and each layer may start its count anywhere.

A `turn` is 360 in degrees, the length of the equator on a map such as Web Mercator, and 0 for
coordinates that do not repeat.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import FloatArray


def whole_turns(difference: ArrayLike, turn: float) -> FloatArray:
    """The multiple of `turn` that is nearest to `difference`."""
    return turn * np.floor(np.divide(difference, turn or 1.0) + 0.5)


def wrapped(x: ArrayLike, near: float = 0.0, turn: float = 360.0) -> FloatArray:
    """Each of `x` within half a turn of `near`. Those that are so already keep every digit."""
    x = np.asarray(x, float)
    return x - whole_turns(x - near, turn)


def joined(x: ArrayLike, near: float, turn: float) -> FloatArray:
    """The vertices of one shape, without a jump at the seam and moved together to be `near`."""
    x = np.asarray(x, float)
    whole = wrapped(x, x.flat[0], turn)
    # The long edges of a box around the world, or much of it, are no jumps.
    if 0 < np.ptp(whole) < turn / 4:
        x = whole
    return x - whole_turns((x.min() + x.max()) / 2 - near, turn)


def column_runs(left: int, right: int, columns: int, turn: float) -> list[tuple[int, int, int]]:
    """The parts of the span `left` to `right` that a raster holds, if its columns go round.

    Each is its start and end in the span's count, and its first column in the raster. `turn` is in
    columns; a last column that repeats the first is not used.
    """
    period = round(turn)
    shifts, width = ((-period, 0, period), min(columns, period)) if period else ((0,), columns)
    runs = ((max(left, shift), min(right, shift + width), shift) for shift in shifts)
    return [(start, end, start - shift) for start, end, shift in runs if end > start]
