import csv
import re

import numpy as np
import pytest
from pyproj import CRS, Transformer
from qgis.core import QgsVectorLayer

from geoinv.core.base.errors import InputError
from geoinv.core.formats.readers import read_table
from support.files import load_features
from support.grid_files import save
from support.progress import Recorder
from support.qgis_app import refusal, run

TABLE = (
    "ایستگاه;Easting;Northing;Höhe;Bouguer;Line\n"
    "شمال;500100,5;4000100,5;120,5;-24,25;1\n"
    "B;500200,5;4000200,5;*;-9999;1\n"
    "C;*;4000300,5;140,5;-20,5;2\n"
)


def imported(tmp_path, source, **parameters):
    path = save(tmp_path / "in.csv", source) if isinstance(source, (str, bytes)) else source
    outcome = run("importpoints", INPUT=path, OUTPUT=tmp_path / "out.gpkg", **parameters)
    columns = load_features(outcome["OUTPUT"])
    points = np.array([(point.x, point.y) for point in columns.pop("geometry")])
    crs = QgsVectorLayer(outcome["OUTPUT"]).crs()
    # Every import here is also made by a script, which must get the same.
    log = Recorder()
    table = read_table(path, progress=log, **{key.lower(): v for key, v in parameters.items()})
    assert np.c_[table.x, table.y] == pytest.approx(points, rel=1e-12)
    assert (table.crs and f"EPSG:{CRS(table.crs).to_epsg()}") == crs.authid()
    assert list(table.columns) == list(columns) and log.warnings == outcome.warnings
    for name, column in columns.items():
        np.testing.assert_array_equal(table.columns[name].astype(column.dtype), column)
    return points, columns, crs, outcome


def test_a_table_becomes_a_typed_and_styled_layer(tmp_path):
    path = save(tmp_path / "گرانی.csv", TABLE.encode("utf-16"))
    outcome = run("importpoints", INPUT=path, CRS="EPSG:32633", OUTPUT="memory:")
    layer = outcome["OUTPUT"]
    first, second = layer.getFeatures()
    assert first.attributes() == ["شمال", 500100.5, 4000100.5, 120.5, -24.25, 1]
    assert layer.fields().names() == ["ایستگاه", "Easting", "Northing", "Höhe", "Bouguer", "Line"]
    assert type(first["Line"]) is int and not second["Höhe"] and not second["Bouguer"]
    assert first.geometry().asWkt() == "Point (500100.5 4000100.5)"
    assert (layer.crs().authid(), layer.renderer().classAttribute()) == ("EPSG:32633", "Bouguer")
    assert len(outcome.warnings) == 1 and "line 4" in outcome.warnings[0]


@pytest.mark.parametrize("text", [TABLE, "x,y,g\n15.5,45.5,1\n", "15.5 45.5 1\n15.6 45.6 2\n"])
def test_no_crs_is_guessed(tmp_path, text):
    _, _, crs, outcome = imported(tmp_path, text)
    assert not crs.isValid()
    assert "none is guessed" in outcome.warnings[-1]


def test_a_stated_crs_is_used(tmp_path):
    assert imported(tmp_path, "# CRS: EPSG:25833\n" + TABLE)[2].authid() == "EPSG:25833"
    save(tmp_path / "in.PRJ", CRS("EPSG:32634").to_wkt("WKT1_ESRI"))
    assert imported(tmp_path, TABLE)[2].authid() == "EPSG:32634"
    assert imported(tmp_path, TABLE, CRS="EPSG:32633")[2].authid() == "EPSG:32633"


def test_degrees(tmp_path):
    points, _, crs, _ = imported(tmp_path, "lat,lon,g\n45.5,240.5,1\n")
    assert (points.tolist(), crs.authid()) == ([[-119.5, 45.5]], "EPSG:4326")
    points, _, crs, _ = imported(tmp_path, "lat,lon,g\n45.5,15.5,1\n", CRS="EPSG:32633")
    expected = Transformer.from_crs(4326, 32633).transform(45.5, 15.5)
    assert (tuple(points[0]), crs.authid()) == (pytest.approx(expected, abs=1e-3), "EPSG:32633")


def test_kilometres_and_swapped_axes(tmp_path):
    for text in ("x (km),y (km),g\n500.5,4000.5,1\n", "4000500 500500 1.5\n4000600 500600 2.5\n"):
        assert imported(tmp_path, text, CRS="EPSG:32633")[0][0].tolist() == [500500, 4000500]
    outcome = imported(tmp_path, "x,y,g\n4000500,500500,1\n", CRS="EPSG:32633")[3]
    assert "seem swapped" in outcome.warnings[0]


def test_names_that_a_geopackage_reserves_are_kept(tmp_path):
    text = 'fid,geom,x,y,"g ""a"""\n7,a,500000.5,4000000.5,1.5\n7,b,500001.5,4000000.5,2.5\n'
    columns = imported(tmp_path, text, CRS="EPSG:32633")[1]
    assert (columns["fid"].tolist(), columns["geom"].tolist()) == ([7, 7], ["a", "b"])


