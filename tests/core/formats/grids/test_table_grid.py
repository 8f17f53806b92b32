"""Tables of a grid's nodes."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from geoinv.core.base.errors import InputError
from geoinv.core.formats.georeference import proj_system
from geoinv.core.formats.grids.placement import load_grid
from support.progress import Recorder


def load(tmp_path, rows, header="x,y,g", form="%.10g", crs=32633, encoding="utf-8", **options):
    separator = "," if "," in header else " "
    np.savetxt(
        tmp_path / "a.txt", rows, form, separator, header=header, comments="", encoding=encoding
    )
    log = Recorder()
    return load_grid(tmp_path / "a.txt", proj_system(crs), None, log, **options)[0], log


def nodes(x, y):
    """Rows from the north-west, each valued by its place among them."""
    x, y = np.meshgrid(x, np.sort(y)[::-1])
    return np.column_stack([x.ravel(), y.ravel(), np.arange(x.size) + 0.5])


UTM = nodes(500_000 + 100 * np.arange(6), 4_000_000 + 50 * np.arange(5))


@given(
    st.sampled_from([(1 / 60, 3), (1 / 120, 4), (1 / 24, 2), (0.1, 1), (1 / 3600, 6), (0.25, 8)]),
    st.integers(8, 40),
    st.integers(0, 10**6),
)
def test_any_order_rounding_and_gaps_give_the_same_cells(tmp_path, printed, count, seed):
    (step, digits), random = printed, np.random.default_rng(seed)
    x0, y0 = step * random.integers(1, 100, 2) + [20, -50]
    rows = nodes(x0 + step * np.arange(count), y0 + step * np.arange(9))
    kept = random.random(len(rows)) > 0.2
    kept[[0, -1]] = True
    shuffled = random.permutation(rows[kept])
    grid, log = load(tmp_path, shuffled, "lon,lat,g", f"%.{digits}f", None)
    np.testing.assert_equal(grid.values, np.where(kept, rows[:, 2], np.nan).reshape(9, count))
    corners = np.reshape(grid.geotransform, (2, 3)) @ [[1, 1], [0.5, count - 0.5], [0.5, 8.5]]
    np.testing.assert_allclose(corners.T, rows[[0, -1], :2], atol=10.0**-digits, rtol=0)
    assert not log.warnings


@pytest.mark.parametrize(("header", "encoding"), [("", "utf-8"), ("x,y,g", "utf-16")])
def test_exact_nodes_give_exact_cells(tmp_path, header, encoding):
    grid, _ = load(tmp_path, UTM, header, encoding=encoding)
    assert grid.geotransform == (499_950, 100, 0, 4_000_225, 0, -50)
    np.testing.assert_equal(grid.values.ravel(), UTM[:, 2])


def test_single_precision_and_computed_coordinates(tmp_path):
    rows = nodes(500_000.3 + 7.3 * np.arange(30), 7_000_000.1 + 7.3 * np.arange(20))
    noise = np.random.default_rng(1).normal(0, 1e-9, rows.shape) * [1, 1, 0]
    for printed in (rows.astype("f4"), rows + noise):
        np.testing.assert_equal(load(tmp_path, printed, form="%.17g")[0].values.ravel(), rows[:, 2])


@pytest.mark.parametrize(
    ("longitudes", "west"), [([241, 242, 243], -119.5), ([179, 180, -179], 178.5)]
)
def test_longitudes_past_180_degrees(tmp_path, longitudes, west):
    grid, _ = load(tmp_path, nodes(longitudes, [10, 11]), "lon,lat,g", crs=None)
    assert grid.geotransform[:2] == (west, 1) and grid.values[0].tolist() == [0.5, 1.5, 2.5]


def test_the_column_of_values_and_its_unit(tmp_path):
    rows, header = np.c_[UTM, -UTM[:, 2], np.arange(30)], "x,y,Bouguer (um/s2),elev_ft,count"
    grid, log = load(tmp_path, rows, header)
    assert (grid.values[0, 0], grid.unit.replace("um/s2", "µm/s²")) == (0.5, "µm/s²")
    assert "3 grids" in log.warnings[0]
    for variable in ("ELEV_FT", "2"):
        grid, log = load(tmp_path, rows, header, variable=variable)
        assert (grid.values[0, 0], grid.unit, log.warnings) == (-0.5, "ft", [])
    with pytest.raises(InputError, match="choose one of 1 Bouguer"):
        load(tmp_path, rows, header, variable="depth")


def test_a_coarser_margin_is_pointed_out(tmp_path):
    x = 500_000 + 100 * np.r_[0, 2, 4:12, 13, 15]
    grid, log = load(tmp_path, nodes(x, UTM[::6, 1]))
    assert np.isnan(grid.values[:, 1]).all() and "spacing varies" in log.warnings[0]


RANDOM = np.random.default_rng(7)
TURN = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])


@pytest.mark.parametrize(
    "rows",
    [
        UTM[0] + RANDOM.integers(0, 200, (3000, 3)),
        UTM[0] + RANDOM.uniform(0, 9000, (300, 3)),
        UTM + RANDOM.normal(0, 2, UTM.shape),
        UTM + np.outer(np.arange(30) == 8, [30, 0, 0]),
        UTM[0] + (UTM - UTM[0]) @ TURN,
        UTM + np.outer(np.arange(30) // 6 % 2, [50, 0, 0]),
        nodes(500_000 + np.array([0, 100, 210, 330, 460]), UTM[::6, 1]),
        UTM[:6],
    ],
    ids=["whole", "scattered", "pegged", "moved", "turned", "staggered", "stretched", "line"],
)
def test_stations_are_never_snapped(tmp_path, rows):
    with pytest.raises(InputError, match=r"'a\.txt'.*not a grid; use 'Import points'"):
        load(tmp_path, rows)


def test_a_node_may_be_repeated_but_not_contradicted(tmp_path):
    assert load(tmp_path, np.r_[UTM, UTM[:1]])[0].values[0, 0] == 0.5
    with pytest.raises(InputError, match=r"Line 2 .* another 'g'"):
        load(tmp_path, np.r_[UTM, UTM[:1] * [1, 1, 2]])
