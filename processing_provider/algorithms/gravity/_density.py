"""What the views of a density model share."""

from __future__ import annotations

from typing import Any

from ... import parameters as p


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
