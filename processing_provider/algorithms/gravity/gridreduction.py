"""A gravity grid to complete Bouguer and Airy isostatic anomalies."""

from __future__ import annotations

import math

import numpy as np

from ....core.base import InputError, naming
from ....core.base.arrays import FloatArray
from ....core.gravity.reduction.gridded import (
    CRUST_THICKNESS,
    MOHO_CONTRAST,
    GridReading,
    reduce_grid,
)
from ....core.gravity.reduction.terrain import STANDARD_DENSITY
from ....core.spatial.grid import Grid
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import dem_unit, gravity_unit, read_dem, read_gravity_grid
from ...layers.raster.input import GridLayer, open_raster
from ...layers.raster.output import write_raster
from ...run import Run
from ...styles.scales import FIELD, Scale

_SEA = {"Dry in shallow enclosed basins, else sea": None, "Sea floor": True, "Dry land": False}
# The DEM is read this far (m) past the grid, where a root 30 km down has 7 % of its effect left.
_MARGIN = 400_000.0
_MAX_DEM_CELLS = 16e6


class GridReduction(Algorithm):
    TITLE = "Reduce a grid to Bouguer and isostatic anomalies"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Removes the attraction of the land and the sea from a free-air grid, such as one from a ship,
    an aircraft or a satellite. The result is the complete Bouguer anomaly. The isostatic anomaly
    is also rid of the root of crust that holds up high ground (Airy's model), which leaves the
    geology of the upper crust.

    The grid is taken to lie on the ground on land and at sea level over the sea. For an airborne
    survey, give its elevation if it was level or its clearance if it was draped.

    The DEM needs the sea floor as negative elevations, and should reach 167 km past the grid.
    Its edge is taken to go on for ever, and the log says when that matters. The Earth is taken as
    flat, which suits grids up to 1,000 km wide.

    If you have the stations, reduce those and grid their Bouguer anomaly: a free-air anomaly
    follows every hill, so it cannot be interpolated well. Then use this for the isostatic step.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.raster("GRID", "Gravity grid (mGal)", "Usually a free-air anomaly."),
            p.choice(
                "READING",
                "Type of gravity reading",
                "Observed gravity is first reduced for latitude and height. A Bouguer anomaly "
                "gets only the isostatic correction.",
                [
                    "Absolute (about 980,000 mGal)",
                    "Relative to a base",
                    "A free-air anomaly",
                    "A complete Bouguer anomaly",
                ],
                default=GridReading.FREE_AIR.value,
            ),
            p.raster("DEM", "DEM (m)", "Of the land and the sea floor; in any CRS."),
            p.number(
                "DENSITY",
                "Density of the ground (kg/m³)",
                "2670 is the custom for crustal rock. Sea water has 1030.",
                default=STANDARD_DENSITY,
            ),
            p.optional_number(
                "OBSERVATION_ELEVATION",
                "Elevation of a level survey (m above sea level)",
                "Where the ground is higher, the grid is taken to lie on it. If not set, the grid "
                "follows the ground and the sea's surface.",
            ),
            p.size(
                "CLEARANCE",
                "Clearance of a draped survey (m above the ground)",
                "Over the sea it counts from the surface. Give this or the elevation.",
            ),
            *p.advanced(
                p.number(
                    "CRUST_THICKNESS",
                    "Thickness of the crust at sea level (m)",
                    "For the isostatic anomaly. A thicker crust gives a smoother correction.",
                    default=CRUST_THICKNESS,
                ),
                p.number(
                    "MOHO_CONTRAST",
                    "Density contrast at the Moho (kg/m³)",
                    "The mantle's density less the crust's. A smaller one gives a deeper root.",
                    default=MOHO_CONTRAST,
                ),
                p.choice(
                    "BELOW_SEA_LEVEL",
                    "DEM below sea level",
                    "A basin is enclosed if it does not reach the DEM's edge, and shallow if it is "
                    "no deeper than 450 m.",
                    _SEA,
                ),
            ),
            gravity_unit(),
            dem_unit(),
            p.raster_output("OUTPUT", "Bouguer anomaly", "On the grid's own cells (mGal)."),
            p.raster_output(
                "ISOSTATIC",
                "Isostatic anomaly",
                "The Bouguer anomaly less the attraction of the Airy root (mGal).",
                optional=True,
            ),
        ]

    def execute(self, run: Run) -> None:
        layer, reading = read_gravity_grid(run), GridReading(run.choice("READING"))
        grid, dem = layer.grid, _dem_around(run, layer)
        # The dialog starts with one layer in both.
        if run.settings()["GRID"] == run.settings()["DEM"]:
            raise InputError(f"'{layer.name}' is given as both gravity and DEM; choose two layers.")
        observed = reading in (GridReading.ABSOLUTE, GridReading.RELATIVE)
        with naming(layer.name):
            result = reduce_grid(
                grid,
                dem,
                run.number("DENSITY"),
                reading=reading.name,
                latitude=layer.frame.to_degrees(*grid.centres())[1] if observed else None,
                observation_elevation=run.optional_number("OBSERVATION_ELEVATION"),
                clearance=run.optional_number("CLEARANCE"),
                sea=run.option("BELOW_SEA_LEVEL", _SEA.values()),
                isostatic=run.wants("ISOSTATIC"),
                crust_thickness=run.number("CRUST_THICKNESS"),
                moho_contrast=run.number("MOHO_CONTRAST"),
                progress=run.progress,
            )

        def own(values: FloatArray, order: int = 3) -> FloatArray:
            return layer.layout.from_grid(grid.with_values(values).filled(), layer.frame, order)

        # Only the corrections are resampled, if anything is, so an anomaly keeps its detail.
        values, effect = layer.cells * layer.factor, result.ground_effect.values
        if observed:
            values = 0 * values + own(result.bouguer.values + effect)
        values[own(1.0 * (grid.valid & ~result.bouguer.valid), 1) > 0] = np.nan
        bouguer = values - own(effect)
        isostatic = bouguer - own(result.root_effect.values)
        for name, title, values, scale in (
            ("OUTPUT", "Bouguer anomaly", bouguer, Scale.spanning(bouguer, FIELD, "mGal", clip=1)),
            ("ISOSTATIC", "Isostatic anomaly", isostatic, Scale.about_zero(isostatic, "mGal")),
        ):
            write_raster(run, name, {title: values}, layer.layout, title, scale, unit="mGal")


def _dem_around(run: Run, layer: GridLayer) -> Grid:
    """Too large a DEM is averaged, at most to the grid's cells, and then cut closer to the grid."""
    grid, layout, margin = layer.grid, open_raster(run, "DEM").layout, _MARGIN
    while True:
        bounds = (grid.west - margin, grid.south - margin, grid.east + margin, grid.north + margin)
        window = layout.window(layer.frame, bounds)
        if min(window[2:]) < 1:
            return read_dem(run, layer.frame, bounds).grid
        cells = layout.cut(window).blank_grid(layer.frame)
        factor = math.ceil(math.sqrt(cells.values.size / _MAX_DEM_CELLS))
        if factor == 1 or factor * cells.cell_size <= grid.cell_size or margin < grid.cell_size:
            break
        margin *= 0.8
    if margin < _MARGIN:
        run.progress.note(
            f"The DEM is too fine to be read more than {margin / 1000:.3g} km past the grid; one "
            "with larger cells would be read farther."
        )
    return read_dem(run, layer.frame, bounds, (factor + 0.5) * cells.cell_size).grid
