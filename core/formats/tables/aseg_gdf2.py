"""ASEG-GDF2: a .dat file of fixed-width records, whose fields a .dfn file defines."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ...base import InputError, Progress
from ..text.parsing import check_last_value, is_blank, parse_number, read_text
from ..text.sidecars import MAX_SIDECAR_BYTES, beside
from .delimited import require_room
from .table import Cells, Field, TextTable, in_blocks, is_number, typed_table

_DEFINITION = re.compile(r"(?i)\s*DEFN\s*\d*\s*ST\s*=\s*RECO?R?D\s*,\s*RT\s*=\s*(\w*)\s*;(.*)")
_FORMAT = re.compile(r"(?i)(\d{0,9})\s*([AIFEDGLX])(\d{0,9})(?:\.\d+)?")
_KINDS = {"A": str, "L": str, "I": int}


def is_aseg_gdf2(path: Path) -> bool:
    """Whether `path` is one of the files of such a data set."""
    ending = path.suffix.lower()
    return ending in (".dfn", ".des") or (ending in (".dat", ".met") and bool(beside(path, ".dfn")))


def read_aseg_gdf2(path: Path, encoding: str, dummy: float | None, progress: Progress) -> TextTable:
    """Read the data set that `path` belongs to. An array field gives a column per element."""
    definitions, data = (_part(path, ending) for ending in (".dfn", ".dat"))
    text = read_text(definitions, limit=MAX_SIDECAR_BYTES, encoding=encoding)
    record, fields, others = _definitions(text, definitions.name)
    lines = read_text(data, encoding=encoding, progress=progress).split("\n")
    require_room(data.name, len(lines), len(fields))
    numbers = [n for n, line in enumerate(lines, 1) if line.strip() and not line.startswith(others)]
    # Many writers leave out the record's type although they define it.
    if record and fields[0].name.upper() == "RT" and numbers:
        fields = fields if lines[numbers[0] - 1].startswith(record) else fields[1:]
    rows = _rows(lines, numbers, fields, data.name, definitions.name, progress)
    check_last_value([row[-1] for row in rows[-500:]], lines[-1], data.name, progress)
    progress.note(f"'{data.name}' is ASEG-GDF2 with {len(rows):,} records of {len(fields)} fields.")
    preamble = tuple(line for line in lines[:200] if line.startswith(others))
    cells = Cells(data.name, fields, in_blocks(rows), numbers, preamble)
    return typed_table(cells, dummy, progress.part(0.4, 1))


def projection_name(text: str) -> str:
    """The name of the CRS in the PROJ record of a .met or .dat file, if there is one."""
    record = re.search(r"(?m)^PROJ(?!CS|CRS)\s*(\S.{0,39})", text)
    return re.split(r"\s{2,}", record[1])[0].strip() if record else ""


def _part(path: Path, ending: str) -> Path:
    part = path if path.suffix.lower() == ending else beside(path, ending)
    if part is None:
        raise InputError(
            f"'{path.name}' belongs to an ASEG-GDF2 data set whose '{path.stem}{ending}' is "
            "missing; put that file in the same folder."
        )
    return part


def _definitions(text: str, name: str) -> tuple[str, list[Field], tuple[str, ...]]:
    """The type and fields of the data record, and the types of the other records."""
    records: dict[str, list[Field]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if definition := _DEFINITION.match(line):
            fields = records.setdefault(definition[1].upper(), [])
            for part in definition[2].split(";"):
                # A semicolon within a description leaves a part with no colon.
                if ":" in part and "=" not in part.partition(":")[0]:
                    fields += _fields(part, f"Line {number} of '{name}'")
                    require_room(name, 0, len(fields))
        elif line.strip().upper().startswith("DEF"):
            raise InputError(f"Line {number} of '{name}' is cut off or garbled; get a new copy.")
    data = {kind: each for kind, each in records.items() if kind not in ("COMM", "PROJ", "TRNS")}
    record = max(data, key=lambda kind: len(data[kind]), default="")
    if not data.get(record):
        raise InputError(f"'{name}' defines no data fields; check that it is a complete .dfn file.")
    return record, data[record], tuple({"COMM", *records} - {record, ""})


def _fields(definition: str, where: str) -> list[Field]:
    name, _, rest = (part.strip() for part in definition.partition(":"))
    form = _FORMAT.fullmatch(re.split("[:,]", rest)[0].strip())
    if form is None or not (form[3] or form[2].upper() == "X"):
        raise InputError(f"{where} gives '{name}' no format such as F10.2; correct it.")
    if form[2].upper() == "X":
        return [Field("", kind=str, width=int(form[1] or form[3] or 1))]
    notes = {key.upper(): value for key, value in re.findall(r"(\w+)\s*=\s*([^,:]*)", rest)}
    null, unit = parse_number(notes.get("NULL", "")), notes.get("UNIT", notes.get("UNITS", ""))
    count = min(int(form[1] or 1), 100_000)
    names = [f"{name}_{n + 1}" for n in range(count)] if count > 1 else [name]
    kind = _KINDS.get(form[2].upper(), float)
    said = re.sub(r"^[^:,]*[:,]?", "", rest)
    return [Field(each, unit.strip(), kind, null, int(form[3]), said) for each in names]


def _rows(
    lines: Sequence[str],
    numbers: list[int],
    fields: Sequence[Field],
    data: str,
    definitions: str,
    progress: Progress,
) -> list[Sequence[str]]:
    """Records by their widths, or by their separators where a writer has ignored the widths."""
    edges = [0, *itertools.accumulate(each.width for each in fields)]
    spans = list(zip(edges, edges[1:]))
    numeric = [index for index, each in enumerate(fields) if each.kind is not str]

    def by_width(line: str) -> list[str]:
        # A record may lack blank fields at its end, but a number ends where its field does.
        end = len(line.rstrip())
        ragged = end > edges[-1] or any(spans[i][0] < end < spans[i][1] for i in numeric)
        return [] if ragged else [line[start:stop] for start, stop in spans]

    def fits(cells: Sequence[str]) -> bool:
        values = (cells[index] for index in numeric)
        return len(cells) == len(fields) and all(is_number(v) or is_blank(v) for v in values)

    splitters: list[Callable[[str], list[str]]]
    splitters = [by_width, lambda line: line.split("\t"), str.split, lambda line: line.split(",")]
    sample = [lines[number - 1] for number in numbers[:: len(numbers) // 50 + 1]]
    split = max(splitters, key=lambda splitter: sum(fits(splitter(line)) for line in sample))
    if len(numbers) > 1 and fields[-1].name in lines[numbers[0] - 1]:
        del numbers[0]  # A row of names, which the standard does not provide for.
    shortest = min(map(len, sample[:-1]), default=0)
    rows: list[Sequence[str]] = []
    for count, number in enumerate(numbers):
        if count % 5000 == 0:
            progress.advance(0.4 * count / len(numbers))
        line = lines[number - 1]
        cells = split(line)
        unfinished = split is by_width and number == len(lines) and len(line) < shortest
        if len(cells) != len(fields) or unfinished or (count == 0 and not fits(cells)):
            fault = "is cut off" if count and number == numbers[-1] else "does not match them"
            raise InputError(
                f"'{definitions}' defines {len(fields)} fields, but line {number} of '{data}' "
                f"{fault}; get complete copies of both files."
            )
        rows.append(tuple(cells))
    return rows
