"""A vertical section under a line on the map."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import FloatArray
from .profile_line import ProfileLine


@dataclass(frozen=True, eq=False)
class Section:
    """Columns of rectangular cells under `line`, with rows from the top down.

    distance_edges: (columns + 1,) m along the line, ascending.
    elevation_edges: (rows + 1, columns) m, descending; each column has its own.
    ground: (columns,) elevation (m) from which depth is counted.
    values: (rows, columns); NaN means no cell (air, or cut away).
    quantity: "density" (kg/m³) or "resistivity" (ohm·m), which also names the field.
    confidence: (rows, columns) from 0, unseen by the data, to 1; such cells are drawn faded.
    """

    line: ProfileLine
    distance_edges: FloatArray
    elevation_edges: FloatArray
    ground: FloatArray
    values: FloatArray
    quantity: str
    confidence: FloatArray | None = None

    @property
    def distance(self) -> FloatArray:
        """Column centres (m)."""
        return (self.distance_edges[:-1] + self.distance_edges[1:]) / 2

    @property
    def elevation(self) -> FloatArray:
        """Elevation (m) of each cell's centre."""
        return (self.elevation_edges[:-1] + self.elevation_edges[1:]) / 2

    @property
    def depth(self) -> FloatArray:
        """Depth (m) of each cell's centre below the ground."""
        return self.ground - self.elevation
