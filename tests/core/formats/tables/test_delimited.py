import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from geoinv.core.base.errors import CancelledError, InputError, TooLargeError
from geoinv.core.formats.tables import delimited, table as typing_of_cells
from geoinv.core.formats.tables.delimited import parse_delimited
from support.progress import Recorder

HEADER = "name,x,y,g,line\n"
ROWS = (
    "A1,272746.619,4891423.3,-24.348,1\n"
    "A2,272617.672,4891543.2,1025.32,1\n"
    "A3,272622.347,4891543.9,0.5,2\n"
)
CLEAN = HEADER + ROWS
EXPECTED = {
    "name": ["A1", "A2", "A3"],
    "x": [272746.619, 272617.672, 272622.347],
    "y": [4891423.3, 4891543.2, 4891543.9],
    "g": [-24.348, 1025.32, 0.5],
    "line": [1, 1, 2],
}
PERSIAN = str.maketrans("0123456789.,", "۰۱۲۳۴۵۶۷۸۹٫،")


def read(text, progress=None, **options):
    table = parse_delimited(text, "a.csv", progress=progress or Recorder(), **options)
    return {
        name: [None if cell != cell else cell for cell in column.tolist()]
        for name, column in table.columns.items()
    }


def separated(separator, decimal="."):
    return CLEAN.translate({ord(","): separator, ord("."): decimal})


