import re
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer

from geoinv import core
from support.gravimeter_surveys import cg5_text, cg6_text, route, survey, write_table
from support.progress import Recorder

MADE = survey(routes=[[1, 2, 3, 1, 4, 2, 1]])
PLACES = np.array([MADE.places[name] for name in MADE.station])


@pytest.fixture
def read(tmp_path):
    def readings(*texts, encoding="utf-8", **options):
        paths, progress = [tmp_path / f"day{n}.txt" for n in range(len(texts))], Recorder()
        for path, text in zip(paths, texts):
            path.write_bytes(text.encode(encoding))
        return core.read_gravimeter(paths, progress=progress, **options), progress

    return readings


def places(readings):
    return np.c_[readings.longitude, readings.latitude, readings.height]


def same_grouping(names, expected):
    return len(set(names)) == len(set(expected)) == len(set(zip(names, expected)))


@pytest.mark.parametrize(("layout", "prefix"), [("line", ""), ("degrees", "P"), ("notes", "K-")])
def test_each_layout_of_a_cg5(read, layout, prefix):
    readings, progress = read(cg5_text(MADE, layout, zone=2))
    assert not progress.warnings
    assert list(readings.station) == [prefix + name for name in MADE.station]
    assert (readings.clock == MADE.time + np.timedelta64(2, "h")).all()
    assert (readings.utc_offset == 2).all() and (readings.meter == "40001").all()
    np.testing.assert_allclose(readings.value - readings.meter_tide, MADE.raw, atol=6e-4)
    np.testing.assert_allclose(readings.error, 0.012 / np.sqrt(60))
    expected = PLACES * [np.nan, np.nan, 1] if layout == "line" else PLACES
    np.testing.assert_allclose(places(readings), expected, atol=1e-4)


