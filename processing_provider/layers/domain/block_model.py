"""A block model's GeoTIFF: a band per layer from the top, and tags for all the rest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....core.base import InputError
from ....core.base.arrays import FloatArray
from ....core.formats.models.tags import check_version, decode_model, encode_tags, named_layers
from ....core.models.block_model import BlockModel
from ....core.spatial.grid import Grid
from ... import parameters as p
from ...run import Run
from ...styles.models import model_scale
from ...styles.renderers import pseudocolour
from ..crs.frame import Crs, MetricFrame
from ..crs.private import create_crs
from ..raster.input import open_raster, read_grid
from ..raster.layout import RasterLayout
from ..raster.output import write_raster
from . import Layer


def model_parameter() -> Any:
    return p.raster("MODEL", "Density model", "The result of the 3D density inversion.")


def require_geotiff(run: Run, parameter: str) -> None:
    """Other formats would lose the tags, or keep them in a file that a copy leaves behind."""
    path = run.outputs.files[parameter].path
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(
            f"'{path.name}' could not hold the model's layer depths; choose a .tif file."
        )


def write_model(
    run: Run, parameter: str, model: BlockModel, frame: MetricFrame, layout: RasterLayout
) -> None:
    own = RasterLayout.of_grid(model.mesh.ground, frame)
    tags = encode_tags(model, own.crs.toWkt(Crs.WktVariant.WKT_PREFERRED), own.geotransform)
    bands = {}
    for name, layer in named_layers(model).items():
        run.progress.check()
        bands[name] = layout.from_grid(layer, frame)
    title = f"{model.label.capitalize()} model"
    # The top layer is thin and nearly blank, so the map shows the one with the most in it.
    style = pseudocolour(model_scale(model), band=model.strongest_layer + 1)
    write_raster(run, parameter, bands, layout, title=title, style=style, metadata=tags)


def read_model(
    run: Run, parameter: str = "MODEL", frame: MetricFrame | None = None
) -> Layer[BlockModel]:
    source = open_raster(run, parameter)
    check_version(source.metadata(), source.name)
    layer = read_grid(run, parameter, frame, all_bands=True)

    def to_cells(surface: FloatArray, geotransform: tuple[float, ...], wkt: str | None) -> Grid:
        crs = layer.layout.crs if wkt is None else create_crs(wkt)
        stored = RasterLayout(crs, geotransform, (surface.shape[0], surface.shape[1]))
        values = stored.to_grid(surface, layer.frame, 1).sample_nearby(*layer.grid.centres())
        return layer.grid.with_values(values)

    bands = np.array([band.values for band in layer.bands])
    model = decode_model(source.metadata(), layer.name, bands, layer.layout.geotransform, to_cells)
    return Layer(layer.name, model, layer.frame, layer.layout)
