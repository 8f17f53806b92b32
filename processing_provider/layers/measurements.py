"""Measurements from layers, in mGal, metres and kg/m³ whatever unit they came in.

A band declares its unit in its metadata, and a field in its alias or its name. The options
`GRAVITY_UNIT`, `HEIGHT_UNIT` and `DEM_UNIT` overrule that, in the algorithms that have them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.base import InputError
from ...core.base.arrays import BoolArray, FloatArray
from ...core.base.units import GRAVITY, LENGTH, Dimension, to_standard
from ...core.formats.tables.table import complete_rows
from ...core.spatial.stations import Stations
from .. import parameters as p
from ..run import Run
from .crs.frame import MetricFrame
from .raster.input import GridLayer, read_grid
from .raster.layout import Bounds
from .vector.input import Table, read_points

# Fewer whole numbers in a row can be measurements by chance.
_MIN_COUNTED = 8


def gravity_unit() -> p.Parameter:
    return p.advanced(p.unit("GRAVITY_UNIT", "Gravity unit", GRAVITY))[0]


def height_unit() -> p.Parameter:
    return p.advanced(p.unit("HEIGHT_UNIT", "Height unit", LENGTH))[0]


def dem_unit() -> p.Parameter:
    return p.advanced(p.unit("DEM_UNIT", "DEM unit", LENGTH))[0]


def survey_height_parameters() -> list[p.Definition]:
    """For data that have no heights of their own."""
    return [
        p.optional_number(
            "OBSERVATION_ELEVATION",
            "Elevation of a level survey (m above sea level)",
            "For data without heights: 0 for a ship, with the sea floor as the DEM. Where the "
            "ground is higher, the data are taken to lie on it.",
        ),
        p.optional_number(
            "CLEARANCE",
            "Or clearance of a draped survey (m above the DEM)",
            "For data without heights. If neither is set, they lie on the ground.",
            minimum=0,
        ),
    ]


def read_survey_height(run: Run) -> dict[str, Any]:
    """As the keywords of the methods."""
    names = ("OBSERVATION_ELEVATION", "CLEARANCE")
    return {name.lower(): run.optional_number(name) for name in names}


def read_gravity_grid(run: Run, *, own_axes: bool = False, any_field: bool = False) -> GridLayer:
    """`GRID` in mGal. With `any_field`, other values are welcome too, and keep their unit."""
    unit = run.unit("GRAVITY_UNIT", GRAVITY)
    layer = read_grid(run, "GRID", own_axes=own_axes, dimension=GRAVITY, unit=unit)
    return in_standard_unit(run, layer, GRAVITY, "GRAVITY_UNIT", any_field=any_field)


def read_dem(run: Run, frame: MetricFrame, bounds: Bounds, finest_cell: float = 0.0) -> GridLayer:
    """`DEM` in metres."""
    unit = run.unit("DEM_UNIT", LENGTH)
    layer = read_grid(
        run, "DEM", frame, bounds=bounds, finest_cell=finest_cell, dimension=LENGTH, unit=unit
    )
    return in_standard_unit(run, layer, LENGTH, "DEM_UNIT")


def in_standard_unit(
    run: Run, layer: GridLayer, dimension: Dimension, option: str = "", *, any_field: bool = False
) -> GridLayer:
    units = {"declared": dimension.declared(layer.unit), "chosen": run.unit(option, dimension)}
    if any(units.values()):
        values = to_standard(layer.grid.values, dimension, f"'{layer.name}'", run.progress, **units)
        factor = dimension.factor(units["chosen"] or units["declared"])
        bands = [layer.grid.with_values(values)]
        return replace(layer, bands=bands, unit=dimension.standard, factor=factor)
    if dimension.excludes(layer.unit) and not any_field:
        run.progress.warn(
            f"'{layer.name}' is labelled {layer.unit}, which is not a unit of {dimension.name}; "
            "check that it is the right layer."
        )
    return layer


def field_unit(table: Table, field: str, dimension: Dimension) -> str:
    """The unit in a field's alias or name, if any."""
    alias = table.fields.at(table.fields.lookupField(field)).alias() if table.has(field) else ""
    return dimension.in_name(alias) or dimension.in_name(field)


def read_field(
    run: Run, table: Table, field: str, dimension: Dimension, option: str = "", *, like: str = ""
) -> FloatArray:
    """A field in the standard unit. Without a label of its own it is in the unit `like`."""
    values, subject = table.numbers(field), f"The field '{field}' of '{table.name}'"
    counts = values.size >= _MIN_COUNTED and (np.diff(values) == 1).all()
    if counts and all(isinstance(each, int) for each in table.values(field)[:1]):
        run.progress.warn(f"{subject} only counts the features; check that it is the right field.")
    declared = field_unit(table, field, dimension)
    chosen = run.unit(option, dimension) or ("" if declared else like)
    return to_standard(values, dimension, subject, run.progress, declared=declared, chosen=chosen)


@dataclass(frozen=True)
class StationLayer:
    """`stations` are the rows of `table` that have all the values asked for, marked by `used`.

    `unit` is that of their values, where it is known.
    """

    name: str
    stations: Stations
    frame: MetricFrame
    table: Table
    used: BoolArray
    unit: str

    def spread(self, values: FloatArray, missing: object = np.nan) -> FloatArray:
        """A value per station as a value per row of the layer, `missing` in the rows left out."""
        column = np.full(self.used.size, missing, np.result_type(values, float))
        column[self.used] = values
        return column


def read_stations(run: Run) -> StationLayer:
    """Read `STATIONS` and `FIELD`, and `HEIGHT_FIELD` and `ERROR_FIELD` if they are given."""
    points = read_points(run, "STATIONS")
    table, field = points.table, run.text("FIELD")
    names = {"values": field}
    columns = {"values": read_field(run, table, field, GRAVITY, "GRAVITY_UNIT")}
    unit = run.unit("GRAVITY_UNIT", GRAVITY) or field_unit(table, field, GRAVITY)
    if name := run.text("HEIGHT_FIELD"):
        if name.lower() == field.lower():
            raise InputError(f"'{name}' is given as both gravity and height; choose two fields.")
        names["elevation"] = name
        columns["elevation"] = read_field(run, table, name, LENGTH, "HEIGHT_UNIT")
    if name := run.text("ERROR_FIELD"):
        names["error"], columns["error"] = name, read_field(run, table, name, GRAVITY, like=unit)
    used = complete_rows(table.name, list(zip(names.values(), columns.values())), run.progress)
    known = {role: column[used] for role, column in columns.items()}
    stations = Stations(points.easting[used], points.northing[used], **known)
    # A lone "m" may be what a shapefile left of "mGal".
    length = field_unit(table, field, LENGTH)
    unit = GRAVITY.standard if unit else length * (length != LENGTH.standard)
    return StationLayer(table.name, stations, points.frame, table, used, unit)
