"""What the field boxes of the real dialogs start on. QGIS's own choice is the first field."""

import desktop
import pytest
from shapely.geometry import box

from support.files import save_points, save_shapes

DIALOGS = """
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
context = processing.tools.dataobjects.createContext()

def offered(wrappers):
    # For each box: its number of entries, and its value at first and with each of two layers.
    by_name = {each.parameterDefinition().name(): each for each in wrappers if each}
    seen = {}
    for name, wrapper in by_name.items():
        if wrapper.parameterDefinition().type() == "field":
            parent = by_name[wrapper.parameterDefinition().parentLayerParameterName()]
            polygons = parent.parameterDefinition().dataTypes() == [2]
            values = [wrapper.parameterValue()]
            for layer in ("zones", "other zones") if polygons else ("stations", "other stations"):
                parent.setParameterValue(layer_named(layer), context)
                values.append(wrapper.parameterValue())
                # The user's choice must not pass to another field of the next layer.
                wrapper.setParameterValue("g", context)
            seen[name] = [wrapper.wrappedWidget().count(), [str(each) for each in values if each]]
    return seen

for algorithm in QgsApplication.processingRegistry().providerById("geoinv").algorithms():
    if any(each.type() == "field" for each in algorithm.parameterDefinitions()):
        dialog = processing.createAlgorithmDialog(algorithm.id())
        batch = BatchAlgorithmDialog(algorithm.create(), parent=iface.mainWindow())
        batch.mainWidget().addRow()
        record[algorithm.name()] = offered(dialog.mainWidget().wrappers.values())
        record[f"{algorithm.name()} in a batch"] = offered(batch.mainWidget().wrappers[-1])
"""
UNTOUCHED = """
from qgis.PyQt.QtWidgets import QCheckBox
iface.setActiveLayer(layer_named("stations"))
dialog = processing.createAlgorithmDialog("geoinv:gravityreduction", {"FIELD": "g"})
dialog.show()
dialog.runButton().click()
pause()
dialog.grab().save(str(folder / "untouched.png"))
record["message"], record["ran"] = dialog.messageBar().currentItem().text(), dialog.wasExecuted()
wrappers = dialog.mainWidget().wrappers
wrappers["DENSITY_FIELD"].setParameterValue("h", processing.tools.dataobjects.createContext())
layer_named("stations").selectAll()
wrappers["STATIONS"].wrappedWidget().findChild(QCheckBox).click()
record["optional"] = wrappers["DENSITY_FIELD"].parameterValue()
dialog.close()
"""
VIEWER = """
choose("Section viewer")
controls = plugins["geoinv"].menu.viewer.controls
for name in ("wells", "stations", "wells in feet", "other stations"):
    controls.wells.setLayer(layer_named(name))
    record[name] = controls.well_depth.currentField()
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory, archive):
    folder = tmp_path_factory.mktemp("fields")
    tables = {
        "stations": {"station": [7], "g": [980000.0], "h": [100.0]},
        "other stations": {"OBJECTID": [1], "depth_id": [2], "basement_elevation": [-300.0]},
        "wells": {"id": [1], "depth_error": [5.0], "Depth to bedrock (m)": [300.0]},
        "wells in feet": {"ogc_fid": [1], "TD_ft": [1000.0]},
    }
    zones = {"zones": {"id": [1], "g": [2.0]}, "other zones": {"gid": [1], "rho": [30.0]}}
    files = [save_points(folder / f"{name}.gpkg", 5e5, 3e6, **tables[name]) for name in tables]
    files += [save_shapes(folder / f"{n}.gpkg", [box(0, 0, 1, 1)], **zones[n]) for n in zones]
    scripts = {"dialogs": DIALOGS, "untouched": UNTOUCHED, "viewer": VIEWER}
    steps = {path.name: {"add": path} for path in files}
    steps |= {name: {"python": script} for name, script in scripts.items()}
    records = desktop.run_plan(steps, folder, archive)
    assert not {name: each["error"] for name, each in records.items() if "error" in each}
    return records


def test_no_dialog_chooses_a_field(session):
    dialogs = session["dialogs"]
    assert {"gravityreduction", "mtforward2d in a batch", "workflowbasement"} <= set(dialogs)
    boxes = {(name, key): seen for name in dialogs for key, seen in dialogs[name].items()}
    assert all(entries > 1 for entries, _ in boxes.values())
    assert not {place: chosen for place, (_, chosen) in boxes.items() if chosen}


def test_a_run_with_a_field_left_empty_names_it(session):
    assert "Station height" in session["untouched"]["message"] and not session["untouched"]["ran"]


def test_turning_to_the_selected_features_keeps_an_optional_field(session):
    assert session["untouched"]["optional"] == "h"


def test_the_viewer_takes_for_a_wells_depth_only_a_field_that_is_named_so(session):
    chosen = {name: field for name, field in session["viewer"].items() if field}
    assert chosen == {"wells": "Depth to bedrock (m)", "wells in feet": "TD_ft"}
