"""Groups from meshio's cell sets and integer cell data."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.raw import Block, Group, by_tag

LIKELY = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in ("physical|^cell_tags$|^CellEntityIds$", "material|region|zone|domain|:ref|tag|marker", "")
]
"""Names of arrays that hold groups, the likeliest first."""
BOOKKEEPING = re.compile("^vtk|geometrical|global|bulk_|partition|rank|proc|^obj:", re.IGNORECASE)
UNTAGGED = {"gmsh:physical": 0, "CellEntityIds": -1}
"""Arrays of Gmsh's signed physical tags, and the value for no group. Elsewhere 0 is a group too."""


def set_groups(source: Any, blocks: list[Block]) -> list[Group]:
    groups = [Group(0, str(name), None, np.arange(0)) for name in source.point_sets]
    for name, parts in source.cell_sets.items():
        if str(name).startswith("gmsh:"):
            continue
        # A set has no entry for blocks that follow it in the file.
        for block, rows in zip(blocks, parts, strict=False):
            if rows is not None and len(rows):
                if not 0 <= np.min(rows) <= np.max(rows) < len(block.positions):
                    raise InputError(f"the set '{name}' has an element that is not listed.")
                groups.append(Group(block.kind.dimension, str(name), None, block.positions[rows]))
    return groups


def tag_groups(source: Any, blocks: list[Block]) -> tuple[list[Group], list[str]]:
    """For each dimension the groups in the likeliest array of tags, and a note if there were others."""
    arrays = {
        name: _tags(name, parts, blocks)
        for name, parts in source.cell_data.items()
        if not BOOKKEEPING.search(name)
    }
    groups, notes = [], {}
    for dimension in sorted({block.kind.dimension for block in blocks}):
        rivals = {
            name: kept
            for name, parts in arrays.items()
            if (kept := [(block, tags) for block, tags in parts if block.kind.dimension == dimension])
        }
        if not rivals:
            continue
        chosen = next(name for pattern in LIKELY for name in rivals if pattern.search(name))
        groups += [group for block, tags in rivals[chosen] for group in _groups(source, chosen, block, tags)]
        if others := ", ".join(f"'{name}'" for name in rivals if name != chosen):
            notes[chosen] = f"Groups were taken from the cell data '{chosen}', not from {others}."
    return groups, list(notes.values())


def _groups(source: Any, array: str, block: Block, tags: Ints) -> Iterator[Group]:
    dimension = block.kind.dimension
    families = getattr(source, "cell_tags", None) if array == "cell_tags" else None
    names = {
        (int(value[1]), int(value[0])): str(name)
        for name, value in source.field_data.items()
        if isinstance(value, np.ndarray) and value.shape == (2,) and value.dtype.kind in "iu"
    }
    for tag, positions in by_tag(tags, block.positions).items():
        if families:
            # MED tags a cell with its family, which stands for all the groups that the cell is in.
            yield from (Group(dimension, name, None, positions) for name in families.get(tag, ()))
        elif tag != UNTAGGED.get(array):
            number = abs(tag) if array in UNTAGGED else tag
            yield Group(dimension, names.get((dimension, number), ""), number, positions)


def _tags(name: str, parts: list[Any], blocks: list[Block]) -> list[tuple[Block, Ints]]:
    """An array's values for each block that has some, unless they are not tags."""
    arrays = [
        (block, np.asarray(part)) for block, part in zip(blocks, parts, strict=False) if part is not None
    ]
    if not arrays or any(
        array.size != len(block.positions) or (array.size and array.dtype.kind not in "iu")
        for block, array in arrays
    ):
        return []
    tags: list[tuple[Block, Ints]] = [(block, array.ravel().astype(np.int64)) for block, array in arrays]
    values = np.concatenate([values for _, values in tags])
    named_as_tags = any(pattern.search(name) for pattern in LIKELY[:-1])
    numbers_the_cells = not named_as_tags and len(values) > 16 and len(np.unique(values)) == len(values)
    return [] if numbers_the_cells else tags
