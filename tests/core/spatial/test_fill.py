"""Fill is planted in known cells of synthetic ground, and real flats are left alone."""

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings, strategies as st
from rasterio import Affine
from rasterio.warp import Resampling, reproject

from geoinv import core
from geoinv.core.spatial.interpolation import averaged
from geoinv.core.spatial.voids import bridge_voids
from support.files import UTM, save_grid
from support.progress import Recorder
from support.terrain_truth import direct_sum, rough_ground, stations_on

ROW, COLUMN = np.indices((100, 100))
RADIUS = np.hypot(ROW - 50, COLUMN - 50)
SHAPES = {
    "collar": (np.abs(ROW - 50) > 40) | (np.abs(COLUMN - 50) > 35),
    "most": (np.abs(ROW - 50) > 10) | (np.abs(COLUMN - 50) > 10),
    "corners": np.abs(ROW - 50) + np.abs(COLUMN - 50) > 70,
    "side": COLUMN < 20,
    "last row": ROW == 99,
    "stripes": ROW % 17 < 2,
    "hole": RADIUS < 12,
}
FILLS = [0, -1, -500, 255, 9999, -9999, 32767, -32767, 65535, 3.4028235e38, -1.7976931348623157e308]


def ground(seed=0, relief=120, base=1200):
    return rough_ground(100, 50, relief, base=base, seed=seed)


def screened(values, unit="m", **options):
    log = Recorder()
    grid = core.mask_fill(ground().with_values(values), unit, progress=log, **options)
    return grid.values, log.warnings


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(list(SHAPES)), st.sampled_from(FILLS), st.integers(0, 99), st.booleans())
def test_fill_and_nothing_else_becomes_nodata(shape, fill, seed, whole):
    heights = ground(seed).values.round(0 if whole else 3)
    values, (warning,) = screened(np.where(SHAPES[shape], fill, heights))
    np.testing.assert_array_equal(values, np.where(SHAPES[shape], np.nan, heights))
    assert f"{SHAPES[shape].sum():,} cells of the DEM hold {fill:g}" in warning


@pytest.mark.parametrize("fill", [0, -1, 255, 32767, -32767])
def test_single_cells_are_found_and_interpolated(fill):
    heights, voids = ground().values, (ROW % 23 == 5) & (COLUMN % 19 == 7)
    values, (warning,) = screened(np.where(voids, fill, heights))
    assert f"{voids.sum()} cells" in warning
    bridged = bridge_voids(ground().with_values(values), Recorder())
    np.testing.assert_allclose(bridged.values, heights, atol=40)


def test_two_fills_and_an_odd_one_are_each_named():
    heights = np.select(
        [SHAPES["collar"], RADIUS < 8, COLUMN == 25], [0, 4321, -500], ground().values
    )
    values, warnings = screened(heights)
    assert np.isnan(values).sum() == np.isin(heights, [0, 4321, -500]).sum()
    assert sorted(each.split()[6] for each in warnings) == ["-500", "0", "4321"]


def test_a_plain_of_few_levels_has_fill_too():
    values, _ = screened(np.where(SHAPES["collar"], 0, ground(relief=0.5, base=180).values.round()))
    np.testing.assert_array_equal(np.isnan(values), SHAPES["collar"])


def test_real_heights_that_equal_the_fill_are_kept():
    heights = ground(relief=150, base=500).values.round()
    heights[heights < 260] = 255
    hole = np.hypot(ROW - 50, COLUMN - 50) < 7
    heights = np.roll(
        heights, 50 - np.array(np.unravel_index(heights.argmax(), (100, 100))), (0, 1)
    )
    assert (heights == 255).any()
    np.testing.assert_array_equal(np.isnan(screened(np.where(hole, 255, heights))[0]), hole)


