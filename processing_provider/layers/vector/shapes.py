"""Line and polygon layers to shapely geometries in a metric frame."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from qgis.core import QgsGeometry
from shapely import ops, wkb
from shapely.geometry.base import BaseGeometry
from shapely.validation import explain_validity, make_valid

from ....core.base import InputError
from ....core.spatial.longitude import joined
from ...run import Run
from ..crs.frame import MetricFrame, QgisSystem, choose_frame
from .input import Table, read_table


@dataclass(frozen=True)
class ShapeLayer:
    """A line or polygon input; `shapes` (m) are valid, flat and match the rows of `table`."""

    table: Table
    frame: MetricFrame
    shapes: list[BaseGeometry]


def read_shapes(run: Run, parameter: str, frame: MetricFrame | None = None) -> ShapeLayer:
    """Read into `frame`, or into a frame chosen for the layer. Invalid polygons are repaired."""
    table = read_table(run, parameter)
    on_map = frame is None or frame.crs.isValid()
    turn = QgisSystem(table.crs, run.context.transformContext()).turn() if on_map else 0.0
    shapes = [_valid_shape(run, table, row, turn) for row in range(len(table))]
    present = np.array([shape is not None for shape in shapes])
    kept = [shape for shape in shapes if shape is not None]
    if not kept:
        raise InputError(f"No feature of '{table.name}' has a usable geometry; draw it again.")
    if not present.all():
        run.progress.warn(
            f"{(~present).sum():,} features of '{table.name}' have no geometry and are left out."
        )
    x, y = np.array([shape.bounds for shape in kept]).reshape(-1, 2).T
    if frame is None or on_map:
        frame = choose_frame(run, table.name, table.crs, x, y, frame)
    metric = [
        ops.transform(partial(frame.to_frame, crs=table.crs, shape=True), each) for each in kept
    ]
    return ShapeLayer(table.select(present), frame, metric)


def _valid_shape(run: Run, table: Table, row: int, turn: float) -> BaseGeometry | None:
    run.progress.check()
    feature = table.features[row]
    if feature.geometry().isEmpty():
        return None
    geometry = QgsGeometry(feature.geometry())
    geometry.convertToStraightSegment()
    geometry.get().dropZValue()
    geometry.get().dropMValue()
    try:
        shape = wkb.loads(bytes(geometry.asWkb()))
    except Exception as error:  # Its class differs between shapely 1.8 and 2.
        raise InputError(
            f"Feature {feature.id()} of '{table.name}' has a broken geometry; run 'Fix "
            "geometries' on the layer."
        ) from error
    if 0 < turn / 2 < shape.bounds[2] - shape.bounds[0]:
        shape = _across_seam(shape, turn)
    if shape.is_valid:
        return shape
    reason = explain_validity(shape).partition("[")[0].lower()
    repaired = make_valid(shape)
    parts = [part for part in getattr(repaired, "geoms", [repaired]) if part.area > 0]
    run.progress.warn(
        f"Feature {feature.id()} of '{table.name}' is invalid ({reason}) and was "
        f"{'repaired' if parts else 'dropped'}; check its outline."
    )
    return ops.unary_union(parts) if parts else None


def _across_seam(shape: BaseGeometry, turn: float) -> BaseGeometry:
    """A shape that jumps at the map's edge, or was cut in two there, in one piece."""
    east = shape.bounds[2]
    shape = ops.transform(lambda x, y: (joined(x, east, turn), y), shape)
    cut = shape.geom_type == "MultiPolygon" and all(part.is_valid for part in shape.geoms)
    return ops.unary_union(list(shape.geoms)) if cut else shape
