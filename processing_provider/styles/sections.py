"""Section styles. The frame and lettering are drawn by the style, so every feature is a cell."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsFillSymbol,
    QgsGeometryGeneratorSymbolLayer,
    QgsLineSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRuleBasedLabeling,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor
from scipy.spatial import KDTree

from ...core.arrays import FloatArray
from ...core.section import Section
from ...core.section_sheet import Furniture, Lettering, Sheet
from ..compat import LABEL_OVER_POINT, polygon_3d_symbol
from . import Style
from .scales import FIELD, RESISTIVITY, Scale
from .vectors import graduated

UNITS = {"density": "kg/m³", "resistivity": "ohm·m"}
# The share of white in a cell with no confidence.
FADE = 0.85
_CLASSES = 16
_SCALE_PROPERTY = "GEOINV_SCALE"
_INK = "#22262b"
# Of the text's centre from its place, in mm: rightwards and downwards.
_AWAY = {"left": (-1, 0), "right": (1, 0), "above": (0, -1), "below": (0, 1)}
_POINTS, _DIGIT_MM = 8, 1.8

ToMap = Callable[[FloatArray], FloatArray]


def section_scale(section: Section) -> Scale:
    """The default colours: logarithmic for resistivity, and set by the cells that are seen."""
    seen = section.present
    if section.confidence is not None and (seen & (section.confidence >= 0.5)).any():
        seen = seen & (section.confidence >= 0.5)
    values, unit = section.values[seen], UNITS.get(section.quantity, "")
    if section.quantity == "resistivity":
        return Scale.spanning(values, RESISTIVITY, unit, clip=1, logarithmic=True)
    return Scale.spanning(values, FIELD, unit)


def section_caption(section: Section) -> str:
    unit = UNITS.get(section.quantity)
    return section.quantity.capitalize() + (f" ({unit})" if unit else "")


def stored_scale(layer: QgsVectorLayer) -> Scale | None:
    """The colours that a section layer was given, which it may share with other outputs."""
    with contextlib.suppress(TypeError, ValueError):
        return Scale(**json.loads(layer.customProperty(_SCALE_PROPERTY)))
    return None


def _classes(section: Section, scale: Scale, outline: str) -> Style:
    classes = graduated(section.quantity, scale, classes=_CLASSES, outline_width=outline)

    def apply(layer: QgsVectorLayer) -> None:
        classes(layer)
        layer.setCustomProperty(_SCALE_PROPERTY, json.dumps(asdict(scale)))

    return apply


def cell_style(section: Section, scale: Scale) -> Style:
    """Classes of the section's quantity, paler where the confidence is low."""
    classes = _classes(section, scale, "0.1")
    faded = QgsProperty.fromExpression(
        f"color_mix_rgb(@value, '255,255,255', {FADE} * (1 - coalesce(\"confidence\", 1)))"
    )

    def apply(layer: QgsVectorLayer) -> None:
        classes(layer)
        for symbol in _symbols(layer):
            fill = symbol.symbolLayer(0)
            # An outline in the cell's colour hides the seams that antialiasing leaves.
            fill.setStrokeColor(fill.color())
            if section.confidence is not None:
                fill.setDataDefinedProperty(QgsSymbolLayer.Property.PropertyFillColor, faded)
                fill.setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeColor, faded)

    return apply


def standing_style(section: Section, scale: Scale) -> Style:
    """Classes of the section's quantity in the 3D view. On the map the cells are a dark line."""
    cells = _classes(section, scale, "0.3")

    def apply(layer: QgsVectorLayer) -> None:
        cells(layer)
        if layer.isSpatial():
            with contextlib.suppress(ImportError):  # QGIS can be built without 3D.
                _show_in_3d(layer)

    return apply


def _show_in_3d(layer: QgsVectorLayer) -> None:
    from qgis._3d import QgsPhongMaterialSettings, QgsRuleBased3DRenderer

    root, field = QgsRuleBased3DRenderer.Rule(None), layer.renderer().classAttribute()
    for each in layer.renderer().ranges():
        material = QgsPhongMaterialSettings()
        # Unlit, so that a colour means the same from every side.
        material.setAmbient(each.symbol().color())
        material.setDiffuse(QColor("black"))
        material.setSpecular(QColor("black"))
        symbol = polygon_3d_symbol(material)
        within = f'"{field}" > {each.lowerValue()} AND "{field}" <= {each.upperValue()}'
        root.appendChild(QgsRuleBased3DRenderer.Rule(symbol, within, each.label()))
    layer.setRenderer3D(QgsRuleBased3DRenderer(root))


