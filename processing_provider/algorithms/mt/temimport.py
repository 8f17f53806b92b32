"""TEM files to the TEM layer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....core.base import listed
from ....core.base.arrays import FloatArray
from ....core.base.units import LENGTH
from ....core.formats.tem.survey import SUFFIXES, merge_tem, read_tem
from ....core.formats.tem.values import TemFile
from ....core.spatial.projection import Coordinates, CoordinateSystem, check_position, choose_crs
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import Crs, given_crs
from ...layers.domain.tem_soundings import write_tem_layer
from ...layers.vector.input import read_points, rows_by_name
from ...run import Run


class TemImport(Algorithm):
    TITLE = "Import TEM soundings"
    GROUP = Group.MT_DATA
    HELP = """
    Reads transient electromagnetic (TEM) soundings into a point layer with a feature per sounding
    and gate, for 'Invert TEM soundings' and for correcting the static shift of MT sites. Times
    become seconds after the turn-off, voltages become V/(A·m²), and the late-time resistivity
    (ohm·m) is added.

    It reads USF (WalkTEM, terraTEM and others; repeated sweeps are stacked), TEM-FAST, Zonge AVG
    and plain tables, and tells them by their content. In a folder or a ZIP archive, a bad file is
    named and skipped. Export TEM-FAST's binary files as text first.

    A table has a row per gate, with the columns site, x, y, time, voltage and loop_x (the
    loop's side in m), and if known error, ramp and array (central, coincident or single). Other
    units go in the heading, as in time_ms or voltage (uV/A).

    Many instruments record no position. Give a point layer with the soundings' names to place them.
    """

    def declare(self) -> list[p.Definition]:
        patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in (*SUFFIXES, ".zip"))
        kinds = f"TEM files ({patterns});;All files (*)"
        file_tip = "One file, or a ZIP archive of them. Give this or a folder."
        folder_tip = "Its TEM files are read or, if it has none, those in its subfolders."
        positions_tip = "Points that bear the soundings' names. They replace the files' positions."
        name_tip = "If not set, a field called site, sounding, station or name is used."
        ramp_tip = "How long the current takes to fall, for files that do not say."
        side_tip = "Of a square loop, for tables that do not say."
        return [
            p.file("INPUT", "TEM file", file_tip, file_filter=kinds, optional=True),
            p.folder("FOLDER", "Or a folder of TEM files", folder_tip, optional=True),
            p.crs("CRS", "CRS of the coordinates", "For files that do not name theirs."),
            p.vector("POSITIONS", "Positions by name", positions_tip, "point", optional=True),
            p.field(
                "NAME_FIELD", "Name field", name_tip, "POSITIONS", optional=True, numeric=False
            ),
            p.optional_number("LOOP_SIZE", "Loop side (m)", side_tip, minimum=0.1),
            p.size("RAMP", "Turn-off ramp (µs)", ramp_tip),
            p.vector_output("OUTPUT", "TEM soundings", "A point per sounding and gate.", "point"),
        ]

    def execute(self, run: Run) -> None:
        path, ramp = run.path(run.one_of("INPUT", "FOLDER")), run.optional_number("RAMP")
        files = read_tem(
            path,
            loop_size=run.optional_number("LOOP_SIZE"),
            ramp=None if ramp is None else ramp / 1e6,
            progress=run.progress.part(0, 0.7),
        )
        crs, places = _own_places(run, files)
        if run.given("POSITIONS"):
            names = [each.name for file in files for each in file.soundings]
            crs = _place_by_name(run, names, crs, places)
        rows = iter(places.T.tolist())
        for file in files:
            file.soundings[:] = [replace(s, x=x, y=y) for s, (x, y) in zip(file.soundings, rows)]
        soundings = merge_tem(files, progress=run.progress)
        if lost := [each.name for each, x in zip(soundings, places[0]) if np.isnan(x)]:
            run.progress.warn(
                f"Soundings without a position do not show on the map ({listed(lost)}); they can "
                f"still be inverted, or placed through '{run.label('POSITIONS')}'."
            )
        write_tem_layer(run, "OUTPUT", soundings, places, crs, f"{path.stem} soundings")


def _own_places(run: Run, files: list[TemFile]) -> tuple[Crs, FloatArray]:
    """The first CRS among the files, and the soundings' x and y in it."""
    first: CoordinateSystem = given_crs(run)
    parts = []
    for file in files:
        places = np.array([(each.x, each.y) for each in file.soundings]).T
        known = np.isfinite(places).all(axis=0)
        places[:, ~known] = np.nan
        if known.any():
            x, y = places[:, known]
            crs = choose_crs(file.name, given_crs(run), file.crs, run.progress)
            x, y = _in_unit_of(crs, x, y, file, run)
            if crs.valid or not run.given("POSITIONS"):
                check_position(file.name, crs, x, y, run.progress)
            first = first if first.valid else crs
            places[:, known] = crs.transform(x, y, first)
        parts.append(places)
    return first.native, np.hstack(parts)


def _in_unit_of(
    crs: CoordinateSystem, x: FloatArray, y: FloatArray, file: TemFile, run: Run
) -> Coordinates:
    if crs.geographic:
        return np.where((x > 180) & (x <= 360), x - 360, x), y
    factor = LENGTH.factor(file.unit) / crs.metres_per_unit if file.unit else 1.0
    # Which foot is meant is for the CRS to say.
    if abs(factor - 1) < 1e-4:
        return x, y
    run.progress.warn(f"The positions in '{file.name}' are in {file.unit}, and are converted.")
    return factor * x, factor * y


def _place_by_name(run: Run, names: list[str], crs: Crs, places: FloatArray) -> Crs:
    """Overwrite `places` from `POSITIONS`, whose CRS serves if there is none yet."""
    points = read_points(run, "POSITIONS")
    crs = crs if crs.isValid() else points.table.crs
    rows = rows_by_name(points.table, run.text("NAME_FIELD"), names)
    found = rows >= 0
    chosen = points.select(rows[found])
    places[:, found] = points.frame.from_frame(chosen.easting, chosen.northing, crs)
    run.progress.note(f"{found.sum():,} soundings take their positions from '{points.table.name}'.")
    return crs
