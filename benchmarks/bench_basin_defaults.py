"""The calibration of the basement's constants, on other basins than `bench_basins` reports on.

Each is tried on either side of its value. It stands if neither side is clearly better.
"""

from __future__ import annotations

import numpy as np
from bench_basins import pool, scores
from harness import Row

from geoinv.core.inversion.likelihood import LogNormal
from support.basin_trials import CALIBRATION, trial

# By module and name, the values to try. The first of most switches the feature off.
DEPTHS = {
    ("fabric", "_POWER"): (0.0, 2.0),
    ("fabric", "_SATURATION"): (0.05, 2.0),
    ("fabric", "_BARE_VARIANCE"): (2e-4, 0.03),
    ("fabric", "_SHARPNESS"): (1e-9, 200.0),
    ("fabric", "_ELONGATION"): (1.0, 6.0),
    ("fabric", "_STRIKE_LENGTH"): (0.06, 0.4),
    ("covariances", "_EXPONENT"): (LogNormal(3.5, 0.25, 3.3, 8), LogNormal(6.5, 0.25, 3.3, 8)),
    ("covariances", "_USUAL_GEOLOGICAL"): (0.004, 0.1),
    ("covariances", "_MAP_LENGTH"): (0.02, 0.15),
    ("covariances", "_MIN_WHITE"): (0.0, 1.0),
    ("whittle", "_GROWTH"): (LogNormal.fixed(1.0),),
    ("fabric", "_COVER"): (1e3, 0.02),
    ("fabric", "_AMPLITUDE_LENGTH"): (0.0, 0.08),
    ("fabric", "_DETAIL_LENGTH"): (0.01, 0.05),
    ("fabric", "_MAX_SHARPNESS"): (100.0, 2.0),
    ("covariances", "_RELIEF"): (0.03, 0.3),
    ("covariances", "_RUGGED"): (0.003, 0.1),
    ("covariances", "_MAX_SLOPE"): (100.0, 0.1),
    ("sensitivity", "_FOOTPRINT"): (0.01, 1.5),
}
BANDS = {
    ("uncertainty", "_UNSEEN_RELIEF"): (0.0, 120.0),
    ("uncertainty", "_UNSEEN_GEOLOGY"): (0.0, 4.0),
}
PROFILES = {
    ("search", "_PROFILE_GEOLOGY"): (1.0, 6.0),
    ("covariances", "_PROFILE_LENGTH"): (0.03, 0.12),
}
# The error changes by about this much between sets of basins.
CLEARLY = 0.02


def rows():
    covered = CALIBRATION[:12]
    shapes = [trial(seed).family[0] for seed in CALIBRATION] + ["covered"] * len(covered)
    noises = [trial(seed).family[2] for seed in CALIBRATION]

    def maps(**settings) -> np.ndarray:
        sets = (("basin", CALIBRATION), ("covered", covered))
        return np.vstack([scores(workers, *each, "gauss-newton", **settings) for each in sets])

    def profiles(**settings) -> np.ndarray:
        return scores(workers, "profile", CALIBRATION, "gauss-newton", ensemble=8, **settings)

    with pool() as workers:
        usual = maps(ensemble=8)
        yield Row("Maps, with the defaults", _summary(usual, shapes))
        for case, changes in _changes(DEPTHS):
            results = maps(ensemble=0, changes=changes)
            ratio = float(np.exp(np.mean(np.log(results[:, 0] / usual[:, 0]))))
            worst = (_means(results, shapes)[0] / _means(usual, shapes)[0]).max()
            measured = f"{ratio:.2f} times the error; {worst:.2f} for the worst shape"
            yield Row(case, measured, "no clear gain", ratio > 1 - CLEARLY or worst > 1 + CLEARLY)
        for case, changes in _changes(BANDS):
            yield Row(case, _summary(maps(ensemble=8, changes=changes), shapes))
        yield Row("Profiles, with the defaults", _summary(profiles(), noises))
        for case, changes in _changes(PROFILES):
            yield Row(case, _summary(profiles(changes=changes), noises))


def _changes(constants: dict):
    for constant, values in constants.items():
        for value in values:
            case = f"`{'.'.join(constant)}` = {getattr(value, 'median', value):g}"
            yield case, [(*constant, value)]


def _means(results: np.ndarray, families: list[str]) -> np.ndarray:
    """The error, sigma and cover (rows) of each family."""
    names = np.array(families)
    return np.transpose([results[names == each].mean(axis=0) for each in np.unique(names)])


def _summary(results: np.ndarray, families: list[str]) -> str:
    error, sigma, cover = _means(results, families)
    return (
        f"error {results[:, 0].mean():.1%}; by family, two sigma holds {cover.min():.0%} at least, "
        f"and sigma is {(sigma / error).max():.1f} errors at most"
    )
