"""Points, shapes and tables into a file, a memory layer or a database.

Each function does nothing unless its output is wanted. A column is an array or list of numbers
or of text; NaN and None become NULL.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from shapely import ops
from shapely.geometry.base import BaseGeometry

from ....core.base import InputError, Progress
from ....core.base.arrays import FloatArray
from ...compat import make_field
from ...run import Run
from ...styles import Style
from ..crs.frame import Crs, MetricFrame
from ..crs.private import replace_crs
from ..post_processor import PostProcessor

if TYPE_CHECKING:  # Reading stations needs scipy, and importing a table does not.
    from .input import Table

Columns = Mapping[str, Any]

# What a spreadsheet would run as a formula; signed numbers are harmless.
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+([eE][+-]?\d+)?$).")
_BATCH = 2000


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
        fields, cells = _typed(columns)
        for field in fields:
            if unit := (units or {}).get(field.name()):
                field.setAlias(f"{field.name()} ({unit})")
        rows, wkb_type = [list(row) for row in zip(*cells)], getattr(QgsWkbTypes.Type, kind)
        features = _Features(_collect(fields), rows, geometries, wkb_type, crs)
        _save(run, parameter, features, title, style)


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
    new_fields, cells = _typed(columns)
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
    rows = [
        [attributes[index] for index in kept] + [column[row] for column in cells]
        for row, attributes in enumerate(feature.attributes() for feature in table.features)
    ]
    geometries = [feature.geometry() for feature in table.features]
    fields = _collect([*kept.values(), *new_fields])
    features = _Features(fields, rows, geometries, table.wkb_type, table.crs)
    _save(run, parameter, features, title, style)


def point_geometries(places: Any, rows: Sequence[int] | None = None) -> list[QgsGeometry]:
    """A point for each x and y of `places`, repeated for its `rows`; no geometry for a NaN."""
    points = (
        QgsGeometry(QgsPoint(x, y)) if math.isfinite(x + y) else QgsGeometry()
        for x, y in np.transpose(places).tolist()
    )
    return [
        point for point, count in zip(points, rows or itertools.repeat(1)) for _ in range(count)
    ]


def _typed(columns: Columns) -> tuple[list[QgsField], list[list[Any]]]:
    """A field for each column, and its cells as the plain Python values that QGIS accepts."""
    fields, cells = [], []
    for name, column in columns.items():
        if isinstance(column, np.ndarray) and column.dtype != object:
            values = column.tolist()
            kind = {"f": float, "U": str}.get(column.dtype.kind, int)
        else:
            values = [each.item() if isinstance(each, np.generic) else each for each in column]
            kinds = {type(each) for each in values if each is not None}
            kind = str if str in kinds else int if kinds and kinds <= {int, bool} else float
        fields.append(make_field(name, kind))
        cells.append([None if each is None or each != each else kind(each) for each in values])
    return fields, cells


def _collect(fields: Sequence[QgsField]) -> QgsFields:
    collection = QgsFields()
    for field in fields:
        collection.append(field)
    return collection


@dataclass(frozen=True)
class _Features:
    fields: QgsFields
    rows: list[list[Any]]
    geometries: Sequence[QgsGeometry] | None
    wkb_type: Any
    crs: Crs


def _save(run: Run, parameter: str, features: _Features, title: str, style: Style | None) -> None:
    aliases = {field.name(): field.alias() for field in features.fields if field.alias()}
    post_processor = PostProcessor(run, title, style, aliases)
    if parameter in run.outputs.files:
        path = run.outputs.stage(parameter)
        _save_file(run, path, features)
        post_processor.attach_to_file(run, parameter, QgsVectorLayer(str(path), path.stem, "ogr"))
        return

    def save_to_sink() -> None:
        shape = (features.fields, features.wkb_type, features.crs)
        flags = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
        sink, destination = run.algorithm.parameterAsSink(
            run.parameters, parameter, run.context, *shape, flags
        )
        _fill(sink, features, run.label(parameter), run.progress)
        del sink  # Closing it completes the layer.
        layer = QgsProcessingUtils.mapLayerFromString(destination, run.context)
        if layer is not None and (layer.providerType() == "memory" or not features.crs.isValid()):
            replace_crs(layer, features.crs)
        run.outputs.results[parameter] = destination
        post_processor.attach_to_sink(run, parameter, destination)

    run.outputs.defer(save_to_sink)


def _save_file(run: Run, path: Path, features: _Features) -> None:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = QgsVectorFileWriter.driverForExtension(path.suffix.lower())
    options.fileEncoding = "UTF-8"
    if not options.driverName:
        raise InputError(f"QGIS cannot write features to '{path.name}'; choose a .gpkg file.")
    names = [name.lower() for name in features.fields.names()]
    if options.driverName == "GPKG":
        options.layerOptions = _geopackage_options(names, features)
    elif options.driverName == "CSV":
        points = QgsWkbTypes.flatType(features.wkb_type) == QgsWkbTypes.Type.Point
        if features.geometries is not None:
            as_columns = points and not {"x", "y"} & set(names)
            options.layerOptions = [f"GEOMETRY={'AS_XY' if as_columns else 'AS_WKT'}"]
        features = _escape_formulas(features)
    elif options.driverName == "ESRI Shapefile" and max(map(len, names), default=0) > 10:
        run.progress.warn(
            f"'{path.name}' is a shapefile, which cuts field names to 10 letters; styles and "
            "later steps may need a GeoPackage."
        )
    context = run.context.transformContext()
    writer = QgsVectorFileWriter.create(
        str(path), features.fields, features.wkb_type, features.crs, context, options
    )
    try:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise InputError(
                f"Cannot write '{path.name}': {' '.join(writer.errorMessage().split())}"
            )
        _fill(writer, features, path.name, run.progress)
    finally:
        del writer
    if options.driverName == "GPKG" and features.geometries and not features.crs.isValid():
        _record_no_crs(path)


def _record_no_crs(path: Path) -> None:
    """Before GDAL 3.9, a GeoPackage without a CRS reopens in degrees. Mark it as later ones do."""
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "INSERT OR IGNORE INTO gpkg_spatial_ref_sys "
            "(srs_name, srs_id, organization, organization_coordsys_id, definition) "
            "VALUES ('Undefined SRS', 99999, 'GDAL', 99999, '')"
        )
        database.execute("UPDATE gpkg_contents SET srs_id = 99999")
        database.execute("UPDATE gpkg_geometry_columns SET srs_id = 99999")


def _geopackage_options(names: list[str], features: _Features) -> list[str]:
    """Move the format's own columns out of the way of fields that only share their names."""
    options = ["GEOMETRY_NAME=geoinv_geometry"] if "geom" in names else []
    if "fid" in names:
        keys = [row[names.index("fid")] for row in features.rows]
        if not all(isinstance(key, int) for key in keys) or keys != sorted(set(keys)):
            options.append("FID=geoinv_fid")
    return options


def _escape_formulas(features: _Features) -> _Features:
    def escape(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    fields = QgsFields(features.fields)
    for index, name in enumerate(features.fields.names()):
        fields.rename(index, escape(name))
    rows = [[escape(cell) for cell in row] for row in features.rows]
    return replace(features, fields=fields, rows=rows)


def _fill(sink: QgsFeatureSink | None, features: _Features, name: str, progress: Progress) -> None:
    if sink is None:
        raise InputError(f"Cannot create '{name}'; choose another destination.")
    for start in range(0, len(features.rows), _BATCH):
        progress.check()
        batch = []
        for index, row in enumerate(features.rows[start : start + _BATCH], start):
            feature = QgsFeature(features.fields)
            feature.setAttributes(row)
            if features.geometries is not None:
                feature.setGeometry(features.geometries[index])
            batch.append(feature)
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise InputError(f"Cannot write '{name}': {' '.join(sink.lastError().split())}")