def folded_style(
    cells: Style, sheet: Sheet, furniture: Furniture, centres: FloatArray, to_map: ToMap
) -> Style:
    """`cells` on white paper in a lettered frame. `centres` are in the order of the field `cell`.

    QGIS draws only the features in view, so each part is drawn with the cell nearest to it.
    """
    tree = KDTree(centres)

    def carrier(points: FloatArray) -> int:
        return int(tree.query(np.atleast_2d(points).mean(axis=0))[1])

    def lookup(lines: list[FloatArray]) -> str:
        parts: dict[int, list[str]] = {}
        for line in lines:
            parts.setdefault(carrier(line), []).append(f"({_coordinates(to_map(line))})")
        pairs = (f"'{cell}', 'MultiLineString({','.join(each)})'" for cell, each in parts.items())
        return f'geom_from_wkt(map_get(map({", ".join(pairs)}), to_string("cell")))'

    carriers = ", ".join(map(str, sorted({carrier(line) for line in furniture.frame})))
    outline = f"geom_from_wkt('Polygon(({_coordinates(to_map(furniture.paper))}))')"
    paper = f'if("cell" IN ({carriers}), {outline}, NULL)'
    frame, guides = lookup(furniture.frame), lookup(furniture.guides)
    baseline = to_map(np.array([sheet.origin, sheet.origin + sheet.rightward * sheet.length / 9]))
    turn = _turn(baseline, float(np.degrees(np.arctan2(*sheet.rightward))))
    words = [(each, carrier(each.position), to_map(each.position)) for each in furniture.lettering]

    def apply(layer: QgsVectorLayer) -> None:
        cells(layer)
        for symbol in _symbols(layer):
            symbol.symbolLayer(0).setRenderingPass(1)
            white = QgsFillSymbol.createSimple({"color": "white", "outline_style": "no"})
            symbol.insertSymbolLayer(0, _generator(paper, white, 0))
            symbol.appendSymbolLayer(_generator(guides, _pen("0.2", "dash"), 2))
            symbol.appendSymbolLayer(_generator(frame, _pen("0.3", "solid"), 2))
        if layer.isSpatial():
            layer.renderer().setUsingSymbolLevels(True)
            layer.setLabeling(_labelling(words, turn))
            layer.setLabelsEnabled(True)

    return apply


def _symbols(layer: QgsVectorLayer) -> Any:
    """Each class's symbol, to be changed in place."""
    renderer = layer.renderer()
    for index, each in enumerate(renderer.ranges() if layer.isSpatial() else []):
        symbol = each.symbol().clone()
        yield symbol
        renderer.updateRangeSymbol(index, symbol)


def _coordinates(points: FloatArray) -> str:
    return ",".join(f"{x:.11g} {y:.11g}" for x, y in np.atleast_2d(points))


def _pen(width: str, dashes: str) -> QgsLineSymbol:
    """Inked only where there is a cell, which keeps it out of the legend's swatches."""
    pen = QgsLineSymbol.createSimple(
        {"line_color": "0,0,0,0", "line_width": width, "line_style": dashes}
    )
    ink = QgsProperty.fromExpression(f"if(\"cell\" >= 0, '{_INK}', NULL)")
    pen.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeColor, ink)
    return pen


def _generator(expression: str, symbol: Any, level: int) -> QgsSymbolLayer:
    generator = QgsGeometryGeneratorSymbolLayer.create({"geometryModifier": expression})
    generator.setSymbolType(symbol.type())
    generator.setSubSymbol(symbol)
    generator.setRenderingPass(level)
    generator.setLocked(True)  # A new colour ramp must leave it alone.
    return generator


def _turn(baseline: FloatArray, azimuth: float) -> str:
    """An expression for the clockwise angle of the sheet in whatever CRS the map has."""
    ends = [f"transform(make_point({x:.11g}, {y:.11g}), @layer_crs, @map_crs)" for x, y in baseline]
    return f"(coalesce(try(degrees(azimuth({', '.join(ends)}))), {azimuth:.2f}) - 90)"


def _labelling(words: list[tuple[Lettering, int, FloatArray]], turn: str) -> QgsRuleBasedLabeling:
    carriers = ", ".join(map(str, sorted({cell for _, cell, _ in words})))
    group = QgsRuleBasedLabeling.Rule(None, 0, 0, f'"cell" IN ({carriers})', "Lettering")
    for word, cell, position in words:
        beside = [each for each, _, _ in words if each.side == word.side and not each.title]
        widest = max((len(each.text) for each in beside), default=0)
        settings = _label(word, position, turn, _clearance(word, widest))
        group.appendChild(QgsRuleBasedLabeling.Rule(settings, 0, 0, f'"cell" = {cell}', word.text))
    root = QgsRuleBasedLabeling.Rule(None)
    root.appendChild(group)
    return QgsRuleBasedLabeling(root)


def _clearance(word: Lettering, widest: int) -> float:
    """Millimetres from a text's place to its centre. Axis titles clear the axis's numbers."""
    if word.side in ("left", "right"):
        return 4 + widest * _DIGIT_MM if word.title else 0.8 + len(word.text) * _DIGIT_MM / 2
    return 6.8 if word.title and word.side == "below" else 2.4


def _label(word: Lettering, position: FloatArray, turn: str, gap: float) -> QgsPalLayerSettings:
    settings, text = QgsPalLayerSettings(), QgsTextFormat()
    text.setSize(_POINTS + word.title)
    text.setColor(QColor(_INK))
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.7)
    settings.setFormat(text)
    settings.fieldName, settings.isExpression = QgsExpression.quotedString(word.text), True
    settings.geometryGenerator = "make_point({:.11g}, {:.11g})".format(*position)
    settings.geometryGeneratorEnabled = True
    settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry
    settings.placement = LABEL_OVER_POINT
    settings.priority = 10 if word.title else 8
    settings.obstacleSettings().setIsObstacle(False)
    right, down = (gap * each for each in _AWAY[word.side])
    offset = (
        f"with_variable('a', radians({turn}), array({right:.2f} * cos(@a) - {down:.2f} * sin(@a), "
        f"{right:.2f} * sin(@a) + {down:.2f} * cos(@a)))"
    )
    keys, properties = QgsPalLayerSettings.Property, settings.dataDefinedProperties()
    properties.setProperty(keys.OffsetXY, QgsProperty.fromExpression(offset))
    angle = f"{turn} - {90 * word.turned}"
    properties.setProperty(keys.LabelRotation, QgsProperty.fromExpression(angle))
    return settings
