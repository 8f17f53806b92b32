from dataclasses import replace

import numpy as np
import pytest

from geoinv import core
from geoinv.core.gravity.survey import network
from geoinv.core.gravity.survey.readings import select
from support.gravimeter_surveys import cg5_text, cg6_text, newton_tide, route, survey, write_table
from support.progress import Recorder

DRIFTS = {
    "straight": None,
    "quadratic": lambda random, hours: 0.02 * hours + random.normal(0, 0.003) * hours**2,
    "relaxing": lambda random, hours: 0.01 * hours + random.normal(0, 0.05) * np.exp(-hours / 1.5),
    "wandering": lambda random, hours: np.cumsum(
        random.normal(0, 0.01 * np.sqrt(np.diff(hours, prepend=0)))
    ),
}


@pytest.fixture
def adjust(tmp_path):
    def adjusted(made, *, reading=None, **options):
        """`made` is a survey, or the text of a file."""
        path, progress = tmp_path / "readings.txt", Recorder()
        path.write_text(made) if isinstance(made, str) else write_table(path, made)
        readings = core.read_gravimeter(path, progress=progress, **reading or {})
        result = core.adjust_gravimeter(readings, progress=progress, **options)
        return result, " ".join(progress.warnings)

    return adjusted


def misses(made, result):
    return made.misses(result.station, result.gravity)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def at(result, name):
    return result.station.index(name)


def test_two_days_with_drift_are_recovered_to_their_noise(adjust):
    made = survey(3)
    result, warnings = adjust(made)
    assert not warnings and result.base == "1" and result.gravity[0] == 0
    assert rms(misses(made, result)) < 0.007
    assert result.repeatability == pytest.approx(0.005, rel=0.4)
    rows = result.readings
    assert set(rows.loop) == {1, 2} and rows.used.all()
    np.testing.assert_allclose(rows.drift, made.drift, atol=0.012)
    np.testing.assert_allclose(rows.tide, made.tide, atol=0.003)
    level = rows.corrected - rows.drift - rows.residual - result.gravity[rows.station]
    assert np.ptp(level[rows.loop == 1]) < 1e-9


def test_a_straight_drift_gives_the_textbook_least_squares(adjust, monkeypatch):
    monkeypatch.setattr(network, "_MODELS", network._MODELS[:1])
    result, _ = adjust(survey(4, readings=1))
    rows = result.readings
    hours = (rows.time - rows.time[0]) / np.timedelta64(1, "h")
    days = np.eye(2)[rows.loop - 1]
    design = np.c_[np.eye(len(result.station))[rows.station, 1:], days, days * hours[:, None]]
    expected = np.linalg.lstsq(design, rows.corrected, rcond=None)[0][:-4]
    np.testing.assert_allclose(result.gravity[1:], expected, atol=1e-5)
    ratio = result.error[1:] / np.sqrt(np.linalg.inv(design.T @ design).diagonal()[:-4])
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-3)


@pytest.mark.parametrize(
    ("drift", "noise"), [*((name, 0.005) for name in DRIFTS), ("straight", 0.03)]
)
def test_two_errors_hold_about_95_per_cent(adjust, drift, noise, record_property):
    found, errors = [], []
    for seed in range(100, 120):
        made = survey(seed, drift=DRIFTS[drift], noise=noise)
        result, _ = adjust(made)
        found += list(misses(made, result)[1:])
        errors += list(result.error[1:])
    inside = np.mean(np.abs(found) < 2 * np.array(errors))
    record_property("inside, rms, error", [inside, rms(found), np.median(errors)])
    assert 0.91 < inside < 0.99 and np.median(errors) < 1.4 * rms(found) < 2.6 * noise


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_a_spring_that_settles_is_no_blunder(adjust, seed):
    made = survey(seed, drift=lambda random, hours: 0.02 * hours + 0.12 * np.exp(-hours))
    result, warnings = adjust(made)
    assert not warnings and rms(misses(made, result)) < 0.012


def test_more_readings_of_one_set_up_do_not_shrink_the_error(adjust):
    few, many = (adjust(survey(5, readings=count))[0].error for count in (2, 14))
    assert np.median(many) > 0.003 and np.median(many) / np.median(few) > 0.6


