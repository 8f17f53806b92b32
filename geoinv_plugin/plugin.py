"""The plugin class that QGIS loads."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from ..processing_provider.provider import GeoInvProvider


class GeoInvPlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: GeoInvProvider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = GeoInvProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
