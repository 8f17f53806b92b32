"""Mistakes that a whole survey shares: the unit of its heights or readings."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from ...base import Progress
from ...base.arrays import FloatArray
from ...base.units import GRAVITY, LENGTH
from ...spatial.neighbours import fit_planes
from ...spatial.stations import Stations
from .blunders import MIN_PLACES, distinct_places
from .corrections import FREE_AIR_GRADIENT, bouguer_slab

_SLAB = float(bouguer_slab(1.0, 1.0))
# A survey's median free-air anomaly (mGal) and its spread, over the continents.
_USUAL_LEVEL, _LEVEL_SPREAD = 10.0, 30.0
# Few places on Earth have a larger one.
_MAX_LEVEL = 300.0
# The ground's density is taken as known within this (kg/m³).
_DENSITY_SPREAD = 500.0
# Geology may follow the relief by chance, with a correlation of about this.
_CHANCE_CORRELATION = 0.5
# No ground, not even with its geology, has an apparent density (kg/m³) outside this range.
_APPARENT_DENSITIES = (-1500.0, 5000.0)
# Other units are named when they make the data this many times as likely: data that could be
# natural as they are, and data that could not.
_ODDS, _ODDS_IF_UNNATURAL = 30.0, 5.0
_SAMPLE, _TYPOS = 20_000, 3
_HEIGHT_UNITS, _GRAVITY_UNITS = ("m", "ft"), ("mGal", "µm/s²", "µGal", "nm/s²")


def check_units(
    free_air: Stations, density: float, *, absolute: bool, observed: bool, progress: Progress
) -> bool:
    """Whether gravity on the ground falls with height as it should in metres and mGal.

    Each pair of units is weighed by two facts. Between neighbours the free-air anomaly rises with
    height as a slab of about `density` does; and from `absolute` readings it is seldom far from 0.
    Readings are `observed` if the free-air anomaly was computed from them here.
    """
    places, _ = distinct_places(free_air)
    judge = partial(_doubt, free_air, density, absolute, observed)
    enough = len(places) >= MIN_PLACES
    if not (doubt := judge(*_rise_with_height(places) if enough else (0.0, math.inf))):
        return True
    # A few mistyped heights may be most of the relief, but a wrong unit shows without them too.
    odd = []
    for _ in range(_TYPOS * enough):
        heights = np.asarray(places.elevation)
        worst = np.abs(_departure(places, heights)).argmax() * _stride(places)
        odd.append(heights[worst])
        places = places.select(np.arange(len(places)) != worst)
    doubt = judge(*_rise_with_height(places)) if enough else doubt
    progress.warn(
        doubt
        or f"The readings do not follow the few heights that stand out most, such as {odd[0]:,.1f} "
        "m; check those heights and, if they are right, HEIGHT_UNIT and GRAVITY_UNIT."
    )
    return not doubt


def _doubt(
    free_air: Stations, density: float, absolute: bool, observed: bool, slope: float, error: float
) -> str:
    """The warning, if any, that the anomaly's level and its slope against height call for."""
    applied = FREE_AIR_GRADIENT * observed
    height, level = np.median([np.asarray(free_air.elevation), free_air.values], axis=1)

    def likelihood(units: tuple[str, str]) -> float:
        metres, mgal = LENGTH.factor(units[0]), GRAVITY.factor(units[1])
        expected = (_SLAB * density - applied) * metres / mgal + applied
        spread = math.hypot(_SLAB * _DENSITY_SPREAD * metres / mgal, error)
        result = _student(slope - expected, spread) if math.isfinite(error) else 1.0
        true_level = level - FREE_AIR_GRADIENT * height * (1 - metres)
        return result * (_student(true_level - _USUAL_LEVEL, _LEVEL_SPREAD) if absolute else 1.0)

    # The unit of absolute gravity is known from its size.
    as_given, *others = itertools.product(_HEIGHT_UNITS, _GRAVITY_UNITS[: 1 if absolute else None])
    best = max(others, key=likelihood)
    low, high = np.multiply(_APPARENT_DENSITIES, _SLAB)
    findings = []
    if abs(slope - _SLAB * density) > 2 * math.hypot(_SLAB * _DENSITY_SPREAD, error):
        findings.append(
            f"the readings change by {slope - applied:+.3g} per unit of height, where "
            f"{_SLAB * density - applied:+.2f} mGal/m is usual"
        )
    if absolute and abs(level - _USUAL_LEVEL) > 2 * _LEVEL_SPREAD:
        findings.append(f"the free-air anomaly is typically {level:+,.0f} mGal")
    natural = low - 3 * error < slope < high + 3 * error and abs(level) * absolute < _MAX_LEVEL
    odds = _ODDS if natural else _ODDS_IF_UNNATURAL
    if findings and likelihood(best) > odds * likelihood(as_given):
        return f"{_advice(*best)}, as {', and '.join(findings)}."
    if findings and not natural:
        return (
            f"These data are not natural: {', and '.join(findings)}; check the type of reading, "
            "the height field and the layer's CRS."
        )
    return ""


def _advice(height_unit: str, gravity_unit: str) -> str:
    guesses = []
    if height_unit != LENGTH.standard:
        guesses.append("the heights seem to be in feet (set HEIGHT_UNIT)")
    if gravity_unit != GRAVITY.standard:
        guesses.append(f"the readings seem to be in {gravity_unit} (set GRAVITY_UNIT)")
    text = " and ".join(guesses)
    return text[0].upper() + text[1:]


def _stride(places: Stations) -> int:
    return 1 + len(places) // _SAMPLE


def _departure(places: Stations, values: FloatArray) -> FloatArray:
    """From the plane through its neighbours, for a sample of the places."""
    sample = np.arange(0, len(places), _stride(places))
    planes = fit_planes(places.points, values, sample)
    return np.asarray((values[sample] - planes.value) / planes.inflation)


def _rise_with_height(places: Stations) -> tuple[float, float]:
    """The anomaly's slope (mGal/m) against height, and its error, with local planes removed."""
    change, rise = (_departure(places, np.asarray(x)) for x in (places.values, places.elevation))
    relief = float(np.linalg.norm(rise))
    # Under a centimetre of relief is rounding.
    if relief < 0.01 * math.sqrt(rise.size):
        return 0.0, math.inf
    slope = float(change @ rise) / relief**2
    return slope, _CHANCE_CORRELATION * float(np.linalg.norm(change - slope * rise)) / relief


def _student(misfit: float, spread: float) -> float:
    """Student's density for three degrees of freedom, less a constant: nature has long tails."""
    return float((1 + (misfit / spread) ** 2 / 3) ** -2 / spread)
