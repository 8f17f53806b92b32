"""A sheet of a workbook as a table. The plugin brings the reader of its cells."""

from __future__ import annotations

import contextlib
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ...base import InputError, Progress, TooLargeError, listed, require_memory
from ..archives import first_bytes
from ..text.parsing import MAX_TEXT_BYTES, MEGABYTE
from .coordinates import named_pairs
from .delimited import parse_lines
from .layout import GivenLayout
from .table import TextTable

Rows = Sequence[Sequence[str]]
# From a file and its format to the cells of each sheet, with the empty rows in their places.
WorkbookReader = Callable[[Path, str, Progress], dict[str, Rows]]

_MEMBERS = {"xl/workbook.xml": "XLSX", "content.xml": "ODS"}
# A sheet is judged by this many rows.
_FIRST_ROWS = 300
# A cell takes some 30 bytes of XML, and 200 in GDAL and Python together.
_MEMORY_PER_BYTE = 7.0


def workbook_format(path: Path) -> str:
    """XLSX, ODS or XLS, by the content; empty for any other file."""
    start = first_bytes(path, 4)
    if start == b"\xd0\xcf\x11\xe0":
        return "XLS"
    if start != b"PK\x03\x04":
        return ""
    members = _sizes(path)
    # One that is cut off has lost its list of members.
    ending = "" if members else path.suffix[1:].upper()
    return next((kind for name, kind in _MEMBERS.items() if name in members or kind == ending), "")


def read_sheet(
    path: Path,
    sheet: str,
    read_workbook: WorkbookReader | None,
    layout: GivenLayout,
    dummy: float | None,
    progress: Progress,
) -> TextTable:
    """The `sheet` given by name or number, else the first with coordinates, else with a table."""
    if read_workbook is None:
        raise InputError(
            f"'{path.name}' is a spreadsheet, which only 'Import points' in QGIS reads; import it "
            "there, or save the sheet as CSV text."
        )
    size = sum(_sizes(path).values()) or path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"'{path.name}' unpacks to {size / MEGABYTE:,.0f} MB, more than the "
            f"{MAX_TEXT_BYTES / MEGABYTE:,.0f} MB allowed; save the sheet as CSV text."
        )
    require_memory(_MEMORY_PER_BYTE * size, f"Reading '{path.name}'", "save the sheet as CSV text")
    sheets = read_workbook(path, workbook_format(path), progress.part(0, 0.5))
    layout = replace(layout, separator="\t", widths="")
    if sheet.strip():
        title = _given_sheet(path.name, list(sheets), sheet.strip())
    else:
        title = _likeliest_sheet(path.name, sheets, layout, progress)
    return parse_lines(_lines(sheets[title]), path.name, layout, dummy, progress.part(0.5, 1))


def _sizes(path: Path) -> dict[str, int]:
    damaged = (zipfile.BadZipFile, ValueError, OSError, NotImplementedError)
    with contextlib.suppress(*damaged), zipfile.ZipFile(path) as archive:
        return {member.filename: member.file_size for member in archive.infolist()}
    return {}


def _lines(rows: Rows) -> list[str]:
    """A line for each row, so that messages give the numbers of the sheet's rows."""

    def quoted(cell: str) -> str:
        cell = re.sub(r"[\t\r\n]+", " ", cell)
        return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell

    return [*("\t".join(map(quoted, row)) for row in rows), ""]


def _given_sheet(name: str, titles: list[str], wanted: str) -> str:
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    title = (numbered | {each.strip().casefold(): each for each in titles}).get(wanted.casefold())
    if title is None:
        raise InputError(
            f"'{name}' has no sheet '{wanted}'; give the name or the number, from 1, of one of its "
            f"sheets ({', '.join(titles[:20])})."
        )
    return title


def _likeliest_sheet(
    name: str, sheets: dict[str, Rows], layout: GivenLayout, progress: Progress
) -> str:
    ranks = dict.fromkeys(sheets, 0)
    for title, rows in sheets.items():
        with contextlib.suppress(InputError):
            quiet = progress.part(0, 0, quiet=True)
            table = parse_lines(_lines(rows[:_FIRST_ROWS]), name, layout, None, quiet)
            ranks[title] = 1 + bool(named_pairs(list(table.columns)))
    title, *others = (each for each, rank in ranks.items() if rank == max(ranks.values()))
    if others and ranks[title]:
        progress.warn(
            f"'{name}' has several sheets with such a table, and only '{title}' is read; for "
            f"another ({listed(others)}), give the sheet."
        )
    else:
        progress.note(f"The sheet '{title}' of '{name}' is read.")
    return title
