"""A gravimeter's readings, and the occupations that they form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import BoolArray, FloatArray, IntArray
from .network import BEYOND_NOISE, MIN_FAULT, SETUP_NOISE

HOUR = np.timedelta64(3_600_000, "ms")
# Hours. A meter that has rested for a night starts a new loop, at a level of its own.
_LOOP_BREAK = 6.0
# Hours. After such a pause the meter was set up anew; a long record is cut so that its drift shows.
_OCCUPATION_BREAK, _LONGEST_OCCUPATION = 1 / 3, 1.0
# Hours. A jump after such a pause is a move to another station, whose name was not entered.
_MOVE = 0.06
# In median deviations from an occupation's median: five sigma.
_STRAY = 7.4


@dataclass(frozen=True, eq=False)
class GravimeterReadings:
    """The readings of relative gravimeters, one in each element. Unknown numbers are NaN.

    Attributes
    ----------
    station : ndarray of str
    clock : ndarray of datetime64
        The time as the file gives it.
    utc_offset : ndarray
        Hours by which the file says that its clock is ahead of UTC.
    value, error : ndarray
        The reading and its standard error (mGal).
    tide_included : ndarray of bool
        Whether `value` includes a tide correction.
    meter_tide : ndarray
        The file's tide correction (mGal), included or not.
    instrument_height : ndarray
        Above the station (m).
    longitude, latitude, height : ndarray
        Of the station, in degrees on WGS 84 and in metres.
    meter_longitude, meter_latitude : ndarray
        Where the meter was told that it was, for its tide.
    meter, settings : ndarray of str
        The serial number, and the meter's constants. A change in either starts a new loop.
    """

    station: NDArray[np.str_]
    clock: NDArray[np.datetime64]
    utc_offset: FloatArray
    value: FloatArray
    error: FloatArray
    tide_included: BoolArray
    meter_tide: FloatArray
    instrument_height: FloatArray
    longitude: FloatArray
    latitude: FloatArray
    height: FloatArray
    meter_longitude: FloatArray
    meter_latitude: FloatArray
    meter: NDArray[np.str_]
    settings: NDArray[np.str_]


def select(readings: GravimeterReadings, rows: BoolArray | IntArray) -> GravimeterReadings:
    return GravimeterReadings(*(getattr(readings, each.name)[rows] for each in fields(readings)))


def join(parts: Sequence[GravimeterReadings]) -> GravimeterReadings:
    names = (each.name for each in fields(GravimeterReadings))
    return GravimeterReadings(
        *(np.concatenate([getattr(x, name) for x in parts]) for name in names)
    )


def numbered(labels: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """Where each distinct label first stands, and each element's number in that order."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


def changes(*columns: NDArray[Any]) -> BoolArray:
    """The first row, and those in which any column differs from the row before."""
    return np.r_[True, np.any([each[1:] != each[:-1] for each in columns], axis=0)]


def medians(group: IntArray, values: FloatArray) -> FloatArray:
    """Of the known values in each group from 0 up; NaN for a group that has none."""
    ordered, sizes = values[np.lexsort((values, group))], np.bincount(group)
    start, known = (
        np.cumsum(sizes) - sizes,
        np.bincount(group[np.isfinite(values)], None, sizes.size),
    )
    return (
        np.asarray(ordered[start + np.maximum(known - 1, 0) // 2] + ordered[start + known // 2]) / 2
    )


def loops_and_occupations(
    readings: GravimeterReadings, station: IntArray, hours: FloatArray
) -> tuple[IntArray, IntArray]:
    """Each reading's loop and occupation, from 0. They are in the order of meter and time."""
    pause = np.diff(hours, prepend=hours[0])
    new_loop = changes(readings.meter, readings.settings) | (pause > _LOOP_BREAK)
    arrival = new_loop | changes(station) | (pause > _OCCUPATION_BREAK)
    jump = np.abs(np.diff(readings.value, prepend=0)) > BEYOND_NOISE
    arrival |= jump & (pause > _MOVE)
    stay = hours - hours[arrival][np.cumsum(arrival) - 1]
    return np.cumsum(new_loop) - 1, np.cumsum(arrival | changes(stay // _LONGEST_OCCUPATION)) - 1


@dataclass(frozen=True, eq=False)
class Averages:
    """Each occupation's mean `value` and `hours`, and `variance`; each reading's being `kept`."""

    value: FloatArray
    hours: FloatArray
    variance: FloatArray
    kept: BoolArray


def average(
    occupation: IntArray, value: FloatArray, error: FloatArray, hours: FloatArray
) -> Averages:
    """Weighted means without stray readings. No number of readings lessens the set-up's noise."""
    deviation = np.abs(value - medians(occupation, value)[occupation])
    kept = deviation <= np.maximum(_STRAY * medians(occupation, deviation), MIN_FAULT)[occupation]
    error = np.where(error > 0, error, np.median(error[error > 0]) if (error > 0).any() else 0)
    weight = np.where(kept, 1 / (error**2 + SETUP_NOISE**2), 0)

    def mean(column: NDArray[Any]) -> FloatArray:
        return np.asarray(
            np.bincount(occupation, weight * column) / np.bincount(occupation, weight)
        )

    count = np.bincount(occupation, kept)
    scatter = mean((value - mean(value)[occupation]) ** 2) / np.maximum(count - 1, 1)
    variance = SETUP_NOISE**2 + np.maximum(scatter, mean(error**2) / count)
    return Averages(mean(value), mean(hours), variance, kept)
