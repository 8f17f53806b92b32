"""The Bouguer and isostatic corrections of a grid against Harmonica's prism layers."""

import numpy as np
from harness import Row, measure, memory_row, speed_row

from geoinv.core import Grid, reduce_grid
from support.progress import Recorder
from support.terrain_truth import ROCK, WATER, rough_ground

SIZE, SAMPLE = 1000, 40
CELLS = np.random.default_rng(0).integers(0, SIZE**2, SAMPLE)


def _coast():
    """Its rim is at sea level, as Harmonica's layers end there."""
    return Grid(np.pad(rough_ground(SIZE - 2, 200, 900, base=0).values, 1), 0, 0, 200, 200)


def _ours():
    dem = _coast()

    def work():
        result = reduce_grid(dem.with_values(0 * dem.values), dem, sea=True, progress=Recorder())
        return [each.values.flat[CELLS] for each in (result.ground_effect, result.root_effect)]

    return work


def _harmonica():
    import harmonica

    dem = _coast()
    places = tuple(each.flat[CELLS] for each in (*dem.centres(), np.maximum(dem.values, 0)))
    axes, ground = (dem.easting, dem.northing[::-1]), dem.values[::-1]
    water = {"water": (np.maximum(-ground, 0), WATER)}
    moho = -harmonica.isostatic_moho_airy(ground, water, ROCK, ROCK + 600, 30_000)
    layers = [
        harmonica.prism_layer(axes, top, base, {"density": np.where(top < base, below, above)})
        for top, base, below, above in ((ground, 0, WATER - ROCK, ROCK), (moho, -30e3, -600, 600))
    ]
    layers[0].prism_layer.gravity(tuple(each[:1] for each in places), "g_z")
    return lambda: [layer.prism_layer.gravity(places, "g_z") for layer in layers]


def rows():
    ours, theirs = measure(_ours), measure(_harmonica)
    case = f"Bouguer and isostatic grids of {SIZE} × {SIZE} cells (Harmonica scaled from {SAMPLE})"
    yield speed_row(case, ours.seconds, "Harmonica", theirs.seconds * SIZE**2 / SAMPLE, 1000)
    error = np.abs(np.subtract(ours.result, theirs.result)).max()
    yield Row("Their difference from Harmonica", f"{error:.2f} mGal", "0.2 mGal", error < 0.2)
    yield memory_row("Their memory", ours, 1)
