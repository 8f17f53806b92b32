"""Vector styles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)

from ..compat import LABEL_ON_LINE, LABEL_OVER_POINT
from . import Style
from .scales import Scale

_INK = "#30343a"


def symbol(layer: QgsVectorLayer, colour: str, **properties: str) -> QgsSymbol:
    """A simple marker, line or fill, as suits the layer; `properties` are QGIS's own."""
    kinds = QgsWkbTypes.GeometryType
    if layer.geometryType() == kinds.PointGeometry:
        marker = {"color": colour, "size": "2.2", "outline_color": _INK, "outline_width": "0.15"}
        return QgsMarkerSymbol.createSimple({**marker, **properties})
    if layer.geometryType() == kinds.LineGeometry:
        return QgsLineSymbol.createSimple({"line_color": colour, "line_width": "0.4", **properties})
    fill = {"color": colour, "outline_color": _INK, "outline_width": "0.15"}
    return QgsFillSymbol.createSimple({**fill, **properties})


def plain(colour: str, **properties: str) -> Style:
    def apply(layer: QgsVectorLayer) -> None:
        if layer.isSpatial():
            layer.setRenderer(QgsSingleSymbolRenderer(symbol(layer, colour, **properties)))

    return apply


def graduated(field: str, scale: Scale, *, classes: int = 10, **properties: str) -> Style:
    """At most `classes` round classes on `scale`; the end ones take the values beyond it."""
    edges = scale.class_edges(classes)
    colours, marks = scale.class_colours(edges), [f"{edge:.7g}" for edge in edges[1:-1]]
    between = (f"{low} to {high}" for low, high in zip(marks, marks[1:]))
    labels = [f"up to {marks[0]}", *between, f"over {marks[-1]}"]
    edges[0], edges[-1] = -1e30, 1e30

    def apply(layer: QgsVectorLayer) -> None:
        if layer.isSpatial():
            ranges = [
                QgsRendererRange(
                    low, high, symbol(layer, colour, **properties), f"{label} {scale.unit}".strip()
                )
                for low, high, colour, label in zip(edges, edges[1:], colours, labels)
            ]
            layer.setRenderer(QgsGraduatedSymbolRenderer(field, ranges))

    return apply


def categorised(field: str, classes: Mapping[Any, tuple[str, str]], **properties: str) -> Style:
    """`classes` gives each value of the field a label and a colour."""

    def apply(layer: QgsVectorLayer) -> None:
        if layer.isSpatial():
            categories = [
                QgsRendererCategory(value, symbol(layer, colour, **properties), label)
                for value, (label, colour) in classes.items()
            ]
            layer.setRenderer(QgsCategorizedSymbolRenderer(field, categories))

    return apply


def labelled(style: Style, field: str) -> Style:
    """`style`, with each feature named by `field`."""

    def apply(layer: QgsVectorLayer) -> None:
        style(layer)
        add_labels(layer, field, 3.5)

    return apply


def add_labels(layer: QgsVectorLayer, field: str, millimetres_above: float) -> None:
    """Labels along lines, or at one fixed place by a point, where repeats collide and drop out."""
    if not layer.isSpatial():
        return
    text, labels = QgsTextFormat(), QgsPalLayerSettings()
    text.setSize(8)
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.7)
    labels.setFormat(text)
    labels.fieldName = field
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        labels.placement = LABEL_ON_LINE
    else:
        labels.placement, labels.yOffset = LABEL_OVER_POINT, -millimetres_above
    labels.obstacleSettings().setIsObstacle(False)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)
