from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from geoinv.core.base.errors import InputError
from geoinv.core.base.quantity import Quantity
from geoinv.core.formats.models.tags import check_version, decode_model, encode_tags
from geoinv.core.formats.models.ubc import write_ubc_mesh, write_ubc_model
from geoinv.core.meshes.draped import DrapedMesh
from geoinv.core.models.block_model import BlockModel
from geoinv.core.models.horizon import section_horizon
from geoinv.core.models.slices import (
    lateral_gradient,
    model_horizon,
    model_section,
    model_slice,
)
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.profile import ProfileLine
from support.full_disk import sweep
from support.progress import Recorder

CELLS = Grid.blank((8, 10), 1000, 5400, 100, 50)
X, Y = CELLS.centres()
EDGES = np.array([0, 20, 50, 100, 180, 300, 500.0])


def density(x, y, elevation):
    return 2000 + 0.03 * (x - 1000) + 0.04 * (y - 5000) - 0.5 * (elevation - 700)


def linear_model(slope=0.1):
    mesh = DrapedMesh(CELLS.with_values(600 + slope * (X - 1000)), EDGES)
    values = density(X, Y, mesh.ground.values - mesh.depths[:, None, None])
    return BlockModel(
        mesh, values, "density", 2100.0, (1900.0, 2300.0), np.full(CELLS.shape, 200.0)
    )


MODEL = linear_model()
GROUND = MODEL.mesh.ground.values


def test_slices_at_a_depth_and_at_an_elevation():
    assert model_slice(MODEL, 123).values == pytest.approx(density(X, Y, GROUND - 123))
    assert model_slice(MODEL, 0).values == pytest.approx(MODEL.density[0])
    level = model_slice(MODEL, elevation=653).values
    assert (np.isnan(level) == (GROUND < 653)).all()
    assert level[GROUND > 663] == pytest.approx(density(X, Y, 653)[GROUND > 663])


@pytest.mark.parametrize(
    ("place", "remedy"),
    [({"depth": -5}, "0 to 500 m"), ({"elevation": 900}, "105 to 695 m"), ({}, "either")],
)
def test_a_slice_outside_the_model_is_refused_with_its_range(place, remedy):
    with pytest.raises(InputError, match=remedy):
        model_slice(MODEL, **place)


def test_what_lies_too_deep_is_warned_of_and_can_be_hidden():
    log, model = Recorder(), replace(MODEL, investigation_depth=np.where(X > 1700, 400.0, 100.0))
    cut = model_slice(model, 300, hide_unseen=True, progress=log)
    assert (cut.valid == (X > 1700)).all() and "70 % of the slice" in log.warnings[0]


def test_the_lateral_gradient_is_taken_at_one_elevation_and_spares_holes():
    holed = MODEL.density.copy()
    holed[:, 4, 4] = np.nan
    gradient = lateral_gradient(replace(MODEL, values=holed)).values
    assert (np.isnan(gradient) == np.isnan(holed)).all()
    assert gradient[np.isfinite(holed)] == pytest.approx(50)


def test_a_bent_section_holds_the_model_under_its_line():
    line = ProfileLine(np.array([[700, 5100], [1500, 5100], [1800, 5300]]))
    section = model_section(MODEL, line)
    assert section.distance_edges[[0, -1]] == pytest.approx([300, line.length])
    x, y = line.locate(section.distance)
    expected = density(x, y, section.elevation)
    assert section.values[:, x > 1050] == pytest.approx(expected[:, x > 1050])
    assert section.confidence[:, 0] == pytest.approx([1, 1, 1, 1, 0.8, 0])


def test_a_line_beside_the_model_is_refused():
    with pytest.raises(InputError, match="does not cross"):
        model_section(MODEL, ProfileLine(np.array([[0, 0], [3000, 0]])))


def test_the_horizon_is_where_the_density_crosses():
    expected = (2125 - density(X, Y, GROUND)) / 0.5
    assert model_horizon(MODEL, 2125).values == pytest.approx(expected)
    log = Recorder()
    assert not model_horizon(MODEL, 100, progress=log).valid.any()
    assert "empty" in log.warnings[0]


def resistivity(x, y, elevation):
    """It grows by 0.5 decades per km sideways, and by 4 downwards."""
    return 10 ** (1 + 3e-4 * (x - 1000) + 4e-4 * (y - 5000) - 4e-3 * (elevation - 700))


def resistivity_model(quantity="Resistivity", mesh=MODEL.mesh):
    values = resistivity(X, Y, mesh.ground.values - mesh.depths[:, None, None])
    return BlockModel(mesh, values, quantity)


@pytest.mark.parametrize("quantity", ["Resistivity", Quantity("chargeability", "ms", True)])
def test_a_logarithmic_quantity_is_interpolated_and_crossed_in_logarithms(quantity):
    model = resistivity_model(quantity)
    assert model_slice(model, 123).values == pytest.approx(resistivity(X, Y, GROUND - 123))
    expected = np.log10(200 / resistivity(X, Y, GROUND)) / 4e-3
    assert model_horizon(model, 200).values == pytest.approx(expected)
    line = ProfileLine(np.array([[1100, 5100], [1800, 5300]]))
    section = model_section(model, line)
    assert section.values == pytest.approx(
        resistivity(*line.locate(section.distance), section.elevation)
    )
    picks = section_horizon(section, 200)
    assert resistivity(picks.easting, picks.northing, picks.elevation) == pytest.approx(200)
    gradient = lateral_gradient(model)
    assert gradient.values == pytest.approx(0.5) and gradient.quantity.unit == "decades per km"
    assert np.prod(model.colour_range) == pytest.approx(np.median(model.values) ** 2)


