"""Depth to basement from a gravity grid or from stations."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress
from ...base.arrays import FloatArray
from ...inversion.statistics import rms
from ...potential.noise import noise_target
from ...spatial.grid import Grid
from ...spatial.interpolation import resample
from ...spatial.spacing import without_strays
from ...spatial.stations import Stations
from ..plausibility import check_anomaly
from .constraints import constrain
from .covariances import MIN_NOISE
from .density_law import DensityLaw, as_law
from .direct import nugget_scale
from .geology import Geology
from .inputs import BasementOptions, Inputs, noise_of_means
from .iteration import Log
from .problem import Estimate
from .search import Search, Solution, find_most_likely
from .summary import Summary
from .survey import build_survey, survey_heights
from .uncertainty import depth_variance, hidden_geology
from .verdicts import describe_solution
from .wells import (
    WellFit,
    at_wells,
    compare_wells,
    describe_contrast,
    describe_wells,
    few_wells,
    tie,
    usable_wells,
)

_NO_GEOLOGY, _DEFAULTS = Geology(), BasementOptions()


@dataclass(frozen=True, eq=False)
class Basement:
    """The result of `invert_basement`.

    Grids lie on the input grid's cells, or on cells chosen for the stations.

    Attributes
    ----------
    depth, elevation : Grid
        Of the basement (m), below the ground and above the datum.
    predicted : Grid
        The basin's field plus `regional`, and that of any layer above the top (mGal).
    residual : Grid
        Observed minus predicted (mGal), interpolated between stations.
    regional : Grid
        The field (mGal) that outcrop, wells or a fitted offset give, and otherwise zero.
    observed : Grid or Stations
        The data, without stations far outside the survey.
    fitted : ndarray
        The prediction in the shape of `observed.values`.
    rms : float
        The misfit (mGal).
    noise, geological_noise : float
        The standard deviations (mGal) of the white and of the correlated noise.
    misfits : tuple of float
        The RMS (mGal) of the start and of each iteration.
    max_depth, smoothing : float
        The maximum depth, and the length (m) to which the relief is smoothed on average.
    contrast : float
        That at the surface (kg/m³), as fitted.
    ground, uncertainty : Grid or None
        The ground's elevation, and one standard deviation of the depth (m).
    model_resolution, data_resolution : Grid or None
        The diagonals of the resolution matrices, from 0 to 1.
    wells : WellFit or None
        The depth at each well from gravity alone, in the result, and with that well left out.
    iterations : int
    """

    depth: Grid
    predicted: Grid
    residual: Grid
    regional: Grid
    observed: Grid | Stations
    fitted: FloatArray
    misfits: tuple[float, ...]
    noise: float
    smoothing: float
    contrast: float
    geological_noise: float
    ground: Grid | None = None
    uncertainty: Grid | None = None
    model_resolution: Grid | None = None
    data_resolution: Grid | None = None
    wells: WellFit | None = None

    @property
    def rms(self) -> float:
        difference = self.observed.values - self.fitted
        return rms(difference[np.isfinite(difference)])

    @property
    def max_depth(self) -> float:
        return float(np.nanmax(self.depth.values))

    @property
    def iterations(self) -> int:
        return len(self.misfits) - 1

    @property
    def elevation(self) -> Grid:
        """Of the basement (m); with no known ground, that is taken to be at 0 m."""
        ground = 0.0 if self.ground is None else self.ground.values
        return self.depth.with_values(ground - self.depth.values)


def _result(
    data: Grid | Stations, estimate: Estimate, log: Log, maps: dict[str, FloatArray], **more: Any
) -> Basement:
    """`maps` are the optional grids by name, on the estimate's mesh."""
    problem = estimate.problem
    survey, mesh = problem.survey, problem.survey.mesh
    cells, mapped = (data, data.valid) if isinstance(data, Grid) else (mesh, survey.covered)

    def grid(values: FloatArray | float) -> Grid:
        full = np.broadcast_to(np.ravel(values), mesh.values.size).reshape(mesh.shape)
        if cells.shape != mesh.shape:
            full = np.clip(resample(full, mesh, cells), np.nanmin(full), np.nanmax(full))
        return cells.with_values(np.where(mapped, full, np.nan))

    predicted = grid(estimate.field + estimate.regional + problem.known)
    if isinstance(data, Grid):
        fitted, residual = predicted.values, data.with_values(data.values - predicted.values)
    else:
        fitted, residual = data.values - estimate.misfit, grid(survey.to_cells(estimate.misfit))
    more |= {name: grid(values) for name, values in maps.items()}
    return Basement(
        grid(estimate.depth),
        predicted,
        residual,
        grid(estimate.regional),
        data,
        fitted,
        tuple(log.misfits),
        contrast=estimate.factor * problem.basin.law.contrast,
        **more,
    )


