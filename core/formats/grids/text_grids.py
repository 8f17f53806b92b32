"""The text grids that GDAL misreads: Surfer's DSAA, and the Grid eXchange File (GXF).

In the first GDAL silently drops whatever follows a decimal comma. In the second it ignores
#ROTATION and #TRANSFORM, and fills a cut-off file with stale values.
"""

from __future__ import annotations

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from ...base import DEFAULT_PROGRESS, Progress
from ...base.arrays import FloatArray
from ...base.units import LENGTH
from ..text.parsing import check_last_value, parse_number, read_text
from .grid_file import GridFile, check_size, cut_off, node_geotransform

_CHUNK = 2_000_000
# By #SENSE: whether stored rows run north or south, then the steps that put row 0 in the south
# and column 0 in the west.
_SENSES = {
    1: (False, 1, 1),
    -1: (True, 1, 1),
    2: (True, -1, 1),
    -2: (False, -1, 1),
    3: (False, -1, -1),
    -3: (True, -1, -1),
    4: (True, 1, -1),
    -4: (False, 1, -1),
}
_FIRST_DIGIT = 37
# PROJ's name for each method of #MAP_PROJECTION, and for its parameters in the file's order.
_NATURAL_ORIGIN, _TWO_PARALLELS = "lat_0 lon_0 k x_0 y_0", "lat_1 lat_2 lat_0 lon_0 x_0 y_0"
_METHODS = {
    "geographic": ("longlat", ""),
    "transverse mercator": ("tmerc", _NATURAL_ORIGIN),
    "lambert conic conformal (1sp)": ("lcc", "lat_0,lat_1 lon_0 k_0 x_0 y_0"),
    "lambert conic conformal (2sp)": ("lcc", _TWO_PARALLELS),
    "mercator (1sp)": ("merc", _NATURAL_ORIGIN),
    "mercator (2sp)": ("merc", "lat_ts lon_0 x_0 y_0"),
    "oblique stereographic": ("sterea", _NATURAL_ORIGIN),
    "new zealand map grid": ("nzmg", "lat_0 lon_0 x_0 y_0"),
    "*albers conic": ("aea", _TWO_PARALLELS),
    "*equidistant conic": ("eqdc", _TWO_PARALLELS),
}
# Datums on the ellipsoids of WGS 84 and GRS 1980 agree to a few metres.
_GEOCENTRIC_RADIUS = 6378137
# The US Geological Survey has labels of its own.
_USGS_METHODS = {"lambert conformal": "lcc", "albers": "aea"}
_USGS_PARAMETERS = {
    "a": "A_AXIS_RADIUS",
    "b": "B_AXIS_RADIUS",
    "lon_0": "RFLONGITUDE",
    "lat_0": "RFLATITUDE",
    "lat_1": "FIRST_STANDARD_PARALLEL",
    "lat_2": "SECOND_STANDARD_PARALLEL",
    "x_0": "FLSEASTING",
    "y_0": "FLSNORTHING",
}


def read_surfer_text(path: Path, *, progress: Progress = DEFAULT_PROGRESS) -> GridFile:
    """The header gives the numbers of columns and rows and the ranges of x, y and the values."""
    *header, body = read_text(path, progress=progress).split(None, 9)
    if len(header) < 9:
        raise cut_off(path.name, "it ends within its header")
    numbers = _text_values(" ".join([*header[1:7], ""]), 6, path.name, progress.part(0, 0)).tolist()
    if not all(size.is_integer() and size > 1 for size in numbers[:2]):
        raise cut_off(path.name, "its header does not give two or more columns and rows")
    columns, rows = int(numbers[0]), int(numbers[1])
    west, east, south, north = numbers[2:]
    check_size(path.name, rows, columns)
    spacing = ((east - west) / (columns - 1), (north - south) / (rows - 1))
    geotransform = node_geotransform(path.name, (west, south), spacing)
    values = _text_values(body, rows * columns, path.name, progress).reshape(rows, columns)
    values[values >= 1.70141e38] = float("nan")
    return GridFile(values, geotransform)


