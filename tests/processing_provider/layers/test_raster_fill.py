"""Undeclared fill in the rasters that algorithms read."""

import numpy as np
import pytest
import rasterio
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRasterRange

from geoinv import core
from geoinv.processing_provider.layers.raster import input as raster_input
from support.files import load_features, load_raster, save_grid, save_points
from support.progress import Recorder
from support.qgis_app import refusal, run
from support.terrain_truth import direct_sum, rough_ground, stations_on

DEM = rough_ground(120, 100, 150, base=1300)
STATIONS = stations_on(DEM, 25, margin=0.4)
ROW, COLUMN = np.indices(DEM.shape)
COLLAR = np.maximum(np.abs(ROW - 60), np.abs(COLUMN - 60)) > 25


def reduction(folder, dem):
    columns = {"g": STATIONS.values, "h": STATIONS.elevation}
    points = save_points(folder / "st.gpkg", STATIONS.easting, STATIONS.northing, **columns)
    given = {"FIELD": "g", "HEIGHT_FIELD": "h", "READING": 2, "RADIUS": 3500}
    return {"STATIONS": points, "DEM": dem, "OUTPUT": folder / "out.gpkg", **given}


def filled(folder, where, fill, grid=DEM):
    return save_grid(folder / "clip.tif", grid.with_values(np.where(where, fill, grid.values)))


def test_a_clip_filled_with_zeros_is_a_named_gap(tmp_path):
    outcome = run("gravityreduction", **reduction(tmp_path, filled(tmp_path, COLLAR, 0)))
    features = load_features(outcome["OUTPUT"])
    clip = DEM.with_values(np.where(COLLAR, np.nan, DEM.values))
    np.testing.assert_allclose(features["terrain"], direct_sum(STATIONS, clip, 3500), rtol=0.01)
    (named,) = (each for each in outcome.warnings if "cliff" in each)
    assert "of 'clip' hold 0" in named and "additional no data value" in named
    assert features["coverage"].max() < 90


def test_a_void_among_the_stations_changes_little(tmp_path):
    void = (np.abs(ROW - 60) < 2) & (np.abs(COLUMN - 57) < 2)
    outcome = run("gravityreduction", **reduction(tmp_path, filled(tmp_path, void, 32767)))
    found = load_features(outcome["OUTPUT"])["terrain"]
    np.testing.assert_allclose(found, direct_sum(STATIONS, DEM, 3500), atol=0.1)
    assert "9 cells of 'clip' hold 32767" in outcome.warnings[0]


@pytest.mark.parametrize("way", ["nodata", "tag"])
def test_the_user_can_keep_the_flats(tmp_path, way):
    layer = path = filled(tmp_path, COLLAR, 0)
    if way == "tag":
        with rasterio.open(path, "r+") as dataset:
            dataset.update_tags(KEEP_FLATS="YES")
    else:
        layer = QgsRasterLayer(str(path), "clip")
        layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-9999, -9999)])
    outcome = run("gravityreduction", **reduction(tmp_path, layer))
    truth = direct_sum(STATIONS, DEM.with_values(load_raster(path).values), 3500)
    np.testing.assert_allclose(load_features(outcome["OUTPUT"])["terrain"], truth, rtol=0.01)
    assert sum("are kept" in each for each in outcome.warnings) == 1


def test_a_dem_that_is_all_fill_is_refused(tmp_path):
    dem = filled(tmp_path, ROW >= 0, 32767)
    assert "no valid cells" in refusal("gravityreduction", **reduction(tmp_path, dem))


@pytest.mark.parametrize("fill, samples", [(-9999, 1e7), (32767, 1e7), (0, 1e7), (0, 4000)])
def test_fill_is_found_before_a_dem_is_averaged(tmp_path, monkeypatch, fill, samples):
    monkeypatch.setattr(raster_input, "_MAX_SAMPLES", samples)
    cells = core.Grid(np.zeros((8, 8)), DEM.west, DEM.north, 1500, 1500)
    depth = save_grid(tmp_path / "depth.tif", cells.with_values(cells.values + 500))
    fields = []
    for value in (fill, np.nan):
        dem = filled(tmp_path, (COLUMN < 11) | (np.hypot(ROW - 60, COLUMN - 60) < 5), value)
        outcome = run(
            "basementforward", DEPTH=depth, DEM=dem, CONTRAST=-400, OUTPUT=tmp_path / "g.tif"
        )
        fields.append(load_raster(outcome["OUTPUT"]).values)
    np.testing.assert_allclose(*fields, atol=1e-4)


def test_a_collar_around_a_bouguer_grid_is_left_out_of_both_parts(tmp_path):
    plane = DEM.with_values(-150 + 0.2 * ROW - 0.1 * COLUMN)
    outcome = run(
        "regionalgrid", GRID=filled(tmp_path, COLLAR, 0, plane), OUTPUT=tmp_path / "r.tif"
    )
    residual = load_raster(outcome["OUTPUT"]).values
    np.testing.assert_allclose(residual, np.where(COLLAR, np.nan, 0), atol=1e-6)
    assert f"{COLLAR.sum():,} cells of 'clip' hold 0" in outcome.warnings[0]


@pytest.mark.parametrize(
    "name, unit",
    [
        ("gravity/southern-africa/south-africa-topography.nc", "m"),
        ("formats/surfer/elevation_surfer.GRD", "m"),
        ("gravity/australia/FSF_gD_2P67_final.ERS", "gu"),
        ("gravity/australia/Fosterville_GAreg_FA.ers", "gu"),
    ],
)
def test_real_grids_have_no_fill(reference_data, name, unit):
    dataset, log = gdal.Open(str(reference_data / name)), Recorder()
    values = np.ma.masked_values(dataset.ReadAsArray(), dataset.GetRasterBand(1).GetNoDataValue())
    # The sea of most DEMs is stored as 0.
    for each in (values, np.maximum(values, 0))[: 1 + (unit == "m")]:
        core.mask_fill(core.Grid(each, 0, 0, 1, 1), unit, progress=log)
    assert not log.warnings
