"""What the views of a density model share."""

from __future__ import annotations

from typing import Any

from ....core.horizon import Crossing
from ... import parameters as p

CROSSINGS = {
    "Either way": Crossing.EITHER,
    "Density rises with depth (base of alluvium, top of a dense body)": Crossing.RISING,
    "Density falls with depth (top of a light body)": Crossing.FALLING,
}


def quantity_parameter() -> Any:
    return p.choice(
        "QUANTITY",
        "Show",
        "The lateral gradient is high where density changes sideways, as at faults and contacts.",
        ["Density (kg/m³)", "Lateral gradient (kg/m³ per km)"],
    )


def hiding_parameter() -> Any:
    return p.flag(
        "HIDE_UNSEEN",
        "Leave out what lies below the depth of investigation",
        "Makes nodata of the places that are too deep for the survey to see.",
    )
