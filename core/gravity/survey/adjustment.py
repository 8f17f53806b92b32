"""Gravimeter readings to one value and its error per station."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...base import DEFAULT_PROGRESS, InputError, Progress, listed, match_names
from ...base.arrays import BoolArray, FloatArray, IntArray
from ...spatial.longitude import wrapped
from ..plausibility import ABSOLUTE_RANGE, MAX_HEIGHT
from ..reduction.corrections import FREE_AIR_GRADIENT
from .clock import clock_offsets, describe_tide, tide_is_ours, to_utc, zone_name
from .findings import Review, name_strays, stamps
from .network import BEYOND_NOISE, SETUP_NOISE, Network, evidence, solve_network
from .readings import (
    HOUR,
    GravimeterReadings,
    average,
    changes,
    loops_and_occupations,
    medians,
    numbered,
    select,
)
from .tide import tide_correction

# Metres. No tripod is higher, and a levelled height repeats better.
_MAX_INSTRUMENT_HEIGHT, _HEIGHT_SPREAD = 3.0, 1.0
# Another tide is suggested if it makes this many of the first occupations 1,000 times as likely.
_TIDE_SAMPLE, _DECISIVE = 400, math.log(1000)


@dataclass(frozen=True, eq=False)
class ReducedReadings:
    """Every reading with its corrections (mGal), in the order of meter and time.

    A station's gravity is `corrected` less `drift` and `residual`, plus a constant for each loop.

    Attributes
    ----------
    station : ndarray of int
        The index of the station.
    time : ndarray of datetime64
        In UTC.
    meter : ndarray of str
    loop, occupation : ndarray of int
        Counted from 1.
    reading, meter_tide : ndarray
        As in the file.
    tide : ndarray
        The correction that is added, signed as a Scintrex meter's.
    corrected : ndarray
        Calibrated, with `tide` as its only tide correction, and brought down to the station.
    drift : ndarray
        Since the loop began, with any tares, beyond what the meter has itself allowed for.
    residual : ndarray
    used : ndarray of bool
        False for a stray reading, a suspected blunder, or a loop that is not tied to the base.
    """

    station: IntArray
    time: NDArray[np.datetime64]
    meter: NDArray[np.str_]
    loop: IntArray
    occupation: IntArray
    reading: FloatArray
    meter_tide: FloatArray
    tide: FloatArray
    corrected: FloatArray
    drift: FloatArray
    residual: FloatArray
    used: BoolArray


@dataclass(frozen=True, eq=False)
class AdjustedSurvey:
    """Gravity at the stations, in the order of their first readings.

    Attributes
    ----------
    station : list of str
    gravity : ndarray
        In mGal, absolute or relative to the base. NaN where the readings do not fix it.
    error : ndarray
        Of the difference from the base (mGal): half the 95 % half-width. The base's is that of
        the mean of its own occupations.
    occupations : ndarray of int
    longitude, latitude, height : ndarray
        NaN where unknown.
    remark : list of str
        Why a value is missing or doubtful; empty for most.
    base : str
    repeatability : float
        The standard deviation of a typical occupation (mGal).
    redundancy : int
        The number of repeats beyond those that the levels and drift rates need.
    readings : ReducedReadings
    """

    station: list[str]
    gravity: FloatArray
    error: FloatArray
    occupations: IntArray
    longitude: FloatArray
    latitude: FloatArray
    height: FloatArray
    remark: list[str]
    base: str
    repeatability: float
    redundancy: int
    readings: ReducedReadings


def adjust_gravimeter(
    readings: GravimeterReadings,
    positions: Mapping[str, Sequence[float]] | None = None,
    *,
    base: str = "",
    base_gravity: float | None = None,
    utc_offset: float | None = None,
    calibration: float = 1.0,
    progress: Progress = DEFAULT_PROGRESS,
) -> AdjustedSurvey:
    """Correct readings for the earth tide and for drift, and tie them to a base by least squares.

    Blunders and tares are found, named in warnings, and kept from spoiling other stations.

    Parameters
    ----------
    readings : GravimeterReadings
        From `read_gravimeter`.
    positions : mapping, optional
        Longitude, latitude and height (m) by station name. They overrule the file's, unless NaN.
    base : str, optional
        By default the station that is occupied most often.
    base_gravity : float, optional
        In mGal. Without it, gravity is relative to the base.
    utc_offset : float, optional
        Hours by which the clock is ahead of UTC. It overrules the file.
    calibration : float
        Multiplies the readings.
    progress : Progress, optional

    Returns
    -------
    AdjustedSurvey

    References
    ----------
    Longman (1959).
    """
    if not 0 < calibration < math.inf:
        raise InputError("The calibration factor is not positive; give 1 for readings in mGal.")
    first, station = numbered(readings.station)
    names = readings.station[first].tolist()
    places = _places(readings, names, station, positions or {}, progress)
    longitude, latitude = _tide_places(readings, places[:2, station])
    offset = clock_offsets(readings, longitude, latitude, utc_offset, progress)
    unzoned, offset = np.isnan(offset), np.nan_to_num(offset)
    time = to_utc(readings.clock, offset)
    order = np.lexsort((time, numbered(readings.meter)[1]))
    readings, time = select(readings, order), time[order]
    station, longitude, latitude = station[order], longitude[order], latitude[order]

    tide, ours = tide_correction(time, longitude, latitude), tide_is_ours(readings, longitude)
    describe_tide(readings, tide, ours, progress)
    tide = np.where(~ours & np.isfinite(readings.meter_tide), readings.meter_tide, tide)
    bare = readings.value - np.where(ours & readings.tide_included, readings.meter_tide, 0)
    bare = calibration * bare + _height_correction(readings, progress)
    corrected = bare + np.where(ours, tide, 0)

    hours = (time - time.min()) / HOUR
    loop, occupation = loops_and_occupations(readings, station, hours)
    means = average(occupation, corrected, calibration * readings.error, hours)
    starts = np.flatnonzero(changes(occupation))
    opening = np.searchsorted(loop[starts], loop[starts])
    visits = np.bincount(station[starts])
    origin = _base(names, visits, base, base_gravity, progress)
    since = means.hours - means.hours[opening]
    network = Network(
        station[starts],
        loop[starts],
        since,
        means.value,
        means.variance,
        np.zeros(since.size),
        origin,
    )
    solution = solve_network(network, progress.part(0, 0.9))
    if ours.any():
        zone = round(float(wrapped(longitude[ours])[0]) / 15)
        # Clocks keep the Sun's time, or are up to two hours ahead of it.
        clocks = to_utc(readings.clock, zone + np.arange(3.0)[:, None])
        local = np.where(ours, tide_correction(clocks, longitude, latitude) - tide, 0)[:, starts]
        if (unzoned := (ours & unzoned[order])[starts]).any():
            _question_zone(network, local * unzoned, progress)
        # An hour's slip is too like a curved drift to tell.
        to_local = local[0] * (np.abs(offset[order] - zone) > 1)[starts]
        to_none = np.where(ours & ~readings.tide_included, -tide, 0)[starts]
        shifts = {
            f"the clock is on local time, about {zone_name(zone)}; set its time zone": to_local,
            "the readings already include a tide correction; say so": to_none,
        }
        _question_tide(network, shifts, progress.part(0.9, 1))
    review = Review(network, solution, names, stamps(time[starts]), progress)
    name_strays(corrected, means.value[occupation], means.kept, readings.station, time, progress)

    # Within an occupation, the drift goes on at its loop's median rate.
    steps = np.where(np.diff(since) > 0, np.diff(since), np.nan)
    rate = np.nan_to_num(medians(network.loop, np.r_[np.diff(solution.drift) / steps, np.nan]))
    drift = solution.drift[occupation] + rate[loop] * (hours - means.hours[occupation])
    reduced = ReducedReadings(
        station,
        time,
        readings.meter,
        loop + 1,
        occupation + 1,
        readings.value,
        readings.meter_tide,
        tide,
        corrected,
        drift - drift[np.searchsorted(loop, loop)],
        corrected - drift - solution.gravity[station],
        means.kept & review.sound[occupation],
    )
    return AdjustedSurvey(
        names,
        review.gravity + (base_gravity or 0),
        np.where(np.isnan(review.gravity), np.nan, solution.error),
        visits,
        places[0],
        places[1],
        places[2],
        review.remarks.tolist(),
        names[origin],
        solution.repeatability,
        solution.redundancy,
        reduced,
    )


def _places(
    readings: GravimeterReadings,
    names: list[str],
    station: IntArray,
    positions: Mapping[str, Sequence[float]],
    progress: Progress,
) -> FloatArray:
    """Each station's longitude, latitude and height: as given, else the median of its readings'."""

    def named(which: BoolArray) -> str:
        return listed([names[index] for index in np.flatnonzero(which)])

    own = np.array(
        [medians(station, x) for x in (readings.longitude, readings.latitude, readings.height)]
    )
    rows = np.array(match_names(names, list(map(str, positions))))
    # A name that is not found has the row -1, which is blank.
    table = [(*each, np.nan)[:3] for each in (*positions.values(), (np.nan, np.nan))]
    given = np.array(table, float)[rows].T
    if (np.abs(given[:2].T) > [360, 90]).any():
        raise InputError("The positions are not degrees; give longitude, latitude and height.")
    given[2, np.abs(given[2]) > MAX_HEIGHT] = np.nan
    # Heights from two sources may be on different datums.
    levelled = np.isfinite(given[2]).any()
    places = np.where(np.isnan(given), own, given)
    # A station on a local grid is listed, but has no degrees.
    placed, borrowed = np.isfinite(own[0]) | (rows >= 0), np.isfinite(own[0]) & (rows < 0)
    if not placed.all():
        progress.warn(
            f"Stations without a position are kept, but are not on the map: {named(~placed)}. "
            "Give a layer of positions with their names."
        )
    lacking = borrowed | (levelled & np.isnan(given[2]) & np.isfinite(own[2]))
    if positions and lacking.any():
        progress.warn(
            f"The positions lack the place or the height of {named(lacking)}, so the file's "
            "own is used."
        )
    spot = numbered(np.nan_to_num(own[0] + 1j * own[1]))[1]
    if (shared := borrowed & (np.bincount(spot, borrowed)[spot] > 1)).any():
        value = medians(station, readings.value)
        apart = np.abs(value - medians(spot, value)[spot])[shared].max() > BEYOND_NOISE
        (progress.warn if apart else progress.note)(
            f"The file gives the same position to several stations ({named(shared)}); if they "
            "are apart, give a layer of positions."
        )
    spread = np.zeros(len(names))
    np.fmax.at(spread, station, np.abs(readings.height - own[2, station]))
    if (rough := np.isnan(given[2]) & (spread > _HEIGHT_SPREAD)).any():
        progress.warn(
            f"The file's heights of {named(rough)} vary by up to {spread[rough].max():.0f} m "
            "between readings, and each metre is 0.2 mGal in an anomaly; give surveyed heights "
            "with the positions."
        )
    return places


def _tide_places(readings: GravimeterReadings, places: FloatArray) -> FloatArray:
    """A reading without a position takes the last one before it; if none has one, its meter's."""
    known = np.isfinite(places[0])
    if known.any():
        last = np.maximum.accumulate(np.where(known, np.arange(known.size), known.argmax()))
        return np.asarray(places[:, last])
    return np.array([readings.meter_longitude, readings.meter_latitude])


