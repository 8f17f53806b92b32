import csv

import numpy as np
import pytest
from pyproj import Transformer
from scipy.spatial import KDTree
from shapely.geometry import LineString, Polygon, box

from geoinv.core.gravity.basement.density_law import DensityLaw
from geoinv.core.gravity.basement.forward import basement_gravity_at
from geoinv.core.gravity.basement.geology import Geology, Wells
from geoinv.core.gravity.basement.inputs import BasementOptions
from geoinv.core.gravity.basement.inversion import invert_basement
from geoinv.core.gravity.basement.profile import invert_basement_profile
from geoinv.core.inversion.statistics import rms
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.profile import Profile
from geoinv.core.spatial.stations import Stations
from support.basins import Synthetic, bowl, hills, prism_sum
from support.files import (
    UTM,
    load_features,
    load_raster,
    save_grid,
    save_points,
    save_raster,
    save_shapes,
)
from support.qgis_app import Feedback, refusal, run

both = pytest.mark.parametrize("algorithm", ["basementbott", "basementgaussnewton"])
BASIN = Synthetic(cells=(36, 36))
FOOT = 0.3048


@pytest.fixture
def job(tmp_path):
    grid = save_grid(tmp_path / "anomaly.tif", BASIN.grid(0.01))
    return {"GRID": grid, "CONTRAST": -400, "OUTPUT": tmp_path / "depth.tif"}


def error(path, basin=BASIN):
    raster = load_raster(path)
    to_metres = Transformer.from_crs(raster.crs.to_wkt(), UTM, always_xy=True).transform
    misses = raster.values - basin.true_depth(*to_metres(*raster.centres()))
    return rms(misses[np.isfinite(misses)]) / basin.depth


@both
def test_a_grid_gives_depth_fit_and_report(algorithm, job, tmp_path):
    files = {name: tmp_path / f"{name}.tif" for name in ("PREDICTED", "RESIDUAL")}
    outcome = run(algorithm, **job, **files, REPORT=tmp_path / "report.html")
    observed, depth = load_raster(job["GRID"]), load_raster(job["OUTPUT"])
    predicted, residual = (load_raster(path).values for path in files.values())
    assert error(job["OUTPUT"]) < 0.01
    assert depth.geotransform == observed.geotransform
    assert predicted + residual == pytest.approx(observed.values, abs=1e-4)
    assert outcome["RMS"] == pytest.approx(rms(residual), rel=1e-4)
    assert outcome["MAX_DEPTH"] == pytest.approx(depth.values.max())
    assert f"Iteration {outcome['ITERATIONS']}: RMS" in outcome.log and not outcome.warnings
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "Paired t-test" in page
    run(
        "basementforward", DEPTH=job["OUTPUT"], CONTRAST=-400, EXTEND=True, OUTPUT=files["RESIDUAL"]
    )
    assert load_raster(files["RESIDUAL"]).values == pytest.approx(predicted, abs=0.01)


@both
@pytest.mark.parametrize("form", ["south-up", "feet", "degrees", "holes"])
def test_other_forms_of_the_grid_give_the_same_basin(algorithm, form, job, tmp_path):
    grid, path = BASIN.grid(0.01), tmp_path / "other.tif"
    west, size, north = grid.west, grid.cell_width, grid.north
    if form == "south-up":
        save_raster(path, grid.values[::-1], (west, size, 0, grid.south, 0, size))
    elif form == "feet":
        crs = "+proj=utm +zone=33 +datum=WGS84 +units=ft"
        save_raster(path, grid.values, np.array([west, size, 0, north, 0, -size]) / FOOT, crs)
    elif form == "degrees":
        lon, lat = np.meshgrid(15.005 + 0.008 * np.arange(38), 45.365 - 0.006 * np.arange(36))
        x, y = Transformer.from_crs("EPSG:4326", UTM, always_xy=True).transform(lon, lat)
        values = BASIN.field().sample(x, y) + np.random.default_rng(0).normal(0, 0.2, x.shape)
        save_raster(path, values, (15.001, 0.008, 0, 45.368, 0, -0.006), "EPSG:4326")
    else:
        grid.values[16:20, 12:17] = np.nan
        save_raster(path, grid.values, (west, size, 0, north, 0, -size), nodata=-9999)
    run(algorithm, **{**job, "GRID": path})
    given, depth = load_raster(path), load_raster(job["OUTPUT"])
    assert error(job["OUTPUT"]) < 0.01
    assert depth.geotransform == pytest.approx(given.geotransform)
    assert (np.isnan(depth.values) == np.isnan(given.values)).all()


