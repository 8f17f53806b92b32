from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from pyproj import Transformer
from shapely.geometry import Point

from support.files import load_features, save_points, save_shapes
from support.gravimeter_surveys import cg5_text, cg6_text, route, survey, write_table
from support.qgis_app import refusal, run

MADE = survey(1)
NAMES = list(MADE.places)
LONGITUDE, LATITUDE, HEIGHT = np.transpose(list(MADE.places.values()))
X, Y = Transformer.from_crs(4326, 32633, always_xy=True).transform(LONGITUDE, LATITUDE)


@pytest.fixture
def dump(tmp_path):
    path = tmp_path / "dump.txt"
    path.write_text(cg5_text(MADE, zone=2))
    return path


def adjusted(path, **parameters):
    output = path.with_name("out.gpkg")
    outcome = run("gravimeter", INPUT=path, OUTPUT=output, **parameters)
    return load_features(output), outcome


def points(folder, rows=slice(None), **columns):
    columns = {name: np.asarray(column)[rows] for name, column in columns.items()}
    return save_points(folder / "places.gpkg", X[rows], Y[rows], "EPSG:32633", **columns)


def coordinates(stations):
    return np.array([each.coords[0] for each in stations["geometry"]])


def test_a_dump_alone_gives_stations_readings_and_a_report(tmp_path):
    path, table, page = tmp_path / "a.dat", tmp_path / "rows.gpkg", tmp_path / "report.html"
    path.write_text(cg6_text(MADE))
    stations, outcome = adjusted(path, READINGS=table, REPORT=page)
    assert not outcome.warnings and "relative to the base, '1'" in outcome.log
    assert (
        np.abs(MADE.misses(stations["station"], stations["gravity"])) < 3.5 * stations["error"]
    ).all()
    np.testing.assert_allclose(coordinates(stations), np.c_[LONGITUDE, LATITUDE])
    np.testing.assert_allclose(stations["height"], HEIGHT)
    rows = load_features(table)
    np.testing.assert_allclose(rows["tide"], MADE.tide, atol=0.003)
    np.testing.assert_allclose(rows["drift"], MADE.drift, atol=0.015)
    assert rows["time_utc"][0] == "2024-05-21 06:00:00"
    for heading in ("Loops", "Drift", "Closures", "Residuals", "Tide", "Stations"):
        assert f"<h2>{heading}</h2>" in page.read_text(encoding="utf-8")


def test_stations_without_a_position_are_kept_off_the_map(dump):
    stations, outcome = adjusted(dump)
    assert list(stations["station"]) == NAMES and not any(stations["geometry"])
    assert len(outcome.warnings) == 1 and "without a position" in outcome.warnings[0]


def test_positions_are_found_by_any_field_and_keep_their_fields(dump, tmp_path):
    order = np.random.default_rng(0).permutation(np.arange(1, len(NAMES)))
    columns = {"borne": np.array(NAMES, float), "Elev_ft": HEIGHT / 0.3048, "gravity": X}
    stations, outcome = adjusted(dump, POSITIONS=points(tmp_path, order, **columns))
    assert not stations["geometry"][0] and "not on the map: '1'" in outcome.warnings[0]
    assert [each.coords[0] for each in stations["geometry"][1:]] == list(zip(X, Y))[1:]
    np.testing.assert_allclose(stations["height"][1:], HEIGHT[1:])
    np.testing.assert_array_equal(stations["gravity_input"][1:], X[1:])


def test_a_station_that_the_layer_lacks_takes_the_files_position(tmp_path):
    positions = points(tmp_path, slice(1, None), station=NAMES, height=HEIGHT + 1)
    stations, outcome = adjusted(write_table(tmp_path / "t.csv", MADE), POSITIONS=positions)
    assert "the place or the height of '1'" in outcome.warnings[0]
    assert not [name for name in stations if name.endswith("_input")]
    np.testing.assert_allclose(coordinates(stations), np.c_[X, Y], atol=1e-3)
    np.testing.assert_allclose(stations["height"] - HEIGHT, [0] + [1] * (len(NAMES) - 1), atol=1e-6)