@pytest.mark.parametrize(
    ("text", "parameters", "cause"),
    [
        ("", {}, "empty"),
        (TABLE[:-12], {}, "cut off"),
        ("a,b,c\n1,2,3\n", {}, "give the X and Y columns"),
        (TABLE, {"CRS": "EPSG:4326"}, "not degrees"),
        ("lon,lat,g\n15,45,1\n15,450,2\n", {}, "Line 3"),
    ],
    ids=range(5),
)
def test_refusals_name_the_file(tmp_path, text, parameters, cause):
    path = save(tmp_path / "in.csv", text)
    message = refusal("importpoints", INPUT=path, OUTPUT=tmp_path / "out.gpkg", **parameters)
    assert "'in.csv'" in message and cause in message
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(path, crs=parameters.get("CRS"), progress=Recorder())


@pytest.mark.parametrize(
    ("name", "crs", "x", "y"),
    [
        ("lost-river-valley/LRV_NoUTEP_tcg_parsedElev.csv", 32612, "Easting (m)", "Northing (m)"),
        ("patua/GravityData.csv", 26911, "X", "Y"),
        ("patua/GravityData.csv", None, "WGS84_LonD", "WGS84_LatD"),
        ("patua/GraniteTop.csv", 26911, "X", "Y"),
        ("southern-africa/southern-africa-gravity.csv", None, "longitude", "latitude"),
    ],
)
def test_real_tables_match_pythons_csv_reader(tmp_path, reference_data, name, crs, x, y):
    path = reference_data / "gravity" / name
    points, columns, found, outcome = imported(tmp_path, path, CRS=crs and f"EPSG:{crs}")
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert list(columns) == header and found.authid() == f"EPSG:{crs or 4326}"
    for title, cells in zip(header, zip(*rows)):
        kind = str if columns[title].dtype == object else float
        assert columns[title].tolist() == [kind(cell) for cell in cells]
    assert np.array_equal(points, np.c_[columns[x], columns[y]]) and not outcome.warnings


def test_real_profiles(tmp_path, reference_data):
    for path in (reference_data / "gravity/weardale").glob("*.xg"):
        points, columns, _, _ = imported(tmp_path, path, COORDINATE_FACTOR=1000)
        distance, gravity = np.loadtxt(path).T
        assert np.array_equal(points, np.c_[1000 * distance, 0 * distance])
        assert np.array_equal(columns["column_2"], gravity)
    for path in (reference_data / "gravity/san-jacinto").glob("*.dat"):
        assert np.array_equal(
            imported(tmp_path, path, X_COLUMN="1")[1]["column_1"], np.loadtxt(path)
        )


def test_real_geosoft_xyz(tmp_path, reference_data):
    path = reference_data / "gravity/australia/EastVicTest.xyz"
    points, columns, _, _ = imported(tmp_path, path, CRS="EPSG:28355")
    expected = np.loadtxt(path, comments=["/", "Line"])
    assert np.array_equal(np.column_stack(list(columns.values())[:-2]), expected)
    assert np.array_equal(columns["line_marker"].astype(float), columns["LINE"])
    projected = Transformer.from_crs(4283, 28355).transform(columns["LAT"], columns["LONG"])
    assert np.abs(points - np.transpose(projected)).max() < 0.1


def test_real_aseg_gdf2(tmp_path, reference_data):
    path = reference_data / "formats/aseg-gdf2/Example_Gravity_Springfield_1989.dfn"
    points, columns, crs, _ = imported(tmp_path, path)
    expected = np.loadtxt(path.with_suffix(".dat"))
    assert np.array_equal(np.array(list(columns.values()), float).T, expected)
    assert np.array_equal(points, expected[:, [2, 1]])
    assert (crs.authid(), columns["STATION"][0]) == ("EPSG:4283", "140316")


def test_the_layout_and_the_position_can_be_overruled(tmp_path):
    text = "Survey\nSITE LD  LM OD  OM\nK7   41 600 124500\n"
    options = {"WIDTHS": "4 3 4.2 3 4.2", "HEADER_ROW": 2, "X_COLUMN": "OD OM W", "Y_COLUMN": "2 3"}
    points, _, crs, outcome = imported(tmp_path, text, **options)
    assert (points.tolist(), crs.authid(), outcome.warnings) == ([[-12.75, 41.1]], "EPSG:4326", [])


@pytest.mark.parametrize(
    ("text", "crs", "expected"),
    [
        ("x_nad27,y_nad27,x_nad83,y_nad83\n400100,4e6,4e5,4000200\n", "EPSG:26912", [4e5, 4000200]),
        ("lat,lon\n19°30'N,99°30'O\n", "EPSG:6365", [-99.5, 19.5]),
        ("lat,lon\n36.5,-116.5\n36.6,-116.4\n36.7,-116.6\n", "EPSG:4267", [-116.5, 36.5]),
        ("lat,lon\n-41.5,174.5\n-41.6,174.4\n-41.7,174.6\n", "EPSG:4167", [174.5, -41.5]),
    ],
)
def test_the_crs_of_qgis_is_evidence_too(tmp_path, text, crs, expected):
    points, _, _, outcome = imported(tmp_path, text, CRS=crs)
    assert points[0].tolist() == expected and not outcome.warnings
