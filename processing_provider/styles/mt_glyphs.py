"""Styles of polar diagrams, phase-tensor ellipses and induction arrows."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsMarkerLineSymbolLayer,
    QgsMarkerSymbol,
    QgsRuleBasedRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QPainter

from . import Style
from .scales import DIVERGING, Scale
from .vectors import categorised, graduated, symbol

_BLUE, _RED, _INK, _GREY = "#27496d", "#c8452f", "#16191d", "#8a929b"
# The middle class is the skew that 1D and 2D ground allow, ±3°.
_SKEW = Scale(DIVERGING, -15.0, 15.0, "° of skew")


def polar_style() -> Style:
    """Outlines only, so that the ellipses and the map show through."""
    elements = {"xy": ("|Zxy|", _BLUE), "xx": ("|Zxx|", _RED)}

    def apply(layer: QgsVectorLayer) -> None:
        categorised("element", elements)(layer)
        for index, (_, colour) in enumerate(elements.values() if layer.isSpatial() else ()):
            outline = symbol(layer, colour, style="no", outline_color=colour, outline_width="0.4")
            layer.renderer().updateCategorySymbol(index, outline)

    return apply


def ellipse_style() -> Style:
    classes = graduated("pt_beta", _SKEW, classes=5)

    def apply(layer: QgsVectorLayer) -> None:
        classes(layer)
        # The arrows show through, whichever layer QGIS loads on top.
        layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)

    return apply


def arrow_style() -> Style:
    parts = {"real": ("Real", _INK), "imaginary": ("Imaginary", _GREY)}

    def apply(layer: QgsVectorLayer) -> None:
        categorised("part", parts)(layer)
        for index, (_, colour) in enumerate(parts.values() if layer.isSpatial() else ()):
            arrow = symbol(layer, colour, line_width="0.5")
            head = QgsMarkerLineSymbolLayer.create({"placement": "lastvertex", "rotate": "1"})
            tip = {
                "name": "filled_arrowhead",
                "color": colour,
                "size": "3",
                "outline_color": colour,
            }
            head.setSubSymbol(QgsMarkerSymbol.createSimple(tip))
            arrow.appendSymbolLayer(head)
            layer.renderer().updateCategorySymbol(index, arrow)

    return apply


def by_frequency(style: Style, targets: Sequence[float]) -> Style:
    """`style` under a legend entry for each value of the field `target`; only the first is on."""

    def apply(layer: QgsVectorLayer) -> None:
        style(layer)
        if not layer.isSpatial():
            return
        classes = QgsRuleBasedRenderer.convertFromRenderer(layer.renderer())
        root = QgsRuleBasedRenderer.Rule(None)
        for target in targets:
            near = f'abs("target" / {float(target)!r} - 1) < 1e-6'
            group = QgsRuleBasedRenderer.Rule(None, 0, 0, near, f"{target:g} Hz")
            group.setActive(bool(target == targets[0]))
            for rule in classes.rootRule().children():
                group.appendChild(rule.clone())
            root.appendChild(group)
        layer.setRenderer(QgsRuleBasedRenderer(root))

    return apply
