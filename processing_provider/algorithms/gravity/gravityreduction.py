"""Observed gravity to free-air, Bouguer and complete Bouguer anomalies."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....core.base import memory_limit, naming
from ....core.base.units import DENSITY
from ....core.gravity.reduction.anomalies import Reading, reduce_gravity
from ....core.gravity.reduction.corrections import Ellipsoid
from ....core.gravity.reduction.terrain import (
    BYTES_PER_DEM_CELL,
    DEFAULT_RADIUS,
    MAX_RADIUS,
    STANDARD_DENSITY,
)
from ....core.spatial.grid import Grid
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...compat import is_null
from ...layers.measurements import (
    StationLayer,
    dem_unit,
    gravity_unit,
    height_unit,
    read_dem,
    read_field,
    read_stations,
)
from ...layers.raster.input import open_raster
from ...layers.vector.output import write_augmented
from ...layers.vector.shapes import read_shapes
from ...run import Run
from ...styles.renderers import graduated, labelled
from ...styles.scales import FIELD, Scale

_ELLIPSOIDS = {"GRS80": Ellipsoid.GRS80, "WGS84": Ellipsoid.WGS84, "1967": Ellipsoid.GRS67}
_SEA = {"Dry if stations are below it too, else sea": None, "Sea floor": True, "Dry land": False}


class GravityReduction(Algorithm):
    TITLE = "Reduce gravity to Bouguer anomalies"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Removes the effects of latitude, height and the ground from gravity readings, which leaves
    the anomalies of the geology. Readings must be free of drift and tides, which the gravimeter
    step removes.

    The stations gain these fields, in mGal: free_air; bouguer, which is free_air less a flat
    slab of rock down to sea level; terrain; and complete_bouguer, which is bouguer plus terrain.
    Use complete_bouguer for the next steps. Without a DEM it equals bouguer and terrain is empty.

    With a DEM, hills and valleys within the terrain radius are summed as prisms. The field
    coverage gives the percentage of that circle that the DEM fills; the rest is taken as level.
    Stations off the DEM get no complete anomaly. Stations on a ship or on the sea floor need their
    own height and a DEM of the sea floor. For readings in the air or underground, switch off
    'Stations stand on the ground'.

    Stations that disagree with their neighbours, the DEM or the survey's position are named in the
    log and marked in the field suspect; correct or remove them before you go on. Heights in feet
    and readings in other units are converted if the field's name says so (elev_ft, g_ugal);
    otherwise set their units under Advanced.

    To match national databases, switch on the atmosphere and the curvature and use a radius of
    166,735 m. To match an older survey, choose the 1967 normal gravity, which also takes the
    slab constant of that time (0.04191).
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.vector("STATIONS", "Stations", "Their CRS gives each one's latitude.", "point"),
            p.field(
                "FIELD",
                "Gravity (mGal)",
                "Absolute gravity in µm/s², µGal, Gal or m/s² is recognised and converted.",
                "STATIONS",
            ),
            p.choice(
                "READING",
                "Type of gravity reading",
                "Relative readings give anomalies with an arbitrary level. A free-air anomaly "
                "gets only the corrections for the ground.",
                ["Absolute (about 980,000 mGal)", "Relative to a base", "A free-air anomaly"],
            ),
            p.field(
                "HEIGHT_FIELD",
                "Station height (m)",
                "Above sea level, on the DEM's datum. An error of 1 m makes one of 0.2 mGal.",
                "STATIONS",
            ),
            p.number(
                "DENSITY",
                "Density of the ground (kg/m³)",
                "2670 is the custom for crustal rock; Nettleton's method estimates it. It serves "
                "wherever no field or zone gives a density.",
                default=STANDARD_DENSITY,
            ),
            p.raster("DEM", "DEM (m)", "For the terrain correction; in any CRS.", optional=True),
            p.number(
                "RADIUS",
                "Terrain radius (m)",
                "Relief farther than this from a station is ignored.",
                default=DEFAULT_RADIUS,
                minimum=0,
                maximum=MAX_RADIUS,
            ),
            p.vector(
                "ZONES",
                "Density zones",
                "Polygons with a density, such as Nettleton's zones or a geological map. Where "
                "they overlap, the smallest counts.",
                "polygon",
                optional=True,
            ),
            p.field(
                "ZONE_FIELD",
                "Zone density (kg/m³)",
                "If not set, the field named density.",
                "ZONES",
                optional=True,
            ),
            *p.advanced(*_expert_parameters()),
            p.vector_output(
                "OUTPUT", "Gravity anomalies", "The stations with new fields.", "point"
            ),
        ]

    def execute(self, run: Run) -> None:
        layer = read_stations(run)
        stations, reading = layer.stations, Reading(run.choice("READING"))
        latitude = None
        if reading is not Reading.FREE_AIR:
            with naming(layer.name):
                latitude = layer.frame.to_degrees(stations.easting, stations.northing)[1]
        # A model may pass on the empty density of Nettleton's method.
        density = None if is_null(run.parameters.get("DENSITY", 0)) else run.number("DENSITY")
        field = run.text("DENSITY_FIELD")
        own = read_field(run, layer.table, field, DENSITY)[layer.used] if field else None
        zones = _read_zones(run, layer) if run.given("ZONES") else []
        dem = _dem_around(run, layer) if run.given("DEM") else None
        with naming(layer.name):
            result = reduce_gravity(
                stations,
                latitude,
                density,
                dem=dem,
                reading=reading,
                ellipsoid=run.option("ELLIPSOID", _ELLIPSOIDS.values()),
                atmosphere=run.flag("ATMOSPHERE"),
                curvature=run.flag("CURVATURE"),
                radius=run.number("RADIUS"),
                on_ground=run.flag("ON_GROUND"),
                sea=run.option("BELOW_SEA_LEVEL", _SEA.values()),
                zones=zones,
                station_density=own,
                names=layer.table.select(layer.used).labels(),
                progress=run.progress,
            )
        columns = {
            "free_air": result.free_air,
            "bouguer": result.bouguer,
            **({"curvature": result.curvature} if run.flag("CURVATURE") else {}),
            "terrain": result.terrain,
            "complete_bouguer": result.complete_bouguer,
            "coverage": np.round(100 * result.coverage, 2),
            "reduction_density": result.density,
        }
        scale = Scale.spanning(result.complete_bouguer, FIELD, "mGal", clip=1)
        columns = {name: layer.spread(column) for name, column in columns.items()}
        columns["suspect"] = layer.spread(result.suspect, "")
        title = "Complete Bouguer anomaly" if run.given("DEM") else "Bouguer anomaly"
        style = graduated("complete_bouguer", scale)
        if any(result.suspect):
            style = labelled(style, "'suspect: ' || nullif(suspect, '')", expression=True)
        write_augmented(run, "OUTPUT", layer.table, columns, title, style)


def _expert_parameters() -> list[p.Definition]:
    return [
        gravity_unit(),
        height_unit(),
        dem_unit(),
        p.field(
            "DENSITY_FIELD",
            "Density at each station (kg/m³)",
            "It comes before the zones and the single density.",
            "STATIONS",
            optional=True,
        ),
        p.choice(
            "ELLIPSOID",
            "Normal gravity",
            "Choose 1967 to match older surveys. Its anomalies are about 0.85 mGal higher, and "
            "it takes the slab constant of that time, 0.04191 for today's 0.04194.",
            _ELLIPSOIDS,
        ),
        p.flag(
            "ATMOSPHERE",
            "Correct for the atmosphere",
            "Adds 0.87 mGal at sea level, and less higher up, to every anomaly.",
        ),
        p.flag(
            "CURVATURE",
            "Correct for the Earth's curvature",
            "Takes Bullard B, up to 1.5 mGal, off complete_bouguer, and curves the terrain.",
        ),
        p.flag(
            "ON_GROUND",
            "Stations stand on the ground",
            "A station above or below its DEM cell is then put down to the DEM's error. Switch "
            "it off for readings in the air or underground.",
            default=True,
        ),
        p.choice(
            "BELOW_SEA_LEVEL",
            "DEM below sea level",
            "Sea floor is covered with water of 1030 kg/m³.",
            _SEA,
        ),
    ]


def _read_zones(run: Run, layer: StationLayer) -> list[tuple[Any, float]]:
    zones = read_shapes(run, "ZONES", layer.frame)
    density = read_field(run, zones.table, run.text("ZONE_FIELD") or "density", DENSITY)
    return list(zip(zones.shapes, density))


def _dem_around(run: Run, layer: StationLayer) -> Grid:
    """The DEM around the stations, with its cells averaged if they would not fit in memory."""
    # Blocks on the circle extend a little past it.
    points, radius = layer.stations.points, 1.01 * run.number("RADIUS")
    (west, south), (east, north) = points.min(axis=0) - radius, points.max(axis=0) + radius
    bounds, source = (west, south, east, north), open_raster(run, "DEM")
    window, finest = source.layout.window(layer.frame, bounds), 0.0
    if min(window[2:]) > 0:
        cells = source.layout.cut(window).blank_grid(layer.frame)
        factor = math.ceil(math.sqrt(2 * BYTES_PER_DEM_CELL * cells.values.size / memory_limit()))
        if factor > 1:
            finest = (factor + 0.5) * cells.cell_size
            run.progress.warn(
                f"'{source.name}' is averaged to cells of {factor * cells.cell_size:.3g} m to fit "
                "in memory; a smaller terrain radius would keep more detail."
            )
    return read_dem(run, layer.frame, bounds, finest).grid
