"""The one writer of sections: folded on the map, standing in 3D, and as a raster."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsGeometry

from ....core.base import require_memory
from ....core.base.arrays import FloatArray
from ....core.models.section import Section
from ....core.models.section_sheet import decorate, fold_section
from ... import parameters as p
from ...run import Run
from ...styles import Style
from ...styles.models import cell_style, section_caption, section_scale, standing_style
from ...styles.scales import Scale
from ...styles.sheet import folded_style
from ..crs.frame import Crs, MetricFrame, wgs84
from ..raster.layout import RasterLayout
from ..raster.output import write_raster
from ..vector.output import write_features

SECTION_OUTPUTS = ("SECTION", "SECTION_3D", "SECTION_RASTER")
# Metres. An exactly vertical polygon is invalid, and stops QGIS's own algorithms.
_LEAN = 0.01
# So that a column's trace fits a shapefile's text field.
_MAX_TRACE_VERTICES = 8
_RASTER_COLUMNS, _RASTER_ROWS = 1000, 500
_BYTES_PER_CELL = 2500


def section_parameters(*, optional: bool = False) -> list[p.Definition]:
    """`EXAGGERATION` (advanced) and the three outputs. `optional` applies to `SECTION`.

    The dialog makes `SECTION` by default either way.
    """
    exaggeration = p.optional_number(
        "EXAGGERATION",
        "Vertical exaggeration",
        "Of the section on the map; 1 is true to scale. If not set, a round number is chosen "
        "that makes the section up to a third as tall as it is long.",
        minimum=0.01,
    )
    folded_tip = "Cells folded flat beside the line, with a frame and depth ticks, for the 2D map."
    folded = p.vector_output("SECTION", "Section", folded_tip, "polygon", optional=optional)
    standing_tip = "Cells standing under the line at their true elevations, for the 3D view."
    raster_tip = "Distance (m) by elevation (m), with no CRS, for layouts and contouring."
    return [
        *p.advanced(exaggeration),
        p.by_default(folded),
        p.vector_output("SECTION_3D", "Section in 3D", standing_tip, "polygon", optional=True),
        p.raster_output("SECTION_RASTER", "Section as a raster", raster_tip, optional=True),
    ]


def wants_section(run: Run) -> bool:
    return any(run.wants(name) for name in SECTION_OUTPUTS)


def write_section(
    run: Run,
    section: Section,
    frame: MetricFrame,
    title: str,
    *,
    scale: Scale | None = None,
    extra: Mapping[str, Any] | None = None,
    caption: str | None = None,
) -> None:
    """Write the outputs of `section_parameters` that are wanted, in the frame's source CRS.

    `scale` fixes the colours. `extra` holds more fields, each an array of numbers or text that
    broadcasts to the cells. `caption` replaces the heading, such as "Density (kg/m³)".
    """
    if not wants_section(run):
        return
    scale, caption = scale or section_scale(section), caption or section_caption(section)
    if run.wants("SECTION") or run.wants("SECTION_3D"):
        count = int(section.present.sum())
        job = f"A section of {count:,} cells"
        require_memory(count * _BYTES_PER_CELL, job, "use a shorter line or larger cells")
        fields = _fields(section, frame, extra or {})
        if run.wants("SECTION"):
            rings, style = _fold(run, section, frame, scale, caption)
            write_cells(run, "SECTION", frame, rings, fields, title, style)
        if run.wants("SECTION_3D"):
            style = partial(standing_style, section, scale)
            write_cells(run, "SECTION_3D", frame, _stand(section), fields, f"{title}, 3D", style)
    if run.wants("SECTION_RASTER"):
        values, layout = _rasterise(section)
        name = f"{title}, distance by elevation"
        write_raster(run, "SECTION_RASTER", {caption: values}, layout, name, scale)


def _fields(section: Section, frame: MetricFrame, extra: Mapping[str, Any]) -> dict[str, Any]:
    traces, crs_name = _traces(section, frame)
    columns = {
        "distance": section.distance,
        "depth": section.depth,
        "elevation": section.elevation,
        "width": section.width,
        "thickness": section.thickness,
        section.quantity: np.asarray(section.values, float),
        **({} if section.confidence is None else {"confidence": section.confidence}),
        **extra,
    }
    present = section.present
    cells = {name: np.broadcast_to(each, present.shape)[present] for name, each in columns.items()}
    column = np.nonzero(present)[1]
    return {
        **cells,
        "cell": np.arange(column.size),
        "trace": [traces[each] for each in column],
        "trace_crs": [crs_name] * column.size,
    }


def _traces(section: Section, frame: MetricFrame) -> tuple[list[str], str]:
    """The stretch of the line above each column as WKT, and the name of its CRS.

    A CRS with no portable name gives way to WGS 84. One that is not tied to the globe cannot be
    reprojected, so it needs no name.
    """
    crs, name = frame.source_crs, frame.source_crs.authid()
    if not name or name.startswith("USER"):
        crs, name = (wgs84(), "EPSG:4326") if frame.system(crs).on_globe() else (crs, "")
    stretches = []
    for start, end in zip(section.distance_edges, section.distance_edges[1:]):
        points = section.line.between(start, end)
        if len(points) > _MAX_TRACE_VERTICES:
            even = np.linspace(start, end, _MAX_TRACE_VERTICES)
            points = np.column_stack(section.line.locate(even))
        stretches.append(points)
    placed = to_crs(frame, np.concatenate(stretches), crs)
    parts = np.split(placed, np.cumsum([len(each) for each in stretches])[:-1])
    texts = (",".join(f"{x:.12g} {y:.12g}" for x, y in part) for part in parts)
    return [f"LINESTRING({text})" for text in texts], str(name)


def _fold(
    run: Run, section: Section, frame: MetricFrame, scale: Scale, caption: str
) -> tuple[FloatArray, Style]:
    sheet = fold_section(section, run.optional_number("EXAGGERATION"))
    if not run.given("EXAGGERATION"):
        run.progress.note(
            f"The section is folded beside its line with a vertical exaggeration of "
            f"{sheet.exaggeration:g}, to suit its length."
        )
    rings = sheet.place(*section.corners())
    cells, decorations = partial(cell_style, section, scale), decorate(section, sheet, caption)
    return rings, folded_style(cells, scale.unit, sheet, decorations, rings, partial(to_crs, frame))


def _stand(section: Section) -> FloatArray:
    distance, elevation = section.corners()
    points = np.stack(section.line.locate(distance), axis=-1)
    step = points[:, 1] - points[:, 0]
    heading = np.arctan2(step[:, 1], step[:, 0])
    points[:, 2:4] += _LEAN * np.column_stack([np.sin(heading), -np.cos(heading)])[:, None]
    return np.dstack([points, elevation])


def to_crs(frame: MetricFrame, points: FloatArray, crs: Crs | None = None) -> FloatArray:
    """Points of the frame, with x and y on the last axis, in `crs` or else its source CRS."""
    crs = frame.source_crs if crs is None else crs
    return np.stack(frame.from_frame(points[..., 0], points[..., 1], crs, shape=True), axis=-1)


def write_cells(
    run: Run,
    parameter: str,
    frame: MetricFrame,
    rings: FloatArray,
    fields: Mapping[str, Any],
    title: str,
    style: Style,
) -> None:
    """`rings` are closed, of five points in the frame; those of standing cells have a z."""
    standing = rings.shape[2] == 3
    placed = np.dstack([to_crs(frame, rings), rings[..., 2:]]).astype("<f8")
    # Well-known binary: little-endian, the type, one ring, five points.
    header = b"\x01" + np.array([1003 if standing else 3, 1, 5], "<u4").tobytes()
    geometries = [QgsGeometry() for _ in placed]
    for geometry, ring in zip(geometries, placed):
        geometry.fromWkb(header + ring.tobytes())
    kind = "PolygonZ" if standing else "Polygon"
    write_features(run, parameter, geometries, kind, frame.source_crs, fields, title, style)


def _rasterise(section: Section) -> tuple[FloatArray, RasterLayout]:
    """The section's own cells where they are even, and otherwise fine pixels."""
    start, end, bottom, top = section.bounds
    columns = _pixel_count(section.distance_edges, start, end, _RASTER_COLUMNS)
    rows = _pixel_count(section.elevation_edges, bottom, top, _RASTER_ROWS)
    width, height = (end - start) / columns, (top - bottom) / rows
    values = section.sample(
        start + width * (np.arange(columns) + 0.5), top - height * (np.arange(rows)[:, None] + 0.5)
    )
    return values, RasterLayout(Crs(), (start, width, 0.0, top, 0.0, -height), (rows, columns))


def _pixel_count(edges: FloatArray, low: float, high: float, fine: int) -> int:
    inside = np.unique(np.round(edges[(edges >= low) & (edges <= high)], 5))
    steps = np.diff(inside)
    return steps.size if np.ptp(steps) <= 1e-3 * steps.min() else max(fine, 2 * len(edges))
