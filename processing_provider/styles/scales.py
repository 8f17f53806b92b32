"""Colour scales, shared by the map and the reports."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import FloatArray

Palette = tuple[str, ...]

# Each runs from low to high values.
DEPTH: Palette = ("#fdf6d3", "#cfe6a9", "#7fcbae", "#3fa2b8", "#2f6ba8", "#2b3a7e", "#1a1446")
DIVERGING: Palette = ("#1f4287", "#4a8ac2", "#a9cde4", "#f6f4ef", "#f4bb96", "#d9644a", "#8f1d2c")
FIELD: Palette = ("#2c2a72", "#2f6fb0", "#4db3b0", "#b5dd94", "#f7e07a", "#ee9548", "#b3292f")
ELEVATION: Palette = ("#274b6d", "#3f8f86", "#9cc486", "#ecdf9f", "#c89b62", "#8a5f48")
ERROR: Palette = ("#fdf3ea", "#f6c3a4", "#e5807c", "#ac4483", "#4f1d6b")
# Conductors are warm, by custom.
RESISTIVITY: Palette = FIELD[::-1]


@dataclass(frozen=True)
class Scale:
    """A palette stretched from `low` to `high`."""

    palette: Palette
    low: float
    high: float
    unit: str = ""
    logarithmic: bool = False

    @classmethod
    def spanning(
        cls,
        values: ArrayLike,
        palette: Palette,
        unit: str = "",
        *,
        clip: float = 0.0,
        logarithmic: bool = False,
    ) -> Scale:
        """From the least to the greatest value, less `clip` per cent at each end."""
        known = np.asarray(values, float).ravel()
        known = known[np.isfinite(known) & (known > 0 if logarithmic else True)]
        low, high = np.percentile(known, [clip, 100 - clip]) if known.size else (1.0, 1.0)
        if logarithmic:
            low, high = (low, high) if high > 1.01 * low else (low / 2, high * 2)
            step_low, step_high = (10.0 ** math.floor(math.log10(end)) for end in (low, high))
        else:
            high = high if high - low > 1e-12 * abs(low) else low + max(abs(low) / 10, 1.0)
            step_low = step_high = 10.0 ** math.floor(math.log10((high - low) / 6))
        low, high = math.floor(low / step_low) * step_low, math.ceil(high / step_high) * step_high
        return cls(palette, low, high, unit, logarithmic)

    @classmethod
    def about_zero(cls, values: ArrayLike, unit: str = "", *, clip: float = 0.5) -> Scale:
        """Blue below zero and red above, equally far each way."""
        size = np.abs(np.asarray(values, float)).ravel()
        return cls.spanning(np.r_[-size, size], DIVERGING, unit, clip=clip)

    def levels(self, count: int) -> FloatArray:
        """`count` values that are evenly spread over the colours."""
        spread = np.geomspace if self.logarithmic else np.linspace
        return np.asarray(spread(self.low, self.high, count))

    def colours(self, count: int) -> list[str]:
        """The colours at `levels(count)`."""
        stops = np.array([list(bytes.fromhex(colour[1:])) for colour in self.palette])
        places = np.linspace(0, len(stops) - 1, count)
        channels = [np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]
        return ["#" + bytes(map(round, colour)).hex() for colour in zip(*channels)]

    @property
    def decimals(self) -> int:
        """Decimal places that tell the levels apart."""
        smallest = self.low if self.logarithmic else (self.high - self.low) / 10
        return max(0, 1 - math.floor(math.log10(smallest * (1 if self.logarithmic else 2))))

    def label(self, value: float) -> str:
        if self.logarithmic:
            return f"{float(f'{value:.2g}'):g}"
        return f"{round(value, self.decimals) + 0.0:.{self.decimals}f}"
