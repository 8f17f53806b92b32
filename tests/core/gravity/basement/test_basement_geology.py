import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from shapely.geometry import LineString, Point, box

from geoinv.core.base.errors import InputError
from geoinv.core.gravity.basement.density_law import DensityLaw
from geoinv.core.gravity.basement.forward import basement_gravity_at
from geoinv.core.gravity.basement.geology import Geology, Wells, inside
from geoinv.core.inversion.statistics import rms
from geoinv.core.spatial.stations import Stations
from support.basins import Synthetic, bowl, half_graben, hills, invert
from support.progress import Recorder

both_methods = pytest.mark.parametrize("method", ["bott", "gauss-newton"])
USUAL = Synthetic()
REGIONALS = {
    "quadratic": lambda x, y: (x - 0.3) ** 2 + 0.8 * (y - 0.6) ** 2 - 0.5 * x * y + 0.3 * x,
    "wavy": lambda x, y: np.sin(3.5 * x + 0.5) * np.cos(2.5 * y) + 0.5 * y,
    "dome": lambda x, y: np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 0.4**2),
}


def drill(basin, **more):
    x, y = basin.place([0.42, 0.3, 0.55, 0.68, 0.25], [0.45, 0.35, 0.6, 0.36, 0.6])
    return Wells(x, y, basin.true_depth(x, y), **more)


@both_methods
@pytest.mark.parametrize("kind", ["grid", "stations"])
@pytest.mark.parametrize(
    ("shape", "basin"),
    [
        ("quadratic", Synthetic(bowl, 3500.0, 16_000.0)),
        *((k, Synthetic(bowl)) for k in ("wavy", "dome")),
    ],
)
def test_outcrop_separates_a_regional_field(shape, basin, kind, method, record_property):
    data = basin.grid(0.01) if kind == "grid" else basin.stations(500, 0.01)
    places = data.centres() if kind == "grid" else data.points.T
    size = np.ptp(data.values) / np.ptp(REGIONALS[shape](*basin.shares(*places)))

    def regional(x, y):
        return size * REGIONALS[shape](*basin.shares(x, y)) - 120

    bouguer = data.with_values(data.values + regional(*places))
    model = invert(bouguer, basin.law, method, Geology([basin.outside(0.37)]))
    record_property("error", basin.error(model.depth))
    assert basin.error(model.depth) < 0.05
    cells = model.depth.centres()
    assert np.nanmax(model.depth.values[inside([basin.outside(0.37)], *cells)]) == 0
    assert np.nanstd(model.regional.values - regional(*cells)) < 0.05 * np.ptp(data.values)


@both_methods
def test_wells_correct_a_regional_field_that_outcrop_cannot_see(method):
    basin = Synthetic(bowl)
    grid = basin.grid(0.01)
    x, y = basin.shares(*grid.centres())
    hidden = grid.with_values(grid.values + 4 * np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.09))
    outcrop = [basin.outside(0.42)]
    alone, tied = (
        basin.error(invert(hidden, basin.law, method, Geology(outcrop, wells)).depth)
        for wells in (None, drill(basin))
    )
    assert tied < 0.6 * alone


@both_methods
@pytest.mark.parametrize(
    ("decay", "wrong", "offset"),
    [(None, 0.6, -150), (None, 1.4, 0), (3000, 0.6, 0), (3000, 1.4, 8)],
)
def test_five_wells_mend_a_wrong_contrast(decay, wrong, offset, method, record_property):
    basin = USUAL.but(law=DensityLaw(-450, decay), cells=(36, 36))
    grid, wells, guess = basin.grid(0.01), drill(basin), DensityLaw(-450 * wrong, decay)
    before = basin.error(invert(grid, guess, method).depth)
    shifted, progress = grid.with_values(grid.values + offset), Recorder()
    geology = Geology(wells=wells)
    model = invert(shifted, guess, method, geology, fit_contrast=True, progress=progress)
    record_property("error", (before, basin.error(model.depth), model.contrast))
    assert basin.error(model.depth) < before / 3
    assert model.contrast == pytest.approx(-450, rel=0.06)
    assert model.regional.values == pytest.approx(offset, abs=0.6)
    found = model.depth.sample(wells.easting, wells.northing, order=0)
    assert (np.abs(found - wells.depth) <= wells.tolerance).all()
    assert model.wells.agrees


