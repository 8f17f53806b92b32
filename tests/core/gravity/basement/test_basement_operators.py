"""The pieces of the statistical model, against each other and against closed forms."""

import numpy as np
import pytest
from shapely.geometry import LineString

from geoinv.core.gravity.basement.covariances import Covariances
from geoinv.core.gravity.basement.density_law import DensityLaw
from geoinv.core.gravity.basement.fabric import Fabric
from geoinv.core.gravity.basement.geology import Geology
from geoinv.core.gravity.basement.inputs import BasementOptions, Inputs
from geoinv.core.gravity.basement.iterative import Whitening
from geoinv.core.gravity.basement.links import idct
from geoinv.core.gravity.basement.relief import Relief
from geoinv.core.gravity.basement.sensitivity import Levelled, Slabs, stored_jacobian
from geoinv.core.gravity.basement.start import first_estimate
from geoinv.core.gravity.basement.survey import build_survey
from support.basins import Synthetic, half_graben
from support.progress import Recorder

QUIET = Recorder()
BASIN = Synthetic(half_graben, cells=(22, 30))
FAULT = LineString([BASIN.place(0.45, 0), BASIN.place(0.55, 0.7)])
COVARIANCES = Covariances(40, 5, 4000, 5, 0.2, 0.5, 1500, 0.3)


def posed(data, law=BASIN.law, **geology):
    inputs = Inputs(
        build_survey(data, None, None, QUIET), 0.1, law, Geology(**geology), BasementOptions()
    )
    problem = first_estimate(inputs, QUIET)[0].problem
    return problem, BASIN.true_depth(*problem.survey.mesh.centres()).ravel()


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("data", [BASIN.grid(), BASIN.stations(150)])
def test_the_stored_jacobian_is_that_of_the_forward_model(data):
    problem, depth = posed(data, DensityLaw(-500, 1500, -100))
    stored = stored_jacobian(problem.basin, problem.links, problem.survey, depth, False, QUIET)
    exact = problem.linearise(depth, QUIET).jvec(change := 1 + normal(depth.size))
    assert stored @ change == pytest.approx(exact, abs=0.01 * np.abs(exact).max())


def test_botts_slabs_give_an_even_change_the_bouguer_effect():
    problem, depth = posed(BASIN.grid())
    slab, ones = -400 * 4.1936e-5, np.ones(BASIN.cells)
    assert Slabs(problem.basin, problem.links, depth, 1).jvec(ones) == pytest.approx(slab, 1e-4)
    stored = stored_jacobian(problem.basin, problem.links, problem.survey, depth, True, QUIET)
    assert stored.sum(axis=1) == pytest.approx(slab, 5e-3)


@pytest.mark.parametrize("bott", [False, True])
def test_the_jacobians_of_the_steps_have_true_adjoints(bott):
    problem, depth = posed(BASIN.grid(), DensityLaw(-500, 1500, -100))
    jacobian = Slabs(problem.basin, problem.links, depth, 1)
    if not bott:
        prisms = problem.columns.jacobian(depth.reshape(BASIN.cells))
        jacobian = Levelled(prisms, problem.basin, problem.links, depth)
    v, w = normal(2, *BASIN.cells)
    assert np.vdot(jacobian.jtvec(w), v) == pytest.approx(np.vdot(w, jacobian.jvec(v)), rel=1e-4)


@pytest.mark.parametrize("faults", [[], [FAULT]])
def test_the_priors_precision_undoes_its_covariance(faults):
    problem, depth = posed(BASIN.grid(), faults=faults)
    fabric = Fabric.of(problem.links, depth)
    relief, (modes, row) = Relief(fabric, COVARIANCES, floating=False), normal(2, depth.size)
    assert fabric.elongation.max() > 1.2
    assert fabric.laplacian(row) == pytest.approx(fabric.laplacian_matrix() @ row)
    assert relief.root_transposed(row[None], QUIET)[0] @ modes == pytest.approx(
        row @ relief.root(modes)
    )
    white = relief.whiten(relief.root(modes))
    assert relief.whiten(relief.root(white) + 500 * relief.mean_shape) == pytest.approx(
        white, abs=1e-6
    )
    assert np.corrcoef(white, modes)[0, 1] > 0.99
    assert relief.whiten_transposed(modes) @ row == pytest.approx(modes @ relief.whiten(row))


def test_the_noises_spectrum_has_its_variance():
    problem, _ = posed(BASIN.but(cells=(96, 96)).grid(finer=1))
    spectrum = COVARIANCES.noise_spectrum(problem.survey.mesh, problem.links.wavenumber)
    noise = idct(np.sqrt(spectrum) * normal(40, 96, 96))[:, 20:-20, 20:-20]
    assert noise.std() == pytest.approx(np.hypot(0.2, 0.5), rel=0.06)
    expected = COVARIANCES.geological_covariance(np.array(1000.0**2))
    assert np.mean(noise[..., 4:] * noise[..., :-4]) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("kind", ["grid", "stations"])
def test_whitening_leaves_unit_noise(kind):
    data = BASIN.grid() if kind == "grid" else BASIN.stations(500)
    data.values.flat[200:204] = np.nan if kind == "grid" else data.values.flat[200:204]
    problem, _ = posed(data)
    points = problem.survey.stations.points
    squared = np.sum((points[:, None] - points) ** 2, axis=-1)
    covariance = COVARIANCES.geological_covariance(squared) + 0.04 * np.eye(len(points))
    whitening = Whitening(problem.survey, problem.links.wavenumber, COVARIANCES, QUIET)
    noises = normal(20, len(points)) @ np.linalg.cholesky(covariance).T
    white = np.array([whitening.apply(each) for each in noises])
    # A grid's transforms take its mirrored edges for data, which they are not.
    assert white.std() == pytest.approx(1, rel=0.2 if kind == "grid" else 0.05)
    assert whitening.transposed(white[1]) @ noises[0] == pytest.approx(white[1] @ white[0], 1e-3)
