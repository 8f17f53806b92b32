"""A table read from a text file, and the typing of its cells."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base import InputError, Progress
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...base.nodata import is_dummy
from ..text.angles import split_angle
from ..text.parsing import is_blank, parse_number, plain_digits
from .coordinates import is_geographic
from .declarations import declared_gaps, declared_units, possible_gaps

# These can be real values too, so they count as dummies only far from the rest of a column.
_POSSIBLE_DUMMIES = (-999.0, -999.25, -999.9, -999.99, -999.999, -9999.999, -99999.99)
_POSSIBLE_DECIMAL_DUMMIES = (9999.0, 9999.9, 9999.99, 99999.0, 99999.9, 99999.99, 999999.0)
_IRREGULAR_CELL = re.compile(r"(?m)^(?![+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?$).*$")
# Numbers would lose their leading zeros, or the last of so many digits.
_IDENTIFIER = re.compile(r"(?m)^(?:0\d+|\d{16,})$")
_SAMPLE = 400
# Rows are split and typed this many at a time, so that few cells are objects at once.
BLOCK_ROWS = 5000


@dataclass(frozen=True, eq=False)
class TextTable:
    """The columns of the file `name`, and the line on which each row starts.

    A column of decimals is a float array, with NaN for a missing value. Whole numbers and text
    are object arrays of `int` or `str`, with None. Columns without a name are `column_1` and so
    on. `preamble` holds the lines above the data; `units` and `descriptions` are what the file
    says of each column.
    """

    name: str
    columns: dict[str, NDArray[Any]]
    lines: IntArray
    has_header: bool
    preamble: tuple[str, ...]
    units: Mapping[str, str]
    descriptions: Mapping[str, str]

    def __len__(self) -> int:
        return self.lines.size

    def select(self, rows: BoolArray) -> TextTable:
        if rows.all():
            return self
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def label(self, column: str) -> str:
        """The name of a column, with all else that the file says of it."""
        return f"{column} {self.units.get(column, '')} {self.descriptions.get(column, '')}".strip()

    def is_numeric(self, column: str) -> bool:
        values = self.columns[column]
        return values.dtype != object or not isinstance(next(filter(None, values), None), str)

    def numbers(self, column: str) -> FloatArray:
        """A column as floats, NaN where missing. Text that is not a number is refused."""
        if self.is_numeric(column):
            return self.columns[column].astype(float)
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.columns[column]):
            if cell is not None and not is_blank(cell):
                number = parse_number(cell)
                if number is None:
                    raise InputError(
                        f"Line {self.lines[row]} of '{self.name}' has '{cell[:40]}' in the column "
                        f"'{column}', which is not a number; correct it."
                    )
                values[row] = number
        return values


@dataclass(frozen=True)
class Field:
    """What a file declares of a column. Its name may be empty."""

    name: str
    unit: str = ""
    kind: type | None = None
    null: float | None = None
    width: int = 0
    description: str = ""


@dataclass(frozen=True, eq=False)
class Cells:
    """A file split into columns, not yet typed. Each of `blocks` holds some rows, `packed`."""

    name: str
    fields: Sequence[Field]
    blocks: Sequence[Sequence[str]]
    lines: Sequence[int] | IntArray
    preamble: tuple[str, ...]


def packed(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each column of `rows` as one text with a line per cell. A cell's own line ends become \\r."""
    texts = []
    for cells in zip(*rows):
        text = "\n".join(map(str.strip, cells))
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.strip().replace("\n", "\r") for cell in cells)
        texts.append(text)
    return texts


