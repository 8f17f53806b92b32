"""A gravity grid to complete Bouguer and Airy isostatic anomalies."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from ...base import DEFAULT_PROGRESS, InputError, Progress, choose, require_memory
from ...base.arrays import FloatArray
from ...spatial.grid import Grid
from ...spatial.interpolation import area_means, axis_matrices
from ...spatial.voids import mask_fill
from ..plausibility import MAX_HEIGHT, check_anomaly, require_anomaly
from .anomalies import Reading, checked_density, free_air_anomaly
from .corrections import Ellipsoid, bouguer_slab
from .ground import Ground, check_surroundings, prepare_ground
from .multilevel import ORDER, gridded_terrain
from .terrain import STANDARD_DENSITY

# The customary Airy-Heiskanen model (m and kg/m³), and the limits of a plausible one.
CRUST_THICKNESS, MOHO_CONTRAST = 30_000.0, 600.0
_THICKNESS_RANGE, _CONTRAST_RANGE = (5000, 100_000), (100, 1500)
# Cells are split to follow a finer DEM, up to this many in all.
_MAX_PARTS = 2_000_000
_BYTES_PER_PART, _BYTES_PER_DEM_CELL = 250, 70
# Across this width (m) the Earth's surface falls 20 km from the middle, most of a crust.
_MAX_FLAT_WIDTH = 1_000_000.0
# Detail is what a cell has more than those this many cells to each side.
_DETAIL_CELLS = 4
# A free-air anomaly holds the ground's detail once. Outside these multiples, something is amiss.
_USUAL_RESPONSE = (0.4, 2.5)
# Less detail than this (mGal RMS) can be lost among the geology's.
_MIN_DETAIL = 1.0


class GridReading(Enum):
    """As `Reading`, and a Bouguer anomaly, which needs only the isostatic correction."""

    ABSOLUTE = 0
    RELATIVE = 1
    FREE_AIR = 2
    BOUGUER = 3


@dataclass(frozen=True)
class GridReduction:
    """Anomalies (mGal) on the cells of the input.

    Attributes
    ----------
    bouguer : Grid
        The complete Bouguer anomaly.
    isostatic : Grid or None
        `bouguer` less the attraction of the Airy root, if it was asked for.
    ground_effect, root_effect : Grid
        What was subtracted for the land and the sea, and for the root; zero if nothing was. They
        have no gaps.
    """

    bouguer: Grid
    isostatic: Grid | None
    ground_effect: Grid
    root_effect: Grid


def reduce_grid(
    grid: Grid,
    dem: Grid,
    density: float = STANDARD_DENSITY,
    *,
    reading: Reading | str | int = "free air",
    latitude: ArrayLike | None = None,
    observation_elevation: float | None = None,
    clearance: float | None = None,
    sea: bool | None = None,
    isostatic: bool = True,
    crust_thickness: float = CRUST_THICKNESS,
    moho_contrast: float = MOHO_CONTRAST,
    progress: Progress = DEFAULT_PROGRESS,
) -> GridReduction:
    """Reduce a gravity grid to complete Bouguer and Airy isostatic anomalies, on a flat Earth.

    Parameters
    ----------
    grid : Grid
        In mGal. By default it lies on the ground on land, and at sea level over the sea.
    dem : Grid
        Elevations (m) of the land and the sea floor, in the grid's frame. Its edges run on for
        ever, and its gaps take the nearest elevation. Cells of `grid` beyond it get no value.
    density : float
        Of the ground (kg/m³).
    reading : {"free air", "bouguer", "absolute", "relative"} or Reading
        What the grid holds. Observed gravity is reduced with GRS80.
    latitude : array_like, optional
        Geodetic (degrees), one or one per cell. Only observed gravity needs it.
    observation_elevation : float, optional
        Of a level survey (m above sea level). Where the ground is higher, the grid lies on it.
    clearance : float, optional
        Of a draped survey (m above the ground or the sea).
    sea : bool, optional
        Whether ground below 0 is under water of 1030 kg/m³. By default it is, but for enclosed
        basins that are no deeper than dry land can be.
    isostatic : bool
        Compute the isostatic anomaly too.
    crust_thickness : float
        The depth of the Moho (m) where the ground is at sea level.
    moho_contrast : float
        The mantle's density less the crust's (kg/m³).
    progress : Progress, optional

    Returns
    -------
    GridReduction

    Notes
    -----
    The Bouguer anomaly is the free-air anomaly less the attraction of the rock above sea level and
    of the sea's deficit against rock. The root under ground at h is h ρ / Δρ thick, and under the
    sea h (ρ − 1030) / Δρ, which is negative.

    References
    ----------
    Simpson, Jachens and Blakely (1983).
    """
    named = reading.name if isinstance(reading, Reading) else reading
    kind = choose(named, GridReading, "kind of reading")
    density = float(checked_density(density, 1)[0])
    if isostatic:
        _require_within(crust_thickness, _THICKNESS_RANGE, "crust's thickness", "m")
        _require_within(moho_contrast, _CONTRAST_RANGE, "Moho's density contrast", "kg/m³")
    if not grid.valid.any():
        raise InputError("The grid has no valid cells; check its nodata value.")
    if kind in (GridReading.FREE_AIR, GridReading.BOUGUER):
        require_anomaly(grid.values)
        check_anomaly(grid, progress, STANDARD_DENSITY)
    dem = mask_fill(dem, progress=progress)
    parts = _Parts(grid, dem)
    require_memory(
        _BYTES_PER_PART * float(parts.cells.values.size) + _BYTES_PER_DEM_CELL * dem.values.size,
        f"Reducing {grid.shape[1]:,} × {grid.shape[0]:,} cells with a DEM of {dem.shape[1]:,} × "
        f"{dem.shape[0]:,}",
        "clip them or resample them to larger cells",
    )
    ground = prepare_ground(dem, grid, sea, progress)
    stations = _observation_surface(parts, ground, observation_elevation, clearance, progress)
    height = parts.join(stations.values)
    values = np.where(ground.covered, grid.values, np.nan)
    _note_model(grid, parts.cells, dem, density, progress)
    effect = root = np.zeros(grid.shape)
    split = 0 if kind is GridReading.BOUGUER else 0.6 if isostatic else 1
    if kind is not GridReading.BOUGUER:
        if kind is not GridReading.FREE_AIR:
            values = _observed_to_free_air(values, latitude, height, Reading[kind.name], progress)
        terrain = gridded_terrain(ground.surfaces(density), stations, progress.part(0, split))
        effect = bouguer_slab(height, density) - parts.join(terrain)
        _check_response(values, effect, dem, progress)
        values = values - effect
    elif not isostatic:
        progress.warn("The grid is a Bouguer anomaly already; ask for the isostatic anomaly.")
    if isostatic:
        moho = _airy_moho(ground, density, crust_thickness, moho_contrast, progress)
        normal = Grid(np.full((1, 1), -crust_thickness), grid.west, grid.north, 1, 1)
        surfaces = [(moho, moho_contrast), (normal, -moho_contrast)]
        root = -parts.join(gridded_terrain(surfaces, stations, progress.part(split, 1)))
    depth = crust_thickness if isostatic else None
    check_surroundings(ground, grid.with_values(height), density, depth, progress)
    bouguer, residual, *effects = map(grid.with_values, (values, values - root, effect, root))
    return GridReduction(bouguer, residual if isostatic else None, *effects)


class _Parts:
    """The grid's cells, split to follow a finer DEM."""

    def __init__(self, grid: Grid, dem: Grid) -> None:
        sides, reach = np.array([grid.cell_height, grid.cell_width]), (ORDER + 1) // 2
        most = math.sqrt(_MAX_PARTS / math.prod(size + 2 * reach for size in grid.shape))
        ratios = np.round(sides / [dem.cell_height, dem.cell_width])
        self._counts = ratios.clip(1, max(int(most), 1)).astype(int)
        self._margin = reach * (self._counts > 1)
        north, west = np.array([grid.north, grid.west]) + [1, -1] * self._margin * sides
        rows, columns = map(int, grid.shape + 2 * self._margin)
        down, across = map(int, self._counts)
        self._whole = Grid.blank((rows, columns), west, north, grid.cell_width, grid.cell_height)
        width, height = grid.cell_width / across, grid.cell_height / down
        self.cells = Grid.blank((rows * down, columns * across), west, north, width, height)

    def join(self, values: FloatArray) -> FloatArray:
        """Values on the parts, at the grid's cells.

        The transpose of an interpolation keeps the waves that the grid can hold, which a plain
        mean would damp, and removes those that would alias.
        """
        down, across = (
            matrix[:, margin : matrix.shape[1] - margin]
            for matrix, margin in zip(axis_matrices(self._whole, self.cells, ORDER), self._margin)
        )
        return np.asarray(down.T @ values @ across / self._counts.prod())


