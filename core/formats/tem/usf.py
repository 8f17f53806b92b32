"""TEM soundings in the Universal Sounding Format, as WalkTEM, sTEM and terraTEM write it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ...em.tem.loop import CENTRAL, COINCIDENT, SINGLE, Loop, array_named
from ...em.tem.sounding import TemSounding
from ..text.parsing import parse_number
from .values import (
    TemFile,
    are_relative,
    is_percent,
    metres_in,
    numbers_in,
    position,
    relative_unit,
    require_positive,
    require_width,
    voltage_unit,
    without_dummies,
)

_KEYWORD = re.compile(r"(/+)\s*(\w+)\s*:?\s*(.*)")
# A header with one of these that follows data starts a new sounding.
_SOUNDING_KEYS = {"ARRAY", "SOUNDING_NAME", "SOUNDING_NUMBER"}
# Sweeps that agree in all of these are repeats of one decay.
_CHANNEL_KEYS = ("CHANNEL", "FREQUENCY", "RAMP_TIME", "TIME_DELAY", "COIL_SIZE")
# A coil within this fraction of the loop's side from its centre reads as the centre does.
_CENTRED = 0.05
# WalkTEM and its kin, which write one of these, count time from the start of the ramp.
_FROM_RAMP_START = {"TX_TURNONTIME", "TX_RAMP"}
# A loop or coil higher than this (m) does not lie on the ground.
_ON_GROUND = 2.0
_ERRORS = ("ERROR_BAR", "ERROR", "STD", "ST_DEV")


@dataclass
class _Sweep:
    """One block of data with its keywords, and those that it inherits, by line and value."""

    source: str
    line: int
    keys: dict[str, tuple[int, str]]
    names: list[str]
    rows: list[list[float]] = field(default_factory=list)

    @property
    def from_ramp_start(self) -> bool:
        return not _FROM_RAMP_START.isdisjoint(self.keys)

    @property
    def is_noise(self) -> bool:
        return bool(self.number("SWEEP_IS_NOISE", 0))

    def text(self, key: str) -> str:
        return self.keys.get(key, (0, ""))[1]

    def numbers(self, key: str) -> list[float]:
        return self.parse(_cells(self.text(key)), self.keys.get(key, (0, ""))[0])

    def number(self, key: str, default: float = math.nan) -> float:
        return next((each for each in self.numbers(key)[:1] if math.isfinite(each)), default)

    def parse(self, cells: list[str], line: int) -> list[float]:
        """NaN for the dummy, which may be a word, or a number that is printed in another way."""
        dummy = self.text("DUMMY")
        numbers = numbers_in(["" if cell == dummy else cell for cell in cells], self.source, line)
        return [math.nan if each == self._dummy else each for each in numbers]

    @cached_property
    def _dummy(self) -> float:
        return parse_number(self.text("DUMMY")) or math.nan

    @property
    def error_name(self) -> str:
        return next((name for word in _ERRORS for name in self.names if word in name), "")

    def column(self, name: str, default: float = math.nan) -> FloatArray:
        if name not in self.names:
            return np.full(len(self.rows), default)
        values = without_dummies(np.array(self.rows)[:, self.names.index(name)])
        # Five digits may have rounded the dummy.
        return np.where(np.isclose(values, self._dummy, rtol=5e-5, atol=0), np.nan, values)


def is_usf(text: str) -> bool:
    return re.search(r"(?im)^\s*(//\s*(USF|SOUNDINGS)|/ARRAY\s*:)", text[:5000]) is not None


def parse_usf(text: str, name: str, progress: Progress) -> TemFile:
    """Repeated sweeps are stacked, noise sweeps are dropped and calibrations are applied."""
    groups = _sweeps(text, name, progress)
    if not groups:
        raise InputError(f"'{name}' has no block of data; it may be cut off, so get a new copy.")
    first = groups[0][0]
    for sweeps in groups:
        _require_count(len(sweeps), sweeps[0].number("SWEEPS"), "sweeps", sweeps[0])
    _require_count(len(groups), first.number("SOUNDINGS"), "soundings", first)
    stem, code = PurePath(name).stem, first.number("EPSG", 0)
    relative = _relative_unit([sweep for sweeps in groups for sweep in sweeps], progress)
    soundings = [
        _sounding(sweeps, stem if len(groups) == 1 else f"{stem}_{index}", relative, progress)
        for index, sweeps in enumerate(groups, 1)
    ]
    return TemFile(name, soundings, f"EPSG:{code:.0f}" if code > 0 else "", first.from_ramp_start)


def _cells(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line)


def _sweeps(text: str, name: str, progress: Progress) -> list[list[_Sweep]]:
    """The sweeps of each sounding."""
    main: dict[str, tuple[int, str]] = {}
    header: dict[str, tuple[int, str]] = {}
    groups: list[list[_Sweep]] = []
    sweep = None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line[0] in "!#%":
            continue
        if keyword := _KEYWORD.match(line):
            sweep, key = None, keyword[2].upper()
            (header if keyword[1] == "/" else main)[key] = (number, keyword[3].strip("\"' \t"))
        elif sweep is not None:
            require_width(_cells(line), len(sweep.names), name, number)
            sweep.rows.append(sweep.parse(_cells(line), number))
        elif main or header:
            progress.check()
            if not groups or _starts_sounding(header, groups[-1][0]):
                groups.append([])
            inherited = groups[-1][0].keys if groups[-1] else main
            keys = {**inherited, "SWEEP_IS_NOISE": (0, "0"), **header}
            sweep, header = _Sweep(name, number, keys, _cells(line.upper())), {}
            groups[-1].append(sweep)
    return groups


def _starts_sounding(header: dict[str, tuple[int, str]], first: _Sweep) -> bool:
    """Some writers repeat the whole header for each sweep."""
    keys = _SOUNDING_KEYS & set(header)
    if any(header[key][1] != first.text(key) for key in keys):
        return True
    return bool(keys) and header.get("SWEEP_NUMBER", (0, ""))[1] in ("", first.text("SWEEP_NUMBER"))


def _require_count(found: int, declared: float, what: str, sweep: _Sweep) -> None:
    if found < declared:
        raise InputError(
            f"'{sweep.source}' has {found} of the {declared:.0f} {what} that its header above line "
            f"{sweep.line} declares; it is cut off, so get a new copy."
        )


def _require_gates(sweeps: list[_Sweep]) -> None:
    """POINTS counts the gates of each sweep or, if it stands only once, perhaps those of all."""
    total = sum(len(sweep.rows) for sweep in sweeps)
    once = len({sweep.keys.get("POINTS") for sweep in sweeps}) == 1
    if not (once and total == sweeps[0].number("POINTS")):
        for sweep in sweeps:
            _require_count(len(sweep.rows), sweep.number("POINTS"), "gates", sweep)


def _relative_unit(sweeps: list[_Sweep], progress: Progress) -> float | None:
    """What turns a file's errors into fractions of their voltages; None if they are voltages."""
    if any(is_percent(sweep.error_name) for sweep in sweeps):
        return 0.01
    told = [s for s in sweeps if s.rows and s.error_name != "ST_DEV" and not s.is_noise]
    voltage = np.concatenate([[], *(sweep.column("VOLTAGE") for sweep in told)])
    error = np.concatenate([[], *(sweep.column(sweep.error_name) for sweep in told)])
    return relative_unit(error, told[0].source, progress) if are_relative(voltage, error) else None


