"""The file that an output names, and what becomes of the layers that it holds already."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsDataSourceUri

from ..core.base import InputError, Progress, listed
from .layers.geopackage.database import layer_names

# "memory:", "postgres:" and the like, but not a Windows drive.
_PROVIDER_PREFIX = re.compile(r"[a-z]{2,}:")
_WORKBOOKS = (".xlsx", ".ods")
# GDAL can add a layer to these.
_EXTENSIBLE = (*_WORKBOOKS, ".sqlite", ".gdb")
_CONTAINERS = (*_EXTENSIBLE, ".kml", ".kmz", ".gml", ".nc")


@dataclass(frozen=True)
class Destination:
    """`table` and `geometry` are the names that the user gave the layer and its column, if any."""

    path: Path
    table: str = ""
    geometry: str = ""
    raster: bool = False

    @property
    def is_geopackage(self) -> bool:
        return self.path.suffix.lower() == ".gpkg"

    @property
    def is_open(self) -> bool:
        return self.path.is_file() and Path(f"{self.path}-wal").exists()

    @property
    def shares_file(self) -> bool:
        """Whether it is added to its file, rather than put in its place."""
        extensible = bool(self.table) and self.path.suffix.lower() in _EXTENSIBLE
        return self.is_geopackage or extensible

    @property
    def layer(self) -> str:
        """Unless it was named, what GDAL or QGIS would call it."""
        start = "" if self.raster else self.path.name.partition(".")[0]
        return self.table or start or self.path.stem

    @property
    def uri(self) -> str:
        """How to open it among other layers."""
        if self.raster:
            return f"GPKG:{self.path}:{self.layer}"
        return f"{self.path}|layername={self.layer}"


def is_database(target: str) -> bool:
    """Whether a vector output is in memory or on a server. A file geodatabase is a folder."""
    if target.startswith("ogr:"):
        return named_layer(target).path.suffix.lower() in ("", ".gdb")
    return bool(_PROVIDER_PREFIX.match(target))


def named_layer(target: str) -> Destination:
    """Read "ogr:dbname='FILE' table=...", "FILE|layername=..." or a plain file name."""
    uri = QgsDataSourceUri(target.partition(":")[2])
    if _PROVIDER_PREFIX.match(target) and uri.database():
        return Destination(Path(uri.database()), uri.table(), uri.geometryColumn())
    path, _, table = target.removeprefix("ogr:").partition("|layername=")
    return Destination(Path(path), table)


def other_layers(outputs: Sequence[Destination]) -> list[str]:
    """What the file of `outputs` holds apart from the layers that they replace."""
    ours = {each.layer.lower() for each in outputs}
    return [name for name in _held_layers(outputs[0]) if name.lower() not in ours]


def changes_in_place(outputs: Sequence[Destination]) -> bool:
    """So it is for a GeoPackage that is shared, or that is open with a write-ahead log."""
    first = outputs[0]
    named = any(each.table for each in outputs) or len(outputs) > 1
    return first.is_geopackage and bool(named or first.is_open or other_layers(outputs))


def announce(outputs: Sequence[Destination], progress: Progress) -> None:
    """Say what will happen to the layers in the one file of `outputs`, or refuse to lose them."""
    first, others = outputs[0], other_layers(outputs)
    path, held = first.path, _held_layers(first)
    if not first.is_geopackage and first.shares_file and first.is_open:
        raise InputError(f"'{path.name}' is open; close it, or choose a GeoPackage.")
    if held and changes_in_place(outputs) and not os.access(path, os.W_OK):
        raise InputError(f"'{path}' is read-only; choose another file.")
    if not others:
        return
    workbook = path.suffix.lower() in _WORKBOOKS
    noun = "sheet" if workbook else "layer"
    if first.shares_file:
        actions = (
            f"the {noun} '{each.layer}' will be "
            + ("replaced" if each.layer.lower() in map(str.lower, held) else "added")
            for each in outputs
        )
        kept = "keep their values, but not their formatting" if workbook else "are kept"
        say = progress.note if first.table and not workbook else progress.warn
        fate = f"its other {noun}s ({listed(others)}) {kept}"
        say(f"In '{path.name}', {' and '.join(actions)}; {fate}.")
    elif len(held) > 1:
        raise InputError(
            f"'{path.name}' holds the {noun}s {listed(others)}, which would be lost; choose a new "
            "file or a GeoPackage, or delete this one first."
        )
    else:
        progress.warn(f"'{path.name}' will be replaced, and with it its {noun} '{held[0]}'.")


def _held_layers(output: Destination) -> list[str]:
    if output.is_geopackage:
        return layer_names(output.path)
    if not (output.path.suffix.lower() in _CONTAINERS and output.path.is_file()):
        return []
    from osgeo import gdal  # The provider loads without it.

    dataset = None
    with suppress(RuntimeError):
        dataset = gdal.OpenEx(str(output.path), open_options=["@WRITE_GFS=NO"])
    if dataset is None or any("GEOINV_" in key for key in dataset.GetMetadata()):
        return []
    layers = [dataset.GetLayer(index).GetName() for index in range(dataset.GetLayerCount())]
    return layers + [name.rpartition(":")[2] for name, _ in dataset.GetSubDatasets()]
