import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from geoinv.core.base.errors import CancelledError, InputError, TooLargeError
from geoinv.core.gravity.density.inversion import DensityMethod, Regional, invert_density
from geoinv.core.gravity.density.investigation import investigation_depth
from geoinv.core.gravity.density.regularisation import gravity_covariance
from geoinv.core.gravity.density.survey import build_survey
from geoinv.core.gravity.kernels import PRISM_GRAVITY, prism_gravity
from geoinv.core.inversion.data_space import DataSpace
from geoinv.core.inversion.misfit import DataMisfit
from geoinv.core.inversion.objective import Bounds, Objective
from geoinv.core.inversion.regularisation import Regularisation
from geoinv.core.inversion.simulation import LinearSimulation
from geoinv.core.inversion.statistics import rms
from geoinv.core.inversion.vecchia import DataPreconditioner
from geoinv.core.meshes.draped import DrapedMesh, thickening_layers
from geoinv.core.models.slices import density_slice, lateral_gradient, model_horizon
from geoinv.core.potential.voxel.operator import BlockOperator
from geoinv.core.potential.voxel.regularisation import Smoother, depth_variance
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.stations import Stations
from support.blocks import (
    SOUTH,
    WEST,
    bodies_gravity,
    contains,
    grid_survey,
    model_error,
    noisy,
    peak,
    prism_matrix,
    station_survey,
    true_density,
)
from support.progress import Recorder

BLOCK = (870, 1530, 940, 1490, 230, 690, 500)
GRID = grid_survey([BLOCK], 24, 100, 0.02)


def invert(data, **options):
    """An inversion that must fit its noise without a warning."""
    log = Recorder()
    result = invert_density(data, progress=log, **options)
    assert not log.warnings and result.reached_target
    assert log.fractions == sorted(log.fractions)
    return result


def scattered(count=300, seed=3):
    return np.random.default_rng(seed).uniform(0, 2400, (2, count))


@pytest.mark.parametrize("method", DensityMethod)
@pytest.mark.parametrize("gridded", [True, False])
def test_a_buried_block_peaks_inside_itself(method, gridded):
    data = GRID if gridded else station_survey([BLOCK], *scattered(200), 0.02)
    result = invert(data, method=method, noise=0.02)
    assert result.rms == pytest.approx(0.02, rel=0.05)
    assert contains(BLOCK, peak(result.model))
    assert np.abs(result.model.density[0]).max() < 0.4 * result.model.density.max()


def test_defaults_find_blocks_of_any_scale_and_sign():
    rng, places = np.random.default_rng(7), []
    for seed in range(20):
        size, cell = int(rng.integers(20, 36)), 10 ** rng.uniform(0, 3.5)
        x, y, half, top = size * cell * rng.uniform([0.4, 0.4, 0.05, 0.04], [0.6, 0.6, 0.14, 0.15])
        sign, bottom = (-1) ** seed, top + half * rng.uniform(1.4, 2.2)
        body = (x - half, x + half, y - half, y + half, top, bottom, 400 * sign)
        noise = np.ptp(grid_survey([body], size, cell, 0).values) * rng.uniform(0.005, 0.04)
        data = grid_survey([body], size, cell, noise, seed)
        if seed % 4 > 1:
            data = station_survey([body], *rng.uniform(0, size * cell, (2, 230)), noise, seed=seed)
        result = invert(data)
        assert result.rms == pytest.approx(noise, rel=0.3)
        places.append(contains(body, peak(result.model, sign)))
    assert sum(places) >= 18


