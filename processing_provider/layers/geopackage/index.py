"""A whole spatial index at once, by the sort-tile-recursive packing of Leutenegger et al. (1997).

SQLite takes longer to add the boxes one by one than to write the table. The layout of its nodes
is documented at the top of its source file `rtree.c`, and GDAL 3.8 and later write them too.
"""

from __future__ import annotations

import math
import sqlite3

import numpy as np

from ....core.base.arrays import FloatArray, IntArray
from .database import Database, insert, sql

_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])


def fill_index(database: Database, index: str, ids: IntArray, boxes: FloatArray) -> None:
    """Fill the empty R-tree `index`. A box is the least and greatest x, then those of y."""
    if not ids.size:
        return
    (size,) = database.execute(sql("SELECT length(data) FROM {}", f"{index}_node")).fetchone()
    try:
        database.execute(sql("DELETE FROM {}", f"{index}_node"))
    except sqlite3.DatabaseError:  # Some builds of SQLite guard these tables.
        names = ["id", "minx", "maxx", "miny", "maxy"]
        insert(database, index, dict(zip(names, [ids.tolist(), *boxes.T.tolist()])))
        return
    capacity = (size - 4) // _CELL.itemsize
    layout = {"names": ["depth", "count", "cells"], "formats": [">u2", ">u2", (_CELL, capacity)]}
    node_type = np.dtype({**layout, "itemsize": size})  # type: ignore[call-overload]
    boxes, depth, free = _rounded_outwards(boxes), 0, 2
    while depth == 0 or ids.size > 1:
        order = _tile_order(boxes, capacity)
        node, slot = np.divmod(np.arange(ids.size), capacity)
        nodes = np.zeros(node[-1] + 1, node_type)
        nodes["count"], boxes = np.bincount(node), boxes[order]
        nodes["cells"]["id"][node, slot], nodes["cells"]["box"][node, slot] = ids[order], boxes
        numbers = free + np.arange(nodes.size)
        if nodes.size == 1:  # The root is node 1, and it alone says how deep the tree is.
            numbers[0], nodes["depth"] = 1, depth
        blobs = nodes.view(f"V{size}").tolist()
        insert(database, f"{index}_node", {"nodeno": numbers.tolist(), "data": blobs})
        holders = np.empty_like(ids)
        holders[order] = numbers[node]
        table, keys = (
            ("parent", ("nodeno", "parentnode")) if depth else ("rowid", ("rowid", "nodeno"))
        )
        insert(database, f"{index}_{table}", dict(zip(keys, (ids.tolist(), holders.tolist()))))
        starts = np.flatnonzero(slot == 0)
        low, high = np.minimum.reduceat(boxes, starts), np.maximum.reduceat(boxes, starts)
        boxes = np.where([True, False, True, False], low, high)
        ids, depth, free = numbers, depth + 1, free + nodes.size


def _rounded_outwards(boxes: FloatArray) -> FloatArray:
    """In single precision, and no smaller."""
    outwards = np.finfo("f4").eps * np.array([-1.0, 1, -1, 1])
    with np.errstate(over="ignore"):
        return (boxes + outwards * np.abs(boxes)).astype("f4")


def _tile_order(boxes: FloatArray, capacity: int) -> IntArray:
    """West to east in strips of whole nodes, and south to north within each."""
    strip = capacity * math.ceil(math.sqrt(len(boxes) / capacity))
    order = np.argsort(boxes[:, 0])
    parts = np.split(order, range(strip, order.size, strip))
    return np.concatenate([part[np.argsort(boxes[part, 2])] for part in parts])
