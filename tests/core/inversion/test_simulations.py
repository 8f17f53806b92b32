"""The adjoint test and the Taylor test, which every simulation must pass. Add a new one here."""

import ast
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from geoinv import core
from geoinv.core.base.progress import DEFAULT_PROGRESS as QUIET
from geoinv.core.em.mt.oned import impedance_misfit
from geoinv.core.em.mt.twod.line_data import line_data
from geoinv.core.em.mt.twod.line_mesh import line_mesh
from geoinv.core.em.mt.twod.model_space import model_space, with_boundaries
from geoinv.core.em.mt.twod.simulation import LineSimulation
from geoinv.core.em.tem.inversion import decay_misfit
from geoinv.core.gravity.basement.columns import FlatColumns
from geoinv.core.gravity.basement.inputs import Inputs
from geoinv.core.gravity.basement.start import first_estimate
from geoinv.core.gravity.basement.survey import build_survey
from geoinv.core.gravity.kernels import PRISM_GRAVITY
from geoinv.core.inversion.misfit import DataMisfit, Derivative, LinearNuisance
from geoinv.core.inversion.simulation import LinearSimulation
from geoinv.core.meshes.draped import DrapedMesh, thickening_layers
from geoinv.core.potential.voxel.operator import BlockOperator
from geoinv.core.potential.voxel.regularisation import Smoother
from support.basins import Synthetic, hills
from support.layered_earths import CLAY_CAP, FREQUENCY, tem_sounding


@dataclass
class Case:
    """`step` is a change of each unknown over which the response is nearly linear."""

    simulation: object
    model: np.ndarray
    step: float
    mapping: object = None
    linear: bool = False


def random(seed=0):
    return np.random.default_rng(seed)


def basement(data):
    basin = Synthetic(cells=(14, 17), law=core.DensityLaw(-500, 1500, -100))
    survey = build_survey(data(basin), None, None, QUIET)
    inputs = Inputs(survey, 0.1, basin.law, core.Geology(), core.BasementOptions())
    problem = first_estimate(inputs, QUIET.part(0, 0, quiet=True))[0].problem
    # The inversions' single precision would hide the second-order term.
    exact = FlatColumns(problem.columns.basin, exact=True)
    problem = replace(problem, columns=exact, forward=exact)
    return Case(problem, 300 + basin.true_depth(*survey.mesh.centres()).ravel(), 40.0)


def density(relief):
    cells = core.Grid.blank((9, 11), 0, 900, 100, 100)
    ground = hills(cells, relief)
    mesh, stations = (
        DrapedMesh(ground, thickening_layers(100, 500, 5)),
        core.Stations.from_grid(ground),
    )
    if relief:
        x, y = random().uniform(0, 900, (2, 40))
        stations = core.Stations(x, y, x, ground.sample(x, y, order=0) + 5)
    operator, smooth = BlockOperator(mesh, stations, PRISM_GRAVITY), Smoother(mesh, 150)
    model, reference = 100 * random().normal(size=(2, *mesh.shape))
    gravity = LinearSimulation(operator.forward, operator.adjoint)
    return Case(gravity, model, 100.0, LinearSimulation(smooth, smooth, reference), linear=True)


def layered(misfit):
    return Case(misfit(np.geomspace(10, 500, 11)).simulation, 3 + random().normal(size=12), 0.03)


def mt_line(*, boundaries):
    """With the tipper, relief, a gap and static shifts."""
    line = core.forward_2d([], 100.0, [0, 700, 1500, 2200], [30, 1], noise=2)
    soundings = [replace(each, elevation=40.0 * (k % 3)) for k, each in enumerate(line.soundings)]
    soundings[2].impedance[1, 0, 1] = np.nan
    data = line_data(soundings, line.distance, 0.0, core.DataSettings(tipper=True), QUIET)
    grid = line_mesh(data, None, 400.0, QUIET)
    base = np.full(grid.mesh.shape, np.log(60))
    space = model_space(grid, base, base < 0, 1, 1.0)
    model = 0.1 * random().normal(size=space.size + 8)
    if boundaries:
        model[: space.size] += 2 * np.exp(-(np.log(space.knots[:, 1] / 400) ** 2))
        space, model = with_boundaries(space, model, 4, 1.0)
    return Case(LineSimulation(grid.mesh, data, space, True), model, 1e-4 if boundaries else 0.03)


