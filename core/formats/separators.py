"""How the lines of a table split into cells."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError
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
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, or an angle with a degree sign."""
    return is_number(cell) or re.match(r"\W{0,3}[NSEW]?\W{0,3}\d+(?:[.,]\d+)? ?°", cell) is not None


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' not in line:
            return line.split()
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def find_separator(lines: Sequence[str]) -> str | None:
    """The separator that gives the most rows of one length with numbers in them."""
    rows = {each: _agreeing_rows(lines, each) for each in SEPARATOR_NAMES}
    best = max(rows.values())
    if not best:
        return None
    # Spaces also split texts, so they must do clearly better than a real separator.
    return next(each for each, count in rows.items() if count > 0.6 * best)


def records(lines: Sequence[str], separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """The index of each row's first line, and its cells. A quoted cell may span lines."""
    opens = re.compile(rf'(?:^|[{separator}]) *"(?:[^"]|"")*$')
    index = 0
    while index < len(lines):
        first, line = index, lines[index]
        index += 1
        if separator != SPACES and line.count('"') % 2 and opens.search(line):
            closing = next((i for i in range(index, len(lines)) if '"' in lines[i]), None)
            # Whole rows between the quotes show that the first one is a stray.
            inside = "\n".join(lines[index:closing] + lines[closing:][:1]).partition('"')[0]
            if closing is None or inside.count(separator) > max(line.count(separator), 2):
                raise InputError(
                    f"Line {first + 1} of '{name}' opens a quotation that does not end; the file "
                    "is cut off, or the stray quote must be removed."
                )
            line, index = "\n".join(lines[first : closing + 1]), closing + 1
        yield first, split_line(line, separator)


def aligned_cells(lines: Sequence[str], count: int) -> list[list[str]] | None:
    """The cells of lines that stand in `count` columns with clear gaps, or None if they do not."""
    width = max(map(len, lines))
    if width > 2 * min(map(len, lines)) + 80:
        return None
    used = np.zeros(width + 2, bool)
    for start in range(0, len(lines), 10000):
        block = "".join(line.ljust(width) for line in lines[start : start + 10000])
        codes = np.frombuffer(block.encode("ascii", "replace"), np.uint8).reshape(-1, width)
        used[1:-1] |= (codes != ord(" ")).any(axis=0)
    spans = np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist()
    if len(spans) != count or any("\t" in line for line in lines):
        return None
    return [[line[start:end].strip() for start, end in spans] for line in lines]


def _agreeing_rows(lines: Sequence[str], separator: str) -> float:
    widths: dict[int, float] = defaultdict(float)
    for line in lines:
        if separator != SPACES and (separator not in line or _misleads(line, separator)):
            continue
        cells = split_line(line, separator)
        if separator == SPACES and any(cell.endswith((",", ";")) for cell in cells[:2]):
            continue
        share = sum(map(is_value, cells)) / len(cells)
        # Any sentence splits at spaces, so such a line counts by how much of it is numbers.
        widths[len(cells)] += share**2 if separator == SPACES else share > 0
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