def test_defaults_keep_basins_of_any_scale_near_the_surface():
    rng, errors = np.random.default_rng(5), []
    for seed in range(10):
        size, cell = int(rng.integers(20, 36)), 10 ** rng.uniform(0, 3.5)
        x, y, wide, long = size * cell * rng.uniform([0.4, 0.4, 0.12, 0.2], [0.6, 0.6, 0.3, 0.7])
        step = wide * rng.uniform(0.1, 0.5) / 6
        basin = [
            (x - r * wide, x + r * wide, y - r * long, y + r * long, i * step, (i + 1) * step, -400)
            for i, r in enumerate(np.sqrt(1 - np.arange(6) / 6))
        ]
        noise = np.ptp(grid_survey(basin, size, cell, 0).values) * rng.uniform(0.005, 0.02)
        model = invert(grid_survey(basin, size, cell, noise, seed)).model
        assert contains(basin[0], peak(model, -1))
        errors.append(model_error(model.mesh, model.density, basin))
    assert max(errors) < 0.75


@pytest.mark.parametrize("noise", [0.01, 0.02, 0.1])
def test_a_wrong_noise_does_not_lift_a_buried_block(noise):
    assert invert_density(GRID, noise=noise).depth_exponent == 2.5


def test_the_choice_of_weighting_does_not_change_the_method():
    chosen, given = (invert(GRID, depth_exponent=each).model.density for each in (None, 2.5))
    assert np.abs(chosen - given).max() < 0.01 * given.max()


def test_the_smoother_inverts_the_roughness_of_a_wide_mesh():
    mesh = DrapedMesh(Grid(np.zeros((130, 101)), 0, 0, 10, 10), np.array([0, 10.0]))
    rough = np.random.default_rng(0).normal(size=mesh.shape)
    model = Smoother(mesh, 10)(rough)
    for axis in (1, 2):
        model = model - np.diff(np.diff(model, axis=axis), axis=axis, prepend=0, append=0)
    assert model == pytest.approx(rough, abs=1e-10)


def test_without_depth_weighting_the_mass_rises_to_the_surface():
    assert peak(invert(GRID, depth_exponent=0).model)[2] < 50


@pytest.mark.parametrize("eastwards", [1, -1])
@pytest.mark.parametrize("method", [DensityMethod.OCCAM, DensityMethod.COMPACT])
def test_the_classic_dipping_prism(method, eastwards):
    tops = np.arange(50, 400, 10)
    centres = 500 + eastwards * (tops - 220)
    steps = [(x - 100, x + 100, 350, 650, z, z + 10, 1000) for x, z in zip(centres, tops)]
    stations = station_survey(steps, *np.meshgrid(*[np.arange(21) * 50.0] * 2), 0.1)
    result = invert(stations, method=method, noise=0.1, layers=8)
    assert result.rms == pytest.approx(0.1, rel=0.02)
    mesh = result.model.mesh
    mass = result.model.density.clip(0).sum(axis=1) ** 2
    middle = mass @ mesh.ground.easting / mass.sum(axis=1)
    shift = eastwards * np.diff(np.interp([75, 375], mesh.depths, middle))[0]
    assert shift > (100 if method is DensityMethod.COMPACT else 20)


