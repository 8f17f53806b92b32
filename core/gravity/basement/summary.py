"""As much of a problem as a stored matrix can hold: all of a small one, and a digest of the rest.

A digest settles what acts across the whole map: the level, the contrast and the regional field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...base.arrays import FloatArray, IntArray
from ...spatial.grid import Grid
from ...spatial.interpolation import averaged, resample
from ...spatial.stations import Stations
from .columns import Basin
from .geology import Geology, joined_cells
from .links import Links
from .problem import Picks, Problem
from .survey import Survey

_GRID_DATA, _GRID_CELLS = 450, 4096
_STATION_DATA, _STATION_CELLS = 600, 12_000
MAX_PICKS = 400
# Clusters of neighbours show the short waves that an even choice of stations would miss.
_CLUSTERS = 6


@dataclass(frozen=True, eq=False)
class Summary:
    """`averaging` takes the problem's data to those of `survey`, over squares `width` (m) wide.

    `chosen` are the problem's picks that it holds.
    """

    problem: Problem
    survey: Survey
    basin: Basin
    links: Links
    averaging: sparse.csr_matrix
    width: float
    chosen: IntArray

    @classmethod
    def whole(cls, problem: Problem) -> Summary:
        each = sparse.identity(len(problem.survey.stations), format="csr")
        every = np.arange(len(problem.picks))
        return cls(problem, problem.survey, problem.basin, problem.links, each, 0.0, every)

    @classmethod
    def digest(cls, problem: Problem, geology: Geology) -> Summary:
        survey, picks = problem.survey, problem.picks
        wells = np.flatnonzero(picks.from_well)
        wells = wells[:: 1 + wells.size // MAX_PICKS]
        chosen = np.r_[wells, np.flatnonzero(~picks.from_well)]
        if uses_spectra(survey):
            averaging, width = survey.box_means(np.arange(len(survey.stations)), _GRID_DATA)
        else:
            averaging, width = _some_stations(survey, picks.points[wells]), 0.0
        cells = survey.mesh.values.size / (_GRID_CELLS if survey.gridded else _STATION_CELLS)
        factor = math.sqrt(cells) if survey.mesh.shape[0] > 1 else cells
        mesh = survey.mesh if factor <= 1 else survey.coarser_mesh(factor)
        covered = averaged(1.0 * survey.covered, mesh.shape) > 0
        easting, northing = (averaging @ survey.stations.points).T
        coarse = Survey.over(mesh, Stations(easting, northing, 0 * easting), covered)
        exposed = averaged(1.0 * problem.links.exposed.reshape(survey.mesh.shape), mesh.shape) > 0.5
        links = Links(mesh, joined_cells(geology.faults, mesh), exposed.ravel())
        return cls(problem, coarse, problem.basin.on(mesh), links, averaging, width, chosen)

    @property
    def picks(self) -> Picks:
        return self.problem.picks.select(self.chosen)

    @property
    def white_variance(self) -> FloatArray:
        """Of each datum, against that of one of the problem's of weight 1."""
        return np.asarray(self.averaging.power(2) @ (1 / self.problem.survey.weights))

    def restrict(self, values: FloatArray) -> FloatArray:
        """From the problem's cells to its own."""
        return averaged(values.reshape(self._fine.shape), self.survey.mesh.shape).ravel()

    def prolong(self, values: FloatArray) -> FloatArray:
        if self.survey.mesh is self._fine:
            return values
        return resample(values, self.survey.mesh, self._fine).ravel()

    @property
    def _fine(self) -> Grid:
        return self.problem.survey.mesh


def uses_spectra(survey: Survey) -> bool:
    """Whether the covariances come from a grid's spectra, rather than from a summary."""
    return survey.gridded and len(survey.stations) > _GRID_DATA


def _some_stations(survey: Survey, wells: FloatArray) -> sparse.csr_matrix:
    """The matrix that picks an even cover, a few clusters, and the stations nearest to wells."""
    points, every = survey.stations.points, sparse.identity(len(survey.stations), format="csr")
    if len(points) <= _STATION_DATA:
        return every
    boxes = survey.box_means(np.arange(len(points)), 2 * _STATION_DATA // 3)[0]
    tree = KDTree(points)
    even = tree.query(boxes @ points)[1]
    centres = points[np.random.default_rng(0).choice(len(points), _CLUSTERS, replace=False)]
    clusters = tree.query(centres, (_STATION_DATA - even.size) // _CLUSTERS)[1]
    near = tree.query(wells[:50], 3)[1].ravel() if len(wells) else even[:0]
    return every[np.unique(np.r_[even, clusters.ravel(), near])]
