"""Simplices inside the cells of a grid, in each cell's own coordinates from 0 to 1."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import LANES, Floats, Ints
from mlmcuq.kernels.calling import Record, function


@dataclass(frozen=True, eq=False)
class Simplices:
    vertices: Floats
    """(simplices, corners, dimension)."""
    sizes: Floats
    """Volumes; or, for facets, outward normals (simplices, dimension) as long as the facets are large."""
    owners: Ints

    def __getitem__(self, which: np.ndarray) -> "Simplices":
        return Simplices(self.vertices[which], self.sizes[which], self.owners[which])

    def __add__(self, other: "Simplices") -> "Simplices":
        vertices = np.vstack([self.vertices, other.vertices])
        sizes = np.concatenate([self.sizes, other.sizes])
        return Simplices(vertices, sizes, np.append(self.owners, other.owners))

    def moments(self, cells: int, degree: int, weights: Floats, data: Floats | None = None) -> Floats:
        """Sums by owner of `weights` (simplices, columns) times means of Π x^i (1 − x)^(degree − i).

        They are (cells, columns, (degree + 1)^dimension), so those of degree 1 are the shape functions'.
        `data` (simplices, corners) is a further, linear factor.
        """
        count, corners, dimension = self.vertices.shape
        rule, columns = _rule(corners - 1), weights.shape[1]
        assert columns <= 4
        moments = np.zeros((cells, columns, (degree + 1) ** dimension))
        factor = 0 if data is None else np.ascontiguousarray(data)
        arrays = rule, self.vertices, factor, np.ascontiguousarray(weights), self.owners, moments
        job = Record(count, corners, columns, np.count_nonzero(rule[-1]), rule.shape[1], *arrays)
        function("simplex_moments", "iip")(dimension, degree, job.address)
        return moments


def clip(vertices: Floats | Ints, values: Floats, owners: Ints) -> tuple[Simplices, Simplices]:
    """The parts where a linear function is negative, and their facets where it is 0.

    `values` is (owners, simplices of each, corners). `vertices` has every simplex's, or one owner's.
    """
    dimension, count = vertices.shape[2], values.shape[0] * values.shape[1]
    counts, vertices = np.zeros(2, np.int64), np.ascontiguousarray(vertices, dtype=float)
    values, room = np.ascontiguousarray(values), dimension * count
    outputs = [
        (np.empty((room, dimension + 1, dimension)), np.empty(room), np.empty(room, np.int64)),
        (np.empty((room, dimension, dimension)), np.empty((room, dimension)), np.empty(room, np.int64)),
    ]
    record = Record(counts, *outputs[0], *outputs[1])
    function("clip_simplices", "iiippp")(
        dimension, count, len(vertices), vertices.ctypes.data, values.ctypes.data, record.address
    )
    pieces, facets = (
        Simplices(corners[:n], sizes[:n], owners[parents[:n] // values.shape[1]])
        for n, (corners, sizes, parents) in zip(counts, outputs, strict=True)
    )
    return pieces, facets


def lowered(moments: Floats, dimension: int) -> Floats:
    """From moments of degree 2 (cells, 3^dimension) to the shape functions' (cells, 2^dimension)."""
    moments = np.ascontiguousarray(moments.T).reshape(*(3,) * dimension, -1)
    for axis in range(dimension):
        along = moments.swapaxes(0, axis)
        moments = (along[:2] + along[1:]).swapaxes(0, axis)
    return moments.reshape(2**dimension, -1).T


def whole_moments(dimension: int) -> Floats:
    """Those of degree 2 of a whole cell."""
    return functools.reduce(np.kron, [np.array([2, 1, 2]) / 6] * dimension)


def ternary(corners: int) -> Ints:
    """Each corner's binary digits, read in base 3. The moment of φ_i φ_j stands at the sum of the two's."""
    return np.array([int(f"{corner:b}", 3) for corner in range(corners)])


def products(moments: Floats, left: Floats, right: Floats) -> Floats:
    """Each cell's ∫ u v, from moments of degree 2 and values at the corners (cells, 2^dimension)."""
    places = ternary(left.shape[1])
    total = np.zeros(len(left))
    for corner, place in enumerate(places):
        total += left[:, corner] * dot(moments[:, place + places], right)
    return total


def dot(left: Floats, right: Floats) -> Floats:
    """Along the last axis. BLAS, and NumPy's own sums, order their terms by the arrays' layout."""
    total = left[..., 0] * right[..., 0]
    for i in range(1, left.shape[-1]):
        total += left[..., i] * right[..., i]
    return total


def shape_functions(points: Floats) -> Floats:
    """From (..., dimension) to (..., 2^dimension)."""
    return tensor_product(1 - points, points)


def tensor_product(lows: Floats, highs: Floats) -> Floats:
    """For each corner, the product along the axes (..., dimension) of the factor for its end."""
    ends = itertools.product((lows, highs), repeat=lows.shape[-1])
    return np.stack([math.prod(end[..., a] for a, end in enumerate(corner)) for corner in ends], axis=-1)


@functools.cache
def _rule(dimension: int) -> Floats:
    """Barycentric coordinates and weights by rows, exact to degree 5, padded to whole packs."""
    if dimension == 1:  # Gauss's
        near = (1 - math.sqrt(0.6)) / 2
        orbits: list[tuple[tuple[float, ...], float]] = [((0.5, 0.5), 4 / 9), ((near, 1 - near), 5 / 18)]
    elif dimension == 2:  # Radon's
        orbits = [((1 / 3,) * 3, 9 / 40)]
        for root in (math.sqrt(15), -math.sqrt(15)):
            orbits.append((((6 + root) / 21,) * 2 + ((9 - 2 * root) / 21,), (155 + root) / 1200))
    else:  # Walkington's
        a, b, c = 0.3108859192633006, 0.09273525031089123, 0.04550370412564965
        orbits = [
            ((a, a, a, 1 - 3 * a), 0.11268792571801585),
            ((b, b, b, 1 - 3 * b), 0.07349304311636195),
            ((c, c, 0.5 - c, 0.5 - c), 0.04254602077708147),
        ]
    rows = [
        (*point, weight) for orbit, weight in orbits for point in sorted(set(itertools.permutations(orbit)))
    ]
    return np.pad(np.array(rows).T, ((0, 0), (0, -len(rows) % LANES))).copy()
