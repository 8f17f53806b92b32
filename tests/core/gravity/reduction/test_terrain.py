from dataclasses import replace

import numpy as np
import pytest

from geoinv.core.base.errors import CancelledError, InputError
from geoinv.core.gravity.reduction.terrain import terrain_correction
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.stations import Stations
from support.progress import Recorder
from support.terrain_truth import G_MGAL, direct_sum, rough_ground, stations_on

SLAB = 2 * np.pi * G_MGAL


def correct(stations, dem, **options):
    return terrain_correction(stations, dem, progress=Recorder(), **options)


def at_centre(*heights):
    zeros = np.zeros(len(heights))
    return Stations(zeros, zeros, zeros, np.array(heights, float))


def centred(function, cells, size):
    grid = Grid(np.zeros((cells, cells)), -cells * size / 2, cells * size / 2, size, size)
    return grid.with_values(function(np.hypot(*grid.centres())))


@pytest.mark.parametrize(
    ("cell", "relief", "slope", "radius"),
    [(30, 200, 1.8, 22_000), (30, 200, 1.8, 2000), (10, 300, 1.5, 22_000), (50, 30, 0.01, 4000)],
)
def test_equals_the_direct_sum(cell, relief, slope, radius):
    dem = rough_ground(256, cell, relief, slope=slope, base=3000)
    stations = stations_on(dem, 5)
    found = correct(stations, dem, radius=radius).values
    assert found == pytest.approx(direct_sum(stations, dem, radius), rel=0.001)


def test_oblong_cells_and_holes():
    dem = replace(rough_ground(200, 20, 150), cell_height=35)
    stations = stations_on(dem, 4, margin=0.35)
    dem.values[20:60, 90:150] = np.nan
    assert correct(stations, dem).values == pytest.approx(direct_sum(stations, dem), rel=0.001)


def test_top_of_a_cone():
    slope, radius = np.radians(20), 3000
    dem = centred(lambda distance: 2000 - distance * np.tan(slope), 621, 10)
    found = correct(at_centre(2000), dem, radius=radius)
    assert found.values == pytest.approx(SLAB * 2670 * radius * (1 - np.cos(slope)), rel=0.002)
    assert found.coverage == 1


@pytest.mark.parametrize("radius", [1000, 4000])
def test_ground_beyond_the_radius_changes_nothing(radius):
    dem = rough_ground(1024, 10, 200)
    stations = stations_on(dem, 5, margin=0.49)
    cut = 490 - round(radius * 1.01 / 10)
    small = Grid(
        dem.values[cut:-cut, cut + 1 : -cut], dem.west + 10 * cut + 10, dem.north - 10 * cut, 10, 10
    )
    whole, part = (correct(stations, each, radius=radius).values for each in (dem, small))
    assert whole == pytest.approx(part, abs=1e-9)


def test_a_mismatch_with_the_cell_is_not_a_slab():
    flat = centred(lambda distance: 500 + 0 * distance, 201, 30)
    found = correct(at_centre(495, 500, 505), flat, radius=3000).values
    assert found[1] == pytest.approx(0, abs=1e-9)
    assert found[0] == pytest.approx(found[2]) and 0 < found[0] < 0.06
    tower = correct(at_centre(505), flat, radius=3000, on_ground=False).values
    assert tower == pytest.approx(SLAB * 2670 * 5, rel=0.002)


def test_coarse_dem_against_the_true_surface():
    fine = rough_ground(600, 5, 60, slope=2.2)
    coarse = Grid(fine.values.reshape(100, 6, 100, 6).mean((1, 3)), fine.west, fine.north, 30, 30)
    stations = stations_on(fine, 40)
    truth = correct(stations, fine, radius=800).values
    tied, plain = (correct(stations, coarse, radius=800, on_ground=on).values for on in (1, 0))
    assert np.abs(tied - truth).mean() < min(0.05, np.abs(plain - truth).mean() / 2)


def test_curvature_lowers_distant_ground():
    dem = centred(lambda distance: 100 + 300.0 * (distance > 50_000), 401, 500)
    distance = np.linspace(50_000, 100_000, 2001)
    drop = distance**2 / (2 * 6_371_000)
    rings = (
        SLAB * 2670 * distance * (1 / np.hypot(distance, drop) - 1 / np.hypot(distance, drop - 300))
    )
    found = correct(at_centre(100), dem, radius=100_000, curved=True).values
    assert found == pytest.approx(rings.mean() * 50_000, rel=0.01) and found < 0


def test_coverage_and_stations_off_the_dem():
    dem, progress = Grid(np.full((300, 300), 50.0), 0, 0, 20, 20), Recorder()
    x, y = np.array([[3000, 3000, 1, -500], [-3000, -1, -1, -3000]])
    found = terrain_correction(Stations(x, y, x, 0 * x + 50), dem, radius=2500, progress=progress)
    assert found.coverage[:3] == pytest.approx([1, 0.5, 0.25], abs=0.005)
    assert np.isnan(found.values).tolist() == [False, False, False, True]
    assert "off the DEM" in progress.warnings[0] and "25 %" in progress.warnings[1]


def test_refusals_and_cancel():
    dem = rough_ground(64, 30, 20)
    with pytest.raises(InputError, match="No station lies on the DEM"):
        correct(at_centre(1500), dem)
    with pytest.raises(InputError, match="radius of 22 m"):
        correct(stations_on(dem, 2), dem, radius=22)
    with pytest.raises(CancelledError):
        terrain_correction(stations_on(dem, 50), dem, progress=Recorder(cancel_after=2))


def test_stations_on_every_edge_of_the_dem_are_tied_to_it():
    dem = Grid(np.full((21, 21), 100.0), -1050, 1050, 100, 100)
    x, y = np.array([-1050.0, 1050, 0, 0]), np.array([0.0, 0, -1050, 1050])
    corrections = correct(Stations(x, y, 0 * x, 0 * x + 110), dem).values
    assert corrections == pytest.approx(np.full(4, corrections[0]), abs=1e-6)
