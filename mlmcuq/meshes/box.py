"""Meshes of a box."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import CUBES, Shape


def grid_mesh(shape: Shape, ticks: Sequence[Floats]) -> Mesh:
    """The mesh with these node positions along each axis. Points count with the last axis fastest."""
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    cube = CUBES[shape.dimension]
    first = numbers[(slice(-1),) * shape.dimension].reshape(-1, 1)
    cells = first + numbers[tuple(cube.corners.T)]
    if shape.simplex:
        cells = cells[:, cube.simplices].reshape(-1, shape.dimension + 1)
    return Mesh(shape, points.reshape(-1, shape.dimension), cells)


def box_mesh(shape: Shape, size: Sequence[float], cells: Sequence[int], origin: Sequence[float]) -> Mesh:
    sides = zip(origin, size, cells, strict=True)
    return grid_mesh(shape, [np.linspace(start, start + length, count + 1) for start, length, count in sides])
