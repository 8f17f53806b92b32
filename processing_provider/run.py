"""One run of an algorithm: its inputs, its log and its outputs."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProperty,
    QgsProviderRegistry,
)

from ..core.base import InputError, Progress
from .compat import is_null
from .outputs import Outputs

if TYPE_CHECKING:  # The provider loads without numpy.
    from ..core.base.units import Dimension

Option = TypeVar("Option")


class FeedbackProgress(Progress):
    """Progress shown in QGIS. Notes and warnings are kept for the report."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback
        self._cancellable = True
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, message: str) -> None:
        self.notes.append(message)
        self._feedback.pushInfo(message)

    def detail(self, message: str) -> None:
        self._feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._feedback.pushWarning(message)

    def show(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        return self._cancellable and bool(self._feedback.isCanceled())

    def finish_despite_cancel(self) -> None:
        """Let a cancelled run write what it has."""
        self._cancellable = False


@dataclass(eq=False)
class Environment:
    """What placing a layer needs of a `Run`, so that the desktop can do it without one."""

    context: QgsProcessingContext
    progress: Progress


class Run(Environment):
    """Typed access to the parameters. The modules in `layers` read and write through it."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context
        self.progress: FeedbackProgress = FeedbackProgress(feedback)
        self.outputs = Outputs(algorithm, parameters, context)

    def given(self, name: str) -> bool:
        """Whether an input has a value, its default included."""
        value = self._value(name)
        return not (is_null(value) or (isinstance(value, (str, list)) and not value))

    def wants(self, name: str) -> bool:
        """Whether an output was asked for."""
        return self.outputs.wanted(name)

    def label(self, name: str) -> str:
        return str(self.algorithm.parameterDefinition(name).description())

    def number(self, name: str) -> float:
        value = self._value(name)
        # QGIS reads a numpy number as 0, or as the default.
        if not isinstance(value, np.number):
            value = self.algorithm.parameterAsDouble(self.parameters, name, self.context)
        if not (self.given(name) and math.isfinite(value)):
            raise InputError(f"'{self.label(name)}' is not a number; give it one.")
        return float(value)

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.given(name) else None

    def integer(self, name: str) -> int:
        return round(self.number(name))

    def optional_integer(self, name: str) -> int | None:
        return self.integer(name) if self.given(name) else None

    def choice(self, name: str) -> int:
        return int(self.algorithm.parameterAsEnum(self.parameters, name, self.context))

    def option(self, name: str, options: Iterable[Option]) -> Option:
        """The one of `options` that stands where the chosen label does."""
        return list(options)[self.choice(name)]

    def unit(self, name: str, dimension: Dimension) -> str:
        """The chosen unit; empty if it is left to the input's label."""
        return self.option(name, ["", *dimension.units]) if self.given(name) else ""

    def flag(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def text(self, name: str) -> str:
        """A string, field name or expression; empty when not given."""
        if not self.given(name):
            return ""
        return str(self.algorithm.parameterAsString(self.parameters, name, self.context))

    def numbers(self, name: str, *, logarithmic: bool = False) -> list[float]:
        """A typed list of numbers, as `parse_number_list` reads it."""
        # Imported here, so that the provider loads without numpy.
        from ..core.formats.text.parsing import parse_number_list

        value = self._value(name)
        # Scripts pass lists, and qgis_process makes one of a parameter that is repeated.
        text = " ".join(map(str, value)) if isinstance(value, (list, tuple)) else self.text(name)
        return list(map(float, parse_number_list(text, self.label(name), logarithmic=logarithmic)))

    def path(self, name: str) -> Path:
        path = Path(self.algorithm.parameterAsFile(self.parameters, name, self.context))
        if not (self.given(name) and path.exists()):
            raise InputError(f"'{path}' does not exist; choose another for '{self.label(name)}'.")
        return path

    def crs(self, name: str) -> QgsCoordinateReferenceSystem:
        """The chosen CRS, or an invalid one when none is given."""
        crs = self.algorithm.parameterAsCrs(self.parameters, name, self.context)
        value = self._value(name)
        if isinstance(value, str) and value and not crs.isValid():
            raise InputError(f"QGIS does not know the CRS '{value}'; choose one from its list.")
        return crs

    def one_of(self, first: str, second: str) -> str:
        """The name of the one input given, of two that exclude each other."""
        if self.given(first) == self.given(second):
            ending = ", not both" if self.given(first) else ""
            raise InputError(
                f"Give either '{self.label(first)}' or '{self.label(second)}'{ending}."
            )
        return first if self.given(first) else second

    def set_numbers(self, **numbers: float) -> None:
        """Set number outputs, by their names."""
        for name, value in numbers.items():
            self.outputs.results[name] = value if isinstance(value, int) else float(value)

    def layer(self, name: str) -> QgsMapLayer | None:
        """The map layer behind a raster or vector input."""
        if self.algorithm.parameterDefinition(name).type() == "raster":
            return self.algorithm.parameterAsRasterLayer(self.parameters, name, self.context)
        return self.algorithm.parameterAsVectorLayer({name: self._value(name)}, name, self.context)

    def input_files(self) -> list[tuple[Path, str | None]]:
        """Each input's file, with the table that it reads there if it names one."""
        files: list[tuple[Path, str | None]] = []
        for definition in self._given_inputs():
            if definition.type() == "file":
                files.append((self.path(definition.name()), None))
            elif definition.type() in ("raster", "source"):
                layer = self.layer(definition.name())
                if layer is not None:
                    registry = QgsProviderRegistry.instance()
                    parts = registry.decodeUri(layer.providerType(), layer.source())
                    if parts.get("path"):
                        files.append((Path(parts["path"]), parts.get("layerName") or None))
        return files

    def settings(self) -> dict[str, str]:
        """The inputs as text, by parameter name, for outputs to record."""
        return {definition.name(): self._as_text(definition) for definition in self._given_inputs()}

    def _given_inputs(self) -> list[Any]:
        definitions = self.algorithm.parameterDefinitions()
        return [
            each for each in definitions if not each.isDestination() and self.given(each.name())
        ]

    def _as_text(self, definition: Any) -> str:
        name, value = definition.name(), self._value(definition.name())
        if definition.type() in ("raster", "source") and self.layer(name) is not None:
            value = self.layer(name)
        if isinstance(value, QgsMapLayer):
            in_memory = value.providerType() == "memory"
            return str(
                value.name() if in_memory else QgsDataSourceUri.removePassword(value.source())
            )
        if definition.type() == "enum" and not definition.allowMultiple():
            return f"{self.choice(name)} ({definition.options()[self.choice(name)]})"
        if isinstance(value, QgsCoordinateReferenceSystem):
            return str(value.authid() or value.toProj())
        return str(value)

    def _value(self, name: str) -> Any:
        definition = self.algorithm.parameterDefinition(name)
        if definition is None:
            return None
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        return definition.defaultValue() if is_null(value) else value
