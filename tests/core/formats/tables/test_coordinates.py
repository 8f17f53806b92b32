import pytest

from geoinv.core.base.errors import InputError
from geoinv.core.formats.georeference import proj_system
from geoinv.core.formats.tables.delimited import parse_delimited
from geoinv.core.formats.tables.positions import find_coordinates
from support.progress import Recorder


def find(text, progress=None, **options):
    table = parse_delimited(text, "a.csv", progress=Recorder())
    return find_coordinates(table, progress or Recorder(), **options)


def with_header(header):
    return header + "\n" + ",".join(f"{n}.5" for n in range(header.count(",") + 1)) + "\n"


@pytest.mark.parametrize(
    ("header", "x", "y", "geographic"),
    [
        ("g,Northing (m),Easting (m)", "Easting (m)", "Northing (m)", False),
        ("V_EAST,V_NORTH,MGA-X,MGA-Y", "MGA-X", "MGA-Y", False),
        ("gx,gy,UTME,UTMN", "UTME", "UTMN", False),
        ("x_err,y_err,xcoord,ycoord", "xcoord", "ycoord", False),
        ("E,N,Z", "E", "N", False),
        ("X_NAD27,Y_NAD83,Y_NAD27", "X_NAD27", "Y_NAD27", False),
        ("Rechtswert,Hochwert", "Rechtswert", "Hochwert", False),
        ("Lat_Corr,WGS84_LatD,WGS84_LonD,X,Y", "WGS84_LonD", "WGS84_LatD", True),
        ("Latitude (°N),Longitude (°E)", "Longitude (°E)", "Latitude (°N)", True),
        ("عرض جغرافیایی,طول جغرافیایی", "طول جغرافیایی", "عرض جغرافیایی", True),
        ("lat_s,latitude,longitude", "longitude", "latitude", True),
        ("LATI,LONGI", "LONGI", "LATI", True),
        ("Breite,Länge", "Länge", "Breite", True),
        ("distance_km,g", "distance_km", "", False),
    ],
)
def test_columns_are_found_by_name(header, x, y, geographic):
    found = find(with_header(header))
    assert (found.pair.x, found.pair.y, found.geographic) == (x, y, geographic)


def test_the_crs_decides_between_two_kinds():
    assert find(with_header("lon,lat,x,y"), crs=proj_system(32633)).pair.x == "x"
    assert find(with_header("x,y,lon,lat"), crs=proj_system(4326)).pair.x == "lon"


@pytest.mark.parametrize(
    ("rows", "x", "y"),
    [
        ("500000 4000000 1.5\n500100 4000000 2.5\n", 500000, 4000000),
        ("A 500000.5 4000000.5 1.5\nB 500100.5 4000000.5 2.5\n", 500000.5, 4000000.5),
        ("7 30 500000 4000000 1.5\n7 20 500100 4000000 2.5\n", 500000, 4000000),
        ("140316 -32.2 146.1 979430.4\n140295 -32.3 146.2 979429.7\n", 146.1, -32.2),
        ("S1 10:30 18.5 -34.5 1.5\nS2 10:45 18.6 -34.6 2.5\n", 18.5, -34.5),
        ("0 0 1.5\n1 0 2.5\n2 0 3.5\n", 0, 0),
        ("10 20 350.5 1.5\n30 20 360.5 2.5\n", 10, 20),
        ("0.5 6.1\n1.0 6.3\n1.5 6.2\n", 0.5, 0),
    ],
)
def test_unnamed_columns_are_chosen_with_a_warning(rows, x, y):
    progress = Recorder()
    found = find(rows, progress)
    assert (found.x[0], found.y[0]) == (x, y)
    assert "no header" in progress.warnings[0]


def test_columns_are_given_by_name_or_number():
    found = find(with_header("a,B c,d"), x_column="b C", y_column="3")
    assert (found.pair.x, found.pair.y) == ("B c", "d")


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ("a,b,c", {}, r"not clear.*\(a, b, c\)"),
        ("a,b,c", {"x_column": "q"}, "no column 'q'"),
        ("a,b,c", {"x_column": "a", "y_column": "1"}, "both the column"),
        ("lon,lat", {"x_column": "lat", "y_column": "lon"}, "swap"),
    ],
)
def test_unclear_columns_are_asked_for(header, options, cause):
    with pytest.raises(InputError, match=cause):
        find(with_header(header), **options)


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,g\n0°30'36\"S,18°15'00\"E,1.5\n",
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min,g\n-0,30,36,18,15.0,1.5\n",
        "name,lat,lon\nA,0 30 36 S,18 15 0 E\n",
        "name,lat,lon\nA,-0:30:36,18:15:00\n",
        "name,lat,lon\nA,0.51S,18.25E\n",
        "lat,NS,lon,EW,g\n0.51,S,18.25,E,1.5\n",
        "Latitude (S),Longitude (E),g\n0.51,18.25,1.5\n",
        "°S,°E,g\n0.51,18.25,1.5\n",
    ],
)
def test_degrees_in_parts(text):
    found = find(text)
    assert (found.x[0], found.y[0]) == pytest.approx((18.25, -0.51))