VARIANTS = {
    "semicolons and decimal commas": separated(";", ","),
    "tabs and decimal commas": separated("\t", ","),
    "spaces and decimal commas": separated("  ", ","),
    "spaces": separated(" "),
    "bars": separated(" | "),
    "comma and space": separated(", "),
    "two tabs": separated("\t\t"),
    "tabs among spaces": separated(" ").replace(" 4", "\t4"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": separated(";").replace("4891", "4,891,").replace("1025", "1,025"),
    "thousands points": separated(";", ",").replace("4891", "4.891.").replace("1025", "1.025"),
    "Persian": re.sub(r"(?<=[,])[-\d.]+|,", lambda found: found[0].translate(PERSIAN), CLEAN),
    "Persian slash": re.sub(
        r"\d+\.\d+", lambda n: n[0].replace(".", "/").translate(PERSIAN), CLEAN
    ),
    "title": "Gravity survey, March 2021\n\n" + CLEAN,
    "padded title": "Survey,,,,\nYear,2021,,,\nDensity,2.67,,,\n,,,,\n" + CLEAN + ",,,,\n",
    "numeric details": "Base,979000.12,5,7,3\n" + CLEAN,
    "long heading": "".join(f"Note {n}: read 2 times\n" for n in range(40)) + CLEAN,
    "sep line": "sep=;\n" + separated(";"),
    "commented header": "# made 2021\n# " + separated(" "),
    "comments": HEADER + "# loop 1\n" + ROWS + "# end\n",
    "units": HEADER + ",m,m,mGal,\n" + ROWS,
    "groups": "Station,Position,Position,Data,Data\n" + CLEAN,
    "rule": separated(" ").replace("line\n", "line\n---- ---- --- --- ---\n"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n"),
    "repeated header": CLEAN.replace("A3", HEADER + "A3"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": HEADER + ROWS.replace("\n", ",\n"),
    "total": CLEAN + "Total,,,1001.472,4\n",
    "whole lines in quotes": re.sub(r".+", r'"\g<0>"', CLEAN),
    "comment after a row": separated(" ").replace("0.5 2", "0.5 2 # windy"),
    "descriptions": HEADER + "Station,Site east,Site north,Anomaly,Number\n" + ROWS,
    "footer": CLEAN + "End of data\n",
    "footer with a year": CLEAN + "\nEnd of data\nProcessed by Acme, 2019\n",
    "one-word footer": CLEAN + "END",
    "no last line end": CLEAN.strip(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_ordinary_variants_give_the_same_table(variant):
    table = read(VARIANTS[variant])
    assert table == EXPECTED
    assert type(table["line"][0]) is int


@pytest.mark.parametrize("top", ["", "Gravity survey\n", "3\n", "# From 2021, in mGal\n"])
def test_no_header_loses_no_row(top):
    assert list(read(top + ROWS).values()) == list(EXPECTED.values())


def test_header_names_may_be_odd():
    assert list(read("x,y,2.0,2.2,2.67\n1.5,2.5,3,4,5\n")) == ["x", "y", "2.0", "2.2", "2.67"]
    assert list(read(",x,X,g\n0,1.5,2.5,3\n")) == ["column_1", "x", "X_2", "g"]
    assert list(read("East (m) North (m) g\n1.5 2.5 3\n")) == ["East (m)", "North (m)", "g"]
    assert list(read('"x\n(m)","y\n(m)",g\n1.5,2.5,3\n')) == ["x (m)", "y (m)", "g"]
    assert list(read("#,x,y\n1,1.5,2.5\n")) == ["#", "x", "y"]
    assert list(read("Survey\nm,s,t\n1,1.5,2.5\n")) == ["m", "s", "t"]


@pytest.mark.parametrize("dummy", ["*", "****", "", "NaN", "#N/A", "-9999", "-1e32", "-999.25"])
def test_dummies_are_missing(dummy):
    assert read(CLEAN.replace("-24.348", dummy).replace("1025.32", "25.32"))["g"][0] is None


@pytest.mark.parametrize("dummy", ["*", "NaN", "-9999"])
def test_a_dummy_at_the_very_end_is_not_a_cut(dummy):
    assert read("x,g\n" + "1.0,12.345\n" * 60 + f"1.0,{dummy}")["g"][-1] is None


def test_only_a_value_far_from_the_rest_is_taken_for_an_unusual_dummy():
    assert read("x,g\n1,-999.0\n2,-1020.5\n3,-950.1\n")["g"][0] == -999
    assert read("x,g\n1,7.0\n2,8.5\n", dummy=7)["g"] == [None, 8.5]


@pytest.mark.parametrize("first", ["A,,,,,", "A,1.5,2.5,nd,nd,nd", "A,1.5"])
def test_an_incomplete_first_row_is_a_row(first):
    table = read(f"n,x,y,a,b,c\n{first}\n" + "B,1.5,2.5,3.5,4.5,5.5\n" * 3)
    assert table["n"] == ["A", "B", "B", "B"]


def test_a_header_settles_the_separator():
    assert read("n,x,y\nSt 1,100,200\nSt 2,101,201\n")["x"] == [100, 101]
    assert read("x,y,note\n1.5,2.5,a;1\n1.6,2.6,c;2\n")["note"] == ["a;1", "c;2"]
    assert read("Survey, north, 2nd, day\n1,5 2,5 3,5\n4,5 5,5 6,5\n")["column_2"] == [2.5, 5.5]


def test_labels_stay_text():
    table = read(
        "a,b,c,d,x\n007,101,100_20,10E5,1.5\n012,BASE,100_30,12E5,2.5\n13,9,1_4,13E5,3.5\n"
    )
    assert table["a"] == ["007", "012", "13"]
    assert table["b"] == ["101", "BASE", "9"]
    assert table["d"] == ["10E5", "12E5", "13E5"]
    assert table["c"] == ["100_20", "100_30", "1_4"]
    assert read("id,x\n#1,1.5\n#2,2.5\n")["id"] == ["#1", "#2"]
    assert read("id,x\nA,1.5\n#2,2.5\nB,3.5\n")["id"] == ["A", "#2", "B"]


def test_a_word_among_numbers_is_kept_beside_them():
    progress = Recorder()
    table = read(CLEAN.replace("0.5", "about 0.5"), progress)
    assert table["g"] == [-24.348, 1025.32, None]
    assert table["g_text"] == [None, None, "about 0.5"]
    assert "line 4" in progress.warnings[0]


def test_texts_may_hold_separators_and_line_breaks():
    assert read('x,note\n1.5,"a, ""b""\nc"\n2.5,5" nail\n')["note"] == ['a, "b"\nc', '5" nail']
    assert read("x y note\n1 2 ok\n3 4 by the road\n5 6 ok\n")["note"][1] == "by the road"


def test_blank_cells_of_aligned_columns_stay_in_place():
    text = "   x    y    h    g\n 1.0  2.0  3.0  4.0\n 5.0  6.0       8.0\n 9.0 10.0 11.0 12.0\n"
    assert read(text)["h"] == [3, None, 11]
    assert read(text)["g"] == [4, 8, 12]


def test_an_ambiguous_number_follows_the_file_and_is_told():
    progress = Recorder()
    assert read("x;h\n0,25;1.234\n0,5;2.345\n", progress)["h"] == [1234, 2345]
    assert "two ways" in progress.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN[:-14], r"cut off.*line 4"),
        (HEADER + "A1,272746.619,4891423.3,-24.348,1\nA2,272617.672", r"cut off.*line 3"),
        ("x,g\n" + "1.0,12.345\n" * 60 + "1.0,12.3", "cut off in its last value"),
        (CLEAN.replace("A2", '"A2'), "Line 3.*quotation"),
        (CLEAN.replace("1025.32", "1025,32"), "Line 3.*6 values"),
        (CLEAN.replace(".", ","), "decimal marks"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "decimal marks"),
        (separated(" ").replace(" 1025.32", ""), "Line 3.*4 values"),
        (CLEAN + "name,y,x,g,line\n" + ROWS, "Line 5.*second table"),
        (HEADER, "no rows"),
    ],
    ids=range(10),
)
def test_what_could_be_misread_is_refused(text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read(text)
    assert "'a.csv'" in str(raised.value)


def test_limits_and_cancel(monkeypatch):
    with pytest.raises(TooLargeError, match="2,000 columns"):
        read(("1.5," * 1999 + "2\n") * 2)
    with pytest.raises(CancelledError):
        read(CLEAN, Recorder(cancel_after=1))
    monkeypatch.setenv("GEOINV_MEMORY_GB", "0.001")
    with pytest.raises(TooLargeError, match=r"a\.csv"):
        read(ROWS * 1000)


@settings(max_examples=150)
@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|,"]),
    st.sampled_from(["", "Survey of 2021\n", "Area: north\nDensity: 2.67\n\n"]),
    st.booleans(),
)
def test_random_tables_read_back(seed, marks, title, named):
    random = np.random.default_rng(seed)
    shape = random.integers(3, [12, 8])
    values = random.normal(size=shape) * 10.0 ** random.integers(0, 3, shape[1])
    places = random.choice([0, 1, 2, 4], shape[1])
    cells = [[f"{value:.{n}f}" for value, n in zip(row, places)] for row in values]
    rows = [list("abcdefg")[: shape[1]]] * named + cells
    text = "".join(marks[0].join(row).replace(".", marks[1]) + "\n" for row in rows)
    assert np.array_equal(list(read(title + text).values()), np.array(cells, float).T)


@settings(max_examples=300)
@given(st.text('01.,;-\t\n\n "#ax°*', max_size=60))
def test_any_text_gives_a_table_or_a_message(text):
    with contextlib.suppress(InputError):
        assert len({len(column) for column in read(text).values()}) == 1


@pytest.mark.parametrize("separator", [",", ";", " ", ", "])
@pytest.mark.parametrize("seed", range(6))
def test_blocks_of_rows_give_what_single_rows_do(monkeypatch, seed, separator):
    random = np.random.default_rng(seed)
    odd = [
        "# a note",
        "",
        "name,x,y,g,line",
        "#9,1.5,2.5,3.5,4",
        '"B",1.5,2.5,*,4',
        "C,1.5,2.5,nd,4",
    ]
    rows = [f"A{n},{n}.25,{n}.5,-{n}.75,{n // 7}" for n in range(150)]
    for row in random.integers(5, 150, 8):
        rows[row] = random.choice(odd)
    text = (HEADER + "\n".join(rows) + "\n").replace(",", separator)
    logs = Recorder(), Recorder()
    whole = read(text, logs[0])
    for module in (delimited, typing_of_cells):
        monkeypatch.setattr(module, "BLOCK_ROWS", 8)
    assert read(text, logs[1]) == whole and len(whole["x"]) > 140
    assert (logs[0].notes, logs[0].warnings) == (logs[1].notes, logs[1].warnings)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1.025.320", None), ("25,320", None), ("25,32", 25.32), ("1,025.3", 1025.3)],
)
def test_a_number_with_the_other_mark_is_read_only_if_it_is_clear(cell, value):
    progress = Recorder()
    assert read(separated(";").replace("1025.32", cell), progress)["g"] == [-24.348, value, 0.5]
    assert [cell in each for each in progress.warnings] == [True] * (value is None)