def _require_within(value: float, limits: tuple[float, float], name: str, unit: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"The {name} of {value:,g} {unit} is out of range; give it in {unit}, from "
            f"{limits[0]:,} to {limits[1]:,}."
        )


def _observation_surface(
    parts: _Parts,
    ground: Ground,
    elevation: float | None,
    clearance: float | None,
    progress: Progress,
) -> Grid:
    cells = parts.cells
    if elevation is None:
        _require_within(clearance or 0, (0, MAX_HEIGHT), "clearance", "m")
        progress.note(
            f"The grid is taken to lie {clearance:,g} m above the ground or the sea."
            if clearance
            else "The grid is taken to lie on the ground on land and at sea level over the sea; "
            "for an airborne survey, set OBSERVATION_ELEVATION or CLEARANCE."
        )
        return cells.with_values(area_means(ground.top, cells) + (clearance or 0))
    if clearance:
        raise InputError("Give either an observation elevation or a clearance, not both.")
    _require_within(elevation, (-MAX_HEIGHT, MAX_HEIGHT), "observation elevation", "m")
    progress.note(f"The grid is taken to lie at an elevation of {elevation:,g} m.")
    rock = area_means(ground.rock, cells)
    buried = parts.join(rock)[ground.covered] - elevation
    if buried.max() > 1:
        progress.warn(
            f"The ground is up to {buried.max():,.0f} m higher than the observation elevation, at "
            f"{100 * np.mean(buried > 1):.3g} % of the cells, which are taken to lie on it; check "
            "OBSERVATION_ELEVATION, or set CLEARANCE for a height above the ground."
        )
    return cells.with_values(np.maximum(rock, elevation))


