"""A block model of any quantity, with all that is needed to read it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import InputError, round_size
from ..base.arrays import FloatArray, as_floats
from ..base.quantity import DENSITY, Quantity, as_quantity, from_linear, to_linear
from ..meshes.draped import DrapedMesh, layer_overlap
from ..spatial.grid import Grid


@dataclass(frozen=True, eq=False, init=False)
class BlockModel:
    """A value for each block of a mesh.

    Parameters
    ----------
    mesh : DrapedMesh
    values : ndarray of shape (layers, rows, columns)
        In the quantity's unit, top and north first. NaN is nodata.
    quantity : Quantity or str
        "density" (kg/m³), "resistivity" (ohm·m), or any other.
    background : float, optional
        The value that causes no anomaly. By default it is 0, which makes the values contrasts, or
        the median of a logarithmic quantity.
    colour_range : tuple of float, optional
        The ends of the colour scale that all views of the model share; by default as far below the
        background as above it.
    investigation_depth : array_like of shape (rows, columns), optional
        The depth (m) below which the data say nothing; by default that of the mesh.
    density : ndarray, optional
        Takes the place of `values`, so that ``dataclasses.replace(model, density=...)`` works.
    """

    mesh: DrapedMesh
    values: FloatArray
    quantity: Quantity
    background: float
    colour_range: tuple[float, float]
    investigation_depth: FloatArray

    def __init__(
        self,
        mesh: DrapedMesh,
        values: FloatArray,
        quantity: str = DENSITY,
        background: float | None = None,
        colour_range: tuple[float, float] | None = None,
        investigation_depth: ArrayLike | None = None,
        density: FloatArray | None = None,
    ) -> None:
        values = values if density is None else density
        values, quantity = as_floats(values), as_quantity(quantity)
        if investigation_depth is None:
            investigation_depth = np.full(mesh.ground.shape, mesh.max_depth)
        if values.shape != mesh.shape or np.shape(investigation_depth) != mesh.ground.shape:
            raise InputError("A block model needs one value for each block of its mesh.")
        if not np.isfinite(values).any() or np.isinf(values).any():
            raise InputError("A block model needs finite values; use NaN only for some blocks.")
        if background is None:
            background = float(np.nanmedian(values)) if quantity.logarithmic else 0.0
        if quantity.logarithmic and ((values <= 0).any() or not background > 0):
            raise InputError(f"A {quantity} must be above 0; give values, not their logarithms.")
        vars(self).update(mesh=mesh, values=values, quantity=quantity, background=background)
        vars(self).update(
            colour_range=colour_range or self._symmetric_range(),
            investigation_depth=np.asarray(investigation_depth, float),
        )

    @property
    def density(self) -> FloatArray:
        """The `values` of a model of density (kg/m³)."""
        if self.quantity != DENSITY:
            raise AttributeError(f"The model holds {self.quantity}, not density; use its values.")
        return self.values

    @property
    def contrast(self) -> FloatArray:
        """The values less the background, or the decimal logarithms of their ratios to it."""
        return to_linear(self.values, self.quantity) - to_linear(self.background, self.quantity)

    @property
    def label(self) -> str:
        """What the values are, such as "density contrast" or "resistivity"."""
        return self.quantity + " contrast" * (self.quantity == DENSITY and not self.background)

    @property
    def strongest_layer(self) -> int:
        """The index of the layer that holds the greatest contrast."""
        return int(np.nan_to_num(np.abs(self.contrast)).max(axis=(1, 2)).argmax())

    def layer(self, index: int) -> Grid:
        """Take one layer of blocks.

        Parameters
        ----------
        index : int
            From 0 at the top.

        Returns
        -------
        Grid
        """
        return self.mesh.ground.with_values(self.values[index])

    def sample(self, easting: ArrayLike, northing: ArrayLike) -> FloatArray:
        """Interpolate every layer at points on the map.

        Parameters
        ----------
        easting, northing : array_like
            In metres.

        Returns
        -------
        ndarray
            With the layers as a first axis; NaN outside the model and at nodata.
        """
        grids = map(self.mesh.ground.with_values, to_linear(self.values, self.quantity))
        layers = [grid.sample(easting, northing) for grid in grids]
        return from_linear(np.array(layers), self.quantity)

    def _symmetric_range(self) -> tuple[float, float]:
        half = colour_limit(np.abs(self.contrast), 0.8)
        ends = to_linear(self.background, self.quantity) + np.array([-half, half])
        low, high = from_linear(ends, self.quantity).tolist()
        return low, high


def colour_limit(sizes: FloatArray, fraction: float) -> float:
    """A round top for a scale: at least `fraction` of the peak, else unmoved by a few extremes."""
    return round_size(np.max([np.nanpercentile(sizes, 99.8), fraction * np.nanmax(sizes), 1e-3]))


def reference_contrast(model: BlockModel, mesh: DrapedMesh, quantity: Quantity) -> FloatArray:
    """The model's contrast on another mesh, by depth; its edges extend sideways only."""
    if model.quantity != quantity:
        raise InputError(f"The reference model holds {model.quantity}; choose one of {quantity}.")
    ground, (easting, northing) = model.mesh.ground, mesh.ground.centres()
    if np.isnan(ground.sample(easting, northing)).all():
        raise InputError("The reference model does not cover the data; choose one that does.")
    values = model.sample(
        np.clip(easting, ground.west, ground.east), np.clip(northing, ground.south, ground.north)
    )
    contrast = np.nan_to_num(to_linear(values, quantity) - to_linear(model.background, quantity))
    overlap = layer_overlap(model.mesh, mesh.depth_edges)
    return np.tensordot(overlap / mesh.thicknesses[:, None], contrast, 1)
