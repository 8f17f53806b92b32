"""Features on their way to an output, held as columns: a million objects are slow to make."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qgis.core import QgsFeature, QgsField, QgsFields, QgsGeometry, QgsPoint, QgsWkbTypes

from ....core.base import Progress
from ....core.base.arrays import FloatArray
from ...compat import is_null, make_field
from ..crs.frame import Crs

Column = NDArray[Any]

PLAIN_TYPES = {bool, int, float, str, type(None)}
_BATCH = 2000


class Points(Sequence[QgsGeometry]):
    """Flat points whose geometries are made on demand; a row of `xy` with a NaN has none."""

    def __init__(self, xy: FloatArray) -> None:
        self.xy = xy

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return [_point(x, y) for x, y in self.xy[rows].tolist()]
        return _point(*self.xy[rows].tolist())


@dataclass(frozen=True)
class Features:
    """A column for each field. NULL is NaN in a column of floats, and None in one of objects."""

    fields: list[QgsField]
    columns: list[Column]
    geometries: Sequence[QgsGeometry] | None
    wkb_type: Any
    crs: Crs

    def __len__(self) -> int:
        return len(self.columns[0] if self.geometries is None else self.geometries)

    def schema(self) -> tuple[QgsFields, Any, Crs]:
        fields = QgsFields()
        for field in self.fields:
            fields.append(field)
        return fields, self.wkb_type, self.crs

    def is_plain(self) -> bool:
        """Whether it is only numbers, text and flat points, which need no conversion by QGIS."""
        flat = self.geometries is None or isinstance(self.geometries, Points)
        return flat and all(_is_plain(column) for column in self.columns)

    def batches(self, progress: Progress) -> Iterator[list[QgsFeature]]:
        fields = self.schema()[0]
        for start in range(0, len(self), _BATCH):
            progress.check()
            part = slice(start, min(start + _BATCH, len(self)))
            batch = [QgsFeature(fields) for _ in range(start, part.stop)]
            cells = (_with_nulls(column[part]) for column in self.columns)
            for feature, row in zip(batch, zip(*cells)):
                feature.setAttributes(list(row))
            for feature, geometry in zip(batch, (self.geometries or [])[part]):
                feature.setGeometry(geometry)
            yield batch


def typed_columns(columns: Mapping[str, Any]) -> tuple[list[QgsField], list[Column]]:
    """A field for each column, and an array that lists as the plain values that QGIS accepts."""
    typed = {name: _typed(column) for name, column in columns.items()}
    fields = [make_field(name, kind) for name, (kind, _) in typed.items()]
    return fields, [values for _, values in typed.values()]


def attribute_columns(
    features: Sequence[QgsFeature], indices: list[int], progress: Progress
) -> list[Column]:
    """The attributes at `indices`, with None for NULL."""
    columns = [np.empty(len(features), object) for _ in indices]
    for start in range(0, len(features), _BATCH):
        progress.check()
        cells = list(zip(*(each.attributes() for each in features[start : start + _BATCH])))
        for column, index in zip(columns, indices):
            values: Any = cells[index]
            if not PLAIN_TYPES.issuperset(map(type, values)):
                values = np.fromiter((None if is_null(v) else v for v in values), object)
            column[start : start + _BATCH] = values
    return columns


def geometries_of(features: Sequence[QgsFeature], wkb_type: Any) -> Sequence[QgsGeometry] | None:
    if wkb_type == QgsWkbTypes.Type.NoGeometry:
        return None
    xy = flat_points(features) if wkb_type == QgsWkbTypes.Type.Point else None
    return [each.geometry() for each in features] if xy is None else Points(xy)


def flat_points(features: Sequence[QgsFeature]) -> FloatArray | None:
    """Each x and y, or NaN without a geometry; None unless all are single points in 2D."""
    # Well-known binary: five bytes for the order and the type, then x and y.
    missing = bytes(5) + np.full(2, np.nan).tobytes()
    blobs = []
    for feature in features:
        blobs.append(feature.geometry().asWkb().data() or missing)
        if len(blobs[-1]) != len(missing):
            return None
    return np.frombuffer(b"".join(blobs), "V5, (2,)f8")["f1"].copy()


def _typed(column: Any) -> tuple[type, Column]:
    if isinstance(column, np.ndarray) and column.dtype != object:
        kind = {"f": float, "U": str}.get(column.dtype.kind, int)
        return kind, column.astype(kind, copy=False)
    kinds = set(map(type, column)) - {type(None)}
    if any(issubclass(each, np.generic) for each in kinds):
        return _typed([each.item() if isinstance(each, np.generic) else each for each in column])
    kind = str if str in kinds else int if kinds and kinds <= {int, bool} else float
    if kind is float:
        return kind, np.array(column, float)
    if kinds != {kind}:
        column = [None if each is None or each != each else kind(each) for each in column]
    return kind, np.asarray(column, object)


def _is_plain(column: Column) -> bool:
    return column.dtype != object or PLAIN_TYPES.issuperset(map(type, column))


def _with_nulls(column: Column) -> list[Any]:
    if column.dtype.kind == "f":
        column = np.where(np.isnan(column), None, column)  # type: ignore[call-overload]
    return list(column.tolist())


def _point(x: float, y: float) -> QgsGeometry:
    return QgsGeometry(QgsPoint(x, y)) if math.isfinite(x + y) else QgsGeometry()
