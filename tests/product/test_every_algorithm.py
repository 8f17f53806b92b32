"""What every algorithm must do, tried with its required inputs alone."""

import re
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsRasterLayer, QgsVectorLayer
from shapely.geometry import LineString, box

from geoinv.core.grid import Grid
from support.files import save_grid, save_points, save_shapes
from support.qgis_app import Feedback, refusal, run

ALGORITHMS = Path(__file__).parents[2] / "processing_provider" / "algorithms"
NAMES = sorted(path.stem for path in ALGORITHMS.glob("*/[a-z]*.py"))
ANOMALY, HEIGHT = "آنومالی é", "hauteur ü"
ENDINGS = {"sink": ".gpkg", "rasterDestination": ".tif", "fileDestination": ".html"}
LONG = [
    "basementbott",
    "basementgaussnewton",
    "densityinversion",
    "eulergrid",
    "gridstations",
    "mtforward2d",
    "mtinversion2d",
    "mtoccam1d",
    "teminversion",
]


def gravity(x, y):
    """mGal of a light sphere 600 m down, with a little noise."""
    noise = np.random.default_rng(0).normal(0, 0.005, np.shape(x))
    return -5 * 600**3 / ((x - 502_400) ** 2 + (y - 2_802_500) ** 2 + 600**2) ** 1.5 + noise


@pytest.fixture(scope="module")
def required(example, tmp_path_factory):
    """The least that each algorithm needs. The first entry is its main input."""
    folder = tmp_path_factory.mktemp("ورودی é")
    blank = Grid.blank((50, 50), 500_000, 2_805_000, 100, 100)
    grid = save_grid(folder / "شبکه.tif", blank.with_values(gravity(*blank.centres())))
    depth = save_grid(folder / "عمق.tif", blank.with_values(50 - 100 * gravity(*blank.centres())))
    x, y = np.random.default_rng(1).uniform(0, 5000, (2, 250)) + np.array([[500_000], [2_800_000]])
    height = 500 + 80 * np.sin(x / 300) * np.cos(y / 400)

    def points(name, values):
        return save_points(folder / name, x, y, **{ANOMALY: values, HEIGHT: height})

    stations = {"STATIONS": points("ایستگاه.gpkg", gravity(x, y)), "FIELD": ANOMALY}
    free_air = {**stations, "STATIONS": points("free.gpkg", gravity(x, y) / 10 + 0.1 * height)}
    absolute = {**stations, "STATIONS": points("absolute.gpkg", 978_980 - 0.2 * height)}
    line = save_shapes(
        folder / "خط.gpkg", [LineString([(500_050, 2_802_500), (504_950, 2_802_500)])]
    )
    table = folder / "جدول.csv"
    table.write_text("lon,lat,g\n15.1,25.1,1.5\n15.2,25.3,2.5\n15.3,25.2,3.5\n")
    decay = folder / "tem.csv"
    gates = (f"A,15,25,{t:g},{3e-17 * t**-2.5:g},50\n" for t in np.geomspace(1e-4, 1e-2, 12))
    decay.write_text("site,lon,lat,time,voltage,loop_x\n" + "".join(gates))
    bodies = save_shapes(folder / "مدل.gpkg", [box(-500, -900, 500, -200)], **{ANOMALY: [5.0]})

    def made(algorithm, ending, output="OUTPUT", **parameters):
        path = folder / f"{algorithm}{ending}"
        run(algorithm, **parameters, **{output: path})
        return path

    def few(path, sites):
        condition = f'"site" IN ({", ".join(map(repr, sites))})'
        kept = folder / f"few {path.name}"
        run("native:extractbyexpression", INPUT=path, EXPRESSION=condition, OUTPUT=kept)
        return kept

    sites = {
        "SITES": few(
            made("mtimport", ".gpkg", INPUT=example / "edi"), ["MT06", "MT07", "MT08", "MT09"]
        )
    }
    model = {"MODEL": made("densityinversion", ".tif", **stations)}
    section = made("densitysection", ".gpkg", "SECTION", **model, PROFILE=line)
    gridded = {"GRID": grid}
    grid_only = ["contours", "eulergrid", "gridfilter", "regionalgrid", "spectraldepth"]
    return {
        **dict.fromkeys((name for name in NAMES if name.startswith("mt")), sites),
        **dict.fromkeys([*grid_only, "spectraldepthmap"], gridded),
        **dict.fromkeys(["densityinversion", "gridstations", "regionalstations"], stations),
        "basementbott": {"GRID": grid, "CONTRAST": -400},
        "basementgaussnewton": {**stations, "CONTRAST": -400},
        "basementforward": {"DEPTH": depth, "CONTRAST": -400},
        "basementprofile": {"GRID": grid, "PROFILE": line, "CONTRAST": -400},
        "eulerprofile": {"GRID": grid, "PROFILE": line},
        "gravityreduction": {**absolute, "HEIGHT_FIELD": HEIGHT},
        "nettleton": {**free_air, "HEIGHT_FIELD": HEIGHT},
        "densityslice": {**model, "DEPTH": 500},
        "densitysection": {**model, "PROFILE": line},
        "densityhorizon": {**model, "THRESHOLD": -50},
        "sectionhorizon": {"SECTION": section, "THRESHOLD": -50},
        "importpoints": {"INPUT": table},
        "importgrid": {"INPUT": grid},
        "mtimport": {"INPUT": example / "edi"},
        "temimport": {"INPUT": decay},
        "teminversion": {"TEM": few(example / "tem_soundings.gpkg", ["TEM08"])},
        "mtforward2d": {"MODEL": bodies, "FIELD": ANOMALY, "DISTANCES": "-900,0,900"},
    }


