"""What the MT readers share: numbers, units, positions and axes as files write them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np

from ...base import InputError
from ...base.arrays import ComplexArray, FloatArray
from ...base.nodata import is_dummy
from ...base.units import LENGTH
from ...em.mt.sounding import MISSING, OHM_PER_FIELD_UNIT, Sounding, apparent_resistivity
from ...spatial.projection import datum_in
from ..text.angles import parse_angle
from ..text.parsing import is_blank, parse_number, plain_digits

FIELD_UNITS = "mV/km/nT"
# What to multiply each unit by to get mV/km/nT. E/H is in ohms; E/B in (V/m)/T is a speed.
UNIT_FACTORS = {FIELD_UNITS: 1.0, "ohm": 1 / OHM_PER_FIELD_UNIT, "m/s": 1e-3}
# The rows and the columns of a matrix of transfer functions: the impedance above the tipper.
OUTPUTS, INPUTS = ("EX", "EY", "HZ"), ("HX", "HY")
# The J format's missing value, which files that were converted from it keep.
BLANK = -999.0

# Fixed-width Fortran output leaves no space before a minus sign.
_RUN_TOGETHER = re.compile(r"(?<=[\d.])(?=-[\d.])")
_BEFORE_UNIT = re.compile(r"(?<=[\d.])\s*(?=[fFkKmM])")
_WGS84_OR_NONE = re.compile(r".*(?:wgs|worldgeodeticsystem)(?:19)?84.*|(?:epsg)?4326|none|unknown|")


@dataclass
class MtFile:
    """A file that is being read, with the impedance `units` if the user chose any.

    Its messages are held back, so that each is logged once for all the files that it concerns.
    `datum` is that of its positions, if it is not WGS 84. `by_offset` is where its site lies if the
    position that it gives is only a reference point.
    """

    name: str
    units: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    datum: str = ""
    by_offset: list[float] | None = None

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def declare_datum(self, text: str) -> None:
        plain = re.sub(r"[\W_]", "", text.lower())
        self.datum = "" if _WGS84_OR_NONE.fullmatch(plain) else datum_in(text) or text.strip()

    def damaged(self, block: str, fault: str) -> InputError:
        return InputError(
            f"'{self.name}' is damaged in {block}: {fault}; get a new copy or mend it there."
        )

    def numbers(self, text: str, block: str, empty: float = math.nan) -> FloatArray:
        """All the numbers in `text`, with NaN for blanks such as *****, 1e32 and `empty`."""
        return blanked(self.spelled_numbers(text, block), empty)

    def spelled_numbers(self, text: str, block: str) -> FloatArray:
        """Still with those that stand for a blank, which are quicker to find in many at once."""
        try:
            return np.array(text.split(), float)
        except ValueError:
            text = plain_digits(text)
            text = text.replace(",", " " if "." in text else ".").replace(";", " ")
            words = _RUN_TOGETHER.sub(" ", text).split()
            return np.array([self._number(word, block) for word in words], float)

    def _number(self, word: str, block: str) -> float:
        with contextlib.suppress(ValueError):
            return float(word.upper().replace("D", "E"))
        if is_blank(word):
            return math.nan
        shown = "".join(each if each.isprintable() else "?" for each in word[:20])
        raise self.damaged(block, f"'{shown}' is not a number")

    def position(self, longitude: str | None, latitude: str | None, block: str) -> list[float]:
        """Degrees from decimal or D:M:S text; both are NaN if either is absent or impossible."""
        if not (longitude and latitude):
            return [math.nan, math.nan]
        texts = (text.upper().replace(",", ".") for text in (longitude, latitude))
        east, north = map(parse_angle, texts)
        if east is not None and north is not None and abs(east) <= 360 and abs(north) <= 90:
            return [east if abs(east) <= 180 else east - math.copysign(360, east), north]
        self.warn(f"The position in {block} is not a latitude and longitude, and is left out")
        return [math.nan, math.nan]

    def convert(self, functions: ComplexArray, errors: FloatArray, stated: str) -> None:
        """Turn the impedances into field units, from the user's unit or else the one `stated`."""
        if self.units is None and stated != FIELD_UNITS:
            self.note(f"Impedances were converted from {stated}")
        for values in (functions, errors):
            values[:, :2] *= UNIT_FACTORS[self.units or stated]

    def sounding(
        self,
        site: str,
        frequency: FloatArray,
        functions: ComplexArray,
        errors: FloatArray,
        rotation: Any,
        place: Sequence[float],
    ) -> Sounding:
        """From (n, 3, 2) transfer functions. `place` is longitude, latitude and any elevation."""
        impedance = functions[:, :2].copy()
        # Some programs write 0 for a missing value.
        impedance[(impedance == 0) & ~np.eye(2, dtype=bool)] = MISSING
        arrays = impedance, errors[:, :2], functions[:, 2], errors[:, 2]
        return Sounding(site or PurePath(self.name).stem, frequency, *arrays, rotation, *place)


