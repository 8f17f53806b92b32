"""Geological noise, levels, buried interfaces and the uncertainty."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from geoinv.core.base.errors import InputError
from geoinv.core.gravity.basement.density_law import DensityLaw
from geoinv.core.gravity.basement.forward import basement_gravity, basement_gravity_at
from geoinv.core.gravity.basement.geology import Geology, Wells
from geoinv.core.gravity.basement.inputs import BasementOptions
from geoinv.core.gravity.basement.survey import build_survey
from geoinv.core.inversion.statistics import rms
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.stations import Stations
from support.basin_trials import FAMILIES, trial
from support.basins import Synthetic, bowl, invert, lobes, prism_sum
from support.progress import Recorder

both_methods = pytest.mark.parametrize("method", ["bott", "gauss-newton"])
USUAL = Synthetic(cells=(32, 32))
BURIED = Synthetic(
    lambda x, y: 0.4 + 0.6 * np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.275**2),
    2500.0,
    12_000.0,
    (30, 30),
)


def cluttered(grid, size, seed=0):
    clutter = gaussian_filter(np.random.default_rng(seed).normal(size=grid.shape), 1.3)
    return grid.with_values(grid.values + size * clutter / clutter.std())


def drilled(basin, **more):
    x, y = basin.place([0.08, 0.25, 0.35, 0.52, 0.78], [0.52] * 5)
    return Wells(x, y, basin.true_depth(x, y), **more)


@pytest.mark.parametrize(
    ("family", "method"),
    [
        (("smooth", "grid", "correlated"), "bott"),
        (("faulted", "grid", "white"), "gauss-newton"),
        (("faulted", "roads", "correlated"), "gauss-newton"),
        (("rough", "grid", "white"), "bott"),
        (("rough", "scatter", "correlated"), "gauss-newton"),
        (("buried", "roads", "correlated"), "bott"),
    ],
)
def test_two_sigma_holds_random_basins_and_is_not_much_wider(family, method, record_property):
    case = trial(2400 + FAMILIES.index(family))
    settings = {"fit_contrast": case.wells is not None, "ensemble": 8}
    model = invert(case.data, case.law, method, Geology(wells=case.wells), **settings)
    error, sigma, cover = case.score(model.depth, model.uncertainty)
    record_property("held", cover)
    assert cover > 0.75 and sigma < 3 * error and error < 0.12


@pytest.mark.parametrize("shape", [(30, 30), (31, 44), (50, 37)])
def test_larger_cells_take_a_grids_value_at_their_centres(shape):
    grid = Grid.blank(shape, 4e5, 38e5, 100, 100)

    def plane(x, y):
        return 0.01 * (x - 4e5) - 0.004 * (38e5 - y)

    grid = grid.with_values(plane(*grid.centres()))
    grid.values[10:12, 10:12] = np.nan
    coarse = build_survey(grid, 300, None, Recorder()).data()
    # Half a fine cell is 0.5 mGal.
    assert coarse.values == pytest.approx(plane(*coarse.centres()), abs=0.03)


@pytest.mark.parametrize("seed", [6, 54])
def test_a_large_grid_gives_a_graben_no_false_ridges(seed):
    """Ridges from the start on larger cells would double the error."""
    case = trial(seed, denser=2.9)
    model = invert(case.data, case.law, "gauss-newton", ensemble=0)
    assert case.family == ("faulted", "grid", "white") and case.score(model.depth)[0] < 0.028


@both_methods
def test_both_noises_are_found(method):
    basin = Synthetic(bowl)
    clean, mixed = (invert(cluttered(basin.grid(0.005), size), -400, method) for size in (0.0, 0.5))
    white = 0.005 * np.abs(basin.grid().values).max()
    assert clean.noise == pytest.approx(white, rel=0.1)
    assert mixed.noise == pytest.approx(white, rel=0.3)
    assert clean.geological_noise < 0.05
    assert mixed.geological_noise == pytest.approx(0.5, rel=0.25)


def test_a_given_geological_noise_is_used_and_none_turns_it_into_relief():
    grid = cluttered(USUAL.grid(0.002), 0.5)
    given, none = (invert(grid, -400, geological_noise=size) for size in (0.5, 0.0))
    assert (given.geological_noise, none.geological_noise) == pytest.approx((0.5, 0))
    assert none.rms < given.rms
    assert USUAL.error(given.depth) < USUAL.error(none.depth)


@pytest.mark.parametrize("method", ["bott", "gauss-newton", "conjugate gradients"])
def test_the_uncertainty_grows_away_from_the_stations(method):
    stations = USUAL.stations(400, 0.005)
    x, y = USUAL.shares(*stations.points.T)
    models = [
        invert(each, -400, method, ensemble=16, cell_size=600, max_distance=5000)
        for each in (stations, stations.select(np.hypot(x - 0.35, y - 0.4) > 0.13))
    ]
    full, gap = (model.uncertainty.sample(*USUAL.place([0.35], [0.4]))[0] for model in models)
    assert gap > 1.5 * full


def test_the_stored_matrix_and_conjugate_gradients_give_one_posterior():
    stations, geology = BURIED.stations(250, 0.003), Geology(wells=drilled(BURIED))
    stored, free = (
        invert(stations, -400, method, geology, fit_contrast=True, ensemble=64)
        for method in ("damped svd", "conjugate gradients")
    )
    sigma = stored.uncertainty.values
    assert np.nanmedian(free.uncertainty.values / sigma) == pytest.approx(1, abs=0.15)
    assert np.nanmean(np.abs(free.depth.values - stored.depth.values) / sigma) < 0.3


@both_methods
@pytest.mark.parametrize("seed", range(3))
def test_a_buried_basement_under_clutter_at_an_unknown_level(seed, method, record_property):
    grid = cluttered(BURIED.grid(), 0.4, seed)
    grid, progress = grid.with_values(grid.values - 150), Recorder()
    geology = Geology(wells=drilled(BURIED))
    model = invert(grid, -400, method, geology, fit_contrast=True, ensemble=8, progress=progress)
    misses = model.depth.values - BURIED.truth().values
    record_property("error", rms(misses))
    assert rms(misses) < 100
    assert np.mean(np.abs(misses) < 2 * model.uncertainty.values) > 0.85
    assert model.wells.agrees


@both_methods
@pytest.mark.parametrize("kind", ["grid", "stations"])
@pytest.mark.parametrize("tie", ["contrast", "offset", "mean depth", "bare basement"])
def test_a_fitted_level_takes_up_any_constant(tie, kind, method):
    basin = USUAL if tie == "bare basement" else BURIED
    data = basin.grid(0.003) if kind == "grid" else basin.stations(150, 0.003)
    settings = {
        "contrast": {"geology": Geology(wells=drilled(basin)), "fit_contrast": True},
        "offset": {"geology": Geology(wells=drilled(basin)), "fit_offset": True},
        "mean depth": {"mean_depth": basin.truth().values.mean()},
        "bare basement": {"fit_offset": True},
    }[tie]
    first, second = (
        invert(data.with_values(data.values + level), -400, method, **settings)
        for level in (0.0, 317.0)
    )
    assert np.nanmax(np.abs(first.depth.values - second.depth.values)) < 2e-3 * basin.depth
    assert np.nanmean(second.regional.values - first.regional.values) == pytest.approx(317, abs=0.1)
    assert basin.error(first.depth) < 0.025
    assert tie == "contrast" or first.contrast == -400


@both_methods
def test_a_moho_about_its_mean_depth(method, record_property):
    moho = Synthetic(lambda x, y: 0.8 + 0.2 * lobes(x, y), 38_000.0, 600_000.0, (40, 40))
    grid, mean, progress = moho.grid(0.0005), moho.truth().values.mean(), Recorder()
    grid = grid.with_values(grid.values - grid.values.mean())
    model = invert(grid, -400, method, mean_depth=mean, ensemble=8, progress=progress)
    misses = model.depth.values - moho.truth().values
    record_property("error", rms(misses))
    assert model.depth.values.mean() == pytest.approx(mean, rel=1e-3)
    assert rms(misses) < 0.03 * np.ptp(moho.truth().values)
    assert np.mean(np.abs(misses) < 2 * model.uncertainty.values) > 0.85
    assert not progress.warnings


@both_methods
@pytest.mark.parametrize("above", [0.0, -900.0])
def test_a_known_layer_above_is_stripped(above, method):
    top = Synthetic(lambda x, y: 0.3 + 0.7 * np.clip(x, 0, 1) + 0 * y, 800.0, cells=(32, 32))
    base = USUAL.but(shape=lambda x, y: 0.4 * top.shape(x, y) + lobes(x, y))
    grid = base.grid()
    grid = grid.with_values(grid.values + (above + 400) / -400 * top.grid().values)
    model = invert(grid, -400, method, Geology(top=top.truth(), top_contrast=above))
    assert base.error(model.depth) < 0.01
    assert (model.depth.values >= top.truth().values - 1e-6).all()
    assert model.predicted.values == pytest.approx(grid.values, abs=0.3)


@both_methods
@pytest.mark.parametrize("survey", ["ship", "draped", "level flight"])
def test_a_grid_measured_above_the_ground(survey, method):
    basin = USUAL.but(cells=(24, 24))
    truth, x = basin.truth(), basin.shares(*basin.mesh().centres())[0]
    ground = -500 - 2000 * x if survey == "ship" else 300 + 400 * x
    height = {"ship": 0 * x, "draped": ground + 800, "level flight": 1500 + 0 * x}[survey]
    fine, places = basin.truth(3), [each.ravel() for each in truth.centres()]
    under = truth.with_values(ground).sample_nearby(*fine.centres())
    values = prism_sum(fine, lambda z: -400 + 0 * z, *places, height.ravel(), under)
    grid, geology = truth.with_values(values), Geology(dem=truth.with_values(ground))
    given = {"clearance": 800} if survey == "draped" else {"observation_elevation": height[0, 0]}
    told, untold = Recorder(), Recorder()
    error = basin.error(invert(grid, -400, method, geology, progress=told, **given).depth)
    assert error < 0.012 and not told.warnings
    assert basin.error(invert(grid, -400, method, geology, progress=untold).depth) > 2 * error
    assert any("below sea level" in each for each in untold.warnings) == (survey == "ship")
    forward = basement_gravity(truth, -400, geology=geology, **given).values
    assert forward == pytest.approx(grid.values, abs=0.02 * np.abs(values).max())
    stations = Stations(*places, values)
    at = basement_gravity_at(truth, -400, stations, geology=geology, **given)
    assert at == pytest.approx(forward.ravel(), abs=0.01)


def test_picks_count_by_their_errors():
    random = np.random.default_rng(0)
    x, y = BURIED.place(*random.uniform(0.1, 0.9, (2, 40)))
    error = np.where(np.arange(40) % 4, 300.0, 20.0)
    depth = BURIED.true_depth(x, y) + error * random.normal(size=40)
    grid, progress = BURIED.grid(0.002), Recorder()
    weighed, forced = (
        invert(grid, -400, geology=Geology(wells=wells), fit_offset=True, progress=each)
        for wells, each in ((Wells(x, y, depth, error=error), progress), (Wells(x, y, depth), None))
    )
    assert BURIED.error(weighed.depth) < min(0.012, BURIED.error(forced.depth) / 3)
    assert weighed.wells.agrees and not progress.warnings


def test_thousands_of_picks():
    x, y = BURIED.place(*np.random.default_rng(0).uniform(0.05, 0.95, (2, 2000)))
    wells = Wells(x, y, BURIED.true_depth(x, y), error=30.0)
    settings = {"fit_contrast": True, "leave_one_out": True}
    model = invert(BURIED.grid(0.002), -500, geology=Geology(wells=wells), **settings)
    assert model.contrast == pytest.approx(-400, rel=0.03)
    assert BURIED.error(model.depth) < 0.005
    assert rms(model.wells.omitted_depth - wells.depth) < 30


@both_methods
@pytest.mark.parametrize("kind", ["grid", "stations"])
def test_no_depth_under_a_broad_high(kind, method):
    basin = Synthetic(lambda x, y: np.exp(-((x - 0.25) ** 2 + (y - 0.5) ** 2) / 0.12**2), 1500.0)
    data, progress = basin.grid(0.01) if kind == "grid" else basin.stations(300, 0.01), Recorder()
    x = basin.shares(*(data.centres() if kind == "grid" else data.points.T))[0]
    high = (20 + 20 * np.tanh((x - 0.6) / 0.04)) * np.random.default_rng(0).uniform(
        0.7, 1.2, x.shape
    )
    model = invert(data.with_values(data.values + high), -400, method, progress=progress)
    assert np.nanmax(model.depth.values[:, model.depth.easting > basin.place(0.62, 0)[0]]) == 0
    assert model.max_depth == pytest.approx(1500, rel=0.15)
    assert "the wrong sign" in progress.warnings[0]


@both_methods
@pytest.mark.parametrize("level", [-25, -4, 0])
def test_an_anomaly_that_nowhere_returns_to_zero_is_a_warning(level, method):
    grid, progress = USUAL.grid(0.003), Recorder()
    invert(grid.with_values(grid.values + level), -400, method, progress=progress)
    assert any("nowhere returns to zero" in each for each in progress.warnings) == (level < 0)


@both_methods
@pytest.mark.parametrize("shape", [bowl, lobes])
@pytest.mark.parametrize("cells", [(5, 4), (6, 6), (8, 8), (12, 12)])
def test_a_small_clean_survey_keeps_its_signal(cells, shape, method):
    basin = Synthetic(shape, 1000.0, 12_000.0, cells, DensityLaw(-500))
    grid = basin.grid(finer=5)
    model = invert(grid, basin.law, method)
    assert model.rms < 0.005 * np.ptp(grid.values)
    assert basin.error(model.depth) < 0.025


def test_a_wide_rough_region_has_no_pits_at_its_corners():
    relief = gaussian_filter(np.random.default_rng(0).normal(size=(150, 150)), 2.5)
    truth = USUAL.but(size=150e3, cells=relief.shape).mesh()
    truth = truth.with_values(np.maximum(1200 + 700 * relief / relief.std(), 0))
    grid = basement_gravity(truth, -400, extend=True)
    grid = grid.with_values(grid.values + np.random.default_rng(1).normal(0, 0.2, grid.shape))
    error = invert(grid, -400).depth.values - truth.values
    assert rms(error) < 0.01 * truth.values.max() and np.abs(error).max() < 600


def test_settings_that_contradict_each_other():
    grid, stations = USUAL.grid(), USUAL.stations(50)
    flown = Stations(stations.easting, stations.northing, stations.values, 0 * stations.values)
    for words, attempt in {
        "not both": lambda: invert(grid, -400, clearance=10, observation_elevation=10),
        "heights of their own": lambda: invert(flown, -400, clearance=10),
        "No survey lies at -5": lambda: invert(grid, -400, clearance=-5),
        "mean depth": lambda: BasementOptions(mean_depth=3000, max_depth=2000),
        "cannot be negative": lambda: BasementOptions(geological_noise=-1),
        "give the top too": lambda: Geology(top_contrast=-300),
        "top is negative": lambda: invert(grid, -400, geology=Geology(top=grid)),
        "error is negative": lambda: Wells([0], [0], 10, error=-1),
    }.items():
        with pytest.raises(InputError, match=words):
            attempt()
