"""The gravity of a basin whose depths are known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress
from ...base.arrays import FloatArray
from ...spatial.grid import Grid
from ...spatial.stations import Stations
from ...spatial.topography import ground_from_dem, require_one_height, survey_clearance
from ..kernels import G_MGAL, prism_gravity, sheet_corner
from .columns import Basin, FlatColumns
from .density_law import DensityLaw, as_law
from .geology import Geology, zone_scale
from .survey import require_basin_memory
from .terrain import TerrainColumns

_BYTES_PER_CELL = 500.0
_FAR = 1e9
_BATCH_PAIRS = 50_000
_NO_GEOLOGY = Geology()


def basement_gravity(
    depth: Grid,
    density: DensityLaw | float,
    *,
    geology: Geology = _NO_GEOLOGY,
    extend: bool = False,
    observation_elevation: float | None = None,
    clearance: float | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> Grid:
    """Compute the gravity of a basin on its own cells, with a prism under each cell.

    Parameters
    ----------
    depth : Grid
        Of the basement below the ground (m). Nodata cells hold no sediments.
    density : float or DensityLaw
        Density of the sediments minus that of the basement (kg/m³), such as -400.
    geology : Geology, optional
        Only its DEM and its zones count.
    extend : bool
        Let the edge cells run on for ever, as they do in the inversions.
    observation_elevation, clearance : float, optional
        Of a grid that is not on the ground: a level elevation (m), or a height above the DEM.
    progress : Progress, optional

    Returns
    -------
    Grid
        The anomaly (mGal) at the valid cells of `depth`.
    """
    require_one_height(depth, observation_elevation, clearance)
    basin, thickness = _basin(depth, as_law(density), geology, extend, progress)
    above = survey_clearance(basin.ground, observation_elevation, clearance, progress, depth.valid)
    basin = replace(basin, clearance=above)
    require_basin_memory(depth, _BYTES_PER_CELL * thickness.size)
    if basin.flat:
        field = FlatColumns(basin, exact=True, progress=progress).gravity(thickness, progress)
    else:
        field = TerrainColumns(basin, progress).gravity(thickness, progress)
    return depth.with_values(np.where(depth.valid, field, np.nan))


def basement_gravity_at(
    depth: Grid,
    density: DensityLaw | float,
    stations: Stations,
    *,
    geology: Geology = _NO_GEOLOGY,
    extend: bool = False,
    observation_elevation: float | None = None,
    clearance: float | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> FloatArray:
    """Compute the gravity of a basin at stations, in a time that grows as stations × cells.

    Parameters
    ----------
    depth : Grid
        Of the basement below the ground (m). Nodata cells hold no sediments.
    density : float or DensityLaw
        Density of the sediments minus that of the basement (kg/m³), such as -400.
    stations : Stations
        Their values are not used. Without heights they stand on the ground; without a DEM the
        ground is level with the lowest of them.
    geology : Geology, optional
        Only its DEM and its zones count.
    extend : bool
        Let the edge cells run on for ever, as they do in the inversions.
    observation_elevation, clearance : float, optional
        For stations without heights: a level elevation (m), or else a height above the DEM.
    progress : Progress, optional

    Returns
    -------
    ndarray
        The anomaly (mGal) at each station.
    """
    require_one_height(stations, observation_elevation, clearance)
    basin, thickness = _basin(depth, as_law(density), geology, extend, progress)
    mesh, filled = basin.mesh, thickness > 0
    ground = mesh.with_values(np.broadcast_to(basin.ground, mesh.shape))
    # A column's flat top may lie above a station on a slope; such a station is put on it.
    under = ground.values.ravel()[mesh.cell_index(stations.easting, stations.northing)]
    if stations.elevation is None:
        height = under + survey_clearance(under, observation_elevation, clearance, progress)
    else:
        height = stations.elevation - (stations.elevation.min() if geology.dem is None else 0)
    over = np.isfinite(depth.sample(stations.easting, stations.northing))
    height = np.where(over, np.maximum(height, under), height)
    x = mesh.west + mesh.cell_width * np.arange(mesh.shape[1] + 1.0)
    y = mesh.north - mesh.cell_height * np.arange(mesh.shape[0] + 1.0)
    if extend:
        x[[0, -1]], y[[0, -1]] = (-_FAR, _FAR), (_FAR, -_FAR)
    row, column = np.nonzero(filled)
    scale = np.broadcast_to(basin.scale, mesh.shape)[filled]
    columns = np.array([x[column], x[column + 1], y[row + 1], y[row], -ground.values[filled]])
    origins = np.array([stations.easting] * 2 + [stations.northing] * 2 + [-height])
    field, bottoms = np.zeros(len(stations)), thickness[filled]
    count = max(_BATCH_PAIRS // max(row.size, 1), 1)
    for start in range(0, field.size, count):
        for first in range(0, row.size, _BATCH_PAIRS):
            progress.advance(start / field.size)
            some, cells = slice(start, start + count), slice(first, first + _BATCH_PAIRS)
            sides = columns[:, None, cells] - origins[:, some, None]
            field[some] += _column_gravity(sides, bottoms[cells], basin) @ scale[cells]
    return field


def _basin(
    depth: Grid, law: DensityLaw, geology: Geology, extend: bool, progress: Progress
) -> tuple[Basin, FloatArray]:
    thickness = np.nan_to_num(depth.values)
    if thickness.min() < 0:
        if -thickness.min() > 0.05 * thickness.max():
            raise InputError(
                f"The depths are negative (to {thickness.min():,.4g} m); give metres below the "
                "ground, positive downwards, not elevations."
            )
        progress.warn(f"{(thickness < 0).sum():,} slightly negative depths are taken as 0 m.")
        thickness = np.maximum(thickness, 0)
    ground: FloatArray | float = 0.0
    if geology.dem is not None:
        ground = ground_from_dem(geology.dem, depth, depth.valid, progress).filled().values
    deepest = max(float(thickness.max()), 1e-3 * depth.cell_size)
    scale = zone_scale(geology, depth, law)
    return Basin(depth, law, deepest, (extend, extend), scale, ground), thickness


def _column_gravity(sides: FloatArray, thickness: FloatArray, basin: Basin) -> FloatArray:
    """Slices of even contrast, each with a quadrature of what the law adds to its mean."""
    *plan, top = sides
    law = basin.law
    if law.constant:
        return law.contrast * prism_gravity(*plan, top, top + thickness)  # type: ignore[call-arg]
    first = min(basin.finest, law.decay_length or np.inf) / 2
    cuts = np.unique(np.r_[0, first * 3.0 ** np.arange(30), law.breaks])
    total = np.zeros(top.shape)
    for upper, lower in zip(cuts[cuts < thickness.max()], cuts[1:]):
        cut = thickness > upper
        west, east, south, north, level = sides[..., cut]
        span = np.minimum(thickness[cut], lower) - upper
        mean = (law.mass(upper + span) - law.mass(upper)) / span
        part = mean * prism_gravity(west, east, south, north, level + upper, level + upper + span)
        for node, weight in zip(*np.polynomial.legendre.leggauss(4)):
            z = upper + span * (node + 1) / 2
            sheet = sheet_corner(east, north, level + z) - sheet_corner(west, north, level + z)
            sheet += sheet_corner(west, south, level + z) - sheet_corner(east, south, level + z)
            part += G_MGAL * weight * span / 2 * (law.at(z) - mean) * sheet
        total[:, cut] += part
    return total
