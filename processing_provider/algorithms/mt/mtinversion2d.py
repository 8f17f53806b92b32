"""2D inversion of a line of MT sites."""

from __future__ import annotations

from ....core.base import naming
from ....core.em.mt.twod.inversion import LineInversion, ModelSettings, invert_2d
from ....core.em.mt.twod.line_data import require_sites
from ....core.em.mt.twod.settings import DataSettings, FitSettings, Method, Mode, Rule
from ....core.spatial.grid import Grid
from ....core.spatial.profile import ProfileLine, place_on_line
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.domain.earth_models import read_known_model
from ...layers.domain.mt_sites import (
    MtLayer,
    band_parameters,
    floor_parameters,
    read_band,
    read_mt_sites,
    sites_parameter,
    write_mt_sites,
)
from ...layers.domain.profiles import corridor_parameter, line_parameter, optional_line
from ...layers.domain.section_output import section_parameters, write_section
from ...layers.measurements import dem_unit, read_dem
from ...reports.mt_2d import write_inversion_report
from ...run import Run

_METHODS = (
    "Smooth, by least squares",
    "Smooth, by nonlinear conjugate gradients",
    "Sharp boundaries",
)
_MODES = ("TE and TM", "TE", "TM")
_RULES = ("Target misfit", "Active constraint balancing", "Generalised cross-validation", "Given")


class MtInversion2d(Algorithm):
    TITLE = "Invert MT in 2D"
    GROUP = Group.MT_INVERSION
    HELP = """
    Turns a line of at least three MT sites into a section of resistivity (ohm·m), with the
    topography. The data are rotated to the strike; masked values and phases out of quadrant are
    left out. The mesh, the start and the smoothing are chosen for you, and the log says how.

    Start with least squares: it gives the smoothest section that fits. A smooth section blurs a
    boundary, and puts the top of a resistor too deep. To measure such a depth choose sharp
    boundaries, then run 'Horizon along a section' on the result.

    The method assumes that the geology does not change along strike, and that the line crosses
    it squarely. You are warned when the line is oblique or the data look 3D. A thin resistive
    layer between conductors is nearly invisible to MT. Cells of low sensitivity are faded.

    An RMS misfit of 1 means that the data are fitted to their errors. If it stays well above 1,
    find the worst sites in the report, then mask them, solve for static shifts or raise the error
    floors. A line of 60 sites and 40 frequencies takes under a minute.
    """

    def declare(self) -> list[p.Definition]:
        predicted_tip = (
            "The model's response as an MT layer along strike (xy is TE), with each site's "
            "distance, RMS misfit and static shifts."
        )
        return [
            sites_parameter(),
            *_main_parameters(),
            line_parameter(),
            *_data_parameters(),
            corridor_parameter(),
            *_fit_parameters(),
            *_model_parameters(),
            *section_parameters(),
            p.vector_output("PREDICTED", "Predicted data", predicted_tip, "point", optional=True),
            p.report_output(),
            p.number_output("RMS", "RMS misfit"),
            p.number_output("ITERATIONS", "Iterations"),
        ]

    def execute(self, run: Run) -> None:
        data, fit = _data_settings(run), _fit_settings(run)
        layer = read_mt_sites(run)
        with naming(layer.name):
            require_sites(len(layer.soundings))
        drawn, corridor = optional_line(run, layer.frame), run.optional_number("CORRIDOR")
        with naming(layer.name):
            placed = place_on_line(
                layer.easting, layer.northing, drawn, corridor=corridor, progress=run.progress
            )
        layer, line = layer.select(placed.used), placed.line
        model = _model_settings(run, layer, line)
        with naming(layer.name):
            result = invert_2d(
                layer.soundings,
                placed.distance[placed.used],
                line,
                line_azimuth=line.azimuth - float(layer.true_north.mean()),
                data=data,
                model=model,
                fit=fit,
                progress=run.progress,
            )
        if fit.keep_best:
            run.progress.finish_despite_cancel()
        title = f"2D resistivity of {layer.name}"
        write_section(run, result.section, layer.frame, title)
        _write_predicted(run, layer, result)
        run.set_numbers(RMS=result.rms, ITERATIONS=result.iterations)
        if run.wants("REPORT"):
            write_inversion_report(run, title, result, data, fit)


