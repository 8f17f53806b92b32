"""Threads that last as long as QGIS does, for algorithms that it starts in the background.

When a thread ends, QGIS strips the PROJ object from each cached CRS that was made there. Such a CRS
still calls itself valid, in the cache and in every layer and transform that shares it; transforms
then fail, or leave the points as they are. QGIS's workers end after 30 idle seconds, and opening
a layer is enough to make a CRS. So no part of a run takes place in them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from qgis.core import QgsProcessingContext
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QMetaObject, Qt, QThread

Process = Callable[..., dict[str, Any]]


class _LastingThread(QThread):
    def __init__(self) -> None:
        super().__init__()
        self.jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.moveToThread(QCoreApplication.instance().thread())
        # Layers outlive the plugin, so unloading it must not delete the thread.
        sip.transferto(self, None)
        self.start()

    def run(self) -> None:
        while True:
            self.jobs.get()()


_idle: list[_LastingThread] = []


def in_lasting_thread(process: Process) -> Process:
    """Decorates `processAlgorithm`. A worker hands the run over, and waits for it."""

    @functools.wraps(process)
    def hand_over(
        algorithm: Any, parameters: dict[str, Any], context: QgsProcessingContext, feedback: Any
    ) -> dict[str, Any]:
        worker = QThread.currentThread()
        if worker == QCoreApplication.instance().thread():
            return process(algorithm, parameters, context, feedback)
        outcome: Future[dict[str, Any]] = Future()
        # A model's progress reaches the dialog through signals that are queued for the worker.
        waiting = QEventLoop()

        def job() -> None:
            try:
                outcome.set_result(process(algorithm, parameters, context, feedback))
            except BaseException as error:
                outcome.set_exception(error)
            context.pushToThread(worker)
            QMetaObject.invokeMethod(waiting, "quit", Qt.ConnectionType.QueuedConnection)

        try:
            thread = _idle.pop()
        except IndexError:
            thread = _LastingThread()
        # The context's layers, those made in the run included, move with it.
        context.pushToThread(thread)
        thread.jobs.put(job)
        waiting.exec()
        _idle.append(thread)
        return outcome.result()

    return hand_over
