"""Observed gravity to free-air and Bouguer anomalies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from shapely import prepared
from shapely.geometry import Point

from ...base import DEFAULT_PROGRESS, InputError, Progress, choose
from ...base.arrays import FloatArray, as_floats
from ...base.units import GRAVITY
from ...spatial.grid import Grid
from ...spatial.stations import Stations
from ...spatial.voids import bridge_voids, mask_fill
from ..plausibility import ABSOLUTE_RANGE, MAX_HEIGHT, check_anomaly, require_anomaly
from .blunders import Suspects, check_on_dem, check_positions, neighbour_misfits, report_neighbours
from .corrections import (
    SLAB_OF_1967,
    Ellipsoid,
    atmospheric_correction,
    bouguer_slab,
    curvature_correction,
    free_air_correction,
    normal_gravity,
)
from .mistakes import check_units
from .terrain import DEFAULT_RADIUS, STANDARD_DENSITY, TerrainCorrection, terrain_correction

# From snow to ore (kg/m³).
_DENSITY_RANGE = (500, 6000)


class Reading(Enum):
    """What the stations' values are. The words "absolute", "relative" and "free air" serve too.

    Attributes
    ----------
    ABSOLUTE
        Observed gravity, in any common unit.
    RELATIVE
        Gravity (mGal) less that of a base station. The free-air anomaly is set to average zero.
    FREE_AIR
        A free-air anomaly (mGal), which gets only the corrections for the ground.
    """

    ABSOLUTE = 0
    RELATIVE = 1
    FREE_AIR = 2


@dataclass(frozen=True)
class Reduction:
    """Anomalies and corrections (mGal), with an entry per station.

    Attributes
    ----------
    free_air : ndarray
        Observed less normal gravity at the station's height, plus the atmosphere if asked for.
    bouguer : ndarray
        The simple Bouguer anomaly: `free_air` less the slab.
    curvature : ndarray
        Bullard B; zero unless asked for.
    terrain : ndarray
        The terrain correction; NaN without a DEM, or off it.
    coverage : ndarray
        The fraction of the terrain circle that the DEM fills; NaN without a DEM.
    complete_bouguer : ndarray
        `bouguer` − `curvature` + `terrain`. Without a DEM the last term is left out.
    density : ndarray
        The reduction density that was used (kg/m³).
    suspect : ndarray of str
        Empty, or what the station disagrees with: "position", "reading", "DEM" or "neighbours",
        with commas between several. Its anomalies are computed all the same.
    """

    free_air: FloatArray
    bouguer: FloatArray
    curvature: FloatArray
    terrain: FloatArray
    coverage: FloatArray
    complete_bouguer: FloatArray
    density: FloatArray
    suspect: NDArray[Any] = field(default_factory=lambda: np.zeros(0, object))


def reduce_gravity(
    stations: Stations,
    latitude: ArrayLike | None,
    density: ArrayLike | None = STANDARD_DENSITY,
    *,
    dem: Grid | None = None,
    reading: Reading | str = Reading.ABSOLUTE,
    ellipsoid: Ellipsoid | str = Ellipsoid.GRS80,
    atmosphere: bool = False,
    curvature: bool = False,
    radius: float = DEFAULT_RADIUS,
    on_ground: bool = True,
    sea: bool | None = None,
    zones: Sequence[Sequence[Any]] = (),
    station_density: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> Reduction:
    """Reduce gravity readings to free-air, Bouguer and complete Bouguer anomalies.

    Warnings name the likely unit of heights or readings that are not in metres and mGal, and the
    stations that disagree with their neighbours, the DEM or the survey's position.

    Parameters
    ----------
    stations : Stations
        With `elevation` (m above sea level), and corrected for drift and tides. The unit of
        absolute gravity is recognised by its size; other readings are in mGal.
    latitude : array_like or None
        Geodetic (degrees), one or one per station. A free-air anomaly needs none.
    density : array_like or None
        Of the ground (kg/m³), one or one per station. None, which Nettleton's method gives on flat
        ground, stands for 2670 with a warning.
    dem : Grid, optional
        Elevations (m) in the stations' frame, for the terrain correction.
    reading : Reading or {"absolute", "relative", "free air"}
    ellipsoid : Ellipsoid or {"GRS80", "WGS84", "GRS67"}
        GRS67 also takes the slab constant of its time, so as to match older surveys.
    atmosphere : bool
        Add the atmospheric correction.
    curvature : bool
        Subtract Bullard B, and let distant terrain fall away with the Earth's curvature.
    radius : float
        Of the terrain correction (m). Beyond it, and where the DEM ends, the ground is level with
        that at the station.
    on_ground : bool
        Put a station's mismatch with its DEM cell down to the DEM. Switch it off for readings in
        the air or underground.
    sea : bool, optional
        Whether ground below 0 is under water of 1030 kg/m³. By default it is, unless stations
        stand between 2 and 450 m below sea level.
    zones : sequence of DensityZone or of (polygon, density)
        Shapely polygons in the stations' frame. The smallest over a station overrules `density`.
    station_density : array_like, optional
        Each station's own density (kg/m³), NaN where it has none. It overrules the zones.
    names : sequence of str, optional
        What warnings call the stations; by default their indices.
    progress : Progress, optional

    Returns
    -------
    Reduction

    Notes
    -----
    The complete Bouguer anomaly is g − γ(φ, h) − 2π G ρ h − curvature + terrain, where γ is normal
    gravity by Somigliana's formula with a second-order height term.

    References
    ----------
    Hinze and others (2005).
    """
    reading = choose(reading, Reading, "kind of reading")
    ellipsoid = choose(ellipsoid, Ellipsoid, "ellipsoid")
    if sea not in (None, True, False):
        raise InputError(f"sea is {sea!r}; give True for sea floor, False for dry land, or None.")
    height = checked_heights(stations)
    density = _densities(stations, density, station_density, zones, progress)
    suspects = Suspects(names, len(stations), progress)
    if reading is Reading.FREE_AIR:
        free_air = require_anomaly(stations.values)
    else:
        free_air = free_air_anomaly(stations.values, latitude, height, reading, ellipsoid, progress)
        suspects.add(
            "reading",
            np.isnan(free_air),
            stations.values,
            "{:,.10g}",
            "Stations left out, as their readings cannot be absolute gravity: {}.",
        )
    if atmosphere:
        free_air = free_air + atmospheric_correction(height)
    _note_heights(height, dem is not None, progress)
    if ellipsoid is Ellipsoid.GRS67:
        progress.note("The slab is 0.04191 mGal per metre and g/cm³, as was customary with GRS67.")
        bouguer = free_air - SLAB_OF_1967 * density * height
    else:
        bouguer = free_air - bouguer_slab(height, density)
    cap = curvature_correction(height, density) if curvature else np.zeros_like(height)
    if dem is None:
        progress.note("There is no DEM, so the complete Bouguer anomaly has no terrain correction.")
        unknown = np.full_like(height, np.nan)
        terrain, complete = TerrainCorrection(unknown, unknown, np.isfinite(unknown)), bouguer - cap
    else:
        dem = bridge_voids(mask_fill(dem, progress=progress), progress)
        terrain = terrain_correction(
            stations,
            dem,
            density,
            radius=radius,
            on_ground=on_ground,
            sea=sea,
            curved=curvature,
            progress=progress,
        )
        complete = bouguer - cap + terrain.values
    result = Reduction(
        free_air,
        bouguer,
        cap,
        terrain.values,
        terrain.coverage,
        complete,
        density,
        suspects.reasons,
    )
    latitudes = 0.0 if reading is Reading.FREE_AIR or latitude is None else latitude
    normal = normal_gravity(latitudes, ellipsoid) + 0 * height
    check_positions(stations, bouguer, normal, suspects)
    if dem is not None:
        on_ground &= check_on_dem(stations, dem, terrain.on_dem, suspects, progress)
    _check_anomalies(stations, result, reading, on_ground, suspects, progress)
    return result


def _check_anomalies(
    stations: Stations,
    result: Reduction,
    reading: Reading,
    on_ground: bool,
    suspects: Suspects,
    progress: Progress,
) -> None:
    """A mistake that all the stations share comes first, as it makes innocent ones stand out."""
    known, density = np.isfinite(result.complete_bouguer), float(result.density.mean())
    anomaly = stations.select(known).with_values(result.complete_bouguer[known])
    misfits, blunders = np.zeros(len(stations)), np.zeros(len(stations), bool)
    absolute, observed = reading is Reading.ABSOLUTE, reading is not Reading.FREE_AIR
    misfits[known], blunders[known] = neighbour_misfits(
        anomaly, density, progress, observed=observed
    )
    sound = np.isfinite(result.free_air) & suspects.clear & ~blunders
    if sound.any():
        free_air = stations.select(sound).with_values(result.free_air[sound])
        kinds = {"absolute": absolute, "observed": observed}
        if on_ground and not check_units(free_air, density, **kinds, progress=progress):
            return
        if not (absolute or check_anomaly(free_air, progress, STANDARD_DENSITY)):
            return
    report_neighbours(misfits, blunders, suspects, progress)


def checked_heights(stations: Stations) -> FloatArray:
    if stations.elevation is None:
        raise InputError("The stations have no heights; give them in metres above sea level.")
    extreme = stations.elevation[np.abs(stations.elevation).argmax()]
    if abs(extreme) > MAX_HEIGHT:
        raise InputError(
            f"A station's height is {extreme:,.0f} m; choose a field of heights above sea level, "
            "and set HEIGHT_UNIT if they are in feet."
        )
    return stations.elevation


def checked_density(density: ArrayLike, count: int) -> FloatArray:
    """A density (kg/m³) for each of `count` stations."""
    values = _per_station(density, count)
    odd = values[~((values >= _DENSITY_RANGE[0]) & (values <= _DENSITY_RANGE[1]))]
    if odd.size:
        raise InputError(
            f"A density of {odd[0]:g} kg/m³ is not that of rock; give it in kg/m³, such as 2670 "
            "for 2.67 g/cm³."
        )
    return values


def _densities(
    stations: Stations,
    default: ArrayLike | None,
    own: ArrayLike | None,
    zones: Sequence[Sequence[Any]],
    progress: Progress,
) -> FloatArray:
    """A station's own density comes first, then its zone's, then the default."""
    count = len(stations)
    density = _per_station(np.nan if own is None else own, count)
    if zones:
        density = np.where(np.isnan(density), _zone_densities(stations, zones, progress), density)
    rest, fallback = np.isnan(density), STANDARD_DENSITY if default is None else default
    density = np.where(rest, _per_station(fallback, count), density)
    if rest.any() and default is None:
        progress.warn(
            f"The density is empty, as Nettleton's is on flat ground, so {STANDARD_DENSITY:.0f} "
            "kg/m³ is used; give one from rock samples if that does not suit."
        )
    elif rest.all():
        progress.note(f"The density of the ground is {density.mean():.0f} kg/m³.")
    elif rest.any():
        progress.warn(
            f"{rest.sum():,} stations have no density given and get {density[rest].mean():.0f} "
            "kg/m³."
        )
    return checked_density(density, count)


def _per_station(density: ArrayLike, count: int) -> FloatArray:
    values = as_floats(density).ravel()
    if values.size not in (1, count):
        raise InputError("Give one density, or one for each station.")
    return np.broadcast_to(values, count)


def _zone_densities(
    stations: Stations, zones: Sequence[Sequence[Any]], progress: Progress
) -> FloatArray:
    """The density of the smallest polygon over each station, or NaN if there is none."""
    found, points = np.full(len(stations), np.nan), stations.points
    for shape, density, *_ in sorted(zones, key=lambda zone: zone[0].area):
        boxed = ((points >= shape.bounds[:2]) & (points <= shape.bounds[2:])).all(axis=1)
        area = prepared.prep(shape)
        for row in np.flatnonzero(boxed & np.isnan(found)):
            progress.check()
            if area.intersects(Point(points[row])):
                found[row] = density
    if np.isnan(found).all():
        raise InputError(
            "No station lies in a zone with a density; check the zones' CRS and field."
        )
    return found


def free_air_anomaly(
    gravity: FloatArray,
    latitude: ArrayLike | None,
    height: FloatArray,
    reading: Reading,
    ellipsoid: Ellipsoid,
    progress: Progress,
) -> FloatArray:
    if latitude is None or np.size(latitude) not in (1, height.size):
        raise InputError("Give one latitude, or one for each station.")
    if not (np.abs(latitude) <= 90).all():
        raise InputError("A latitude is beyond 90°; give latitudes in degrees.")
    normal = normal_gravity(latitude, ellipsoid) - free_air_correction(latitude, height)
    progress.note(f"Normal gravity is that of {ellipsoid.name}, with a second-order height term.")
    if reading is Reading.RELATIVE:
        progress.note("The readings are relative, so the free-air anomaly is set to average zero.")
        return np.asarray(gravity - normal - np.mean(gravity - normal))
    return _in_milligals(gravity, progress) - normal


def _in_milligals(gravity: FloatArray, progress: Progress) -> FloatArray:
    """Gravity is so nearly constant that its size tells its unit."""
    for unit, (factor, _) in GRAVITY.units.items():
        scaled = gravity * factor
        plausible = (scaled > ABSOLUTE_RANGE[0]) & (scaled < ABSOLUTE_RANGE[1])
        if plausible.mean() > 0.5:
            if factor != 1:
                progress.note(f"By its size the gravity is in {unit}; it is converted to mGal.")
            return np.where(plausible, scaled, np.nan)
    raise InputError(
        f"The values are around {np.median(gravity):,.6g}, not absolute gravity (about 980,000 "
        "mGal); choose another field, or say that they are relative or a free-air anomaly."
    )


def _note_heights(height: FloatArray, has_dem: bool, progress: Progress) -> None:
    if (height < 0).any():
        progress.note(
            f"{(height < 0).sum():,} stations are below sea level; their heights are taken as "
            "their own, not as the depth of water under a ship."
        )
    if (height == 0).any() and not has_dem:
        progress.note(
            f"{(height == 0).sum():,} stations are at height 0; if they are at sea, only a DEM "
            "of the sea floor can correct for the water."
        )
