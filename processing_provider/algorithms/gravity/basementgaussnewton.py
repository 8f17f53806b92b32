from __future__ import annotations

from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...run import Run
from ._basement import GEOLOGY_HELP, invert_map, map_inputs, map_outputs

_SOLVERS = {
    "Automatic, by size": "gauss-newton",
    "Damped SVD": "damped svd",
    "Truncated SVD": "truncated svd",
    "Conjugate gradients": "conjugate gradients",
}


class BasementGaussNewton(Algorithm):
    TITLE = "Depth to basement (Gauss-Newton)"
    GROUP = Group.BASEMENT
    HELP = f"""Maps the thickness of a sedimentary basin from a residual gravity anomaly, as a grid
    or stations, and a density contrast. Its steps use the exact effect of each prism, where
    Bott's use slabs.

    It is a little slower than Bott's method, and better at steep steps. For up to 1,700 data it can
    also map how well each cell is resolved.

    {GEOLOGY_HELP}"""

    def declare(self) -> list[p.Definition]:
        start_tip = "A flat basement to start from. The result does not depend on it."
        solver_tip = "The SVD suits small problems only; conjugate gradients store no matrix."
        model_tip = "From 1, where the data fix a cell's depth, to 0, where its neighbours do."
        data_tip = "From 1, where a datum alone decides its own prediction, to 0."
        return [
            *map_inputs(),
            *p.advanced(
                p.optional_number("START_DEPTH", "Starting depth (m)", start_tip),
                p.choice("SOLVER", "Solver", solver_tip, _SOLVERS),
            ),
            *map_outputs(
                p.raster_output("MODEL_RESOLUTION", "Model resolution", model_tip, optional=True),
                p.raster_output("DATA_RESOLUTION", "Data resolution", data_tip, optional=True),
            ),
        ]

    def execute(self, run: Run) -> None:
        method = run.option("SOLVER", _SOLVERS.values())
        invert_map(run, method, "Depth to basement by Gauss-Newton")
