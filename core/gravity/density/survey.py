"""From a grid or stations to a mesh, and to the data that are fitted on it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull

from ...base import InputError, Progress, fitting_cell_size, require_memory, round_size
from ...base.arrays import FloatArray
from ...meshes.draped import MAX_LAYERS, DrapedMesh, padded, thickening_layers
from ...potential.voxel.operator import Layout
from ...spatial.grid import Grid
from ...spatial.interpolation import cell_means, resample
from ...spatial.spacing import automatic_cell_size, collinear, survey_sampling
from ...spatial.stations import Stations
from ...spatial.topography import (
    HEIGHT_TOLERANCE,
    ground_from_dem,
    ground_from_stations,
    require_one_height,
    station_clearance,
    survey_clearance,
)

_MIN_DATA = 10
# Automatic meshes keep to these, so that a run takes a minute or two at most.
_MAX_COLUMNS = 90_000
_MAX_UNEVEN_COLUMNS = 30_000
_PADDING_FRACTION = 0.2
_MAX_CROWDING = 1.5
_CRUST = 50_000.0
_BYTES_PER_BLOCK = 8 * 14
_BYTES_PER_DATUM = 3500


@dataclass(frozen=True, eq=False)
class Survey:
    """`mesh` has `margin` columns of padding round the cells that cover the `data`.

    `stations` are the data that are fitted, with their elevations. `averaged` holds a grid's
    means over the columns, if those are larger than its cells. `width` (m) is the side of a
    square with the survey's area, and `spacing` (m) the step at which the data cover it.
    """

    data: Grid | Stations
    mesh: DrapedMesh
    margin: int
    stations: Stations
    averaged: Grid | None
    width: float
    spacing: float

    def cropped(self, values: FloatArray) -> FloatArray:
        """Values on the mesh, or on its ground, without the padding."""
        inner = slice(self.margin, -self.margin or None)
        return values[..., inner, inner]

    def placed(self, values: FloatArray) -> FloatArray:
        """Values at the fitted stations, in the shape of the data's."""
        if isinstance(self.data, Stations):
            return values
        fitted = self.averaged or self.data
        cells = np.full(fitted.shape, np.nan)
        cells[fitted.valid] = values
        return refined(fitted.with_values(cells), self.data) if self.averaged else cells

    @property
    def inner_mesh(self) -> DrapedMesh:
        ground = self.mesh.ground
        cells = padded(ground, -self.margin).with_values(self.cropped(ground.values))
        return DrapedMesh(cells, self.mesh.depth_edges)

    @property
    def clearance(self) -> float:
        """The stations' usual height (m) above the ground."""
        heights = np.asarray(self.stations.elevation) - _tops(self.mesh.ground, self.stations)
        return float(np.median(heights))


def build_survey(
    data: Grid | Stations,
    dem: Grid | None,
    cell_size: float | None,
    max_depth: float | None,
    layers: int | None,
    padding: float | None,
    max_data: float,
    progress: Progress,
    *,
    heights: tuple[float | None, float | None] = (None, None),
) -> Survey:
    """Choose what is not given. Automatic cells average a grid down to `max_data` values.

    `heights` are the elevation and the clearance of data that have none of their own.
    """
    require_one_height(data, *heights)
    for name, length in (("cell size", cell_size), ("model's depth", max_depth)):
        if length is not None and not 0 < length < 1e7:
            raise InputError(f"The {name} is {length:g} m; give one above 0, or leave it unset.")
    if layers is not None and layers not in range(1, MAX_LAYERS + 1):
        raise InputError(f"There cannot be {layers} layers; give from 1 to {MAX_LAYERS}.")
    if padding is not None and not 0 <= padding < 1e7:
        raise InputError(f"The padding is {padding:g} m; give 0 or more, or leave it unset.")
    uneven = dem is not None or getattr(data, "elevation", None) is not None
    width = _survey_width(data)
    if isinstance(data, Grid):
        max_columns = min(_MAX_UNEVEN_COLUMNS if uneven else _MAX_COLUMNS, max_data)
        spacing, cells = data.cell_size, _grid_cells(data, cell_size, max_columns, progress)
    else:
        spacing, cells = _station_cells(data, cell_size, width, progress)
    if max_depth is None:
        max_depth = min(round_size(width / 2), _CRUST)
        reason = "to take in the crust" if max_depth == _CRUST else "about half the survey's width"
        progress.note(f"The model is {max_depth:,g} m deep, {reason}.")
    edges = thickening_layers(cells.cell_size, max_depth, layers)
    padding = _PADDING_FRACTION * width if padding is None else padding
    margin = math.ceil(padding / cells.cell_size)
    columns = padded(cells, margin)
    shape = (edges.size - 1, *columns.shape)
    count = len(data) if isinstance(data, Stations) else min(data.values.size, cells.values.size)
    # This guess comes before the ground is made, which could itself exhaust the memory.
    _require_memory(shape, columns, count, 8.0 * math.prod(shape) * (60 if uneven else 12))
    averaged = None
    if isinstance(data, Grid) and cells.cell_size > 1.001 * data.cell_size:
        averaged = _unbiased_means(data, cells)
    stations = Stations.from_grid(averaged or data) if isinstance(data, Grid) else data
    _require_enough(len(stations), "use smaller cells")
    mesh = DrapedMesh(_ground(columns, stations, dem, progress), edges)
    stations = _lifted(stations, mesh.ground, heights, progress)
    _require_memory(shape, columns, len(stations), Layout(mesh, stations).memory())
    progress.note(
        f"The mesh has {cells.shape[1]} × {cells.shape[0]} columns of {cells.cell_size:,.6g} m, "
        f"{margin} more on each side as padding, and {shape[0]} layers from "
        f"{mesh.thicknesses[0]:,.6g} to {mesh.thicknesses[-1]:,.6g} m thick."
    )
    return Survey(data, mesh, margin, stations, averaged, width, spacing)