def test_the_name_field_is_not_a_row_number_and_can_be_chosen(dump, tmp_path):
    positions = points(tmp_path, id=NAMES[::-1], other=NAMES, zz=HEIGHT)
    assert "choose the field of names" in adjusted(dump, POSITIONS=positions)[1].warnings[0]
    stations, outcome = adjusted(dump, POSITIONS=positions, NAME_FIELD="other", HEIGHT_FIELD="zz")
    assert not outcome.warnings and (stations["height"] == HEIGHT).all()
    message = refusal(
        "gravimeter", INPUT=dump, POSITIONS=positions, NAME_FIELD="zz", OUTPUT=tmp_path / "no.gpkg"
    )
    assert "No field of 'places' holds" in message


def test_a_grid_is_placed_by_line_and_station_and_takes_z(tmp_path):
    made = survey(routes=[["1/1", "1/2", "2/1", "2/2", "1/1", "1/2"]])
    (path := tmp_path / "grid.txt").write_text(cg5_text(made))
    shapes = [Point(*each) for each in made.places.values()]
    positions = save_shapes(
        tmp_path / "p.gpkg", shapes, "EPSG:4326", line=[1, 1, 2, 2], station=[1, 2, 1, 2]
    )
    stations, _ = adjusted(path, POSITIONS=positions)
    found = np.c_[coordinates(stations), stations["height"]]
    np.testing.assert_allclose(found, list(made.places.values()))


@pytest.mark.parametrize("absolute", [True, False])
def test_the_result_chains_into_the_reduction(tmp_path, absolute):
    """Over ground of 2670 kg/m³ and nothing else, the Bouguer anomaly is flat."""
    sine = np.sin(np.radians(LATITUDE)) ** 2
    gravity = 978_032.677 * (1 + 0.0052790414 * sine + 0.0000232718 * sine**2) - 0.19655 * HEIGHT
    change = dict(zip(NAMES, gravity - list(MADE.truth.values()) - gravity[0]))
    (path := tmp_path / "d.txt").write_text(
        cg5_text(MADE.plus(np.vectorize(change.get)(MADE.station), True))
    )
    level = {"BASE": "1", "BASE_GRAVITY": float(gravity[0])} if absolute else {}
    _, outcome = adjusted(path, POSITIONS=points(tmp_path, name=NAMES, elevation=HEIGHT), **level)
    fields = {"FIELD": "gravity", "HEIGHT_FIELD": "height", "READING": int(not absolute)}
    reduced = run(
        "gravityreduction", STATIONS=outcome["OUTPUT"], OUTPUT=tmp_path / "b.gpkg", **fields
    )
    bouguer = load_features(reduced["OUTPUT"])["bouguer"]
    assert not outcome.warnings and bouguer.std() < 0.01
    assert not absolute or abs(bouguer.mean()) < 0.05


@pytest.mark.parametrize("crs", [None, "EPSG:32633"])
def test_positions_without_a_crs_are_kept_as_they_are(dump, tmp_path, crs):
    positions = save_points(tmp_path / "p.gpkg", X, Y, None, name=np.array(NAMES), height=HEIGHT)
    stations, outcome = adjusted(dump, POSITIONS=positions, CRS=crs)
    assert ["no CRS" in each for each in outcome.warnings] == [True] * (crs is None)
    np.testing.assert_array_equal(coordinates(stations), np.c_[X, Y])
    np.testing.assert_array_equal(stations["height"], HEIGHT)
    assert np.abs(MADE.misses(stations["station"], stations["gravity"])).max() < 0.025


