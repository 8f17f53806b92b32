"""The calibration of the basement's constants, on other basins than `bench_basins` reports on.

Each is tried on either side of its value. It stands if neither side is clearly better.
"""

from __future__ import annotations

import numpy as np
from bench_basins import pool, scores
from harness import Row

from geoinv.core.inversion.likelihood import LogNormal
from support.basin_trials import CALIBRATION, SHAPES, trial

# By module and name, the values to try. The first of most switches the feature off.
DEPTHS = {
    ("fabric", "_POWER"): (0.0, 2.0),
    ("fabric", "_SATURATION"): (0.05, 2.0),
    ("fabric", "_BARE_VARIANCE"): (2e-4, 0.03),
    ("fabric", "_AMPLITUDE_LENGTH"): (0.01, 0.06),
    ("fabric", "_SHARPNESS"): (1e-9, 200.0),
    ("fabric", "_ELONGATION"): (1.0, 6.0),
    ("fabric", "_STRIKE_LENGTH"): (0.06, 0.4),
    ("covariances", "_EXPONENT"): (LogNormal(3.5, 0.17, 3.3, 8), LogNormal(6.5, 0.17, 3.3, 8)),
    ("covariances", "_RELIEF"): (0.03, 0.3),
    ("covariances", "_USUAL_GEOLOGICAL"): (0.004, 0.1),
    ("covariances", "_MAX_GEOLOGICAL_LENGTH"): (0.02, 0.15),
    ("covariances", "_MIN_WHITE"): (0.0, 1.0),
    ("problem", "_WRONG_SIGN_EVIDENCE"): (0.0, 1.0),
}
BANDS = {
    ("uncertainty", "_UNSEEN_RELIEF"): (0.0, 120.0),
    ("uncertainty", "_UNSEEN_GEOLOGY"): (0.0, 3.0),
}
# The error changes by about this much between sets of basins.
CLEARLY = 0.02


def rows():
    shapes = np.array([trial(seed).family[0] for seed in CALIBRATION])

    def by_shape(results: np.ndarray) -> np.ndarray:
        return np.array([results[shapes == each].mean(axis=0) for each in SHAPES])

    def band(results: np.ndarray) -> str:
        error, sigma, cover = by_shape(results).T
        return (
            f"holds {cover.min():.0%} at least, is {(2 * sigma / error).max():.1f} errors at most"
        )

    with pool() as workers:
        usual = scores(workers, CALIBRATION, "gauss-newton", ensemble=8)
        yield Row("The defaults", f"error {usual[:, 0].mean():.1%}; two sigma {band(usual)}")
        for constant, values in {**DEPTHS, **BANDS}.items():
            for value in values:
                settings = {"ensemble": 8 * (constant in BANDS), "changes": [(*constant, value)]}
                results = scores(workers, CALIBRATION, "gauss-newton", **settings)
                case = f"`{'.'.join(constant)}` = {getattr(value, 'median', value):g}"
                if constant in BANDS:
                    yield Row(case, f"two sigma {band(results)}")
                    continue
                ratio = float(np.exp(np.mean(np.log(results[:, 0] / usual[:, 0]))))
                worst = (by_shape(results)[:, 0] / by_shape(usual)[:, 0]).max()
                measured = f"{ratio:.2f} times the error; {worst:.2f} for the worst shape"
                yield Row(
                    case, measured, "no clear gain", ratio > 1 - CLEARLY or worst > 1 + CLEARLY
                )