def _model_settings(run: Run, layer: MtLayer, line: ProfileLine) -> ModelSettings:
    start, reference, fixed = (
        read_known_model(run, name, run.text("MODEL_FIELD"), layer.frame)
        for name in ("START_MODEL", "REFERENCE_MODEL", "FIXED_CELLS")
    )
    return ModelSettings(
        start=start,
        reference=reference,
        fixed=fixed,
        resistivity=run.optional_number("START_RESISTIVITY"),
        ground=_dem_around(run, layer, line) if run.given("DEM") else None,
        cell_size=run.optional_number("CELL_SIZE"),
        max_depth=run.optional_number("MAX_DEPTH"),
        topography=run.flag("TOPOGRAPHY"),
    )


def _dem_around(run: Run, layer: MtLayer, line: ProfileLine) -> Grid:
    margin = 0.1 * line.length
    (west, south), (east, north) = line.vertices.min(0) - margin, line.vertices.max(0) + margin
    bounds = (west, south, east, north)
    return read_dem(run, layer.frame, bounds, line.length / 500).grid


def _write_predicted(run: Run, layer: MtLayer, result: LineInversion) -> None:
    names = layer.names
    sites = [names.index(each.name) for each in result.predicted]
    columns = {
        "distance": result.distance,
        "rms": result.site_rms[:, 0],
        "shift_te": result.shifts[:, 0],
        "shift_tm": result.shifts[:, 1],
    }
    at = (layer.frame, layer.easting[sites], layer.northing[sites])
    title = f"2D response of {layer.name}"
    write_mt_sites(run, "PREDICTED", result.predicted, columns, title=title, at=at)


def _main_parameters() -> list[p.Definition]:
    method_tip = (
        "Least squares suits most lines. Conjugate gradients need far less memory on long ones. "
        "Sharp boundaries give the depth of layers, such as a reservoir's top."
    )
    mode_tip = "TE has its current along strike, and TM across it. TM alone suffers least from 3D."
    strike_tip = (
        "The direction in which the geology does not change; the data are rotated to it. If not "
        "set, it is estimated from the data."
    )
    return [
        p.choice("METHOD", "Method", method_tip, _METHODS),
        p.choice("MODE", "Mode", mode_tip, _MODES),
        p.azimuth("STRIKE", "Strike (degrees from true north)", strike_tip),
    ]


def _data_parameters() -> list[p.Definition]:
    shift_tip = (
        "Gives each site a free factor on the resistivity of each mode. Use it where curves lie "
        "parallel but apart, and no TEM sounding can correct them."
    )
    tipper_tip = "Also fits the vertical magnetic field, where the sites have it."
    floor, floor_tip = (
        DataSettings.tipper_floor,
        "Smaller errors are raised to this; it has no unit.",
    )
    return [
        *band_parameters("used"),
        *floor_parameters(DataSettings.rho_floor, DataSettings.phase_floor),
        p.flag("STATIC_SHIFTS", "Solve for static shifts", shift_tip),
        p.flag("TIPPER", "Invert the tipper too", tipper_tip),
        *p.advanced(
            p.number("TIPPER_FLOOR", "Tipper error floor", floor_tip, default=floor, minimum=0)
        ),
    ]


