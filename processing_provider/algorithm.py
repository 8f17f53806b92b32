"""The base of every algorithm."""

from __future__ import annotations

from enum import Enum
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ..core.base import GeoInvError
from .resources import icon_path, tr
from .run import Run
from .threads import in_lasting_thread


class Group(Enum):
    """Toolbox groups, numbered in the order of the work."""

    GRAVITY_DATA = "Gravity 1: prepare data"
    GRAVITY_ESTIMATES = "Gravity 2: quick depth estimates"
    BASEMENT = "Gravity 3: depth to basement"
    DENSITY = "Gravity 4: 3D density"
    MT_DATA = "MT 1: prepare data"
    MT_ANALYSIS = "MT 2: look at data"
    MT_INVERSION = "MT 3: model and invert"
    SECTIONS = "Sections"
    UNAVAILABLE = "Missing a Python package"


class Algorithm(QgsProcessingAlgorithm):
    """A subclass declares its parameters, then reads, calls the core and writes in `execute`.

    Its id is its module's name. `HELP` is plain text, with a blank line between paragraphs.
    """

    TITLE = ""
    GROUP: Group
    HELP = ""

    def declare(self) -> list[Any]:
        """Parameters and number outputs, in the dialog's order."""
        raise NotImplementedError

    def execute(self, run: Run) -> None:
        raise NotImplementedError

    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def displayName(self) -> str:
        return tr(self.TITLE)

    def group(self) -> str:
        return tr(self.GROUP.value)

    def groupId(self) -> str:
        return self.GROUP.name.lower()

    def shortHelpString(self) -> str:
        # QGIS makes a paragraph of each line.
        return "\n".join(tr(" ".join(part.split())) for part in self.HELP.strip().split("\n\n"))

    def svgIconPath(self) -> str:
        return icon_path("mt" if self.GROUP.name.startswith("MT") else "gravity")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        for definition in self.declare():
            if isinstance(definition, QgsProcessingOutputDefinition):
                self.addOutput(definition)
            else:
                self.addParameter(definition)

    @in_lasting_thread
    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        run = Run(self, parameters, context, feedback or QgsProcessingFeedback())
        try:
            run.outputs.resolve(run.input_files(), run.progress)
            self.execute(run)
            run.progress.check()
            return run.outputs.commit(run.progress)
        except GeoInvError as error:
            message = str(error)
        except MemoryError:
            message = "The computer ran out of memory; use larger cells or a smaller area."
        except ModuleNotFoundError as error:
            message = installation_advice(error)
        except OSError as error:
            message = run.outputs.explain(error)
        finally:
            run.outputs.discard()
        raise QgsProcessingException(message)


def installation_advice(error: ImportError) -> str:
    package = (error.name or "scipy").partition(".")[0]
    return (
        f"GeoInv needs the Python package {package}, which this QGIS cannot load; install "
        f"python3-{package} with OSGeo4W Setup (Windows) or the package manager (Linux), or run "
        f"'python3 -m pip install {package}' with QGIS's Python (macOS), and restart QGIS."
    )
