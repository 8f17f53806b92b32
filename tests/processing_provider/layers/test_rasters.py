import json

import numpy as np
import pyproj
import pytest
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer, QgsRasterRange

from geoinv.core.base.version import VERSION
from support.files import UTM, Raster, load_raster, save_raster
from support.probes import copy_grid, seen
from support.qgis_app import Feedback, refusal, run

NORTH_UP = (500_000, 100, 0, 5_003_000, 0, -100)
LAYOUTS = {
    "north-up": (NORTH_UP, UTM),
    "south-up, oblong cells": ((500_000, 100, 0, 5_000_000, 0, 70), UTM),
    "east to west": ((504_000, -100, 0, 5_003_000, 0, -100), UTM),
    "feet": ((6_400_000, 300, 0, 1_900_000, 0, -300), "EPSG:2229"),
    "degrees": ((15, 0.001, 0, 60, 0, -0.001), "EPSG:4326"),
    "web mercator": ((1_600_000, 150, 0, 7_000_000, 0, -150), "EPSG:3857"),
}


def ramp():
    return np.add.outer(100.0 * np.arange(30), np.arange(40))


def ground_distance(geotransform, crs, first, second):
    x, y = Raster(ramp()[None], geotransform, crs, {}).centres()
    degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    ends = [*degrees(x[first], y[first]), *degrees(x[second], y[second])]
    return pyproj.Geod(ellps="WGS84").inv(*ends)[2]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_raster_is_metric_inside_and_returns_on_its_own_cells(tmp_path, layout):
    geotransform, crs = LAYOUTS[layout]
    values = ramp()
    values[3, 4] = np.nan
    source = save_raster(tmp_path / "in.tif", values, geotransform, crs)
    copy = load_raster(run(copy_grid(), GRID=source, OUTPUT=tmp_path / "out.tif")["OUTPUT"])
    np.testing.assert_array_equal(copy.values, values)
    assert copy.geotransform == pytest.approx(geotransform)
    assert copy.crs.to_epsg() == int(crs[5:])
    grid = seen["grid"].grid
    width = ground_distance(geotransform, crs, (15, 0), (15, 39)) / 39
    height = ground_distance(geotransform, crs, (0, 20), (29, 20)) / 29
    assert (grid.cell_width, grid.cell_height) == pytest.approx((width, height), rel=1e-3)
    x, y = Raster(values[None], geotransform, crs, {}).centres()
    assert grid.values[0, 0] == values.ravel()[np.lexsort((x.ravel(), -y.ravel()))[0]]


@pytest.mark.parametrize(
    "geotransform, crs",
    [((500_000, 86.6, 50, 5_003_000, 50, -86.6), UTM), ((15, 0.3, 0, -20, 0, -0.3), "EPSG:4326")],
    ids=["rotated", "continental"],
)
def test_a_raster_that_must_be_resampled_keeps_its_values(tmp_path, geotransform, crs):
    source = save_raster(tmp_path / "in.tif", ramp(), geotransform, crs)
    copy = load_raster(run(copy_grid(), GRID=source, OUTPUT=tmp_path / "out.tif")["OUTPUT"])
    assert copy.geotransform == pytest.approx(geotransform)
    np.testing.assert_allclose(copy.values[3:-3, 3:-3], ramp()[3:-3, 3:-3], atol=1)


def test_the_layers_own_crs_and_nodata_count(tmp_path):
    layer = QgsRasterLayer(str(save_raster(tmp_path / "in.tif", ramp(), NORTH_UP, None)), "in")
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32634"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(0, 39)])
    outcome = run(copy_grid(), GRID=layer, OUTPUT=tmp_path / "out.tif")
    copy = load_raster(outcome["OUTPUT"])
    assert copy.crs.to_epsg() == 32634
    assert np.isnan(copy.values[0]).all() and np.isfinite(copy.values[1:]).all()
    assert "40 nodata cells" in outcome.log


def test_undeclared_dummies_are_nodata(tmp_path):
    values = ramp()
    values[0, :2] = -9999, 1.70141e38
    source = save_raster(tmp_path / "in.tif", values, NORTH_UP, nodata=None)
    outcome = run(copy_grid(), GRID=source, OUTPUT=tmp_path / "out.tif")
    assert np.isnan(load_raster(outcome["OUTPUT"]).values).sum() == 2
    assert "-9999" in outcome.warnings[0]


