"""The readings in gravimeter dumps and in tables of timed readings."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress
from ...base.arrays import BoolArray, FloatArray
from ...base.units import GRAVITY, LENGTH
from ...gravity.plausibility import ABSOLUTE_RANGE
from ...gravity.survey.readings import GravimeterReadings, join, medians, numbered, select
from ...spatial.projection import WGS84, CoordinateSystem
from ..georeference import proj_system
from ..tables.coordinates import named_pairs
from ..tables.point_file import place_rows, read_point_file, table_file
from ..tables.table import TextTable, list_lines
from ..tables.workbook import WorkbookReader, workbook_format
from ..text.parsing import read_text, require_file
from .columns import Columns
from .names import (
    GPS_SCATTER,
    Names,
    ground,
    labels,
    names_by_position,
    names_from_notes,
    one_spelling,
    with_lines,
)
from .scintrex import Dump, is_dump, parse_dump

# mGal. Land meters span 7,000 to 8,000.
_METER_RANGE = 10_000


@dataclass(frozen=True)
class Options:
    """As for `read_gravimeter`. Spreadsheets need a `read_workbook`."""

    crs: CoordinateSystem
    unit: str = ""
    day_first: bool | None = None
    tide_included: bool | None = None
    separate_lines: bool | None = None
    read_workbook: WorkbookReader | None = None
    height_unit: str = ""


def read_gravimeter(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    crs: Any = None,
    unit: str | None = None,
    height_unit: str | None = None,
    day_first: bool | None = None,
    tide_included: bool | None = None,
    separate_lines: bool | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> GravimeterReadings:
    """Read Scintrex CG-5 and CG-6 dumps, or tables with a station, a time and a reading.

    Parameters
    ----------
    paths : str or path, or a sequence of them
        Readings that several files hold are taken once.
    crs : str, int or pyproj.CRS, optional
        Of a table's eastings and northings.
    unit : str, optional
        Of a table's readings, such as "µGal". By default as its column is labelled, or mGal.
    height_unit : str, optional
        Of the stations' heights, such as "ft". By default as their column is labelled, or metres.
    day_first : bool, optional
        Whether 01/02/2024 is in February. Without it, dates that do not show it are refused.
    tide_included : bool, optional
        Whether the readings include a tide correction. By default a dump's do as it says, and a
        table's if it has a column of tides or calls its readings corrected.
    separate_lines : bool, optional
        Whether a station's number on another line is another station. By default it is, unless
        the readings agree.
    progress : Progress, optional

    Returns
    -------
    GravimeterReadings
    """
    files = [paths] if isinstance(paths, (str, os.PathLike)) else paths
    chosen = GRAVITY.chosen(unit) if unit else ""
    options = Options(proj_system(crs), chosen, day_first, tide_included, separate_lines)
    options = replace(options, height_unit=LENGTH.chosen(height_unit) if height_unit else "")
    return read_files([Path(each) for each in files], options, progress)


def read_files(paths: Sequence[Path], options: Options, progress: Progress) -> GravimeterReadings:
    if not paths:
        raise InputError("No file of readings is given; give at least one.")
    parts = [part for path in paths for part in _read_file(path, options, progress)]
    readings, line = join([each for each, _ in parts]), np.concatenate([each for _, each in parts])
    keys = (readings.value, readings.station, readings.clock, readings.meter)
    order = np.lexsort(keys)
    again = np.r_[False, np.all([key[order][1:] == key[order][:-1] for key in keys], axis=0)]
    if again.any():
        progress.note(f"{again.sum():,} readings are listed twice, and are taken once.")
    # Readings within one minute of a table keep their order.
    rows = np.sort(order[~again])
    rows = rows[np.lexsort((readings.clock[rows], numbered(readings.meter[rows])[1]))]
    readings, line = select(readings, rows), line[rows]
    if (nameless := readings.station == "").any():
        place = readings.longitude[nameless], readings.latitude[nameless]
        names = readings.station.astype(object)
        names[nameless] = names_by_position(*place, progress)
        readings = replace(readings, station=names.astype(str))
    readings = replace(readings, station=one_spelling(readings.station))
    return replace(readings, station=with_lines(readings, line, options.separate_lines, progress))


def _read_file(
    path: Path, options: Options, progress: Progress
) -> list[tuple[GravimeterReadings, Names]]:
    """Each part's readings, and their survey lines."""
    require_file(path)
    with table_file(path, progress) as member:
        text = (
            ""
            if workbook_format(member)
            else read_text(member, progress=progress.part(0, 0, quiet=True))
        )
        if is_dump(text):
            dumps = parse_dump(text, member.name, progress)
            return [_readings(member, dump.table, dump, options, progress) for dump in dumps]
        table = read_point_file(member, read_workbook=options.read_workbook, progress=progress)
        return [_readings(member, table, None, options, progress)]


