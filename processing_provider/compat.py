"""What differs between QGIS versions."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField, QgsPalLayerSettings
from qgis.PyQt.QtCore import QMetaType, QVariant

if Qgis.QGIS_VERSION_INT >= 33800:
    _types = QMetaType.Type
    _FIELD_TYPES = {float: _types.Double, int: _types.LongLong, str: _types.QString}
else:
    _FIELD_TYPES = {float: QVariant.Double, int: QVariant.LongLong, str: QVariant.String}

if Qgis.QGIS_VERSION_INT >= 32600:
    _placement = Qgis.LabelPlacement
else:
    _placement = QgsPalLayerSettings.Placement
LABEL_OVER_POINT, LABEL_ON_LINE = _placement.OverPoint, _placement.Line


def make_field(name: str, kind: type) -> QgsField:
    """A field for `float`, `int` or `str` values."""
    return QgsField(name, _FIELD_TYPES[kind])


def is_null(value: object) -> bool:
    """Qt 5 gives a null QVariant for a NULL attribute, and Qt 6 gives None."""
    return value is None or (isinstance(value, QVariant) and value.isNull())


def polygon_3d_symbol(material: Any) -> Any:
    """A 3D symbol that puts polygons at their own elevations, whatever the terrain."""
    from qgis._3d import Qgs3DTypes, QgsPolygon3DSymbol

    symbol = QgsPolygon3DSymbol()
    if hasattr(Qgis, "AltitudeClamping"):
        symbol.setAltitudeClamping(Qgis.AltitudeClamping.Absolute)
    else:
        symbol.setAltitudeClamping(Qgs3DTypes.AltitudeClamping.AltClampAbsolute)
    (getattr(symbol, "setMaterialSettings", None) or symbol.setMaterial)(material)
    return symbol
