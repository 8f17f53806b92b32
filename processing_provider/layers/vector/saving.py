"""Features into a file of any format, a memory layer or a database."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsFeatureSink,
    QgsField,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ....core.base import InputError, Progress
from ....core.formats.staging import CHUNK, require_room, writing
from ...destinations import Destination, named_layer
from ...run import Run
from ...styles import Style
from ..crs.private import replace_crs
from ..drafts import drafted
from ..geopackage.database import add_metadata, opened, record_no_crs
from ..geopackage.points import fill_layer
from ..post_processor import PostProcessor, provenance
from .features import Column, Features, Points

# What a spreadsheet would run as a formula; signed numbers are harmless.
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+([eE][+-]?\d+)?$).")
# A generous mean for a cell with its share of the geometry, the index and the journal.
_CELL_BYTES = 64


def save_features(
    run: Run, parameter: str, features: Features, title: str, style: Style | None
) -> None:
    aliases = {field.name(): field.alias() for field in features.fields if field.alias()}
    post_processor = PostProcessor(run, title, style, aliases)
    if parameter in run.outputs.files:
        _save_file(run, parameter, features, post_processor)
    else:
        run.outputs.defer(partial(_save_to_sink, run, parameter, features, post_processor))


def _save_file(run: Run, parameter: str, features: Features, post_processor: PostProcessor) -> None:
    output, earlier = run.outputs.files[parameter], run.outputs.earlier_version(parameter)
    options = _options(output, features, run.progress)
    if earlier is not None:
        actions = QgsVectorFileWriter.ActionOnExistingFile
        options.actionOnExistingFile = actions.CreateOrOverwriteLayer
    if options.driverName == "CSV":
        features = _escape_formulas(features)
    in_bulk = output.is_geopackage and features.is_plain()
    path = run.outputs.stage(parameter)
    with drafted(path, earlier) as draft:
        context = run.context.transformContext()
        writer = QgsVectorFileWriter.create(draft, *features.schema(), context, options)
        try:
            if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
                reason = " ".join(writer.errorMessage().replace(draft, path.name).split())
                raise InputError(f"Cannot write '{path.name}': {reason}")
            if not in_bulk:
                _fill(writer, features, path.name, run.progress)
        finally:
            del writer
        if output.is_geopackage:  # This makes the tables that hold metadata, too.
            dataset = gdal.OpenEx(draft, gdal.OF_UPDATE)
            dataset.GetLayer(0).SetMetadata(provenance(run))
            del dataset
        uri = f"{draft}|layername={output.layer}" if output.shares_file else draft
        post_processor.attach_to_file(run, parameter, QgsVectorLayer(uri, path.stem, "ogr"), path)
    if output.is_geopackage:
        with opened(path, staged=True) as database:
            add_metadata(database, output.layer, post_processor.metadata_xml())
            if features.geometries is not None and not features.crs.isValid():
                record_no_crs(database)
            if in_bulk:
                columns = dict(zip((field.name() for field in features.fields), features.columns))
                xy = features.geometries.xy if isinstance(features.geometries, Points) else None
                fill_layer(database, output.layer, columns, xy, run.progress)


def _save_to_sink(
    run: Run, parameter: str, features: Features, post_processor: PostProcessor
) -> None:
    """QGIS drops an earlier table at once, so a database in a file must first have the room."""
    file, label = named_layer(run.outputs.sinks[parameter]).path, run.label(parameter)
    if file.is_absolute() and file.parent.is_dir():
        with writing(file):
            require_room(file, CHUNK + _CELL_BYTES * len(features) * (len(features.fields) + 1))
    flags = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
    sink, destination = run.algorithm.parameterAsSink(
        run.parameters, parameter, run.context, *features.schema(), flags
    )
    if sink is None:
        raise InputError(f"Cannot create '{label}'; choose another destination.")
    _fill(sink, features, label, run.progress)
    del sink  # Closing it completes the layer.
    layer = QgsProcessingUtils.mapLayerFromString(destination, run.context)
    run.outputs.results[parameter] = destination
    if layer is None:
        return
    if 0 <= layer.featureCount() < len(features):
        raise InputError(f"The database did not keep every row of '{label}'; see if it is full.")
    if layer.providerType() == "memory" or not features.crs.isValid():
        replace_crs(layer, features.crs)
    post_processor.attach_to_sink(run, parameter, layer)


def _options(output: Destination, features: Features, progress: Progress) -> Any:
    options, file = QgsVectorFileWriter.SaveVectorOptions(), output.path.name
    options.driverName = QgsVectorFileWriter.driverForExtension(Path(file).suffix.lower())
    options.fileEncoding, options.layerName = "UTF-8", output.layer
    if not options.driverName:
        raise InputError(f"QGIS cannot write features to '{file}'; choose a .gpkg file.")
    names = [field.name().lower() for field in features.fields]
    if options.driverName == "GPKG":
        options.layerOptions = _geopackage_options(output, dict(zip(names, features.columns)))
    elif options.driverName == "CSV" and features.geometries is not None:
        points = QgsWkbTypes.flatType(features.wkb_type) == QgsWkbTypes.Type.Point
        as_columns = points and not {"x", "y"} & set(names)
        options.layerOptions = [f"GEOMETRY={'AS_XY' if as_columns else 'AS_WKT'}"]
    elif options.driverName == "ESRI Shapefile" and max(map(len, names), default=0) > 10:
        progress.warn(
            f"'{file}' is a shapefile, which cuts field names to 10 letters; styles and "
            "later steps may need a GeoPackage."
        )
    return options


def _geopackage_options(output: Destination, columns: dict[str, Column]) -> list[str]:
    """Move the format's own columns out of the way of fields that only share their names."""
    geometry = output.geometry or "geom"
    options = [f"GEOMETRY_NAME={'geoinv_geometry' if geometry.lower() in columns else geometry}"]
    if "fid" in columns:
        keys = columns["fid"].tolist()
        if set(map(type, keys)) - {int} or keys != sorted(set(keys)):
            options.append("FID=geoinv_fid")
    return options


def _escape_formulas(features: Features) -> Features:
    def escape(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    fields = [QgsField(field) for field in features.fields]
    for field in fields:
        field.setName(escape(field.name()))
    columns = [
        np.fromiter(map(escape, each.tolist()), object) if each.dtype.kind in "OU" else each
        for each in features.columns
    ]
    return replace(features, fields=fields, columns=columns)


def _fill(sink: QgsFeatureSink, features: Features, name: str, progress: Progress) -> None:
    for batch in features.batches(progress):
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise InputError(f"Cannot write '{name}': {' '.join(sink.lastError().split())}")
