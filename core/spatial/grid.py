"""A regular grid of values in a metric frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..base import InputError
from ..base.arrays import BoolArray, FloatArray, IntArray, as_floats


@dataclass(frozen=True, eq=False)
class Grid:
    """Values at the centres of regular cells, in a metric frame.

    Parameters
    ----------
    values : ndarray of shape (rows, columns)
        Row 0 is the northernmost; use `from_centres` for other orders. NaN is nodata.
    west, north : float
        The outer edges (m).
    cell_width, cell_height : float
        From west to east and from south to north (m).
    """

    values: FloatArray
    west: float
    north: float
    cell_width: float
    cell_height: float

    def __post_init__(self) -> None:
        values = as_floats(self.values)
        if values.ndim != 2 or values.size == 0:
            raise InputError("A grid needs a two-dimensional array with at least one cell.")
        if not (self.cell_width > 0 and self.cell_height > 0):
            raise InputError("A grid's cell sizes must be positive.")
        if np.isinf(values).any():
            values = np.where(np.isinf(values), np.nan, values)
        object.__setattr__(self, "values", values)

    @classmethod
    def from_centres(cls, easting: ArrayLike, northing: ArrayLike, values: ArrayLike) -> Grid:
        """Make a grid from the coordinates of its columns and rows, which may run either way.

        Parameters
        ----------
        easting, northing : array_like
            The evenly spaced centres (m) of the columns and of the rows.
        values : array_like of shape (northing.size, easting.size)

        Returns
        -------
        Grid
        """
        x, y, cells = np.asarray(easting, float), np.asarray(northing, float), np.asanyarray(values)
        if x.ndim != 1 or y.ndim != 1 or cells.shape != (y.size, x.size) or min(cells.shape) < 2:
            raise InputError("Give two or more eastings and northings, one per column and row.")
        dx, dy = (x[-1] - x[0]) / (x.size - 1), (y[-1] - y[0]) / (y.size - 1)
        if not (np.allclose(np.diff(x), dx, 1e-3, 0) and np.allclose(np.diff(y), dy, 1e-3, 0)):
            raise InputError("The coordinates are not evenly spaced; use stations instead.")
        cells = cells[:: -1 if dy > 0 else 1, :: 1 if dx > 0 else -1]
        return cls(cells, x.min() - abs(dx) / 2, y.max() + abs(dy) / 2, abs(dx), abs(dy))

    @classmethod
    def covering(cls, easting: FloatArray, northing: FloatArray, cell_size: float) -> Grid:
        """Make a blank grid whose cell centres span some points.

        Parameters
        ----------
        easting, northing : ndarray
            Of the points (m).
        cell_size : float
            The centres lie at multiples of it (m).

        Returns
        -------
        Grid
        """
        # The slack keeps points that sit on a centre from adding a row through round-off.
        first_column = math.floor(np.min(easting) / cell_size + 1e-6)
        top_row = math.ceil(np.max(northing) / cell_size - 1e-6)
        columns = math.ceil(np.max(easting) / cell_size - 1e-6) - first_column + 1
        rows = top_row - math.floor(np.min(northing) / cell_size + 1e-6) + 1
        west, north = (first_column - 0.5) * cell_size, (top_row + 0.5) * cell_size
        return cls.blank((rows, columns), west, north, cell_size, cell_size)

    @classmethod
    def blank(
        cls, shape: tuple[int, int], west: float, north: float, width: float, height: float
    ) -> Grid:
        """Make an all-nodata, read-only grid, which takes no memory whatever its size.

        Parameters
        ----------
        shape : tuple of int
            Rows and columns.
        west, north : float
            The outer edges (m).
        width, height : float
            Of a cell (m).

        Returns
        -------
        Grid
        """
        if shape[0] * shape[1] > 1e15:
            raise InputError("The cells are far too small for the area; use a larger cell size.")
        grid = cls(np.full((1, 1), np.nan), west, north, width, height)
        object.__setattr__(grid, "values", np.broadcast_to(np.nan, shape))
        return grid

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.values.shape[0], self.values.shape[1]

    @property
    def east(self) -> float:
        """The eastern outer edge (m)."""
        return self.west + self.shape[1] * self.cell_width

    @property
    def south(self) -> float:
        """The southern outer edge (m)."""
        return self.north - self.shape[0] * self.cell_height

    @property
    def cell_size(self) -> float:
        """Side (m) of the square with a cell's area."""
        return math.sqrt(self.cell_width * self.cell_height)

    @property
    def easting(self) -> FloatArray:
        """Column centres (m), ascending."""
        return self.west + (np.arange(self.shape[1]) + 0.5) * self.cell_width

    @property
    def northing(self) -> FloatArray:
        """Row centres (m), descending."""
        return self.north - (np.arange(self.shape[0]) + 0.5) * self.cell_height

    @property
    def valid(self) -> BoolArray:
        """The cells that are not nodata."""
        return np.isfinite(self.values)

    def centres(self) -> tuple[FloatArray, FloatArray]:
        """Easting and northing (m) of every cell, in the grid's shape."""
        easting, northing = np.meshgrid(self.easting, self.northing)
        return easting, northing

    def with_values(self, values: FloatArray) -> Grid:
        """Put other values on the same cells.

        Parameters
        ----------
        values : ndarray
            In the grid's shape, or flat.

        Returns
        -------
        Grid
        """
        return replace(self, values=np.reshape(values, self.shape))

    def position(self, easting: FloatArray, northing: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Locate points among the cells.

        Parameters
        ----------
        easting, northing : ndarray
            In metres.

        Returns
        -------
        row, column : ndarray
            Fractional; cell centres have whole numbers.
        """
        row = (self.north - northing) / self.cell_height - 0.5
        column = (easting - self.west) / self.cell_width - 0.5
        return row, column

    def filled(self) -> Grid:
        """The grid with each nodata cell given its nearest valid value, to pad a computation."""
        if self.valid.all():
            return self
        sizes = (self.cell_height, self.cell_width)
        nearest = ndimage.distance_transform_edt(
            ~self.valid, sizes, return_distances=False, return_indices=True
        )
        return self.with_values(self.values[tuple(nearest)])

    def sample(self, easting: ArrayLike, northing: ArrayLike, *, order: int = 1) -> FloatArray:
        """Interpolate the grid at points.

        Parameters
        ----------
        easting, northing : array_like
            In metres; they broadcast together.
        order : int
            0 for the nearest cell, 1 for bilinear interpolation and 3 for a cubic spline.

        Returns
        -------
        ndarray
            NaN outside the grid and in nodata cells.
        """
        x, y = np.broadcast_arrays(np.asarray(easting, float), np.asarray(northing, float))
        (row, column), (rows, columns) = self.position(x, y), self.shape
        inside = np.abs(row - (rows - 1) / 2) <= rows / 2 + 1e-6
        inside &= np.abs(column - (columns - 1) / 2) <= columns / 2 + 1e-6
        result, x, y = np.full(x.shape, np.nan), x[inside], y[inside]
        known = self.valid.ravel()[self.cell_index(x, y)]
        result[inside] = np.where(known, self.sample_nearby(x, y, order=order), np.nan)
        return result

    def sample_nearby(
        self, easting: FloatArray, northing: FloatArray, *, order: int = 1
    ) -> FloatArray:
        """Interpolate the grid at points, giving nodata and the outside the nearest value.

        Parameters
        ----------
        easting, northing : ndarray
            In metres.
        order : int
            As in `sample`.

        Returns
        -------
        ndarray
        """
        values, where = self.filled().values, np.array(self.position(easting, northing))
        return np.asarray(ndimage.map_coordinates(values, where, order=order, mode="nearest"))

    def cell_index(self, easting: FloatArray, northing: FloatArray) -> IntArray:
        """Find the cell nearest to each point.

        Parameters
        ----------
        easting, northing : ndarray
            In metres.

        Returns
        -------
        ndarray
            Indices into the flattened values.
        """
        row, column = np.floor(np.add(self.position(easting, northing), 0.5)).astype(np.intp)
        return np.asarray(np.ravel_multi_index((row, column), self.shape, mode="clip"))
