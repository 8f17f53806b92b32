"""Depth to basement along a line: the same inversion, on a mesh of one row."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry import LineString, box
from shapely.geometry.base import BaseGeometry

from ...base import DEFAULT_PROGRESS, InputError, Progress
from ...models.section import Section
from ...spatial.grid import Grid
from ...spatial.profile import Profile, ProfileLine
from ...spatial.stations import Stations
from ...spatial.voids import Screened, mask_fill
from ..plausibility import check_anomaly
from .density_law import DensityLaw, as_law
from .geology import Geology, Wells, zone_scale
from .inputs import BasementOptions, Inputs
from .inversion import Basement, first_noise, invert_inputs
from .survey import Survey

_MIN_POINTS = 5
_MAX_AUTOMATIC_COLUMNS, _MAX_COLUMNS = 2000, 20_000
# Wells farther from the line than this fraction of its length say little about it.
_WELL_CORRIDOR = 0.1
_LAYERS = 12
_NO_GEOLOGY, _DEFAULTS = Geology(), BasementOptions()


@dataclass(frozen=True, eq=False)
class BasementProfile:
    """The result of `invert_basement_profile`.

    Attributes
    ----------
    profile : Profile
        The data.
    model : Basement
        With grids of one row, and stations and wells whose easting is the distance (m).
    section : Section
        The sediments, with their density contrast (kg/m³).
    depth : ndarray
        Of the basement (m) under each point of the profile.
    """

    profile: Profile
    model: Basement
    section: Section

    @property
    def depth(self) -> np.ndarray:
        """Depth (m) under each point of the profile."""
        return self.at_points(self.model.depth)

    def at_points(self, row: Grid) -> np.ndarray:
        """Interpolate one of the model's grids to the profile's points.

        Parameters
        ----------
        row : Grid
            Such as `model.uncertainty` or `model.elevation`.

        Returns
        -------
        ndarray
        """
        return np.interp(self.profile.distance, row.easting, row.values[0])


def invert_basement_profile(
    profile: Profile,
    density: DensityLaw | float,
    *,
    strike_length: float | None = None,
    geology: Geology = _NO_GEOLOGY,
    options: BasementOptions = _DEFAULTS,
    executor: Executor | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> BasementProfile:
    """Invert a gravity profile for the depth of a basin that it crosses at right angles.

    Parameters
    ----------
    profile : Profile
        A residual anomaly (mGal), or a Bouguer anomaly if `geology` has outcrop.
    density : float or DensityLaw
        Density of the sediments minus that of the basement (kg/m³), such as -400.
    strike_length : float, optional
        The basin's length (m), half on each side of the line; by default endless (2D).
    geology : Geology, optional
        On the map. Wells within a tenth of the line's length are moved onto it.
    options : BasementOptions, optional
        Give an `ensemble` for the uncertainty; the plugin's is 32.
    executor : concurrent.futures.Executor, optional
        As for `invert_basement`.
    progress : Progress, optional

    Returns
    -------
    BasementProfile
    """
    law = as_law(density)
    profile.require(_MIN_POINTS, "a depth to basement")
    if strike_length is not None and not 0 < strike_length < math.inf:
        raise InputError("The strike length must be above 0 m; leave it unset for a 2D basin.")
    mesh = _row_of_columns(profile, strike_length, options.cell_size, progress)
    on_line = np.zeros(len(profile))
    data = Stations(profile.distance, on_line, profile.values, profile.elevation, profile.error)
    check_anomaly(data, progress)
    survey = Survey.over(mesh, data, np.ones(mesh.shape, bool))
    noise, known = first_noise(data, options, progress)
    along = _along_line(geology, profile.line, mesh, progress)
    inputs = Inputs(survey, noise, law, along, options, (strike_length is None, True), known=known)
    model = invert_inputs(data, inputs, executor, progress)
    return BasementProfile(profile, model, _section(profile.line, model, law, along))


def _row_of_columns(
    profile: Profile, strike_length: float | None, width: float | None, progress: Progress
) -> Grid:
    if width is None:
        finest = profile.length / min(3 * len(profile), _MAX_AUTOMATIC_COLUMNS)
        width = min(max(profile.spacing(), finest), profile.length / 20)
    if not profile.length / _MAX_COLUMNS <= width <= profile.length / 3:
        raise InputError(
            f"Columns {width:g} m wide do not suit a line of {profile.length:,.0f} m; use from "
            f"{profile.length / _MAX_COLUMNS:.2g} to {profile.length / 3:,.0f} m."
        )
    count = round(profile.length / width)
    width, across = profile.length / count, strike_length or profile.length
    progress.note(f"The basin is divided into {count + 1:,} columns, {width:,.4g} m wide.")
    return Grid.blank((1, count + 1), profile.distance[0] - width / 2, across / 2, width, across)


def _along_line(geology: Geology, line: ProfileLine, mesh: Grid, progress: Progress) -> Geology:
    """The geology that the line meets, drawn straight across the row."""
    trace = LineString(line.between(mesh.west, mesh.east))

    def crossings(shape: BaseGeometry) -> Iterator[tuple[float, float]]:
        met = trace.intersection(shape)
        for part in [] if met.is_empty else getattr(met, "geoms", [met]):
            distance = line.project(*np.array(part.coords)[:, :2].T)[0]
            yield distance.min(), distance.max()

    def bands(shape: BaseGeometry) -> list[BaseGeometry]:
        return [box(a, mesh.south, b, mesh.north) for a, b in crossings(shape) if b > a]

    outcrop = [band for shape in geology.outcrop for band in bands(shape)]
    places = [start for shape in geology.faults for start, _ in crossings(shape)]
    zones = [(band, value) for shape, value in geology.zones for band in bands(shape)]
    for name, given, met in (
        ("outcrop", geology.outcrop, outcrop),
        ("fault", geology.faults, places),
        ("contrast polygon", geology.zones, zones),
    ):
        if given and not met:
            progress.warn(f"The line meets no {name}, so none is used; check the layer's CRS.")
    dem = geology.dem and mask_fill(geology.dem, progress=progress)
    dem = dem and Screened.of(mesh.with_values(dem.sample(*line.locate(mesh.easting))))
    wells = geology.wells and _wells_on_line(geology.wells, line, mesh, progress)
    faults = [LineString([(x, mesh.south), (x, mesh.north)]) for x in places]
    top = geology.top and mesh.with_values(geology.top.sample(*line.locate(mesh.easting)))
    return Geology(outcrop, wells, faults, zones, dem, top, geology.top_contrast)


def _wells_on_line(wells: Wells, line: ProfileLine, mesh: Grid, progress: Progress) -> Wells:
    distance, offset = line.project(wells.easting, wells.northing)
    corridor = _WELL_CORRIDOR * (mesh.east - mesh.west)
    progress.note(f"Wells within {corridor:,.0f} m of the line are moved onto it.")
    # The others are put off the row, where they count as outside the area.
    aside = np.where(np.abs(offset) <= corridor, 0, 3 * mesh.north)
    return replace(wells, easting=distance, northing=aside)


def _section(line: ProfileLine, model: Basement, law: DensityLaw, geology: Geology) -> Section:
    row = model.depth
    ground = np.zeros(row.shape[1]) if model.ground is None else model.ground.filled().values[0]
    levels = np.linspace(0, max(model.max_depth, 1.0), 2 if law.constant else _LAYERS + 1)
    levels = np.union1d(levels, law.breaks[law.breaks < levels[-1]])
    top = 0.0 if geology.top is None else np.maximum(geology.top.filled().values[0], 0)
    edges = np.minimum(np.maximum(levels[:, None], top), row.values[0])
    # A skin of fill where the basement is bare keeps the section as long as its line.
    edges[1:] = np.maximum(edges[1:], edges[0] + 1e-3 * levels[1])
    scale = zone_scale(geology, row, law) * model.contrast / law.contrast
    contrast = scale * np.diff(law.mass(edges), axis=0) / np.maximum(np.diff(edges, axis=0), 1e-9)
    distance = row.west + row.cell_width * np.arange(row.shape[1] + 1)
    return Section(line, distance, ground - edges, ground, contrast, "density")
