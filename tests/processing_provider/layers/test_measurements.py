"""Units and slips, through the algorithms."""

import numpy as np
import pytest
import rasterio
from qgis.core import QgsProject, QgsVectorLayer

from geoinv.core import Grid
from support.field_surveys import field_survey
from support.files import load_features, load_raster, save_grid, save_points
from support.qgis_app import refusal, run

FOOT = 0.3048
IN_FEET, IN_MICROGALS = 2, 3
CELLS = Grid.blank((24, 24), 500_000, 5_000_000, 250, 250)
BASIN = -4 * np.exp(-((np.hypot(*np.mgrid[-11.5:12, -11.5:12]) / 4) ** 2))


def labelled(path, grid, unit):
    with rasterio.open(save_grid(path, grid), "r+") as dataset:
        dataset.units = [unit]
    return path


def unit_of(path):
    with rasterio.open(path) as dataset:
        return dataset.units[0]


@pytest.fixture(scope="module")
def survey():
    return field_survey(2000, width=5000, count=150, layout="scatter")


def reduced(folder, survey, columns=None, **parameters):
    """The anomalies from relative readings, and the outcome. The first columns are the fields."""
    stations = survey.stations
    columns = columns or {"g": stations.values - stations.values[0], "h": stations.elevation}
    path = folder / f"{len(list(folder.iterdir()))}.gpkg"
    inputs = {
        "STATIONS": save_points(path, stations.easting, stations.northing, **columns),
        "READING": 1,
        "RADIUS": survey.radius,
        **dict(zip(("FIELD", "HEIGHT_FIELD"), columns)),
    }
    outcome = run("gravityreduction", **inputs | parameters, OUTPUT=folder / "out.gpkg")
    return load_features(outcome["OUTPUT"]), outcome


def test_feet_and_microgals_by_name_by_option_or_with_a_warning(tmp_path, survey):
    gravity, height = survey.stations.values - survey.stations.values[0], survey.stations.elevation
    truth, outcome = reduced(tmp_path, survey)
    assert not outcome.warnings and not any(truth["suspect"])
    unnamed = {"g": 1000 * gravity, "h": height / FOOT}
    for columns, options in (
        (dict(zip(("g (µGal)", "altura_pies"), unnamed.values())), {}),
        (unnamed, {"GRAVITY_UNIT": IN_MICROGALS, "HEIGHT_UNIT": IN_FEET}),
    ):
        found, outcome = reduced(tmp_path, survey, columns, **options)
        assert found["bouguer"] == pytest.approx(truth["bouguer"]) and not outcome.warnings
    (warning,) = reduced(tmp_path, survey, unnamed)[1].warnings
    assert "feet" in warning and "µGal" in warning
    found, outcome = reduced(tmp_path, survey, {"g": gravity, "h_ft": height}, HEIGHT_UNIT=1)
    assert found["bouguer"] == pytest.approx(truth["bouguer"])
    assert "labelled ft" in outcome.warnings[0]


def test_a_dem_in_feet(tmp_path, survey):
    feet = survey.dem.with_values(survey.dem.values / FOOT)
    truth, _ = reduced(tmp_path, survey, DEM=save_grid(tmp_path / "m.tif", survey.dem))
    plain = save_grid(tmp_path / "plain.tif", feet)
    for options in (
        {"DEM": labelled(tmp_path / "ft.tif", feet, "US survey foot")},
        {"DEM": plain, "DEM_UNIT": IN_FEET},
    ):
        found, outcome = reduced(tmp_path, survey, **options)
        assert found["terrain"] == pytest.approx(truth["terrain"]) and not outcome.warnings
    assert "DEM seems to be in feet" in reduced(tmp_path, survey, DEM=plain)[1].warnings[0]


