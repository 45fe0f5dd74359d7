"""A mesh as its file states it: elements of any dimension, kind and order, and their groups.

An element's *position* is its place among all the file's elements, from 0. Its *number* is what the
file calls it, and appears only in messages.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlmcuq.arrays import Floats, Ints


@dataclass(frozen=True)
class Kind:
    """A kind of element, with its vertices in the order of Gmsh and VTK."""

    name: str
    dimension: int
    vertices: int
    faces: tuple[tuple[int, ...], ...] = ()
    """Polygons that bound a solid, all turning the same way seen from outside. A polygon has itself."""

    @property
    def edges(self) -> list[tuple[int, int]]:
        sides = [(face[corner - 1], face[corner]) for face in self.faces for corner in range(len(face))]
        return sorted({(min(side), max(side)) for side in sides})


POINT = Kind("point", 0, 1)
LINE = Kind("line", 1, 2)
TRIANGLE = Kind("triangle", 2, 3, ((0, 1, 2),))
QUADRILATERAL = Kind("quadrilateral", 2, 4, ((0, 1, 2, 3),))
TETRAHEDRON = Kind("tetrahedron", 3, 4, ((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)))
PYRAMID = Kind("pyramid", 3, 5, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)))
PRISM = Kind("prism", 3, 6, ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)))
HEXAHEDRON = Kind(
    "hexahedron", 3, 8, ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7))
)


class Block(NamedTuple):
    kind: Kind
    nodes: Ints
    """(elements, nodes): rows of `RawMesh.points`, with the vertices before any higher-order nodes."""
    positions: Ints


class Group(NamedTuple):
    dimension: int
    name: str
    number: int | None
    positions: Ints


@dataclass(frozen=True)
class RawMesh:
    points: Floats
    """(nodes, 3)."""
    blocks: list[Block]
    groups: list[Group]
    node_numbers: Ints
    element_numbers: Ints
    """By position."""
    counted: bool = False
    """Whether the numbers are our own count from 0, for want of the file's."""
    advice: str = ""
    """A sentence on why files of this format come to lack their cells."""
    notes: list[str] = field(default_factory=list)
    companions: tuple[Path, ...] = ()
    slits: bool = True
    """Whether the file can state a slit, which it cannot if it gives its cells apart."""

    def element(self, position: int) -> str:
        return f"element {self.element_numbers[position]}{self._counting}"

    def node(self, row: int) -> str:
        return f"node {self.node_numbers[row]}{self._counting}"

    @property
    def _counting(self) -> str:
        return " (counting from 0)" if self.counted else ""


def merged(blocks: list[Block]) -> list[Block]:
    """One block for each kind and order that has elements."""
    alike = defaultdict(list)
    for block in blocks:
        if len(block.nodes):
            alike[block.kind, block.nodes.shape[1]].append(block)
    return [
        Block(kind, np.vstack([part.nodes for part in parts]), np.hstack([part.positions for part in parts]))
        for (kind, _), parts in alike.items()
    ]


def by_tag(tags: Ints, positions: Ints) -> dict[int, Ints]:
    """The positions that carry each tag."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(positions[order], starts)[1:], strict=True))
