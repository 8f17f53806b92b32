"""Stations that disagree with their neighbours, with the DEM, or with the survey's position."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...inversion.statistics import robust_deviation
from ...spatial.grid import Grid
from ...spatial.neighbours import NEIGHBOURS, Planes, fit_planes
from ...spatial.spacing import stray_distances
from ...spatial.stations import Stations
from ...spatial.topography import HEIGHT_TOLERANCE, local_relief, unit_mismatch
from .corrections import FREE_AIR_GRADIENT, bouguer_slab

MIN_PLACES = 8
# In deviations. A buried point mass one station spacing deep stands out by 7.
_BLUNDER = 12.0
# Readings and heights of a good survey leave this much noise (mGal).
_NOISE = 0.03
# Geology makes the anomaly differ between neighbours by up to this many times as much, per metre,
# as it does at the roughest hundredth of a survey's stations.
_ROUGHEST = 4.0
# A body of this contrast (kg/m³) may show at one station alone, but seldom by more (mGal).
_BODY_CONTRAST, _MAX_BODY = 300.0, 5.0
# A wrong height explains its station's misfit within this fraction; a true bump, half at most.
_AS_EXPECTED = 0.25
# Among more stations, planes suffice, and splines would be slow and find rare geology.
_MAX_SPLINES = 5000
# Blunders that hide one another are uncovered one after the other.
_ROUNDS = 6
# In radii of the survey. A remote base may lie this far out, but has the gravity of its latitude.
_OUTLYING = 3.0
# In deviations of all the stations' differences from the DEM.
_DEM_BLUNDER = 6.0
# Stations and a DEM usually agree within this (m), plus a slope of one in twenty across a cell;
# a single station may stand on a peak twice as steep.
_USUAL_MISMATCH, _HIDDEN_SLOPE = 10.0, 0.05
_MAX_NAMED = 10


class Suspects:
    """What is wrong with each station, as a word for a field and as a warning that names it."""

    def __init__(self, names: Sequence[str] | None, count: int, progress: Progress) -> None:
        if names is not None and len(names) != count:
            raise InputError("Give one name for each station.")
        self._names, self._progress = names, progress
        self.reasons = np.full(count, "", object)

    @property
    def clear(self) -> BoolArray:
        return np.asarray(self.reasons == "")

    def add(
        self, reason: str, which: BoolArray, sizes: FloatArray, form: str, message: str
    ) -> None:
        """Mark stations, and warn with `message` as `describe` fills it in."""
        if which.any():
            self.reasons[which] = [
                f"{old}, {reason}" if old else reason for old in self.reasons[which]
            ]
            self._progress.warn(self.describe(which, sizes, form, message))

    def describe(self, which: BoolArray, sizes: FloatArray, form: str, message: str) -> str:
        """`message` with the worst few stations in its {}, each with its size in `form`."""
        rows = np.flatnonzero(which)[np.argsort(-np.abs(sizes[which]), kind="stable")]
        named = [
            f"{f'index {row}' if self._names is None else self._names[row]} "
            f"({form.format(sizes[row])})"
            for row in rows[:_MAX_NAMED]
        ]
        more = f" and {rows.size - _MAX_NAMED:,} more" if rows.size > _MAX_NAMED else ""
        return message.format(", ".join(named) + more)


def check_positions(
    stations: Stations, anomaly: FloatArray, normal: FloatArray, suspects: Suspects
) -> None:
    """Name strays, and outlying stations that would fit in but for their `normal` gravity."""
    distance, outlying = stray_distances(stations), stray_distances(stations, _OUTLYING)
    known = anomaly[(outlying == 0) & np.isfinite(anomaly)]
    if known.size:
        off = anomaly - np.median(known)
        back = off + normal - np.median(normal)
        misplaced = (np.abs(off) > np.ptp(known)) & (np.abs(back) < np.abs(off) / 2)
        distance = np.maximum(distance, outlying * misplaced)
    suspects.add(
        "position",
        distance > 0,
        distance / 1000,
        "{:,.0f} km away",
        "Stations far outside the survey: {}; check the coordinates and their signs.",
    )


def check_on_dem(
    stations: Stations, dem: Grid, on_dem: BoolArray, suspects: Suspects, progress: Progress
) -> bool:
    """Whether the stations that should stand `on_dem` do so on the whole; the others are named."""
    x, y, height = stations.easting, stations.northing, np.asarray(stations.elevation)
    ground = dem.sample(x, y)
    on_dem = on_dem & np.isfinite(ground)
    if not on_dem.any():
        return True
    above = (height - ground)[on_dem]
    offset, typical = float(np.median(above)), float(np.median(np.abs(above)))
    spread, hidden = robust_deviation(above), _HIDDEN_SLOPE * dem.cell_size
    summary = (
        f"Stations are typically {typical:,.1f} m off the DEM "
        f"({above.min():+,.0f} to {above.max():+,.0f} m)"
    )
    # However coarse the DEM, only a flight or another datum lifts every station above it.
    if typical > _USUAL_MISMATCH + hidden or offset > max(_USUAL_MISMATCH, 2 * spread):
        cause = unit_mismatch(height[on_dem], ground[on_dem]) or (
            "check the CRSs, and that both are above sea level in metres, not feet. For readings "
            f"{'in the air' if offset > 0 else 'underground'}, switch off 'Stations stand on the "
            "ground' (ON_GROUND)"
        )
        progress.warn(f"{summary}; {cause}.")
        return False
    progress.note(f"{summary}.")
    allowed = np.maximum(local_relief(dem, x, y) / 2, _DEM_BLUNDER * spread)
    suspects.add(
        "DEM",
        on_dem & (np.abs(height - ground - offset) > allowed + HEIGHT_TOLERANCE + 2 * hidden),
        height - ground,
        "{:+,.0f} m",
        "Stations that disagree with the DEM: {}; check the height and the position, as "
        "each metre moves the anomaly by 0.2 mGal.",
    )
    return True


def report_neighbours(
    misfits: FloatArray, blunders: BoolArray, suspects: Suspects, progress: Progress
) -> None:
    """Warn of the blunders, and note the lesser outliers, which geology could explain."""
    suspects.add(
        "neighbours",
        blunders,
        misfits,
        "{:+,.1f} mGal",
        "Stations whose anomaly disagrees with their neighbours': {}; check the height, the "
        "reading and the position.",
    )
    if (lesser := (misfits != 0) & ~blunders).any():
        message = "Stations that stand out, but no more than geology can explain: {}."
        progress.note(suspects.describe(lesser, misfits, "{:+,.1f} mGal", message))


def neighbour_misfits(
    anomaly: Stations, density: float, progress: Progress, *, observed: bool
) -> tuple[FloatArray, BoolArray]:
    """How far (mGal) each outlier is from what its neighbours predict, and which are blunders.

    The misfit is 0 for a station within its neighbours' own scatter. A plane predicts a rough field
    best, and a spline a smooth one. Readings are `observed` if their heights were reduced here.
    """
    places, place_of = distinct_places(anomaly)
    outliers, blunders = np.zeros(len(anomaly)), np.zeros(len(anomaly), bool)
    if len(places) < MIN_PLACES:
        return outliers, blunders
    few = len(places) <= _MAX_SPLINES
    if few and observed:
        outliers = _mistyped_heights(places, density, progress)[place_of]
        blunders = outliers != 0
    for curved in [True] * few + [False]:
        fits = _fits_without_outliers(places, curved, progress)
        scatter, geology, summit = _allowances(places, fits, density)[:, place_of]
        misfits, limit = anomaly.values - fits.value[place_of], np.maximum(scatter, geology)
        blunders |= (misfits > limit) | (-misfits > limit + summit)
        outliers = np.where(np.abs(misfits) > scatter, misfits, outliers)
    return outliers, blunders


def _mistyped_heights(places: Stations, density: float, progress: Progress) -> FloatArray:
    """The misfit (mGal) of each station whose height stands out while its reading does not."""
    heights, misfits = np.asarray(places.elevation), np.zeros(len(places))
    ground = places.with_values(FREE_AIR_GRADIENT * heights - bouguer_slab(heights, density))
    fits = _fits_without_outliers(ground, True, progress)
    expected = ground.values - fits.value
    odd = np.abs(expected) > _allowances(ground, fits, density)[:2].max(axis=0)
    if odd.any() and odd.mean() < 0.5:
        rows, rest = np.flatnonzero(odd), np.flatnonzero(~odd)
        fits = fit_planes(places.points, places.values, rows, among=rest, curved=True)
        misfits[odd] = places.values[odd] - fits.value
    return np.where(np.abs(misfits - expected) < _AS_EXPECTED * np.abs(expected), misfits, 0.0)


def _allowances(places: Stations, fits: Planes, density: float) -> FloatArray:
    """The misfits (mGal) that the neighbours' scatter, geology and a summit each explain."""
    scatter = _BLUNDER * np.hypot(fits.inflation * fits.scatter, _NOISE)
    # Repeats that were placed a step apart would seem to have very steep geology between them.
    gap = np.maximum(fits.gap, np.percentile(fits.gap, 10))
    room, size = np.maximum(fits.inflation, 1) * gap, np.abs(places.values - fits.value)
    rough = _ROUGHEST * room * np.percentile(np.where(size < scatter, size / room, 0), 99)
    # A sphere that touches the ground gives two thirds of a slab as thick as its radius.
    body = np.minimum(2 / 3 * bouguer_slab(fits.gap / 2, _BODY_CONTRAST), _MAX_BODY)
    # A peak too narrow for the terrain correction lacks, at most, the whole slab that was removed.
    heights = np.asarray(places.elevation)
    rise = np.maximum(heights - np.median(heights[fits.nearest], axis=1), 0)
    return np.array([scatter, np.maximum(rough, body), bouguer_slab(rise, density)])


