import csv
import re

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from geoinv.core.base.errors import InputError
from geoinv.core.em.mt.sounding import Sounding
from geoinv.core.formats.mt.edi import parse_edi
from geoinv.core.formats.mt.edi_writer import edi_file_names, edi_text, write_edi_files
from geoinv.core.formats.mt.survey import read_soundings
from geoinv.core.formats.mt.values import MtFile
from support.mt_files import FREQUENCY, block, edi, half_space, header, two_dimensional
from support.progress import Recorder

IMPEDANCE, TIPPER = two_dimensional(30)
ARRAYS = ("frequency", "impedance", "impedance_error", "tipper", "tipper_error", "rotation")


def parse(text, progress=None, units=None):
    log = progress or Recorder()
    (sounding,) = parse_edi(text, MtFile("a.edi", units, log.notes, log.warnings))
    return sounding


def assert_same(got, wanted, rtol=1e-9):
    for name in (*ARRAYS, "longitude", "latitude", "elevation"):
        assert_allclose(getattr(got, name), getattr(wanted, name), rtol, 1e-9, err_msg=name)


def test_every_dialect_matches_its_published_values(reference_data):
    folder = reference_data / "mt" / "edi"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == len(list(folder.glob("*.edi")))
    for row in rows:
        (site,) = read_soundings(folder / row.pop("file"), progress=Recorder())
        assert site.name == row.pop("station")
        wanted = {key: float(value or "nan") for key, value in row.items()}
        wanted["rotation_deg"] = float(row["rotation_deg"] or 0)
        wanted["phase_yx"] -= 180 * (site.name == "s08")  # That file stores it folded.
        got = [site.latitude, site.longitude, site.elevation, len(site), site.frequency[0]]
        got += [each[0][at] for at in ((0, 1), (1, 0)) for each in (site.resistivity, site.phase)]
        assert_allclose([*got, site.rotation[0]], list(wanted.values()), 1e-7, err_msg=site.name)


def test_spectra_agree_with_other_programs_at_every_frequency(reference_data):
    names = ["15125A_spe", "15125A_imp", "tf_edi_spectra_in", "tf_edi_spectra_out"]
    paths = [reference_data / "mt" / "edi" / f"{name}.edi" for name in names]
    phoenix, winglink, quantec, mt_metadata = read_soundings(paths, progress=Recorder())
    for ours, theirs in ((phoenix, winglink), (quantec, mt_metadata)):
        assert_allclose(ours.impedance, theirs.impedance, 1e-4)
        assert_allclose(ours.tipper, theirs.tipper, atol=1e-5)
    assert_allclose(quantec.impedance_error, mt_metadata.impedance_error, 1e-5)


def spectra_file(channels):
    """From Fourier coefficients by channel, in the order given."""
    fields = np.array(list(channels.values()))
    powers = fields @ fields.conj().T / fields.shape[1]
    packed = np.tril(powers.real) - np.triu(powers.imag, 1)
    text = header().partition(">HMEAS")[0]
    for number, kind in enumerate(channels):
        text += f">{'EH'['H' in kind]}MEAS ID={number}.1 CHTYPE={kind}\n"
    text += f">=SPECTRASECT\n NFREQ=1\n//{len(channels)}\n"
    text += " ".join(f"0{number}.10" for number in range(len(channels))) + "\n"
    heading = f"SPECTRA FREQ=2 ROTSPEC=12 AVGT={fields.shape[1]}"
    return text + block(heading, packed.ravel()) + ">END\n"


@pytest.mark.parametrize("remote", [False, True])
def test_spectra_of_known_fields(remote):
    """Noise in the local magnetic field halves the impedance unless there is a remote site."""
    draws = np.random.default_rng(3).normal(size=(2, 4, 2, 20000))
    signal, local, far, electric = draws[0] + 1j * draws[1]
    outputs = np.vstack([IMPEDANCE[0] @ signal + electric, TIPPER[0] @ signal])
    channels = {**dict(zip(["EX", "EY", "HZ"], outputs)), **dict(zip(["HX", "HY"], signal + local))}
    if remote:
        channels.update(zip(["RRHX", "RRHY"], signal + far))
    site = parse(spectra_file(channels))
    scale = 1 if remote else 0.5
    assert (np.abs(site.impedance[0] - scale * IMPEDANCE[0]) < 3 * site.impedance_error[0]).all()
    assert site.impedance_error.max() < 0.02 * np.abs(IMPEDANCE[0]).max()
    assert_allclose(site.tipper[0], scale * TIPPER[0], atol=0.01)
    assert site.rotation[0] == 12


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("-0:07:28", -(7 / 60 + 28 / 3600)),
        ("-00:00:36", -0.01),
        ("35:29:60.00", 35.5),
        ("+35:30", 35.5),
        ("00:30: 0.00", 0.5),
        ("35:30:00S", -35.5),
        ('"S 35 30 00"', -35.5),
        ("35°30'00\"N", 35.5),
        ("-35,5", -35.5),
        ("3.55E+01", 35.5),
    ],
)
def test_latitudes(text, degrees):
    assert parse(edi(latitude=text)).latitude == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize("text", ["3905123.5", "35:75:00", "north", "1.2.3"])
