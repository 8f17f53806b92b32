"""Points, shapes and tables into a file, a memory layer or a database.

Each function does nothing unless its output is wanted. A column is an array or list of numbers
or of text; NaN and None become NULL.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import QgsField, QgsGeometry, QgsWkbTypes
from shapely import ops
from shapely.geometry.base import BaseGeometry

from ....core.base.arrays import FloatArray
from ...run import Run
from ...styles import Style
from ..crs.frame import Crs, MetricFrame
from .features import Features, Points, attribute_columns, geometries_of, typed_columns
from .saving import save_features

if TYPE_CHECKING:  # Reading stations needs scipy, and importing a table does not.
    from .input import Table

Columns = Mapping[str, Any]


def write_points(
    run: Run,
    parameter: str,
    frame: MetricFrame,
    easting: FloatArray,
    northing: FloatArray,
    columns: Columns,
    title: str,
    style: Style,
) -> None:
    """Points of the frame, written in the CRS of the layer that the frame was chosen for."""
    if run.wants(parameter):
        points = point_geometries(frame.from_frame(easting, northing, frame.source_crs))
        write_features(run, parameter, points, "Point", frame.source_crs, columns, title, style)


def write_shapes(
    run: Run,
    parameter: str,
    frame: MetricFrame,
    shapes: Sequence[BaseGeometry],
    kind: str,
    columns: Columns,
    title: str,
    style: Style,
) -> None:
    """Flat shapes of the frame, written in its CRS."""
    if not run.wants(parameter):
        return
    geometries = [QgsGeometry() for _ in shapes]
    for geometry, shape in zip(geometries, shapes):
        placed = ops.transform(lambda x, y: frame.from_frame(x, y, frame.crs), shape)
        geometry.fromWkb(placed.wkb)
        if kind.startswith("Multi"):
            geometry.convertToMultiType()
    write_features(run, parameter, geometries, kind, frame.crs, columns, title, style)


def write_table(run: Run, parameter: str, columns: Columns, title: str) -> None:
    """A table without geometry."""
    write_features(run, parameter, None, "NoGeometry", Crs(), columns, title, None)


def write_features(
    run: Run,
    parameter: str,
    geometries: Sequence[QgsGeometry] | None,
    kind: str,
    crs: Crs,
    columns: Columns,
    title: str,
    style: Style | None,
    units: Mapping[str, str] | None = None,
) -> None:
    """`kind` names a `QgsWkbTypes.Type`, such as "LineString".

    A column's entry in `units` goes into its field's alias, where later algorithms find it.
    """
    if run.wants(parameter):
        fields, cells = typed_columns(columns)
        for field in fields:
            if unit := (units or {}).get(field.name()):
                field.setAlias(f"{field.name()} ({unit})")
        features = Features(fields, cells, geometries, getattr(QgsWkbTypes.Type, kind), crs)
        save_features(run, parameter, features, title, style)


def write_augmented(
    run: Run,
    parameter: str,
    table: Table,
    columns: Columns,
    title: str,
    style: Style,
    *,
    replace: bool = False,
) -> None:
    """An input's features with more fields.

    An input field with one of the new names is kept as `NAME_input`, or dropped if `replace`.
    """
    if not run.wants(parameter):
        return
    new_fields, cells = typed_columns(columns)
    new_names = {name.lower() for name in columns}
    taken = new_names | {name.lower() for name in table.fields.names()}
    kept: dict[int, QgsField] = {}
    for index, name in enumerate(table.fields.names()):
        field = QgsField(table.fields.at(index))
        if name.lower() in new_names:
            if replace:
                continue
            names = (f"{name}_input{n if n > 1 else ''}" for n in itertools.count(1))
            field.setName(next(each for each in names if each.lower() not in taken))
            run.progress.note(f"The input's field '{name}' is kept as '{field.name()}'.")
        kept[index] = field
    cells = [*attribute_columns(table.features, list(kept), run.progress), *cells]
    geometries = geometries_of(table.features, table.wkb_type)
    fields = [*kept.values(), *new_fields]
    features = Features(fields, cells, geometries, table.wkb_type, table.crs)
    save_features(run, parameter, features, title, style)


def point_geometries(places: Any, rows: Sequence[int] | None = None) -> Sequence[QgsGeometry]:
    """A point for each x and y of `places`, repeated for its `rows`; no geometry for a NaN."""
    xy = np.column_stack(places).astype(float)
    return Points(xy if rows is None else xy.repeat(rows, axis=0))
