import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from geoinv import core
from geoinv.core.formats.georeference import proj_system
from geoinv.core.spatial.longitude import column_runs, joined
from support.files import load_raster, save_raster


@settings(derandomize=True)
@given(st.integers(-30, 30), st.integers(1, 30), st.integers(1, 37))
def test_runs_hold_each_column_that_the_raster_has(left, count, columns):
    runs = column_runs(left, left + count, columns, 36.0)
    found = {at: first + at - start for start, end, first in runs for at in range(start, end)}
    assert found == {at: at % 36 for at in range(left, left + count) if at % 36 < columns}


def test_a_shape_moves_as_a_whole():
    assert joined([179, -179], -170, 360).tolist() == [-181, -179]
    assert joined([-180, 180, 180, -180], 20, 360).tolist() == [-180, 180, 180, -180]
    assert joined([-170, -150], 20, 360).tolist() == [-170, -150]


@pytest.mark.parametrize(
    "crs, turn",
    [(4326, 360), (3857, 2 * np.pi * 6378137), (32633, 0), (3031, 0), ("ESRI:54009", 0), (None, 0)],
)
def test_only_some_maps_go_round(crs, turn):
    assert proj_system(crs).turn() == pytest.approx(turn)


@pytest.mark.parametrize("first", [-180, 0, -360])
@pytest.mark.parametrize("west, east", [(179, -179), (179, 181), (-1, 1), (359, 1), (-71, -69)])
def test_a_script_reads_any_part_of_a_global_raster(tmp_path, first, west, east):
    def wave(longitude):
        return np.sin(np.radians(longitude + 40))

    values = np.tile(wave(first + 0.25 * np.arange(1441)), (8, 1))
    path = save_raster(
        tmp_path / "w.tif", values, (first - 0.125, 0.25, 0, 11, 0, -0.25), "EPSG:4326"
    )
    grid, place = core.read_geotiff(path, bounds=(west, 9.5, east, 10.5))
    assert grid.shape == (4, 9)
    longitude = np.array([west, west + 0.5 - 360, east])
    found = grid.sample(*place.to_metres(longitude, [10, 10, 10]))
    np.testing.assert_allclose(found, wave(longitude), atol=1e-9)
    core.write_geotiff(tmp_path / "part.tif", grid, place)
    part = load_raster(tmp_path / "part.tif")
    np.testing.assert_allclose(part.values, wave(part.centres()[0]), atol=1e-9)


def test_bounds_beside_a_raster_are_refused(tmp_path):
    path = save_raster(tmp_path / "d.tif", np.eye(4), (10, 0.1, 0, 50, 0, -0.1), "EPSG:4326")
    for bounds in ((20, 49, 21, 50), (10, 10, 11, 11), (10, 49)):
        with pytest.raises(core.InputError, match="bounds"):
            core.read_geotiff(path, bounds=bounds)
