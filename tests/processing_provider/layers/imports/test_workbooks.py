"""Spreadsheets through 'Import points'. The workbooks are written here, as their standards say."""

from html import escape

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsVectorLayer

from geoinv.core.base.errors import InputError
from geoinv.core.formats.readers import read_table
from support.files import load_features
from support.grid_files import save, zipped
from support.qgis_app import refusal, run

OFFICE = "http://schemas.openxmlformats.org"
SHEET = f"{OFFICE}/officeDocument/2006/relationships/worksheet"
MAIN = f'xmlns="{OFFICE}/spreadsheetml/2006/main"'
# A tuple is a number in the built-in format of a date (1) or a time (2).
STATIONS = [
    ["Gravity survey"],
    [],
    ["Station", "Latitude", None, "Longitude", None, "Height", "Date", "Time", "Note"],
    [None, "deg", "min", "deg", "min", "ft"],
    ["007", -12, 30.6, -70, 15, 1200.5, (45413, 1), (0.375, 2), 'a "b"\nc'],
    [],
    ["008", -12, "33", -70, "18,0", None, (45414, 1), (0.5, 2)],
    ["009", None, None, None, None, 1300.5],
]
PLAIN = [["lon", "lat", "g"], [10.5, 20.5, 1.25], [10.6, 20.6, 2.25]]


def xlsx(sheets):
    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        number, style = value if isinstance(value, tuple) else (value, 0)
        return "" if value is None else f'<c r="{place}" s="{style}"><v>{number}</v></c>'

    def row(number, values):
        cells = "".join(cell(f"{chr(65 + i)}{number}", value) for i, value in enumerate(values))
        return f'<row r="{number}">{cells}</row>' if cells else ""

    numbered = list(enumerate(sheets, 1))
    listed = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in numbered)
    link = '<Relationship Id="r{0}" Type="{1}" Target="worksheets/sheet{0}.xml"/>'
    links = "".join(link.format(n, SHEET) for n, _ in numbered)
    formats = "".join(f'<xf numFmtId="{code}"/>' for code in (0, 14, 21))
    files = {
        "[Content_Types].xml": '<Types><Override ContentType="application/vnd.openxmlformats-'
        'officedocument.spreadsheetml.worksheet+xml"/></Types>',
        "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{OFFICE}/officeDocument/2006/relationships">'
        f"<sheets>{listed}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": f"<styleSheet {MAIN}><cellXfs>{formats}</cellXfs></styleSheet>",
    }
    for n, name in numbered:
        rows = "".join(row(*each) for each in enumerate(sheets[name], 1))
        files[f"xl/worksheets/sheet{n}.xml"] = (
            f"<worksheet {MAIN}><sheetData>{rows}</sheetData></worksheet>"
        )
    return zipped(files)


def imported(path, **parameters):
    outcome = run("importpoints", INPUT=path, OUTPUT=path.with_name("out.gpkg"), **parameters)
    columns = load_features(outcome["OUTPUT"])
    return np.array([(each.x, each.y) for each in columns["geometry"]]), columns, outcome


@pytest.mark.parametrize("name", ["a.xlsx", "a.XLSM", "a.xls"])
def test_a_sheet_is_read_as_text_would_be(tmp_path, name):
    book = xlsx({"About": [["Read me"], ["Made in", 2024]], "Data": STATIONS})
    points, columns, outcome = imported(save(tmp_path / name, book))
    assert points == pytest.approx(np.array([[-70.25, -12.51], [-70.3, -12.55]]))
    assert columns["Station"].tolist() == ["007", "008"] and columns["Note"][0] == 'a "b" c'
    assert (columns["Date"][0], columns["Time"][0]) == ("2024/05/01", "09:00:00")
    assert QgsVectorLayer(outcome["OUTPUT"]).fields().field("Height").alias() == "Height (ft)"
    assert len(outcome.warnings) == 1 and "line 8" in outcome.warnings[0]
    assert gdal.GetConfigOption("OGR_XLSX_HEADERS") is None


def test_one_of_several_sheets(tmp_path):
    path = save(tmp_path / "a.xlsx", xlsx({"North": PLAIN, "South": STATIONS[:5]}))
    points, _, outcome = imported(path)
    assert points[0].tolist() == [10.5, 20.5] and "South" in outcome.warnings[0]
    for sheet in ("south", "2"):
        points, _, outcome = imported(path, SHEET=sheet)
        assert points[0] == pytest.approx([-70.25, -12.51]) and not outcome.warnings
    assert "North, South" in refusal("importpoints", INPUT=path, SHEET="East", OUTPUT="memory:")


def test_an_opendocument_sheet(tmp_path):
    text = save(tmp_path / "a.csv", "".join(",".join(map(str, row)) + "\n" for row in PLAIN))
    gdal.VectorTranslate(str(tmp_path / "a.ods"), str(text), format="ODS")
    points, columns, _ = imported(tmp_path / "a.ods")
    assert points[1].tolist() == [10.6, 20.6] and columns["g"].tolist() == [1.25, 2.25]


@pytest.mark.parametrize("fault", ["cut", "garbled", "empty", "other document"])
def test_a_faulty_workbook_is_named(tmp_path, fault):
    content = {
        "cut": xlsx({"A": PLAIN})[:-200],
        "garbled": xlsx({"A": [*PLAIN, [10.7, 20.7, ("<", 0)]]}),
        "empty": xlsx({"A": []}),
        "other document": b"\xd0\xcf\x11\xe0" + bytes(600),
    }[fault]
    path = save(tmp_path / "a.xlsx", content)
    message = refusal("importpoints", INPUT=path, OUTPUT="memory:")
    assert f"'a.xlsx' {'has no rows' if fault == 'empty' else 'cannot be read'}" in message


def test_scripts_are_told_what_to_do(tmp_path):
    with pytest.raises(InputError, match=r"spreadsheet.*save the sheet as CSV"):
        read_table(save(tmp_path / "a.xlsx", xlsx({"A": PLAIN})))
