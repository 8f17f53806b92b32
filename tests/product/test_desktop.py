"""One desktop session, from the ZIP in a clean profile. Only its dialogs use a worker thread."""

import desktop
import numpy as np
import pytest
import tutorials

from geoinv.core.example import valley

CURSOR = """
from matplotlib.backend_bases import MouseEvent
viewer = plugins["geoinv"].menu.viewer
viewer.canvas.draw()
event = MouseEvent("motion_notify_event", viewer.canvas, *viewer.axes.transData.transform((5, 100)))
viewer.canvas.callbacks.process(event.name, event)
record["marker"] = [viewer.marker.isVisible(), *viewer.marker.center()]
record["status"] = viewer.status.text()
legend = viewer.axes.get_legend()
record["legend"] = [text.get_text() for text in legend.get_texts()]
record["strip"] = [line.get_color() for line in viewer.axes.lines if line.get_linewidth() > 5]
record["wells"] = [text.get_text() for text in viewer.axes.texts]
for ending in ("png", "svg", "pdf"):
    viewer.export(folder / f"برش.{ending}")
"""
FEET = """
import numpy as np
from osgeo import gdal
from geoinv.geoinv_plugin.viewer.overlays import ground_at
viewer = plugins["geoinv"].menu.viewer
def deepest():
    viewer.redraw()
    lines = [line.get_xydata().T for line in viewer.axes.lines if line.get_path_effects()]
    return [np.nanmax(ground_at(viewer.view.data, 1000 * x) - y) for x, y in lines]
record["metres"] = deepest()
wells = layer_named("Wells")
wells.setFieldAlias(wells.fields().lookupField("basement"), "basement (ft)")
raster = gdal.Open(layer_named("Depth to basement").source(), gdal.GA_Update)
raster.GetRasterBand(1).SetUnitType("ft")
raster = None
record["feet"] = deepest()
"""
DESIGNER = """
from processing.modeler.ModelerDialog import ModelerDialog
menu = iface.mainWindow().findChild(QMenu, "GeoInvMenu").findChild(QMenu)
record["models"] = []
for number, action in enumerate(menu.actions()):
    action.trigger()
    pause()
    designer = ModelerDialog.dlgs[-1]
    designer.grab().save(str(folder / f"designer-{number}.png"))
    model = designer.model()
    record["models"].append([model.validate()[0], len(model.childAlgorithms())])
    designer.close()
"""
BATCH = """
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
algorithm = QgsApplication.processingRegistry().createAlgorithmById("geoinv:basementbott")
dialog = BatchAlgorithmDialog(algorithm, parent=iface.mainWindow())
dialog.show()
panel = dialog.mainWidget()
while panel.batchRowCount() < 2:
    panel.addRow()
context = processing.tools.dataobjects.createContext()
names = [each.name() for each in algorithm.parameterDefinitions() if not each.isDestination()]
for row, contrast in enumerate((-400, -800)):
    for name, value in (("GRID", layer_named("Residual gravity").source()), ("CONTRAST", contrast)):
        panel.wrappers[row][names.index(name)].setParameterValue(value, context)
    cell = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"])
    cell.setValue(str(folder / f"batch{row}.tif"))
dialog.runButton().click()
for _ in range(2400):
    pause()
    record["log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    if "Batch execution completed" in record["log"]:
        break
dialog.close()
"""
MANUAL = """
choose("Manual")
pages = plugins["geoinv"].menu._manual.pages
pages.window().grab().save(str(folder / "manual.png"))
record["front"] = pages.toPlainText()
pages.setSource(QUrl("docs/tutorial-gravity.md"))
record["tutorial"] = pages.toPlainText()
pages.window().close()
"""
RELOAD = """
from qgis import utils
from qgis.PyQt.QtCore import QEvent
def state():
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    provider = QgsApplication.processingRegistry().providerById("geoinv")
    window = iface.mainWindow()
    docks = window.findChildren(QDockWidget, "GeoInvSectionViewer")
    menus = window.findChildren(QMenu, "GeoInvMenu")
    return [len(provider.algorithms()) if provider else 0, len(menus), len(docks)]
record["before"] = state()
utils.unloadPlugin("geoinv")
pause(0.3)
record["unloaded"] = state()
modules = (module for name, module in sys.modules.items() if name.startswith("geoinv"))
record["left"] = [module.__name__ for module in modules if not hasattr(module, "__path__")]
QgsProject.instance().removeMapLayer(layer_named("Wells"))
utils.loadPlugin("geoinv")
utils.startPlugin("geoinv")
choose("Section viewer")
record["reloaded"] = state()
QgsProject.instance().clear()
pause(0.5)
record["emptied"] = plugins["geoinv"].menu.viewer.status.text()
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("desktop")


@pytest.fixture(scope="module")
def session(folder, archive):
    model = {"run": "workflowdepths", "parameters": {"GRID": "Residual gravity"}}
    refused = {"run": "basementbott", "parameters": {"GRID": "Residual gravity", "CONTRAST": -0.4}}
    scripts = {"designer": DESIGNER, "batch": BATCH, "manual": MANUAL, "reload": RELOAD}
    steps = {
        **tutorials.STEPS,
        "cursor": {"python": CURSOR},
        "feet": {"python": FEET},
        "model": model,
        "refused": refused,
        **{name: {"python": script} for name, script in scripts.items()},
    }
    records = desktop.run_plan(steps, folder, archive)
    assert not {name: each["error"] for name, each in records.items() if "error" in each}
    return records


def test_every_tutorial_step_loads_a_named_and_styled_layer(session):
    for name, step in tutorials.STEPS.items():
        if "run" in step:
            assert session[name]["layers"], session[name]["log"]
            for layer in session[name]["layers"]:
                assert layer["renderer"] != "singlebandgray" and layer["name"] != "OUTPUT"


def test_the_tutorials_give_the_figures_that_they_quote(session):
    assert session["basement"]["results"]["MAX_DEPTH"] == pytest.approx(1600, rel=0.05)
    assert session["dimensionality"]["results"]["STRIKE"] == pytest.approx(valley.STRIKE, abs=1)
    assert session["invert"]["results"]["RMS"] == pytest.approx(1, abs=0.05)


def test_the_viewer_shows_the_map_and_follows_the_cursor(session, folder):
    seen = session["cursor"]
    assert seen["legend"][:4] == ["Granite", "Alluvium", "Lake beds", "Gneiss"]
    assert "Depth to basement" in seen["legend"]
    assert seen["strip"] == ["#e59a9a", "#fbf3c2", "#e8c987", "#b7a3cf"]
    assert sorted(name[:2] for name in seen["wells"]) == ["W1", "W2"]
    # The line starts at the first site, 6 km west of the valley's centre.
    visible, *place = seen["marker"]
    assert visible and place == pytest.approx(valley.on_map(np.array(-1000), 0), abs=40, rel=0)
    assert "Resistivity" in seen["status"]
    for ending, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        assert (folder / f"برش.{ending}").read_bytes().startswith(start)


def test_the_viewer_converts_wells_and_a_horizon_that_are_labelled_in_feet(session):
    ratios = np.divide(session["feet"]["feet"], session["feet"]["metres"])
    assert ratios == pytest.approx([0.3048] * 3)


def test_models_run_from_their_dialogs_and_open_in_the_designer(session):
    assert {"name": "Euler depths", "renderer": "graduatedSymbol"} in session["model"]["layers"]
    assert session["designer"]["models"] == [[True, 4], [True, 4], [True, 3], [True, 6]]


def test_bad_input_in_the_dialog_gets_a_sentence_and_no_layer(session):
    assert "g/cm³" in session["refused"]["log"] and "Traceback" not in session["refused"]["log"]
    assert not session["refused"]["layers"]


def test_batch_mode(session, folder):
    from support.files import load_raster

    light, heavy = (np.nanmax(load_raster(folder / f"batch{row}.tif").values) for row in (0, 1))
    assert light > 2 * heavy, session["batch"]["log"]


def test_the_manual_opens_and_its_links_lead_on(session):
    assert "make demo" in session["manual"]["front"]
    assert "Load example project" in session["manual"]["tutorial"]


def test_the_plugin_unloads_and_reloads_cleanly(session):
    states = session["reload"]
    assert states["unloaded"] == [0, 0, 0] and not states["left"]
    assert states["reloaded"] == states["before"] and states["before"][1:] == [1, 1]
    assert "it will appear here" in states["emptied"]
