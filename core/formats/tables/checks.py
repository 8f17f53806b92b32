"""Checks of the positions that were read from a table, whatever their spelling."""

from __future__ import annotations

import contextlib
import re

import numpy as np

from ...base import InputError, Progress
from ...base.arrays import FloatArray
from ...spatial.projection import (
    WGS84,
    CoordinateSystem,
    lies_within,
    like_degrees,
)
from ..text.hemispheres import LATITUDE, LONGITUDE, is_plain
from .axes import (
    SAMPLE,
    following,
    hemisphere_beside,
    holds_sides,
    is_whole,
    like_minutes,
)
from .coordinates import is_geographic, names_hemisphere, words
from .datums import declared
from .degrees import likely_packing, unpacked
from .positions import CoordinateColumns, find_coordinates, names_crs, ranked_pairs
from .table import TextTable, list_lines

_KM_PER_DEGREE = 111.2
# No two datums are further apart than the first, and no two UTM zones nearer than the second.
_MAX_DATUM_SHIFT_KM, _MIN_ZONE_SHIFT_KM = 2.0, 50.0
# A handheld receiver is good to this many metres.
_SAME_PLACE = 20.0
# Coinciding points are counted among this many rows.
_MAX_ROWS = 20_000
# Readings (mGal) at one site agree within this, once the meter has taken off the tide.
_SAME_SITE = 0.1
# By chance, so many values would all have "seconds" below 60 once in 27,000 tables.
_MIN_SEXAGESIMAL = 20

_STATION = re.compile(
    "well|borehole|hole|stations?|stn|sta|site|name|point|estacion|estacao|stazione|punto|ponto|"
    "punkt|пункт|ایستگاه"
)
_DOWNWARD = re.compile(
    "depth|md|tvd|from|top|freq(?:uency)?|period|profundidade?|profondeur|tiefe|teufe|глубина|عمق"
)
_SERIES = re.compile("time|date|datetime|year|epoch|z|hora|fecha|data|zeit|datum|heure")