def _sounding(
    sweeps: list[_Sweep], fallback_name: str, relative: float | None, progress: Progress
) -> TemSounding:
    first = sweeps[0]
    for sweep in sweeps:
        if not ({"TIME", "VOLTAGE"} <= set(sweep.names) and sweep.rows):
            raise InputError(
                f"The block at line {sweep.line} of '{sweep.source}' has no TIME and VOLTAGE "
                "values; export the TEM voltages again."
            )
    _require_gates(sweeps)
    signals = [sweep for sweep in sweeps if not sweep.is_noise]
    if not signals:
        raise InputError(f"'{first.source}' has a sounding of noise sweeps only; remove it.")
    loops = [_loop(sweep) for sweep in signals]
    # A sounding may add an offset coil to its central one.
    loop = next((each for each in loops if each.array == CENTRAL), loops[0])
    if others := len(loops) - loops.count(loop):
        progress.warn(
            f"{others} sweeps from line {first.line} of '{first.source}' on have another loop or "
            "an offset coil, and are left out."
        )
    channels: dict[Any, list[dict[str, FloatArray]]] = {}
    for sweep in (sweep for sweep, own in zip(signals, loops) if own == loop):
        progress.check()
        key = (*map(sweep.text, _CHANNEL_KEYS), sweep.column("TIME").tobytes())
        channels.setdefault(key, []).append(_gates(sweep, loop, relative))
    stacks = [_stacked(repeats, number) for number, repeats in enumerate(channels.values(), 1)]
    arrays: Any = {key: np.concatenate([each[key] for each in stacks]) for key in stacks[0]}
    x, y, elevation = position(first.numbers("LOCATION"))
    elevation *= metres_in(first.text("LENGTH_UNITS"))
    name = first.text("SOUNDING_NAME")
    name = name if name.strip("0.") else fallback_name
    return TemSounding(name, loop, **arrays, x=x, y=y, elevation=elevation)