def named_units(text: str) -> str:
    """The unit that a label such as "[V/m]/[A/m]" means; field units unless it says otherwise."""
    letters = re.sub(r"[^a-zω]", "", text.lower())
    if letters in ("ohm", "ohms", "ω", "vmam", "va"):
        return "ohm"
    return "m/s" if letters in ("vmt", "ms") else FIELD_UNITS


def implied_units(
    impedance: ComplexArray, resistivity: FloatArray, frequency: FloatArray
) -> str | None:
    """The unit in which `impedance` gives the resistivity that the same file lists, if any."""
    computed = apparent_resistivity(impedance, frequency)
    both = (computed > 0) & (resistivity > 0)
    if not both.any():
        return None
    factor = np.sqrt(np.median(resistivity[both] / computed[both]))
    return next((unit for unit, each in UNIT_FACTORS.items() if 0.8 < factor / each < 1.25), None)


def blanked(numbers: FloatArray, empty: float) -> FloatArray:
    """With NaN for the file's `empty` value, for the usual 1e32, and for -9999 and its kin."""
    return np.where(is_dummy(numbers) | (numbers == empty), np.nan, numbers)


def header_number(text: str | None) -> float:
    """NaN unless `text` starts with a number."""
    try:
        number: float | None = float(text or "nan")
    except ValueError:
        words = (text or "").replace(",", ".").split()
        number = parse_number(words[0].rstrip("mM")) if words else None
    return number if number is not None and abs(number) < 1e30 else math.nan


def header_length(text: str | None, unit: str = "") -> float:
    """Metres, from a number in the unit that follows it, or else in `unit`, a key of LENGTH."""
    digits, *ending = _BEFORE_UNIT.split(text or "", maxsplit=1)
    unit = LENGTH.spelt(ending[0]) if ending else unit
    return header_number(digits) * (LENGTH.factor(unit) if unit else 1.0)


def elevation_from(text: str | None, unit: str = "") -> float:
    """As `header_length`, with NaN for a dummy."""
    number = header_length(text)
    return math.nan if number == BLANK or is_dummy(np.array(number)) else header_length(text, unit)


def unfold(xy: FloatArray, yx: FloatArray, file: MtFile) -> None:
    """Put yx phases (degrees) that are stored in the quadrant of xy into the opposite one."""
    # Where time goes as exp(-iωt), that quadrant is the fourth.
    usual = -45 if np.nansum(np.sin(np.radians(2 * np.r_[xy, yx]))) < 0 else 45
    if np.nansum(np.cos(np.radians(yx - usual))) > 0:
        yx -= 180
        file.note("The yx phase was stored folded, and 180° is taken off it")


def from_channels(azimuths: FloatArray, axis: float) -> FloatArray:
    """The matrix that turns two channels at `azimuths` into parts along `axis` and across it."""
    angles = np.radians(azimuths - axis)
    projections = np.column_stack([np.cos(angles), np.sin(angles)])
    if not abs(np.linalg.det(projections)) > 0.1:
        return np.eye(2)  # Parallel channels only mean that the azimuths were not filled in.
    return np.round(np.linalg.inv(projections), 12)


def diagonal_errors(residual: Any, inverse_signal: Any) -> FloatArray:
    """Standard errors (n, outputs, 2) from the residual covariance and inverse signal power."""
    outputs, inputs = (np.einsum("nii->ni", each).real for each in (residual, inverse_signal))
    return np.sqrt(np.abs(outputs[:, :, None] * inputs[:, None, :]))


def standard_error(variance: FloatArray) -> FloatArray:
    return np.sqrt(np.where(variance > 0, variance, np.nan))