@both_methods
@pytest.mark.parametrize("wrong", [0.6, 1.4])
def test_bare_basement_holds_the_offset_that_wells_leave_open(wrong, method):
    def narrow(x, y):
        radius = np.hypot((x - 0.5 + 0.25 * (y - 0.5)) / 0.3, (y - 0.5) / 0.38)
        return np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 2 * (1 + 1.8 * (x - 0.5))

    basin = Synthetic(narrow, 1450.0, 12_000.0, (20, 20), DensityLaw(-500))
    x, y = basin.place([0.5, 0.6, 0.35, 0.45, 0.7], [0.5, 0.42, 0.55, 0.3, 0.6])
    geology = Geology(wells=Wells(x, y, basin.true_depth(x, y)))
    model = invert(basin.grid(0.01, 3), -500 * wrong, method, geology, fit_contrast=True)
    assert basin.error(model.depth) < 0.015
    assert model.contrast == pytest.approx(-500, rel=0.03)
    assert model.rms < 1.5 * model.noise


@both_methods
def test_wells_on_the_rim_cannot_fix_the_contrast_and_say_so(method):
    basin, progress = USUAL.but(cells=(24, 24)), Recorder()
    x, y = basin.place([0.2, 0.45, 0.85], [0.62, 0.1, 0.45])
    grid, geology = basin.grid(0.01), Geology(wells=Wells(x, y, basin.true_depth(x, y)))
    invert(grid, -400, method, geology, fit_contrast=True, progress=progress)
    assert any("fix the contrast only to" in warning for warning in progress.warnings)
    with pytest.raises(InputError, match="through sediments"):
        invert(grid, -400, method, Geology(wells=Wells(x, y, 0)), fit_contrast=True)


@pytest.mark.parametrize("fit", [False, True])
def test_wells_in_feet_are_named_whether_or_not_the_contrast_is_fitted(fit):
    basin, progress = USUAL.but(cells=(24, 24), depth=700.0), Recorder()
    wells = drill(basin)
    geology = Geology(wells=Wells(wells.easting, wells.northing, wells.depth / 0.3048))
    invert(basin.grid(0.01), -400, geology=geology, fit_contrast=fit, progress=progress)
    assert any("in feet" in warning for warning in progress.warnings)


def test_short_wells_are_only_least_depths():
    x, y = USUAL.place([0.42, 0.2], [0.45, 0.7])
    wells, grid = Wells(x, y, [500, 400], reached=False), USUAL.grid(0.01)
    model = invert(grid, USUAL.law, geology=Geology(wells=wells))
    assert model.wells.model_depth[0] == pytest.approx(2000, rel=0.04)
    assert USUAL.true_depth(x, y)[1] < 50 and model.wells.model_depth[1] >= 400 - 8
    with pytest.raises(InputError, match="wells that reach basement"):
        invert(grid, USUAL.law, geology=Geology(wells=wells), fit_contrast=True)


@both_methods
def test_leave_one_out_matches_runs_without_each_well_and_finds_a_bad_one(method):
    grid, good = USUAL.grid(0.01), drill(USUAL)
    wells, progress = (
        Wells(good.easting, good.northing, good.depth + 600 * np.eye(5)[2]),
        Recorder(),
    )
    settings = {"fit_contrast": True, "leave_one_out": True, "progress": progress}
    fit = invert(grid, -500, method, Geology(wells=wells), **settings).wells
    assert np.abs(fit.omitted_depth - wells.depth).argmax() == 2
    assert any("than the rest do: '3'" in warning for warning in progress.warnings)
    others = Geology(wells=wells.select(np.arange(5) != 2))
    without = invert(grid, -500, method, others, fit_contrast=True).depth
    expected = without.sample(wells.easting, wells.northing)[2]
    assert fit.omitted_depth[2] == pytest.approx(expected, abs=0.04 * USUAL.depth)


