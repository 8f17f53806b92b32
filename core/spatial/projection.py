"""Which CRS a file has, and the metric frame in which its data are worked on.

Each decision is made once, here. The plugin brings QGIS's coordinate systems, scripts pyproj's.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import InputError, Progress
from ..base.arrays import BoolArray, FloatArray
from .longitude import wrapped

Coordinates = tuple[FloatArray, FloatArray]

WGS84 = "EPSG:4326"
# The error in lengths up to which a layer's own CRS serves.
_TOLERANCE = 0.005
# Resampling costs a raster more accuracy than this much stretch does.
RASTER_TOLERANCE = 0.01
# No flat map of an area some 70° across is truer than this.
_MAX_DISTORTION = 0.1
# Surveys often reach into the next zone.
_MARGIN_DEGREES = 5.0
# The EPSG registry's names of the geographic CRSs that column names and file headers mention, with
# their spellings. Those of one group differ by a few metres at most.
_DATUMS = (
    {
        "NAD83": "(?:nad|north american(?: datum)?(?: of)?) (?:19)?83",
        "GDA94": "(?:gda|mga|geocentric datum of australia) (?:19)?94",
        "GDA2020": "(?:gda|mga) 2020",
        "ETRS89": "etrs (?:19)?89",
        "NZGD2000": "nzgd 2000",
        "SIRGAS 2000": "sirgas(?: 2000)?",
        "JGD2000": "jgd 2000",
        "JGD2011": "jgd 2011",
        "Hartebeesthoek94": "hartebeesthoek(?: 94)?",
        "China Geodetic Coordinate System 2000": "(?:cgcs|china geodetic coordinate system) 2000",
        "WGS 84": "(?:wgs|world geodetic system) (?:19)?84",
    },
    {
        "AGD66": "(?:agd|amg|australian geodetic datum) (?:19)?66",
        "AGD84": "(?:agd|amg|australian geodetic datum) (?:19)?84",
    },
    {"NAD27": "(?:nad|north american(?: datum)?(?: of)?) (?:19)?27"},
    {"WGS 72": "wgs (?:19)?72"},
    {"ED50": "(?:ed|european(?: datum)?) (?:19)?50"},
    {"OSGB36": "osgb (?:19)?36"},
    {"NZGD49": "nzgd (?:19)?49"},
    {"SAD69": "sad (?:19)?69"},
    {"PSAD56": "psad (?:19)?56"},
    {"Pulkovo 1942": "(?:pulkovo|sk|ск|пулково) (?:19)?42"},
    {"Beijing 1954": "beijing (?:19)?54"},
    {"Xian 1980": "xi an (?:19)?80"},
    {"Arc 1950": "arc 1950"},
    {"Arc 1960": "arc 1960"},
    {"DHDN": "dhdn"},
)
# Names may be joined, as in latNAD27 and XED50, but "measured 50" names no datum.
_WORD_START = r"(?:(?<![^\W\d_])|(?<=lat|lon|utm)|(?<=\b[xyen])|(?<=long)|(?<=tude))"
_GAP = r"[\W_]?"
_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class CoordinateSystem(ABC):
    """A library's CRS, `native`. Where there is none it is not `valid`, and counts as metres."""

    native: Any
    valid: bool
    geographic: bool
    metres_per_unit: float

    @abstractmethod
    def __str__(self) -> str:
        """Its code and name, for messages."""

    @abstractmethod
    def create(self, definition: str) -> CoordinateSystem:
        """Another of the same library, from WKT, a PROJ string or an authority's code."""

    @abstractmethod
    def registry(self) -> dict[str, str]:
        """EPSG codes by lower-case name."""

    @abstractmethod
    def area(self) -> tuple[float, ...] | None:
        """West, south, east and north (degrees) of the area that it is meant for, if known."""

    @abstractmethod
    def datum(self) -> str:
        """The code of its geographic CRS, if any."""

    @abstractmethod
    def on_globe(self) -> bool:
        """False for a site grid."""

    @abstractmethod
    def transform(self, x: FloatArray, y: FloatArray, target: CoordinateSystem) -> Coordinates:
        """The points in `target`; unchanged if either has no CRS."""

    def turn(self) -> float:
        """How far x goes once round the globe; 0 unless it is in proportion to longitude alone."""
        if self.geographic or not (self.valid and self.on_globe()):
            return 360.0 * self.geographic
        x, y = np.array([[0.0, 1e5, 1e5], [0.0, 0.0, 1e6]])
        try:
            longitude = self.transform(x, y, self.create(WGS84))[0]
        except InputError:
            return 0.0
        step, farther_north = np.abs(wrapped(longitude[1:] - longitude[0]))
        return float(360 * x[1] / step) if abs(farther_north - step) < 1e-9 * step else 0.0

    def parse(self, text: str) -> CoordinateSystem:
        """From WKT, or from the first line that is an EPSG code or name or a PROJ string."""
        if re.match(r"[A-Z_]+\s*\[", text):
            return self.create(text)
        for line in filter(None, text.split("\n")):
            # Only exact names count: a near match would be a guess.
            named = not line.startswith(("+proj", "EPSG:"))
            crs = self.create(self.registry().get(line.strip().lower(), "") if named else line)
            if crs.valid:
                return crs
        return self.create("")


