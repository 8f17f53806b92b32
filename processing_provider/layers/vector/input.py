"""Vector layers to tables, with their attributes as arrays, and to stations in a metric frame."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ....core.base import InputError, Progress, listed, match_names, require_memory
from ....core.base.arrays import BoolArray, FloatArray, IntArray
from ....core.base.nodata import is_dummy
from ....core.formats.text.parsing import is_blank
from ....core.spatial.projection import unset_positions
from ...compat import is_null
from ...run import Run
from ..crs.frame import Crs, MetricFrame, choose_frame
from ..crs.private import private_crs
from .features import PLAIN_TYPES, flat_points

_NAME_FIELDS = ("site", "sounding", "station", "name")
_KEY_FIELDS = ("fid", "ogc_fid", "objectid", "oid", "gid")
_THING = r"well|hole|bore\w*|station|stn|sta|site|point|estaci[oó]n|esta[cç][aã]o|stazione|punkt"
# From the surest name of a field of names to the least sure.
_NAME_FORMS = (rf"({_THING})?[_ ]?name", rf"({_THING})[_ ]?(id|no|nr|num\w*)?", r"id|label")


@dataclass(frozen=True)
class Table:
    """What a vector input holds once its filter and selection are applied.

    `keys` are the fields of its primary key.
    """

    name: str
    fields: QgsFields
    features: list[QgsFeature]
    crs: Crs
    wkb_type: Any
    keys: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.features)

    def has(self, field: str) -> bool:
        return bool(self.fields.lookupField(field) >= 0)

    def values(self, field: str) -> list[Any]:
        """A field's values, with None for NULL."""
        index = self.fields.lookupField(field)
        if index < 0:
            lack = f"has no field '{field}'" if field else "needs a field"
            names = ", ".join([x for x in self.fields.names() if not self.is_key(x)][:12])
            raise InputError(f"'{self.name}' {lack}; choose one of its fields ({names}).")
        values = [feature.attribute(index) for feature in self.features]
        if PLAIN_TYPES.issuperset(map(type, values)):
            return values
        return [None if is_null(value) else value for value in values]

    def texts(self, field: str) -> list[str]:
        return ["" if value is None else str(value) for value in self.values(field)]

    def is_key(self, field: str) -> bool:
        """Whether it only numbers the features, here or in the layer that they were copied from."""
        return field.lower() in (*_KEY_FIELDS, *map(str.lower, self.keys)) and self.has(field)

    def name_field(self) -> str:
        """The field that looks most like the features' names; empty if none does."""
        names = self.fields.names()
        found = (name for form in _NAME_FORMS for name in names if re.fullmatch(form, name, re.I))
        return next(found, "")

    def labels(self) -> list[str]:
        """What a message calls each feature: its name, or else its id."""
        field, key = self.name_field(), self.keys[0] if len(self.keys) == 1 else "feature"
        names = self.texts(field) if field else [""] * len(self)
        return [
            f"'{name[:40]}'" if name else f"{key} {feature.id()}"
            for name, feature in zip(names, self.features)
        ]

    def numbers(self, field: str, *, dummies: bool = True) -> FloatArray:
        """A field as numbers: NaN for NULL, for blank text and, if asked, for -9999 and its kin."""
        if self.is_key(field) or (field.lower() == "id" and self.has(field)):
            raise InputError(
                f"The field '{field}' of '{self.name}' is a key, which only numbers the "
                "features; choose a field of measurements."
            )
        values = self.values(field)
        if not {float, int, type(None)}.issuperset(map(type, values)):
            values = [self._number(field, value) for value in values]
        numbers = np.array(values, float)
        numbers[np.isinf(numbers) | (dummies & is_dummy(numbers))] = np.nan
        return numbers

    def known_numbers(self, fields: Iterable[str], progress: Progress) -> dict[str, FloatArray]:
        """The `numbers` of those of `fields` that the table has."""
        columns = {}
        for field in filter(self.has, fields):
            progress.check()
            columns[field] = self.numbers(field)
        return columns

    def select(self, which: BoolArray | IntArray) -> Table:
        rows = np.arange(len(self))[which].tolist()
        return replace(self, features=[self.features[row] for row in rows])

    def _number(self, field: str, value: Any) -> float:
        if value is None or (isinstance(value, str) and is_blank(value)):
            return np.nan
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"The field '{field}' of '{self.name}' holds '{str(value)[:40]}', which is not a "
                "number; choose a numeric field, or load the file with 'Import points'."
            ) from None


def read_table(run: Run, parameter: str) -> Table:
    source = run.algorithm.parameterAsSource(run.parameters, parameter, run.context)
    if source is None:
        raise InputError(f"'{run.label(parameter)}' cannot be opened; choose a vector layer.")
    name, count = source.sourceName(), source.featureCount()
    require_memory(
        count * (600.0 + 50 * len(source.fields())),
        f"Reading the {count:,} features of '{name}'",
        "filter or thin the layer",
    )
    features = []
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
        features.append(feature)
        if len(features) % 2000 == 0:
            run.progress.check()
    if not features:
        raise InputError(f"'{name}' has no features; check its filter and its selection.")
    crs = private_crs(source.sourceCrs(), run.layer(parameter))
    # This is how a GeoPackage says that it has no CRS.
    if crs.description().lower() in ("undefined geographic srs", "undefined cartesian srs"):
        crs = Crs()
    layer, fields = run.layer(parameter), source.fields()
    if layer is None:
        return Table(name, fields, features, crs, source.wkbType())
    keys = tuple(layer.fields().at(index).name() for index in layer.primaryKeyAttributes())
    return Table(name, _with_aliases(run, layer, fields), features, crs, source.wkbType(), keys)


