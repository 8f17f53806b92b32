"""What is known of a basin apart from its gravity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ...base import InputError
from ...base.arrays import BoolArray, FloatArray, IntArray, as_floats
from ...spatial.grid import Grid
from .density_law import DensityLaw, check_contrast

if hasattr(shapely, "intersects_xy"):
    _contains = shapely.contains_xy
else:
    from shapely.vectorized import contains as _contains  # type: ignore[no-redef]

_TOLERANCE_FRACTION = 0.02
_MIN_TOLERANCE = 1.0
_YES, _NO = ("", "1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")


@dataclass(frozen=True, eq=False)
class Wells:
    """Depths to basement from wells or seismic picks. All but the positions may be single values.

    Parameters
    ----------
    easting, northing : array_like
        In the data's metric frame (m).
    depth : array_like
        Below the ground (m).
    tolerance : array_like, optional
        How far (m) the model may differ; by default 2 % of each depth, and 1 m at least.
    reached : array_like, optional
        True or "yes" for a well that reached basement. False or "no" gives only a minimum depth.
    names : array_like of str, optional
        For messages; by default the wells are numbered from 1.
    error : array_like, optional
        One standard deviation (m), for picks that are not exact, such as those of seismic, MT or
        Euler's method. A pick that has one is weighed by it, and not held to its tolerance.
    """

    easting: FloatArray
    northing: FloatArray
    depth: FloatArray
    tolerance: FloatArray = np.nan  # type: ignore[assignment]
    reached: BoolArray = True  # type: ignore[assignment]
    names: np.ndarray = ""  # type: ignore[assignment]
    error: FloatArray = np.nan  # type: ignore[assignment]

    def __post_init__(self) -> None:
        count = np.size(self.easting)
        words = np.char.lower(np.char.strip(np.asarray(self.reached, str)))
        if odd := set(words.flat).difference(_YES, _NO):
            raise InputError(
                f"'{min(odd)[:40]}' does not say whether a well reached basement; use yes or 1 if "
                "it did, and no or 0 if it stopped short."
            )
        object.__setattr__(self, "reached", np.isin(words, _YES))
        kinds = {"reached": bool, "names": str}
        for name, column in list(vars(self).items()):
            values = np.ravel(
                np.asarray(column, kinds[name]) if name in kinds else as_floats(column)
            )
            if values.size not in (1, count):
                raise InputError(f"The wells need one entry in '{name}' for each easting.")
            object.__setattr__(self, name, np.broadcast_to(values, count))
        if not np.isfinite([self.easting, self.northing, self.depth]).all():
            raise InputError("Some wells have no position or depth; leave those wells out.")
        numbers = np.arange(1, count + 1).astype(str)
        object.__setattr__(self, "names", np.where(self.names == "", numbers, self.names))
        if (self.depth < 0).any():
            first = int(np.argmax(self.depth < 0))
            raise InputError(
                f"Well {self.names[first]} has a negative depth ({self.depth[first]:g} m); give "
                "depths in metres below the ground, not elevations."
            )
        if (self.tolerance < 0).any():
            raise InputError("The wells' tolerance is negative; give it in metres.")
        if (self.error < 0).any() or np.isinf(self.error).any():
            raise InputError("Some wells' error is negative or infinite; give it in metres.")
        # An error of zero is how an exact well is usually written.
        object.__setattr__(self, "error", np.where(self.error > 0, self.error, np.nan))
        usual = np.maximum(_TOLERANCE_FRACTION * self.depth, _MIN_TOLERANCE)
        given = np.isfinite(self.tolerance)
        object.__setattr__(self, "tolerance", np.where(given, self.tolerance, usual))

    def __len__(self) -> int:
        return self.depth.size

    @property
    def deviation(self) -> FloatArray:
        """The standard deviation (m) of each depth: its `error`, or else half its tolerance."""
        firm = np.maximum(self.tolerance, _MIN_TOLERANCE) / 2
        return np.where(np.isnan(self.error), firm, self.error)

    def select(self, which: BoolArray | IntArray) -> Wells:
        """Keep some of the wells.

        Parameters
        ----------
        which : ndarray
            A mask, or indices.

        Returns
        -------
        Wells
        """
        return Wells(**{name: column[which] for name, column in vars(self).items()})

    def misses(self, modelled: FloatArray) -> FloatArray:
        """Compare a model with the wells.

        Parameters
        ----------
        modelled : ndarray
            Its depth (m) at each well.

        Returns
        -------
        ndarray
            Modelled minus drilled depth (m); 0 where basement lies below a well that stopped short.
        """
        difference = modelled - self.depth
        return np.where(self.reached, difference, np.minimum(difference, 0))


@dataclass(frozen=True, eq=False)
class Geology:
    """What is known of a basin apart from its gravity, in the data's metric frame.

    Parameters
    ----------
    outcrop : sequence of shapely polygons
        Exposed basement. The depth is zero there, and the data on it give the regional field.
    wells : Wells, optional
    faults : sequence of shapely lines
        The depth may step across them.
    zones : sequence of (shapely polygon, float)
        Each with its own surface contrast (kg/m³), to which the whole density law is scaled.
    dem : Grid, optional
        The elevation of the ground (m).
    top : Grid, optional
        The depth (m) of the base of a known layer, below which the density law applies.
    top_contrast : float
        That layer's contrast (kg/m³); 0 if the data are free of it already.
    """

    outcrop: Sequence[BaseGeometry] = ()
    wells: Wells | None = None
    faults: Sequence[BaseGeometry] = ()
    zones: Sequence[tuple[BaseGeometry, float]] = ()
    dem: Grid | None = None
    top: Grid | None = None
    top_contrast: float = 0.0

    def __post_init__(self) -> None:
        if not all(shape.area for shape in self.outcrop):
            raise InputError("Some of the outcrop has no area; give it as polygons.")
        if not all(shape.length for shape in self.faults):
            raise InputError("Some faults have no length; give them as lines.")
        if self.top_contrast:
            check_contrast(self.top_contrast)
            if self.top is None:
                raise InputError("The layer above has a contrast but no base; give the top too.")


def inside(
    polygons: Sequence[BaseGeometry], easting: FloatArray, northing: FloatArray
) -> BoolArray:
    result = np.zeros(easting.shape, bool)
    for polygon in polygons:
        west, south, east, north = polygon.bounds
        near = (easting >= west) & (easting <= east) & (northing >= south) & (northing <= north)
        if near.any():
            result[near] |= _contains(polygon, easting[near], northing[near])
    return result


def zone_scale(geology: Geology, mesh: Grid, law: DensityLaw) -> FloatArray | float:
    """Each cell's factor on the law. Of overlapping polygons the last counts."""
    if not geology.zones:
        return 1.0
    scale, centres = np.ones(mesh.shape), mesh.centres()
    for polygon, contrast in geology.zones:
        check_contrast(contrast)
        if contrast * law.contrast < 0:
            raise InputError(
                f"A polygon's contrast ({contrast:g} kg/m³) differs in sign from the main one "
                f"({law.contrast:g}); give contrasts, not densities, and all of one sign."
            )
        scale[inside([polygon], *centres)] = contrast / law.contrast
    return scale


