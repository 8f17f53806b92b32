"""Which readings are of the same station: by line and number, by note, or by position."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ...base import Progress, listed
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...gravity.survey.readings import (
    HOUR,
    GravimeterReadings,
    changes,
    loops_and_occupations,
    medians,
    numbered,
)
from ...spatial.projection import metres_per_degree

Names = NDArray[np.str_]

# How far apart a meter's own GPS may put two visits to a station (m).
GPS_SCATTER = 50.0
# mGal. Joining two lines' visits to one station adds less to their misfit to a straight drift.
_SAME_STATION = 0.02


def labels(cells: NDArray[Any]) -> Names:
    """A column's cells as names: 12.0000000 is 12, and a missing one is empty."""
    texts = [f"{x:.15g}" if isinstance(x, float) else str(x).strip() for x in cells.tolist()]
    # A CG-5 writes seven decimals.
    padded = {text for text in set(texts) if re.fullmatch(r"-?\d+[.,]\d{7}", text)}
    short = {text: f"{float(text.replace(',', '.')):.15g}" for text in padded}
    short |= {"None": "", "nan": ""}
    return np.array([short.get(text, text) for text in texts])


def one_spelling(names: Names) -> Names:
    """Names that differ only in case take the first spelling."""
    first, number = numbered(np.char.lower(names))
    return np.asarray(names[first][number])


def ground(longitude: FloatArray, latitude: FloatArray) -> NDArray[np.complexfloating[Any, Any]]:
    """Positions as complex numbers whose small differences are metres."""
    known = latitude[np.isfinite(latitude)]
    east, north = metres_per_degree(np.median(known) if known.size else 0)
    return np.asarray(east * longitude + 1j * north * latitude)


def names_from_notes(
    name: str, notes: Sequence[str], longitude: FloatArray, latitude: FloatArray, progress: Progress
) -> Names:
    """The name in the last note above each reading; empty if the meter has moved since."""
    place = ground(longitude, latitude)
    noted = np.array([bool(note) for note in notes])
    arrival = noted | np.r_[True, np.abs(np.diff(place)) > GPS_SCATTER]
    # Operators who name stations in notes write one on most arrivals.
    if 2 * noted.sum() <= arrival.sum() or noted.sum() < min(2, place.size):
        return np.full(place.size, "")
    # The name is a note's first word, or two as in "Base 2"; heights and the like follow it.
    names = [re.findall(r"^(?:[^\W\d]+ \d+(?![\d.,])|\S*)", note)[0] for note in notes]
    progress.note(f"The stations of '{name}' are named by its notes.")
    _warn_of_heights(name, [note[len(each) :] for note, each in zip(notes, names)], progress)
    return np.asarray(np.array(names)[arrival][np.cumsum(arrival) - 1])


def names_by_position(longitude: FloatArray, latitude: FloatArray, progress: Progress) -> list[str]:
    place = ground(longitude, latitude)
    arrival = changes(place)
    progress.note("Stations without a name are told apart by position, and called P1 and so on.")
    return [f"P{n + 1}" for n in _same_places(place[arrival])[np.cumsum(arrival) - 1]]


def _warn_of_heights(name: str, remainders: list[str], progress: Progress) -> None:
    heights = [
        float(found[1]) for each in remainders if (found := re.search(r"(-?\d*\.?\d+)\s*$", each))
    ]
    # In centimetres or metres, a tenth of a tripod's height is 0.015 mGal.
    if heights and np.ptp(heights) > 0.1 * np.abs(heights).max():
        progress.warn(
            f"The notes of '{name}' hold numbers from {min(heights):g} to {max(heights):g}, which "
            "are not used; if they are instrument heights, each centimetre is 0.003 mGal."
        )


def _same_places(place: NDArray[np.complexfloating[Any, Any]]) -> IntArray:
    """Number the places in turn. Where stations are far apart, a near miss is the same station."""
    steps = np.abs(np.diff(place))
    moves = steps[steps > GPS_SCATTER]
    # In a detailed survey, most moves are within a GPS's scatter, or not much longer.
    apart = 2 * moves.size > steps.size and np.median(moves) > 4 * GPS_SCATTER
    first, number = numbered(place)
    if not apart:
        return number
    distinct = place[first]
    same = np.arange(distinct.size)
    for index in same[1:]:
        same[index] = same[np.argmax(np.abs(distinct[: index + 1] - distinct[index]) < GPS_SCATTER)]
    return numbered(same[number])[1]


def with_lines(
    readings: GravimeterReadings, line: Names, separate: bool | None, progress: Progress
) -> Names:
    """The stations' names, as LINE/STATION if a number on another line is another station."""
    full = np.char.add(np.char.add(line, "/"), readings.station)
    full = np.where(line == "", readings.station, full)
    first, pair = numbered(full)
    station = numbered(readings.station)[1]
    shared = np.bincount(station[first])[station] > 1
    if separate is False or not (separate or shared.any()):
        return readings.station
    hours = (readings.clock - readings.clock.min()) / HOUR
    loop, occupation = loops_and_occupations(readings, pair, hours)
    starts = changes(occupation)
    value = medians(occupation, readings.value)

    def misfit(joined: BoolArray, among: BoolArray) -> float:
        """The median `among` some readings, if the `joined` numbers are the same on every line."""
        unknown = numbered(np.where(joined, station, pair + station.size)[starts])[1]
        residual = _residuals(unknown, loop[starts], hours[starts], value)[among[starts]]
        return float(np.median(residual)) if residual.size else 0.0

    # A base is returned to on each of its lines, as the stations of a grid are not.
    returned = np.bincount(pair[changes(pair)]) > 1
    tolerance = _SAME_STATION + 2 * misfit(np.zeros_like(shared), returned[pair])
    if separate is None and misfit(shared, shared) < tolerance:
        # The lines of a grid read alike too, if they cross the strike.
        like_grid = shared[first].mean() > 0.5 > returned[shared[first]].mean()
        say = progress.warn if like_grid else progress.note
        say(
            "Stations with the same number on different lines read alike, and are taken as one; "
            "if they are not, name stations by line and number."
        )
        return readings.station
    bases = shared & (np.bincount(station[first], ~returned)[station] == 0)
    if bases.any() and misfit(bases, bases) < tolerance:
        full = np.where(bases, readings.station, full)
        progress.note(
            f"{listed(np.unique(full[bases]).tolist())} is taken as the same on every line."
        )
    progress.note("A number on another line is another station, so they are named LINE/STATION.")
    return full


def _residuals(
    station: IntArray, loop: IntArray, hours: FloatArray, value: FloatArray
) -> FloatArray:
    """The size of each occupation's residual from a straight drift in each loop."""
    rows, opening = np.arange(loop.size), np.searchsorted(loop, loop)
    parts = (
        (np.ones(rows.size), station),
        (np.ones(rows.size), loop),
        (hours - hours[opening], loop),
    )
    design = sparse.hstack([sparse.csr_matrix((size, (rows, column))) for size, column in parts])
    value = value - value[opening]
    return np.asarray(np.abs(value - design @ lsqr(design, value, atol=1e-10, btol=1e-10)[0]))