def datum_in(text: str) -> str:
    """The registry's name of the first datum that `text` mentions, or an empty string."""
    found = (
        (re.search(rf"(?i){_WORD_START}{form.replace(' ', _GAP)}(?!\d)", text), name)
        for group in _DATUMS
        for name, form in group.items()
    )
    return min(((match.start(), name) for match, name in found if match), default=(0, ""))[1]


def datums_differ(one: str, other: str) -> bool:
    """Whether two datums that `datum_in` knows put a place more than a few metres apart."""
    return sum(one in group or other in group for group in _DATUMS) > 1


def zone_in(text: str) -> int:
    """The UTM zone that `text` mentions, as in "zone 11N", X_UTM11 or MGA54; else 0."""
    found = re.findall(r"(?i)(?:utm|mga|amg|zon[ea]|(?<![a-z])z(?=\d\d))[\W_]{0,2}(\d+)", text)
    return next((int(zone) for zone in found if len(zone) < 3 and 1 <= int(zone) <= 60), 0)


def choose_crs(
    name: str, given: CoordinateSystem, stated: str, progress: Progress
) -> CoordinateSystem:
    """The CRS `given` by the user, else what the file `name` has `stated`, and never a guess."""
    own = given.parse(stated)
    if given.valid:
        if own.valid and own.native != given.native:
            progress.warn(f"'{name}' says {own}; {given} is used, as asked.")
        return given
    if own.valid:
        progress.note(f"The CRS of '{name}' is {own}.")
    elif stated:
        progress.warn(f"The CRS of '{name}' is unknown ({stated.splitlines()[0][:60]}).")
    return own


