from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer
from shapely.geometry import box

from geoinv.core.gravity.reduction.anomalies import reduce_gravity
from geoinv.core.gravity.reduction.nettleton import density_zones, nettleton_density
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.stations import Stations
from support.files import UTM, load_features, save_grid, save_points, save_raster, save_shapes
from support.progress import Recorder
from support.qgis_app import refusal, run
from support.terrain_truth import G_MGAL, direct_sum, rough_ground, stations_on

SLAB = 2 * np.pi * G_MGAL
FIELDS = {"FIELD": "g", "HEIGHT_FIELD": "h"}


def reduce(tmp_path, stations, **parameters):
    output = tmp_path / f"reduced{len(list(tmp_path.glob('reduced*')))}.gpkg"
    outcome = run("gravityreduction", STATIONS=stations, OUTPUT=output, **{**FIELDS, **parameters})
    return load_features(output), outcome


def three_stations(tmp_path, **columns):
    columns = {"g": [980_500.0] * 3, "h": [100.0] * 3, **columns}
    return save_points(tmp_path / "s.gpkg", [500_100, 500_500, 500_900], [5e6] * 3, **columns)


def test_patua_matches_the_contractor(tmp_path, reference_data):
    table = reference_data / "gravity/patua/GravityData.csv"
    points = tmp_path / "patua.gpkg"
    run("importpoints", INPUT=table, CRS="EPSG:26911", X_COLUMN="X", Y_COLUMN="Y", OUTPUT=points)
    names = {"FIELD": "Obs_grav", "HEIGHT_FIELD": "NGVD29", "ELLIPSOID": 2, "CURVATURE": True}
    for density in (2000, 2670):
        found, _ = reduce(tmp_path, points, DENSITY=density, **names)
        assert np.abs(found["free_air"] - found["Free_Air_input"]).max() < 0.02
        assert np.abs(found["curvature"] * 1000 / density + found["Curv_C"]).max() < 0.002
        assert np.abs(found["bouguer"] - found[f"SBA_{density // 10}"]).max() < 0.02


def test_terrain_and_its_independence_of_the_extent(tmp_path):
    dem = rough_ground(240, 30, 150)
    stations = stations_on(dem, 4, margin=0.45)
    points = save_points(
        tmp_path / "s.gpkg", *stations.points.T, g=[980_300.0] * 4, h=stations.elevation
    )
    large = save_grid(tmp_path / "large.tif", dem)
    found, outcome = reduce(tmp_path, points, DEM=large)
    assert found["terrain"] == pytest.approx(direct_sum(stations, dem), rel=0.001)
    assert found["complete_bouguer"] == pytest.approx(found["bouguer"] + found["terrain"])
    assert found["coverage"] == pytest.approx(100 * 7200**2 / (np.pi * 22_000**2), rel=0.02)
    assert "does not fill" in outcome.warnings[0]
    inner = Grid(dem.values[31:-30, 33:-30], dem.west + 33 * 30, dem.north - 31 * 30, 30, 30)
    small = save_grid(tmp_path / "small.tif", inner)
    first, second = (reduce(tmp_path, points, DEM=each, RADIUS=2000)[0] for each in (large, small))
    assert first["terrain"] == pytest.approx(second["terrain"], abs=1e-9)
    assert (second["coverage"] == 100).all()


def test_dem_in_degrees_and_too_large_for_memory(tmp_path, monkeypatch):
    def ground(x, y):
        return 300 + 500 * np.exp(-((x - 500_900) ** 2 + (y - 5_000_400) ** 2) / 1000**2)

    x, y = np.array([500_000.0, 501_500.0]), np.array([5e6, 5e6])
    points = save_points(tmp_path / "s.gpkg", x, y, g=[980_500.0] * 2, h=ground(x, y))
    metric = Grid(np.zeros((701, 701)), 496_495, 5_003_505, 10, 10)
    metric = save_grid(tmp_path / "m.tif", metric.with_values(ground(*metric.centres())))
    places = np.meshgrid(
        14.94 + (np.arange(480) + 0.5) / 3600, 45.2 - (np.arange(360) + 0.5) / 3600
    )
    heights = ground(*Transformer.from_crs("EPSG:4326", UTM, always_xy=True).transform(*places))
    geotransform = (14.94, 1 / 3600, 0, 45.2, 0, -1 / 3600)
    degrees = save_raster(tmp_path / "d.tif", heights, geotransform, "EPSG:4326")
    truth = reduce(tmp_path, points, DEM=metric, RADIUS=1900)[0]["terrain"]
    found = reduce(tmp_path, points, DEM=degrees, RADIUS=1900)[0]["terrain"]
    assert found == pytest.approx(truth, rel=0.02)
    monkeypatch.setenv("GEOINV_MEMORY_GB", "0.02")
    found, outcome = reduce(tmp_path, points, DEM=metric, RADIUS=1900)
    assert found["terrain"] == pytest.approx(truth, abs=0.2)  # Steps of 8 m on these slopes.
    assert "averaged to cells of 20 m" in outcome.warnings[0]