def read_gxf(path: Path, *, progress: Progress = DEFAULT_PROGRESS) -> GridFile:
    """Revisions 1 to 3, plain or compressed in base 90."""
    name = path.name
    top, *body = re.split(r"(?m)^#GRID\b.*", read_text(path, progress=progress), maxsplit=1)
    if not body:
        raise cut_off(name, "it has no #GRID section")
    header = _Header(top, name)
    points, rows, digits, sense = (
        int(header.number(label, default))
        for label, default in (("POINTS", 0), ("ROWS", 0), ("GTYPE", 0), ("SENSE", 1))
    )
    check_size(name, rows, points)
    if sense not in _SENSES or not 0 <= digits <= 8:
        raise cut_off(name, "its #SENSE or #GTYPE is not one that the format allows")
    if digits:
        values = _unpack(body[0], digits, rows * points, name, progress)
    else:
        values = _text_values(body[0], rows * points, name, progress)
        values[values == header.number("DUMMY", math.nan)] = np.nan
    values = values * header.number("TRANSFORM", 1.0) + header.number("TRANSFORM", 0.0, 1)
    upright, northward, eastward = _SENSES[sense]
    cells = values.reshape(rows, points)
    along, across = header.number("PTSEPARATION", 1.0), header.number("RWSEPARATION", 1.0)
    # The origin is the bottom left node, whichever node is stored first.
    origin = header.number("XORIGIN", 0.0), header.number("YORIGIN", 0.0)
    spacing = (across, along) if upright else (along, across)
    return GridFile(
        (cells.T if upright else cells)[::northward, ::eastward],
        node_geotransform(name, origin, spacing, header.number("ROTATION", 0.0)),
        _projection(header) or _usgs_projection(header),
        header.word("TRANSFORM", 2),
        _metres_per_unit(header),
        "" if _datum_shift(header) else _local_datum(header),
    )


def _check_count(name: str, found: int, count: int) -> None:
    if found != count:
        raise cut_off(name, f"it has {found:,} values where its header promises {count:,}")


def _text_values(text: str, count: int, name: str, progress: Progress) -> FloatArray:
    """Exactly `count` numbers, set apart by white space or commas, with either decimal mark."""
    if "," in text:
        decimal = "." not in text and len(text.split()) >= count
        text = text.replace(",", "." if decimal else " ")
    parts, start, gap = [np.empty(0)], 0, re.compile(r"\s|\Z")
    while start < len(text):
        progress.advance(start / len(text))
        found = gap.search(text, start + _CHUNK)
        end = found.end() if found else len(text)
        parts.append(_numbers(text[start:end].split(), name))
        start = end
    values = np.concatenate(parts)
    _check_count(name, values.size, count)
    check_last_value(text[-4000:].split()[-min(count, 100) :], text, name, progress)
    return values


def _numbers(words: list[str], name: str) -> FloatArray:
    with contextlib.suppress(ValueError):
        return np.array(words, float)
    numbers = [math.nan if word.lower() in ("*", "nan") else parse_number(word) for word in words]
    if None in numbers:
        raise cut_off(name, f"'{words[numbers.index(None)][:30]}' stands among its values")
    return np.array(numbers, float)


class _Header:
    """The lines under each label. Writers may shorten a label to its first four letters."""

    def __init__(self, text: str, name: str) -> None:
        self._name = name
        _, *parts = re.split(r"(?m)^#([A-Z_]{4,}).*", re.sub(r"\\[ \t]*\n", "", text))
        self._blocks = dict(zip(parts[::2], parts[1::2]))

    def words(self, label: str, line: int = 0) -> list[str]:
        block = next((text for key, text in self._blocks.items() if label.startswith(key)), "")
        lines = [each for each in block.split("\n") if each.strip()]
        text = "".join(lines[line : line + 1])
        # A comma separates values, unless it is plainly a decimal mark.
        if re.fullmatch(r"[\s\d,eE+-]+", text) and len(text.split()) >= 1 + (label == "TRANSFORM"):
            text = re.sub(r",(?=\d)", ".", text)
        found = re.findall(r'"([^"]*)"|([^\s,]+)', text)
        return [quoted or bare for quoted, bare in found]

    def word(self, label: str, position: int = 0) -> str:
        return "".join(self.words(label)[position : position + 1])

    def number(self, label: str, default: float, position: int = 0) -> float:
        word = self.word(label, position)
        number = parse_number(word) if word and word.lower() not in ("*", "nan") else default
        if number is None:
            raise cut_off(self._name, f"its #{label} is '{word[:30]}', not a number")
        return number


