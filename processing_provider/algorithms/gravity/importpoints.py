"""Import a table of stations from a text file."""

from __future__ import annotations

from ....core.formats.tables.point_file import likely_measurement, place_rows, read_point_file
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import given_crs
from ...layers.vector.output import point_geometries, write_features
from ...run import Run
from ...styles.renderers import graduated, plain
from ...styles.scales import FIELD, Scale


class ImportPoints(Algorithm):
    TITLE = "Import points"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Turns a table of stations, wells or readings into a point layer. It reads delimited text
    (CSV, TXT, DAT), Geosoft XYZ with its line numbers, and ASEG-GDF2 (keep the .dat and .dfn
    files together). Save an Excel workbook as CSV first.

    The encoding, separator, decimal mark and header are found from the file. Every column is
    kept, in its own units. Dummies such as * and -9999 become NULL, and rows without a position
    are left out. The log says what was found and skipped.

    Coordinate columns are recognised by names such as Easting, X or Longitude; otherwise give
    them. Degrees may have minutes and seconds. For a profile, give the distance as X alone.

    Set the CRS for eastings and northings: it is never guessed. Longitudes and latitudes are
    taken as WGS 84 unless their names or the CRS say otherwise.

    A file may have up to 500 MB and 1,900 columns, if memory allows.
    """

    def declare(self) -> list[p.Definition]:
        column_tip = "Its name, or its number counted from 1. Empty means find it."
        return [
            p.file(
                "INPUT",
                "Table file",
                "Delimited text, Geosoft XYZ, or the .dat or .dfn file of an ASEG-GDF2 data set.",
                file_filter="All files (*);;Tables (*.csv *.txt *.tsv *.dat *.xyz *.XYZ *.dfn)",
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
            ),
            p.vector_output("OUTPUT", "Imported points", "A point for each row.", "point"),
        ]

    def execute(self, run: Run) -> None:
        path = run.path("INPUT")
        table = read_point_file(
            path,
            encoding=run.text("ENCODING").strip(),
            dummy=run.optional_number("DUMMY"),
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
        style = plain(FIELD[1])
        if shown := likely_measurement(table, rows.axes):
            run.progress.note(f"The points are coloured by '{shown}', and hidden where it is NULL.")
            style = graduated(shown, Scale.spanning(table.numbers(shown), FIELD, clip=1))
        points, columns = point_geometries((rows.x, rows.y)), rows.table.columns
        crs, title = rows.crs.native, path.stem
        write_features(run, "OUTPUT", points, "Point", crs, columns, title, style, table.units)
