"""Warnings about the positions that came out, and tables that must get none."""

import numpy as np
import pytest

from support.tables import read_text_table as read

CALCULATOR = "".join(f"34.{n:02}{2 * n:02},50.{n + 9:02}{59 - n:02}\n" for n in range(25))


@pytest.mark.parametrize(
    ("text", "crs", "said"),
    [
        (
            "station,lat,lon,g\nA,41,12,1.5\nB,41,12,3.5\nC,41,12,2.5\n",
            None,
            "3 different stations",
        ),
        ("x,y,g\n" + "5.12E+05,4.00E+06,1.5\n" * 4, 32633, "are rounded"),
        ("site,lat,lon,g\nA,41.123,12.456,1.5\nB,41.123,12.456,7.5\n", None, "tell them apart"),
        ("lat,p,q,lon,r,t\n41,5,1.5,12,7,2.5\n42,6,3.5,13,8,4.5\n", None, "X as 'lon, r, t'"),
        ("lat,lon,side\n41.5,12.5,W\n", None, "'side' of 't.csv' looks like the hemisphere"),
        ("lat,lon,EW\n41.5,12.5,-1\n", None, "'EW' of 't.csv' looks like the hemisphere"),
        ("lat,lon\n" + CALCULATOR, None, "'lon DD.MMSS'"),
        ("lat,lon\n-31.1,140.2\n31.2,140.3\n-31.3,140.1\n", None, "other sign in 'lat'"),
        ("lat,lon\n31.1,140.2\n", 4283, "Y as 'lat S'"),
        ("lat,lon\n-31.1,140.2\n-31.2,14.3\n-31.3,140.1\n", 4283, "furthest on line 3"),
        ("x,y\n5e5,4e6\n5.1e5,4e6\n5.2e6,4e6\n", 32633, "furthest on line 4"),
        ("period,lat,lon,x,y\n1,0,0,5,7\n1,0,0,6,8\n", None, "All rows"),
        ("lat,q,lon,lon_min\n41,5.5,12,7.5\n", None, "no such column is found for 'lat'"),
        ("lat,lat_sec,lon,lon_min\n41,5.5,12,7.5\n", None, "no such column is found for 'lat'"),
        ("x_old,y_old,x_new,y_new\n500100,4e6,5e5,4000200\n", 32633, "other positions in 'x_new'"),
        ("E,N,hemisphere\n500000,7400000,S\n", 32623, "gives hemisphere S"),
        ("lat,lat sign,lon\n41.5,-,12.5\n", None, "'lat sign' of 't.csv' looks like"),
        ("lat,NS,lon\n0.5,,30.5\n0.6,S,30.6\n", None, "taken as north"),
        ("lat,lat_gps,lon,lon_gps\n20,20.1,10,10.1\n", None, "other positions in 'lon_gps'"),
        ("latd,latm,lond,lonm,lat_dd,lon_dd\n41,30,12,15,41.5,-12.25\n", None, "in 'lon_dd'"),
        ("X_NAD27,Y_NAD27\n500000,4000000\n", 26911, "gives NAD27"),
        ("lat_AGD66,lon_AGD66\n-31.1,140.2\n", 4326, "gives AGD66"),
        ("zone,E,N\n33,760000,4000000\n34,230000,4000000\n", 32633, "gives zone 34"),
        ("# UTM zone 34N\nx,y\n500000,4000000\n", 32633, "gives zone 34"),
        ("x,y,lat,lon\n500000,3999000,36.1357,15\n", 32634, "the degrees are used"),
        ("# Horizontal datum: Old Survey\nlat,lon\n41.5,12.5\n", None, "Old Survey"),
    ],
)
def test_a_doubtful_outcome_is_named(tmp_path, text, crs, said):
    (warning,) = read(tmp_path, text, crs=crs).warnings
    assert said in warning


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("station,lat,lon,time,g\n" + "BASE,41.5,12.5,10:00,1.5\nBASE,41.5,12.5,11:00,1.9\n", None),
        ("lat,lon,g\n41.123,12.456,1.5\n41.123,12.456,1.9\n", None),
        ("site,lat,lon,g\nP1,41.123,12.456,2066.19\nP2,41.123,12.456,2066.20\n", None),
        ("well,x,y,depth,density\nW,500000,4000000,10,2.1\nW,500000,4000000,20,2.4\n", 32633),
        ("unit,x,y,top,density\nclay,500012,4000034,10,2.1\nsand,500012,4000034,20,2.4\n", 32633),
        ("lat,lon\n-0.1,30.2\n0.2,30.3\n0.3,30.1\n", None),
        ("lat,lon\n-17.1,179.9\n-17.2,-179.9\n-17.3,179.8\n", None),
        ("LatUser,LonUser,LatGPS,LonGPS\n41.5,12.5,41.50003,12.50002\n", None),
        ("lat,lon,lat_deg,lat_min,lon_deg,lon_min\n41.5,-12.25,41,30,12,15\n", None),
        ("lat,lon,lat_dd,lon_dd\n41.5,347.75,41.5,-12.25\n", None),
        ("lat,lon,lon360\n41.5,-12.25,347.75\n", None),
        ("lat,lon,dlat,dlon\n41.5,12.25,0.01,-0.02\n", None),
        ("dx,dy,x,y\n3,4,500000,4000000\n", 32633),
        ("X_WGS84,Y_WGS84\n500000,4000000\n", 26911),
        ("x,y,g,zone\n500000,4000000,1.5,2\n", 32633),
        ("x,y,lat,lon\n500000,3999000,36.1,117\n", 32611),
    ],
)
def test_sound_tables_get_no_warning(tmp_path, text, crs):
    assert not read(tmp_path, text, crs=crs).warnings


@pytest.mark.parametrize("seed", range(12))
def test_random_surveys_get_no_warning(tmp_path, seed):
    random = np.random.default_rng(seed)
    extent, count = 10 ** random.uniform(-2.5, 1), random.integers(3, 200)
    places = random.uniform([-160, -70], [160, 70]) + extent * random.random((count, 2))
    rows = (f"S{n},{x:.5f},{y:.5f},{n % 50}.5\n" for n, (x, y) in enumerate(places))
    assert not read(tmp_path, "station,lon,lat,g\n" + "".join(rows)).warnings