def _survey_width(data: Grid | Stations) -> float:
    """The side (m) of a square with the area that the data cover."""
    if isinstance(data, Grid):
        _require_enough(int(data.valid.sum()))
        if min(data.valid.any(axis=0).sum(), data.valid.any(axis=1).sum()) > 1:
            return data.cell_size * math.sqrt(data.valid.sum())
    else:
        _require_enough(len(data))
        if not collinear(data.points):
            return math.sqrt(ConvexHull(data.points - data.points.mean(axis=0)).volume)
    raise InputError(
        "The data lie on one line, which cannot fix a 3D model; use a profile method instead."
    )


def _require_enough(count: int, remedy: str = "give more data") -> None:
    if count < _MIN_DATA:
        raise InputError(f"A 3D model needs at least {_MIN_DATA} values, not {count}; {remedy}.")


def _require_memory(shape: tuple[int, ...], columns: Grid, count: int, operator: float) -> None:
    needed = operator + _BYTES_PER_BLOCK * float(math.prod(shape)) + _BYTES_PER_DATUM * count
    require_memory(
        needed,
        f"A mesh of {shape[2]:,} × {shape[1]:,} × {shape[0]} blocks under {count:,} data",
        f"use a cell size of {fitting_cell_size(1.5 * needed, columns.cell_size):,g} m or more",
    )


def _grid_cells(grid: Grid, size: float | None, max_columns: float, progress: Progress) -> Grid:
    if size is None:
        factor = 1
        while math.prod(math.ceil(side / factor) for side in grid.shape) > max_columns:
            factor += 1
        width, height = factor * grid.cell_width, factor * grid.cell_height
        if factor > 1:
            progress.note(
                f"The grid is large, so each column of the model takes {factor} × {factor} of "
                "its cells; give a cell size for more detail."
            )
    elif abs(size / grid.cell_size - 1) < 0.01:
        width, height = grid.cell_width, grid.cell_height
    else:
        width = height = size
    extents = ((grid.north - grid.south) / height, (grid.east - grid.west) / width)
    rows, columns = (max(math.ceil(each - 1e-6), 1) for each in extents)
    return Grid.blank((rows, columns), grid.west, grid.north, width, height)


def _station_cells(
    data: Stations, size: float | None, width: float, progress: Progress
) -> tuple[float, Grid]:
    """The step (m) at which the stations cover the area, and the cells under them."""
    sampling, even = survey_sampling(data, progress), width / math.sqrt(len(data))
    # Along a few roads, stations cover the area at no step, yet must still be fitted.
    spacing = min(sampling.spacing, _MAX_CROWDING * even)
    if size is None:
        # A small survey can afford two columns for each station, which makes clearer maps.
        small = np.ptp(data.easting) * np.ptp(data.northing) < 2500 * spacing**2
        coarsest = spacing / 2 if small else spacing
        size = automatic_cell_size(data, sampling.nearest, even / 2, coarsest, _MAX_UNEVEN_COLUMNS)
        progress.note(
            f"The cell size is {size:,g} m, for stations that cover the area at steps of about "
            f"{round_size(spacing):,g} m."
        )
    return spacing, Grid.covering(data.easting, data.northing, size)


def _unbiased_means(grid: Grid, cells: Grid) -> Grid:
    """Means over `cells`, corrected for the blunting of peaks that averaging causes."""
    data = Stations.from_grid(grid)
    means = cells.with_values(cell_means(cells, data.points, data.values))
    residual = data.values - refined(means, grid)[grid.valid]
    return cells.with_values(means.values + cell_means(cells, data.points, residual))


def refined(coarse: Grid, fine: Grid) -> FloatArray:
    """`coarse` interpolated to the valid cells of `fine`, closely enough to compare with data."""
    return np.where(fine.valid, resample(coarse.filled().values, coarse, fine, spline=True), np.nan)


def _ground(columns: Grid, stations: Stations, dem: Grid | None, progress: Progress) -> Grid:
    if dem is not None:
        return ground_from_dem(dem, columns, stations, progress, average=True)
    if ground := ground_from_stations(stations, columns, progress):
        return ground
    progress.note("With no DEM and no heights, the ground is taken as flat, at elevation 0.")
    return columns.with_values(np.zeros(columns.shape))


def _tops(ground: Grid, stations: Stations) -> FloatArray:
    return ground.values.ravel()[ground.cell_index(stations.easting, stations.northing)]


def _lifted(
    stations: Stations, ground: Grid, heights: tuple[float | None, float | None], progress: Progress
) -> Stations:
    """Stations on or above their columns: inside one, the rock above would attract upwards."""
    tops = _tops(ground, stations)
    if stations.elevation is None:
        return replace(stations, elevation=tops + survey_clearance(tops, *heights, progress))
    tolerance = max(ground.cell_size / 4, HEIGHT_TOLERANCE)
    elevation = tops + station_clearance(stations.elevation, tops, progress, tolerance=tolerance)
    if (lift := elevation - stations.elevation).max() > 0.01:
        progress.note(
            f"{(lift > 0.01).sum():,} stations lie under the flat top of their column and are "
            f"lifted onto it, by {lift.max():,.3g} m at most."
        )
    return replace(stations, elevation=elevation)
