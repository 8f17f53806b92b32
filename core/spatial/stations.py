"""Scattered measurements in a metric frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..base import InputError
from ..base.arrays import BoolArray, FloatArray, IntArray, as_floats
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Stations:
    """Scattered measurements in a metric frame. All their numbers must be finite.

    Parameters
    ----------
    easting, northing : ndarray
        Positions (m), which may repeat.
    values : ndarray
        One for each station, such as an anomaly (mGal).
    elevation : ndarray, optional
        In metres, positive up.
    error : ndarray, optional
        One standard deviation of each value.
    """

    easting: FloatArray
    northing: FloatArray
    values: FloatArray
    elevation: FloatArray | None = None
    error: FloatArray | None = None

    def __post_init__(self) -> None:
        for name, given in self._columns().items():
            column = as_floats(given).ravel()
            if column.size != np.size(self.easting):
                raise InputError(f"The stations need one entry in '{name}' for each easting.")
            if not np.isfinite(column).all():
                raise InputError(f"Some stations have no '{name}'; leave those stations out.")
            object.__setattr__(self, name, column)

    @classmethod
    def from_grid(cls, grid: Grid) -> Stations:
        """Put a station at the centre of each valid cell, row by row.

        Parameters
        ----------
        grid : Grid

        Returns
        -------
        Stations
        """
        easting, northing = grid.centres()
        return cls(easting[grid.valid], northing[grid.valid], grid.values[grid.valid])

    def __len__(self) -> int:
        return self.values.size

    @property
    def points(self) -> FloatArray:
        """Easting and northing as two columns."""
        return np.column_stack([self.easting, self.northing])

    def with_values(self, values: FloatArray) -> Stations:
        """Put other values at the same stations.

        Parameters
        ----------
        values : ndarray

        Returns
        -------
        Stations
        """
        return replace(self, values=values)

    def select(self, which: BoolArray | IntArray) -> Stations:
        """Keep some of the stations.

        Parameters
        ----------
        which : ndarray
            A mask, or indices.

        Returns
        -------
        Stations
        """
        return Stations(**{name: column[which] for name, column in self._columns().items()})

    def spacing(self) -> float:
        """Median distance (m) from a station to the nearest other position."""
        distinct = np.unique(self.points, axis=0)
        if len(distinct) < 2:
            raise InputError("All stations stand at one place; check their coordinates.")
        return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))

    def _columns(self) -> dict[str, FloatArray]:
        return {name: column for name, column in vars(self).items() if column is not None}
