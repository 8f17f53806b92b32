import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from geoinv.core import Grid, reduce_grid
from geoinv.processing_provider.algorithms.gravity import gridreduction
from support.files import load_features, load_raster, save_grid, save_points, save_raster
from support.progress import Recorder
from support.qgis_app import refusal, run
from support.terrain_truth import ROCK, SLAB, WATER, rough_ground, surface

ZONE = "EPSG:32633"


def placed(grid):
    """A grid about the origin, moved into the zone."""
    sizes = (grid.cell_width, grid.cell_height)
    return Grid(grid.values, grid.west + 500_000, grid.north + 4_000_000, *sizes)


def seamount(x, y):
    return -4000 + 2500 * np.exp(-(x * x + y * y) / (2 * 6000**2))


def reduced(tmp_path, grid, dem, **options):
    outputs = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "ISOSTATIC")}
    outcome = run("gridreduction", GRID=grid, DEM=dem, **options, **outputs)
    return *(load_raster(path).bands[0] for path in outputs.values()), outcome


def test_a_ship_s_stations_and_grid_get_the_same_slab(tmp_path):
    dem = save_grid(tmp_path / "floor.tif", placed(surface(lambda x, y: -3000, 40, 3000)), ZONE)
    grid = save_grid(tmp_path / "air.tif", placed(surface(lambda x, y: 5, 12, 700)), ZONE)
    bouguer, isostatic, outcome = reduced(tmp_path, grid, dem)
    assert bouguer == pytest.approx(5 + 206.3, abs=0.1) and isostatic == pytest.approx(5, abs=0.1)
    assert "at sea level over the sea" in outcome.log and not outcome.warnings
    with rasterio.open(tmp_path / "ISOSTATIC.tif") as dataset:
        assert dataset.units == ("mGal",)
    x, y, values = [500_000, 501_000], [4e6, 4e6], {"air": [5.0, 5.0], "z": [0.0, 9.0]}
    ship, output = save_points(tmp_path / "ship.gpkg", x, y, ZONE, **values), tmp_path / "out.gpkg"
    fields = {"FIELD": "air", "HEIGHT_FIELD": "z", "READING": 2}
    assert not run("gravityreduction", STATIONS=ship, DEM=dem, **fields, OUTPUT=output).warnings
    assert load_features(output)["complete_bouguer"] == pytest.approx(5 + 206.3, abs=0.1)


def seamount_effect(x, y):
    """At sea level, as a stack of discs whose rims are summed."""
    depth = np.linspace(1500, 4000, 201)[1::2, None, None]
    radius = 6000 * np.sqrt(2 * np.log(2500 / (4000 - depth)))
    angle, offset = np.linspace(0, np.pi, 81)[1::2, None], np.hypot(x, y).ravel()
    squared = radius**2 + offset**2 - 2 * radius * offset * np.cos(angle)
    turn = radius * (radius - offset * np.cos(angle)) / squared
    discs = np.mean(turn * (1 - depth / np.sqrt(squared + depth**2)), axis=(0, 1))
    return SLAB * (ROCK - WATER) * (2500 * discs.reshape(x.shape) - 4000)


@pytest.mark.parametrize(
    ("geotransform", "units"),
    [
        ((480_000, 2000, 0, 4_020_000, 0, -2000), {}),
        ((480_000, 2000, 0, 3_980_000, 0, 2000), {"GRAVITY_UNIT": 2, "DEM_UNIT": 2}),
        ((472_000, 1600, 1200, 4_004_000, 1200, -1600), {}),
    ],
    ids=["upright", "south-up in other units", "rotated"],
)
def test_a_seamount_from_a_dem_in_degrees_leaves_the_geology(tmp_path, geotransform, units):
    row, column = np.mgrid[:20, :20] + 0.5
    x, y = rasterio.Affine.from_gdal(*geotransform) * (column, row)
    effect = seamount_effect(x - 500_000, y - 4_000_000)
    geology = np.random.default_rng(0).normal(0, 1, (20, 20))
    geology[3, 4] = np.nan
    longitude, latitude = np.meshgrid(*(np.arange(300) / 300 + [[14.5], [35.6]] + 1 / 600))
    east, north = Transformer.from_crs(4326, ZONE, always_xy=True).transform(longitude, latitude)
    depths = seamount(east - 500_000, north - 4_000_000) / (0.3048 if units else 1)
    dem = save_raster(tmp_path / "d.tif", depths, (14.5, 1 / 300, 0, 35.6, 0, 1 / 300), "EPSG:4326")
    values = (effect + geology) * (10 if units else 1)
    bouguer, _, outcome = reduced(
        tmp_path, save_raster(tmp_path / "g.tif", values, geotransform, ZONE), dem, **units
    )
    assert bouguer == pytest.approx(geology, abs=0.3, nan_ok=True) and not outcome.warnings


