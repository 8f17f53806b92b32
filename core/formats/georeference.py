"""Coordinate systems for scripts, through pyproj, which the plugin itself never imports."""

from __future__ import annotations

import functools
import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import InputError
from ..base.arrays import FloatArray
from ..spatial.longitude import wrapped
from ..spatial.projection import WGS84, Coordinates, CoordinateSystem, true_north, untransformable


@dataclass(frozen=True)
class Georeference:
    """The way between a map and the metres in which a grid or stations were read.

    Attributes
    ----------
    crs : str
        As WKT; empty if the file has none.
    x_scale, y_scale : float
        The CRS's coordinates times these are the metres.
    geotransform : tuple of float
        GDAL's six numbers that place a raster's cells in the CRS.
    shape : tuple of int
        The raster's rows and columns; (0, 0) for stations.
    """

    crs: str
    x_scale: float
    y_scale: float
    geotransform: tuple[float, ...] = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
    shape: tuple[int, int] = (0, 0)

    def to_metres(self, x: ArrayLike, y: ArrayLike, crs: Any = WGS84) -> Coordinates:
        """Bring points from a map into these metres.

        Parameters
        ----------
        x, y : array_like
            Easting and northing, or longitude and latitude.
        crs : str, int or pyproj.CRS
            That of the points; by default degrees on WGS 84.

        Returns
        -------
        easting, northing : ndarray
        """
        own = proj_system(self.crs)
        x, y = self._other(crs).transform(np.asarray(x), np.asarray(y), own)
        if self.shape[1]:
            x = wrapped(
                x, self.geotransform[0] + self.geotransform[1] * self.shape[1] / 2, own.turn()
            )
        return x * self.x_scale, y * self.y_scale

    def to_map(self, easting: ArrayLike, northing: ArrayLike, crs: Any = WGS84) -> Coordinates:
        """Take points from these metres to a map, as for the latitudes of a reduction.

        Parameters
        ----------
        easting, northing : array_like
            In metres.
        crs : str, int or pyproj.CRS
            That of the result; by default degrees on WGS 84.

        Returns
        -------
        x, y : ndarray
            Easting and northing, or longitude and latitude.
        """
        x, y = np.divide(easting, self.x_scale), np.divide(northing, self.y_scale)
        return proj_system(self.crs).transform(x, y, self._other(crs))

    def true_north(self, easting: ArrayLike, northing: ArrayLike) -> FloatArray:
        """Find the direction of true north, which differs from the map's by grid convergence.

        Parameters
        ----------
        easting, northing : array_like
            In metres.

        Returns
        -------
        ndarray
            Degrees clockwise from the northing axis: add it to a true azimuth to get the azimuth
            in these metres. NaN for a point without a position, and 0 if there is no CRS.
        """
        return true_north(proj_system(self.crs), self.x_scale, self.y_scale, easting, northing)

    def _other(self, given: Any) -> CoordinateSystem:
        """Data without a CRS may share a projected one, but their metres are not degrees."""
        crs = proj_system(given)
        if crs.geographic and not self.crs:
            raise InputError("The data have no CRS, so their place is unknown; read them with one.")
        return crs


class ProjSystem(CoordinateSystem):
    def __init__(self, definition: Any) -> None:
        pyproj = package("pyproj")
        try:
            self.native = crs = pyproj.CRS.from_user_input(definition)
        except pyproj.exceptions.CRSError:
            self.native = crs = None
        self.valid, self.geographic = crs is not None, crs is not None and crs.is_geographic
        self.metres_per_unit = crs.axis_info[0].unit_conversion_factor if crs else 1.0

    def __str__(self) -> str:
        code = self.native and self.native.to_authority()
        return f"{':'.join(code)} ({self.native.name})" if code else wkt(self)[:60]

    def create(self, definition: str) -> ProjSystem:
        return ProjSystem(definition)

    @staticmethod
    @functools.cache
    def registry() -> dict[str, str]:
        kinds = ["GEOGRAPHIC_2D_CRS", "PROJECTED_CRS"]
        known = package("pyproj").database.query_crs_info("EPSG", kinds, allow_deprecated=True)
        current_last = sorted(known, key=lambda each: not each.deprecated)
        return {each.name.lower(): f"EPSG:{each.code}" for each in current_last}

    def area(self) -> tuple[float, ...] | None:
        # The WKT of a .prj file names no area, but its code does.
        crs = self.native if self.native.area_of_use else self.create(self.native.to_epsg()).native
        area = crs and crs.area_of_use
        return area.bounds if area else None

    def datum(self) -> str:
        return ":".join((self.on_globe() and self.native.geodetic_crs.to_authority()) or ())

    def on_globe(self) -> bool:
        return self.native.geodetic_crs is not None

    def transform(self, x: FloatArray, y: FloatArray, target: CoordinateSystem) -> Coordinates:
        if not (self.valid and target.valid) or self.native == target.native:
            return x, y
        if self.on_globe() and target.on_globe():
            operation = package("pyproj").Transformer.from_crs(self.native, target.native, True)
            # PROJ picks a datum shift by its area, which it knows only from -180° to 180°.
            x, y = np.array(operation.transform(wrapped(x) if self.geographic else x, y))
            if np.isfinite(x + y).all():
                return x, y
        raise untransformable(self, target)


def proj_system(given: Any) -> ProjSystem:
    """A script's CRS, which may be None or empty but not unknown."""
    crs = ProjSystem(given)
    if given and not crs.valid:
        raise InputError(f"The CRS '{given}' is unknown; give one such as 'EPSG:32633'.")
    return crs


def wkt(crs: CoordinateSystem) -> str:
    return str(crs.native.to_wkt()) if crs.valid else ""


def package(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ModuleNotFoundError(
            "Files with a CRS need rasterio and pyproj outside QGIS; install them with "
            "'python -m pip install rasterio pyproj'.",
            name=name,
        ) from error
