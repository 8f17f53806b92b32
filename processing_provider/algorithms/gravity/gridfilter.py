"""Fourier filters of a gravity grid."""

from __future__ import annotations

from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from ....core.base import naming
from ....core.potential import transforms as filters
from ....core.spatial.grid import Grid
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import gravity_unit, read_gravity_grid
from ...layers.raster.output import write_raster
from ...run import Run
from ...styles.scales import DIVERGING, ERROR, FIELD, Scale


class Filter(Enum):
    """In the order of the options, which saved models rely on."""

    UPWARD = "Upward continuation"
    EAST = "X derivative (east)"
    NORTH = "Y derivative (north)"
    DOWN = "Vertical derivative (positive down)"
    GRADIENT = "Horizontal gradient"
    TILT = "Tilt angle"
    # Bandit would take a name that ends in PASS for a password.
    LOW = "Low-pass"
    HIGH = "High-pass"
    BAND = "Band-pass"


_KEEP_UNIT = (Filter.UPWARD, Filter.LOW, Filter.HIGH, Filter.BAND)
_LENGTHS = {"height": "HEIGHT", "shortest": "MIN_WAVELENGTH", "longest": "MAX_WAVELENGTH"}


class GridFilter(Algorithm):
    TITLE = "Filter a grid"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Upward continuation gives the field as it would be measured higher up, which quietens
    shallow sources and noise.

    Derivatives (mGal/m) sharpen shallow sources, and noise with them. The vertical derivative is
    positive over excess mass. The horizontal gradient peaks over faults and contacts. The tilt
    angle (degrees) shows weak and strong sources alike: it is positive over excess mass and zero
    near its edges.

    A low-pass keeps wavelengths above the shortest, a high-pass those below the longest, and a
    band-pass those between. Half the amplitude passes at each limit.

    Gaps are filled and edges padded for the computation, and nodata stays nodata. Values next to
    an edge or a gap are less certain. The grid is taken to lie on a level surface.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.raster("GRID", "Gravity grid (mGal)", "A Bouguer or residual anomaly."),
            p.choice("FILTER", "Filter", "See the help.", [each.value for each in Filter]),
            p.size(
                "HEIGHT",
                "Continuation height (m)",
                "For upward continuation. If not set, about 5 cells.",
            ),
            p.size(
                "MIN_WAVELENGTH",
                "Shortest wavelength kept (m)",
                "For the low-pass and the band-pass. If not set, about 8 cells.",
            ),
            p.size(
                "MAX_WAVELENGTH",
                "Longest wavelength kept (m)",
                "For the high-pass and the band-pass. If not set, about half the grid's width.",
            ),
            gravity_unit(),
            p.raster_output("OUTPUT", "Filtered grid", "On the input's cells."),
        ]

    def execute(self, run: Run) -> None:
        layer = read_gravity_grid(run, own_axes=True, any_field=True)
        chosen = run.option("FILTER", Filter)
        function, *used = _filter(chosen, layer.layout.rotation)
        with naming(layer.name):
            lengths = filters.filter_lengths(layer.grid, run.progress, **_read_lengths(run, used))
            result = function(layer.grid, **lengths, progress=run.progress)
        extent = " to ".join(f"{length:,g}" for length in lengths.values())
        title = f"{chosen.value} ({extent} m)" if extent else chosen.value
        # Cubic resampling, where any is needed, keeps peaks but could overshoot a tilt of 90°.
        values = layer.layout.from_grid(result, layer.frame, order=3)
        values = np.clip(values, np.nanmin(result.values), np.nanmax(result.values))
        scale = _scale(chosen, result, layer.unit or "mGal")
        # An unlabelled grid may be in any unit, but what is derived from it is no anomaly.
        unit = layer.unit if chosen in _KEEP_UNIT else scale.unit
        write_raster(run, "OUTPUT", {title: values}, layer.layout, title, scale, unit=unit)


def _filter(chosen: Filter, rotation: float) -> tuple[Any, ...]:
    """Its function and the lengths that it takes, on cells with a `rotation` in degrees."""
    return {
        Filter.UPWARD: (filters.upward_continuation, "height"),
        Filter.EAST: (partial(filters.directional_derivative, azimuth=rotation + 90),),
        Filter.NORTH: (partial(filters.directional_derivative, azimuth=rotation),),
        Filter.DOWN: (partial(filters.derivative, down=1),),
        Filter.GRADIENT: (filters.horizontal_gradient,),
        Filter.TILT: (filters.tilt_angle,),
        Filter.LOW: (filters.low_pass, "shortest"),
        Filter.HIGH: (filters.high_pass, "longest"),
        Filter.BAND: (filters.band_pass, "shortest", "longest"),
    }[chosen]


def _read_lengths(run: Run, used: list[str]) -> dict[str, float | None]:
    for keyword, name in _LENGTHS.items():
        if keyword not in used and run.given(name):
            run.progress.warn(f"'{run.label(name)}' is not used by this filter.")
    return {keyword: run.optional_number(_LENGTHS[keyword]) for keyword in used}


def _scale(chosen: Filter, grid: Grid, unit: str) -> Scale:
    if chosen is Filter.TILT:
        return Scale(DIVERGING, -90, 90, "°")
    if chosen is Filter.GRADIENT:
        return Scale.spanning(grid.values, ERROR, f"{unit}/m", clip=0.5)
    if chosen in (Filter.UPWARD, Filter.LOW):
        return Scale.spanning(grid.values, FIELD, unit)
    return Scale.about_zero(grid.values, unit if chosen in _KEEP_UNIT else f"{unit}/m")
