"""Units, gap values and names that a file declares."""

import gzip

import numpy as np
import pytest
from pyproj import CRS

from geoinv.core.formats.readers import read_table
from support.grid_files import save, zipped
from support.progress import Recorder
from support.tables import read_text_table as read

ROW = "\n500000,4000000,1000,250\n"


@pytest.mark.parametrize(
    "header",
    [
        "x,y,elev,g\nm,m,ft,µGal",
        "x,y,elev,g\n,,[feet],[microgal]",
        "x,y,elev (ft),g [uGal]",
        "x,y,elev_ft,g_ugal",
        "# Heights are in feet, gravity in microgal\nx,y,elev,g",
        "# elev: height above sea level [ft]\n# g = uGal\nx,y,elev,g",
    ],
)
def test_stations_obey_a_declared_unit(tmp_path, header):
    table = read(tmp_path, header + ROW, crs=32633).table
    stations, _ = table.stations(4, elevation=3, error=4, progress=Recorder())
    assert [*stations.elevation, *stations.values, *stations.error] == pytest.approx(
        [304.8, 0.25, 0.25]
    )
    assert table.numbers(3) == [1000]


@pytest.mark.parametrize(
    "heading", ["# Instrument height in cm", "# Height: 25 cm", "# x and y at 50 ft spacing"]
)
def test_other_units_in_a_heading_do_not_count(tmp_path, heading):
    assert not read(tmp_path, f"{heading}\nx,y,elev,g{ROW}").table.units


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("# NODATA_value = 250\nx,y,h,g", None),
        ("# Missing values are coded as 250.0\nx,y,h,g", None),
        ("# 250 = no data\nx,y,h,g", None),
        ("x,y,h,g (nodata=250)", None),
        ("# Missing: 250 stations\nx,y,h,g", 250),
        ("x,y,h (null 250),g", 250),
    ],
)
def test_a_declared_gap_is_missing(tmp_path, header, value):
    found = read(tmp_path, header + ROW)
    assert found.cells(list(found.table.columns)[3]) == [value]


@pytest.mark.parametrize(
    ("heading", "value", "kept"),
    [
        ("Missing data are indicated by 123.4", 123.4, False),
        ("Sin datos: -1", -1.0, False),
        ("Puuttuva arvo -777", -777.0, False),
        ("缺测 888,8", 888.8, False),
        ("Base at 777 m", 777.0, True),
        ("Survey 2020", -777.0, True),
    ],
)
def test_a_gap_in_any_words(tmp_path, heading, value, kept):
    level = 700 if value == 777 else 10
    rows = "".join(f"{n}00.5,7.5,{g}\n" for n, g in enumerate([value, level + 0.5, level + 2.5], 1))
    assert read(tmp_path, f"# {heading}\nx,y,g\n{rows}").cells("g")[0] == (value if kept else None)


def test_a_gravity_models_grid(tmp_path):
    found = read(
        tmp_path,
        " unit     mgal\n gapvalue     777777.0000\n longlimit_west   200.000\n\n"
        "   longitude   latitude   disturbance\nend_of_head =========\n"
        "    200.0000    10.0000       12.5000\n    200.5000    10.0000   777777.0000\n",
    )
    assert found.table.x.tolist() == [-160, -159.5] and found.cells("disturbance") == [12.5, None]
    assert found.table.units == {"disturbance": "mgal"} and not found.warnings


def test_a_definition_file_declares_datum_and_unit_also_from_a_zip(tmp_path):
    files = {
        "s.dfn": "DEFN 1 ST=RECD,RT=;LAT:F8.3:DATUM=AGD84\n"
        "DEFN 2 ST=RECD,RT=;LON:F8.3:DATUM=AGD84\n"
        "DEFN 3 ST=RECD,RT=;BA:F7.1:UNIT=um/s2;END DEFN\n",
        "s.dat": " -30.125 135.250 -150.0\n",
    }
    table = read_table(save(tmp_path / "s.zip", zipped(files)), progress=Recorder())
    assert CRS(table.crs).name == "AGD84"
    assert table.stations("BA", progress=Recorder())[0].values == pytest.approx([-15])


def test_a_table_in_gzip(tmp_path):
    path = save(tmp_path / "a.csv.gz", gzip.compress(b"lon,lat\n10.5,20.5\n"))
    assert read_table(path, progress=Recorder()).y.tolist() == [20.5]


@pytest.mark.parametrize(
    "titles",
    [
        "/-----LAT------LONG---ALT.---GRAV.--SD.-TILTX-TILTY-TEMP--TIDE--DUR-REJ--TIME--"
        "DEC.TIME+DATE--TERRAIN--DATE\n",
        "/\tLONG:\t21.0 E\n/\tLAT:\t52.0 N\n",
    ],
)
def test_a_cg5_dump_is_a_table(tmp_path, titles):
    row = "52.25 21.125 99.0 4100.5 0.01 0.1 0.2 0.5 0.01 60 0 10:00:00 45000.4 0.0 2023/03/15\n"
    found = read(tmp_path, f"/\tCG-5 SURVEY\n{titles}{row}")
    assert found.points.tolist() == [[21.125, 52.25]] and found.cells("GRAV.") == [4100.5]
    assert not found.warnings


@pytest.mark.parametrize(
    ("name", "place"),
    [("CG-6_TestData.dat", [-105.067955, 39.978928]), ("e220706b.TXT", [14.929987, 47.8079262])],
)
def test_real_dumps_are_placed(reference_data, name, place):
    log = Recorder()
    table = read_table(reference_data / "gravity/gravimeters" / name, progress=log)
    assert np.c_[table.x, table.y][0].tolist() == place and not log.warnings
