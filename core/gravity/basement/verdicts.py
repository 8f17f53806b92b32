"""What the log says of a basement: the model that was found, and reasons to doubt it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base import Progress
from ...inversion.misfit import misfit_slack
from ...inversion.statistics import rms
from .covariances import GEOLOGICAL
from .inputs import BasementOptions
from .iteration import Log
from .problem import Estimate
from .search import Solution
from .start import by_sign
from .wells import WellFit

# A basin thins to less than this fraction of its thickness somewhere, unless it is buried.
_THIN = 0.05
# Of the peak: the geological noise that can account for data of the wrong sign.
_EXCUSED = 0.04


def describe_solution(
    likely: Solution,
    result: Estimate,
    wells: WellFit | None,
    log: Log,
    options: BasementOptions,
    progress: Progress,
) -> None:
    """`likely` is the most likely solution, and `result` the one that the options lead to."""
    problem, covariances = result.problem, likely.estimate.covariances
    _describe_sign(replace(result, covariances=covariances), progress)
    geological = "no geological noise"
    if options.geological_noise != 0:
        geological = (
            f"geological noise of {covariances.geological:.2g} mGal over "
            f"{covariances.geological_length:,.0f} m"
        )
    progress.note(
        f"The data are taken to hold white noise of {covariances.white:.2g} mGal and {geological}. "
        f"They resolve about {likely.posterior.freedom:,.0f} independent depths."
    )
    _describe_level(likely, result, wells, options, progress)
    _describe_fit(likely, log, options, progress)
    deepest = problem.basin.deepest
    if count := int(np.sum((result.depth >= deepest) & problem.survey.covered.ravel())):
        progress.warn(
            f"{count:,} cells reach the depth limit of {deepest:,.0f} m, so the basin may be "
            "deeper there, or the contrast too small for the anomaly."
        )


def _describe_sign(result: Estimate, progress: Progress) -> None:
    law = result.problem.basin.law
    # Those very data raise the geological noise, so it can excuse them only so far.
    geological = min(result.covariances.geological, _EXCUSED * np.abs(result.anomaly).max())
    signed, wrong, right = by_sign(result.anomaly, law, np.hypot(result.white, geological))
    if wrong.any():
        progress.warn(
            f"{100 * wrong.mean():.2g} % of the data are "
            f"{'positive' if law.contrast < 0 else 'negative'} (to {-signed.min():.3g} mGal in "
            f"size), the wrong sign for a contrast of {law.contrast:g} kg/m³. No basin can fit "
            "them, so the depth there is the minimum; check the regional field."
        )
    elif right.mean() < 0.003 and signed.max() < 5 * result.covariances.noise:
        progress.warn("No anomaly stands out from the noise, so the depths mean little.")


def _describe_level(
    likely: Solution,
    result: Estimate,
    wells: WellFit | None,
    options: BasementOptions,
    progress: Progress,
) -> None:
    problem = result.problem
    mapped, picks = problem.survey.covered.ravel(), problem.picks
    if problem.fit_level and problem.separation is None:
        basis = "the wells" if (picks.from_well & picks.reached).any() else "the mean depth"
        if basis != "the wells" and options.mean_depth is None:
            basis = "taking the basement as bare where the anomaly is smallest"
        progress.note(f"An offset of {result.regional[mapped].mean():.4g} mGal comes from {basis}.")
    if problem.fit_level or (wells is not None and wells.wells.reached.any()):
        return
    thinnest, thickest = np.percentile((result.depth - problem.lower)[mapped], [1, 100])
    if thinnest > max(_THIN * thickest, 3 * likely.estimate.covariances.noise / abs(result.slab)):
        smallest = np.percentile(np.abs(result.anomaly), 1)
        progress.warn(
            f"The anomaly nowhere returns to zero: it is {smallest:.3g} mGal in size or more, so "
            f"the basin is {thinnest:,.0f} m thick at least. If that is a regional field, all the "
            "depths are too large; remove it, or give outcrop, wells or a mean depth, or fit the "
            "offset."
        )


def _describe_fit(likely: Solution, log: Log, options: BasementOptions, progress: Progress) -> None:
    result = likely.estimate
    problem, covariances = result.problem, likely.estimate.covariances
    misfit = rms(result.residual * problem.survey.weights**0.5)
    prior = problem.hyperpriors[GEOLOGICAL]
    noise = options.noise or covariances.noise
    matters = options.noise is not None or misfit > 0.01 * np.ptp(result.anomaly)
    if log.exhausted:
        progress.warn(
            f"The limit of {options.max_iterations} iterations stopped the fit at {misfit:.3g} "
            "mGal, before the depths had settled; allow more."
        )
    elif not likely.converged:
        progress.warn(
            "The depths were still changing when the search ended, so the data may not suit a "
            "basin of this contrast; look at the residual, and check the contrast."
        )
    elif likely.raised and options.noise is None and matters:
        progress.warn(
            f"No basin fits the data as closely as their scatter allows, so the fit stopped at "
            f"{misfit:.3g} mGal; look at the residual, and check the contrast and the level."
        )
    elif matters and misfit > misfit_slack(estimated=True) * noise:
        progress.warn(
            f"The fit stopped at {misfit:.3g} mGal against a noise level of {noise:.3g} mGal; look "
            "at the residual for what the basin cannot explain."
        )
    elif (
        prior.lower < prior.upper < 1.01 * covariances.geological
        and matters
        and not problem.picks.from_well.any()
    ):
        progress.warn(
            f"The geological noise is at its limit of {prior.upper:.2g} mGal, so much of the "
            "anomaly may not be the basin's; look at the residual, or set GEOLOGICAL_NOISE."
        )
