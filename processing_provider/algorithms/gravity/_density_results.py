"""The outputs of the 3D density inversion."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Union

from ....core.arrays import FloatArray
from ....core.formats.ubc import write_ubc_mesh, write_ubc_model
from ....core.gravity.density.inversion import DensityInversion
from ....core.gravity.gridding import grid_stations
from ....core.grid import Grid
from ... import parameters as p
from ...layers.density_model import write_model
from ...layers.points import StationLayer
from ...layers.raster_layout import RasterLayout
from ...layers.raster_output import write_grid
from ...layers.rasters import GridLayer
from ...layers.vector_output import write_augmented
from ...run import Run
from ...styles.rasters import pseudocolour
from ...styles.scales import DEPTH, FIELD, Scale
from ...styles.vectors import graduated

Source = Union[GridLayer, StationLayer]

# Past this, a model is written on its own cells and not on the finer ones of the input grid.
_MOST_BLOCKS = 30_000_000


def result_parameters() -> list[Any]:
    residual_tip = "Observed less predicted (mGal); that of stations is gridded."
    fit_tip = "The stations with the fields predicted and misfit (observed less predicted, mGal)."
    seen_tip = "The depth (m) below which the data say nothing. The model holds it too."
    model_tip = "Contrasts in g/cm³ on flat layers, with -100 for the air and for nodata."
    return [
        p.raster_output("OUTPUT", "Density model", "A GeoTIFF with a band per layer from the top."),
        p.raster_output(
            "PREDICTED", "Predicted gravity", "With the regional field (mGal).", optional=True
        ),
        p.raster_output("RESIDUAL", "Residual", residual_tip, optional=True),
        p.vector_output("STATION_FIT", "Fit at the stations", fit_tip, "point", optional=True),
        p.raster_output("INVESTIGATION_DEPTH", "Depth of investigation", seen_tip, optional=True),
        p.file_output("UBC_MESH", "UBC-GIF mesh", "For the UBC-GIF model.", "Meshes (*.msh)"),
        p.file_output("UBC_MODEL", "UBC-GIF model", model_tip, "Density models (*.den)"),
        p.report_output(),
        p.number_output("RMS", "RMS misfit (mGal)"),
    ]


def write_results(run: Run, source: Source, result: DensityInversion) -> None:
    model, frame, ground = result.model, source.frame, result.model.mesh.ground
    layout = RasterLayout.of_grid(ground, frame)
    if isinstance(source, GridLayer) and not run.given("CELL_SIZE"):
        blocks = source.grid.values.size * len(model.density)
        layout = source.layout if blocks <= _MOST_BLOCKS else layout
    write_model(run, "OUTPUT", model, frame, layout)
    write_grid(
        run,
        "INVESTIGATION_DEPTH",
        ground.with_values(model.investigation_depth),
        frame,
        title="Depth of investigation",
        style=pseudocolour(Scale(DEPTH, 0, model.mesh.max_depth, "m")),
        layout=layout,
    )
    _write_fit(run, source, result)
    if run.wants("UBC_MESH"):
        write_ubc_mesh(run.outputs.stage("UBC_MESH"), model)
        crs = frame.crs.authid() or "the working CRS"
        scaled = f" times {frame.x_scale:.9g} (x) and {frame.y_scale:.9g} (y)"
        plain = frame.x_scale == frame.y_scale == 1
        run.progress.note(
            f"The UBC-GIF mesh has the coordinates of {crs}{'' if plain else scaled}."
        )
    if run.wants("UBC_MODEL"):
        write_ubc_model(run.outputs.stage("UBC_MODEL"), model, progress=run.progress)
    run.set_number("RMS", result.rms)


def _write_fit(run: Run, source: Source, result: DensityInversion) -> None:
    observed = (source.grid if isinstance(source, GridLayer) else source.stations).values
    residual = observed - result.predicted
    scale = Scale.about_zero(residual, "mGal")
    for output, title, values, colours in (
        (
            "PREDICTED",
            "Predicted gravity",
            result.predicted,
            Scale.spanning(observed, FIELD, "mGal"),
        ),
        ("RESIDUAL", "Gravity residual", residual, scale),
    ):
        if run.wants(output):
            grid, layout = _mapped(run, source, values, result.model.mesh.ground)
            style = pseudocolour(colours)
            write_grid(run, output, grid, source.frame, title=title, style=style, layout=layout)
    if isinstance(source, StationLayer):
        columns = {"predicted": source.spread(result.predicted), "misfit": source.spread(residual)}
        table, style = source.points.table, graduated("misfit", scale)
        write_augmented(
            run, "STATION_FIT", table, columns, title="Fit at the stations", style=style
        )
    elif run.wants("STATION_FIT"):
        run.progress.note("A grid has no stations, so no fit at the stations is written.")


def _mapped(
    run: Run, source: Source, values: FloatArray, cells: Grid
) -> tuple[Grid, RasterLayout | None]:
    if isinstance(source, GridLayer):
        return source.grid.with_values(values), source.layout
    stations = replace(source.stations, values=values, error=None)
    quiet = run.progress.part(0.9, 0.9, quiet=True)
    return grid_stations(stations, like=cells, smooth=False, progress=quiet).grid, None
