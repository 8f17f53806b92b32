"""What an adjustment says of its loops and stations, and which values it withholds."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...base import Progress, listed
from ...base.arrays import BoolArray, FloatArray
from .network import BEYOND_NOISE, MAX_DRIFT_RATE, MIN_FAULT, Network, Solution, Suspect

# Less likely suspects are not named.
_POSSIBLE = 0.05
_MAX_WARNINGS = 10


def stamps(time: NDArray[np.datetime64], unit: str = "m") -> list[str]:
    return [
        each.replace("T", " ") for each in time.astype(f"datetime64[{unit}]").astype(str).tolist()
    ]


def review(
    network: Network, solution: Solution, names: list[str], times: list[str], progress: Progress
) -> tuple[FloatArray, list[str], BoolArray]:
    """The gravity that can be given, a remark for each station, and which occupations count."""
    gravity, remarks = solution.gravity.copy(), np.full(len(names), "", object)
    _describe_fit(network, solution, progress)

    def loops(which: list[int]) -> str:
        starts = np.searchsorted(network.loop, which)
        named = listed([f"{n + 1} ({times[row][:10]})" for n, row in zip(which, starts)])
        return "loop" + "s" * (len(which) > 1) + " " + named.replace("'", "")

    def mark(stations: BoolArray, remark: str) -> str:
        remarks[stations] = remark
        return listed([names[index] for index in np.flatnonzero(stations)])

    def only_in(occupations: BoolArray) -> BoolArray:
        return np.bincount(network.station[~occupations], minlength=len(names)) == 0

    if solution.open_loops:
        alone = only_in(np.isin(network.loop, solution.open_loops))
        alone[network.base] = False
        stations = mark(alone, "drift unknown")
        progress.warn(
            f"No repeat fixes the drift of {loops(solution.open_loops)}"
            + (f", so {stations} have large errors" if stations else "")
            + "; end each loop at a station that was read before."
        )
    if not network.tied.all():
        stations = mark(only_in(~network.tied), "not tied to the base")
        progress.warn(
            f"No station links {loops(np.unique(network.loop[~network.tied]).tolist())} to the "
            f"base '{names[network.base]}', so {stations} get no gravity; check the names, or "
            "adjust that part with a base of its own."
        )
    if fast := [
        int(network.loop[rows[0]]) for rows in network.loops if _is_fast(network, solution, rows)
    ]:
        progress.warn(
            f"The drift of {loops(fast)} is over {MAX_DRIFT_RATE} mGal an hour, so it may be a "
            "tare or a blunder, which the errors do not allow for; check the closing readings."
        )
    chance = np.zeros(network.station.size)
    faults = sorted(solution.faults, key=lambda fault: -abs(fault[0].size))
    for number, fault in enumerate(faults):
        named = [each for each in fault if each.probability > _POSSIBLE] or fault[:1]
        causes = ", or ".join(_explain(each, network, solution, names, times) for each in named)
        sure = len(named) == 1
        outcome = (
            "it is allowed for"
            if sure
            else "the repeats cannot tell which, and the errors allow for that"
        )
        (progress.warn if number < _MAX_WARNINGS else progress.note)(
            f"There is {causes}; {outcome}."
        )
        for each in named:
            if each.after is None:
                chance[each.occupation] += each.probability
                remarks[network.station[each.occupation]] = (
                    "blunder left out" if sure else "possible blunder"
                )
            else:
                remarks[network.station[each.after + 1 : each.occupation]] = "near a tare"
    if len(faults) > _MAX_WARNINGS:
        progress.warn(
            f"There are {len(faults):,} blunders and tares in all; the log names the rest."
        )
    # Between two possible values lies one that is sure to be wrong.
    split = (only_in(chance > _POSSIBLE) | (remarks == "near a tare")) & (
        solution.error > BEYOND_NOISE
    )
    split[network.base] = False
    if split.any():
        gravity[split] = np.nan
        progress.warn(
            f"Gravity at {mark(split, 'undecided blunder or tare')} depends on where the fault "
            "lies, so none is given; delete or rename the wrong readings, or read them again."
        )
    return gravity, remarks.tolist(), network.tied & (chance <= _POSSIBLE)


def _describe_fit(network: Network, solution: Solution, progress: Progress) -> None:
    progress.note(
        f"Stations: {solution.gravity.size:,}; occupations: {network.station.size:,}; loops: "
        f"{network.loop[-1] + 1:,}; repeats to spare: {solution.redundancy:,}."
    )
    if not solution.redundancy:
        progress.warn(
            "No repeat is left over to check the result, so a blunder would go unseen and the "
            "errors are those of a typical Scintrex survey; read some stations twice."
        )
        return
    shape = "straight" if solution.linear > 0.5 else "curved"
    progress.note(
        f"An occupation repeats to {solution.repeatability:.4f} mGal, and the drift within loops "
        f"is most likely {shape}."
    )
    if solution.repeatability > BEYOND_NOISE:
        progress.warn(
            f"Repeats disagree by {solution.repeatability:.2g} mGal, far more than a gravimeter's "
            "noise; check the station names and the unit of the readings."
        )


def _is_fast(network: Network, solution: Solution, rows: NDArray[np.integer]) -> bool:
    """Whether a loop without a tare drifts more than a meter can."""
    if any(each.after in rows for fault in solution.faults for each in fault):
        return False
    change = abs(solution.drift[rows[-1]] - solution.drift[rows[0]])
    return bool(change > MAX_DRIFT_RATE * network.hours[rows[-1]] + MIN_FAULT)


def _explain(
    suspect: Suspect, network: Network, solution: Solution, names: list[str], times: list[str]
) -> str:
    def place(row: int) -> str:
        return f"'{names[network.station[row]]}' ({times[row]} UTC)"

    row, size = suspect.occupation, f"{suspect.size:+.3f} mGal"
    if suspect.after is not None:
        return f"a tare of {size} between {place(suspect.after)} and {place(row)}"
    # A mistyped name leaves a sound reading of another station.
    off = np.abs(solution.gravity - (network.value[row] - solution.drift[row]))
    fits = off < np.minimum(3 * np.hypot(solution.error, solution.repeatability), MIN_FAULT)
    fits[network.station[row]] = False
    others = [names[index] for index in np.flatnonzero(fits)]
    hint = f", whose reading would fit {listed(others)}" if 0 < len(others) <= 2 else ""
    return f"a blunder of {size} at {place(row)}{hint}"


def name_strays(
    value: FloatArray,
    mean: FloatArray,
    kept: BoolArray,
    station: NDArray[np.str_],
    time: NDArray[np.datetime64],
    progress: Progress,
) -> None:
    """A meter that is still settling is worth a note; a misread or misnamed reading, a warning."""
    far = np.abs(value - mean) > BEYOND_NOISE
    cases = [
        (~kept & ~far, "stray from the others at their station, and are left out"),
        (~kept & far, "are far from the others at their station, and are left out"),
        (kept & far, "disagree, so their mean has a large error; check their names"),
    ]
    for rows, what in cases:
        if rows.any():
            where = [f"{name} at {when}" for name, when in zip(station[rows], stamps(time[rows]))]
            say = progress.warn if far[rows].any() else progress.note
            say(f"The readings {listed(where)} {what}.")
