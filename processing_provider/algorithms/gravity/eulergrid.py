"""Euler deconvolution of a grid, and what that of a profile shares with it."""

from __future__ import annotations

from ....core.base import naming
from ....core.potential.euler.deconvolution import EulerSettings, EulerSolutions, euler_grid
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import MetricFrame
from ...layers.measurements import read_gravity_grid
from ...layers.vector.output import write_points
from ...run import Run
from ...styles.renderers import graduated
from ...styles.scales import DEPTH, Scale

EULER_HELP = """
    Every window of the data gives a solution. Those in noise, with a large error, or that agree
    with no others are dropped, and the rest are numbered by cluster. Trust tight clusters.

    The structural index says what kind of body is sought, and too high an index gives too great
    a depth. For gravity: contact −1, dyke or edge of a sill 0, pipe or horizontal cylinder 1,
    sphere 2. For magnetic data each is one more: 0, 1, 2 and 3. Left unset, it is chosen for each
    cluster.

    Depths (m) count from the level of the measurements: to the centre of a sphere or cylinder,
    and to the top of the others. Take the flying height off airborne ones. Noise is damped by
    upward continuation, which the depths allow for. The depth error is that of the fit alone.
"""


class EulerGrid(Algorithm):
    TITLE = "Euler depths from a grid"
    GROUP = Group.GRAVITY_ESTIMATES
    HELP = f"""
    Finds the positions and depths of compact bodies, dykes and faults under a gravity or magnetic
    grid, with no need for a density. Use it for a first look, and to trace faults. For the depth
    of a basin, use a depth-to-basement algorithm.

    {EULER_HELP}"""

    def declare(self) -> list[p.Definition]:
        tip = "A Bouguer, residual or magnetic anomaly. Its unit does not matter."
        return [p.raster("GRID", "Anomaly grid (mGal or nT)", tip), *euler_parameters()]

    def execute(self, run: Run) -> None:
        settings = read_settings(run)
        layer = read_gravity_grid(run, any_field=True)
        with naming(layer.name):
            solutions = euler_grid(layer.grid, settings, progress=run.progress)
        write_solutions(run, solutions, layer.frame)


def euler_parameters() -> list[p.Definition]:
    """All but the data."""
    return [
        p.choice("DATA_TYPE", "Data type", "Sets the bodies' indices.", ["Gravity", "Magnetic"]),
        p.optional_number(
            "STRUCTURAL_INDEX",
            "Structural index (gravity: contact −1, dyke 0, pipe or cylinder 1, sphere 2)",
            "For magnetic data: contact 0, dyke 1, pipe or cylinder 2, sphere 3. Always give the "
            "index of the field itself. If not set, it is chosen for each cluster.",
            minimum=-1,
            maximum=3,
        ),
        p.size(
            "WINDOW",
            "Window width (m)",
            "About twice the depth sought. If not set, it follows the width of the anomalies.",
        ),
        *p.advanced(*_expert_parameters()),
        p.vector_output("OUTPUT", "Euler solutions", "A point per accepted window.", "point"),
        p.vector_output(
            "CLUSTERS",
            "Euler clusters",
            "A point per cluster of solutions.",
            "point",
            optional=True,
        ),
        p.number_output("DEPTH", "Median depth of the solutions (m)"),
    ]


def _expert_parameters() -> list[p.Definition]:
    return [
        p.choice(
            "METHOD",
            "Method",
            "Euler inversion treats the derivatives as noisy too. It is slower, and less biased "
            "in noisy data.",
            ["Euler deconvolution (least squares)", "Euler inversion"],
        ),
        p.choice(
            "DERIVATIVE",
            "Solve on",
            "Gradients remove regional fields and separate close sources, but amplify noise.",
            ["Automatic", "The field", "Its vertical gradient", "Its second vertical gradient"],
        ),
        p.size(
            "HEIGHT",
            "Continuation height (m)",
            "If not set, the lowest that suppresses the noise. Raise it for a grid that is much "
            "finer than its stations, or to seek deeper sources.",
        ),
        p.size(
            "MAX_ERROR",
            "Maximum depth error (% of the depth)",
            "If not set, 20 %; or 50 %, with a warning, if no solution is that good.",
        ),
    ]


def read_settings(run: Run) -> EulerSettings:
    derivative, error = run.choice("DERIVATIVE"), run.optional_number("MAX_ERROR")
    return EulerSettings(
        structural_index=run.optional_number("STRUCTURAL_INDEX"),
        window=run.optional_number("WINDOW"),
        magnetic=run.choice("DATA_TYPE") == 1,
        derivative=derivative - 1 if derivative else None,
        height=run.optional_number("HEIGHT"),
        inversion=run.choice("METHOD") == 1,
        max_error=None if error is None else error / 100,
    )


def depth_scale(solutions: EulerSolutions) -> Scale:
    return Scale.spanning(solutions.depth, DEPTH, "m", clip=2)


def write_solutions(run: Run, solutions: EulerSolutions, frame: MetricFrame) -> None:
    fields = ["distance", "depth", "depth_error", "structural_index", "body", "cluster"]
    small, sizes = {"size": "1.8", "outline_color": "48,52,58,70"}, solutions.cluster_sizes
    for name, title, rows, more, marker in (
        ("OUTPUT", "Euler solutions", solutions, {}, small),
        ("CLUSTERS", "Euler clusters", solutions.clusters(), {"solutions": sizes}, {"size": "3.6"}),
    ):
        columns = {each: getattr(rows, each) for each in fields[rows.distance is None :]} | more
        style = graduated("depth", depth_scale(solutions), classes=8, **marker)
        write_points(run, name, frame, rows.easting, rows.northing, columns, title, style)
    run.set_numbers(DEPTH=solutions.median_depth)