def test_stations_in_degrees_with_the_svd_and_resolution(tmp_path):
    stations = BASIN.stations(200, 0.01)
    place = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(*stations.points.T)
    names = ("OUTPUT", "PREDICTED", "RESIDUAL", "MODEL_RESOLUTION", "DATA_RESOLUTION")
    files = {name: tmp_path / f"{name}.tif" for name in names}
    outcome = run(
        "basementgaussnewton",
        STATIONS=save_points(tmp_path / "s.gpkg", *place, "EPSG:4326", g=stations.values),
        FIELD="g",
        CONTRAST=-400,
        SOLVER=1,
        STATION_FIT=tmp_path / "fit.gpkg",
        **files,
    )
    assert error(files["OUTPUT"]) < 0.03
    assert len({load_raster(path).geotransform for path in files.values()}) == 1
    for name in names[-2:]:
        assert 0.1 < np.nanmax(load_raster(files[name]).values) <= 1
    fit = load_features(tmp_path / "fit.gpkg")
    assert fit["observed"] == pytest.approx(stations.values)
    assert rms(fit["residual"]) == pytest.approx(outcome["RMS"])


@both
def test_a_bouguer_anomaly_with_all_the_geology(algorithm, tmp_path):
    basin = Synthetic(bowl, cells=(30, 30), law=DensityLaw(-450, 4000, -100))
    dem = hills(basin.mesh(3), 400)
    grid = basin.but(geology=Geology(dem=dem)).grid(0.01)
    x, y = basin.shares(*grid.centres())
    regional = -90 + 15 * x - 20 * (y - 0.4) ** 2
    wells = basin.place([0.5, 0.35, 0.6, 0.7, 0.45, 4], [0.5, 0.4, 0.7, 0.45, 0.6, 4])
    columns = {
        "top": basin.true_depth(*wells) * [1, 1, 1, 1, 0.3, 1],
        "Name": ["<b>One</b>", "B", "C", "D", "Short", "Far"],
        "hit": ["yes"] * 4 + ["No", "yes"],
    }
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "ELEVATION", "REGIONAL")}
    outcome = run(
        algorithm,
        GRID=save_grid(tmp_path / "bouguer.tif", grid.with_values(grid.values + regional)),
        CONTRAST=-630,
        DEEP_CONTRAST=-140,
        DECAY_LENGTH=4000,
        OUTCROP=save_shapes(tmp_path / "outcrop.gpkg", [basin.outside(0.37)]),
        FAULTS=save_shapes(tmp_path / "f.gpkg", [LineString(zip(*basin.place([0.2] * 2, [0, 1])))]),
        WELLS=save_points(tmp_path / "wells.gpkg", *wells, **columns),
        WELL_FIELD="top",
        WELL_REACHED_FIELD="hit",
        FIT_CONTRAST=True,
        DEM=save_grid(tmp_path / "dem.tif", dem),
        UNCERTAINTY=tmp_path / "sigma.tif",
        ENSEMBLE=4,
        REPORT=tmp_path / "report.html",
        **files,
    )
    depth, elevation, found = (load_raster(path).values for path in files.values())
    assert error(files["OUTPUT"], basin) < 0.02
    assert outcome["FITTED_CONTRAST"] == pytest.approx(-450, rel=0.08)
    assert depth + elevation == pytest.approx(dem.values[1::3, 1::3], abs=15)
    assert rms(found - regional) < 0.5
    assert 10 < load_raster(tmp_path / "sigma.tif").values.max() < 400
    assert outcome.warnings == ["Wells outside the area of the gravity data are left out: 'Far'."]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;One" in page and "Leave-one-out error" in page and "wells agree" in page


