"""Spectral depths in moving windows."""

from __future__ import annotations

from ....core.base import naming
from ....core.potential.spectral.depth import DEFAULT_BETA, spectral_depth_map
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import read_gravity_grid
from ...layers.raster.output import write_grid
from ...run import Run
from ...styles.scales import DEPTH, ERROR, Scale


class SpectralDepthMapAlgorithm(Algorithm):
    TITLE = "Depth map from power spectra"
    GROUP = Group.GRAVITY_ESTIMATES
    HELP = """
    Maps the mean depth (m) to the top of the sources, from the corrected power spectrum in
    overlapping windows. It needs no density, and suits wide gravity or magnetic grids over a
    varied basement under quiet cover.

    A window must be ten or more times as wide as the sources are deep, and the map shows nothing
    smaller than about half a window. Near the edge, cells take the depth of the nearest whole
    window. A grid that is much finer than its stations gives depths that reflect the gridding;
    resample it to about half the station spacing first.

    Depths count from the level of the measurements. Read them together with the error raster.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.raster("GRID", "Anomaly grid (mGal or nT)", "A gravity or magnetic anomaly."),
            p.size(
                "WINDOW",
                "Window width (m)",
                "If not set, about 20 times the whole grid's depth, up to half the grid.",
            ),
            beta_parameter(),
            p.raster_output("OUTPUT", "Spectral depth", "In metres, on the input's cells."),
            p.raster_output(
                "UNCERTAINTY",
                "Spectral depth error",
                "About one standard error (m), from the fit and the choice of wavelengths.",
                optional=True,
            ),
        ]

    def execute(self, run: Run) -> None:
        layer = read_gravity_grid(run, any_field=True)
        window, beta = run.optional_number("WINDOW"), run.number("BETA")
        with naming(layer.name):
            result = spectral_depth_map(layer.grid, window=window, beta=beta, progress=run.progress)
        for name, grid, palette, title in (
            ("OUTPUT", result.depth, DEPTH, "Spectral depth (m)"),
            ("UNCERTAINTY", result.error, ERROR, "Spectral depth error (m)"),
        ):
            scale = Scale.spanning(grid.values, palette, "m")
            write_grid(run, name, grid, layer.frame, title, scale, layer.layout)


def beta_parameter() -> p.Parameter:
    tip = (
        "How fast the sources' own spectrum falls. 2.9 suits most basement and random geology; "
        "0 gives Spector and Grant's depth, which suits small, compact bodies. One line "
        "across patchy, rather than long, sources needs about 0.7 less than a grid of them."
    )
    return p.number("BETA", "Power-law exponent β", tip, default=DEFAULT_BETA, minimum=0, maximum=6)
