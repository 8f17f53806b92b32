"""What an ER Mapper header (.ers) says of its CRS and of its data file."""

from __future__ import annotations

import re
from pathlib import Path

from ...base import InputError
from ...base.units import LENGTH
from ...spatial.projection import datum_in
from ..text.parsing import read_text
from ..text.sidecars import MAX_SIDECAR_BYTES
from .grid_file import cut_off

# ER Mapper's names for families of zones, and the EPSG registry's.
_ZONES = {
    "MGA": "MGA zone {}",
    "TMAMG": "AMG zone {}",
    "NUTM": "UTM zone {}N",
    "SUTM": "UTM zone {}S",
}
_SURVEY_FOOT = 1200 / 3937


class ErMapperHeader:
    def __init__(self, path: Path) -> None:
        self._path, self._text = path, read_text(path, limit=MAX_SIDECAR_BYTES)
        if not re.search(r"(?i)DatasetHeader\s+End", self._text):
            raise cut_off(path.name, "its header does not end")

    def check_data_file(self, cells: int, cell_bytes: int) -> None:
        """Refuse a short data file, which GDAL may fill up with zeros."""
        wanted = cells * cell_bytes + int(re.sub(r"\D", "", self._value("HeaderOffset")) or 0)
        data = self.data_file()
        if self._value("DataSetType").lower() != "translated" and data.stat().st_size < wanted:
            raise cut_off(data.name, f"it has {data.stat().st_size:,} of its {wanted:,} bytes")

    def data_file(self) -> Path:
        data = self._path.parent / (self._value("DataFile") or self._path.stem)
        if not data.is_file() or data == self._path:
            raise InputError(
                f"'{self._path.name}' is an ER Mapper header whose data file '{data.name}' is "
                "missing; put that file in the same folder."
            )
        return data

    def crs(self) -> str:
        """An EPSG code or a name from that registry; empty for raw or other coordinates.

        GEODETIC means degrees, even where the header's unit is metres.
        """
        projection, datum = self._value("Projection").upper(), self._value("Datum")
        if projection.startswith("EPSG:"):
            return projection
        if projection == "GEODETIC":
            return datum if datum.upper().startswith("EPSG:") else datum_in(datum)
        zone = re.fullmatch(r"([A-Z]+)(\d\d)", projection)
        if zone and zone[1] in _ZONES and datum_in(datum):
            return f"{datum_in(datum)} / {_ZONES[zone[1]].format(int(zone[2]))}"
        return ""

    def metres_per_unit(self) -> float | None:
        """That of the coordinates, unless it is the metre, which is written by default."""
        space = re.search(r"(?is)CoordinateSpace\s+Begin.*?CoordinateSpace\s+End", self._text)
        text = self._value("Units", space[0]) if space else ""
        unit = LENGTH.spelt(text)
        if unit in ("", "m"):
            return None
        return _SURVEY_FOOT if "SURVEY" in text.upper() else LENGTH.factor(unit)

    def _value(self, key: str, block: str = "") -> str:
        found = re.search(rf'(?im)^[ \t]*{key}[ \t]*=[ \t]*"?([^"\n]*)', block or self._text)
        return found[1].strip() if found else ""
