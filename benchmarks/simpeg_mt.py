"""SimPEG's 2D magnetotellurics, set up for comparisons. Its electric-field simulation is TM."""

import contextlib
import io
import logging
import warnings

import discretize
import numpy as np
import simpeg
from simpeg.electromagnetics import natural_source as nsem

AIR = 1e-8
_MODES = (("yx", nsem.Simulation2DMagneticField), ("xy", nsem.Simulation2DElectricField))
warnings.simplefilter("ignore")
simpeg.utils.get_logger().setLevel(logging.ERROR)


def tensor_mesh(distance, elevation):
    return discretize.TensorMesh(
        [np.diff(distance), np.diff(elevation)], (distance[0], elevation[0])
    )


def simulations(mesh, places, frequency, **model):
    """TE and TM. Their data are ordered by frequency, then resistivity and phase, then site."""
    for orientation, kind in _MODES:
        receivers = [
            nsem.receivers.Impedance(places, orientation=orientation, component=component)
            for component in ("apparent_resistivity", "phase")
        ]
        survey = nsem.Survey([nsem.sources.Planewave(receivers, each) for each in frequency])
        yield kind(mesh, survey=survey, **model)


def hill(sites, frequency, cell=12.5):
    """(mode, frequency, resistivity or phase, site) on a staircase copy of the trapezoid hill."""
    padding = np.cumsum(cell * 1.2 ** np.arange(1, 40))
    core, rise = np.arange(-2100, 2101, cell), cell * 450 / 775
    levels = np.arange(-10, round(450 / rise) + 5) * rise
    distance, elevation = (
        np.r_[each[0] - padding[::-1], each, each[-1] + padding] for each in (core, levels)
    )
    mesh = tensor_mesh(distance, elevation)

    def ground(x):
        return np.interp(np.abs(x), [225, 1000], [450, 0])

    # Cells that the slope halves are air and ground by turns, which keeps the hill's volume.
    x, z = mesh.cell_centers.T
    inside = z < ground(x) + np.where(np.round(z / rise - 0.5) % 2, 0.01, -0.01)
    places = np.column_stack([sites, ground(np.array(sites))])
    both = simulations(mesh, places, frequency, sigma=np.where(inside, 0.01, AIR))
    data = np.array([each.dpred().reshape(len(frequency), 2, -1) for each in both])
    data[:, :, 1] %= 180
    return data


def invert(mesh, soundings, distance, start, target):
    """Inexact Gauss-Newton with a cooled trade-off, as in its tutorials. Returns the RMS."""
    active = mesh.cell_centers[:, 1] < 0
    mapping = simpeg.maps.ExpMap() * simpeg.maps.InjectActiveCells(mesh, active, np.log(AIR))
    places = np.column_stack([distance, np.zeros(distance.size)])
    both = simulations(mesh, places, soundings[0].frequency, sigmaMap=mapping)
    misfits = []
    for simulation, element in zip(both, ((0, 1), (1, 0))):
        at = (slice(None), *element)
        rho = np.array([each.resistivity[at] for each in soundings]).T
        phase = np.array([each.phase[at] for each in soundings]).T
        error = np.fmax(np.array([each.relative_error[at] for each in soundings]).T, 0.05)
        values = np.stack([rho, phase], 1).ravel()
        errors = np.stack([2 * error * rho, np.degrees(error)], 1).ravel()
        data = simpeg.Data(simulation.survey, values, standard_deviation=errors)
        misfits.append(simpeg.data_misfit.L2DataMisfit(data, simulation))
    misfit, model = misfits[0] + misfits[1], np.full(active.sum(), -np.log(start))
    roughness = simpeg.regularization.WeightedLeastSquares(
        mesh, active_cells=active, reference_model=model, alpha_s=1e-10, alpha_x=1, alpha_y=1
    )
    optimiser = simpeg.optimization.InexactGaussNewton(maxIter=20, cg_maxiter=10)
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, roughness, optimiser)
    steps = [
        simpeg.directives.BetaEstimate_ByEig(beta0_ratio=1.0, random_seed=0),
        simpeg.directives.BetaSchedule(coolingFactor=4, coolingRate=1),
        simpeg.directives.TargetMisfit(chifact=target**2),
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        simpeg.inversion.BaseInversion(problem, steps).run(model)
    return float(np.sqrt(problem.phi_d / sum(each.nD for each in misfits))), optimiser.iter
