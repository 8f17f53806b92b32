"""Read Jones's J format, which BIRRP also writes."""

from __future__ import annotations

import math
import re
from collections import Counter
from pathlib import PurePath

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...errors import InputError
from ...mt.sounding import ELEMENTS, Sounding, impedance_from
from ...progress import DEFAULT_PROGRESS, Progress
from .units import FIELD_UNITS, UNIT_FACTORS, implied_units
from .values import damaged, header_number, read_numbers, read_position

_HEADING = re.compile(r"^[ \t]*([ZRTSQC][A-Z]{2})\b([^\n]*)\n\s*(\d{1,9})[ \t]*$", re.MULTILINE)
_OPTION = re.compile(r"^[ \t]*>[ \t]*(\w+)[ \t]*=(.*)$", re.MULTILINE)
_BLANK = -999.0
# Of an impedance: period, real, imaginary, error, weight. Of a resistivity: period, resistivity,
# phase, two bounds for each, and two weights.
_LEAST_COLUMNS, _COLUMNS = 3, 9


def parse_j_file(
    text: str, name: str, *, units: str | None = None, progress: Progress = DEFAULT_PROGRESS
) -> list[Sounding]:
    """The site in the text of the file `name`, in its own frame."""
    header, *pieces = _HEADING.split(re.sub(r"(?m)^[ \t]*#.*$", "", text))
    tables = {
        kind: _table(body, int(count), name, f"block {kind}")
        for kind, count, body in zip(pieces[::4], pieces[2::4], pieces[3::4])
    }
    if not any(len(tables.get(kind, ())) for kind in ("ZXY", "ZYX", "RXY", "RYX", "TZX")):
        raise InputError(f"'{name}' has no values in block ZXY or RXY; get a complete J file.")
    has_impedance = "ZXY" in tables or "ZYX" in tables
    used = [each for kind, each in tables.items() if kind[0] in ("ZT" if has_impedance else "RT")]
    keys = np.unique(np.concatenate([_keys(each) for each in used]))
    frequency = keys.real

    def columns(kinds: list[str]) -> FloatArray:
        """(columns, frequencies, kinds), with NaN where a block lacks a frequency."""
        merged = np.full((frequency.size, len(kinds), _COLUMNS), np.nan)
        for index, kind in enumerate(kinds):
            if kind in tables:
                _, here, there = np.intersect1d(keys, _keys(tables[kind]), return_indices=True)
                merged[here, index] = tables[kind][there]
        return np.moveaxis(merged, 2, 0)

    listed, curves = (columns([f"{kind}{each.upper()}" for each in ELEMENTS]) for kind in "ZR")
    if has_impedance:
        impedance = listed[1] + 1j * listed[2]
        # BIRRP labels its impedances S.I. although they are in field units.
        labelled_si = "SI" in "".join(pieces[1::4]).upper().replace(".", "") and "BIRRP" not in text
        implied = implied_units(impedance, curves[1], frequency[:, None])
        stated = implied or ("ohm" if labelled_si else FIELD_UNITS)
        if units is None and stated != FIELD_UNITS:
            progress.note(f"Impedances were converted from {stated}")
        factor = UNIT_FACTORS[units or stated] * _kept(listed[4])
        impedance, error = impedance * factor, listed[3] * factor
    else:
        impedance = impedance_from(curves[1], curves[2], frequency[:, None]) * _kept(curves[7])
        error = np.abs(impedance) * np.radians(np.abs(curves[5] - curves[6])) / 2
    tipper = columns(["TZX", "TZY"])
    options = {key.upper(): value.strip() for key, value in _OPTION.findall(header)}
    lines = _OPTION.sub("", header).strip().splitlines()
    elevation = header_number(options.get("ELEVATION"))
    sounding = Sounding(
        lines[-1].strip() if lines else PurePath(name).stem,
        frequency,
        impedance.reshape(-1, 2, 2),
        error.reshape(-1, 2, 2),
        (tipper[1] + 1j * tipper[2]) * _kept(tipper[4]),
        tipper[3],
        np.nan_to_num(header_number(options.get("AZIMUTH"))),
        *read_position(options.get("LONGITUDE"), options.get("LATITUDE"), "the header", progress),
        math.nan if elevation == _BLANK else elevation,
    )
    return [sounding]


def _table(body: str, count: int, name: str, block: str) -> FloatArray:
    """The rows that have a period, with the frequency (Hz) in its place."""
    lines = [line for line in body.splitlines() if line.strip()]
    if len(lines) < count:
        raise damaged(name, block, f"it has {len(lines)} rows instead of {count}")
    rows = [read_numbers(line, name, block) for line in lines[:count]]
    if any(row.size != rows[0].size or row.size < _LEAST_COLUMNS for row in rows):
        raise damaged(name, block, "a row lacks some of its values")
    table = np.full((count, _COLUMNS), np.nan)
    for target, row in zip(table, rows):
        target[: row.size] = row[:_COLUMNS]
    table[table == _BLANK] = np.nan
    table = table[np.abs(table[:, 0]) > 0]
    # A negative period is a frequency.
    table[:, 0] = np.where(table[:, 0] > 0, 1 / table[:, 0], -table[:, 0])
    return table


def _keys(table: FloatArray) -> ComplexArray:
    """Each row's frequency, plus i for each earlier row with the same: bands may overlap."""
    keys, seen = [], Counter[float]()
    for each in table[:, 0].tolist():
        keys.append(complex(each, seen[each]))
        seen[each] += 1
    return np.array(keys, complex)


def _kept(weight: FloatArray) -> FloatArray:
    """NaN where a negative weight rejects a value, and otherwise 1."""
    return np.where(weight < 0, np.nan, 1.0)
