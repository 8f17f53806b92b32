"""Opening a GeoPackage, and what filling and merging share."""

from __future__ import annotations

import errno
import sqlite3
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ....core.formats.staging import CHUNK, require_room, writing

Database = sqlite3.Connection

# Long enough for the map to finish drawing a layer of the same file.
_WAIT_SECONDS = 15
_MAX_VARIABLES = 999  # In a statement, before SQLite 3.32.
_OWN_TABLES = ("gpkg_", "gpkgext_", "rtree_", "sqlite_")
# What GDAL 3.9 and later record for a layer without a CRS.
_NO_CRS = 99999


@contextmanager
def opened(path: Path, *, staged: bool = False) -> Iterator[Database]:
    """Closing it rolls back an open transaction. A `staged` file is not worth a journal."""
    with writing(path):
        try:
            with closing(Database(path, timeout=_WAIT_SECONDS, isolation_level=None)) as database:
                database.execute("PRAGMA temp_store = MEMORY")
                if staged:
                    database.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; BEGIN")
                yield database
                if staged:
                    database.commit()
        except sqlite3.Error as error:
            if "disk is full" in str(error):
                raise OSError(errno.ENOSPC, str(error)) from error
            if "I/O error" in str(error):  # SQLite does not pass on a quota or a size limit.
                require_room(path, CHUNK)
            raise OSError(str(error)) from error


def layer_names(path: Path) -> list[str]:
    """All that a user keeps in the file: vector and raster layers, tables, views and projects."""
    if not path.is_file():
        return []
    try:
        with opened(path) as database:
            names = tables(database)
    except OSError as error:
        if "not a database" in str(error):
            return []
        raise
    return [name for name in names if name != "layer_styles" and not name.startswith(_OWN_TABLES)]


def tables(database: Database) -> list[str]:
    query = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
    return [name for (name,) in database.execute(query)]


def column_names(database: Database, table: str) -> list[str]:
    return [row[1] for row in database.execute(sql("PRAGMA table_info({})", table))]


def sql(template: str, *names: str | Sequence[str]) -> str:
    """A statement with the names of tables and columns quoted, as they cannot be bound."""
    groups = ([each] if isinstance(each, str) else each for each in names)
    quoted = (", ".join('"' + name.replace('"', '""') + '"' for name in each) for each in groups)
    return template.format(*quoted)


def insert(database: Database, table: str, columns: Mapping[str, Sequence[Any]]) -> None:
    """Many rows to a statement, which takes a third less time than one each."""
    width = len(columns)
    cells: list[Any] = [None] * sum(map(len, columns.values()))
    for index, column in enumerate(columns.values()):
        cells[index::width] = column
    head, row = sql("INSERT INTO {} ({}) VALUES ", table, list(columns)), ",".join("?" * width)
    step = max(_MAX_VARIABLES // width, 1) * width
    for start in range(0, len(cells), step):
        values = cells[start : start + step]
        database.execute(head + ",".join([f"({row})"] * (len(values) // width)), values)


@contextmanager
def without_triggers(database: Database, table: str) -> Iterator[None]:
    """They keep the index and the count row by row, through functions that only GDAL has."""
    query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
    triggers = database.execute(query, [table]).fetchall()
    for name, _ in triggers:
        database.execute(sql("DROP TRIGGER {}", name))
    yield
    for _, statement in triggers:
        database.execute(statement)


def set_crs_id(database: Database, number: int) -> None:
    """Change the CRS's number for the one layer of a staged file. Each geometry repeats it."""

    def renumbered(blob: bytes | None) -> bytes | None:
        if blob is None:
            return None
        return blob[:4] + struct.pack("<i" if blob[3] & 1 else ">i", number) + blob[8:]

    database.create_function("renumbered", 1, renumbered)
    present = tables(database)
    for registry in ("gpkg_contents", "gpkg_geometry_columns", "gpkg_tile_matrix_set"):
        if registry in present:
            update = sql("UPDATE {} SET srs_id = ? WHERE table_name != 'layer_styles'", registry)
            database.execute(update, [number])
    for table, column in geometry_columns(database):
        with without_triggers(database, table):
            database.execute(sql("UPDATE {0} SET {1} = renumbered({1})", table, column))


def geometry_columns(database: Database) -> list[tuple[str, str]]:
    if "gpkg_geometry_columns" not in tables(database):
        return []
    return database.execute("SELECT table_name, column_name FROM gpkg_geometry_columns").fetchall()


def record_no_crs(database: Database) -> None:
    """Before GDAL 3.9, a GeoPackage without a CRS reopens in degrees. Mark it as later ones do."""
    database.execute(
        "INSERT OR IGNORE INTO gpkg_spatial_ref_sys "
        "(srs_name, srs_id, organization, organization_coordsys_id, definition) "
        "VALUES ('Undefined SRS', ?, 'GDAL', ?, '')",
        [_NO_CRS, _NO_CRS],
    )
    set_crs_id(database, _NO_CRS)


def add_metadata(database: Database, table: str, xml: str) -> None:
    """QGIS knows its own by the name of their standard, which is never fetched."""
    row = database.execute(
        "INSERT INTO gpkg_metadata (md_scope, md_standard_uri, mime_type, metadata) "
        "VALUES ('dataset', 'http://mrcc.com/qgis.dtd', 'text/xml', ?)",
        [xml],
    )
    database.execute(
        "INSERT INTO gpkg_metadata_reference (reference_scope, table_name, md_file_id) "
        "VALUES ('table', ?, ?)",
        [table, row.lastrowid],
    )
