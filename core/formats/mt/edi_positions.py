"""Where the sites of an EDI file lie.

>HEAD may give a site's position. >=DEFINEMEAS gives a reference point, which a whole line may
share, and each sensor's offset from it: X to the north and Y to the east.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...base.arrays import FloatArray
from ...base.units import LENGTH
from ...spatial.projection import metres_per_degree
from .values import MtFile, elevation_from, header_length

Options = Mapping[str, str]

# Beyond this (m) they are map coordinates: no UTM easting is smaller.
_MAX_OFFSET = 160_000.0


class Positions:
    """Those of one file, from the options of its blocks >HEAD and >=DEFINEMEAS."""

    def __init__(self, head: Options, layout: Options, file: MtFile) -> None:
        self._file, self._unit = file, LENGTH.spelt(layout.get("UNITS", ""))
        self._own = self._position(head, "", "HEAD", file)
        # A fault in the reference point matters only if it is needed.
        listener = MtFile(file.name) if _is_set(self._own) else file
        self._reference = self._position(layout, "REF", "=DEFINEMEAS", listener)
        own_unit = LENGTH.spelt(head.get("UNITS", ""))
        height = elevation_from(head.get("ELEV"), own_unit)
        reference = elevation_from(layout.get("REFELEV"), self._unit)
        # A head without a unit of its own may repeat the reference point's number.
        repeats = not own_unit and height == header_length(layout.get("REFELEV"))
        stands = (abs(height) > 0 and not repeats) or math.isnan(reference)
        self.elevation = height if stands else reference
        file.declare_datum(head.get("DATUM") or layout.get("DATUM") or "")

    def of_only_site(self, sensors: Mapping[str, Options]) -> list[float]:
        """The head's position, if it has one."""
        if _is_set(self._own):
            if self._own == self._reference:
                self._file.by_offset = self._moved(self._own, sensors, MtFile(self._file.name))
                if self._file.by_offset != self._own:
                    self._file.note("The sensors are offset from the position in block >HEAD")
            return self._own
        if _is_set(self._reference):
            return self._moved(self._reference, sensors, self._file)
        return self._own if math.isnan(self._reference[0]) else self._reference

    def of_one_among_several(self, sensors: Mapping[str, Options]) -> list[float]:
        known = _is_set(self._reference) or math.isnan(self._own[0])
        return self._moved(self._reference if known else self._own, sensors, self._file)

    @staticmethod
    def _position(options: Options, prefix: str, block: str, file: MtFile) -> list[float]:
        east, north = (
            next(filter(None, (options.get(prefix + key) for key in keys)), None)
            for keys in (("LONG", "LON", "LONGITUDE"), ("LAT", "LATITUDE"))
        )
        return file.position(east, north, f"block >{block}")

    def _moved(
        self, origin: list[float], sensors: Mapping[str, Options], file: MtFile
    ) -> list[float]:
        north, east = self._offset(sensors).tolist()
        if not (north or east) or math.isnan(origin[0]):
            return origin
        if math.hypot(north, east) > _MAX_OFFSET:
            file.warn("The sensors' X and Y are too large for offsets from the reference point")
            return origin
        file.note("The site stands at its sensors' offset from the reference point")
        latitude = origin[1] + north / metres_per_degree(origin[1])[1]
        longitude = origin[0] + east / metres_per_degree((origin[1] + latitude) / 2)[0]
        return [float((longitude + 180) % 360 - 180), float(latitude)]

    def _offset(self, sensors: Mapping[str, Options]) -> FloatArray:
        """Metres north and east to where the dipoles meet; without them, to the Hx sensor."""

        def point(sensor: Options, end: str = "") -> list[float]:
            return [header_length(sensor.get(axis + end), self._unit) for axis in "XY"]

        dipoles = [sensors[kind] for kind in ("EX", "EY") if kind in sensors]
        ends = np.array([[point(each), point(each, "2")] for each in dipoles])
        if not (dipoles and np.isfinite(ends).all() and ends.any()):
            return np.nan_to_num(point(sensors.get("HX", {})))
        # A reference point among the electrodes is the site's own.
        if (ends.min(axis=(0, 1)) <= 0).all() and (ends.max(axis=(0, 1)) >= 0).all():
            return np.zeros(2)
        middles = ends.mean(axis=1)
        return np.array([middles[-1, 0], middles[0, 1]])


def _is_set(position: list[float]) -> bool:
    return abs(position[0]) + abs(position[1]) > 0
