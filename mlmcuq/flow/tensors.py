"""The axes of a coefficient's principal values k, as the columns of R: K = R diag(k) Rᵀ."""

from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.values import ByRegion, Principal, TensorByRegion
from mlmcuq.flow.data import cell_values
from mlmcuq.meshes.mesh import Mesh

TURNS = {"angle": (0, 1), "dip": (2, 0), "roll": (1, 2)}
"""In order. Each turns the first of two axes, as the earlier turns have left them, towards the second."""


def rotations(mesh: Mesh, coefficient: Any, key: Key, points: Floats) -> Floats | None:
    """R at points (cells, points per cell, dimension), or None if the axes are the mesh's everywhere."""
    by_region = isinstance(coefficient, TensorByRegion)
    parts = (
        {(*key, "regions", region): part for region, part in coefficient.regions.items()}
        if by_region
        else {key: coefficient}
    )
    rotation, dimension = None, mesh.dimension
    for name, (first, second) in TURNS.items():
        angles = [getattr(part, name) if isinstance(part, Principal) else 0.0 for part in parts.values()]
        turned = [place for place, angle in zip(parts, angles, strict=True) if angle != 0]
        if not turned:
            continue
        if dimension == 2 and name != "angle":
            raise InputError("is for a 3D mesh. In 2D, angle alone turns the axes", (*turned[0], name))
        if by_region:
            value = ByRegion(regions=dict(zip(coefficient.regions, angles, strict=True)))
            radians = np.radians(cell_values(mesh, value, key, points))
        else:
            radians = np.radians(cell_values(mesh, angles[0], (*key, name), points))
        if rotation is None:
            rotation = np.tile(np.eye(dimension), (*points.shape[:-1], 1, 1))
        cosine, sine, a, b = np.cos(radians), np.sin(radians), rotation[..., first], rotation[..., second]
        rotation[..., first], rotation[..., second] = cosine * a + sine * b, cosine * b - sine * a
    return rotation
