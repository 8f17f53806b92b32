"""Seeded land surveys without a mistake, from a building site to a province."""

from dataclasses import dataclass, replace

import numpy as np

from geoinv.core import Grid, Stations, reduce_gravity
from support.progress import Recorder
from support.terrain_truth import G_MGAL, direct_sum, rough_ground

CELLS = 64


@dataclass(frozen=True)
class FieldSurvey:
    """`stations` hold absolute gravity (mGal). The DEM is coarser than the true ground."""

    stations: Stations
    latitude: np.ndarray
    dem: Grid
    radius: float

    def changed(self, **columns):
        return replace(self, stations=replace(self.stations, **columns))

    def reduced(self, dem=False, **options):
        """The result, and the warnings."""
        progress = Recorder()
        if dem is not False:
            options |= {"dem": self.dem if dem is True else dem, "radius": self.radius}
        result = reduce_gravity(self.stations, self.latitude, **options, progress=progress)
        return result, progress.warnings


def field_survey(seed, *, width=None, count=None, layout=None):
    """Rough ground of any density, buried bodies, noise and, in every second one, a valley fill."""
    random = np.random.default_rng(seed)
    width = width or 10 ** random.uniform(2.7, 5)
    count = count or int(10 ** random.uniform(1.1, 2.3))
    relief = random.uniform(0.05, 1) * 1.2 * np.sqrt(width)
    base = 4 * relief + random.uniform(20, 1500)
    ground = rough_ground(CELLS, 1.6 * width / CELLS, relief, slope=2.1, base=base, seed=seed)
    x, y = _places(random, count, layout or random.choice(["scatter", "line", "lines"]))
    x, y = ground.west + width * (0.3 + x), ground.north - width * (0.3 + y)
    height = ground.sample(x, y, order=0)
    stations, density = Stations(x, y, 0 * x, height), random.uniform(2000, 2900)
    slab = 2 * np.pi * G_MGAL
    terrain = direct_sum(stations, ground, 0.3 * width, density)
    free_air = random.normal(10, 25) + slab * density * (height - base) - terrain
    for _ in range(12):
        depth = width * 10 ** random.uniform(-1.5, -0.5)
        mass = 4.19 * min(0.6 * depth, 5000) ** 3 * random.normal(0, 200)
        east, north = np.array([x.min(), y.min()]) + width * random.uniform(0, 1, 2)
        free_air += G_MGAL * mass * depth / ((x - east) ** 2 + (y - north) ** 2 + depth**2) ** 1.5
    free_air -= (seed % 2) * slab * 400 * 3 * np.maximum(base - height, 0)
    latitude = random.uniform(-60, 60) + (y - y.mean()) / 111_000
    sine = np.sin(np.radians(latitude)) ** 2
    # The series of 1980 for normal gravity.
    normal = 978032.7 * (1 + 0.0053024 * sine - 0.0000232 * sine * (1 - sine))
    gravity = normal - 0.3086 * height + free_air + random.normal(0, 0.03, count)
    coarse = ground.values.reshape(CELLS // 2, 2, CELLS // 2, 2).mean(axis=(1, 3))
    dem = Grid(coarse, ground.west, ground.north, 2 * ground.cell_width, 2 * ground.cell_height)
    return FieldSurvey(stations.with_values(gravity), latitude, dem, 0.25 * width)


def _places(random, count, layout):
    along = (np.arange(count) + random.uniform(0.2, 0.8, count)) / count
    if layout == "line":
        return along, 0.5 + 0.1 * np.sin(5 * along)
    if layout == "lines":
        return 4 * along % 1, 0.125 + np.floor(4 * along) / 4
    return random.uniform(0, 1, (2, count))
