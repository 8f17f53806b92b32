"""The level of an MT curve against the layered model of a TEM sounding."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..tem.inversion import TemModel
from .layered import layered_sensitivity
from .occam1d import PHASE_FLOOR, RHO_FLOOR, ModeCurve
from .sounding import OHM_PER_FIELD_UNIT

# A gate at time t sees about as deep as MT does at this number over t, in Hz.
_TIME_FREQUENCY = 0.2
# Only this ratio of frequencies is compared, at the top of the shared band, where the ground is
# most nearly layered.
_BAND = 20.0
# The expected jump in ln ρ between neighbouring layers.
_JUMP = 0.5
# A datum further off than this many errors loses weight.
_OUTLIER = 2.0


@dataclass(frozen=True)
class Level:
    """`shift` is observed over true resistivity, and `error` the standard error of its logarithm.

    `phase_mismatch` (degrees) is what the TEM sounding cannot explain of the phases.
    """

    shift: float
    error: float
    phase_mismatch: float


def tem_band(model: TemModel) -> tuple[float, float]:
    """The lowest and highest MT frequency (Hz) that a TEM sounding reaches."""
    time = model.sounding.time[model.used]
    return _TIME_FREQUENCY / time.max(), _TIME_FREQUENCY / time.min()


def level_on_tem(curve: ModeCurve, model: TemModel) -> Level | None:
    """The factor between a curve and the model's MT response; None if they do not overlap.

    The model may still move as far as its gates allow, in one least-squares step with the shift.
    So each frequency counts by how well the TEM fixes it, the phases (which no shift touches)
    help, and the smoothing of the model does not bias the factor.
    """
    lowest, highest = tem_band(model)
    inside = (curve.frequency >= lowest) & (curve.frequency <= highest)
    if not inside.any():
        return None
    curve = curve.select(inside & (curve.frequency >= curve.frequency[inside].max() / _BAND))
    fit, count = model.fit, curve.frequency.size
    impedance, change = layered_sensitivity(fit.resistivity, fit.thickness, curve.frequency)
    miss = np.log(curve.impedance * OHM_PER_FIELD_UNIT / impedance)
    data = np.r_[miss.real, miss.imag]
    kernel = np.column_stack([np.vstack([change.real, change.imag]), np.repeat([0.5, 0], count)])
    floors = np.repeat([RHO_FLOOR / 200, math.radians(PHASE_FLOOR)], count)
    error = np.fmax(np.tile(curve.error, 2), floors)
    jumps = np.diff(np.eye(fit.top.size), axis=0) / _JUMP
    ground = np.pad(np.vstack([fit.jacobian, jumps]), ((0, 0), (0, 1)))
    wanted = np.r_[fit.residual, -jumps @ np.log(fit.resistivity)]
    # The first pass is judged from the median level, so that a wild point never sets it.
    residual = data - np.repeat([np.median(miss.real), 0], count)
    for _ in range(4):
        weighted = kernel.T / np.maximum(error, np.abs(residual) / _OUTLIER) ** 2
        covariance = np.linalg.inv(ground.T @ ground + weighted @ kernel)
        step = covariance @ (ground.T @ wanted + weighted @ data)
        residual = data - kernel @ step
    mismatch = abs(math.degrees(np.median(residual[count:])))
    return Level(math.exp(step[-1]), math.sqrt(covariance[-1, -1]), mismatch)
