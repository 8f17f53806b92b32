"""The layout of delimited text: its separator, and where its rows of data start."""

from __future__ import annotations

import csv
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...base import InputError
from ..text.angles import split_angle
from ..text.hemispheres import is_plain
from ..text.parsing import is_blank
from .table import is_number

SPACES = " "
# In order of preference. The last two marks are the Arabic semicolon and comma.
SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    "\u061b": "semicolons",
    "\u060c": "commas",
    ",": "commas",
    SPACES: "spaces",
}
# The layout is found from this many lines, and the separator from the last of them, which are
# the least likely to be titles.
_SAMPLE_LINES, _SEPARATOR_LINES = 600, 150
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+!)|[%!/\\>]|```)+")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


@dataclass(frozen=True)
class GivenLayout:
    """What the user says of a table; the rest is found. A `header_row` of 0 means no header."""

    header_row: int | None = None
    separator: str = ""
    widths: str = ""

    def character(self) -> str:
        """The separator, which may be given by its name."""
        word = self.separator.strip().lower().replace("\\t", "tab")
        named = (each for each, name in SEPARATOR_NAMES.items() if word in (name, name[:-1]))
        character = next(named, self.separator.strip() or self.separator[:1])
        if len(character) > 1 or character.isalnum() or character in ('"', "\n", "\r"):
            raise InputError(
                f"The separator '{self.separator}' is not clear; give one character, or the word "
                "tab or space."
            )
        return character


def separator_name(separator: str) -> str:
    return SEPARATOR_NAMES.get(separator, f"'{separator}'")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or an angle. Labels such as S12 and 10-20 are neither."""
    if is_number(cell):
        return True
    angle = split_angle(cell)
    if angle is None or re.fullmatch(r"\w?\d+(?:[_-]\d+)?\w?", cell.strip()):
        return False
    return not angle[1] or is_plain(angle[1]) or "°" in cell


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' not in line:
            return line.split()
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def find_separator(lines: Sequence[str]) -> str | None:
    """The separator that a header confirms, else the one that gives the most rows of one length."""
    for separator in SEPARATOR_NAMES:
        if separator != SPACES and _has_header(lines, separator):
            return separator
    rows = {each: _agreeing_rows(lines[-_SEPARATOR_LINES:], each) for each in SEPARATOR_NAMES}
    best = max(rows.values())
    # Spaces also split texts, so they must do clearly better than a real separator.
    return next((each for each, count in rows.items() if count > 0.6 * best), None)


def records(
    numbered: dict[int, str],
    separator: str,
    name: str,
) -> Iterator[tuple[int, list[str]]]:
    """The index of each row's first line, and its cells. A quoted cell may span lines."""
    indices, lines = list(numbered), list(numbered.values())
    opens = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    index = 0
    while index < len(lines):
        first, line = index, lines[index]
        index += 1
        if separator != SPACES and line.count('"') % 2 and opens.search(line):
            closing = next((i for i in range(index, len(lines)) if '"' in lines[i]), None)
            # Whole rows between the quotes show that the first one is a stray.
            inside = "\n".join(lines[index : (closing or index) + 1]).partition('"')[0]
            if closing is None or inside.count(separator) > max(line.count(separator), 2):
                raise InputError(
                    f"Line {indices[first] + 1} of '{name}' opens a quotation that does not end; "
                    "the file is cut off, or the stray quote must be removed."
                )
            line, index = "\n".join(lines[first : closing + 1]), closing + 1
        yield indices[first], split_line(line, separator)


def _has_header(lines: Sequence[str], separator: str) -> bool:
    """Whether a row of three or more words is as long as most of the rows of values below it."""
    if sum(separator in line for line in lines) < 2:
        return False
    for index, line in enumerate(lines[:-1]):
        names = split_line(line, separator)
        if len(names) > 2 and all(names[1:-1]) and not any(map(is_value, names)):
            rows = [split_line(each, separator) for each in lines[index + 1 : index + 21]]
            # Decimal commas would leave the end of one number beside the start of the next.
            glued = (any(re.fullmatch(r"\d+[\s;]+-?\d+", cell) for cell in row) for row in rows)
            fitting = sum(len(row) == len(names) and any(map(is_value, row)) for row in rows)
            if fitting > 0.6 * len(rows) and not all(glued):
                return True
    return False


def _agreeing_rows(lines: Sequence[str], separator: str) -> float:
    widths: dict[int, float] = defaultdict(float)
    for line in lines:
        if separator != SPACES and (separator not in line or _misleads(line, separator)):
            continue
        cells = split_line(line, separator)
        if separator == SPACES and any(cell.endswith((",", ";")) for cell in cells[:2]):
            continue
        fraction = sum(map(is_value, cells)) / len(cells)
        # Any sentence splits at spaces, so such a line counts by how much of it is numbers.
        widths[len(cells)] += fraction**2 if separator == SPACES else fraction > 0
    return max(widths.values(), default=0)


def _misleads(line: str, separator: str) -> bool:
    """Whether commas are only decimal marks, or tabs only some of the gaps between numbers."""
    if separator == ",":
        words = line.split()
        marked = [word for word in words if "," in word]
        return len(words) > 1 and all(is_number(word) and word[-1] != "," for word in marked)
    if separator == "\t":
        groups = (cell.split() for cell in line.split("\t") if not is_number(cell))
        # Three numbers may be degrees, minutes and seconds.
        return any(
            len(words) > 1 and all(map(is_number, words)) and not words[0].lstrip("-").isdigit()
            for words in groups
        )
    return False


@dataclass(frozen=True)
class Layout:
    """Of the `lines` of the file `name`. `numeric` lists the columns that hold numbers.

    `start` is the index of the first line of data. A fixed-width table has the `spans` of its
    columns.
    """

    name: str
    lines: Sequence[str]
    separator: str
    width: int
    numeric: list[int]
    hashed_rows: bool
    start: int = 0
    spans: Sequence[tuple[int, int]] = ()

    def split(self, line: str) -> list[str]:
        if self.spans:
            return [line[start:end].strip() for start, end in self.spans]
        return split_line(line, self.separator)

    def count(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many of the numeric columns hold a number, and how many a word."""
        filled = [cells[i] for i in self.numeric if i < len(cells) and not is_blank(cells[i])]
        numbers = sum(map(is_value, filled))
        return numbers, len(filled) - numbers

    def is_comment(self, line: str) -> bool:
        if self.hashed_rows or not COMMENT.match(line):
            return False
        return 0 in self.numeric or not re.match(rf"#\d+{re.escape(self.separator)}", line)

    def first_row(self) -> int:
        """The first line of data: below the header if there is one, else the first that fits."""
        first, header, fitting = None, None, 0
        for index, line in enumerate(self.lines):
            if not line.strip() or self.is_comment(line):
                continue
            cells = split_line(line, self.separator)
            numbers, words = self.count(cells)
            complete = len(cells) >= self.width
            # Columns may be named by numbers, such as densities, but not the first two.
            named = words > numbers or (
                words >= 2 and first is None and header is None and complete
            )
            if named and not (header is not None and first is not None):
                if 2 * words > len(self.numeric) or (complete and words >= 2):
                    first, header, fitting = None, index, 0
            elif numbers and (header is not None or (complete and 2 * numbers > len(self.numeric))):
                sparse = 2 * numbers <= len(self.numeric) and not complete
                first = index if first is None and not sparse else first
                fitting += 1
            if fitting > 20 and first is not None:
                break
        if first is None:
            raise InputError(
                f"'{self.name}' has no regular rows of numbers; check that it is a table."
            )
        return first


def find_layout(lines: Sequence[str], name: str, given: str = "") -> Layout:
    """The layout of `lines`, whose separator is found unless it is `given`."""

    def first_lines(comments: bool) -> list[str]:
        wanted = (line for line in lines if line.strip() and (comments or not COMMENT.match(line)))
        return [line[:50_000] for line in itertools.islice(wanted, _SAMPLE_LINES)]

    # Rows that all start with a label such as #12 are not comments.
    for hashed_rows in (False, True):
        sample = first_lines(hashed_rows)
        separator = given or find_separator(sample) or ""
        split = (split_line(line, separator) for line in sample[-_SEPARATOR_LINES:] if separator)
        if rows := [row for row in split if any(map(is_value, row))]:
            break
    else:
        raise InputError(
            f"'{name}' has no rows of numbers; check that it is a table, and is complete."
        )
    widths: dict[int, float] = defaultdict(float)
    for row in rows:
        # A few rows of numbers outweigh a longer heading.
        widths[len(row)] += sum(map(is_value, row)) ** 2 / len(row)
    width = max(widths, key=widths.__getitem__)
    numeric = numeric_columns([row for row in rows if len(row) == width])
    layout = Layout(name, lines, separator, width, numeric, hashed_rows)
    return replace(layout, start=layout.first_row())


def numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    numeric = []
    for index, column in enumerate(zip(*rows)):
        filled = [cell for cell in column if not is_blank(cell)]
        if filled and 2 * sum(map(is_value, filled)) >= len(filled):
            numeric.append(index)
    return numeric
