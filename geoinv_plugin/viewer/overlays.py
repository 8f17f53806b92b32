"""What other map layers show along a section, and how it is drawn: geology, wells and horizons."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import patheffects, transforms
from matplotlib.patches import Patch
from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapLayer,
    QgsPoint,
    QgsRasterLayer,
    QgsRectangle,
    QgsRenderContext,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.base.arrays import FloatArray
from ...core.base.nodata import is_dummy
from ...core.base.units import LENGTH
from ...core.models.section import Section
from ...processing_provider.layers.crs.private import private_crs
from ...processing_provider.layers.domain import Layer
from ...processing_provider.layers.measurements import field_unit
from ...processing_provider.layers.raster.input import RasterSource
from ...processing_provider.layers.vector.input import Table
from ...processing_provider.reports.figures import literal

# Finer than the viewer's pixels.
_SAMPLES = 1500
_INK = "#16181b"
_HALO = [patheffects.withStroke(linewidth=3, foreground="white")]
_DASHES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D")
# Points, so that the strip keeps its height when the dock is resized.
STRIP = 11
# The letters of a whole name: "depth_id" and "basement_elevation" are not depths.
_DEPTH_NAME = re.compile(
    r"((total|well|hole|final|basement|bedrock)?depth(to)?(basement|bedrock)?|basement|tv?d)(m|ft)?"
)

LegendEntry = tuple[Any, str]


def draw_geology(axes: Any, view: Layer[Section], layer: QgsVectorLayer) -> list[LegendEntry]:
    """A strip along the top, of the units that the map draws under the line, in its colours."""
    distance, x, y = _samples(view, layer)
    points = [QgsPoint(*place) for place in zip(x.tolist(), y.tolist())]
    owner = np.full(distance.size, -1)
    swatches: list[tuple[str, str]] = []
    with _renderer_of(layer) as (renderer, context):
        legend = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems()}
        for feature in _features_near(layer, x, y):
            context.expressionContext().setFeature(feature)
            symbols = renderer.originalSymbolsForFeature(feature, context)
            inside = _inside(feature.geometry(), points, x, y) if symbols else []
            if inside:
                keys = renderer.legendKeysForFeature(feature, context)
                labels = [legend[key] for key in keys if legend.get(key)]
                owner[inside] = len(swatches)
                swatches.append((min(labels, default=layer.name()), symbols[0].color().name()))
    starts = np.flatnonzero(np.r_[True, np.diff(owner) != 0])
    edges = np.r_[distance[0], (distance[1:] + distance[:-1]) / 2, distance[-1]]
    above = transforms.offset_copy(
        axes.get_xaxis_transform(), axes.figure, y=STRIP / 2 + 1, units="points"
    )
    entries = {}
    for first, last in zip(starts, [*starts[1:], distance.size]):
        if owner[first] >= 0:
            label, colour = swatches[owner[first]]
            style = {"color": colour, "linewidth": STRIP, "solid_capstyle": "butt"}
            axes.plot(edges[[first, last]] / 1000, [1, 1], transform=above, clip_on=False, **style)
            entries[label, colour] = Patch(facecolor=colour, edgecolor=_INK, lw=0.4), label
    return list(entries.values())


def draw_wells(
    axes: Any, view: Layer[Section], layer: QgsVectorLayer, field: str, corridor: float
) -> None:
    """Wells within `corridor` (m) of the line, named by the layer's display expression."""
    table, distance, offsets = _points_near(view, layer, corridor)
    depths = _metres(table, field) if field else np.full(len(table), np.nan)
    context = QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(layer))
    naming, tops = QgsExpression(layer.displayExpression()), ground_at(view.data, distance)
    text = {"textcoords": "offset points", "va": "top", "fontsize": 8, "path_effects": _HALO}
    for feature, x, top, depth, offset in zip(
        table.features, distance / 1000, tops, depths, offsets
    ):
        context.setFeature(feature)
        label = f"{naming.evaluate(context) or feature.id()} ({abs(offset):,.0f} m off)"
        axes.plot([x, x], [top, top - depth], color=_INK, linewidth=1.6, path_effects=_HALO)
        axes.plot(x, top - depth, "_", color=_INK, markersize=10, markeredgewidth=2)
        axes.plot(x, top, "v", color=_INK, markersize=5, clip_on=False)
        axes.annotate(literal(label), (x, top), (5, -5), **text)


def draw_horizons(
    axes: Any, view: Layer[Section], layers: list[QgsMapLayer], corridor: float
) -> list[LegendEntry]:
    """Depths (m) below the ground: a raster's as a line with gaps, and picks as points."""
    dashes, markers, entries = cycle(_DASHES), cycle(_MARKERS), []
    for layer in layers:
        if isinstance(layer, QgsRasterLayer):
            distance = _samples(view, layer)[0]
            depth = _raster_along(view, layer, distance)
            style = {"linestyle": next(dashes), "linewidth": 1.4, "path_effects": _HALO}
        else:
            table, distance, _ = _points_near(view, layer, corridor)
            depth = _metres(table, "depth")
            style = {"linestyle": "", "marker": next(markers), "ms": 3.5, "mfc": "white"}
        elevation = ground_at(view.data, distance) - depth
        (line,) = axes.plot(distance / 1000, elevation, color=_INK, **style)
        shown = np.isfinite(elevation).any()
        entries.append((line, layer.name() if shown else f"{layer.name()} (off the line)"))
    return entries


