"""Archives, datums and units of position, through the two EM imports."""

import pytest
from pyproj import Transformer
from qgis.core import QgsVectorLayer

from support.grid_files import save, zipped
from support.mt_files import edi
from support.qgis_app import refusal, run


def imported(tmp_path, algorithm, **parameters):
    outcome = run(algorithm, OUTPUT=tmp_path / "out.gpkg", **parameters)
    layer = QgsVectorLayer(str(outcome["OUTPUT"]))
    points = {each["site"]: tuple(each.geometry().asPoint()) for each in layer.getFeatures()}
    return points, layer.crs().authid(), outcome.warnings


def tem_table(heading, **places):
    rows = (
        f"{site},{x},{y},{k}e-4,{5 - k}e-6,40\n"
        for site, (x, y) in places.items()
        for k in (1, 2, 3)
    )
    return f"site,{heading},time,voltage,loop_x\n" + "".join(rows)


@pytest.mark.parametrize("parameter", ["INPUT", "FILE"])
def test_a_zip_of_edi_files_in_either_input(tmp_path, parameter):
    old = edi(name="B", longitude=141, latitude=-22, head="DATUM=AGD66")
    path = save(tmp_path / "sites.ZIP", zipped({"1/a.edi": edi(), "2/a.edi": old}))
    points, _, warnings = imported(tmp_path, "mtimport", **{parameter: path})
    shifted = Transformer.from_crs(4202, 4326, always_xy=True).transform(141, -22)
    assert points["A1"] == (51.25, 35.5) and not warnings
    # The registry has several shifts, a few metres apart; no shift is 200 m off.
    assert points["B"] == pytest.approx(shifted, abs=5e-5)
    save(path, path.read_bytes()[:-40])
    assert "cut-off" in refusal("mtimport", **{parameter: path}, OUTPUT=tmp_path / "b.gpkg")


@pytest.mark.parametrize("parameter", ["INPUT", "FOLDER"])
def test_a_zip_of_tem_files_in_either_input(tmp_path, parameter):
    text = tem_table("lon_NAD27,lat_NAD27", A=(242.5, 38.5), B=(-117.5, 38.5))
    path = save(tmp_path / "tem.zip", zipped({"day 1/decays": text}))
    points, crs, warnings = imported(tmp_path, "temimport", **{parameter: path})
    assert (points["A"], crs) == ((-117.5, 38.5), "EPSG:4267")
    assert len(warnings) == 1 and "one point ('A', 'B')" in warnings[0]


@pytest.mark.parametrize(("crs", "factor"), [("EPSG:32611", 0.3048), ("EPSG:2227", 1)])
def test_tem_positions_in_feet(tmp_path, crs, factor):
    path = save(tmp_path / "a.csv", tem_table("x_ft,y_ft", A=(2_000_000, 2_100_000)))
    points, _, _ = imported(tmp_path, "temimport", INPUT=path, CRS=crs)
    assert points["A"] == pytest.approx((2_000_000 * factor, 2_100_000 * factor))
