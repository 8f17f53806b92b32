"""The ready-made Processing models."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from .resources import tr


def workflow_files() -> list[Path]:
    return sorted(Path(__file__).with_name("models").glob("*.model3"))


class Workflow(QgsProcessingModelAlgorithm):
    """A model whose id is its file's name, so that the id survives a change of title."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.fromFile(str(path))

    def name(self) -> str:
        return self.path.stem

    def displayName(self) -> str:
        return tr(super().displayName())

    def shortHelpString(self) -> str:
        return tr(self.helpContent().get("ALG_DESC", ""))

    def createInstance(self) -> Workflow:
        return Workflow(self.path)
