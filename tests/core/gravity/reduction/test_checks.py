"""The checks of a survey. Their thresholds were set on the seeds below 1000."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from geoinv.core import Grid, Stations, nettleton_density, reduce_gravity
from geoinv.core.gravity.plausibility import check_anomaly
from geoinv.core.spatial.neighbours import fit_planes
from support.field_surveys import field_survey
from support.progress import Recorder

FOOT = 0.3048


@cache
def fresh():
    return [field_survey(seed) for seed in range(1000, 1060)]


@cache
def valley():
    return field_survey(2000, width=5000, count=150, layout="scatter")


def with_height(survey, rows, change):
    height = survey.stations.elevation.copy()
    height[rows] += change
    return survey.changed(elevation=height)


def relative(survey, factor=1.0):
    return survey.changed(values=factor * (survey.stations.values - survey.stations.values[0]))


def fraction_saying(word, outcomes):
    return np.mean([any(word in each for each in warnings) for _, warnings in outcomes])


def test_planes_are_those_of_least_squares():
    random = np.random.default_rng(0)
    points, values = random.uniform(0, 100, (30, 2)), random.normal(size=30)
    planes = fit_planes(points, values, np.array([4]))
    nearest = np.argsort(np.hypot(*(points - points[4]).T))[1:13]
    design = np.column_stack([np.ones(12), points[nearest] - points[4]])
    terms, squares, *_ = np.linalg.lstsq(design, values[nearest], rcond=None)
    expected = (
        terms[0],
        np.sqrt(squares[0] / 9),
        np.sqrt(1 + np.linalg.inv(design.T @ design)[0, 0]),
    )
    assert np.ravel([planes.value, planes.scatter, planes.inflation]) == pytest.approx(
        expected, 1e-4
    )


@pytest.mark.parametrize("options", [{}, {"dem": True}, {"reading": "relative"}], ids=str)
def test_clean_surveys_get_no_warning(options):
    for survey in fresh():
        result, warnings = survey.reduced(**options)
        assert not warnings and not any(result.suspect)


@pytest.mark.parametrize("options", [{}, {"dem": True}, {"reading": "relative"}], ids=str)
def test_feet_are_named(options, record_property):
    surveys = (each.changed(elevation=each.stations.elevation / FOOT) for each in fresh())
    found = fraction_saying("be in feet", (each.reduced(**options) for each in surveys))
    record_property("found", found)
    assert found >= 0.95


@pytest.mark.parametrize(("unit", "factor", "least"), [("µGal", 1e3, 1), ("µm/s²", 10, 0.9)])
def test_the_unit_of_relative_readings_is_named(unit, factor, least, record_property):
    outcomes = (relative(each, factor).reduced(reading="relative") for each in fresh())
    found = fraction_saying(unit, outcomes)
    record_property("found", found)
    assert found >= least


@pytest.mark.parametrize("dem", [False, True])
def test_a_height_100_m_off_is_named_and_no_other(dem, record_property):
    found = []
    for number, survey in enumerate(fresh()):
        row = number % len(survey.stations)
        result, warnings = with_height(survey, row, 100 * (-1) ** (number // 2)).reduced(dem)
        assert not any(np.delete(result.suspect, row))
        found.append(bool(result.suspect[row]) and f"index {row} (" in " ".join(warnings))
    record_property("found", np.mean(found))
    assert np.mean(found) >= 0.8


def tidy(shape, geology, hill=0.0):
    """A line or a lattice 5 km wide, read without noise at 45°."""
    x, y = (each.ravel() for each in np.meshgrid(*(np.linspace(-2500, 2500, n) for n in shape)))
    r = np.hypot(x, y * (shape[1] > 1))
    height = 100 + hill * np.exp(-((r / 1700) ** 2))
    return Stations(x, y, 980_619.92 - 0.19655 * height + geology(r), height)


def basin(r):
    return -20 * np.exp(-((r / 2100) ** 2))


def checked(stations, **errors):
    progress = Recorder()
    wrong = {name: getattr(stations, name) + each for name, each in errors.items()}
    result = reduce_gravity(replace(stations, **wrong), 45, progress=progress)
    return np.flatnonzero(result.suspect).tolist(), " ".join(progress.warnings)


@pytest.mark.parametrize("hill", [0, 300])
@pytest.mark.parametrize("shape", [(21, 1), (51, 1), (7, 7), (11, 11)])
def test_a_smooth_anomaly_does_not_hide_a_blunder(shape, hill):
    stations = tidy(shape, basin, hill)
    one = np.arange(len(stations)) == 16
    assert checked(stations) == ([], "")
    assert (
        checked(stations, elevation=100 * one)[0] == checked(stations, values=10 * one)[0] == [16]
    )


def test_a_height_that_the_reading_does_not_follow_is_named_among_few_stations():
    stations, one = tidy((4, 4), basin), np.arange(16) == 5
    assert checked(stations, elevation=100 * one)[0] == [5]
    assert checked(stations, elevation=100 * one, values=-19.7 * one) == ([], "")


@pytest.mark.parametrize("count", [8, 21])
def test_mistyped_heights_are_not_taken_for_feet(count):
    errors = np.zeros(count)
    errors[[1, 4, 6]] = 100, -90, 200
    warnings = checked(tidy((count, 1), basin), elevation=errors)[1]
    assert "height" in warnings and "feet" not in warnings


@pytest.mark.parametrize("shape", [(11, 1), (5, 5), (11, 11)])
def test_an_ordinary_body_under_one_station_is_no_blunder(shape):
    assert checked(tidy(shape, lambda r: 2 * (1 + (r / 300) ** 2) ** -1.5)) == ([], "")


def test_a_spline_follows_a_curved_field_that_a_plane_misses():
    points = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    values, inner = (points**2).sum(axis=1), np.flatnonzero(np.hypot(*points.T) < 0.7)
    plane, spline = (
        np.abs(fit_planes(points, values, inner, curved=each).value - values[inner]).mean()
        for each in (False, True)
    )
    assert spline < plane / 10


def test_blunders_side_by_side_do_not_hide_each_other():
    survey = valley()
    rows = np.argsort(np.hypot(*(survey.stations.points - survey.stations.points[0]).T))[:4]
    result, _ = with_height(survey, rows, -survey.stations.elevation[rows]).reduced()
    assert set(np.flatnonzero(result.suspect)) == set(rows)


def test_one_bad_repeat_at_a_base_is_named():
    survey = valley()
    rows = np.r_[np.arange(150), np.zeros(20, int)]
    survey = replace(survey, stations=survey.stations.select(rows), latitude=survey.latitude[rows])
    assert not survey.reduced()[1]
    wrong = survey.changed(values=survey.stations.values + 30 * (np.arange(170) == 160))
    result, warnings = wrong.reduced(names=[f"S{row}" for row in range(170)])
    assert np.flatnonzero(result.suspect).tolist() == [160] and "S160 (+" in warnings[0]


def test_a_station_on_a_tower_is_no_blunder():
    survey = with_height(valley(), 7, 80)
    survey = survey.changed(values=survey.stations.values - 0.3086 * 80 * (np.arange(150) == 7))
    assert not survey.reduced()[1]


def test_a_stray_position_is_named():
    survey = valley()
    stray = survey.changed(northing=survey.stations.northing - 9e5 * (np.arange(150) == 9))
    result, warnings = stray.reduced()
    assert "position" in result.suspect[9] and "index 9 (900 km away)" in warnings[0]
    assert np.count_nonzero(result.suspect) == 1


@pytest.mark.parametrize("mistyped", [True, False])
def test_a_mistyped_northing_is_told_from_a_remote_base(mistyped):
    stations, north = tidy((5, 5), lambda r: basin(r) / 4), 20_000 * (np.arange(25) == 9)
    # At 45°, gravity rises by 0.814 mGal for each kilometre to the north.
    values = stations.values + (0 if mistyped else 0.000814 * north)
    moved = replace(stations, northing=stations.northing + north, values=values)
    result = reduce_gravity(moved, 45 + north / 111_130, progress=Recorder())
    assert ["position" in each for each in result.suspect] == list((north > 0) & mistyped)


def test_feet_on_a_plain_are_told_by_the_level():
    height, progress = np.array([420.0, 421, 419]), Recorder()
    # Normal gravity at 45°.
    stations = Stations([0, 900, 300], [0, 200, 800], 980_619.92 - 0.3086 * height, height / FOOT)
    reduce_gravity(stations, 45, progress=progress)
    assert "be in feet" in progress.warnings[0]


def test_a_dem_in_feet_is_named():
    survey = valley()
    _, warnings = survey.reduced(survey.dem.with_values(survey.dem.values / FOOT))
    assert "the DEM seems to be in feet" in warnings[0]


@pytest.mark.parametrize("clearance", [25, 150, 2000])
def test_a_flight_is_told_of_the_switch(clearance):
    survey = with_height(valley(), slice(None), clearance)
    survey = survey.changed(values=survey.stations.values - 0.3086 * clearance)
    (warning,) = survey.reduced(True)[1]
    assert "in the air" in warning and "ON_GROUND" in warning
    assert not any("off the DEM" in each for each in survey.reduced(True, on_ground=False)[1])


def test_the_wrong_type_of_reading_is_named():
    survey = valley()
    anomaly = survey.changed(values=survey.reduced()[0].free_air)
    assert not anomaly.reduced(reading="free air")[1]
    assert "type of reading" in anomaly.reduced(reading="relative")[1][0]
    assert "type of reading" in relative(survey).reduced(reading="free air")[1][0]


@pytest.mark.parametrize(("word", "metres", "mgal"), [("feet", FOOT, 1), ("µm/s²", 1, 0.1)])
def test_nettleton_names_the_unit(word, metres, mgal):
    survey, progress = valley(), Recorder()
    values, height = survey.reduced()[0].free_air / mgal, survey.stations.elevation / metres
    stations = replace(survey.stations, values=values, elevation=height)
    assert nettleton_density(stations, progress=progress).survey.density is None
    assert word in progress.warnings[-1]


def sphere(radius, contrast, width):
    """The anomaly of a sphere that touches the ground."""
    grid = Grid.blank((60, 60), -width / 2, width / 2, width / 60, width / 60)
    mass = 4 / 3 * np.pi * radius**3 * contrast
    distance = np.hypot(np.hypot(*grid.centres()), radius)
    return grid.with_values(6.6743e-6 * mass * radius / distance**3)


@pytest.mark.parametrize(
    ("radius", "contrast"), [(2, -2000), (100, 2500), (2000, -600), (15_000, 400)]
)
def test_the_size_of_an_anomaly_tells_its_unit(radius, contrast):
    grid, progress = sphere(radius, contrast, 10 * radius), Recorder()
    spiked = grid.with_values(grid.values + 500 * (np.arange(3600) % 400 == 0).reshape(60, 60))
    assert check_anomaly(grid, progress) and check_anomaly(spiked, progress)
    for unit, factor in (("µGal", 1e3), (" m/s²", 1e-5)):
        for data in (grid, Stations.from_grid(grid)):
            assert not check_anomaly(data.with_values(factor * data.values), progress)
            assert unit in progress.warnings.pop()


def test_observed_gravity_is_no_anomaly():
    progress = Recorder()
    assert not check_anomaly(valley().stations, progress)
    assert "observed gravity" in progress.warnings[0]
