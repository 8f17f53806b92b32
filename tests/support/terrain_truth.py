"""Rough synthetic ground, and its terrain correction summed over every cell."""

import numpy as np

from geoinv.core.spatial.grid import Grid
from geoinv.core.spatial.stations import Stations

G_MGAL = 6.6743e-6
SLAB = 2 * np.pi * G_MGAL
ROCK, WATER = 2670, 1030


def surface(function, cells=61, size=1000):
    """A function of x and y on a square grid about the origin."""
    grid = Grid(np.zeros((cells, cells)), -cells * size / 2, cells * size / 2, size, size)
    return grid.with_values(function(*grid.centres()) + grid.values)


def rough_ground(size, cell, relief, *, slope=1.8, base=1500.0, seed=0):
    """A fractal DEM whose amplitude spectrum falls as k^-slope; `relief` is its deviation."""
    wavenumber = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size))
    wavenumber[0, 0] = np.inf
    white = np.fft.rfft2(np.random.default_rng(seed).normal(size=(size, size)))
    heights = np.fft.irfft2(white * wavenumber**-slope, (size, size))
    return Grid(base + relief * heights / heights.std(), 500_000, 5_000_000, cell, cell)


def stations_on(dem, count, *, margin=0.3, seed=1):
    """Stations anywhere within their cells, each at its cell's height."""
    share = np.random.default_rng(seed).uniform(margin, 1 - margin, (2, count))
    row, column = share * np.array(dem.shape)[:, None]
    easting, northing = dem.west + column * dem.cell_width, dem.north - row * dem.cell_height
    height = dem.values[row.astype(int), column.astype(int)]
    return Stations(easting, northing, np.zeros(count), height)


def direct_sum(stations, dem, radius=np.inf, density=2670.0):
    """Nagy's formula in its logarithmic form, for a prism on each cell within `radius`."""
    easting, northing = dem.centres()
    sums = []
    for east, north, height in zip(stations.easting, stations.northing, stations.elevation):
        used = dem.valid & (np.hypot(easting - east, northing - north) <= radius)
        total = 0.0
        for i, j, k in np.ndindex(2, 2, 2):
            x = easting[used] - east + (i - 0.5) * dem.cell_width + 1e-4
            y = northing[used] - north + (j - 0.5) * dem.cell_height + 1e-4
            z = k * np.abs(dem.values[used] - height)
            r = np.sqrt(x * x + y * y + z * z)
            corner = z * np.arctan2(x * y, z * r) - x * _log(r, y, x, z) - y * _log(r, x, y, z)
            total = total - (-1) ** (i + j + k) * corner
        sums.append(G_MGAL * density * np.sum(total))
    return np.array(sums)


def ground_effect(dem, x, y, z):
    """The attraction of rock above sea level, less what the sea lacks, at or above sea level."""
    return layer_effect(dem, 0, dem.values, np.where(dem.values < 0, ROCK - WATER, ROCK), x, y, z)


def layer_effect(cells, bottom, top, density, x, y, z):
    """That of prisms between two elevations, negative where `top` is the lower, with no edge."""
    east = cells.west + cells.cell_width * np.arange(cells.shape[1] + 1.0)
    north = cells.north - cells.cell_height * np.arange(cells.shape[0] + 1.0)[:, None]
    east[[0, -1]] += [-1e9, 1e9]
    north[[0, -1], 0] += [1e9, -1e9]
    sums = []
    for point in zip(*(np.ravel(each) for each in np.broadcast_arrays(x, y, z))):
        total = 0.0
        for i, j, k in np.ndindex(2, 2, 2):
            a = (east[:-1], east[1:])[i] - point[0] + 1e-4
            b = (north[1:], north[:-1])[j] - point[1] + 1e-4
            c = point[2] - (top, bottom)[k]
            r = np.sqrt(a * a + b * b + c * c)
            corner = np.abs(c) * np.arctan2(a * b, np.abs(c) * r)
            corner = corner - a * _log(r, b, a, c) - b * _log(r, a, b, c)
            total = total - (-1) ** (i + j + k) * corner
        sums.append(G_MGAL * np.sum(density * total))
    return np.array(sums)


def _log(r, along, across, z):
    return np.log(np.where(along > 0, r + along, (across**2 + z**2) / (r + np.abs(along))))
