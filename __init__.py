"""GeoInv: gravity and magnetotelluric inversion for QGIS."""

from typing import Any


def classFactory(iface: Any) -> Any:
    # Imported here so that `geoinv.core` works without QGIS.
    from .geoinv_plugin.plugin import GeoInvPlugin

    return GeoInvPlugin(iface)