def _height_correction(readings: GravimeterReadings, progress: Progress) -> FloatArray:
    height = readings.instrument_height
    if not np.nan_to_num(height).any():
        return np.zeros(height.size)
    if (highest := np.nanmax(np.abs(height))) > _MAX_INSTRUMENT_HEIGHT:
        raise InputError(
            f"An instrument height is {highest:g} m; correct it, or put the unit in the column's "
            "name, as in 'instrument height (cm)'."
        )
    if np.isnan(height).any():
        progress.warn(
            f"{np.isnan(height).sum():,} readings have no instrument height and take the usual "
            f"one, {np.nanmedian(height):.3g} m."
        )
    progress.note(f"Readings are brought down to the stations at {FREE_AIR_GRADIENT} mGal/m.")
    return FREE_AIR_GRADIENT * np.where(np.isnan(height), np.nanmedian(height), height)


def _base(
    names: list[str], visits: IntArray, base: str, gravity: float | None, progress: Progress
) -> int:
    index = match_names([str(base)], names)[0] if base != "" else int(visits.argmax())
    if index < 0:
        raise InputError(f"No station is called '{base}'; choose the base among {listed(names)}.")
    chosen = f"'{names[index]}'" + ", the station that is occupied most often" * (base == "")
    if gravity is None:
        progress.note(f"Gravity is relative to the base, {chosen}.")
        return index
    say = progress.note if base != "" else progress.warn
    say(f"Gravity is absolute, from {gravity:.3f} mGal at the base, {chosen}.")
    if not ABSOLUTE_RANGE[0] < gravity < ABSOLUTE_RANGE[1]:
        progress.warn(
            f"{gravity:.10g} is not absolute gravity in mGal, which is about 980,000; correct it, "
            "or treat the result as relative."
        )
    return index


