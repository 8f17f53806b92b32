"""Depth from the power spectrum of a grid or a profile."""

from __future__ import annotations

from typing import Any

from ....core.base import naming
from ....core.potential.spectral.depth import spectral_depth
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.domain import Layer
from ...layers.domain.profiles import profile_parameters, read_profile
from ...layers.measurements import read_gravity_grid
from ...layers.vector.output import write_table
from ...reports.depth_estimates import write_spectrum_report
from ...run import Run
from .spectraldepthmap import beta_parameter


class SpectralDepthAlgorithm(Algorithm):
    TITLE = "Depth from the power spectrum"
    GROUP = Group.GRAVITY_ESTIMATES
    HELP = """
    Estimates the mean depth (m) to the top of the sources from how fast the anomaly's power falls
    towards short wavelengths. It needs no density. Give a grid alone to average over all
    directions; or a profile, as stations or as a grid and a line.

    Spector and Grant's plain slope gives too great a depth, because the sources' own spectrum
    falls too. The main result corrects for that with a power law. Its range allows for the fit
    and for the choice of wavelengths. Ask for two or more slopes to tell deep sources from
    shallow ones; the number outputs describe the deepest, and the report suggests a cut-off for
    'Filter a grid'.

    The data should be at least ten times as wide as the sources are deep. One profile gives only
    a rough depth. Depths count from the level of the measurements.
    """

    def declare(self) -> list[p.Definition]:
        return [
            *profile_parameters(grid_tip="Used whole, or along the profile line if one is given."),
            beta_parameter(),
            p.integer(
                "SLOPES",
                "Number of slopes",
                "Each gives the depth of one group of sources.",
                default=1,
                minimum=1,
                maximum=4,
            ),
            *p.advanced(
                p.size(
                    "MAX_WAVELENGTH",
                    "Longest wavelength fitted (m)",
                    "If not set, half the width of the data.",
                ),
                p.size(
                    "MIN_WAVELENGTH",
                    "Shortest wavelength fitted (m)",
                    "If not set, where noise takes over or the source's signal has died away.",
                ),
            ),
            p.vector_output("OUTPUT", "Power spectrum", "With the fitted lines.", "table"),
            p.report_output(),
            p.number_output("DEPTH", "Corrected depth (m)"),
            p.number_output("DEPTH_UNCORRECTED", "Spector and Grant's depth (m)"),
            p.number_output("DEPTH_LOW", "Low end of the depth range (m)"),
            p.number_output("DEPTH_HIGH", "High end of the depth range (m)"),
            p.number_output("CUTOFF", "Suggested cut-off wavelength (m)"),
        ]

    def execute(self, run: Run) -> None:
        layer = _read_data(run)
        with naming(layer.name):
            result = spectral_depth(
                layer.data,
                beta=run.number("BETA"),
                slopes=run.integer("SLOPES"),
                longest=run.optional_number("MAX_WAVELENGTH"),
                shortest=run.optional_number("MIN_WAVELENGTH"),
                progress=run.progress,
            )
        write_table(run, "OUTPUT", result.table(), "Power spectrum")
        first = result.bands[0]
        run.set_numbers(DEPTH=first.depth, DEPTH_LOW=first.depth_low, DEPTH_HIGH=first.depth_high)
        run.set_numbers(DEPTH_UNCORRECTED=first.depth_uncorrected, CUTOFF=result.cutoff)
        if run.wants("REPORT"):
            write_spectrum_report(run, layer.name, result)


def _read_data(run: Run) -> Layer[Any]:
    if run.one_of("STATIONS", "GRID") == "GRID" and not run.given("PROFILE"):
        raster = read_gravity_grid(run, any_field=True)
        return Layer(raster.name, raster.grid, raster.frame)
    return read_profile(run)
