"""The anomaly that the inversions take, as a grid or as stations, and its fit at each datum."""

from __future__ import annotations

from typing import Union

import numpy as np

from ....core.base.arrays import FloatArray
from ....core.spatial.grid import Grid
from ....core.spatial.spacing import without_strays
from ....core.spatial.stations import Stations
from ... import parameters as p
from ...layers.crs.frame import MetricFrame
from ...layers.domain import Layer
from ...layers.measurements import gravity_unit, read_gravity_grid, read_stations
from ...layers.raster.layout import Bounds
from ...layers.vector.output import write_points
from ...run import Run
from ...styles.renderers import graduated
from ...styles.scales import Scale

Anomaly = Layer[Union[Grid, Stations]]


def fitted_positions(run: Run, data: Grid | Stations) -> tuple[FloatArray, FloatArray]:
    """Of the data that will be fitted: a stray station must not make a DEM be read coarsely."""
    quiet = run.progress.part(0, 0, quiet=True)
    data = data if isinstance(data, Grid) else without_strays(data, quiet)
    return data.easting, data.northing


def anomaly_parameters(kind: str) -> list[p.Definition]:
    stations_tip = "Fitted where they stand, with no gridding; repeats are allowed."
    return [
        p.raster("GRID", "Anomaly grid (mGal)", f"{kind} Give this or stations.", optional=True),
        p.vector("STATIONS", "Or stations", stations_tip, "point", optional=True),
        p.field("FIELD", "Anomaly field (mGal)", kind, "STATIONS", optional=True),
        gravity_unit(),
    ]


def read_anomaly(run: Run) -> Anomaly:
    if run.one_of("GRID", "STATIONS") == "GRID":
        raster = read_gravity_grid(run)
        return Layer(raster.name, raster.grid, raster.frame, raster.layout)
    points = read_stations(run)
    return Layer(points.name, points.stations, points.frame)


def surroundings(x: FloatArray, y: FloatArray, margin: float = 0.0) -> Bounds:
    """Bounds that hold the points and any mesh over them, with a `margin` (m) at least."""
    margin = max(margin, 0.2 * float(max(np.ptp(x), np.ptp(y))))
    return x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin


def station_fit_output() -> p.Parameter:
    tip = "Points with the observed and predicted anomaly and the residual (mGal)."
    return p.vector_output("STATION_FIT", "Fit at the stations", tip, "point", optional=True)


def write_station_fit(
    run: Run, frame: MetricFrame, data: Grid | Stations, predicted: FloatArray, **maps: Grid
) -> None:
    """`predicted` has the shape of the data's values; a grid gives a point for each cell.

    Each of `maps` adds a field with its value at the point.
    """
    if not run.wants("STATION_FIT"):
        return
    if isinstance(data, Grid):
        predicted, data = predicted[data.valid], Stations.from_grid(data)
    residual = data.values - predicted
    columns = {"observed": data.values, "predicted": predicted, "residual": residual}
    columns |= {name: grid.sample(data.easting, data.northing) for name, grid in maps.items()}
    title, style = "Fit at the stations", graduated("residual", Scale.about_zero(residual, "mGal"))
    write_points(run, "STATION_FIT", frame, data.easting, data.northing, columns, title, style)
