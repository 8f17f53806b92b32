"""What becomes of fill and voids: nodata with a warning or, if they are small, heights."""

from __future__ import annotations

from dataclasses import fields
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from ..base import DEFAULT_PROGRESS, InputError, Progress
from ..base.arrays import FloatArray
from ..base.nodata import is_dummy
from ..base.units import GRAVITY, LENGTH, dimension_of
from .fill import Fill, border, find_fill
from .grid import Grid

# Gravity is judged as the slab of 2670 kg/m³ that would cause it.
_METRES_PER_MGAL = 8.9
# All of a small void is within this distance (m) of the ground, held to this range of cells.
_SMALL_VOID, _SMALL_VOID_CELLS = 500.0, (2, 4)


class Remedies(NamedTuple):
    """How the user says that a flat is real, and that it is fill. {} stands for its value."""

    real: str = "pass keep_flats=True to read_geotiff or mask_fill"
    fill: str = "set the cells of {} to NaN"


class Screened(Grid):
    """A grid that has been searched for fill, so that no later step does it again."""

    @classmethod
    def of(cls, grid: Grid) -> Screened:
        return cls(*(getattr(grid, field.name) for field in fields(grid)))


def mask_fill(
    grid: Grid, unit: str = "m", *, keep_flats: bool = False, progress: Progress = DEFAULT_PROGRESS
) -> Grid:
    """Turn undeclared fill into nodata, with a warning.

    Fill is a flat of one value whose edge is a cliff that the ground around does not explain, such
    as the zeros around a clip. Every method that takes a DEM does this itself.

    Parameters
    ----------
    grid : Grid
        A DEM or a gravity grid.
    unit : str
        That of its values, such as "m", "ft" or "mGal". They are not converted.
    keep_flats : bool
        The flats are real: they are kept, here and by the methods that are given the result.
    progress : Progress, optional

    Returns
    -------
    Grid
    """
    if dimension_of(unit) not in (LENGTH, GRAVITY):
        raise InputError(f"'{unit}' is no unit of height or gravity; give one such as m or mGal.")
    if isinstance(grid, Screened):
        return grid
    values, subject = grid.values.copy(), "the DEM" if dimension_of(unit) is LENGTH else "the grid"
    blank_dummies(values, subject, progress)
    if not keep_flats:
        blank_fill(values, subject, unit, Remedies(), progress)
    return Screened.of(grid.with_values(values))


def blank_dummies(values: FloatArray, subject: str, progress: Progress) -> None:
    """Set a raster's undeclared -9999 and their kin to NaN, with a warning."""
    dummies = is_dummy(values)
    if dummies.any():
        progress.warn(
            f"{dummies.sum():,} cells of {subject} hold {values[dummies][0]:g}, which is taken as "
            "nodata."
        )
        values[dummies] = np.nan


def blank_fill(
    values: FloatArray,
    subject: str,
    unit: str,
    remedies: Remedies,
    progress: Progress,
    *,
    keep: bool = False,
) -> None:
    """Name the fill among heights or gravity in `unit`, and set it to NaN unless told to `keep` it.

    Any other quantity may have flats and cliffs of its own, so only codes such as 32767 count.
    """
    dimension = dimension_of(unit)
    if dimension is LENGTH or dimension is GRAVITY:
        metres = dimension.factor(dimension.declared(unit))
        metres *= _METRES_PER_MGAL if dimension is GRAVITY else 1.0
        fills, cells = find_fill(values, metres, progress)
    else:
        fills, cells = find_fill(values, 1.0, progress, codes_only=True)
    for fill in fills:
        finding, value = _finding(fill, subject), f"{fill.value:g}"
        if fill.certain and not keep:
            progress.warn(
                f"{finding}, so they are taken as nodata; if they are real, {remedies.real}."
            )
        else:
            real = "the sea" if fill.value == 0 and dimension is LENGTH else "real"
            progress.warn(
                f"{finding}, so they may be {real} or fill and are kept; if they are fill, "
                f"{remedies.fill.format(value)}."
            )
    if not keep:
        values[cells] = np.nan


def _finding(fill: Fill, subject: str) -> str:
    if not fill.count:
        return f"{fill.rim:,} cells of {subject} around its nodata are smeared by resampling"
    held = f"{fill.value:g}" if fill.flat else f"values as far out as {fill.value:g}"
    rim = f", smeared over {fill.rim:,} more cells" if fill.rim else ""
    return f"{fill.count:,} cells of {subject} hold {held} and end in a cliff{rim}"


def bridge_voids(dem: Grid, progress: Progress) -> Grid:
    """The DEM with each cell of a small void at the mean of its neighbours (Laplace's equation)."""
    void = ~dem.valid
    if not void.any():
        return dem
    reach = int(np.clip(_SMALL_VOID / dem.cell_size, *_SMALL_VOID_CELLS))
    labels, count = ndimage.label(void)
    small = np.arange(count + 1) > 0
    small[labels[ndimage.minimum_filter(void, 2 * reach + 1)]] = False
    # Beyond the raster the void may be of any size.
    small[border(labels)] = False
    cells = np.flatnonzero(small[labels])
    if not cells.size:
        return dem
    values = dem.values.copy()
    around = cells[:, None] + [-values.shape[1], -1, 1, values.shape[1]]
    heights = values.flat[around]
    row, side = np.nonzero(np.isnan(heights))
    links = (np.ones(row.size), (row, np.searchsorted(cells, around[row, side])))
    laplacian = 4 * sparse.identity(cells.size) - sparse.csr_matrix(links, (cells.size,) * 2)
    values.flat[cells] = cg(laplacian, np.nansum(heights, axis=1), atol=0.0)[0]
    progress.note(f"{cells.size:,} cells in small voids of the DEM are interpolated.")
    return dem.with_values(values)
