"""Groups from meshio's cell sets and integer cell data."""

import re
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
    """The groups in the likeliest array of tags, and a note if there were others to choose from."""
    arrays = {
        name: tags
        for name, parts in source.cell_data.items()
        if not BOOKKEEPING.search(name) and (tags := _tags(name, parts, blocks)) is not None
    }
    if not arrays:
        return [], []
    chosen = next(name for pattern in LIKELY for name in arrays if pattern.search(name))
    families = getattr(source, "cell_tags", None) if chosen == "cell_tags" else None
    names = {
        (int(value[1]), int(value[0])): str(name)
        for name, value in source.field_data.items()
        if isinstance(value, np.ndarray) and value.shape == (2,) and value.dtype.kind in "iu"
    }
    groups = []
    for block, values in zip(blocks, arrays[chosen], strict=True):
        dimension = block.kind.dimension
        for tag, positions in by_tag(values, block.positions).items():
            if families:
                # MED tags a cell with its family, which stands for all the groups that the cell is in.
                groups += [Group(dimension, name, None, positions) for name in families.get(tag, ())]
            elif tag != UNTAGGED.get(chosen):
                number = abs(tag) if chosen in UNTAGGED else tag
                groups.append(Group(dimension, names.get((dimension, number), ""), number, positions))
    others = ", ".join(f"'{name}'" for name in arrays if name != chosen)
    return groups, [f"Groups were taken from the cell data '{chosen}', not from {others}."] if others else []


def _tags(name: str, parts: list[Any], blocks: list[Block]) -> list[Ints] | None:
    """An array's values for each block, unless they are not tags."""
    arrays = [np.asarray(part) for part in parts]
    if [array.size for array in arrays] != [len(block.positions) for block in blocks] or not arrays:
        return None
    if any(array.dtype.kind not in "iu" for array in arrays if array.size):
        return None
    tags: list[Ints] = [array.ravel().astype(np.int64) for array in arrays]
    values = np.concatenate(tags)
    named_as_tags = any(pattern.search(name) for pattern in LIKELY[:-1])
    numbers_the_cells = not named_as_tags and len(values) > 16 and len(np.unique(values)) == len(values)
    return None if numbers_the_cells else tags
