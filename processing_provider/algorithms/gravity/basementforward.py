from __future__ import annotations

from typing import Any

import numpy as np

from ....core.base import naming
from ....core.base.units import LENGTH
from ....core.gravity.basement.forward import basement_gravity, basement_gravity_at
from ....core.spatial.stations import Stations
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.domain.geology import density_parameters, ground_parameters, read_geology, read_law
from ...layers.measurements import in_standard_unit, read_field, read_survey_height
from ...layers.raster.input import read_grid
from ...layers.raster.output import write_grid
from ...layers.vector.input import PointLayer, read_points
from ...layers.vector.output import write_augmented
from ...run import Run
from ...styles.renderers import graduated
from ...styles.scales import FIELD, Scale


class BasementForward(Algorithm):
    TITLE = "Gravity of a basin"
    GROUP = Group.BASEMENT
    HELP = """Computes the gravity anomaly (mGal) of the sediments above a basement whose depth is
    known. Use it to test a depth map against a survey, to strip a basin from an anomaly, or to see
    whether a planned survey would detect it.

    Each cell is a column from the ground down to its depth, in metres. Nodata cells hold no
    sediments, and the basin ends at the raster's edge unless it is told to run on. The raster gives
    the anomaly on the ground, or at a survey's height; stations, at any height, get theirs in a
    point layer."""

    def declare(self) -> list[p.Definition]:
        stations_tip = "Points at which to compute the anomaly too, for the point output."
        extend_tip = "The edge cells go on for ever, as they do in the inversions."
        points_tip = "The stations with a field 'gravity' (mGal). Many take some time."
        return [
            p.raster("DEPTH", "Depth to basement (m)", "Below the ground, positive downwards."),
            *density_parameters(),
            p.vector("STATIONS", "Stations", stations_tip, "point", optional=True),
            *ground_parameters(),
            p.flag("EXTEND", "The basin runs on past the raster's edge", extend_tip),
            p.raster_output("OUTPUT", "Basin anomaly", "In mGal, on the depth raster's cells."),
            p.vector_output(
                "STATION_GRAVITY", "Anomaly at the stations", points_tip, "point", optional=True
            ),
        ]

    def execute(self, run: Run) -> None:
        law, layer = read_law(run), in_standard_unit(run, read_grid(run, "DEPTH"), LENGTH)
        depth, frame = layer.grid, layer.frame
        bounds = (depth.west, depth.south, depth.east, depth.north)
        geology = read_geology(run, frame, bounds, depth.cell_size)
        model: dict[str, Any] = {"geology": geology, "extend": run.flag("EXTEND")}
        heights = read_survey_height(run)
        with naming(layer.name):
            field = basement_gravity(depth, law, **model, **heights, progress=run.progress)
        scale = Scale.spanning(field.values, FIELD, "mGal")
        write_grid(run, "OUTPUT", field, frame, "Basin anomaly", scale, layer.layout, unit="mGal")
        if run.given("STATIONS") != run.wants("STATION_GRAVITY"):
            run.progress.warn(
                f"For values at stations, give both the stations and the output "
                f"'{run.label('STATION_GRAVITY')}'."
            )
        elif run.given("STATIONS"):
            points = read_points(run, "STATIONS", frame)
            stations, used = _placed(run, points)
            model |= heights if stations.elevation is None else {}
            gravity, quiet = np.full(used.size, np.nan), run.progress.part(0, 1, quiet=True)
            gravity[used] = basement_gravity_at(depth, law, stations, **model, progress=quiet)
            title, style = "Basin anomaly at the stations", graduated("gravity", scale)
            columns = {"gravity": gravity}
            write_augmented(run, "STATION_GRAVITY", points.table, columns, title, style)


def _placed(run: Run, points: PointLayer) -> tuple[Stations, np.ndarray]:
    """The points that have a height, if one is asked for, and which those are."""
    field = run.text("HEIGHT_FIELD")
    height = np.zeros(len(points.table))
    if field:
        height = read_field(run, points.table, field, LENGTH, "HEIGHT_UNIT")
    used = np.isfinite(height)
    if not used.all():
        run.progress.warn(f"{(~used).sum():,} stations have no '{field}', and so get no anomaly.")
    easting, northing = points.easting[used], points.northing[used]
    return Stations(easting, northing, 0 * easting, height[used] if field else None), used
