"""A grid as a file holds it, and its format, told by content since `.grd` alone means three."""

from __future__ import annotations

import math
import re
import struct
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from ...base import InputError, Progress, TooLargeError, require_memory
from ...base.arrays import FloatArray
from ...base.units import GRAVITY, dimension_of, to_standard
from ..archives import first_bytes

MAX_CELLS = 200_000_000
# Reading, converting, styling and writing each hold a copy.
_BYTES_PER_CELL = 50


class GridFormat(Enum):
    GEOSOFT = "Geosoft"
    SURFER_TEXT = "Surfer text"
    SURFER_BINARY = "Surfer binary"
    GXF = "GXF"
    ER_MAPPER = "ER Mapper"
    NETCDF = "netCDF"
    GEOTIFF = "GeoTIFF"
    ESRI_TEXT = "Esri ASCII"


_BINARY = {
    GridFormat.SURFER_BINARY: (b"DSBB", b"DSRB"),
    GridFormat.NETCDF: (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    GridFormat.GEOTIFF: (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"),
}
_TEXT = {
    GridFormat.SURFER_TEXT: rb"\A\W*DSAA\s",
    GridFormat.ER_MAPPER: rb"(?i)\A\W*DatasetHeader\s+Begin",
    GridFormat.ESRI_TEXT: rb"(?i)\A\W*ncols\s+\d+\s+nrows\s",
    GridFormat.GXF: rb"(?s)\A(?=.*?#POIN\w*\s+\d+\s).*?#ROWS\s+\d",
}


@dataclass(frozen=True, eq=False)
class GridFile:
    """`values` are NaN where missing, and GDAL's `geotransform` places them, in any CRS.

    `crs` is an EPSG code, WKT, a PROJ string or a name from the EPSG registry, and `unit` that
    of the values; each is empty if the file does not say. `metres_per_unit` is that of the
    coordinates, where the file gives it apart from its CRS. `unshifted_datum` names a local datum
    whose shift to WGS 84 the file leaves out.
    """

    values: FloatArray
    geotransform: tuple[float, ...]
    crs: str = ""
    unit: str = ""
    metres_per_unit: float | None = None
    unshifted_datum: str = ""

    @property
    def rotated(self) -> bool:
        return bool(self.geotransform[2] or self.geotransform[4])

    def north_up(self) -> GridFile:
        """The same cells, with rows from north to south and columns from west to east."""
        x0, x_column, x_row, y0, y_column, y_row = self.geotransform
        values, (rows, columns) = self.values, self.values.shape
        if y_row > 0:
            values, x0, y0 = values[::-1], x0 + rows * x_row, y0 + rows * y_row
            x_row, y_row = 0.0 - x_row, -y_row
        if x_column < 0:
            values, x0, y0 = values[:, ::-1], x0 + columns * x_column, y0 + columns * y_column
            x_column, y_column = -x_column, 0.0 - y_column
        return replace(self, values=values, geotransform=(x0, x_column, x_row, y0, y_column, y_row))


def in_standard_unit(grid: GridFile, name: str, chosen: str, progress: Progress) -> GridFile:
    """The grid converted from the `chosen` unit of gravity, or else from its own, if it has one."""
    dimension = GRAVITY if chosen else dimension_of(grid.unit)
    if dimension is None:
        return grid
    units = {"declared": dimension.declared(grid.unit), "chosen": chosen}
    values = to_standard(grid.values, dimension, f"'{name}'", progress, **units)
    return replace(grid, values=values, unit=dimension.standard)


def node_geotransform(
    name: str, origin: tuple[float, float], spacing: tuple[float, float], rotation: float = 0.0
) -> tuple[float, ...]:
    """For rows that run east and follow northward from a first node at `origin`.

    A node is its cell's centre, and the grid is turned `rotation` degrees anticlockwise about it.
    """
    if not (all(map(math.isfinite, (*origin, *spacing, rotation))) and all(spacing)):
        raise InputError(f"The header of '{name}' gives no usable cell size; get a new copy of it.")
    cos, sin = math.cos(math.radians(rotation)), math.sin(math.radians(rotation))
    x_column, y_column = spacing[0] * cos, spacing[0] * sin + 0.0
    x_row, y_row = 0.0 - spacing[1] * sin, spacing[1] * cos
    x0, y0 = origin[0] - (x_column + x_row) / 2, origin[1] - (y_column + y_row) / 2
    return x0, x_column, x_row, y0, y_column, y_row


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a grid by the size in its header, before anything is read or unpacked."""
    if min(rows, columns) < 1:
        raise InputError(f"The header of '{name}' gives it no cells; get a new copy of it.")
    job = f"'{name}' ({columns:,} × {rows:,} cells)"
    remedy = "export a part of it, or larger cells"
    if rows * columns > MAX_CELLS:
        raise TooLargeError(f"{job} is over the limit of {MAX_CELLS:,} cells; {remedy}.")
    require_memory(float(_BYTES_PER_CELL * rows * columns), f"Reading {job}", remedy)


def choose_layer(
    name: str, titles: list[str], wanted: str, progress: Progress, usual: int = 0
) -> int:
    """The position of the band, variable or column that is `wanted`, by name or number from 1."""
    listed = ", ".join(f"{n} {title}".strip() for n, title in enumerate(titles[:20], 1))
    for position, title in enumerate(titles):
        if (wanted.strip().lower() or str(usual + 1)) in (title.lower(), str(position + 1)):
            if len(titles) > 1:
                say = progress.note if wanted else progress.warn
                say(
                    f"'{name}' holds {len(titles)} grids ({listed}); number {position + 1} is read."
                )
            return position
    raise InputError(f"'{name}' has no band or variable '{wanted}'; choose one of {listed}.")


def cut_off(name: str, detail: str) -> InputError:
    return InputError(f"'{name}' is cut off or damaged: {detail}; get a new copy of it.")


def grid_format(path: Path) -> GridFormat | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(65536)
    for kind, signatures in _BINARY.items():
        if start.startswith(signatures):
            return kind
    # Geosoft has no signature, but few values are allowed in the first fields of its header.
    if len(start) >= 20:
        size, sign, elements, vectors, sense = struct.unpack_from("<5i", start)
        valid = size & ~1024 in (1, 2, 4, 8) and 0 <= sign <= 3 and 0 < abs(sense) <= 4
        if valid and min(elements, vectors) > 0:
            return GridFormat.GEOSOFT
    # Without its zeros, UTF-16 reads as ASCII.
    start = start.replace(b"\x00", b"")
    return next((kind for kind, pattern in _TEXT.items() if re.search(pattern, start)), None)


def may_be_table(path: Path) -> bool:
    """Whether a file that `grid_format` does not know is text with rows of three cells or more."""
    start = first_bytes(path, 65_536)
    wide = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    # Without its zeros, UTF-16 reads as ASCII. Bytes past ASCII may be digits of another script.
    start = start.decode("utf-16", "ignore").encode() if wide else start.replace(b"\x00", b"")
    if re.search(rb"\A\W*<|[\x01-\x08]", start):
        return False
    cells = (re.split(rb"[ \t,;|]+|\xd8[\x8c\x9b]", line) for line in start.splitlines())
    return any(sum(bool(re.search(rb"[\d\x80-\xff]", c)) for c in row) > 2 for row in cells)


def not_a_grid(path: Path) -> InputError:
    """Say what a file is that is neither a known grid nor a table."""
    if path.is_dir():
        return InputError(f"'{path.name}' is a folder; choose the grid file in it.")
    start = first_bytes(path, 4096)
    if not start.strip():
        what = "it is empty; get a new copy of it"
    elif start.lstrip().startswith(b"<"):
        what = "it holds HTML or XML; choose the grid itself, or download it again"
    else:
        what = "it is damaged, short of a column or in another format; check it or get a new copy"
    return InputError(
        f"'{path.name}' is not a Geosoft, Surfer, GXF, ER Mapper or netCDF grid, nor a table of x, "
        f"y and values: {what}."
    )
