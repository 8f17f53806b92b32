"""Stations to a smooth grid."""

from __future__ import annotations

import math

from ....core.base import naming
from ....core.potential.gridding import grid_stations
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import gravity_unit, read_stations
from ...layers.raster.output import write_grid
from ...run import Run
from ...styles.scales import FIELD, Scale


class GridStations(Algorithm):
    TITLE = "Grid stations"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Makes a smooth grid from scattered stations or survey lines, by minimum curvature. Unlike
    inverse-distance weighting it makes no bull's-eyes, so the grid is fit for derivatives and
    inversion.

    Stations are left out in turn and predicted from the others. The smoothing that predicts
    them best is used, and the log gives that cross-validation error. It includes the readings'
    own noise, and the error in wide gaps is larger. A gross outlier is left out, with a warning.

    Cells far from every station are nodata. Stations in degrees or Web Mercator are gridded in
    a local metric CRS. Stations along a single line cannot be gridded.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.vector("STATIONS", "Stations", "Scattered, or along survey lines.", "point"),
            p.field(
                "FIELD",
                "Anomaly (mGal)",
                "Such as complete_bouguer or residual. Empty values are left out.",
                "STATIONS",
            ),
            p.size(
                "CELL_SIZE",
                "Cell size (m)",
                "If not set, about half the spacing of the closer stations, or a fifth of that "
                "of the lines.",
            ),
            p.size(
                "MAX_DISTANCE",
                "Maximum distance from a station (m)",
                "Farther cells are nodata. If not set, enough to span the usual gaps.",
            ),
            *p.advanced(
                p.flag(
                    "SMOOTH",
                    "Smooth out noise",
                    "If off, the surface passes through the stations, noise and outliers included.",
                    default=True,
                )
            ),
            gravity_unit(),
            p.raster_output("OUTPUT", "Grid", "Gravity in mGal; other values in their own unit."),
            p.number_output("CROSS_VALIDATION_ERROR", "Cross-validation error (mGal)"),
        ]

    def execute(self, run: Run) -> None:
        layer = read_stations(run)
        with naming(layer.name):
            result = grid_stations(
                layer.stations,
                cell_size=run.optional_number("CELL_SIZE"),
                max_distance=run.optional_number("MAX_DISTANCE"),
                smooth=run.flag("SMOOTH"),
                progress=run.progress,
            )
        scale = Scale.spanning(result.grid.values, FIELD, layer.unit or "mGal", clip=0.5)
        title = f"Grid of {run.text('FIELD')}"
        write_grid(run, "OUTPUT", result.grid, layer.frame, title, scale, unit=layer.unit)
        if math.isfinite(result.cross_validation_error):
            run.set_numbers(CROSS_VALIDATION_ERROR=result.cross_validation_error)