def _readings(
    path: Path, table: TextTable, dump: Dump | None, options: Options, progress: Progress
) -> tuple[GravimeterReadings, Names]:
    columns = Columns(table, progress)
    columns.require("reading")
    chosen = "" if dump else options.unit
    value = columns.measured("reading", GRAVITY, chosen)
    unit = chosen or columns.unit("reading", GRAVITY)
    size = np.nan_to_num(medians(np.zeros(value.size, int), value)[0])
    if not unit and size > _METER_RANGE and not ABSOLUTE_RANGE[0] < size < ABSOLUTE_RANGE[1]:
        progress.warn(
            f"The readings of '{table.name}' are about {size:,.0f}, beyond a gravimeter's range in "
            "mGal; they may be in µm/s² or µGal, so set their unit (GRAVITY_UNIT)."
        )
    error, tide = (columns.measured(role, GRAVITY, usual=unit) for role in ("error", "tide"))
    if not columns.titles["error"]:
        # A meter's deviation is that of one second's samples.
        seconds = np.fmax(columns.numbers("duration"), 1)
        error = columns.measured("deviation", GRAVITY, usual=unit) / np.sqrt(seconds)
    clock, offset = columns.times(options.day_first)
    included = _tide_included(columns, dump, options.tide_included, progress)
    longitude, latitude, height = _positions(path, columns, dump, options, progress)
    readings = GravimeterReadings(
        station=columns.texts("station"),
        clock=clock,
        utc_offset=offset,
        value=value,
        error=error,
        tide_included=included,
        # A meter whose correction is off may list zeros.
        meter_tide=np.where((tide == 0) & ~(included & tide.any()), np.nan, tide),
        instrument_height=columns.measured("instrument_height", LENGTH),
        longitude=longitude,
        latitude=latitude,
        height=height,
        meter_longitude=value * np.nan,
        meter_latitude=value * np.nan,
        meter=columns.texts("meter"),
        settings=np.full(len(table), ""),
    )
    if dump:
        readings = _with_header(readings, dump, progress)
    else:
        used_titles = [title for title in columns.titles.values() if title]
        progress.note(f"In '{table.name}', these columns are read: {', '.join(used_titles)}.")
    placed = np.isfinite(longitude) & (not columns.titles["station"])
    used = np.isfinite(value) & ~np.isnat(clock) & (placed | (readings.station != ""))
    if not used.any():
        raise InputError(
            f"No row of '{table.name}' has a station, a time and a reading; check that its "
            "columns are called so."
        )
    if not used.all():
        progress.warn(
            f"Rows of '{table.name}' without a station, a time or a reading are left out "
            f"({list_lines(table.lines[~used])})."
        )
    return select(readings, used), columns.texts("line")[used]


def _with_header(
    readings: GravimeterReadings, dump: Dump, progress: Progress
) -> GravimeterReadings:
    table, station = dump.table, readings.station
    if "CorrGrav" in table.columns:
        # A CG-6 keeps UTC.
        offset, told = np.zeros(len(table)), _cg6_position(table, "User")
    else:
        # A CG-5 adds GMT DIFF to its clock to get UTC.
        offset, told = 0 - dump.number("gmt diff"), _known(dump.number("long"), dump.number("lat"))
    if (station == station[0]).all():
        place = readings.longitude, readings.latitude
        noted = names_from_notes(table.name, dump.notes, *place, progress)
        station = np.where(noted == "", station, noted)
    if any(each.upper().startswith("Y") for each in dump.entry("terrain corr")):
        progress.warn(f"The meter's terrain correction is on in '{table.name}'; apply no other.")
    return replace(
        readings,
        station=station,
        utc_offset=offset,
        meter_longitude=told[0],
        meter_latitude=told[1],
        meter=np.char.lstrip(dump.entry("instrument s"), "0"),
        settings=np.array(dump.entry("gref", "gcal1", "drift")),
    )


