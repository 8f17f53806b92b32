"""Units, numbers and positions as TEM files write them, and what each reader returns."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ...base.nodata import is_dummy
from ...base.units import LENGTH
from ...em.tem.sounding import TemSounding
from ..text.parsing import is_blank, parse_number

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "micro": 1e-6, "milli": 1e-3, "n": 1e-9, "p": 1e-12}
_PREFIX = "(micro|milli|[munp]?)"
# Of gates that hold only noise, 3 % are this many times smaller than their error.
_BEYOND_NOISE = 30.0
# Hardly any decay is measured to within this many per cent, so less is a fraction.
_FINEST_PERCENT = 0.2


@dataclass(frozen=True)
class TemFile:
    """The soundings of one TEM file.

    Attributes
    ----------
    name : str
        The file's name.
    soundings : list of TemSounding
    crs : str
        Of their positions, such as "EPSG:32614"; empty if the file names none.
    from_ramp_start : bool
        Whether gates whose ramp is unknown are still timed from its start.
    unit : str
        Of x and y, "m" or "ft", if the file gives one apart from a CRS.
    """

    name: str
    soundings: list[TemSounding]
    crs: str = ""
    from_ramp_start: bool = False
    unit: str = ""


@dataclass(frozen=True)
class VoltageUnit:
    """`scale` gives volts; the flags say what they have already been divided by."""

    scale: float
    per_ampere: bool
    per_area: bool


def plain_unit(text: str) -> str:
    """A unit in lower case, with nothing but letters, digits and %."""
    spelled = text.lower().replace("µ", "u").replace("μ", "u").replace("²", "2")
    return re.sub(r"[^a-z0-9%]", "", spelled)


def voltage_unit(text: str) -> VoltageUnit | None:
    """The meaning of V/AM2, µV/A, nT/s, mV and so on; None for anything else."""
    ampere = "(?:amperes?|amps?|a)"
    found = re.fullmatch(
        rf"{_PREFIX}(?:v(?:olts?)?({ampere})?(m2)?({ampere})?|t({ampere})?(s|sec)({ampere})?)",
        plain_unit(text),
    )
    if found is None:
        return None
    per_ampere = any(found[group] for group in (2, 4, 5, 7))
    return VoltageUnit(_PREFIXES[found[1]], per_ampere, bool(found[3] or found[6]))


def seconds_in(unit: str) -> float | None:
    """The length of s, ms, µs and so on; None for anything else."""
    found = re.fullmatch(rf"{_PREFIX}s(?:ec(?:ond)?s?)?", plain_unit(unit))
    return _PREFIXES[found[1]] if found else None


def metres_in(unit: str) -> float:
    return LENGTH.factor(LENGTH.spelt(unit) or "m")


def is_percent(text: str) -> bool:
    """Whether a unit, or a heading such as ERROR_PCT, says per cent."""
    return re.search(r"(?i)%|pct|per.?cent", text) is not None


def are_relative(voltage: FloatArray, error: FloatArray) -> bool:
    """Whether errors without a unit are too large to be in that of their voltages."""
    known = (np.abs(voltage) > 0) & (error > 0)
    if not known.any():
        return False
    size, ratio = np.abs(voltage[known]), error[known] / np.abs(voltage[known])
    return bool(ratio[size.argmax()] > 1 or np.mean(ratio > _BEYOND_NOISE) > 0.25)


def relative_unit(error: FloatArray, name: str, progress: Progress) -> float:
    """What turns the relative errors of the file `name` into fractions, if it does not say."""
    known = error[error > 0]
    if known.size and known.max() <= 1 and np.median(known) < _FINEST_PERCENT:
        progress.warn(
            f"The relative errors of '{name}' are taken as fractions, such as 0.03 for 3 %; if "
            "they are per cent, put % in their column's heading."
        )
        return 1.0
    progress.note(f"The errors of '{name}' are taken as per cent of their voltages.")
    return 0.01


def without_dummies(values: FloatArray) -> FloatArray:
    return np.where(is_dummy(values), np.nan, values)


def numbers_in(cells: Sequence[str], name: str, line: int) -> list[float]:
    """The cells of line `line` of the file `name`, with either decimal mark; NaN if blank."""
    numbers = []
    for cell in cells:
        number = math.nan if is_blank(cell) else parse_number(cell.replace(",", "."))
        if number is None:
            raise InputError(
                f"Line {line} of '{name}' has '{cell[:40]}' where a number belongs; correct it, or "
                "get a new copy of the file."
            )
        numbers.append(number)
    return numbers


def require_width(cells: Sequence[str], width: int, name: str, line: int) -> None:
    if len(cells) != width:
        raise InputError(
            f"Line {line} of '{name}' has {len(cells)} of {width} values; the file is cut off or "
            "damaged, so get a new copy."
        )


def require_positive(value: float, what: str, name: str) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"'{name}' gives no usable {what}; add it to the file.")
    return value


def position(values: Sequence[float]) -> tuple[float, float, float]:
    """x, y and elevation. Instruments without a GPS write zeros, which are no position."""
    x, y, elevation = without_dummies(np.array([*values, *[math.nan] * 3][:3])).tolist()
    if x == 0 and y == 0:
        return math.nan, math.nan, elevation or math.nan
    return x, y, elevation
