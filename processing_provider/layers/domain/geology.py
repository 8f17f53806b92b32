"""The density law and the geological layers that the basement algorithms share."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ....core.base import InputError, naming
from ....core.base.units import DENSITY, LENGTH
from ....core.gravity.basement.density_law import DensityLaw, check_contrast
from ....core.gravity.basement.geology import Geology, Wells
from ... import parameters as p
from ...run import Run
from ..crs.frame import MetricFrame
from ..measurements import (
    dem_unit,
    height_unit,
    in_standard_unit,
    read_dem,
    read_field,
    survey_height_parameters,
)
from ..raster.input import read_grid
from ..raster.layout import Bounds
from ..vector.input import Table, read_points
from ..vector.shapes import read_shapes

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ROW = re.compile(rf"\s*({_NUMBER})(?:\s*[,:=]\s*|\s+)({_NUMBER})\s*")


def density_parameters() -> list[p.Definition]:
    return [
        p.number(
            "CONTRAST",
            "Density contrast (kg/m³)",
            "Sediments minus basement, at the surface: about -300 to -600 for a young basin. It "
            "is positive for a fill that is denser than its surroundings.",
        ),
        p.optional_number(
            "DECAY_LENGTH",
            "Decay length of the contrast (m)",
            "With compaction, by this depth the contrast has gone 63 % of the way to the "
            "deep contrast. If not set, the contrast is constant.",
        ),
        p.optional_number(
            "DEEP_CONTRAST",
            "Deep contrast (kg/m³)",
            "What the contrast decays to, with a decay length; 0 if not set.",
        ),
        *p.advanced(
            p.text(
                "CONTRAST_TABLE",
                "Table of contrasts (depth in m, kg/m³)",
                "Instead of a decay length: pairs such as '500 -400; 2000 -150'. The contrast runs "
                "straight from the surface value through each pair. Repeat a depth for a step.",
                optional=True,
            ),
            p.vector(
                "ZONES",
                "Polygons with their own contrast",
                "Within each, the whole density law is scaled to the polygon's surface contrast.",
                "polygon",
                optional=True,
            ),
            p.field(
                "ZONE_FIELD",
                "Polygons' contrast field (kg/m³)",
                "Sediments minus basement, at the surface.",
                "ZONES",
                optional=True,
            ),
        ),
    ]


def ground_parameters() -> list[p.Definition]:
    dem_tip = "The sediments then hang from the real ground or sea floor. For the Moho, give none."
    height_tip = "The stations stand at these heights. Without a DEM they also give the ground."
    return [
        p.raster("DEM", "Ground elevation, DEM (m)", dem_tip, optional=True),
        p.field("HEIGHT_FIELD", "Station height field (m)", height_tip, "STATIONS", optional=True),
        *survey_height_parameters(),
        height_unit(),
        dem_unit(),
    ]


def geology_parameters() -> list[p.Definition]:
    return [
        p.vector(
            "OUTCROP",
            "Basement outcrop",
            "Polygons of exposed basement. The depth is zero there, and the data on them give the "
            "regional field, so the input may be a Bouguer anomaly.",
            "polygon",
            optional=True,
        ),
        p.vector(
            "FAULTS", "Faults", "Lines across which the depth may step.", "line", optional=True
        ),
        p.vector(
            "WELLS",
            "Wells or seismic picks",
            "Points of known depth to basement, which the result honours.",
            "point",
            optional=True,
        ),
        p.field(
            "WELL_FIELD",
            "Well depth field (m)",
            "Vertical depth to basement below the ground; not an elevation.",
            "WELLS",
            optional=True,
        ),
        p.flag(
            "FIT_CONTRAST",
            "Fit the contrast and an offset to the wells",
            "Scales the density law and adds a constant to the anomaly until gravity best matches "
            "the wells. It works best with wells both shallow and deep.",
        ),
        p.flag(
            "FIT_OFFSET",
            "Fit an offset only",
            "Solves for the anomaly's constant level and keeps the contrast. Without wells, the "
            "basement is taken to be bare where the anomaly is smallest.",
        ),
        p.size(
            "MEAN_DEPTH",
            "Mean depth of a buried interface (m)",
            "For a basement or Moho that never crops out. The anomaly's level is then fitted, so "
            "that the map's mean is this depth; wells may move it.",
        ),
        *p.advanced(
            p.field(
                "WELL_ERROR_FIELD",
                "Well error field (m)",
                "One standard deviation, for seismic picks, MT horizons or Euler depths. A point "
                "that has one is weighed by it, and not held to the tolerance.",
                "WELLS",
                optional=True,
            ),
            p.field(
                "WELL_REACHED_FIELD",
                "Well reached basement field (yes/no)",
                "Wells with no, false or 0 here stopped short, and give only a minimum depth.",
                "WELLS",
                optional=True,
                numeric=False,
            ),
            p.unit("WELL_UNIT", "Well depth unit", LENGTH),
            p.size(
                "WELL_TOLERANCE",
                "Well tolerance (m)",
                "How far the result may be from a well. If not set, 2 % of each well's depth.",
            ),
            p.raster(
                "TOP",
                "Base of a known layer above (m below the ground)",
                "The contrast applies only below it, and the result is nowhere shallower.",
                optional=True,
            ),
            p.optional_number(
                "TOP_CONTRAST",
                "Contrast of the layer above (kg/m³)",
                "Its gravity is stripped from the data. If not set, they are taken as free of it.",
            ),
        ),
    ]


def read_law(run: Run) -> DensityLaw:
    decay, deep = run.optional_number("DECAY_LENGTH"), run.optional_number("DEEP_CONTRAST")
    if deep and decay is None:
        run.progress.warn(f"'{run.label('DEEP_CONTRAST')}' has no effect without a decay length.")
    rows = [row for row in re.split(r"[;\n]", run.text("CONTRAST_TABLE")) if row.strip()]
    table = []
    for row in rows:
        pair = _ROW.fullmatch(row.replace("−", "-"))
        if pair is None:
            raise InputError(
                f"'{row.strip()[:40]}' in the table of contrasts is not a depth and a contrast; "
                "write pairs such as '500 -400; 2000 -150', with decimal points."
            )
        table.append((float(pair[1]), float(pair[2])))
    law = DensityLaw(run.number("CONTRAST"), decay, (deep or 0.0) * (decay is not None), table)
    if law.contrast != run.number("CONTRAST"):
        run.progress.note(f"The table's contrast at 0 m, {law.contrast:g} kg/m³, is the one used.")
    return law


def read_geology(run: Run, frame: MetricFrame, bounds: Bounds, cell_size: float) -> Geology:
    """Those layers that are declared and given. The DEM is read within `bounds` only."""
    outcrop, faults = (
        read_shapes(run, name, frame).shapes if run.given(name) else []
        for name in ("OUTCROP", "FAULTS")
    )
    dem = None
    if run.given("DEM"):
        dem = read_dem(run, frame, bounds, cell_size / 2).grid
    wells = _read_wells(run, frame) if run.given("WELLS") else None
    top, above = None, run.optional_number("TOP_CONTRAST") or 0.0
    if run.given("TOP"):
        layer = read_grid(run, "TOP", frame, bounds=bounds, finest_cell=cell_size / 2)
        top = in_standard_unit(run, layer, LENGTH).grid
    return Geology(outcrop, wells, faults, _read_zones(run, frame), dem, top, above)


def _read_zones(run: Run, frame: MetricFrame) -> list[tuple[Any, float]]:
    if not run.given("ZONES"):
        return []
    layer = read_shapes(run, "ZONES", frame)
    contrasts = read_field(run, layer.table, run.text("ZONE_FIELD"), DENSITY)
    if lacking := int(np.isnan(contrasts).sum()):
        run.progress.note(f"{lacking:,} polygons of '{layer.table.name}' have no contrast.")
    zones = [(shape, value) for shape, value in zip(layer.shapes, contrasts) if np.isfinite(value)]
    with naming(layer.table.name):
        for _, value in zones:
            check_contrast(value)
    return zones


def _read_wells(run: Run, frame: MetricFrame) -> Wells:
    points = read_points(run, "WELLS", frame)
    field, name = run.text("WELL_FIELD"), points.table.name
    depth = read_field(run, points.table, field, LENGTH, "WELL_UNIT")
    known = np.isfinite(depth)
    if not known.any():
        raise InputError(f"No well of '{name}' has a value in '{field}'; choose another field.")
    if not known.all():
        run.progress.warn(f"{(~known).sum():,} wells of '{name}' have no depth and are left out.")
    points, tolerance = points.select(known), run.optional_number("WELL_TOLERANCE")
    table, flags = points.table, run.text("WELL_REACHED_FIELD")
    tolerances = np.array(np.nan if tolerance is None else tolerance)
    depth, reached = depth[known], np.array(table.texts(flags) if flags else True)
    error, field = np.array(np.nan), run.text("WELL_ERROR_FIELD")
    if field:
        error = read_field(run, table, field, LENGTH, "WELL_UNIT")
    with naming(name):
        places = points.easting, points.northing
        return Wells(*places, depth, tolerances, reached, _names(table), error)


def _names(table: Table) -> np.ndarray:
    field = table.name_field()
    return np.array(table.texts(field) if field else [str(each.id()) for each in table.features])
