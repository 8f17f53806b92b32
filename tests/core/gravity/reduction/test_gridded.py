from dataclasses import replace

import numpy as np
import pytest

from geoinv.core import (
    CancelledError,
    Grid,
    InputError,
    Reading,
    Stations,
    TooLargeError,
    reduce_gravity,
    reduce_grid,
)
from support.progress import Recorder
from support.terrain_truth import (
    ROCK,
    SLAB,
    WATER,
    ground_effect,
    layer_effect,
    rough_ground,
    surface,
)

PELOTAS = ("pelotas-profile-gz", "etopo1-pelotas")


def level(value, cells=21, size=1000):
    return surface(lambda x, y: value, cells, size)


def reduced(grid, dem, **options):
    log = Recorder()
    return reduce_grid(grid, dem, progress=log, **options), log.warnings


def effects(grid, dem, **options):
    """The attraction of the ground and of its root, at the grid's cells."""
    result, _ = reduced(grid.with_values(np.zeros(grid.shape)), dem, **options)
    return result.ground_effect.values, result.root_effect.values


@pytest.mark.parametrize(("cells", "size"), [(1, 500), (8, 20), (21, 20_000)])
@pytest.mark.parametrize(
    ("ground", "options", "density"),
    [
        (1500, {}, ROCK),
        (1500, {"observation_elevation": 5000, "density": 2200}, 2200),
        (-4000, {}, ROCK - WATER),
        (-4000, {"clearance": 300}, ROCK - WATER),
        (-300, {"sea": False}, ROCK),
    ],
)
def test_level_ground_is_a_compensated_slab_up_to_the_edges(cells, size, ground, options, density):
    result, warnings = reduced(level(7, cells, size), level(ground, cells, size), **options)
    assert 7 - result.bouguer.values == pytest.approx(SLAB * density * ground, rel=0.001)
    assert result.isostatic.values == pytest.approx(7, abs=0.15) and not warnings


@pytest.mark.parametrize(
    ("dem", "options"),
    [
        (rough_ground(64, 100, 300, base=2000), {}),
        (rough_ground(64, 30, 200, slope=1.5), {"clearance": 80}),
        (replace(rough_ground(64, 100, 300), cell_height=270), {"observation_elevation": 1700}),
        (rough_ground(64, 5000, 1500, base=-500), {"sea": True}),
        (surface(lambda x, y: np.where(x > y, 2000, -1000), 64, 100), {}),
    ],
    ids=["land", "draped", "level and oblong", "coast", "cliff"],
)
def test_ground_and_root_equal_the_direct_sum(dem, options):
    top = np.maximum(dem.values, options.get("observation_elevation", 0))
    height = top + options.get("clearance", 0)
    cells = np.r_[0, 63, np.random.default_rng(0).integers(0, 64**2, 15)]
    places = [each.flat[cells] for each in (*dem.centres(), height)]
    moho = -25_000 - np.where(dem.values < 0, ROCK - WATER, ROCK) * dem.values / 450
    ground, root = effects(dem, dem, crust_thickness=25_000, moho_contrast=450, **options)
    assert ground.flat[cells] == pytest.approx(ground_effect(dem, *places), abs=0.15)
    truth = layer_effect(dem, moho, -25_000, -450, *places)
    assert root.flat[cells] == pytest.approx(truth, abs=0.15)


def test_the_top_of_a_conical_seamount():
    dem = surface(lambda x, y: np.maximum(-1500 - 0.25 * np.hypot(x, y), -4000), 201, 125)
    depth = np.linspace(1500, 4000, 2501)
    cone = np.mean(1 - depth / np.hypot(depth, (depth - 1500) / 0.25)) * 2500
    ground, _ = effects(level(0, 31, 500), dem, isostatic=False)
    seamount = ground[15, 15] + SLAB * (ROCK - WATER) * 4000
    assert seamount == pytest.approx(SLAB * (ROCK - WATER) * cone, rel=0.005)


def test_a_sinusoid_and_its_root_fade_with_their_depths():
    wavenumber = 2 * np.pi / 200_000
    x = 2000.0 * np.arange(-1000, 1001)
    dem = Grid.from_centres(x, [-2e6, 2e6], [-3000 + 50 * np.cos(wavenumber * x)] * 2)
    grid = level(0, 21, 10_000)
    ground, root = effects(grid, replace(dem, north=10_000, cell_height=10_000))
    load = SLAB * (ROCK - WATER)
    wave = load * 50 * np.cos(wavenumber * grid.easting)
    moho = 30_000 - 3000 * (ROCK - WATER) / 600
    for found, sign, depth in ((ground, 1, 3000), (root, -1, moho)):
        found = sign * found[10] - sign * found[10, 5]
        assert found == pytest.approx(wave * np.exp(-wavenumber * depth), abs=0.005 * wave.max())


