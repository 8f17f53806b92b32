"""Import a table of stations from a text file or a spreadsheet."""

from __future__ import annotations

from ....core.formats.tables.declarations import unit_in_brackets
from ....core.formats.tables.layout import GivenLayout
from ....core.formats.tables.point_file import (
    likely_measurement,
    place_rows,
    read_point_file,
    table_file,
)
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import given_crs
from ...layers.imports.workbooks import read_workbook
from ...layers.vector.output import point_geometries, write_features
from ...run import Run
from ...styles.renderers import graduated, plain
from ...styles.scales import FIELD, Scale


class ImportPoints(Algorithm):
    TITLE = "Import points"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Turns a table of stations, wells or readings into a point layer. It reads delimited and
    fixed-width text (CSV, TXT, DAT), spreadsheets (XLSX, ODS, XLS), Geosoft XYZ with its line
    numbers, and ASEG-GDF2 (keep the .dat and .dfn files together), also from a ZIP or gzip file.

    The encoding, separator, decimal mark and header are found from the file. Every column is
    kept in its own unit, which later algorithms obey if the file declares it. Dummies such as *
    and -9999 become NULL, and rows without a position are left out. The log says what was found
    and skipped.

    Coordinate columns are recognised by names such as Easting, X or Longitude, with any minutes,
    seconds and hemisphere; one column may hold both, as WKT does. Of several pairs, the one that
    fits the CRS is taken. To overrule that, give X and Y: a column (lon), several (5, 6, 7, EW), a
    hemisphere (lon W), the other sign (-x), a packed angle (lat DDMM), or a column with nothing
    added (lon only). For a profile, give the distance as X alone.

    Set the CRS for eastings and northings: it is never guessed. Longitudes and latitudes are
    taken as WGS 84 unless the file or the CRS says otherwise.

    A file may have up to 500 MB and 1,900 columns, if memory allows.
    """

    def declare(self) -> list[p.Definition]:
        column_tip = (
            "Its name or its number from 1; or those of the degrees, minutes, seconds and "
            "hemisphere. Add N, S, E or W to force a hemisphere. Empty means find it."
        )
        return [
            p.file(
                "INPUT",
                "Table file",
                "Text, a spreadsheet, Geosoft XYZ, or the .dat or .dfn file of ASEG-GDF2.",
                file_filter="All files (*);;Tables (*.csv *.txt *.tsv *.dat *.xyz *.XYZ *.dfn "
                "*.xlsx *.ods *.xls *.zip *.gz)",
            ),
            p.crs(
                "CRS",
                "CRS of the coordinates",
                "Needed for eastings and northings, unless a .prj file or the heading states it.",
            ),
            p.text("X_COLUMN", "X column (easting or longitude)", column_tip, optional=True),
            p.text("Y_COLUMN", "Y column (northing or latitude)", column_tip, optional=True),
            *p.advanced(
                p.optional_number(
                    "COORDINATE_FACTOR",
                    "Coordinate scale factor",
                    "1000 for kilometres. Columns that are labelled km are converted without it.",
                    minimum=1e-9,
                ),
                p.optional_number(
                    "DUMMY",
                    "Additional nodata value",
                    "Empty cells, *, NaN, and -9999 and its kin, always become NULL.",
                ),
                p.text(
                    "ENCODING",
                    "Text encoding",
                    "Only if names come out garbled: a code page such as cp1250, cp1256 or gbk.",
                    optional=True,
                ),
                p.text(
                    "SHEET",
                    "Sheet of a workbook",
                    "Its name, or its number from 1. Empty means the first with coordinates.",
                    optional=True,
                ),
                p.integer(
                    "HEADER_ROW",
                    "Header row",
                    "The line, from 1, that names the columns; 0 for none. Empty means find it.",
                    minimum=0,
                ),
                p.text(
                    "SEPARATOR",
                    "Column separator",
                    "One character, or the word tab or space. Empty means find it.",
                    optional=True,
                ),
                p.text(
                    "WIDTHS",
                    "Fixed column widths",
                    "In characters, such as 8, 3, 4.2, or a Fortran format such as A8, F3.0, F4.2. "
                    "With 4.2, a number without a decimal point has two decimals.",
                    optional=True,
                ),
            ),
            p.vector_output("OUTPUT", "Imported points", "A point for each row.", "point"),
        ]

    def execute(self, run: Run) -> None:
        layout = GivenLayout(
            run.optional_integer("HEADER_ROW"), run.text("SEPARATOR"), run.text("WIDTHS")
        )
        with table_file(run.path("INPUT"), run.progress) as path:
            table = read_point_file(
                path,
                encoding=run.text("ENCODING").strip(),
                dummy=run.optional_number("DUMMY"),
                layout=layout,
                sheet=run.text("SHEET"),
                read_workbook=read_workbook,
                progress=run.progress.part(0, 0.6),
            )
            rows = place_rows(
                path,
                table,
                given_crs(run),
                run.progress,
                x_column=run.text("X_COLUMN"),
                y_column=run.text("Y_COLUMN"),
                factor=run.optional_number("COORDINATE_FACTOR"),
            )
        # A name that shows its unit needs no alias.
        units = {name: unit for name, unit in table.units.items() if unit != unit_in_brackets(name)}
        style = plain(FIELD[1])
        if shown := likely_measurement(table, rows.axes):
            run.progress.note(f"The points are coloured by '{shown}', and hidden where it is NULL.")
            style = graduated(shown, Scale.spanning(table.numbers(shown), FIELD, clip=1))
        points, columns = point_geometries((rows.x, rows.y)), rows.table.columns
        crs, title = rows.crs.native, path.stem
        write_features(run, "OUTPUT", points, "Point", crs, columns, title, style, units)
