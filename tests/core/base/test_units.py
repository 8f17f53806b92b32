import numpy as np
import pytest
from hypothesis import given, strategies as st

from geoinv.core.base.units import DENSITY, GRAVITY, LENGTH, to_standard
from support.progress import Recorder

SPELLINGS = {
    (GRAVITY, "mGal"): ["mGal", "MGALS", "milligal", "miligales"],
    (GRAVITY, "µm/s²"): [
        "µm/s²",
        "μm/s^2",
        "um s-2",
        "um/s/s",
        "gu",
        "micrometres per second squared",
    ],
    (GRAVITY, "µGal"): ["uGal", "µGal", "microgals", "Mikrogal"],
    (GRAVITY, "nm/s²"): ["nm/s2", "nm s**-2"],
    (GRAVITY, "m/s²"): ["m/s2", "m s-2", "m.s⁻²"],
    (LENGTH, "m"): ["m", "metres", "Meter", "metros", "mètres", "masl"],
    (LENGTH, "ft"): ["ft", "Feet", "US survey foot", "ftUS", "pies", "pieds", "pés", "Fuß"],
    (LENGTH, "km"): ["km", "kilometres"],
    (DENSITY, "g/cm³"): ["g/cc", "g/cm³", "gcc", "t/m3"],
    (DENSITY, "kg/m³"): ["kg/m3", "kg m-3"],
}
CASES = [(*key, text) for key, texts in SPELLINGS.items() for text in texts]


@pytest.mark.parametrize(("dimension", "unit", "text"), CASES)
def test_spellings(dimension, unit, text):
    assert dimension.spelt(text) == dimension.declared(text) == unit


@given(
    st.sampled_from(CASES),
    st.sampled_from(["elev", "Bouguer 2.67", "hauteur", "OBS_GRAV", "آنومالی"]),
    st.sampled_from(["{}_{}", "{} ({})", "{}[{}]", "{} {}", "{}.{}"]),
)
def test_a_unit_is_found_in_any_name(case, stem, form):
    dimension, unit, text = case
    assert dimension.in_name(form.format(stem, text)) == unit


@pytest.mark.parametrize(
    ("name", "length", "gravity"),
    [
        ("ELEVFT", "ft", ""),
        ("ElevFeet", "ft", ""),
        ("GRAVUGAL", "", "µGal"),
        ("obsMGal", "", "mGal"),
        ("elev_ft_navd88", "ft", ""),
        ("elev_ft (m)", "m", ""),
        ("height (cm)", "cm", ""),
        ("elev_m_from_ft", "", ""),
        ("drift", "", ""),
        ("shift", "", ""),
        ("elev_aircraft", "", ""),
        ("altitude_left", "", ""),
        ("elev_DM", "", ""),
        ("portugal", "", ""),
        ("bouguer", "", ""),
        ("legal", "", ""),
    ],
)
def test_names_that_only_look_like_units(name, length, gravity):
    assert (LENGTH.in_name(name), GRAVITY.in_name(name)) == (length, gravity)


def test_labels_of_bands():
    assert LENGTH.declared("feet above NAVD88") == "ft"
    assert GRAVITY.declared("um/s2 (AAGD07)") == "µm/s²"
    assert all(map(GRAVITY.excludes, ["mGal/m", "mGal per km", "metre", "nT", "°", "kg/m³"]))
    assert not any(map(GRAVITY.excludes, ["", "unknown", "mGal", "gu"]))
    assert LENGTH.excludes("mGal") and LENGTH.excludes("m/s2") and not LENGTH.excludes("m AHD")


def test_a_choice_overrules_a_label_and_says_so():
    values, progress = np.array([1000.0]), Recorder()
    assert to_standard(values, LENGTH, "It", progress, declared="ft") == pytest.approx(304.8)
    assert not progress.warnings and "ft" in progress.notes[0]
    assert to_standard(values, LENGTH, "It", progress, declared="ft", chosen="m") == 1000
    assert "labelled ft" in progress.warnings[0]
