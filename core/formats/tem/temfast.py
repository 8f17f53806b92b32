"""The text files of the TEM-FAST 48."""

from __future__ import annotations

import math
import re
from pathlib import PurePath

import numpy as np

from ...base import InputError
from ...em.tem.loop import CENTRAL, COINCIDENT, Loop
from ...em.tem.sounding import TemSounding
from .values import TemFile, numbers_in, position, require_positive, require_width, without_dummies

_START = re.compile(r"(?im)^[ \t]*TEM-FAST\b")
_COLUMNS = 5
# Time range 1 has this many gates, and each further one four more.
_MIN_GATES = 16


def is_temfast(text: str) -> bool:
    return bool(_START.search(text[:5000])) and "T-LOOP" in text[:5000].upper()


def parse_temfast(text: str, name: str) -> TemFile:
    """The file gives no turn-off time, so the ramp is unknown."""
    starts = [found.start() for found in _START.finditer(text)]
    soundings, line = [], text.count("\n", 0, starts[0]) + 1
    for start, end in zip(starts, [*starts[1:], len(text)]):
        soundings.append(_sounding(text[start:end], name, line))
        line += text.count("\n", start, end)
    return TemFile(name, soundings, from_ramp_start=True)


def _sounding(block: str, name: str, first_line: int) -> TemSounding:
    def setting(label: str, default: float = math.nan) -> float:
        found = re.search(rf"(?im){label}[ \t]*(\S+)", block)
        if found is None:
            return default
        return numbers_in([found[1]], name, first_line + block.count("\n", 0, found.start()))[0]

    sender, receiver = (
        require_positive(setting(rf"{key} *\(m\)"), key, name) for key in ("T-LOOP", "R-LOOP")
    )
    turns = require_positive(setting("TURN=", 1), "TURN", name)
    rows = _rows(block, name, first_line)
    if not rows or len(rows) < _MIN_GATES + 4 * (setting("Time-Range") - 1):
        raise InputError(
            f"The sounding at line {first_line} of '{name}' has only {len(rows)} gates; it is cut "
            "off, so get a new copy."
        )
    _, microseconds, voltage, error, _ = without_dummies(np.array(rows).T)
    moments = (turns * receiver) ** 2
    label = re.search(r"(?im)^[ \t]*#Set(.*)", block)
    x, y, elevation = position([setting(rf"^[ \t]*Location.*\b{axis}=") for axis in "xyz"])
    return TemSounding(
        (label[1].strip() if label else "") or PurePath(name).stem,
        Loop.square(sender, COINCIDENT if sender == receiver else CENTRAL),
        microseconds * 1e-6,
        voltage / moments,
        error / moments,
        np.full(len(rows), np.nan),
        x=x,
        y=y,
        elevation=elevation,
    )


def _rows(block: str, name: str, first_line: int) -> list[list[float]]:
    rows, started = [], False
    for number, line in enumerate(block.split("\n"), first_line):
        if started and (cells := line.split()):
            require_width(cells, _COLUMNS, name, number)
            rows.append(numbers_in(cells, name, number))
        started = started or line.strip().lower().startswith("channel")
    return rows
