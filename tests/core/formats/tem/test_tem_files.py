import contextlib

import numpy as np
import pytest
from hypothesis import given, strategies as st

from geoinv.core.base.errors import InputError
from geoinv.core.em.tem.loop import Loop
from geoinv.core.em.tem.sounding import gate_columns
from geoinv.core.formats.tem.survey import merge_tem, read_tem
from support.grid_files import zipped
from support.progress import Recorder

SWEEP = """/SWEEP_NUMBER: {}
/CURRENT: 2
/RAMP_TIME: 1E-5
/POINTS: 3
/END
INDEX, TIME, VOLTAGE, MASK
1, 1.0E-4, {}, 1
2, 2.0E-4, 2.0E-3, 0
3, 4.0E-4, -999., 1
/END
"""
SOUNDING = """/ARRAY: CENTRAL LOOP TEM
/SOUNDING_NAME: "{}"
/LOOP_SIZE: 100, 50
/COIL_SIZE: 10
/VOLTAGE_UNITS: V
/LOCATION: 500000, 6000000, 12
/SWEEPS: 2
"""
USF = (
    "//USF: Universal Sounding Format\n//SOUNDINGS: 2\n//DUMMY: -999.\n//EPSG: 32633\n//END\n"
    + "".join(
        SOUNDING.format(name) + SWEEP.format(1, "7.0E-3") + SWEEP.format(2, "9.0E-3")
        for name in "AB"
    )
)
TEMFAST = """TEM-FAST 48 HPC/S2  Date:\tMon Jan 1 00:00:00 2024
#Set\t P1
Time-Range\t 1\tStacks\t 5\t I=1.0 A
T-LOOP (m)\t 10.000\t R-LOOP (m)\t 10.000\tTURN=\t 2
Location:x=\t +12.500\t y=\t +40.000\t z=\t +3.00
Channel\tTime\tE/I[V/A]\tErr[V/A]\tRes[Ohm-m]
""" + "".join(f"{k}\t{4 * k}.00\t{4 / k:.3e}\t4.0e-004\t50.00\n" for k in range(1, 17))
AVG = """\\ TEMAVGW
$Survey.Array = INL
$Tx.Length = 200, 200 ft
$Tx.Turns = 2
$Tx.Ramp = 50 usec
$Rx.Area = 1.0E+4 m^2
$Unit.Time = msec
$Rx.Stn = 150.0
$Rx.Cmp = Hz
Tx.Freq, TWin.Center, dBdt.Wgt, dBdt.Mag, dBdt.Err
32, 0.1, 1, 400.0, 4.0
32, 0.2, 0, 100.0, *
$Rx.Cmp = Hx
32, 0.1, 1, 7.0, 4.0
"""
TABLE = "site,x,y,time,voltage,loop_x\n" + "".join(
    f"A,500000,6000000,{k}.0e-4,{9 - k}.5e-6,40\n" for k in range(1, 7)
)
SAMPLES = {"a.usf": USF, "a.tem": TEMFAST, "a.avg": AVG, "a.csv": TABLE}


def read(tmp_path, name, text, encoding="utf-8", **options):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_tem(tmp_path / name, progress=Recorder(), **options)[0].soundings


def test_usf_sweeps_are_stacked_and_normalised(tmp_path):
    first, second = read(tmp_path, "a.usf", USF)
    assert (first.name, second.name, first.loop, first.x) == ("A", "B", Loop(100, 50), 500000)
    np.testing.assert_allclose(first.voltage, [4e-4, 1e-4, np.nan])
    assert first.error[0] == pytest.approx(5e-5) and first.use.tolist() == [True, False, False]
    np.testing.assert_allclose(first.time, [1e-4, 2e-4, 4e-4])


def test_usf_points_may_count_all_the_sweeps(tmp_path):
    text = USF.replace("/POINTS: 3\n", "").replace("/SWEEPS", "/POINTS: 6\n/SWEEPS")
    assert [len(each) for each in read(tmp_path, "a.usf", text)] == [3, 3]
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path, "a.usf", text[: text.rindex("3, 4.0E-4")])


