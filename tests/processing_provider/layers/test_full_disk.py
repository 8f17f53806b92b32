"""Whatever is written, and wherever the room runs out, the run fails and earlier files stay."""

import subprocess

import desktop
import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsVectorLayer
from shapely.geometry import box

from geoinv import core
from support.files import load_features, load_raster, save_points, save_raster, save_shapes
from support.full_disk import contents, limited, sweep
from support.mt_files import edi, two_dimensional
from support.probes import copy_grid, double_stations
from support.qgis_app import refusal, run

RANDOM = np.random.default_rng(0).random((3, 900))
CELLS = np.random.default_rng(1).random((90, 90)).astype("f4")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, provider):
    folder = tmp_path_factory.mktemp("inputs")
    x, y, g = 620_000 + 1e3 * RANDOM[0], 6_600_000 + 1e3 * RANDOM[1], RANDOM[2]
    # As a shapefile, since opening a GeoPackage makes QGIS write beside it.
    points = save_points(folder / "in.gpkg", x, y, g=g)
    run("native:savefeatures", INPUT=points, OUTPUT=folder / "in.shp")
    save_raster(folder / "in.tif", CELLS, (500_000, 100, 0, 5_003_000, 0, -100))
    frequency = np.geomspace(100, 0.1, 30)
    (folder / "edi").mkdir()
    for site in range(3):
        impedance = two_dimensional(0, frequency[: 10 * site + 10])[0]
        text = edi(
            impedance, frequency[: 10 * site + 10], name=f"S{site}", longitude=51 + site / 99
        )
        (folder / "edi" / f"S{site}.edi").write_text(text)
    return folder


def sweep_run(folder, algorithm, **parameters):
    """The earlier files come from the same run, so that the limits fall at their ends."""
    run(algorithm, **parameters)
    sweep(folder, lambda: run(algorithm, **parameters), QgsProcessingException)


@pytest.mark.parametrize("ending", ["tif", "asc", "img", "gpkg", "nc"])
def test_rasters(tmp_path, inputs, ending):
    path = tmp_path / f"out.{ending}"
    sweep_run(tmp_path, copy_grid(), GRID=inputs / "in.tif", OUTPUT=path)
    np.testing.assert_allclose(load_raster(path).values, CELLS, atol=1e-6)
    assert QgsRasterLayer(str(path)).renderer().type() == "singlebandpseudocolor"


@pytest.mark.parametrize("ending", ["gpkg", "shp", "csv", "geojson", "xlsx", "sqlite", "fgb"])
def test_vectors(tmp_path, inputs, ending):
    path = tmp_path / f"out.{ending}"
    sweep_run(tmp_path, double_stations(), STATIONS=inputs / "in.shp", FIELD="g", OUTPUT=path)
    doubled = load_features(path)["double"].astype(float)
    np.testing.assert_allclose(np.sort(doubled), np.sort(2 * RANDOM[2]), atol=1e-9)
    assert QgsVectorLayer(str(path)).customProperty("GEOINV_VERSION")


def test_a_layer_among_others(tmp_path, inputs):
    path = save_shapes(tmp_path / "all.gpkg", [box(0, 0, 1, 1)], g=[7])
    output = f"ogr:dbname='{path}' table=\"out\" (geom)"
    sweep_run(tmp_path, double_stations(), STATIONS=inputs / "in.shp", FIELD="g", OUTPUT=output)
    assert load_features(path)["g"] == [7]
    assert QgsVectorLayer(f"{path}|layername=out").featureCount() == 900


def test_a_named_layer_in_a_new_file(tmp_path, inputs):
    path = tmp_path / "new.gpkg"
    parameters = {"STATIONS": inputs / "in.shp", "FIELD": "g", "OUTPUT": f"{path}|layername=a"}
    sweep(tmp_path, lambda: run(double_stations(), **parameters), QgsProcessingException)
    np.testing.assert_allclose(load_features(path)["double"], 2 * RANDOM[2], atol=1e-9)


def test_a_report_that_does_not_fit_holds_back_the_raster_that_does(tmp_path, inputs):
    raster, report = tmp_path / "out.tif", tmp_path / "report.html"
    raster.write_text("precious")
    with limited(60_000):
        message = refusal(copy_grid(), GRID=inputs / "in.tif", OUTPUT=raster, REPORT=report)
    assert "'report.html': it would pass the file-size limit" in message
    assert contents(tmp_path) == {raster: b"precious"}


def test_a_folder_of_edi_files(tmp_path, inputs):
    sites = run("mtimport", INPUT=inputs / "edi", OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    sweep_run(tmp_path, "mtexport", SITES=sites, OUTPUT=tmp_path / "edi")
    soundings = core.read_soundings(tmp_path / "edi")
    assert [len(each) for each in soundings] == [10, 20, 30]
    sweep(tmp_path, lambda: core.write_edi_files(soundings, tmp_path / "new"), core.InputError)


def test_qgis_process_fails(tmp_path, inputs):
    desktop.make_profile(tmp_path / "home")
    output = tmp_path / "out" / "regional.tif"
    output.parent.mkdir()
    output.write_text("precious")
    command = ["run", "geoinv:regionalgrid", "--", f"GRID={inputs / 'in.tif'}", f"OUTPUT={output}"]
    desktop.qgis_process(tmp_path / "home", "plugins", "enable", "geoinv")
    environment = desktop.clean_environment(QGIS_CUSTOM_CONFIG_PATH=tmp_path / "home")
    # Python ignores the signal that comes with the limit, and QGIS must too, to start at all.
    options = {"env": environment, "restore_signals": False, "capture_output": True, "text": True}
    with limited(20_000):
        ended = subprocess.run([desktop.program("qgis_process"), *command], **options)
    assert ended.returncode > 0 and "file-size limit" in ended.stderr
    assert contents(output.parent) == {output: b"precious"}
