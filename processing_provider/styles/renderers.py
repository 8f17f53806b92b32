"""Renderers and labels of rasters and vectors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRenderContext,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from ..compat import LABEL_ON_LINE, LABEL_OVER_POINT
from . import Style
from .scales import Scale

_STOPS = 13
_OUTLINE = "#30343a"
# As a property's value, the colour of the symbol itself.
OWN_COLOUR = "own"


def _colour_ramp(scale: Scale) -> QgsGradientColorRamp:
    colours = [QColor(colour) for colour in scale.palette]
    last = len(colours) - 1
    stops = [QgsGradientStop(i / last, colours[i]) for i in range(1, last)]
    return QgsGradientColorRamp(colours[0], colours[-1], False, stops)


def pseudocolour(scale: Scale, *, band: int = 1, clear_zero: bool = False) -> Style:
    """A continuous ramp whose legend carries the unit.

    With `clear_zero`, a ramp that starts at zero lets the map beneath show through there.
    """
    stops = list(zip(scale.levels(_STOPS).tolist(), scale.colours(_STOPS)))
    if clear_zero and scale.low == 0:
        first = stops[0][1]
        stops[:1] = [(0.0, f"#00{first[1:]}"), (scale.high / 100, first)]
    items = [
        QgsColorRampShader.ColorRampItem(
            level, QColor(colour), f"{scale.label(level)} {scale.unit}".strip()
        )
        for level, colour in stops
    ]

    def apply(layer: QgsRasterLayer) -> None:
        ramp = QgsColorRampShader(scale.low, scale.high, _colour_ramp(scale))
        ramp.setColorRampItemList(items)
        ramp.setLabelPrecision(scale.decimals)
        legend = QgsColorRampLegendNodeSettings()
        legend.setSuffix(f" {scale.unit}")
        # A continuous legend is linear, and would be all one colour.
        legend.setUseContinuousLegend(not scale.logarithmic)
        ramp.setLegendSettings(legend)
        shader = QgsRasterShader(scale.low, scale.high)
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
        renderer.setClassificationMin(scale.low)
        renderer.setClassificationMax(scale.high)
        layer.setRenderer(renderer)

    return apply


def symbol(layer: QgsVectorLayer, colour: str, **properties: str) -> QgsSymbol:
    """A simple marker, line or fill, as suits the layer; `properties` are QGIS's own."""
    properties = {key: colour if each == OWN_COLOUR else each for key, each in properties.items()}
    kinds = QgsWkbTypes.GeometryType
    fill = {"color": colour, "outline_color": _OUTLINE, "outline_width": "0.15"}
    if layer.geometryType() == kinds.PointGeometry:
        return QgsMarkerSymbol.createSimple({**fill, "size": "2.2", **properties})
    if layer.geometryType() == kinds.LineGeometry:
        return QgsLineSymbol.createSimple({"line_color": colour, "line_width": "0.4", **properties})
    return QgsFillSymbol.createSimple({**fill, **properties})


def class_symbols(layer: QgsVectorLayer) -> list[QgsSymbol]:
    """The renderer's own symbols, to be changed in place."""
    return layer.renderer().symbols(QgsRenderContext())


def plain(colour: str, **properties: str) -> Style:
    return lambda layer: layer.setRenderer(
        QgsSingleSymbolRenderer(symbol(layer, colour, **properties))
    )


def graduated(field: str, scale: Scale, *, classes: int = 10, **properties: str) -> Style:
    """At most `classes` round classes on `scale`; the end ones take the values beyond it."""
    edges = scale.class_edges(classes)
    colours, marks = scale.class_colours(edges), [f"{edge:.7g}" for edge in edges[1:-1]]
    between = (f"{low} to {high}" for low, high in zip(marks, marks[1:]))
    spans = (f"up to {marks[0]}", *between, f"over {marks[-1]}")
    labels = [f"{span} {scale.unit}".strip() for span in spans]
    edges[0], edges[-1] = -1e30, 1e30

    def apply(layer: QgsVectorLayer) -> None:
        ranges = [
            QgsRendererRange(low, high, symbol(layer, colour, **properties), label)
            for low, high, colour, label in zip(edges, edges[1:], colours, labels)
        ]
        layer.setRenderer(QgsGraduatedSymbolRenderer(field, ranges))

    return apply


def categorised(field: str, classes: Mapping[Any, tuple[str, str]], **properties: str) -> Style:
    """`classes` gives each value of the field a label and a colour."""

    def apply(layer: QgsVectorLayer) -> None:
        categories = [
            QgsRendererCategory(value, symbol(layer, colour, **properties), label)
            for value, (label, colour) in classes.items()
        ]
        layer.setRenderer(QgsCategorizedSymbolRenderer(field, categories))

    return apply


def labelled(style: Style, field: str, *, expression: bool = False) -> Style:
    """`style`, with each feature named by `field`, which may be an `expression` of our own."""

    def apply(layer: QgsVectorLayer) -> None:
        style(layer)
        add_labels(layer, field, 3.5, expression=expression)

    return apply


def label_settings(size: float = 8, colour: str = "black") -> QgsPalLayerSettings:
    """Text of `size` points with a halo, over a point, that keeps no other label away."""
    text, labels = QgsTextFormat(), QgsPalLayerSettings()
    text.setSize(size)
    text.setColor(QColor(colour))
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.7)
    labels.setFormat(text)
    labels.placement = LABEL_OVER_POINT
    labels.obstacleSettings().setIsObstacle(False)
    return labels


def add_labels(
    layer: QgsVectorLayer, field: str, millimetres_above: float, *, expression: bool = False
) -> None:
    """Labels along lines, or at one fixed place by a point, where repeats collide and drop out."""
    labels = label_settings()
    labels.fieldName, labels.isExpression = field, expression
    if layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry:
        labels.placement = LABEL_ON_LINE
    else:
        labels.yOffset = -millimetres_above
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)