def test_ripples_that_the_grid_cannot_hold_do_not_alias():
    dem = surface(lambda x, y: 1000 + 20 * np.cos(2 * np.pi * x / 950), 270, 100)
    ground, _ = effects(level(0, 15), dem, isostatic=False)
    assert ground == pytest.approx(SLAB * ROCK * 1000, abs=0.2) and np.ptp(ground) < 0.02


def test_a_coarse_dem_far_larger_than_the_grid():
    dem = surface(lambda x, y: 2500 * np.exp(-((x - 60_000) ** 2 + y * y) / 2e10), 161, 5000)
    grid = level(0, 15, 200)
    ground, root = effects(grid, dem, observation_elevation=4000)
    assert ground[7, 7] == pytest.approx(ground_effect(dem, 0, 0, 4000)[0], rel=0.002)
    truth = layer_effect(dem, -30_000 - dem.values * ROCK / 600, -30_000, -600, 0, 0, 4000)
    assert root[7, 7] == pytest.approx(truth[0], rel=0.002)


@pytest.mark.parametrize("base", [1200, -2500])
def test_it_agrees_with_the_reduction_of_stations(base):
    hills = np.pad(rough_ground(32, 500, 300, base=base).values, 60, constant_values=base)
    dem = Grid(hills, 0, 0, 500, 500)
    x, y, height = (each[70:80, 75] for each in (*dem.centres(), np.maximum(hills, 0)))
    stations = Stations(x, y, 0 * x, height)
    wide = Grid(np.pad(hills, 300, "edge"), -150_000, 150_000, 500, 500)
    options = {"dem": wide, "reading": "free air", "radius": 180_000, "progress": Recorder()}
    expected = -reduce_gravity(stations, None, **options).complete_bouguer
    assert effects(dem, dem, isostatic=False)[0][70:80, 75] == pytest.approx(expected, abs=0.15)


def test_observed_gravity_and_a_bouguer_anomaly():
    dem, at_45 = level(1000), 980_619.92 - 308.48
    result, _ = reduced(level(10 * (at_45 + 20)), dem, reading=Reading.ABSOLUTE, latitude=45)
    assert result.isostatic.values == pytest.approx(20, abs=0.05)
    result, _ = reduced(level(3), dem, reading="relative", latitude=45)
    assert result.isostatic.values == pytest.approx(0, abs=0.05)
    result, _ = reduced(level(-100), dem, reading="bouguer")
    assert (result.bouguer.values == -100).all()
    assert result.isostatic.values == pytest.approx(SLAB * ROCK * 1000 - 100, abs=0.05)
    assert "isostatic" in reduced(level(-100), dem, reading="bouguer", isostatic=False)[1][0]


def test_gaps_are_filled_and_cells_off_the_dem_are_dropped():
    grid, dem = level(0), replace(level(-2000), west=-7500)
    grid.values[0, 20] = dem.values[8:12, 8:12] = np.nan
    result, (off, gaps) = reduced(grid, dem)
    assert off.startswith("63 cells") and "gaps: 16 cells" in gaps
    assert np.array_equal(result.isostatic.valid, grid.valid & (grid.easting > -7500))
    known = result.bouguer.values[result.bouguer.valid]
    assert known == pytest.approx(SLAB * (ROCK - WATER) * 2000, rel=0.001)


def test_an_enclosed_basin_is_dry_unless_it_is_too_deep():
    grid = level(0, 101)
    x, y = grid.centres()
    for basin, density, warned in ((-100, ROCK, True), (-500, ROCK - WATER, False)):
        dem = grid.with_values(np.select([x < -40e3, np.hypot(x, y) < 30e3], [-90, basin], 5))
        result, warnings = reduced(grid, dem, isostatic=False)
        expected = -SLAB * np.array([-90 * (ROCK - WATER), basin * density])
        assert result.bouguer.values[50, [0, 50]] == pytest.approx(expected, rel=0.01)
        assert any("BELOW_SEA_LEVEL" in each for each in warnings) == warned


def test_missing_surroundings_are_pointed_out_only_where_they_matter():
    def slope(cells):
        return surface(lambda x, y: 1000 + 800 * np.tanh(x / 20_000), cells, 4000)

    (warning,) = reduced(level(0, 21, 4000), slope(21))[1]
    assert "isostatic" in warning and "167 km" in warning
    assert not reduced(level(0, 21, 4000), slope(111))[1]
    seamount = surface(lambda x, y: -4000 + 3000 * np.exp(-(x * x + y * y) / 2e7), 41)
    assert not reduced(level(0, 41), seamount)[1]


