"""UBC-GIF tensor mesh and model files."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...base import DEFAULT_PROGRESS, Progress
from ...base.arrays import FloatArray
from ...base.quantity import DENSITY, from_linear, to_linear
from ...meshes.draped import DrapedMesh, layer_overlap
from ...models.block_model import BlockModel
from ..staging import staged

# What UBC-GIF's programs write for the air.
UBC_NODATA = -100.0
_MAX_RELIEF_LAYERS = 60


def write_ubc_mesh(path: str | Path, model: BlockModel) -> None:
    """Write the UBC-GIF tensor mesh of a block model, in its metres.

    That format has flat layers. Under uneven ground they are equal ones through the relief,
    followed by the model's own below the lowest ground.

    Parameters
    ----------
    path : str or path
    model : BlockModel
    """
    ground, edges = model.mesh.ground, _flat_edges(model.mesh)
    rows, columns = ground.shape
    lines: list[Iterable[float]] = [
        (columns, rows, edges.size - 1),
        (ground.west, ground.south, edges[0]),
        [ground.cell_width] * columns,
        [ground.cell_height] * rows,
        -np.diff(edges),
    ]
    text = "".join(" ".join(f"{value:.12g}" for value in line) + "\n" for line in lines)
    with staged(path) as file:
        file.write_text(text, encoding="ascii")


def write_ubc_model(
    path: str | Path, model: BlockModel, *, progress: Progress = DEFAULT_PROGRESS
) -> None:
    """Write the values of a block model for the mesh of `write_ubc_mesh`.

    They run downwards fastest, then eastwards, then northwards, with -100 for air and nodata.

    Parameters
    ----------
    path : str or path
    model : BlockModel
        Densities become contrasts in g/cm³; any other quantity keeps its unit.
    progress : Progress, optional
    """
    mesh, edges, quantity = model.mesh, _flat_edges(model.mesh), model.quantity
    values = model.contrast / 1000 if quantity == DENSITY else to_linear(model.values, quantity)
    with staged(path) as new, new.open("w", encoding="ascii") as file:
        for row in reversed(range(mesh.shape[1])):
            progress.check()
            cells = _flattened(values[:, row].T, mesh, mesh.ground.values[row, :, None] - edges)
            cells = np.nan_to_num(from_linear(cells, quantity), nan=UBC_NODATA)
            file.write("".join(f"{value:.6g}\n" for value in cells.ravel().tolist()))


def _flat_edges(mesh: DrapedMesh) -> FloatArray:
    """Elevations (m), descending: equal layers through the relief, then the model's own."""
    highest, lowest = mesh.ground.values.max(), mesh.ground.values.min()
    count = min(math.ceil((highest - lowest) / mesh.thicknesses[0]), _MAX_RELIEF_LAYERS)
    return np.r_[np.linspace(highest, lowest, count, endpoint=False), lowest - mesh.depth_edges]


def _flattened(values: FloatArray, mesh: DrapedMesh, depths: FloatArray) -> FloatArray:
    """Means of (column, layer) values between `depths`; NaN where a cell's centre is outside."""
    overlap = layer_overlap(mesh, depths)
    means = np.einsum("cfl,cl->cf", overlap, values) / np.maximum(overlap.sum(axis=2), 1e-12)
    centres = (depths[:, 1:] + depths[:, :-1]) / 2
    return np.where((centres >= 0) & (centres <= mesh.max_depth), means, np.nan)
