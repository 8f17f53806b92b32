"""Both coordinates in one cell."""

import numpy as np
import pytest

from geoinv.core.base.errors import InputError
from support.tables import read_text_table as read


@pytest.mark.parametrize(
    ("title", "cell", "place"),
    [
        ("WKT", "POINT (-20.25 10.5)", (-20.25, 10.5)),
        ("geom", "SRID=4326;Point Z(-20.25 10.5 300)", (-20.25, 10.5)),
        ("geo", "{'type': 'Point', 'coordinates': [-20.25, 10.5]}", (-20.25, 10.5)),
        ("LatLng", "10.5,-20.25", (-20.25, 10.5)),
        ("lon lat", "-20,25 / 10,5", (-20.25, 10.5)),
        ("place", "(10.5, -120.25)", (-120.25, 10.5)),
        ("place", "-120.25 10.5", (-120.25, 10.5)),
        ("place", "W20 15.0 S10 30.0", (-20.25, -10.5)),
        ("lon lat", "10°30′S, 20°15′W", (-20.25, -10.5)),
    ],
)
def test_the_order_is_found(tmp_path, title, cell, place):
    found = read(tmp_path, f'name,{title},g\nA,"{cell}",1.5\n')
    assert found.points.tolist() == [list(place)] and not found.warnings
    assert found.cells(title) == [cell]


def test_an_unknown_order_is_said_and_rows_without_a_pair_are_counted(tmp_path):
    found = read(tmp_path, 'place,g\n"10.5, 20.25",1.5\nlost,2.5\n"10.6, 20.5",3.5\n')
    assert found.points.tolist() == [[20.25, 10.5], [20.5, 10.6]]
    order, lost = found.warnings
    assert "call that column 'longitude latitude'" in order and "1 of the 3 rows" in lost


def test_the_new_columns_can_be_given_a_hemisphere(tmp_path):
    found = read(tmp_path, 'LatLon,g\n"10.5, 20.25",1.5\n', x_column="longitude W")
    assert found.points.tolist() == [[-20.25, 10.5]]


@pytest.mark.parametrize(("names", "options"), [("x,y", {}), ("a,b", {"x_column": "a"})])
def test_other_coordinates_come_first(tmp_path, names, options):
    found = read(tmp_path, f'{names},range\n500.5,600.5,"1.5, 2.5"\n', **options)
    assert np.all(found.table.x == 500.5) and len(found.table.columns) == 3


def test_two_whole_numbers_are_no_position(tmp_path):
    with pytest.raises(InputError, match="not clear"):
        read(tmp_path, 'lines,g\n"12, 14",1.5\n"13, 15",2.5\n')
