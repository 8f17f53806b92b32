"""The plugin class that QGIS loads."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTranslator

from ..processing_provider.provider import GeoInvProvider
from ..processing_provider.resources import PLUGIN_FOLDER
from .menu import Menu


class GeoInvPlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: GeoInvProvider | None = None
        self.menu: Menu | None = None
        self._translator = QTranslator()
        if self._translator.load(f"geoinv_{QgsApplication.locale()}", str(PLUGIN_FOLDER / "i18n")):
            QCoreApplication.installTranslator(self._translator)

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = GeoInvProvider()
            self._provider.register()

    def initGui(self) -> None:
        self.initProcessing()
        self.menu = Menu(self._iface)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.remove()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self.menu = self._provider = None
        QCoreApplication.removeTranslator(self._translator)