def better_columns(table: TextTable, crs: CoordinateSystem, progress: Progress) -> tuple[str, str]:
    """The table's degrees, if its eastings and northings are not the same places in `crs`."""
    pairs = ranked_pairs(table, crs) if crs.valid and not crs.geographic else []
    degrees = next((pair for pair in pairs if pair.geographic), None)
    if degrees is None or degrees is pairs[0] or not crs.on_globe():
        return "", ""
    sample = table.select(np.arange(len(table)) % (len(table) // SAMPLE + 1) == 0)
    quiet = progress.part(0, 0, quiet=True)
    try:
        own, other = (
            find_coordinates(sample, quiet, x_column=pair.x, y_column=pair.y, crs=crs)
            for pair in (pairs[0], degrees)
        )
    except InputError:
        return "", ""
    both = np.isfinite(own.x + own.y + other.x + other.y)
    longitude, latitude = other.x[both], other.y[both]
    if not (both.any() and like_degrees(longitude, latitude) and longitude.any()):
        return "", ""
    apart, scale = np.inf, own.factor(crs)
    with contextlib.suppress(InputError):
        east, north = crs.transform(scale * own.x[both], scale * own.y[both], crs.create(WGS84))
        # By size, as the degrees may lack their signs.
        across = (np.abs(east) - np.abs((longitude + 180) % 360 - 180)) * np.cos(np.radians(north))
        apart = _KM_PER_DEGREE * np.hypot(across, np.abs(north) - np.abs(latitude)).min()
    apart -= _KM_PER_DEGREE * _step(longitude, latitude)
    if apart <= _MAX_DATUM_SHIFT_KM:
        return "", ""
    fault = (
        f"In {crs}, '{pairs[0].x}' and '{pairs[0].y}' of '{table.name}' are not where "
        f"'{degrees.x}' and '{degrees.y}' are"
    )
    if apart < _MIN_ZONE_SHIFT_KM or not lies_within(crs, longitude, latitude, degrees=True):
        progress.warn(f"{fault}; check the CRS, or give the degrees as the X and Y columns.")
        return "", ""
    # Small numbers, such as a gravimeter's tilts, were never meant as a position.
    if np.median(np.abs(own.x[both]) + np.abs(own.y[both])) * scale < 1000:
        progress.note(f"{fault}, so the degrees are used.")
    else:
        progress.warn(f"{fault}, so the degrees are used; check that the CRS is the file's.")
    return degrees.x, degrees.y


def warn_of_rival(
    table: TextTable, found: CoordinateColumns, crs: CoordinateSystem, progress: Progress
) -> None:
    """Warn if other columns have as good a claim as those that were found, and lie elsewhere."""
    pairs = [pair for pair in ranked_pairs(table, crs) if pair.x not in found.axes[0].columns[1:]]
    if len(pairs) < 2 or pairs[0].x != found.pair.x:
        return
    own, rival = pairs[:2]
    told = declared(table, own) != declared(table, rival)
    told |= names_crs(own.x, crs) and not names_crs(rival.x, crs)
    if told or (own.geographic, own.rank) != (rival.geographic, rival.rank):
        return
    quiet = progress.part(0, 0, quiet=True)
    try:
        other = find_coordinates(table, quiet, x_column=rival.x, y_column=rival.y, crs=crs)
    except InputError:
        return
    ours, theirs = np.array([found.x, found.y]), np.array([other.x, other.y])
    gaps = (ours - theirs + 180) % 360 - 180 if own.geographic else ours - theirs
    # The rival may lack its signs; if it alone has them, they are missing from the result.
    apart = np.hypot(*np.minimum(np.abs(gaps), np.abs(np.abs(ours) - theirs)))
    metres = apart * (1000 * _KM_PER_DEGREE if own.geographic else 1)
    if (metres > _SAME_PLACE).sum() > (metres <= _SAME_PLACE).sum():
        progress.warn(
            f"'{table.name}' has other positions in '{rival.x}' and '{rival.y}' than in '{own.x}' "
            f"and '{own.y}', which are used; if those are meant, give them as X and Y."
        )


def refuse_packed(table: TextTable, found: CoordinateColumns, crs: CoordinateSystem) -> None:
    """Refuse degrees that are packed with their minutes, where no name says how."""
    if found.axes[0].complete or not (found.geographic or crs.geographic):
        return
    packing = likely_packing(found.x, found.y)
    if not packing:
        return
    x, y = (unpacked(each, packing) for each in (found.x, found.y))
    x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
    places = ((east * x, north * y) for east in (1, -1) for north in (1, -1))
    if crs.geographic or any(lies_within(crs, *each, degrees=True) for each in places):
        raise InputError(
            f"'{found.pair.x}' and '{found.pair.y}' of '{table.name}' are not degrees, but may be "
            f"packed with their minutes; if so, give X and Y as '{found.pair.x} {packing}' and "
            f"'{found.pair.y} {packing}', and otherwise set the true CRS and give X as "
            f"'{found.pair.x} only'."
        )


def refuse_off_globe(table: TextTable, x: FloatArray, y: FloatArray) -> None:
    beyond = np.flatnonzero((np.abs(x) > 360) | (np.abs(y) > 90))
    if beyond.size:
        row = beyond[0]
        raise InputError(
            f"Line {table.lines[row]} of '{table.name}' has the longitude {x[row]:.9g} and the "
            f"latitude {y[row]:.9g}, which are not degrees on the globe; correct it, or set the "
            "true CRS and the X and Y columns."
        )


def check_outcome(
    table: TextTable,
    found: CoordinateColumns,
    x: FloatArray,
    y: FloatArray,
    degrees: bool,
    measurement: str,
    progress: Progress,
) -> None:
    """Warn of signs that a part of the position was not read, or is wrong in some rows."""
    if not found.pair.y:
        return
    if not (degrees and _warn_of_unused_minutes(table, found, progress)):
        first = slice(_MAX_ROWS)
        _warn_of_coinciding(table, found, x[first], y[first], degrees, measurement, progress)
    if degrees:
        _warn_of_unused_hemisphere(table, found, (x, y), progress)
        _warn_of_sexagesimal(table, found, (x, y), progress)
        _warn_of_lost_signs(table, found, (x, y), progress)


def check_hemisphere(
    table: TextTable,
    found: CoordinateColumns,
    x: FloatArray,
    y: FloatArray,
    crs: CoordinateSystem,
    progress: Progress,
) -> bool:
    """Whether the degrees lie in the area of `crs` only with other signs, which is then said."""
    if lies_within(crs, x, y, degrees=True):
        return False
    for signs in ((-1, 1), (1, -1), (-1, -1)):
        if lies_within(crs, signs[0] * x, signs[1] * y, degrees=True):
            sides = "EW"[int(np.median(x) > 0)], "NS"[int(np.median(y) > 0)]
            remedies = [
                f"{'XY'[axis]} as '{found.axes[axis].name} {sides[axis]}'"
                for axis in (LONGITUDE, LATITUDE)
                if signs[axis] < 0
            ]
            message = (
                f"'{table.name}' lies outside the area of {crs}, and within it in the other "
                f"hemisphere; give {' and '.join(remedies)}, or check the CRS."
            )
            # A projection is meaningless on the far side of the globe.
            if signs[0] < 0 and not crs.geographic and not found.axes[0].signed:
                raise InputError(message)
            progress.warn(message)
            return True
    return False


def warn_of_strays(
    table: TextTable, x: FloatArray, y: FloatArray, crs: CoordinateSystem, progress: Progress
) -> None:
    """Warn of rows at 0, 0, as receivers without a fix write, or outside the area of `crs`."""
    zero = (x == 0) & (y == 0)
    rest = np.flatnonzero(~zero)
    if not rest.size and zero.size > 1:
        progress.warn(f"All rows of '{table.name}' lie at 0, 0; give other X and Y columns.")
    extent = np.hypot(np.ptp(x[rest]), np.ptp(y[rest])) if zero.any() and rest.size > 2 else 0
    if zero.any() and rest.size > 2 and np.hypot(x[rest], y[rest]).min() > 3 * extent:
        progress.warn(
            f"Some rows of '{table.name}' lie at 0, 0, far from the rest "
            f"({list_lines(table.lines[zero])}); delete them if their position is unknown."
        )
    if rest.size > 2 and lies_within(crs, x, y):
        ends = {rest[pick(each[rest])] for each in (x, y) for pick in (np.argmin, np.argmax)}
        if outside := [row for row in sorted(ends) if not lies_within(crs, x[[row]], y[[row]])]:
            progress.warn(
                f"Some rows of '{table.name}' lie outside the area of {crs} (the furthest on "
                f"{list_lines(table.lines[outside])}); correct their coordinates, or check the CRS."
            )


def _warn_of_unused_minutes(table: TextTable, found: CoordinateColumns, progress: Progress) -> bool:
    used = {name for each in found.axes for name in each.columns}
    spare = []
    for each in found.axes:
        parts = list(each.parts)
        while len(parts) < 3 and is_whole(table, parts[-1], 360) and not each.complete:
            after = following(table, parts[-1])
            if after in used or is_geographic(after) or not like_minutes(table, after):
                break
            parts.append(after)
        if len(parts) > len(each.parts):
            spare.append(", ".join(parts))
    # One such column is as likely to be the values at the nodes of a grid.
    if len(spare) == 2:
        part = "seconds" if len(found.axes[0].parts) > 1 else "minutes"
        progress.warn(
            f"The angles of '{table.name}' are whole numbers, and the columns beside them look "
            f"like their {part} but are not used; if they are, give X as '{spare[0]}' and Y as "
            f"'{spare[1]}'."
        )
        return True
    short, long = sorted(found.axes, key=lambda each: len(each.parts))
    uneven = len(short.parts) < len(long.parts) and not short.complete
    if uneven := uneven and is_whole(table, short.parts[-1], 360):
        progress.warn(
            f"'{long.name}' of '{table.name}' goes on in '{long.parts[-1]}', but no such column "
            f"is found for '{short.name}'; give all its columns, parted by commas."
        )
    return uneven


def _warn_of_unused_hemisphere(
    table: TextTable, found: CoordinateColumns, values: tuple[FloatArray, ...], progress: Progress
) -> None:
    used = {name for each in found.axes for name in each.columns}
    titled = [name for name in table.columns if names_hemisphere(name) and name not in used]
    for axis, each in enumerate(found.axes):
        if each.hemisphere or each.signed or (values[axis] < 0).any():
            continue
        name = hemisphere_beside(table, found.axes, axis)
        sides = holds_sides(table, name, axis) - {"n", "e", "north", "east"} if name else set()
        if not any(map(is_plain, sides)):
            name = following(table, each.parts[-1])
            if name not in titled or holds_sides(table, name, 1 - axis):
                continue
        parts = ", ".join(each.parts)
        progress.warn(
            f"'{name}' of '{table.name}' looks like the hemisphere of '{each.name}' but is not "
            f"used; if it is, name it {('EW', 'NS')[axis]} and fill it with those letters, or give "
            f"{'XY'[axis]} as '{parts} {'WS'[axis]}'."
        )


def _warn_of_sexagesimal(
    table: TextTable, found: CoordinateColumns, values: tuple[FloatArray, ...], progress: Progress
) -> None:
    """Calculators write 34°12'30" as 34.1230, in which neither pair of digits reaches 60."""
    for each in found.axes:
        if len(each.parts) > 1 or each.packing or each.complete or not table.is_numeric(each.name):
            return
    sizes = np.abs(np.concatenate([each[:_MAX_ROWS] for each in values]))
    digits = np.floor(np.round(sizes * 1e4, 6))
    minutes, seconds = np.divmod(digits % 1e4, 100)
    # Each axis must cross a few minutes, or its digits may just not get so far.
    varied = np.unique(seconds).size >= _MIN_SEXAGESIMAL and np.unique(minutes).size > 4
    if varied and max(minutes.max(), seconds.max()) < 60:
        progress.warn(
            f"No two decimals of '{found.pair.x}' and '{found.pair.y}' in '{table.name}' reach 60, "
            f"so they may be minutes and seconds; if so, give X and Y as '{found.pair.x} DD.MMSS' "
            f"and '{found.pair.y} DD.MMSS'."
        )


def _warn_of_lost_signs(
    table: TextTable, found: CoordinateColumns, values: tuple[FloatArray, ...], progress: Progress
) -> None:
    """A survey does not lie in two places that mirror each other across the equator."""
    sizes = [np.abs(each) for each in values]
    extent = max(np.ptp(sizes[0]), np.ptp(sizes[1]), 0.3)
    for each, signed, size in zip(found.axes, values, sizes):
        negative = signed < 0
        odd = negative if 2 * negative.sum() < negative.size else ~negative
        if odd.any() and min(size.min(), abs(180 - size.max())) > 3 * extent:
            progress.warn(
                f"Some rows of '{table.name}' have the other sign in '{each.name}', and lie far "
                f"from the rest ({list_lines(table.lines[odd])}); correct their sign or hemisphere."
            )


def _warn_of_coinciding(
    table: TextTable,
    found: CoordinateColumns,
    x: FloatArray,
    y: FloatArray,
    degrees: bool,
    measurement: str,
    progress: Progress,
) -> None:
    """Warn if different stations share places, as repeat readings and a well's log may."""
    places = np.unique(x + 1j * y).size
    if 2 * places > x.size:
        return

    def named(form: re.Pattern[str]) -> list[str]:
        others = (name for name in table.columns if name not in (found.pair.x, found.pair.y))
        return [name for name in others if any(map(form.fullmatch, words(name)))]

    # To a kilometre or worse.
    coarse = _step(x, y) if degrees else _step(x / 1e5, y / 1e5)
    first = next(iter(table.columns))
    worded = [] if table.is_numeric(first) or first in named(_SERIES) else [first]
    label = next(iter(named(_STATION) + worded), "")
    count = len(set(map(str, table.columns[label][: x.size]))) if label else x.size
    values = table.numbers(measurement) if measurement else np.zeros(0)
    values = values[np.isfinite(values)]
    differ = not values.size or np.ptp(values) > _SAME_SITE
    if label:
        faulty = 2 * places <= count and (coarse or (differ and not named(_DOWNWARD)))
    else:
        faulty = coarse and not (named(_DOWNWARD) or named(_SERIES))
    if faulty:
        cause = "are rounded, or lack their minutes" if coarse else "do not tell them apart"
        progress.warn(
            f"{count:,} different {'stations' if label else 'rows'} of '{table.name}' coincide at "
            f"{places:,} point{'s' * (places > 1)}, as '{found.pair.x}' and '{found.pair.y}' "
            f"{cause}; give other or further X and Y columns, or export the coordinates in full."
        )


def _step(x: FloatArray, y: FloatArray) -> float:
    """The 1, 0.1 or 0.01 to which all values are rounded; else 0."""
    values = np.r_[x, y]
    return next((10.0**-n for n in range(3) if np.abs(values - values.round(n)).max() < 1e-9), 0.0)
