"""The same survey gives the same numbers wherever it lies, however its layers count longitude."""

import numpy as np
import pyproj
import pytest
from shapely.geometry import LineString, MultiLineString, MultiPolygon, Polygon, box

from support.files import load_features, load_raster, save_points, save_raster, save_shapes
from support.probes import copy_grid, double_stations, seen
from support.qgis_app import refusal, run

DEGREES, MERCATOR = "EPSG:4326", "EPSG:3857"
# Each meridian parts two UTM zones, so the frames are alike. A place is that meridian, as the
# raster counts it, and the first longitude of the vector layers' count.
HOME = (168, -180)
PLACES = [(180, -180), (-180, 0), (0, 0), (360, -180), (294, -180), (-66, 0), (-192, -180)]
# Degrees east of the meridian, and latitudes.
EAST, NORTH = np.random.default_rng(3).uniform([-0.05, 38.95], [0.08, 39.05], (60, 2)).T


def counted(longitude, first):
    return (np.asarray(longitude) - first) % 360 + first


def hills(east, north):
    return 900 + 300 * np.sin(40 * east + 1) * np.cos(30 * north)


def low(east, north):
    return -12 * np.exp(-((east - 0.01) ** 2 + (north - 39) ** 2) / 0.03**2)


def raster(path, surface, meridian, crs=DEGREES):
    east, north = np.meshgrid(np.arange(-29.5, 30) * 0.005, 39 - np.arange(-24.5, 25) * 0.005)
    geotransform = (meridian - 0.15, 0.005, 0, 39.125, 0, -0.005)
    return save_raster(path, surface(east, north), geotransform, crs)


def stations(folder, meridian, first):
    longitude, columns = counted(meridian + EAST, first), {"h": hills(EAST, NORTH)}
    return save_points(folder / "st.gpkg", longitude, NORTH, DEGREES, g=low(EAST, NORTH), **columns)


def terrain(folder, points, dem, radius=5000):
    given = {"FIELD": "g", "HEIGHT_FIELD": "h", "READING": 2, "RADIUS": radius}
    outcome = run("gravityreduction", STATIONS=points, DEM=dem, OUTPUT=folder / "r.gpkg", **given)
    features = load_features(outcome["OUTPUT"])
    assert (features["coverage"] == 100).all()
    return features["terrain"]


def results(folder, meridian, first):
    points, grid = stations(folder, meridian, first), raster(folder / "g.tif", low, meridian)
    dem = raster(folder / "dem.tif", hills, counted(meridian, first))
    ends = counted(meridian + np.array([-0.1, 0.1]), first)
    line = save_shapes(folder / "line.gpkg", [LineString(zip(ends, [38.99, 39.01]))], DEGREES)

    def cells(algorithm, **given):
        made = load_raster(run(algorithm, OUTPUT=folder / f"{algorithm}.tif", **given)["OUTPUT"])
        if "GRID" in given:
            assert made.geotransform == load_raster(grid).geotransform
        return made.values

    profile = run(
        "basementprofile", GRID=grid, PROFILE=line, CONTRAST=-400, OUTPUT=folder / "p.gpkg"
    )
    features = load_features(profile["OUTPUT"])
    return {
        "terrain": terrain(folder, points, raster(folder / "own.tif", hills, meridian)),
        "gridded": cells("gridstations", STATIONS=points, FIELD="g"),
        "filtered": cells("gridfilter", GRID=grid),
        "basement": cells("basementbott", GRID=grid, DEM=dem, CONTRAST=-400),
        "profile": features["depth"],
        "place": np.array([each.centroid.x - meridian for each in features["geometry"]]),
    }


@pytest.fixture(scope="module")
def at_home(tmp_path_factory):
    return results(tmp_path_factory.mktemp("home"), *HOME)


@pytest.mark.parametrize("place", PLACES[:5], ids=str)
def test_a_moved_survey_gives_the_same_numbers(tmp_path, at_home, place):
    for name, values in results(tmp_path, *place).items():
        size = np.nanmax(np.abs(at_home[name]))
        np.testing.assert_allclose(values, at_home[name], atol=1e-4 * size, err_msg=name)


@pytest.mark.parametrize("place", PLACES[5:], ids=str)
def test_a_dem_may_count_westward(tmp_path, at_home, place):
    found = terrain(
        tmp_path, stations(tmp_path, *place), raster(tmp_path / "d.tif", hills, place[0])
    )
    np.testing.assert_allclose(found, at_home["terrain"], atol=1e-4)


@pytest.mark.parametrize("west", [-180, 0, -360])
@pytest.mark.parametrize("repeated", [0, 1], ids=["cells", "last column repeated"])
def test_a_global_dem_is_read_on_both_sides_of_its_seam(tmp_path, west, repeated):
    def belt(name, west):
        east = counted(
            (np.arange(36_000 + repeated) + 0.5 - repeated / 2) * 0.01 + west - seam, -180
        )
        values = hills(*np.meshgrid(east, 39.145 - 0.01 * np.arange(30)))
        geotransform = (west - 0.005 * repeated, 0.01, 0, 39.15, 0, -0.01)
        return save_raster(tmp_path / name, values, geotransform, DEGREES)

    seam, points = west, stations(tmp_path, west, -180)
    cut, whole = belt("cut.tif", west), belt("whole.tif", west + 180)
    np.testing.assert_allclose(*(terrain(tmp_path, points, dem) for dem in (cut, whole)), atol=1e-4)
    # Averaged, and into the cells of a grid in degrees.
    coarse = save_raster(
        tmp_path / "g.tif", np.eye(4), (359.902 + west, 0.05, 0, 39.1, 0, -0.05), DEGREES
    )
    grids = []
    for dem in (cut, whole):
        run(copy_grid(), GRID=coarse, DEM=dem, OUTPUT=tmp_path / "out.tif")
        grids.append(seen["dem"].grid.sample(*seen["grid"].grid.centres()))
    np.testing.assert_allclose(*grids, atol=1e-3, equal_nan=False)


