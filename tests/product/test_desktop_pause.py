"""The desktop before and after QGIS's worker threads end, as they do in a pause of 30 seconds."""

import desktop
import numpy as np
import pytest
from pyproj import Transformer
from shapely.geometry import LineString

from support.files import save_points, save_shapes

CUSTOM = "+proj=tmerc +lon_0=51.3 +lat_0=33 +ellps=intl +towgs84=-117,-132,-164"
# Each survey's CRS, the longitude and latitude of its middle, and its half-width in degrees.
SURVEYS = {
    "degrees": ("EPSG:4326", 50.2, 34.1, 0.05),
    "custom": (CUSTOM, 51.4, 33.2, 0.05),
    "wide": ("EPSG:4326", 20.0, -10.0, 15.0),
    # In the zone that the first is worked in, and first used after the pause.
    "utm": ("EPSG:32639", 52.0, 30.0, 0.05),
    "south": ("EPSG:32735", 27.5, -26.0, 0.05),
}
FRAMES = {"degrees": "EPSG:32639.", "wide": "a stereographic map centred on the data."}
# By stage, the surveys that are worked on. Those of the last come through a memory layer that one
# of QGIS's own algorithms made.
STAGES = {
    "before": ("degrees", "custom", "wide"),
    "after": ("utm", "degrees", "custom", "wide"),
    "copied": ("south", "custom"),
}
PAUSE = {"python": "end_workers()"}
VIEW = """
from matplotlib.backend_bases import MouseEvent
from qgis.core import QgsCoordinateReferenceSystem
choose("Section viewer")
viewer = plugins["geoinv"].menu.viewer
viewer.controls.list_layers()
section = QgsProject.instance().mapLayer(records[{step!r}]["results"]["SECTION"])
viewer.controls.section.setLayer(section)
viewer.controls.wells.setLayer(layer_named({wells!r}))
viewer.controls.corridor.setValue(100)
viewer.redraw()
viewer.canvas.draw()
QgsProject.instance().setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
middle = viewer.axes.transAxes.transform((0.5, 0.5))
event = MouseEvent("motion_notify_event", viewer.canvas, *middle)
viewer.canvas.callbacks.process(event.name, event)
record["marker"], record["wells"] = [*viewer.marker.center()], len(viewer.axes.texts)
"""
OUTPUTS = """
for layer in QgsProject.instance().mapLayers().values():
    place = [layer.crs().toWkt(layer.crs().WktVariant.WKT_PREFERRED), *layer.extent().center()]
    record[layer.id()] = record[layer.source()] = place
"""
# Two runs at once, as a script starts them, with progress that is queued for their workers.
TOGETHER = """
from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsTask
from qgis.PyQt.QtCore import QThread
def work(task, stations):
    feedback, steps = QgsProcessingFeedback(), []
    feedback.progressChanged.connect(lambda percent: steps.append(percent))
    values = {"STATIONS": stations, "FIELD": "g", "OUTPUT": "memory:"}
    values |= {"PROFILE": stations.replace(".gpkg", " line.gpkg"), "CONTRAST": -400}
    context = QgsProcessingContext()
    layer = processing.run("geoinv:basementprofile", values, None, feedback, context)["OUTPUT"]
    record[stations] = [layer.featureCount(), layer.thread() == QThread.currentThread(), len(steps)]
names = ("utm", "custom")
tasks = [QgsTask.fromFunction(name, work, str(folder / f"{name}.gpkg")) for name in names]
for task in tasks:
    QgsApplication.taskManager().addTask(task)
while QgsApplication.taskManager().countActiveTasks():
    pause()
"""


def save_survey(folder, name):
    """A low under 11 by 11 stations, and a line through their middle row."""
    crs, longitude, latitude, reach = SURVEYS[name]
    east, north = (each.ravel() for each in np.meshgrid(*[np.linspace(-1, 1, 11)] * 2))
    place = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    x, y = place(longitude + reach * east, latitude + reach * north)
    line = LineString(np.column_stack([x, y])[[55, 65]])
    return (
        save_points(folder / f"{name}.gpkg", x, y, crs, g=-5 * np.exp(-8 * (east**2 + north**2))),
        save_shapes(folder / f"{name} line.gpkg", [line], crs),
    )