def choose_frame(
    name: str,
    crs: CoordinateSystem,
    x: FloatArray,
    y: FloatArray,
    progress: Progress,
    *,
    raster: bool = False,
) -> tuple[CoordinateSystem, float, float]:
    """The CRS to work in for the points `x`, `y` of `name`, and the metres per unit of its axes.

    It is their own CRS if that is true to scale. Otherwise a raster's axes are stretched if that
    suffices, which spares it resampling. The rest goes to its UTM zone or, if too wide for that,
    a stereographic map centred on it.
    """
    check_crs(name, crs, x, y, progress)
    unit = crs.metres_per_unit
    if not (crs.valid and crs.on_globe()):
        return crs, unit, unit
    wgs84 = crs.create(WGS84)
    picks = np.r_[x.argmin(), x.argmax(), y.argmin(), y.argmax(), 0 : x.size : 1 + x.size // 50]
    longitude, latitude = crs.transform(x[picks], y[picks], wgs84)
    unwrapped = wrapped(longitude, longitude[0])
    east, north = ((part.min() + part.max()) / 2 for part in (unwrapped, latitude))
    east = (east + 180) % 360 - 180

    def distortion(target: CoordinateSystem, x_scale: float = 1.0, y_scale: float = 1.0) -> float:
        """The largest relative error in a length at the points."""
        matrices = _ground_to_map(wgs84, target, longitude, latitude) * [[x_scale], [y_scale]]
        return float(np.abs(np.linalg.svd(matrices, compute_uv=False) - 1).max())

    local = crs.create(f"+proj=sterea +lon_0={east:.2f} +lat_0={north:.2f} +datum=WGS84 +units=m")
    tolerance = max(_TOLERANCE, 2 * distortion(local))
    if tolerance > 2 * _MAX_DISTORTION:
        progress.warn(
            f"'{name}' spans too much of the globe for a flat map, so lengths are wrong by over "
            f"{_MAX_DISTORTION:.0%}; clip it to the area of interest."
        )
    # Points on both sides of a world map's edge are neighbours on the ground, but not on it.
    torn = not raster and np.ptp(x) * unit > np.pi * _EQUATORIAL_RADIUS
    if not (crs.geographic or torn) and distortion(crs, unit, unit) <= tolerance:
        return crs, unit, unit
    if raster:
        matrix = _ground_to_map(wgs84, crs, np.array([east]), np.array([north]))[0]
        x_scale, y_scale = (1 / np.linalg.norm(matrix, axis=1)).tolist()
        if distortion(crs, x_scale, y_scale) <= max(tolerance, RASTER_TOLERANCE):
            return crs, x_scale, y_scale
    zone = f"EPSG:{(32601 if north >= 0 else 32701) + int((east + 180) // 6)}"
    utm, narrow = crs.create(zone), np.ptp(unwrapped) < 20 and np.abs(latitude).max() < 84
    frame = utm if narrow and distortion(utm) <= _TOLERANCE else local
    title = zone if frame is utm else "a stereographic map centred on the data"
    progress.note(f"The CRS of '{name}' is not true to scale, so the work is done in {title}.")
    return frame, 1.0, 1.0


def check_crs(
    name: str, crs: CoordinateSystem, x: FloatArray, y: FloatArray, progress: Progress
) -> None:
    """Refuse coordinates that cannot be in `crs`, and warn when there is no CRS."""
    # A count from 0 to 360° may run on past its end.
    if crs.geographic and not like_degrees(np.divide(x, 1.5), y):
        raise InputError(
            f"The CRS of '{name}' is in degrees but its coordinates are not; set its true CRS."
        )
    if not crs.valid:
        if like_degrees(x, y):
            raise InputError(
                f"'{name}' has no CRS and its coordinates may be degrees; set its CRS."
            )
        progress.warn(f"'{name}' has no CRS; it is taken to share the other layers', or metres.")


def check_position(
    name: str, crs: CoordinateSystem, x: FloatArray, y: FloatArray, progress: Progress
) -> None:
    """For an import: refuse impossible coordinates, and warn of unlikely ones or of no CRS."""
    if not crs.valid:
        progress.warn(
            f"'{name}' does not say its CRS and none is guessed, so the result has none; ask the "
            "supplier, and import it again with the CRS set."
        )
        return
    check_crs(name, crs, x, y, progress)
    if not crs.geographic and like_degrees(x, y):
        progress.warn(f"The coordinates of '{name}' look like degrees, not {crs}.")
    elif not lies_within(crs, x, y):
        cause = "X and Y seem swapped" if lies_within(crs, y, x) else "check the CRS and units"
        progress.warn(f"'{name}' lies outside the area of {crs}; {cause}.")


def lies_within(
    crs: CoordinateSystem,
    x: FloatArray,
    y: FloatArray,
    *,
    degrees: bool = False,
    margin: float = _MARGIN_DEGREES,
) -> bool:
    """Whether the middle of the points is in or near the area that `crs` is meant for.

    They are in `crs`, or else in `degrees`.
    """
    area = crs.area() if crs.valid else None
    if area is None:
        return True
    west, south, east, north = area
    x = wrapped(x, x[0], crs.turn())
    middle = np.array([np.median(x)]), np.array([np.median(y)])
    try:
        (longitude,), (latitude,) = middle if degrees else crs.transform(*middle, crs.create(WGS84))
    except InputError:
        return False
    # An area that crosses the antimeridian has its west edge east of its east edge.
    width = east - west if east > west else east - west + 360
    abreast = (longitude - west + margin) % 360 <= width + 2 * margin
    return bool(abreast and south - margin <= latitude <= north + margin)


def true_north(
    crs: CoordinateSystem, x_scale: float, y_scale: float, easting: ArrayLike, northing: ArrayLike
) -> FloatArray:
    """Degrees clockwise from the y axis of the frame `crs` × the scales; 0 without a CRS."""
    x, y = np.broadcast_arrays(np.divide(easting, x_scale), np.divide(northing, y_scale))
    known = np.isfinite(x + y)
    azimuth = np.where(known, 0.0, np.nan)
    if crs.valid and known.any():
        wgs84 = crs.create(WGS84)
        longitude, latitude = crs.transform(x[known], y[known], wgs84)
        x0, y0 = wgs84.transform(longitude, latitude - 1e-4, crs)
        x1, y1 = wgs84.transform(longitude, latitude, crs)
        azimuth[known] = np.degrees(np.arctan2((x1 - x0) * x_scale, (y1 - y0) * y_scale))
    return azimuth


def untransformable(source: CoordinateSystem, target: CoordinateSystem) -> InputError:
    return InputError(
        f"Some coordinates cannot be taken from {source} to {target}; check that each layer has "
        "its true CRS."
    )


def unset_positions(longitude: FloatArray, latitude: FloatArray) -> BoolArray:
    """Files without a position often say 0°, 0°. That is true only if other points are near."""
    size = np.maximum(np.abs(wrapped(longitude)), np.abs(latitude))
    return (size == 0) & bool((size > 0).any() and size[size > 0].min() > 2)


def metres_per_degree(latitude: ArrayLike) -> Coordinates:
    """Of longitude and of latitude, on WGS 84."""
    radians = np.radians(latitude)
    flattening_term = 1 - _ECCENTRICITY_SQUARED * np.sin(radians) ** 2
    parallel = _EQUATORIAL_RADIUS * np.cos(radians) / np.sqrt(flattening_term)
    meridian = _EQUATORIAL_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening_term**1.5
    return np.radians(parallel), np.radians(meridian)


def like_degrees(x: ArrayLike, y: ArrayLike) -> bool:
    return bool(np.abs(x).max() <= 361 and np.abs(y).max() <= 91)


def _ground_to_map(
    wgs84: CoordinateSystem, target: CoordinateSystem, longitude: FloatArray, latitude: FloatArray
) -> FloatArray:
    """At each place, the 2 × 2 matrix that turns metres east and north into map units."""
    longitude, latitude = wrapped(longitude), np.clip(latitude, -89.9, 89.9)
    parallel, meridian = metres_per_degree(latitude)
    # Stepping towards Greenwich never crosses the antimeridian.
    step = np.where(longitude > 0, -10.0, 10.0)
    here, east, north = (
        np.column_stack(wgs84.transform(longitude + dx, latitude + dy, target))
        for dx, dy in ((0, 0), (step / parallel, 0), (0, step / meridian))
    )
    return np.stack([east - here, north - here], axis=2) / step[:, None, None]
