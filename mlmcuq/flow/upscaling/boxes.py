"""The permeability of a box that holds many of a grid's cells, from Cardwell and Parsons's bounds.

For flow along an axis, walls between the lines of cells can only lessen it, and that gives the lower
bound: harmonic means along the lines, then their arithmetic mean. Mixing within each slice across the
flow can only add to it, and that gives the upper: arithmetic means first. For layers both are exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.kernels.calling import Record, function
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.mesh import Mesh

FLOOR = 1e-9
"""The share of a cell's largest permeability that it keeps along an axis where it has none."""


class Boxes(NamedTuple):
    low: Floats
    """(boxes, dimension), as is `high`."""
    high: Floats
    tolerance: float
    """A box that reaches no further than this into a cell of the grid does not meet it."""

    @classmethod
    def round_cells(cls, mesh: Mesh) -> "Boxes":
        low, high = mesh.points[mesh.cells[:, 0]], mesh.points[mesh.cells[:, 0]]
        for vertices in mesh.cells.T[1:]:
            np.minimum(low, corners := mesh.points[vertices], out=low)
            np.maximum(high, corners, out=high)
        return cls(low, high, mesh.tolerance)

    @classmethod
    def between(cls, ticks: Sequence[Floats], tolerance: float) -> "Boxes":
        """With the last axis fastest."""
        low, high = (
            np.stack(np.meshgrid(*(axis[ends] for axis in ticks), indexing="ij"), axis=-1)
            for ends in (np.s_[:-1], np.s_[1:])
        )
        return cls(low.reshape(-1, len(ticks)), high.reshape(-1, len(ticks)), tolerance)


def upscaled(grid: PlacedGrid, boxes: Boxes, mixed: bool) -> Floats:
    """(boxes, 1 or dimension). All zeros where, along some axis, no line of active cells crosses the box.

    It is the geometric mean of the bounds, which is exact for a chequerboard. Mixed elements choke a
    channel that winds from cell to cell, so where a box can hold one they take the root mean square.
    """
    values = grid.values if grid.values.all() else np.maximum(grid.values, FLOOR * grid.values.max(axis=0))
    lower, upper, widest = flow_bounds(values, grid.ticks, boxes)
    means = np.sqrt(lower) * np.sqrt(upper)
    if mixed:
        means[widest > 2] = np.hypot(lower[widest > 2], upper[widest > 2]) / np.sqrt(2)
    means = np.maximum(means, FLOOR * means.max(axis=1, keepdims=True)) * lower.all(axis=1, keepdims=True)
    return means[:, :1].copy() if (means == means[:, :1]).all() else means


def flow_bounds(values: Floats, ticks: Sequence[Floats], boxes: Boxes) -> tuple[Floats, Floats, Ints]:
    """Lower and upper, (boxes, dimension), and the most grid cells that each box meets along an axis."""
    dimension, counts = len(ticks), [len(axis) - 1 for axis in ticks]
    blocks, low, high, *axes = (
        np.ascontiguousarray(part, dtype=np.float64) for part in (values, boxes.low, boxes.high, *ticks)
    )
    if blocks.shape not in ((1, *counts), (dimension, *counts)):
        raise ValueError(f"values {blocks.shape} do not fit a grid of {counts} cells")
    if not low.shape == high.shape == (len(low), dimension):
        raise ValueError(f"corners {low.shape} and {high.shape} are not those of {dimension}D boxes")
    unused = [1] * (3 - dimension)
    by_axis = [blocks[axis % len(blocks)] for axis in range(dimension)]
    record = Record(*unused, *counts, *unused, *axes, *unused, *by_axis, *np.empty((4, max(counts))))
    lower, upper, widest = np.empty(low.shape), np.empty(low.shape), np.empty(len(low), dtype=np.int64)
    pointers = (array.ctypes.data for array in (low, high, lower, upper, widest))
    function("flow_bounds", "piidppppp")(record.address, dimension, len(low), boxes.tolerance, *pointers)
    return lower, upper, widest
