"""An output's name, style and record of origin, both on loading and when it is reopened."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ...core.base import InputError
from ...core.base.version import VERSION
from ..run import Run
from ..styles import Style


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
        metadata = layer.metadata()
        metadata.setTitle(self._title)
        metadata.setHistory([f"{key}={value}" for key, value in self._provenance.items()])
        layer.setMetadata(metadata)
        for key, value in self._provenance.items():
            layer.setCustomProperty(key, value)
        for name, alias in self._aliases.items():
            layer.setFieldAlias(layer.fields().lookupField(name), alias)
        if self._style is not None and layer.isSpatial():
            self._style(layer)

    def attach_to_file(self, run: Run, parameter: str, staged: QgsMapLayer) -> None:
        """Store the style with the staged file, and have it applied when QGIS loads the output."""
        if not staged.isValid():
            raise InputError(f"'{run.label(parameter)}' could not be written; try another format.")
        self._store(staged)
        for key in run.context.layersToLoadOnCompletion():
            if Path(key) == run.outputs.files[parameter]:
                self._apply_on_load(run, parameter, key)

    def attach_to_sink(self, run: Run, parameter: str, destination: str) -> None:
        """The same for a layer in memory or in a database."""
        layer = QgsProcessingUtils.mapLayerFromString(destination, run.context)
        if layer is not None:
            self._store(layer)
        if run.context.willLoadLayerOnCompletion(destination):
            self._apply_on_load(run, parameter, destination)

    def _store(self, layer: QgsMapLayer) -> None:
        self.apply(layer)
        path = Path(layer.source().partition("|")[0])
        if isinstance(layer, QgsVectorLayer) and path.suffix.lower() == ".gpkg":
            layer.saveStyleToDatabase("GeoInv", self._title, True, "")
            layer.saveDefaultMetadata()
        elif layer.providerType() in ("gdal", "ogr"):
            layer.saveNamedStyle(str(path.with_suffix(".qml")))

    def _apply_on_load(self, run: Run, parameter: str, key: str) -> None:
        details = run.context.layerToLoadOnCompletionDetails(key)
        # Any other name was chosen by the user or by a model.
        if details.name in ("", run.label(parameter)):
            details.name = self._title
        details.setPostProcessor(_OnLoad(self))


class _OnLoad(QgsProcessingLayerPostProcessorInterface):
    # QGIS keeps only the C++ half of the object alive.
    _waiting: list[_OnLoad] = []  # noqa: RUF012

    def __init__(self, post_processor: PostProcessor) -> None:
        super().__init__()
        self._post_processor = post_processor
        self._waiting.append(self)

    def postProcessLayer(self, layer: QgsMapLayer, *_: Any) -> None:
        self._post_processor.apply(layer)
        layer.triggerRepaint()
        if self in self._waiting:
            self._waiting.remove(self)