def distinct_places(stations: Stations) -> tuple[Stations, IntArray]:
    """The station with the median value at each position, and each station's index among those.

    Repeats at a base would otherwise be all the neighbours that nearby stations have.
    """
    # As complex numbers, the positions sort far faster than as rows.
    _, place_of, counts = np.unique(
        stations.easting + 1j * stations.northing, return_inverse=True, return_counts=True
    )
    middle = np.cumsum(counts) - counts + counts // 2
    return stations.select(np.lexsort((stations.values, place_of))[middle]), place_of


def _fits_without_outliers(places: Stations, curved: bool, progress: Progress) -> Planes:
    """Fits through those neighbours that remain once the worst in each area are taken away."""
    points, values, kept = places.points, places.values, np.ones(len(places), bool)
    fewest = len(places) - len(places) // 4
    fit = partial(fit_planes, points, values, count=min(NEIGHBOURS, fewest - 1), curved=curved)
    planes = fit(np.arange(len(places)))
    for _ in range(_ROUNDS):
        progress.check()
        size = np.abs(values - planes.value) / planes.inflation
        # Among few stations a blunder is everyone's neighbour, and so raises the median misfit.
        worst = size > _BLUNDER / 4 * np.median(size)
        worst &= kept & (size * planes.inflation > _BLUNDER * _NOISE)
        worst[worst] = size[worst] >= size[planes.nearest[worst]].max(axis=1)
        kept &= ~worst
        if not worst.any() or kept.sum() < fewest:
            break
        stale, among = np.flatnonzero(worst[planes.nearest].any(axis=1)), np.flatnonzero(kept)
        planes.update(stale, fit(stale, among=among))
    return planes