def test_a_wide_grid_of_absolute_gravity_in_degrees(tmp_path):
    geotransform, latitude = (10, 0.1, 0, 62, 0, -0.1), 62 - 0.1 * np.arange(0.5, 40)[:, None]
    sine = np.sin(np.radians(latitude)) ** 2 + np.zeros(60)
    normal = 978_032.7 * (1 + 0.0053024 * sine - 0.0000232 * sine * (1 - sine))
    grid = save_raster(tmp_path / "g.tif", normal + 12, geotransform, "EPSG:4326")
    dem = save_raster(tmp_path / "d.tif", 0 * sine - 1000, geotransform, "EPSG:4326")
    bouguer, isostatic, outcome = reduced(tmp_path, grid, dem, READING=0)
    assert isostatic[2:-2] == pytest.approx(12, abs=0.2) and not outcome.warnings
    assert bouguer - isostatic == pytest.approx(SLAB * (ROCK - WATER) * 1000, rel=0.001)


@pytest.mark.parametrize(
    "options",
    [
        {"OBSERVATION_ELEVATION": 900, "DENSITY": 2300, "BELOW_SEA_LEVEL": 2},
        {"CLEARANCE": 120, "CRUST_THICKNESS": 22_000, "MOHO_CONTRAST": 350, "READING": 3},
    ],
)
def test_the_options_reach_the_python_function(tmp_path, options):
    dem, grid = rough_ground(24, 500, 200, base=100), rough_ground(24, 500, 9, base=0, seed=2)
    files = (
        save_grid(tmp_path / name, each, ZONE) for name, each in (("g.tif", grid), ("d.tif", dem))
    )
    bouguer, isostatic, _ = reduced(tmp_path, *files, **options)
    keywords = {name.lower(): value for name, value in options.items()}
    sea = False if keywords.pop("below_sea_level", 0) else None
    expected = reduce_grid(grid, dem, sea=sea, progress=Recorder(), **keywords)
    assert bouguer == pytest.approx(expected.bouguer.values, abs=1e-4)
    assert isostatic == pytest.approx(expected.isostatic.values, abs=1e-4)


def test_too_large_a_dem_is_averaged_and_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(gridreduction, "_MAX_DEM_CELLS", 2500)
    dem = save_grid(tmp_path / "d.tif", placed(surface(lambda x, y: 700, 400, 100)), ZONE)
    grid = save_grid(tmp_path / "g.tif", placed(surface(lambda x, y: 0, 10, 400)), ZONE)
    bouguer, _, outcome = reduced(tmp_path, grid, dem)
    assert bouguer == pytest.approx(-SLAB * ROCK * 700) and "too fine" in outcome.log


def test_the_grid_itself_or_a_dem_of_another_place_is_refused(tmp_path):
    grid = save_grid(tmp_path / "g.tif", placed(surface(lambda x, y: 0, 10)), ZONE)
    assert "both" in refusal("gridreduction", GRID=grid, DEM=grid, OUTPUT=tmp_path / "out.tif")
    for north in (4_100_000, 6_000_000):
        dem = save_grid(tmp_path / "d.tif", Grid(np.ones((9, 9)), 500_000, north, 90, 90), ZONE)
        assert "CRS" in refusal("gridreduction", GRID=grid, DEM=dem, OUTPUT=tmp_path / "out.tif")


def test_southern_africa_is_nearly_compensated(tmp_path, reference_data):
    folder = reference_data / "gravity/southern-africa"
    dem, points, air = (tmp_path / name for name in ("dem.tif", "points.gpkg", "air.tif"))
    run("importgrid", INPUT=folder / "south-africa-topography.nc", OUTPUT=dem)
    table = run("importpoints", INPUT=folder / "southern-africa-gravity.csv", OUTPUT="memory:")
    fields = {"FIELD": "gravity_mgal", "HEIGHT_FIELD": "height_sea_level_m"}
    run("gravityreduction", STATIONS=table["OUTPUT"], DEM=dem, **fields, OUTPUT=points)
    run("gridstations", STATIONS=points, FIELD="free_air", OUTPUT=air)
    bouguer, isostatic, outcome = reduced(tmp_path, air, dem)
    assert not any("detail" in each for each in outcome.warnings)
    assert np.nanmean(bouguer) < -90 and abs(np.nanmean(isostatic)) < 10
    assert np.nanstd(isostatic) < np.nanstd(bouguer) / 2
    stations = load_features(points)
    with rasterio.open(tmp_path / "OUTPUT.tif") as dataset:
        to_map = Transformer.from_crs(4326, dataset.crs.to_wkt(), always_xy=True)
        places = to_map.transform(stations["longitude"], stations["latitude"])
        found = bouguer[tuple(rasterio.transform.rowcol(dataset.transform, *places))]
    assert np.nanmedian(np.abs(found - stations["complete_bouguer"])) < 3
