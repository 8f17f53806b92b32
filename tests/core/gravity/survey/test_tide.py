import numpy as np
import pytest

from geoinv import core
from geoinv.core.gravity.survey.tide import tide_correction
from support.gravimeter_surveys import MINUTE, newton_tide
from support.progress import Recorder

# Newton's law with the Sun and Moon of PyEphem 4.2, times 1.16: UTC, longitude, latitude, mGal.
EPHEMERIS = [
    ("2014-07-23T08:54:23", 171.8, 17.6, 0.0316),
    ("1988-11-15T01:12:46", -158.4, 2.1, 0.0717),
    ("1972-11-12T20:57:53", 150.4, -7.0, 0.0300),
    ("1971-02-27T06:44:45", -79.4, 62.7, -0.0440),
    ("2026-11-22T01:18:38", -152.0, 51.4, -0.0957),
    ("2033-11-06T21:43:11", 44.9, -8.0, 0.1558),
    ("2012-06-08T13:03:27", 142.6, -47.8, -0.0168),
    ("2021-01-11T15:17:28", -48.1, -79.9, -0.0117),
]


@pytest.mark.parametrize("method", [tide_correction, newton_tide])
def test_the_tide_is_that_of_a_full_ephemeris(method):
    time, longitude, latitude, expected = map(np.array, zip(*EPHEMERIS))
    found = method(time.astype("datetime64[s]"), longitude, latitude)
    np.testing.assert_allclose(found, expected, atol=0.002)


def test_the_tide_is_newtons_anywhere_over_seventy_years(record_property):
    random = np.random.default_rng(1)
    time = np.datetime64("1970-01-01") + random.integers(0, 2.2e9, 5000).astype("timedelta64[s]")
    place = random.uniform(-180, 180, time.size), random.uniform(-90, 90, time.size)
    misses = tide_correction(time, *place) - newton_tide(time, *place)
    record_property("rms, largest", [misses.std(), np.abs(misses).max()])
    assert misses.std() < 0.001 and np.abs(misses).max() < 0.005


@pytest.mark.parametrize(
    ("name", "first"), [("CG-5_TestData.txt", 0), ("CG-6_TestData.dat", 0), ("e220706b.TXT", 10)]
)
def test_the_tide_is_the_meters_own(reference_data, name, first, record_property):
    progress = Recorder()
    readings = core.read_gravimeter(
        reference_data / "gravity/gravimeters" / name, progress=progress
    )
    rows = core.adjust_gravimeter(readings, progress=progress).readings
    largest = np.abs(rows.tide - rows.meter_tide)[first:].max()
    record_property("largest", largest)
    assert largest < 0.003
    assert not any(word in " ".join(progress.warnings) for word in ("tide", "There is", "drift"))


def test_the_austrian_meter_began_the_day_eight_minutes_off(reference_data):
    """Its first ten values fit another time or place than the rest, and are further from Newton."""
    readings = core.read_gravimeter(reference_data / "gravity/gravimeters/e220706b.TXT")
    time, own, place = readings.clock[:10], readings.meter_tide[:10], (14.93, 47.81)
    np.testing.assert_allclose(tide_correction(time + 8 * MINUTE, *place), own, atol=0.001)
    truth = newton_tide(time, *place)
    assert np.abs(tide_correction(time, *place) - truth).max() < 0.003 < np.abs(own - truth).min()
