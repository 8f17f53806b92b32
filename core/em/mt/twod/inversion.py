"""Two-dimensional magnetotelluric inversion: a line of sites to a resistivity section."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Union, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ....base import (
    DEFAULT_PROGRESS,
    CancelledError,
    InputError,
    Progress,
    require_memory,
    single_threaded_blas,
    thread_count,
)
from ....base.arrays import BoolArray, FloatArray
from ....inversion.history import History
from ....inversion.misfit import Derivative, misfit_slack
from ....meshes.section import SectionMesh
from ....models.section import Section
from ....spatial.grid import Grid
from ....spatial.profile import ProfileLine
from ....spatial.voids import mask_fill
from ...resistivity import RANGE, skin_depth
from ..editing import select_band
from ..sounding import Sounding
from .forward import eastward_line
from .line_data import LineData, choose_strike, line_data, require_sites, warn_if_3d
from .line_mesh import Ground, line_mesh, median_sounding
from .methods import minimise
from .model_space import model_space
from .polygon_model import Bodies, paint_bodies
from .settings import DataSettings, FitSettings, Method, Rule
from .simulation import LineFit, LineSimulation

# Errors by which the data move when a patch of ground changes e-fold, at a confidence of 0 and 1.
_MIN_SENSITIVITY, _FULL_SENSITIVITY = 0.1, 1.0
# Beyond this a Cholesky factorisation takes too long to be cancelled promptly.
_MAX_DENSE_UNKNOWNS = 9000
# After a threaded product, OpenBLAS's idle threads spin for 0.1 s on the cores that the frequencies
# need. So only a factorisation that takes longer than that is worth threading.
_MIN_THREADED_UNKNOWNS = 2500

KnownModel = Union[Section, Bodies]


@dataclass(frozen=True, eq=False)
class LineInversion:
    """The result of `invert_2d`. Sites are in order of distance, with x along strike: xy is TE.

    Attributes
    ----------
    section : Section
        Resistivity (ohm·m), with a confidence from 0 to 1.
    observed, predicted : list of Sounding
        The data that were used, and the model's with any static shifts.
    distance : ndarray
        Of each site along the line (m).
    strike : float
        Degrees from true north.
    rms : float
        The misfit, in errors.
    site_rms : ndarray, (sites, 4)
        That of all of a site's data, TE, TM and the tipper; NaN where there are none.
    shifts : ndarray, (sites, 2)
        Static factors on the apparent resistivity of TE and TM.
    misfits : tuple of float
        The RMS of the start and of each iteration.
    weight : float
        The λ of the model returned.
    cancelled : bool
        Whether this is the best model of a run that was stopped.
    """

    section: Section
    observed: list[Sounding]
    predicted: list[Sounding]
    distance: FloatArray
    strike: float
    rms: float
    site_rms: FloatArray
    shifts: FloatArray
    misfits: tuple[float, ...]
    weight: float
    cancelled: bool

    @property
    def iterations(self) -> int:
        return len(self.misfits) - 1


@dataclass(frozen=True, eq=False)
class ModelSettings:
    """The mesh of a 2D inversion, and what is known of the earth.

    Each model is a `Section`, or a list of (polygon, resistivity in ohm·m) with the distance
    along the line as x and the elevation as y, in metres.

    Parameters
    ----------
    start : Section or list, optional
        Where the search begins; by default the reference, `resistivity`, or a smoothed
        Bostick transform of the median sounding.
    reference : Section or list, optional
        Departures from it, not the model itself, are kept smooth.
    fixed : Section or list, optional
        The cells that it covers keep its values.
    resistivity : float, optional
        Of a uniform start (ohm·m), and of the ground around polygons.
    ground : Grid or callable, optional
        A DEM in the line's frame, or a function from distances along the line to elevations (m).
        By default the ground runs through the sites.
    cell_size : float, optional
        Width (m) of the cells; by default a quarter to half the site spacing.
    max_depth : float, optional
        Of the section (m). The mesh goes far deeper.
    topography : bool
        If false, the ground is level with the sites' median elevation.
    """

    start: KnownModel | None = None
    reference: KnownModel | None = None
    fixed: KnownModel | None = None
    resistivity: float | None = None
    ground: Grid | Ground | None = None
    cell_size: float | None = None
    max_depth: float | None = None
    topography: bool = True

    def __post_init__(self) -> None:
        if self.ground is not None and not self.topography:
            raise InputError("A DEM is given but the topography is off; change one of the two.")
        if self.resistivity is not None and not RANGE[0] <= self.resistivity <= RANGE[1]:
            raise InputError("The starting resistivity must be from 0.001 to 1e6 ohm·m; change it.")
        if self.max_depth is not None and not self.max_depth > 0:
            raise InputError("The section's depth must be above 0 m; change it or leave it unset.")


def invert_2d(
    soundings: Sequence[Sounding],
    distance: ArrayLike,
    line: ProfileLine | None = None,
    *,
    line_azimuth: float | None = None,
    data: DataSettings | None = None,
    model: ModelSettings | None = None,
    fit: FitSettings | None = None,
    executor: Executor | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> LineInversion:
    """Invert a line of MT sites for a section of resistivity.

    It minimises χ² + λ × roughness of ln ρ, on finite elements that follow the ground.

    Parameters
    ----------
    soundings : sequence of Sounding
        At least three. They are rotated to the strike; masked values and phases out of quadrant
        are left out.
    distance : array_like
        Of each site along the line (m), as `place_on_line` gives it.
    line : ProfileLine, optional
        By default it runs due east.
    line_azimuth : float, optional
        The line's direction in degrees from true north, where the map's north differs.
    data : DataSettings, optional
        The modes, strike, band and error floors.
    model : ModelSettings, optional
        The mesh, the ground, and any starting, reference or fixed model.
    fit : FitSettings, optional
        The method, and the choice of λ.
    executor : concurrent.futures.Executor, optional
        Runs the frequencies; by default threads do.
    progress : Progress, optional

    Returns
    -------
    LineInversion

    References
    ----------
    deGroot-Hedlin and Constable (1990); Rodi and Mackie (2001); Yi, Kim and Chung (2003).
    """
    data, model, fit = data or DataSettings(), model or ModelSettings(), fit or FitSettings()
    places = np.asarray(distance, float)
    if places.shape != (len(soundings),) or not np.isfinite(places).all():
        raise InputError("Each site needs one distance along the line; give as many as sites.")
    require_sites(len(soundings))
    line = line or eastward_line(places)
    banded = select_band(soundings, data.min_frequency, data.max_frequency)
    azimuth = line.azimuth if line_azimuth is None else line_azimuth
    strike = choose_strike(banded, azimuth, data.strike, progress)
    warn_if_3d(banded, progress)
    observed = line_data(banded, places, strike, data, progress)
    grid = line_mesh(observed, _ground(model, soundings, line, progress), model.cell_size, progress)
    base, start, fixed = _known_cells(observed, grid.mesh, line, model, progress)
    space = model_space(grid, base, fixed, fit.roughness_order, fit.horizontal_smoothing)
    simulation = LineSimulation(grid.mesh, observed, space, data.static_shifts, executor)
    _check_size(simulation, fit)
    _log_setup(simulation, fit, progress)
    history = History(progress, fit.iterations, fit.iterations / 3, keep_states=True)
    unknowns, cancelled = np.r_[space.nearest(start), np.zeros(simulation.size - space.size)], False
    dense = fit.method != Method.NLCG and simulation.size > _MIN_THREADED_UNKNOWNS
    try:
        with nullcontext() if dense else single_threaded_blas():
            minimise(simulation, unknowns, fit, history)
    except CancelledError:
        if not (fit.keep_best and history.states):
            raise
        cancelled = True
    best = history.best(fit.target) if fit.seeks_target or cancelled else history.iterations
    result = _result(history, best, line, model.max_depth, cancelled)
    if fit.method == Method.SHARP and (best < history.stage_start or not history.stage):
        progress.warn(
            "No sharp model fitted nearly as well within the iterations made, so this is the "
            "smooth one; allow more iterations, or fewer boundaries."
        )
    _log_outcome(result, fit, history, progress)
    return result


def _ground(
    model: ModelSettings, soundings: Sequence[Sounding], line: ProfileLine, progress: Progress
) -> Ground | None:
    if isinstance(dem := model.ground, Grid):
        screened = mask_fill(dem, progress=progress)
        return lambda distance: screened.sample(*line.locate(distance))
    if model.topography:
        return dem
    known = [each.elevation for each in soundings if math.isfinite(each.elevation)]
    level = float(np.median(known or 0.0))
    progress.note(f"The topography is off, so the ground is level, at {level:,.0f} m.")
    return lambda distance: np.full(distance.shape, level)


def _known_cells(
    data: LineData, mesh: SectionMesh, line: ProfileLine, model: ModelSettings, progress: Progress
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """ln ρ of the reference and of the start, and which cells are fixed."""
    uniform = model.resistivity or float(np.exp(np.mean(np.log(median_sounding(data)[1]))))
    base = np.full(mesh.shape, math.log(uniform))
    start, origin = base, f"a uniform {uniform:.3g} ohm·m"
    if model.reference is not None:
        base = _on_whole_mesh(model.reference, mesh, line, "reference", base)
        start, origin = base, "the reference model"
    elif model.resistivity is None:
        start, origin = _bostick_start(data, mesh), "a Bostick transform of the median sounding"
    if model.start is not None:
        start = _on_whole_mesh(model.start, mesh, line, "starting", start)
        origin = "the given model"
    progress.note(f"The inversion starts from {origin}.")
    if model.fixed is None:
        return base, start, np.zeros(mesh.shape, bool)
    cells = _on_mesh(model.fixed, mesh, line, "fixed")
    fixed = np.isfinite(cells)
    progress.note(f"{fixed.sum():,} cells are held fixed.")
    return np.where(fixed, cells, base), start, fixed


def _bostick_start(data: LineData, mesh: SectionMesh) -> FloatArray:
    """ln ρ of the cells from a smoothed Bostick transform of the line's median sounding."""
    frequency, resistivity, phase = median_sounding(data)
    depth = np.log(skin_depth(resistivity, frequency) / np.sqrt(2))
    value = np.log(resistivity * (np.pi / 2 / np.clip(phase, 0.3, 1.25) - 1))
    rows = np.clip(np.log((mesh.depths[:-1] + mesh.depths[1:]) / 2), depth.min(), depth.max())
    # A Gaussian in ln(depth), which never underflows across a gap in the band.
    exponent = -((rows[:, None] - depth) ** 2) / (2 * 0.5**2)
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return np.repeat((weight @ value / weight.sum(axis=1))[:, None], mesh.shape[1], axis=1)


