"""Delimited text as people save it: any separator, titles, comments, units, or no header.

Geosoft XYZ is such a table, whose rows are grouped under markers such as Line 1010 and Tie 20.
"""

from __future__ import annotations

import bisect
import csv
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress, TooLargeError, require_memory
from ...base.arrays import IntArray
from ..text.parsing import check_last_value
from .fixed_width import cut_by_widths, fixed_layout, has_touching_numbers, refuse_run_together
from .header import Header, find_header, given_header
from .layout import SPACES, GivenLayout, Layout, find_layout, records, separator_name, split_line
from .table import (
    BLOCK_ROWS,
    Cells,
    Field,
    TextTable,
    in_blocks,
    is_number,
    is_plain_numbers,
    last_cells,
    list_lines,
    packed,
    typed_table,
)

MAX_COLUMNS = 1900
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|mean|average|count|min|max):?")
# A row also becomes a feature with a geometry.
_BYTES_PER_CELL, _BYTES_PER_ROW = 130.0, 500.0

_MARKER = re.compile(
    r"""(?ix)\s*"?(line|tie|trend|test|base|random|special)[\s:]*([a-z]{0,2}-?\d[\w.:-]*)"?
    ((?:\s+\w[\w/.:-]*){0,3})(?:\s+/.*|[\s,;]*)"""
)

# Totals and closing remarks are looked for among this many last lines.
_FOOTER_LINES = 10


@dataclass(frozen=True)
class _Body:
    """`plain` holds packed blocks of regular rows, by the index of their first line.

    The other `rows`, with their line `numbers`, are looked at one by one.
    """

    plain: dict[int, list[str]]
    rows: list[Sequence[str]]
    numbers: list[int]

    def lines(self) -> IntArray:
        runs = (np.arange(start, start + BLOCK_ROWS) + 1 for start in self.plain)
        return np.sort(np.concatenate([np.array(self.numbers, int), *runs]))

    def blocks(self) -> list[list[str]]:
        """All the rows, packed, in the file's order."""
        blocks, done = [], 0
        for start, block in self.plain.items():
            above = bisect.bisect(self.numbers, start)
            blocks += [*in_blocks(self.rows[done:above]), block]
            done = above
        return blocks + in_blocks(self.rows[done:])


def parse_delimited(
    text: str, name: str, *, dummy: float | None = None, progress: Progress = DEFAULT_PROGRESS
) -> TextTable:
    """The table in the text of the file `name`, with its separator, decimal mark and header found.

    `*`, -9999 and their kin, and `dummy`, are missing values. What is skipped is logged.
    """
    return parse_lines(text.split("\n"), name, GivenLayout(), dummy, progress)


def parse_lines(
    lines: Sequence[str], name: str, given: GivenLayout, dummy: float | None, progress: Progress
) -> TextTable:
    lines = original = _unquoted(lines)
    if given.widths.strip():
        lines, given = cut_by_widths(lines, given.widths), replace(given, separator="\t")
    elif not given.separator:
        refuse_run_together(lines, name)
    row = given.header_row or 0
    if not 0 <= row < len(lines):
        raise InputError(f"'{name}' has no rows below line {row}; give the line of its header.")
    layout = find_layout([""] * row + list(lines[row:]) if row else lines, name, given.character())

    def header_of(layout: Layout) -> Header:
        if given.header_row is None:
            return find_header(layout)
        return given_header(layout, row, lines[row - 1]) if row else Header([], [], layout.start)

    header = header_of(layout)
    require_room(name, len(lines), max(len(header.names), layout.width))
    body = _body(header, layout, progress.part(0, 0.4))
    spaced = layout.separator == SPACES and not given.separator
    fixed = _as_fixed(body, layout, header, header_of) if spaced else None
    # Among aligned columns, a short last row that has its line end has blank cells.
    if fixed is None or lines[-1].strip():
        _refuse_cut_off(body, layout)
    if fixed:
        layout, header = fixed, header_of(fixed)
        body = _body(header, layout, progress.part(0.4, 0.4, quiet=True))
    width = max(len(header.names), layout.width)
    _even_out(body, layout, width, progress)
    blocks, numbers = body.blocks(), body.lines()
    check_last_value(last_cells(blocks), original[-1], name, progress)
    fixed_widths = layout.spans or given.widths.strip()
    form = "in fixed widths" if fixed_widths else f"separated by {separator_name(layout.separator)}"
    progress.note(
        f"'{name}' has {numbers.size:,} rows from line {numbers[0]}, {form}, "
        f"{'under a' if header.names else 'with no'} header."
    )
    headings = itertools.zip_longest(header.names, header.units, [""] * width, fillvalue="")
    fields = [Field(title, unit) for title, unit, _ in headings]
    preamble = tuple(line for line in original[: numbers[0] - 1] if line.strip())
    return typed_table(Cells(name, fields, blocks, numbers, preamble), dummy, progress.part(0.4, 1))


