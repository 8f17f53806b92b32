"""Algorithms run in a real QGIS in this process."""

from dataclasses import dataclass
from pathlib import Path

import pytest
from headless import start
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
)


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings, self.errors = [], [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.lines.append(text)
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.errors.append(text)


@dataclass
class Outcome:
    results: dict
    log: str
    warnings: list

    def __getitem__(self, name):
        return self.results[name]


def run(algorithm, feedback=None, **parameters):
    """Run an algorithm through `processing.run`. A bare id is one of GeoInv's."""
    start()
    import processing

    if isinstance(algorithm, str) and ":" not in algorithm:
        algorithm = f"geoinv:{algorithm}"
    values = {key: str(v) if isinstance(v, Path) else v for key, v in parameters.items()}
    feedback, context = feedback or Feedback(), QgsProcessingContext()
    context.setProject(QgsProject.instance())
    results = processing.run(algorithm, values, feedback=feedback, context=context)
    return Outcome(results, "\n".join(feedback.lines), feedback.warnings)


def refusal(algorithm, feedback=None, **parameters):
    """The message of a run that must fail cleanly: one line, and no file left behind."""
    folders = {value.parent for value in parameters.values() if isinstance(value, Path)}

    def files():
        found = (path for folder in folders for path in folder.glob("*"))
        return {path for path in found if not path.name.endswith(("-wal", "-shm", ".aux.xml"))}

    before, feedback = files(), feedback or Feedback()
    with pytest.raises(QgsProcessingException) as raised:
        run(algorithm, feedback, **parameters)
    message = (feedback.errors[0] if feedback.errors else str(raised.value)).strip()
    assert "Traceback" not in message and "\n" not in message, message
    assert files() <= before
    return message
