"""The GeoInv menu and the manual. The rest is imported on use, so that it loads without scipy."""

from __future__ import annotations

import html
import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm
from qgis.PyQt.QtCore import QStandardPaths, Qt, QUrl
from qgis.PyQt.QtGui import QIcon, QImage
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialog,
    QHBoxLayout,
    QMenu,
    QPushButton,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from ..core.base import GeoInvError
from ..processing_provider.algorithm import installation_advice
from ..processing_provider.provider import workflow_files
from ..processing_provider.resources import PLUGIN_FOLDER, icon_path, tr

_PICTURE_WIDTH = 860


class Menu:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.viewer: Any = None
        self._manual: Manual | None = None
        bar = iface.mainWindow().menuBar()
        self._menu = QMenu("&GeoInv", bar)
        self._menu.setObjectName("GeoInvMenu")
        example = self._add(self._menu, tr("Load example project"), self.load_example)
        example.setIcon(QIcon(icon_path("geoinv")))
        self._add(self._menu, tr("Section viewer"), self.show_viewer)
        self._menu.addSeparator()
        designer = QMenu(tr("Open in the model designer"), self._menu)
        for path in workflow_files():
            name = f"geoinv:{path.stem}"
            title = QgsApplication.processingRegistry().algorithmById(name).displayName()
            self._add(self._menu, f"{title}…", partial(_run_workflow, name))
            self._add(designer, title, partial(_edit_workflow, path))
        self._menu.addMenu(designer)
        self._menu.addSeparator()
        self._add(self._menu, tr("Manual"), self.show_manual)
        bar.insertMenu(iface.firstRightStandardMenu().menuAction(), self._menu)

    def remove(self) -> None:
        if self.viewer is not None:
            self.viewer.release()
            self._iface.removeDockWidget(self.viewer)
        self._iface.mainWindow().menuBar().removeAction(self._menu.menuAction())
        for widget in (self.viewer, self._manual, self._menu):
            if widget is not None:
                widget.deleteLater()

    def load_example(self) -> None:
        from .example_project import create_example

        # This asks about unsaved work, and is false if the user backs out.
        if not self._iface.newProject(True):
            return
        folder = _new_example_folder()
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            self._iface.addProject(str(create_example(folder)))
        except (GeoInvError, OSError) as error:
            self._iface.messageBar().pushCritical("GeoInv", html.escape(str(error)))
            return
        finally:
            QApplication.restoreOverrideCursor()
        message = tr("The example's files, with its folder of EDI files, are in {}").format(folder)
        self._iface.messageBar().pushInfo("GeoInv", html.escape(message))

    def show_viewer(self) -> None:
        from .viewer.dock import SectionViewer

        if self.viewer is None:
            self.viewer = SectionViewer(self._iface)
            self._iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.viewer)
            self._iface.mainWindow().resizeDocks([self.viewer], [340], Qt.Orientation.Vertical)
        self.viewer.setUserVisible(True)

    def show_manual(self) -> None:
        self._manual = self._manual or Manual(self._iface.mainWindow())
        self._manual.show()
        self._manual.raise_()

    def _add(self, menu: QMenu, title: str, command: Callable[[], None]) -> Any:
        def guarded() -> None:
            try:
                command()
            except (GeoInvError, ImportError, OSError) as error:
                text = installation_advice(error) if isinstance(error, ImportError) else str(error)
                self._iface.messageBar().pushCritical("GeoInv", html.escape(text))

        return menu.addAction(title, guarded)


def _new_example_folder() -> Path:
    """A new one each time, as the user may have saved results in an earlier one."""
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    parent = Path(documents) if Path(documents).is_dir() else Path.home()
    names = (f"GeoInv example {n}" if n > 1 else "GeoInv example" for n in itertools.count(1))
    return next(parent / name for name in names if not (parent / name).exists())


def _run_workflow(name: str) -> None:
    import processing

    processing.execAlgorithmDialog(name)


def _edit_workflow(path: Path) -> None:
    """The designer gets a copy with no file, so that saving cannot change the shipped model."""
    from processing.modeler.ModelerDialog import ModelerDialog

    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    designer = ModelerDialog.create(model)
    designer.show()
    designer.activate()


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