def main_output(provider, name, folder):
    definitions = provider.algorithm(name).destinationParameterDefinitions()
    (mandatory,) = (each for each in definitions if not each.flags() & each.Flag.FlagOptional)
    return {mandatory.name(): folder / f"خروجی é{ENDINGS.get(mandatory.type(), '')}"}


@pytest.mark.parametrize("name", NAMES)
def test_the_dialog_explains_itself(provider, name):
    algorithm = provider.algorithm(name)
    assert algorithm.groupId() != "unavailable", algorithm.shortHelpString()
    assert len(algorithm.shortHelpString()) > 200
    for parameter in algorithm.parameterDefinitions():
        assert parameter.description() and parameter.help(), parameter.name()
        assert re.fullmatch("[A-Z][A-Z0-9_]*", parameter.name())


@pytest.mark.parametrize("name", NAMES)
def test_required_inputs_give_a_styled_output(provider, required, tmp_path, name):
    output = main_output(provider, name, tmp_path)
    run(name, **required[name], **output)
    (path,) = output.values()
    if path.suffix == ".tif":
        layer = QgsRasterLayer(str(path))
        assert layer.renderer().type() == "singlebandpseudocolor"
    elif path.suffix == ".gpkg":
        layer = QgsVectorLayer(str(path))
        assert layer.featureCount() > 0
    else:
        assert list(path.iterdir()) if path.is_dir() else "<img" in path.read_text("utf-8")
        return
    # These come back only with the stored style.
    assert layer.customProperty("GEOINV_ALGORITHM") == f"geoinv:{name}"


@pytest.mark.parametrize("name", NAMES)
def test_empty_input_is_refused_by_name(provider, required, tmp_path, name):
    parameter, full = next(iter(required[name].items()))
    empty = tmp_path / f"hollow{full.suffix}"
    if full.is_dir():
        empty.mkdir()
    elif provider.algorithm(name).parameterDefinition(parameter).type() == "file":
        empty.touch()
    elif full.suffix == ".tif":
        save_grid(empty, Grid(np.full((9, 9), np.nan), 500_000, 2_805_000, 100, 100))
    else:
        run("native:extractbyexpression", INPUT=full, EXPRESSION="false", OUTPUT=empty)
    parameters = {**required[name], parameter: empty, **main_output(provider, name, tmp_path)}
    assert "hollow" in refusal(name, **parameters)


@pytest.mark.parametrize("name", LONG)
def test_cancel_stops_the_work_and_leaves_no_file(provider, required, tmp_path, name):
    feedback, shown = Feedback(), []

    def cancel_once_under_way(percent):
        shown.append(percent)
        if percent > 0:
            feedback.cancel()

    feedback.progressChanged.connect(cancel_once_under_way)
    output = main_output(provider, name, tmp_path)
    assert refusal(name, feedback, **required[name], **output) == "Cancelled."
    assert len([percent for percent in shown if percent > 0]) == 1
