"""Section layers, folded or standing, back to a `Section` and its line on the map.

Only attributes are read, so a layer may have been copied, filtered or reprojected.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsProcessingContext, QgsVectorLayer

from ....core.base import DEFAULT_PROGRESS, InputError, naming
from ....core.base.arrays import FloatArray, IntArray
from ....core.models.section import Section, stack_cells
from ....core.spatial.profile import ProfileLine
from ...run import Environment, Run
from ..crs.frame import Crs, MetricFrame, choose_frame
from ..crs.private import create_crs, private_crs
from ..vector.input import Table, read_table
from . import Layer

_CELL_FIELDS = ("distance", "depth", "elevation", "width", "thickness")
# By field name; a shapefile cuts names to ten letters.
_QUANTITIES = {"resistivity": "resistivity", "resistivit": "resistivity", "density": "density"}


def is_section_layer(layer: Any) -> bool:
    """Whether a map layer has the fields of a section. No feature is read."""
    if not isinstance(layer, QgsVectorLayer):
        return False
    names = {name.lower() for name in layer.fields().names()}
    return names >= {*_CELL_FIELDS, "trace"} and not names.isdisjoint(_QUANTITIES)


def read_section(
    run: Run, parameter: str = "SECTION", frame: MetricFrame | None = None, *, field: str = ""
) -> Layer[Section]:
    """Read into `frame`, or into one chosen for the line. `field` defaults to the quantity.

    Each column's rows count from its own top cell, so look values up with `Section.sample`.
    """
    return _rebuild(run, read_table(run, parameter), frame, field)


def section_of_layer(layer: QgsVectorLayer) -> Layer[Section]:
    """The same outside Processing. Raises `InputError` for a layer that is no section."""
    features = list(layer.getFeatures())
    crs = private_crs(layer.crs(), layer)
    table = Table(layer.name(), layer.fields(), features, crs, layer.wkbType())
    context = QgsProcessingContext()
    context.setTransformContext(layer.transformContext())
    return _rebuild(Environment(context, DEFAULT_PROGRESS.part(0, 1, quiet=True)), table, None, "")


def _rebuild(
    run: Environment, table: Table, frame: MetricFrame | None, field: str
) -> Layer[Section]:
    field = field or next(filter(table.has, _QUANTITIES), "resistivity")
    quantity = _QUANTITIES.get(field.lower(), field)
    if not table.has(field) and table.has(field[:10]):
        field = field[:10]
    lacking = [name for name in _CELL_FIELDS if not table.has(name)]
    if lacking:
        raise InputError(
            f"'{table.name}' is not a section, as it has no field '{lacking[0]}'; choose the "
            "'Section' or 'Section in 3D' output of a GeoInv algorithm."
        )
    cells = {name: table.numbers(name, dummies=False) for name in _CELL_FIELDS}
    cells["values"] = table.numbers(field)
    known = np.isfinite(list(cells.values())).all(axis=0)
    if not known.any():
        raise InputError(f"No cell of '{table.name}' has a value in '{field}'; choose another.")
    if not known.all():
        run.progress.note(f"{(~known).sum():,} cells of '{table.name}' lack a value.")
    if table.has("confidence"):
        cells["confidence"] = np.nan_to_num(table.numbers("confidence"), nan=1.0)
    table, cells = table.select(known), {name: each[known] for name, each in cells.items()}
    order = np.lexsort((-cells["elevation"], cells["distance"]))
    tops = order[np.unique(cells["distance"][order], return_index=True)[1]]
    line, frame = _line(run, table, tops, cells, frame)
    with naming(table.name):
        return Layer(table.name, stack_cells(line, quantity, **cells), frame)


def _line(
    run: Environment,
    table: Table,
    tops: IntArray,
    cells: dict[str, FloatArray],
    frame: MetricFrame | None,
) -> tuple[ProfileLine, MetricFrame]:
    """The line above the columns whose top cells are `tops`, with the layer's own distances."""
    stretches, crs = _stretches(run, table.select(tops))
    x, y = np.concatenate(stretches).T
    frame = frame or replace(choose_frame(run, table.name, crs, x, y), source_crs=table.crs)
    points = np.column_stack(frame.to_frame(x, y, crs))
    parts = np.split(points, np.cumsum([len(each) for each in stretches])[:-1])
    marks = []
    for part, centre, width in zip(parts, cells["distance"][tops], cells["width"][tops]):
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(part, axis=0).T))]
        marks.append(centre + width * (along / along[-1] - 0.5 if along[-1] else along))
    distance = np.concatenate(marks)
    onward = np.r_[True, distance[1:] > np.maximum.accumulate(distance)[:-1] + 1e-4]
    with naming(table.name):
        return ProfileLine(points[onward], distance[onward]), frame


def _stretches(run: Environment, tops: Table) -> tuple[list[FloatArray], Crs]:
    if tops.has("trace"):
        shapes = [QgsGeometry.fromWkt(text) for text in tops.texts("trace")]
        name = tops.texts("trace_crs")[0] if tops.has("trace_crs") else ""
        crs = create_crs(name) if name else tops.crs
    else:
        run.progress.warn(
            f"'{tops.name}' has no field 'trace' to give its line, so the line is taken to run "
            "through its top cells."
        )
        shapes, crs = [each.geometry().centroid() for each in tops.features], tops.crs
    if any(shape.isEmpty() for shape in shapes):
        raise InputError(f"The line of '{tops.name}' cannot be read; make the section again.")
    return [np.array([(v.x(), v.y()) for v in shape.vertices()]) for shape in shapes], crs
