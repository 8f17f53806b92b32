"""Stations' values split into their regional and residual fields."""

from __future__ import annotations

from ....core.base import naming
from ....core.potential.regional import polynomial_regional
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.measurements import gravity_unit, read_stations
from ...layers.vector.output import write_augmented
from ...run import Run
from ...styles.renderers import graduated
from ...styles.scales import Scale
from .regionalgrid import POLYNOMIAL_HELP, polynomial_parameters


class RegionalStations(Algorithm):
    TITLE = "Remove the regional field from stations"
    GROUP = Group.GRAVITY_DATA
    HELP = f"""
    Fits a polynomial surface to the stations and adds two fields, in mGal: regional, the broad
    field of deep or distant sources, and residual, the rest. The residual is what the
    inversions need. Stations along one line get a polynomial along it.

    {POLYNOMIAL_HELP.strip()}

    Every station counts equally, so a dense cluster draws the surface towards it; if that
    matters, grid the stations first.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.vector("STATIONS", "Stations", "Over an area or along a line.", "point"),
            p.field("FIELD", "Anomaly (mGal)", "Usually complete_bouguer.", "STATIONS"),
            *polynomial_parameters(),
            gravity_unit(),
            p.vector_output("OUTPUT", "Residual", "The stations with both new fields.", "point"),
        ]

    def execute(self, run: Run) -> None:
        layer = read_stations(run)
        with naming(layer.name):
            parts = polynomial_regional(
                layer.stations,
                run.integer("ORDER"),
                robust=run.flag("ROBUST"),
                progress=run.progress,
            )
        columns = {
            "regional": layer.spread(parts.regional.values),
            "residual": layer.spread(parts.residual.values),
        }
        style = graduated("residual", Scale.about_zero(parts.residual.values, "mGal"))
        write_augmented(run, "OUTPUT", layer.table, columns, "Residual gravity", style)
