"""Real surveys, as they come, get no warning of a mistake that they do not have."""

import lzma

import numpy as np
import pytest

from geoinv.core import Grid, Stations
from geoinv.core.gravity.plausibility import check_anomaly
from support.files import load_features, load_raster, save_points
from support.progress import Recorder
from support.qgis_app import run

SPRINGFIELD = "formats/aseg-gdf2/Example_Gravity_Springfield_1989.dat"
AFRICA = "gravity/southern-africa/southern-africa-gravity.csv"
PATUA = "gravity/patua/GravityData.csv"
LOST_RIVER = "gravity/lost-river-valley/LRV_NoUTEP_tcg_parsedElev.csv"
FLIGHT = "gravity/australia/EastVicTest.xyz"
TABLES = {
    SPRINGFIELD: {},
    AFRICA: {},
    PATUA: {"CRS": "EPSG:26911"},
    "gravity/patua/GraniteTop.csv": {"CRS": "EPSG:26911"},
    LOST_RIVER: {"CRS": "EPSG:32612"},
    FLIGHT: {},
    "gravity/bern/DEM_bern1_PRISM.txt": {"CRS": "EPSG:2056"},
    "gravity/bern/bedrock_bern1_PRISM.txt": {"CRS": "EPSG:2056"},
    "magnetic/rio/rio-magnetic.csv.xz": {},
}


@pytest.fixture(scope="module")
def imported(reference_data, tmp_path_factory):
    folder, outcomes = tmp_path_factory.mktemp("real"), {}
    for number, (name, options) in enumerate(TABLES.items()):
        path = reference_data / name
        if path.suffix == ".xz":
            (folder / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
            path = folder / path.stem
        outcomes[name] = run(
            "importpoints", INPUT=path, **options, OUTPUT=folder / f"{number}.gpkg"
        )
    return outcomes


def others(outcome, *true_warnings):
    return [each for each in outcome.warnings if not any(word in each for word in true_warnings)]


@pytest.mark.parametrize("name", TABLES)
def test_tables(imported, name):
    assert not others(imported[name])


def test_a_mistyped_height_is_named(reference_data, tmp_path):
    path = reference_data / "gravity/gravimeters/stations.csv"
    outcome = run("importpoints", INPUT=path, OUTPUT=tmp_path / "a.gpkg")
    assert len(outcome.warnings) == 1 and "'529.019.400', lines 15, 17" in outcome.warnings[0]
    assert np.nanmax(load_features(outcome["OUTPUT"])["height_m"]) < 2000


@pytest.mark.parametrize(
    "pattern",
    [
        "gravity/australia/*.[eE][rR][sS]",
        "gravity/southern-africa/*.nc",
        "formats/geosoft-grd/*.grd",
        "formats/surfer/*",
        "formats/gxf/*",
    ],
)
def test_grids(reference_data, tmp_path, pattern):
    paths = sorted(reference_data.glob(pattern))
    assert paths
    for path in paths:
        outcome = run("importgrid", INPUT=path, OUTPUT=tmp_path / "a.tif")
        assert not others(outcome, "CRS"), path.name


@pytest.mark.parametrize(
    ("name", "gravity", "height", "options"),
    [
        (SPRINGFIELD, "GRAV_AAGD07", "Ell_HGT", {}),
        (AFRICA, "gravity_mgal", "height_sea_level_m", {}),
        (PATUA, "Obs_grav", "NGVD29", {}),
        (PATUA, "Obs_grav", "NGVD29", {"READING": 1}),
        (PATUA, "Free_Air", "NGVD29", {"READING": 2}),
        (FLIGHT, "FA100s_GEOID", "MSL-Z", {"READING": 2}),
        (FLIGHT, "FA100s_GEOID", "DEM", {"READING": 2, "ON_GROUND": False}),
    ],
)
def test_reductions(imported, tmp_path, name, gravity, height, options):
    fields = {"STATIONS": imported[name]["OUTPUT"], "FIELD": gravity, "HEIGHT_FIELD": height}
    outcome = run("gravityreduction", **fields, **options, OUTPUT=tmp_path / "a.gpkg")
    assert not others(outcome) and not any(load_features(outcome["OUTPUT"])["suspect"])


def test_a_reduction_on_a_coarse_dem_with_a_coast(imported, reference_data, tmp_path):
    topography = reference_data / "gravity/southern-africa/south-africa-topography.nc"
    outcome = run(
        "gravityreduction",
        STATIONS=imported[AFRICA]["OUTPUT"],
        FIELD="gravity_mgal",
        HEIGHT_FIELD="height_sea_level_m",
        DEM=run("importgrid", INPUT=topography, OUTPUT=tmp_path / "dem.tif")["OUTPUT"],
        OUTPUT=tmp_path / "a.gpkg",
    )
    # The survey runs on past the DEM's northern edge.
    assert not others(outcome, "lie off the DEM", "does not fill")


def test_the_bern_stations(reference_data, tmp_path):
    lines = (reference_data / "gravity/bern/initial_input_bern1.txt").read_text("latin-1")
    rows = [row for row in map(str.split, lines.splitlines()) if len(row) == 7 and row[0].isdigit()]
    x, y, height, bouguer = np.array(rows[:40], float)[:, 1:5].T
    columns = {"g": bouguer + 0.112 * height, "h": height}
    stations = save_points(tmp_path / "s.gpkg", x, y, "EPSG:2056", **columns)
    fields = {"STATIONS": stations, "FIELD": "g", "HEIGHT_FIELD": "h", "READING": 2}
    assert not others(run("gravityreduction", **fields, OUTPUT=tmp_path / "a.gpkg"))


def test_anomalies_pass_for_milligals(imported, reference_data, tmp_path):
    def line(distance, values):
        return Stations(distance, 0 * distance, values)

    folder, progress = reference_data / "gravity", Recorder()
    pelotas = np.loadtxt(folder / "pelotas/pelotas-profile-gz.txt")
    chai = (folder / f"san-jacinto/{each}_Chai1988_2a.dat" for each in ("x_obs", "gravity_anomaly"))
    surveys = [line(np.linspace(0, 383e3, pelotas.size), pelotas), line(*map(np.loadtxt, chai))]
    for path in folder.glob("weardale/*.xg"):
        surveys.append(line(*(np.loadtxt(path) * [1000, 1]).T))
    for name, field in ((PATUA, "CBA_267"), (LOST_RIVER, "Gravity Anomaly (mGal)")):
        features = load_features(imported[name]["OUTPUT"])
        x, y = np.array([each.coords[0] for each in features["geometry"]]).T
        surveys.append(Stations(x, y, features[field]))
    # These grids are in µm/s², without saying so.
    for path, cell in (("FSF_gD_2P67_final.ERS", None), ("Fosterville_GAreg_FA.ers", 400)):
        run("importgrid", INPUT=folder / "australia" / path, UNITS=2, OUTPUT=tmp_path / "a.tif")
        raster = load_raster(tmp_path / "a.tif")
        size = cell or raster.geotransform[1]
        surveys.append(Grid(raster.values, 0, 0, size, size))
    assert len(surveys) == 9 and all(check_anomaly(each, progress) for each in surveys)
