"""The MT response of a 2D earth drawn as polygons."""

from __future__ import annotations

import numpy as np

from ....core.em.mt.twod.forward import forward_2d, site_distances
from ....core.spatial.profile import ProfileLine
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import MetricFrame, wgs84
from ...layers.crs.private import create_crs
from ...layers.domain.earth_models import read_bodies
from ...layers.domain.mt_sites import write_mt_sites
from ...layers.domain.profiles import line_parameter, read_line_and_frame
from ...reports.mt_2d import write_forward_report
from ...run import Run

# Along the equator from the middle of a UTM zone, grid north is true north.
_NOWHERE_CRS, _NOWHERE = "EPSG:32631", np.array([[500_000.0, 0.0], [501_000.0, 0.0]])


class MtForward2d(Algorithm):
    TITLE = "Model MT in 2D"
    GROUP = Group.MT_INVERSION
    HELP = """
    Computes what MT sites would measure over a cross-section that you draw: both modes and the
    tipper, as an MT layer that every other MT step reads. Use it to test an interpretation, or,
    with noise, to see whether a planned survey would find its target.

    Draw the bodies as polygons with distance along the line (m) as x and elevation (m) as y; the
    layer's CRS is ignored. Later polygons cover earlier ones, and the background fills the rest.
    Bodies end where you draw them, so carry layers well past the sites: ten skin depths, each
    503 × √(resistivity / frequency) m.

    The ground is at elevation 0. Polygons above it make hills, and polygons of 1e8 ohm·m or more
    are air and cut valleys. Sites stand on the ground. Slopes over 60° are less exact.

    The earth does not change at right angles to the line. That direction is x, so xy is TE and yx
    is TM. The mesh is automatic. The limits are 500 sites and 200 frequencies.
    """

    def declare(self) -> list[p.Definition]:
        model_tip = "Polygons with distance along the line (m) as x and elevation (m) as y."
        line_tip = (
            "Puts the sites on the map, with distance counted from its start. Without it they "
            "lie along the equator, eastwards."
        )
        noise_tip = (
            "Gaussian noise on each part of the impedance, also written as its error. 5 % gives "
            "10 % in resistivity, 2.87° in phase and 0.02 in the tipper."
        )
        sites_tip = "Separated by commas. 0:5000:11 stands for 11 sites from 0 to 5000 m."
        band_tip = "Separated by commas. 100:0.01:9 stands for 9 frequencies, evenly spaced in log."
        seed_tip = "The same seed gives the same noise."
        return [
            p.vector("MODEL", "Model polygons", model_tip, "polygon"),
            p.field("FIELD", "Resistivity field (ohm·m)", "Of each polygon.", "MODEL"),
            p.number(
                "BACKGROUND",
                "Background resistivity (ohm·m)",
                "Of the ground that no polygon covers.",
                default=100.0,
                minimum=0,
            ),
            p.text("DISTANCES", "Site distances (m)", sites_tip),
            p.text("FREQUENCIES", "Frequencies (Hz)", band_tip, default="100:0.01:13"),
            line_parameter(tip=line_tip),
            p.number(
                "NOISE", "Noise (% of impedance)", noise_tip, default=0, minimum=0, maximum=100
            ),
            *p.advanced(
                p.integer("SEED", "Random seed", seed_tip, default=0, minimum=0),
                p.number(
                    "REFINEMENT",
                    "Mesh refinement",
                    "2 halves the automatic cells, to check the accuracy; it takes 6 times longer.",
                    default=1.0,
                    minimum=0.25,
                    maximum=8,
                ),
            ),
            p.vector_output("OUTPUT", "MT response", "An MT layer, with 'distance' (m).", "point"),
            p.report_output(),
        ]

    def execute(self, run: Run) -> None:
        bodies = read_bodies(run, "MODEL", run.text("FIELD"))
        line, frame = _line(run)
        distance = site_distances(run.numbers("DISTANCES"))
        easting, northing = line.locate(distance)
        north = frame.true_north(easting, northing) if frame.crs.toProj() else np.zeros(1)
        strike = round((line.azimuth - float(north.mean()) + 90) % 360 - 180, 4) + 0.0
        result = forward_2d(
            bodies,
            run.number("BACKGROUND"),
            distance,
            run.numbers("FREQUENCIES", logarithmic=True),
            noise=run.number("NOISE"),
            seed=run.integer("SEED"),
            refinement=run.number("REFINEMENT"),
            strike=strike,
            progress=run.progress,
        )
        run.progress.note(f"The x axis points along strike, {strike:.1f}° from true north.")
        at, columns = (frame, easting, northing), {"distance": distance}
        write_mt_sites(run, "OUTPUT", result.soundings, columns, title="2D MT response", at=at)
        if run.wants("REPORT"):
            write_forward_report(run, result, line)


def _line(run: Run) -> tuple[ProfileLine, MetricFrame]:
    if run.given("PROFILE"):
        return read_line_and_frame(run)
    run.progress.note("No line was given, so the sites lie along the equator, east from 3° E.")
    crs = create_crs(_NOWHERE_CRS)
    frame = MetricFrame(crs, 1.0, 1.0, wgs84(), run.context.transformContext())
    return ProfileLine(_NOWHERE), frame
