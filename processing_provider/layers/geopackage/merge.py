"""Copy the layer of a staged GeoPackage into another, whose other layers stay as they are.

It is one transaction in the file itself. A changed copy could not be renamed into its place:
layers that are open would go on reading, and saving their edits to, a file that is gone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ....core.base import Progress
from ....core.formats.staging import require_room, writing
from .database import (
    Database,
    column_names,
    geometry_columns,
    insert,
    opened,
    set_crs_id,
    sql,
    tables,
)
from .index import fill_index

STYLE_NAME = "GeoInv"
# The format's tables that describe a layer, with the column that names it.
_REGISTRIES = {
    "gpkg_metadata_reference": "table_name",
    "gpkg_data_columns": "table_name",
    "gpkg_extensions": "table_name",
    "gpkg_geometry_columns": "table_name",
    "gpkg_2d_gridded_tile_ancillary": "tpudt_name",
    "gpkg_2d_gridded_coverage_ancillary": "tile_matrix_set_name",
    "gpkg_tile_matrix": "table_name",
    "gpkg_tile_matrix_set": "table_name",
    "gpkg_ogr_contents": "table_name",
    "gpkg_contents": "table_name",
}
_SYSTEMS = "gpkg_spatial_ref_sys"
# GDAL keeps the numbers below this for those that are also a CRS's code.
_FIRST_CUSTOM_CRS = 100_000
_BATCH = 20_000


@contextmanager
def merging(path: Path, layers: Sequence[tuple[str, Path]], progress: Progress) -> Iterator[None]:
    """Add or replace `layers`, each from its own file, and commit if the body succeeds.

    Runs that share a file take turns, even if it is new.
    """
    new = not path.exists()
    try:
        with writing(path):
            if new:
                path.touch()  # SQLite would not let the folder's group write to it.
            # For the rows and their journal. A rollback restores every layer, but not unused pages.
            require_room(path, 2 * sum(file.stat().st_size for _, file in layers))
        with opened(path) as target:
            target.executescript("PRAGMA secure_delete = OFF; BEGIN EXCLUSIVE")
            for name, file in layers:
                _drop_layer(target, name)
                with opened(file, staged=True) as source:
                    _reconcile(source, target)
                with opened(file) as source:
                    _copy_tables(source, target, progress)
            # Opened by its name alone, a file gives the table that it lists first.
            target.execute(
                "UPDATE gpkg_contents SET rowid = (SELECT max(rowid) + 1 FROM gpkg_contents) "
                "WHERE table_name = 'layer_styles'"
            )
            yield
            target.commit()
    finally:
        with suppress(OSError):
            if new and not path.stat().st_size:
                path.unlink()


def _reconcile(source: Database, target: Database) -> None:
    if _SYSTEMS in tables(target):
        _agree_on_crs(source, target)
        _avoid_taken_keys(source, target)
    else:
        for mark in ("application_id", "user_version"):
            target.execute(f"PRAGMA {mark} = {source.execute(f'PRAGMA {mark}').fetchone()[0]}")


def _drop_layer(database: Database, layer: str) -> None:
    present = tables(database)
    for table, column in geometry_columns(database):
        if table.lower() == layer.lower():
            database.execute(sql("DROP TABLE IF EXISTS {}", f"rtree_{table}_{column}"))
    query = "SELECT type FROM sqlite_master WHERE name = ? COLLATE NOCASE"
    for (kind,) in database.execute(query, [layer]).fetchall():
        database.execute(sql("DROP VIEW {}" if kind == "view" else "DROP TABLE {}", layer))
    if "gpkg_metadata_reference" in present:
        database.execute(
            "DELETE FROM gpkg_metadata WHERE id IN (SELECT md_file_id FROM gpkg_metadata_reference "
            "GROUP BY md_file_id HAVING min(table_name IS ? COLLATE NOCASE))",
            [layer],
        )
    for registry, column in _REGISTRIES.items():
        if registry in present:
            delete = sql("DELETE FROM {} WHERE {} = ? COLLATE NOCASE", registry, column)
            database.execute(delete, [layer])
    if "layer_styles" in present:  # Styles that the user saved for it stay in the list.
        database.execute(
            "DELETE FROM layer_styles WHERE f_table_name = ? AND styleName = ?", [layer, STYLE_NAME]
        )
        database.execute("UPDATE layer_styles SET useAsDefault = 0 WHERE f_table_name = ?", [layer])


def _agree_on_crs(source: Database, target: Database) -> None:
    """A number means one CRS in each file, but for those without a code not the same one."""
    ours, theirs = column_names(source, _SYSTEMS), column_names(target, _SYSTEMS)
    # Either file may have the extension for WKT 2, with its one or two more columns.
    for database, has, other in ((source, ours, theirs), (target, theirs, ours)):
        for name in [each for each in other if each not in has]:
            kind = "DOUBLE" if name == "epoch" else "TEXT NOT NULL DEFAULT 'undefined'"
            database.execute(sql("ALTER TABLE {} ADD COLUMN {} ", _SYSTEMS, name) + kind)
    known, systems = _systems(target), _systems(source)
    used = "SELECT srs_id FROM gpkg_contents WHERE table_name != 'layer_styles' AND srs_id > 0"
    for (number,) in source.execute(used).fetchall():
        if known.get(number, systems[number]) != systems[number]:
            same = (each for each, system in known.items() if system == systems[number])
            new = next(same, max(_FIRST_CUSTOM_CRS, *known, *systems) + 1)
            source.execute(
                "UPDATE gpkg_spatial_ref_sys SET srs_id = ? WHERE srs_id = ?", [new, number]
            )
            set_crs_id(source, new)
    source.executemany("DELETE FROM gpkg_spatial_ref_sys WHERE srs_id = ?", zip(known))


def _systems(database: Database) -> dict[int, tuple[Any, ...]]:
    """What each number stands for: an authority's code, or else a definition; and an epoch."""
    names, systems = column_names(database, _SYSTEMS), {}
    for values in database.execute(sql("SELECT * FROM {}", _SYSTEMS)):
        row = dict(zip(names, values))
        meaning = row["organization"].upper(), row["organization_coordsys_id"]
        if meaning[0] == "NONE":
            meaning = row["definition"], row.get("definition_12_063")
        systems[row["srs_id"]] = (*meaning, row.get("epoch"))
    return systems


