"""Runs inside the QGIS desktop and carries out a plan, a JSON list of steps or a map of named ones.

{"add": PATH}                        load a layer
{"menu": TITLE}                      click an item of the GeoInv menu
{"run": ID, "parameters": {...}}     fill the algorithm's dialog and press Run; this saves
                                     N-dialog.png, N-map.png and N-report.png.
                                     "pictures": false spares them.
                                     "@N:NAME" stands for the output NAME of step N.
{"python": CODE}                     run code that has `iface`, `folder`, `record` and `pause`
"""

import json
import os
import sys
import traceback
from pathlib import Path

import processing
import qgis.utils
from qgis.core import QgsApplication, QgsMapSettings, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QEventLoop, Qt, QThreadPool, QTimer, QUrl
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QMenu, QMessageBox, QTextEdit
from qgis.utils import iface, plugins

folder = Path.home()
records = {}
# An error in a Qt slot would open a dialog and wait for ever.
failures = []


def pause(seconds=0.05):
    """Let Qt handle its events. The default is enough for those that are already waiting."""
    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def end_workers():
    """End QGIS's worker threads, as 30 idle seconds would. Newer QGIS has a pool for its tasks."""
    iface.mapCanvas().waitWhileRendering()
    pools = QgsApplication.taskManager().findChildren(QThreadPool)
    for pool in (QThreadPool.globalInstance(), *pools):
        pool.waitForDone()


def choose(title):
    """Click the item of the GeoInv menu whose text starts with `title`."""
    menu = iface.mainWindow().findChild(QMenu, "GeoInvMenu")
    next(each for each in menu.actions() if each.text().startswith(title)).trigger()
    pause()


def layer_named(name):
    return QgsProject.instance().mapLayersByName(name)[0]


def show_only(*names):
    for node in QgsProject.instance().layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(node.name() in names)
        node.setExpanded(False)


def show_in_viewer(section, geology, wells, horizons, deepest):
    choose("Section viewer")
    controls = plugins["geoinv"].menu.viewer.controls
    for box, name in zip(
        (controls.section, controls.geology, controls.wells), (section, geology, wells)
    ):
        box.setLayer(layer_named(name))
    controls.max_depth.setValue(deepest)
    for name in horizons:
        (item,) = controls.horizons.findItems(name, Qt.MatchFlag.MatchExactly)
        item.setCheckState(Qt.CheckState.Checked)
    # The viewer redraws a moment after the last change.
    pause(0.2)


def add_layer(path):
    layer = QgsVectorLayer(path, Path(path).stem)
    if not layer.isValid():
        layer = QgsRasterLayer(path, Path(path).stem)
    QgsProject.instance().addMapLayer(layer)
    pause()


def earlier_output(value):
    if isinstance(value, str) and value.startswith("~"):
        return str(Path(value).expanduser())
    if not (isinstance(value, str) and value.startswith("@")):
        return value
    step, name = value[1:].split(":")
    return records[step]["results"][name]


def run_dialog(name, step, record):
    algorithm = step["run"] if ":" in step["run"] else f"geoinv:{step['run']}"
    parameters = {key: earlier_output(value) for key, value in step["parameters"].items()}
    before = set(QgsProject.instance().mapLayers())
    dialog = processing.createAlgorithmDialog(algorithm, parameters)
    dialog.show()
    dialog.resize(1100, 850)
    pause()
    pictures = step.get("pictures", True)
    if pictures:
        dialog.grab().save(str(folder / f"{name}-dialog.png"))
    dialog.runButton().click()
    pause()
    while QgsApplication.taskManager().countActiveTasks() or dialog.cancelButton().isEnabled():
        pause()
    pause()
    results = dialog.results().items()
    record["results"] = {key: plain(value) for key, value in results if "CHILD_" not in key}
    record["log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    dialog.close()
    record["layers"] = [
        {"name": layer.name(), "renderer": layer.renderer() and layer.renderer().type()}
        for key, layer in QgsProject.instance().mapLayers().items()
        if key not in before
    ]
    if pictures:
        save_window(f"{name}-map.png")
        for value in record["results"].values():
            if str(value).endswith(".html"):
                save_report(value, f"{name}-report.png")


def plain(value):
    return value if isinstance(value, (int, float, type(None))) else str(value)


def save_window(name, zoom=True):
    for dock in iface.mainWindow().findChildren(QDockWidget):
        if dock.objectName() == "Browser" or dock.windowTitle() == "Results Viewer":
            dock.hide()
    for node in QgsProject.instance().layerTreeRoot().children()[:3]:
        node.setExpanded(True)
    iface.messageBar().clearWidgets()
    pause()
    if zoom:
        # A DEM usually reaches far beyond the survey.
        view = QgsMapSettings(iface.mapCanvas().mapSettings())
        view.setLayers([each for each in view.layers() if each.name() != "DEM"])
        iface.mapCanvas().setExtent(view.fullExtent())
        iface.mapCanvas().refresh()
    pause()
    iface.mapCanvas().waitWhileRendering()
    iface.mainWindow().grab().save(str(folder / name))


def save_report(path, name):
    try:
        from qgis.PyQt.QtWebKitWidgets import QWebView
    except ImportError:
        return
    view = QWebView()
    view.resize(1060, 800)
    loaded = []
    view.loadFinished.connect(loaded.append)
    view.load(QUrl.fromLocalFile(path))
    view.show()
    while not loaded:
        pause()
    view.resize(1060, min(view.page().mainFrame().contentsSize().height(), 6000))
    pause()
    view.grab().save(str(folder / name))
    view.close()


def dismiss_questions():
    """Nobody is there to answer a message box, so it fails the step."""
    box = QApplication.activeModalWidget()
    if isinstance(box, QMessageBox):
        failures.append(f"QGIS asked: {box.text()}")
        box.reject()


def main():
    watch = QTimer(timeout=dismiss_questions)
    watch.start(1000)
    sys.excepthook = qgis.utils.showException = lambda *error, **_: failures.extend(
        traceback.format_exception(*error[:3])
    )
    iface.mainWindow().setGeometry(0, 0, 1500, 900)
    plan = json.loads((folder / "plan.json").read_text())
    for name, step in plan.items() if isinstance(plan, dict) else enumerate(plan):
        record = records[str(name)] = {}
        try:
            if "add" in step:
                add_layer(step["add"])
            elif "menu" in step:
                choose(step["menu"])
                save_window(f"{name}-map.png", zoom=False)
            elif "run" in step:
                run_dialog(name, step, record)
            else:
                exec(step["python"], {**globals(), "record": record})
        except Exception:
            record["error"] = traceback.format_exc()
            break
        if failures:
            record["error"] = "".join(failures)
            break
    (folder / "record.json").write_text(json.dumps(records, default=str))
    # A normal exit would ask about the unsaved project.
    os._exit(0)


QTimer.singleShot(500, main)