def require_room(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TooLargeError(
            f"'{name}' has {columns:,} columns, more than the {MAX_COLUMNS:,} allowed; export "
            "fewer or, if it is a grid, use 'Import grid'."
        )
    needed = rows * (_BYTES_PER_CELL * columns + _BYTES_PER_ROW)
    require_memory(needed, f"Reading '{name}'", "split the file")


def _unquoted(lines: Sequence[str]) -> Sequence[str]:
    """A spreadsheet that opened the file as one column saves each whole line in quotes."""
    start = [line for line in lines[:50] if line.strip()]
    if len(start) > 1 and all(re.fullmatch(r'"(?:[^"]|"")*"', line) for line in start):
        return [re.sub(r'^"(.*)"$', r"\1", line).replace('""', '"') for line in lines]
    return lines


def _without_comments(layout: Layout, indices: list[int], progress: Progress) -> dict[int, str]:
    """The lines at `indices`, but for comments and rules."""
    kept = {index: layout.lines[index] for index in indices}
    for index in itertools.takewhile(lambda index: index < layout.start, indices):
        if not re.search(r"\w", kept[index].replace("end_of_head", "")):
            del kept[index]
    comments = {index: line for index, line in kept.items() if layout.is_comment(line)}
    if comments:
        rows = (split_line(line.lstrip("#/%! "), layout.separator) for line in comments.values())
        like_data = any(len(row) == layout.width and layout.count(row)[0] > 1 for row in rows)
        say = progress.warn if like_data else progress.note
        say(f"Comments in '{layout.name}' are skipped ({list_lines([i + 1 for i in comments])}).")
    spaced = layout.separator == SPACES
    return {
        index: re.sub(r"\s#\s.*", "", line) if spaced and "# " in line else line
        for index, line in kept.items()
        if index not in comments
    }


def _plain_block(lines: Sequence[str], layout: Layout, heading: set[str]) -> list[str] | None:
    """The packed cells of `lines`, if all are whole rows that need no closer look."""
    text, separator = "\n".join(lines), layout.separator
    if layout.spans or (separator == SPACES and any(mark in text for mark in '"#')):
        return None
    if '"' not in text:
        block = _split_block(text, len(lines), layout)
    elif any(line.count('"') % 2 or len(line) > csv.field_size_limit() for line in lines):
        return None
    else:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        even = len(rows) == len(lines) and set(map(len, rows)) == {layout.width}
        block = packed(rows) if even else []
    if not block:
        return None
    first = block[layout.numeric[0]]
    regular = is_plain_numbers(first) and "\n\n" not in f"\n{first}\n"
    commented = any(mark in block[0] for mark in "#%!/\\>`") and any(map(layout.is_comment, lines))
    repeated = not heading.isdisjoint(map(str.strip, lines))
    return block if regular and not (commented or repeated) else None


def _split_block(text: str, count: int, layout: Layout) -> list[str]:
    """The packed cells of `count` lines without quotes; none unless all have the layout's width."""
    gap, step = layout.separator, layout.width + 1
    # One split is faster than one for each line. A mark for each line's end must recur in step.
    cells = text.replace("\n", f"{gap}\0{gap}").split(None if gap == SPACES else gap)
    if len(cells) != count * step - 1 or cells[step - 1 :: step] != ["\0"] * (count - 1):
        return []
    columns = ["\n".join(cells[index::step]) for index in range(layout.width)]
    return [
        "\n".join(map(str.strip, cells[index::step]))
        if " " in each or "\t" in each or not each.isascii()
        else each
        for index, each in enumerate(columns)
    ]


def _body(header: Header, layout: Layout, progress: Progress) -> _Body:
    """The rows of data, without repeated headings and totals."""
    name, lines = layout.name, layout.lines
    heading = {line.strip() for line in lines[: header.end]}
    plain, others, done = {}, list[int](), header.end
    # Rows under a longer header are filled up one by one.
    stop = len(lines) - _FOOTER_LINES - BLOCK_ROWS if len(header.names) <= layout.width else 0
    for start in range(max(layout.start, header.end), stop, BLOCK_ROWS):
        progress.advance(start / len(lines))
        if block := _plain_block(lines[start : start + BLOCK_ROWS], layout, heading):
            others += range(done, start)
            plain[start], done = block, start + BLOCK_ROWS
    kept = _without_comments(layout, [*others, *range(done, len(lines))], progress)
    names = [each.lower() for each in header.names]
    words = {each for each in names if each and not is_number(each)}
    rows: list[Sequence[str]] = []
    numbers, skipped = [], []
    for index, cells in records(kept, layout.separator, name):
        if index % BLOCK_ROWS == 0:
            progress.check()
        if layout.spans and not _is_remark(cells, layout, index):
            cells = layout.split(kept[index])
        if not "".join(cells).strip():
            continue
        renames = len(cells) == len(names) and cells[layout.numeric[0]].strip().lower() in words
        if renames and [cell.strip().lower() for cell in cells] != names:
            raise InputError(
                f"Line {index + 1} of '{name}' starts a second table with other columns; give "
                "each table its own file."
            )
        odd = len(cells) != layout.width or not layout.start <= index < len(lines) - _FOOTER_LINES
        remark = odd and _is_remark(cells, layout, index)
        if renames or remark or kept[index].strip() in heading:
            skipped.append(index + 1)
        else:
            rows.append(tuple(cells))
            numbers.append(index + 1)
    if skipped:
        progress.warn(f"Headings or totals in '{name}' are skipped ({list_lines(skipped)}).")
    if not (rows or plain):
        raise InputError(f"'{name}' has no rows of data; check that it is complete.")
    return _Body(plain, rows, numbers)


def _is_remark(cells: Sequence[str], layout: Layout, index: int) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or _SUMMARY.fullmatch(filled[0]) or filled in (["END"], ["EOF"]):
        return True
    # The start of a row, at the very end of the file, is not a remark.
    is_last = index == len(layout.lines) - 1
    if is_last and len(cells) <= layout.numeric[0] + 1 and " " not in filled[0]:
        return False
    numbers, words = layout.count(cells)
    if layout.separator == SPACES and has_touching_numbers(cells):
        return False
    if index < layout.start and words and not numbers:
        return True
    # A sentence with one number, such as "Processed by Acme, 2019", holds no position.
    sentence = numbers == 1 and len(filled[0].split()) > 2
    wordy = sentence or words >= numbers
    wordy = wordy and not is_number(filled[0]) and 2 * numbers < len(layout.numeric)
    return len(cells) != layout.width and (wordy or not numbers)


def _refuse_cut_off(body: _Body, layout: Layout) -> None:
    rows, numbers, lines = body.rows, body.numbers, layout.lines
    short = [index for index, row in enumerate(rows) if len(row) < layout.width]
    if short != [len(rows) - 1]:
        return
    # One that is as long as the row above has a blank cell.
    lengths = [len(lines[number - 1].rstrip()) for number in numbers[-2:]]
    aligned = layout.separator == SPACES and lengths[1:] == lengths[:1]
    if not aligned and (numbers[-1] == len(lines) or len(rows[-1]) <= layout.numeric[-1]):
        raise InputError(
            f"'{layout.name}' is cut off: its last row (line {numbers[-1]}) has {len(rows[-1])} of "
            f"{layout.width} values; get a complete copy, or delete that line."
        )


def _as_fixed(
    body: _Body, layout: Layout, header: Header, header_of: Callable[[Layout], Header]
) -> Layout | None:
    """The layout by columns of a table that spaces do not split rightly, if it has one."""
    uneven = [n - 1 for n, row in zip(body.numbers, body.rows) if len(row) != layout.width]
    above = (line.lstrip("#/%! ").split() for line in layout.lines[: header.end])
    confirmed = bool(header.names) and header.names in above
    try:
        fixed = fixed_layout(layout, (body.lines() - 1).tolist(), uneven)
    except InputError:
        # With a name for each cell, one such as 1.5-2.0 is a range.
        if uneven or not confirmed:
            raise
        return None
    return None if fixed and confirmed and header_of(fixed).names != header.names else fixed


def _even_out(body: _Body, layout: Layout, width: int, progress: Progress) -> None:
    """Give each row `width` cells. One whose values may be in the wrong columns is refused."""
    name, rows, numbers, spaced = layout.name, body.rows, body.numbers, layout.separator == SPACES
    uneven = [index for index, row in enumerate(rows) if len(row) != width]
    short = [index for index in uneven if len(rows[index]) < layout.width]
    for index in uneven:
        row = rows[index]
        ends_in_text = spaced and len(row) > width and width - 1 not in layout.numeric
        if ends_in_text and not is_number(row[width - 1]):
            row = (*row[: width - 1], " ".join(row[width - 1 :]))
        lacks_number = spaced and len(row) <= layout.numeric[-1]
        if lacks_number or "".join(row[width:]).strip():
            raise InputError(
                f"Line {numbers[index]} of '{name}' has {len(row)} values where the others have "
                f"{width}; correct it, with * for a missing value and quotes around any text that "
                f"holds {separator_name(layout.separator)}."
            )
        rows[index] = (*row[:width], *[""] * (width - len(row)))
    if short and not spaced:
        where = list_lines([numbers[index] for index in short])
        progress.warn(f"Some rows of '{name}' are short ({where}); their last columns are NULL.")


def is_geosoft_xyz(lines: Sequence[str]) -> bool:
    return any(found[1].lower() in ("line", "tie") for found in _markers(lines[:2000]).values())


def parse_geosoft_xyz(
    lines: Sequence[str], name: str, given: GivenLayout, dummy: float | None, progress: Progress
) -> TextTable:
    """The table, with each row's marker in two more columns, `line` and `line_type`.

    The first is `line_marker` if the file has a column named `line` of its own.
    """
    markers = _markers(lines)
    rest = ["" if index in markers else line for index, line in enumerate(lines)]
    table = parse_lines(rest, name, given, dummy, progress)
    labels: list[str] | list[int] = [found[2] for found in markers.values()]
    # Versions 1.1 and 1.10 of a line are not the same, so only whole numbers become numbers.
    if all(re.fullmatch(r"0|[1-9]\d{0,14}", str(label)) for label in labels):
        labels = [int(label) for label in labels]
    kinds = [found[1].capitalize() for found in markers.values()]
    above = np.searchsorted(list(markers), table.lines)
    columns = dict(table.columns)
    for title, values in (("line", labels), ("line_type", kinds)):
        while title in map(str.lower, columns):
            title += "_marker"
        columns[title] = np.array([None, *values], object)[above]
    progress.note(f"'{name}' is a Geosoft XYZ file with {len(markers):,} survey lines.")
    return replace(table, columns=columns)


def _markers(lines: Sequence[str]) -> dict[int, re.Match[str]]:
    """The markers by the index of their line.

    One with more words, such as its flight and date, is told from a row with a line's name in
    its first column by the row of numbers that follows it.
    """
    markers = {}
    for index, line in enumerate(lines):
        if found := _MARKER.fullmatch(line):
            below = (each.strip() for each in lines[index + 1 : index + 10])
            row = next((each for each in below if each and not each.startswith("/")), "")
            if not found[3] or (found[1].lower() in ("line", "tie") and re.match(r"[-+*\d]", row)):
                markers[index] = found
    return markers
