"""Cells that lay soundings side by side, by distance and frequency, without interpolation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from .sounding import Sounding

# The size of a cell that has no neighbour to be measured by: m, and decades.
_LONE_WIDTH, _LONE_HEIGHT = 1000.0, 0.25


@dataclass(frozen=True, eq=False)
class PseudosectionCells:
    """A cell for each row of each sounding, in their order.

    `left` and `right` are distances (m); `top` and `bottom` are log10 of frequency (Hz).
    """

    left: FloatArray
    right: FloatArray
    top: FloatArray
    bottom: FloatArray

    @property
    def corners(self) -> FloatArray:
        """(cells, 4, 2) distance and log10 frequency, round each cell."""
        x = np.column_stack([self.left, self.right, self.right, self.left])
        y = np.column_stack([self.top, self.top, self.bottom, self.bottom])
        return np.stack([x, y], axis=2)


def pseudosection_cells(soundings: Sequence[Sounding], distance: FloatArray) -> PseudosectionCells:
    """`distance` (m) is each site's. Cells meet half-way, but a wide gap stays empty."""
    counts = [len(each) for each in soundings]
    left, right = _extents(np.asarray(distance, float), _LONE_WIDTH, reach=2.0)
    bottom, top = np.hstack(
        [_extents(np.log10(each.frequency), _LONE_HEIGHT, reach=0.8) for each in soundings]
    )
    return PseudosectionCells(np.repeat(left, counts), np.repeat(right, counts), top, bottom)


def _extents(centres: FloatArray, lone_size: float, reach: float) -> FloatArray:
    """Both ends of each cell. One is cut to the usual size where it would exceed `reach` steps."""
    distinct, index = np.unique(centres, return_inverse=True)
    steps = np.diff(distinct)
    usual = np.percentile(steps, 75) if steps.size else lone_size
    half = np.r_[usual, np.where(steps > 2 * reach * usual, usual, steps), usual] / 2
    return np.array([centres - half[index], centres + half[index + 1]])
