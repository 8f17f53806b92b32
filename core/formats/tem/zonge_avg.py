"""TEM soundings in Zonge's AVG files: TEMAVG's fixed columns, or the later comma-separated form."""

from __future__ import annotations

import math
import re
from pathlib import PurePath
from typing import Any

import numpy as np

from ...base import InputError, Progress
from ...em.tem.loop import COINCIDENT, SINGLE, Loop
from ...em.tem.sounding import TemSounding
from .values import (
    TemFile,
    metres_in,
    numbers_in,
    require_positive,
    require_width,
    seconds_in,
    voltage_unit,
    without_dummies,
)

# The later form's keywords and columns, by the names that TEMAVG uses. Dots are dropped.
_ALIASES = {
    "temarray": "array",
    "surveyarray": "array",
    "rxstn": "station",
    "rxcmp": "cmp",
    "txfreq": "freq",
    "txstn": "tx",
    "twincenter": "time",
    "twinindex": "win",
    "dbdtmag": "magnitude",
    "dbdterr": "error",
    "dbdtwgt": "weight",
    "unitdbdt": "unitb",
}
_SETTING = re.compile(r"\$\s*(?:\w+\s*:)?\s*([\w.]+)\s*=(.*)")
_UNIT = re.compile(r"[A-Za-zµμ][\w^]*$")
# TEMAVG marks a gate with 2 if it is good, and with less if it is to be skipped.
_GOOD = 2


class _Gate:
    """One row, with the settings in force above it; each value keeps its line number."""

    def __init__(self, source: str, values: dict[str, tuple[int, str]]) -> None:
        self.source, self._values = source, values

    def text(self, key: str, default: str = "") -> str:
        return self._values.get(key, (0, default))[1]

    def numbers(self, key: str) -> list[float]:
        line, text = self._values.get(key, (0, ""))
        cells = re.findall(r"[^\s,]+", text)
        return numbers_in(cells[:-1] if self.unit(key) else cells, self.source, line)

    def number(self, key: str, default: float = math.nan) -> float:
        return next(iter(self.numbers(key)), default)

    def unit(self, key: str, default: str = "") -> str:
        words = self.text(key).split()
        return words[-1] if len(words) > 1 and _UNIT.match(words[-1]) else default


def is_zonge_avg(text: str) -> bool:
    return re.search(r"(?im)^\s*(\\\s*\w*AVG|\$\s*(TEM:|\w+\.\w+\s*=))", text[:5000]) is not None


def parse_zonge_avg(text: str, name: str, progress: Progress) -> TemFile:
    """A sounding for each station's vertical component. The format holds no positions."""
    stations: dict[tuple[str, str], list[_Gate]] = {}
    gates = _gates(text, name, progress)
    for gate in gates:
        if gate.text("cmp", "Hz").lower().endswith("z"):
            stations.setdefault((gate.text("station"), gate.text("tx")), []).append(gate)
    if not stations:
        raise InputError(f"'{name}' has no gates of the vertical component; export Hz.")
    if others := len(gates) - sum(map(len, stations.values())):
        progress.note(f"{others:,} gates of horizontal components in '{name}' are left out.")
    return TemFile(name, [_sounding(rows) for rows in stations.values()])


def _key(text: str) -> str:
    key = text.lower().replace(".", "")
    return _ALIASES.get(key, key)


def _gates(text: str, name: str, progress: Progress) -> list[_Gate]:
    settings: dict[str, tuple[int, str]] = {}
    columns: list[str] = []
    gates = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        progress.check()
        cells = [cell.strip() for cell in line.split(",")] if "," in line else line.split()
        if setting := _SETTING.match(line):
            settings[_key(setting[1])] = (number, setting[2].strip())
        elif not line or line[0] in '\\/!"$':
            continue
        elif {"time", "magnitude"} <= set(map(_key, cells)):
            columns = [_key(cell) for cell in cells]
        elif columns:
            require_width(cells, len(columns), name, number)
            row = {column: (number, cell) for column, cell in zip(columns, cells)}
            gates.append(_Gate(name, {**settings, **row}))
    if not gates:
        raise InputError(
            f"'{name}' has no columns of TEM times and magnitudes; it is cut off or holds another "
            "kind of survey, so choose the file that TEMAVG wrote."
        )
    return gates


def _sounding(gates: list[_Gate]) -> TemSounding:
    def column(key: str, default: float = math.nan) -> Any:
        return without_dummies(np.array([gate.number(key, default) for gate in gates]))

    first = gates[0]
    loop, turns = _loop(first)
    unit = voltage_unit(first.text("unitb", "uV/A"))
    if unit is None or not unit.per_ampere:
        raise InputError(f"The unit of '{first.source}' is not per ampere; export it in uV/A.")
    own_area = turns * loop.area if loop.array in (COINCIDENT, SINGLE) else math.nan
    areas = [require_positive(each, "RXarea", first.source) for each in column("rxarea", own_area)]
    scale = unit.scale / (turns * (1 if unit.per_area else np.array(areas)))
    voltage = scale * column("magnitude")
    time = column("time") * (seconds_in(first.text("unittime", "ms")) or 1e-3)
    ramp = column("txramp") * (seconds_in(first.unit("txramp", "us")) or 1e-6)
    return TemSounding(
        re.sub(r"\.0*$", "", first.text("station")) or PurePath(first.source).stem,
        loop,
        time,
        voltage,
        np.fmax(scale * column("error"), np.abs(voltage) * column("%mag") / 100),
        np.where(ramp > 0, ramp, np.nan),
        column("freq"),
        channel=np.cumsum(np.r_[True, np.diff(time) <= 0]),
        use=(column("skp", _GOOD) >= _GOOD) & (column("weight", 1) > 0),
    )


def _loop(gate: _Gate) -> tuple[Loop, float]:
    """The loop, and its turns: TXarea is the area times the turns."""
    moment = gate.number("txarea")
    default = gate.text("unitlength", "m")
    sides = [
        side * metres_in(gate.unit(key, default))
        for key in ("txdx", "txdy", "txlength")
        for side in gate.numbers(key)
        if side > 0
    ][:2] or [math.sqrt(require_positive(moment, "loop size (TXdx, TXdy)", gate.source))]
    loop = Loop(sides[0], sides[-1], gate.text("array"))
    turns = max(round(moment / loop.area), 1) if moment > 0 else gate.number("txturns", 1)
    return loop, require_positive(turns, "number of turns", gate.source)