@pytest.mark.parametrize("method", [Resampling.bilinear, Resampling.cubic])
@pytest.mark.parametrize(
    "shape, fill", [("collar", 0), ("corners", 0), ("collar", -9999), ("hole", 32767)]
)
def test_the_rim_that_resampling_smeared_goes_too(method, shape, fill):
    def warped(values):
        places = {"src_transform": Affine(50, 0, 0, 0, -50, 0), "src_crs": UTM, "dst_crs": UTM}
        moved = Affine(50, 0, 20, 0, -50, -15)
        out = np.zeros((100, 100), "f4")
        return reproject(
            values.astype("f4"), out, dst_transform=moved, resampling=method, **places
        )[0]

    heights = ground().values
    values, warnings = screened(warped(np.where(SHAPES[shape], fill, heights)))
    assert "smeared" in warnings[-1]
    assert np.nanmax(np.abs(values - warped(heights))) < 20
    assert np.isnan(values).sum() < SHAPES[shape].sum() + 1500


def test_a_void_that_was_smeared_entirely_is_no_place_on_earth():
    heights = ground().values
    spike = heights.copy()
    spike[40:42, 60:62] = [[14_500, 9900], [6400, 4800]]
    values, (warning,) = screened(spike)
    assert "14500" in warning
    assert np.nanmax(np.abs(values - heights)) == 0 and np.isnan(values).sum() < 50


