import numpy as np
import pyproj
import pytest
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsProject, QgsVectorLayer
from shapely.geometry import Polygon, box

from support.files import UTM, load_features, save_points, save_shapes
from support.probes import double_stations, seen
from support.qgis_app import refusal, run

X = 620_000 + np.array([0.0, 3000, 0, 3000])
Y = 6_600_000 + np.array([0.0, 0, 4000, 4000])
VALUES = [1.0, 2.0, 3.0, 4.0]


def double(stations, output="TEMPORARY_OUTPUT", **more):
    return run(double_stations(), STATIONS=stations, FIELD="g", OUTPUT=output, **more)


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857", "+proj=utm +zone=33 +units=ft"])
def test_distances_are_metres_in_any_crs(tmp_path, crs):
    x, y = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(X, Y)
    double(save_points(tmp_path / "in.gpkg", x, y, crs, g=VALUES))
    np.testing.assert_allclose(seen["stations"].stations.points, np.c_[X, Y], atol=0.01, rtol=0)


def test_a_survey_across_the_antimeridian_stays_whole(tmp_path):
    double(save_points(tmp_path / "in.gpkg", [179.99, -179.99], [0, 0], "EPSG:4326", g=[1, 2]))
    assert seen["stations"].stations.spacing() == pytest.approx(2226.4, rel=2e-3)


def test_true_north_allows_for_grid_convergence(tmp_path):
    double(save_points(tmp_path / "in.gpkg", X, Y, g=VALUES))
    utm = pyproj.Proj(UTM)
    convergence = utm.get_factors(*utm(X, Y, inverse=True)).meridian_convergence
    np.testing.assert_allclose(seen["stations"].frame.true_north(X, Y), -convergence, atol=1e-3)


def test_rows_without_a_value_are_counted_and_kept_as_null(tmp_path):
    source = save_points(tmp_path / "in.gpkg", X, Y, g=["1.5", None, "*", "-9999"], Double=VALUES)
    outcome = double(source, tmp_path / "out.gpkg")
    table = load_features(outcome["OUTPUT"])
    np.testing.assert_array_equal(table["double"], [3, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(table["Double_input"], VALUES)
    assert "3 stations of 'in' have no value" in outcome.log


def test_filter_and_selection_count(tmp_path):
    layer = QgsVectorLayer(str(save_points(tmp_path / "in.gpkg", X, Y, g=VALUES)), "in")
    QgsProject.instance().addMapLayer(layer)
    layer.setSubsetString("g > 1")
    layer.selectByExpression("g < 4")
    double(QgsProcessingFeatureSourceDefinition(layer.id(), True))
    QgsProject.instance().clear()
    assert sorted(seen["stations"].stations.values) == [2, 3]


@pytest.mark.parametrize("name", ["خروجی.gpkg", "out.shp", "out.geojson", "table", "memory"])
def test_outputs_reopen_styled(tmp_path, name):
    special = {
        "memory": "TEMPORARY_OUTPUT",
        "table": f"ogr:dbname='{tmp_path / 'many.gpkg'}' table=\"out\" (geom)",
    }
    source = save_points(tmp_path / "in.gpkg", X, Y, g=VALUES)
    output = double(source, special.get(name, tmp_path / name))["OUTPUT"]
    layer = QgsVectorLayer(output) if isinstance(output, str) else output
    assert layer.renderer().type() == "graduatedSymbol"
    assert [feature["double"] for feature in layer.getFeatures()] == [2, 4, 6, 8]
    assert '"FIELD": "g"' in layer.customProperty("GEOINV_PARAMETERS")
    assert not list(tmp_path.glob(".geoinv*"))


def test_text_stays_text_in_csv(tmp_path):
    source = save_points(tmp_path / "in.gpkg", X, Y, g=VALUES, name=["=1+1", "-5", "@a", "ok"])
    table = load_features(double(source, tmp_path / "out.csv")["OUTPUT"])
    assert list(table["name"]) == ["'=1+1", "-5", "'@a", "ok"]


def test_polygons_join_the_frame_and_invalid_ones_are_repaired(tmp_path):
    bow_tie = Polygon([(17, 59), (17.01, 59.01), (17.01, 59), (17, 59.01)])
    areas = save_shapes(tmp_path / "areas.gpkg", [box(17, 59, 17.01, 59.01), bow_tie], "EPSG:4326")
    outcome = double(save_points(tmp_path / "in.gpkg", X, Y, g=VALUES), AREAS=areas)
    square, repaired = seen["areas"].shapes
    assert square.area == pytest.approx(574.7 * 1113.9, rel=2e-3)
    assert repaired.area == pytest.approx(square.area / 2, rel=1e-3)
    assert "self-intersection" in outcome.warnings[0]


def test_bad_layers_are_refused(tmp_path):
    def message(source, field="g", output=tmp_path / "out.gpkg"):
        return refusal(double_stations(), STATIONS=source, FIELD=field, OUTPUT=output)

    good = save_points(tmp_path / "in.gpkg", X, Y, g=VALUES, name=list("abcd"), none=[None] * 4)
    assert "no field 'h'" in message(good, "h")
    assert "'a', which is not a number" in message(good, "name")
    assert "No station" in message(good, "none")
    assert "also an input" in message(good, output=good)
    assert "no features" in message(save_points(tmp_path / "empty.gpkg", [], [], g=[]))
    assert "no points" in message(save_shapes(tmp_path / "area.gpkg", [box(0, 0, 1, 1)], g=[1]))


def test_a_layer_that_cannot_be_transformed_is_refused(tmp_path):
    site_grid = 'LOCAL_CS["Mine",LOCAL_DATUM["Mine",0],UNIT["metre",1]]'
    areas = save_shapes(tmp_path / "areas.gpkg", [box(0, 0, 900, 900)], site_grid)
    stations = save_points(tmp_path / "in.gpkg", X, Y, g=VALUES)
    parameters = {"STATIONS": stations, "FIELD": "g", "AREAS": areas, "OUTPUT": tmp_path / "o.gpkg"}
    assert "cannot be taken from" in refusal(double_stations(), **parameters)