def invert_basement(
    data: Grid | Stations,
    density: DensityLaw | float,
    *,
    geology: Geology = _NO_GEOLOGY,
    options: BasementOptions = _DEFAULTS,
    executor: Executor | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> Basement:
    """Invert gravity for the depth of a sedimentary basin.

    The basin is a column of prisms under each cell. Its floor is the most likely one under a
    Gaussian model of the relief, the white and the geological noise, the regional field and the
    wells, whose covariances come from the data.

    Parameters
    ----------
    data : Grid or Stations
        A residual anomaly (mGal), or a Bouguer anomaly if `geology` has outcrop. Stations far
        outside the survey are left out, with a warning.
    density : float or DensityLaw
        Density of the sediments minus that of the basement (kg/m³), such as -400.
    geology : Geology, optional
        Outcrop, wells, faults, zones of contrast, the DEM and a known layer above.
    options : BasementOptions, optional
    executor : concurrent.futures.Executor, optional
        Runs the ensemble; by default threads do.
    progress : Progress, optional

    Returns
    -------
    Basement

    References
    ----------
    Bott (1960); Cordell and Henderson (1968); Jachens and Moring (1990); Rasmussen and Williams
    (2006).
    """
    law = as_law(density)
    data = without_strays(data, progress) if isinstance(data, Stations) else data
    check_anomaly(data, progress)
    survey = build_survey(data, options.cell_size, options.max_distance, progress)
    noise, known = first_noise(data, options, progress)
    fraction = len(survey.stations) / np.isfinite(data.values).sum()
    of_means = noise_of_means(data, noise, fraction, options)
    inputs = Inputs(survey, of_means, law, geology, options, known=known)
    model = invert_inputs(data, inputs, executor, progress)
    if fraction == 1:
        return model
    expected = max(noise, model.geological_noise)
    if model.rms > max(2 * expected, 0.01 * float(np.ptp(survey.stations.values))):
        progress.warn(
            f"The larger cells fit the grid's own to only {model.rms:.3g} mGal, against a noise "
            f"level of {expected:.3g} mGal; try a smaller cell size."
        )
    return replace(model, noise=noise)


def first_noise(
    data: Grid | Stations, options: BasementOptions, progress: Progress
) -> tuple[float, bool]:
    """The white noise (mGal), and whether it is known. If not, the likelihood will improve it."""
    known = options.noise is not None or getattr(data, "error", None) is not None
    progress = progress.part(0, 0, quiet=not known)
    return noise_target(data, options.noise, floor=MIN_NOISE, progress=progress), known


def invert_inputs(
    data: Grid | Stations, inputs: Inputs, executor: Executor | None, progress: Progress
) -> Basement:
    """The part that maps and profiles share."""
    survey, options = inputs.survey.without_spikes(inputs.noise, progress), inputs.options
    wells = usable_wells(inputs.geology, survey, progress)
    if options.fit_contrast and (wells is None or not wells.depth[wells.reached].any()):
        raise InputError(
            "Fitting the contrast needs wells that reach basement through sediments; give some."
        )
    heights = options.observation_elevation, options.clearance
    ground, clearance = survey_heights(survey, inputs.geology.dem, *heights, progress)
    geology = replace(inputs.geology, wells=wells)
    inputs = replace(inputs, survey=survey, geology=geology, clearance=clearance)
    maps, fit = {}, None
    if ground is not None:
        maps["ground"], inputs = ground.values, replace(inputs, ground=ground.filled().values)
    split = 0.4 if options.ensemble else 1.0
    search, likely = find_most_likely(inputs, progress.part(0, split))
    tied = search.with_picks(likely)
    solution = constrain(search, tied, options)
    estimate = solution.estimate
    if wells is not None:
        estimate = tie(solution, wells, progress)
        search.log.misfits[-1] = rms(estimate.misfit)
        fit = compare_wells(likely, estimate, wells, options)
    describe_solution(likely, estimate, fit, search.log, options, progress)
    if options.fit_contrast:
        describe_contrast(likely, progress)
    if fit is not None:
        describe_wells(fit, options, progress)
    if options.resolution:
        maps["model_resolution"], by_datum = solution.small.resolution()  # type: ignore[union-attr]
        maps["data_resolution"] = survey.to_cells(by_datum)
    if options.ensemble:
        rest = progress.part(split, 1)
        posterior = _posterior(search, likely, tied, inputs, rest)
        variance = depth_variance(posterior, options, executor, rest)
        variance += (solution.estimate.depth - posterior.estimate.depth) ** 2
        nugget = posterior.nugget * nugget_scale(posterior.fabric.scale) * few_wells(wells)
        deviation = np.hypot(at_wells(np.sqrt(variance), wells, survey.mesh), nugget)
        maps["uncertainty"] = np.minimum(deviation, estimate.problem.upper - estimate.problem.lower)
    covariances = likely.estimate.covariances
    return _result(
        data,
        estimate,
        search.log,
        maps,
        noise=covariances.white,
        geological_noise=covariances.geological * (options.geological_noise != 0),
        smoothing=options.smoothing or solution.smoothing,
        wells=fit,
    )


def _posterior(
    search: Search, likely: Solution, tied: Solution, inputs: Inputs, progress: Progress
) -> Solution:
    """The `tied` solution, or after Bott's method the prisms' own, with all that errors need."""
    options, log = inputs.options, Log(progress.part(0, 0, quiet=True), 1_000)
    if search.bott:
        search = replace(search, bott=False, log=log)
        tied = search.with_picks(search.round(likely.estimate, likely.fabric))
    ignored = options.contrast_error or options.regional_error or hidden_geology(tied)
    if ignored and tied.small is None:
        digest = Summary.digest(tied.estimate.problem, inputs.geology)
        search = replace(search, summary=digest, log=log)
        tied = replace(tied, small=search.summarise(tied.estimate, None)[1])
    return tied
