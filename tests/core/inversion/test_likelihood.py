import numpy as np
import pytest
from scipy import optimize, stats

from geoinv.core.inversion.likelihood import (
    Gaussian,
    LogNormal,
    log_derivative,
    most_likely,
    whittle_score,
)
from geoinv.core.inversion.solvers import Anderson
from support.progress import Recorder

X = np.linspace(0, 1, 80)
SHAPE = np.exp(-(((X[:, None] - X) / 0.1) ** 2))
DATA = np.random.default_rng(0).multivariate_normal(0 * X, 4 * SHAPE + 0.25 * np.eye(X.size))
WIDE = LogNormal(1.0, 100.0, 1e-3, 1e3)


def cost(logs):
    signal, noise = np.exp(logs)
    return -stats.multivariate_normal(cov=signal * SHAPE + noise * np.eye(X.size)).logpdf(DATA)


def score(variances):
    parts = [variances[0] * SHAPE, np.full(X.size, variances[1])]
    return Gaussian.of(parts[0] + np.diag(parts[1]), DATA).score(parts)


def test_the_score_is_scipys_likelihood_and_its_slope():
    at = np.log([2.0, 0.5])
    found = score(np.exp(at))
    assert found.value + X.size * np.log(2 * np.pi) / 2 == pytest.approx(cost(at))
    assert found.gradient == pytest.approx(optimize.approx_fprime(at, cost, 1e-6), rel=1e-3)


@pytest.mark.parametrize("start", [(1, 1), (100, 0.01), (0.1, 30)])
@pytest.mark.parametrize("upper", [1e3, 0.5])
def test_the_mode_is_the_one_that_scipy_finds_within_the_bounds(start, upper):
    found = most_likely(score, start, [WIDE._replace(upper=upper), WIDE], Recorder())
    best = optimize.minimize(cost, [-1, 0], bounds=[(None, np.log(upper)), (None, None)])
    assert found[0] <= upper * 1.0001
    assert cost(np.log(found)) == pytest.approx(best.fun, abs=0.3)


def test_a_fixed_parameter_stays():
    assert most_likely(score, (1, 1), [WIDE, LogNormal.fixed(3)], Recorder())[1] == pytest.approx(3)


def test_whittles_likelihood_finds_a_power_law():
    k, count = np.geomspace(1, 30, 12), np.full(12, 400)
    power = 5 * k**-3 * np.random.default_rng(1).chisquare(count) / count

    def spectrum(parameters):
        return parameters[0] * k ** -parameters[1]

    def of(parameters):
        by_power = whittle_score(power, spectrum(parameters), count)
        return by_power.chained(log_derivative(spectrum, parameters))

    assert most_likely(of, (1, 2), [WIDE, WIDE], Recorder()) == pytest.approx([5, 3], rel=0.08)


def test_anderson_solves_a_fixed_point_that_plain_steps_leave():
    matrix, anderson, point = np.diag([0.05, 1.0, 2.5]), Anderson(), np.zeros(3)
    for _ in range(8):
        point = anderson.next(point, 1 - matrix @ point)
    assert point == pytest.approx([20, 1, 0.4], rel=1e-3)
