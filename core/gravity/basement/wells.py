"""Wells: which can be used, the tie to them, and how well gravity agrees with them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from ...base import InputError, Progress, listed
from ...base.arrays import BoolArray, FloatArray
from ...base.units import LENGTH
from ...inversion.statistics import rms, robust_deviation
from ...spatial.grid import Grid
from ...spatial.interpolation import sampling_matrix
from .covariances import cell_size
from .direct import Posterior, nugget_scale
from .geology import Geology, Wells, inside
from .inputs import BasementOptions
from .iteration import MAX_FACTOR
from .problem import Estimate
from .search import Solution
from .survey import Survey

_WARNING_CONTRAST_ERROR = 0.15
# Gravity follows the wells if it explains half the variance of their depths.
_MIN_CORRELATION, _MIN_CORRELATED = math.sqrt(0.5), 4
# In standard deviations: the RMS of misses that agree, and one that stands alone.
_AGREEING, _OUTLYING = 2.0, 4.0
# So many wells have a robust deviation of their own.
_MANY = 10


@dataclass(frozen=True, eq=False)
class WellFit:
    """How a basement inversion agrees with its wells.

    Attributes
    ----------
    wells : Wells
        Those that lie over the data.
    gravity_depth, model_depth : ndarray
        The depth (m) at each from gravity alone, with any fitted level and contrast; and in the
        result.
    gravity_uncertainty : ndarray
        The standard deviation (m) of each well's difference from `gravity_depth`.
    omitted_depth, omitted_uncertainty : ndarray or None
        The same two with only that well left out, if `leave_one_out` was asked for.
    """

    wells: Wells
    gravity_depth: FloatArray
    model_depth: FloatArray
    gravity_uncertainty: FloatArray
    omitted_depth: FloatArray | None = None
    omitted_uncertainty: FloatArray | None = None

    @property
    def gravity_error(self) -> float:
        """RMS error (m) of gravity alone."""
        return rms(self.wells.misses(self.gravity_depth))

    @property
    def correlation(self) -> float:
        """Of gravity's depths with those of the wells that reached basement; NaN if too few."""
        pairs = np.array([self.gravity_depth, self.wells.depth])[:, self.wells.reached]
        enough = pairs.shape[1] >= _MIN_CORRELATED and pairs.std(axis=1).all()
        return float(np.corrcoef(pairs)[0, 1]) if enough else math.nan

    @property
    def agrees(self) -> bool:
        """Whether gravity finds the wells within its uncertainty, or follows them with no bias."""
        if _unrelated(self):
            return False
        return _within(self) or (self.correlation >= _MIN_CORRELATION and not _biased(self))


def _within(fit: WellFit) -> bool:
    return rms(fit.wells.misses(fit.gravity_depth) / fit.gravity_uncertainty) <= _AGREEING


def _unrelated(fit: WellFit) -> bool:
    """Whether gravity fails to follow real differences between many wells.

    A fitted level and contrast can bring a nearly flat basement within its uncertainty of any.
    """
    wells = fit.wells.select(fit.wells.reached)
    if len(wells) < 2 * _MIN_CORRELATED or not fit.correlation < _MIN_CORRELATION:
        return False
    return bool(
        np.std(wells.depth) > max(_AGREEING * rms(wells.deviation), 0.05 * rms(wells.depth))
    )


def _biased(fit: WellFit) -> bool:
    """Whether a scale and a shift of gravity's depths would halve their error."""
    depth, gravity = (each[fit.wells.reached] for each in (fit.wells.depth, fit.gravity_depth))
    if depth.size < _MIN_CORRELATED:
        return True
    columns = np.column_stack([gravity, np.ones(depth.size)])
    left = depth - columns @ np.linalg.lstsq(columns, depth, rcond=None)[0]
    return 4 * float(left @ left) / (depth.size - 2) < rms(depth - gravity) ** 2


def usable_wells(geology: Geology, survey: Survey, progress: Progress) -> Wells | None:
    """The wells that lie over mapped cells."""
    wells, mesh = geology.wells, survey.mesh
    if wells is None:
        return None
    cover = mesh.with_values(np.ones(mesh.shape) if survey.gridded else 1.0 * survey.covered)
    within = cover.sample(wells.easting, wells.northing, order=0) == 1
    if not within.any():
        raise InputError(
            "The wells all lie outside the area of the gravity data; check their coordinates and "
            "their CRS."
        )
    if not within.all():
        names = listed(wells.names[~within].tolist())
        progress.warn(f"Wells outside the area of the gravity data are left out: {names}.")
    wells = wells.select(within)
    exposed = inside(geology.outcrop, wells.easting, wells.northing)
    if (odd := exposed & (wells.depth > wells.tolerance)).any():
        progress.warn(
            "Wells on outcrop find sediments, and override it: "
            f"{listed(wells.names[odd].tolist())}. Check them against the map."
        )
    return wells