CASES = {
    "basement-grid": lambda: basement(lambda basin: basin.grid()),
    "basement-stations": lambda: basement(lambda basin: basin.stations(60)),
    "density-flat": lambda: density(0.0),
    "density-relief": lambda: density(150.0),
    "mt-1d": lambda: layered(lambda h: impedance_misfit(FREQUENCY, FREQUENCY + 1j, None, h)),
    "tem-1d": lambda: layered(decay_misfit(tem_sounding("A", CLAY_CAP), None)),
    "mt-2d-smooth": lambda: mt_line(boundaries=False),
    "mt-2d-boundaries": lambda: mt_line(boundaries=True),
}


@pytest.fixture(scope="module", params=CASES)
def posed(request):
    """The case, a misfit of it with uneven errors, and that at the case's model."""
    case = CASES[request.param]()
    values = case.mapping.linearise(case.model, QUIET).predicted if case.mapping else case.model
    predicted = case.simulation.linearise(values, QUIET).predicted
    error = 0.05 * np.abs(predicted).mean() * random(1).uniform(0.5, 2, predicted.size)
    observed = predicted + error * random(2).normal(size=error.size)
    misfit = DataMisfit(case.simulation, observed, error, case.mapping)
    return case, misfit, misfit.evaluate(case.model, Derivative.GRADIENT, QUIET)


def test_jtvec_is_the_adjoint_of_jvec(posed):
    case, _, fit = posed
    v, w = random(3).normal(size=case.model.shape), random(4).normal(size=fit.residual.size)
    assert np.vdot(fit.jtvec(w), v) == pytest.approx(w @ fit.jvec(v), rel=1e-9)


def test_the_taylor_remainder_falls_with_the_square_of_the_step(posed):
    case, misfit, fit = posed
    v = case.step * random(5).normal(size=case.model.shape)
    change, remainders = fit.jvec(v), []
    for h in (1, 0.5, 0.25):
        moved = misfit.evaluate(case.model + h * v, Derivative.GRADIENT, QUIET)
        remainders.append(np.linalg.norm(fit.residual - moved.residual - h * change))
    assert remainders[0] < (1e-9 if case.linear else 0.1) * np.linalg.norm(change)
    if not case.linear:
        assert -np.diff(np.log2(remainders)) == pytest.approx([2, 2], abs=0.15)


@pytest.mark.parametrize("nuisance", [False, True])
def test_the_gradient_is_the_slope_of_the_misfit(posed, nuisance):
    case, misfit, fit = posed
    if nuisance:
        columns = random(6).normal(size=(fit.residual.size, 2))
        misfit = replace(misfit, nuisance=LinearNuisance(columns, misfit.error))
    # A direction across the slope would have too small a one to compare.
    v = 0.1 * case.step * random(7).uniform(size=case.model.shape) * np.sign(fit.gradient)
    down, here, up = (
        misfit.evaluate(case.model + h * v, Derivative.GRADIENT, QUIET) for h in (-1, 0, 1)
    )
    slope = (up.residual @ up.residual - down.residual @ down.residual) / 4
    assert np.vdot(here.gradient, v) == pytest.approx(slope, rel=2e-3)


def test_every_simulation_in_the_source_has_a_case():
    defined = {
        node.name
        for path in Path(core.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
        and any(getattr(member, "name", "") == "linearise" for member in node.body)
    }
    assert defined - {"Simulation"} == {type(make().simulation).__name__ for make in CASES.values()}