def test_forward_with_a_table_polygons_and_stations(tmp_path):
    depth = Synthetic(cells=(12, 14)).truth()
    west = box(*BASIN.place(0, 0), *BASIN.place(0.5, 1))
    x, y = BASIN.place([0.33, 0.6, 1.5], [0.41, 0.52, 0.5])
    run(
        "basementforward",
        DEPTH=save_grid(tmp_path / "depth.tif", depth),
        CONTRAST=-500,
        CONTRAST_TABLE="1000 -300; 3000, -200",
        ZONES=save_shapes(tmp_path / "zones.gpkg", [west], rho=[-250.0]),
        ZONE_FIELD="rho",
        STATIONS=save_points(tmp_path / "s.gpkg", x, y),
        OUTPUT=tmp_path / "g.tif",
        STATION_GRAVITY=tmp_path / "g.gpkg",
    )

    def contrast(z):
        scale = np.where(depth.easting < west.bounds[2], 0.5, 1)
        return scale * np.interp(z, [0, 1000, 3000], [-500, -300, -200])

    exact = prism_sum(depth, contrast, depth.easting, depth.northing[6], slices=200)
    assert load_raster(tmp_path / "g.tif").values[6] == pytest.approx(exact, abs=2e-4)
    exact = prism_sum(depth, contrast, x, y, slices=200)
    assert load_features(tmp_path / "g.gpkg")["gravity"] == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"CONTRAST": 0}, "contrast of zero"),
        ({"CONTRAST": -0.4}, "g/cm³"),
        ({"CONTRAST": 400}, "'anomaly': nearly all of the anomaly is negative"),
        ({"GRID": None}, "Give either"),
        ({"MIN_DEPTH": 3000, "MAX_DEPTH": 100}, "swap the bounds"),
        ({"FIT_CONTRAST": True}, "needs wells"),
        ({"CONTRAST_TABLE": "500 -0,4"}, "not a depth and a contrast"),
        ({"NOISE": -1}, "noise must be above 0"),
    ],
)
def test_bad_settings(change, words, job):
    assert words in refusal("basementbott", **{**job, **change})


def test_bad_layers(job, tmp_path):
    def refused(**change):
        return refusal("basementgaussnewton", **{**job, **change})

    stations = BASIN.stations(50)
    points = save_points(tmp_path / "s.gpkg", *stations.points.T, g=stations.values)
    assert "not both" in refused(STATIONS=points, FIELD="g")
    assert "use a cell size of" in refused(GRID=None, STATIONS=points, FIELD="g", CELL_SIZE=0.1)
    empty = save_grid(tmp_path / "empty.tif", BASIN.mesh())
    assert "'empty' has no valid cells" in refused(GRID=empty)
    assert "negative depth" in refused(WELLS=points, WELL_FIELD="g")
    assert "needs a field" in refused(WELLS=points)
    well = save_points(tmp_path / "well.gpkg", *BASIN.place([0.5], [0.5]), z=[9.0], hit=["maybe"])
    assert "'well': 'maybe'" in refused(WELLS=well, WELL_FIELD="z", WELL_REACHED_FIELD="hit")
    far = save_points(tmp_path / "far.gpkg", [3e5], [4e6], z=[100.0])
    assert "outside the area" in refused(WELLS=far, WELL_FIELD="z")
    dem = hills(BASIN.mesh())
    dem.values[:30] = np.nan
    assert "no elevation for 83 %" in refused(DEM=save_grid(tmp_path / "dem.tif", dem))


