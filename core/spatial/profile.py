"""A line on the map, straight or bent, and measurements along it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from ..base import DEFAULT_PROGRESS, InputError, Progress
from ..base.arrays import BoolArray, FloatArray, as_floats
from .grid import Grid
from .stations import Stations

MIN_POINTS = 3
# Points that stray less than this fraction of a line's length from it form a traverse.
_TRAVERSE_WIDTH = 0.05
_MAX_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class ProfileLine:
    """A line on the map, straight or bent. Its end legs extend past its ends.

    Parameters
    ----------
    vertices : array_like or shapely LineString
        Rows of easting and northing (m).
    marks : array_like, optional
        The distance (m) at each vertex, for a line that was measured in another frame or from
        another origin. By default distance counts from the first vertex.

    Attributes
    ----------
    vertex_distance : ndarray
        The distance (m) at each vertex.
    length : float
        In metres.
    azimuth : float
        Degrees clockwise from the frame's north, from the first vertex to the last.
    """

    vertices: FloatArray
    marks: FloatArray | None = None

    def __post_init__(self) -> None:
        vertices = np.asarray(getattr(self.vertices, "coords", self.vertices), float)
        if vertices.ndim != 2 or vertices.shape[1] < 2:
            raise InputError("A profile line needs rows of easting and northing; give two or more.")
        vertices = vertices[:, :2]
        distinct = np.r_[True, np.diff(vertices, axis=0).any(axis=1)]
        if self.marks is not None:
            distinct &= np.r_[True, np.diff(self.marks) > 0]
            object.__setattr__(self, "marks", np.asarray(self.marks, float)[distinct])
        vertices = vertices[distinct]
        if len(vertices) < 2 or not np.isfinite(vertices).all():
            raise InputError("The profile line has no length; draw it between two places.")
        object.__setattr__(self, "vertices", vertices)

    @classmethod
    def fitted(cls, easting: FloatArray, northing: FloatArray) -> ProfileLine:
        """Fit a straight line to points, from the first to the last: eastwards, or northwards.

        Parameters
        ----------
        easting, northing : ndarray
            In metres.

        Returns
        -------
        ProfileLine
        """
        points = np.column_stack([easting, northing])
        centre = points.mean(axis=0)
        direction = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, -1]
        leading = 0 if abs(direction[0]) >= abs(direction[1]) - 1e-9 else 1
        direction *= np.sign(direction[leading])
        along = (points - centre) @ direction
        return cls(centre + np.outer([along.min(), along.max()], direction))

    @property
    def vertex_distance(self) -> FloatArray:
        if self.marks is not None:
            return self.marks
        return np.r_[0.0, np.cumsum(np.hypot(*np.diff(self.vertices, axis=0).T))]

    @property
    def length(self) -> float:
        return float(np.ptp(self.vertex_distance))

    @property
    def azimuth(self) -> float:
        """Degrees clockwise from the frame's north, from the first vertex to the last."""
        return float(np.degrees(np.arctan2(*(self.vertices[-1] - self.vertices[0]))) % 360)

    def locate(self, distance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Find points of the line on the map.

        Parameters
        ----------
        distance : ndarray
            Along the line (m).

        Returns
        -------
        easting, northing : ndarray
        """
        starts = self.vertex_distance[:-1]
        leg = np.clip(np.searchsorted(starts, distance, side="right") - 1, 0, None)
        directions = np.diff(self.vertices, axis=0) / np.diff(self.vertex_distance)[:, None]
        points = self.vertices[leg] + (distance - starts[leg])[..., None] * directions[leg]
        return points[..., 0], points[..., 1]

    def between(self, start: float, end: float) -> FloatArray:
        """Cut out a stretch of the line, with its bends.

        Parameters
        ----------
        start, end : float
            Distances along the line (m).

        Returns
        -------
        ndarray
            Its vertices.
        """
        bends = self.vertex_distance[1:-1]
        slack = 1e-6 * (end - start)
        inner = bends[(bends > start + slack) & (bends < end - slack)]
        return np.column_stack(self.locate(np.r_[start, inner, end]))

    def project(self, easting: FloatArray, northing: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Project points onto the line.

        Parameters
        ----------
        easting, northing : ndarray
            In metres.

        Returns
        -------
        distance : ndarray
            Along the line to each point's foot (m).
        offset : ndarray
            From the line (m), positive to its left.
        """
        distance, offset = np.zeros(np.shape(easting)), np.zeros(np.shape(easting))
        nearest = np.full(np.shape(easting), np.inf)
        marks, last = self.vertex_distance, len(self.vertices) - 2
        for leg, step in enumerate(np.diff(self.vertices, axis=0)):
            length = np.hypot(*step)
            east, north = step / length
            x, y = easting - self.vertices[leg, 0], northing - self.vertices[leg, 1]
            along, across = x * east + y * north, y * east - x * north
            stretch = (marks[leg + 1] - marks[leg]) / length
            # The nearest leg is found without extensions, which could cross other legs.
            gap = np.hypot(along - np.clip(along, 0, length), across)
            foot = np.clip(along, 0 if leg else -np.inf, np.inf if leg == last else length)
            closer = gap < nearest
            distance = np.where(closer, marks[leg] + stretch * foot, distance)
            offset = np.where(closer, np.copysign(np.hypot(along - foot, across), across), offset)
            nearest = np.minimum(nearest, gap)
        return distance, offset


@dataclass(frozen=True, eq=False)
class Profile:
    """Measurements along a line, at three or more points.

    Parameters
    ----------
    line : ProfileLine
    distance : array_like
        Along the line (m): strictly ascending, perhaps uneven.
    values : array_like
        All finite.
    elevation : array_like, optional
        In metres, positive up.
    error : array_like, optional
        One standard deviation.

    Attributes
    ----------
    length : float
        From the first point to the last (m).
    """

    line: ProfileLine
    distance: FloatArray
    values: FloatArray
    elevation: FloatArray | None = None
    error: FloatArray | None = None

    def __post_init__(self) -> None:
        for name in ("distance", "values", "elevation", "error"):
            if getattr(self, name) is not None:
                column = as_floats(getattr(self, name))
                if column.shape != (np.size(self.distance),) or not np.isfinite(column).all():
                    raise InputError(f"A profile needs one finite '{name}' at each distance.")
                object.__setattr__(self, name, column)
        self.require(MIN_POINTS, "a profile")
        if not (np.diff(self.distance) > 0).all():
            raise InputError("A profile's distances must ascend; sort them and merge repeats.")

    @classmethod
    def along_x(cls, distance: FloatArray, values: FloatArray) -> Profile:
        """Make a profile with no place on the map: its easting is its distance.

        Parameters
        ----------
        distance : array_like
            In metres.
        values : array_like

        Returns
        -------
        Profile
        """
        line = ProfileLine(np.array([[0.0, 0.0], [max(np.max(distance), 1.0), 0.0]]))
        return cls(line, distance, values)

    @classmethod
    def from_stations(
        cls,
        stations: Stations,
        line: ProfileLine | None = None,
        *,
        corridor: float | None = None,
        progress: Progress = DEFAULT_PROGRESS,
    ) -> Profile:
        """Move stations onto a line as `place_on_line` does, and average those that meet.

        Parameters
        ----------
        stations : Stations
        line : ProfileLine, optional
            By default the straight line that best fits the stations.
        corridor : float, optional
            The maximum distance (m) from the line.
        progress : Progress, optional

        Returns
        -------
        Profile
        """
        placed = place_on_line(
            stations.easting, stations.northing, line, corridor=corridor, progress=progress
        )
        order = np.flatnonzero(placed.used)[np.argsort(placed.distance[placed.used], kind="stable")]
        distance, chosen = placed.distance[order], stations.select(order)
        # Nearer than this, stations differ only through round-off or a change of CRS.
        apart = np.diff(distance) > max(1e-3, 1e-2 * np.ptp(distance) / distance.size)
        group = np.r_[0, np.cumsum(apart)]
        count = np.bincount(group)
        if count.size < group.size:
            progress.note(
                f"{count[count > 1].sum():,} stations share their distance along the line with "
                f"another and are averaged, which leaves {count.size:,} points."
            )

        def mean(column: FloatArray) -> FloatArray:
            return np.asarray(np.bincount(group, column) / count)

        return cls(
            placed.line,
            mean(distance),
            mean(chosen.values),
            None if chosen.elevation is None else mean(chosen.elevation),
            None if chosen.error is None else np.sqrt(mean(chosen.error**2) / count),
        )

    @classmethod
    def from_grid(
        cls, grid: Grid, line: ProfileLine, *, progress: Progress = DEFAULT_PROGRESS
    ) -> Profile:
        """Sample a grid along a line, once per cell, by cubic interpolation.

        Parameters
        ----------
        grid : Grid
        line : ProfileLine
            Its points off the grid or in nodata are left out.
        progress : Progress, optional

        Returns
        -------
        Profile
        """
        steps = min(max(round(line.length / grid.cell_size), 1), 50 * _MAX_SAMPLES)
        distance = np.linspace(0, line.length, steps + 1) + line.vertex_distance[0]
        values = grid.sample(*line.locate(distance), order=3)
        known = np.isfinite(values)
        if not known.any():
            raise InputError(
                "The line misses the grid's data; draw it across them, and check both CRSs."
            )
        progress.note(f"The grid is sampled every {line.length / steps:.4g} m along the line.")
        if not known.all():
            progress.warn(
                f"{(~known).sum():,} of the line's {known.size:,} points lie off the grid's data "
                "and are left out."
            )
        return cls(line, distance[known], values[known])

    def __len__(self) -> int:
        return self.distance.size

    @property
    def length(self) -> float:
        """From the first point to the last (m)."""
        return float(self.distance[-1] - self.distance[0])

    def spacing(self) -> float:
        """Median distance (m) between neighbours."""
        return float(np.median(np.diff(self.distance)))

    def with_values(self, values: FloatArray) -> Profile:
        """Make the same profile with other values.

        Parameters
        ----------
        values : array_like

        Returns
        -------
        Profile
        """
        return replace(self, values=values)

    def require(self, count: int, purpose: str) -> None:
        """Raise `InputError` if the profile has too few points.

        Parameters
        ----------
        count : int
            The minimum.
        purpose : str
            What needs them, for the message.
        """
        if len(self) < count:
            raise InputError(
                f"Too few points lie along the line ({len(self)}), as {purpose} needs at least "
                f"{count}; use a longer line, a wider corridor or denser data."
            )

    def resampled(self, spacing: float | None = None) -> Profile:
        """Resample the profile evenly by a cubic spline, for Fourier methods. Gaps are bridged.

        Parameters
        ----------
        spacing : float, optional
            The step to aim at (m); by default the profile's own.

        Returns
        -------
        Profile
            Without errors, as those of the new points are not independent.
        """
        step = spacing or max(self.spacing(), self.length / len(self) / 4)
        steps = min(max(round(self.length / step), MIN_POINTS - 1), _MAX_SAMPLES)
        even = np.linspace(self.distance[0], self.distance[-1], steps + 1)
        # A spline through two close, noisy points would swing widely between the others.
        group = np.unique(np.round((self.distance - even[0]) / (even[1] - even[0])), False, True)[1]
        knots, values = (
            np.bincount(group, each) / np.bincount(group) for each in (self.distance, self.values)
        )
        heights = None if self.elevation is None else np.interp(even, self.distance, self.elevation)
        return Profile(self.line, even, CubicSpline(knots, values)(even), heights)


@dataclass(frozen=True, eq=False)
class Placement:
    """Points projected onto a line, with an entry for each.

    Attributes
    ----------
    line : ProfileLine
    distance : ndarray
        Along the line (m).
    offset : ndarray
        From the line (m), positive to its left.
    used : ndarray of bool
        Whether the point lies beside the line and within the corridor.
    """

    line: ProfileLine
    distance: FloatArray
    offset: FloatArray
    used: BoolArray


def place_on_line(
    easting: FloatArray,
    northing: FloatArray,
    line: ProfileLine | None = None,
    *,
    corridor: float | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> Placement:
    """Project points, such as MT sites, onto a line, and pick those that lie along it.

    Parameters
    ----------
    easting, northing : array_like
        In metres.
    line : ProfileLine, optional
        Points beyond its ends are not used. By default the straight line that best fits them.
    corridor : float, optional
        The maximum distance (m) to either side. By default a traverse is used whole, and of a wider
        survey the points nearest the line.
    progress : Progress, optional

    Returns
    -------
    Placement
    """
    if corridor is not None and not corridor > 0:
        raise InputError("The corridor must be wider than 0 m; leave it unset to have it chosen.")
    if np.shape(easting) != np.shape(northing) or not np.isfinite([easting, northing]).all():
        raise InputError("Some points have no position; give each an easting and a northing.")
    points = np.unique(np.column_stack([easting, northing]), axis=0)
    if line is None and len(points) < 2:
        raise InputError("Too few points: all stand at one place; give several along a line.")
    chosen = line or ProfileLine.fitted(easting, northing)
    distance, offset = chosen.project(easting, northing)
    first, last = chosen.vertex_distance[[0, -1]]
    # A line drawn by eye from the first point to the last must not lose them.
    slack = 0.25 * min(_spacing(points), 0.04 * chosen.length)
    abreast = (distance >= first - slack) & (distance <= last + slack)
    if line is None:
        progress.note(
            f"No line was given, so the best-fitting straight one is used: {chosen.length:,.0f} m "
            f"long, towards {chosen.azimuth:.0f}° on the map, with points up to "
            f"{np.abs(offset).max():,.0f} m from it."
        )
        if corridor is None and np.std(offset) > _TRAVERSE_WIDTH * chosen.length:
            progress.warn(
                "The points do not follow one straight line, yet all are moved onto it; give a "
                "profile line to pick those along it."
            )
    elif corridor is None:
        corridor = _choose_corridor(chosen, points, np.abs(offset[abreast]))
    used = abreast & (np.abs(offset) <= (corridor or math.inf))
    if not used.any():
        gap = np.hypot(offset, distance - np.clip(distance, first, last)).min()
        raise InputError(
            f"The line misses the data: the nearest point is {gap:,.0f} m from it; draw it "
            "through the points, widen the corridor, or check both CRSs."
        )
    if corridor is not None:
        progress.note(
            f"{used.sum():,} of {used.size:,} points lie beside the line and within "
            f"{corridor:,.0f} m of it, and are used."
        )
    return Placement(chosen, distance, offset, used)


def _spacing(points: FloatArray) -> float:
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))


def _choose_corridor(line: ProfileLine, points: FloatArray, offsets: FloatArray) -> float:
    narrow = _TRAVERSE_WIDTH * line.length
    spacing = min(_spacing(points), 4 * narrow)
    # A strip that is many points wide is a survey, however narrow.
    in_file = offsets.size * spacing < 3 * line.length
    if offsets.size and in_file and np.percentile(offsets, 90) <= narrow:
        return math.ceil(max(2 * narrow, spacing))
    probes = np.column_stack(line.locate(line.vertex_distance[0] + np.linspace(0, line.length, 41)))
    typical_gap = float(np.median(KDTree(points).query(probes)[0]))
    return math.ceil(max(0.75 * spacing, min(1.5 * typical_gap, 2 * narrow)))