def test_a_dem_on_the_other_side_of_the_globe_is_refused(tmp_path):
    given = {"FIELD": "g", "HEIGHT_FIELD": "h", "READING": 2, "OUTPUT": tmp_path / "out.gpkg"}
    points, dem = stations(tmp_path, 0, -180), raster(tmp_path / "dem.tif", hills, 180)
    assert "does not cover" in refusal("gravityreduction", STATIONS=points, DEM=dem, **given)


def test_a_global_grid_is_too_wide_to_work_on(tmp_path):
    world = save_raster(tmp_path / "w.tif", np.eye(18, 36), (0, 10, 0, 90, 0, -10), DEGREES)
    assert "clip it" in run(copy_grid(), GRID=world, OUTPUT=tmp_path / "out.tif").warnings[0]


def test_web_mercator_goes_round_too(tmp_path, at_home):
    to_map = pyproj.Transformer.from_crs(DEGREES, MERCATOR, always_xy=True).transform
    (edge, north), degree = to_map(180, 39.13), to_map(1, 0)[0]
    x, y = np.meshgrid(np.arange(-29.5, 30) * 556, north - 700 * np.arange(0.5, 54))
    values = hills(x / degree, to_map(0 * x, y, direction="INVERSE")[1])
    dem = save_raster(
        tmp_path / "d.tif", values, (edge - 30 * 556, 556, 0, north, 0, -700), MERCATOR
    )
    found = terrain(tmp_path, stations(tmp_path, 180, -180), dem)
    assert found.mean() == pytest.approx(at_home["terrain"].mean(), rel=0.1)


def test_points_at_both_edges_of_a_world_map_are_neighbours(tmp_path):
    x, y = pyproj.Transformer.from_crs(DEGREES, 3395, always_xy=True).transform(
        [179.99, -179.99], [1, 1]
    )
    points = save_points(tmp_path / "st.gpkg", x, y, "EPSG:3395", g=[1.0, 2.0])
    run(double_stations(), STATIONS=points, FIELD="g", OUTPUT=tmp_path / "out.gpkg")
    distance = np.hypot(*np.diff(seen["stations"].stations.points, axis=0)[0])
    assert distance == pytest.approx(
        pyproj.Geod(ellps="WGS84").inv(179.99, 1, -179.99, 1)[2], 0.005
    )


@pytest.mark.parametrize(
    "shape",
    [
        Polygon([(179.9, 39), (179.95, 39), (180.1, 39), (180.1, 39.1), (179.9, 39.1)]),
        Polygon([(179.9, 39), (179.95, 39), (-179.9, 39), (-179.9, 39.1), (179.9, 39.1)]),
        MultiPolygon([box(179.9, 39, 180, 39.1), box(-180, 39, -179.9, 39.1)]),
    ],
    ids=["past 180", "jumping", "cut in two"],
)
def test_a_polygon_across_the_antimeridian_keeps_its_area(tmp_path, shape):
    areas, points = (
        save_shapes(tmp_path / "a.gpkg", [shape], DEGREES),
        stations(tmp_path, 180, -180),
    )
    outcome = run(
        double_stations(), STATIONS=points, FIELD="g", AREAS=areas, OUTPUT=tmp_path / "o.gpkg"
    )
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box(0, 39, 0.2, 39.1))[0]
    (found,) = seen["areas"].shapes
    assert found.is_valid and found.area == pytest.approx(area, rel=0.003)
    assert not outcome.warnings


def test_a_line_cut_at_the_antimeridian_is_one_profile(tmp_path, at_home):
    halves = MultiLineString([[(179.9, 38.99), (180, 39)], [(-180, 39), (-179.9, 39.01)]])
    line, grid = (
        save_shapes(tmp_path / "l.gpkg", [halves], DEGREES),
        raster(tmp_path / "g.tif", low, 180),
    )
    outcome = run(
        "basementprofile", GRID=grid, PROFILE=line, CONTRAST=-400, OUTPUT=tmp_path / "p.gpkg"
    )
    np.testing.assert_allclose(
        load_features(outcome["OUTPUT"])["depth"], at_home["profile"], atol=1
    )


@pytest.mark.parametrize("meridian, first", [(180, -180), (0, 0), (294, 0)])
def test_new_points_are_counted_as_the_stations_are(tmp_path, meridian, first):
    ends = counted(meridian + np.array([-0.05, 0.08]), -180)
    line = save_shapes(tmp_path / "line.gpkg", [LineString(zip(ends, [39, 39]))], DEGREES)
    given = {"STATIONS": stations(tmp_path, meridian, first), "FIELD": "g", "CORRIDOR": 2000}
    files = {"OUTPUT": tmp_path / "p.gpkg"}
    outcome = run("basementprofile", PROFILE=line, CONTRAST=-400, **given, **files)
    longitude = np.array([each.x for each in load_features(outcome["OUTPUT"])["geometry"]])
    assert first <= longitude.min() and longitude.max() <= first + 360
    assert np.abs(counted(longitude - meridian, -180)).max() < 0.1