def test_a_twisted_polygon_and_a_gap_in_the_dem_are_mended_and_told(job, tmp_path):
    twisted = Polygon(zip(*BASIN.place([0, 0.2, 0.2, 0], [0.8, 1, 0.8, 1])))
    dem = hills(BASIN.mesh(), 20)
    dem.values[10:13, 10:13] = np.nan
    outcome = run(
        "basementbott",
        **job,
        OUTCROP=save_shapes(tmp_path / "outcrop.gpkg", [twisted, BASIN.outside(0.55)]),
        DEM=save_grid(tmp_path / "dem.tif", dem),
        ELEVATION=tmp_path / "elevation.tif",
    )
    assert "is invalid" in outcome.warnings[0] and "gaps: 9 cells" in outcome.warnings[1]
    assert (np.isnan(load_raster(tmp_path / "elevation.tif").values) == ~dem.valid).all()
    assert error(job["OUTPUT"]) < 0.03


def test_a_script_gets_the_anomaly_at_stations_of_the_algorithm(tmp_path):
    depth, (x, y) = Synthetic(cells=(8, 8)).truth(), BASIN.place([0.3, 0.6], [0.4, 0.5])
    dem, heights = hills(depth), np.array([2000.0, 2500.0])
    outcome = run(
        "basementforward",
        DEPTH=save_grid(tmp_path / "depth.tif", depth),
        DEM=save_grid(tmp_path / "dem.tif", dem),
        CONTRAST=-500,
        STATIONS=save_points(tmp_path / "s.gpkg", x, y, h=heights),
        HEIGHT_FIELD="h",
        OUTPUT=tmp_path / "g.tif",
        STATION_GRAVITY=tmp_path / "g.gpkg",
    )
    stations = Stations(x, y, 0 * x, heights)
    expected = basement_gravity_at(depth, -500, stations, geology=Geology(dem=dem))
    assert load_features(tmp_path / "g.gpkg")["gravity"] == pytest.approx(expected, rel=1e-5)
    assert not outcome.warnings


@pytest.mark.filterwarnings("ignore:The fit stopped")
def test_a_script_gets_the_profile_of_the_algorithm(tmp_path):
    x = np.arange(0.0, 8001, 250)
    gravity = -9 * np.exp(-(((x - 4000) / 1500) ** 2))
    run(
        "basementprofile",
        STATIONS=save_points(tmp_path / "s.gpkg", 5e5 + x, 3.7e6 + 0 * x, g=gravity),
        FIELD="g",
        CONTRAST=-400,
        WELLS=save_points(tmp_path / "w.gpkg", [504e3], [3.7e6], z=[100.0], hit=["no"]),
        WELL_FIELD="z",
        WELL_REACHED_FIELD="hit",
        ENSEMBLE=2,
        OUTPUT=tmp_path / "depth.gpkg",
    )
    result = invert_basement_profile(
        Profile.along_x(x, gravity),
        -400,
        geology=Geology(wells=Wells([4000], [0], 100, reached="No")),
        options=BasementOptions(ensemble=2),
    )
    points = load_features(tmp_path / "depth.gpkg")
    assert points["depth"] == pytest.approx(result.depth, abs=0.1) and result.depth.max() > 500
    assert points["depth_error"] == pytest.approx(
        result.at_points(result.model.uncertainty), abs=0.1
    )


@pytest.mark.filterwarnings("ignore:The DEM has gaps")
def test_a_stray_station_does_not_coarsen_the_dem(job, tmp_path):
    stations, dem = BASIN.stations(60), hills(BASIN.mesh(), 20)
    x, y, g = (np.r_[0, each] for each in (*stations.points.T, stations.values))
    job |= {"GRID": None, "STATIONS": save_points(tmp_path / "s.gpkg", x, y, g=g), "FIELD": "g"}
    files = {"DEM": save_grid(tmp_path / "dem.tif", dem), "ELEVATION": tmp_path / "e.tif"}
    run("basementbott", **job, **files)
    model = invert_basement(
        stations, -400, geology=Geology(dem=dem), options=BasementOptions("bott")
    )
    expected = pytest.approx(model.elevation.values, abs=0.05, nan_ok=True)
    assert load_raster(files["ELEVATION"]).values == expected