def test_usf_with_a_waveform_counts_time_from_the_start_of_the_ramp(tmp_path):
    text = USF.replace("/POINTS", "/TX_RAMP: -1E-3, 0, 0, 1, 1E-5, 0\n/POINTS")
    assert read(tmp_path, "a.usf", text)[0].time[0] == pytest.approx(9e-5)


def test_a_loop_in_the_air_is_named(tmp_path):
    text = USF.replace("/POINTS", "/TX_HEIGHT: 30.8\n/POINTS")
    assert read(tmp_path, "a.usf", text)[0].loop.array == "airborne"


def test_a_coil_off_the_centre_is_named(tmp_path):
    text = USF.replace("CENTRAL", "FIXED").replace("/SWEEPS", "/COIL_LOCATION: 80, 0\n/SWEEPS")
    assert read(tmp_path, "a.usf", text)[0].loop.array == "offset loop"


def test_temfast_counts_both_windings_and_takes_a_given_ramp(tmp_path):
    first, _ = read(tmp_path, "a.tem", 2 * TEMFAST, ramp=1e-6)
    assert (first.name, first.loop, first.y) == ("P1", Loop.square(10, "coincident"), 40)
    np.testing.assert_allclose([first.voltage[0], first.time[0], first.ramp[0]], [0.01, 3e-6, 1e-6])


def test_the_later_zonge_form(tmp_path):
    (sounding,) = read(tmp_path, "a.avg", AVG)
    assert sounding.name == "150" and sounding.loop.length == pytest.approx(60.96)
    np.testing.assert_allclose(sounding.voltage, [2e-8, 5e-9])
    np.testing.assert_allclose(sounding.error, [2e-10, np.nan])
    np.testing.assert_allclose([sounding.time[0], sounding.ramp[0]], [1e-4, 5e-5])
    assert sounding.use.tolist() == [True, False]


@pytest.mark.parametrize(
    ("header", "row", "factors"),
    [
        ("time,voltage,loop_x", "{},{},40", (1, 1)),
        ("Time (ms),dBz/dt [nV/Am²],Loop side (m)", "{},{},40", (1e3, -1e9)),
        ("t_us,voltage_uV_per_A,loop_area,rx_area", "{},{},1600,35", (1e6, 35e6)),
        ("time_s,dBdt (T/s),side,current,turns", "{},{},40,8,2", (1, 16)),
        ("time,V (V/A),loop_x,array", "{},{},40,Coincident loop", (1, 1600)),
    ],
)
def test_tables_in_other_units_give_the_same_decay(tmp_path, header, row, factors):
    time, voltage = np.geomspace(1e-5, 1e-3, 6), np.geomspace(1e-4, 1e-9, 6)
    rows = [row.format(*pair) for pair in np.column_stack([time, voltage])[::-1] * factors]
    (sounding,) = read(tmp_path, "a.csv", "\n".join([header, *rows, ""]))
    np.testing.assert_allclose([sounding.time, sounding.voltage], [time, voltage])
    assert sounding.loop.area == 1600 and not sounding.placed