def draw_legend(axes: Any, entries: list[LegendEntry]) -> None:
    handles, labels = zip(*entries)
    names, rows_of_five = [literal(label) for label in labels], math.ceil(len(entries) / 5)
    # Inside the deep corner, since a long legend outside would squeeze the section away.
    legend = axes.legend(handles, names, loc="lower right", ncol=rows_of_five, fontsize=8)
    legend.set_in_layout(False)


def ground_at(section: Section, distance: FloatArray) -> FloatArray:
    filled = section.present.any(axis=0)
    return np.interp(distance, section.distance[filled], section.ground[filled])


def is_horizon_layer(layer: QgsMapLayer) -> bool:
    """One-band rasters, and points with a depth, such as a traced horizon or Euler solutions."""
    if isinstance(layer, QgsRasterLayer):
        return bool(layer.bandCount() == 1 and layer.width())
    return (
        isinstance(layer, QgsVectorLayer)
        and layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
        and layer.fields().lookupField("depth") >= 0
    )


def depth_field(layer: QgsVectorLayer) -> str:
    """The first numeric field whose name says that it is a depth, if any."""
    names = (field.name() for field in layer.fields() if field.isNumeric())
    likely = (name for name in names if _DEPTH_NAME.fullmatch(re.sub(r"[\W_]", "", name.lower())))
    return next(likely, "")


def _metres(table: Table, field: str) -> FloatArray:
    return table.numbers(field) * _factor(field_unit(table, field, LENGTH))


def _factor(unit: str) -> float:
    return LENGTH.factor(unit or LENGTH.standard)


def _raster_along(view: Layer[Section], layer: QgsRasterLayer, distance: FloatArray) -> FloatArray:
    source, (easting, northing) = RasterSource(layer), view.data.line.locate(distance)
    bounds = (easting.min(), northing.min(), easting.max(), northing.max())
    window = source.layout.window(view.frame, bounds)
    if min(window[2:]) > 0:
        factor = 1 + max(window[2:]) // _SAMPLES
        values = source.read(1, window, factor)
        values[is_dummy(values)] = np.nan
        if np.isfinite(values).any():
            grid = source.layout.cut(window, factor).to_grid(values, view.frame, 1)
            return grid.sample(easting, northing) * _factor(LENGTH.declared(source.unit()))
    return np.full(distance.size, np.nan)


def _samples(view: Layer[Section], layer: QgsMapLayer) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Distances along the section, and their coordinates in the layer's CRS."""
    distance = np.linspace(*view.data.bounds[:2], _SAMPLES)
    crs = private_crs(layer.crs(), layer)
    return distance, *view.frame.from_frame(*view.data.line.locate(distance), crs)


def _features_near(layer: QgsVectorLayer, x: FloatArray, y: FloatArray) -> list[QgsFeature]:
    box = QgsRectangle(x.min(), y.min(), x.max(), y.max())
    box.grow(1e-6 * max(box.width(), box.height()))
    # A spatial index gives them in an order of its own.
    return sorted(layer.getFeatures(QgsFeatureRequest().setFilterRect(box)), key=QgsFeature.id)


def _points_near(
    view: Layer[Section], layer: QgsVectorLayer, corridor: float
) -> tuple[Table, FloatArray, FloatArray]:
    start, end = view.data.bounds[:2]
    line = view.data.line
    corners = line.between(start, end)[:, None] + corridor * np.array(
        [[1, 1], [1, -1], [-1, 1], [-1, -1]]
    )
    easting, northing = corners.reshape(-1, 2).T
    crs = private_crs(layer.crs(), layer)
    features = _features_near(layer, *view.frame.from_frame(easting, northing, crs))
    places = [next(feature.geometry().vertices()) for feature in features]
    x, y = np.array([(place.x(), place.y()) for place in places]).reshape(-1, 2).T
    distance, offset = line.project(*view.frame.to_frame(x, y, crs))
    near = (np.abs(offset) <= corridor) & (distance >= start) & (distance <= end)
    table = Table(layer.name(), layer.fields(), features, crs, layer.wkbType())
    return table.select(near), distance[near], offset[near]


def _inside(shape: QgsGeometry, points: list[QgsPoint], x: FloatArray, y: FloatArray) -> list[int]:
    box = shape.boundingBox()
    boxed = (x >= box.xMinimum()) & (x <= box.xMaximum())
    boxed &= (y >= box.yMinimum()) & (y <= box.yMaximum())
    if not boxed.any():
        return []
    engine = QgsGeometry.createGeometryEngine(shape.constGet())
    engine.prepareGeometry()
    return [index for index in np.flatnonzero(boxed) if engine.intersects(points[index])]


@contextmanager
def _renderer_of(layer: QgsVectorLayer) -> Iterator[tuple[Any, QgsRenderContext]]:
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    context.expressionContext().appendScopes(
        QgsExpressionContextUtils.globalProjectLayerScopes(layer)
    )
    renderer.startRender(context, layer.fields())
    try:
        yield renderer, context
    finally:
        renderer.stopRender(context)