def test_an_impossible_position_is_reported_and_the_data_kept(text):
    progress = Recorder()
    site = parse(edi(latitude=text), progress)
    assert not site.placed and ">HEAD" in progress.warnings[0]
    assert_allclose(site.resistivity[:, 0, 1], 100, 1e-7)


def test_longitude_past_180_and_elevation_in_feet():
    site = parse(edi(longitude="245:30:00", head="UNITS=FT"))
    assert (site.longitude, site.elevation) == pytest.approx((-114.5, 365.76))


@given(st.permutations(range(FREQUENCY.size)))
def test_any_frequency_order_keeps_each_row_together(order):
    tipper = TIPPER * np.arange(1, 10)[:, None]
    shuffled = edi(IMPEDANCE[order], FREQUENCY[order], tipper=tipper[order])
    assert_same(parse(shuffled), parse(edi(IMPEDANCE, tipper=tipper)))
    assert_allclose(parse(shuffled).tipper, tipper, 1e-7)


@pytest.mark.parametrize(
    "info",
    [
        "> 5 km from the road\n>LATITUDE = 12\nELEV=7 LAT=1",
        ">END of the first run\n>FREQ was checked // twice\n>ZXYR looks odd",
        'An "open quote, a >! and température = 30°',
        ">!never closed",
    ],
)
def test_free_text_never_blocks_the_numbers(info):
    head = 'LOC=near LAT=5 of the map\nPROSPECT="ELEV=3 >x"\nACQDATE=April 03, 2011\nno sign here'
    assert_same(parse(edi(info=info, head=head)), parse(edi()))


@given(st.text(max_size=80).filter(lambda text: "=" not in text))
def test_any_text_in_the_info_block(info):
    assert_same(parse(edi(info=info)), parse(edi()))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"E([+-]\d\d)", r"D\1", text),
        lambda text: re.sub(r"(?<=\d) +-(?=\d)", "-", text),
        lambda text: re.sub(r"(?<=\d)\.(?=\d+E)", ",", text),
        lambda text: re.sub(r"(?<=E[+-]\d\d) ", ", ", text),
        lambda text: text.replace("//9\n", "// 9 "),
        lambda text: text.replace(" //9\n", "\n//9\n"),
        lambda text: text.replace(" //9", ""),
        lambda text: text.replace("\n>Z", "\n>! A\n remark !\n  >Z"),
        str.lower,
    ],
)
def test_spellings_of_the_same_numbers(change):
    text = edi(IMPEDANCE, tipper=TIPPER)
    assert change(text) != text
    assert_same(parse(change(text)), parse(text))


@pytest.mark.parametrize("blank", ["1.00000000E+32", "-999", "*******", "NaN"])
def test_empty_values_are_missing(blank):
    impedance = half_space()
    impedance[2, 0, 1] = np.nan
    site = parse(edi(impedance, head="EMPTY=-999").replace("1.00000000E+32", blank))
    assert np.argwhere(np.isnan(site.impedance)).tolist() == [[2, 0, 1]]
    assert np.isnan(site.impedance_error[2, 0, 1]) and site.impedance[2, 0, 0] == 0


def test_zeros_that_stand_for_nothing_are_missing():
    impedance = half_space()
    impedance[1] = 0
    zero_tipper = edi(impedance, tipper=np.zeros((9, 2)))
    site = parse(zero_tipper.replace("1.00000000E-04", "0.0"))
    assert np.isnan(site.tipper).all() and np.isnan(site.impedance[1]).all()
    assert (parse(zero_tipper).tipper == 0).all()


@pytest.mark.parametrize(("units", "factor"), [("ohm", 4e-4 * np.pi), ("m/s", 1000)])
def test_errors_are_scaled_with_the_units_and_stay_with_their_mode(units, factor):
    error = np.array([[1.0, 2.0], [3.0, 4.0]])
    text = edi(half_space() * factor, error=error * factor, tipper=TIPPER)
    site = parse(text, units=units)
    assert_allclose(site.resistivity[:, 0, 1], 100, 1e-7)
    assert_allclose(site.impedance_error[4], error, 1e-7)
    assert_allclose(site.tipper, TIPPER, 1e-7)
    # Listed resistivities reveal the unit.
    assert_same(parse(text.replace(">END", block("RHOXY", [100] * 9) + ">END")), site)


@pytest.mark.parametrize("stored", [50.0, -130.0])
def test_resistivity_and_phase_only(stored):
    values = {"RHOROT": 20, "RHOXY": 10, "PHSXY": 40, "PHSXY.ERR": 2}
    values |= {"RHOYX": 30, "RHOYX.ERR": 3, "PHSYX": stored}
    blocks = "".join(block(name, [value] * 9) for name, value in values.items())
    site = parse(header() + ">=MTSECT\n" + block("FREQ", FREQUENCY) + blocks + ">END", units="ohm")
    assert_allclose(site.resistivity[3], [[np.nan, 10], [30, np.nan]])
    assert_allclose(site.phase[3], [[np.nan, 40], [-130, np.nan]])
    assert_allclose([site.phase_error[3, 0, 1], site.resistivity_error[3, 1, 0]], [2, 3])
    assert (site.rotation == 20).all()