def _note_model(grid: Grid, cells: Grid, dem: Grid, density: float, progress: Progress) -> None:
    progress.note(f"The density of the ground is {density:.0f} kg/m³.")
    if cells.cell_size > 1.5 * dem.cell_size:
        progress.note(f"The DEM is averaged to cells of {cells.cell_size:,.0f} m.")
    width = max(grid.east - grid.west, grid.north - grid.south)
    if width > _MAX_FLAT_WIDTH:
        progress.warn(
            f"The grid is {width / 1000:,.0f} km wide but the Earth is taken as flat; do not rely "
            f"on anomalies wider than {_MAX_FLAT_WIDTH / 1000:,.0f} km."
        )


def _observed_to_free_air(
    values: FloatArray,
    latitude: ArrayLike | None,
    height: FloatArray,
    reading: Reading,
    progress: Progress,
) -> FloatArray:
    known, anomaly = np.isfinite(values), np.full(values.shape, np.nan)
    if latitude is None or np.size(latitude) not in (1, values.size):
        raise InputError("Observed gravity needs one latitude, or one for each cell.")
    anomaly[known] = free_air_anomaly(
        values[known],
        np.resize(latitude, values.shape)[known],
        height[known],
        reading,
        Ellipsoid.GRS80,
        progress,
    )
    if lost := int(np.isnan(anomaly[known]).sum()):
        progress.warn(f"{lost:,} cells cannot be absolute gravity and are left out.")
    return anomaly


def _airy_moho(
    ground: Ground, density: float, thickness: float, contrast: float, progress: Progress
) -> Grid:
    """The elevation of the Moho under which every column weighs the same."""
    progress.note(
        f"The crust is {thickness:,g} m thick at sea level, and {contrast:g} kg/m³ lighter than "
        "the mantle."
    )
    rock, moho = ground.rock.values, -thickness - ground.load(density) / contrast
    if (moho > rock).any():
        progress.warn(
            f"Sea floor deeper than {-rock[moho > rock].max():,.0f} m leaves no crust, so it is "
            "not fully compensated; if that is not a trench, raise CRUST_THICKNESS or "
            "MOHO_CONTRAST."
        )
    return ground.rock.with_values(np.minimum(moho, rock))


def _check_response(
    free_air: FloatArray, effect: FloatArray, dem: Grid, progress: Progress
) -> None:
    """Over a few cells, a free-air anomaly follows the attraction of the ground."""
    step, both = _DETAIL_CELLS, np.array([free_air, effect])
    lines = (both, both.swapaxes(1, 2))
    details = [x[:, step:-step] - (x[:, : -2 * step] + x[:, 2 * step :]) / 2 for x in lines]
    pairs = np.hstack([each.reshape(2, -1) for each in details])
    anomaly, ground = pairs[:, np.isfinite(pairs[0])]
    if not anomaly.any():
        return
    # A DEM in kilometres looks flat, and is judged as what it would be in metres.
    kilometres = ground.std() < _MIN_DETAIL and np.nanmax(np.abs(dem.values)) < MAX_HEIGHT / 1000
    ground *= 1000 if kilometres else 1
    if ground.std() < _MIN_DETAIL:
        return
    response = anomaly @ ground / (ground @ ground)
    # Neighbouring details share their cells, so few of them are independent.
    error = np.std(anomaly - response * ground) * 2 * step / np.linalg.norm(ground)
    if kilometres:
        if abs(response - 1) + 2 * error < 1 - _USUAL_RESPONSE[0]:
            progress.warn("The grid follows the DEM as if that were in kilometres; set DEM_UNIT.")
        return
    if response + 2 * error < _USUAL_RESPONSE[0]:
        causes = (
            "it may be a Bouguer anomaly already (READING), flown higher (OBSERVATION_ELEVATION "
            "or CLEARANCE) or smoother than its cells, or the DEM may be in feet (DEM_UNIT) or "
            "hold depths as positive numbers"
        )
    elif response - 2 * error > _USUAL_RESPONSE[1]:
        causes = "it may not be in mGal (GRAVITY_UNIT), or lie lower (OBSERVATION_ELEVATION)"
    else:
        return
    progress.warn(
        f"The grid shows {round(100 * response)} % of the ground's detail where a free-air anomaly "
        f"shows all of it, so the result is marked by the relief; {causes}."
    )
