"""The report of a gravimeter survey: its loops, closures, drift, residuals and tide."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.base.arrays import BoolArray, FloatArray, IntArray
from ...core.gravity.survey.adjustment import AdjustedSurvey
from ...core.gravity.survey.findings import stamps
from ...core.gravity.survey.readings import HOUR, changes
from ..run import Run
from .figures import ACCENT, MUTED, OBSERVED, PREDICTED, literal, new_figure
from .report import Report

_MAX_PANELS, _MAX_ROWS, _MAX_STATIONS = 12, 100, 25
_IN_MGAL = ("Drift per hour", "RMS residual", "Closure", "Per hour", "Gravity", "Error")
_HALO = {"color": "white", "alpha": 0.8, "pad": 0.5}
_DECIMALS = {"Hours": 1, **dict.fromkeys(_IN_MGAL, 4)}


@dataclass(frozen=True, eq=False)
class _Loop:
    """`rows` are its readings. The other arrays have an element for each occupation."""

    number: int
    rows: IntArray
    station: IntArray
    hours: FloatArray
    start: list[str]
    corrected: FloatArray
    drift: FloatArray
    residual: FloatArray
    used: BoolArray
    repeat: BoolArray

    @property
    def rms(self) -> float:
        residual = self.residual[self.repeat & self.used]
        return float(np.sqrt(np.mean(residual**2))) if residual.size else math.nan


def write_gravimeter_report(run: Run, name: str, survey: AdjustedSurvey) -> None:
    report, rows = Report(run, f"Gravimeter survey {name}"), survey.readings
    parts = np.split(np.arange(rows.loop.size), np.flatnonzero(changes(rows.loop))[1:])
    loops = [_loop(survey, part) for part in parts]
    level = "absolute, and tied" if run.given("BASE_GRAVITY") else "relative"
    report.paragraph(
        f"{rows.loop.size:,} readings at {len(survey.station):,} stations. Gravity is {level} to "
        f"the base '{survey.base}'; the median error is {np.nanmedian(survey.error):.4f} mGal. "
        "Times are in UTC, and values in mGal."
    )
    report.heading("Loops")
    report.paragraph(
        "A loop is one meter's work between rests of over six hours. Its drift includes any tares."
    )
    header = [
        "Loop",
        "Meter",
        "Start",
        "Hours",
        "Occupations",
        "Repeats",
        "Drift per hour",
        "RMS residual",
    ]
    _table(report, header, [_loop_row(survey, loop) for loop in loops], "loops")

    report.heading("Drift")
    worst = sorted(loops, key=lambda loop: (loop.used.all(), -np.nan_to_num(loop.rms)))
    shown = sorted(worst[:_MAX_PANELS], key=lambda loop: loop.number)
    which = "" if len(shown) == len(loops) else f" These are the {len(shown)} loops that fit worst."
    report.figure(
        _panels(survey, shown, _draw_drift, "Drift (mGal)"),
        f"The fitted drift, and the repeated stations less their gravity.{which}",
    )
    report.heading("Closures")
    closures = [row for loop in loops for row in _closures(survey, loop)]
    if closures:
        report.paragraph(
            "The change between returns to each loop's most occupied station, after the tide "
            "and before drift is removed."
        )
        _table(
            report,
            ["Loop", "Station", "From", "Hours", "Closure", "Per hour"],
            closures,
            "closures",
        )
    else:
        report.paragraph("No loop returns to a station.")
    if any((loop.repeat & loop.used).any() for loop in loops):
        report.heading("Residuals")
        report.figure(
            _residual_figure(survey, loops),
            "Repeated stations, without blunders. The band is twice the repeatability.",
        )
    if np.isfinite(rows.tide).any():
        report.heading("Tide")
        report.figure(
            _panels(survey, shown, _draw_tide, "Tide correction (mGal)"),
            "The correction that is added. Where the meter's own differs, a clock, a time zone or "
            "a position is wrong.",
        )
    report.heading("Stations")
    header = ["Station", "Gravity", "Error", "Occupations", "Remark"]
    stations = zip(survey.station, survey.gravity, survey.error, survey.occupations, survey.remark)
    doubtful = sorted(stations, key=lambda row: (not row[-1], -np.nan_to_num(row[2], nan=np.inf)))
    _table(report, header, doubtful, "stations, the most doubtful first", _MAX_STATIONS)
    report.write()


def _loop(survey: AdjustedSurvey, rows: IntArray) -> _Loop:
    readings = survey.readings
    visit = readings.occupation[rows] - readings.occupation[rows[0]]
    first, hours = rows[changes(visit)], _hours(survey, rows)
    used = np.bincount(visit, readings.used[rows]) > 0
    counted = readings.used[rows] | ~used[visit]

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(visit, counted * values) / np.bincount(visit, counted))

    return _Loop(
        int(readings.loop[rows[0]]),
        rows,
        readings.station[first],
        mean(hours),
        stamps(readings.time[first]),
        mean(readings.corrected[rows]),
        mean(readings.drift[rows]),
        mean(readings.residual[rows]),
        used,
        survey.occupations[readings.station[first]] > 1,
    )


def _hours(survey: AdjustedSurvey, rows: IntArray) -> FloatArray:
    """Since the midnight before the first of the readings."""
    time = survey.readings.time[rows]
    return np.asarray((time - time[0].astype("datetime64[D]")) / HOUR)


def _table(
    report: Report, header: list[str], rows: list[Any], what: str, limit: int = _MAX_ROWS
) -> None:
    report.table(header, rows[:limit], decimals=_DECIMALS)
    if len(rows) > limit:
        report.paragraph(f"These are {limit} of the {len(rows):,} {what}.")


def _loop_row(survey: AdjustedSurvey, loop: _Loop) -> list[Any]:
    hours, count = loop.hours[-1] - loop.hours[0], loop.station.size
    rate = (loop.drift[-1] - loop.drift[0]) / hours if hours else math.nan
    meter, repeats = str(survey.readings.meter[loop.rows[0]]), count - np.unique(loop.station).size
    return [loop.number, meter, loop.start[0], hours, count, repeats, rate, loop.rms]


def _closures(survey: AdjustedSurvey, loop: _Loop) -> list[list[Any]]:
    station = int(np.bincount(loop.station).argmax())
    visits, name = np.flatnonzero(loop.station == station), survey.station[station]
    spans = zip(
        visits, np.diff(visits), np.diff(loop.hours[visits]), np.diff(loop.corrected[visits])
    )
    return [
        [loop.number, name, loop.start[out], hours, closure, closure / hours]
        for out, steps, hours, closure in spans
        if steps > 1 and hours
    ]


def _panels(
    survey: AdjustedSurvey,
    loops: list[_Loop],
    draw: Callable[[Any, AdjustedSurvey, _Loop], None],
    label: str,
) -> Any:
    columns = len(loops) if len(loops) < 4 else 2 if len(loops) == 4 else 3
    rows = math.ceil(len(loops) / columns)
    figure, grid = new_figure(rows, columns, height=0.8 + 2.1 * rows, squeeze=False)
    legend: dict[str, Any] = {}
    for axes, loop in zip(grid.flat, loops):
        draw(axes, survey, loop)
        axes.set_title(f"Loop {loop.number}, {loop.start[0][:10]}", fontsize=10)
        axes.xaxis.set_major_formatter(
            lambda hour, _: f"{round(60 * hour) // 60 % 24}:{round(60 * hour) % 60:02}"
        )
        axes.locator_params(axis="x", nbins=12 // columns + 1, steps=[1, 2, 3, 5, 10])
        axes.grid(alpha=0.3)
        legend.update(zip(*axes.get_legend_handles_labels()[::-1]))
    for axes in grid.flat[len(loops) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel(label, fontsize=9)
    for axes in grid.flat[len(loops) - columns : len(loops)]:
        axes.set_xlabel("Time (UTC)", fontsize=9)
    if legend:
        grid[0, 0].legend(legend.values(), legend, fontsize=8)
    return figure


def _draw_drift(axes: Any, survey: AdjustedSurvey, loop: _Loop) -> None:
    if np.isnan(loop.drift).all():
        axes.text(0.5, 0.5, "Not tied to the base", ha="center", transform=axes.transAxes)
        axes.tick_params(length=0, labelbottom=False, labelleft=False)
        return
    axes.plot(loop.hours, loop.drift, color=PREDICTED, label="Fitted drift")
    base, seen = loop.station == survey.station.index(survey.base), loop.drift + loop.residual
    for which, marker, colour, label in (
        (base, "s", OBSERVED, "Base"),
        (~base, "o", ACCENT, "Other repeats"),
    ):
        if (which := which & loop.repeat & loop.used).any():
            axes.plot(
                loop.hours[which], seen[which], marker, color=colour, markersize=4.5, label=label
            )
    # A blunder may be far off the scale, so it is marked on the curve.
    for row in np.flatnonzero(~loop.used):
        place = loop.hours[row], loop.drift[row]
        axes.plot(*place, "x", color="black", label="Blunder")
        text = literal(f"{survey.station[loop.station[row]]}: {loop.residual[row]:+.3f}")
        axes.annotate(
            text, place, (0, 6), textcoords="offset points", fontsize=8, ha="center", bbox=_HALO
        )


def _draw_tide(axes: Any, survey: AdjustedSurvey, loop: _Loop) -> None:
    hours, meter = _hours(survey, loop.rows), survey.readings.meter_tide[loop.rows]
    if np.isfinite(meter).any():
        axes.plot(hours, meter, "o", color=MUTED, markersize=4, label="The meter's")
    axes.plot(
        hours, survey.readings.tide[loop.rows], color=PREDICTED, linewidth=1.2, label="Longman"
    )


def _residual_figure(survey: AdjustedSurvey, loops: list[_Loop]) -> Any:
    figure, (along, spread) = new_figure(
        1, 2, height=2.8, sharey=True, gridspec_kw={"width_ratios": [4, 1]}
    )
    counted = np.concatenate([loop.repeat & loop.used for loop in loops])
    residual = np.concatenate([loop.residual for loop in loops])[counted]
    band = 2 * survey.repeatability
    along.axhspan(-band, band, color=MUTED, alpha=0.2, linewidth=0)
    along.plot(np.flatnonzero(counted) + 1, residual, "o", color=OBSERVED, markersize=3.5)
    along.locator_params(axis="x", integer=True)
    along.set_xlabel("Occupation", fontsize=9)
    along.set_ylabel("Residual (mGal)", fontsize=9)
    spread.hist(
        residual, math.ceil(math.sqrt(residual.size)), orientation="horizontal", color=OBSERVED
    )
    spread.set_xlabel("Count", fontsize=9)
    return figure
