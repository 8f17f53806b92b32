"""The ready-made models and the demo, from the ZIP through qgis_process."""

import subprocess
import sys

import desktop
import numpy as np
import pytest
from qgis.core import QgsVectorLayer

from geoinv.core.example import valley
from support.files import load_features, load_raster, save_shapes

DEEPEST = 1600


@pytest.fixture
def run_model(clean_home, tmp_path, provider):
    def run(name, inputs, outputs):
        """`outputs` maps each output's title to a file's ending; QGIS versions name them apart."""
        paths = {title: tmp_path / f"{title}.{ending}" for title, ending in outputs.items()}
        definitions = provider.algorithm(name).destinationParameterDefinitions()
        named = {each.name(): paths[each.description()] for each in definitions}
        desktop.run_algorithm(clean_home, f"geoinv:{name}", {**inputs, **named})
        return paths

    return run


def depth_error(path):
    depth = load_raster(path)
    truth = valley.basement_depth(*depth.centres())
    return np.sqrt(np.mean((depth.values - truth)[truth > 0] ** 2)) / DEEPEST


def in_feet(stations, path):
    features = load_features(stations)
    columns = {"gravity": features["gravity"], "height": features["height"] / 0.3048}
    crs = QgsVectorLayer(str(stations)).crs().authid()
    return {"STATIONS": save_shapes(path, features["geometry"], crs, **columns), "HEIGHT_UNIT": 2}


@pytest.mark.parametrize(("outcrop", "feet"), [(True, True), (False, False)])
def test_stations_and_dem_give_the_true_basin(run_model, example, tmp_path, outcrop, feet):
    inputs = {
        "STATIONS": example / "gravity_stations.gpkg",
        "FIELD": "gravity",
        "HEIGHT_FIELD": "height",
        "DEM": example / "dem.tif",
        "CONTRAST": -400,
        **({"OUTCROP": example / "basement_outcrop.gpkg"} if outcrop else {}),
    }
    inputs |= in_feet(inputs["STATIONS"], tmp_path / "feet.gpkg") if feet else {}
    outputs = {"Basement depth": "tif", "Depth contours": "gpkg", "Report": "html"}
    paths = run_model("workflowbasement", inputs, outputs)
    assert depth_error(paths["Basement depth"]) < (0.03 if outcrop else 0.05)
    contours = load_features(paths["Depth contours"])
    for level, line in zip(contours["level"], contours["geometry"]):
        assert np.median(valley.basement_depth(*np.array(line.coords).T)) == pytest.approx(
            level, abs=120
        )
    assert {200, 800, 1400} <= set(contours["level"])


def test_a_grid_gives_quick_depths_within_the_basin(run_model, example):
    outputs = {"Euler depths": "gpkg", "Spectrum": "csv", "Report": "html"}
    paths = run_model("workflowdepths", {"GRID": example / "residual_gravity.tif"}, outputs)
    assert 100 < np.median(load_features(paths["Euler depths"])["depth"]) < 1.5 * DEEPEST
    assert len(paths["Spectrum"].read_text().splitlines()) > 10


def test_stations_give_a_light_body_under_the_basin(run_model, example):
    inputs = {
        "STATIONS": example / "gravity_stations.gpkg",
        "FIELD": "anomaly",
        "PROFILE": example / "profile_line.gpkg",
    }
    rasters = dict.fromkeys(["Block model", "Upper slice", "Lower slice"], "tif")
    outputs = {**rasters, "Density section": "gpkg", "Report": "html"}
    paths = run_model("workflowdensity", inputs, outputs)
    lower = load_raster(paths["Lower slice"])
    lightest = np.nanargmin(lower.values)
    assert valley.basement_depth(*lower.centres()).ravel()[lightest] > 1000
    assert load_features(paths["Density section"])["density"].min() < -100


@pytest.mark.parametrize("tem", [True, False])
def test_edi_files_give_the_basins_floor(run_model, example, tem):
    inputs = {"INPUT": example / "edi", **({"TEM": example / "tem_soundings.gpkg"} if tem else {})}
    vectors = dict.fromkeys(["Corrected MT sites", "Resistivity section", "MT horizon"], "gpkg")
    paths = run_model("workflowmt", inputs, {**vectors, "Report": "html"})
    horizon = load_features(paths["MT horizon"])
    assert np.nanmax(horizon["depth"]) == pytest.approx(DEEPEST, rel=0.15 if tem else 0.3)


def test_the_demo_leaves_a_project_and_a_map(tmp_path):
    command = [sys.executable, desktop.ROOT / "tools" / "demo.py", tmp_path]
    subprocess.run(command, check=True, env=desktop.clean_environment(), timeout=600)
    assert depth_error(tmp_path / "depth.tif") < 0.03
    assert (tmp_path / "example.qgz").exists()
    from matplotlib.image import imread

    assert len(np.unique(imread(tmp_path / "map.png").reshape(-1, 4), axis=0)) > 1000
