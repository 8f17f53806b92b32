"""Euler deconvolution of evenly spaced values, with the settings that were left open chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...errors import InputError
from ...progress import Progress
from ..filters import FourierField
from .fields import ProfileField, continued_fields, quiet_height
from .indices import body_indices, sphere_anomaly
from .settings import EulerSettings
from .sources import Sources, find_sources

_SMALLEST_REACH, _SMALLEST_CHOSEN_REACH = 2, 3
# Simple bodies lie about three feature sizes away, so this is nearly twice their distance.
_WINDOW_IN_FEATURES = 5.0
_WINDOW_IN_HEIGHTS = 3.0
# Errors above this share of the depth, in clean data, mean that sources interfere.
_INTERFERENCE = 0.02
_CLEARLY_BETTER = 0.75
_USUAL_ERROR, _LENIENT_ERROR = 0.2, 0.5
# Derivatives along one line take every body to be long. A sphere then acts like a long body
# whose index is this much lower.
_SPHERE_ON_LINE = 0.6
_SOLVED_ON = ("the field", "the vertical gradient", "the second vertical gradient")


@dataclass(frozen=True, eq=False)
class Survey:
    """Values with `steps` (m) along each axis and a deviation `noise`; `known` excludes gaps."""

    source: FourierField
    steps: tuple[float, ...]
    known: BoolArray
    noise: float


@dataclass(frozen=True, eq=False)
class Attempt:
    sources: Sources
    order: int
    height: float
    reach: tuple[int, ...]
    window: float


def search(survey: Survey, settings: EulerSettings, progress: Progress) -> Attempt:
    """Solve on the derivative asked for, or else on the one that the data support best.

    The vertical gradient comes first, as it sheds regional fields and separates neighbours.
    """
    order = 1 if settings.derivative is None else settings.derivative
    best, reason = _attempt(survey, settings, order, progress.part(0, 0.7)), ""
    if settings.derivative is None and not best.sources.depth.size:
        same_window = replace(settings, window=best.window)
        best = _attempt(survey, same_window, 0, progress.part(0.7, 0.9))
        reason = ", as its gradient gave no sound solution"
    elif settings.derivative is None and _worth_sharpening(best, survey):
        sharper = _attempt(survey, settings, 2, progress.part(0.7, 1))
        if sharper.sources.relative_error < _CLEARLY_BETTER * best.sources.relative_error:
            best, reason = sharper, ", which parts neighbouring sources better than the first"
    if settings.max_error is None and not best.sources.depth.size:
        lenient = replace(settings, window=best.window, max_error=_LENIENT_ERROR)
        best = _attempt(survey, lenient, best.order, progress.part(0.9, 1))
        if best.sources.depth.size:
            progress.warn(
                f"No solutions agree to {_USUAL_ERROR:.0%} of their depth, so errors up to "
                f"{_LENIENT_ERROR:.0%} are accepted; take the depths as rough."
            )
    _explain(best, survey, settings, reason, progress)
    if len(survey.steps) == 1:
        best = replace(best, sources=_allow_for_spheres(best, survey, settings, progress))
    return best


def _worth_sharpening(first: Attempt, survey: Survey) -> bool:
    """Whether sources interfere, in data clean enough for one more derivative."""
    if first.sources.relative_error <= _INTERFERENCE:
        return False
    return quiet_height(survey.source, survey.steps, 2, survey.noise) <= 1.5 * max(survey.steps)


def _attempt(survey: Survey, settings: EulerSettings, order: int, progress: Progress) -> Attempt:
    height = settings.height
    if height is None:
        height = quiet_height(survey.source, survey.steps, order, survey.noise)
    fields = continued_fields(survey.source, survey.steps, order, height, survey.noise)
    fields = replace(fields, value=np.where(survey.known, fields.value, np.nan))
    steps, shape = np.array(survey.steps), np.array(survey.known.shape)
    if settings.window is None:
        width = max(_WINDOW_IN_FEATURES * fields.feature_size(), _WINDOW_IN_HEIGHTS * height)
        widest = np.maximum(shape // 4, _SMALLEST_REACH)
        reach = np.minimum(np.maximum(np.round(width / 2 / steps), _SMALLEST_CHOSEN_REACH), widest)
    elif (settings.window > shape * steps).any():
        raise InputError(
            f"The window of {settings.window:,.0f} m is wider than the data "
            f"({(shape * steps).min():,.0f} m); use at most half of that."
        )
    else:
        reach = np.maximum(np.round(settings.window / 2 / steps), _SMALLEST_REACH)
    cells = tuple(int(each) for each in reach)
    indices = _indices(settings, order)
    acting = indices + order - _SPHERE_ON_LINE * _spheres_on_line(indices, survey, settings)
    sources = find_sources(
        fields,
        cells,
        acting,
        inversion=settings.inversion,
        max_error=settings.max_error or _USUAL_ERROR,
        progress=progress,
    )
    named = replace(sources, index=indices[np.searchsorted(acting, sources.index)])
    return Attempt(named, order, height, cells, float((2 * reach * steps).min()))


def _indices(settings: EulerSettings, order: int) -> FloatArray:
    if settings.structural_index is not None:
        return np.array([float(settings.structural_index)])
    indices = body_indices(settings.magnetic)
    # A contact's gravity grows without bound, so only its gradients can be solved on.
    return indices[indices + order >= 0]


def _spheres_on_line(indices: FloatArray, survey: Survey, settings: EulerSettings) -> BoolArray:
    return (indices == body_indices(settings.magnetic)[-1]) & (len(survey.steps) == 1)


def _allow_for_spheres(
    attempt: Attempt, survey: Survey, settings: EulerSettings, progress: Progress
) -> Sources:
    """Scale each sphere's depths until an ideal one there, treated alike, gives what was found."""
    sources, (step,) = attempt.sources, survey.steps
    along, scale = step * np.arange(survey.known.size), np.ones(sources.depth.size)
    spheres = np.unique(sources.cluster[_spheres_on_line(sources.index, survey, settings)])
    alike = replace(
        settings,
        structural_index=body_indices(settings.magnetic)[-1],
        window=attempt.window,
        height=attempt.height,
    )
    for cluster in spheres:
        members = sources.cluster == cluster
        offset = along - np.median(sources.place[0, members])
        depth = found = float(np.median(sources.depth[members]))
        for _ in range(3):
            values = sphere_anomaly(offset, depth, settings.magnetic)
            ideal = replace(survey, source=ProfileField(values, step), noise=1e-6)
            twin = _attempt(ideal, alike, attempt.order, progress.part(1, 1)).sources.depth
            depth *= found / float(np.median(twin)) if twin.size else 1.0
        scale[members] = depth / found
    if spheres.size:
        progress.note("Spheres are taken to lie under the line, and allowed for as compact bodies.")
    return replace(sources, depth=sources.depth * scale, error=sources.error * scale)