def test_without_a_dem_and_with_a_missing_height(tmp_path):
    found, outcome = reduce(tmp_path, three_stations(tmp_path, h=[100.0, None, 0.0]))
    assert np.isnan(found["terrain"]).all() and "no DEM" in outcome.log
    assert np.array_equal(found["complete_bouguer"], found["bouguer"], equal_nan=True)
    assert np.isnan(found["bouguer"]).tolist() == [False, True, False]


def test_field_comes_before_zones_and_zones_before_the_number(tmp_path):
    points = three_stations(tmp_path, rho=[2100.0, None, None])
    shapes = [box(500_000, 4e6, 500_700, 6e6), box(500_400, 4.9e6, 500_600, 5.1e6)]
    zones = save_shapes(tmp_path / "z.gpkg", shapes, density=[2900.0, 2300.0])
    found, _ = reduce(tmp_path, points, DENSITY_FIELD="rho", ZONES=zones, DENSITY=2500)
    slab = found["free_air"] - found["bouguer"]
    assert slab == pytest.approx(SLAB * 100 * np.array([2100, 2300, 2500]))


def test_a_script_has_every_option_of_the_reduction(tmp_path):
    dem = rough_ground(60, 50, 120)
    dem = dem.with_values(dem.values - np.percentile(dem.values, 30))
    stations = stations_on(dem, 12).with_values(np.arange(12.0))
    own = np.r_[2100, np.full(11, np.nan)]
    zone = box(dem.west, dem.south, np.median(stations.easting), dem.north)
    columns = {"g": stations.values, "h": stations.elevation + 3, "rho": own}
    found, _ = reduce(
        tmp_path,
        save_points(tmp_path / "s.gpkg", *stations.points.T, **columns),
        DEM=save_grid(tmp_path / "dem.tif", dem),
        ZONES=save_shapes(tmp_path / "z.gpkg", [zone], density=[2900.0]),
        READING=1,
        ELLIPSOID=2,
        BELOW_SEA_LEVEL=1,
        DENSITY_FIELD="rho",
        DENSITY=2500,
        RADIUS=900,
        ATMOSPHERE=True,
        CURVATURE=True,
        ON_GROUND=False,
    )
    scripted = reduce_gravity(
        replace(stations, elevation=columns["h"]),
        Transformer.from_crs(UTM, 4326).transform(*stations.points.T)[0],
        2500,
        reading="relative",
        ellipsoid="GRS67",
        sea=True,
        station_density=own,
        radius=900,
        atmosphere=True,
        curvature=True,
        on_ground=False,
        dem=dem,
        zones=[(zone, 2900)],
        progress=Recorder(),
    )
    assert set(scripted.density) == {2100, 2500, 2900}
    assert np.array_equal(found["reduction_density"], scripted.density)
    for name in ("free_air", "bouguer", "curvature", "terrain", "complete_bouguer"):
        assert found[name] == pytest.approx(getattr(scripted, name), abs=1e-6)


def test_reduction_refusals(tmp_path):
    inputs = {"STATIONS": three_stations(tmp_path), "OUTPUT": tmp_path / "o.gpkg", **FIELDS}
    swapped = {"FIELD": FIELDS["HEIGHT_FIELD"], "HEIGHT_FIELD": FIELDS["FIELD"]}
    assert "'s': a station's height is" in refusal("gravityreduction", **{**inputs, **swapped})
    assert "'s': the values are" in refusal("gravityreduction", READING=2, **inputs)
    assert "both gravity and height" in refusal("gravityreduction", **{**inputs, "FIELD": "h"})
    assert "kg/m³" in refusal("gravityreduction", DENSITY=2.67, **inputs)
    elsewhere = save_grid(tmp_path / "far.tif", Grid(np.ones((9, 9)), 3e5, 4e6, 30, 30))
    assert "'far' does not cover" in refusal("gravityreduction", DEM=elsewhere, **inputs)


