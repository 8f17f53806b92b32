"""Stations at sea, in the air and underground, against closed forms and direct sums."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import dblquad

from geoinv.core import Grid, Stations, reduce_gravity
from support.progress import Recorder
from support.terrain_truth import (
    G_MGAL,
    ROCK,
    SLAB,
    WATER,
    ground_effect,
    rough_ground,
    stations_on,
    surface,
)


def at(x, height):
    x, height = np.broadcast_arrays(np.atleast_1d(x).astype(float), float(height))
    return Stations(x, 0 * x, 0 * x, height)


def removed(stations, dem, **options):
    """What the reduction takes off a free-air anomaly, and its warnings."""
    log = Recorder()
    result = reduce_gravity(stations, None, dem=dem, reading="free air", progress=log, **options)
    return -result.complete_bouguer, log.warnings


# The ground, the station's height, the options, and the thickness times density that is removed.
LEVEL_GROUND = {
    "ship": (-3000, 0, {}, -3000 * (ROCK - WATER)),
    "deck": (-3000, 12, {}, -3000 * (ROCK - WATER)),
    "flight over the sea": (-3000, 2500, {}, -3000 * (ROCK - WATER)),
    "flight over land": (800, 4000, {"on_ground": False}, 800 * ROCK),
    "mine": (800, -700, {"on_ground": False}, -700 * ROCK - 1500 * ROCK),
    "sea floor": (-3000, -3000, {"sea": True}, -3000 * (ROCK + WATER)),
    "submarine": (-3000, -600, {"on_ground": False, "sea": True}, -3000 * ROCK + 1800 * WATER),
    "depression": (-100, -100, {"sea": False}, -100 * ROCK),
    "flight over a depression": (-100, 900, {"sea": False, "on_ground": False}, -100 * ROCK),
}


@pytest.mark.parametrize("case", LEVEL_GROUND)
def test_level_ground_is_a_slab_whatever_the_radius_and_the_dem_s_extent(case):
    ground, height, options, mass = LEVEL_GROUND[case]
    dem = surface(lambda x, y: ground)
    found, warnings = removed(at(0, height), dem, **options)
    assert found == pytest.approx(SLAB * mass, rel=1e-6) and not warnings
    dem.values[25:35, 32:40] = np.nan
    found, _ = removed(at([0, 30_000], height), dem, radius=5000, **options)
    assert found == pytest.approx(SLAB * mass, rel=1e-6)


def test_a_ship_over_a_gap_takes_the_nearest_depth():
    dem = surface(lambda x, y: np.where(np.hypot(x, y) < 3000, np.nan, -2000))
    found, warnings = removed(at(0, 0), dem)
    assert found == pytest.approx(-SLAB * 2000 * (ROCK - WATER)) and "does not fill" in warnings[0]


@pytest.mark.parametrize(("depth", "density"), [(100, ROCK), (3000, ROCK + WATER)])
def test_stations_below_sea_level_are_told_of_the_setting(depth, density):
    found, (warning,) = removed(at(0, -depth), surface(lambda x, y: -depth))
    assert found == pytest.approx(-SLAB * depth * density) and "BELOW_SEA_LEVEL" in warning


@pytest.mark.parametrize(("ground", "height"), [(-4000, 0), (-4000, 3000), (1500, 5000)])
def test_with_curvature_level_ground_is_a_spherical_cap(ground, height):
    def ring(angle, radius):
        station = 6_371_000 + height
        squared = (station - radius) ** 2 + 4 * station * radius * np.sin(angle / 2) ** 2
        return radius**2 * np.sin(angle) * (station - radius * np.cos(angle)) / squared**1.5

    cap = dblquad(ring, 6_371_000, 6_371_000 + ground, 0, 166_735 / 6_371_000, epsrel=1e-6)[0]
    found, _ = removed(at(0, height), surface(lambda x, y: ground), curvature=True, on_ground=False)
    assert found == pytest.approx(SLAB * cap * (ROCK - WATER * (ground < 0)), rel=1e-4)


def test_a_ship_across_a_step_in_the_sea_floor():
    x, shallow, deep = np.array([-6000, -1000, 500, 4000]), 1000, 4000
    dem = surface(lambda x, y: np.where(x < 0, -shallow, -deep), cells=160, size=1000)

    def edge(z):
        return z * (np.pi / 2 + np.arctan(x / z)) + x / 2 * np.log(x * x + z * z)

    step = SLAB * shallow + 2 * G_MGAL * (edge(deep) - edge(shallow))
    (warning,) = removed(at(x, 0), dem)[1]
    assert "RADIUS" in warning
    found, _ = removed(at(x, 0), dem, radius=70_000)
    assert found == pytest.approx(-step * (ROCK - WATER), rel=0.002)


def test_a_ship_over_the_top_of_a_seamount():
    dem = surface(lambda x, y: np.maximum(-500 - 0.25 * np.hypot(x, y), -4000), 301, 160)
    depth = np.linspace(500, 4000, 3501)
    cone = np.mean(1 - depth / np.hypot(depth, (depth - 500) / 0.25)) * 3500
    found, _ = removed(at(0, 0), dem)
    assert found == pytest.approx(SLAB * (ROCK - WATER) * (cone - 4000), rel=0.003)


@pytest.mark.parametrize(("base", "height"), [(1500, 3000), (-2500, 0), (0, 1500)])
def test_rough_ground_equals_the_direct_sum(base, height):
    dem = rough_ground(64, 500, 300, base=base)
    dem = dem.with_values(np.pad(dem.values[16:-16, 16:-16], 16, constant_values=base - 200))
    wide = Grid(np.pad(dem.values, 24, "edge"), dem.west - 12_000, dem.north + 12_000, 500, 500)
    stations = replace(stations_on(dem, 6, margin=0.4), elevation=np.full(6, float(height)))
    truth = ground_effect(dem, stations.easting, stations.northing, height)
    found, _ = removed(stations, wide, on_ground=False)
    assert found == pytest.approx(truth, abs=0.03)


def test_a_station_on_the_shore_stays_on_land():
    dem = surface(lambda x, y: np.where(x < -500, 40, -20))
    (shore, offshore), _ = removed(at([0, 5000], 30), dem)
    assert shore == pytest.approx(SLAB * ROCK * 30, abs=0.15)
    assert offshore == pytest.approx(-SLAB * (ROCK - WATER) * 20, abs=0.02)
