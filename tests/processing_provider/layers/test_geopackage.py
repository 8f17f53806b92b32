"""What SQLite writes for us is read back by GDAL, and checked by its validator."""

import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from osgeo import gdal
from osgeo_utils.samples import validate_gpkg
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    edit,
)
from qgis.PyQt.QtCore import QDate

from geoinv.processing_provider import parameters as p
from geoinv.processing_provider.algorithm import Algorithm, Group
from geoinv.processing_provider.layers.geopackage import database
from geoinv.processing_provider.layers.geopackage.index import fill_index
from geoinv.processing_provider.layers.vector.output import point_geometries, write_features
from geoinv.processing_provider.styles.renderers import plain
from support.files import UTM, load_features, load_raster, save_points, save_raster
from support.full_disk import contents
from support.probes import copy_grid, double_stations
from support.qgis_app import Feedback, refusal, run

pytestmark = pytest.mark.usefixtures("provider")
LOCAL = "+proj=tmerc +lon_0={} +ellps=GRS80"
CELLS = np.arange(12.0).reshape(3, 4)


class Scatter(Algorithm):
    """Writes given points to one or two outputs."""

    TITLE, GROUP = "Scatter", Group.GRAVITY_DATA

    def declare(self):
        return [p.vector_output(name, name, "-", "point", optional=True) for name in "AB"]

    def execute(self, run):
        for name in "AB":
            points, crs = (
                point_geometries(self.xy.reshape(-1, 2).T),
                QgsCoordinateReferenceSystem(self.crs),
            )
            shape = (points, "Point") if self.xy.size else (None, "NoGeometry")
            write_features(run, name, *shape, crs, self.columns, name, plain("#123456"))


def scatter(xy=((1, 2), (3, 4)), crs=UTM, **columns):
    Scatter.xy, Scatter.crs = np.array(xy, float), crs and (crs if ":" in crs else f"PROJ:{crs}")
    Scatter.columns = columns or {"n": np.arange(len(xy))}
    return Scatter().create()


def table(path, name):
    return f"ogr:dbname='{path}' table=\"{name}\" (geom)"


