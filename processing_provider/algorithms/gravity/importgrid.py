"""Import a grid from a geophysical format."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....core.base.units import GRAVITY
from ....core.formats.grids.grid_file import GridFile, in_standard_unit
from ....core.formats.grids.placement import load_grid
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import given_crs
from ...layers.imports.gdal_grids import read_with_gdal
from ...layers.imports.workbooks import read_workbook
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
    them apart by their content, whatever the file is called. A ZIP or gzip archive may hold one
    grid with its companions.

    A table of x, y and values (CSV, XYZ, a spreadsheet, ICGEM's .gdf) is read too if its rows are
    evenly spaced nodes, in any order. Absent nodes become nodata. For scattered stations, use
    'Import points'.

    No value is resampled, and blanks become nodata. The CRS comes from the file, or from the
    .xml or .prj file beside it. If there is none, set it here: it is never guessed.

    The other tools work in mGal. A unit that the file declares is kept with the raster, and they
    obey it. Many grids, Australia's among them, are in µm/s² ("gravity units", 0.1 mGal) without
    saying so; choose the file's unit to convert it.

    A grid may have up to 200 million cells, if memory allows. Geosoft colour grids, which hold
    only a picture, cannot be read.
    """

    def declare(self) -> list[p.Definition]:
        column_tip = "Its name, or its number counted from 1. Empty means find it."
        sheet_tip = "Its name, or its number from 1. Empty means the first with coordinates."
        kinds = "*.grd *.GRD *.gxf *.ers *.ERS *.nc *.asc *.tif *.xyz *.csv *.gdf *.zip *.gz"
        return [
            p.file(
                "INPUT",
                "Grid file",
                "Keep its companions (.xml, .prj, or ER Mapper's data file) in the same folder.",
                file_filter=f"All files (*);;Grids ({kinds})",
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
                    "Band, netCDF variable or column of values",
                    "Its name or number, for a file with several grids; the log lists them.",
                    optional=True,
                ),
                p.optional_number(
                    "DUMMY",
                    "Additional nodata value",
                    "The format's own blanks, and -9999 and its kin, always become nodata.",
                ),
                p.text("X_COLUMN", "X column of a table", column_tip, optional=True),
                p.text("Y_COLUMN", "Y column of a table", column_tip, optional=True),
                p.text("SHEET", "Sheet of a workbook", sheet_tip, optional=True),
            ),
            p.raster_output("OUTPUT", "Imported grid", "The file's cells, as a raster layer."),
        ]

    def execute(self, run: Run) -> None:
        path, reading = run.path("INPUT"), run.progress.part(0, 0.7)
        with_gdal = partial(read_with_gdal, wanted=run.text("VARIABLE"), progress=reading)
        grid, crs = load_grid(
            path,
            given_crs(run),
            with_gdal,
            reading,
            dummy=run.optional_number("DUMMY"),
            variable=run.text("VARIABLE"),
            x_column=run.text("X_COLUMN"),
            y_column=run.text("Y_COLUMN"),
            sheet=run.text("SHEET"),
            read_workbook=read_workbook,
        )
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