@pytest.mark.parametrize("size", [0.15, -4.0, 3000.0])
def test_a_blunder_is_named_and_spoils_nothing(adjust, size):
    made = survey(6)
    result, warnings = adjust(made.plus(size, made.occupation == 13))
    assert "There is a blunder" in warnings and "at '1' (2024-05-21 09:54 UTC)" in warnings
    assert np.abs(misses(made, result)).max() < 0.03
    np.testing.assert_array_equal(result.readings.used, made.occupation != 13)


def test_blunders_do_not_hide_one_another(adjust):
    made = survey(7, routes=[[1, 2, 3, 4, 5] * 4 + [1]] * 2)
    wrong = np.isin(made.occupation, [3, 11, 17, 24, 33])
    result, warnings = adjust(made.plus(0.5, wrong))
    assert warnings.count("There is a blunder") == 5
    assert np.abs(misses(made, result)).max() < 0.01


def test_a_mistyped_name_is_traced_to_its_station(adjust):
    made = survey(8, routes=[[1, 2, 3, 4, 1, 2, 3, 4, 1, 2, 3, 4, 1]])
    result, warnings = adjust(
        replace(made, station=np.where(made.occupation == 6, "2", made.station))
    )
    assert "at '2'" in warnings and "would fit '3'" in warnings
    assert np.abs(misses(made, result)).max() < 0.015


def test_two_occupations_that_disagree_give_no_value(adjust):
    made = survey(9)
    result, warnings = adjust(made.plus(2.0, made.occupation == 12))
    assert "cannot tell which" in warnings and "Gravity at '4'" in warnings
    assert np.flatnonzero(np.isnan(result.gravity)) == at(result, "4")
    assert np.nanmax(np.abs(misses(made, result))) < 0.025


@pytest.mark.parametrize("size", [0.12, -1.5, 800.0])
def test_a_tare_costs_only_the_stations_that_may_be_on_either_side(adjust, size):
    made = survey(10)
    result, warnings = adjust(made.plus(size, (made.occupation >= 11) & (made.occupation < 28)))
    assert "a tare of" in warnings
    near = np.array([bool(remark) for remark in result.remark])
    assert {result.station[index] for index in np.flatnonzero(near)} <= {"4", "10", "11"}
    off = np.abs(misses(made, result))
    assert off[~near].max() < 0.03 and not (off > 3.5 * result.error).any()


def test_a_name_that_was_not_changed_at_the_next_station_gives_no_value(adjust):
    made = survey(11)
    result, warnings = adjust(
        replace(made, station=np.where(made.station == "3", "2", made.station))
    )
    assert "Gravity at '2'" in warnings and np.nanmax(np.abs(misses(made, result))) < 0.02


def test_a_stray_reading_is_left_out_of_its_occupation(adjust):
    made = survey(11)
    result, warnings = adjust(made.plus(1.0, np.arange(made.raw.size) == 3))
    assert "'2 at 2024-05-21 06:18'" in warnings
    assert np.abs(misses(made, result)).max() < 0.02 and (~result.readings.used).sum() == 1


def test_a_day_that_shares_no_station_gets_no_gravity(adjust):
    made = survey(12, routes=[route(0), [90, 91, 92, 90]])
    result, warnings = adjust(made)
    assert "No station links" in warnings and "'90', '91', '92'" in warnings
    assert np.isnan([result.gravity[-3:], result.error[-3:]]).all()
    assert np.abs(misses(made, result)[:-3]).max() < 0.02


def test_a_day_without_a_repeat_has_large_errors(adjust):
    made = survey(13, routes=[route(0), [1, 90, 91, 92]])
    result, warnings = adjust(made)
    assert "No repeat fixes the drift" in warnings and result.remark[-1] == "drift unknown"
    assert (result.error[-3:] > 0.03).all() and (
        np.abs(misses(made, result)) < 3 * result.error
    ).all()


def test_a_day_may_be_tied_through_other_stations_than_the_base(adjust):
    made = survey(14, routes=[route(0), [5, 90, 91, 92, 17]])
    result, warnings = adjust(made)
    assert not warnings and np.abs(misses(made, result)).max() < 0.025