def query(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


def layers(path):
    return {name for (name,) in query(path, "SELECT table_name FROM gpkg_contents")} - {
        "layer_styles"
    }


def assert_valid(path):
    assert not validate_gpkg.check(str(path), abort_at_first_error=False, extra_checks=True)
    assert query(path, "PRAGMA integrity_check") == [("ok",)]
    assert query(path, "PRAGMA foreign_key_check") == []
    indexes = "SELECT rtreecheck(name) FROM sqlite_master WHERE sql LIKE 'CREATE VIRTUAL%'"
    assert set(query(path, indexes)) <= {("ok",)}


def found(layer, *bounds):
    return sorted(each["n"] for each in layer.getFeatures(QgsRectangle(*bounds)))


@pytest.fixture
def survey(tmp_path):
    """A user's file, with a vector layer and a raster."""
    path = save_points(tmp_path / "wells.gpkg", [5, 6], [7, 8], LOCAL.format(11), g=[1.5, 2.5])
    dem = save_raster(tmp_path / "dem.tif", CELLS, (500_000, 100, 0, 5_003_000, 0, -100))
    options = ["APPEND_SUBDATASET=YES", "RASTER_TABLE=dem"]
    gdal.Translate(str(path), str(dem), outputType=gdal.GDT_Float32, creationOptions=options)
    return path.rename(tmp_path / "survey.gpkg")


def assert_survey_kept(path):
    assert_valid(path)
    wells = QgsVectorLayer(f"{path}|layername=wells")
    assert [each["g"] for each in wells.getFeatures()] == [1.5, 2.5]
    assert "lon_0=11" in wells.crs().toProj()
    np.testing.assert_array_equal(load_raster(f"GPKG:{path}:dem").values, CELLS)


# An index node holds 51 boxes, so these make trees of one, two and three levels.
@pytest.mark.parametrize("count", [1, 51, 52, 3000])
@pytest.mark.parametrize("shared", [False, True])
def test_the_index_finds_every_point_and_follows_edits(survey, count, shared):
    random = np.random.default_rng(count)
    xy = random.normal([500_000, -6_000_000], 30, (count + 1, 2)).round(1) + 0.01
    xy[-1] = np.nan
    path = survey if shared else survey.with_name("new.gpkg")
    layer = QgsVectorLayer(run(scatter(xy), A=path)["A"])
    assert layer.featureCount() == count + 1
    assert layer.extent().xMaximum() == pytest.approx(np.nanmax(xy[:, 0]), abs=1e-6)
    for corners in xy[random.integers(count, size=(20, 2))]:
        low, high = corners.min(axis=0) - 1e-6, corners.max(axis=0) + 1e-6
        inside = ((xy >= low) & (xy <= high)).all(axis=1)
        assert found(layer, *low, *high) == np.flatnonzero(inside).tolist()
    added = QgsFeature(layer.fields())
    added["n"] = -1
    added.setGeometry(QgsGeometry.fromWkt("Point (0 0)"))
    with edit(layer):
        layer.deleteFeatures(list(range(1, count + 1, 2)))
        layer.addFeature(added)
    assert found(layer, -1, -1e7, 1e6, 1) == [-1, *range(1, count, 2)]
    assert_valid(path)


def test_an_sqlite_that_guards_its_index_fills_it_itself():
    def guard(action, name, *_):
        denied = (action, name) == (sqlite3.SQLITE_DELETE, "r_node")
        return sqlite3.SQLITE_DENY if denied else sqlite3.SQLITE_OK

    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("CREATE VIRTUAL TABLE r USING rtree(id, minx, maxx, miny, maxy)")
        connection.set_authorizer(guard)
        fill_index(connection, "r", np.arange(99), np.arange(99.0)[:, None] + [0, 1, 5, 6])
        assert connection.execute("SELECT * FROM r WHERE minx > 97").fetchall() == [
            (98, 98, 99, 103, 104)
        ]


@pytest.mark.parametrize("keys", [[7, 9], [9, 9], ["a", None]])
def test_awkward_names_and_values_stay_as_they_are(tmp_path, keys):
    columns = {
        "FID": keys,
        "geom": ["'); DROP TABLE x; --", "گرانش"],
        'a "b" {0} ?': [None, 2**60 + 1],
        "flag": np.array([True, False]),
        "value": [np.float32(0.5), np.nan],
    }
    path = tmp_path / "it's {0}.gpkg"
    run(scatter(**columns), A=path)
    names = ", ".join('"' + name.replace('"', '""') + '"' for name in columns)
    assert query(path, f'SELECT {names} FROM "it\'s {{0}}"') == [
        (keys[0], columns["geom"][0], None, 1, 0.5),
        (keys[1], "گرانش", 2**60 + 1, 0, None),
    ]


@pytest.mark.parametrize("kind", ["Point", "PointZ"])
@pytest.mark.parametrize("extra", ["boolean", "date"])
def test_an_inputs_types_and_lack_of_a_crs_survive(tmp_path, kind, extra):
    source = QgsVectorLayer(f"{kind}?field=g:double&field=extra:{extra}", "in", "memory")
    source.setCrs(QgsCoordinateReferenceSystem())
    value = QDate(2020, 2, 29) if extra == "date" else True
    places = [f"{kind} ({x} 2000{' 5' * (kind == 'PointZ')})" for x in (1000, 1001)]
    for place, cell in zip(places, [value, None]):
        feature = QgsFeature(source.fields())
        feature.setAttributes([1.0, cell])
        feature.setGeometry(QgsGeometry.fromWkt(place))
        source.dataProvider().addFeature(feature)
    path = tmp_path / "out.gpkg"
    run(double_stations(), STATIONS=source, FIELD="g", OUTPUT=path)
    assert query(path, "SELECT extra FROM out") == [
        ("2020-02-29" if extra == "date" else 1,),
        (None,),
    ]
    layer = QgsVectorLayer(str(path))
    assert all(
        each.geometry().equals(QgsGeometry.fromWkt(place))
        for each, place in zip(layer.getFeatures(), places)
    )
    assert not layer.crs().isValid()
    headers = query(path, "SELECT substr(geom, 5, 4) FROM out")
    assert set(headers) == {((99999).to_bytes(4, "little"),)}


@pytest.mark.parametrize("crs", [UTM, LOCAL.format(11), LOCAL.format(12), "EPSG:4979"])
def test_other_layers_are_kept_and_the_user_is_told(survey, crs):
    first = run(scatter(crs=crs), A=survey)
    assert "'survey' will be added; its other layers ('wells', 'dem') are kept" in first.warnings[0]
    second = run(scatter([(8, 9)], crs, other=["x"]), A=survey)
    assert "'survey' will be replaced" in second.warnings[0]
    assert_survey_kept(survey)
    layer = QgsVectorLayer(second["A"])
    assert [each["other"] for each in layer.getFeatures()] == ["x"]
    assert layer.crs().authid() == crs or set(crs.split()) <= set(layer.crs().toProj().split())
    assert layer.renderer().symbol().color().name() == "#123456"
    assert layer.metadata().title() == "A"
    assert query(survey, "SELECT count(*) FROM layer_styles") == [(1,)]
    assert query(survey, "SELECT count(*) FROM gpkg_metadata WHERE metadata LIKE '%GEOINV%'") == [
        (2,)
    ]


def test_layers_keep_their_own_epochs(tmp_path):
    path, epochs = tmp_path / "out.gpkg", (2010.0, 2020.5, 2010.0)
    for number, epoch in enumerate(epochs):
        algorithm = scatter()
        Scatter.crs = QgsCoordinateReferenceSystem("EPSG:9000")
        Scatter.crs.setCoordinateEpoch(epoch)
        run(algorithm, A=table(path, f"t{number}"))
    source = gdal.OpenEx(str(path))
    systems = (source.GetLayer(f"t{number}").GetSpatialRef() for number in range(3))
    assert tuple(each.GetCoordinateEpoch() for each in systems) == epochs


def test_points_join_a_file_that_has_only_a_raster(tmp_path):
    source = save_raster(tmp_path / "in.tif", CELLS, (6e5, 9, 0, 5e6, 0, -9))
    path = run(copy_grid(), GRID=source, OUTPUT=tmp_path / "dem.gpkg")["OUTPUT"]
    assert QgsVectorLayer(run(scatter(), A=table(path, "a"))["A"]).featureCount() == 2
    np.testing.assert_array_equal(load_raster(path).values, CELLS)
    assert_valid(path)


def test_a_raster_joins_other_layers(survey):
    for factor in (2, 3):
        source = save_raster(survey.with_name("in.tif"), factor * CELLS, (6e5, 9, 0, 5e6, 0, -9))
        uri = run(copy_grid(), GRID=source, OUTPUT=survey)["OUTPUT"]
        np.testing.assert_array_equal(load_raster(uri).values, factor * CELLS)
    assert QgsRasterLayer(uri).isValid() and layers(survey) == {"wells", "dem", "survey"}
    assert_survey_kept(survey)


def test_a_file_that_is_open_and_edited_keeps_working(survey):
    wells = QgsVectorLayer(f"{survey}|layername=wells")
    with edit(wells):
        wells.changeAttributeValue(1, 1, 10.0)
    wells.startEditing()
    wells.changeAttributeValue(2, 1, 20.0)
    assert len(list(wells.getFeatures())) == 2
    held = []
    for name in ("first", "second"):
        held.append(QgsVectorLayer(run(scatter(**{name: [1, 2]}), A=table(survey, "out"))["A"]))
        assert [each[name] for each in held[-1].getFeatures()] == [1, 2]
    assert wells.commitChanges()
    assert query(survey, "SELECT g FROM wells") == [(10,), (20,)]
    assert_valid(survey)


def test_a_saved_project_and_the_input_are_other_layers(tmp_path):
    path = save_points(tmp_path / "in.gpkg", [5e5, 5.1e5], [5e6, 5e6], g=[1.0, 2.0])
    assert QgsProject().write(f"geopackage:{path}?projectName=mine")
    parameters = {"STATIONS": f"{path}|layername=in", "FIELD": "g"}
    assert "qgis_projects" in run(double_stations(), **parameters, OUTPUT=table(path, "out")).log
    assert query(path, "SELECT name FROM qgis_projects") == [("mine",)]
    assert "also an input" in refusal(double_stations(), **parameters, OUTPUT=table(path, "IN"))


@pytest.mark.parametrize("name", ["new.gpkg", "survey.gpkg", "new.sqlite", "new.xlsx"])
def test_two_outputs_share_a_file_and_load_from_it(survey, name):
    path, project, context = survey.with_name(name), QgsProject(), QgsProcessingContext()
    outputs = {
        each: QgsProcessingOutputLayerDefinition(table(path, each), project) for each in "AB"
    }
    for _ in range(2):
        results, succeeded = scatter().run(outputs, context, Feedback())
        assert succeeded and set(context.layersToLoadOnCompletion()) == set(results.values())
    for uri in results.values():
        assert context.layerToLoadOnCompletionDetails(uri).postProcessor() is not None
        assert [each["n"] for each in QgsVectorLayer(uri).getFeatures()] == [0, 1]
    assert "Two outputs" in refusal(scatter(), A=table(path, "a"), B=table(path, "A"))
    if path.suffix == ".gpkg":
        assert_valid(path)


def test_a_locked_or_damaged_file_is_left_alone(survey, monkeypatch):
    monkeypatch.setattr(database, "_WAIT_SECONDS", 0.01)
    before = contents(survey.parent)
    with closing(sqlite3.connect(survey)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert "locked" in refusal(scatter(), A=survey.with_name("a.csv"), B=survey)
    assert contents(survey.parent) == before
    survey.write_bytes(before[survey][:9000])
    assert "malformed" in refusal(scatter(), A=survey)


def test_the_sheets_of_a_workbook_are_not_lost_unannounced(tmp_path):
    book = tmp_path / "book.xlsx"
    run(scatter(), A=table(book, "notes"))
    assert "with it its sheet 'notes'" in run(scatter(), A=book).warnings[0]
    assert not run(scatter(), A=book).warnings
    assert "not their formatting" in run(scatter(), A=table(book, "notes")).warnings[0]
    before = book.read_bytes()
    assert "'notes', which would be lost" in refusal(scatter(), A=book)
    assert book.read_bytes() == before and list(load_features(book)["n"]) == [0, 1]


@pytest.mark.parametrize("xy", [[(1, 2), (3, 4)], []], ids=["points", "table"])
def test_a_result_that_is_loaded_can_be_made_again(tmp_path, xy):
    held = []
    for name in ("first", "second"):
        held.append(
            QgsVectorLayer(run(scatter(xy, **{name: [1, 2]}), A=tmp_path / "out.gpkg")["A"])
        )
        assert [each[name] for each in held[-1].getFeatures()] == [1, 2]


@pytest.mark.parametrize("named", [False, True])
def test_a_new_file_obeys_the_umask(tmp_path, named):
    path, before = tmp_path / "out.gpkg", os.umask(0o007)
    try:
        run(scatter(), A=table(path, "a") if named else path)
    finally:
        os.umask(before)
    assert path.stat().st_mode & 0o777 == 0o660


def test_a_replaced_table_is_still_the_first_in_its_file(tmp_path):
    for value in (1, 2):
        run(scatter([], n=[value]), A=table(tmp_path / "out.gpkg", "out"))
    assert load_features(tmp_path / "out.gpkg")["n"] == [2]


@pytest.mark.parametrize("name", ["out.gpkg", "out.shp", "out.tif"])
def test_a_layer_of_the_project_shows_the_result_that_replaced_it(tmp_path, name):
    """QGIS loads no second layer from a file, but hands the first to the post-processor."""
    project, layer = QgsProject(), None
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / name), project)
    for value in (1, 2):
        context, field = QgsProcessingContext(), f"v{value}"
        if name == "out.tif":
            source = save_raster(tmp_path / f"{value}.tif", CELLS + value, (6e5, 9, 0, 5e6, 0, -9))
            copy_grid().run({"GRID": str(source), "OUTPUT": output}, context, Feedback())
        else:
            scatter([(value, 0)] * value, **{field: [7] * value}).run(
                {"A": output}, context, Feedback()
            )
        ((uri, details),) = context.layersToLoadOnCompletion().items()
        if layer is None:
            layer = (QgsRasterLayer if name == "out.tif" else QgsVectorLayer)(uri)
        details.postProcessor().postProcessLayer(layer, context, None)
        if name == "out.tif":
            assert layer.dataProvider().block(1, layer.extent(), 4, 3).value(0, 0) == value
        else:
            assert [each[field] for each in layer.getFeatures()] == [7] * value
            assert (layer.extent().xMinimum(), layer.featureCount()) == pytest.approx(
                (value, value)
            )
