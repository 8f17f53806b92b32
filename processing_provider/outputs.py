"""Safe writing: outputs are made aside, and take their places only when the run has succeeded."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
)

from ..core.base import InputError, Progress
from ..core.formats.staging import Staging, replacing, require_room, write_error, writing
from .compat import is_null
from .destinations import (
    Destination,
    announce,
    changes_in_place,
    is_database,
    named_layer,
    other_layers,
)

Inputs = list[tuple[Path, "str | None"]]


class Outputs:
    """The destinations of one run."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
    ) -> None:
        self._algorithm, self._parameters, self._context = algorithm, parameters, context
        self.files: dict[str, Destination] = {}  # Where each file will end up.
        self.sinks: dict[str, str] = {}  # Layers in memory or in a database.
        self._uris: dict[str, str] = {}
        self._staged: dict[str, Staging] = {}
        self._deferred: list[Callable[[], None]] = []
        self.results: dict[str, Any] = {}

    def resolve(self, inputs: Inputs, progress: Progress) -> None:
        """Find every destination, and refuse a bad one before any work is done."""
        for definition in self._algorithm.destinationParameterDefinitions():
            if target := self._target(definition.name()):
                self._resolve(definition, target, inputs)
        for names in self._by_file(self.files):
            outputs = [self.files[name] for name in names]
            layers = {each.layer.lower() for each in outputs if each.shares_file}
            if len(outputs) > max(len(layers), 1):
                raise InputError(
                    f"Two outputs would be written to '{outputs[0].path}'; give each its own file "
                    "or layer."
                )
            _try_writing(outputs[0].path)
            announce(outputs, progress)
            shared = outputs[0].shares_file and (len(outputs) > 1 or other_layers(outputs))
            for name, output in zip(names, outputs):
                named = shared or (output.table and output.shares_file)
                self._load_as(name, output.uri if named else str(output.path))

    def wanted(self, name: str) -> bool:
        return name in self.files or name in self.sinks

    def stage(self, name: str) -> Path:
        """Where to write the output `name` for now. Files made beside it move with it."""
        self._staged[name] = Staging(self.files[name].path)
        self.results[name] = self._uris[name]
        return self._staged[name].path

    def earlier_version(self, name: str) -> Path | None:
        """The workbook or database that the output `name` is added to, as it now stands."""
        output = self.files[name]
        if output.is_geopackage or not output.shares_file:
            return None
        staged = (each.path for each in self._staged.values() if each.final == output.path)
        return next((path for path in reversed([output.path, *staged]) if path.is_file()), None)

    def defer(self, step: Callable[[], None]) -> None:
        """Run `step` once everything else is ready: for memory and database layers."""
        self._deferred.append(step)

    def commit(self, progress: Progress) -> dict[str, Any]:
        """Whatever needs room comes first, and can be undone until the transactions end."""
        from .layers.geopackage.merge import merging  # The provider loads without numpy.

        with ExitStack() as renames, ExitStack() as transactions:
            moving = []
            for names in self._by_file(self._staged):
                outputs = [self.files[name] for name in names]
                stagings = [self._staged[name] for name in names]
                if changes_in_place(outputs):
                    layers = [(each.layer, file.path) for each, file in zip(outputs, stagings)]
                    transactions.enter_context(merging(outputs[0].path, layers, progress))
                else:  # The last version of a workbook holds the sheets of the earlier ones.
                    stagings[-1].sync()
                    moving.append(stagings[-1])
            renames.enter_context(replacing(moving))
            for step in self._deferred:
                step()
        self._forget_unwritten()
        return self.results

    def explain(self, error: OSError) -> str:
        """A failed write does not name its file; it is the one that was staged last."""
        if self._staged and (error.filename is None or ".geoinv-" in str(error.filename)):
            return str(write_error(error, list(self._staged.values())[-1].final))
        return f"Cannot use the file '{error.filename}': {error.strerror or error}."

    def discard(self) -> None:
        for staging in self._staged.values():
            staging.discard()

    def _resolve(self, definition: Any, target: str, inputs: Inputs) -> None:
        name, kind, algorithm = definition.name(), definition.type(), self._algorithm
        if kind == "sink" and self._is_sink(name, target):
            _refuse_overwriting(named_layer(target), inputs)
            self.sinks[name] = target
            return
        is_layer = kind in ("sink", "rasterDestination")
        find = algorithm.parameterAsOutputLayer if is_layer else algorithm.parameterAsFileOutput
        # QGIS now has the layer under this name, if it is to load it.
        found = self._uris[name] = find(self._parameters, name, self._context)
        if kind == "sink":
            output = named_layer(target if named_layer(target).table else found)
        else:
            output = Destination(Path(found), raster=is_layer)
        if kind != "folderDestination":
            _refuse_overwriting(output, inputs)
            if output.path.is_dir():
                raise InputError(f"The output '{output.path}' is a folder; name a file.")
        folder = output.path if output.path.is_dir() else output.path.parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(
                f"The folder '{folder}' is missing or read-only; choose another for "
                f"'{definition.description()}'."
            )
        self.files[name] = output

    def _is_sink(self, name: str, target: str) -> bool:
        value = self._parameters.get(name)
        appended = isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()
        return appended or target == QgsProcessing.TEMPORARY_OUTPUT or is_database(target)

    def _by_file(self, names: Iterable[str]) -> list[list[str]]:
        groups: dict[Path, list[str]] = {}
        for name in names:
            groups.setdefault(self.files[name].path.resolve(), []).append(name)
        return list(groups.values())

    def _load_as(self, name: str, uri: str) -> None:
        to_load = self._context.layersToLoadOnCompletion()
        if self._uris[name] != uri and self._uris[name] in to_load:
            to_load[uri] = to_load.pop(self._uris[name])
            self._context.setLayersToLoadOnCompletion(to_load)
        self._uris[name] = uri

    def _forget_unwritten(self) -> None:
        unwritten = {uri for name, uri in self._uris.items() if name not in self._staged}
        if unwritten:
            to_load = self._context.layersToLoadOnCompletion()
            kept = {key: value for key, value in to_load.items() if key not in unwritten}
            self._context.setLayersToLoadOnCompletion(kept)

    def _target(self, name: str) -> str:
        value = self._parameters.get(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.value(self._context.expressionContext())[0]
        return "" if is_null(value) else str(value)


def _refuse_overwriting(output: Destination, inputs: Inputs) -> None:
    for path, layer in inputs:
        apart = output.shares_file and layer and layer.lower() != output.layer.lower()
        both = os.path.exists(output.path) and path.exists()
        if both and not apart and output.path.samefile(path):
            raise InputError(
                f"The output '{output.path}' is also an input; choose another name for it."
            )


def _try_writing(path: Path) -> None:
    """A disk that is full already should not cost the user a long inversion."""
    staging = Staging(path)
    try:
        with writing(path):
            require_room(staging.path.with_name("trial"), 1)
    finally:
        staging.discard()
