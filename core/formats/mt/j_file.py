"""Read Jones's J format, which BIRRP also writes."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import PurePath

import numpy as np

from ...base import InputError
from ...base.arrays import ComplexArray, FloatArray
from ...em.mt.sounding import MISSING, Sounding, impedance_from
from .values import BLANK, FIELD_UNITS, MtFile, elevation_from, header_number, implied_units, unfold

_HEADING = re.compile(r"^[ \t]*([ZRTSQC][A-Z]{2})\b([^\n]*)\n\s*(\d{1,9})[ \t]*$", re.MULTILINE)
_OPTION = re.compile(r"^[ \t]*>[ \t]*(\w+)[ \t]*=(.*)$", re.MULTILINE)
_Tables = dict[str, FloatArray]
# Modes are given with x along the strike.
_MODES = {"TE": "XY", "TM": "YX"}
# Blocks may give one frequency to other precisions, or one of them as a period.
_SAME_FREQUENCY = 1e-3
# Of an impedance: period, real, imaginary, error, weight. Of a resistivity: period, resistivity,
# phase, two bounds for each, and two weights.
_MIN_COLUMNS, _COLUMNS = 3, 9


def parse_j_file(text: str, file: MtFile) -> list[Sounding]:
    """The site in the file's text, in its own frame."""
    header, *pieces = _HEADING.split(re.sub(r"(?m)^[ \t]*#.*$", "", text))
    lines = _OPTION.sub("", header).strip().splitlines()
    site = lines[-1].strip() if lines else PurePath(file.name).stem
    # Some programs repeat the site's name before each block.
    repeat = re.compile(rf"^[ \t]*{re.escape(site)}[ \t]*$", re.MULTILINE)
    tables = {
        kind: _table(repeat.sub("", body), int(count), file, f"block {kind}")
        for kind, count, body in zip(pieces[::4], pieces[2::4], pieces[3::4])
    }
    for kind in [each for each in tables if each[1:] in _MODES]:
        if not any(each[1:] in _MODES.values() for each in pieces[::4]):
            tables[kind[0] + _MODES[kind[1:]]] = tables[kind]
            file.note("TE is read as xy, and TM as yx")
    if not any(len(tables.get(kind, ())) for kind in ("ZXY", "ZYX", "RXY", "RYX", "TZX")):
        raise InputError(f"'{file.name}' has no values in block ZXY or RXY; get a complete J file.")
    if "ZXX" in tables and (absent := [each for each in ("ZYX", "ZYY") if each not in tables]):
        raise file.damaged(f"block {absent[0]}", "it is missing")
    # BIRRP labels its impedances S.I. although they are in field units.
    in_ohms = "SI" in "".join(pieces[1::4]).upper().replace(".", "") and "BIRRP" not in text
    arrays = _transfer_functions(tables, "ohm" if in_ohms else FIELD_UNITS, file)
    options = {key.upper(): value.strip() for key, value in _OPTION.findall(header)}
    rotation = np.nan_to_num(header_number(options.get("AZIMUTH")))
    position = file.position(options.get("LONGITUDE"), options.get("LATITUDE"), "the header")
    place = [*position, elevation_from(options.get("ELEVATION"))]
    file.declare_datum(options.get("DATUM", ""))
    return [file.sounding(site, *arrays, rotation, place)]


