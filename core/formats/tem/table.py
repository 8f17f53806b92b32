"""TEM soundings in a plain table with a row per gate, whose header names the columns."""

from __future__ import annotations

import re
from pathlib import PurePath
from typing import Any

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ...em.tem.forward import late_time_resistivity
from ...em.tem.loop import COINCIDENT, SINGLE, Loop, array_named
from ...em.tem.sounding import soundings_from
from ...spatial.projection import WGS84
from ..tables.coordinates import named_pairs
from ..tables.datums import declared
from ..tables.delimited import parse_delimited
from ..tables.positions import find_coordinates
from ..tables.table import TextTable
from .values import (
    TemFile,
    VoltageUnit,
    are_relative,
    is_percent,
    metres_in,
    plain_unit,
    relative_unit,
    seconds_in,
    voltage_unit,
)

# Each role's names in order of preference, in lower case without spaces or punctuation.
_NAMES = {
    "sounding": "site sitename sounding soundingname station stn name soundingid id",
    "array": "array configuration config",
    "elevation": "elevation elev altitude z",
    "time": "time gatetime times t",
    "voltage": "voltage normalisedvoltage normalizedvoltage dbzdt dbdt emf response signal "
    "magnitude value v",
    "resistivity": "rholate rhoa rhoapp apparentresistivity resistivity rho",
    "error": "error err errorbar std stdev stddev stderr sd sigma uncertainty voltageerror "
    "dbdterror dbzdterror",
    "relative": "relativeerror relerror relerr relstd errorrel errrel %error %err percenterror",
    "loop_x": "loopx loopside loopsize looplength txloopside txloopsize txside txsize side loop",
    "loop_y": "loopy loopwidth",
    "radius": "radius loopradius txradius",
    "loop_area": "looparea txarea",
    "turns": "turns loopturns txturns",
    "current": "current txcurrent amps",
    "receiver_area": "receiverarea rxarea coilarea coilsize",
    "ramp": "ramp ramptime rampoff turnofftime turnoff",
    "base_freq": "basefreq basefrequency frequency freq",
    "channel": "channel sweep",
    "use": "use inuse used quality keep valid accepted good",
    "reject": "reject rejected skip bad exclude excluded masked",
}
_LENGTHS = ("loop_x", "loop_y", "radius", "elevation")
_OTHER_UNITS = re.compile(r"|[ck]?m2?|ft2?|feet|m?a|k?hz|deg|degrees|ohmm|%|pct|percent")
# By the start of a unit.
_AREAS = {"m2": 1.0, "sqm": 1.0, "cm2": 1e-4, "ft2": metres_in("ft") ** 2}
_FACTORS = {
    "current": {"a": 1.0, "ma": 1e-3},
    "base_freq": {"hz": 1.0, "khz": 1e3},
    "loop_area": _AREAS,
    "receiver_area": _AREAS,
}
_FLAGS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_SMALLEST_CHANNEL = 3
# Without a unit, values beyond these cannot be seconds.
_LATEST_START, _LATEST_END, _LONGEST_RAMP = 4e-3, 3.0, 5e-3


class _Columns:
    """A table's columns by role. A unit follows the name, as in time_ms or "Time (ms)"."""

    def __init__(self, table: TextTable) -> None:
        self.table = table
        spelled: dict[str, tuple[str, str]] = {}
        for column in table.columns:
            for name, unit in _readings(column):
                spelled.setdefault(name, (column, unit or table.units.get(column, "")))
        self._found = {
            role: next(spelled[name] for name in names.split() if name in spelled)
            for role, names in _NAMES.items()
            if any(name in spelled for name in names.split())
        }

    def __contains__(self, role: str) -> bool:
        return role in self._found

    def heading(self, role: str) -> str:
        return self._found[role][0]

    def unit(self, role: str) -> str:
        return self._found[role][1] if role in self and plain_unit(self._found[role][1]) else ""

    def numbers(self, role: str, default: float = np.nan) -> FloatArray:
        if role not in self:
            return np.full(len(self.table), default)
        values, unit = self.table.numbers(self.heading(role)), plain_unit(self.unit(role))
        if role in _LENGTHS:
            return values * metres_in(self.unit(role))
        if not (unit and role in _FACTORS):
            return values
        known = [each for each in _FACTORS[role] if unit.startswith(each)]
        if not known:
            raise self.refusal(role, f"has an unknown unit; use {' or '.join(_FACTORS[role])}")
        return values * _FACTORS[role][known[0]]

    def flags(self, role: str) -> FloatArray:
        """1 for yes and 0 for no, in words or as numbers; NaN for an empty cell."""
        cells = self.table.columns[self.heading(role)] if role in self else [None]
        words = [str(cell).lower() for cell in cells if cell is not None]
        if not (words and set(words) <= set(_FLAGS)):
            return self.numbers(role)
        return np.array([_FLAGS.get(str(cell).lower(), np.nan) for cell in cells])

    def texts(self, role: str, default: str) -> list[str]:
        """An empty cell repeats the one above, as in a spreadsheet."""
        if role not in self:
            return [default] * len(self.table)
        texts = [default]
        for cell in self.table.columns[self.heading(role)]:
            texts.append(texts[-1] if cell is None or cell != cell else str(cell))
        return texts[1:]

    def refusal(self, role: str, fault: str) -> InputError:
        return InputError(f"The column '{self.heading(role)}' of '{self.table.name}' {fault}.")


