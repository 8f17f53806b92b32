"""Gravity data, and the mesh of columns and the ground under them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.spatial import KDTree

from ...base import InputError, Progress, fitting_cell_size, require_memory, round_size
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...potential.noise import spike_sizes
from ...spatial.grid import Grid
from ...spatial.interpolation import averaged, cell_means, sampling_matrix, to_cells
from ...spatial.spacing import (
    automatic_cell_size,
    box_keys,
    check_cell_settings,
    collinear,
    survey_sampling,
)
from ...spatial.stations import Stations
from ...spatial.topography import (
    ground_from_dem,
    ground_from_stations,
    require_one_height,
    station_clearance,
    survey_clearance,
)
from ...spatial.voids import mask_fill

_MIN_DATA = 4
_BYTES_PER_CELL = 1000.0
_MAX_AUTOMATIC_CELLS = 250_000
# The minimum scatter that spikes are measured against, as a fraction of the data's range.
_MIN_SCATTER = 0.008
_MIN_FOR_SPIKES = 30
_SPIKE_ERROR_FACTOR = 1000.0


@dataclass(frozen=True, eq=False)
class Survey:
    """`stations` over `mesh`, of which the `covered` cells are near enough to data to be mapped.

    `weights` have a mean of 1. `sampler` takes a field at the cells' centres to the stations,
    and `normal_matrix` is SᵀWS for a linear sampler S and the weights W.
    """

    mesh: Grid
    stations: Stations
    covered: BoolArray
    weights: FloatArray
    sampler: sparse.csr_matrix
    normal_matrix: sparse.csr_matrix
    gridded: bool

    @classmethod
    def over(
        cls, mesh: Grid, stations: Stations, covered: BoolArray, *, gridded: bool = False
    ) -> Survey:
        weights = np.ones(len(stations)) if stations.error is None else stations.error**-2.0
        weights /= weights.mean()
        linear = sampling_matrix(mesh, stations.easting, stations.northing, 0 if gridded else 1)
        cubic = linear if gridded else sampling_matrix(mesh, stations.easting, stations.northing, 3)
        normal = (linear.T @ sparse.diags(weights) @ linear).tocsr()
        return cls(mesh, stations, covered, weights, cubic, normal, gridded)

    @property
    def data_per_cell(self) -> float:
        return len(self.stations) / int(self.covered.sum())

    def data(self) -> Grid | Stations:
        return self._placed(self.stations.values) if self.gridded else self.stations

    def without_spikes(self, noise: float, progress: Progress) -> Survey:
        """With almost no weight on outliers, which a basin could fit only with a spike."""
        values = self.stations.values
        span = float(np.ptp(np.percentile(values, [0.5, 99.5])))
        scatter = np.full(values.size, max(noise / 2, _MIN_SCATTER * span))
        grid = self._placed(values) if self.gridded else None
        sizes = spike_sizes(self.stations, scatter, min_stations=_MIN_FOR_SPIKES, grid=grid)
        if not sizes.any():
            return self
        progress.warn(
            "Lone readings that differ wildly from all their neighbours are not fitted, and show "
            f"in the residual: {np.count_nonzero(sizes):,}, of which the worst is "
            f"{values[sizes.argmax()]:.4g} mGal."
        )
        error = np.where(sizes, _SPIKE_ERROR_FACTOR, 1) / np.sqrt(self.weights)
        stations = replace(self.stations, error=error)
        return Survey.over(self.mesh, stations, self.covered, gridded=self.gridded)

    @cached_property
    def fill(self) -> tuple[IntArray, BoolArray]:
        """For each cell of a grid: the nearest datum that is no outlier, and if that is its own."""
        datum = np.full(self.mesh.values.size, -1)
        sound = self.weights > 100 * _SPIKE_ERROR_FACTOR**-2
        datum[self.sampler.indices[sound]] = np.flatnonzero(sound)
        known = datum >= 0
        if not known.all():
            gaps = ~known.reshape(self.mesh.shape)
            nearest = ndimage.distance_transform_edt(gaps, None, False, True)
            datum = datum[np.ravel_multi_index(nearest, self.mesh.shape).ravel()]
        return datum, known

    def box_means(self, chosen: IntArray, count: int) -> tuple[sparse.csr_matrix, float]:
        """The matrix of at most `count` means of the `chosen` data, and their squares' side (m)."""
        points, weights = self.stations.points[chosen], self.weights[chosen]
        size = self.mesh.cell_width * max(math.sqrt(chosen.size / count / 2), 0.1)
        some = points[:: 1 + len(points) // 50_000]
        while np.unique(box_keys(some, size)).size > count:
            size *= 1.1
        box = np.unique(box_keys(points, size), return_inverse=True)[1]
        total = np.bincount(box, weights).astype(float)
        shape = (total.size, len(self.stations))
        return sparse.csr_matrix((weights / total[box], (box, chosen)), shape), size

    def coarser_mesh(self, factor: float, *, quick: bool = False) -> Grid:
        """`quick` allows a few more cells, for faster transforms."""
        rows, columns = (math.ceil(size / factor) for size in self.mesh.shape)
        if quick:
            rows, columns = (fft.next_fast_len(size, real=True) for size in (rows, columns))
        width = self.mesh.cell_width * self.mesh.shape[1] / columns
        height = self.mesh.cell_height * self.mesh.shape[0] / rows
        return Grid.blank((rows, columns), self.mesh.west, self.mesh.north, width, height)

    def coarsened(self, factor: int, *, quick: bool = False) -> Survey:
        """The means of the data in cells `factor` times as large; `error` is 1 for one datum."""
        mesh = self.coarser_mesh(factor, quick=quick)
        rows, columns = mesh.shape
        fine = self.stations
        index = mesh.cell_index(*fine.points.T)
        weight: FloatArray = np.bincount(index, self.weights, rows * columns).astype(float)
        used = weight > 0
        if self.gridded:
            weight, *fields = self._at_centres(mesh)
        else:
            fields = [
                cell_means(mesh, fine.points, each, self.weights)
                for each in (fine.easting, fine.northing, fine.values)
            ]
        easting, northing, values, weight = (each.ravel()[used] for each in (*fields, weight))
        means = Stations(easting, northing, values, error=weight**-0.5)
        covered = np.zeros(rows * columns, bool)
        covered[mesh.cell_index(*(each[self.covered] for each in self.mesh.centres()))] = True
        return Survey.over(mesh, means, covered.reshape(mesh.shape), gridded=self.gridded)

    def to_cells(self, values: FloatArray) -> FloatArray:
        """A value at each station, interpolated to every cell."""
        if self.gridded:
            return self._placed(values).filled().values
        return to_cells(self.mesh, self.stations.points, values)

    def _at_centres(self, mesh: Grid) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """A grid's weight, easting, northing and value in each of the larger cells of `mesh`.

        A mean belongs to the centroid of its data. That is off the centre beside a gap, and
        wherever the cells do not nest, in a rhythm that a basin would follow with ridges.
        """
        fine, (easting, northing) = self.stations, mesh.centres()
        weight, *totals = (
            averaged(np.nan_to_num(self._placed(self.weights * each).values), mesh.shape)
            for each in (1.0, fine.easting - mesh.west, mesh.north - fine.northing, fine.values)
        )
        east, south, means = totals / np.where(weight > 0, weight, np.nan)
        down, across = np.gradient(mesh.with_values(means).filled().values)
        means -= down * (south + northing - mesh.north) / mesh.cell_height
        means -= across * (east - easting + mesh.west) / mesh.cell_width
        return weight * self.mesh.values.size / weight.size, easting, northing, means

    def _placed(self, values: FloatArray) -> Grid:
        cells = np.full(self.mesh.values.size, np.nan)
        cells[self.sampler.indices] = values
        return self.mesh.with_values(cells)


def build_survey(
    data: Grid | Stations, cell_size: float | None, max_distance: float | None, progress: Progress
) -> Survey:
    """A grid keeps its cells unless larger ones are asked for; stations get cells to suit them."""
    check_cell_settings(cell_size, max_distance)
    if isinstance(data, Grid):
        return _grid_survey(data, cell_size, progress)
    places = np.unique(data.points, axis=0)
    if len(places) < _MIN_DATA or collinear(places):
        raise InputError(
            f"The stations are too few ({len(places)} places) or lie along one line, so they "
            "cannot give a map; use the profile method for a line."
        )
    sampling, extent = survey_sampling(data), float(np.ptp(places, axis=0).max())
    if cell_size is None:
        # Traverses along roads never cover the area, yet hold detail along them.
        limits = min(sampling.spacing / 3, extent / 100), sampling.spacing / 2
        cell_size = automatic_cell_size(data, sampling.nearest, *limits, _MAX_AUTOMATIC_CELLS)
        progress.note(
            f"Cells of {cell_size:,g} m suit the survey, whose stations are about "
            f"{round_size(sampling.nearest):,g} m from the next."
        )
    mesh = Grid.covering(data.easting, data.northing, cell_size)
    require_basin_memory(mesh, _BYTES_PER_CELL * mesh.values.size)
    usual = min(sampling.max_distance, max(5 * sampling.nearest, extent / 12))
    max_distance = max(max_distance or usual, 0.75 * cell_size)
    centres = np.stack(mesh.centres(), axis=-1)
    covered = np.isfinite(KDTree(places).query(centres, distance_upper_bound=max_distance)[0])
    if not covered.all():
        progress.note(
            f"Cells over {max_distance:,.0f} m from every station are nodata: "
            f"{100 * (1 - covered.mean()):.2g} % of the map."
        )
    return Survey.over(mesh, data, covered)


def _grid_survey(grid: Grid, cell_size: float | None, progress: Progress) -> Survey:
    if grid.valid.sum() < _MIN_DATA or min(grid.shape) < 2:
        raise InputError(
            f"The grid has too few valid cells ({grid.valid.sum()}, in {grid.shape[0]} rows and "
            f"{grid.shape[1]} columns) for a map; check its nodata value and its extent."
        )
    factor = max(math.ceil((cell_size or 0) / grid.cell_size - 0.05), 1)
    factor = min(factor, min(grid.shape) // 2)
    require_basin_memory(grid, _BYTES_PER_CELL * grid.values.size, factor)
    survey = Survey.over(grid, Stations.from_grid(grid), grid.valid, gridded=True)
    if factor == 1:
        if cell_size is not None and cell_size < 0.95 * grid.cell_size:
            progress.note("The grid's own cells are used, as smaller ones would add no detail.")
        return survey
    coarse = survey.coarsened(factor)
    progress.note(
        f"The work is done on cells of {coarse.mesh.cell_size:,.4g} m, and the results are "
        "interpolated to the grid's own."
    )
    return replace(coarse, stations=replace(coarse.stations, error=None))


def require_basin_memory(mesh: Grid, needed: float, factor: int = 1) -> None:
    """`needed` bytes are those of `mesh`, whose cells are to be made `factor` times as wide."""
    require_memory(
        needed / factor**2,
        f"A basin of {mesh.shape[1] // factor:,} × {mesh.shape[0] // factor:,} cells",
        f"use a cell size of {fitting_cell_size(needed, mesh.cell_size):g} m or more",
    )


def survey_heights(
    survey: Survey,
    dem: Grid | None,
    elevation: float | None,
    clearance: float | None,
    progress: Progress,
) -> tuple[Grid | None, FloatArray | float]:
    """The ground (m, or None if unknown), and the stations' height above it in each cell."""
    stations, mesh = survey.stations, survey.mesh
    require_one_height(stations, elevation, clearance)
    dem = dem and mask_fill(dem, progress=progress)
    ground = dem and ground_from_dem(dem, mesh, survey.covered, progress)
    if stations.elevation is None:
        under = 0.0 if ground is None else ground.filled().values
        return ground, survey_clearance(under, elevation, clearance, progress, survey.covered)
    if dem is None:
        return ground_from_stations(stations, mesh, progress), 0.0
    under = dem.sample(stations.easting, stations.northing)
    return ground, survey.to_cells(station_clearance(stations.elevation, under, progress))
