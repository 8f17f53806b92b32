"""Seeded surveys of random basins, on which the basement's defaults are set and then judged.

Each has a shape, a layout and a kind of noise, and 24 seeds in a row give every combination. None
is drawn from the inversion's own prior, and the gravity comes from a mesh three times as fine.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import fft, ndimage

from geoinv.core.gravity.basement.density_law import DensityLaw
from geoinv.core.gravity.basement.forward import basement_gravity
from geoinv.core.gravity.basement.geology import Wells
from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.profile import Profile
from geoinv.core.spatial.stations import Stations

SHAPES = ("smooth", "faulted", "rough", "buried")
LAYOUTS = ("grid", "scatter", "roads")
NOISES = ("white", "correlated")
FAMILIES = list(product(SHAPES, LAYOUTS, NOISES))
CALIBRATION, FRESH = range(48), range(4800, 4848)
_FINER = 3


@dataclass(frozen=True)
class Trial:
    """A buried basin comes with `wells` and an unknown level, and its contrast is 15 % off."""

    family: tuple
    truth: Grid
    data: object
    law: DensityLaw
    wells: object

    def score(self, depth, uncertainty=None):
        """Over the basin: the RMS error and sigma, against its depth, and the two-sigma cover."""
        truth, deepest = self.truth.sample(*depth.centres()), self.truth.values.max()
        basin = (truth > 0.05 * deepest) & np.isfinite(depth.values)
        error = (depth.values - truth)[basin]
        sigma = 0 * error if uncertainty is None else uncertainty.values[basin]
        sizes = (np.sqrt(np.mean(each**2)) / deepest for each in (error, sigma))
        return (*sizes, np.mean(np.abs(error) <= 2 * sigma))


@cache
def trial(seed, covered=False, denser=1):
    """A `covered` one has relief all over the map at a known level, and no bare ground.

    A `denser` one has so many times the rows and columns over the same area.
    """
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    family = ("covered", *family[1:]) if covered else family
    shape, layout, noise = family
    rows, columns = random.integers(36, 65), random.integers(48, 81)
    cell = float(random.choice([50, 200, 400, 500, 1000]))
    rows, columns, cell = round(denser * rows), round(denser * columns), cell / denser
    fine = Grid.blank((_FINER * rows, _FINER * columns), 4e5, 38e5, cell / _FINER, cell / _FINER)
    x, y = np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in fine.shape[::-1]))
    reliefs = dict(zip(SHAPES, (_lobes, _graben, _rough, _buried)), covered=_covered)
    depth = reliefs[shape](x, y, random)
    deepest = min(random.uniform(0.04, 0.14) * columns * cell, 5000)
    truth = fine.with_values(depth * deepest / depth.max())
    contrast = random.uniform(-550, -300)
    decay = (1.5 * deepest, contrast / 4) if random.random() < 0.3 else (None, 0.0)
    field = basement_gravity(truth, DensityLaw(contrast, *decay), extend=True).values
    white = np.ptp(field) * random.uniform(0.003, 0.02)
    if noise == "correlated":
        field = field + np.ptp(field) * random.uniform(0.015, 0.04) * _clutter(fine, random, denser)
        white /= 3
    wells, wrong = None, 1.0
    if shape == "buried":
        field, wrong = field + random.uniform(-200, 200), random.choice([0.85, 1.15])
        places = _placed(fine, *random.uniform(0.15, 0.85, (2, 6)))
        wells = Wells(*places, truth.sample(*places) * (1 + 0.01 * random.normal(size=6)))
    if layout == "grid":
        values = field[1::_FINER, 1::_FINER] + random.normal(0, white, (rows, columns))
        data = Grid(values, fine.west, fine.north, cell, cell)
    else:
        shares = random.uniform(0.01, 0.99, (2, random.integers(150, 700)))
        places = _placed(fine, *(shares if layout == "scatter" else _roads(random)))
        values = fine.with_values(field).sample(*places, order=3)
        data = Stations(*places, values + random.normal(0, white, values.size))
    return Trial(
        family, truth, data, DensityLaw(wrong * contrast, decay[0], wrong * decay[1]), wells
    )


def _placed(mesh, east, south):
    return mesh.west + east * (mesh.east - mesh.west), mesh.north - south * (
        mesh.north - mesh.south
    )


def _turned(x, y, random, spread=0.08):
    angle, (east, north) = random.uniform(0, np.pi), random.uniform(-spread, spread, 2)
    x, y = x - east, y - north
    return x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)


def _lobes(x, y, random):
    total, ending = 0, random.random() < 0.5
    for size in (1, *random.uniform(0.3, 0.8, random.integers(0, 3))):
        along, across = _turned(x, y, random, 0.08 if size == 1 else 0.22)
        squared = (along / random.uniform(0.16, 0.3)) ** 2 + (
            across / random.uniform(0.1, 0.2)
        ) ** 2
        total = total + size * (
            np.clip(1 - squared / 2.5, 0, None) ** 2 if ending else np.exp(-squared)
        )
    return total


def _graben(x, y, random):
    """A tilted block against a steep fault, or a flat one between two."""
    along, across = _turned(x, y, random)
    across = across + random.uniform(0, 0.04) * np.sin(random.uniform(4, 9) * along)
    half, heave = random.uniform(0.15, 0.27), random.uniform(0.005, 0.05)
    ends = np.clip(1 - (along / random.uniform(0.3, 0.6)) ** 2, 0, None)
    if random.random() < 0.65:
        floor = np.clip((half - across) / (2 * half), 0, None)
    else:
        floor = np.clip((half - across) / heave, 0, 1) * np.where(across > 0.03, 0.6, 1)
    return np.clip((across + half) / heave, 0, 1) * floor * ends


def _fractal(shape, random):
    """Self-affine relief, with a Hurst exponent from 0.4 to 0.9."""
    down, across = (fft.fftfreq(2 * n) * 2 * max(shape) for n in shape)
    amplitude = (down[:, None] ** 2 + across**2 + 36) ** (-(1 + random.uniform(0.4, 0.9)) / 2)
    relief = fft.ifft2(amplitude * fft.fft2(random.normal(size=amplitude.shape))).real
    relief = relief[: shape[0], : shape[1]]
    return (relief - relief.mean()) / relief.std()


def _rough(x, y, random):
    bowl, relief = _lobes(x / 1.2, y / 1.2, random), _fractal(x.shape, random)
    if random.random() < 0.5:
        return bowl * np.clip(1 + random.uniform(0.15, 0.35) * relief, 0, None)
    return np.clip(bowl - 0.2 + random.uniform(0.08, 0.2) * relief, 0, None)


def _buried(x, y, random):
    relief = _lobes(x / 1.2, y / 1.2, random) + random.choice([0, 0.08]) * _fractal(x.shape, random)
    return relief - relief.min() + random.uniform(0.3, 0.9)


def _covered(x, y, random):
    relief = _fractal(x.shape, random)
    if random.random() < 0.5:
        width = _FINER * random.uniform(2.5, 7)
        relief = ndimage.gaussian_filter(random.normal(size=x.shape), width, mode="wrap")
    return (relief - relief.min()) / np.ptp(relief) + random.uniform(0.1, 0.9)


def _clutter(mesh, random, denser=1):
    """Of unit deviation: smoothed white noise, or the field of small bodies near the surface."""
    width, white = denser * _FINER * random.uniform(1, 3), random.normal(size=mesh.shape)
    if random.random() < 0.5:
        field = ndimage.gaussian_filter(white, width, mode="wrap")
    else:
        bodies = white * (random.random(mesh.shape) < 0.01)
        down, across = (2 * np.pi * fft.fftfreq(n) for n in mesh.shape)
        field = fft.ifft2(fft.fft2(bodies) * np.exp(-width * np.hypot(down[:, None], across))).real
    return (field - field.mean()) / field.std()


def _roads(random):
    """Stations along winding roads, some from west to east and fewer across them."""
    along, roads = np.linspace(0.01, 0.99, random.integers(50, 90)), []
    for axis, count in enumerate((random.integers(3, 6), random.integers(2, 4))):
        for place in (np.arange(count) + random.uniform(0.3, 0.7, count)) / count:
            bend = 0.04 * np.sin(random.uniform(4, 10) * along + random.uniform(0, 6))
            across = np.clip(place + bend + random.uniform(-0.1, 0.1) * (along - 0.5), 0.01, 0.99)
            roads.append(np.roll([along, across], axis, axis=0))
    return np.hstack(roads)


def profile_trial(seed):
    """The deepest row of a trial's basin, as a 2D one with no wells.

    Correlated noise is longer than on a map, as it holds all that lies beside the line too.
    """
    case, random = trial(seed), np.random.default_rng([seed, 1])
    depth, cell = case.truth.values[case.truth.values.max(axis=1).argmax()], case.truth.cell_width
    law = DensityLaw(-500, 0.8 * depth.max(), -80) if random.random() < 0.5 else DensityLaw(-400)
    endless = Grid(np.tile(depth, (3, 1)), 0, 1.5e8, cell, 1e8)
    field = basement_gravity(endless, law, extend=True).values[1]
    noise = random.uniform(0.002, 0.01) * random.normal(size=depth.size)
    if case.family[2] == "correlated":
        width = random.uniform(0.015, 0.07) * depth.size
        clutter = ndimage.gaussian_filter1d(random.normal(size=depth.size), width, mode="wrap")
        noise = noise / 3 + random.uniform(0.015, 0.04) * clutter / np.sqrt(np.mean(clutter**2))
    points = np.s_[1::_FINER]
    values = (field + np.ptp(field) * noise)[points]
    profile = Profile.along_x(endless.easting[points], values)
    return Trial(("profile", "line", case.family[2]), endless, profile, law, None)