def test_one_loop_closes_exactly_and_says_that_nothing_checks_it(adjust):
    made = survey(15, routes=[[1, 2, 3, 4, 1]], noise=0)
    result, warnings = adjust(made)
    assert "No repeat is left over" in warnings and result.error[1:].min() > 0.005
    assert np.abs(misses(made, result)).max() < 0.001
    assert "may be a tare" in adjust(made.plus(3.0, made.occupation == 4))[1]


@pytest.mark.parametrize("routes", [[[1]], [[1, 1, 1, 1, 1, 1]], [[1], [1], [2]]])
def test_a_lone_station_is_its_own_base(adjust, routes):
    result, _ = adjust(survey(routes=routes), base_gravity=980_000, base="1")
    assert result.gravity[0] == 980_000


def test_the_base_and_its_gravity_set_the_level(adjust):
    made = survey(16)
    result, warnings = adjust(made, base="9", base_gravity=980_500.25)
    assert not warnings and result.gravity[at(result, "9")] == 980_500.25
    assert np.abs(misses(made, result) + made.truth["9"] - 980_500.25).max() < 0.03
    assert "not absolute gravity" in adjust(made, base="1", base_gravity=9.805)[1]
    assert "occupied most often" in adjust(made, base_gravity=980_000)[1]
    with pytest.raises(core.InputError, match="No station is called 'X'"):
        adjust(made, base="X")


def test_calibration_multiplies_the_reading_but_not_the_tide(adjust):
    made = survey(17)
    result, warnings = adjust(replace(made, raw=made.raw / 1.06), calibration=1.06)
    assert not warnings and rms(misses(made, result)) < 0.008


def test_instrument_heights_are_taken_down_to_the_station(adjust):
    made = survey(18)
    tripod = np.random.default_rng(0).uniform(0.1, 0.7, made.raw.size)[made.occupation]
    result, warnings = adjust(cg6_text(made, tripod=tripod))
    assert not warnings and rms(misses(made, result)) < 0.008


def test_doubtful_positions_and_heights_are_named(adjust):
    made = survey(19)
    result, warnings = adjust(made, positions={**made.places, "2": (15, 47, 5.3e8)})
    assert "the height of '2'" in warnings and result.height[1] == made.places["2"][2]
    stale = replace(made, places={**made.places, "3": made.places["2"]})
    assert "same position to several stations ('2', '3')" in adjust(stale)[1]
    with pytest.raises(core.InputError, match="not degrees"):
        adjust(made, positions={"1": (500_000, 5_200_000)})


def test_a_survey_past_the_limit_is_refused(adjust, monkeypatch):
    monkeypatch.setattr(network, "MAX_REPEATED_STATIONS", 5)
    with pytest.raises(core.TooLargeError, match="repeats 8 stations"):
        adjust(survey())


