"""The density of the ground from gravity over relief."""

from __future__ import annotations

import numpy as np

from ....core.base import naming
from ....core.base.arrays import FloatArray
from ....core.base.units import GRAVITY
from ....core.gravity.reduction.nettleton import (
    DEFAULT_ZONE_STEP,
    DensityZone,
    Nettleton,
    density_zones,
    nettleton_density,
)
from ....core.gravity.reduction.terrain import STANDARD_DENSITY
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import (
    StationLayer,
    gravity_unit,
    height_unit,
    read_field,
    read_stations,
)
from ...layers.vector.input import Table
from ...layers.vector.output import write_points, write_shapes
from ...reports.nettleton import write_nettleton_report
from ...run import Run
from ...styles.renderers import categorised, graduated
from ...styles.scales import FIELD, Scale


class NettletonDensity(Algorithm):
    TITLE = "Estimate the ground's density (Nettleton)"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Finds the density for the Bouguer reduction: the one that leaves no image of the hills in the
    anomaly. A regional trend and smooth geological anomalies are allowed for.

    It gives one density for the survey, and one for each line or square window if you ask. Each
    has a standard error. The zones join similar densities into polygons that the reduction
    accepts.

    The ground needs relief of some tens of metres, with 8 stations or more across it. Where it
    is too flat, the density is left empty and the log says so. The result misleads if the
    geology follows the hills, as where they are bedrock between valleys of sediment. In steep
    ground, give the terrain correction, or the density comes out too low.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.vector("STATIONS", "Stations", "Across hills or valleys.", "point"),
            p.field(
                "FIELD", "Free-air anomaly (mGal)", "free_air, from the reduction.", "STATIONS"
            ),
            p.field("HEIGHT_FIELD", "Station height (m)", "Above sea level.", "STATIONS"),
            p.field(
                "LINE_FIELD",
                "Line name",
                "For a density per line, or per any group of stations.",
                "STATIONS",
                optional=True,
                numeric=False,
            ),
            p.size(
                "WINDOW",
                "Window size (m)",
                "For a density per square window. Each needs a hill and 20 stations or so.",
            ),
            p.field(
                "TERRAIN_FIELD",
                "Terrain correction (mGal)",
                "terrain, from the reduction. It is rescaled for each density tried.",
                "STATIONS",
                optional=True,
            ),
            *p.advanced(
                p.optional_number(
                    "TERRAIN_DENSITY",
                    "Density of the terrain correction (kg/m³)",
                    "If not set, the field reduction_density, or else 2670.",
                ),
                p.number(
                    "ZONE_STEP",
                    "Range of densities in a zone (kg/m³)",
                    "Estimates that differ by more than this go to different zones.",
                    default=DEFAULT_ZONE_STEP,
                    minimum=0,
                ),
            ),
            gravity_unit(),
            height_unit(),
            p.vector_output(
                "OUTPUT", "Densities", "A point for the survey, or each line or window.", "point"
            ),
            p.vector_output(
                "ZONES", "Density zones", "Polygons for the reduction.", "polygon", optional=True
            ),
            p.report_output(),
            p.number_output("DENSITY", "Density (kg/m³)"),
            p.number_output("DENSITY_ERROR", "Standard error of the density (kg/m³)"),
        ]

    def execute(self, run: Run) -> None:
        layer = read_stations(run)
        table = layer.table.select(layer.used)
        lines, terrain = run.text("LINE_FIELD"), run.text("TERRAIN_FIELD")
        with naming(layer.name):
            result = nettleton_density(
                layer.stations,
                lines=table.texts(lines) if lines else None,
                window=run.optional_number("WINDOW"),
                terrain=read_field(run, table, terrain, GRAVITY) if terrain else None,
                terrain_density=_read_terrain_density(run, table) if terrain else STANDARD_DENSITY,
                progress=run.progress,
            )
        _write_estimates(run, layer, result)
        if run.wants("ZONES"):
            step = run.number("ZONE_STEP")
            zones = density_zones(layer.stations, result, step, progress=run.progress)
            _write_zones(run, layer, zones)
        if run.wants("REPORT"):
            write_nettleton_report(run, layer.name, layer.stations, result)
        survey = result.survey
        # Left empty, the density lets a chained reduction fall back on its default.
        run.outputs.results["DENSITY"] = survey.density
        run.outputs.results["DENSITY_ERROR"] = survey.error if np.isfinite(survey.error) else None


def _read_terrain_density(run: Run, table: Table) -> float | FloatArray:
    if run.given("TERRAIN_DENSITY"):
        return run.number("TERRAIN_DENSITY")
    field = "reduction_density"
    return table.numbers(field) if table.has(field) else STANDARD_DENSITY


def _write_estimates(run: Run, layer: StationLayer, result: Nettleton) -> None:
    estimates = result.groups or [result.survey]
    easting, northing, density, error = np.array(
        [(each.easting, each.northing, each.density, each.error) for each in estimates], float
    ).T
    columns = {
        "name": [each.name for each in estimates],
        "density": density,
        "density_error": error,
        "stations": [each.members.size for each in estimates],
        "status": [each.status for each in estimates],
    }
    style = graduated("density", _scale(density), classes=6, size="4.5")
    write_points(run, "OUTPUT", layer.frame, easting, northing, columns, "Density", style)


def _write_zones(run: Run, layer: StationLayer, zones: list[DensityZone]) -> None:
    density = np.array([zone.density for zone in zones])
    columns = {
        "zone": np.arange(1, len(zones) + 1),
        "density": density,
        "density_error": np.array([zone.error for zone in zones]),
    }
    # See-through, to show the stations and the map below.
    colours = [f"#99{colour[1:]}" for colour in _scale(density).colours(len(zones) + 2)[1:]]
    classes = {i + 1: (f"{value:.0f} kg/m³", colours[i]) for i, value in enumerate(density)}
    shapes, style = [zone.shape for zone in zones], categorised("zone", classes)
    write_shapes(run, "ZONES", layer.frame, shapes, "MultiPolygon", columns, "Density zones", style)


def _scale(density: FloatArray) -> Scale:
    known = density[np.isfinite(density)] if np.isfinite(density).any() else STANDARD_DENSITY
    return Scale.spanning(np.r_[known - 50, known + 50], FIELD, "kg/m³")
