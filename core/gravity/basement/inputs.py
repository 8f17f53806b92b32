"""What a basement inversion is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...base import InputError, choose
from ...base.arrays import FloatArray
from ...potential.noise import estimate_noise
from ...spatial.grid import Grid
from ...spatial.interpolation import averaged
from ...spatial.stations import Stations
from .density_law import DensityLaw
from .geology import Geology
from .survey import Survey

METHODS = ("bott", "gauss-newton", "damped svd", "truncated svd", "conjugate gradients")
# Metres. No interface that gravity can map lies deeper.
_MAX_MEAN_DEPTH = 700_000.0


@dataclass(frozen=True)
class BasementOptions:
    """The settings of a basement inversion. Lengths are in metres, and None is automatic.

    Parameters
    ----------
    method : {"gauss-newton", "bott", "damped svd", "truncated svd", "conjugate gradients"}
        The last three are ways to take Gauss-Newton's step; "gauss-newton" picks one by size.
    noise : float, optional
        The white noise (mGal). The data are fitted no closer than so much noise would allow.
    cell_size : float, optional
        Of the columns. A grid keeps its own cells unless larger ones are asked for.
    max_distance : float, optional
        Cells farther than this from every station are nodata.
    smoothing : float, optional
        A fixed smoothing length, instead of the roughness that the data make likely.
    blocky : bool
        Penalise total variation instead of curvature, which allows unmapped steps.
    start_depth, min_depth, max_depth : float
        The flat starting model, and bounds on the depth below the ground.
    max_iterations : int
    fit_contrast : bool
        Solve for the contrast and a constant offset too, which needs wells.
    resolution : bool
        Also find the model and data resolution, for a small problem.
    leave_one_out : bool
        Also predict each well from the others.
    ensemble : int
        The number of random draws from which to find the uncertainty; 0 for none.
    contrast_error : float
        The contrast's standard deviation for the uncertainty, as a fraction of it.
    regional_error : float
        That of the regional level and tilt (mGal), beyond what outcrop or wells give.
    seed : int
        Of the ensemble's random draws.
    geological_noise : float, optional
        The standard deviation (mGal) of the correlated anomalies that are not the basin's.
    fit_offset : bool
        Solve for a constant offset. Without wells, outcrop or `mean_depth`, the basement is taken
        to be bare where the anomaly is smallest.
    mean_depth : float, optional
        Over the map, of an interface that never crops out. It implies `fit_offset`.
    observation_elevation, clearance : float, optional
        For data without heights: the elevation of a level survey, such as 0 for a ship's, or else
        the height above the DEM of a draped one.
    """

    method: str = "gauss-newton"
    noise: float | None = None
    cell_size: float | None = None
    max_distance: float | None = None
    smoothing: float | None = None
    blocky: bool = False
    start_depth: float | None = None
    min_depth: float = 0.0
    max_depth: float | None = None
    max_iterations: int = 100
    fit_contrast: bool = False
    resolution: bool = False
    leave_one_out: bool = False
    ensemble: int = 0
    contrast_error: float = 0.0
    regional_error: float = 0.0
    seed: int = 0
    geological_noise: float | None = None
    fit_offset: bool = False
    mean_depth: float | None = None
    observation_elevation: float | None = None
    clearance: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", choose(self.method, METHODS, "method"))
        if not self.min_depth >= 0 or not (self.start_depth or 0) >= 0:
            raise InputError("A depth cannot be negative; count it in metres below the ground.")
        if self.max_depth is not None and not self.max_depth > self.min_depth:
            raise InputError(
                f"The minimum depth ({self.min_depth:g} m) is not less than the maximum depth "
                f"({self.max_depth:g} m); swap the bounds or widen them."
            )
        if self.smoothing is not None and not self.smoothing > 0:
            raise InputError("The smoothing length must be above 0 m; leave it unset to choose it.")
        if self.max_iterations < 1:
            raise InputError("At least one iteration is needed; raise their limit.")
        if self.ensemble < 0 or self.ensemble == 1 or not 0 <= self.contrast_error < 1:
            raise InputError(
                "The uncertainty needs two or more members and a contrast error under 100 %."
            )
        if self.geological_noise is not None and not 0 <= self.geological_noise < math.inf:
            raise InputError("The geological noise cannot be negative; give 0 mGal for none.")
        if self.mean_depth is not None and not (
            self.min_depth < self.mean_depth < (self.max_depth or _MAX_MEAN_DEPTH)
        ):
            raise InputError(
                f"The mean depth ({self.mean_depth:g} m) must lie between the minimum depth and "
                f"{self.max_depth or _MAX_MEAN_DEPTH:,g} m; count it in metres below the ground."
            )

    @property
    def fits_level(self) -> bool:
        """Whether these settings make the data's constant level an unknown."""
        return self.fit_offset or self.fit_contrast or self.mean_depth is not None


@dataclass(frozen=True, eq=False)
class Inputs:
    """`ground` (m) has no gaps, and `extend` is as in `Basin`.

    `noise` (mGal) is a first guess at the white noise, unless that is `known`.
    """

    survey: Survey
    noise: float
    law: DensityLaw
    geology: Geology
    options: BasementOptions
    extend: tuple[bool, bool] = (True, True)
    ground: FloatArray | float = 0.0
    clearance: FloatArray | float = 0.0
    known: bool = False

    @property
    def white(self) -> float | None:
        return self.noise if self.known else None

    def coarsened(self, factor: int) -> Inputs:
        """Nearly the same problem on larger cells."""
        survey = self.survey.coarsened(factor, quick=True)
        fraction = len(survey.stations) / len(self.survey.stations)
        noise = noise_of_means(self.survey.data(), self.noise, fraction, self.options)
        heights = (
            np.broadcast_to(h, self.survey.mesh.shape) for h in (self.ground, self.clearance)
        )
        ground, clearance = (averaged(each, survey.mesh.shape) for each in heights)
        return replace(self, survey=survey, noise=noise, ground=ground, clearance=clearance)


def noise_of_means(
    data: Grid | Stations, noise: float, fraction: float, options: BasementOptions
) -> float:
    """The noise (mGal) of means of the data, which are `fraction` as many.

    Only scatter averages out, and not the part of a given noise level that exceeds it.
    """
    scatter = noise if options.noise is None or fraction == 1 else min(noise, estimate_noise(data))
    return math.sqrt(noise**2 - scatter**2 * (1 - fraction))