def in_blocks(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    return [packed(rows[start : start + BLOCK_ROWS]) for start in range(0, len(rows), BLOCK_ROWS)]


def last_cells(blocks: Sequence[Sequence[str]]) -> list[str]:
    """The end of the last column."""
    return "\n".join(block[-1] for block in blocks[-2:]).split("\n")


def typed_table(cells: Cells, dummy: float | None, progress: Progress) -> TextTable:
    """Give each column its type, and the unit and gap value that the file declares for it."""
    if not cells.blocks:
        raise InputError(f"'{cells.name}' has no rows of data; check that it is complete.")
    fields = dict(zip(_unique([each.name for each in cells.fields]), cells.fields))
    texts = list(zip(*cells.blocks))
    marks = _decimal_marks([cell for blocks in texts for cell in _sample(blocks)])
    # What the header says of one column is not said of all.
    own = [name for name in fields if declared_gaps([name])]
    heading = [line for line in cells.preamble if not any(name in line for name in own)]
    gaps, possible = [dummy, *declared_gaps(heading)], possible_gaps(heading)
    columns: dict[str, NDArray[Any]] = {}
    for index, (name, field) in enumerate(fields.items()):
        progress.advance(index / len(fields))
        if field.name or any(block.strip() for block in texts[index]):
            given = [*gaps, field.null, *declared_gaps([name, field.unit])]
            dummies = [each for each in given if each is not None]
            column = _Column(name, texts[index], cells, progress)
            columns[name] = column.typed(marks, dummies, possible, field.kind)
            if column.unread:
                spare = _unique([*fields, *columns, f"{name}_text"])[-1]
                columns[spare] = column.set_aside(spare)
    units = declared_units({n: f.unit for n, f in fields.items() if n in columns}, cells.preamble)
    said = {name: field.description for name, field in fields.items() if field.description}
    named = any(field.name for field in cells.fields)
    return TextTable(cells.name, columns, np.array(cells.lines), named, cells.preamble, units, said)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return _either_mark(cell) is not None


def list_lines(lines: Sequence[int] | IntArray) -> str:
    """Line numbers for a message: "line 4", or "lines 4, 9, 12 and 30 more"."""
    more = f" and {len(lines) - 3:,} more" if len(lines) > 3 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"


class _Column:
    def __init__(self, name: str, blocks: Sequence[str], cells: Cells, progress: Progress) -> None:
        self._blocks, self._lines, self._progress = blocks, cells.lines, progress
        self._title = f"the column '{name}' of '{cells.name}'"
        self._geographic = is_geographic(name)
        self.unread: list[int] = []

    def typed(
        self, marks: Counter[str], dummies: list[float], possible: list[float], kind: type | None
    ) -> NDArray[Any]:
        sample = [text for text in _sample(self._blocks) if not is_blank(text)]
        if kind is str or 2 * sum(map(is_number, sample)) < len(sample):
            return self._as_text()
        # Stations 1E5 and 2D3 are not powers of ten.
        if kind is None and sample and all(re.fullmatch(r"\d+[DE]\d+", text) for text in sample):
            return self._as_text()
        blocks = [plain_digits(block.replace("\r", " ")) for block in self._blocks]
        mark = self._decimal_mark(blocks, marks)
        parsed = [_parse(block, mark) for block in self._checked(blocks)]
        values, words = (np.concatenate([each[part] for each in parsed]) for part in (0, 1))
        unread, whole = np.flatnonzero(words).tolist(), all(each[2] for each in parsed)
        # Whole numbers among words are labels, such as stations 101, 102 and BASE.
        if whole and kind is None and (unread or any(map(_IDENTIFIER.search, blocks))):
            return self._as_text()
        self.unread = unread
        missing = (
            is_dummy(values) | np.isin(values, dummies) | _stand_apart(values, whole, possible)
        )
        if missing.any():
            self._progress.note(
                f"{missing.sum():,} values in {self._title} are dummies "
                f"({values[missing][0]:g}) and become NULL."
            )
            values[missing] = np.nan
        known = np.isfinite(values)
        if kind is float or not (whole and known.any()) or np.abs(values[known]).max() > 2**53:
            return values
        integers = np.full(values.size, None, object)
        integers[known] = values[known].astype(np.int64).tolist()
        return integers

    def set_aside(self, spare: str) -> NDArray[Any]:
        """The cells of a numeric column that are not numbers."""
        texts = self._as_text()
        where = list_lines([self._lines[row] for row in self.unread])
        # An angle such as 0.6S still gives its row a position.
        angles = self._geographic and all(map(split_angle, texts[self.unread]))
        (self._progress.note if angles else self._progress.warn)(
            f"Among the numbers in {self._title} stands text ('{texts[self.unread[0]][:40]}',"
            f" {where}); those values are NULL, and the text is kept in '{spare}'."
        )
        kept = np.full(texts.size, None, object)
        kept[self.unread] = texts[self.unread]
        return kept

    def _checked(self, blocks: Iterable[str]) -> Iterator[str]:
        for block in blocks:
            self._progress.check()
            yield block

    def _as_text(self) -> NDArray[Any]:
        cells: list[str | None] = []
        for block in self._checked(self._blocks):
            texts = _tidy(block).split("\n")
            if "" in texts or "*" in block or "\r" in block:
                cells += (text.replace("\r", "\n") if text.strip("*") else None for text in texts)
            else:
                cells += texts
        return np.array(cells, object)

    def _decimal_mark(self, blocks: Sequence[str], in_file: Counter[str]) -> str:
        """The column's own mark where its numbers show one; 1,234 alone does not."""
        marked = _sample([block for block in blocks if "," in block or "." in block], ",.")
        shown = _decimal_marks(marked)
        if shown or not marked:
            return "," if shown[","] > shown["."] else "."
        mark = "," if "," in marked[0] else "."
        if in_file and not in_file[mark]:
            mark = in_file.most_common(1)[0][0]
        if is_number(marked[0]) and (mark not in marked[0] or (mark == "," and not in_file)):
            self._progress.warn(
                f"'{marked[0]}' in {self._title} can be read in two ways, and is taken as "
                f"{parse_number(marked[0], mark):g}; if that is wrong, save the file with decimal "
                "points and without thousands separators."
            )
        return mark


def is_plain_numbers(text: str) -> bool:
    """Whether the lines of `text` hold nothing but digits, signs and decimal marks."""
    return text.isascii() and not text.encode().translate(None, b"0123456789+-.,\n")


def _parse(block: str, mark: str) -> tuple[FloatArray, BoolArray, bool]:
    """Values, the rows that hold words, and whether every number is written as whole."""
    if mark == ",":
        block = block.translate(str.maketrans(",.", ".,"))
    texts = block.split("\n")
    values, words = None, np.zeros(len(texts), bool)
    if is_plain_numbers(block):
        with contextlib.suppress(ValueError):
            values = np.fromiter(map(float, texts), float, len(texts))
    if values is None:
        grouped = "." not in block or bool(re.search(r",\d{3}\.", block))
        irregular = {cell: _among(cell, grouped) for cell in set(_IRREGULAR_CELL.findall(block))}
        values = np.array([irregular[t] if t in irregular else float(t) for t in texts], float)
        unknown = np.flatnonzero(np.isnan(values))
        worded = {text for text, value in irregular.items() if value is None and not is_blank(text)}
        words[unknown] = [texts[row] in worded for row in unknown]
        block = "\n".join(text for text in texts if irregular.get(text, 0) is not None)
    known = values[np.isfinite(values)]
    # The sign of -0 degrees, before a column of minutes, would not survive as an integer.
    marked = any(each in block for each in ".eEdD") or np.signbit(known[known == 0]).any()
    return values, words, not (marked or (known % 1).any())


def _among(cell: str, grouped: bool) -> float | None:
    """A number among others with a decimal point, which may have their thousands `grouped`.

    A slip to a decimal comma is read. But 529.019.400, and a lone 34,125, could be anything.
    """
    if not grouped and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        return None
    return parse_number(cell) if "." in cell else _either_mark(cell)


def _either_mark(cell: str) -> float | None:
    number = parse_number(cell)
    return parse_number(cell, ",") if number is None else number


def _decimal_marks(cells: Sequence[str]) -> Counter[str]:
    """How many cells are a number with only the one mark, or only the other."""
    marked = (cell for cell in cells if "." in cell or "," in cell)
    readings = ([mark for mark in ".," if parse_number(cell, mark) is not None] for cell in marked)
    return Counter(marks[0] for marks in readings if len(marks) == 1)


def _stand_apart(values: FloatArray, whole: bool, possible: list[float]) -> BoolArray:
    usual = _POSSIBLE_DUMMIES + (() if whole else _POSSIBLE_DECIMAL_DUMMIES)
    suspect = np.isin(values, usual if whole else [*usual, *possible])
    rest = values[~suspect & np.isfinite(values) & ~is_dummy(values)] if suspect.any() else None
    if rest is None or not rest.size:
        return np.zeros(values.size, bool)
    gap = np.maximum(rest.min() - values, values - rest.max())
    # What is `possible` may also be the height of a base, so it must be further off.
    near, far = np.sort(np.broadcast_arrays(np.ptp(rest), 0.5 * np.abs(values)), axis=0)
    return suspect & (gap > np.where(np.isin(values, usual), near, far))


def _sample(blocks: Sequence[str], marks: str = "") -> list[str]:
    """Cells from all over a column; with `marks`, only such as hold one of those characters."""
    cells = "\n".join(blocks[:: len(blocks) // 4 + 1]).split("\n")
    if marks:
        cells = list(filter(re.compile(f"[{marks}]").search, cells))
    return cells[:: len(cells) // _SAMPLE + 1]


def _tidy(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\u00a0", " "))


def _unique(names: Sequence[str]) -> list[str]:
    """Field names, which must differ in more than case."""
    unique: dict[str, str] = {}
    for position, given in enumerate(names, start=1):
        name = base = " ".join(_tidy(given).split()) or f"column_{position}"
        repeat = 1
        while name.lower() in unique:
            repeat += 1
            name = f"{base}_{repeat}"
        unique[name.lower()] = name
    return list(unique.values())


def complete_rows(
    name: str, columns: Sequence[tuple[str, FloatArray]], progress: Progress
) -> BoolArray:
    """The stations of `name` that have a number in each of the named `columns`."""
    used = np.ones(len(columns[0][1]), bool)
    for title, column in columns:
        lacking = used & np.isnan(column)
        used &= ~lacking
        if not used.any():
            raise InputError(f"No station of '{name}' has a value in '{title}'; choose another.")
        if lacking.any():
            progress.note(
                f"{lacking.sum():,} stations of '{name}' have no value in '{title}' and are left "
                "out."
            )
    return used
