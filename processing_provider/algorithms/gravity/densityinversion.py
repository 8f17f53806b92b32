"""The 3D density inversion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....core.base import naming
from ....core.formats.models.ubc import write_ubc_mesh, write_ubc_model
from ....core.gravity.density.inversion import (
    MAX_SVD_DATA,
    DensityInversion,
    DensityMethod,
    Regional,
    invert_density,
)
from ....core.gravity.density.regularisation import EXPONENT_LIMITS
from ....core.meshes.draped import MAX_LAYERS
from ....core.models.block_model import BlockModel
from ....core.potential.gridding import grid_stations
from ....core.spatial.grid import Grid
from ....core.spatial.stations import Stations
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import MetricFrame
from ...layers.domain.block_model import read_model, require_geotiff, write_model
from ...layers.measurements import (
    dem_unit,
    height_unit,
    read_dem,
    read_survey_height,
    survey_height_parameters,
)
from ...layers.raster.layout import RasterLayout
from ...layers.raster.output import write_grid
from ...reports.density import write_density_report
from ...run import Run
from ...styles.scales import DEPTH, FIELD, Scale
from ._anomaly import (
    Anomaly,
    anomaly_parameters,
    fitted_positions,
    read_anomaly,
    station_fit_output,
    surroundings,
    write_station_fit,
)

_REGIONALS = {
    "Automatic": Regional.AUTOMATIC,
    "None (the data are a residual)": Regional.NONE,
    "Constant": Regional.CONSTANT,
    "Plane": Regional.PLANE,
    "Quadratic": Regional.QUADRATIC,
    "Cubic": Regional.CUBIC,
}
# Past this, a model is written on its own cells and not on the finer ones of the input grid.
_MAX_BLOCKS = 30_000_000


class DensityInversionAlgorithm(Algorithm):
    TITLE = "3D density inversion"
    GROUP = Group.DENSITY
    HELP = f"""
    Finds a block model of density (kg/m³) that explains a Bouguer or residual anomaly (mGal) to
    within its noise. Give a grid, or stations and their field; all else is optional. The result
    is one GeoTIFF with a band per layer from the ground down. Read it with the slice, section
    and horizon algorithms.

    Occam's method gives the smoothest model: bodies are blurred, and their contrasts too weak.
    The compact method gives sharp bodies, and is best with density bounds. SVD is smooth too,
    and takes up to {MAX_SVD_DATA:,} data.

    Gravity fixes where mass lies on the map, but its depth only loosely. The shape of the
    anomalies decides whether sources are taken as buried or as wide and shallow; set the depth
    weighting if you know better. For sediments that reach the surface, give their density as
    the minimum and the background as the maximum.

    An offset or trend in the data is solved as a regional field. The log says what was chosen.
    """

    def declare(self) -> list[p.Definition]:
        return [*_data_parameters(), *_model_parameters(), *_result_parameters()]

    def execute(self, run: Run) -> None:
        require_geotiff(run, "OUTPUT")
        anomaly = read_anomaly(run)
        dem = _dem_around(run, anomaly) if run.given("DEM") else None
        reference = read_model(run, "REFERENCE", anomaly.frame) if run.given("REFERENCE") else None
        with naming(anomaly.name):
            result = invert_density(
                anomaly.data,
                method=run.option("METHOD", DensityMethod),
                noise=run.optional_number("NOISE"),
                background=run.optional_number("BACKGROUND"),
                min_density=run.optional_number("MIN_DENSITY"),
                max_density=run.optional_number("MAX_DENSITY"),
                reference=reference.data if reference else None,
                dem=dem,
                regional=run.option("SOLVE_REGIONAL", _REGIONALS.values()),
                cell_size=run.optional_number("CELL_SIZE"),
                max_depth=run.optional_number("MAX_DEPTH"),
                layers=run.optional_integer("LAYERS"),
                padding=run.optional_number("PADDING"),
                depth_exponent=run.optional_number("DEPTH_WEIGHTING"),
                **read_survey_height(run),
                progress=run.progress.part(0, 0.9),
            )
        if isinstance(anomaly.data, Stations):
            kept = np.isfinite(result.predicted)
            anomaly = replace(anomaly, data=anomaly.data.select(kept))
            result = replace(
                result, predicted=result.predicted[kept], regional=result.regional[kept]
            )
        _write_results(run, anomaly, result)
        if run.wants("REPORT"):
            write_density_report(run, anomaly.name, anomaly.data, result)


def _dem_around(run: Run, anomaly: Anomaly) -> Grid:
    """Only the part under the mesh, and no finer than the mesh can use."""
    x, y = fitted_positions(run, anomaly.data)
    span = float(max(np.ptp(x), np.ptp(y)))
    bounds = surroundings(x, y, max(run.optional_number("PADDING") or 0.0, 0.25 * span))
    finest = min(span / 1000, (run.optional_number("CELL_SIZE") or span) / 3)
    return read_dem(run, anomaly.frame, bounds, finest).grid


def _data_parameters() -> list[p.Definition]:
    height_tip = "Without a DEM, the ground is interpolated between these heights."
    error_tip = "One standard deviation for each station; poor stations then count less."
    dem_tip = "The model's layers follow the ground, or the sea floor."
    return [
        *anomaly_parameters("A Bouguer or residual anomaly."),
        p.field("HEIGHT_FIELD", "Height field (m)", height_tip, "STATIONS", optional=True),
        *p.advanced(
            p.field("ERROR_FIELD", "Error field (mGal)", error_tip, "STATIONS", optional=True)
        ),
        p.raster("DEM", "Ground elevation, DEM (m)", dem_tip, optional=True),
        *survey_height_parameters(),
        height_unit(),
        dem_unit(),
        p.size(
            "NOISE",
            "Noise (mGal)",
            "The RMS misfit to aim at. If not set, it comes from the error field or the data.",
        ),
    ]


def _model_parameters() -> list[p.Definition]:
    bound_tip = "A density if a background is given, and otherwise a contrast."
    return [
        p.choice(
            "METHOD",
            "Method",
            "Which of the many models that fit the data is chosen.",
            [method.value for method in DensityMethod],
        ),
        p.size(
            "BACKGROUND",
            "Background density (kg/m³)",
            "That of the host rock, usually the Bouguer density. If not set, the model holds "
            "contrasts.",
        ),
        p.optional_number("MIN_DENSITY", "Minimum density (kg/m³)", bound_tip),
        p.optional_number("MAX_DENSITY", "Maximum density (kg/m³)", bound_tip),
        *p.advanced(*_expert_parameters()),
    ]


def _expert_parameters() -> list[p.Definition]:
    cell_tip = "If not set, that of the grid, or one that suits the stations' spacing."
    depth_tip = "If not set, half the width of the survey, up to 50 km."
    layers_tip = "They thicken with depth. If not set, from 10 to 32."
    padding_tip = (
        "More columns round the data, which take up sources outside the survey and are not "
        "written. If not set, 20 % of the survey's width."
    )
    return [
        p.size("CELL_SIZE", "Cell size (m)", cell_tip),
        p.size("MAX_DEPTH", "Depth of the model (m)", depth_tip),
        p.integer("LAYERS", "Number of layers", layers_tip, minimum=1, maximum=MAX_LAYERS),
        p.size("PADDING", "Padding (m)", padding_tip),
        p.choice(
            "SOLVE_REGIONAL",
            "Regional field to solve",
            "Automatic solves a plane unless the data come back to zero at the survey's rim.",
            _REGIONALS,
        ),
        p.optional_number(
            "DEPTH_WEIGHTING",
            "Depth weighting (exponent)",
            "Higher puts mass deeper: 2.5 suits buried bodies, and -0.5 sediments that reach the "
            "surface. If not set, it is chosen between these from the shape of the anomalies.",
            minimum=EXPONENT_LIMITS[0],
            maximum=EXPONENT_LIMITS[1],
        ),
        p.raster(
            "REFERENCE",
            "Reference model",
            "An earlier density model, which is changed only as far as the data demand.",
            optional=True,
        ),
    ]


def _result_parameters() -> list[p.Definition]:
    rasters = [
        ("PREDICTED", "Predicted anomaly", "The model's field plus any regional field (mGal)."),
        ("RESIDUAL", "Residual", "Observed minus predicted (mGal), interpolated between stations."),
        ("REGIONAL", "Regional field", "The polynomial that was solved with the model (mGal)."),
        ("INVESTIGATION_DEPTH", "Depth of investigation", "Below it (m), the data say nothing."),
    ]
    model_tip = "Contrasts in g/cm³ on flat layers, with -100 for the air and for nodata."
    return [
        p.raster_output("OUTPUT", "Density model", "A GeoTIFF with a band per layer from the top."),
        *(p.raster_output(*each, optional=True) for each in rasters),
        station_fit_output(),
        p.file_output("UBC_MESH", "UBC-GIF mesh", "For the UBC-GIF model.", "Meshes (*.msh)"),
        p.file_output("UBC_MODEL", "UBC-GIF model", model_tip, "Density models (*.den)"),
        p.report_output(),
        p.number_output("RMS", "RMS misfit (mGal)"),
    ]


def _write_results(run: Run, anomaly: Anomaly, result: DensityInversion) -> None:
    model, frame, ground = result.model, anomaly.frame, result.model.mesh.ground
    layout = anomaly.layout
    blocks = anomaly.data.values.size * len(model.values)
    if layout is None or run.given("CELL_SIZE") or blocks > _MAX_BLOCKS:
        layout = RasterLayout.of_grid(ground, frame)
    write_model(run, "OUTPUT", model, frame, layout)
    depth, scale = (
        ground.with_values(model.investigation_depth),
        Scale(DEPTH, 0, model.mesh.max_depth, "m"),
    )
    write_grid(run, "INVESTIGATION_DEPTH", depth, frame, "Depth of investigation", scale, layout)
    _write_fields(run, anomaly, result)
    write_station_fit(run, frame, anomaly.data, result.predicted)
    _write_ubc(run, model, frame)
    run.set_numbers(RMS=result.rms)


def _write_fields(run: Run, anomaly: Anomaly, result: DensityInversion) -> None:
    data, cells = anomaly.data, result.model.mesh.ground
    for output, title, values in (
        ("PREDICTED", "Predicted anomaly", result.predicted),
        ("RESIDUAL", "Residual anomaly", data.values - result.predicted),
        ("REGIONAL", "Regional field", result.regional),
    ):
        if run.wants(output):
            field, quiet = data.with_values(values), run.progress.part(0.9, 0.9, quiet=True)
            if isinstance(field, Stations):
                stations = replace(field, error=None)
                field = grid_stations(stations, like=cells, smooth=False, progress=quiet).grid
            scale = Scale.spanning(values, FIELD, "mGal")
            scale = Scale.about_zero(values, "mGal") if output == "RESIDUAL" else scale
            write_grid(run, output, field, anomaly.frame, title, scale, anomaly.layout)


def _write_ubc(run: Run, model: BlockModel, frame: MetricFrame) -> None:
    if run.wants("UBC_MESH"):
        write_ubc_mesh(run.outputs.stage("UBC_MESH"), model)
        crs = frame.crs.authid() or "the working CRS"
        if not frame.x_scale == frame.y_scale == 1:
            crs += f" times {frame.x_scale:.9g} (x) and {frame.y_scale:.9g} (y)"
        run.progress.note(f"The UBC-GIF mesh is in metres: the coordinates of {crs}.")
    if run.wants("UBC_MODEL"):
        write_ubc_model(run.outputs.stage("UBC_MODEL"), model, progress=run.progress)