def _question_zone(network: Network, shifts: FloatArray, progress: Progress) -> None:
    """Say how much the result would change if times that name no zone were local ones."""
    sample, quiet = network.first(_TIDE_SAMPLE), progress.part(0.9, 0.9, quiet=True)
    as_utc, *others = (
        solve_network(replace(sample, value=value), quiet).gravity
        for value in (sample.value, *(sample.value + shifts[:, :_TIDE_SAMPLE]))
    )
    change = np.nanmax(np.abs(others - as_utc))
    (progress.warn if change > 2 * SETUP_NOISE else progress.note)(
        f"The times name no zone and are taken as UTC; if they are local, the tide puts gravity "
        f"off by about {change:.3f} mGal, so set the time zone."
    )


def _question_tide(network: Network, shifts: dict[str, FloatArray], progress: Progress) -> None:
    """Warn if the repeats agree far better once one of the `shifts` is added to the occupations."""
    sample = network.first(_TIDE_SAMPLE)
    scores = {
        cause: evidence(replace(sample, value=sample.value + shift[:_TIDE_SAMPLE]), progress)
        for cause, shift in shifts.items()
        if shift.any()
    }
    if scores and max(scores.values()) > evidence(sample, progress) + _DECISIVE:
        progress.warn(f"The repeats agree far better if {max(scores, key=scores.__getitem__)}.")
