"""The profile input: stations with or without a line, or a grid and a line."""

from __future__ import annotations

import numpy as np
from shapely import ops

from ....core.base import InputError, naming
from ....core.spatial.profile import Profile, ProfileLine
from ... import parameters as p
from ...run import Run
from ..crs.frame import MetricFrame
from ..measurements import read_gravity_grid, read_stations
from ..vector.shapes import read_shapes
from . import Layer


def line_parameter(*, optional: bool = True, tip: str = "") -> p.Parameter:
    """`PROFILE` alone."""
    tip = tip or "One line, which may bend; distance runs from its start." + optional * (
        " Without it, the straight line that best fits the points is used."
    )
    return p.vector("PROFILE", "Profile line", tip, "line", optional=optional)


def corridor_parameter() -> p.Parameter:
    """`CORRIDOR`, already under Advanced."""
    tip = (
        "Points farther than this from the line, on either side, are left out. If not set, a "
        "traverse is used whole, and of a wider survey the points nearest the line."
    )
    return p.advanced(p.size("CORRIDOR", "Maximum distance from the line (m)", tip))[0]


def profile_parameters(*, grid_tip: str = "") -> list[p.Definition]:
    """`STATIONS`, `FIELD`, `GRID`, `PROFILE` and `CORRIDOR`, for `read_profile`."""
    stations_tip = "Points along or around the line, at any spacing. Give these or a grid."
    grid_tip = grid_tip or "Sampled once per cell along the profile line. Give this or stations."
    return [
        p.vector("STATIONS", "Stations", stations_tip, "point", optional=True),
        p.field(
            "FIELD", "Anomaly field (mGal)", "The stations' anomaly.", "STATIONS", optional=True
        ),
        p.raster("GRID", "Or an anomaly grid (mGal)", grid_tip, optional=True),
        line_parameter(),
        corridor_parameter(),
    ]


def read_profile(run: Run, *, any_field: bool = True) -> Layer[Profile]:
    """Read `profile_parameters`, and `HEIGHT_FIELD` and `ERROR_FIELD` if they are declared."""
    if run.one_of("STATIONS", "GRID") == "GRID":
        if not run.given("PROFILE"):
            raise InputError(f"A grid needs a '{run.label('PROFILE')}'; draw one across it.")
        raster = read_gravity_grid(run, any_field=any_field)
        line = read_line(run, raster.frame)
        with naming(raster.name):
            profile = Profile.from_grid(raster.grid, line, progress=run.progress)
        return Layer(raster.name, profile, raster.frame)
    layer = read_stations(run)
    drawn, corridor = optional_line(run, layer.frame), run.optional_number("CORRIDOR")
    with naming(layer.name):
        profile = Profile.from_stations(
            layer.stations, drawn, corridor=corridor, progress=run.progress
        )
    return Layer(layer.name, profile, layer.frame)


def read_line(run: Run, frame: MetricFrame) -> ProfileLine:
    return read_line_and_frame(run, frame)[0]


def optional_line(run: Run, frame: MetricFrame) -> ProfileLine | None:
    return read_line_and_frame(run, frame)[0] if run.given("PROFILE") else None


def read_line_and_frame(
    run: Run, frame: MetricFrame | None = None
) -> tuple[ProfileLine, MetricFrame]:
    """The one line of `PROFILE`, in `frame` or one chosen for it. Pieces that meet are joined."""
    layer = read_shapes(run, "PROFILE", frame)
    name = layer.table.name
    parts = [part for shape in layer.shapes for part in getattr(shape, "geoms", [shape])]
    if any(part.geom_type != "LineString" for part in parts):
        raise InputError(f"'{name}' is not a line layer; choose one that holds the profile line.")
    joined = parts[0] if len(parts) == 1 else ops.linemerge(parts)
    if joined.geom_type != "LineString":
        raise InputError(
            f"'{name}' holds {len(joined.geoms)} separate lines; select one and tick 'Selected "
            "features only', or use the button that iterates over the layer."
        )
    vertices = np.array(joined.coords)
    probes = (parts[0].interpolate(at, normalized=True) for at in (0.25, 0.75))
    start, onward = map(joined.project, probes)
    # Joining may turn the line round; its first piece gives the direction.
    if len(parts) > 1 and onward < start:
        vertices = vertices[::-1]
    with naming(name):
        return ProfileLine(vertices), layer.frame
