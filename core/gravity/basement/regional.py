"""The covariance of the basement's own field, from the data on outcrop."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base.arrays import BoolArray, FloatArray
from ...potential.kriging import Kriging, fit_kriging
from ...spatial.grid import Grid
from ...spatial.interpolation import resample
from .covariances import extent
from .survey import Survey

MIN_ON_OUTCROP = 3
_MAX_POINTS = 120
_LATTICE_CELLS = 1200
# Of the map. Shorter waves are geological noise.
_MIN_LENGTH = 0.15


@dataclass(frozen=True, eq=False)
class Separation:
    """Means of the data on outcrop, which have `weights` and lie at `points`.

    Data over the basin have no say in the covariance, as they would pass the basin off as regional.
    """

    mesh: Grid
    averaging: sparse.csr_matrix
    points: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, survey: Survey, on_outcrop: BoolArray) -> Separation:
        averaging = survey.box_means(np.flatnonzero(on_outcrop), _MAX_POINTS)[0]
        weights = 1 / (averaging.power(2) @ (1 / survey.weights))
        return cls(survey.mesh, averaging, averaging @ survey.stations.points, weights)

    def kriging(self, basement_field: FloatArray) -> Kriging:
        """With the covariance that suits the data less the basin's field (mGal)."""
        width, values = extent(self.mesh), self.averaging @ basement_field
        if values.size <= 2 * MIN_ON_OUTCROP:
            # Too few to show any curvature: a plane, held loosely.
            return Kriging(self.points, self.weights, width, 1e-6, 1e-3)
        return fit_kriging(self.points, values, self.weights, min_length=_MIN_LENGTH * width)

    def regional(self, basement_field: FloatArray) -> FloatArray:
        """The field (mGal) in each cell, kriged from the outcrop alone."""
        lattice = Lattice(self.mesh)
        predictor = self.kriging(basement_field).predictor(lattice.nodes)
        return lattice.to_mesh(predictor @ (self.averaging @ basement_field))


class Lattice:
    """Nodes for a smooth field. They extend past the mesh, so that cubics hold up to its edge."""

    def __init__(self, mesh: Grid) -> None:
        width, height = mesh.east - mesh.west, mesh.north - mesh.south
        step = max(math.sqrt(width * height / _LATTICE_CELLS), max(width, height) / 100)
        if mesh.shape[0] == 1:
            step = width / 100
            cells = Grid.blank((1, 104), mesh.west - 2 * step, mesh.north, step, height)
        else:
            shape = (math.ceil(height / step) + 4, math.ceil(width / step) + 4)
            cells = Grid.blank(shape, mesh.west - 2 * step, mesh.north + 2 * step, step, step)
        self._mesh, self._cells = mesh, cells
        self.nodes = np.column_stack([each.ravel() for each in cells.centres()])

    def to_mesh(self, values: FloatArray) -> FloatArray:
        return resample(values, self._cells, self._mesh).ravel()