def test_wells_outside_in_conflict_or_negative():
    x, y = USUAL.place([0.42, 0.421, 3], [0.45, 0.45, 3])
    wells, progress = Wells(x, y, [1700, 2100, 50], names=["A", "B", "Far"]), Recorder()
    model = invert(USUAL.grid(0.01), -400, geology=Geology(wells=wells), progress=progress)
    assert "left out: 'Far'." in progress.warnings[0]
    assert any("tolerance: 'A', 'B'." in warning for warning in progress.warnings)
    assert model.wells.model_depth == pytest.approx(1900, abs=10)
    with pytest.raises(InputError, match="outside the area"):
        invert(USUAL.grid(), -400, geology=Geology(wells=wells.select(np.array([2]))))
    with pytest.raises(InputError, match="Well 2 has a negative depth"):
        Wells(x, y, [5, -300, 5])


@both_methods
@pytest.mark.parametrize("slant", [0, 0.3])
def test_a_mapped_fault_and_the_blocky_option_sharpen_a_step(slant, method, record_property):
    basin = Synthetic(lambda x, y: half_graben(x + slant * (y - 0.5), y))
    fault = LineString([basin.place(0.5 + slant / 2, 0), basin.place(0.5 - slant / 2, 1)])
    grid = basin.grid(0.01)
    beside = inside([fault.buffer(1500)], *grid.centres())
    plain, mapped, blocky = (
        rms((invert(grid, -400, method, **settings).depth.values - basin.truth().values)[beside])
        for settings in ({}, {"geology": Geology(faults=[fault])}, {"blocky": True})
    )
    record_property("error", (plain, mapped, blocky))
    assert mapped < plain / 2
    assert blocky < plain


def test_the_blocky_option_suits_a_graben_of_flat_blocks(record_property):
    def blocks(x, y):
        return (abs(x - 0.6 + 0.2 * y) < 0.22) * (abs(y - 0.5) < 0.3) * np.where(x < 0.5, 0.5, 0.8)

    basin = Synthetic(blocks)
    grid = basin.grid(0.01)
    smooth, blocky = (basin.error(invert(grid, -400, blocky=each).depth) for each in (False, True))
    record_property("error", (smooth, blocky))
    assert blocky < 0.65 * smooth


@both_methods
def test_a_dem_removes_the_error_of_flat_ground(method, record_property):
    basin = USUAL.but(cells=(32, 32))
    basin = basin.but(geology=Geology(dem=hills(basin.mesh(3))))
    grid = basin.grid(0.005)
    flat, draped = (invert(grid, -400, method, each) for each in (Geology(), basin.geology))
    record_property("error", (basin.error(flat.depth), basin.error(draped.depth)))
    assert basin.error(draped.depth) < min(0.01, basin.error(flat.depth) / 2)
    ground = basin.geology.dem.values[1::3, 1::3]
    assert draped.elevation.values == pytest.approx(ground - draped.depth.values)


def test_stations_are_fitted_at_their_heights():
    dem = hills(USUAL.mesh(), 300)
    geology, (x, y) = Geology(dem=dem), USUAL.stations(400).points.T
    flown = Stations(x, y, x, dem.sample(x, y) + 600)
    flown = flown.with_values(basement_gravity_at(USUAL.truth(), -400, flown, geology=geology))
    grounded = Stations(x, y, flown.values)
    errors = [USUAL.error(invert(each, -400, geology=geology).depth) for each in (flown, grounded)]
    assert errors[0] < min(0.01, errors[1] / 2)


@both_methods
def test_the_contrast_varies_by_polygon(method):
    zones = Geology(zones=[(box(*USUAL.place(0, 0), *USUAL.place(0.5, 1)), -250)])
    grid = USUAL.but(geology=zones).grid(0.01)
    assert USUAL.error(invert(grid, -400, method, zones).depth) < 0.015
    assert USUAL.error(invert(grid, -400, method).depth) > 0.05


