"""What the basement inversions share: their settings, and the whole run of the two on maps."""

from __future__ import annotations

from typing import Any

from ....core.base import naming
from ....core.gravity.basement.inputs import BasementOptions
from ....core.gravity.basement.inversion import Basement, invert_basement
from ....core.spatial.grid import Grid
from ... import parameters as p
from ...layers.domain.geology import (
    density_parameters,
    geology_parameters,
    ground_parameters,
    read_geology,
    read_law,
)
from ...layers.measurements import read_survey_height
from ...layers.raster.output import write_grid
from ...reports.basement import write_map_report
from ...run import Run
from ...styles.renderers import pseudocolour
from ...styles.scales import DEPTH, ELEVATION, ERROR, FIELD, Scale
from ._anomaly import (
    Anomaly,
    anomaly_parameters,
    fitted_positions,
    read_anomaly,
    station_fit_output,
    surroundings,
    write_station_fit,
)

GEOLOGY_HELP = """The result is the most likely basement, given white noise and the correlated
    anomalies of other geology. Their sizes and the relief's roughness come from the data, and the
    log states them.

    Other layers constrain what gravity leaves open. With outcrop polygons a Bouguer anomaly can go
    straight in. Wells are honoured and can fix the contrast and the level. For an interface that
    never crops out, give wells or a mean depth. Steep steps come out rounded unless faults are
    given.

    Depths are metres below the ground, and scale with the contrast: 10 % too little contrast gives
    at least 10 % too much depth. Broad anomalies are all put down to the basin, so a light granite
    or salt reads as deep basement."""

_ENSEMBLE_SIZE = 32


def setting_parameters() -> list[p.Definition]:
    """The expert settings of every basement inversion."""
    error_tip = "One standard deviation; stations with a large error count for less."
    blocky_tip = "Total variation instead of smoothness: for faulted basins with no mapped faults."
    noise_tip = (
        "The scatter from one reading to the next; the data are fitted no closer than it allows. "
        "If not set, it is estimated."
    )
    return p.advanced(
        p.optional_number("NOISE", "Noise (mGal)", noise_tip),
        p.optional_number(
            "GEOLOGICAL_NOISE",
            "Geological noise (mGal)",
            "One standard deviation of the short, correlated anomalies that are not the basin's. "
            "If not set, it is estimated; 0 puts them all down to the basin.",
            minimum=0,
        ),
        p.field("ERROR_FIELD", "Station error field (mGal)", error_tip, "STATIONS", optional=True),
        p.optional_number(
            "CELL_SIZE",
            "Cell size (m)",
            "Width of the basin's columns. If not set, it suits the spacing of the data.",
        ),
        p.optional_number(
            "SMOOTHING",
            "Smoothing length (m)",
            "Relief with a wavelength under about six times this is suppressed. If not set, the "
            "relief is as rough as the data make likely.",
        ),
        p.flag("BLOCKY", "Blocky basement", blocky_tip),
        p.optional_number(
            "MIN_DEPTH", "Minimum depth (m)", "No cell off the outcrop is shallower."
        ),
        p.optional_number("MAX_DEPTH", "Maximum depth (m)", "No cell is deeper."),
        p.integer(
            "MAX_ITERATIONS",
            "Maximum iterations",
            "A safeguard: the iterations usually stop by themselves well before it.",
            default=BasementOptions.max_iterations,
            minimum=1,
        ),
        p.integer(
            "ENSEMBLE",
            "Ensemble size for the uncertainty",
            "More random draws give a steadier uncertainty, and take longer.",
            default=_ENSEMBLE_SIZE,
            minimum=2,
            maximum=1000,
        ),
        p.number(
            "CONTRAST_ERROR",
            "Uncertainty of the contrast (%)",
            "One standard deviation, for the depth's uncertainty: about 10 for a measured contrast "
            "and 20 for a guess. At 0 it is taken as exact, unless wells show its error.",
            default=0.0,
            minimum=0,
            maximum=90,
        ),
        p.number(
            "REGIONAL_ERROR",
            "Uncertainty of the regional field (mGal)",
            "One standard deviation of the level and tilt of a field that was removed beforehand. "
            "A field found from outcrop or wells has its own.",
            default=0.0,
            minimum=0,
        ),
    )


def number_outputs() -> list[p.Definition]:
    return [
        p.number_output("RMS", "RMS misfit (mGal)"),
        p.number_output("MAX_DEPTH", "Maximum depth (m)"),
        p.number_output("ITERATIONS", "Iterations"),
        p.number_output("FITTED_CONTRAST", "Surface contrast used, after any fit (kg/m³)"),
    ]


def set_numbers(run: Run, model: Basement) -> None:
    run.set_numbers(RMS=model.rms, ITERATIONS=model.iterations)
    run.set_numbers(MAX_DEPTH=model.max_depth, FITTED_CONTRAST=model.contrast)


