"""Depth to basement against one forward pass of Harmonica over the same prisms."""

from __future__ import annotations

import numpy as np
from harness import Row, measure, memory_row, speed_row

from geoinv.core.gravity.basement.forward import basement_gravity
from geoinv.core.gravity.basement.geology import Geology
from support.basins import Synthetic, hills, invert

NAMES = {"bott": "Bott", "gauss-newton": "Gauss-Newton"}


def basin(cells: int) -> Synthetic:
    return Synthetic(depth=3000.0, size=32_000.0, cells=(cells, cells))


def inversion(cells: int, method: str, finer: int = 1, ensemble: int = 0):
    """Data from the inversion's own mesh (`finer` = 1) serve only for timing."""
    truth = basin(cells)
    grid = truth.grid(0.01, finer=finer)
    return lambda: truth.error(invert(grid, truth.law, method, ensemble=ensemble).depth)


def terrain():
    depth = basin(128).truth()
    geology = Geology(dem=hills(depth))
    return lambda: basement_gravity(depth, -400, geology=geology).values


def harmonica_pass():
    """Under 800 m of relief, which costs Harmonica the same as flat ground."""
    import harmonica

    depth = basin(128).truth()
    x, y = (each.ravel() for each in depth.centres())
    top, half = hills(depth).values.ravel(), depth.cell_size / 2
    prisms = np.array([x - half, x + half, y - half, y + half, top - depth.values.ravel(), top]).T
    density = np.full(x.size, -400.0)
    harmonica.prism_gravity((x[:4], y[:4], top[:4]), prisms, density, "g_z")
    return lambda: harmonica.prism_gravity((x, y, top), prisms, density, "g_z")


def rows():
    peer = measure(harmonica_pass)
    for method, least in (("bott", 100), ("gauss-newton", 50)):
        ours = measure(inversion, 128, method, repeats=5)
        case = f"Whole {NAMES[method]} inversion, 128 × 128, against one forward pass"
        yield speed_row(case, ours.seconds, "Harmonica", peer.seconds, least)
        ratio = measure(inversion, 128, method, 1, 32, repeats=2).seconds / ours.seconds - 1
        case, measured = "Its uncertainty, from 32 draws", f"{ratio:.1f} times the inversion"
        yield Row(case, measured, "at most 20 times", ratio <= 20)
    ours, case = measure(terrain, repeats=3), "Forward model under 800 m of relief, 128 × 128"
    yield speed_row(case, ours.seconds, "Harmonica", peer.seconds, 30)
    miss = np.abs(ours.result.ravel() - peer.result).max() / np.abs(peer.result).max()
    yield Row(
        "Its largest difference from Harmonica", f"{miss:.1e} of the peak", "1e-3", miss < 1e-3
    )
    tenth, whole = measure(inversion, 316, "bott", repeats=2), measure(inversion, 1000, "bott")
    yield memory_row("Bott, 1000 × 1000", whole, 2)
    growth = whole.seconds / tenth.seconds
    measured = f"{growth:.1f} times the time ({tenth.seconds:.3g} s for 316 × 316)"
    yield Row("Bott, ten times the cells", measured, "at most 20 times", growth <= 20)
    large = measure(inversion, 1000, "gauss-newton")
    yield Row("Gauss-Newton, 1000 × 1000", f"{large.gigabytes:.2f} GB, {large.seconds:.3g} s")
    ratio = large.seconds / whole.seconds
    measured = f"{ratio:.1f} times the time"
    yield Row("Gauss-Newton against Bott, 1000 × 1000", measured, "at most 3 times", ratio <= 3)
    errors = {name: measure(inversion, 316, method, 3).result for method, name in NAMES.items()}
    yield Row(
        "RMS depth error at 316 × 316, of data from a mesh three times as fine with 1 % noise",
        ", ".join(f"{name} {100 * error:.2f} %" for name, error in errors.items()),
        "3 % of the depth",
        max(errors.values()) < 0.03,
    )