def test_a_second_raster_is_cut_averaged_and_reprojected(tmp_path):
    geotransform = (14.9, 0.0002, 0, 45.25, 0, -0.0002)
    longitude, latitude = Raster(np.zeros((1, 1000, 1000)), geotransform, None, {}).centres()
    easting, _ = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(
        longitude, latitude
    )
    dem = save_raster(tmp_path / "dem.tif", easting - 500_000, geotransform, "EPSG:4326")
    source = save_raster(tmp_path / "in.tif", ramp(), NORTH_UP)
    run(copy_grid(), GRID=source, DEM=dem, OUTPUT=tmp_path / "out.tif")
    x, y = seen["grid"].grid.centres()
    assert seen["dem"].grid.values.size < 4 * x.size
    np.testing.assert_allclose(
        seen["dem"].grid.sample(x, y)[1:-1, 1:-1], x[1:-1, 1:-1] - 500_000, atol=1
    )


def test_absolute_gravity_keeps_its_precision(tmp_path):
    values = 980_000 + ramp() / 1000
    source = save_raster(tmp_path / "in.tif", values, NORTH_UP)
    copy = load_raster(run(copy_grid(), GRID=source, OUTPUT=tmp_path / "out.tif")["OUTPUT"])
    np.testing.assert_allclose(copy.values, values, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["گرانش é.tif", "out.asc", "out.img"])
def test_an_output_reopens_styled_and_says_what_made_it(tmp_path, name):
    source = save_raster(tmp_path / "in.tif", ramp(), NORTH_UP)
    layer = QgsRasterLayer(run(copy_grid(), GRID=source, OUTPUT=tmp_path / name)["OUTPUT"])
    assert layer.renderer().type() == "singlebandpseudocolor"
    assert layer.customProperty("GEOINV_VERSION") == VERSION
    tags = load_raster(tmp_path / name).tags
    assert json.loads(tags["GEOINV_PARAMETERS"])["GRID"] == str(source)


def test_a_failed_or_cancelled_run_harms_no_file(tmp_path):
    source = save_raster(tmp_path / "in.tif", ramp(), NORTH_UP)
    output = tmp_path / "out.tif"
    output.write_text("precious")
    assert refusal(copy_grid(), GRID=source, FAIL=True, OUTPUT=output) == "Failed on purpose."
    feedback = Feedback()
    feedback.cancel()
    assert "Cancel" in refusal(copy_grid(), feedback, GRID=source, OUTPUT=output)
    assert output.read_text() == "precious"


def test_bad_rasters_and_destinations_are_refused(tmp_path, monkeypatch):
    source = save_raster(tmp_path / "in.tif", ramp(), NORTH_UP)
    output = tmp_path / "out.tif"

    def message(values, geotransform, crs):
        bad = save_raster(tmp_path / "bad.tif", values, geotransform, crs)
        return refusal(copy_grid(), GRID=bad, OUTPUT=output)

    assert "'bad' has no valid cells" in message(np.nan * ramp(), NORTH_UP, UTM)
    assert "in degrees but" in message(ramp(), NORTH_UP, "EPSG:4326")
    assert "no CRS" in message(ramp(), LAYOUTS["degrees"][0], None)
    assert "also an input" in refusal(copy_grid(), GRID=source, OUTPUT=source)
    assert "missing" in refusal(copy_grid(), GRID=source, OUTPUT=tmp_path / "none" / "out.tif")
    monkeypatch.setenv("GEOINV_MEMORY_GB", "0.00001")
    assert "of memory" in refusal(copy_grid(), GRID=source, OUTPUT=output)


def test_a_report_is_self_contained_and_escapes_names(tmp_path):
    layer = QgsRasterLayer(str(save_raster(tmp_path / "in.tif", ramp(), NORTH_UP)), "<b>$x^$")
    run(copy_grid(), GRID=layer, OUTPUT="TEMPORARY_OUTPUT", REPORT=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page and "<b>" not in page
    assert 'src="data:image/png' in page


def test_a_format_keeps_the_result_or_is_refused(tmp_path):
    values = np.random.default_rng(0).normal(-50, 5, (20, 30))
    grid = save_raster(tmp_path / "in.tif", values, (500_000, 100, 0, 4_000_000, 0, -100))
    for ending in ("asc", "img", "nc", "grd"):
        output = run("importgrid", INPUT=grid, OUTPUT=tmp_path / f"kept.{ending}")["OUTPUT"]
        assert load_raster(output).values == pytest.approx(values, abs=1e-4)
    for ending in ("png", "jpg", "gtx"):
        assert ".tif" in refusal("importgrid", INPUT=grid, OUTPUT=tmp_path / f"lost.{ending}")