@pytest.mark.parametrize("dem", [False, True])
def test_a_zero_and_a_typo_are_named_and_marked(tmp_path, survey, dem):
    gravity, height = survey.stations.values - 979_000, survey.stations.elevation.copy()
    gravity[2], height[7], height[40] = np.nan, 0, height[40] + 100
    options = {"DEM": save_grid(tmp_path / "dem.tif", survey.dem)} if dem else {}
    found, outcome = reduced(tmp_path, survey, {"g": gravity, "h": height}, **options)
    assert np.flatnonzero(found["suspect"]).tolist() == [7, 40]
    assert "fid 8 (-" in outcome.warnings[-1] and "fid 41 (+" in outcome.warnings[-1]
    names = {"Stn": [f"<{row}>{{}}" for row in range(150)]}
    _, outcome = reduced(tmp_path, survey, {"g": gravity, "h": height, **names}, **options)
    assert "'<7>{}'" in outcome.warnings[-1] and "'<40>{}'" in outcome.warnings[-1]


def test_a_key_is_not_taken_as_data(tmp_path, survey):
    x, y, count = survey.stations.easting, survey.stations.northing, np.arange(150)
    columns = {"g": survey.stations.values, "OBJECTID": 3 * count, "number": 101 + count}
    inputs = {"STATIONS": save_points(tmp_path / "s.gpkg", x, y, **columns), "FIELD": "g"}
    output = tmp_path / "o.gpkg"
    for key in ("fid", "OBJECTID"):
        assert "a key" in refusal("gravityreduction", **inputs, HEIGHT_FIELD=key, OUTPUT=output)
        assert "a key" in refusal("regionalstations", **inputs | {"FIELD": key}, OUTPUT=output)
    outcome = run("gravityreduction", **inputs, HEIGHT_FIELD="number", OUTPUT=output)
    assert "only counts" in outcome.warnings[0]


@pytest.mark.parametrize("store", ["a.gpkg", "a.shp", "memory:", "project"])
def test_a_unit_under_the_header_reaches_later_steps(tmp_path, store):
    rows = "".join(f"{15 + k / 100},{45 + k * k / 100},{k},1000\n" for k in range(4))
    table = tmp_path / "t.csv"
    table.write_text(f"lon,lat,fa,elev\ndeg,deg,mGal,ft\n{rows}")
    target = store if store == "memory:" else tmp_path / store.replace("project", "p.gpkg")
    layer = run("importpoints", INPUT=table, OUTPUT=target)["OUTPUT"]
    if store == "project":
        layer = QgsProject.instance().addMapLayer(QgsVectorLayer(layer))
    between = run(
        "regionalstations", STATIONS=layer, FIELD="fa", ORDER=0, OUTPUT=tmp_path / "b.gpkg"
    )
    QgsProject.instance().clear()
    fields = {"FIELD": "fa", "HEIGHT_FIELD": "elev", "READING": 2}
    run("gravityreduction", STATIONS=between["OUTPUT"], **fields, OUTPUT=tmp_path / "c.gpkg")
    found = load_features(tmp_path / "c.gpkg")
    assert found["elev"].tolist() == [1000] * 4
    assert found["bouguer"] == pytest.approx(np.arange(4) - 0.11197 * 304.8, abs=0.01)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("basementbott", {"CONTRAST": -400}),
        ("densityinversion", {"LAYERS": 4}),
        ("regionalgrid", {}),
        ("gridfilter", {}),
    ],
)
def test_a_bands_unit_is_obeyed(tmp_path, algorithm, options):
    def result(grid, **more):
        outcome = run(algorithm, GRID=grid, **options, **more, OUTPUT=tmp_path / "out.tif")
        return load_raster(outcome["OUTPUT"]).bands

    truth = result(save_grid(tmp_path / "a.tif", CELLS.with_values(BASIN)))
    stated = labelled(tmp_path / "b.tif", CELLS.with_values(10 * BASIN), "um/s^2")
    imported = run("importgrid", INPUT=stated, OUTPUT=tmp_path / "c.tif")["OUTPUT"]
    plain = save_grid(tmp_path / "d.tif", CELLS.with_values(1000 * BASIN))
    for found in (result(stated), result(imported), result(plain, GRAVITY_UNIT=IN_MICROGALS)):
        assert found == pytest.approx(truth, abs=1e-3 * np.ptp(truth))