def _tide_included(
    columns: Columns, dump: Dump | None, given: bool | None, progress: Progress
) -> BoolArray:
    table, titles = columns.table, columns.titles
    if given is not None:
        return np.full(len(table), given)
    reading = titles["reading"].lower()
    if flags := re.search(r"\[(.*tide.*)\]", titles["flags"].lower()):
        # One digit for each correction that the title lists; a spreadsheet drops leading zeros.
        names = flags[1].split("-")
        digits = np.char.zfill(columns.texts("flags"), len(names))
        return np.array(
            [each[names.index("tide")] == "1" and "raw" not in reading for each in digits]
        )
    if dump:
        return np.array([not each.upper().startswith("N") for each in dump.entry("tide corr")])
    included = "raw" not in reading and bool(titles["tide"] or "corr" in reading)
    if included:
        progress.warn(
            f"'{titles['reading']}' in '{table.name}' is taken to include a tide correction, as a "
            "meter's readings do; say whether it does."
        )
    return np.full(len(table), included)


def _known(longitude: FloatArray, latitude: FloatArray, *more: FloatArray) -> FloatArray:
    """A meter that was given no position writes zeros."""
    known = (
        (np.abs(longitude) <= 360) & (np.abs(latitude) <= 90) & ((longitude != 0) | (latitude != 0))
    )
    return np.where(known, [longitude, latitude, *more], np.nan)


def _cg6_position(table: TextTable, source: str) -> FloatArray:
    titles = (f"{axis}{source}" for axis in ("Lon", "Lat", "Elev"))
    absent = np.full(len(table), np.nan)
    return _known(*(table.numbers(title) if title in table.columns else absent for title in titles))


def _positions(
    path: Path, columns: Columns, dump: Dump | None, options: Options, progress: Progress
) -> FloatArray:
    """Longitude, latitude and height of each row."""
    table, crs = columns.table, options.crs
    places = np.full((3, len(table)), np.nan)
    places[2] = columns.measured("height", LENGTH, options.height_unit)
    if {"LatUser", "LatGPS"} & set(table.columns):
        places = _user_or_gps(columns, options.height_unit, progress)
    elif dump and "LAT" in table.columns:
        places[:2] = _known(table.numbers("LONG"), table.numbers("LAT"))
    elif not dump and (pairs := named_pairs(list(table.columns))):
        # Repeats are often listed without their position.
        filled = labels(table.columns[pairs[0].x]) != ""
        if filled.any():
            rows = place_rows(path, table.select(filled), crs, progress)
            if rows.crs.valid:
                degrees = rows.crs.transform(rows.x, rows.y, crs.create(WGS84))
                places[:2, np.isin(table.lines, rows.table.lines)] = _known(*degrees)
    if dump and not np.nan_to_num(places[2]).any():
        places[2] = np.nan
    return places


def _user_or_gps(columns: Columns, unit: str, progress: Progress) -> FloatArray:
    """A CG-6's typed position, unless its GPS shows that to be left over from another station."""
    table = columns.table
    user, gps = _cg6_position(table, "User"), _cg6_position(table, "GPS")
    user[2] *= LENGTH.factor(unit or LENGTH.standard)
    typed, fixed = np.split(ground(*np.hstack([user[:2], gps[:2]])), 2)
    spot = numbered(np.nan_to_num(typed))[1]
    station = columns.texts("station")
    first = numbered(np.char.add(np.char.add(spot.astype(str), " "), station))[0]
    stale = (np.bincount(spot[first])[spot] > 1) | ~(np.abs(typed - fixed) < 2 * GPS_SCATTER)
    stale &= np.isfinite(fixed)
    if stale.any():
        progress.warn(
            f"In {stale.sum():,} readings of '{table.name}' the typed position is not the "
            "station's, so the GPS's is used; its heights are too rough for anomalies."
        )
    return np.where(stale, gps, user)