def test_nettleton_zones_feed_the_reduction(tmp_path):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(60) * 100.0, [0.0, 2000.0, 4000.0]))
    height = np.where(y < 3000, 300 + 50 * np.sin(x / 500), 300)
    truth = np.where(y < 1000, 2200, 2700)
    noise = np.random.default_rng(0).normal(0, 0.05, x.size)
    names = np.repeat(["<b>$1", "$x^$", "flat"], 60)
    anomaly = SLAB * truth * height + 0.002 * x + noise
    points = save_points(tmp_path / "s.gpkg", x + 5e5, y + 5e6, g=anomaly, h=height, line=names)
    files = {name: tmp_path / f"{name}.gpkg" for name in ("OUTPUT", "ZONES")}
    report = tmp_path / "report.html"
    outcome = run("nettleton", STATIONS=points, LINE_FIELD="line", REPORT=report, **files, **FIELDS)
    found = load_features(files["OUTPUT"])
    assert found["density"] == pytest.approx([2200, 2700, np.nan], abs=40, nan_ok=True)
    assert found["status"].tolist() == ["ok", "ok", "too flat for the scatter"]
    assert 2200 <= outcome["DENSITY"] <= 2740
    page = report.read_text(encoding="utf-8")
    assert page.count("<img") == 2 and "&lt;b&gt;$1" in page and "<b>" not in page
    reduced, _ = reduce(tmp_path, points, READING=2, ZONES=files["ZONES"])
    assert reduced["reduction_density"] == pytest.approx(truth, abs=40)
    stations = Stations(x + 5e5, y + 5e6, anomaly, height)
    scripted = nettleton_density(stations, lines=names, progress=Recorder())
    assert scripted.survey.density == outcome["DENSITY"]
    np.testing.assert_array_equal(
        found["density"], np.array([each.density for each in scripted.groups], float)
    )
    zones = density_zones(stations, scripted)
    zoned = reduce_gravity(stations, None, reading="free air", zones=zones)
    assert np.array_equal(zoned.complete_bouguer, reduced["complete_bouguer"])


def test_nettleton_on_flat_ground_gives_no_density(tmp_path):
    x, y, anomaly = np.random.default_rng(0).uniform(0, [[5000], [5000], [1]], (3, 50))
    points = save_points(tmp_path / "s.gpkg", x + 5e5, y + 5e6, g=anomaly, h=0 * x + 20)
    report, outputs = tmp_path / "r.html", {"OUTPUT": "memory:", "ZONES": "memory:"}
    outcome = run("nettleton", STATIONS=points, REPORT=report, **outputs, **FIELDS)
    assert not outcome["DENSITY"] and "too flat" in outcome.warnings[0]
    assert "too flat" in report.read_text(encoding="utf-8")
    assert outcome["ZONES"].featureCount() == 0
    found, chained = reduce(tmp_path, points, READING=2, DENSITY=outcome["DENSITY"])
    assert (found["reduction_density"] == 2670).all() and "is empty" in chained.warnings[0]
    assert not reduce(tmp_path, points, READING=2)[1].warnings


def test_nettleton_rescales_the_reductions_terrain(tmp_path):
    dem = rough_ground(60, 50, 120)
    stations = stations_on(dem, 60)
    anomaly = 2300 * SLAB * stations.elevation - direct_sum(stations, dem, density=2300)
    points = save_points(tmp_path / "s.gpkg", *stations.points.T, g=anomaly, h=stations.elevation)
    dem = save_grid(tmp_path / "dem.tif", dem)
    _, reduced = reduce(tmp_path, points, READING=2, DEM=dem, DENSITY=2000)
    inputs = {"STATIONS": reduced["OUTPUT"], "FIELD": "free_air", "HEIGHT_FIELD": "h"}
    outcome = run("nettleton", TERRAIN_FIELD="terrain", OUTPUT="memory:", **inputs)
    assert outcome["DENSITY"] == pytest.approx(2300, abs=2)