def test_a_table_of_resistivities_with_its_place_written_once(tmp_path):
    text = "site,lon,lat,time_ms,rho_a\nA,,,0.1,80\n,15.5,47.25,0.2,70\n,,,0.4,60\n,,,0.8,55\n"
    (sounding,) = read(tmp_path, "a.csv", text, loop_size=50)
    np.testing.assert_allclose(sounding.late_resistivity, [80, 70, 60, 55])
    assert (sounding.name, sounding.x, sounding.y) == ("A", 15.5, 47.25)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", TABLE.replace("e-4", "e1"), "time_ms"),
        ("a.csv", TABLE.replace("loop_x", "other"), "loop size"),
        ("a.csv", TABLE.replace("voltage", "voltage (V/A)"), "receiver_area"),
        ("a.csv", TABLE.replace("voltage", "voltage (ppm)"), "unknown unit"),
        ("a.csv", TABLE.replace("time", "gravity"), "'time' and 'voltage'"),
        ("a.usf", USF.replace("9.0E-3", "9.OE-3"), "Line 29"),
        ("a.usf", USF.replace("UNITS: V", "UNITS: T/A"), "VOLTAGE_UNITS"),
        ("a.usf", USF[: USF.rindex("3, 4.0E-4")], "2 of the 3 gates"),
        ("a.usf", USF[: USF.rindex("/ARRAY")], "1 of the 2 soundings"),
        ("a.tem", TEMFAST[: TEMFAST.index("\n12\t")], "cut off"),
        ("a.avg", AVG[:-9], "Line 14"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(tmp_path, name, text, cause):
    with pytest.raises(InputError) as raised:
        read(tmp_path, name, text)
    assert name in str(raised.value) and cause in str(raised.value)


@pytest.mark.parametrize("name", SAMPLES)
def test_windows_text_reads_the_same(tmp_path, name):
    plain = gate_columns(read(tmp_path, name, SAMPLES[name]))
    windows = read(tmp_path, name, SAMPLES[name].replace("\n", " \r\n"), "utf-16")
    np.testing.assert_equal(gate_columns(windows), plain)


@pytest.mark.parametrize("name", SAMPLES)
@given(st.floats(0, 1), st.integers(0, 2000), st.text("0123456789-.,:/$ \nEx*", max_size=4))
def test_damage_gives_soundings_or_a_message(tmp_path, name, where, length, junk):
    text = SAMPLES[name]
    start = int(where * len(text))
    with contextlib.suppress(InputError):
        columns = gate_columns(read(tmp_path, name, text[:start] + junk + text[start + length :]))
        assert np.isfinite(columns["time"]).all()


def test_a_bad_file_in_a_folder_is_skipped(tmp_path):
    (tmp_path / "good.usf").write_text(USF)
    (tmp_path / "bad.usf").write_text(USF[:200])
    log = Recorder()
    (file,) = read_tem(tmp_path, progress=log)
    assert (file.name, file.crs) == ("good.usf", "EPSG:32633") and "'bad.usf'" in log.warnings[0]


def test_late_resistivity_matches_the_temfast_instruments(reference_data):
    path = reference_data / "mt/tem/TEMfastLangeoog.tem"
    ours, theirs = (
        read_tem(path)[0].soundings[0].late_resistivity,
        np.loadtxt(path, skiprows=8)[:, 4],
    )
    np.testing.assert_allclose(ours, np.where(theirs > 0, theirs, np.nan), rtol=0.005)


def test_walktem_is_calibrated_and_its_noise_sweep_dropped(reference_data):
    (file,) = read_tem(reference_data / "mt/tem/20231101_230517_345_Station1.usf")
    (sounding,) = file.soundings
    assert [len(gates) for gates in sounding.channels()] == [29, 39] and file.crs == "EPSG:32614"
    assert sounding.voltage[8] == pytest.approx(1.035 * 2.904e-4, rel=2e-3)
    assert sounding.time[8] == pytest.approx(17.195e-6 - 2e-6 - 1 / (np.pi * 450e3))


def test_a_missing_file_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"'absent\.usf' cannot be opened"):
        read_tem(tmp_path / "absent.usf")