def _on_mesh(model: KnownModel, mesh: SectionMesh, line: ProfileLine, role: str) -> FloatArray:
    """ln ρ of the cells whose middles the model covers, and NaN elsewhere."""
    edges = mesh.elevation_edges
    elevation = (edges[:-1] + edges[1:]) / 2
    if isinstance(model, Section):
        if (model.values <= 0).any():
            raise InputError(f"The {role} model has values of 0 or less; give it in ohm·m.")
        # By place and depth, as the section may have had another line or another ground.
        along = model.line.project(*line.locate(mesh.centres))[0]
        ground = np.interp(along, model.distance, model.ground)
        values = model.sample(along, ground - (edges[0] - elevation))
    else:
        values = paint_bodies(model, mesh.centres, elevation)
    if np.isnan(values).all():
        raise InputError(
            f"The {role} model covers no cell under the line; give a section of this line, or "
            "polygons with distance as x and elevation as y, in metres."
        )
    return np.log(values)


def _on_whole_mesh(
    model: KnownModel, mesh: SectionMesh, line: ProfileLine, role: str, default: FloatArray
) -> FloatArray:
    """As `_on_mesh`, but a section runs on past its edges, and around polygons lies `default`."""
    cells = _on_mesh(model, mesh, line, role)
    if not isinstance(model, Section):
        return np.where(np.isnan(cells), default, cells)
    nearest = ndimage.distance_transform_edt(np.isnan(cells), (10, 1), False, True)
    return cells[tuple(nearest)]