def run(algorithm, parameters):
    return {"run": algorithm, "parameters": parameters, "pictures": False}


def runs(stage):
    """For each survey a raster in the CRS of its frame, and memory layers."""
    steps = {}
    for name in STAGES[stage]:
        stations = {"STATIONS": f"@copy {name}:OUTPUT" if stage == "copied" else name, "FIELD": "g"}
        profile = {"PROFILE": f"{name} line", "CONTRAST": -400, "SECTION": "TEMPORARY_OUTPUT"}
        profile["REPORT"] = None
        second = {"regionalstations": {}} if name == "wide" else {"basementprofile": profile}
        for algorithm, more in {"gridstations": {}, **second}.items():
            steps[f"{stage} {name} {algorithm}"] = run(algorithm, stations | more)
    return steps


def view(stage, name, wells):
    return {"python": VIEW.format(step=f"{stage} {name} basementprofile", wells=wells)}


RUNS = [step for stage in STAGES for step in runs(stage)]


@pytest.fixture(scope="module")
def session(tmp_path_factory, archive):
    folder = tmp_path_factory.mktemp("pause")
    files = [path for name in SURVEYS for path in save_survey(folder, name)]
    steps = {
        **{path.name: {"add": path} for path in files},
        **runs("before"),
        "first view": view("before", "degrees", "degrees"),
        "pause": PAUSE,
        **runs("after"),
        "view of degrees": view("before", "degrees", "degrees"),
        "view of custom": view("before", "custom", "custom"),
        **{f"copy {name}": run("native:centroids", {"INPUT": name}) for name in STAGES["copied"]},
        "second pause": PAUSE,
        **runs("copied"),
        "together": {"python": TOGETHER},
        "last pause": PAUSE,
        "view of south": view("copied", "south", "south"),
        "outputs": {"python": OUTPUTS},
    }
    return desktop.run_plan(steps, folder, archive)


def result(session, step):
    assert step in session, [each["error"] for each in session.values() if "error" in each]
    assert "error" not in session[step], session[step]["error"]
    return session[step]


@pytest.mark.parametrize("step", RUNS)
def test_a_run_succeeds_in_the_frame_that_suits_its_layer(session, step):
    log = result(session, step)["log"]
    frame = log.partition("the work is done in ")[2].partition("\n")[0]
    assert session[step]["layers"] and frame == FRAMES.get(step.split()[1], ""), log


def test_a_pause_changes_no_number(session):
    for step in runs("before"):
        again = result(session, step.replace("before", "after"))["results"]
        numbers = {key: v for key, v in session[step]["results"].items() if isinstance(v, float)}
        assert {key: again.get(key) for key in numbers} == pytest.approx(numbers), step


@pytest.mark.parametrize("step", RUNS)
def test_an_output_keeps_its_place_on_the_globe(session, step):
    wkt, x, y = result(session, "outputs")[session[step]["results"]["OUTPUT"]]
    _, *middle, reach = SURVEYS[step.split()[1]]
    assert wkt
    place = Transformer.from_crs(wkt, "EPSG:4326", always_xy=True).transform(x, y)
    # The middle of an extent moves a little with the projection and the cells.
    assert place == pytest.approx(middle, abs=0.05 * reach)


@pytest.mark.parametrize("name", ["degrees", "custom", "south"])
def test_the_viewer_finds_the_wells_and_the_place_of_the_cursor(session, name):
    seen = result(session, f"view of {name}")
    assert seen["marker"] == pytest.approx(SURVEYS[name][1:3], abs=2e-4)
    assert seen["wells"] == 11


def test_a_script_in_a_worker_gets_its_layer_and_its_progress(session):
    counts, in_its_thread, steps = zip(*result(session, "together").values())
    assert counts == (11, 11) and all(in_its_thread) and min(steps) > 1
