"""Tables whose columns stand at fixed places, so that cells may be blank, hold spaces or touch."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...base import InputError
from .coordinates import named_pairs
from .layout import COMMENT, Layout, is_value, numeric_columns
from .table import BLOCK_ROWS

_Span = tuple[int, int]

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?")
# Dates, and labels such as 10-20 and 1.2.3, are none of these.
_TOUCHING = re.compile(r"(?m)^(?:(?:-\d+|-?\d*\.\d+)-[\d.]|-?\d+\.\d{4,}\.\d)[\d.-]*$")
# A name may end in a whole number, but does not start with one or hold a decimal.
_TWO_VALUES = re.compile(r"^[+-]?[\d.,]+ |  | [+-]?\d*[.,]\d+$")
# No measurement has so many digits, and a time stamp such as 20240501093000 starts with its year.
_DIGIT_RUN = re.compile(r"(?<![\w.])(?!(?:19|20)\d\d[01]\d[0-3]\d)\d{11,}")
_WIDTH = re.compile(r"(?i)(?:(\d{0,3})([AIFEDG]))?(\d{1,4})(?:\.(\d{1,2}))?(X?)")
_SAMPLE = 200


def has_touching_numbers(texts: Iterable[str]) -> bool:
    """Whether any line of `texts` is several numbers with no space between them."""
    return any(map(_TOUCHING.search, texts))


def refuse_run_together(lines: Sequence[str], name: str) -> None:
    """Refuse records of digits without decimal points, which only their format can split."""
    start = [line for line in lines[:_SAMPLE] if line.strip() and not COMMENT.match(line)]
    rows = start[len(start) // 2 :]
    runs = [None if re.search(r"[.,;|\t]", row) else _DIGIT_RUN.search(row) for row in rows]
    ends = {run and run.end() for run in runs}
    # Under a name of its own, a long number is a label.
    headers = (line for line in start if not re.search(r"(?<!\w)\d", line))
    named = any(len(line.split()) == len(rows[0].split()) for line in headers)
    if len(ends) == 1 and None not in ends and not named:
        raise _refusal(name, next(filter(None, runs))[0])


def fixed_layout(layout: Layout, rows: list[int], uneven: list[int]) -> Layout | None:
    """The layout by columns of the lines `rows`, if they are aligned and spaces split them wrongly.

    `uneven` are those known to be at fault. Numbers that touch where no column ends are refused.
    """
    above = range(rows[0] - 1, -1, -1)
    lost = list(itertools.takewhile(lambda index: _like_row(layout, index), above))
    titles = [e for e in layout.lines[: rows[0] - len(lost)][-3:] if named_pairs(e.split())]
    # With no header above them, such lines may be a heading.
    lengths = {len(layout.lines[index].rstrip()) for index in rows[:_SAMPLE]}
    lost = [i for i in lost[::-1] if titles or len(layout.lines[i].rstrip()) in lengths]
    rows, uneven = lost + rows, lost + uneven
    sample = [
        layout.lines[i].rstrip() for i in rows[:: len(rows) // _SAMPLE + 1] + uneven[:_SAMPLE]
    ]
    touching = next(filter(_TOUCHING.match, " ".join(sample).split()), "")
    # A row that has merely lost a value may fall into line by chance.
    padded = touching or all("  " in layout.lines[index] for index in uneven or rows[:1])
    spans = _columns(sample, titles) if padded else []
    cells = [[line[start:end].strip() for start, end in spans] for line in sample]
    if spans and not uneven and cells == [line.split() for line in sample]:
        return None
    if spans:
        spans = _columns([layout.lines[index].rstrip() for index in rows], titles)
    numeric = numeric_columns([[line[start:end] for start, end in spans] for line in sample])
    # Whole numbers that touch have implied decimals.
    if touching and (not numeric or "." not in "".join(sample)):
        raise _refusal(layout.name, touching)
    fixed = replace(layout, width=len(spans), numeric=numeric, spans=spans, start=rows[0])
    return fixed if numeric else None


def cut_by_widths(lines: Sequence[str], widths: str) -> list[str]:
    """`lines` with tabs between columns of the given `widths`; what lies beyond is one more.

    As in a Fortran format, which serves too, 6.2 gives a whole number two decimals.
    """
    fields, start = [], 0
    for item in re.findall(r"[^\s,;()]+", widths):
        form = _WIDTH.fullmatch(item)
        if form is None or not int(form[3]):
            raise InputError(
                f"'{item[:20]}' is not a column width; give widths such as 8, 3, 4.2, or a Fortran "
                "format such as A8, F3.0, F4.2."
            )
        for _ in range(int(form[1] or 1)):
            fields += [] if form[5] else [(start, start + int(form[3]), int(form[4] or 0))]
            start += int(form[3])

    def cut(line: str) -> str:
        cells = [_with_decimals(line[a:b].strip(), places) for a, b, places in fields]
        return "\t".join([*cells, line[start:].strip()])

    return [line if COMMENT.match(line) else cut(line.expandtabs()) for line in lines]


def _with_decimals(cell: str, places: int) -> str:
    if not (places and re.fullmatch(r"[+-]?[0-9]{1,30}", cell)):
        return cell
    return f"{float(cell) / 10**places:.{places}f}"


def _refusal(name: str, example: str) -> InputError:
    return InputError(
        f"'{name}' is a fixed-width table whose numbers run together ('{example[:30]}'); give the "
        "column widths from its documentation, such as 8, 3, 4.2, where .2 means two implied "
        "decimals."
    )


def _columns(lines: Sequence[str], titles: Sequence[str]) -> list[_Span]:
    """The spans of the columns; none unless each cell is a text or one value."""
    width = max(map(len, lines))
    if width > 2 * min(map(len, lines)) + 80 or any("\t" in e or ' "' in f" {e}" for e in lines):
        return []
    used = np.zeros(width + 2, bool)
    for first in range(0, len(lines), BLOCK_ROWS):
        block = "".join(line.ljust(width) for line in lines[first : first + BLOCK_ROWS])
        codes = np.frombuffer(block.encode("ascii", "replace"), np.uint8).reshape(-1, width)
        used[1:-1] |= (codes != ord(" ")).any(axis=0)
    spans: list[_Span] = []
    for start, end in np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist():
        if spans and start == spans[-1][1] + 1 and _goes_on(lines, titles, spans[-1], end):
            spans[-1] = (spans[-1][0], end)
        elif parts := _parted([line[start:end].ljust(end - start) for line in lines]):
            spans += [(start + a, start + b) for a, b in parts]
        else:
            return []
    return spans if all(_in_line([line[a:b] for line in lines]) for a, b in spans) else []


def _goes_on(lines: Sequence[str], titles: Sequence[str], left: _Span, end: int) -> bool:
    """Whether what follows the text at `left` is more of it, as in "Old Mill" and "BM 12"."""
    start, gap = left
    longer = [line for line in lines if line[gap:end].strip()]
    if any(is_value(line[start:gap]) or "." in line[gap:end] for line in longer[:_SAMPLE]):
        return False
    if titles:
        return not any(re.search(r" \S", title[gap:end]) for title in titles)
    joined = all(line[gap - 1] != " " != line[gap + 1] for line in longer)
    return len(longer) < len(lines) and joined and not any(is_value(e[gap:end]) for e in longer)


def _parted(cells: Sequence[str]) -> list[_Span]:
    """Spans within `cells` that hold one value each; none if that is not clear.

    Numbers are set to the right, so a column ends where every row has a digit, and some row a
    space or a minus sign after it.
    """
    width = len(cells[0])
    split = list(map(str.split, cells))
    several = any(len(words) > 1 and all(map(_NUMBER.fullmatch, words)) for words in split)
    if not (several or has_touching_numbers(itertools.chain(*split))):
        return [(0, width)]
    for edge in range(1, width):
        if any(cell[edge - 1].isdigit() and cell[edge] in " -" for cell in cells):
            lefts = [cell[:edge].lstrip() for cell in cells if cell[:edge].strip()]
            decimals = {len(left.partition(".")[2]) for left in lefts}
            # A word that is a number as it stands is never cut.
            words = (_word_across(cell, edge) for cell in cells)
            clear = len(decimals) == 1 and not any(map(_NUMBER.fullmatch, words))
            if clear and all(map(_NUMBER.fullmatch, lefts)):
                rest = _parted([cell[edge:] for cell in cells])
                return rest and [(0, edge), *((edge + a, edge + b) for a, b in rest)]
    return []


def _word_across(cell: str, edge: int) -> str:
    left, right = cell[:edge].rpartition(" ")[2], cell[edge:].partition(" ")[0]
    return left + right if left and right else ""


def _in_line(cells: Sequence[str]) -> bool:
    """Whether `cells` are numbers that start, end or have their point at one place, or are text."""
    if any(_TWO_VALUES.search(cell.strip()) for cell in cells):
        return False
    numbers = list(filter(None, (re.fullmatch(r" *[+-]?(\d+)(?:[.,]\d*)? *", c) for c in cells)))
    places = (
        (len(e.string) - len(e.string.lstrip()), e.start(1), e.end(1), len(e.string.rstrip()))
        for e in numbers
    )
    return not numbers or any(len(set(each)) == 1 for each in zip(*places))


def _like_row(layout: Layout, index: int) -> bool:
    """Whether a line above the first whole row may be one with blank cells or touching numbers."""
    words = layout.lines[index].split()
    values = sum(is_value(word) + 2 * bool(_TOUCHING.match(word)) for word in words)
    return values > 1 and 2 * values >= len(words) and not layout.is_comment(layout.lines[index])
