"""Fill in a raster that does not declare it: a flat of one value, edged by a cliff.

A lake, a plain or a sea meets the ground at the ground's own slope. Fill cuts the ground off at
whatever height it has. Nature makes cliffs too, so the height that convicts a flat depends on what
else it could be.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..base import Progress
from ..base.arrays import BoolArray, FloatArray, IntArray

# A cliff is this many times as steep as the steepest of the next `_BEYOND` steps of the ground.
_STEEPER, _BEYOND = 4.0, 3
# Cubic resampling spreads a slanting cliff over this many cells; resampling to finer ones, more.
_CLIFF_CELLS, _RIM_CELLS = 6, 12
# Heights (m) that a cliff must pass: those of banks and trees; of the walls all round an island;
# of sea cliffs along a whole coast; and of any wall all round a lake, a pit or a mesa.
_BANK, _ISLAND, _COAST, _WALL = 20.0, 100.0, 300.0, 1000.0
# A lone mountain in a coarse grid rises by fewer of the grid's usual steps than this.
_SPIKE = 40.0
# The Challenger Deep and Everest (m).
_EARTH = (-11_000.0, 8850.0)
# The fractions of its edge that convict a flat, and a flat at sea level; and that raise a doubt.
_MOST, _NEARLY_ALL, _SOME = 0.5, 0.9, 0.1
_MAX_FLATS, _SAMPLE, _RIM_TRANSECTS = 6, 100_000, 2000
_BITS = (15, 16, 31, 32)
_AROUND = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Fill:
    """`count` cells that hold `value` if `flat`, or else reach it, and `rim` cells smeared by them.

    Unless `certain`, they may be real.
    """

    value: float
    count: int
    rim: int = 0
    certain: bool = True
    flat: bool = True


def find_fill(
    values: FloatArray, metres: float, progress: Progress, *, codes_only: bool = False
) -> tuple[list[Fill], BoolArray]:
    """The fills, and the cells of those that are certain. `metres` is the height of one unit.

    With `codes_only`, only numbers such as 9999 and 32767 are tried.
    """
    search, tried = _Search(values, metres, ~np.isfinite(values)), set()
    found = [] if codes_only else search.judge_nodata()
    # One fill may hide another, as the raster's extreme or as its neighbour.
    while len(found) < _MAX_FLATS and (fresh := [v for v in search.suspects() if v not in tried]):
        before = len(found)
        for value in fresh:
            progress.check()
            tried.add(value)
            if not codes_only or _is_code(value):
                found += search.judge_flat(value)
        if not any(each.certain for each in found[before:]):
            break
    if not codes_only:
        found += search.judge_unearthly()
    return found, search.gone & np.isfinite(values)


def border(cells: NDArray[Any]) -> NDArray[Any]:
    """The first and last rows and columns, end to end."""
    return np.concatenate([cells[0], cells[-1], cells[:, 0], cells[:, -1]])


def _is_code(value: float, least: float = 9999) -> bool:
    """Whether it is 9999 or the like, or at the end of a type of 16 or 32 bits."""
    size = abs(value)
    return size >= least and (set(f"{size:.12g}") == {"9"} or math.log2(size + size % 2) in _BITS)


def _is_marker(value: float) -> bool:
    """Whether somebody might type it to mean nothing."""
    return _is_code(value) or bool(re.fullmatch(r"-?(0|255|999)|-(1|99|[1-9]00+)", f"{value:.12g}"))


@dataclass(frozen=True)
class _Search:
    """The `values`, but for those that are `gone`: nodata, and the fill found so far."""

    values: FloatArray
    metres: float
    gone: BoolArray

    def suspects(self) -> list[float]:
        """The commonest values, overall and on the border, and the extremes."""
        if self.gone.all():
            return []
        common = []
        for cells in (self._sample(), border(self.values)[~border(self.gone)]):
            levels, counts = np.unique(cells, return_counts=True)
            common += [levels[i] for i in np.argsort(-counts)[:3] if counts[i] > 2]
        # The sea and lakes come last, when no fill is left to make a cliff on their shores.
        suspects = {float(value) for value in (*common, *self._extremes(~self.gone), 0, 255)}
        return sorted(suspects, key=lambda value: (not _is_marker(value), -abs(value)))

    def judge_flat(self, value: float) -> list[Fill]:
        flat = (self.values == value) & ~self.gone
        if not flat.any():
            return []
        marker, earthly = _is_marker(value), _EARTH[0] <= value * self.metres <= _EARTH[1]
        if _is_code(value) and not earthly and value in self._extremes(~self.gone):
            return self._take(flat)
        inside, cliff, abrupt = self._cliffs(flat)
        # Ground with no slope at all was drawn by hand, and its cliffs are meant, but for -999.
        if not (cliff.any() and (self._usual_step(flat) or _is_code(value, 999))):
            return []
        labels, count = ndimage.label(flat, _AROUND)
        patch = labels.ravel()[inside]
        edges = np.maximum(np.bincount(patch, minlength=count + 1), 1)

        def fraction(which: BoolArray) -> FloatArray:
            return np.bincount(patch, which, count + 1) / edges

        walled, open_sided = fraction(cliff > 0), np.zeros(count + 1, bool)
        open_sided[border(labels)] = True
        # A few edges may be cliffs by chance.
        chance = edges**-0.5
        island = flat[[0, -1]][:, [0, -1]].all()
        doubtful = walled - chance > (_SOME if island or value == 0 else _MOST)
        if value == 0 and open_sided[1:].any():
            # Coarse cells smear a real coast too, so a smeared cliff has to be higher.
            high = (abrupt > _COAST) | (cliff > (_ISLAND if island else _WALL))
            # Once one patch is convicted, less is asked of the others.
            certain = fraction(high) > (_MOST if fraction(high).max() > _NEARLY_ALL else 1)
        elif marker:
            certain = walled > _MOST
        else:
            certain, doubtful = fraction(cliff > _WALL) - chance > _MOST, doubtful & open_sided
        unsure = int(np.count_nonzero((doubtful & ~certain)[labels]))
        return self._take(certain[labels]) + [Fill(value, unsure, certain=False)] * (unsure > 0)

    def judge_unearthly(self) -> list[Fill]:
        """Patches at heights that no place has, such as voids that were smeared entirely.

        Without a cliff around them, they are rather in a smaller unit.
        """
        low, high = np.divide(_EARTH, self.metres)
        outside = ((self.values < low) | (self.values > high)) & ~self.gone
        if not outside.any():
            return []
        inside, cliff, _ = self._cliffs(outside)
        labels, count = ndimage.label(outside, _AROUND)
        votes = (cliff > max(_WALL, _SPIKE * self._usual_step(outside))) - _MOST
        return self._take((np.bincount(labels.ravel()[inside], votes, count + 1) > 0)[labels])

    def _extremes(self, cells: BoolArray) -> tuple[float, float]:
        low = self.values.min(where=cells, initial=np.inf)
        return float(low), float(self.values.max(where=cells, initial=-np.inf))

    def _sample(self) -> FloatArray:
        kept = ~self.gone
        step = 1 + math.isqrt(np.count_nonzero(kept) // _SAMPLE)
        return self.values[::step, ::step][kept[::step, ::step]]

    def _usual_step(self, patch: BoolArray) -> float:
        """Between cells (m) on slopes, lest a chance flat beyond a slope make it a cliff."""
        some, parts = slice(None, None, 1 + patch.size // (5 * _SAMPLE)), []
        for axis, lines in ((0, (slice(None), some)), (1, (some, slice(None)))):
            ground = np.where(patch[lines] | self.gone[lines], np.nan, self.values[lines])
            parts.append(np.abs(np.diff(ground, axis=axis)).ravel())
        steps = np.concatenate(parts) * self.metres
        slopes = steps[steps > 0]
        # Level terraces have cliffs between them, and no slopes.
        if slopes.size <= np.count_nonzero(steps == 0) and not (slopes <= _BANK).any():
            return 0.0
        return float(np.percentile(slopes, 75))

    def _cliffs(self, patch: BoolArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """Each edge's inner cell; its cliff's height (m), or 0; and that of a cliff in one step."""
        parts, usual = [(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))], self._usual_step(patch)
        for inside, heights in self._transects(patch, _CLIFF_CELLS + _BEYOND):
            steps, drops = np.abs(np.diff(heights, axis=0)), np.abs(heights - heights[0])
            cliffs = []
            for width in range(1, _CLIFF_CELLS + 1):
                ground = np.fmax.reduce(steps[width : width + _BEYOND], initial=usual)
                steep = (drops[width] > _BANK) & (drops[width] > _STEEPER * width * ground)
                cliffs.append(np.where(steep, drops[width], 0.0))
            known = np.isfinite(steps[1])
            parts.append((inside[known], np.max(cliffs, axis=0)[known], cliffs[0][known]))
        inside, cliff, abrupt = map(np.concatenate, zip(*parts))
        return inside, cliff, abrupt

    def _transects(
        self, patch: BoolArray, length: int, limit: float = math.inf
    ) -> Iterator[tuple[IntArray, FloatArray]]:
        """Batches of cells on the patch's edge, with columns of heights (m) from them outward."""
        shape, outward = patch.shape, np.arange(length + 1)[:, None]
        for axis in (0, 1):
            change = np.diff(patch, axis=axis)
            edges = np.flatnonzero(change)
            edges = edges[:: 1 + int(edges.size / limit)]
            for start in range(0, edges.size, _SAMPLE):
                first = np.unravel_index(edges[start : start + _SAMPLE], change.shape)
                along = first[axis] + np.where(patch[first], outward, 1 - outward)
                index = (along, first[1]) if axis == 0 else (first[0], along)
                cells = np.ravel_multi_index(index, shape, mode="clip")
                lost = patch.flat[cells] | self.gone.flat[cells]
                lost |= (along < 0) | (along >= shape[axis])
                lost[0] = False
                yield cells[0], np.where(lost, np.nan, self.values.flat[cells] * self.metres)

    def judge_nodata(self) -> list[Fill]:
        """Fill may have been smeared before it was declared. A shore may be steep, but not so."""
        width = self._rim_width(self.gone, _COAST) if self.gone.any() else 0
        return [Fill(math.nan, 0, self._widen(self.gone, width))] if width else []

    def _take(self, patch: BoolArray) -> list[Fill]:
        """Count the patch as gone, with the rim into which resampling has smeared it."""
        if not patch.any():
            return []
        (low, high), width = self._extremes(patch), self._rim_width(patch, _BANK)
        self.gone[patch] = True
        count, rim = int(np.count_nonzero(patch)), self._widen(patch, width) if width else 0
        return [Fill(max(low, high, key=abs), count, rim, flat=low == high)]

    def _widen(self, patch: BoolArray, width: int) -> int:
        rim = ndimage.maximum_filter(patch, 2 * width + 1) & ~self.gone
        self.gone[rim] = True
        return int(np.count_nonzero(rim))

    def _rim_width(self, patch: BoolArray, lowest: float) -> int:
        """Cells out from the patch with steps far above the ground's, and one over `lowest` (m)."""
        batches = [each[1:] for _, each in self._transects(patch, 2 * _RIM_CELLS, _RIM_TRANSECTS)]
        steps = np.abs(np.diff(np.hstack(batches), axis=0)) if batches else []
        known = (row[np.isfinite(row)] for row in steps)
        large = np.array([np.percentile(row, 75) for row in known if row.size])
        if not large.size:
            return 0
        ground = max(float(np.median(large[large.size // 2 :])), self._usual_step(patch), 1.0)
        width = int(np.argmin(large > _STEEPER * ground))
        # The last cell of a rim is too faint to be told from the ground.
        return width + 1 if (large[:width] > lowest).any() else 0
