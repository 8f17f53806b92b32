"""Delimited text as people save it: any separator, titles, comments, units, or no header."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..memory import require_memory
from ..progress import DEFAULT_PROGRESS, Progress
from .separators import SEPARATOR_NAMES, SPACES, aligned_cells, find_separator, records, split_line
from .table import Cells, TextTable, is_number, list_lines, typed_table
from .text import is_blank, read_text

MAX_COLUMNS = 1900
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+!)|[%!/\\>]|```)+")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|[kcmµμun]?(?:m|s|gal|v|t|hz|m/s\S*|g/c?m\S*|g/cc)|met(?:er|re)s?|f(?:ee)?t"
    r"|deg\w*|°|%|gu|ohm\W?m|units?|v/a\S*",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|mean|average|count|min|max):?")
# The layout is found from this many lines.
_SAMPLE = 600
_BYTES_PER_CELL = 130


def read_delimited(
    path: Path,
    *,
    encoding: str = "",
    dummy: float | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> TextTable:
    """Read a table of numbers and text, finding its separator, decimal mark and header.

    `*`, -9999 and their kin, and `dummy`, are missing values. What is skipped is logged.
    """
    text = read_text(path, encoding=encoding, progress=progress)
    return parse_delimited(text, path.name, dummy=dummy, progress=progress)


def parse_delimited(
    text: str, name: str, *, dummy: float | None = None, progress: Progress = DEFAULT_PROGRESS
) -> TextTable:
    """As `read_delimited`, for the decoded text of the file `name`."""
    cells = split_table(text.split("\n"), name, progress.part(0, 0.4))
    return typed_table(cells, progress.part(0.4, 1), dummy=dummy)


def split_table(lines: Sequence[str], name: str, progress: Progress) -> Cells:
    """The header and the rows of cells among the lines of a file."""
    layout = _find_layout(lines, name)
    names, units = _find_header(lines[: layout.start], layout, name)
    width = max(len(names), layout.width)
    if width > MAX_COLUMNS:
        raise InputError(
            f"'{name}' has {width:,} columns, more than the {MAX_COLUMNS:,} allowed; if it is a "
            "grid, use 'Import grid'."
        )
    require_memory(
        float(_BYTES_PER_CELL * width * len(lines)), f"Reading '{name}'", "split the file"
    )
    rows, numbers = _body(lines, layout, name, progress)
    rows = _evened(rows, numbers, lines, layout, width, name, progress)
    refuse_cut_number(rows, lines, name, progress)
    progress.note(
        f"'{name}' has {len(rows):,} rows from line {numbers[0]}, separated by "
        f"{SEPARATOR_NAMES[layout.separator]}, {'under a' if names else 'with no'} header."
    )
    preamble = [line for line in lines[: layout.start] if line.strip()]
    return Cells(name, names + [""] * (width - len(names)), rows, numbers, preamble, units)


def refuse_cut_number(
    rows: Sequence[Sequence[str]], lines: Sequence[str], name: str, progress: Progress
) -> None:
    """Notice a file that stops within its last value, by that value's missing digits."""
    if len(rows) < 4 or not lines[-1].strip() or not lines[-1].endswith(rows[-1][-1]):
        return
    *others, last = (len(re.sub(r"^[^.,]*", "", row[-1].strip())) for row in rows[-500:])
    if last < min(others) and is_number(rows[-2][-1]):
        message = (
            f"'{name}' seems cut off in its last value ('{rows[-1][-1].strip()}', line "
            f"{len(lines)}); get a complete copy or, if it is whole, end that line with Enter."
        )
        # Among few rows, a shorter number may be chance.
        if len(rows) > 50 and len(set(others)) == 1:
            raise InputError(message)
        progress.warn(message)