def test_cancelling_leaves_nothing(job):
    class Impatient(Feedback):
        def pushInfo(self, text):
            if text.startswith("Iteration 2"):
                self.cancel()

    assert "Cancelled" in refusal("basementbott", Impatient(), **job)


def test_a_profile_across_a_grid(tmp_path):
    basin = Synthetic(lambda x, y: np.exp(-(((x - 0.45) / 0.15) ** 2)) + 0 * y, cells=(8, 80))
    line = LineString([basin.place(0.02, 0.5), basin.place(0.98, 0.5)])
    outcome = run(
        "basementprofile",
        GRID=save_grid(tmp_path / "g.tif", basin.grid(0.005)),
        PROFILE=save_shapes(tmp_path / "line.gpkg", [line]),
        CONTRAST=-400,
        METHOD=0,
        CONTRAST_ERROR=10,
        OUTPUT=tmp_path / "depth.gpkg",
        SECTION=tmp_path / "section.gpkg",
        SECTION_3D=tmp_path / "fence.gpkg",
        SECTION_RASTER=tmp_path / "section.tif",
        REPORT=tmp_path / "report.html",
    )
    points, cells = (load_features(tmp_path / name) for name in ("depth.gpkg", "section.gpkg"))
    x, y = np.array([point.coords[0] for point in points["geometry"]]).T
    assert rms(points["depth"] - basin.true_depth(x, y)) < 0.03 * basin.depth
    assert points["distance"] == pytest.approx(x - line.coords[0][0])
    assert outcome["MAX_DEPTH"] == points["depth"].max()
    assert 0.03 < points["depth_error"].max() / basin.depth < 0.2
    assert cells["density"] == pytest.approx(-400)
    assert cells["thickness"].max() == pytest.approx(outcome["MAX_DEPTH"], rel=0.02)


@both
def test_a_ships_grid_over_a_sloping_sea_floor(algorithm, job, tmp_path):
    floor = BASIN.mesh().with_values(-1000 - 1500 * BASIN.shares(*BASIN.mesh().centres())[0])
    marine = {"DEM": save_grid(tmp_path / "floor.tif", floor), "CONTRAST": -400}
    depth = save_grid(tmp_path / "truth.tif", BASIN.truth())
    ship = {"OBSERVATION_ELEVATION": 0, "OUTPUT": tmp_path / "ship.tif", "EXTEND": True}
    assert not run("basementforward", DEPTH=depth, **marine, **ship).warnings
    job |= {**marine, "GRID": ship["OUTPUT"]}
    assert "OBSERVATION_ELEVATION to 0" in run(algorithm, **job).warnings[0]
    assert error(job["OUTPUT"]) > 0.05
    assert not run(algorithm, **job, OBSERVATION_ELEVATION=0).warnings
    assert error(job["OUTPUT"]) < 0.012


@both
@pytest.mark.parametrize("tie", ["picks", "mean depth"])
def test_a_buried_interface_under_a_known_layer(algorithm, tie, job, tmp_path):
    top = BASIN.but(shape=lambda x, y: 0.1 + 0.1 * np.clip(y, 0, 1) + 0 * x)
    base = BASIN.but(shape=lambda x, y: 0.5 + 0.5 * BASIN.shape(x, y))
    grid = base.grid(0.002)
    grid = grid.with_values(grid.values + top.grid().values - 60)
    x, y = BASIN.place(*np.random.default_rng(0).uniform(0.1, 0.9, (2, 12)))
    feet = {"z": base.true_depth(x, y) / FOOT + np.resize([90, -90], 12), "sd": np.full(12, 100)}
    ties = {
        "picks": {
            "WELLS": save_points(tmp_path / "picks.gpkg", x, y, **feet),
            "WELL_FIELD": "z",
            "WELL_ERROR_FIELD": "sd",
            "WELL_UNIT": 2,
            "FIT_OFFSET": True,
        },
        "mean depth": {"MEAN_DEPTH": base.truth().values.mean()},
    }
    job |= {"GRID": save_grid(tmp_path / "g.tif", grid), "REGIONAL": tmp_path / "r.tif"}
    layer = {"TOP": save_grid(tmp_path / "top.tif", top.truth()), "TOP_CONTRAST": -800}
    outcome = run(algorithm, **job, **layer, **ties[tie], GEOLOGICAL_NOISE=0.02)
    assert error(job["OUTPUT"], base) < 0.01
    assert load_raster(job["REGIONAL"]).values == pytest.approx(-60, abs=0.3)
    assert "geological noise of 0.02 mGal" in outcome.log and not outcome.warnings