def _transfer_functions(
    tables: _Tables, labelled: str, file: MtFile
) -> tuple[FloatArray, ComplexArray, FloatArray]:
    """Frequencies, values and errors. An impedance comes from its Z block, or else its R block."""
    from_curves = np.array(
        [[f"Z{i}{j}" not in tables and f"R{i}{j}" in tables for j in "XY"] for i in "XY"]
    )
    used = [each for each in tables if re.fullmatch("Z[XY][XY]|TZ[XY]", each)]
    used += [f"R{'XY'[i]}{'XY'[j]}" for i, j in np.argwhere(from_curves)]
    keys = np.unique(np.concatenate([_keys(tables[each][:, 0]) for each in used]))
    tables = {kind: t if kind in used else _aligned(t, keys.real) for kind, t in tables.items()}
    listed = _merged(tables, keys, "ZX", "ZY", "TZ")
    _, resistivity, phase, *bounds, weight, phase_weight = _merged(tables, keys, "RX", "RY")
    functions, errors, frequency = listed[1] + 1j * listed[2], listed[3], keys.real[:, None, None]
    if any(each[0] == "Z" for each in used):
        stated = implied_units(functions[:, :2], resistivity, frequency) or labelled
        file.convert(functions, errors, stated)
    if from_curves[1, 0]:
        unfold(phase[:, 0, 1], phase[:, 1, 0], file)
    impedance = impedance_from(resistivity, phase, frequency)
    np.copyto(functions[:, :2], impedance, where=from_curves)
    error = np.abs(impedance) * _relative_error(resistivity, *bounds)
    np.copyto(errors[:, :2], error, where=from_curves)
    # An impedance cannot keep one of its resistivity and phase without the other.
    rejected = listed[4] < 0
    rejected[:, :2] |= (resistivity < 0) | (weight < 0) | (phase_weight < 0)
    if rejected.any():
        functions[rejected] = MISSING
        file.note("Values that the file rejects are masked")
    return keys.real, functions, errors


def _relative_error(resistivity: FloatArray, *bounds: FloatArray) -> FloatArray:
    """From the bounds of the phase, which may lie either side of 180°, or else the resistivity."""
    span = np.abs(bounds[2] - bounds[3])
    span = np.where(bounds[2] < bounds[3] - 180, 360 - span, span)
    return np.where(span > 0, np.radians(span) / 2, np.abs(bounds[0] - bounds[1]) / resistivity / 4)


def _aligned(table: FloatArray, frequency: FloatArray) -> FloatArray:
    """With each frequency that is nearly one of the ascending `frequency` made equal to it."""
    if not frequency.size:
        return table
    nearest = frequency[np.searchsorted(np.sqrt(frequency[1:] * frequency[:-1]), table[:, 0])]
    same = np.isclose(nearest, table[:, 0], rtol=_SAME_FREQUENCY, atol=0)
    return np.column_stack([np.where(same, nearest, table[:, 0]), table[:, 1:]])


def _merged(tables: _Tables, keys: ComplexArray, *rows: str) -> FloatArray:
    """(columns, frequencies, rows, 2) of each row's blocks X and Y; NaN where they have none."""
    merged = np.full((keys.size, len(rows), 2, _COLUMNS), np.nan)
    for row, column in np.ndindex(len(rows), 2):
        if (table := tables.get(rows[row] + "XY"[column])) is not None:
            _, here, there = np.intersect1d(keys, _keys(table[:, 0]), return_indices=True)
            merged[here, row, column] = table[there]
    return np.moveaxis(merged, -1, 0)


def _table(body: str, count: int, file: MtFile, block: str) -> FloatArray:
    """The rows that have a period, with the frequency (Hz) in its place."""
    lines = [line for line in body.splitlines() if line.strip()]
    if len(lines) != count:
        raise file.damaged(block, f"it has {len(lines)} rows instead of {count}")
    rows = [file.numbers(line, block) for line in lines]
    if any(row.size != rows[0].size or row.size < _MIN_COLUMNS for row in rows):
        raise file.damaged(block, "a row lacks some of its values")
    table = np.full((count, _COLUMNS), np.nan)
    for target, row in zip(table, rows):
        target[: row.size] = row[:_COLUMNS]
    table[table == BLANK] = np.nan
    table = table[np.abs(table[:, 0]) > 0]
    # A negative period is a frequency.
    table[:, 0] = np.where(table[:, 0] > 0, 1 / table[:, 0], -table[:, 0])
    return table


def _keys(frequency: FloatArray) -> ComplexArray:
    """Each row's frequency, plus i for each earlier row with the same: bands may overlap."""
    keys, seen = [], Counter[float]()
    for each in frequency.tolist():
        keys.append(complex(each, seen[each]))
        seen[each] += 1
    return np.array(keys, complex)