def tie(solution: Solution, wells: Wells, progress: Progress) -> Estimate:
    """Add the relief that only the wells see.

    Its fine part fades over the length that gravity resolves. Then the cell of each well without an
    error of its own is brought within the tolerance, since a map is read by its cells.
    """
    estimate, nugget = solution.estimate, solution.nugget * nugget_scale(solution.fabric.scale)
    # Some geology must cancel the field of the broad part, so it goes to the regional field.
    moved = estimate.moved(progress, surface=estimate.surface + solution.hidden)
    estimate = replace(moved, regional=estimate.regional + estimate.field - moved.field)
    mesh, places = estimate.problem.survey.mesh, np.column_stack([wells.easting, wells.northing])
    sampler, firm = sampling_matrix(mesh, wells.easting, wells.northing, 1), np.isnan(wells.error)
    misses, relief = wells.misses(sampler @ estimate.depth), (sampler @ nugget) ** 2
    share = relief / (relief + wells.deviation**2)
    allowed = np.where(firm, wells.deviation, np.inf)
    change = np.clip((1 - share) * misses, -allowed, allowed) - misses
    size = cell_size(mesh)
    radius, centres = (
        max(3 * size, 2 * solution.smoothing),
        np.dstack(mesh.centres()).reshape(-1, 2),
    )
    near = np.flatnonzero(
        np.isfinite((tree := KDTree(places)).query(centres, distance_upper_bound=radius)[0])
    )
    distance, index = tree.query(centres[near], range(1, min(len(wells), 6) + 1))
    fade = np.maximum(1 - (distance / radius) ** 2, 0) ** 2
    weights = fade / (distance + size / 2) ** 4
    depth = estimate.depth.copy()
    depth[near] += fade[:, 0] * np.sum(weights * change[index], 1) / (weights.sum(axis=1) + 1e-300)
    cells, wells = mesh.cell_index(*places[firm].T), wells.select(firm)
    top, base = np.full(depth.size, -np.inf), np.full(depth.size, np.inf)
    np.maximum.at(top, cells, wells.depth - wells.tolerance / 2)
    np.minimum.at(base, cells, np.where(wells.reached, wells.depth + wells.tolerance / 2, np.inf))
    top, base = top[cells], base[cells]
    # Wells that share a cell and disagree meet halfway.
    depth[cells] = np.where(top > base, (top + base) / 2, np.clip(depth[cells], top, base))
    # A well overrides outcrop and the minimum depth in its own cell.
    lower, upper = estimate.problem.lower.copy(), estimate.problem.upper.copy()
    lower[cells], upper[cells] = 0, estimate.problem.basin.deepest
    estimate = replace(estimate, problem=replace(estimate.problem, lower=lower, upper=upper))
    return estimate.moved(progress, surface=depth)


def at_wells(deviation: FloatArray, wells: Wells | None, mesh: Grid) -> FloatArray:
    """The `deviation` (m), but a cell that is held to a well is as good as that well."""
    if wells is not None:
        held = wells.select(wells.reached & np.isnan(wells.error))
        cells = mesh.cell_index(held.easting, held.northing)
        deviation[cells] = np.clip(deviation[cells], held.deviation, 1.5 * held.deviation)
    return deviation


def few_wells(wells: Wells | None) -> float:
    """The factor on a deviation that was fitted to so few: Student's t in place of two sigma."""
    count = 0 if wells is None else int(wells.reached.sum())
    return float(special.stdtrit(max(count - 2, 3), special.ndtr(2))) / 2


def compare_wells(
    solution: Solution, result: Estimate, wells: Wells, options: BasementOptions
) -> WellFit:
    """Of the most likely `solution`. Wells that its summary does not hold are judged by it."""
    estimate, mesh = solution.estimate, result.problem.survey.mesh
    posterior: Posterior = solution.small  # type: ignore[assignment]
    chosen = posterior.linear.summary.chosen
    held = chosen[chosen < len(wells)]
    others = sampling_matrix(mesh, wells.easting, wells.northing, 1) @ estimate.depth

    def by_well(misses: FloatArray, deviation: FloatArray) -> tuple[FloatArray, FloatArray]:
        depth, spread = others.copy(), np.full(len(wells), rms(deviation[: held.size]))
        depth[held], spread[held] = wells.depth[held] + misses[: held.size], deviation[: held.size]
        return np.maximum(depth, 0), spread

    depth, deviation = by_well(*posterior.gravity_alone(estimate))
    contrast = options.contrast_error * (not options.fit_contrast) * depth
    deviation = np.sqrt(deviation**2 + contrast**2 + (options.regional_error / result.slab) ** 2)
    model = result.depth[mesh.cell_index(wells.easting, wells.northing)]
    omitted = by_well(*posterior.left_out(estimate)) if options.leave_one_out else ()
    return WellFit(wells, depth, model, deviation, *omitted)


