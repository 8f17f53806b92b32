from __future__ import annotations

from typing import Any

from ...algorithm import Algorithm, Group
from ...run import Run
from ._basement import GEOLOGY_HELP, invert_map, map_inputs, map_outputs


class BasementBott(Algorithm):
    TITLE = "Depth to basement (Bott)"
    GROUP = Group.BASEMENT
    HELP = f"""Maps the thickness of a sedimentary basin from a residual gravity anomaly, as a grid
    or stations, and a density contrast. Start here: it is the fastest method.

    It deepens each cell by the slab that would explain what is left of the anomaly, computes the
    whole basin's gravity, and repeats until the depths settle.

    {GEOLOGY_HELP}"""

    def declare(self) -> list[Any]:
        return [*map_inputs(), *map_outputs()]

    def execute(self, run: Run) -> None:
        invert_map(run, "bott", "Depth to basement by Bott's method")