def _avoid_taken_keys(source: Database, target: Database) -> None:
    """Leave in the source's registries only what the target lacks, under keys that are free."""
    ours, theirs = tables(source), tables(target)
    for registry in {"gpkg_contents", "gpkg_ogr_contents"}.intersection(ours):
        source.executemany(sql("DELETE FROM {} WHERE table_name = ?", registry), zip(theirs))
    source.executemany(
        "UPDATE gpkg_contents SET identifier = NULL WHERE identifier = ?",
        target.execute("SELECT identifier FROM gpkg_contents"),
    )
    shared = set(ours).intersection(theirs)
    if "gpkg_extensions" in shared:
        source.executemany(
            "DELETE FROM gpkg_extensions WHERE table_name IS ? AND extension_name = ?",
            target.execute("SELECT table_name, extension_name FROM gpkg_extensions"),
        )
    for table in sorted(shared):
        if "id" in column_names(source, table):
            query = sql("SELECT coalesce(max(id), 0) FROM {}", table)
            shift = [max(each.execute(query).fetchone()[0] for each in (source, target))]
            source.execute(sql("UPDATE {} SET id = id + ?", table), shift)
            if table == "gpkg_metadata":
                source.execute(
                    "UPDATE gpkg_metadata_reference "
                    "SET md_file_id = md_file_id + ?1, md_parent_id = md_parent_id + ?1",
                    shift,
                )


def _copy_tables(source: Database, target: Database, progress: Progress) -> None:
    present = tables(target)
    query = (
        "SELECT type, tbl_name, sql FROM sqlite_master WHERE sql NOT NULL ORDER BY type != 'table'"
    )
    for kind, table, statement in source.execute(query).fetchall():
        is_index = statement.startswith("CREATE VIRTUAL")
        if table.startswith(("sqlite_", "rtree_")) and not is_index:
            continue
        if table not in present:
            target.execute(statement)
        if is_index:
            cursor = source.execute(sql("SELECT * FROM {}", table))
            rows = np.sort(np.fromiter(cursor, [("id", "i8"), *zip("abcd", "dddd")]), order="id")
            fill_index(target, table, rows["id"], np.column_stack([rows[each] for each in "abcd"]))
        elif kind == "table":
            names = column_names(source, table)
            cursor = source.execute(sql("SELECT * FROM {}", table))
            while batch := cursor.fetchmany(_BATCH):
                progress.check()
                insert(target, table, dict(zip(names, zip(*batch))))
