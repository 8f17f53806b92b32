"""From the inputs to a problem and a first estimate, with checks that it can be a basin's."""

from __future__ import annotations

import math

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import BoolArray, FloatArray
from ...spatial.topography import check_coverage
from .columns import Basin, FlatColumns
from .covariances import GEOLOGICAL, Covariances, hyperpriors
from .density_law import SLAB, DensityLaw
from .geology import inside, joined_cells, zone_scale
from .inputs import Inputs
from .links import Links
from .problem import Estimate, Picks, Problem
from .regional import MIN_ON_OUTCROP, Separation
from .terrain import TerrainColumns

# Metres. Few basins are deeper, and a limit keeps an impossible anomaly from running away.
_MAX_BASIN_DEPTH = 15_000.0
# The mean depth's error, as a fraction of it: alone, and where wells know better.
_MEAN_ERROR, _MEAN_ERROR_WITH_WELLS = 1e-4, 0.1
# Of so many places across the map, the shallowest hold a free level: some as minimum depths, or,
# if nothing else ties it, fewer as bare basement.
_PLACES, _SHALLOW, _BARE = 144, 0.25, 0.1


def first_estimate(inputs: Inputs, progress: Progress) -> tuple[Estimate, FloatArray]:
    """The flat start, and its first step: the slab that would cause each cell's anomaly (m)."""
    survey, geology, options, law = inputs.survey, inputs.geology, inputs.options, inputs.law
    mesh, links = survey.mesh, _links(inputs, progress)
    scale, top = zone_scale(geology, mesh, law), _top(inputs, progress)
    if geology.zones and np.all(scale == 1):
        progress.warn("No polygon changes the contrast within the area; check them and their CRS.")
    above, known = _fields_above(inputs, top, scale, progress)
    data = survey.stations.values - survey.sampler @ (known + 0 * top)
    field = links.smoothed(survey.to_cells(data), mesh.cell_width)
    separation = _separation(inputs, progress)
    fit_level = options.fits_level or separation is not None
    regional = separation.regional(data) if separation else np.zeros(top.size)
    if fit_level and separation is None:
        regional += _first_level(inputs, field, top)
    anomaly = data - survey.sampler @ regional
    _require_sign(anomaly, law, inputs.noise)
    mass = law.mass(top) + (field - regional) / (SLAB * np.ravel(scale))
    deepest = _depth_limit(SLAB * mass[survey.covered.ravel()], inputs, progress)
    basin = Basin(mesh, law, deepest, inputs.extend, scale, inputs.ground, inputs.clearance)
    columns = FlatColumns(basin, progress=progress)
    lower = np.where(links.exposed, 0.0, np.clip(top, options.min_depth, deepest))
    upper = np.where(links.exposed, 0.0, deepest)
    depths = np.linspace(0, deepest, 2000)
    surface = np.interp(mass / law.contrast, law.mass(depths) / law.contrast, depths)
    # A contrast that has faded would give any depth at all.
    surface = np.minimum(surface, top + 3 * (mass - law.mass(top)) / law.contrast)
    priors = hyperpriors(mesh, anomaly, SLAB * law.contrast, inputs.white, options.geological_noise)
    problem = Problem(
        survey,
        links,
        columns,
        columns if basin.flat else TerrainColumns(basin, progress),
        lower,
        upper,
        base=np.where(links.exposed | (options.mean_depth is not None), 0.0, top),
        above=above,
        known=known,
        picks=_picks(inputs, surface, lower, tied=separation is not None),
        separation=separation,
        fit_level=fit_level,
        fit_contrast=options.fit_contrast,
        hyperpriors=priors,
        first_noise=inputs.noise,
    )
    covariances = Covariances(*(each.median for each in priors))
    # Short anomalies fit either as geology or as rugged relief, so start from the cautious side.
    covariances = covariances._replace(white=inputs.noise, geological=priors[GEOLOGICAL].upper)
    flat = np.full(top.size, float(options.start_depth or options.min_depth))
    bare = not np.maximum(flat, lower).any()
    field = np.zeros(top.size) if bare else problem.field(flat, 1.0, progress)
    return Estimate(problem, flat, 1.0, regional, field, covariances), surface