def describe_contrast(solution: Solution, progress: Progress) -> None:
    estimate, error = solution.estimate, solution.small.contrast_error  # type: ignore[union-attr]
    progress.note(
        f"The wells give a contrast of {estimate.factor * estimate.problem.basin.law.contrast:.4g} "
        f"kg/m³ (± {100 * error:.2g} %)."
    )
    if max(estimate.factor, 1 / estimate.factor) > 0.99 * MAX_FACTOR:
        progress.warn(
            f"The fitted contrast is at its limit, a factor of {MAX_FACTOR:g} from the given one; "
            "check the contrast and the wells' depths."
        )
    elif error > _WARNING_CONTRAST_ERROR:
        progress.warn(
            f"The wells fix the contrast only to ± {100 * error:.0f} %, and the depths no better; "
            "add wells both shallow and deep, or fit the offset alone."
        )
    elif estimate.factor < 0.5:
        progress.warn(
            "The fitted contrast is under half the given one, as it would be if the wells were in "
            "feet; check WELL_UNIT."
        )


def describe_wells(fit: WellFit, options: BasementOptions, progress: Progress) -> None:
    wells = fit.wells
    summary = (
        f"gravity alone misses the {len(wells)} wells by {fit.gravity_error:,.0f} m (RMS), against "
        f"an uncertainty of {rms(fit.gravity_uncertainty):,.0f} m"
    )
    if math.isfinite(fit.correlation):
        summary += f", and its depths correlate with theirs at r = {fit.correlation:.2f}"
    if fit.agrees and _within(fit):
        progress.note(f"Gravity and the wells agree: {summary}.")
    elif fit.agrees:
        progress.note(
            f"Gravity and the wells agree in shape: {summary}. The uncertainty is widened to suit."
        )
    elif fit.correlation < _MIN_CORRELATION:
        progress.warn(
            f"Gravity and the wells disagree: {summary}. The result is forced through the wells, "
            "but do not trust it between them; gravity may not see this surface."
        )
    else:
        advice = "try fitting the contrast or the offset"
        if options.fit_contrast:
            advice = "check the wells' depths and the density law"
        in_feet = wells.depth * LENGTH.factor("ft") - fit.gravity_depth
        if rms(in_feet) < 0.1 * fit.gravity_error:
            advice = f"they would agree if the wells were in feet, so set WELL_UNIT or {advice}"
        side = "deeper" if wells.misses(fit.gravity_depth).mean() < 0 else "shallower"
        progress.warn(
            f"Gravity and the wells disagree, as the wells are mostly {side}: {summary}. The "
            f"difference is taken for a regional field, and widens the uncertainty; {advice}."
        )
    if (odd := _outlying(fit)).any():
        progress.warn(
            "Some wells differ from gravity far more than the rest do: "
            f"{listed(wells.names[odd].tolist())}. Check their depths and positions."
        )
    missed = np.abs(wells.misses(fit.model_depth)) > wells.tolerance + 1e-6
    if (missed := missed & np.isnan(wells.error)).any():
        progress.warn(
            f"Wells are not met within their tolerance: {listed(wells.names[missed].tolist())}. "
            "They conflict with the depth limit or with another well in the same cell."
        )


def _outlying(fit: WellFit) -> BoolArray:
    scores = fit.wells.misses(fit.gravity_depth) / fit.gravity_uncertainty
    if scores.size <= _MIN_CORRELATED or fit.correlation < _MIN_CORRELATION:
        return np.zeros(scores.size, bool)
    if scores.size >= _MANY:
        return np.abs(scores - np.median(scores)) > _OUTLYING * max(robust_deviation(scores), 1)
    # Among few wells, a fitted level and contrast spread one well's error over the others. So each
    # is judged by a line through the rest: a studentised residual, with Bonferroni's correction.
    columns = np.column_stack([fit.gravity_depth, np.ones(scores.size)])
    basis = np.linalg.qr(columns / fit.gravity_uncertainty[:, None])[0]
    left, freedom = scores - basis @ (scores @ basis), scores.size - 3
    own = left**2 / np.maximum(1 - np.sum(basis**2, axis=1), 1e-9)
    limit = special.stdtrit(freedom, 1 - 0.025 / scores.size) ** 2 * (left @ left - own) / freedom
    return np.asarray((own > np.maximum(limit, _OUTLYING**2)) & (scores != 0))
