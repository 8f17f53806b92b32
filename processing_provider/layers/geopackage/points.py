"""Rows of plain values, with or without points, into the empty layer that GDAL has laid out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....core.base import Progress
from ....core.base.arrays import FloatArray
from .database import Database, column_names, geometry_columns, insert, tables, without_triggers
from .index import fill_index

# A little-endian header without an envelope, then well-known binary (OGC 12-128, clause 2.1.3).
_POINT = np.dtype(
    [("magic", "S4"), ("crs", "<i4"), ("order", "u1"), ("type", "<u4"), ("xy", "<f8", 2)]
)
_BATCH = 20_000


def fill_layer(
    database: Database,
    table: str,
    columns: Mapping[str, NDArray[Any]],
    xy: FloatArray | None,
    progress: Progress,
) -> None:
    """NaN becomes NULL, in a column and in a row of `xy`."""
    cells = dict(columns)
    count = len(next(iter(cells.values())) if xy is None else xy)
    key = column_names(database, table)[0]
    key = next((name for name in cells if name.lower() == key.lower()), key)
    ids = cells.setdefault(key, np.arange(1, count + 1)).astype(np.int64)
    if xy is not None:
        ((_, geometry),) = geometry_columns(database)
        placed = np.isfinite(xy).all(axis=1)
        cells[geometry] = _blobs(database, xy)
        cells[geometry][~placed] = None
    with without_triggers(database, table):
        for start in range(0, count, _BATCH):
            progress.check()
            batch = {name: each[start : start + _BATCH].tolist() for name, each in cells.items()}
            insert(database, table, batch)
    if "gpkg_ogr_contents" in tables(database):
        database.execute(
            "UPDATE gpkg_ogr_contents SET feature_count = ? WHERE table_name = ?", [count, table]
        )
    if xy is not None and placed.any():
        known = xy[placed]
        fill_index(database, f"rtree_{table}_{geometry}", ids[placed], known.repeat(2, axis=1))
        database.execute(
            "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ? "
            "WHERE table_name = ?",
            [*known.min(axis=0).tolist(), *known.max(axis=0).tolist(), table],
        )


def _blobs(database: Database, xy: FloatArray) -> NDArray[Any]:
    points = np.empty(len(xy), _POINT)
    (points["crs"],) = database.execute("SELECT srs_id FROM gpkg_geometry_columns").fetchone()
    points["magic"], points["order"], points["type"], points["xy"] = b"GP\0\1", 1, 1, xy
    return points.view(f"V{_POINT.itemsize}").astype(object)
