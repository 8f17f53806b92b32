"""An output's name, style and record of origin, both on loading and when it is reopened."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsLayerMetadata,
    QgsMapLayer,
    QgsProcessingLayerPostProcessorInterface,
    QgsVectorLayer,
)
from qgis.PyQt.QtXml import QDomDocument

from ...core.base import InputError
from ...core.base.version import VERSION
from ..run import Run
from ..styles import Style
from .geopackage.merge import STYLE_NAME


def provenance(run: Run) -> dict[str, str]:
    return {
        "GEOINV_VERSION": VERSION,
        "GEOINV_ALGORITHM": run.algorithm.id(),
        "GEOINV_PARAMETERS": json.dumps(run.settings(), ensure_ascii=False),
    }


class PostProcessor:
    def __init__(
        self, run: Run, title: str, style: Style | None, aliases: Mapping[str, str] | None = None
    ) -> None:
        self._title, self._style, self._provenance = title, style, provenance(run)
        self._aliases = aliases or {}

    def apply(self, layer: QgsMapLayer) -> None:
        layer.setMetadata(self._described(layer.metadata()))
        for key, value in self._provenance.items():
            layer.setCustomProperty(key, value)
        for name, alias in self._aliases.items():
            layer.setFieldAlias(layer.fields().lookupField(name), alias)
        if self._style is not None and layer.isSpatial():
            self._style(layer)

    def attach_to_file(self, run: Run, parameter: str, draft: QgsMapLayer, staged: Path) -> None:
        """Store the style with the staged file, and have it applied when QGIS loads the output."""
        if not draft.isValid():
            raise InputError(f"'{run.label(parameter)}' could not be written; try another format.")
        self.apply(draft)
        uri = run.outputs.results[parameter]
        if isinstance(draft, QgsVectorLayer) and run.outputs.files[parameter].is_geopackage:
            draft.saveStyleToDatabase(STYLE_NAME, self._title, True, "")
        elif uri == str(run.outputs.files[parameter].path):
            # Beside a file of several layers, a style would be taken for that of each.
            style = QDomDocument()
            draft.exportNamedStyle(style)
            staged.with_suffix(".qml").write_bytes(bytes(style.toByteArray(2)))
        self._apply_on_load(run, parameter, uri)

    def attach_to_sink(self, run: Run, parameter: str, layer: QgsMapLayer) -> None:
        """The same for a layer in memory or in a database."""
        self.apply(layer)
        self._apply_on_load(run, parameter, run.outputs.results[parameter])

    def metadata_xml(self) -> str:
        """As QGIS keeps it in a GeoPackage, which it will not do for one in memory."""
        document = QDomDocument()
        root = document.createElement("qgis")
        document.appendChild(root)
        self._described(QgsLayerMetadata()).writeMetadataXml(root, document)
        return str(document.toString(2))

    def _described(self, metadata: QgsLayerMetadata) -> QgsLayerMetadata:
        metadata.setTitle(self._title)
        metadata.setHistory([f"{key}={value}" for key, value in self._provenance.items()])
        return metadata

    def _apply_on_load(self, run: Run, parameter: str, key: str) -> None:
        if not run.context.willLoadLayerOnCompletion(key):
            return
        details = run.context.layerToLoadOnCompletionDetails(key)
        # Any other name was chosen by the user or by a model.
        if details.name in ("", run.label(parameter)):
            details.name = self._title
        output = run.outputs.files.get(parameter)
        details.setPostProcessor(_OnLoad(self, output is not None and output.path.exists()))


class _OnLoad(QgsProcessingLayerPostProcessorInterface):
    # QGIS keeps only the C++ half of the object alive.
    _waiting: list[_OnLoad] = []  # noqa: RUF012

    def __init__(self, post_processor: PostProcessor, replaces: bool) -> None:
        super().__init__()
        self._post_processor, self._replaces = post_processor, replaces
        self._waiting.append(self)

    def postProcessLayer(self, layer: QgsMapLayer, *_: Any) -> None:
        if self._replaces and not layer.isEditable():
            _reopen(layer)
        self._post_processor.apply(layer)
        layer.triggerRepaint()
        if self in self._waiting:
            self._waiting.remove(self)


def _reopen(layer: QgsMapLayer) -> None:
    """QGIS reuses a layer of the project with the same source, which shows the earlier file."""
    options = QgsDataProvider.ProviderOptions()
    options.transformContext = layer.transformContext()
    layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
    if isinstance(layer, QgsVectorLayer):
        layer.reload()
        layer.updateExtents()
