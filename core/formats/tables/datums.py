"""The datum and the zone that a table declares for a pair of coordinates."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ...spatial.projection import CoordinateSystem, datum_in, datums_differ, zone_in
from .coordinates import Pair, words
from .declarations import heading_lines
from .table import TextTable

# WGS 84 and GRS 80 also name formulas of normal gravity, and heights have datums of their own.
_NOT_HORIZONTAL = re.compile(r"(?i)formula|normal grav|theoretical|vertical|ellipsoid|spheroid")
_OF_KIND = {
    True: re.compile(r"(?i)\b(?:lat|lon|geographic)"),
    False: re.compile(r"(?i)\b(?:utm|mga|amg|easting|northing|x\b|project)"),
}
# Australia's map grids imply their datums, to within a few metres.
_GRID_DATUMS = {"amg": "AGD66", "mga": "GDA94"}
_QUALIFIERS = {"utm", "mga", "horizontal", "geodetic", "map"}
_OTHER_DATUM = re.compile(
    r"(?i)(?P<sure>(?:horizontal|geodetic|map)[ _])?datum *[:=] *(?P<name>[a-z][\w +-]{2,40})"
)


@dataclass(frozen=True)
class Declared:
    """`datums` are names, and `zones` those of UTM, in the `hemispheres` N or S."""

    datums: tuple[str, ...]
    zones: tuple[int, ...]
    hemispheres: tuple[str, ...]

    def conflict(self, crs: CoordinateSystem) -> str:
        """What is declared but is not so in `crs`, as "NAD27" or "zone 11"; else empty."""
        datum, zone = datum_in(str(crs)), zone_in(str(crs))
        datums = [each for each in self.datums if datums_differ(each, datum)]
        zones = [f"zone {each}" for each in self.zones if zone and each != zone]
        own = re.findall(r"UTM zone \d+([NS])", str(crs))
        sides = [f"hemisphere {each}" for each in self.hemispheres if own and each not in own]
        return " and ".join((datums + zones + sides)[:3])

    def matches(self, crs: CoordinateSystem) -> int:
        """In how many ways it names `crs` itself."""
        return (datum_in(str(crs)) in self.datums) + (zone_in(str(crs)) in self.zones)


def declared(table: TextTable, pair: Pair) -> Declared:
    """From the columns' names and definitions, else a column of datums or zones, or the heading."""
    label = " ".join(table.label(name) for name in (pair.x, pair.y) if name)
    # North American tables shorten their datums to X27 and lat83; zone 27 is in the Atlantic.
    year = re.search(r"(?<!\d)(27|83)(?!\d)", pair.x)
    short = year and (not zone_in(pair.x) or any("83" in name for name in table.columns))
    heading = [
        part
        for line in heading_lines(table.preamble)
        if not (pair.x in line and pair.y in line and (short or any(map(datum_in, table.columns))))
        for part in line.split(";")
        if _OF_KIND[pair.geographic].search(part) or not _OF_KIND[not pair.geographic].search(part)
    ]
    datums = (
        _datums([label], sure=True)
        or ([f"NAD{year[1]}"] if year and short else [])
        or list(filter(None, map(datum_in, _cells(table, {"datum"}))))
        or _datums([part for part in heading if not _NOT_HORIZONTAL.search(part)], sure=False)
        or [_GRID_DATUMS[word] for word in words(pair.x) if word in _GRID_DATUMS]
    )
    zones: list[int] = []
    if not pair.geographic:
        cells = [f"zone {cell}" for cell in _cells(table, {"zone", "zona", "fuso", "huso"}, pair)]
        stated = [part for part in heading if re.search(r"(?i)utm|mga|amg", part)]
        for texts in ([] if short else [label], cells, stated):
            zones = zones or list(filter(None, map(zone_in, texts)))
    sides = {cell[0].upper() for cell in _cells(table, {"hem", "hemisphere", "hemisferio"})}
    hemispheres = () if pair.geographic else tuple(sorted(sides & {"N", "S"}))
    return Declared(tuple(dict.fromkeys(datums)), tuple(dict.fromkeys(zones)), hemispheres)


def _datums(texts: list[str], *, sure: bool) -> list[str]:
    """The known datums in `texts`, else other names that are given as a horizontal datum."""
    # Of "converted from NAD27 to WGS 84", only the end counts.
    known = [datum_in(re.sub(r"(?i)\bfrom\b.*?(?:\bto\b|$)", "", text)) for text in texts]
    others = filter(None, map(_OTHER_DATUM.search, texts))
    return list(filter(None, known)) or [e["name"].strip() for e in others if sure or e["sure"]]


def _cells(table: TextTable, titles: set[str], beside: Pair | None = None) -> list[str]:
    """The distinct cells of the columns with one of `titles`; a zone must go with the position."""
    names, cells = list(table.columns), list[str]()
    for index, name in enumerate(names):
        rest, neighbours = set(words(name)) - titles, names[max(index - 1, 0) : index + 2]
        near = beside is None or rest or beside.x in neighbours or beside.y in neighbours
        if near and titles & set(words(name)) and rest <= _QUALIFIERS:
            cells += sorted({str(c) for c in set(table.columns[name].tolist()) if c and c == c})[
                :100
            ]
    return cells