def is_tem_table(text: str) -> bool:
    """Whether a line near the top names a time and a voltage or resistivity, above numbers."""
    times, values = (
        set(" ".join(_NAMES[role] for role in roles).split())
        for roles in (["time"], ["voltage", "resistivity"])
    )
    top = text[:5000].lower().replace("/", "")
    headings = (set(re.findall("[a-z]+", line)) for line in top.split("\n"))
    named = any(words & times and words & values for words in headings)
    return named and re.search(r"\d[ \t,;|]+[-+]?\d.*\n.*\d", top) is not None


def parse_tem_table(text: str, name: str, loop_size: float | None, progress: Progress) -> TemFile:
    """`loop_size` (m) is the side of the square loop, for a table that gives none."""
    found = _Columns(parse_delimited(text, name, progress=progress))
    if "time" not in found or not ("voltage" in found or "resistivity" in found):
        raise InputError(
            f"'{name}' is not a USF, TEM-FAST or Zonge AVG file, nor a table with the columns "
            "'time' and 'voltage'; name its columns so."
        )
    names = found.texts("sounding", PurePath(name).stem)
    arrays = [array_named(each) for each in found.texts("array", "")]
    columns = {role: found.numbers(role) for role in (*_LENGTHS, "base_freq")}
    columns["x"], columns["y"], crs, unit = _positions(found.table, progress)
    columns["time"] = _seconds(found, "time")
    columns["use"] = np.where(found.flags("reject") > 0, 0, found.flags("use"))
    for column in found.table.columns:
        if plain_unit(column) in ("mask", "flag"):
            progress.warn(
                f"The column '{column}' of '{name}' may mark good gates or bad ones, and is not "
                "used; name it 'use' or 'reject'."
            )
    if "ramp" in found:
        columns["ramp"] = _seconds(found, "ramp")
    _fill_gaps(columns, names)
    for side in (np.sqrt(np.abs(found.numbers("loop_area"))), loop_size or np.nan):
        columns["loop_x"] = np.where(np.isnan(columns["loop_x"]), side, columns["loop_x"])
    columns["channel"] = _channels(found)
    columns |= _voltages(found, columns, arrays, progress)
    return TemFile(name, soundings_from(name, names, arrays, columns), crs, unit=unit)


def _positions(table: TextTable, progress: Progress) -> tuple[FloatArray, FloatArray, str, str]:
    """x, y, and their CRS and unit if known. Columns such as loop_x and loop_y are no position."""
    pairs = [
        pair
        for pair in named_pairs(list(table.columns))
        if pair.rank < 2
        and any(cell == cell and cell is not None for cell in table.columns[pair.x])
    ]
    if not pairs:
        return np.full(len(table), np.nan), np.full(len(table), np.nan), "", ""
    found = find_coordinates(table, progress, x_column=pairs[0].x, y_column=pairs[0].y)
    if found.geographic:
        datums = [each for each in declared(table, found.pair).datums if each != "WGS 84"]
        return found.x, found.y, datums[0] if datums else WGS84, ""
    if found.unit == "km":
        return 1000 * found.x, 1000 * found.y, "", "m"
    return found.x, found.y, "", found.unit if found.unit in ("m", "ft") else ""


def _readings(column: str) -> list[tuple[str, str]]:
    """The ways to split a heading into a name and a unit."""
    if bracketed := re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]\s*", column):
        return [(plain_unit(bracketed[1]), bracketed[2])]
    cuts = [len(column), *(found.start() for found in re.finditer(r"[_ %]", column))]
    splits = [(plain_unit(column[:cut]), column[cut:].replace("_per_", "/")) for cut in cuts]
    return [
        (name, unit.strip("_ "))
        for name, unit in splits
        if seconds_in(unit) or voltage_unit(unit) or _OTHER_UNITS.fullmatch(plain_unit(unit))
    ]