def _fit_parameters() -> list[p.Definition]:
    rule_tip = (
        "λ weighs smoothness against fit. Balancing also aims at the target, but smooths poorly "
        "resolved cells more. Cross-validation needs no trust in the size of the errors."
    )
    weight_tip = "Overrides the choice above. Larger is smoother; the log of a run shows its λ."
    target_tip = (
        "1 fits the data to their errors. A larger value gives a smoother model. "
        "Sharp boundaries may fit closer."
    )
    limit_tip = "If not set, 40, or 200 for conjugate gradients."
    order_tip = "Gradients keep unresolved parts uniform. Curvature lets trends run on into them."
    keep_tip = (
        "After Cancel, the best model so far is written. Save the outputs to files: QGIS does "
        "not load those of a cancelled run."
    )
    return p.advanced(
        p.choice("LAMBDA_RULE", "Choice of the trade-off parameter λ", rule_tip, _RULES),
        p.size("LAMBDA", "Trade-off parameter λ", weight_tip),
        p.number("TARGET_RMS", "Target RMS misfit", target_tip, default=1.0, minimum=0.05),
        p.integer("MAX_ITERATIONS", "Maximum iterations", limit_tip, minimum=1),
        p.choice("ROUGHNESS", "Roughness penalty", order_tip, ("Gradients", "Curvature")),
        p.number(
            "HORIZONTAL_SMOOTHING",
            "Horizontal smoothing factor",
            "Above 1 favours flat layers, and below 1 steep contacts.",
            default=1.0,
            minimum=0.01,
            maximum=100,
        ),
        p.integer(
            "BOUNDARIES",
            "Maximum number of sharp boundaries",
            "Of the changes with depth in the smooth model, this many of the largest become steps.",
            default=FitSettings.boundaries,
            minimum=0,
            maximum=10,
        ),
        p.flag("KEEP_BEST", "Keep the best model when cancelled", keep_tip),
    )


def _model_parameters() -> list[p.Definition]:
    forms = "A section, or polygons with distance (m) as x and elevation (m) as y."
    models = {
        "START_MODEL": ("Starting model", "Give an earlier run's section to continue from it."),
        "REFERENCE_MODEL": ("Reference model", "Only the departure from it is smoothed."),
        "FIXED_CELLS": ("Cells held fixed", "What it covers keeps its values; a selection counts."),
    }
    uniform_tip = (
        "A uniform start, and the ground around model polygons. If not set, the start is a "
        "Bostick transform of the median sounding."
    )
    relief_tip = "The ground runs through the sites' elevations or the DEM. If off, it is level."
    dem_tip = "The ground between the sites. It replaces their elevations."
    depth_tip = "It only cuts the section. If not set, it follows the skin depths and line length."
    return p.advanced(
        p.size("START_RESISTIVITY", "Starting resistivity (ohm·m)", uniform_tip),
        *(
            p.vector(name, label, f"{forms} {tip}", "polygon", optional=True)
            for name, (label, tip) in models.items()
        ),
        p.text(
            "MODEL_FIELD",
            "Resistivity field of those layers (ohm·m)",
            "The field's name in the three layers above.",
            default="resistivity",
        ),
        p.flag("TOPOGRAPHY", "Model the topography", relief_tip, default=True),
        p.raster("DEM", "Elevation model (m)", dem_tip, optional=True),
        dem_unit(),
        p.size("CELL_SIZE", "Cell width (m)", "If not set, a quarter to half the site spacing."),
        p.optional_number("MAX_DEPTH", "Depth of the section (m)", depth_tip, minimum=1),
    )


def _data_settings(run: Run) -> DataSettings:
    lowest, highest = read_band(run)
    return DataSettings(
        mode=Mode(run.choice("MODE")),
        strike=run.optional_number("STRIKE"),
        min_frequency=lowest,
        max_frequency=highest,
        rho_floor=run.number("RHO_FLOOR"),
        phase_floor=run.number("PHASE_FLOOR"),
        tipper=run.flag("TIPPER"),
        tipper_floor=run.number("TIPPER_FLOOR"),
        static_shifts=run.flag("STATIC_SHIFTS"),
    )


def _fit_settings(run: Run) -> FitSettings:
    return FitSettings(
        method=Method(run.choice("METHOD")),
        rule=Rule(run.choice("LAMBDA_RULE")),
        weight=run.optional_number("LAMBDA"),
        target=run.number("TARGET_RMS"),
        max_iterations=run.optional_integer("MAX_ITERATIONS"),
        roughness_order=1 + run.choice("ROUGHNESS"),
        horizontal_smoothing=run.number("HORIZONTAL_SMOOTHING"),
        boundaries=run.integer("BOUNDARIES"),
        keep_best=run.flag("KEEP_BEST"),
    )