class TestTideAndClock:
    @pytest.mark.parametrize("write", [cg5_text, cg6_text])
    @pytest.mark.parametrize("on", [True, False])
    def test_the_tide_is_applied_once(self, adjust, write, on):
        made = survey(20, noise=0)
        result, warnings = adjust(write(made, tide=on))
        assert "tide" not in warnings and np.abs(misses(made, result)).max() < 0.002

    @pytest.mark.parametrize(("zone", "place"), [(2, (15, 47)), (-7, (-111, -33)), (5.5, (80, 9))])
    def test_gmt_diff_is_added_to_the_clock(self, adjust, zone, place):
        made = survey(21, place=place)
        result, warnings = adjust(cg5_text(made, "degrees", zone, place=place))
        assert not warnings and (result.readings.time == made.time).all()

    def test_the_tide_column_overrules_a_header_that_it_contradicts(self, adjust):
        made = survey(22)
        result, warnings = adjust(cg5_text(made, "degrees", zone=2, gmt_diff=2))
        assert "UTC+2, which is used in place of UTC-2" in warnings
        assert (result.readings.time == made.time).all()

    def test_a_meter_with_the_wrong_sign_is_caught_and_can_be_mended(self, adjust):
        made = survey(23, place=(45, 30))
        # Its clock is three hours ahead, and it takes it to be three behind.
        later = made.time + np.timedelta64(6, "h")
        wrong = replace(made, time=later, tide=newton_tide(later, 45, 30))
        text = cg5_text(wrong, "degrees", zone=-3, place=(45, 30))
        assert "GMT DIFF is negative east of Greenwich" in adjust(text)[1]
        result, warnings = adjust(text, utc_offset=3)
        assert "differs from Longman's" in warnings
        np.testing.assert_allclose(result.readings.tide, made.tide, atol=0.003)

    def test_a_stale_header_position_shows_and_does_no_harm(self, adjust):
        made = survey(24)
        text = cg5_text(replace(made, tide=newton_tide(made.time, -80, 44)), place=(-80, 44))
        result, warnings = adjust(text, positions=made.places)
        assert "differs from Longman's" in warnings and rms(misses(made, result)) < 0.008

    def test_local_times_without_a_zone_are_questioned(self, adjust, tmp_path):
        made = survey(25, place=(75, 10), routes=[route(0, 6), route(1, 6)])
        text = write_table(tmp_path / "t.csv", made, 5, "%Y-%m-%d %H:%M").read_text()
        warnings = adjust(text)[1]
        assert "name no zone" in warnings and "about UTC+5" in warnings
        assert "UTC-5 is unlikely" in adjust(text, utc_offset=-5)[1]
        result, warnings = adjust(text, utc_offset=5)
        assert not warnings and rms(misses(made, result)) < 0.008

    @pytest.mark.parametrize(
        ("visits", "matters"), [([1, 2, 1, 3, 1], False), (route(0, 1, 30), True)]
    )
    def test_a_missing_zone_is_a_warning_only_if_it_matters(
        self, adjust, tmp_path, visits, matters
    ):
        made = survey(27, place=(75, 10), routes=[visits])
        result, warnings = adjust(
            write_table(tmp_path / "t.csv", made, 5, "%Y-%m-%d %H:%M").read_text()
        )
        assert (
            ("name no zone" in warnings) == matters == (np.abs(misses(made, result)).max() > 0.02)
        )

    def test_readings_that_are_already_corrected_are_noticed(self, adjust):
        made = survey(26, place=(15, 15), routes=[route(0, 6), route(1, 6)])
        made = made.plus(made.tide, True)
        assert "already include a tide" in adjust(made)[1]
        result, warnings = adjust(made, reading={"tide_included": True})
        assert not warnings and rms(misses(made, result)) < 0.008

    def test_without_a_position_the_tide_is_said_to_be_missing(self, adjust, tmp_path):
        result, warnings = adjust(
            write_table(tmp_path / "t.csv", survey(), placed=False).read_text()
        )
        assert "is not corrected" in warnings and np.isnan(result.readings.tide).all()


def test_the_real_calibration_line_agrees_with_its_published_stations(reference_data):
    """They differ by 197.630 ± 0.008 mGal at the marks, about 0.255 m below the sensor."""
    path, progress = reference_data / "gravity/gravimeters/e220706b.TXT", Recorder()
    result = core.adjust_gravimeter(core.read_gravimeter(path), base="0-071-01", progress=progress)
    at_marks = result.gravity[at(result, "0-101-30")] + 0.255 * (0.358 - 0.177)
    assert at_marks == pytest.approx(-197.630, abs=0.03)


def test_the_real_four_days_agree_with_one_another(reference_data, record_property):
    readings = core.read_gravimeter(reference_data / "gravity/gravimeters/CG-5_TestData.txt")
    day, results = readings.clock.astype("datetime64[D]"), []
    for each in np.unique(day):
        result = core.adjust_gravimeter(select(readings, day == each), progress=Recorder())
        order = np.argsort(result.station)[1:]
        results.append([result.gravity[order], result.error[order]])
    gravity, error = np.transpose(results, (1, 0, 2))
    scatter = rms(gravity.std(axis=0, ddof=1))
    record_property("scatter, error", [scatter, rms(error)])
    assert gravity.shape == (4, 14) and 0.5 < scatter / rms(error) < 2