def test_merged_files_have_distinct_names(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(TABLE)
    log = Recorder()
    names = [each.name for each in merge_tem(read_tem(tmp_path), progress=log)]
    assert names == ["A", "A_2"] and "'A_2'" in log.warnings[0]


def usf_with(voltage, error, heading="ERROR_BAR", more=""):
    rows = "".join(f"{k}e-5, {v}, {e}\n" for k, (v, e) in enumerate(zip(voltage, error), 1))
    return (
        "//USF\n//DUMMY: 99999\n/ARRAY: CENTRAL LOOP TEM\n/LOOP_SIZE: 40, 40\n"
        f"{more}/END\nTIME, VOLTAGE, {heading}\n{rows}/END\n"
    )


DECAY = np.geomspace(4e-5, 4e-9, 12)


@pytest.mark.parametrize("dummy", ["99999", "9.99990e+04", "1.0000E+05", "-9999", "1e32", "*"])
def test_usf_dummies_in_any_print_leave_the_per_cent_errors(tmp_path, dummy):
    text = usf_with([*DECAY[:5], *[dummy] * 7], ["3.00"] * 5 + [dummy] * 7)
    (sounding,) = read(tmp_path, "a.usf", text)
    np.testing.assert_allclose(sounding.error, [*0.03 * DECAY[:5], *[np.nan] * 7])
    assert sounding.use.tolist() == [True] * 5 + [False] * 7
    assert np.isnan(sounding.voltage[5:]).all()


@pytest.mark.parametrize(
    ("scale", "error", "heading", "wanted"),
    [
        (1, np.full(12, 2e-7), "ERROR_BAR", np.full(12, 2e-7)),
        (1, np.full(12, 0.03), "ERROR_BAR", 0.03 * DECAY),
        (1, np.full(12, 0.1), "ERROR_%", 0.001 * DECAY),
        (1e6, np.full(12, 3), "ERROR_BAR", 0.03 * DECAY),
        (1e6, 0.05e6 * DECAY, "ERROR_BAR", 0.05 * DECAY),
    ],
)
@pytest.mark.parametrize("name", ["a.usf", "a.csv"])
def test_each_kind_of_error(tmp_path, scale, error, heading, wanted, name):
    unit = "V/AM2" if scale == 1 else "uV/AM2"
    text = usf_with(scale * DECAY, error, heading, f"/VOLTAGE_UNITS: {unit}\n")
    if name == "a.csv":
        text = text[text.index("TIME") : -5].replace("VOLTAGE", f"VOLTAGE ({unit})")
    (sounding,) = read(tmp_path, name, text, loop_size=40)
    np.testing.assert_allclose(sounding.error, wanted)


def test_usf_in_feet_with_dummies_in_its_header_and_times(tmp_path):
    more = "/LENGTH_UNITS: FT\n/LOCATION: 9.9999e4, 99999., 100\n"
    (sounding,) = read(
        tmp_path, "a.usf", usf_with(DECAY, DECAY, more=more).replace("12e-5", "99999")
    )
    assert (sounding.placed, len(sounding)) == (False, 11)
    np.testing.assert_allclose([sounding.elevation, sounding.loop.length], [30.48, 12.192])


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("use", "Yes", "no"), ("Rejected", "", "1"), ("skip", "FALSE", "TRUE")],
)
def test_tables_mark_bad_gates_either_way(tmp_path, heading, good, bad):
    rows = "".join(f"{k}e-4,{9 - k}e-6,2000,{bad if k == 2 else good}\n" for k in range(1, 5))
    (sounding,) = read(tmp_path, "a.csv", f"t,dbdt (T/s),current_mA,{heading}\n{rows}", loop_size=9)
    assert sounding.use.tolist() == [True, False, True, True]
    assert sounding.voltage[0] == pytest.approx(4e-6)


def test_a_binary_temfast_file_is_to_be_exported(tmp_path):
    (tmp_path / "a.TEM").write_bytes(b"\x01\x02P1" + np.arange(300, dtype="<f4").tobytes())
    with pytest.raises(InputError, match=r"'a\.TEM'.*binary TEM-FAST.*export it as text"):
        read_tem(tmp_path / "a.TEM")


def test_an_archive_of_files_under_any_name(tmp_path):
    members = {f"day {k}/data.{k:03}": text for k, text in enumerate(SAMPLES.values())}
    (tmp_path / "a.zip").write_bytes(zipped(members | {"README.txt": "Hello"}))
    log = Recorder()
    soundings = merge_tem(read_tem(tmp_path / "a.zip", progress=log), progress=log)
    assert [each.name for each in soundings] == ["A", "B", "P1", "150", "A_2"]
    assert "one point ('A', 'B')" in log.warnings[0] and "'README.txt'" in log.notes[0]