def _unpack(text: str, digits: int, count: int, name: str, progress: Progress) -> FloatArray:
    """Each item is a number, a dummy (!), or a quote that a count and a value follow."""
    packed = re.sub(r"(?m)^\$.*|\s+", "", text).encode("ascii", "replace")
    progress.check()
    codes = np.frombuffer(packed, np.uint8, len(packed) // digits * digits).reshape(-1, digits)
    items = np.zeros(len(codes))
    for place in codes.T:
        items = 90 * items + place - _FIRST_DIGIT
    items[codes[:, 0] == ord("!")] = np.nan
    marks = np.flatnonzero(codes[:-2, 0] == ord('"'))
    repeats = np.ones(items.size)
    repeats[marks + 2] = items[marks + 1]
    repeats[marks] = repeats[marks + 1] = 0
    if not (repeats >= 0).all() or (items[repeats > 0] < 0).any():
        raise cut_off(name, "its compressed values are garbled")
    # Counted before they are expanded, so that a small file cannot fill the memory.
    _check_count(name, int(repeats.sum()), count)
    return np.repeat(items, repeats.astype(np.int64))


def _projection(header: _Header) -> str:
    """The name of the CRS and, on a second line, its parameters in case the name is unknown."""
    title, datum, method = (header.words("MAP_PROJECTION", line) for line in range(3))
    title_text = " ".join(title)
    projection, keys = _METHODS.get("".join(method[:1]).lower(), ("", ""))
    numbers = [parse_number(word) for word in datum[1:4] + method[1:]]
    labels = ["a", "e", "pm", *keys.split()]
    if not projection or len(numbers) < len(labels) or None in numbers:
        return title_text
    pairs = zip(labels, numbers)
    terms = " ".join(f"+{key}={number!r}" for label, number in pairs for key in label.split(","))
    return f"{title_text}\n+proj={projection} {terms}{_datum_shift(header)}"


def _datum_shift(header: _Header) -> str:
    """Three translations (m), three rotations (seconds) and a scale (ppm), as a term for PROJ.

    Both turn the position vector. Where the EPSG registry turns the frame instead, as for "AGD66 to
    WGS 84 (12)", Geosoft has already reversed the signs.
    """
    words = header.words("MAP_DATUM_TRANSFORM")
    numbers = [parse_number(word) for word in words]
    numbers = numbers[len(numbers) in (4, 8) :]
    if len(numbers) not in (3, 7) or None in numbers:
        return ""
    return f" +towgs84={','.join(map(repr, numbers))}"


def _local_datum(header: _Header) -> str:
    name, radius, *_ = [*header.words("MAP_PROJECTION", 1), "", ""]
    return name[:40] if parse_number(radius) not in (None, _GEOCENTRIC_RADIUS) else ""


def _metres_per_unit(header: _Header) -> float | None:
    """By the factor after the unit's name, or else by that name."""
    unit = LENGTH.spelt(header.word("UNIT_LENGTH"))
    return header.number("UNIT_LENGTH", LENGTH.factor(unit) if unit else 0.0, 1) or None


def _usgs_projection(header: _Header) -> str:
    title = " ".join(header.words("PRJTYPE")).lower()
    methods = [each for start, each in _USGS_METHODS.items() if title.startswith(start)]
    numbers = {key: parse_number(header.word(label)) for key, label in _USGS_PARAMETERS.items()}
    unit = {"me": "m", "ki": "km", "km": "km"}.get(header.word("PRJUNIT").lower()[:2])
    if not (methods and unit) or None in numbers.values():
        return ""
    terms = " ".join(f"+{key}={number!r}" for key, number in numbers.items())
    return f"+proj={methods[0]} {terms} +units={unit}"
