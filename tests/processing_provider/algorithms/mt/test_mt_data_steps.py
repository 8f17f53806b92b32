"""Import, export, rotation and masking through QGIS, and the MT layer between them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsPalLayerSettings,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
)

from support.files import load_features, save_points
from support.mt_files import FREQUENCY, edi, half_space, save_line, two_dimensional, two_layers
from support.qgis_app import refusal, run

TEMPORARY = "TEMPORARY_OUTPUT"
TE_PHASE = np.angle(two_layers(100, 3, 400), deg=True)


@pytest.fixture
def sites(tmp_path):
    """A memory layer of four sites over ground that strikes at 30°."""
    return run("mtimport", INPUT=save_line(tmp_path / "line"), OUTPUT=TEMPORARY)["OUTPUT"]


def saved(algorithm, folder, name="out.gpkg", **parameters):
    outcome = run(algorithm, OUTPUT=folder / name, **parameters)
    return load_features(outcome["OUTPUT"]), outcome


def calculated(layer, field, formula):
    settings = {"FIELD_NAME": field, "FORMULA": formula, "OUTPUT": TEMPORARY}
    return run("native:fieldcalculator", INPUT=layer, **settings)["OUTPUT"]


def test_import_gives_a_styled_point_per_site_and_frequency(tmp_path):
    (tmp_path / "a.edi").write_text(edi(latitude="-0:07:30", rotation=12))
    table, outcome = saved("mtimport", tmp_path, FILE=tmp_path / "a.edi")
    assert outcome["SITE_COUNT"] == 1 and not outcome.warnings
    assert set(table["site"]) == {"A1"} and table["geometry"][8].coords[0] == (51.25, -0.125)
    wanted = {"elevation": 1200, "rotation": 12, "rho_xy": 100, "rho_yx": 100, "rho_xy_err": 2}
    wanted |= {"phase_xy": 45, "phase_yx": -135, "frequency": FREQUENCY, "tx_re": np.nan}
    for name, value in wanted.items():
        assert_allclose(table[name], value, 1e-7, err_msg=name)
    layer = QgsVectorLayer(outcome["OUTPUT"])
    assert layer.crs().authid() == "EPSG:4326" and layer.labelsEnabled()


def test_each_site_is_labelled_once_and_also_when_filtered(sites):
    def labelled():
        settings = sites.labeling().settings()
        properties = settings.dataDefinedProperties()
        shown = QgsPalLayerSettings.Property.Show
        context = QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(sites))
        for feature in sites.getFeatures():
            context.setFeature(feature)
            if properties.valueAsBool(shown, context, False)[0]:
                yield feature["site"]

    assert list(labelled()) == ["S0", "S1", "S2", "S3"]
    sites.setSubsetString(f'"frequency" > {0.9 * FREQUENCY.max()}')
    assert list(labelled()) == ["S0", "S1", "S2", "S3"]


@pytest.mark.parametrize(("choice", "factor"), [(1, 1), (2, 4e-4 * np.pi), (3, 1000)])
def test_each_choice_of_units(tmp_path, choice, factor):
    (tmp_path / "a.edi").write_text(edi(half_space() * factor))
    table, _ = saved("mtimport", tmp_path, INPUT=tmp_path, UNITS=choice)
    assert_allclose([table["rho_xy"] / 100, table["rho_xy_err"] / 2], 1, 1e-7)


def test_import_skips_a_bad_file_but_refuses_it_alone(tmp_path):
    bad = save_line(tmp_path / "line") / "bad.edi"
    bad.write_text(edi()[:1100])
    table, outcome = saved("mtimport", tmp_path, INPUT=bad.parent)
    assert len(set(table["site"])) == 4 and "'bad.edi' is cut off in block" in outcome.warnings[0]
    assert "'bad.edi' is cut off" in refusal("mtimport", FILE=bad, OUTPUT=tmp_path / "no.gpkg")
    assert "Give either" in refusal("mtimport", OUTPUT=tmp_path / "no.gpkg")


@pytest.mark.parametrize("folder", ["edi", "other-formats"])
def test_export_of_real_files_reads_back_the_same(reference_data, tmp_path, folder):
    first, imported = saved("mtimport", tmp_path, INPUT=reference_data / "mt" / folder)
    run("mtexport", SITES=imported["OUTPUT"], OUTPUT=tmp_path / "edi")
    second, _ = saved("mtimport", tmp_path, "back.gpkg", INPUT=tmp_path / "edi")
    rows, back = (np.argsort(each["site"], kind="stable") for each in (first, second))
    assert first.pop("site")[rows].tolist() == second["site"][back].tolist()
    for table in (first, second):
        places = [each.coords[0] if each else (np.nan, np.nan) for each in table.pop("geometry")]
        # 0°, 0° among sites that are far from it is no position.
        table["place"] = np.nan_to_num(places)
    for name, column in first.items():
        assert_allclose(second[name][back], column[rows], 1e-9, 1e-9, err_msg=name)


def test_export_never_replaces_the_field_files(sites, tmp_path):
    before = (tmp_path / "line" / "S0.edi").read_text()
    assert "did not write" in refusal("mtexport", SITES=sites, OUTPUT=tmp_path / "line")
    assert (tmp_path / "line" / "S0.edi").read_text() == before


def test_rotation_to_the_estimated_strike(sites, tmp_path):
    table, outcome = saved("mtrotate", tmp_path, SITES=sites)
    assert outcome["ROTATION"] == 30 and "tipper rules out -60.0°" in outcome.log
    assert_allclose(table["phase_xy"], np.tile(TE_PHASE, 4), 1e-6)
    assert_allclose([table["zxx_re"], table["tx_re"], table["rotation"] - 30], 0, atol=1e-5)


@pytest.mark.parametrize("second", [{"ANGLE": 30}, {"ANGLE": 20, "RELATIVE": True}])
def test_a_second_rotation_allows_for_the_first(sites, tmp_path, second):
    first = run("mtrotate", SITES=sites, ANGLE=10, OUTPUT=TEMPORARY)["OUTPUT"]
    table, _ = saved("mtrotate", tmp_path, SITES=first, **second)
    assert (table["rotation"] == 30).all()
    assert_allclose(table["phase_xy"], np.tile(TE_PHASE, 4), 1e-6)


def test_joins_reprojection_and_row_order_survive(sites, tmp_path):
    crews = save_points(tmp_path / "crews.gpkg", [0, 0], [0, 0], name=["S1", "S2"], crew=["a", "b"])
    join = {"INPUT_2": crews, "FIELD": "site", "FIELD_2": "name", "FIELDS_TO_COPY": ["crew"]}
    for step, settings in {
        "joinattributestable": join,
        "reprojectlayer": {"TARGET_CRS": QgsCoordinateReferenceSystem("EPSG:3857")},
        "orderbyexpression": {"EXPRESSION": "frequency"},
        "promotetomulti": {},
    }.items():
        sites = run(f"native:{step}", INPUT=sites, OUTPUT=TEMPORARY, **settings)["OUTPUT"]
    table, outcome = saved("mtrotate", tmp_path, SITES=sites, ANGLE=30)
    assert QgsVectorLayer(outcome["OUTPUT"]).crs().authid() == "EPSG:3857"
    assert_allclose(table["phase_xy"], np.repeat(TE_PHASE[::-1], 4), 1e-6)
    assert set(zip(table["site"], table["crew"])) == {
        ("S0", None),
        ("S1", "a"),
        ("S2", "b"),
        ("S3", None),
    }
    run("mtexport", SITES=outcome["OUTPUT"], OUTPUT=tmp_path / "edi")
    assert "LONG=51:00:36.000000" in (tmp_path / "edi" / "S1.edi").read_text()


def test_filter_and_selection_count(sites, tmp_path):
    sites.setSubsetString("frequency > 0.9")
    sites.selectByExpression("site = 'S2'")
    QgsProject.instance().addMapLayer(sites)
    selected = QgsProcessingFeatureSourceDefinition(sites.id(), True)
    table, _ = saved("mtmask", tmp_path, SITES=selected, EXPRESSION="frequency > 50")
    QgsProject.instance().removeMapLayer(sites)
    assert table["site"].tolist() == ["S2"] * 5
    assert table["frequency"][np.isnan(table["rho_xy"])].tolist() == [100]


def test_a_shapefile_serves_between_steps(sites, tmp_path):
    between = run("mtrotate", SITES=sites, ANGLE=10, OUTPUT=tmp_path / "between.shp")["OUTPUT"]
    table, _ = saved("mtrotate", tmp_path, SITES=between, ANGLE=30)
    assert_allclose(table["phase_xy"], np.tile(TE_PHASE, 4), 1e-6)


def test_an_emptied_resistivity_is_masked_and_an_edited_one_is_reported(sites, tmp_path):
    edited = calculated(sites, "rho_xy", "if(site = 'S0', NULL, if(site = 'S1', 2, 1) * rho_xy)")
    table, outcome = saved("mtrotate", tmp_path, SITES=edited, ANGLE=0)
    assert np.isnan(table["zxy_re"]).tolist() == [True] * 9 + [False] * 27
    assert "In 9 rows" in outcome.warnings[0]


def test_a_table_of_resistivities_and_phases_is_an_mt_layer(tmp_path):
    columns = {
        "site": ["A", "A"],
        "frequency": [1.0, 10],
        "rho_xy": [5.0, 8],
        "phase_xy": [45.0, 0],
    }
    points = save_points(tmp_path / "own.gpkg", [5e5, 5e5], [4e6, 4e6], **columns)
    table, _ = saved("mtmask", tmp_path, SITES=points, MIN_FREQUENCY=2)
    assert_allclose(table["zxy_re"], [np.nan, 20])


def test_merged_sites_of_one_name_stay_apart(sites, tmp_path):
    renamed = run(
        "native:refactorfields",
        INPUT=sites,
        OUTPUT=TEMPORARY,
        FIELDS_MAPPING=[
            {
                "name": name,
                "type": 10 if name == "site" else 6,
                "expression": "'X'" if name == "site" else name,
            }
            for name in sites.fields().names()
        ],
    )["OUTPUT"]
    outcome = run("mtexport", SITES=renamed, OUTPUT=tmp_path / "edi")
    assert (
        len(list((tmp_path / "edi").glob("X*.edi"))) == 4 and "share a name" in outcome.warnings[0]
    )


def test_sites_without_a_position_pass_through(tmp_path):
    (tmp_path / "a.edi").write_text(edi(two_dimensional(30)[0], latitude=""))
    layer = run("mtimport", FILE=tmp_path / "a.edi", OUTPUT=TEMPORARY)["OUTPUT"]
    table, _ = saved("mtrotate", tmp_path, SITES=layer)
    assert_allclose(table["phase_xy"], TE_PHASE, 1e-6)
    assert "has a position" in refusal("mtglyphs", SITES=layer, OUTPUT=tmp_path / "no.gpkg")


def test_masked_gaps_stay_empty_through_later_steps(sites, tmp_path):
    rule = "site = 'S1' AND frequency > 0.5 AND frequency < 5"
    masked = run("mtmask", SITES=sites, MODE=2, EXPRESSION=rule, OUTPUT=TEMPORARY)
    assert "0 of 36 xy, 2 of 36 yx" in masked.log
    run("mtexport", SITES=masked["OUTPUT"], OUTPUT=tmp_path / "edi")
    table, _ = saved("mtimport", tmp_path, INPUT=tmp_path / "edi")
    assert np.flatnonzero(np.isnan(table["rho_yx"])).tolist() == [12, 13]
    assert np.isfinite(table["rho_xy"]).all()
    table, outcome = saved("mtrotate", tmp_path, "turned.gpkg", SITES=masked["OUTPUT"], ANGLE=30)
    assert np.flatnonzero(np.isnan(table["rho_xy"])).tolist() == [12, 13]
    assert "'S1'" in outcome.warnings[0]


def test_mask_rules(sites, tmp_path):
    turned = run("mtrotate", SITES=sites, OUTPUT=TEMPORARY)["OUTPUT"]
    before, outcome = saved("mtmask", tmp_path, "usual.gpkg", SITES=turned)
    assert "No rule was set" in outcome.log
    table, _ = saved("mtmask", tmp_path, SITES=turned, MAX_ERROR=10, MIN_PHASE=30)
    noisy = before["rho_xy_err"] > 0.1 * before["rho_xy"]
    assert noisy.any() and (np.isnan(table["rho_xy"]) == noisy).all()
    low = before["phase_yx"] < -150
    assert low.any() and (np.isnan(table["rho_yx"]) == low).all()


@pytest.mark.parametrize(
    ("algorithm", "settings", "words"),
    [
        ("mtmask", {"EXPRESSION": "depth > 3"}, "depth"),
        ("mtmask", {"EXPRESSION": "site = "}, "The expression fails"),
        ("mtmask", {"MIN_FREQUENCY": 10, "MAX_FREQUENCY": 1}, "swap"),
        ("mtrotate", {"MIN_FREQUENCY": 500}, "the data run from 0.01 to 100 Hz"),
        ("mtrotate", {"RELATIVE": True}, "no angle to add"),
    ],
)
def test_refusals(sites, tmp_path, algorithm, settings, words):
    assert words in refusal(algorithm, SITES=sites, OUTPUT=tmp_path / "no.gpkg", **settings)


def test_other_points_are_refused(tmp_path):
    wells = save_points(tmp_path / "wells.gpkg", [5e5], [4e6], depth=[3.0])
    assert "'wells' is not an MT layer" in refusal(
        "mtrotate", SITES=wells, OUTPUT=tmp_path / "n.gpkg"
    )
