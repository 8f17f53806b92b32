"""The dock that shows a section, with its choice of layers, and follows the cursor on the map."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qgis.core import QgsFieldProxyModel, QgsMapLayer, QgsMapLayerProxyModel, QgsPointXY, QgsProject
from qgis.gui import QgsDockWidget, QgsFieldComboBox, QgsMapLayerComboBox, QgsVertexMarker
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QSizePolicy,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from ...core.base import GeoInvError, InputError
from ...core.formats.staging import staged
from ...core.models.section import Section
from ...processing_provider.layers.domain import Layer
from ...processing_provider.layers.domain.section_input import (
    is_section_layer,
    section_of_layer,
)
from ...processing_provider.reports.figures import draw_section, literal
from ...processing_provider.resources import tr
from ...processing_provider.styles.models import section_caption, stored_scale
from . import overlays

_FORMATS = {"PNG image (*.png)": ".png", "SVG drawing (*.svg)": ".svg", "PDF (*.pdf)": ".pdf"}
_LAYER_ID = Qt.ItemDataRole.UserRole


class SectionViewer(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__(tr("GeoInv section viewer"), iface.mainWindow())
        self.setObjectName("GeoInvSectionViewer")
        self._map = iface.mapCanvas()
        self.view: Layer[Section] | None = None
        self.axes: Any = None
        self.controls, self.status = Controls(), QLabel()
        self.canvas = FigureCanvasQTAgg(Figure(constrained_layout=True))
        self.marker = _map_marker(self._map)
        self._export = QPushButton(tr("Export…"), clicked=self._ask_and_export)
        self._build_layout()
        self._watched: list[Any] = []
        # Several changes often come at once.
        self._redraw = QTimer(self, singleShot=True, interval=50, timeout=self.redraw)
        self.controls.changed.connect(self._schedule)
        self.visibilityChanged.connect(self._schedule)
        for signal in self._project_signals():
            signal.connect(self._schedule)
        self.canvas.mpl_connect("motion_notify_event", self._follow)
        self.canvas.mpl_connect("figure_leave_event", lambda _: self.marker.hide())

    def release(self) -> None:
        """Let go of the project and the map, before the dock is deleted."""
        self._redraw.stop()
        self._watch([])
        for signal in self._project_signals():
            signal.disconnect(self._schedule)
        self.visibilityChanged.disconnect(self._schedule)
        self._map.scene().removeItem(self.marker)

    def redraw(self) -> None:
        self.marker.hide()
        if not self.isVisible():
            return
        self.controls.list_layers()
        self._redraw.stop()
        self.view = self.axes = None
        self.canvas.figure.clear()
        try:
            self._draw()
            self.status.setText(tr("Point at the section to find the place on the map."))
        except GeoInvError as error:
            self.canvas.figure.clear()
            self.status.setText(str(error))
        self._export.setEnabled(self.axes is not None)
        self.canvas.draw_idle()

    def export(self, path: Path) -> None:
        """Save the picture as PNG, SVG or PDF, by the file's ending."""
        picture = io.BytesIO()
        self.canvas.figure.savefig(picture, format=path.suffix[1:].lower(), dpi=200)
        with staged(path) as file:
            file.write_bytes(picture.getvalue())

    def _draw(self) -> None:
        controls, corridor = self.controls, self.controls.corridor.value()
        boxes = (controls.section, controls.geology, controls.wells)
        layer, geology, wells = (box.currentLayer() for box in boxes)
        horizons = controls.ticked_horizons()
        self._watch([each for each in (layer, geology, wells, *horizons) if each is not None])
        if layer is None:
            raise InputError(tr("Run an algorithm that makes a section, and it will appear here."))
        view = section_of_layer(layer)
        section, axes = view.data, self.canvas.figure.add_subplot()
        axes.tick_params(labelsize=8)
        draw_section(axes, section, stored_scale(layer))
        axes.set_autoscale_on(False)
        if max_depth := controls.max_depth.value():
            axes.set_ylim(bottom=overlays.ground_at(section, section.distance).min() - max_depth)
        units = [] if geology is None else overlays.draw_geology(axes, view, geology)
        entries = units + overlays.draw_horizons(axes, view, horizons, corridor)
        if wells is not None:
            overlays.draw_wells(axes, view, wells, controls.well_depth.currentField(), corridor)
        if entries:
            overlays.draw_legend(axes, entries)
        axes.set_title(
            literal(view.name), fontsize=10, loc="left", pad=overlays.STRIP + 5 if units else 5
        )
        self.view, self.axes = view, axes

    def _follow(self, event: Any) -> None:
        if self.view is None or event.inaxes is not self.axes:
            self.marker.hide()
            return
        section, distance = self.view.data, np.array([1000 * event.xdata])
        crs = self._map.mapSettings().destinationCrs()
        x, y = self.view.frame.from_frame(*section.line.locate(distance), crs)
        self.marker.setCenter(QgsPointXY(x[0], y[0]))
        self.marker.show()
        depth = overlays.ground_at(section, distance)[0] - event.ydata
        value = section.sample(distance, event.ydata)[0]
        text = tr("Distance {:,.0f} m, depth {:,.0f} m").format(distance[0], depth)
        if np.isfinite(value):
            text += f". {section_caption(section)}: {value:.4g}"
        self.status.setText(text)

    def _ask_and_export(self) -> None:
        name, chosen = QFileDialog.getSaveFileName(
            self, tr("Export the section"), "section.png", ";;".join(_FORMATS)
        )
        if name:
            known = Path(name).suffix.lower() in _FORMATS.values()
            try:
                self.export(Path(name if known else name + _FORMATS[chosen]))
            except GeoInvError as error:
                self.status.setText(str(error))

    def _watch(self, layers: list[Any]) -> None:
        """Redraw when one of `layers` is restyled, filtered or edited."""
        for layer in map(QgsProject.instance().mapLayer, self._watched):
            if layer is not None:
                with contextlib.suppress(TypeError):
                    layer.repaintRequested.disconnect(self._schedule)
        self._watched = list({layer.id(): layer for layer in layers})
        for layer in map(QgsProject.instance().mapLayer, self._watched):
            layer.repaintRequested.connect(self._schedule)

    def _schedule(self, *_: Any) -> None:
        self._redraw.start()

    def _project_signals(self) -> list[Any]:
        return [QgsProject.instance().layersAdded, QgsProject.instance().layersRemoved]

    def _build_layout(self) -> None:
        self.controls.setFixedWidth(290)
        self.canvas.setMinimumSize(400, 220)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        footer, right, whole = QHBoxLayout(), QVBoxLayout(), QHBoxLayout()
        footer.addWidget(self.status, 1)
        footer.addWidget(self._export)
        right.addWidget(self.canvas, 1)
        right.addLayout(footer)
        whole.addWidget(self.controls)
        whole.addLayout(right, 1)
        body = QWidget(self)
        body.setLayout(whole)
        self.setWidget(body)