@dataclass(frozen=True)
class _Layout:
    """`numeric` lists the columns that hold numbers; `start` is the first line of data."""

    separator: str
    width: int
    numeric: list[int]
    hashed_rows: bool
    start: int = 0

    def count(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many of the numeric columns hold a number, and how many a word."""
        filled = [cells[i] for i in self.numeric if i < len(cells) and not is_blank(cells[i])]
        numbers = sum(map(_is_value, filled))
        return numbers, len(filled) - numbers

    def is_comment(self, line: str) -> bool:
        return not self.hashed_rows and _COMMENT.match(line) is not None


def _is_value(cell: str) -> bool:
    return is_number(cell) or re.match(r"\W*[NSEW]?\W*\d+ ?°", cell) is not None


def _find_layout(lines: Sequence[str], name: str) -> _Layout:
    def first_lines(comments: bool) -> list[str]:
        wanted = (line for line in lines if line.strip() and (comments or not _COMMENT.match(line)))
        return [line[:50_000] for line in itertools.islice(wanted, _SAMPLE)]

    # Rows that all start with a label such as #12 are not comments.
    for hashed_rows in (False, True):
        sample = first_lines(hashed_rows)
        # The end of the sample is the least likely to be titles.
        sample = sample[-150:]
        separator = find_separator(sample)
        if separator:
            break
    else:
        raise InputError(
            f"'{name}' has no rows of numbers; check that it is a table, and is complete."
        )
    split = (split_line(line, separator) for line in sample)
    rows = [row for row in split if any(map(_is_value, row))]
    widths = Counter(map(len, rows))
    # A row counts by its cells, so that a few rows of data outweigh a longer heading.
    width = max(widths, key=lambda each: widths[each] * each)
    numeric = []
    for index, column in enumerate(zip(*(row for row in rows if len(row) == width))):
        filled = [cell for cell in column if not is_blank(cell)]
        if filled and 2 * sum(map(_is_value, filled)) >= len(filled):
            numeric.append(index)
    layout = _Layout(separator, width, numeric, hashed_rows)
    return _Layout(separator, width, numeric, hashed_rows, _first_row(lines, layout, name))


def _first_row(lines: Sequence[str], layout: _Layout, name: str) -> int:
    """The first line of data: below the header if there is one, else the first that fits."""
    first, header, fitting = None, None, 0
    for index, line in enumerate(lines):
        if not line.strip() or layout.is_comment(line):
            continue
        cells = split_line(line, layout.separator)
        numbers, words = layout.count(cells)
        complete = len(cells) >= layout.width
        # Columns may be named by numbers, such as densities, but not the first two.
        named = words > numbers or (words >= 2 and first is None and header is None and complete)
        if named and not (header is not None and first is not None):
            if 2 * words > len(layout.numeric) or (complete and words >= 2):
                first, header, fitting = None, index, 0
        elif numbers and (header is not None or (complete and 2 * numbers > len(layout.numeric))):
            sparse = 2 * numbers <= len(layout.numeric) and not complete
            first = index if first is None and not sparse else first
            fitting += 1
        if fitting > 20 and first is not None:
            break
    if first is None:
        raise InputError(f"'{name}' has no regular rows of numbers; check that it is a table.")
    return first


def _find_header(above: Sequence[str], layout: _Layout, name: str) -> tuple[list[str], list[str]]:
    """The names and the units of the columns, from the lines just above the data."""
    candidates, units = [], []
    lines = [line for line in above if re.search(r"\w", line)][-8:]
    for line in reversed(lines):
        cells = _header_cells(line, layout)
        named = [cell for cell in cells if cell]
        is_units = sum(bool(_UNIT.fullmatch(cell)) for cell in named) > 0.6 * len(named)
        if is_units and not units and not candidates and line is not lines[0]:
            units = cells if len(cells) == layout.width else [""]
        elif _fits(cells, layout):
            candidates.append(cells)
        elif not (candidates or layout.is_comment(line) or layout.separator == SPACES) and (
            len(named) > 2 and line is lines[-1] and not any(map(is_number, named))
        ):
            raise InputError(
                f"The header of '{name}' names {len(cells)} columns but its rows have "
                f"{layout.width} values; name every column, and if commas are also its decimal "
                "marks, save it with semicolons."
            )
        elif candidates:
            break
    # Group titles repeat or leave gaps, so the names are the row with the most different cells.
    return max(candidates, key=lambda cells: len(set(cells) - {""}), default=[]), units


def _fits(cells: Sequence[str], layout: _Layout) -> bool:
    if layout.separator == SPACES and len(cells) != layout.width:
        return False
    words = layout.count(cells)[1]
    return len(cells) > max(layout.numeric) and (words >= 2 or 2 * words > len(layout.numeric))


def _header_cells(line: str, layout: _Layout) -> list[str]:
    whole = [cell.strip() for cell in split_line(line, layout.separator)]
    if layout.separator != SPACES and whole[0] == "#":
        return whole
    comment = _COMMENT.match(line)
    line = line[comment.end() :] if comment else line
    options = [split_line(line, layout.separator)]
    if layout.separator == SPACES:
        options += [
            re.split(r"\s+(?![\s(\[])", line.strip()),
            re.split(r"\s{2,}|\t", line.strip()),
            line.split(","),
            whole,
        ]
    elif layout.separator == "\t":
        options.append(line.split())
    cells = next((each for each in options if len(each) == layout.width), options[0])
    return [cell.strip() for cell in cells]


def _body(
    lines: Sequence[str], layout: _Layout, name: str, progress: Progress
) -> tuple[list[Sequence[str]], list[int]]:
    """The rows of data and their line numbers, without comments, repeated headers and totals."""
    comments = [i for i in range(layout.start, len(lines)) if layout.is_comment(lines[i])]
    kept = [""] * layout.start + list(lines[layout.start :])
    for index in comments:
        kept[index] = ""
    rows: list[Sequence[str]] = []
    numbers, skipped = [], []
    heading = {line.strip() for line in lines[: layout.start]}
    for index, cells in records(kept, layout.separator, name):
        if index % 20000 == 0:
            progress.advance(index / len(lines))
        if not "".join(cells).strip():
            continue
        odd = len(cells) != layout.width or index >= len(lines) - 10
        if kept[index].strip() in heading or (
            odd and _is_remark(cells, layout, kept[index : index + 2])
        ):
            skipped.append(index + 1)
        else:
            rows.append(tuple(cells))
            numbers.append(index + 1)
    if comments:
        progress.note(
            f"Comments in '{name}' are skipped ({list_lines([i + 1 for i in comments])})."
        )
    if skipped:
        progress.warn(f"Headings or totals in '{name}' are skipped ({list_lines(skipped)}).")
    if not rows:
        raise InputError(f"'{name}' has no rows of data; check that it is complete.")
    return rows, numbers


def _is_remark(cells: Sequence[str], layout: _Layout, rest: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if _SUMMARY.fullmatch(filled[0]):
        return True
    # The start of a row, at the very end of the file, is not a remark.
    if len(rest) == 1 and len(cells) <= layout.numeric[0] + 1 and " " not in rest[0].strip():
        return False
    numbers, words = layout.count(cells)
    wordy = not is_number(filled[0]) and words >= numbers and 2 * numbers < len(layout.numeric)
    return len(cells) != layout.width and (wordy or not numbers)


def _evened(
    rows: list[Sequence[str]],
    numbers: list[int],
    lines: Sequence[str],
    layout: _Layout,
    width: int,
    name: str,
    progress: Progress,
) -> list[Sequence[str]]:
    """Rows of `width` cells. One whose values may have slipped into other columns is refused."""
    uneven = [index for index, row in enumerate(rows) if len(row) != width]
    short = [index for index in uneven if len(rows[index]) < layout.width]
    if short == [len(rows) - 1] and (
        numbers[-1] == len(lines) or len(rows[-1]) <= layout.numeric[-1]
    ):
        raise InputError(
            f"'{name}' is cut off: its last row (line {numbers[-1]}) has {len(rows[-1])} of "
            f"{layout.width} values; get a complete copy, or delete that line."
        )
    if uneven and layout.separator == SPACES:
        aligned = aligned_cells([lines[number - 1] for number in numbers], width)
        if aligned:
            return list(aligned)
    for index in uneven:
        row = rows[index]
        if layout.separator == SPACES and width - 1 not in layout.numeric and len(row) > width:
            row = (
                row
                if is_number(row[width - 1])
                else (*row[: width - 1], " ".join(row[width - 1 :]))
            )
        lacks_number = layout.separator == SPACES and len(row) <= layout.numeric[-1]
        if lacks_number or "".join(row[width:]).strip():
            raise InputError(
                f"Line {numbers[index]} of '{name}' has {len(row)} values where the others have "
                f"{width}; correct it, with * for a missing value and quotes around any text that "
                f"holds {SEPARATOR_NAMES[layout.separator]}."
            )
        rows[index] = (*row[:width], *[""] * (width - len(row)))
    if short and layout.separator != SPACES:
        where = list_lines([numbers[index] for index in short])
        progress.warn(f"Some rows of '{name}' are short ({where}); their last columns are NULL.")
    return rows