def joined_cells(faults: Sequence[BaseGeometry], mesh: Grid) -> BoolArray | None:
    """The pairs of neighbours, first down and then across, that no fault parts; None for all."""
    rows, columns = mesh.shape
    down, across = np.ones((rows - 1, columns), bool), np.ones((rows, columns - 1), bool)
    for vertices in outlines(faults):
        # The shift decides on which side a centre lies when the fault runs through it.
        row, column = mesh.position(*vertices.T)
        row, column = row + 1.3e-6, column + 0.7e-6
        _cut(across, row, column)
        _cut(down.T, column, row)
    joined = np.r_[down.ravel(), across.ravel()]
    return None if joined.all() else joined


def _cut(links: BoolArray, row: FloatArray, column: FloatArray) -> None:
    """Clear the links along each row that the line crosses."""
    first = np.clip(np.ceil(np.minimum(row[:-1], row[1:])), 0, len(links)).astype(int)
    count = np.clip(np.ceil(np.maximum(row[:-1], row[1:])), 0, len(links)).astype(int) - first
    leg = np.repeat(np.arange(count.size), count)
    crossed = first[leg] + np.arange(leg.size) - (np.cumsum(count) - count)[leg]
    place = column[leg] + (crossed - row[leg]) * np.diff(column)[leg] / np.diff(row)[leg]
    within = (place >= 0) & (place < links.shape[1])
    links[crossed[within], place[within].astype(int)] = False


def outlines(shapes: Sequence[BaseGeometry]) -> Iterator[FloatArray]:
    """The vertices of each line, and of each ring of a polygon."""
    for shape in shapes:
        if hasattr(shape, "geoms"):
            yield from outlines(list(shape.geoms))
        elif shape.geom_type == "Polygon":
            yield from outlines([shape.boundary])
        else:
            yield np.array(shape.coords)[:, :2]