@pytest.fixture(scope="module")
def survey():
    """Hills, and their attraction on the ground and at 3,500 m, with some geology."""
    hills = np.pad(rough_ground(28, 400, 200).values, 2, constant_values=1500)
    dem = Grid(hills, 0, 0, 400, 400)
    geology = rough_ground(32, 400, 5, slope=2, base=0, seed=3).values
    fields = (ground_effect(dem, *dem.centres(), z).reshape(32, 32) for z in (hills, 3500))
    return dem, geology, *(geology + each for each in fields)


def test_a_grid_that_does_not_follow_the_ground_is_doubted(survey):
    dem, geology, on_ground, flown = survey
    for values, options in ((on_ground, {}), (flown, {"observation_elevation": 3500})):
        result, warnings = reduced(dem.with_values(values), dem, **options)
        assert result.bouguer.values == pytest.approx(geology, abs=0.15) and not warnings
    for values, heights, setting in (
        (geology, dem.values, "READING"),
        (flown, dem.values, "OBSERVATION_ELEVATION"),
        (on_ground, dem.values / 0.3048, "DEM_UNIT"),
        (10 * on_ground, dem.values, "GRAVITY_UNIT"),
    ):
        assert setting in reduced(dem.with_values(values), dem.with_values(heights))[1][-1]


@pytest.mark.parametrize(
    ("dem", "options", "words"),
    [
        (level(900), {"observation_elevation": 300}, "600 m higher"),
        (level(-9000), {}, "leaves no crust"),
        (level(0), {}, "sea floor"),
        (level(500, 21, 60_000), {}, "taken as flat"),
    ],
)
def test_warnings(dem, options, words):
    (warning,) = reduced(dem.with_values(0 * dem.values), dem, **options)[1]
    assert words in warning


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"density": 2.67}, "2670"),
        ({"crust_thickness": 30}, "thickness of 30 m"),
        ({"moho_contrast": -0.4}, "contrast"),
        ({"clearance": -5}, "clearance"),
        ({"clearance": 100, "observation_elevation": 900}, "not both"),
        ({"observation_elevation": np.nan}, "observation elevation"),
        ({"reading": "absolute"}, "latitude"),
        ({"sea": "dry"}, "True"),
        ({"grid": level(979_000)}, "observed gravity"),
        ({"grid": level(np.nan)}, "no valid cells"),
        ({"dem": level(np.nan)}, "does not lie on"),
        ({"dem": replace(level(500), west=1e6)}, "does not lie on"),
        ({"dem": level(20_000)}, "DEM_UNIT"),
        (
            {"grid": level(0, 9, 0.5), "dem": surface(lambda x, y: 3000 * (x > 0), 9, 0.5)},
            "too high",
        ),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        reduced(**{"grid": level(0), "dem": level(500), **changes})


def test_memory_progress_and_cancel(monkeypatch):
    log = Recorder()
    reduce_grid(level(0), level(500), progress=log)
    assert log.fractions == sorted(log.fractions) and log.fractions[-1] == 1
    with pytest.raises(CancelledError):
        reduce_grid(level(0), level(500), progress=Recorder(cancel_after=log.checks // 2))
    monkeypatch.setenv("GEOINV_MEMORY_GB", "0.01")
    with pytest.raises(TooLargeError, match="larger cells"):
        reduced(level(0, 300), level(500, 300))


def test_the_pelotas_margin_against_two_dimensional_steps(reference_data):
    folder = reference_data / "gravity/pelotas"
    air, floor = (np.loadtxt(folder / f"{name}.txt") for name in PELOTAS)
    step = 383_000 / air.size
    result, _ = reduced(*(Grid(each[None], 0, 0, step, step) for each in (air, floor)))
    x = np.r_[-1e12, step * np.arange(1, air.size), 1e12] - step * np.c_[0.5 : air.size]

    def columns(depth):
        west, east = (
            depth * np.arctan(side / depth) + side * np.log1p((depth / side) ** 2) / 2
            for side in (x[:, :-1], x[:, 1:])
        )
        return SLAB / np.pi * (east - west).sum(axis=1)

    bouguer = air + (ROCK - WATER) * columns(-floor)
    antiroot = 600 * (columns(30_000) - columns(30_000 + floor * (ROCK - WATER) / 600))
    assert result.bouguer.values[0] == pytest.approx(bouguer, abs=0.15)
    assert result.isostatic.values[0] == pytest.approx(bouguer - antiroot, abs=0.15)


def test_a_dem_in_kilometres_is_named_and_a_low_plain_is_not():
    dem = rough_ground(60, 200, 100, base=600, seed=3)
    free_air, low = dem.with_values(SLAB * ROCK * dem.values), dem.with_values(dem.values / 1000)
    (warning,) = reduced(free_air, low, isostatic=False)[1]
    assert "kilometres" in warning
    geology = rough_ground(60, 200, 10, base=0, seed=4)
    assert not reduced(dem.with_values(geology.values), low, isostatic=False)[1]