def test_outcrop_that_covers_all_or_nothing():
    grid, progress = USUAL.grid(0.01), Recorder()
    with pytest.raises(InputError, match="All the data lie on outcrop"):
        invert(grid, -400, geology=Geology([USUAL.outside(0)]))
    model = invert(grid, -400, geology=Geology([Point(0, 0).buffer(10)]), progress=progress)
    assert "too few to give the regional field" in progress.warnings[0]
    assert USUAL.error(model.depth) < 0.01


@both_methods
@pytest.mark.parametrize("kind", ["grid", "stations"])
@pytest.mark.parametrize("unknown", ["contrast and level", "noise only"])
def test_two_sigma_holds_the_truth(unknown, kind, method, record_property):
    """The truth's contrast and level are spread as stated, or are exact, as by default."""
    exact, held, errors, sigmas = unknown == "noise only", [], [], []
    basin = USUAL.but(cells=(24, 24))
    settings = {} if exact else {"contrast_error": 0.1, "regional_error": 0.2}
    # Six evenly spread draws of a normal distribution, paired without correlation.
    draws = np.array(
        [[-1.48, -0.72, -0.23, 0.23, 0.72, 1.48], [0.23, -1.48, 1.48, -0.72, 0.72, -0.23]]
    )
    for seed, (contrast, level) in enumerate(draws.T * (not exact)):
        real = basin.but(law=DensityLaw(-400 * np.exp(0.1 * contrast)))
        data = real.grid(0.02, seed) if kind == "grid" else real.stations(300, 0.02, seed)
        data = data.with_values(data.values + 0.2 * level)
        model = invert(data, -400, method, ensemble=16, seed=seed, **settings)
        truth = basin.true_depth(*model.depth.centres())
        cells = (truth > 0.05 * basin.depth) & model.depth.valid
        errors.append(np.abs(model.depth.values - truth)[cells])
        sigmas.append(model.uncertainty.values[cells])
        held.append(np.mean(errors[-1] <= 2 * sigmas[-1]))
    record_property("held", np.mean(held))
    assert np.mean(held) >= 0.88
    assert 2 * rms(np.concatenate(sigmas)) < 3.5 * rms(np.concatenate(errors))


def test_the_uncertainty_says_what_it_takes_as_exact_and_widens_if_wells_disagree():
    basin, progress = USUAL.but(cells=(24, 24)), Recorder()
    grid = basin.grid(0.01)
    invert(grid, -400, ensemble=2, progress=progress)
    assert sum("as exact" in note for note in progress.notes) == 2
    model = invert(grid, -560, geology=Geology(wells=drill(basin)), ensemble=16)
    truth = basin.truth().values
    within = np.abs(model.depth.values - truth) <= 2 * model.uncertainty.values
    assert within[truth > 0.05 * basin.depth].mean() > 0.85


class Pickling(ThreadPoolExecutor):
    """Passes tasks as a cluster would."""

    def submit(self, function, task):
        function, task = pickle.loads(pickle.dumps((function, task)))
        return super().submit(function, task)


@pytest.mark.parametrize("cells", [20, 24], ids=["stored", "matrix-free"])
def test_the_ensemble_is_seeded_runs_on_any_executor_and_is_pinched_by_the_geology(cells):
    basin = Synthetic(bowl, cells=(cells, cells))
    wells, grid = drill(basin), basin.grid(0.01)
    geology = Geology([basin.outside(0.37)], wells, dem=hills(basin.mesh(), 50))
    settings = {"ensemble": 6, "leave_one_out": True, "fit_contrast": True, "geology": geology}
    first = invert(grid, -400, "bott", **settings)
    with Pickling(1) as executor:
        second = invert(grid, -400, "bott", executor=executor, **settings)
    assert (first.uncertainty.values == second.uncertainty.values).all()
    assert (first.wells.omitted_depth == second.wells.omitted_depth).all()
    assert first.uncertainty.values[0, 0] == 0
    at_wells = first.uncertainty.sample(wells.easting, wells.northing, order=0)
    assert (0.49 * wells.tolerance < at_wells).all() and (at_wells < 0.02 * basin.depth).all()
