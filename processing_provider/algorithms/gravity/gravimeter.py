"""A gravimeter's readings to gravity at stations."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessing, QgsProcessingParameterMultipleLayers

from ....core.base import naming
from ....core.base.units import GRAVITY, LENGTH
from ....core.formats.gravimeter.survey import Options, read_files
from ....core.gravity.survey.adjustment import AdjustedSurvey, adjust_gravimeter
from ....core.gravity.survey.findings import stamps
from ... import parameters as p
from ...algorithm import Algorithm, Group
from ...layers.crs.frame import given_crs, wgs84
from ...layers.domain.station_positions import Positions, read_positions
from ...layers.imports.workbooks import read_workbook
from ...layers.vector.output import point_geometries, write_augmented, write_features, write_table
from ...reports.gravimeter import write_gravimeter_report
from ...resources import tr
from ...run import Run
from ...styles.renderers import graduated, labelled
from ...styles.scales import FIELD, Scale

_TIDE = {"As the file says": None, "Yes": True, "No": False}
_LINES = {"As the readings show": None, "Line and number": True, "Number alone": False}
_DATES = {"As the dates show": None, "Day first": True, "Month first": False}
# More names than this would hide the map.
_MAX_LABELS = 100


class Gravimeter(Algorithm):
    TITLE = "Adjust gravimeter readings"
    GROUP = Group.GRAVITY_DATA
    HELP = """
    Turns a land gravimeter's readings into one value of gravity per station, with its error.
    It corrects the earth tide (Longman), and fits the drift and the ties to the base by least
    squares. Blunders and tares are found, named and allowed for.

    It reads Scintrex CG-5 and CG-6 dumps, and tables or spreadsheets with the columns station,
    date, time and reading. A table may also have error, longitude, latitude, height, instrument
    height and meter. Set the time zone if a table's times are local.

    Give the surveyed positions as a point layer with the stations' names and heights; without
    it, the file's own are used. With the base's gravity the result is absolute, and otherwise
    relative to the base. The next step is 'Reduce gravity to Bouguer anomalies', with the fields
    gravity and height.

    Each day's work must repeat a station, and share one with the rest. The field remark says
    why a value is missing or doubtful. Up to 4,000 stations may be repeated.
    """

    def declare(self) -> list[p.Definition]:
        return [
            p.file(
                "INPUT",
                "Gravimeter file",
                "A CG-5 or CG-6 dump, or a table of timed readings.",
                file_filter="All files (*);;Dumps and tables (*.txt *.TXT *.dat *.csv *.xlsx)",
            ),
            p.vector(
                "POSITIONS",
                "Station positions",
                "Points with the stations' names. Their fields are kept.",
                "point",
                optional=True,
            ),
            p.field(
                "NAME_FIELD",
                "Station name",
                "If not set, the field that holds the stations' names is found.",
                "POSITIONS",
                optional=True,
                numeric=False,
            ),
            p.field(
                "HEIGHT_FIELD",
                "Station height (m)",
                "If not set, a field named height, elevation or the like, or else the points' Z.",
                "POSITIONS",
                optional=True,
            ),
            p.text(
                "BASE",
                "Base station",
                "Its name. If not set, the station that is occupied most often.",
                optional=True,
            ),
            p.optional_number(
                "BASE_GRAVITY",
                "Gravity at the base (mGal)",
                "About 980,000. If not set, the result is relative to the base.",
            ),
            p.optional_number(
                "UTC_OFFSET",
                "Time zone of the clock (hours ahead of UTC)",
                "2 for Central European Summer Time, -7 for Arizona: the opposite of a CG-5's GMT "
                "DIFF. If not set, as the file says.",
                minimum=-14,
                maximum=14,
            ),
            *p.advanced(*_expert_parameters()),
            p.vector_output("OUTPUT", "Gravity stations", "A point for each station.", "point"),
            p.vector_output(
                "READINGS",
                "Corrected readings",
                "A row for each reading, with its tide, drift and residual.",
                "table",
                optional=True,
            ),
            p.report_output(),
        ]

    def execute(self, run: Run) -> None:
        path = run.path("INPUT")
        more = self.parameterAsFileList(run.parameters, "MORE_FILES", run.context)
        options = Options(
            given_crs(run),
            run.unit("GRAVITY_UNIT", GRAVITY),
            run.option("DATE_ORDER", _DATES.values()),
            run.option("TIDE_INCLUDED", _TIDE.values()),
            run.option("STATION_NAMES", _LINES.values()),
            read_workbook,
            "" if run.given("POSITIONS") else run.unit("HEIGHT_UNIT", LENGTH),
        )
        paths = [path, *map(Path, filter(None, more))]
        readings = read_files(paths, options, run.progress.part(0, 0.2))
        names = list(dict.fromkeys(readings.station.tolist()))
        positions = read_positions(run, names) if run.given("POSITIONS") else None
        with naming(path.name):
            survey = adjust_gravimeter(
                readings,
                positions.places if positions else None,
                base=run.text("BASE").strip(),
                base_gravity=run.optional_number("BASE_GRAVITY"),
                utc_offset=run.optional_number("UTC_OFFSET"),
                calibration=run.number("CALIBRATION"),
                progress=run.progress.part(0.2, 0.9),
            )
        _write_stations(run, survey, positions)
        if run.wants("READINGS"):
            write_table(run, "READINGS", _reading_columns(survey), "Corrected readings")
        if run.wants("REPORT"):
            write_gravimeter_report(run, path.name, survey)


def _expert_parameters() -> list[p.Definition]:
    files = QgsProcessingParameterMultipleLayers(
        "MORE_FILES", tr("Further files"), QgsProcessing.SourceType.TypeFile, optional=True
    )
    return [
        p.explained(files, "Other days or meters, to be adjusted together with the first file."),
        p.number(
            "CALIBRATION",
            "Calibration factor",
            "Multiplies the readings: a meter's scale correction, or its mGal per dial unit.",
            default=1.0,
            minimum=0,
        ),
        p.choice(
            "TIDE_INCLUDED",
            "Readings include a tide correction",
            "If they do, it is replaced where the file lists it, and otherwise kept.",
            _TIDE,
        ),
        p.choice(
            "STATION_NAMES",
            "Stations are identified by",
            "On a grid, the same number on another line is another station, named as in 100/25.",
            _LINES,
        ),
        p.unit("GRAVITY_UNIT", "Unit of a table's readings", GRAVITY),
        p.unit("HEIGHT_UNIT", "Unit of the stations' heights", LENGTH),
        p.choice("DATE_ORDER", "Order of a table's dates", "For dates such as 01/02/2024.", _DATES),
        p.crs(
            "CRS",
            "CRS of a table's coordinates",
            "Needed for eastings and northings. It also serves for positions that have no CRS.",
        ),
    ]


def _write_stations(run: Run, survey: AdjustedSurvey, positions: Positions | None) -> None:
    columns = {
        "station": survey.station,
        "gravity": survey.gravity.round(4),
        "error": survey.error.round(4),
        "height": survey.height,
        "occupations": survey.occupations,
        "remark": survey.remark,
    }
    title = "Gravity" if run.given("BASE_GRAVITY") else f"Gravity relative to {survey.base}"
    style = graduated("gravity", Scale.spanning(survey.gravity, FIELD, "mGal", clip=1))
    if len(survey.station) <= _MAX_LABELS:
        style = labelled(style, "station")
    if positions:
        write_augmented(run, "OUTPUT", positions.of_stations(survey), columns, title, style)
    else:
        points = point_geometries((survey.longitude, survey.latitude))
        write_features(run, "OUTPUT", points, "Point", wgs84(), columns, title, style)


def _reading_columns(survey: AdjustedSurvey) -> dict[str, Any]:
    rows = survey.readings
    measured = ("reading", "meter_tide", "tide", "corrected", "drift", "residual")
    return {
        "station": np.array(survey.station)[rows.station],
        "time_utc": stamps(rows.time, "s"),
        "meter": rows.meter,
        "loop": rows.loop,
        "occupation": rows.occupation,
        **{name: getattr(rows, name).round(5) for name in measured},
        "used": rows.used,
    }