def _explain(
    attempt: Attempt, survey: Survey, settings: EulerSettings, reason: str, progress: Progress
) -> None:
    sources = attempt.sources
    progress.note(f"Euler's equation is solved on {_SOLVED_ON[attempt.order]}{reason}.")
    if settings.height is None:
        progress.note(
            f"To calm noise of {survey.noise:.2g}, the data are continued {attempt.height:,.0f} m "
            "upwards; the depths allow for that."
        )
    if settings.window is None:
        progress.note(f"The window is {attempt.window:,.0f} m wide, to suit the anomalies' width.")
    elif settings.window < (2 * _SMALLEST_REACH - 1) * max(survey.steps):
        progress.warn(
            f"A window of {settings.window:g} m is too small to hold five points across, so "
            f"{attempt.window:,.0f} m is used."
        )
    if not sources.depth.size:
        raise InputError(
            f"No window of {attempt.window:,.0f} m gave a sound solution; try a window of about "
            "twice the depth expected, another structural index, or a greater depth error."
        )
    progress.note(
        f"{sources.depth.size:,} of {sources.windows:,} windows gave sound solutions that agree "
        f"with their neighbours'; clusters: {sources.cluster.max():,}."
    )
    depth = float(np.median(sources.depth))
    if depth > attempt.window:
        progress.warn(
            f"The window of {attempt.window:,.0f} m is too small for the depth found "
            f"({depth:,.0f} m); use one of about {2 * depth:,.0f} m, on data twice as wide."
        )
