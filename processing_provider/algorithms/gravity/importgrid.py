"""Import a grid from a geophysical format."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....core.base.units import GRAVITY
from ....core.formats.grids.grid_file import GridFile, in_standard_unit
from ....core.formats.grids.placement import place_grid, read_grid_file
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import given_crs
from ...layers.imports.gdal_grids import read_with_gdal
from ...layers.raster.layout import RasterLayout
from ...layers.raster.output import write_raster
from ...run import Run
from ...styles.scales import FIELD, Scale


class ImportGrid(Algorithm):
    TITLE = "Import grid"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Turns a contractor's or a survey agency's grid into an ordinary raster layer. It reads
    Geosoft, Surfer, GXF, ER Mapper, netCDF (also GMT's), GeoTIFF and Esri ASCII grids, and tells
    them apart by their content, whatever the file is called.

    No value is resampled, and blanks become nodata. The CRS comes from the file, or from the
    .xml or .prj file beside it. If there is none, set it here: it is never guessed.

    The other tools work in mGal. A unit that the file declares is kept with the raster, and they
    obey it. Many grids, Australia's among them, are in µm/s² ("gravity units", 0.1 mGal) without
    saying so; choose the file's unit to convert it.

    A grid may have up to 200 million cells, if memory allows. Geosoft colour grids, which hold
    only a picture, cannot be read.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.file(
                "INPUT",
                "Grid file",
                "Keep its companions (.xml, .prj, or ER Mapper's data file) in the same folder.",
                file_filter="All files (*);;Grids (*.grd *.GRD *.gxf *.ers *.ERS *.nc *.asc *.tif)",
            ),
            p.crs(
                "CRS",
                "CRS of the grid",
                "Needed if the file states none; it overrules the file's. Nothing is reprojected.",
            ),
            p.choice(
                "UNITS",
                "Convert to mGal from",
                "The unit of the values in the file. 1 mGal is 10 µm/s², or gravity units.",
                ["No conversion", *GRAVITY.units],
            ),
            *p.advanced(
                p.text(
                    "VARIABLE",
                    "Band or netCDF variable",
                    "Its name or number, for a file with several grids. Empty means the first.",
                    optional=True,
                ),
                p.optional_number(
                    "DUMMY",
                    "Additional nodata value",
                    "The format's own blanks, and -9999 and its kin, always become nodata.",
                ),
            ),
            p.raster_output("OUTPUT", "Imported grid", "The file's cells, as a raster layer."),
        ]

    def execute(self, run: Run) -> None:
        path, reading = run.path("INPUT"), run.progress.part(0, 0.7)
        with_gdal = partial(read_with_gdal, wanted=run.text("VARIABLE"), progress=reading)
        grid, dummy = read_grid_file(path, with_gdal, reading), run.optional_number("DUMMY")
        grid, crs = place_grid(path, grid, given_crs(run), dummy, run.progress)
        grid = _converted(run, grid, path.name)
        values, unit = grid.values, grid.unit
        # Percentiles of a few million cells are as good as those of all.
        sample = values[:: 1 + len(values) // 1500, :: 1 + values.shape[1] // 1500]
        scale = Scale.spanning(sample, FIELD, unit, clip=0.5)
        layout = RasterLayout(crs.native, grid.geotransform, (len(values), values.shape[1]))
        write_raster(run, "OUTPUT", {path.stem: values}, layout, path.stem, scale, unit=unit)


def _converted(run: Run, grid: GridFile, name: str) -> GridFile:
    declared = GRAVITY.spelt(grid.unit)
    if chosen := run.unit("UNITS", GRAVITY):
        grid = in_standard_unit(grid, name, chosen, run.progress)
    elif declared not in ("", GRAVITY.standard):
        run.progress.warn(
            f"The values of '{name}' are in {declared} and are kept so. GeoInv's algorithms will "
            "convert them; for other tools, convert them to mGal here."
        )
    span = f"{np.nanmin(grid.values):.7g} to {np.nanmax(grid.values):.7g}"
    unit = f" {grid.unit}" if grid.unit else ", in an unstated unit"
    run.progress.note(f"Values run from {span}{unit}.")
    return grid
