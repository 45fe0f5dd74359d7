"""The random popcorn of Badia, Hampton and Principe: an ellipsoid with smaller ones on its surface.

φ(x) = min_j ‖(A_j R_j)⁻¹ (x − x_j)‖ − ρ_j, with a stretch A_j and a rotation R_j. A sample's parameters
are its number of ellipsoids, and then x_j, ρ_j and (A_j R_j)⁻¹ of each, the core first.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, pdtrc

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.intervals import Interval
from mlmcuq.kernels.calling import function

MEAN_BUMPS = 11
MOST_BUMPS = 48
"""Poisson's law gives more with a chance under 1e-16."""
CENTRE, CORE_RADIUS, BUMP_RADIUS, STRETCH = (0.4, 0.6), (0.1, 0.2), (0.03, 0.1), (0.8, 1.3)


def noise_size(dimension: int) -> int:
    """One for the count. Each ellipsoid has a place, a stretch, dimension − 1 angles and a radius."""
    return 1 + (1 + MOST_BUMPS) * 3 * dimension


def parameters(normals: Floats, dimension: int) -> Floats:
    """From (samples, noise size) to (samples, parameters)."""
    bumps = (ndtr(-normals[:, :1]) < pdtrc(np.arange(MOST_BUMPS), MEAN_BUMPS)).sum(axis=1)
    used = np.arange(1 + MOST_BUMPS) <= bumps[:, None]
    samples, numbers = used.nonzero()
    of_each = normals[:, 1:].reshape(*used.shape, 3 * dimension)[used]
    place, stretch, angles, size = np.split(of_each, [dimension, 2 * dimension, -1], axis=1)
    cores = np.flatnonzero(numbers == 0)

    stretch = _unit(_uniform(STRETCH, stretch))
    rotation = _rotation(2 * np.pi * ndtr(angles))
    radius = np.where(numbers[:, None], _uniform(BUMP_RADIUS, size), _uniform(CORE_RADIUS, size))
    core = cores[samples]
    offset = radius[core] * stretch[core] * (rotation[core] * _unit(place)[:, None]).sum(axis=2)
    offset[cores] = 0
    inverse = (rotation / stretch[:, :, None]).swapaxes(1, 2).reshape(-1, dimension**2)

    table = np.zeros((*used.shape, dimension + 1 + dimension**2))
    table[used] = np.hstack([_uniform(CENTRE, place)[core] + offset, radius, inverse])
    return np.column_stack([1.0 + bumps, table.reshape(len(table), table.shape[1] * table.shape[2])])


def level_set(popcorns: Floats, dimension: int, samples: Ints, position: Sequence[Floats]) -> Floats:
    """`samples` picks rows of the parameters, and broadcasts with the arrays in `position`."""
    shape = np.broadcast_shapes(samples.shape, *(np.shape(along) for along in position[:dimension]))
    points = np.empty((dimension, *shape))
    for axis in range(dimension):
        points[axis] = position[axis]
    table, values = np.ascontiguousarray(popcorns, dtype=float), np.empty(shape)
    rows = np.ascontiguousarray(np.broadcast_to(samples, shape), dtype=np.int64)
    arrays = (array.ctypes.data for array in (table, rows, points, values))
    function("popcorn_level_set", "iiipppp")(dimension, values.size, table.shape[1], *arrays)
    return values


def bounds(popcorns: Floats, dimension: int, samples: Ints, position: Sequence[Any]) -> Interval:
    """Over boxes. One that is smaller than any bump is judged by its corners."""
    sides = [Interval.of(along) for along in position[:dimension]]
    corners = itertools.product(*((side.low, side.high) for side in sides))
    values = np.array([level_set(popcorns, dimension, samples, corner) for corner in corners])
    radius = np.sqrt(sum(side.width**2 for side in sides)) / 2
    steepest = np.sqrt(1 + (dimension - 1) * (STRETCH[1] / STRETCH[0]) ** 2)
    margin = steepest * radius * (radius > BUMP_RADIUS[0] / steepest)
    return Interval.between(values.min(axis=0) - margin, values.max(axis=0) + margin, sides)


def describe(popcorn: Floats, dimension: int) -> str:
    centre = ", ".join(f"{value:.6g}" for value in popcorn[1 : 1 + dimension])
    return f"a popcorn at ({centre}) with radius {popcorn[1 + dimension]:.6g} and {popcorn[0] - 1:.0f} bumps"


def _uniform(bounds: tuple[float, float], normals: Floats) -> Floats:
    return bounds[0] + (bounds[1] - bounds[0]) * ndtr(normals)


def _unit(vectors: Floats) -> Floats:
    """Zero, which the median sample has, becomes the first axis."""
    vectors = np.where(vectors.any(axis=1, keepdims=True), vectors, np.eye(vectors.shape[1])[0])
    return vectors / np.sqrt((vectors**2).sum(axis=1, keepdims=True))


def _rotation(angles: Floats) -> Floats:
    """In the plane of the first two axes, and then in that of the last two."""
    rotation = np.tile(np.eye(angles.shape[1] + 1), (len(angles), 1, 1))
    for i, angle in enumerate(np.ascontiguousarray(angles.T)[:, :, None]):
        cos, sin, first, second = np.cos(angle), np.sin(angle), rotation[:, i], rotation[:, i + 1]
        rotation[:, i], rotation[:, i + 1] = cos * first - sin * second, sin * first + cos * second
    return rotation