def read_options(run: Run, method: str, *, uncertainty: bool) -> BasementOptions:
    return BasementOptions(
        method,
        noise=run.optional_number("NOISE"),
        cell_size=run.optional_number("CELL_SIZE"),
        max_distance=run.optional_number("MAX_DISTANCE"),
        smoothing=run.optional_number("SMOOTHING"),
        blocky=run.flag("BLOCKY"),
        start_depth=run.optional_number("START_DEPTH"),
        min_depth=run.optional_number("MIN_DEPTH") or 0.0,
        max_depth=run.optional_number("MAX_DEPTH"),
        max_iterations=run.integer("MAX_ITERATIONS"),
        fit_contrast=run.flag("FIT_CONTRAST"),
        resolution=run.wants("MODEL_RESOLUTION") or run.wants("DATA_RESOLUTION"),
        leave_one_out=run.wants("REPORT"),
        ensemble=run.integer("ENSEMBLE") * uncertainty,
        contrast_error=run.number("CONTRAST_ERROR") / 100,
        regional_error=run.number("REGIONAL_ERROR"),
        geological_noise=run.optional_number("GEOLOGICAL_NOISE"),
        fit_offset=run.flag("FIT_OFFSET"),
        mean_depth=run.optional_number("MEAN_DEPTH"),
        **read_survey_height(run),
    )


def map_inputs() -> list[p.Definition]:
    mask_tip = "Cells farther from every station are nodata. If not set, it suits their spacing."
    return [
        *anomaly_parameters("A residual anomaly, or with outcrop a Bouguer anomaly."),
        *density_parameters(),
        *geology_parameters(),
        *ground_parameters(),
        *setting_parameters(),
        *p.advanced(
            p.optional_number("MAX_DISTANCE", "Maximum distance from a station (m)", mask_tip)
        ),
    ]


def map_outputs(*more: Any) -> list[p.Definition]:
    sigma_tip = (
        "One standard deviation (m), with the relief that is too fine to resolve. It takes the "
        "contrast as exact, unless wells or the advanced parameters say otherwise."
    )
    rasters = [
        ("PREDICTED", "Predicted anomaly", "The basin's field plus any regional field (mGal)."),
        ("RESIDUAL", "Residual", "Observed minus predicted (mGal), interpolated between stations."),
        ("ELEVATION", "Basement elevation", "Metres above sea level, given a DEM or heights."),
        ("UNCERTAINTY", "Depth uncertainty", sigma_tip),
        ("REGIONAL", "Regional field", "The basement's own field (mGal), from outcrop or wells."),
    ]
    return [
        p.raster_output("OUTPUT", "Depth to basement", "Metres below the ground."),
        *(p.raster_output(*each, optional=True) for each in rasters),
        *more,
        station_fit_output(),
        p.report_output(),
        *number_outputs(),
    ]


def invert_map(run: Run, method: str, title: str) -> None:
    law, options = read_law(run), read_options(run, method, uncertainty=run.wants("UNCERTAINTY"))
    anomaly = read_anomaly(run)
    data, frame = anomaly.data, anomaly.frame
    if isinstance(data, Grid):
        bounds, cell_size = (data.west, data.south, data.east, data.north), data.cell_size
    else:
        bounds = surroundings(*fitted_positions(run, data))
        cell_size = (bounds[2] - bounds[0]) / 700
    geology, progress = read_geology(run, frame, bounds, cell_size), run.progress.part(0, 0.9)
    with naming(anomaly.name):
        model = invert_basement(data, law, geology=geology, options=options, progress=progress)
    _write_rasters(run, model, anomaly)
    write_station_fit(run, frame, model.observed, model.fitted, depth=model.depth)
    set_numbers(run, model)
    if run.wants("REPORT"):
        write_map_report(run, f"{title}: {anomaly.name}", model, geology)


def _write_rasters(run: Run, model: Basement, anomaly: Anomaly) -> None:
    if run.wants("ELEVATION") and model.ground is None:
        run.progress.warn("With no DEM or station heights, the elevation takes the ground as 0 m.")
    for name, title, grid, palette, unit in (
        ("OUTPUT", "Depth to basement", model.depth, DEPTH, "m"),
        ("PREDICTED", "Predicted anomaly", model.predicted, FIELD, "mGal"),
        ("RESIDUAL", "Residual anomaly", model.residual, None, "mGal"),
        ("ELEVATION", "Basement elevation", model.elevation, ELEVATION, "m"),
        ("UNCERTAINTY", "Depth uncertainty (1σ)", model.uncertainty, ERROR, "m"),
        ("REGIONAL", "Regional field", model.regional, FIELD, "mGal"),
        ("MODEL_RESOLUTION", "Model resolution", model.model_resolution, DEPTH, ""),
        ("DATA_RESOLUTION", "Data resolution", model.data_resolution, DEPTH, ""),
    ):
        if grid is not None and run.wants(name):
            values = grid.values
            scale = (
                Scale.spanning(values, palette, unit) if palette else Scale.about_zero(values, unit)
            )
            style = pseudocolour(scale, clear_zero=name in ("OUTPUT", "UNCERTAINTY"))
            write_grid(run, name, grid, anomaly.frame, title, style, anomaly.layout, unit=unit)
