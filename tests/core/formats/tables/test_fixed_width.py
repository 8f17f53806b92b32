"""Aligned columns, and the user's word on a layout."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from geoinv.core.base.errors import InputError
from geoinv.core.formats.tables.delimited import parse_delimited
from support.progress import Recorder
from support.tables import read_text_table as read

NAMES = ["A1", "Old Mill", "BM 12", "Dry Lake 2", "K"]
# Degrees, minutes to 0.01, feet to 0.1, gravity less 900,000 mGal to 0.01, and two anomalies.
RECORDS = (
    "RV07     41 600 1124500 441057980325G211 -2210-17251\n"
    "RV08     41 900 1124800 450207979910G211  -915-16270\n"
)


@settings(max_examples=200)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans(), st.booleans())
def test_aligned_tables_are_read_rightly(seed, spaced, gaps, touching):
    random = np.random.default_rng(seed)
    count = random.integers(4, 15)
    names = random.choice(NAMES if spaced else NAMES[:1], count).tolist()
    values = random.uniform([4e5, 4e6, 0, -300], [5e5, 5e6, 999, 90], (count, 4)).round(2)
    values[1:, 2:][(random.random((count - 1, 2)) < 0.2) & gaps] = np.nan
    widths = [11, 12, 9, 7 if touching else 9]
    lines = ["NAME      " + "".join(map(str.rjust, "XYHG", widths))]
    for name, row in zip(names, values):
        cells = (f"{value:{width}.2f}".replace("nan", "   ") for value, width in zip(row, widths))
        lines.append(f"{name:10}{''.join(cells)}")
    table = parse_delimited("\n".join(lines) + "\n", "a.txt", progress=Recorder())
    assert table.columns["NAME"].tolist() == names
    np.testing.assert_array_equal(np.transpose([table.numbers(n) for n in "XYHG"]), values)


def test_the_first_row_may_be_the_odd_one(tmp_path):
    text = "A 500100.5 4000100.5-112.41\nB 500200.5 4000200.5 -92.05\nC 500300.5 4000300.5  -9.77\n"
    assert read(tmp_path, text).cells("column_4") == [-112.41, -92.05, -9.77]


def test_a_range_under_its_own_name_is_text(tmp_path):
    assert (
        read(tmp_path, "x  y  depth\n1  2  1.5-2.0\n3  4  2.5-3.0\n").cells("depth")[0] == "1.5-2.0"
    )


@pytest.mark.parametrize(
    "text",
    [
        RECORDS,
        RECORDS.replace("-", " "),
        "A 12  1241-10961\nB 13 -1005-10932\n",
        "x y g\n272746.64891423.3 1.5\n272617.74891543.2 2.5\n",
    ],
)
def test_numbers_that_run_together_are_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"fixed-width.*give the column widths"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "widths",
    ["8, 3, 4.2, 4, 4.2, 6.1, 7.2, 4, 6.2, 6.2", "(A7,1X,I3,F4.2,I4,F4.2,F6.1,F7.2,A4,2F6.2)"],
)
def test_given_widths_split_and_scale(tmp_path, widths):
    found = read(tmp_path, RECORDS, widths=widths, x_column="4 5 W", y_column="2 3")
    assert found.points == pytest.approx(np.array([[-112.75, 41.1], [-112.8, 41.15]]))
    assert [found.cells(f"column_{n}")[0] for n in (6, 7, 10)] == [4410.5, 79803.25, -172.51]


def test_a_given_header_row_and_separator(tmp_path):
    text = "east~north~q\n1~2~2.67\n10.5~20.5~30.5\n"
    assert read(tmp_path, text, separator="~").table.x.tolist() == [1, 10.5]
    found = read(tmp_path, text, separator="~", header_row=2, x_column="1", y_column="2")
    assert found.cells("2.67") == [30.5]
    assert read(tmp_path, text, separator="~", header_row=0).cells("column_3") == [2.67, 30.5]
    assert read(tmp_path, "x y\nm ft\n1,5 2,5\n", separator="space", header_row=1).table.units["y"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"widths": "8, wide"}, "'wide' is not a column width"),
        ({"separator": "both"}, "one character"),
        ({"header_row": 9}, "no rows below line 9"),
    ],
)
def test_a_faulty_layout_is_named(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "x,y\n1.5,2.5\n", **options)