def _check_size(simulation: LineSimulation, fit: FitSettings) -> None:
    nodes = simulation.mesh.elevation.size
    needed = thread_count() * nodes * (3000 + 130 * simulation.data.distance.size)
    remedy = "use wider cells or fewer sites"
    if fit.method != Method.NLCG:
        needed += 6 * simulation.data.count * simulation.size + 48 * simulation.size**2
        remedy = f"choose nonlinear conjugate gradients, or {remedy}"
        if simulation.size > _MAX_DENSE_UNKNOWNS:
            raise InputError(
                f"The model has {simulation.size:,} unknowns, more than the "
                f"{_MAX_DENSE_UNKNOWNS:,} that least squares can take; {remedy}."
            )
    require_memory(needed, f"An inversion for {simulation.size:,} unknowns", remedy)


def _log_setup(simulation: LineSimulation, fit: FitSettings, progress: Progress) -> None:
    if fit.weight is not None:
        rule = f"λ is {fit.weight:g}, as given"
    elif fit.seeks_target:
        rule = f"λ is chosen to reach an RMS of {fit.target:g}"
    else:
        rule = "λ is chosen by generalised cross-validation"
    if fit.method == Method.NLCG and fit.rule in (Rule.BALANCING, Rule.GCV):
        progress.warn(
            "Constraint balancing and cross-validation need the Jacobian, which conjugate "
            "gradients never store, so that choice is ignored."
        )
    elif fit.rule == Rule.BALANCING:
        rule += ", and is balanced between cells by their resolution"
    progress.note(f"The model has {simulation.size:,} unknowns. {rule}.")