def _map_marker(canvas: Any) -> QgsVertexMarker:
    marker = QgsVertexMarker(canvas)
    marker.setIconType(QgsVertexMarker.IconType.ICON_CIRCLE)
    marker.setIconSize(14)
    marker.setPenWidth(3)
    marker.setColor(QColor("#e0007a"))
    marker.hide()
    return marker


class Controls(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        kinds = QgsMapLayerProxyModel.Filter
        self.section = self._layer_box(kinds.PolygonLayer, optional=False)
        self.geology = self._layer_box(kinds.PolygonLayer)
        self.wells = self._layer_box(kinds.PointLayer)
        self.well_depth = QgsFieldComboBox()
        self.well_depth.setFilters(QgsFieldProxyModel.Filter.Numeric)
        self.well_depth.setAllowEmptyFieldName(True)
        self.wells.layerChanged.connect(self._offer_well_fields)
        self.corridor = QSpinBox(
            minimum=1, maximum=100_000, singleStep=100, value=1000, suffix=" m"
        )
        self.max_depth = QSpinBox(maximum=1_000_000, singleStep=500, suffix=" m")
        self.max_depth.setSpecialValueText(tr("The bottom"))
        self.horizons = QListWidget(minimumHeight=50)
        for signal in (
            self.well_depth.fieldChanged,
            self.corridor.valueChanged,
            self.max_depth.valueChanged,
            self.horizons.itemChanged,
        ):
            signal.connect(self.changed)
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        for label, tip, widget in (
            (tr("Section"), tr("Any section layer that GeoInv made."), self.section),
            (tr("Maximum depth"), tr("The section is cut off there."), self.max_depth),
            (tr("Geology"), tr("Its units run along the top, in their map colours."), self.geology),
            (tr("Wells"), tr("Those near the line are projected onto it."), self.wells),
            (tr("Well depth"), tr("Below the ground; in metres unless labelled."), self.well_depth),
            (tr("Corridor"), tr("How far from the line wells and points may lie."), self.corridor),
            (tr("Horizons"), tr("Depth rasters, or points with a field 'depth'."), self.horizons),
        ):
            widget.setToolTip(tip)
            form.addRow(label, widget)
        self.list_layers()

    def list_layers(self) -> None:
        """Offer the project's present layers, keeping what was chosen."""
        layers = sorted(QgsProject.instance().mapLayers().values(), key=lambda each: each.name())
        self.section.setExceptedLayerList([each for each in layers if not is_section_layer(each)])
        self.geology.setExceptedLayerList([each for each in layers if is_section_layer(each)])
        ticked = [layer.id() for layer in self.ticked_horizons()]
        self.horizons.clear()
        for layer in filter(overlays.is_horizon_layer, layers):
            item = QListWidgetItem(layer.name())
            item.setData(_LAYER_ID, layer.id())
            states = Qt.CheckState
            item.setCheckState(states.Checked if layer.id() in ticked else states.Unchecked)
            self.horizons.addItem(item)

    def ticked_horizons(self) -> list[QgsMapLayer]:
        items = map(self.horizons.item, range(self.horizons.count()))
        ids = [item.data(_LAYER_ID) for item in items if item.checkState() == Qt.CheckState.Checked]
        return [layer for layer in map(QgsProject.instance().mapLayer, ids) if layer is not None]

    def _layer_box(self, kind: Any, *, optional: bool = True) -> QgsMapLayerComboBox:
        box = QgsMapLayerComboBox()
        box.setFilters(kind)
        if optional:
            box.setAllowEmptyLayer(True)
            box.setLayer(None)
        box.layerChanged.connect(self.changed)
        return box

    def _offer_well_fields(self, layer: QgsMapLayer | None) -> None:
        self.well_depth.setLayer(layer)
        self.well_depth.setField("" if layer is None else overlays.depth_field(layer))
