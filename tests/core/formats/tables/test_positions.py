"""One place in many spellings, and the user's word over the guess."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pyproj import CRS, Transformer

from geoinv.core.base.errors import InputError
from support.tables import read_text_table as read

# North, south, east and west.
SIDES = [
    "N S E W",
    "n s e w",
    "North South East West",
    "Norte Sur Este Oeste",
    "Norte Sul Leste Oeste",
    "Nord Sud Est Ouest",
    "Nord Süd Ost West",
    "Noord Zuid Oost West",
    "с.ш. ю.ш. в.д. з.д.",
    "北 南 东 西",
    "شمالی جنوبی شرقی غربی",
    "LU LS BT BB",
]
MARKS = ["°|'|\"", "° |′ |″", "º|’|''", ":|:|", " | |", "d|m|s", "度|分|秒"]
AXES = ["lat lon", "LAT LONG", "Latitude Longitude", "Latitud Longitud", "Широта Долгота"]
PARTS = [
    "{0}_deg,{0}_min,{0}_sec",
    "{0}DEG,{0}MIN,{0}SEC",
    "{0}_d,{0}_m,{0}_s",
    "{0},{0}_M,{0}_S",
    "{0},Min,Sec",
    "{0},,",
    "{0} (°),{0} ('),{0} ('')",
    "{0} grados,{0} minutos,{0} segundos",
    "{0}1,{0}2,{0}3",
]


@st.composite
def surveys(draw):
    """Three stations in hundredths of a second, and the signs of their latitude and longitude."""
    degrees = [draw(st.integers(0, 88)), draw(st.integers(0, 178))]
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    hundredths = np.multiply(degrees, 360_000) + random.integers(1, 360_000, (3, 2))
    return hundredths, [draw(st.sampled_from([1, -1])) for _ in degrees]


def parts(hundredths, count):
    degrees, rest = divmod(hundredths, 360_000)
    later = [f"{rest // 6000:02}", f"{rest % 6000 / 100:.2f}"]
    return [str(degrees), *(later if count == 3 else [f"{rest / 6000:.6f}"])]


def check(folder, header, spell, survey, separator=","):
    hundredths, signs = survey
    rows = [
        [f"P{n}", *spell(latitude, 0, signs[0]), *spell(longitude, 1, signs[1]), f"97{n}.5"]
        for n, (latitude, longitude) in enumerate(hundredths)
    ]
    found = read(folder, header + "".join(f"\n{separator.join(row)}" for row in rows) + "\n")
    assert found.points[:, ::-1] == pytest.approx(hundredths * signs / 360_000, abs=1e-7)
    assert not found.warnings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("positions")


@settings(max_examples=120)
@given(surveys(), *map(st.sampled_from, (MARKS, SIDES, ["{a}{s}", "{s} {a}", "{m}{a}"], [2, 3])))
def test_any_spelling_in_one_cell(folder, survey, marks, sides, form, count):
    def spell(value, axis, sign):
        angle = "".join(map(str.__add__, parts(value, count), marks.split("|")))
        side = sides.split()[2 * axis + (sign < 0)]
        return [form.format(a=angle.rstrip(":") + " ", s=side, m="-" * (sign < 0))]

    check(folder, "name;lat;lon;g", spell, survey, ";")


@settings(max_examples=200)
@given(surveys(), *map(st.sampled_from, (AXES, PARTS, SIDES, [None, 0, 3], [2, 3])), st.booleans())
def test_any_spelling_in_several_columns(folder, survey, axes, titles, sides, place, count, named):
    def with_side(cells, side):
        return cells if place is None else [*cells[:place], side, *cells[place:]]

    def spell(value, axis, sign):
        cells = parts(value, count)
        cells[0] = "-" * (sign < 0 and place is None) + cells[0]
        return with_side(cells, sides.split()[2 * axis + (sign < 0)])

    names = [
        name
        for axis, side in zip(axes.split(), ("N/S", "E/W") if named else ("a", "b"))
        for name in with_side(titles.format(axis).split(",")[:count], side)
    ]
    check(folder, ",".join(["name", *names, "g"]), spell, survey)


@settings(max_examples=40)
@given(
    surveys(),
    st.sampled_from(
        [
            ("name,Latitude,,,Longitude,,,g\n,deg,min,sec,deg,min,sec,mGal", ","),
            ("name,,Latitude,,,Longitude,,g\n,°,','',°,','',", ","),
            (",Latitud,,,Longitud,,,\nname,G,M,S,G,M,S,grav", ","),
            ("name;Lat;Lat;Lat;Lon;Lon;Lon;g\n;Grad;Minuten;Sekunden;Grad;Minuten;Sekunden;", ";"),
            ("Survey of 2021\nname Latitude Longitude g", " "),
            ("name\tLatitude\tLongitude\tg", "\t"),
        ]
    ),
)
def test_one_title_over_several_fields(folder, survey, layout):
    def spell(value, _, sign):
        degrees, *later = parts(value, 3)
        return ["-" * (sign < 0) + degrees, *later]

    check(folder, layout[0], spell, survey, layout[1])


def test_titles_and_units_stand_above_aligned_fields(tmp_path):
    found = read(
        tmp_path,
        "Gravity of the valley\n"
        "SITE    LATITUDE  LONGITUDE   HEIGHT   OBS GRAV\n"
        "        deg  min   deg  min     feet       mGal\n"
        "K7       41 06.00 -112 45.00  4410.5  979803.25\n"
        "K8       41 09.00 -112 48.00  4502.0  979799.10\n",
    )
    assert found.points == pytest.approx(np.array([[-112.75, 41.1], [-112.8, 41.15]]))
    assert (found.table.units["HEIGHT"], found.cells("OBS GRAV")[1]) == ("feet", 979799.1)
    assert not found.warnings


@pytest.mark.parametrize(
    "text",
    [
        "Latitude (°S),Longitude W,g\n12.51,70.25,1.5",
        "Latitud Sur,Longitud Oeste,g\n12.51,70.25,1.5",
        "Latitude (S),Longitude (W),g\n-12.51,-70.25,1.5",
        "Lat (S negative),Lon (W positive),g\n-12.51,70.25,1.5",
        "lat,lon,g\ndegrees_south,degrees_west,mGal\n12.51,70.25,1.5",
        "# Longitudes are positive west\nlat,lon,g\n-12.51,70.25,1.5",
        "南纬,西经,g\n12.51,70.25,1.5",
        "lats,lons,g\n-12.51,289.75,1.5",
        "lat,lon,hemisphere\n12.51,70.25,SW",
        "lat,lon,NS,EW\n12.51,70.25,Z,W",
        "enlem,a,boylam,b\n12.51,G,70.25,B",
        "lat_ddmm,ns,lon_dddmm,ew\n1230.60,S,07015.00,W",
        "lat_dms,lon_dms,g\n-123036,-701500,1.5",
        "Lat (DD.MMSS),Lon (DD.MMSS),g\n-12.3036,-70.1500,1.5",
        "Latitude,,Longitude,\nasteet,minuutit,asteet,minuutit\n-12,30.6,-70,15.0",
        "p lat lon g\nA S 12 30.6 W 70 15.0 1.5",
        "p,Deg,Min,NS,Deg,Min,EW\nA,12,30.6,S,70,15.0,W",
        "Lat_Deg,Lat_DecMin,Lon_Deg,Lon_DecMin\n-12,30.6,-70,15.0",
        "p,lat,lon\nA,12-30-36S,70-15-00W",
        "latd,lond,latm,lonm\n-12,-70,30.6,15.0",
        "estación,latitud,longitud\nA,12°30.6'S,70°15'O",
    ],
)
def test_other_spellings_of_one_place(tmp_path, text):
    found = read(tmp_path, text + "\n")
    assert found.points[0] == pytest.approx([-70.25, -12.51]) and not found.warnings


@pytest.mark.parametrize(
    "row",
    [
        "A 12 30 36.0 S 70 15 0.0 W 1.5",
        "70.25W 12.51S 1.5",
        "A S 12 30.6 W 70 15.0 1.5",
        "A,-12,30.6,-70,15.0001,1.5",
    ],
)
def test_angles_without_a_header(tmp_path, row):
    found = read(tmp_path, row + "\n")
    assert found.points[0] == pytest.approx([-70.25, -12.51], abs=1e-5)
    assert "no header" in found.warnings[0]


@pytest.mark.parametrize(
    ("header", "rows", "crs", "longitude", "warned"),
    [
        ("p,lat,NS,lon,EW", "A,15.5,S,47.5,O", None, -47.5, True),
        ("p,lat,lon", "A,15°30'00\"S,47°30'00\"O", None, -47.5, True),
        ("p,lat,NS,lon,EW", "A,50.5,N,9.5,O", None, 9.5, True),
        ("p,Breite,NS,Länge,OW", "A,22.5,S,17.5,O", None, 17.5, False),
        ("p,lat,NS,lon,EW", "A,22.5,S,17.5,O", 4293, 17.5, False),
        ("p,lat,NS,lon,EW", "A,19.5,N,99.5,O", 6365, -99.5, False),
        ("p,lat,NS,lon,EW", "A,47.5,N,0.5,O\nB,47.5,N,0.1,L", None, -0.5, False),
        ("p,lat,NS,lon,EW", "A,47.5,N,0.5,O\nB,47.5,N,0.1,W", None, 0.5, False),
        ("p,lat,NS,lon,EW", "A,64.5,N,19.5,V", None, -19.5, False),
    ],
)
def test_a_letter_of_two_meanings_is_settled_or_told(
    tmp_path, header, rows, crs, longitude, warned
):
    found = read(tmp_path, f"{header}\n{rows}\n", crs=crs)
    assert found.table.x[0] == longitude
    assert ["some languages" in each for each in found.warnings] == [True] * warned


def test_blank_hemispheres(tmp_path):
    found = read(tmp_path, "lat,NS,lon,EW\n8.5,S,35.5,W\n8.6,,35.6,\n8.7,S,35.7,W\n")
    assert found.points[1].tolist() == [-35.6, -8.6] and "line 3" in found.warnings[0]
    found = read(tmp_path, "lat,NS,lon\n0.5,S,35.5\n0.6,,35.6\n0.7,N,35.7\n")
    assert found.table.y.tolist() == [-0.5, 0.7] and "left out" in found.warnings[0]


def test_impossible_minutes_leave_their_row_out(tmp_path):
    rows = "".join(f"5,{minutes},7,1.5\n" for minutes in (1.5, 3, 75, 6, 9))
    found = read(tmp_path, "latdeg,latmin,londeg,lonmin\n" + rows)
    assert len(found.points) == 4 and "not minutes (line 4)" in found.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,depth\n10,20,5.5\n11,20,6.5\n",
        "lon,lat,quality\n10,20,B\n11,20,B\n",
        "lon,lat,class,g\n10,20,S,1.5\n11,20,A,2.5\n",
        "lat,lon,line_dir\n20,10,E\n20,11,NE\n",
        "Longitude (E/W),Latitude (N/S),g\n10,20,1.5\n11,20,2.5\n",
        "lat_s,lon_s,g\n20,10,1.5\n20,11,2.5\n",
    ],
)
def test_neighbours_that_are_no_part_of_a_position(tmp_path, text):
    found = read(tmp_path, text)
    assert found.points.tolist() == [[10, 20], [11, 20]] and not found.warnings


OVERRULED = "p,lat,lat_min,c,NS,lon,lon min,d,EW,u,v\nA,12,30,36,S,70,15,18,W,7015.5,1230.6\n"


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("lon, lon min, d, EW", "2 3 4 5", [-70.255, -12.51]),
        ("lon only", "lat only", [70, 12]),
        ("lon", "lat", [-70.25, -12.5]),
        ("lon east", "lat + lat_min + c N", [70.25, 12.51]),
        ("E", "N", [70.25, 12.5]),
        ("-d only", "c S only", [-18, -36]),
        ("u DDMM W", "v ddmm.mm S", [-70 - 15.5 / 60, -12.51]),
    ],
)
def test_the_user_overrules_the_guess(tmp_path, x, y, expected):
    assert read(tmp_path, OVERRULED, x_column=x, y_column=y).points[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (OVERRULED, {"x_column": "lon N"}, "E or W"),
        (OVERRULED, {"x_column": "lon O"}, "E or W"),
        (OVERRULED, {"x_column": "lon, minutes"}, "no column 'minutes'"),
        ("lat,lon\n70.25W,12.51S\n", {}, "swap X and Y"),
        ("lat,lon\n1230.60,7015.00\n", {}, "'lon DDMM'"),
        ("lat,lon\n341230.5,502015.2\n", {"crs": 32639}, "'lon DDMMSS'"),
        ("lat,lon\n36.5,116.5\n", {"crs": 26911}, "'lon W'"),
    ],
)
def test_refusals_name_the_remedy(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("E_NAD27,N_NAD27,E_NAD83,N_NAD83", 26712, 26912),
        ("X27,Y27,X83,Y83", 26712, 32612),
        ("NAD 1927,,NAD 1983,\nX,Y,X,Y", 26712, 26912),
        ("E_AMG66,N_AMG66,E_MGA94,N_MGA94", 20254, 28354),
        ("X_UTM11N,Y_UTM11N,X_UTM12N,Y_UTM12N", 32611, 32612),
    ],
)
def test_the_pair_that_matches_the_crs_is_taken(tmp_path, header, first, second):
    for crs, expected in ((first, [400_100, 6_000_000]), (second, [400_000, 6_000_200])):
        found = read(tmp_path, f"{header}\n400100,6000000,400000,6000200\n", crs=crs)
        assert found.points[0].tolist() == expected and not found.warnings


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("lat_ED50,lon_ED50\n40.5,-3.5", 4230),
        ("# Datum: North American Datum of 1927\nlat,lon\n36.5,-116.5", 4267),
        ("# Horizontal datum: Minna\nlat,lon\n9.5,7.5", 4263),
        ("# Converted from NAD27 to NAD83\nlat,lon\n36.5,-116.5", 4269),
        ("# Datum: Mai 2021, measured 50 times\nlat,lon\n50.5,9.5", 4326),
        ("lat,lon,datum\n55.5,37.5,Pulkovo 1942", 4284),
    ],
)
def test_a_declared_datum_is_the_crs(tmp_path, text, code):
    found = read(tmp_path, text + "\n")
    assert CRS(found.table.crs).to_epsg() == code and not found.warnings


def test_a_rare_datum_is_known_by_the_name_of_the_crs(tmp_path):
    text = "X_WGS84,Y_WGS84,X_Adindan,Y_Adindan\n500000,1000000,499910,999790\n"
    assert read(tmp_path, text, crs=20137).points.tolist() == [[499_910, 999_790]]


def test_degrees_serve_where_x_and_y_are_no_position(tmp_path):
    text = "/Station\tX\tY\tLatUser\tLonUser\nA\t-1.5\t3.5\t45.25\t15.5\nB\t0.5\t2.5\t45.26\t15.6\n"
    found = read(tmp_path, text, crs=32633)
    expected = Transformer.from_crs(4326, 32633).transform(45.25, 15.5)
    assert found.points[0] == pytest.approx(expected) and not found.warnings


def test_feet_are_brought_into_the_unit_of_the_crs(tmp_path):
    text = "X (ft),Y (ft)\n6500000,1800000\n"
    assert read(tmp_path, text, crs=2229).points[0].tolist() == [6_500_000, 1_800_000]
    found = read(tmp_path, text, crs=26945)
    assert found.points[0] == pytest.approx([1_981_200, 548_640]) and "ft" in found.warnings[0]


@pytest.mark.parametrize("name", ["min", "Minutes", "sec"])
@pytest.mark.parametrize("axes", ["x,y", "lon,lat"])
def test_a_value_after_whole_coordinates_is_no_part_of_them(tmp_path, axes, name):
    found = read(tmp_path, f"{axes},{name},max\n11,41,3,70.5\n12,42,30,80.5\n")
    assert found.points.tolist() == [[11, 41], [12, 42]] and not found.warnings


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("lat,NS,lon,EW\n1030.000,S,02015.000,W\n", None),
        ("name,lat,lon\nA,S103000.0,W0201500.0\n", None),
        ("südl. Breite,westl. Länge\n10.5,20.25\n", None),
        ("Latitud meridional,Longitud occidental\n10.5,20.25\n", None),
        ("Sur,Oeste,g\n10.5,20.25,1.5\n", 4326),
        ("lat,lon\n10.5S,-20.25\n-10.6,-20.3\n-10.7,-20.4\n", None),
    ],
)
def test_a_hemisphere_shows_what_the_numbers_are(tmp_path, text, crs):
    found = read(tmp_path, text, crs=crs)
    assert found.points[0] == pytest.approx([-20.25, -10.5]) and not found.warnings


def test_packed_minutes_near_the_equator(tmp_path):
    found = read(tmp_path, "lat,NS,lon,EW\n0030.000,S,07815.000,W\n")
    assert found.points.tolist() == [[-78.25, -0.5]]


def test_south_and_west_may_be_distances(tmp_path):
    text = "South,West,g\n10.5,20.25,1.5\n"
    assert "taken as degrees" in read(tmp_path, text).warnings[0]
    assert read(tmp_path, text, x_column="West", y_column="South").table.crs == ""


@pytest.mark.parametrize(
    ("header", "crs"),
    [
        ("AMG_E,AMG_N,MGA_E,MGA_N", 28353),
        ("x_23031,y_23031,x_25831,y_25831", 25831),
        ("UTM27E,UTM27N,UTM83E,UTM83N", 26911),
    ],
)
def test_a_grid_or_a_code_in_the_names_chooses_the_pair(tmp_path, header, crs):
    north = 7_000_000 if crs == 28353 else 4_500_000
    found = read(tmp_path, f"{header}\n500100,{north + 200},500000,{north}\n", crs=crs)
    assert found.points.tolist() == [[500_000, north]] and not found.warnings