def test_the_classic_six_lines_show_the_alluvium_and_its_faults():
    alluvium = [(3100, 5100, -3000, 6000, 0, 150, -750), (5100, 7600, -3000, 6000, 0, 400, -750)]
    stations = station_survey(alluvium, *np.meshgrid(np.arange(41) * 250, np.arange(6) * 500), 0.1)
    options = {"noise": 0.1, "background": 2600, "layers": 10}
    free = invert(stations, **options)
    assert free.rms == pytest.approx(0.1, rel=0.02)
    assert contains(alluvium[1], peak(free.model, -1)) and free.model.density.min() < 2000
    result = invert(stations, **options, min_density=1850, max_density=2600)
    assert result.rms == pytest.approx(0.1, rel=0.02)
    x, y = WEST + np.array([1000, 4000, 6400, 9000]), SOUTH + 1250
    top = density_slice(result.model, 50).sample(x, y)
    base = model_horizon(result.model, 2225).sample(x, y)
    assert list(top < 2225) == [False, True, True, False]
    assert base == pytest.approx([np.nan, 150, 400, np.nan], rel=0.25, nan_ok=True)
    gradient = density_slice(lateral_gradient(result.model), 80)
    along = gradient.values[gradient.shape[0] // 2]
    for half, fault in ((gradient.easting < WEST + 5000, 3100), (gradient.easting > x[2], 7600)):
        assert gradient.easting[(along * half).argmax()] - WEST == pytest.approx(fault, abs=250)


@pytest.mark.parametrize("limit", [np.inf, 120.0])
def test_the_solver_finds_the_minimum_that_scipy_finds(limit):
    grid = grid_survey([BLOCK], 8, 300, 0.02)
    mesh = DrapedMesh(grid.with_values(np.zeros(grid.shape)), thickening_layers(300, 1200, 4))
    stations, errors = Stations.from_grid(grid), np.linspace(0.01, 0.04, 64)
    operator, lower, log = BlockOperator(mesh, stations, PRISM_GRAVITY), -limit / 12, Recorder()
    variance, smooth = depth_variance(mesh, 2.0), Smoother(mesh, 150)
    bounds = Bounds(lower, limit) if limit < np.inf else None
    gravity = LinearSimulation(operator.forward, operator.adjoint)
    misfit = DataMisfit(gravity, stations.values, errors, LinearSimulation(smooth, smooth))
    objective = Objective([misfit], Regularisation([(None, 1 / variance)]), bounds=bounds)
    covariance = gravity_covariance(mesh, variance, 150, 0.0)
    solver = DataSpace(
        DataPreconditioner(stations.points, covariance, errors, np.zeros((64, 0)), log)
    )
    start = objective.evaluate(np.zeros(mesh.shape), log)
    model = smooth(solver(objective, start, 1e-4, log).step(1e-4))
    rows = prism_matrix(mesh, stations.easting, stations.northing, np.zeros(64))
    design = np.array([smooth(row).ravel() for row in rows]) / errors[:, None]
    penalty = np.diag(np.sqrt(1e-4 / np.broadcast_to(variance, mesh.shape).ravel()))
    right = np.r_[stations.values / errors, np.zeros(256)]
    best = lsq_linear(np.vstack([design, penalty]), right, (lower, limit), "bvls").x
    assert not bounds or (best.min(), best.max()) == pytest.approx((lower, limit))
    expected = smooth(best.reshape(mesh.shape))
    assert np.abs(model - expected).max() < 0.01 * expected.max()


def test_the_prediction_is_the_gravity_of_the_model():
    x, y = scattered(120)
    stations = station_survey([BLOCK], x, y, 0.02, 60 + 50 * np.sin(x / 400))
    result = invert(stations, noise=0.02, padding=0, background=2670, regional=Regional.PLANE)
    ground = result.model.mesh.ground
    tops = ground.sample(stations.easting, stations.northing, order=0)
    heights = np.maximum(stations.elevation, tops)
    matrix = prism_matrix(result.model.mesh, stations.easting[:9], stations.northing[:9], heights)
    gravity = np.tensordot(matrix, result.model.density - 2670, 3)
    assert gravity + result.regional[:9] == pytest.approx(result.predicted[:9], abs=2e-3)


@pytest.mark.parametrize("method", DensityMethod)
def test_bounds_hold_and_the_data_are_still_fitted(method):
    result = invert(GRID, method=method, background=2600, min_density=2600, max_density=3100)
    assert result.model.density.min() >= 2600 and result.model.density.max() <= 3100
    assert result.misfits[-1] == pytest.approx(1, abs=0.03)


def test_the_compact_model_is_nearer_the_truth():
    smooth = invert(GRID).model
    sharp = invert(GRID, method=DensityMethod.COMPACT, min_density=0, max_density=500).model
    errors = [model_error(each.mesh, each.density, [BLOCK]) for each in (smooth, sharp)]
    mass = [
        np.sum(each.T * sharp.mesh.thicknesses)
        for each in (sharp.density, true_density(sharp.mesh, [BLOCK]))
    ]
    assert errors[1] < 0.6 * errors[0]
    assert mass[0] == pytest.approx(mass[1], rel=0.1)


@pytest.mark.parametrize(("offset", "slope"), [(-150, 0), (1, 0), (0, 1e-3), (1_979_000, -4e-3)])
def test_an_offset_or_trend_is_solved_with_the_model(offset, slope):
    trend = offset + slope * (GRID.centres()[0] - WEST - 1200)
    result = invert(GRID.with_values(GRID.values + trend))
    plain = invert(GRID)
    assert not plain.regional.any()
    assert np.abs(result.regional - trend).max() < 0.05 * GRID.values.max()
    difference = np.abs(result.model.density - plain.model.density).max()
    assert difference < 0.1 * plain.model.density.max()


def test_a_curved_regional_is_solved_when_asked_for():
    x, y = GRID.centres()
    bowl = 2e-6 * ((x - WEST - 900) ** 2 + (y - SOUTH) ** 2)
    result = invert(GRID.with_values(GRID.values + bowl), regional=Regional.QUADRATIC)
    assert contains(BLOCK, peak(result.model))
    plain = invert(GRID, regional=Regional.QUADRATIC, noise=result.noise)
    assert result.regional - plain.regional == pytest.approx(bowl, abs=1e-3)


def test_a_reference_model_is_kept_where_the_data_allow():
    smooth = invert(GRID, background=2500).model
    truth = true_density(smooth.mesh, [BLOCK])
    reference = replace(smooth, density=2500 + 0.8 * truth)
    model = invert(GRID, reference=reference, layers=14, max_density=3000).model
    assert model.background == 2500 and model.density.max() <= 3000
    assert model_error(model.mesh, model.density - 2500, [BLOCK]) < 0.35


def test_poor_stations_count_less():
    x, y = scattered()
    error = np.where(np.arange(x.size) % 3, 0.01, 0.5)
    clean = station_survey([BLOCK], x, y, 0)
    result = invert(replace(clean, values=clean.values + noisy(0 * x, 1) * error, error=error))
    assert rms(result.predicted - clean.values) < 0.02


@pytest.mark.parametrize("gridded", [True, False])
def test_one_wrong_reading_does_not_spoil_the_model(gridded):
    data, log = GRID if gridded else station_survey([BLOCK], *scattered(), 0.02), Recorder()
    values = data.values.copy()
    values.flat[77] += 3
    spoilt = invert_density(data.with_values(values), noise=0.02, progress=log).model.density
    clean = invert(data, noise=0.02).model.density
    assert len(log.warnings) == 1 and "1 of the data stand out" in log.warnings[0]
    assert np.abs(spoilt - clean).max() < 0.05 * clean.max()


def test_a_small_shallow_body_is_not_taken_for_a_wrong_reading():
    body = (1210, 1290, 1210, 1290, 50, 130, 1000)
    assert invert(grid_survey([body], 24, 100, 0.002), noise=0.002).rms < 0.0021


def test_layers_follow_a_dem():
    fine = Grid.blank((130, 130), WEST - 100, SOUTH + 2500, 20, 20)

    def hill(easting, northing):
        return 250 * np.exp(-((easting - WEST - 700) ** 2 + (northing - SOUTH - 1200) ** 2) / 6e5)

    x, y = GRID.centres()
    data = GRID.with_values(noisy(bodies_gravity([BLOCK], x, y, hill(x, y)), 0.02))
    model = invert(data, dem=fine.with_values(hill(*fine.centres()))).model
    assert model.mesh.ground.values == pytest.approx(hill(x, y), abs=2)
    east, north, depth = peak(model)
    assert contains(BLOCK, (east, north, depth - hill(WEST + east, SOUTH + north)))


def test_stations_far_under_the_dem_are_warned_of():
    x, y = scattered(100)
    log, dem = Recorder(), GRID.with_values(np.full(GRID.shape, 1000.0))
    invert_density(station_survey([BLOCK], x, y, 0.02, 0 * x), dem=dem, progress=log)
    assert "1,000 m under the DEM" in log.warnings[0]


def test_nodata_stays_nodata():
    values = GRID.values.copy()
    values[:5, :7] = values[12, 3] = np.nan
    result = invert(GRID.with_values(values))
    for each in (result.predicted, result.model.density[4], result.model.investigation_depth):
        assert (np.isnan(each) == np.isnan(values)).all()
    assert contains(BLOCK, peak(result.model))


@pytest.mark.parametrize("cell_size", [35, 100, 130])
def test_any_cell_size_fits_the_whole_grid_to_its_noise(cell_size):
    grid = grid_survey([BLOCK], 48, 50, 0.02)
    result = invert(grid, noise=0.02, cell_size=cell_size)
    assert result.model.mesh.ground.cell_size == cell_size
    assert rms(result.predicted - grid.values) == pytest.approx(0.02, rel=0.05)
    assert contains(BLOCK, peak(result.model))


def test_a_large_grid_gets_larger_cells():
    grid = Grid(np.zeros((700, 600)), 0, 0, 10, 10)
    unset = dict.fromkeys(["cell_size", "max_depth", "layers", "padding"])
    survey = build_survey(grid, None, max_data=np.inf, progress=Recorder(), **unset)
    assert survey.inner_mesh.ground.shape == (234, 200)


@pytest.mark.parametrize("method", DensityMethod)
def test_a_target_out_of_reach_gives_the_best_fit_and_a_warning(method):
    x, y = np.tile(scattered(80), 2)
    stations, log = station_survey([BLOCK], x, y, 0.05), Recorder()
    result = invert_density(stations, method=method, noise=0.001, progress=log)
    # No model can fit both readings of a station.
    floor = rms(np.diff(stations.values.reshape(2, -1), axis=0) / 2)
    assert floor <= result.rms < 1.1 * floor
    assert not result.reached_target and "not reached" in log.warnings[0]


def test_bounds_that_forbid_a_fit_are_named():
    log = Recorder()
    result = invert_density(GRID, min_density=-20, max_density=20, progress=log)
    assert "widen the density bounds" in log.warnings[0]
    assert np.abs(result.model.density).max() <= 20 and result.rms < 0.7 * rms(GRID.values)


@pytest.mark.parametrize("level", [0, -80])
def test_data_without_an_anomaly_give_the_background(level):
    log = Recorder()
    flat = GRID.with_values(np.full(GRID.shape, float(level)))
    result = invert_density(flat, background=2670, progress=log)
    assert (result.model.density == 2670).all() and "no anomaly" in log.warnings[0]


def test_microgals_taken_for_milligals_are_warned_of():
    log = Recorder()
    invert_density(GRID.with_values(1000 * GRID.values), progress=log)
    assert "no rock" in log.warnings[-1]


def test_a_cube_at_the_depth_of_investigation_is_just_noticed():
    stations = station_survey([BLOCK], *np.meshgrid(*[np.arange(50, 2400, 100)] * 2), 0)
    mesh = DrapedMesh(GRID.with_values(np.zeros(GRID.shape)), np.array([0, 3000.0]))
    errors = np.full(len(stations), 0.02)
    seen = investigation_depth(mesh, stations, errors, 150, 300)
    for row, column in ((12, 12), (0, 5)):
        x, y = GRID.easting[column] - stations.easting, GRID.northing[row] - stations.northing
        z = seen[row, column]
        anomaly = 300 * prism_gravity(x - 75, x + 75, y - 75, y + 75, z - 75, z + 75)
        assert np.linalg.norm((anomaly - anomaly.mean()) / errors) == pytest.approx(3, rel=0.02)
    assert (investigation_depth(mesh, stations, 3 * errors, 150, 300) < seen).all()


def test_a_survey_that_sees_the_whole_model_says_which_bodies_fade():
    stations, log = Stations.from_grid(GRID), Recorder()
    mesh = DrapedMesh(GRID.with_values(np.zeros(GRID.shape)), np.array([0, 600.0]))
    errors = np.full(len(stations), 0.02)
    assert (investigation_depth(mesh, stations, errors, 300, 300, progress=log) == 600).all()
    side, depth = map(float, re.search(r"one of (\d+) m below (\d+)", log.notes[0]).groups())
    seen = investigation_depth(mesh, stations, errors, side, 300)
    assert np.median(seen) == pytest.approx(depth, rel=0.03)


@pytest.mark.parametrize("uneven", [False, True])
def test_a_huge_mesh_is_refused_with_a_cell_size_that_fits(monkeypatch, uneven):
    monkeypatch.setenv("GEOINV_MEMORY_GB", "0.1")
    x, y = scattered(100)
    stations = station_survey([BLOCK], x, y, 0.02, x / 10 if uneven else None)
    with pytest.raises(TooLargeError) as refusal:
        invert_density(stations, cell_size=0.01)
    invert(stations, cell_size=float(str(refusal.value).split("size of ")[1].split()[0]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_density": 500, "max_density": 0}, "swap them"),
        ({"min_density": 1800, "max_density": 2900}, "leave out the background"),
        ({"background": 2.67}, "in kg/m³"),
        ({"noise": 0}, "above 0"),
        ({"cell_size": 0}, "cell size"),
        ({"cell_size": 5000}, "smaller cells"),
        ({"max_depth": -5}, "depth"),
        ({"layers": 0}, "layers"),
        ({"depth_exponent": 9}, "depth weighting"),
        ({"dem": Grid(np.zeros((3, 3)), 0, 0, 10, 10)}, "DEM misses"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        invert_density(GRID, **options)


def test_a_line_of_stations_and_too_many_for_svd_are_refused():
    x = np.linspace(0, 2400, 50)
    with pytest.raises(InputError, match="one line"):
        invert_density(station_survey([BLOCK], x, x, 0.02))
    with pytest.raises(TooLargeError, match="use Occam"):
        invert_density(station_survey([BLOCK], *scattered(2600), 0.02), method=DensityMethod.SVD)


@pytest.mark.parametrize("method", DensityMethod)
def test_cancelling_stops_it(method):
    with pytest.raises(CancelledError):
        invert_density(GRID, method=method, progress=Recorder(cancel_after=50))


def test_the_same_input_gives_the_same_model():
    stations = station_survey([BLOCK], *scattered(100), 0.02)
    assert (invert(stations).model.density == invert(stations).model.density).all()


def test_a_stray_station_is_left_out_and_keeps_its_place_in_the_result():
    stations = station_survey([BLOCK], *scattered(60), 0.02)
    columns = (stations.easting, stations.northing, stations.values)
    log = Recorder()
    result = invert_density(Stations(*(np.insert(each, 5, 0.0) for each in columns)), progress=log)
    clean = invert_density(stations, progress=Recorder())
    assert "outside the survey" in log.warnings[0] and np.isnan(result.predicted[5])
    np.testing.assert_allclose(np.delete(result.predicted, 5), clean.predicted)
    np.testing.assert_allclose(result.model.density, clean.model.density)


def test_choices_may_be_words():
    grid = grid_survey([BLOCK], 10, 300, 0.02)
    by_word = invert(grid, method="compact", regional="Plane")
    by_member = invert(grid, method=DensityMethod.COMPACT, regional=Regional.PLANE)
    assert by_word.regional.any()
    np.testing.assert_array_equal(by_word.model.density, by_member.model.density)
    for wrong in ({"method": "sharp"}, {"regional": "linear"}):
        with pytest.raises(InputError, match="There is no"):
            invert(grid, **wrong)
