"""Weighted points that cover a mesh, and crowd wherever an expression may hide something."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.intervals import Interval
from mlmcuq.meshes.shapes import Shape
from mlmcuq.meshes.topology import cell_entities, identify
from mlmcuq.resolution.parts import Datum, Parts, values_at

OCTAVES = 16
"""How often a part's width may be halved."""
BASE_PARTS = 4_000
"""Every cell with a jump is divided, up to four octaves deep, until there are about so many parts."""
CROWD, CHAIN = 1_000, 48
"""Over so many parts in one round, lots are drawn; but not in a cell that has no more than a chain's."""
PROBES = 8_000
"""For each of three kinds of part: suspect, near a jump, and smooth."""


@dataclass(frozen=True, eq=False)
class Probes:
    cells: Ints
    positions: Floats
    reference: Floats
    shares: Floats
    """Of its cell, that each stands for."""
    families: Ints
    """Probes with different numbers were drawn independently."""

    def __getitem__(self, which: np.ndarray) -> "Probes":
        return Probes(*(field[which] for field in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Outline:
    """How some cells adjoin, and which of their sides lie on the boundary."""

    shape: Shape
    cells: Ints
    """(cells, vertices)."""
    exterior: Bools
    """(cells, facets)."""

    @classmethod
    def of(cls, shape: Shape, cells: Ints) -> "Outline":
        numbers = identify(cell_entities(shape, cells, shape.dimension - 1))
        return cls(shape, cells, (np.bincount(numbers)[numbers] == 1).reshape(len(cells), -1))

    def with_neighbours(self, chosen: Bools) -> Bools:
        return np.isin(self.cells, self.cells[chosen]).any(axis=1)

    def is_beyond(self, cells: Ints, reference: Floats) -> Bools:
        """Whether points (cells, points, reference axes) lie past one of their cell's exterior sides."""
        values, gradients = self.shape.vertex_functions(np.zeros((1, self.shape.dimension)))
        # A facet's vertex functions add up to a linear one, which is 1 on it.
        starts, slopes = (of_vertex[0, self.shape.facets].sum(axis=1) for of_vertex in (values, gradients))
        beyond, near = np.zeros(reference.shape[:2], dtype=bool), self.exterior.any(axis=1)[cells]
        past = (reference[near] @ slopes.T + starts > 1) & self.exterior[cells[near], None]
        beyond[near] = past.any(axis=2)
        return beyond


def probes(datum: Datum, cells: Parts, outline: Outline, slight: float, effort: int = 1) -> Probes:
    """A part is suspect if the datum's bounds reach further, by over `slight`, than its values round it.

    Suspects are halved, and so are their parts for two more octaves, by when a feature that has come to
    light lies in many. Cells in and round which the datum is constant get no probes.
    """
    dimension, bounds = cells.shape.dimension, cells.bounds(datum)
    parts = cells[outline.with_neighbours(bounds.width > slight)]
    octaves = math.log2(effort * BASE_PARTS / max(int(bounds.jumps.sum()), 1)) / max(dimension - 1, 1)
    base = int(dimension * min(octaves, 4))
    state = np.zeros(len(parts), [("credit", int), ("kind", int), ("weight", float), ("family", int)])
    state["weight"], state["family"] = 1, -1
    found, numbered = [(parts[:0], state[:0])], 0
    for depth in range(OCTAVES * dimension + 1):
        if not len(parts):
            break
        bounds = parts.bounds(datum)
        varies = (bounds.width > slight) & (depth < OCTAVES * dimension)
        suspect = varies.copy()
        suspect[varies] = _unseen(datum, parts[varies], bounds[varies], outline) > slight
        state["credit"] = np.where(suspect, 2 * dimension, state["credit"] - 1)
        state["kind"] = np.maximum(state["kind"], np.where(suspect, 2, bounds.jumps))
        halved = varies & ((state["credit"] > 0) | (bounds.jumps & (depth < base)))
        found.append((parts[~halved], state[~halved]))

        chances = _chances(parts.cells, halved & (state["kind"] == 2), effort * CROWD)
        new = (chances < 1) & (state["family"] < 0)
        state["family"][new], numbered = numbered + np.arange(new.sum()), numbered + int(new.sum())
        state["weight"] /= chances
        halved &= parts.uniform(1, stream=1)[:, 0] < chances
        parts, state = parts[halved].halves(bounds.spread[:, halved]), state[halved].repeat(2)
    last, states = zip(*found, strict=True)
    return _scatter(Parts.joined(last), np.concatenate(states), numbered, effort * PROBES)


def _unseen(datum: Datum, parts: Parts, bounds: Interval, outline: Outline) -> Floats:
    """How far the bounds reach past the values inside each part and at the corners of a larger box.

    Those corners lie on both sides of any straight jump through the part's own box.
    """
    low, high = parts.box
    signs = np.array(list(itertools.product((-1, 1), repeat=low.shape[1])))
    stretch = 0.6 + 0.3 * parts.uniform(low.shape[1], stream=2)
    corners = (parts.origins + (low + high) / 2)[:, None] + signs * (stretch * (high - low))[:, None]
    # At the boundary, what lies outside is seen by no level.
    vertices = parts.reference + 0.5 * (parts.reference - parts.reference.mean(axis=1, keepdims=True))
    at_edge = outline.is_beyond(parts.cells, vertices).any(axis=1)
    around = np.where(at_edge[:, None], np.nan, values_at(datum, corners, parts.cells))
    weights = parts.shape.vertex_functions(parts.shape.corners * 0.93 + 0.017)[0]
    values = np.hstack([around, values_at(datum, parts.positions(weights), parts.cells)]).T.copy()
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    with np.errstate(invalid="ignore"):
        excess = np.maximum(least - bounds.low, bounds.high - most)
        return np.where(excess > 0.25 * (most - least), excess, 0)


def _chances(cells: Ints, suspects: Bools, crowd: int) -> Floats:
    """That each part is followed further. Along a thin sheet there would be no end of them."""
    counts = np.bincount(cells, suspects)[cells]
    chained = suspects & (counts <= CHAIN)
    chances = np.ones(len(cells))
    for which in (chained, suspects & ~chained):
        chances[which] = min(1, crowd / max(int(which.sum()), 1))
    return chances


def _scatter(parts: Parts, state: np.ndarray, numbered: int, count: int) -> Probes:
    kinds = state["kind"]
    expected = count / np.bincount(kinds)[kinds]
    expected = np.where(kinds > 0, np.maximum(expected, 1), expected)
    counts = (expected + parts.uniform(1, stream=3)[:, 0]).astype(int)
    rows = np.arange(len(parts)).repeat(counts)
    parts, state = parts[rows], state[rows]
    weights = parts.scattered(1, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows])
    shares = state["weight"] * 0.5**parts.halvings / expected[rows]
    families = np.where(state["family"] < 0, numbered + np.arange(len(rows)), state["family"])
    return Probes(
        parts.cells, parts.positions(weights)[:, 0], (weights @ parts.reference)[:, 0], shares, families
    )
