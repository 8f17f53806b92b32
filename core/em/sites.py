"""What surveys of MT sites and of TEM soundings share: columns, names and map positions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import InputError, Progress, distinct_names, listed
from ..base.arrays import FloatArray, IntArray


def joined(soundings: Sequence[Any], attribute: str) -> Any:
    """An array of each sounding, such as "impedance", one after another."""
    if not soundings:
        raise InputError("There are no sites; give at least one.")
    return np.concatenate([getattr(each, attribute) for each in soundings])


def per_row(soundings: Sequence[Any], values: Sequence[Any]) -> Any:
    """A column from an entry per sounding: one value for the site, or one for each row."""
    return np.concatenate([np.full(len(each), value) for each, value in zip(soundings, values)])


def site_positions(count: int, easting: ArrayLike, northing: ArrayLike) -> FloatArray:
    """Eastings and northings (m) as two rows, with NaN where a site has none."""
    if not np.shape(easting) == np.shape(northing) == (count,):
        raise InputError(f"Each of the {count:,} sites needs an easting and a northing; give them.")
    return np.array([easting, northing], float)


def placed_sites(names: Sequence[str], positions: FloatArray, progress: Progress) -> IntArray:
    """The indices of the sites that have a position. A warning names the others."""
    known = np.isfinite(positions).all(axis=0)
    if not known.any():
        raise InputError("No site has a position; give the sites theirs.")
    if lost := [name for name, placed in zip(names, known) if not placed]:
        progress.warn(f"Sites without a position are left out: {listed(lost)}.")
    return np.flatnonzero(known)


def warn_of_shared_positions(
    names: Sequence[str], x: Sequence[float], y: Sequence[float], progress: Progress
) -> None:
    """Name the sites that stand on one point, as when files copy a position."""
    groups = ({names[i].casefold(): names[i] for i in each} for each in shared_positions(x, y))
    if shared := [listed(list(group.values())) for group in groups if len(group) > 1]:
        more = f"; and {len(shared) - 3:,} more such groups" if len(shared) > 3 else ""
        progress.warn(
            f"Different sites stand on one point ({'; '.join(shared[:3])}{more}); if they stood "
            "apart, correct their positions."
        )


def shared_positions(x: Sequence[float], y: Sequence[float]) -> list[list[int]]:
    """The indices of the sites on each point that has several. 0, 0 and NaN are no position."""
    points: dict[tuple[float, float], list[int]] = {}
    for index, point in enumerate(zip(x, y)):
        if abs(point[0]) + abs(point[1]) > 0:
            points.setdefault(point, []).append(index)
    return [group for group in points.values() if len(group) > 1]


def unique_names(names: Sequence[str], progress: Progress) -> list[str]:
    """With _2, _3 and so on after repeats, which a warning lists."""
    distinct = distinct_names(names)
    if renamed := [new for new, old in zip(distinct, names) if new != old]:
        progress.warn(f"Different sites share a name; the repeats are called {listed(renamed)}.")
    return distinct