def _seconds(found: _Columns, role: str) -> FloatArray:
    values, unit = found.numbers(role), found.unit(role)
    known = values[np.isfinite(values)]
    if unit:
        scale = seconds_in(unit)
    elif role == "ramp":
        scale = None if (known > _LONGEST_RAMP).any() else 1.0
    else:
        scale = None if (known > _LATEST_END).any() or (known > _LATEST_START).all() else 1.0
    if scale is None:
        raise found.refusal(
            role, f"does not seem to be in seconds; name it {role}_s, {role}_ms or {role}_us"
        )
    return values * scale


def _fill_gaps(columns: dict[str, FloatArray], names: list[str]) -> None:
    """A position or a loop may be written in only some of a sounding's rows."""
    changes = np.array(names[1:]) != np.array(names[:-1])
    for step in (1, -1):
        first = np.r_[True, changes[::step]]
        for role in {"x", "y", "ramp", "base_freq", *_LENGTHS} & set(columns):
            values = columns[role][::step]
            written = np.where(first | np.isfinite(values), np.arange(first.size), 0)
            columns[role] = values[np.maximum.accumulate(written)][::step]


def _channels(found: _Columns) -> FloatArray:
    """Numbers for the channel labels, unless they only count the gates."""
    labels, index = np.unique(found.texts("channel", ""), return_inverse=True)
    gates = np.unique(found.numbers("time")).size
    return index + 1.0 if labels.size * _SMALLEST_CHANNEL <= gates else np.ones(index.size)


def _voltages(
    found: _Columns, columns: dict[str, FloatArray], arrays: list[str], progress: Progress
) -> dict[str, Any]:
    width = np.where(np.isnan(columns["loop_y"]), columns["loop_x"], columns["loop_y"])
    area = np.where(
        columns["radius"] > 0, np.pi * columns["radius"] ** 2, columns["loop_x"] * width
    )
    if "voltage" not in found:
        with np.errstate(divide="ignore", invalid="ignore"):
            at_one_volt = late_time_resistivity(columns["time"], 1 / area, Loop.square(1))
            voltage = (at_one_volt / found.numbers("resistivity")) ** 1.5
        progress.note(f"The voltages of '{found.table.name}' come from its late-time resistivity.")
        voltage = np.where(np.isfinite(voltage), voltage, np.nan)
        stated = "relative" in found or is_percent(found.unit("error"))
        relative = _relative_errors(found, progress) if stated else np.nan
        return {"voltage": voltage, "error": 1.5 * relative * voltage}
    if not found.unit("voltage"):
        divisors = [role for role in ("current", "receiver_area") if role in found]
        ending = f" once divided by its {' and '.join(divisors)}".replace("_", " ")
        (progress.warn if divisors else progress.note)(
            f"'{found.table.name}' names no unit for its voltages; they are taken as V/(A·m²)"
            f"{ending if divisors else ''}."
        )
    own_area = np.where(np.isin(arrays, (COINCIDENT, SINGLE)), area, np.nan)
    scale = _scale(found, "voltage", own_area)
    voltage, error = scale * found.numbers("voltage"), found.numbers("error")
    unlabelled = not found.unit("error") and are_relative(found.numbers("voltage"), error)
    if unlabelled or is_percent(found.unit("error")) or "error" not in found:
        return {"voltage": voltage, "error": np.abs(voltage) * _relative_errors(found, progress)}
    if found.unit("error"):
        scale = _scale(found, "error", own_area)
    return {"voltage": voltage, "error": scale * error}


def _relative_errors(found: _Columns, progress: Progress) -> FloatArray:
    """As fractions; NaN if there are none."""
    role = "relative" if "relative" in found else "error"
    error = found.numbers(role)
    if role not in found or is_percent(found.heading(role) + found.unit(role)):
        return error / 100
    return error * relative_unit(error, found.table.name, progress)


def _scale(found: _Columns, role: str, own_area: FloatArray) -> FloatArray:
    """What turns a column into V/(A·m²). `own_area` is that of a loop which also receives."""
    assumed = VoltageUnit(1.0, "current" not in found, "receiver_area" not in found)
    unit = voltage_unit(found.unit(role)) if found.unit(role) else assumed
    if unit is None:
        raise found.refusal(role, "has an unknown unit; use one such as V/Am2, uV/A or nT/s")
    divisor = turns = found.numbers("turns", 1.0)
    if not unit.per_ampere:
        divisor = divisor * found.numbers("current")
    if not unit.per_area:
        given = found.numbers("receiver_area")
        divisor = divisor * np.where(np.isnan(given), turns * own_area, given)
    if not (divisor > 0)[np.isfinite(found.numbers(role))].all():
        raise found.refusal(
            role,
            "cannot be turned into V/(A·m²); give every row its 'current' (A) and "
            "'receiver_area' (m²), or the 'array' if the loop also receives",
        )
    return unit.scale / np.where(divisor > 0, divisor, np.nan)
