import csv
import filecmp
import shutil

import numpy as np
import pytest
from osgeo import gdal
from pyproj import Transformer
from qgis.core import QgsRasterLayer
from shapely.geometry import LineString

from geoinv.core.formats.models.geotiff import read_block_model, write_block_model
from geoinv.core.formats.models.ubc import write_ubc_mesh, write_ubc_model
from geoinv.core.meshes.draped import DrapedMesh
from geoinv.core.models.block_model import BlockModel
from geoinv.core.models.slices import lateral_gradient, model_horizon, model_section, model_slice
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.profile import ProfileLine
from geoinv.processing_provider.algorithm import Algorithm, Group
from geoinv.processing_provider.layers.crs.frame import MetricFrame
from geoinv.processing_provider.layers.domain.block_model import write_model
from geoinv.processing_provider.layers.raster.layout import RasterLayout
from geoinv.processing_provider.parameters import raster_output
from support.blocks import (
    SOUTH,
    WEST,
    bodies_gravity,
    contains,
    grid_survey,
    noisy,
    peak,
    station_survey,
)
from support.files import (
    UTM,
    load_features,
    load_raster,
    save_grid,
    save_points,
    save_raster,
    save_shapes,
)
from support.qgis_app import refusal, run
from support.released import RELEASED

BLOCK = (570, 1230, 1140, 1690, 230, 690, 500)
GRID = grid_survey([BLOCK], 24, 100, 0.02)
LINE = LineString([(WEST + 100, SOUTH + 1400), (WEST + 2300, SOUTH + 1400)])