@pytest.fixture
def bern(reference_data):
    """Stations (x, y, height, residual) and drillings (x, y, depth below the line's ground)."""
    folder = reference_data / "gravity/bern"
    lines = (folder / "initial_input_bern1.txt").read_text(encoding="utf-8").splitlines()
    first, second = (i + 1 for i, line in enumerate(lines) if line.startswith(("#MP", "#Nb")))
    stations, wells = np.loadtxt(lines[first:][:40]), np.loadtxt(lines[second:][:31])
    ground = np.loadtxt(folder / "DEM_bern1_PRISM.txt")
    nearest = KDTree(ground[:, 1:3]).query(wells[:, 1:3])[1]
    return stations[:, [1, 2, 3, 6]].T, (*wells[:, 1:3].T, ground[nearest, 3] - wells[:, 3])


@pytest.mark.parametrize("algorithm", ["basementbott", "basementgaussnewton", "basementprofile"])
def test_a_third_of_berns_drillings_predict_the_rest(algorithm, bern, tmp_path, record_property):
    (x, y, _, gravity), wells = bern
    stations, held = save_points(tmp_path / "s.gpkg", x, y, "EPSG:2056", g=gravity), []
    files = {"OUTPUT": tmp_path / "d.tif", "UNCERTAINTY": tmp_path / "u.tif"}
    files = {"OUTPUT": tmp_path / "d.gpkg"} if algorithm == "basementprofile" else files
    for third in range(3):
        given = np.arange(31) % 3 == third
        (*used, depth), (*others, truth) = ([c[which] for c in wells] for which in (given, ~given))
        outcome = run(
            algorithm,
            STATIONS=stations,
            FIELD="g",
            CONTRAST=-300,
            WELLS=save_points(tmp_path / f"w{third}.gpkg", *used, "EPSG:2056", z=depth),
            WELL_FIELD="z",
            FIT_CONTRAST=True,
            **files,
        )
        assert "do not trust" not in outcome.log and "wells agree" in outcome.log
        if algorithm == "basementprofile":
            points = load_features(files["OUTPUT"])
            places = np.array([point.coords[0] for point in points["geometry"]])
            along = (np.transpose(others) - places[0]) @ (places[-1] - places[0])
            known = (places - places[0]) @ (places[-1] - places[0])
            found, sigma = (np.interp(along, known, points[k]) for k in ("depth", "depth_error"))
        else:
            rasters = [load_raster(path) for path in files.values()]
            mapped = np.isfinite(rasters[0].values)
            centres = np.transpose([each[mapped] for each in rasters[0].centres()])
            cells = KDTree(centres).query(np.transpose(others))[1]
            found, sigma = (each.values[mapped][cells] for each in rasters)
        held.append(np.mean(np.abs(found - truth) <= 2 * sigma))
    record_property("held", held)
    assert np.mean(held) >= 0.8


