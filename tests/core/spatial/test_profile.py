import numpy as np
import pytest
from hypothesis import given, strategies as st
from shapely.geometry import LineString, Point

from geoinv.core.base.errors import InputError
from geoinv.core.spatial.profile import Profile, ProfileLine, place_on_line
from geoinv.core.spatial.stations import Stations
from support.progress import Recorder
from support.simple_sources import grid_of

BENT = ProfileLine(np.array([[0, 0], [3000, 4000], [9000, 4000]]))
EASTWARD = ProfileLine(np.array([[0, 0], [10_000, 0]]))


@given(st.floats(500, 8000), st.floats(500, 5000))
def test_projection_agrees_with_shapely(x, y):
    distance, offset = BENT.project(np.array([x]), np.array([y]))
    line = LineString(BENT.vertices)
    assert distance[0] == pytest.approx(line.project(Point(x, y)), abs=1e-6)
    assert abs(offset[0]) == pytest.approx(line.distance(Point(x, y)), abs=1e-6)


def test_marks_set_the_distances_both_ways():
    line = ProfileLine(BENT.vertices, np.array([100.0, 5150, 11_210]))
    assert np.ravel(line.locate(np.array([2625.0]))) == pytest.approx([1500, 2000])
    assert line.project(np.array([6000.0]), np.array([4100.0]))[0] == pytest.approx(8180)


@pytest.mark.parametrize(("east", "north"), [(-1, 0.3), (1, 0.3), (0.3, -1), (-0.3, 1)])
def test_a_fitted_line_runs_east_or_north_from_the_first_station(east, north):
    along = np.random.default_rng(0).permutation(20) * 100.0
    x, y, log = east * along, north * along, Recorder()
    leading = x if abs(east) == 1 else y
    profile = Profile.from_stations(Stations(x, y, leading), progress=log)
    assert profile.distance[0] == pytest.approx(0, abs=1e-6)
    assert profile.values == pytest.approx(np.sort(leading))
    assert "best-fitting" in log.notes[0]


def test_repeated_stations_are_averaged_with_their_errors():
    stations = Stations([0, 100, 100, 250], [0] * 4, [1, 2, 4, 5], error=[1, 1, 1, 1])
    profile = Profile.from_stations(stations, progress=Recorder())
    assert profile.values == pytest.approx([1, 3, 5])
    assert profile.error == pytest.approx([1, 0.5**0.5, 1])


def test_a_traverse_is_used_whole_beside_a_line_drawn_by_eye():
    x = np.arange(0, 10_001, 50.0)
    assert place_on_line(x, 300 + 100 * np.sin(x / 900), EASTWARD).used.all()


def test_of_a_survey_only_the_nearest_stations_are_used():
    x, y = np.meshgrid(np.arange(-2000, 12_001, 200.0), np.arange(-3030, 3000, 200.0))
    x, y = x.ravel(), y.ravel()
    beside = (x >= 0) & (x <= 10_000)
    assert (place_on_line(x, y, EASTWARD).used == (beside & (y == -30))).all()
    assert (place_on_line(x, y, EASTWARD, corridor=500).used == (beside & (abs(y) < 500))).all()
    log = Recorder()
    place_on_line(x, y, progress=log)
    assert "give a profile line" in log.warnings[0]


def test_a_grid_is_sampled_round_a_bend_and_past_its_edge():
    log, grid = Recorder(), grid_of(lambda x, y: np.sin(x / 900) + y / 4000)
    profile = Profile.from_grid(grid, BENT, progress=log)
    x, y = BENT.locate(profile.distance)
    assert profile.distance[-1] == pytest.approx(7000)
    assert profile.values == pytest.approx(np.sin(x / 900) + y / 4000, abs=2e-3)
    assert "40 of the line's 111 points" in log.warnings[0]


def test_resampling_does_not_swing_between_close_noisy_points():
    distance = np.sort(np.r_[np.arange(0, 2001, 100.0), 1001])
    even = Profile.along_x(distance, 1.0 * (distance == 1001)).resampled()
    assert np.diff(even.distance) == pytest.approx(100)
    assert np.abs(even.values).max() < 0.6


def test_refusals():
    x = np.arange(0, 5000, 100.0)
    with pytest.raises(InputError, match=r"misses the data.*20,000 m"):
        Profile.from_stations(Stations(x, 0 * x + 20_000, x), EASTWARD)
    with pytest.raises(InputError, match="misses the data"):
        Profile.from_stations(Stations(x + 50_000, 0 * x, x), EASTWARD)
    with pytest.raises(InputError, match="Too few points"):
        Profile.from_stations(Stations([0, 100], [0, 0], [1, 2]))
    with pytest.raises(InputError, match="Too few points"):
        Profile.from_stations(Stations([0], [0], [1]), EASTWARD)


def test_a_line_from_shapely_and_points_from_lists():
    placed = place_on_line(
        [30, 60], [10, -20], ProfileLine(LineString([(0, 0), (90, 0)])), corridor=15
    )
    assert np.array_equal([placed.distance, placed.offset], [[30, 60], [10, -20]])
    assert placed.used.tolist() == [True, False]
    with pytest.raises(InputError, match="no position"):
        place_on_line([0, 1, np.nan], [0, 1, 2])
    with pytest.raises(InputError, match="rows of easting"):
        ProfileLine([0, 90])


def test_a_masked_value_is_no_number():
    values = np.ma.masked_equal([1.0, 2, -9999, 4, 5, 6], -9999)
    with pytest.raises(InputError, match="finite 'values'"):
        Profile.along_x(np.arange(6.0), values)
