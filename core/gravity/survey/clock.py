"""The time zone of a meter's clock, and the tide that takes the place of the meter's own."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...base import InputError, Progress
from ...base.arrays import BoolArray, FloatArray
from .readings import HOUR, GravimeterReadings, numbered
from .tide import tide_correction

# mGal, as an RMS and as a maximum. Meters agree with Longman to 0.002; an hour makes up to 0.05.
_SAME_TIDE, _OTHER_TIDE = 0.003, 0.01
# Hours ahead of UTC: every time zone, with either sign.
_ZONES = np.arange(-14, 14.1, 0.25)
# Hours. No country's time is further than this from the Sun's, unless its sign is wrong.
_FAR_FROM_SUN = 3.0
_SAMPLE = 200


def to_utc(clock: NDArray[np.datetime64], offset: FloatArray | float) -> NDArray[np.datetime64]:
    return np.asarray(clock - np.round(np.multiply(offset, 60)).astype(int) * (HOUR // 60))


def zone_name(offset: float) -> str:
    return f"UTC{offset:+g}" if offset else "UTC"


def clock_offsets(
    readings: GravimeterReadings,
    longitude: FloatArray,
    latitude: FloatArray,
    given: float | None,
    progress: Progress,
) -> FloatArray:
    """Hours ahead of UTC: as `given`, or as the file's tide shows or its header says, or NaN."""
    matters = tide_is_ours(readings, longitude)
    if given is not None:
        if not abs(given) <= _ZONES[-1]:
            raise InputError(f"No clock is {given:g} hours ahead of UTC; give from -14 to 14.")
        return _checked(np.full(longitude.size, float(given)), longitude, matters, progress)
    offsets = readings.utc_offset.copy()
    told = np.isfinite(readings.meter_longitude + readings.meter_latitude)
    place = np.where(
        told, [readings.meter_longitude, readings.meter_latitude], [longitude, latitude]
    )
    first, group = numbered(np.char.add(readings.meter, offsets.astype(str)))
    for number, stated in enumerate(offsets[first]):
        rows = np.flatnonzero((group == number) & np.isfinite(readings.meter_tide + place[0]))
        rows = rows[:: 1 + rows.size // _SAMPLE]
        if not rows.size:
            continue
        zones = np.r_[np.nan_to_num(stated), _ZONES]
        tides = tide_correction(to_utc(readings.clock[rows], zones[:, None]), *place[:, rows])
        misfit = np.sqrt(np.mean((tides - readings.meter_tide[rows]) ** 2, axis=1))
        best = 0 if misfit[0] <= _SAME_TIDE else misfit.argmin()
        if misfit[best] <= _SAME_TIDE and zones[best] != stated:
            offsets[group == number] = zones[best]
            found = f"The file's tide is that of a clock on {zone_name(zones[best])}, which is used"
            if np.isnan(stated):
                progress.note(f"{found}.")
            else:
                progress.warn(
                    f"{found} in place of {zone_name(stated)}; if wrong, set the time zone."
                )
    return _checked(offsets, longitude, matters, progress)


def _checked(
    offsets: FloatArray, longitude: FloatArray, matters: BoolArray, progress: Progress
) -> FloatArray:
    off, reversed_off = (
        np.abs((sign * offsets - longitude / 15 + 12) % 24 - 12) for sign in (1, -1)
    )
    wrong = np.flatnonzero(matters & (off > _FAR_FROM_SUN) & (reversed_off < off))
    if wrong.size:
        progress.warn(
            f"A clock on {zone_name(offsets[wrong[0]])} is unlikely at longitude "
            f"{longitude[wrong[0]]:.0f}°, and would spoil the tide; a CG-5's GMT DIFF is negative "
            "east of Greenwich. Set the clock's true time zone."
        )
    return offsets


def tide_is_ours(readings: GravimeterReadings, longitude: FloatArray) -> BoolArray:
    """Where there is a position, and the reading has no tide in it or one that can be taken out."""
    removable = ~readings.tide_included | np.isfinite(readings.meter_tide)
    return np.asarray(removable & np.isfinite(longitude))


def describe_tide(
    readings: GravimeterReadings, tide: FloatArray, ours: BoolArray, progress: Progress
) -> None:
    """Say what became of the file's tide, and whether it agrees with ours."""
    included = readings.tide_included
    if (ours & included).any():
        progress.note("The meter's tide correction is taken out, and Longman's is put in.")
    if (ours & ~included).any():
        progress.note("Longman's tide correction is added to the readings that have none.")
    if (~ours & included).any():
        progress.note(
            "The tide correction in the readings is kept, for want of its values or of a position."
        )
    if (~ours & ~included).any():
        progress.warn(
            "No position is known, so the tide of up to 0.3 mGal is not corrected; give the "
            "stations' positions, or say that the readings include the correction."
        )
    differences = np.abs(tide - readings.meter_tide)[ours & np.isfinite(readings.meter_tide)]
    if differences.size and differences.max() > _OTHER_TIDE:
        progress.warn(
            f"The meter's tide differs from Longman's by up to {differences.max():.3f} mGal, so "
            "the clock, time zone or position is wrong either in the meter or here. Longman's is "
            "used; check the time zone and the positions."
        )
    elif differences.size:
        progress.note(f"The meter's tide and Longman's agree to {differences.max():.4f} mGal.")