def real_ground(seed):
    rough = ground(seed, 1, 0).values
    return {
        "low coast": np.maximum(10 * rough, 0).round(),
        "fjords": np.maximum(500 * rough + 400, 0),
        "island": np.maximum(900 - 25 * RADIUS + 60 * rough, 0).round(),
        "lakes": np.maximum(200 * rough + 1500, 1400).round(),
        "plateau": np.minimum(200 * rough + 900, 1000),
        "plain": (0.7 * rough + 255).round(),
        "polder": (1.5 * rough).round(),
        "quarry": np.where(RADIUS < 10, 300, 400 + 5 * rough),
        "mesa": np.where(RADIUS < 20, 1000, 400 + 10 * rough),
        "step": np.where(COLUMN < 50, 0.0, 1500.0),
        "terraces": 400.0 * (COLUMN // 25),
        "block": np.where(RADIUS < 20, 800.0, 0.0),
        "cone": np.maximum(2000 - 100 * RADIUS, 0) - 3000,
        "seamount": (4000 * np.exp(-(RADIUS**2) / 3) - 5000 + 10 * rough).round(),
        "shelf": (400 * rough - 500).round(),
        "feet": (2000 * rough + 9000).round(),
        "contours": 20 * (8 * rough).round(),
    }


@pytest.mark.parametrize("seed", range(3))
def test_real_ground_is_left_alone(seed):
    for name, heights in real_ground(seed).items():
        values, warnings = screened(heights)
        assert not warnings, name
        np.testing.assert_array_equal(values, heights)


@pytest.mark.parametrize("shape", ["side", "collar"])
def test_zeros_under_low_cliffs_may_be_the_sea(shape):
    heights = np.where(SHAPES[shape], 0, ground(relief=6, base=70).values)
    values, (warning,) = screened(heights)
    assert "may be the sea or fill" in warning
    np.testing.assert_array_equal(values, heights)


def test_the_sea_stays_beside_a_fill():
    heights = np.maximum(8 * (COLUMN - 50) + ground(relief=30, base=0).values, 0)
    values, (warning,) = screened(np.where(SHAPES["collar"], -500, heights))
    assert "-500" in warning
    np.testing.assert_array_equal(values, np.where(SHAPES["collar"], np.nan, heights))


@pytest.mark.parametrize("fill", [0, 9999, 32767])
def test_gravity_has_fill_too(fill):
    values, (warning,) = screened(
        np.where(SHAPES["collar"], fill, ground(0, 8, -150).values), "mGal"
    )
    np.testing.assert_array_equal(np.isnan(values), SHAPES["collar"])
    assert "the grid" in warning


def test_a_residual_may_be_zero_outside_its_basin():
    for power in (0.5, 1, 2):
        assert not screened(-40 * np.maximum(1 - (RADIUS / 30) ** 2, 0) ** power, "mGal")[1]


def test_a_unit_must_be_of_height_or_gravity():
    with pytest.raises(core.InputError, match="no unit of height"):
        core.mask_fill(ground(), "kg/m3")


def terrain(stations, dem, log):
    options = {"dem": dem, "reading": "free air", "radius": 1200, "progress": log}
    return core.reduce_gravity(stations, None, **options).terrain


def test_interpolating_a_small_void_beats_taking_it_as_level():
    dem, log = ground(), Recorder()
    stations = stations_on(dem, 30, margin=0.4)
    void = (np.abs(ROW - 50) < 4) & (np.abs(COLUMN - 50) < 4)
    truth = direct_sum(stations, dem, 1200)
    level = direct_sum(stations, dem.with_values(np.where(void, np.nan, dem.values)), 1200)
    found = terrain(stations, dem.with_values(np.where(void, 32767, dem.values)), log)
    assert np.abs(found - truth).mean() < np.abs(level - truth).mean()


def test_a_script_can_overrule_the_search(tmp_path):
    dem = ground().with_values(np.where(SHAPES["collar"], 0, ground().values))
    stations, log = stations_on(ground(), 5, margin=0.35), Recorder()
    path, truth = save_grid(tmp_path / "dem.tif", dem), direct_sum(stations, dem, 1200)
    for kept in (core.mask_fill(dem, keep_flats=True), core.read_geotiff(path, keep_flats=True)[0]):
        np.testing.assert_allclose(terrain(stations, kept, log), truth, rtol=0.01)
    assert not any("cliff" in each for each in log.warnings)
    assert (terrain(stations, core.read_geotiff(path)[0], log) < truth).any()
    assert sum("keep_flats=True" in each for each in log.warnings) == 1


def test_read_geotiff_blanks_codes_but_no_basin_with_faulted_sides(tmp_path):
    depth, log = np.where(RADIUS < 30, ground().values, 0), Recorder()
    path = save_grid(tmp_path / "d.tif", ground().with_values(np.where(ROW < 3, 32767, depth)))
    values = core.read_geotiff(path, progress=log)[0].values
    np.testing.assert_array_equal(values, np.where(ROW < 3, np.nan, depth))
    assert len(log.warnings) == 1


@pytest.mark.parametrize("unit, factor, shape", [("ft", 0.3048, ROW < 0), ("um/s2", 0.1, ROW < 9)])
def test_read_geotiff_obeys_the_unit_of_a_band(tmp_path, unit, factor, shape):
    path = save_grid(tmp_path / "g.tif", ground().with_values(np.where(shape, 0, ground().values)))
    with rasterio.open(path, "r+") as dataset:
        dataset.units = [unit]
    values = core.read_geotiff(path, progress=Recorder())[0].values
    np.testing.assert_allclose(values, np.where(shape, np.nan, factor * ground().values))


def test_a_basement_takes_its_ground_from_a_dem_without_the_fill():
    dem, log = ground(), Recorder()
    depth = core.Grid(np.full((10, 10), 300.0), dem.west + 2000, dem.north - 2000, 100, 100)
    fields = [
        core.basement_gravity(depth, -400, geology=core.Geology(dem=each), progress=log).values
        for each in (dem.with_values(np.where(RADIUS < 2, x, dem.values)) for x in (np.nan, 32767))
    ]
    np.testing.assert_allclose(*fields)
    assert sum("32767" in each for each in log.warnings) == 1


def test_averaging_weighs_by_area_and_skips_nodata():
    np.testing.assert_allclose(averaged(np.array([[3.0, 6, 12], [3, 6, 12]]), (1, 2)), [[4, 10]])
    np.testing.assert_allclose(
        averaged(np.array([[1, np.nan, np.nan, np.nan]]), (1, 2)), [[1, np.nan]]
    )


def test_drawn_terraces_keep_their_cliffs_but_not_a_row_of_nines():
    terraces = np.select([COLUMN < 10, SHAPES["hole"]], [-90.0, -500], 5)
    assert not screened(terraces)[1]
    values, (warning,) = screened(np.where(SHAPES["side"], -999, 100.0))
    assert "hold -999" in warning and (np.isnan(values) == SHAPES["side"]).all()
