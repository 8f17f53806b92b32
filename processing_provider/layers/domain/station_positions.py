"""A point layer that places a gravimeter's stations by name, and lends them its fields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qgis.core import QgsFeature, QgsFields, QgsWkbTypes

from ....core.base import InputError, listed, match_names, naming
from ....core.base.arrays import ComplexArray, FloatArray, IntArray
from ....core.base.nodata import is_dummy
from ....core.base.units import LENGTH, to_standard
from ....core.formats.gravimeter.columns import column_for
from ....core.formats.gravimeter.names import labels
from ....core.formats.text.parsing import parse_number
from ....core.gravity.survey.adjustment import AdjustedSurvey
from ...run import Run
from ..crs.frame import MetricFrame, wgs84
from ..measurements import field_unit
from ..vector.input import Table, read_table, row_positions
from ..vector.output import point_geometries

# Metres. Two points of one name that are further apart are different places.
_SAME_PLACE = 1.0


@dataclass(frozen=True, eq=False)
class Positions:
    """Each station's row of `table`, or -1, and its longitude, latitude and height."""

    table: Table
    frame: MetricFrame
    rows: dict[str, int]
    places: dict[str, Sequence[float]]

    def of_stations(self, survey: AdjustedSurvey) -> Table:
        """A point for each station, with the layer's fields but those that the result restates."""
        own = [
            index
            for index, name in enumerate(self.table.fields.names())
            if name.lower() not in ("station", "height", "fid")
        ]
        fields = QgsFields()
        for index in own:
            fields.append(self.table.fields.at(index))
        x, y = survey.longitude.copy(), survey.latitude.copy()
        known, system = np.isfinite(x) & self.table.crs.isValid(), self.frame.system
        x[~known] = y[~known] = np.nan
        x[known], y[known] = system(wgs84()).transform(x[known], y[known], system(self.table.crs))
        features = []
        for name, point in zip(survey.station, point_geometries((x, y))):
            feature, row = QgsFeature(fields), self.rows[name]
            if row >= 0:
                source = self.table.features[row]
                feature.setAttributes([source[index] for index in own])
                if name in self.places:
                    vertex = source.geometry().vertexAt(0)
                    (point,) = point_geometries(([vertex.x()], [vertex.y()]))
            feature.setGeometry(point)
            features.append(feature)
        return replace(
            self.table, fields=fields, features=features, wkb_type=QgsWkbTypes.Type.Point
        )


def read_positions(run: Run, stations: list[str]) -> Positions:
    """`POSITIONS`, by `NAME_FIELD` and `HEIGHT_FIELD` or else by the fields that are found."""
    table = read_table(run, "POSITIONS")
    if not table.crs.isValid():
        table = replace(table, crs=run.crs("CRS"))
    names = _names(run, table, stations)
    rows = np.array(match_names(stations, names))
    frame, easting, northing = row_positions(run, table)
    if np.isnan(easting).all():
        raise InputError(f"No feature of '{table.name}' has a position; choose a point layer.")
    _warn_of_namesakes(run, table.name, names, rows[rows >= 0], easting + 1j * northing)
    placed = (rows >= 0) & np.isfinite(easting[rows])
    degrees = (np.full(placed.sum(), np.nan),) * 2
    if table.crs.isValid():
        with naming(table.name):
            degrees = frame.to_degrees(easting[rows[placed]], northing[rows[placed]])
    places = np.column_stack([*degrees, _heights(run, table)[rows[placed]]]).tolist()
    found = dict(zip(np.array(stations)[placed].tolist(), places))
    return Positions(table, frame, dict(zip(stations, rows.tolist())), found)


def _names(run: Run, table: Table, stations: list[str]) -> list[str]:
    """Each row's name, from the field that holds most of the stations', alone or after a line."""

    def texts(field: str) -> list[str]:
        return list(labels(np.array(table.values(field), object)).tolist())

    fields, chosen = table.fields.names(), run.text("NAME_FIELD")
    usual = chosen or column_for("station", [each for each in fields if each.lower() != "id"])
    # A key would match stations that are numbered from 1.
    tried = [chosen] if chosen else [x for x in fields if x == usual or not table.is_key(x)]
    options = {field: texts(field) for field in tried}
    if (line := column_for("line", fields)) and any("/" in name for name in stations):
        lines, whole = texts(line), set(stations)
        for field, names in options.items():
            # A base that serves every line has no line in its name.
            options[field] = [b if b in whole else f"{a}/{b}" for a, b in zip(lines, names)]
    rows = {field: match_names(stations, names) for field, names in options.items()}
    counts = {field: sum(row >= 0 for row in each) for field, each in rows.items()}
    # Any field of numbers may match some numbered stations by chance.
    enough = min(len(stations), len(table)) / 2
    scores = {x: 2 * n if x == usual else n * (n >= enough) for x, n in counts.items()}
    if not any(scores.values()):
        raise InputError(
            f"No field of '{table.name}' holds the stations' names ({listed(stations)}); make the "
            "names agree, or choose the field of names."
        )
    best = max(scores, key=scores.__getitem__)
    rivals = [each for each in scores if scores[each] >= scores[best] and rows[each] != rows[best]]
    said = f"Stations are found in '{table.name}' by the field '{best}'"
    if rivals:
        run.progress.warn(f"{said}, but {listed(rivals)} fits too; choose the field of names.")
    else:
        run.progress.note(f"{said}.")
    return options[best]


def _warn_of_namesakes(
    run: Run, layer: str, names: list[str], rows: IntArray, place: ComplexArray
) -> None:
    first = {names[row]: row for row in rows}
    twice = {
        name
        for name, here in zip(names, place)
        if name in first and abs(here - place[first[name]]) > _SAME_PLACE
    }
    if twice:
        run.progress.warn(
            f"'{layer}' has {listed(sorted(twice))} at more than one place, and the first is used; "
            "delete the wrong points."
        )


def _heights(run: Run, table: Table) -> FloatArray:
    field = run.text("HEIGHT_FIELD") or column_for("height", table.fields.names())
    if not field:
        z = np.array([each.geometry().vertexAt(0).z() for each in table.features])
        if np.nan_to_num(z).any():
            unit = run.unit("HEIGHT_UNIT", LENGTH) or LENGTH.standard
            run.progress.note(f"Heights are the Z values of '{table.name}', taken as {unit}.")
            return z * LENGTH.factor(unit)
        run.progress.note(f"No field of heights is found in '{table.name}'.")
        return z * np.nan
    run.progress.note(f"Heights are taken from the field '{field}' of '{table.name}'.")
    # A slip in the height of a station that was not read must not stop the work.
    cells = (parse_number(x) if isinstance(x, str) else x for x in table.values(field))
    heights = np.array(list(cells), float)
    heights[is_dummy(heights)] = np.nan
    units = {
        "declared": field_unit(table, field, LENGTH),
        "chosen": run.unit("HEIGHT_UNIT", LENGTH),
    }
    subject = f"The field '{field}' of '{table.name}'"
    return to_standard(heights, LENGTH, subject, run.progress, **units)
