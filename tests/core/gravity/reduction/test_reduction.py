import numpy as np
import pytest
from shapely.geometry import box

from geoinv.core.base.errors import InputError
from geoinv.core.gravity.reduction.anomalies import Reading, reduce_gravity
from geoinv.core.gravity.reduction.corrections import (
    Ellipsoid,
    atmospheric_correction,
    curvature_correction,
    normal_gravity,
)
from geoinv.core.spatial.stations import Stations
from support.progress import Recorder

HEIGHT = np.array([-400.0, 0.0, 1000.0, 3000.0])
LATITUDE = np.array([31.5, -10.0, 45.0, -70.0])


def ellipsoid_field(latitude, height):
    """GRS80's gravity (mGal) from its exact potential in ellipsoidal coordinates."""
    a, b, mass, spin = 6378137.0, 6356752.3141, 3.986005e14, 7.292115e-5
    focus, sine = np.sqrt(a * a - b * b), np.sin(np.radians(latitude))

    def q(u):
        return ((1 + 3 * u * u / focus**2) * np.arctan(focus / u) - 3 * u / focus) / 2

    normal = a / np.sqrt(1 - (focus / a * sine) ** 2)
    z = (normal * b * b / a**2 + height) * sine
    d = (normal + height) ** 2 * (1 - sine**2) + z * z - focus**2
    u = np.sqrt((d + np.sqrt(d * d + 4 * focus**2 * z * z)) / 2)
    reduced, major = (z / u) ** 2, u * u + focus**2
    slope = 3 * (1 + u * u / focus**2) * (1 - u / focus * np.arctan(focus / u)) - 1
    flattening = spin**2 * a * a * focus / major * slope / q(b) * (reduced / 2 - 1 / 6)
    pull = mass / major + flattening - spin**2 * u * (1 - reduced)
    return 1e5 * pull / np.sqrt((u * u + focus**2 * reduced) / major)


NORMAL = ellipsoid_field(LATITUDE, HEIGHT)


def reduce(values, **options):
    stations = Stations(np.arange(4.0), np.zeros(4), values, HEIGHT)
    return reduce_gravity(stations, LATITUDE, **{"progress": Recorder(), **options})


def test_normal_gravity_at_the_poles_is_the_published_one():
    poles = [normal_gravity(90, each) for each in Ellipsoid]
    assert poles == pytest.approx([983218.63685, 983218.49378, 983217.72792], abs=1e-3)


def test_anomalies():
    result = reduce(NORMAL + 12)
    # The second-order formula is good to about 0.01 mGal per kilometre.
    assert (np.abs(result.free_air - 12) < 0.001 + 1.1e-5 * np.abs(HEIGHT)).all()
    assert result.free_air - result.bouguer == pytest.approx(0.111969 * HEIGHT, abs=1e-3)
    assert np.array_equal(result.complete_bouguer, result.bouguer)
    assert np.isnan(result.terrain).all()


def test_curvature_follows_the_usgs_polynomial():
    height = np.array([-400.0, 0, 100, 1000, 2000, 3000, 4000])
    expected = 1.464139e-3 * height - 3.533047e-7 * height**2 + 1.002709e-13 * height**3
    assert curvature_correction(height, 2670) == pytest.approx(expected, abs=0.006)


def test_atmosphere_is_the_shell_of_air_above():
    # A shell pulls with 4π G × its mass per area, which is the standard pressure over g.
    pressure = 101_325 * (1 - 2.25577e-5 * HEIGHT) ** 5.25588
    expected = 4 * np.pi * 6.6743e-6 * pressure / 9.78
    assert atmospheric_correction(HEIGHT) == pytest.approx(expected, abs=0.012)
    plain, full = reduce(NORMAL), reduce(NORMAL, atmosphere=True, curvature=True)
    change = atmospheric_correction(HEIGHT) - curvature_correction(HEIGHT, 2670)
    assert full.complete_bouguer - plain.complete_bouguer == pytest.approx(change)


@pytest.mark.parametrize("factor", [1e-5, 1e-3, 10, 1e3, 1e4])
def test_units_are_recognised(factor):
    assert reduce(NORMAL * factor).bouguer == pytest.approx(reduce(NORMAL).bouguer, abs=1e-6)


def test_relative_and_reduced_readings():
    anomaly = np.array([3.0, -1.0, 2.0, -4.0])
    relative = reduce(NORMAL + anomaly - 976_000, reading=Reading.RELATIVE)
    assert relative.free_air == pytest.approx(anomaly, abs=0.02)
    assert np.array_equal(reduce(anomaly, reading=Reading.FREE_AIR).free_air, anomaly)
    with pytest.raises(InputError, match="not absolute gravity"):
        reduce(anomaly)
    with pytest.raises(InputError, match="observed gravity"):
        reduce(NORMAL, reading=Reading.FREE_AIR)


def test_a_zero_for_a_missing_reading_stays_missing():
    progress = Recorder()
    result = reduce(NORMAL * [1, 0, 1, 1], progress=progress)
    assert np.isnan(result.bouguer).tolist() == [False, True, False, False]
    assert "index 1 (0)" in progress.warnings[0]
    assert result.suspect.tolist() == ["", "reading", "", ""]


def test_density_in_grams_is_refused():
    with pytest.raises(InputError, match="such as 2670"):
        reduce(NORMAL, density=2.67)


@pytest.mark.parametrize(
    ("name", "word", "member"),
    [("reading", "relative", Reading.RELATIVE), ("ellipsoid", "grs67", Ellipsoid.GRS67)],
)
def test_a_word_means_its_member(name, word, member):
    by_word, by_member = (reduce(NORMAL + 5, **{name: each}).bouguer for each in (word, member))
    assert np.array_equal(by_word, by_member)
    assert np.abs(by_word - reduce(NORMAL + 5).bouguer).min() > 0.5


@pytest.mark.parametrize("words", [{"reading": "bouguer"}, {"ellipsoid": "Airy"}, {"sea": "dry"}])
def test_a_wrong_word_is_refused(words):
    with pytest.raises(InputError, match=next(iter(words.values()))):
        reduce(NORMAL, **words)


def test_zones_that_miss_every_station_are_refused():
    with pytest.raises(InputError, match="No station lies in a zone"):
        reduce(NORMAL, zones=[(box(-9e6, -9e6, -8e6, -8e6), 2500)])
