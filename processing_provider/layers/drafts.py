"""Files that GDAL writes in memory, where no disk can fill, before Python copies them out."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from osgeo import gdal

from ...core.formats.staging import CHUNK


@contextmanager
def drafted(path: Path, earlier: Path | None = None) -> Iterator[str]:
    """A name for GDAL to write `path` under, starting as a copy of the file `earlier` if given.

    All files made beside it are copied too. They must be closed by the end of the body.
    """
    folder = f"/vsimem/geoinv-{uuid.uuid4().hex}"
    gdal.Mkdir(folder, 0o755)
    try:
        if earlier is not None:
            gdal.FileFromMemBuffer(f"{folder}/{path.name}", earlier.read_bytes())
        yield f"{folder}/{path.name}"
        for name in gdal.ReadDirRecursive(folder) or []:
            if not name.endswith("/"):
                _copy_out(f"{folder}/{name}", path.parent / name)
    finally:
        gdal.RmdirRecursive(folder)


def _copy_out(name: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    source = gdal.VSIFOpenL(name, "rb")
    try:
        with path.open("wb") as file:
            while chunk := gdal.VSIFReadL(1, CHUNK, source):
                file.write(chunk)
    finally:
        gdal.VSIFCloseL(source)
