"""A grid split into its regional and residual fields."""

from __future__ import annotations

import numpy as np

from ....core.base import naming
from ....core.potential.polynomial import MAX_ORDER
from ....core.potential.regional import DEFAULT_ORDER, continued_regional, polynomial_regional
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import gravity_unit, read_gravity_grid
from ...layers.raster.output import write_raster
from ...run import Run
from ...styles.scales import FIELD, Scale

POLYNOMIAL_HELP = """
    Order 0 is a level, 1 a tilted plane, 2 a dome or bowl. Use the lowest order that follows the
    background: orders of 3 and more suit surveys that are much wider than their anomalies, and
    otherwise take up part of them.

    A least-squares residual averages zero, so a basin gets a false positive rim and too shallow
    a low. A robust fit follows the background instead, if that covers most of the area.
"""


class RegionalGrid(Algorithm):
    TITLE = "Remove the regional field from a grid"
    GROUP = Group.GRAVITY_DATA
    HELP = f"""
    Splits a gravity grid into the regional field of deep or distant sources and the residual of
    local ones. The residual is what the inversions need. The regional is a polynomial surface,
    or the field as it would be measured higher up.

    {POLYNOMIAL_HELP.strip()}

    Upward continuation suits large areas whose background no polynomial follows. No split is
    unique, so compare the regional with what is known of the geology.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.raster("GRID", "Gravity grid (mGal)", "Usually the complete Bouguer anomaly."),
            p.choice(
                "METHOD",
                "Regional field",
                "A polynomial uses the order; upward continuation uses the height.",
                ["Polynomial", "Upward continuation"],
            ),
            *polynomial_parameters(),
            p.size(
                "HEIGHT",
                "Continuation height (m)",
                "About twice the depth of the sources to keep in the residual. If not set, a "
                "fifth of the grid's shorter side.",
            ),
            gravity_unit(),
            p.raster_output("OUTPUT", "Residual", "The grid less the regional field (mGal)."),
            p.raster_output("REGIONAL", "Regional", "What was removed (mGal).", optional=True),
        ]

    def execute(self, run: Run) -> None:
        layer = read_gravity_grid(run, own_axes=True, any_field=True)
        height, unit = run.optional_number("HEIGHT"), layer.unit or "mGal"
        with naming(layer.name):
            if run.choice("METHOD") == 1:
                parts = continued_regional(layer.grid, height, progress=run.progress)
            else:
                if height is not None:
                    run.progress.warn(
                        "The height is not used; choose upward continuation to use it."
                    )
                parts = polynomial_regional(
                    layer.grid,
                    run.integer("ORDER"),
                    robust=run.flag("ROBUST"),
                    progress=run.progress,
                )
        # Taken on the raster's own cells, the two parts add up even if it had to be resampled.
        field = layer.cells * layer.factor
        regional = layer.layout.from_grid(parts.regional.filled(), layer.frame)
        residual = field - regional
        regional = np.where(np.isnan(field), np.nan, regional)
        for name, title, values, scale in (
            ("OUTPUT", "Residual gravity", residual, Scale.about_zero(residual, unit)),
            ("REGIONAL", "Regional gravity", regional, Scale.spanning(regional, FIELD, unit)),
        ):
            write_raster(run, name, {title: values}, layer.layout, title, scale, unit=layer.unit)


def polynomial_parameters() -> list[p.Definition]:
    return [
        p.integer(
            "ORDER",
            "Polynomial order",
            "From 0 to 5. Higher orders bend more and leave less in the residual.",
            default=DEFAULT_ORDER,
            minimum=0,
            maximum=MAX_ORDER,
        ),
        p.flag(
            "ROBUST",
            "Robust fit (ignore local anomalies)",
            "Fits the background only, so that anomalies keep their whole size.",
        ),
    ]
