"""Entities, nodes and elements in format 4, where physical tags belong to geometrical entities.

`early` marks format 4.0, which orders its headers differently and has narrower integers.
"""

from collections.abc import Iterator

import numpy as np

from mlmcuq.meshes.files.gmsh.elements import TYPES, Elements, Nodes, unknown_type
from mlmcuq.meshes.files.gmsh.numbers import Numbers

Physicals = dict[tuple[int, int], list[int]]
"""An entity's dimension and tag to its physical tags."""


def entities(numbers: Numbers, early: bool, partitioned: bool) -> Physicals:
    if partitioned:
        numbers.count()
        numbers.table(numbers.count(), ("int", 2))  # ghost entities
    physicals = {}
    for dimension, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            tag = int(numbers.take("int", 1)[0])
            parent_dimension = dimension
            if partitioned:
                parent_dimension = numbers.take("int", 2)[0]
                numbers.take("int", numbers.count())  # partitions
            numbers.take("double", 6 if dimension or early else 3)  # bounding box
            tags = numbers.take("int", numbers.count()).tolist()
            # A seam between partitions repeats the tags of the entity that it cuts.
            physicals[dimension, tag] = tags if parent_dimension == dimension else []
            if dimension:
                numbers.take("int", numbers.count())  # bounding entities
    return physicals


def nodes(numbers: Numbers, early: bool) -> Iterator[Nodes]:
    for dimension, _, parametric, count in _block_headers(numbers, early):
        width = 3 + (dimension if parametric and dimension < 3 else 0)
        if early:
            tags, values = numbers.table(count, ("int", 1), ("double", width))
        else:
            tags = numbers.take("size", count)
            (values,) = numbers.table(count, ("double", width))
        yield Nodes(tags.ravel(), values[:, :3])


def elements(numbers: Numbers, early: bool, physicals: Physicals) -> Iterator[Elements]:
    for dimension, entity, code, count in _block_headers(numbers, early):
        if code not in TYPES:
            raise numbers.error(unknown_type(code))
        kind, width = TYPES[code]
        (rows,) = numbers.table(count, ("int" if early else "size", 1 + width))
        members = dict.fromkeys(physicals.get((dimension, entity), ()), np.arange(count))
        yield Elements(kind, rows[:, 0], rows[:, 1:], members)


def _block_headers(numbers: Numbers, early: bool) -> Iterator[tuple[int, int, int, int]]:
    """Dimension, entity, a third number and the count of each block. The caller reads the block."""
    for _ in range(numbers.take("size", 2 if early else 4)[0]):
        first, second, third = numbers.take("int", 3).tolist()
        dimension, entity = (second, first) if early else (first, second)
        if not 0 <= dimension <= 3:
            raise numbers.error(f"a block cannot have dimension {dimension}. Is the one before it complete?")
        yield dimension, entity, third, numbers.count()