def _with_aliases(run: Run, layer: QgsVectorLayer, fields: QgsFields) -> QgsFields:
    """Aliases hold units. Processing opens a file without its style, in which they are stored."""
    project = run.context.project()
    if layer.providerType() != "ogr" or (project and project.mapLayer(layer.id())):
        return fields
    options = QgsVectorLayer.LayerOptions(run.context.transformContext(), True)
    options.skipCrsValidation = True
    stored = QgsVectorLayer(layer.source(), "", "ogr", options).attributeAliases()
    styled = QgsFields()
    for field in fields.toList():
        field.setAlias(field.alias() or stored.get(field.name(), ""))
        styled.append(field)
    return styled


def matching_rows(run: Run, parameter: str, table: Table, source: str) -> BoolArray:
    """Where the expression `parameter` is true of `table`, the input `source`. NULL is false."""
    text, layer = run.text(parameter), run.layer(source)
    context = run.algorithm.createExpressionContext(run.parameters, run.context)
    if layer is not None:
        context.appendScope(QgsExpressionContextUtils.layerScope(layer))
    context.setFields(table.fields)
    expression = QgsExpression(text)

    def refusal(reason: str) -> InputError:
        reason = " ".join(reason.split()).rstrip(".")
        return InputError(f"The expression fails on '{table.name}' ({reason}); correct it.")

    if expression.hasParserError():
        raise refusal(expression.parserErrorString())
    for name in sorted(expression.referencedColumns() - {QgsFeatureRequest.ALL_ATTRIBUTES}):
        if not table.has(name):
            raise refusal(f"it has no field '{name}'; text needs single quotes")
    expression.prepare(context)
    matches = np.zeros(len(table), bool)
    for row, feature in enumerate(table.features):
        context.setFeature(feature)
        value = expression.evaluate(context)
        if expression.hasEvalError():
            raise refusal(expression.evalErrorString())
        matches[row] = not is_null(value) and bool(value)
        if row % 200 == 0:
            run.progress.check()
    return matches


def rows_by_name(table: Table, field: str, names: Sequence[str]) -> IntArray:
    """The first row with each name, or -1. With no `field`, one of the usual ones is read."""
    field = field or next(filter(table.has, _NAME_FIELDS), "")
    if not field:
        raise InputError(f"'{table.name}' has no field of names; call one 'site'.")
    rows = np.array(match_names(names, table.texts(field)))
    if (rows < 0).all():
        raise InputError(
            f"No '{field}' in '{table.name}' is one of {listed(names)}; make the names agree."
        )
    return rows


@dataclass(frozen=True)
class PointLayer:
    """A point input; `easting` and `northing` (m) match the rows of `table`."""

    table: Table
    frame: MetricFrame
    easting: FloatArray
    northing: FloatArray

    def select(self, which: BoolArray | IntArray) -> PointLayer:
        return PointLayer(
            self.table.select(which), self.frame, self.easting[which], self.northing[which]
        )


def read_points(run: Run, parameter: str, frame: MetricFrame | None = None) -> PointLayer:
    """Read a point layer into `frame`, or into a frame chosen for it."""
    table = read_table(run, parameter)
    if QgsWkbTypes.geometryType(table.wkb_type) != QgsWkbTypes.GeometryType.PointGeometry:
        raise InputError(f"'{table.name}' has no points; choose a point layer.")
    rows, xy = _vertices(table, run.progress)
    known = (np.abs(xy) < 1e30).all(axis=1)
    rows, (x, y) = rows[known], xy[known].T
    if not rows.size:
        raise InputError(f"No feature of '{table.name}' has a position; check its coordinates.")
    if unplaced := len(table) - np.unique(rows).size:
        run.progress.warn(
            f"{unplaced:,} features of '{table.name}' have no position and are left out."
        )
    frame = choose_frame(run, table.name, table.crs, x, y, frame)
    return PointLayer(table.select(rows), frame, *frame.to_frame(x, y, table.crs))


def _vertices(table: Table, progress: Progress) -> tuple[IntArray, FloatArray]:
    """The row of each point, and its x and y. A multipoint has several."""
    xy = flat_points(table.features)
    if xy is not None:
        return np.arange(len(table)), xy
    rows, places = [], []
    for row, feature in enumerate(table.features):
        geometry = feature.geometry()
        for point in geometry.vertices():
            rows.append(row)
            places.append((point.x(), point.y()))
        if row % 5000 == 0:
            progress.check()
    return np.array(rows, int), np.reshape(places, (-1, 2))


def row_positions(
    run: Run, table: Table, frame: MetricFrame | None = None
) -> tuple[MetricFrame, FloatArray, FloatArray]:
    """The frame, and the easting and northing of every row; NaN for a row without a point."""
    points = (each.geometry().vertexAt(0) for each in table.features)
    x, y = np.array([(each.x(), each.y()) for each in points]).T
    known = np.isfinite(x + y) & [not each.geometry().isEmpty() for each in table.features]
    if table.crs.isGeographic():
        known[known] = ~unset_positions(x[known], y[known])
    x[~known] = y[~known] = np.nan
    if known.any():
        frame = choose_frame(run, table.name, table.crs, x[known], y[known], frame)
        x[known], y[known] = frame.to_frame(x[known], y[known], table.crs)
    return frame or MetricFrame.plain(), x, y
