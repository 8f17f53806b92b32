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
_DRIFT_UNKNOWN = "drift unknown"


def stamps(time: NDArray[np.datetime64], unit: str = "m") -> list[str]:
    return [
        each.replace("T", " ") for each in time.astype(f"datetime64[{unit}]").astype(str).tolist()
    ]


class Review:
    """Warns of doubts. `gravity` is what can be given, and `sound` marks the occupations used."""

    def __init__(
        self,
        network: Network,
        solution: Solution,
        names: list[str],
        times: list[str],
        progress: Progress,
    ) -> None:
        self._network, self._solution, self._progress = network, solution, progress
        self._names, self._times = names, times
        self.gravity, self.sound = solution.gravity.copy(), network.tied.copy()
        self.remarks = np.full(len(names), "", object)
        _describe_fit(network, solution, progress)
        self._name_faults()
        self._name_loops()
        self._withhold()

    def _name_faults(self) -> None:
        faults = sorted(self._solution.faults, key=lambda fault: -abs(fault[0].size))
        for number, fault in enumerate(faults):
            named = [each for each in fault if each.probability > _POSSIBLE] or fault[:1]
            causes = ", or ".join(map(self._explain, named))
            doubt = "the repeats cannot tell which, and " * (len(named) > 1)
            say = self._progress.warn if number < _MAX_WARNINGS else self._progress.note
            say(f"There is {causes}; {doubt}the result allows for it.")
            for each in named:
                if each.after is None:
                    self.sound[each.occupation] = False
                    rows, remark = slice(each.occupation, each.occupation + 1), "suspected blunder"
                else:
                    rows, remark = slice(each.after + 1, each.occupation), "near a tare"
                self.remarks[self._network.station[rows]] = remark
        if len(faults) > _MAX_WARNINGS:
            self._progress.warn(f"There are {len(faults):,} blunders and tares; the log names all.")

    def _name_loops(self) -> None:
        network, solution, warn = self._network, self._solution, self._progress.warn
        if solution.open_loops:
            stations = self._mark(self._only_in(solution.open_loops), _DRIFT_UNKNOWN)
            warn(
                f"No repeat fixes the drift of {self._loops(solution.open_loops)}"
                + f", so the errors at {stations} are large" * bool(stations)
                + "; end each loop at a station that was read before."
            )
        if untied := np.unique(network.loop[~network.tied]).tolist():
            stations = self._mark(self._only_in(untied), "not tied to the base")
            warn(
                f"No station links {self._loops(untied)} to the base "
                f"'{self._names[network.base]}', so no gravity is given at {stations}; check the "
                "names, or adjust that part with a base of its own."
            )
        tared = self._faulty_loops(tares_only=True)
        fast = [
            network.loop[first]
            for first, last in (rows[[0, -1]] for rows in network.loops)
            if abs(solution.drift[last] - solution.drift[first])
            > MAX_DRIFT_RATE * network.hours[last] + MIN_FAULT
        ]
        if fast := sorted(set(fast) - set(tared)):
            warn(
                f"The drift of {self._loops(fast)} is over {MAX_DRIFT_RATE} mGal an hour, so it "
                "may be a tare or a blunder, which the errors do not allow for; check the closing "
                "readings."
            )

    def _withhold(self) -> None:
        """Between the values that two suspects would give lies one that is sure to be wrong."""
        limit = max(BEYOND_NOISE, 5 * self._solution.repeatability)
        poor = (self._solution.error > limit) & (self.remarks != _DRIFT_UNKNOWN)
        undecided = poor & (self._only_in(self._faulty_loops()) | (self.remarks != ""))
        undecided[self._network.base] = False
        self.gravity[undecided] = np.nan
        if stations := self._mark(undecided, "undecided blunder or tare"):
            self._progress.warn(
                f"Gravity at {stations} depends on where the fault lies, so none is given; delete "
                "or rename the wrong readings, or read them again."
            )
        if stations := self._mark(poor & ~undecided, "large error"):
            self._progress.warn(
                f"The errors at {stations} are over {limit:.2g} mGal; read them again."
            )

    def _faulty_loops(self, *, tares_only: bool = False) -> list[int]:
        suspects = (each for fault in self._solution.faults for each in fault)
        rows = [each.occupation for each in suspects if each.after is not None or not tares_only]
        return list(self._network.loop[rows])

    def _only_in(self, loops: list[int]) -> BoolArray:
        """The stations, but for the base, that no other loop visits."""
        network = self._network
        elsewhere = np.r_[network.station[~np.isin(network.loop, loops)], network.base]
        return np.asarray(np.bincount(elsewhere, minlength=len(self._names)) == 0)

    def _mark(self, stations: BoolArray, remark: str) -> str:
        self.remarks[stations] = remark
        return listed([self._names[index] for index in np.flatnonzero(stations)])

    def _loops(self, which: list[int]) -> str:
        starts = np.searchsorted(self._network.loop, which)
        named = listed([f"{n + 1} ({self._times[row][:10]})" for n, row in zip(which, starts)])
        return "loop" + "s" * (len(which) > 1) + " " + named.replace("'", "")

    def _explain(self, suspect: Suspect) -> str:
        network, solution = self._network, self._solution

        def place(row: int) -> str:
            return f"'{self._names[network.station[row]]}' ({self._times[row]} UTC)"

        row, size = suspect.occupation, f"{suspect.size:+.3f} mGal"
        if suspect.after is not None:
            return f"a tare of {size} between {place(suspect.after)} and {place(row)}"
        # A mistyped name leaves a sound reading of another station.
        off = np.abs(solution.gravity - (network.value[row] - solution.drift[row]))
        fits = off < np.minimum(3 * np.hypot(solution.error, solution.repeatability), MIN_FAULT)
        fits[network.station[row]] = False
        others = [self._names[index] for index in np.flatnonzero(fits)]
        hint = f", whose reading would fit {listed(others)}" if 0 < len(others) <= 2 else ""
        return f"a blunder of {size} at {place(row)}{hint}"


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
