"""Parts of cells or facets, which are halved wherever an expression needs a closer look."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.intervals import Interval
from mlmcuq.meshes.shapes import Shape

Datum = Callable[[Sequence[Any], Ints], Any]
"""A function of a position, with an array or an `Interval` for each axis, and of the cells that hold it."""

IRRATIONAL = np.sqrt([2.0, 3.0, 5.0]) % 1
"""Multiples of these, modulo 1, fill a cube evenly."""


@dataclass(frozen=True, eq=False)
class Parts:
    """What becomes of a cell depends on its vertices alone, so every rank that holds it finds the same."""

    shape: Shape
    cells: Ints
    origins: Floats
    """(parts, axes): a vertex of each one's cell. Offsets from it keep their digits in map coordinates."""
    offsets: Floats
    """(parts, vertices, axes)."""
    reference: Floats
    """The same vertices in their cell's reference coordinates."""
    halvings: Ints
    keys: np.ndarray
    """Random bits, for the points that are scattered over each."""

    @classmethod
    def of(cls, shape: Shape, vertices: Floats, reference: Floats | None = None) -> "Parts":
        """Whole cells (cells, vertices, axes), in whichever order each lists its vertices."""
        order = _standard_order(shape, vertices)[..., None]
        reference = shape.corners[None].astype(float) if reference is None else reference
        vertices, reference = (np.take_along_axis(both, order, axis=1) for both in (vertices, reference))
        keys = _mixed(vertices.view(np.uint64)).sum(axis=(1, 2))
        cells, offsets = np.arange(len(vertices)), vertices - vertices[:, :1]
        return cls(shape, cells, vertices[:, 0], offsets, reference, np.zeros_like(cells), keys)

    @classmethod
    def joined(cls, several: Sequence["Parts"]) -> "Parts":
        columns = zip(*(parts._arrays for parts in several), strict=True)
        return cls(several[0].shape, *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, which: Any) -> "Parts":
        return Parts(self.shape, *(array[which] for array in self._arrays))

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.cells, self.origins, self.offsets, self.reference, self.halvings, self.keys

    @property
    def edges(self) -> tuple[Floats, Floats]:
        """(parts, directions, axes): a simplex's edges or a cube's mean ones, in space and in the cell."""
        differences = _cuts(self.shape)[0]
        return differences @ self.offsets, differences @ self.reference

    @property
    def volumes(self) -> Floats:
        """Exact where opposite sides are parallel."""
        size = 1 / math.factorial(self.shape.dimension) if self.shape.simplex else 1
        return self.jacobians(self.shape.corners.mean(axis=0)[None])[:, 0] * size

    def jacobians(self, points: Floats) -> Floats:
        """Their sizes (parts, points), at points of the reference shape. In a simplex one stands for all."""
        gradients = self.shape.vertex_functions(points[:1] if self.shape.simplex else points)[1]
        sides = [gradients[..., axis] @ self.offsets for axis in range(self.shape.dimension)]
        if len(sides) == 1:
            return np.linalg.norm(sides[0], axis=-1)
        if self.offsets.shape[2] == 2:
            return np.abs(sides[0][..., 0] * sides[1][..., 1] - sides[0][..., 1] * sides[1][..., 0])
        normals = np.cross(sides[0], sides[1])
        return np.linalg.norm(normals, axis=-1) if len(sides) == 2 else np.abs(np.vecdot(normals, sides[2]))

    def positions(self, weights: Floats) -> Floats:
        """(parts, points, axes), from the vertices' weights (points, vertices), or those for each part."""
        return self.origins[:, None] + weights @ self.offsets

    def scattered(self, count: int, first: Ints | int = 0) -> Floats:
        """Weights (parts, count, vertices) of points that are evenly spread, and each uniformly random."""
        dimension = self.shape.dimension
        steps = (np.reshape(first, (-1, 1)) + np.arange(count))[..., None] * IRRATIONAL[:dimension]
        points = (self.uniform(dimension)[:, None] + steps) % 1
        if self.shape.simplex:
            return np.diff(np.sort(points), prepend=0, append=1)
        sides = zip(self.shape.corners.T, np.moveaxis(points, -1, 0)[..., None], strict=True)
        return functools.reduce(np.multiply, (np.where(high, along, 1 - along) for high, along in sides))

    def uniform(self, count: int, stream: int = 0) -> Floats:
        """Random numbers (parts, count) from 0 to 1."""
        return _mixed(self.keys[:, None] + np.arange(2, count + 2, dtype=np.uint64) + 8 * stream) / 2.0**64

    def bounds(self, datum: Datum) -> Interval:
        """Over each one's bounding box, less a hair, so that a jump along its side is not in it."""
        low, high = self.box
        hair = np.minimum(1e-9 * (high - low) + 1e-15 * np.abs(self.origins), (high - low) / 4)
        sides = zip((self.origins + low + hair).T, (self.origins + high - hair).T, strict=True)
        found = datum([Interval.coordinate(axis, *ends) for axis, ends in enumerate(sides)], self.cells)
        return Interval.of(found) + np.zeros(len(self))

    def halves(self, spread: Floats) -> "Parts":
        """Cut across the edge along which a datum with that spread varies most. Siblings adjoin."""
        low, high = self.box
        spread = spread[: low.shape[1]].T
        shares = spread / np.maximum(spread.sum(axis=1, keepdims=True), 1e-300) + 1e-6
        differences, cuts = _cuts(self.shape)
        rises = differences @ self.offsets * (shares / np.where(high > low, high - low, 1))[:, None]
        # Rounding must not break the ties of a box's mesh.
        chosen = cuts[(np.vecdot(rises, rises) * (1 - 1e-6 * np.arange(len(cuts)))).argmax(axis=1)]
        offsets, reference = (
            (chosen @ array).reshape(-1, *array.shape[1:]) for array in (self.offsets, self.reference)
        )
        twice = self[np.arange(len(self)).repeat(2)]
        keys = _mixed(self.keys[:, None] + np.arange(2, dtype=np.uint64)).ravel()
        return replace(twice, offsets=offsets, reference=reference, halvings=twice.halvings + 1, keys=keys)

    @functools.cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The least and greatest offsets."""
        vertices = self.offsets.swapaxes(0, 1)  # NumPy reduces short rows slowly
        return functools.reduce(np.minimum, vertices), functools.reduce(np.maximum, vertices)


def values_at(datum: Datum, positions: Floats, cells: Ints) -> Floats:
    """At positions (cells, points, axes)."""
    return np.broadcast_to(datum(list(np.moveaxis(positions, -1, 0)), cells[:, None]), positions.shape[:-1])


@functools.cache
def _cuts(shape: Shape) -> tuple[Floats, Floats]:
    """For each direction, the vertices' weights in its edge, and in the vertices of both halves."""
    same, corners = np.eye(len(shape.corners)), shape.corners
    if shape.simplex:
        groups = [[pair] for pair in shape.entities(1)]
    else:
        groups = [list(zip(*(np.flatnonzero(on == end) for end in (0, 1)), strict=True)) for on in corners.T]
    differences = np.array([np.mean([same[b] - same[a] for a, b in pairs], axis=0) for pairs in groups])
    cuts = np.tile(same, (len(groups), 2, 1))
    for cut, pairs in zip(cuts, groups, strict=True):
        for a, b in pairs:
            cut[b] = cut[len(same) + a] = (same[a] + same[b]) / 2
    return differences, cuts


def _standard_order(shape: Shape, vertices: Floats) -> Ints:
    """Of each cell's vertices, by their heights along a direction that no mesh has."""
    heights = (vertices - vertices[:, :1]) @ IRRATIONAL[: vertices.shape[2]]
    if shape.simplex:
        return heights.argsort(axis=1)
    lowest, bits = heights.argmin(axis=1)[:, None], 1 << np.arange(shape.dimension)
    return lowest ^ bits[np.take_along_axis(heights, lowest ^ bits, axis=1).argsort(axis=1)] @ shape.corners.T


def _mixed(keys: np.ndarray) -> np.ndarray:
    """Steele, Lea and Flood's SplitMix64."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ keys >> shift) * np.uint64(factor)
    return keys ^ keys >> 31