def test_the_moho_under_the_pelotas_basin(reference_data, tmp_path, record_property):
    """The sea is stripped as a known layer. The sediments stay in the data, as geological noise."""
    gravity, floor, moho = (
        np.loadtxt(reference_data / f"gravity/pelotas/{name}.txt")
        for name in (
            "pelotas-profile-gz",
            "etopo1-pelotas",
            "pelotas-profile-interpreted-moho-surface",
        )
    )
    x = np.linspace(3e5, 683e3, gravity.size)
    sea = Grid.from_centres(x, [3.69e6, 3.7e6, 3.71e6], np.tile(-floor, (3, 1)))
    outcome = run(
        "basementprofile",
        STATIONS=save_points(tmp_path / "s.gpkg", x, 3.7e6 + 0 * x, g=gravity),
        FIELD="g",
        CONTRAST=-370,
        TOP=save_grid(tmp_path / "sea.tif", sea),
        TOP_CONTRAST=1030 - 3240,
        MEAN_DEPTH=moho.mean(),
        OUTPUT=tmp_path / "moho.gpkg",
    )
    found = load_features(tmp_path / "moho.gpkg")
    misses = found["depth"] - moho
    held = np.mean(np.abs(misses) <= 2 * found["depth_error"])
    record_property("error", (rms(misses), held, outcome["RMS"]))
    assert found["depth"].mean() == pytest.approx(moho.mean(), rel=0.01)
    assert rms(misses) < 0.7 * moho.std()


def test_san_jacinto(reference_data, tmp_path, record_property):
    x, gravity, published = (
        np.loadtxt(reference_data / f"gravity/san-jacinto/{name}_Chai1988_2a.dat")
        for name in ("x_obs", "gravity_anomaly", "depth")
    )
    outcome = run(
        "basementprofile",
        STATIONS=save_points(tmp_path / "s.gpkg", 5e5 + x, 3.7e6 + 0 * x, g=gravity),
        FIELD="g",
        CONTRAST=-500,
        DEEP_CONTRAST=-80,
        DECAY_LENGTH=1916,
        OUTPUT=tmp_path / "depth.gpkg",
    )
    miss = rms(load_features(tmp_path / "depth.gpkg")["depth"] - published) / published.max()
    record_property("error", (miss, outcome["RMS"], outcome["MAX_DEPTH"]))
    assert miss < 0.07 and outcome["RMS"] <= 0.85


@both
def test_lost_river_valley(algorithm, reference_data, tmp_path, record_property):
    table = reference_data / "gravity/lost-river-valley/LRV_NoUTEP_tcg_parsedElev.csv"
    x, y, _, gravity = np.loadtxt(table, delimiter=",", skiprows=1, encoding="utf-8").T
    stations = save_points(tmp_path / "s.gpkg", x, y, "EPSG:32612", g=gravity)
    outcome = run(algorithm, STATIONS=stations, FIELD="g", CONTRAST=-450, OUTPUT=tmp_path / "d.tif")
    record_property("error", (outcome["RMS"], outcome["MAX_DEPTH"]))
    # A slab needs 2,900 m for the lowest reading, and a basin somewhat more.
    assert 2900 < outcome["MAX_DEPTH"] < 5000
    assert outcome["RMS"] < 0.25 * gravity.std()
    assert any("the wrong sign" in warning for warning in outcome.warnings)
    assert 0.3 < np.isnan(load_raster(tmp_path / "d.tif").values).mean() < 0.8


@pytest.mark.parametrize("fit", [False, True])
def test_the_report_says_that_patua_gravity_does_not_follow_the_wells(
    fit, reference_data, tmp_path
):
    def layer(name, field, level=0.0):
        with open(reference_data / f"gravity/patua/{name}.csv", encoding="utf-8") as file:
            x, y, z = np.array([[r["X"], r["Y"], r[field]] for r in csv.DictReader(file)], float).T
        return save_points(tmp_path / f"{name}.gpkg", x, y, "EPSG:26911", value=z - level)

    outcome = run(
        "basementbott",
        STATIONS=layer("GravityData", "CBA_240", 0 if fit else -132),
        FIELD="value",
        CONTRAST=-400,
        WELLS=layer("GraniteTop", "MD"),
        WELL_FIELD="value",
        FIT_CONTRAST=fit,
        OUTPUT=tmp_path / "depth.tif",
        REPORT=tmp_path / "report.html",
    )
    assert any(line.startswith("Gravity and the wells disagree") for line in outcome.warnings)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '<p class="warning">Gravity and the wells disagree' in page
