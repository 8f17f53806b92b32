"""The manual that ships with the plugin, in a window."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtWidgets import (
    QDialog,
    QHBoxLayout,
    QPushButton,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from ..processing_provider.resources import PLUGIN_FOLDER, tr

_PICTURE_WIDTH = 860


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, windowTitle=tr("GeoInv manual"))
        self.pages = _Pages(openExternalLinks=True)
        self.pages.setSource(QUrl.fromLocalFile(str(PLUGIN_FOLDER / "README.md")))
        buttons, layout = QHBoxLayout(), QVBoxLayout(self)
        buttons.addWidget(QPushButton(tr("Back"), clicked=self.pages.backward))
        buttons.addWidget(QPushButton(tr("Contents"), clicked=self.pages.home))
        buttons.addStretch()
        layout.addLayout(buttons)
        layout.addWidget(self.pages)
        self.resize(_PICTURE_WIDTH + 80, 800)


class _Pages(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> Any:
        """Qt shows pictures at their full size, which is wider than the window."""
        path = Path(self.source().resolved(name).toLocalFile())
        if path.suffix != ".png":
            return super().loadResource(kind, name)
        picture = QImage(str(path))
        width = min(picture.width(), _PICTURE_WIDTH)
        return picture.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