def ground(easting):
    return 800 + 0.05 * (easting - WEST)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A model under sloping ground, with every output."""
    folder = tmp_path_factory.mktemp("density")
    dem = Grid.blank((100, 100), WEST - 800, SOUTH + 3200, 40, 40)
    files = {"UBC_MESH": "m.msh", "UBC_MODEL": "m.den", "REPORT": "report.html"}
    for name in ("OUTPUT", "PREDICTED", "RESIDUAL", "INVESTIGATION_DEPTH"):
        files[name] = f"{name.lower()}.tif"
    return run(
        "densityinversion",
        GRID=save_grid(folder / "a&b.tif", GRID),
        DEM=save_grid(folder / "dem.tif", dem.with_values(ground(dem.centres()[0]))),
        BACKGROUND=2600,
        NOISE=0.02,
        LAYERS=12,
        **{name: folder / file for name, file in files.items()},
    )


def cut(model, path, **place):
    return load_raster(run("densityslice", MODEL=model, OUTPUT=path, **place)["OUTPUT"])


def densest(raster):
    index = np.nanargmax(raster.values)
    return tuple(each.flat[index] for each in raster.centres())


def over_block(easting, northing):
    return BLOCK[0] < easting - WEST < BLOCK[1] and BLOCK[2] < northing - SOUTH < BLOCK[3]


def colour_range(path):
    layer = QgsRasterLayer(str(path))
    return layer.renderer().classificationMin(), layer.renderer().classificationMax()


def test_the_outputs_of_a_grid(made):
    model, predicted, residual, seen = (
        load_raster(made[name])
        for name in ("OUTPUT", "PREDICTED", "RESIDUAL", "INVESTIGATION_DEPTH")
    )
    assert not made.warnings and "Iteration 1" in made.log
    assert model.bands.shape == (12, 24, 24)
    assert model.geotransform == (WEST, 100, 0, SOUTH + 2400, 0, -100)
    assert predicted.values + residual.values == pytest.approx(GRID.values, abs=1e-5)
    assert made["RMS"] == pytest.approx(np.sqrt(np.mean(residual.values**2)), rel=1e-4)
    assert made["RMS"] == pytest.approx(0.02, rel=0.03)
    assert 500 < seen.values.min() <= seen.values.max() <= 1250
    counts = np.loadtxt(made["UBC_MESH"], max_rows=1)
    assert np.loadtxt(made["UBC_MODEL"]).max() == pytest.approx(model.bands.max() / 1e3 - 2.6, 0.05)
    assert np.loadtxt(made["UBC_MODEL"]).size == counts.prod()
    with open(made["REPORT"], encoding="utf-8") as report:
        page = report.read()
    assert page.count("<img") == 5 and "a&amp;b" in page and "a&b" not in page


def test_a_bare_copy_gives_slices_sections_and_horizons_in_one_scale(made, tmp_path):
    model = shutil.copy(made["OUTPUT"], tmp_path / "copy.tif")
    deep = cut(model, tmp_path / "deep.tif", DEPTH=450)
    shallow = cut(model, tmp_path / "shallow.tif", DEPTH=0)
    assert over_block(*densest(deep)) and deep.values.max() > shallow.values.max() + 100
    assert shallow.values == pytest.approx(load_raster(model).values)
    level = cut(model, tmp_path / "level.tif", ELEVATION=860)
    assert (np.isnan(level.values) == (ground(level.centres()[0]) < 860)).all()
    outputs = {"SECTION": tmp_path / "s.gpkg", "SECTION_RASTER": tmp_path / "s.tif"}
    line = save_shapes(tmp_path / "line.gpkg", [LINE])
    run("densitysection", MODEL=model, PROFILE=line, SECTION_3D=tmp_path / "3d.gpkg", **outputs)
    cells = load_features(outputs["SECTION"])
    top = cells["density"].argmax()
    assert over_block(WEST + 100 + cells["distance"][top], SOUTH + 1400)
    assert BLOCK[4] < cells["depth"][top] < BLOCK[5]
    surface = ground(WEST + 100 + cells["distance"])
    assert cells["elevation"] + cells["depth"] == pytest.approx(surface, abs=0.01)
    views = [made["OUTPUT"], *(tmp_path / f"{name}.tif" for name in ("deep", "shallow", "s"))]
    assert len({colour_range(path) for path in views}) == 1
    outputs = {"OUTPUT": tmp_path / "h.tif", "ELEVATION": tmp_path / "e.tif"}
    run("densityhorizon", MODEL=model, THRESHOLD=2780, **outputs)
    depth, elevation = (load_raster(path).values for path in outputs.values())
    assert 100 < np.nanmin(depth) < 350 and np.isnan(depth[-1]).all()
    found = np.isfinite(depth)
    assert (depth + elevation)[found] == pytest.approx(ground(deep.centres()[0])[found], abs=0.01)


def test_the_lateral_gradient_peaks_at_the_sides_of_the_block(made, tmp_path):
    gradient = cut(made["OUTPUT"], tmp_path / "g.tif", DEPTH=400, QUANTITY=1).values[10]
    assert abs(50 + 100 * gradient[:9].argmax() - BLOCK[0]) < 120
    line, output = save_shapes(tmp_path / "line.gpkg", [LINE]), tmp_path / "s.gpkg"
    run("densitysection", MODEL=made["OUTPUT"], PROFILE=line, QUANTITY=1, SECTION=output)
    cells = load_features(output)
    steepest = 100 + cells["distance"][cells["gradient"].argmax()]
    assert min(abs(steepest - side) for side in BLOCK[:2]) < 120 and cells["density"].min() > 2500


def test_a_script_gets_the_views_and_the_ubc_files_of_the_algorithms(made, tmp_path):
    model, _ = read_block_model(made["OUTPUT"])
    gradient = lateral_gradient(model)
    level = cut(made["OUTPUT"], tmp_path / "g.tif", ELEVATION=400, QUANTITY=1)
    assert model_slice(gradient, elevation=400).values == pytest.approx(level.values, rel=1e-5)
    top = run("densityhorizon", MODEL=made["OUTPUT"], THRESHOLD=2780, OUTPUT=tmp_path / "h.tif")
    expected = pytest.approx(load_raster(top["OUTPUT"]).values, rel=1e-5, nan_ok=True)
    assert model_horizon(model, 2780, crossing="rising").values == expected
    line, output = save_shapes(tmp_path / "line.gpkg", [LINE]), tmp_path / "s.gpkg"
    run("densitysection", MODEL=made["OUTPUT"], PROFILE=line, QUANTITY=1, SECTION=output)
    for each in (model, gradient):
        section = model_section(each, ProfileLine(np.array(LINE.coords)))
        assert section.values.ravel() == pytest.approx(load_features(output)[each.quantity])
    write_ubc_mesh(tmp_path / "m.msh", model)
    write_ubc_model(tmp_path / "m.den", model)
    assert filecmp.cmp(tmp_path / "m.msh", made["UBC_MESH"], shallow=False)
    assert np.loadtxt(tmp_path / "m.den") == pytest.approx(np.loadtxt(made["UBC_MODEL"]), abs=1e-5)


def test_the_algorithms_read_the_resistivity_model_of_a_script(tmp_path):
    mesh = DrapedMesh(GRID.with_values(ground(GRID.centres()[0])), [0, 100, 300])
    values = np.array([10.0, 1000.0])[:, None, None] * np.ones(mesh.shape)
    write_block_model(tmp_path / "m.tif", BlockModel(mesh, values, "resistivity"), UTM)
    assert cut(tmp_path / "m.tif", tmp_path / "cut.tif", DEPTH=125).values == pytest.approx(100)
    model, _ = read_block_model(tmp_path / "m.tif")
    assert (model.quantity, model.quantity.unit) == ("resistivity", "ohm·m")
    assert np.array_equal(model.values, values) and not hasattr(model, "density")
    assert model.mesh.ground.values == pytest.approx(mesh.ground.values)
    grid, output = save_grid(tmp_path / "g.tif", GRID), tmp_path / "out.tif"
    message = refusal("densityinversion", GRID=grid, REFERENCE=tmp_path / "m.tif", OUTPUT=output)
    assert "holds resistivity" in message


def test_a_script_reads_the_model_of_the_first_release():
    path = RELEASED / "0.1.0" / "density.tif"
    model, _ = read_block_model(path)
    assert model.density == pytest.approx(load_raster(path).bands, nan_ok=True)


def test_a_model_may_be_clipped_or_warped(made, tmp_path):
    whole = cut(made["OUTPUT"], tmp_path / "whole.tif", ELEVATION=500)
    gdal.Translate(str(tmp_path / "clip.tif"), made["OUTPUT"], srcWin=[5, 3, 12, 15])
    part = cut(tmp_path / "clip.tif", tmp_path / "part.tif", ELEVATION=500)
    assert part.values == pytest.approx(whole.values[3:18, 5:17], abs=0.01)
    gdal.Warp(str(tmp_path / "warp.tif"), made["OUTPUT"], dstSRS="EPSG:4326")
    warped = cut(tmp_path / "warp.tif", tmp_path / "degrees.tif", ELEVATION=500)
    assert np.nanmax(warped.values) == pytest.approx(whole.values.max(), abs=5)
    for name, expected in (("clip", part), ("warp", warped)):
        level = model_slice(read_block_model(tmp_path / f"{name}.tif")[0], elevation=500)
        assert level.values == pytest.approx(expected.values, abs=0.1, nan_ok=True)
    assert over_block(*Transformer.from_crs(4326, UTM, always_xy=True).transform(*densest(warped)))


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
def test_stations_with_a_trend_in_any_crs(crs, tmp_path):
    x, y = np.random.default_rng(3).uniform(0, 2400, (2, 200))
    stations = station_survey([BLOCK], x, y, 0.02, x / 50)
    gravity = stations.values - 120 + 1e-3 * y
    gravity[0] = np.nan
    places = Transformer.from_crs(UTM, crs, always_xy=True).transform(*stations.points.T)
    outcome = run(
        "densityinversion",
        STATIONS=save_points(tmp_path / "s.gpkg", *places, crs, g=gravity, h=x / 50),
        FIELD="g",
        HEIGHT_FIELD="h",
        OUTPUT="TEMPORARY_OUTPUT",
        RESIDUAL=tmp_path / "r.tif",
        PREDICTED=tmp_path / "p.tif",
        REGIONAL=tmp_path / "t.tif",
        STATION_FIT=tmp_path / "fit.gpkg",
    )
    assert outcome["RMS"] == pytest.approx(0.02, rel=0.25) and not outcome.warnings
    assert over_block(*densest(cut(outcome["OUTPUT"], tmp_path / "cut.tif", DEPTH=450)))
    fit = load_features(tmp_path / "fit.gpkg")
    assert fit["predicted"] + fit["residual"] == pytest.approx(gravity[1:])
    regional = load_raster(tmp_path / "t.tif")
    error = regional.values + 120 - 1e-3 * (regional.centres()[1] - SOUTH)
    assert np.nanmax(np.abs(error)) < 0.2
    assert np.nanmax(np.abs(load_raster(tmp_path / "r.tif").values)) < 0.15
    assert np.nanmean(load_raster(tmp_path / "p.tif").values) == pytest.approx(
        gravity[1:].mean(), 0.01
    )


def test_a_station_far_outside_the_survey_is_left_out(tmp_path):
    x, y = (np.r_[0, each.ravel()] for each in GRID.centres())
    points = save_points(tmp_path / "s.gpkg", x, y, g=np.r_[1, GRID.values.ravel()])
    outcome = run("densityinversion", STATIONS=points, FIELD="g", OUTPUT=tmp_path / "m.tif")
    assert "outside the survey" in outcome.warnings[0]
    assert over_block(*densest(cut(outcome["OUTPUT"], tmp_path / "cut.tif", DEPTH=450)))


def test_a_residual_needs_no_regional_and_a_large_grid_keeps_its_cells(tmp_path):
    values = grid_survey([BLOCK], 52, 46, 0.02)
    stations = save_points(tmp_path / "s.gpkg", *GRID.centres(), g=GRID.values.ravel())
    outputs = {"OUTPUT": tmp_path / "m.tif", "REGIONAL": tmp_path / "t.tif"}
    run("densityinversion", STATIONS=stations, FIELD="g", **outputs)
    assert not load_raster(outputs["REGIONAL"]).values.any()
    outcome = run(
        "densityinversion", GRID=save_grid(tmp_path / "g.tif", values), METHOD=1, **outputs
    )
    assert "takes 2 × 2 of its cells" in outcome.log
    model = load_raster(outputs["OUTPUT"])
    assert model.values.shape == (52, 52) and np.isfinite(model.bands).all()
    assert over_block(*densest(cut(outputs["OUTPUT"], tmp_path / "cut.tif", DEPTH=450)))


def test_a_large_rough_ground_still_travels_inside_the_file(tmp_path):
    cells = Grid.blank((300, 300), WEST, SOUTH + 2400, 8, 8)
    rough = cells.with_values(np.random.default_rng(0).uniform(500, 600, cells.shape))
    model = BlockModel(DrapedMesh(rough, [0, 50]), np.ones((1, 300, 300)))

    class Writer(Algorithm):
        TITLE, GROUP = "Write a model", Group.DENSITY

        def declare(self):
            return [raster_output("OUTPUT", "Model", "-")]

        def execute(self, run):
            frame = MetricFrame.plain()
            write_model(run, "OUTPUT", model, frame, RasterLayout.of_grid(rough, frame))

    run(Writer().create(), OUTPUT=tmp_path / "m.tif")
    copy = shutil.copy(tmp_path / "m.tif", tmp_path / "copy.tif")
    level = cut(copy, tmp_path / "cut.tif", ELEVATION=550)
    assert (np.isfinite(level.values) == (rough.values >= 550)).all()


def test_a_south_up_grid_in_feet_keeps_its_cells_and_gives_the_same_model(tmp_path):
    foot = 1200 / 3937
    place = (6_500_000, 100 / foot, 0, 1_850_000, 0, 100 / foot)
    feet = save_raster(tmp_path / "feet.tif", GRID.values[::-1], place, "EPSG:2229")
    first, second = (
        run("densityinversion", GRID=grid, OUTPUT=tmp_path / f"model-{grid.name}")["OUTPUT"]
        for grid in (feet, save_grid(tmp_path / "metres.tif", GRID))
    )
    turned, plain = (cut(each, f"{each}.cut.tif", DEPTH=400) for each in (first, second))
    assert turned.geotransform == pytest.approx(place)
    assert turned.values[::-1] == pytest.approx(plain.values, abs=0.5)


def test_a_model_serves_as_the_reference_of_a_compact_one(made, tmp_path):
    outcome = run(
        "densityinversion",
        GRID=save_grid(tmp_path / "g.tif", GRID.with_values(1.3 * GRID.values)),
        REFERENCE=made["OUTPUT"],
        METHOD=2,
        MAX_DENSITY=3100,
        CELL_SIZE=150,
        OUTPUT=tmp_path / "m.tif",
    )
    bands = load_raster(outcome["OUTPUT"]).bands
    assert bands.shape[1:] == (16, 16) and 2900 < bands.max() <= 3100 and not outcome.warnings


def test_refusals_name_the_layer_and_the_remedy(made, tmp_path):
    grid, out = save_grid(tmp_path / "gravity.tif", GRID), tmp_path / "out.tif"
    line = save_shapes(tmp_path / "line.gpkg", [LINE])
    for algorithm, parameters in {
        "densityslice": {"DEPTH": 100, "OUTPUT": out},
        "densityhorizon": {"THRESHOLD": 100, "OUTPUT": out},
        "densitysection": {"PROFILE": line, "SECTION": tmp_path / "s.gpkg"},
    }.items():
        assert "'gravity' is not a density model" in refusal(algorithm, MODEL=grid, **parameters)
    assert "0 to 1,250 m" in refusal("densityslice", MODEL=made["OUTPUT"], DEPTH=9e3, OUTPUT=out)
    assert "either" in refusal("densityslice", MODEL=made["OUTPUT"], OUTPUT=out)
    message = refusal("densityinversion", GRID=grid, CELL_SIZE=0.05, OUTPUT=out)
    assert "'gravity'" in message and "use a cell size of" in message
    assert ".tif" in refusal("densityinversion", GRID=grid, OUTPUT=tmp_path / "model.asc")


def test_patua_inverts_with_defaults(reference_data, tmp_path):
    with (reference_data / "gravity/patua/GravityData.csv").open() as file:
        rows = list(csv.DictReader(file))
    x, y, gravity, height = (
        np.array([float(row[key]) for row in rows]) for key in ("X", "Y", "CBA_240", "NGVD29")
    )
    points = save_points(tmp_path / "patua.gpkg", x, y, "EPSG:26911", g=gravity, h=height)
    outcome = run(
        "densityinversion", STATIONS=points, FIELD="g", HEIGHT_FIELD="h", OUTPUT=tmp_path / "m.tif"
    )
    contrast = load_raster(outcome["OUTPUT"]).bands
    assert not outcome.warnings and outcome["RMS"] < 0.2 * gravity.std()
    assert 100 < np.abs(contrast).max() < 800


def test_a_ships_survey_is_inverted_from_the_sea_surface(tmp_path):
    water = 150
    anomaly = bodies_gravity([BLOCK], *GRID.centres(), elevation=water)
    floor = Grid.blank((100, 100), WEST - 800, SOUTH + 3200, 40, 40)
    inputs = {
        "GRID": save_grid(tmp_path / "g.tif", GRID.with_values(noisy(anomaly, 0.01))),
        "DEM": save_grid(tmp_path / "floor.tif", floor.with_values(np.full(floor.shape, -water))),
        "LAYERS": 12,
        "MAX_DEPTH": 1200,
    }

    def invert(name, **height):
        outcome = run("densityinversion", **inputs, **height, OUTPUT=tmp_path / f"{name}.tif")
        return outcome, read_block_model(outcome["OUTPUT"])[0]

    level, model = invert("level", OBSERVATION_ELEVATION=0)
    assert contains(BLOCK, peak(model))
    assert not any("below sea level" in each for each in level.warnings)
    # QGIS by itself would read this number as 0.
    draped = invert("draped", CLEARANCE=np.float32(water))[1]
    assert np.allclose(draped.density, model.density, atol=1e-3, equal_nan=True)
    unsaid, on_floor = invert("unsaid")
    assert any("below sea level" in each for each in unsaid.warnings)
    assert peak(on_floor)[2] > peak(model)[2] + water / 2
    both = {"OBSERVATION_ELEVATION": 0, "CLEARANCE": water, "OUTPUT": tmp_path / "both.tif"}
    assert "not both" in refusal("densityinversion", **inputs, **both)