def _log_outcome(
    result: LineInversion, fit: FitSettings, history: History, progress: Progress
) -> None:
    progress.note(f"The RMS misfit is {result.rms:.3f} after {result.iterations} iterations.")
    if result.cancelled:
        progress.warn("The run was cancelled; this is its best model so far. It can be continued.")
    elif result.rms > misfit_slack() * fit.target:
        remedy = "raise the error floors, mask bad data, or solve for static shifts"
        if history.exhausted:
            remedy = "allow more iterations, or continue from this section"
        elif fit.weight is not None:
            remedy = f"lower λ, {remedy}"
        progress.warn(
            f"The fit stopped at RMS {result.rms:.2f}, above the target of {fit.target:g}; "
            f"{remedy}."
        )


def _result(
    history: History, best: int, line: ProfileLine, max_depth: float | None, cancelled: bool
) -> LineInversion:
    fits = [cast(LineFit, state.fits[0]) for state in history.states]
    fit, simulation = fits[best], fits[best].linearisation.simulation
    # NLCG finds the sensitivities of few models, and a cancelled run cannot wait for more.
    usable = [each for each in fits if each.derivative > Derivative.GRADIENT]
    confidence, data = _confidence(simulation, usable[-1].jtj_diagonal), simulation.data
    squares, counts = (data.spread(fit.residual**2).sum(axis=(0, 3)), data.used.sum(axis=(0, 3)))
    squares, counts = (np.vstack([each.sum(axis=0), each]).T for each in (squares, counts))
    return LineInversion(
        section=_section(fit, confidence, line, max_depth),
        observed=data.soundings,
        predicted=data.as_soundings(fit.linearisation.response),
        distance=data.distance,
        strike=data.strike,
        rms=history.misfits[best],
        site_rms=np.sqrt(squares / np.where(counts > 0, counts, np.nan)),
        shifts=np.exp(simulation.shifts(fit.values)).T,
        misfits=tuple(history.misfits),
        weight=history.weights[best],
        cancelled=cancelled,
    )


def _section(
    fit: LineFit, confidence: FloatArray, line: ProfileLine, max_depth: float | None
) -> Section:
    space = fit.linearisation.simulation.space
    grid, mesh, columns = space.grid, space.grid.mesh, space.grid.columns
    bottom = int(np.clip(np.searchsorted(mesh.depths, max_depth or grid.depth), 1, mesh.shape[0]))
    levels, values = (each[:, columns] for each in space.layers(fit.values))
    rows = np.count_nonzero(levels.min(axis=1) < mesh.depths[bottom])
    levels = np.minimum(levels[: rows + 1], mesh.depths[bottom])
    heights = mesh.elevation_edges[:, columns]
    edges = np.column_stack([np.interp(at, mesh.depths, of) for at, of in zip(levels.T, heights.T)])
    cells = np.searchsorted(mesh.depths, (levels[:-1] + levels[1:]) / 2) - 1
    seen = np.take_along_axis(confidence[:, columns], cells, axis=0)
    distance = mesh.distance[columns.start : columns.stop + 1]
    return Section(line, distance, edges, edges[0], np.exp(values[:rows]), "resistivity", seen)


def _confidence(simulation: LineSimulation, jtj_diagonal: FloatArray) -> FloatArray:
    """From 0 to 1 in each cell, by the sensitivity to a patch as large as the data can resolve."""
    space, mesh = simulation.space, simulation.mesh
    area = space.basis.T @ mesh.area.ravel()
    density = (space.basis @ (np.sqrt(jtj_diagonal[: len(space.knots)]) / area)).reshape(mesh.shape)
    depth = mesh.depths[1:, None]
    spacing = np.ptp(simulation.data.distance) / simulation.data.distance.size
    sensitivity = density * depth / 2 * np.maximum(depth, spacing)
    # Ground above what is seen is seen too: a resistor carries little current, but that shows.
    upwards = ndimage.uniform_filter1d(sensitivity, 3, axis=1)[::-1]
    sensitivity = np.maximum(np.maximum.accumulate(upwards, axis=0)[::-1], _MIN_SENSITIVITY)
    level = np.interp(np.log(sensitivity), np.log([_MIN_SENSITIVITY, _FULL_SENSITIVITY]), [0, 1])
    return np.where(space.free, level, 1.0)
