"""How MT files reject values, fold phases and give positions."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from pyproj import Geod, Transformer

from geoinv.core.formats.mt import survey
from geoinv.core.formats.mt.survey import read_soundings
from support.mt_files import block, edi, half_space, header
from support.progress import Recorder

TABLES = ">=MTSECT" + edi().partition(">=MTSECT")[2]
GOOD = "50 40 55 45 42 38 1 1"


def read(folder, *texts):
    paths = [folder / f"{number}.txt" for number in range(len(texts))]
    for path, text in zip(paths, texts):
        path.write_text(text)
    log = Recorder()
    return read_soundings(paths, progress=log), log


def j_file(**blocks):
    body = "".join(
        f"{kind}\n{len(rows)}\n" + "\n".join(rows) + "\n" for kind, rows in blocks.items()
    )
    return f">LATITUDE = 10\n>LONGITUDE = 200\nK1\n{body}"


def laid_out(name, north, east, head="", unit="M", reference="REFLAT=-34:30:36 REFLONG=138:15:00"):
    """An L of dipoles whose corner is the site, and a coil beside them."""
    return (
        f">HEAD\n DATAID={name}\n{head}\n>=DEFINEMEAS\n UNITS={unit}\n {reference}\n"
        f">HMEAS ID=1 CHTYPE=HX X={north + 8} Y={east + 8}\n"
        f">EMEAS ID=3 CHTYPE=EX X={north} Y={east} X2={north + 50} Y2={east}\n"
        f">EMEAS ID=4 CHTYPE=EY X={north} Y={east} X2={north} Y2={east + 50}\n{TABLES}"
    )


def offset(site):
    azimuth, _, length = Geod(ellps="WGS84").inv(138.25, -34.51, site.longitude, site.latitude)
    return length * np.cos(np.radians(azimuth)), length * np.sin(np.radians(azimuth))


@pytest.mark.parametrize(
    "bad", ["-50 40 55 45 42 38 1 1", "50 40 55 45 42 38 -1 1", "50 40 55 45 42 38 1 -1"]
)
@pytest.mark.parametrize("with_impedances", [False, True])
def test_j_rows_that_a_curve_rejects_are_masked(tmp_path, bad, with_impedances):
    blocks = {"RXY": [f"1 {GOOD}", f"3.0000 {bad}"]}
    if with_impedances:
        blocks["ZXY"] = ["-1 12.11 10.16 0.5 1", "-0.33333 6.99 5.87 0.5 1"]
        blocks["ZYX"] = ["-1 -12.11 -10.16 0.5 1", "-0.33333 -6.99 -5.87 0.5 1"]
    (site,), _ = read(tmp_path, j_file(**blocks))
    assert_allclose(site.resistivity[:, 0, 1], [50, np.nan], 1e-3)
    assert np.isfinite(site.impedance[:, 1, 0]).all() == with_impedances
    assert site.longitude == -160


@pytest.mark.parametrize(
    ("xy", "stored", "yx"), [(40, 50, -130), (40, -130, -130), (40, 230, -130), (-40, -30, 150)]
)
@pytest.mark.parametrize("kinds", [("RXY", "RYX"), ("RTE", "RTM"), "EDI"])
def test_folded_phases_go_to_their_quadrant(tmp_path, xy, stored, yx, kinds):
    text = header() + ">=MTSECT\n" + block("FREQ", [1])
    for name, phase in (("XY", xy), ("YX", stored)):
        text += block(f"RHO{name}", [50]) + block(f"PHS{name}", [phase])
    rows = ([f"1 50 {phase} 55 45 {phase + 2} {phase - 2} 1 1"] for phase in (xy, stored))
    (site,), _ = read(
        tmp_path, text + ">END" if kinds == "EDI" else j_file(**dict(zip(kinds, rows)))
    )
    assert_allclose([site.phase[0, 0, 1], site.phase[0, 1, 0]], [xy, yx])


def test_j_errors_across_180_degrees_or_from_the_resistivity(tmp_path):
    rows = ["1 50 -179 55 45 -177 179 1 1", "2 50 -140 55 45 -999 -999 1 1"]
    (site,), _ = read(tmp_path, j_file(ZXY=["1 12 10 0.5 1"], RYX=rows))
    assert_allclose(site.phase_error[:, 1, 0], [2, np.degrees(0.05)])
    assert site.impedance[0, 0, 1] == 12 + 10j


@pytest.mark.parametrize("dummy", [0, -999, -9999, 1e32])
def test_undeclared_dummies_are_missing(tmp_path, dummy):
    impedance = half_space()
    impedance[2, 0, 1] = complex(dummy, dummy)
    rows = ["1 12 10 0.5 1", f"2 {dummy} {dummy} 0.5 1"]
    (first, second), _ = read(tmp_path, edi(impedance, error=1), j_file(ZXY=rows))
    assert np.flatnonzero(np.isnan(first.impedance[:, 0, 1])).tolist() == [2]
    assert np.isnan(second.impedance[:, 0, 1]).tolist() == [False, True]


def test_a_reversed_dipole_is_pointed_out(tmp_path):
    _, log = read(tmp_path, edi(half_space() * [[1], [-1]]))
    assert len(log.warnings) == 1 and "reversed sensor" in log.warnings[0]


@given(st.integers(-5000, 5000), st.integers(-5000, 5000), st.sampled_from(["M", "FT", "feet"]))
def test_a_site_stands_at_its_offset_from_the_reference_point(tmp_path, north, east, unit):
    (site,), log = read(tmp_path, laid_out("A", north, east, unit=unit))
    own = min(north, east) >= -50 and max(north, east) <= 0
    wanted = np.array([north, east]) * (1 if unit == "M" else 0.3048) * (not own)
    # A parallel leaves the geodesic by 1.3 m in 5 km.
    assert_allclose(offset(site), wanted, atol=2)
    assert not log.warnings


def test_a_head_that_all_files_share_is_a_reference_point(tmp_path):
    texts = [laid_out(f"S{k}", 0, 700 * k, "LAT=34.51S\nLONG=138.25") for k in range(3)]
    sites, log = read(tmp_path, *[t.replace("34.51S", "-34:30:36") for t in texts])
    assert_allclose([offset(each)[1] for each in sites], [0, 700, 1400], atol=0.01)
    assert not log.warnings
    (alone,), _ = read(tmp_path, texts[2])
    assert_allclose([alone.longitude, alone.latitude], [138.25, -34.51])


def test_map_coordinates_are_no_offsets(tmp_path):
    (site,), log = read(tmp_path, laid_out("A", 6_178_000, 247_000))
    assert site.longitude == 138.25 and "too large for offsets" in log.warnings[0]


def test_sites_in_one_file_stand_at_their_own_dipoles(tmp_path):
    text = laid_out("A", 0, 0).replace(TABLES, ">EMEAS ID=5 CHTYPE=EX X=250 Y=0 X2=350 Y2=0\n")
    for name, dipole in (("P", 3), ("Q", 5)):
        text += TABLES.replace("NFREQ", f"SECTID={name} HX=1 EX={dipole} NFREQ")[:-5]
    sites, _ = read(tmp_path, text + ">END\n")
    assert_allclose([offset(each)[0] for each in sites], [0, 300], atol=0.01)


def test_different_sites_on_one_point_are_named(tmp_path):
    _, log = read(tmp_path, edi(name="A"), edi(name="B", latitude="35.6"), edi(name="C"))
    assert len(log.warnings) == 1 and "one point ('A', 'C')" in log.warnings[0]


@pytest.mark.parametrize(
    ("head", "unit", "reference", "metres"),
    [
        ("ELEV=1000\nUNITS=FT", "M", "", 304.8),
        ("ELEV=1000 ft", "M", "", 304.8),
        ("ELEV=1000", "FT", "REFELEV=1000", 304.8),
        ("ELEV=304.8", "FT", "REFELEV=1000", 304.8),
        ("ELEV=-9999", "M", "REFELEV=1.2E+02m", 120),
        ("ELEV=-999", "M", "", np.nan),
    ],
)
def test_elevations_in_feet_and_dummies(tmp_path, head, unit, reference, metres):
    (site,), _ = read(tmp_path, laid_out("A", 0, 0, head, unit, f"REFLAT=1 REFLONG=2 {reference}"))
    assert_allclose(site.elevation, metres)


@pytest.mark.parametrize("datum", ["AGD66", "agd 66", "EPSG:4202"])
def test_a_declared_datum_is_taken_to_wgs_84(tmp_path, datum):
    xml = (
        f'<EM_TF><Site><Location datum="{datum}"><Latitude>-22</Latitude><Longitude>141</Longitude>'
        '<Elevation units="feet">100</Elevation></Location></Site><Data><Period value="1"><Z>'
        '<value output="Ex" input="Hy">20 20</value></Z></Period></Data></EM_TF>'
    )
    sites, _ = read(tmp_path, edi(latitude=-22, longitude=141, head=f'DATUM="{datum}"'), xml)
    wanted = Transformer.from_crs(4202, 4326, always_xy=True).transform(141, -22)
    assert_allclose([(each.longitude, each.latitude) for each in sites], [wanted] * 2, 1e-10)
    assert wanted[0] > 141.001 and sites[1].elevation == pytest.approx(30.48)


def test_a_datum_that_cannot_be_shifted_is_named(tmp_path, monkeypatch):
    assert "'Mine 1950' is unknown" in read(tmp_path, edi(head="DATUM=Mine 1950"))[1].warnings[0]
    monkeypatch.setattr(survey, "_pyproj", lambda: None)
    assert "'NAD27' needs pyproj" in read(tmp_path, edi(head="DATUM=NAD27"))[1].warnings[0]
    assert not read(tmp_path, edi(head="DATUM=D_WGS_1984"))[1].warnings
