"""Signed sizes of cells, with those that are only rounding error set to zero."""

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.shapes import Shape

CHUNK = 16384
"""Cells at a time, so that the work arrays stay in the cache."""


def jacobians(shape: Shape, points: Floats, cells: Ints) -> Floats:
    """The determinant of each cell's map (cells, places): one for a simplex, or at corners and centre."""
    places = shape.corners[:1] if shape.simplex else np.vstack([shape.corners, shape.corners.mean(axis=0)])
    slopes = shape.vertex_functions(places.astype(float))[1].transpose(2, 0, 1)
    rounding = 4 * np.finfo(float).eps * np.abs(points).max()
    columns = np.ascontiguousarray(points.T)
    result = np.empty((len(cells), len(places)))
    for start in range(0, len(cells), CHUNK):
        vertices = columns[:, cells[start : start + CHUNK].T]
        vertices = vertices - vertices[:, :1]
        determinants = _determinants(slopes[:, None] @ vertices)
        size = np.abs(vertices).max(axis=(0, 1))
        noise = (1e-13 * size + rounding) * size ** (shape.dimension - 1)
        result[start : start + CHUNK] = np.where(np.abs(determinants) > noise, determinants, 0).T
    return result


def one_sign(values: Floats) -> Bools:
    """Whether each row is all positive or all negative."""
    return np.abs(np.sign(values).sum(axis=1)) == values.shape[1]


def _determinants(matrices: Floats) -> Floats:
    """Over the first two axes. LAPACK is ten times slower on matrices this small."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return a * d - b * c
    (a, b, c), (d, e, f), (g, h, i) = matrices
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
