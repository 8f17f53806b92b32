from __future__ import annotations

from typing import Any

from ....core.base import naming
from ....core.gravity.basement.profile import BasementProfile, invert_basement_profile
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.domain.geology import (
    density_parameters,
    geology_parameters,
    ground_parameters,
    read_geology,
    read_law,
)
from ...layers.domain.profiles import profile_parameters, read_profile
from ...layers.domain.section_output import section_parameters, write_section
from ...layers.measurements import gravity_unit
from ...layers.vector.output import write_points
from ...reports.basement import CONTRAST_CAPTION, write_profile_report
from ...run import Run
from ...styles.renderers import graduated
from ...styles.scales import DEPTH, Scale
from ._anomaly import surroundings
from ._basement import GEOLOGY_HELP, number_outputs, read_options, set_numbers, setting_parameters

_METHODS = {"Bott": "bott", "Gauss-Newton": "gauss-newton"}


class BasementAlongProfile(Algorithm):
    TITLE = "Depth to basement along a profile"
    GROUP = Group.BASEMENT
    HELP = f"""Finds the depth of a sedimentary basin under a line of stations, or under a line
    drawn across a grid, from a residual gravity anomaly and a density contrast. It gives points
    with the depth and its uncertainty, and a section.

    The line should cross the basin at right angles. The basin is taken to run on unchanged to
    either side; give a strike length if it is less than about four times as long as it is wide.

    {GEOLOGY_HELP}"""

    def declare(self) -> list[p.Definition]:
        method_tip = "Gauss-Newton steps by the prisms' exact effect, and Bott by slabs."
        strike_tip = "The basin's whole length across the line, half on each side; else endless."
        points_tip = "A point per datum, with its distance, depth, depth error and fit."
        return [
            *profile_parameters(),
            gravity_unit(),
            *density_parameters(),
            p.choice("METHOD", "Method", method_tip, _METHODS, default=1),
            p.optional_number("STRIKE_LENGTH", "Strike length (m)", strike_tip),
            *geology_parameters(),
            *ground_parameters(),
            *setting_parameters(),
            p.vector_output("OUTPUT", "Depth to basement", points_tip, "point"),
            *section_parameters(optional=True),
            p.report_output(),
            *number_outputs(),
        ]

    def execute(self, run: Run) -> None:
        method = run.option("METHOD", _METHODS.values())
        law, options = read_law(run), read_options(run, method, uncertainty=True)
        layer = read_profile(run, any_field=False)
        profile, frame = layer.data, layer.frame
        place = profile.line.locate(profile.distance)
        geology = read_geology(run, frame, surroundings(*place), profile.spacing())
        with naming(layer.name):
            result = invert_basement_profile(
                profile,
                law,
                strike_length=run.optional_number("STRIKE_LENGTH"),
                geology=geology,
                options=options,
                progress=run.progress.part(0, 0.8),
            )
        style = graduated("depth", Scale.spanning(result.depth, DEPTH, "m"))
        columns = _columns(result)
        write_points(run, "OUTPUT", frame, *place, columns, "Depth to basement", style)
        write_section(run, result.section, frame, "Basin section", caption=CONTRAST_CAPTION)
        set_numbers(run, result.model)
        run.set_numbers(MAX_DEPTH=result.depth.max())
        if run.wants("REPORT"):
            write_profile_report(run, f"Depth to basement along a profile: {layer.name}", result)


def _columns(result: BasementProfile) -> dict[str, Any]:
    model, profile = result.model, result.profile
    return {
        "distance": profile.distance,
        "depth": result.depth,
        **({"depth_error": result.at_points(model.uncertainty)} if model.uncertainty else {}),
        "elevation": result.at_points(model.elevation),
        "observed": profile.values,
        "predicted": model.fitted,
        "residual": profile.values - model.fitted,
        "regional": result.at_points(model.regional),
    }
