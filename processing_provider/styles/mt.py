"""Styles of MT layers."""

from __future__ import annotations

from qgis.core import (
    QgsPalLayerSettings,
    QgsProperty,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)

from . import Style
from .vectors import plain

# A site has a feature per frequency, and needs only one label.
_ONCE_PER_SITE = '"frequency" = maximum("frequency", group_by:="site")'


def site_style() -> Style:
    """Triangles, each labelled with its site's name."""

    def apply(layer: QgsVectorLayer) -> None:
        plain("#27496d", name="triangle", size="3", outline_color="#ffffff")(layer)
        if layer.isSpatial():
            layer.setLabeling(QgsVectorLayerSimpleLabeling(_site_labels()))
            layer.setLabelsEnabled(True)

    return apply


def _site_labels() -> QgsPalLayerSettings:
    halo, text, labels = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setSize(0.7)
    text.setSize(8)
    text.setBuffer(halo)
    labels.setFormat(text)
    labels.fieldName = "site"
    labels.dist = 1.5
    shown = QgsProperty.fromExpression(_ONCE_PER_SITE)
    labels.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.Show, shown)
    return labels
