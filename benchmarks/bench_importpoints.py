"""Importing a million rows of CSV into a GeoPackage, against ogr2ogr. Both are whole commands."""

import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import desktop
import numpy as np
from harness import Row

ROWS, CRS = 1_000_000, "EPSG:32633"


def write_survey(path):
    random = np.random.default_rng(0)
    x, y = random.uniform([400e3, 5000e3], [600e3, 5200e3], (ROWS, 2)).T
    height = 500 + 300 * np.sin(x / 2e4) * np.cos(y / 3e4)
    gravity = 980_700 - 0.2 * height + random.normal(0, 0.05, ROWS)
    table = np.column_stack([np.arange(ROWS), np.arange(ROWS) // 1000, x, y, height, gravity])
    header = "station,line,x,y,height,gravity"
    np.savetxt(path, table, "S%d,%d,%.2f,%.2f,%.2f,%.3f", header=header, comments="")


def seconds(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def summary(path):
    """Every row's values, and the points that the spatial index finds in a window."""
    window = "SELECT id FROM rtree_survey_geom WHERE minx < 410e3 AND miny < 5010e3 ORDER BY id"
    values = "SELECT station, line, height, gravity, geom FROM survey ORDER BY fid"
    with closing(sqlite3.connect(path)) as database:
        return database.execute(values).fetchall(), database.execute(window).fetchall()


def rows():
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        table, ours, theirs = home / "survey.csv", home / "survey.gpkg", home / "peer.gpkg"
        write_survey(table)
        desktop.make_profile(home)
        desktop.qgis_process(home, "plugins", "enable", "geoinv")
        parameters = {"INPUT": table, "CRS": CRS, "OUTPUT": ours}
        mine = seconds(desktop.run_algorithm, home, "geoinv:importpoints", parameters)
        options = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "AUTODETECT_TYPE=YES"]
        command = ["ogr2ogr", theirs, table, "-a_srs", CRS]
        command += [word for option in options for word in ("-oo", option)]
        peer = seconds(subprocess.run, command, check=True)
        same = summary(ours) == summary(theirs)
    measured = f"{mine:.3g} s against ogr2ogr's {peer:.3g} s: {mine / peer:.2f} times the time"
    return [
        Row(f"{ROWS:,} rows of 6 columns", measured, "at most 1.2 times", mine <= 1.2 * peer),
        Row("Values, geometries and an index query", "equal" if same else "differ", "equal", same),
    ]
