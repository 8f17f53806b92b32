"""Static shift: the factor by which small bodies near a site scale each mode's resistivity."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import FloatArray
from ..errors import InputError
from ..progress import DEFAULT_PROGRESS, Progress
from ..tem.inversion import TemModel, invert_tem
from ..tem.sounding import TemSounding
from .names import listed
from .occam1d import MODES, ModeCurve, curve_of
from .sounding import Sounding
from .tem_level import level_on_tem

TEM, TABLE, MEDIAN, NONE = "tem", "table", "median", "none"
MAX_DISTANCE, NEIGHBOURS = 500.0, 6

# Neighbours are compared over this ratio of frequencies, at the top of the band that they share.
_BAND = 10.0
_PHASE_MISMATCH = 6.0
# A site tries this many soundings, nearest first.
_MOST_TRIED = 3
_SUSPECT = 10.0


@dataclass(frozen=True, eq=False)
class StaticShift:
    """Observed over true resistivity for xy and yx; NaN for a mode that was not estimated.

    `source` is "tem", "table", "median" or "none". With TEM, `tem` is the model that was used
    and `error` the larger relative standard error of the two shifts.
    """

    xy: float
    yx: float
    source: str
    tem: TemModel | None = None
    error: float = math.nan


def remove_static_shift(sounding: Sounding, xy: float, yx: float) -> Sounding:
    """Divide each mode's resistivity by its shift; NaN leaves it. The phases do not change.

    A shift scales one electric field, and so one whole row of the tensor with its errors.
    """
    shifts = np.nan_to_num([xy, yx], nan=1.0, posinf=0.0)
    if not shifts.min() > 0:
        raise InputError(f"A shift of site '{sounding.name}' is not above zero; 1 means none.")
    gain = 1 / np.sqrt(shifts)[:, None]
    return replace(
        sounding,
        impedance=sounding.impedance * gain,
        impedance_error=sounding.impedance_error * gain,
    )


def estimate_static_shift(
    soundings: Sequence[Sounding],
    easting: FloatArray,
    northing: FloatArray,
    *,
    tem: Sequence[TemSounding] = (),
    table: Mapping[str, tuple[float, float]] | None = None,
    max_distance: float = MAX_DISTANCE,
    neighbours: int = NEIGHBOURS,
    executor: Executor | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> list[StaticShift]:
    """Each site's shifts: from TEM, else from `table` (xy and yx by name), else from neighbours.

    A site takes the nearest usable sounding within `max_distance` (m), whose x and y are in the
    sites' frame, or one without a position that bears its name. With no `neighbours`, the other
    sites are left alone.
    """
    points = np.column_stack([easting, northing])
    if len(points) != len(soundings) or not (max_distance >= 0 and neighbours >= 0):
        raise InputError("Each site needs a position, and no setting may be below zero.")
    curves = [[curve_of(each, mode) for mode in MODES[:2]] for each in soundings]
    shifts = [StaticShift(math.nan, math.nan, NONE)] * len(soundings)
    if tem:
        choices = [_near(s.name, at, tem, max_distance) for s, at in zip(soundings, points)]
        shifts = _from_tem(curves, tem, choices, executor, progress)
    for index, sounding in enumerate(soundings):
        if shifts[index].source == NONE and table and sounding.name in table:
            shifts[index] = StaticShift(*table[sounding.name], TABLE)
    if neighbours:
        shifts = _from_neighbours(curves, points, shifts, neighbours, progress)
    _summarise(soundings, shifts, progress)
    return shifts


def _near(name: str, point: FloatArray, tem: Sequence[TemSounding], reach: float) -> list[int]:
    """The soundings that may serve a site, nearest first."""
    distance = np.hypot(*(np.array([(each.x, each.y) for each in tem]) - point).T)
    for index in np.flatnonzero(np.isnan(distance)):
        distance[index] = 0 if tem[index].name.casefold() == name.casefold() else np.inf
    order = np.argsort(distance, kind="stable")
    return order[distance[order] <= reach].tolist()


def _from_tem(
    curves: list[list[ModeCurve]],
    tem: Sequence[TemSounding],
    choices: list[list[int]],
    executor: Executor | None,
    progress: Progress,
) -> list[StaticShift]:
    shifts = [StaticShift(math.nan, math.nan, NONE)] * len(curves)
    models: dict[int, TemModel | None] = {}
    # Only the soundings that are needed are inverted; a site moves on if its nearest fails.
    for rank in range(min(max(map(len, choices)), _MOST_TRIED)):
        waiting = [k for k, own in enumerate(choices) if own[rank:] and shifts[k].source == NONE]
        new = sorted({choices[site][rank] for site in waiting} - set(models))
        models.update(zip(new, _inverted([tem[k] for k in new], executor, progress)))
        for site in waiting:
            if model := models[choices[site][rank]]:
                shifts[site] = _against_model(curves[site], model, progress)
    names = [each[0].name for each in curves]
    if far := [name for name, own in zip(names, choices) if not own]:
        tell = progress.warn if len(far) == len(names) else progress.note
        tell(f"No TEM sounding is near enough to {listed(far)}; check positions and distance.")
    if lost := [names[k] for k, own in enumerate(choices) if own and shifts[k].source == NONE]:
        progress.warn(
            f"The TEM near {listed(lost)} is not used: it cannot be inverted, or it ends too early "
            "to reach the depth of the highest MT frequency."
        )
    return shifts


def _inverted(
    tem: list[TemSounding], executor: Executor | None, progress: Progress
) -> list[TemModel | None]:
    try:
        return invert_tem(tem, executor=executor, progress=progress) if tem else []
    except InputError as error:
        progress.warn(str(error))
        return [None] * len(tem)


def _against_model(curves: list[ModeCurve], model: TemModel, progress: Progress) -> StaticShift:
    levels = [level_on_tem(curve, model) for curve in curves]
    found = [level for level in levels if level]
    if not found:
        return StaticShift(math.nan, math.nan, NONE)
    mismatch = max(level.phase_mismatch for level in found)
    if mismatch > _PHASE_MISMATCH:
        progress.warn(
            f"The phase at '{curves[0].name}' differs by {mismatch:.0f}° from that of the TEM "
            f"sounding '{model.sounding.name}', so the two may not see the same layered ground."
        )
    xy, yx = (level.shift if level else math.nan for level in levels)
    return StaticShift(xy, yx, TEM, model, max(level.error for level in found))


def _from_neighbours(
    curves: list[list[ModeCurve]],
    points: FloatArray,
    known: list[StaticShift],
    neighbours: int,
    progress: Progress,
) -> list[StaticShift]:
    """Level each curve on the median of both modes of its site and the nearest ones.

    Where some of those are already corrected, they alone set the level.
    """
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    shifts = list(known)
    if placed.size < 2:
        return shifts
    count = min(neighbours + 1, placed.size)
    for site, near in zip(placed, placed[KDTree(points[placed]).query(points[placed], count)[1]]):
        progress.check()
        if known[site].source != NONE:
            continue
        anchors = [k for k in near if known[k].source != NONE]
        references = [
            (curve, math.log(shift) if shift > 0 else 0.0)
            for k in anchors or near
            for curve, shift in zip(curves[k], (known[k].xy, known[k].yx))
        ]
        xy, yx = (_level(curve, references) for curve in curves[site])
        if not (math.isnan(xy) and math.isnan(yx)):
            shifts[site] = StaticShift(xy, yx, MEDIAN)
    return shifts


def _level(curve: ModeCurve, references: list[tuple[ModeCurve, float]]) -> float:
    offsets = [_offset(curve, other) + shift for other, shift in references]
    return math.exp(np.nanmedian(offsets)) if np.isfinite(offsets).any() else math.nan


def _offset(curve: ModeCurve, other: ModeCurve) -> float:
    """The median of ln(ρ / the other's ρ) at the top of their common band."""
    if not other.frequency.size:
        return math.nan
    x, y = -np.log(other.frequency), np.log(other.resistivity)
    ratio = np.log(curve.resistivity) - np.interp(-np.log(curve.frequency), x, y, np.nan, np.nan)
    shared = np.isfinite(ratio)
    if not shared.any():
        return math.nan
    return float(np.median(ratio[shared & (curve.frequency >= curve.frequency[shared][0] / _BAND)]))


def _summarise(
    soundings: Sequence[Sounding], shifts: list[StaticShift], progress: Progress
) -> None:
    sources = [shift.source for shift in shifts]
    progress.note(
        f"Of {len(shifts):,} sites, {sources.count(TEM):,} are corrected by TEM, "
        f"{sources.count(TABLE):,} by the table and {sources.count(MEDIAN):,} by the median of "
        "their neighbours."
    )
    if MEDIAN in sources and not {TEM, TABLE} & set(sources):
        progress.note(
            "A median takes shifts to be random: it leaves one that neighbours share, and levels "
            "real shallow bodies under one or two sites."
        )
    if left := [each.name for each, source in zip(soundings, sources) if source == NONE]:
        progress.warn(f"Sites with nothing to level them on stay as they are: {listed(left)}.")
    large = [
        each.name
        for each, shift in zip(soundings, shifts)
        if any(factor > _SUSPECT or factor < 1 / _SUSPECT for factor in (shift.xy, shift.yx))
    ]
    if large:
        progress.warn(
            f"Shifts beyond a factor of {_SUSPECT:g} are rare; check the units and dipole lengths "
            f"at {listed(large)}."
        )
