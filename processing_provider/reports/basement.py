"""The reports of the basement inversions."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.gravity.basement.geology import Geology, outlines
from ...core.gravity.basement.inversion import Basement
from ...core.gravity.basement.profile import BasementProfile
from ...core.gravity.basement.wells import WellFit
from ...core.inversion.statistics import rms
from ...core.spatial.stations import Stations
from ..run import Run
from ..styles.scales import DEPTH, ERROR, FIELD, Scale
from .figures import (
    ACCENT,
    MUTED,
    OBSERVED,
    PREDICTED,
    convergence_figure,
    draw_map,
    draw_section,
    new_figure,
)
from .gravity_fit import add_fit_maps, add_fit_statistics
from .report import Report

CONTRAST_CAPTION = "Density contrast (kg/m³)"
_MAX_WELL_ROWS = 500


def write_map_report(run: Run, title: str, model: Basement, geology: Geology) -> None:
    report = _begin(run, title, model)
    panels = [(model.depth, DEPTH, "m", "Depth to basement")]
    if model.uncertainty is not None:
        panels.append((model.uncertainty, ERROR, "m", "Uncertainty (1σ)"))
    if np.nanmax(model.regional.values) > np.nanmin(model.regional.values):
        panels.append((model.regional, FIELD, "mGal", "Regional field"))
    figure, axes = new_figure(1, len(panels), height=4.2 + 1.3 * (len(panels) < 3), squeeze=False)
    figure.set_figwidth(min(figure.get_figwidth(), 6.0 * len(panels)))
    for each, (grid, palette, unit, name) in zip(axes[0], panels):
        draw_map(each, grid, Scale.spanning(grid.values, palette, unit), name)
    marks = _draw_geology(axes[0, 0], model, geology)
    report.figure(figure, " ".join(["Depth is measured from the ground.", *marks]))
    _add_wells(report, model.wells)
    report.heading("Fit to the data")
    add_fit_maps(report, model.observed, model.fitted)
    _finish(report, model)


def write_profile_report(run: Run, title: str, result: BasementProfile) -> None:
    model, profile = result.model, result.profile
    report = _begin(run, title, model)
    figure, (above, below) = new_figure(2, 1, height=6, sharex=True)
    along = profile.distance / 1000
    above.plot(along, profile.values, "o", color=OBSERVED, markersize=3, label="Observed")
    above.plot(along, model.fitted, color=PREDICTED, label="Predicted")
    if model.regional.values.any():
        above.plot(along, result.at_points(model.regional), "--", color=ACCENT, label="Regional")
    else:
        above.plot(along, profile.values - model.fitted, color=MUTED, label="Residual")
    above.set_ylabel("Anomaly (mGal)", fontsize=9)
    above.grid(alpha=0.3)
    above.legend(fontsize=8)
    draw_section(below, result.section, caption=CONTRAST_CAPTION)
    along, floor = model.depth.easting / 1000, model.elevation.values[0]
    below.plot(along, floor, color="black", linewidth=1, label="Basement")
    if model.uncertainty is not None:
        band = 2 * model.uncertainty.values[0]
        low, high = floor - band, np.minimum(floor + band, result.section.ground)
        below.fill_between(along, low, high, color=MUTED, alpha=0.4, lw=0, label="Two sigma")
        below.set_ylim(bottom=np.nanmin(low) - 0.03 * model.max_depth - 1)
    if model.wells is not None:
        wells = model.wells.wells
        top = np.interp(wells.easting / 1000, along, result.section.ground)
        below.vlines(wells.easting / 1000, top - wells.depth, top, PREDICTED, label="Wells")
    below.legend(fontsize=8, loc="lower left")
    report.figure(figure, "The anomaly along the line, and the basin that explains it.")
    _add_wells(report, model.wells)
    report.heading("Fit to the data")
    _finish(report, model)


def _begin(run: Run, title: str, model: Basement) -> Report:
    report = Report(run, title)
    report.paragraph(
        f"The basin reaches a depth of {model.max_depth:,.0f} m, with a contrast of "
        f"{model.contrast:.4g} kg/m³ at the surface. After {model.iterations} iterations it fits "
        f"the data to {model.rms:.3g} mGal (RMS), against white noise of {model.noise:.2g} mGal "
        f"and geological noise of {model.geological_noise:.2g} mGal."
    )
    return report


def _finish(report: Report, model: Basement) -> None:
    noise = float(np.hypot(model.noise, model.geological_noise))
    figure = convergence_figure(model.misfits, noise, "RMS misfit (mGal)")
    report.figure(figure, "RMS misfit per iteration, against the two noises together.")
    add_fit_statistics(report, model.observed.values, model.fitted)
    report.write()


def _draw_geology(axes: Any, model: Basement, geology: Geology) -> list[str]:
    """Draw what constrained the depths, and return a sentence on each kind of mark."""
    axes.autoscale(False)
    marks = []
    if isinstance(model.observed, Stations) and len(model.observed) <= 3000:
        axes.plot(*model.observed.points.T / 1000, ".", color="#22262b", markersize=1.5)
        marks.append("Dots are stations.")
    for shapes, colour, mark in (
        (geology.outcrop, "#8a5f48", "Brown lines bound the outcrop."),
        (geology.faults, PREDICTED, "Red lines are faults."),
    ):
        if shapes:
            lines = np.vstack([np.vstack([each, [np.nan] * 2]) for each in outlines(shapes)])
            axes.plot(*lines.T / 1000, color=colour, linewidth=1)
            marks.append(mark)
    if model.wells is not None:
        wells = model.wells.wells
        axes.plot(wells.easting / 1000, wells.northing / 1000, "o", mfc="white", mec="black", ms=4)
        marks.append("Circles are wells.")
    return marks


def _add_wells(report: Report, fit: WellFit | None) -> None:
    if fit is None:
        return
    wells = fit.wells
    unknown = np.full(len(wells), np.nan)
    omitted, sigma = (
        unknown if v is None else v for v in (fit.omitted_depth, fit.omitted_uncertainty)
    )
    errors = [wells.misses(each) for each in (fit.model_depth, fit.gravity_depth, omitted)]
    report.heading("Wells")
    report.paragraph(
        f"Gravity and the wells {'agree' if fit.agrees else 'disagree'}. Gravity alone misses them "
        f"by {fit.gravity_error:,.0f} m (RMS), against an uncertainty of "
        f"{rms(fit.gravity_uncertainty):,.0f} m. The leave-one-out error, that of a model made "
        f"without the well in question, is {rms(errors[2]):,.0f} m: expect that at a new well. It "
        f"is within two sigma at {np.sum(np.abs(errors[2]) <= 2 * sigma)} of the {len(wells)}."
    )
    figure, axes = new_figure(height=3.8)
    axes.plot(wells.depth, fit.gravity_depth, "o", color=OBSERVED, label="Gravity alone")
    style = {"fmt": "+", "color": PREDICTED, "elinewidth": 0.6}
    axes.errorbar(wells.depth, omitted, 2 * sigma, label="With the other wells (±2σ)", **style)
    axes.axline((wells.depth.mean(),) * 2, slope=1, color=MUTED, linewidth=1)
    axes.set(xlabel="Depth in the well (m)", ylabel="Modelled depth (m)")
    axes.legend(fontsize=8)
    report.figure(figure, "Where gravity follows the wells, the points lie along the line.")
    header = ["Well", "Reached basement", "Depth (m)", "Its σ (m)", "Model (m)", "Error (m)"]
    numbers = np.round([wells.depth, wells.deviation, fit.model_depth, *errors, sigma], 1).T + 0.0
    rows = [
        (str(name), "yes" if reached else "no", *row)
        for name, reached, row in zip(wells.names, wells.reached, numbers[:_MAX_WELL_ROWS])
    ]
    header += ["Error of gravity alone (m)", "Leave-one-out error (m)", "Leave-one-out σ (m)"]
    report.table(header, rows)
    if len(wells) > _MAX_WELL_ROWS:
        report.paragraph(f"These are the first {_MAX_WELL_ROWS} of {len(wells):,} wells.")