def _loop(sweep: _Sweep) -> Loop:
    metres = metres_in(sweep.text("LENGTH_UNITS"))
    sides = [metres * side for side in sweep.numbers("LOOP_SIZE")[:2]] or [math.nan]
    length, width = (require_positive(sides[k], "LOOP_SIZE", sweep.source) for k in (0, -1))
    array = array_named(sweep.text("ARRAY"))
    place = [*sweep.numbers("COIL_LOCATION")[:2], sweep.number("RX_OFFSET", 0)]
    offset = metres * math.hypot(*np.nan_to_num(place))
    if metres * max(sweep.number(key, 0) for key in ("TX_HEIGHT", "RX_HEIGHT")) > _ON_GROUND:
        array = "airborne"
    elif array == CENTRAL or ("fixed" in array and sweep.text("COIL_LOCATION")):
        array = "offset loop" if offset > _CENTRED * min(length, width) else CENTRAL
    return Loop(length, width, array)


def _gates(sweep: _Sweep, loop: Loop, relative: float | None) -> dict[str, FloatArray]:
    count, voltage, error = len(sweep.rows), sweep.column("VOLTAGE"), sweep.column(sweep.error_name)
    if sweep.error_name == "ST_DEV":
        # terraTEM gives the scatter of single readings, not the error of their mean.
        error = error / math.sqrt(max(sweep.number("STACK_SIZE", 1), 1))
    elif relative:
        error = np.abs(voltage) * error * relative
    ramp = sweep.number("RAMP_TIME", 0)
    time = sweep.column("TIME") + sweep.number("TIME_DELAY", 0) - _filter_delay(sweep)
    if sweep.from_ramp_start:
        time -= ramp
    scale = _voltage_scale(sweep, loop)
    gates = {
        "time": time,
        "voltage": scale * voltage,
        "error": abs(scale) * error,
        "ramp": np.full(count, ramp or math.nan),
        "base_frequency": np.full(count, sweep.number("FREQUENCY")),
        "use": np.minimum(sweep.column("QUALITY", 1), sweep.column("MASK", 1)),
    }
    return {key: values[np.isfinite(time)] for key, values in gates.items()}


def _filter_delay(sweep: _Sweep) -> float:
    """Past its first few time constants, a low-pass filter only delays the decay."""
    values = sweep.numbers("LOW_PASS")
    stages = [(cut, order) for cut, order in zip(values[::2], values[1::2]) if cut > 0 < order]
    return sum(1 / (2 * math.pi * cut * math.sin(math.pi / (2 * order))) for cut, order in stages)


def _voltage_scale(sweep: _Sweep, loop: Loop) -> float:
    """What turns the file's voltages into V/(A·m²)."""
    unit = voltage_unit(sweep.text("VOLTAGE_UNITS") or "V/AM2")
    if unit is None:
        raise InputError(
            f"The VOLTAGE_UNITS of '{sweep.source}' are '{sweep.text('VOLTAGE_UNITS')[:20]}', "
            "which is no unit of dB/dt; export it in V/AM2 or V/AMP."
        )
    turns = require_positive(sweep.number("LOOP_TURNS", 1), "LOOP_TURNS", sweep.source)
    scale = unit.scale * sweep.number("FIELD_SHIFT_FACTOR", 1) / turns
    if not unit.per_ampere:
        scale /= require_positive(sweep.number("CURRENT"), "CURRENT", sweep.source)
    if unit.per_area:
        return scale
    if loop.array in (COINCIDENT, SINGLE):
        return scale / (turns * loop.area)
    return scale / require_positive(sweep.number("COIL_SIZE"), "COIL_SIZE", sweep.source)


def _stacked(repeats: list[dict[str, FloatArray]], channel: int) -> dict[str, Any]:
    """The mean of the good readings of each gate, with its standard error."""
    voltage, error, quality = (
        np.array([each[key] for each in repeats]) for key in ("voltage", "error", "use")
    )
    good = np.isfinite(voltage) & (quality > 0)
    use = good.any(axis=0)
    counted = np.where(use, good, np.isfinite(voltage))
    count = np.where(counted.any(axis=0), counted.sum(axis=0), np.nan)
    mean = np.sum(voltage, axis=0, where=counted) / count
    squares = np.sum((voltage - mean) ** 2, axis=0, where=counted)
    scatter = np.sqrt(squares / (count * np.maximum(count - 1, 1)))
    stated = np.sqrt(np.sum(error**2, axis=0, where=counted)) / count
    stack = {"voltage": mean, "error": np.fmax(scatter, stated), "use": use}
    return {**repeats[0], **stack, "channel": np.full(mean.size, channel)}
