"""The cells of Excel and OpenDocument workbooks, through the drivers that QGIS opens them with."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from osgeo import gdal

from ....core.base import InputError, Progress
from ....core.formats.tables.workbook import Rows


def read_workbook(path: Path, driver: str, progress: Progress) -> dict[str, Rows]:
    """Every sheet's cells as text, with dates as 2024/05/01 09:00:00."""
    # The drivers go by a file's ending, unless they are named before it.
    ending = path.suffix.upper() == f".{driver}"
    source = str(path) if ending or driver == "XLS" else f"{driver}:{path}"
    sheets: dict[str, Rows] = {}
    with _plain_cells(driver), contextlib.suppress(RuntimeError):
        book = gdal.OpenEx(source, gdal.OF_VECTOR, allowed_drivers=[driver])
        layers = [book.GetLayer(index) for index in range(book.GetLayerCount() if book else 0)]
        found = {layer.GetName(): _rows(layer, progress) for layer in layers}
        # A sheet that is damaged gives the rows up to the fault.
        sheets = {} if gdal.GetLastErrorType() >= gdal.CE_Failure else found
    if not sheets:
        raise InputError(
            f"'{path.name}' cannot be read as a workbook: it is empty, damaged, protected by a "
            f"password or, unless named .{driver.lower()}, another document; save it as CSV text."
        )
    return sheets


@contextlib.contextmanager
def _plain_cells(driver: str) -> Iterator[None]:
    """Keep GDAL from guessing at headers and types, in this thread only."""
    options = {f"OGR_{driver}_HEADERS": "DISABLE", f"OGR_{driver}_FIELD_TYPES": "STRING"}
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in options}
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    gdal.ErrorReset()
    try:
        for key, value in options.items():
            gdal.SetThreadLocalConfigOption(key, value)
        yield
    finally:
        for key, value in before.items():
            gdal.SetThreadLocalConfigOption(key, value)
        gdal.PopErrorHandler()


def _rows(layer: Any, progress: Progress) -> Rows:
    columns, rows = range(layer.GetLayerDefn().GetFieldCount()), []
    for feature in layer:
        progress.check()
        rows.append([feature.GetFieldAsString(column) for column in columns])
    return rows
