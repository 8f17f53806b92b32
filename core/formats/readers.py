"""Tables and grid files for scripts, read and checked as the import algorithms do it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import DEFAULT_PROGRESS, InputError, Progress
from ..base.arrays import FloatArray
from ..base.units import GRAVITY, LENGTH, Dimension, to_standard
from ..em.mt.sounding import Sounding
from ..spatial.grid import Grid
from ..spatial.projection import WGS84, check_crs, choose_frame, unset_positions
from ..spatial.stations import Stations
from .georeference import Georeference, proj_system, wkt
from .geotiff import metric_grid, read_band
from .grids.grid_file import GridFile, GridFormat, in_standard_unit
from .grids.placement import load_grid
from .tables.axes import find_column
from .tables.layout import GivenLayout
from .tables.point_file import place_rows, read_point_file, table_file
from .tables.table import TextTable, complete_rows


@dataclass(frozen=True, eq=False)
class PointTable:
    """The rows of a table file that have a position.

    A column is given by its name, in any case, or by its number from 1.

    Attributes
    ----------
    x, y : ndarray
        Each row's position in `crs`.
    crs : str
        As WKT; empty if it is unknown.
    columns : dict of ndarray
        By name. Decimals have NaN for a missing value; whole numbers and text are objects, with
        None.
    units : dict of str
        The unit of each column for which the file declares one. `columns` and `numbers` keep it.
    """

    _table: TextTable
    x: FloatArray
    y: FloatArray
    crs: str

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        return self._table.columns

    @property
    def units(self) -> dict[str, str]:
        return dict(self._table.units)

    def numbers(self, column: str | int) -> FloatArray:
        """A column as floats.

        Parameters
        ----------
        column : str or int

        Returns
        -------
        ndarray
            NaN where a value is missing. Text is refused.
        """
        return self._table.numbers(find_column(self._table, str(column) or "0"))

    def dropna(self, *columns: str | int) -> PointTable:
        """Leave out the rows that `stations` would, so that other columns match the stations.

        Parameters
        ----------
        *columns : str or int

        Returns
        -------
        PointTable
            The rows that have a number in each of the columns.
        """
        used = np.isfinite(sum(map(self.numbers, columns), self.x))
        return PointTable(self._table.select(used), self.x[used], self.y[used], self.crs)

    def stations(
        self,
        values: str | int,
        *,
        elevation: str | int | None = None,
        error: str | int | None = None,
        like: Georeference | None = None,
        progress: Progress = DEFAULT_PROGRESS,
    ) -> tuple[Stations, Georeference]:
        """Make stations, in metres, of the rows that have a number in each column asked for.

        A unit that the file declares for a column, or that its name holds, is converted to mGal
        or to metres.

        Parameters
        ----------
        values : str or int
            The column of the measurement.
        elevation : str or int, optional
            That of the height (m above sea level).
        error : str or int, optional
            That of one standard deviation.
        like : Georeference, optional
            Of a grid or other stations that these are to be used with, such as a DEM. By default
            the table's CRS serves if it is true to scale, and else its UTM zone.
        progress : Progress, optional

        Returns
        -------
        stations : Stations
        georeference : Georeference
            For their latitudes, and for writing a grid that is made from them.
        """
        like = _frame(self._table.name, self.crs, self.x, self.y, like, progress)
        roles = {"values": values, "elevation": elevation, "error": error}
        titles = {role: str(each) for role, each in roles.items() if each is not None}
        columns = [(title, self.numbers(title)) for title in titles.values()]
        used = complete_rows(self._table.name, columns, progress)
        known = {}
        for role, (title, column) in zip(titles, columns):
            dimensions = (LENGTH,) if role == "elevation" else (GRAVITY, LENGTH)
            dimension, unit = self._unit(title, dimensions)
            if role == "error" and not unit:
                dimension, unit = self._unit(titles["values"], dimensions)
            subject = f"The column '{title}' of '{self._table.name}'"
            known[role] = to_standard(column[used], dimension, subject, progress, declared=unit)
        return Stations(*like.to_metres(self.x[used], self.y[used], self.crs), **known), like

    def _unit(self, column: str, dimensions: Sequence[Dimension]) -> tuple[Dimension, str]:
        name = find_column(self._table, column)
        found = [(each, each.spelt(self.units.get(name, ""))) for each in dimensions]
        found += [(each, each.in_name(name)) for each in dimensions]
        return next((each for each in found if each[1]), found[0])


def read_table(
    path: str | os.PathLike[str],
    *,
    crs: Any = None,
    x_column: str | int = "",
    y_column: str | int = "",
    coordinate_factor: float | None = None,
    dummy: float | None = None,
    encoding: str = "",
    header_row: int | None = None,
    separator: str = "",
    widths: str = "",
    progress: Progress = DEFAULT_PROGRESS,
) -> PointTable:
    """Read a table of points: delimited or fixed-width text, Geosoft XYZ or ASEG-GDF2.

    The encoding, separator, decimal mark, header and coordinate columns are found from the file.
    It may be the one table in a ZIP or gzip archive. Only the plugin reads spreadsheets.

    Parameters
    ----------
    path : str or path
    crs : str, int or pyproj.CRS, optional
        Of the coordinates; degrees are projected to it. By default the one that the file states,
        or WGS 84 for longitudes and latitudes. A projected CRS is never guessed.
    x_column, y_column : str or int, optional
        By name, or by number from 1. `x_column` alone gives a profile along y = 0. Either may
        list degrees, minutes, seconds and hemisphere ("5, 6, 7, EW"), force a hemisphere ("lon W")
        or the other sign ("-x"), name a packing ("lat DDMM"), or forbid all additions ("lon only").
    coordinate_factor : float, optional
        Multiplies the coordinates. Columns that are labelled km are converted without it.
    dummy : float, optional
        A value that means no data, besides -9999 and its kin.
    encoding : str, optional
        A code page such as "cp1256", if the guess garbles the names.
    header_row : int, optional
        The line, from 1, that names the columns; 0 if none does.
    separator : str, optional
        One character, or "tab" or "space".
    widths : str, optional
        Of fixed columns, as "8, 3, 4.2" or "A8, F3.0, F4.2"; 4.2 implies two decimals.
    progress : Progress, optional

    Returns
    -------
    PointTable
    """
    path, given = Path(path), proj_system(crs)
    layout = GivenLayout(header_row, separator, widths)
    columns = {"x_column": str(x_column), "y_column": str(y_column)}
    with table_file(path, progress) as path:
        table = read_point_file(
            path, encoding=encoding, dummy=dummy, layout=layout, progress=progress
        )
        rows = place_rows(path, table, given, progress, **columns, factor=coordinate_factor)
    return PointTable(rows.table, rows.x, rows.y, wkt(rows.crs))


def read_grid(
    path: str | os.PathLike[str],
    *,
    crs: Any = None,
    unit: str | None = None,
    dummy: float | None = None,
    band: int = 1,
    variable: str | int = "",
    x_column: str | int = "",
    y_column: str | int = "",
    progress: Progress = DEFAULT_PROGRESS,
) -> tuple[Grid, Georeference]:
    """Read a Geosoft, GXF, Surfer text or GeoTIFF grid, or a table of a grid's nodes.

    The format is told by content, and the file may be in a ZIP or gzip archive. A table whose rows
    are not evenly spaced is refused.
    Coordinates are scaled to metres as by `read_geotiff`, and the same rasters are refused.

    Parameters
    ----------
    path : str or path
    crs : str, int or pyproj.CRS, optional
        Overrules the one in the file, or in the .xml or .prj file beside it.
    unit : {"mGal", "µm/s²", "µGal", "nm/s²", "Gal", "m/s²"}, optional
        That of the values in the file, to convert them to mGal. Spellings such as "um/s2" and
        "gu" serve too. By default a unit that the file declares is converted, to mGal or m.
    dummy : float, optional
        A value that means no data, besides the format's blanks and -9999 and its kin.
    band : int
        Of a GeoTIFF, counted from 1.
    variable : str or int, optional
        A table's column of values, by name or by number from 1 among such columns.
    x_column, y_column : str or int, optional
        A table's coordinates, as for `read_table`.
    progress : Progress, optional

    Returns
    -------
    grid : Grid
    georeference : Georeference
        For `write_geotiff`.
    """

    def read_other(path: Path, kind: GridFormat) -> GridFile:
        if kind is not GridFormat.GEOTIFF:
            raise InputError(
                f"'{path.name}' is in the {kind.value} format, which only the plugin reads; "
                "convert it to GeoTIFF with gdal_translate or 'rio convert'."
            )
        return read_band(path, band)

    path, given = Path(path), proj_system(crs)
    cells, own = load_grid(
        path,
        given,
        read_other,
        progress,
        dummy=dummy,
        variable=str(variable),
        x_column=str(x_column),
        y_column=str(y_column),
    )
    cells = in_standard_unit(cells, path.name, GRAVITY.chosen(unit) if unit else "", progress)
    return metric_grid(path.name, cells, own, progress)


def locate_sites(
    soundings: Sequence[Sounding],
    *,
    like: Georeference | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> tuple[FloatArray, FloatArray, Georeference]:
    """Place MT sites in metres, by their longitudes and latitudes, as the algorithms do.

    Parameters
    ----------
    soundings : sequence of Sounding
    like : Georeference, optional
        Of other data that the sites are to be used with, such as a DEM. By default their UTM zone
        or, if they are too far apart for that, a stereographic map centred on them.
    progress : Progress, optional

    Returns
    -------
    easting, northing : ndarray
        In metres. NaN for a site without a position, or at 0°, 0° far from the others.
    georeference : Georeference
        The way back to a map, and to true north.
    """
    x, y = np.reshape([(each.longitude, each.latitude) for each in soundings], (-1, 2)).T
    known = np.isfinite(x + y)
    known[known] = ~unset_positions(x[known], y[known])
    if not known.any():
        raise InputError("No site has a position; give each a longitude and a latitude.")
    like = _frame("MT sites", WGS84, x[known], y[known], like, progress)
    easting, northing = np.full((2, known.size), np.nan)
    easting[known], northing[known] = like.to_metres(x[known], y[known])
    return easting, northing, like


def _frame(
    name: str, crs: str, x: FloatArray, y: FloatArray, like: Georeference | None, progress: Progress
) -> Georeference:
    if like is not None:
        check_crs(name, proj_system(crs), x, y, progress)
        return like
    frame, x_scale, y_scale = choose_frame(name, proj_system(crs), x, y, progress)
    return Georeference(wkt(frame), x_scale, y_scale)
