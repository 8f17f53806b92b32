"""The names and units above a table's rows, which may take several lines and span columns."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base import InputError
from ...base.units import dimension_of
from ..text.angles import split_angle
from .coordinates import DEGREES, MINUTES, bare_part, is_geographic, named_pairs, names_hemisphere
from .layout import COMMENT, SPACES, Layout, split_line
from .table import is_number

# The header is looked for among this many lines above the data, and compared with so many rows.
_HEADER_LINES, _ROWS_BELOW = 8, 30
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|[kcmµμun]?(?:m|s|gal|v|t|hz|m/s\S*|g/c?m\S*|g/cc)|deg\w*(?: [NSEW])?|°.*|%"
    r"|m[EN]|ohm\W?m|units?|v/a\S*|d+[ .]?mm[ .ms]*",
    re.IGNORECASE,
)
_PROSE = re.compile(r"\b(?:and|are|is|the|of)\b")
# A Scintrex CG-5 leaves this line out if told to, and may record lines and stations for positions.
CG5_NAMES = "ALT. GRAV. SD. TILTX TILTY TEMP TIDE DUR REJ TIME DEC.TIME+DATE TERRAIN DATE"


@dataclass(frozen=True)
class Header:
    """`end` is the index of the first line below the names and units."""

    names: list[str]
    units: list[str]
    end: int


def find_header(layout: Layout) -> Header:
    """The header above the first full row of data; its names may be none."""
    lines = _worded_lines(layout.lines[: layout.start])
    rows: list[Header] = []
    units = Header([], [], 0)
    for end, line in reversed(lines):
        cells = _cells(line, layout, upper=bool(rows or units.end))
        if _are_units(cells) and not (units.end or rows) and end != lines[0][0]:
            units = Header(cells if len(cells) == layout.width else [], [], end)
        elif _fits(cells, layout):
            rows.append(Header(cells, [], max(end, units.end)))
        elif rows:
            break
        elif end == lines[-1][0] and _like_names(list(filter(None, cells)), line, layout):
            raise InputError(
                f"The header of '{layout.name}' names {len(cells)} columns but its rows have "
                f"{layout.width} values; name every column, and if commas are also its decimal "
                "marks, save it with semicolons."
            )
    if not rows:
        return units if units.names else Header(_cg5_names(layout), [], layout.start)
    lowest = rows[0].names
    if len(rows) > 1 and len(set(filter(None, lowest))) < len(lowest):
        rows.append(_stacked(rows[1], lowest, rows[0].end))
    best = max(rows, key=_merit)
    return _stacked(best, units.names, best.end) if units.names else best


def given_header(layout: Layout, number: int, line: str) -> Header:
    """The header that is on the `line` with that `number`, and may go on below it."""
    below = _worded_lines(layout.lines[: layout.start])[:1]
    header = Header(_cells(line, layout, upper=True), [], number)
    if layout.separator == SPACES and len(header.names) != layout.width:
        raise InputError(
            f"Line {number} of '{layout.name}' names {len(header.names)} columns but its rows have "
            f"{layout.width} values; give another line, 0 for no header, or the column widths."
        )
    for end, lower in below:
        cells = _cells(lower, layout, upper=False)
        if len(cells) == layout.width and (_are_units(cells) or not all(header.names)):
            return _stacked(header, cells, end)
    return header


def _stacked(upper: Header, lower: Sequence[str], end: int) -> Header:
    """One header from two rows. A title that was merged over columns stands in one of them."""
    names, units, title = [], [], ""
    all_units = _are_units(lower)
    for index, (top, low) in enumerate(itertools.zip_longest(upper.names, lower, fillvalue="")):
        if not top and bare_part(low) == DEGREES:
            top = next(filter(is_geographic, upper.names[index + 1 : index + 3]), "")
        starts, title = top not in ("", title), top or title
        part = bare_part(low)
        later = bool(part) or names_hemisphere(low) or (title != "" and lower.count(low) > 1)
        of_angle = is_geographic(title) and (later or (starts and part == DEGREES))
        # A latitude spans only its own parts.
        title = "" if low and is_geographic(title) and not (starts or of_angle) else title
        is_unit = _is_unit(low) or (starts and (of_angle or all_units))
        if not low or (starts and is_unit):
            names.append(top)
        elif is_unit or of_angle or lower.count(low) > 1:
            names.append(f"{title} {low}" if title else "" if is_unit and all_units else low)
        else:
            names.append(low)
        above = "".join(upper.units[index : index + 1])
        units.append(low if low and is_unit and not (of_angle and part) else above)
    return Header(names, units, end)


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or dimension_of(cell))


def _are_units(cells: Sequence[str]) -> bool:
    named = list(filter(None, cells))
    angles = sum(bare_part(cell) == MINUTES for cell in named) > 1
    parts = [cell for cell in named if bare_part(cell) is not None or names_hemisphere(cell)]
    return sum(_is_unit(cell) or (angles and cell in parts) for cell in named) > 0.6 * len(named)


def _worded_lines(above: Sequence[str]) -> list[tuple[int, str]]:
    """The last lines with words, and where each ends. A quoted name may be wrapped over lines."""
    lines: list[tuple[int, str]] = []
    for end, line in enumerate(above, 1):
        if lines and lines[-1][1].count('"') % 2 and re.match(r'[^"]*"(?!\w)', line):
            lines[-1] = (end, f"{lines[-1][1]} {line}")
        elif re.search(r"[\w°]", line.replace("end_of_head", "")):
            lines.append((end, line))
    return lines[-_HEADER_LINES:]


def _merit(header: Header) -> tuple[int, int]:
    """Names include coordinates and differ; group titles repeat or leave gaps."""
    words = {cell for cell in header.names if cell and not is_number(cell)}
    return -min((pair.rank for pair in named_pairs(header.names)), default=9), len(words)


def _like_names(cells: Sequence[str], line: str, layout: Layout) -> bool:
    """Not so for a comment, or for a title with a comma in it."""
    if layout.separator == SPACES or layout.is_comment(line) or any(map(is_number, cells)):
        return False
    return len(cells) > 2 or (len(cells) == 2 and not any(" " in cell for cell in cells))


def _fits(cells: Sequence[str], layout: Layout) -> bool:
    if layout.separator == SPACES and len(cells) != layout.width:
        return False
    words = layout.count(cells)[1]
    return len(cells) > max(layout.numeric) and (words >= 2 or 2 * words > len(layout.numeric))


def _cells(line: str, layout: Layout, *, upper: bool) -> list[str]:
    """A line of the header by column, if it can be. An `upper` one has another below it."""
    whole = [cell.strip() for cell in split_line(line, layout.separator)]
    # A column of row numbers is often named #.
    if layout.separator != SPACES and whole[0] == "#":
        return whole
    comment = COMMENT.match(line)
    text = line[comment.end() :] if comment else line
    options = [split_line(text, layout.separator)]
    if layout.separator == SPACES:
        options += [
            re.split(r"\s+(?![\s(\[])", text.strip()),
            re.split(r"\s{2,}|\t", text.strip()),
            text.split(","),
            re.split(r"[\s-]+", text.strip("- ")) if "--" in text else [],
            whole if whole[0] == "#" else [],
        ]
        widened = [_widened(each, layout) for each in options]
        options = [options[0], *widened, *options, _aligned(text.rjust(len(line)), layout, upper)]
    elif layout.separator == "\t":
        options.append(text.split())
    # With decimal commas, too, a latitude would take two fields.
    if layout.separator != SPACES and (
        layout.separator != "," or layout.width > len(options[0]) + 2
    ):
        options.append(_widened([cell.strip() for cell in options[0]], layout))
    if upper and "" in options[0]:
        options.append(options[0] + [""] * (layout.width - len(options[0])))
    fitting = (each for each in options[layout.separator == SPACES :] if len(each) == layout.width)
    return [cell.strip() for cell in next(fitting, options[0])]


def _rows_below(layout: Layout) -> list[str]:
    lines = layout.lines[layout.start : layout.start + _ROWS_BELOW]
    whole = (line for line in lines if len(layout.split(line)) == layout.width)
    return [line for line in whole if line.strip() and not layout.is_comment(line)]


def _widened(names: list[str], layout: Layout) -> list[str]:
    """`names` with gaps, if its latitude and its longitude each stand for several fields."""
    axes = [name for name in names if is_geographic(name)]
    if not axes or len(axes) % 2 or len(names) >= layout.width:
        return []
    more = (layout.width - len(names)) // len(axes)
    wide = [cell for name in names for cell in [name] + [""] * more * (name in axes)]
    rows = [layout.split(line) for line in _rows_below(layout)]
    angles = [" ".join(row[wide.index(name) :][: more + 1]) for row in rows for name in axes]
    if sum(map(bool, map(split_angle, angles))) <= 0.75 * len(angles):
        return []
    for index in map(wide.index, axes):
        # The name goes with the degrees, if the hemisphere comes first.
        if more and index not in layout.numeric and index + 1 in layout.numeric:
            wide[index : index + 2] = "", wide[index]
    return wide


def _aligned(line: str, layout: Layout, upper: bool) -> list[str]:
    """The words of `line` by the column that they stand above, if they are units or names."""
    spans = list(layout.spans)
    if not spans:
        rows = [re.finditer(r"\S+", row.expandtabs()) for row in _rows_below(layout)]
        spans = [(min(w.start() for w in each), max(w.end() for w in each)) for each in zip(*rows)]
    if not spans or any(left[1] > right[0] for left, right in zip(spans, spans[1:])):
        return []
    cells = [""] * len(spans)
    line = line.expandtabs()
    titles = list(re.finditer(r"\S+(?: \S+)*", line))
    above = [[i for i, (a, b) in enumerate(spans) if a < t.end() and t.start() < b] for t in titles]
    for title, columns in zip(titles, above):
        nearest = int(np.argmin([max(a - title.end(), title.start() - b) for a, b in spans]))
        # The title of an empty column.
        if not columns and any(nearest in each for each in above):
            line = line[: title.start()].ljust(title.end()) + line[title.end() :]
    for word in re.finditer(r"\S+", line):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        index = overlaps.index(max(overlaps))
        if is_geographic(word[0]):
            index = next((i for i, each in enumerate(overlaps) if each > 0 and not cells[i]), index)
        cells[index] = f"{cells[index]} {word[0]}".strip()
    covers = upper or sum(map(bool, cells)) > 0.6 * len(cells)
    placed = any(pair.rank < 2 for pair in named_pairs(cells)) and not _PROSE.search(line)
    return cells if (covers and placed) or _are_units(cells) else []


def _cg5_names(layout: Layout) -> list[str]:
    """The columns of a CG-5's dump; it holds positions if they are near that in its heading."""
    heading = "\n".join(layout.lines[: layout.start])
    if not (re.search(r"(?m)^/\s*CG-5 ", heading) and layout.width == 15):
        return []
    stated = (re.search(rf"\b{key}:\s*([\d.]+)", heading) for key in ("LAT", "LONG"))
    pairs = zip(stated, map(split_angle, layout.split(layout.lines[layout.start])))
    near = all(a and b and b[0] % 1 and abs(abs(b[0]) - float(a[1])) < 5 for a, b in pairs)
    return f"{'LAT LONG' if near else 'LINE STATION'} {CG5_NAMES}".split()
