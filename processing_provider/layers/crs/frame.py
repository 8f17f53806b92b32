"""QGIS's coordinate systems, and the metric frame in which the core works."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass

import numpy as np
from osgeo import osr
from qgis.core import (
    QgsCoordinateReferenceSystem as Crs,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsLineString,
    QgsUnitTypes,
)

from ....core.base import InputError
from ....core.base.arrays import FloatArray
from ....core.spatial import projection
from ....core.spatial.longitude import joined, wrapped
from ....core.spatial.projection import WGS84, Coordinates, CoordinateSystem, untransformable
from ...run import Environment, Run
from .private import create_crs, create_transform, private_crs


class QgisSystem(CoordinateSystem):
    def __init__(self, crs: Crs, context: QgsCoordinateTransformContext) -> None:
        self.native, self._context = private_crs(crs), context
        self.valid, self.geographic = crs.isValid(), crs.isValid() and crs.isGeographic()
        metres = QgsUnitTypes.DistanceUnit.DistanceMeters
        self.metres_per_unit = (
            QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), metres) if self.valid else 1.0
        )

    def __str__(self) -> str:
        code = self.native.authid()
        return f"{code} ({self.native.description()})" if code else str(self.native.toProj())

    def create(self, definition: str) -> QgisSystem:
        return QgisSystem(create_crs(definition), self._context)

    @staticmethod
    @functools.cache
    def registry() -> dict[str, str]:
        kinds = (osr.OSR_CRS_TYPE_GEOGRAPHIC_2D, osr.OSR_CRS_TYPE_PROJECTED)
        known = (each for each in osr.GetCRSInfoListFromDatabase("EPSG") if each.type in kinds)
        current_last = sorted(known, key=lambda each: not each.deprecated)
        return {each.name.lower(): f"EPSG:{each.code}" for each in current_last}

    def area(self) -> tuple[float, ...] | None:
        box = self.native.bounds()
        edges = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        return None if box.isNull() or not box.height() else edges

    def datum(self) -> str:
        return str(self.native.geographicCrsAuthId())

    def on_globe(self) -> bool:
        return bool(create_transform(self.native, wgs84(), self._context).isValid())

    def transform(self, x: FloatArray, y: FloatArray, target: CoordinateSystem) -> Coordinates:
        x, y = np.asarray(x, float), np.asarray(y, float)
        if not (self.valid and target.valid and x.size) or self.native == target.native:
            return x, y
        # PROJ picks a datum shift by its area, which it knows only from -180° to 180°.
        x = wrapped(x) if self.geographic else x
        # A line string is the one way to transform many points in a single call.
        line = QgsLineString(x.ravel().tolist(), y.ravel().tolist())
        points = np.full((1, 2), np.nan)
        operation = create_transform(self.native, target.native, self._context)
        # An invalid operation would silently leave the points as they are.
        if operation.isValid():
            with contextlib.suppress(QgsCsException):
                line.transform(operation)
                points = np.frombuffer(bytes(line.asWkb()), float, offset=9).reshape(-1, 2)
        if not np.isfinite(points).all():
            raise untransformable(self, target)
        return points[:, 0].reshape(x.shape).copy(), points[:, 1].reshape(x.shape).copy()


@dataclass(frozen=True)
class Longitudes:
    """The range of x in a layer whose `crs` repeats every `turn`, which tells how it counts."""

    crs: Crs
    turn: float
    west: float
    east: float


@dataclass(frozen=True)
class MetricFrame:
    """Coordinates of `crs` times `x_scale` and `y_scale` are metres on the ground.

    `source_crs` is that of the layer which the frame was chosen for. A layer or frame without
    a CRS is taken to share the other's. Longitudes are counted as in that layer.
    """

    crs: Crs
    x_scale: float
    y_scale: float
    source_crs: Crs
    context: QgsCoordinateTransformContext
    longitudes: Longitudes | None = None

    @classmethod
    def plain(cls) -> MetricFrame:
        """For coordinates that are not on the map, such as distance and elevation."""
        return cls(Crs(), 1.0, 1.0, Crs(), QgsCoordinateTransformContext())

    def system(self, crs: Crs) -> QgisSystem:
        return QgisSystem(crs, self.context)

    def has_crs(self, crs: Crs) -> bool:
        """Whether `crs` needs no more than scaling to become the frame."""
        return not (crs.isValid() and self.crs.isValid()) or bool(crs == self.crs)

    def to_frame(
        self, x: FloatArray, y: FloatArray, crs: Crs, *, shape: bool = False
    ) -> Coordinates:
        """The points of a `shape` stay together, even on the far side of the globe."""
        x, y = self.system(crs).transform(x, y, self.system(self.crs))
        if (own := self.longitudes) and own.crs == self.crs:
            x = (joined if shape else wrapped)(x, (own.west + own.east) / 2, own.turn)
        return x * self.x_scale, y * self.y_scale

    def from_frame(
        self, easting: FloatArray, northing: FloatArray, crs: Crs, *, shape: bool = False
    ) -> Coordinates:
        """The points of a `shape` stay on one side of a seam that parts the source layer."""
        x, y = np.asarray(easting) / self.x_scale, np.asarray(northing) / self.y_scale
        x, y = self.system(self.crs).transform(x, y, self.system(crs))
        if (own := self.longitudes) and own.crs == crs != self.crs:
            x = wrapped(x, own.east if shape else (own.west + own.east) / 2, own.turn)
        return x, y

    def to_degrees(self, easting: FloatArray, northing: FloatArray) -> Coordinates:
        """Longitude and latitude on WGS 84."""
        if not self.crs.isValid():
            raise InputError("The layer has no CRS, so its latitude is unknown; set its CRS.")
        return self.from_frame(easting, northing, wgs84())

    def true_north(self, easting: FloatArray, northing: FloatArray) -> FloatArray:
        """Direction of true north in degrees clockwise from the frame's y axis.

        Add it to a true azimuth to get the azimuth in the frame.
        """
        system = QgisSystem(self.crs, self.context)
        return projection.true_north(system, self.x_scale, self.y_scale, easting, northing)


def wgs84() -> Crs:
    return create_crs(WGS84)


def choose_frame(
    run: Environment,
    name: str,
    crs: Crs,
    x: FloatArray,
    y: FloatArray,
    frame: MetricFrame | None = None,
    *,
    raster: bool = False,
) -> MetricFrame:
    """A frame for the layer `name` with points `x`, `y`; or `frame`, once its CRS is checked."""
    context = run.context.transformContext()
    system = QgisSystem(crs, context)
    if frame is not None:
        projection.check_crs(name, system, x, y, run.progress)
        return frame
    chosen, x_scale, y_scale = projection.choose_frame(
        name, system, x, y, run.progress, raster=raster
    )
    turn = system.turn()
    longitudes = Longitudes(crs, turn, float(x.min()), float(x.max())) if turn else None
    return MetricFrame(chosen.native, x_scale, y_scale, crs, context, longitudes)


def given_crs(run: Run) -> QgisSystem:
    """The parameter `CRS` of an import."""
    return QgisSystem(run.crs("CRS"), run.context.transformContext())