def test_a_horizon_obeys_a_word_and_speaks_of_its_quantity():
    log, model = Recorder(), resistivity_model()
    assert model_horizon(model, 200, crossing="rising").valid.all()
    assert not model_horizon(model, 200, crossing="falling", progress=log).valid.any()
    assert "resistivity does not fall through 200 ohm·m" in log.warnings[0]
    with pytest.raises(InputError, match="no crossing 'up'"):
        model_horizon(model, 200, crossing="up")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (MODEL.values[1:], "each block"),
        (np.nan * MODEL.values, "finite"),
        (0 * MODEL.values, "above 0"),
    ],
)
def test_values_that_cannot_be_a_model_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        BlockModel(MODEL.mesh, values, "resistivity")


def test_a_density_in_another_unit_is_refused():
    with pytest.raises(InputError, match="in kg/m³, not g/cm³"):
        BlockModel(MODEL.mesh, MODEL.values / 1000, Quantity("density", "g/cm³"))


def read_ubc(folder, model):
    """Centres and values, in the order that GRAV3D's manual gives."""
    write_ubc_mesh(folder / "m.msh", model)
    write_ubc_model(folder / "m.den", model)
    lines = [np.array(row.split(), float) for row in (folder / "m.msh").read_text().splitlines()]
    counts, corner, *widths = lines
    assert [each.size for each in widths] == list(counts)
    x, y, z = (np.cumsum(each) - each / 2 for each in widths)
    north, east, up = np.meshgrid(corner[1] + y, corner[0] + x, corner[2] - z, indexing="ij")
    return east.ravel(), north.ravel(), up.ravel(), np.loadtxt(folder / "m.den")


def test_ubc_files_hold_each_block_of_a_flat_model(tmp_path):
    x, y, z, values = read_ubc(tmp_path, linear_model(0))
    assert values.size == MODEL.density.size
    assert values == pytest.approx((density(x, y, z) - 2100) / 1000, abs=1e-6)


@pytest.mark.parametrize("write", [write_ubc_mesh, write_ubc_model])
def test_ubc_files_are_whole_or_unchanged(tmp_path, write):
    write(tmp_path / "file", MODEL)
    sweep(tmp_path, lambda: write(tmp_path / "file", MODEL), InputError)


def test_ubc_files_keep_the_unit_of_a_resistivity(tmp_path):
    x, y, z, values = read_ubc(tmp_path, resistivity_model(mesh=linear_model(0).mesh))
    assert values == pytest.approx(resistivity(x, y, z), rel=1e-5)


def test_ubc_files_mark_the_air_over_uneven_ground(tmp_path):
    x, y, z, values = read_ubc(tmp_path, MODEL)
    depth = 600 + 0.1 * (x - 1000) - z
    assert ((values == -100) == ((depth < 0) | (depth > 500))).all()
    shallow = (depth > 0) & (depth < 100)
    assert values[shallow] == pytest.approx((density(x, y, z)[shallow] - 2100) / 1000, abs=0.012)


PLACE = (1000, 100, 0, 5400, 0, -50)
# Version 1 as first released: it must stay readable.
STORED = {
    "GEOINV_DENSITY_MODEL": "1",
    "GEOINV_DEPTH_EDGES": "[0.0, 25.0, 80.0]",
    "GEOINV_BACKGROUND": "2670.0",
    "GEOINV_COLOUR_RANGE": "[2470.0, 2870.0]",
    "GEOINV_SURFACE_CRS": "",
    "GEOINV_SURFACE_GEOTRANSFORM": "[1000.0, 100.0, 0.0, 5400.0, 0.0, -50.0]",
    "GEOINV_SURFACE_SHAPE": "[1, 2]",
    "GEOINV_SURFACE_GROUND": "eJxjUJB0YWAIOAAABDIBjg==",
    "GEOINV_SURFACE_INVESTIGATION_DEPTH": "eJxjYOhxYmA4UA8ABpkCDg==",
}


def decoded(tags, layers=2):
    def to_cells(surface, geotransform, crs):
        return Grid(surface, *np.take(geotransform, [0, 3, 1]), -geotransform[5])

    check_version(tags, "model")
    return decode_model(tags, "model", np.ones((layers, 1, 2)), PLACE, to_cells)


def test_the_first_version_of_the_tags_is_read_and_written():
    tags = encode_tags(decoded(STORED), "", PLACE)
    for each in (decoded(STORED), decoded(tags)):
        assert each.mesh.depth_edges.tolist() == [0, 25, 80] and each.background == 2670
        assert each.mesh.ground.values.tolist() == [[612.5, -3.25]]
        assert np.array_equal(each.investigation_depth, [[70, np.nan]], equal_nan=True)
        assert each.quantity == "density" and each.quantity.unit == "kg/m³"
    assert tags.keys() == {*STORED, "GEOINV_QUANTITY"} and tags["GEOINV_DENSITY_MODEL"] == "1"


def test_a_newer_version_and_lost_bands_are_refused():
    with pytest.raises(InputError, match=r"'model'.*update"):
        decoded({**STORED, "GEOINV_DENSITY_MODEL": "3"})
    with pytest.raises(InputError, match="'model' are damaged"):
        decoded({**STORED, "GEOINV_DENSITY_MODEL": "2"})
    with pytest.raises(InputError, match="1 of the 2 layers"):
        decoded(STORED, 1)


@given(
    st.sampled_from([key for key in (*STORED, "GEOINV_QUANTITY") if not key.endswith("CRS")]),
    st.sampled_from(["", "NaN", "null", "[0, 0]", "[1e9, 1e9, 1]", "{}", "[" * 5000, "eJw=", "é"]),
)
def test_damaged_tags_are_refused_by_name(key, text):
    with pytest.raises(InputError, match="'model' are damaged"):
        decoded({**STORED, key: text})
