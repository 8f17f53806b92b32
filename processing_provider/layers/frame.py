"""The metric frame in which the core works, and the ways into and out of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem as Crs,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsLineString,
    QgsUnitTypes,
)

from ...core.arrays import FloatArray
from ...core.errors import InputError
from ...core.progress import Progress

Coordinates = tuple[FloatArray, FloatArray]

_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# The error in lengths up to which a layer's own CRS serves.
_TOLERANCE = 0.005
# Resampling costs a raster more accuracy than this much stretch does.
_RASTER_TOLERANCE = 0.01


class Surroundings(Protocol):
    """What choosing a frame needs of a `Run`, so that the desktop can do it without one."""

    @property
    def context(self) -> Any: ...

    @property
    def progress(self) -> Progress: ...


@dataclass(frozen=True)
class MetricFrame:
    """Coordinates of `crs` times `x_scale` and `y_scale` are metres on the ground.

    `source_crs` is that of the layer which the frame was chosen for. A layer or frame without
    a CRS is taken to share the other's.
    """

    crs: Crs
    x_scale: float
    y_scale: float
    source_crs: Crs
    context: QgsCoordinateTransformContext

    @classmethod
    def plain(cls) -> MetricFrame:
        """For coordinates that are not on the map, such as distance and elevation."""
        return cls(Crs(), 1.0, 1.0, Crs(), QgsCoordinateTransformContext())

    def shares(self, crs: Crs) -> bool:
        """Whether `crs` needs no more than scaling to become the frame."""
        return not (crs.isValid() and self.crs.isValid()) or bool(crs == self.crs)

    def to_frame(self, x: FloatArray, y: FloatArray, crs: Crs) -> Coordinates:
        x, y = _transform(x, y, crs, self.crs, self.context)
        return x * self.x_scale, y * self.y_scale

    def from_frame(self, easting: FloatArray, northing: FloatArray, crs: Crs) -> Coordinates:
        x, y = np.asarray(easting) / self.x_scale, np.asarray(northing) / self.y_scale
        return _transform(x, y, self.crs, crs, self.context)

    def to_degrees(self, easting: FloatArray, northing: FloatArray) -> Coordinates:
        """Longitude and latitude on WGS 84."""
        if not self.crs.isValid():
            raise InputError("The layer has no CRS, so its latitude is unknown; set its CRS.")
        return self.from_frame(easting, northing, wgs84())

    def true_north(self, easting: FloatArray, northing: FloatArray) -> FloatArray:
        """Direction of true north in degrees clockwise from the frame's y axis.

        Add it to a true azimuth to get the azimuth in the frame.
        """
        if not self.crs.isValid():
            return np.zeros(np.shape(easting))
        longitude, latitude = self.to_degrees(easting, northing)
        x0, y0 = self.to_frame(longitude, latitude - 1e-4, wgs84())
        x1, y1 = self.to_frame(longitude, latitude, wgs84())
        return np.degrees(np.arctan2(x1 - x0, y1 - y0))


def wgs84() -> Crs:
    return Crs("EPSG:4326")


def choose_frame(
    run: Surroundings, name: str, crs: Crs, x: FloatArray, y: FloatArray, *, raster: bool = False
) -> MetricFrame:
    """The frame for the layer `name` with points `x`, `y`: its own CRS if that is true to scale.

    Otherwise a raster's axes are stretched if that suffices, which spares it resampling. The
    rest goes to its UTM zone or, if too wide for that, a stereographic map centred on it.
    """
    context = run.context.transformContext()
    check_crs(run, name, crs, x, y)
    if not crs.isValid():
        return MetricFrame(crs, 1.0, 1.0, crs, context)
    unit = QgsUnitTypes.fromUnitToUnitFactor(
        crs.mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters
    )
    own = MetricFrame(crs, unit, unit, crs, context)
    picks = np.r_[x.argmin(), x.argmax(), y.argmin(), y.argmax(), 0 : x.size : 1 + x.size // 50]
    if not QgsCoordinateTransform(crs, wgs84(), context).isValid():
        return own  # A site grid, which is not tied to the globe.
    longitude, latitude = _transform(x[picks], y[picks], crs, wgs84(), context)
    turns = np.round((longitude - longitude[0]) / 360)
    centre = [(part.min() + part.max()) / 2 for part in (longitude - 360 * turns, latitude)]
    centre[0] = (centre[0] + 180) % 360 - 180

    def distortion(frame: MetricFrame) -> float:
        scales = np.linalg.svd(_ground_to_frame(frame, longitude, latitude), compute_uv=False)
        return float(np.abs(scales - 1).max())

    projection = f"+proj=sterea +lon_0={centre[0]:.2f} +lat_0={centre[1]:.2f} +datum=WGS84 +units=m"
    local = MetricFrame(Crs.fromProj(projection), 1.0, 1.0, crs, context)
    tolerance = max(_TOLERANCE, 2 * distortion(local))
    if not crs.isGeographic() and distortion(own) <= tolerance:
        return own
    if raster:
        at_centre = _ground_to_frame(own, np.array(centre[:1]), np.array(centre[1:]))[0]
        x_scale, y_scale = unit / np.linalg.norm(at_centre, axis=1)
        stretched = MetricFrame(crs, float(x_scale), float(y_scale), crs, context)
        if distortion(stretched) <= max(tolerance, _RASTER_TOLERANCE):
            return stretched
    zone = (32601 if centre[1] >= 0 else 32701) + int((centre[0] + 180) // 6)
    utm = MetricFrame(Crs(f"EPSG:{zone}"), 1.0, 1.0, crs, context)
    narrow = np.ptp(longitude - 360 * turns) < 20 and np.abs(latitude).max() < 84
    frame = utm if narrow and distortion(utm) <= _TOLERANCE else local
    title = frame.crs.authid() if frame is utm else "a stereographic map centred on the data"
    run.progress.note(f"The CRS of '{name}' is not true to scale, so the work is done in {title}.")
    return frame


def check_crs(run: Surroundings, name: str, crs: Crs, x: FloatArray, y: FloatArray) -> None:
    """Refuse coordinates that cannot be in `crs`, and warn when there is no CRS."""
    like_degrees = np.abs(x).max() <= 361 and np.abs(y).max() <= 91
    if crs.isValid() and crs.isGeographic() and not like_degrees:
        raise InputError(
            f"The CRS of '{name}' is in degrees but its coordinates are not; set its true CRS."
        )
    if not crs.isValid():
        if like_degrees:
            raise InputError(
                f"'{name}' has no CRS and its coordinates may be degrees; set the layer's CRS."
            )
        run.progress.warn(
            f"'{name}' has no CRS; it is taken to share the other layers', or metres."
        )


def _ground_to_frame(frame: MetricFrame, longitude: FloatArray, latitude: FloatArray) -> FloatArray:
    """At each place, the 2 × 2 matrix that turns metres east and north into frame metres."""
    latitude = np.clip(latitude, -89.9, 89.9)
    radians = np.radians(latitude)
    flattening_term = 1 - _ECCENTRICITY_SQUARED * np.sin(radians) ** 2
    parallel = _EQUATORIAL_RADIUS * np.cos(radians) / np.sqrt(flattening_term)
    meridian = _EQUATORIAL_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening_term**1.5
    # Stepping towards Greenwich never crosses the antimeridian.
    step = np.where(longitude > 0, -10.0, 10.0)
    here, east, north = (
        np.column_stack(frame.to_frame(longitude + dx, latitude + dy, wgs84()))
        for dx, dy in ((0, 0), (np.degrees(step / parallel), 0), (0, np.degrees(step / meridian)))
    )
    return np.stack([east - here, north - here], axis=2) / step[:, None, None]


def _transform(
    x: FloatArray, y: FloatArray, source: Crs, target: Crs, context: QgsCoordinateTransformContext
) -> Coordinates:
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not (source.isValid() and target.isValid() and x.size) or source == target:
        return x, y
    # A line string is the one way to transform many points in a single call.
    line = QgsLineString(x.ravel().tolist(), y.ravel().tolist())
    try:
        line.transform(QgsCoordinateTransform(source, target, context))
        points = np.frombuffer(bytes(line.asWkb()), float, offset=9).reshape(-1, 2)
    except QgsCsException:
        points = np.full((1, 2), np.nan)
    if not np.isfinite(points).all():
        raise InputError(
            f"Some coordinates cannot be taken from {source.authid() or 'their CRS'} to "
            f"{target.authid() or 'the working CRS'}; check that each layer has its true CRS."
        )
    return points[:, 0].reshape(x.shape).copy(), points[:, 1].reshape(x.shape).copy()
