"""The optimisers and rules on small problems of no physics, against closed forms and scipy."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import optimize, sparse

from geoinv.core.base.errors import CancelledError
from geoinv.core.inversion.data_space import DataSpace
from geoinv.core.inversion.gauss_newton import (
    Backtracking,
    LevenbergMarquardt,
    gauss_newton,
)
from geoinv.core.inversion.history import History
from geoinv.core.inversion.misfit import DataMisfit, LinearNuisance
from geoinv.core.inversion.nlcg import nlcg
from geoinv.core.inversion.objective import Objective
from geoinv.core.inversion.regularisation import Regularisation, difference, lp_weights
from geoinv.core.inversion.simulation import LinearSimulation, StoredJacobian
from geoinv.core.inversion.steps import Cholesky, ConjugateGradients, SingularValues
from geoinv.core.inversion.tradeoff import (
    EXHAUSTED,
    STALLED,
    CrossValidation,
    FixedWeight,
    TargetMisfit,
    starting_weight,
)
from support.progress import Recorder

QUIET = Recorder()
STEPS = {
    "cholesky": Cholesky,
    "svd": SingularValues,
    "cg": partial(ConjugateGradients, tolerance=1e-11, max_iterations=2000),
}


def blurred(size=40, count=30):
    """A smoothing kernel, the errors of its data, and their noise."""
    x, places = np.linspace(0, 1, size), np.linspace(0, 1, count)[:, None]
    kernel = np.exp(-(((places - x) / 0.1) ** 2)) * 10 / size
    error = np.linspace(0.02, 0.05, count)
    return kernel, error, error * np.random.default_rng(0).normal(size=count)


def truth(size):
    return np.sin(6 * np.linspace(0, 1, size))


def linear_problem(size=40, model=truth):
    """The objective, and its Jacobian and data in errors."""
    kernel, error, noise = blurred(size)
    observed = kernel @ model(size) + noise
    misfit = DataMisfit(LinearSimulation(kernel.dot, kernel.T.dot), observed, error)
    roughness = Regularisation([(difference((size,), 0), 1.0), (None, np.full(size, 1e-3))])
    return Objective([misfit], roughness), kernel / error[:, None], observed / error


class Exponential:
    def __init__(self, kernel):
        self.kernel = kernel

    def linearise(self, values, progress):
        return StoredJacobian(self.kernel @ np.exp(values), self.kernel * np.exp(values))


def nonlinear_problem(error_factor=1.0):
    kernel, error, noise = blurred()
    observed = kernel @ np.exp(truth(40)) + noise
    misfit = DataMisfit(Exponential(kernel), observed, error_factor * error)
    return Objective([misfit], Regularisation([(difference((40,), 0), 1.0)]), damping=1e-6)


def minimum(objective, rule, weight=None, size=40, limit=60, **options):
    state, history = objective.evaluate(np.zeros(size), QUIET), History(QUIET, limit)
    history.record(state)
    options.setdefault("converged", lambda a, b: np.abs(a.model - b.model).max() < 1e-7)
    start = weight or starting_weight(state)
    return *gauss_newton(objective, state, start, rule, history, **options), history


def tikhonov(jacobian, data, penalty):
    return np.linalg.solve(jacobian.T @ jacobian + penalty, jacobian.T @ data)


def scipy_minimum(objective, weight, bounds=(-np.inf, np.inf)):
    (misfit,) = objective.misfits

    def residuals(model):
        predicted = misfit.simulation.kernel @ np.exp(model)
        return np.r_[(misfit.observed - predicted) / misfit.error, weight**0.5 * np.diff(model)]

    return optimize.least_squares(residuals, np.zeros(40), bounds=bounds, ftol=1e-14).x


@pytest.mark.parametrize("size", [40, 400])
@pytest.mark.parametrize("step", STEPS)
def test_one_step_of_each_solver_is_tikhonovs_solution(step, size):
    objective, jacobian, data = linear_problem(size)
    prior = sparse.diags(np.linspace(0, 1, size))
    state = minimum(replace(objective, prior=prior), FixedWeight(7), 7, size, 1, step=STEPS[step])[
        0
    ]
    penalty = (7 * objective.regularisation.matrix + prior).toarray()
    assert state.model == pytest.approx(tikhonov(jacobian, data, penalty), abs=1e-6)


@pytest.mark.parametrize("step", [SingularValues, None])
def test_the_solvers_that_store_no_jacobian_give_it_too(step):
    objective, jacobian, data = linear_problem()
    weights = np.linspace(1, 5, 40)
    objective = replace(objective, regularisation=Regularisation([(None, weights)]))
    state = minimum(
        objective, FixedWeight(7), 7, step=step or DataSpace(lambda _: np.asarray), limit=1
    )[0]
    expected = tikhonov(jacobian, data, np.diag(7 * weights))
    assert state.model == pytest.approx(expected, abs=1e-8 if step else 0.01)


@pytest.mark.parametrize("size", [40, 400])
def test_the_promised_misfits_and_the_resolution_are_those_of_the_closed_form(size):
    objective, jacobian, data = linear_problem(size)
    state, roughness = objective.evaluate(np.ones(size), QUIET), objective.regularisation.matrix
    cholesky, weights = Cholesky(objective, state, 50.0, QUIET), np.array([5.0, 50.0, 500.0])
    models = [tikhonov(jacobian, data, each * roughness.toarray()) for each in weights]
    misfits = [np.sqrt(np.mean((data - jacobian @ each) ** 2)) for each in models]
    assert cholesky.misfits(weights) == pytest.approx(misfits, rel=1e-3)
    resolution = tikhonov(jacobian, jacobian, 50 * roughness.toarray())
    assert cholesky.resolution == pytest.approx(resolution, abs=1e-8)


@pytest.mark.parametrize("step", STEPS)
def test_gauss_newton_finds_the_minimum_that_scipy_finds(step):
    objective = nonlinear_problem()
    state = minimum(objective, FixedWeight(30), 30, step=STEPS[step], control=Backtracking(1.0))[0]
    assert state.model == pytest.approx(scipy_minimum(objective, 30), abs=1e-4)


def test_levenberg_marquardt_and_nlcg_find_it_too():
    objective = nonlinear_problem()
    state = minimum(objective, FixedWeight(30), control=LevenbergMarquardt(0.5, 1e-9))[0]
    assert state.model == pytest.approx(scipy_minimum(objective, 30), abs=1e-4)
    start = objective.evaluate(np.zeros(40), QUIET)
    found = nlcg(objective, start, 1e4, FixedWeight(30), History(QUIET, 200), max_change=1.0)
    assert objective.value(found, 30) == pytest.approx(objective.value(state, 30), rel=0.01)


def test_occams_rule_ends_on_the_target_with_the_minimum_for_its_weight():
    objective = nonlinear_problem()
    state, weight, _ = minimum(objective, TargetMisfit(1.2), control=Backtracking(1.0))
    assert state.rms == pytest.approx(1.2, rel=0.01)
    assert state.model == pytest.approx(scipy_minimum(objective, weight), abs=1e-3)


def test_nlcg_cools_to_the_target():
    objective, history = nonlinear_problem(), History(QUIET, 200)
    start = objective.evaluate(np.zeros(40), QUIET)
    assert 1.0 < nlcg(objective, start, 1e4, TargetMisfit(1.2), history, max_change=1.0).rms <= 1.2
    assert history.weights[0] == 1e4 > history.weights[-1]


def test_a_target_out_of_reach_stalls_or_gives_way_to_the_best_fit():
    objective = nonlinear_problem(0.01)
    assert minimum(objective, TargetMisfit(), control=Backtracking(1.0))[2].reason == STALLED
    objective, jacobian, data = linear_problem()
    state = minimum(objective, TargetMisfit(0.1, min_weight=2))[0]
    best = tikhonov(jacobian, data, 2 * objective.regularisation.matrix.toarray())
    assert state.rms == pytest.approx(1.05 * objective.evaluate(best, QUIET).rms, rel=0.01)


def test_cross_validation_ends_in_the_minimum_of_its_score():
    objective, jacobian, data = linear_problem()

    def score(weight):
        penalty = weight * objective.regularisation.matrix.toarray()
        influence = jacobian @ tikhonov(jacobian, np.eye(30), penalty)
        return np.sum((data - influence @ data) ** 2) / (30 - 2 * influence.trace()) ** 2

    weight = minimum(objective, CrossValidation(0.1), patience=6)[1]
    assert score(weight) < 1.02 * min(map(score, np.geomspace(1, 1e4, 200)))


@pytest.mark.parametrize("step", STEPS)
def test_a_joint_inversion_with_an_unknown_level_is_the_stacked_problem(step):
    objective, jacobian, data = linear_problem()
    (first,), ones = objective.misfits, np.ones((30, 1))
    second = replace(first, observed=first.observed + 5, nuisance=LinearNuisance(ones, first.error))
    joint = replace(objective, misfits=[first, second])
    state = minimum(joint, FixedWeight(7), 7, step=STEPS[step], limit=1)[0]
    stacked = np.block([[jacobian, 0 * ones], [jacobian, ones / first.error[:, None]]])
    penalty = np.pad(7 * objective.regularisation.matrix.toarray(), (0, 1))
    expected = tikhonov(stacked, np.r_[data, data + 5 / first.error], penalty)
    assert state.model == pytest.approx(expected[:-1], abs=1e-6)
    level = second.nuisance.parameters(data + 5 / first.error - jacobian @ state.model)
    assert level == pytest.approx(expected[-1:], abs=1e-6)


def test_reweighting_minimises_the_total_variation():
    objective, jacobian, data = linear_problem(model=lambda size: 1.0 * (np.arange(size) > 17))
    slopes = Regularisation([(difference((40,), 0), 1.0)])

    def reweight(state):
        return slopes.reweighted(lp_weights(np.diff(state.model), 1, 0.01))

    def cost(model):
        variation = 2 * 0.01 * np.hypot(np.diff(model), 0.01).sum()
        return np.sum((data - jacobian @ model) ** 2) + 2000 * variation

    state = minimum(objective, FixedWeight(2000), 2000, limit=300, reweight=reweight)[0]
    assert cost(state.model) == pytest.approx(optimize.minimize(cost, np.zeros(40)).fun, rel=1e-4)


def test_the_history_limits_the_iterations_and_picks_the_smoothest_fit():
    history = minimum(nonlinear_problem(), TargetMisfit(), limit=2, control=Backtracking(1.0))[2]
    assert history.iterations == 2 and history.reason == EXHAUSTED
    assert History(QUIET, misfits=[9, 1.01, 0.9, 1.0, 1.3]).best(1.0) == 3
    assert History(QUIET, misfits=[9, 3, 2.01, 2.0, 2.1]).best(1.0) == 2


@pytest.mark.parametrize("step", STEPS)
def test_each_solver_can_be_cancelled(step):
    class Cancelled(Recorder):
        def cancelled(self):
            return True

    objective = linear_problem(400)[0]
    state = objective.evaluate(np.zeros(400), QUIET)
    with pytest.raises(CancelledError):
        gauss_newton(objective, state, 7, FixedWeight(7), History(Cancelled(), 1), step=STEPS[step])