def as_spreadsheet(text, separator):
    rows = (
        re.split(r"\t" if line[:1] in "/L" else r"\s+", line.strip()) for line in text.split("\n")
    )
    text = "\n".join(separator.join(row + [""] * (15 - len(row))) for row in rows)
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text) if separator == ";" else text


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("2024/05/21", "2024/ 5/21"),
        lambda text: re.sub(r"/-+LINE.*\n", "", text),
        lambda text: text + text,
        lambda text: as_spreadsheet(text, ","),
        lambda text: as_spreadsheet(text, ";"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_dump_as_people_save_it(read, change, encoding):
    text = cg5_text(MADE, zone=-3.5, place=(-56.5, -34.25))
    clean, (changed, progress) = read(text)[0], read(change(text), encoding=encoding)
    assert not progress.warnings and changed.meter_longitude[0] == -56.5
    for name in (
        "station",
        "clock",
        "value",
        "utc_offset",
        "meter_latitude",
        "meter_tide",
        "meter",
    ):
        np.testing.assert_array_equal(getattr(changed, name), getattr(clean, name))


def test_each_header_holds_for_the_readings_below_it(read):
    made = survey()
    first, second = (made.only(which) for which in (made.occupation < 28, made.occupation >= 28))
    texts = cg5_text(first), cg5_text(second, zone=1, tide=False, serial=7)
    for files in (texts, ["".join(texts)]):
        readings, _ = read(*files)
        assert set(zip(readings.meter, readings.utc_offset, readings.tide_included)) == {
            ("40001", 0, True),
            ("7", 1, False),
        }
        result = core.adjust_gravimeter(readings, made.places)
        assert np.abs(made.misses(result.station, result.gravity)).max() < 0.02


def test_two_meters_side_by_side_keep_their_own_levels(read):
    made = survey(2)
    readings, _ = read(cg5_text(made), cg6_text(made.plus(-1500 + 3 * made.drift, True)))
    result = core.adjust_gravimeter(readings, made.places)
    assert result.readings.loop.max() == 4
    assert np.abs(made.misses(result.station, result.gravity)).max() < 0.02


@pytest.mark.parametrize("mark", ["#", "/", "// "])
@pytest.mark.parametrize("write", [cg5_text, cg6_text])
def test_a_reading_that_is_commented_out_is_skipped(read, write, mark):
    lines = write(MADE).split("\n")
    lines[-3] = mark + lines[-3]
    readings, progress = read("\n".join(lines))
    assert readings.value.size == MADE.raw.size - 1 and "commented out" in " ".join(progress.notes)


@pytest.mark.parametrize("write", [cg5_text, cg6_text])
def test_a_dump_that_is_cut_off_is_refused(read, write):
    with pytest.raises(core.InputError, match=r"Line \d+ of 'day0.txt' has \d+ values"):
        read(write(MADE)[:-40])
    with pytest.raises(core.InputError, match="no readings"):
        read(write(MADE)[:60])


def test_gps_scatter_does_not_split_a_station_nor_join_close_ones(read):
    visits = replace(MADE, station=MADE.occupation.astype(str))
    jitter = np.random.default_rng(0).normal(0, 8e-5, (7, 3))
    scattered = replace(visits, places=dict(zip("0123456", (PLACES[::3] + jitter).tolist())))
    assert same_grouping(read(cg5_text(scattered, "degrees"))[0].station, MADE.station)
    close = replace(MADE, places={name: (15 + 1e-4 * int(name), 47, 500) for name in "1234"})
    assert same_grouping(read(cg5_text(close, "degrees"))[0].station, MADE.station)


def test_notes_name_the_stations_if_their_number_never_changes(read):
    text = re.sub(r"(?m)^4[67]\.\d+ +\S+", " 0.0000000   0.0000000", cg5_text(MADE, "notes"))
    assert list(read(text.replace("K-", "Site "))[0].station) == [f"Site {x}" for x in MADE.station]


def test_remarks_in_notes_are_not_names(read):
    lines = cg5_text(MADE, "degrees").split("\n")
    lines.insert(-5, "/\tNote:   \twindy")
    assert same_grouping(read("\n".join(lines))[0].station, MADE.station)


def test_a_cg6_gives_its_typed_position_unless_that_is_stale(read):
    readings, progress = read(cg6_text(MADE, gps=True))
    assert not progress.warnings and (places(readings) == PLACES).all()
    for typed in ((47.0, 15.0, 500.0), (0, 0, 0)):
        readings, progress = read(cg6_text(MADE, gps=True, typed=typed))
        assert "GPS's is used" in progress.warnings[0]
        np.testing.assert_allclose(places(readings), PLACES + np.array([-2e-5, 2e-5, 7]))
    assert np.isnan(places(read(cg6_text(MADE, typed=(0, 0, 0)))[0])).all()


def test_a_cg6_without_its_tide_column_keeps_its_correction(read):
    rows = [
        f"{x}\t{t:%Y-%m-%d\t%H:%M:%S}\t{g + tide:.4f}\t{y}\t{e}"
        for x, t, g, tide, e, y, _ in MADE.rows()
    ]
    text = "\n".join(
        ["/\t\tCG-6 Survey", "/Station\tDate\tTime\tCorrGrav\tLatUser\tLonUser", *rows]
    )
    result = core.adjust_gravimeter(read(text)[0])
    np.testing.assert_allclose(result.readings.corrected, MADE.raw + MADE.tide, atol=1e-4)


class TestLines:
    def test_the_same_number_on_two_lines_of_a_grid_is_two_stations(self, read):
        lines = [[f"{line}/{number}" for number in (1, 2, 3, 4)] for line in (10, 20, 30)]
        made = survey(routes=[["0/0", *lines[0], "0/0", *lines[1], "0/0", *lines[2], "0/0"]])
        assert list(read(cg5_text(made))[0].station) == list(made.station)
        assert len(set(read(cg5_text(made), separate_lines=False)[0].station)) == 5

    def test_a_base_that_is_read_under_each_line_stays_one(self, read):
        made = survey(routes=[[9999, "1/1", "1/2", "1/3", 9999], [9999, "2/1", "2/2", "2/3", 9999]])
        line = np.where(made.occupation < 5, "1/9999", "2/9999")
        text = cg5_text(replace(made, station=np.where(made.station == "9999", line, made.station)))
        assert list(read(text)[0].station) == list(made.station)

    @pytest.mark.parametrize("noise", [0.005, 0.05])
    @pytest.mark.parametrize("like_grid", [False, True])
    def test_lines_that_only_count_the_days_are_ignored(self, read, noise, like_grid):
        made = survey(routes=[route(0), route(0 if like_grid else 1)], noise=noise)
        line = np.where(made.occupation < 28, "1/", "2/")
        text = cg5_text(replace(made, station=np.char.add(line, made.station)))
        readings, progress = read(text)
        assert list(readings.station) == list(made.station)
        assert bool(progress.warnings) == like_grid
        assert read(text, separate_lines=True)[0].station[3] == "1/2"


class TestTables:
    @pytest.mark.parametrize(
        "header",
        [
            "station,date,time,reading",
            "Station ID,Date,Time (UTC),Gravity (mGal)",
            "stn_name,DATE,TIME_UTC,g_obs",
            "Punkt,Datum,Uhrzeit,Messwert",
            "Estación,Fecha,Hora,Lectura",
            "PointNo,Day,Local time,MeterReading_mGal",
        ],
    )
    def test_the_usual_column_names(self, read, header):
        rows = [f"S{x},{t:%d.%m.%Y,%H:%M},{g:.3f}" for x, t, g, *_ in MADE.rows()]
        readings, _ = read("\n".join([header, *rows, ""]))
        assert (readings.clock == MADE.time).all() and readings.station[3] == "S2"
        np.testing.assert_allclose(readings.value, MADE.raw, atol=5e-4)
        np.testing.assert_array_equal(readings.utc_offset, 0 if "UTC" in header else np.nan)

    def test_labelled_units_are_obeyed(self, read):
        text = "station,time (UTC+2),reading (µGal),sd,elev_ft,instrument height (cm)\n"
        text += "A,2024-05-21 09:00,4000123,8,1000,45\nB,2024-05-21 09:30,4000456,9,2000,50\n"
        readings, _ = read(text)
        found = [readings.value, readings.error, readings.height, readings.instrument_height]
        np.testing.assert_allclose(np.array(found)[:, 0], [4000.123, 0.008, 304.8, 0.45])
        assert readings.utc_offset[0] == 2
        assert read(text.replace(" (µGal)", ""), unit="um/s2")[0].error[0] == pytest.approx(0.8)

    def test_a_field_book_with_gaps(self, read):
        x, y = Transformer.from_crs(4326, 32633, always_xy=True).transform(15.1, 47.2)
        text = f"station,date,time,reading,easting,northing\nBase,2024-05-21,9:00,10.5,{x},{y}\n"
        text += f"7,,9:20,11.5,{x + 90},{y}\n8,,9:30,,,\nBASE,,9:40,10.6,,\n"
        readings, progress = read(text, crs=32633)
        assert list(readings.station) == ["Base", "7", "Base"] and "line 4" in progress.warnings[0]
        np.testing.assert_allclose(places(readings)[0, :2], [15.1, 47.2])
        assert np.isnan(readings.longitude[2]) and np.isnan(read(text)[0].longitude).all()

    def test_a_date_is_not_carried_over_midnight(self, read):
        text = "station,date,time,reading\nA,2024/05/21 00:00:00,23:40,1.5\nB,,0:10,2.5\n"
        with pytest.raises(core.InputError, match=r"Line 3 .* has no date"):
            read(text)

    def test_a_tide_column_is_not_taken_silently(self, read):
        rows = [f"{x},{t},{g + tide:.4f},{tide:.4f}" for x, t, g, tide, *_ in MADE.rows(zone=2)]
        readings, progress = read("\n".join(["station,time,gravity,tide", *rows, ""]))
        assert "taken to include a tide" in progress.warnings[0]
        assert (core.adjust_gravimeter(readings, MADE.places).readings.time == MADE.time).all()

    def test_what_cannot_be_read_names_the_cause(self, read, tmp_path):
        with pytest.raises(core.InputError, match="no column called 'time'"):
            read("station,x,y,gravity\nA,1.5,2.5,3.5\nB,2.5,3.5,4.5\n")
        text = write_table(tmp_path / "t.csv", MADE, when="05/06/2024 %H:%M").read_text()
        with pytest.raises(core.InputError, match="two ways"):
            read(text)
        assert read(text, day_first=True)[0].clock[0] == np.datetime64("2024-06-05T06:00")