@pytest.mark.parametrize("algorithm", ["basementbott", "basementprofile", "densityinversion"])
def test_every_inversion_names_the_likely_unit(tmp_path, algorithm):
    x, y = (each[12] for each in CELLS.centres())
    if algorithm != "basementprofile":
        x, y = (each[::2, ::2].ravel() for each in CELLS.centres())
    inputs = {
        "STATIONS": save_points(
            tmp_path / "s.gpkg", x, y, g=1000 * CELLS.with_values(BASIN).sample(x, y)
        )
    }
    inputs |= {"FIELD": "g", "CONTRAST": -400, "ENSEMBLE": 2, "MAX_ITERATIONS": 2, "LAYERS": 4}
    output = tmp_path / ("o.gpkg" if algorithm == "basementprofile" else "o.tif")
    assert "µGal" in run(algorithm, **inputs, OUTPUT=output).warnings[0]


def test_a_derivative_is_not_taken_for_an_anomaly(tmp_path):
    grid = save_grid(tmp_path / "a.tif", CELLS.with_values(BASIN))
    derivative = run("gridfilter", GRID=grid, FILTER=3, OUTPUT=tmp_path / "b.tif")["OUTPUT"]
    outcome = run("basementbott", GRID=derivative, CONTRAST=-400, OUTPUT=tmp_path / "c.tif")
    assert "labelled mGal/m" in outcome.warnings[0] and unit_of(outcome["OUTPUT"]) == "m"


def test_gridded_heights_keep_their_unit(tmp_path, survey):
    x, y, height = survey.stations.easting, survey.stations.northing, survey.stations.elevation
    stations = save_points(tmp_path / "s.gpkg", x, y, elev_ft=height / FOOT, z=height)
    for field, unit in (("elev_ft", "ft"), ("z", None)):
        run("gridstations", STATIONS=stations, FIELD=field, OUTPUT=tmp_path / "dem.tif")
        assert unit_of(tmp_path / "dem.tif") == unit


def test_wells_and_heights_in_feet_for_an_inversion(tmp_path):
    grid = save_grid(tmp_path / "a.tif", CELLS.with_values(BASIN))
    depths = {"TVD_ft": [400 / FOOT], "d": [400 / FOOT]}
    wells = save_points(tmp_path / "w.gpkg", [503_125], [4_996_875], **depths)
    inputs = {"CONTRAST": -400, "OUTPUT": tmp_path / "o.tif"}
    for options in ({"WELL_FIELD": "TVD_ft"}, {"WELL_FIELD": "d", "WELL_UNIT": IN_FEET}):
        run("basementbott", GRID=grid, WELLS=wells, **options, **inputs)
        assert load_raster(inputs["OUTPUT"]).values[12, 12] == pytest.approx(400, 0.025)
    x, y = (each[::2, ::2].ravel() for each in CELLS.centres())
    dem = CELLS.with_values(600 + 20 * np.indices(CELLS.shape)[0])
    columns = {"g": BASIN[::2, ::2].ravel(), "h": dem.sample(x, y) / FOOT}
    inputs |= {"STATIONS": save_points(tmp_path / "s.gpkg", x, y, **columns), "FIELD": "g"}
    outcome = run(
        "basementbott", **inputs, HEIGHT_FIELD="h", DEM=save_grid(tmp_path / "d.tif", dem)
    )
    assert "heights seem to be in feet" in outcome.warnings[0]


def test_wells_in_feet_are_doubted(tmp_path):
    inputs = {"GRID": save_grid(tmp_path / "a.tif", CELLS.with_values(BASIN)), "CONTRAST": -400}
    inputs |= {"OUTPUT": tmp_path / "o.tif"}
    depth = load_raster(run("basementbott", **inputs)["OUTPUT"]).values[12, 8:13:2]
    x, y = (each[12, 8:13:2] for each in CELLS.centres())
    for factor, named in ((1 / FOOT, True), (2, False)):
        wells = save_points(tmp_path / f"{named}.gpkg", x, y, d=factor * depth)
        warnings = run("basementbott", **inputs, WELLS=wells, WELL_FIELD="d").warnings
        assert "disagree" in warnings[0] and ("WELL_UNIT" in warnings[0]) == named