def _require_sign(anomaly: FloatArray, law: DensityLaw, noise: float) -> None:
    signed, wrong, right = by_sign(anomaly, law, noise)
    faint = np.sum(signed[right] ** 2) < 0.01 * np.sum(signed[wrong] ** 2)
    if wrong.any() and faint and right.mean() < 0.1:
        raise InputError(
            f"Nearly all of the anomaly is {'positive' if law.contrast < 0 else 'negative'}, the "
            f"wrong sign for a contrast of {law.contrast:g} kg/m³; change the contrast's sign "
            "(light sediments are negative) or remove the regional field first."
        )


def by_sign(
    anomaly: FloatArray, law: DensityLaw, noise: FloatArray | float
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """The anomaly with a basin's positive, and the data that are clearly wrong, and right, in sign.

    A stray few of the wrong sign do not count.
    """
    signed = anomaly * np.sign(law.contrast)
    threshold = np.maximum(3 * noise, 0.02 * float(np.abs(signed).max()))
    wrong = signed < -threshold
    return signed, wrong & (wrong.sum() > max(0.005 * wrong.size, 1)), signed > threshold


def _links(inputs: Inputs, progress: Progress) -> Links:
    geology, mesh = inputs.geology, inputs.survey.mesh
    joined = joined_cells(geology.faults, mesh)
    if geology.faults and joined is None:
        progress.warn("No fault crosses the area, so none is used; check their layer and its CRS.")
    exposed = inside(geology.outcrop, *mesh.centres()) if geology.outcrop else mesh.valid & False
    return Links(mesh, joined, exposed.ravel())


def _top(inputs: Inputs, progress: Progress) -> FloatArray:
    """The depth (m) in each cell of the top of the layer that is sought."""
    top, survey = inputs.geology.top, inputs.survey
    if top is None:
        return np.zeros(survey.covered.size)
    depth = top.sample(*survey.mesh.centres())
    check_coverage(depth[survey.covered], "cells", progress, name="top", quantity="depth")
    if np.nanmin(depth) < -0.05 * np.nanmax(np.abs(depth)):
        raise InputError(
            f"The top is negative (to {np.nanmin(depth):,.4g} m); give metres below the ground, "
            "positive downwards, not elevations."
        )
    limit = inputs.options.max_depth or np.inf
    if np.nanmin(depth) >= limit or np.nanmean(depth) >= (inputs.options.mean_depth or np.inf):
        raise InputError("The top lies below the maximum or the mean depth; check all three.")
    return np.maximum(survey.mesh.with_values(depth).filled().values, 0).ravel()


def _fields_above(
    inputs: Inputs, top: FloatArray, scale: FloatArray | float, progress: Progress
) -> tuple[FloatArray | float, FloatArray | float]:
    """Of the layer above the `top` (mGal): with the density law, and with its own contrast."""

    def field(law: DensityLaw, scale: FloatArray | float) -> FloatArray:
        mesh, heights = inputs.survey.mesh, (inputs.ground, inputs.clearance)
        basin = Basin(mesh, law, float(top.max()), inputs.extend, scale, *heights)
        columns = FlatColumns(basin, exact=True) if basin.flat else TerrainColumns(basin, progress)
        return columns.gravity(top.reshape(mesh.shape), progress).ravel()

    if not top.any():
        return 0.0, 0.0
    own = inputs.geology.top_contrast
    return field(inputs.law, scale), field(DensityLaw(own), 1.0) if own else 0.0


def _separation(inputs: Inputs, progress: Progress) -> Separation | None:
    if not inputs.geology.outcrop:
        return None
    stations = inputs.survey.stations
    exposed = inside(inputs.geology.outcrop, stations.easting, stations.northing)
    if exposed.all():
        raise InputError(
            "All the data lie on outcrop, which leaves no basin; give only the polygons of exposed "
            "basement, by a filter or a selection."
        )
    if exposed.sum() < MIN_ON_OUTCROP:
        progress.warn(
            f"Only {exposed.sum()} data lie on outcrop, too few to give the regional field, so "
            "the input is taken as a residual anomaly; check the polygons and their CRS."
        )
        return None
    progress.note(f"The regional field is solved with the {exposed.sum():,} data on outcrop.")
    return Separation.of(inputs.survey, exposed)


def _first_level(inputs: Inputs, field: FloatArray, top: FloatArray) -> float:
    """One (mGal) that suits the wells or the mean depth, and leaves few data of the wrong sign."""
    law, wells, survey = inputs.law, inputs.geology.wells, inputs.survey
    sign, mapped = np.sign(law.contrast), survey.covered.ravel()
    field = sign * (field + SLAB * law.mass(top))
    level = float(np.percentile((field - sign * SLAB * law.mass(top))[mapped], 2))
    if inputs.options.mean_depth is not None:
        mass = law.mass(inputs.options.mean_depth)
        return float(sign * min(level, field[mapped].mean() - sign * SLAB * mass))
    if wells is not None and wells.reached.any():
        at_wells = field[survey.mesh.cell_index(wells.easting, wells.northing)]
        levels = (at_wells - sign * SLAB * law.mass(wells.depth))[wells.reached]
        level = min(level, float(levels[wells.depth[wells.reached].argmin()]))
    return float(sign * level)


def _picks(inputs: Inputs, surface: FloatArray, lower: FloatArray, *, tied: bool) -> Picks:
    """`tied` says whether outcrop fixes the level."""
    wells, options, survey = inputs.geology.wells, inputs.options, inputs.survey
    rows: list[tuple] = []
    if wells is not None:
        rows += zip(wells.easting, wells.northing, wells.depth, wells.deviation, wells.reached)
    count, drilled = len(rows), wells is not None and bool(wells.reached.any())
    if options.fits_level and not tied and options.mean_depth is None:
        cells = _spread_cells(survey.covered)
        cells = cells[np.argsort((surface - lower)[cells].round(3), kind="stable")]
        cells = cells[: math.ceil(cells.size * (_SHALLOW if drilled else _BARE))]
        error = 2 * inputs.noise / abs(SLAB * inputs.law.contrast)
        easting, northing = (each.ravel()[cells] for each in survey.mesh.centres())
        rows += [(*each, error, not drilled) for each in zip(easting, northing, lower[cells])]
    if options.mean_depth is not None:
        fraction = _MEAN_ERROR_WITH_WELLS if drilled or tied else _MEAN_ERROR
        rows.append((np.nan, np.nan, options.mean_depth, fraction * options.mean_depth, True))
    table = np.reshape(rows, (-1, 5)).astype(float)
    from_well = np.arange(len(table)) < count
    return Picks(table[:, :2], table[:, 2], table[:, 3], table[:, 4] > 0, from_well)


def _spread_cells(covered: BoolArray) -> np.ndarray:
    area = covered.sum() / _PLACES
    step = math.ceil(area if len(covered) == 1 else math.sqrt(area))
    row, column = np.nonzero(covered)
    chosen = ((row % step == step // 2) | (len(covered) <= step)) & (column % step == step // 2)
    return np.flatnonzero(covered)[chosen if chosen.any() else np.s_[:]]


def _depth_limit(slab: FloatArray, inputs: Inputs, progress: Progress) -> float:
    """`slab` is the anomaly (mGal) of each column, from the ground down."""
    law, options, wells = inputs.law, inputs.options, inputs.geology.wells
    peak = max(float(np.max(slab * np.sign(law.contrast))), 3 * inputs.noise)
    thickness = law.slab_thickness(peak)
    limit = min(10 * thickness, max(_MAX_BASIN_DEPTH, 2 * min(thickness, 1e5)), law.spent_depth())
    if math.isinf(thickness) and not options.fit_contrast:
        progress.warn(
            f"The anomaly of {peak:.3g} mGal is too large for any depth with this density law, so "
            "the deepest part is not real; give a larger contrast, deep contrast or decay length."
        )
    known = 0.0 if wells is None else float((wells.depth + wells.tolerance).max())
    given = (options.min_depth, options.start_depth or 0, options.mean_depth or 0)
    limit = max(limit, 2 * max(known, *given))
    return limit if options.max_depth is None else min(options.max_depth, 5 * limit)