def test_the_frame_is_recorded_and_the_tipper_brought_into_it():
    in_north_axes = block("TROT", np.zeros(9))
    site = parse(edi(half_space(), tipper=TIPPER, rotation=30, more=in_north_axes))
    assert (site.rotation == 30).all()
    assert_allclose(site.tipper[0], [0, -0.3 + 0.1j], atol=1e-8)
    assert_allclose(site.impedance, half_space(), 1e-7)


def test_without_angles_the_frame_is_that_of_the_sensors():
    text = edi(rotation=None).replace("AZM=0", "AZM=-12")
    assert (parse(text).rotation == -12).all()
    assert (parse(text.replace(">ZXYR", ">ZXYR ROT=NORTH")).rotation == 0).all()


def test_several_sites_in_one_file():
    tables = ">=MTSECT" + edi().partition(">=MTSECT")[2].replace(">END\n", "")
    text = header() + ">HMEAS ID=9.1 CHTYPE=HX X=1112 Y=0\n"
    text += tables.replace("NFREQ", "SECTID=P HX=1.1 NFREQ")
    text += tables.replace("NFREQ", "SECTID=Q HX=9.1 NFREQ") + ">END"
    sites = parse_edi(text, MtFile("a.edi"))
    assert [each.name for each in sites] == ["P", "Q"]
    assert_allclose([each.latitude for each in sites], [35.5, 35.5100225], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: text.index(">ZYXI") + 40], "cut off in block >ZYXI"),
        (lambda text: text[: text.index(">ZYXR")], "cut off in block >ZXY.VAR"),
        (lambda text: text.replace(">ZXYI //9\n ", ">ZXYI //9\n x"), ">ZXYI: 'x'"),
        (lambda text: text.replace(">ZXYI //9\n", ">ZXYI //9\n 1"), ">ZXYI: it has 10 values"),
        (lambda text: text.replace("1.00000000E+02", "", 1), ">FREQ: it has 8 values"),
        (lambda text: text.replace(">ZYXI", ">ZY?I"), ">ZYXR: its partner"),
        (lambda text: text.replace(">ZYXR", ">ZY?R").replace(">ZYXI", ">ZY?I"), ">ZYX.VAR"),
        (lambda text: text.replace(">FREQ", ">FRAQ"), "no block >FREQ"),
        (lambda text: "Dear colleague,", "not an EDI file"),
    ],
)
def test_damage_names_the_file_and_the_block(change, words):
    with pytest.raises(InputError, match=r"'a\.edi'") as raised:
        parse(change(edi()))
    assert words in str(raised.value)


def test_a_file_that_only_lacks_its_end_is_read_with_a_warning():
    progress = Recorder()
    assert_same(parse(edi().replace(">END\n", ""), progress), parse(edi()))
    assert "no >END after block >ZYY.VAR" in progress.warnings[0]


@given(
    st.floats(-90, 90),
    st.floats(-180, 180),
    st.text(
        st.characters(whitelist_categories=["L", "N", "P", "S"], blacklist_characters='"'),
        min_size=1,
    ),
    st.integers(0, 99),
)
def test_written_files_read_back_the_same(latitude, longitude, name, seed):
    random = np.random.default_rng(seed)
    impedance = np.where(random.random((9, 2, 2)) < 0.2, np.nan, IMPEDANCE)
    error = np.where(random.random((9, 2, 2)) < 0.2, np.nan, random.random((9, 2, 2)))
    arrays = (FREQUENCY, impedance, error, TIPPER * (seed % 2), np.nan, random.normal(0, 90, 9))
    site = Sounding(name, *arrays, longitude, latitude, -12.5)
    back = parse(edi_text(site, [">END", "two\n>lines"]))
    assert back.name == name
    assert_same(back, site)


@pytest.mark.parametrize("name", ["a>!b", "x // 3", "LAT=4", "a\n>END"])
def test_names_that_look_like_edi_stay_names(name):
    site = Sounding(name, FREQUENCY, IMPEDANCE, longitude=1, latitude=2)
    back = parse(edi_text(site))
    assert back.name == name.replace("\n", " ")
    assert_same(back, site)


def test_file_names_are_safe_and_distinct():
    sites = [Sounding(name, FREQUENCY, IMPEDANCE) for name in ("../a", "..\\A", "nul", "")]
    assert edi_file_names(sites) == ["___a.edi", "___A_2.edi", "nul_.edi", "site.edi"]


def test_only_an_earlier_export_is_replaced(tmp_path):
    sites = [parse(edi())]
    assert write_edi_files(sites, tmp_path) == write_edi_files(sites, tmp_path)
    (tmp_path / "A1.edi").write_text(edi())
    with pytest.raises(InputError, match="did not write"):
        write_edi_files(sites, tmp_path)
    assert (tmp_path / "A1.edi").read_text() == edi()