def test_the_unit_of_heights_serves_wherever_they_come_from(dump, tmp_path):
    (cg6 := tmp_path / "a.dat").write_text(cg6_text(MADE))
    shapes = [Point(*each) for each in MADE.places.values()]
    layer = save_shapes(tmp_path / "p.gpkg", shapes, "EPSG:4326", name=NAMES)
    for path, positions in (
        (write_table(tmp_path / "t.csv", MADE), None),
        (cg6, None),
        (dump, layer),
    ):
        stations, _ = adjusted(path, POSITIONS=positions, HEIGHT_UNIT=2)
        np.testing.assert_allclose(stations["height"], 0.3048 * HEIGHT)


def test_readings_beyond_any_meters_range_raise_a_doubt_of_their_unit(tmp_path):
    path = write_table(tmp_path / "t.csv", replace(MADE, raw=10 * MADE.raw))
    assert "may be in µm/s²" in adjusted(path)[1].warnings[0]
    assert not adjusted(path, GRAVITY_UNIT=2)[1].warnings


@pytest.mark.parametrize("titles", ["Day,Hour,Obs", "date,time,mGal"])
def test_a_field_book_may_give_its_times_without_a_colon(tmp_path, titles):
    path = write_table(tmp_path / "t.csv", MADE, when="%Y-%m-%d,%H%M")
    path.write_text(path.read_text().replace("time,reading", titles))
    stations, outcome = adjusted(path, UTC_OFFSET=0)
    assert not outcome.warnings
    assert np.abs(MADE.misses(stations["station"], stations["gravity"])).max() < 0.025


def test_further_files_join_the_adjustment(tmp_path):
    days = [MADE.only((MADE.occupation < 28) == first) for first in (True, False)]
    paths = [write_table(tmp_path / f"{n}.csv", day) for n, day in enumerate(days)]
    stations, _ = adjusted(paths[0], MORE_FILES=[str(paths[1])])
    assert list(stations["station"]) == NAMES
    missing = {"MORE_FILES": [str(tmp_path / "lost.csv")], "OUTPUT": tmp_path / "no.gpkg"}
    assert "lost.csv" in refusal("gravimeter", INPUT=paths[0], **missing)


def test_a_spreadsheet_with_real_dates_is_read(tmp_path):
    source = write_table(tmp_path / "t.csv", MADE, when="%Y/%m/%d %H:%M:%S")
    table = gdal.OpenEx(str(source), gdal.OF_VECTOR, open_options=["AUTODETECT_TYPE=YES"])
    gdal.VectorTranslate(str(tmp_path / "book.xlsx"), table, format="XLSX")
    stations, outcome = adjusted(tmp_path / "book.xlsx", UTC_OFFSET=0)
    assert not outcome.warnings
    assert np.abs(MADE.misses(stations["station"], stations["gravity"])).max() < 0.025


def test_a_tables_settings_reach_the_reader(tmp_path):
    made = replace(MADE, raw=(MADE.raw + MADE.tide) * 1000 / 1.05)
    path = write_table(tmp_path / "t.csv", made, when="%d/%m/%y %H:%M")
    path.write_text(path.read_text().replace("21/05", "01/05").replace("22/05", "02/05"))
    assert "two ways" in refusal("gravimeter", INPUT=path, OUTPUT=tmp_path / "no.gpkg")
    stations, outcome = adjusted(
        path, DATE_ORDER=1, GRAVITY_UNIT=3, CALIBRATION=1.05, TIDE_INCLUDED=1
    )
    assert not outcome.warnings
    assert np.abs(MADE.misses(stations["station"], stations["gravity"])).max() < 0.025


@pytest.mark.parametrize("routes", [[route(0), [80, 81, 80], [1, 90]], [[1]]])
def test_the_report_survives_faults_and_keeps_names_as_text(tmp_path, routes):
    made = survey(routes=routes)
    made = made.plus(3.0, made.occupation == 13)
    made = replace(made, station=np.where(made.station == "1", "<b>$x^$", made.station))
    adjusted(write_table(tmp_path / "t.csv", made), REPORT=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$" in page and "<b>" not in page and ">nan<" not in page
