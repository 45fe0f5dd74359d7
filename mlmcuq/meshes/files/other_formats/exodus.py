"""Exodus II, whose element blocks are regions and whose side sets are boundaries. meshio drops both."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files import raw
from mlmcuq.meshes.files.other_formats.convert import checked_block, in_space
from mlmcuq.meshes.files.other_formats.quiet import failures_named
from mlmcuq.meshes.files.raw import Block, Group, RawMesh

KINDS = {
    "SPHERE|CIRCLE": raw.POINT,
    "BAR|BEAM|TRUSS|EDGE|SHELL2": raw.LINE,
    "TRI|SHELL[367]": raw.TRIANGLE,
    "QUAD|SHELL": raw.QUADRILATERAL,
    "TET": raw.TETRAHEDRON,
    "PYR": raw.PYRAMID,
    "WEDGE": raw.PRISM,
    "HEX": raw.HEXAHEDRON,
}
SIDES = {
    raw.TRIANGLE: ("01", "12", "20"),
    raw.QUADRILATERAL: ("01", "12", "23", "30"),
    raw.TETRAHEDRON: ("013", "123", "032", "021"),
    raw.PYRAMID: ("014", "124", "234", "043", "0321"),
    raw.PRISM: ("0143", "1254", "0352", "021", "345"),
    raw.HEXAHEDRON: ("0154", "1265", "2376", "0473", "0321", "4567"),
}
"""The vertices of sides 1, 2 and so on. A shell's edges follow its two faces."""
FACETS = {2: raw.LINE, 3: raw.TRIANGLE, 4: raw.QUADRILATERAL}
Variables = Mapping[str, Any]


class SideSet(NamedTuple):
    name: str
    number: int
    elements: Ints
    sides: Ints
    """Both count from 0."""


def parse_exodus(path: Path) -> RawMesh:
    with failures_named("exodus"), _opened(path) as variables:
        axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
        coordinates = np.transpose(axes or variables["coord"][:])
        points = in_space(coordinates, "exodus")
        side_sets = [
            SideSet(name, number, variables[f"elem_ss{index}"][:] - 1, variables[f"side_ss{index}"][:] - 1)
            for index, name, number in _listed(variables, "ss", "elem_ss")
        ]
        groups = [
            Group(0, name, None, np.arange(0)) for _, name, _ in _listed(variables, "ns", "node_ns") if name
        ]
        blocks, skipped, count = [], [], 0
        for index, name, number in _listed(variables, "eb", "connect"):
            table = variables[f"connect{index}"]
            word = _text(table.attrs["elem_type"] if hasattr(table, "attrs") else table.elem_type).upper()
            kind = next((kind for pattern, kind in KINDS.items() if re.match(pattern, word)), None)
            blocks.append(block := checked_block(kind, word, np.asarray(table[:]) - 1, count, len(points)))
            skipped.append(2 * _is_shell(block, word, coordinates.shape[1], side_sets))
            groups.append(Group(block.kind.dimension, name, number, block.positions))
            count += len(block.nodes)

        facets, cells = [], count
        for name, number, elements, sides in side_sets:
            if ((elements < 0) | (elements >= cells)).any():
                raise InputError(f"the side set '{name or number}' has an element that is not listed.")
            for kind, nodes in _sides(blocks, skipped, elements, sides):
                facets.append(Block(kind, nodes, count + np.arange(len(nodes))))
                groups.append(Group(kind.dimension, name, number, facets[-1].positions))
                count += len(nodes)
    numbers = np.arange(len(points)), np.arange(count)
    return RawMesh(points, raw.merged(blocks + facets), groups, *numbers, counted=True)


@contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    """A netCDF file's variables. SciPy and h5py read all of its layouts but a rare one."""
    import h5py
    from scipy.io import netcdf_file

    with path.open("rb") as stream:
        signature = stream.read(4)
        stream.seek(0)
        if signature == b"\x89HDF":
            with h5py.File(stream, "r") as file:
                yield file
        elif signature == b"CDF\x05":
            import netCDF4

            with netCDF4.Dataset(path) as file:
                file.set_auto_mask(False)
                yield file.variables
        else:
            with netcdf_file(stream, mmap=False) as file:
                yield file.variables


def _listed(variables: Variables, prefix: str, table: str) -> Iterator[tuple[int, str, int]]:
    """The index from 1, the name and the number of each block or set that is not empty."""
    numbers: Any = variables[f"{prefix}_prop1"][:] if f"{prefix}_prop1" in variables else []
    names: Any = variables[f"{prefix}_names"][:] if f"{prefix}_names" in variables else []
    indices = (re.fullmatch(rf"{table}(\d+)", key) for key in variables)
    for index in sorted(int(found[1]) for found in indices if found):
        name = _text(names[index - 1].tobytes()) if index <= len(names) else ""
        yield index, name, int(numbers[index - 1]) if index <= len(numbers) else index


def _text(value: bytes | str) -> str:
    return (value if isinstance(value, str) else value.decode(errors="replace")).partition("\0")[0].strip()


def _is_shell(block: Block, name: str, axes: int, side_sets: list[SideSet]) -> bool:
    """Triangles with three coordinates are shells by the standard, but some programs number only edges."""
    if block.kind != raw.TRIANGLE or axes == 2 or "SHELL" in name:
        return "SHELL" in name
    used = {
        side
        for *_, elements, sides in side_sets
        for side in sides[np.isin(elements, block.positions)].tolist()
    }
    return max(used, default=0) > 2 or not used & {0, 1}


def _sides(
    blocks: list[Block], skipped: list[int], elements: Ints, sides: Ints
) -> Iterator[tuple[raw.Kind, Ints]]:
    for block, skip in zip(blocks, skipped, strict=True):
        rows = elements - block.positions[0]
        inside = (rows >= 0) & (rows < len(block.nodes))
        known = SIDES.get(block.kind, ())
        if known and (wrong := sides[inside & ((sides < 0) | (sides >= len(known) + skip))]).size:
            raise InputError(
                f"a side set names side {wrong[0] + 1} of a {block.kind.name}, which has no such side."
            )
        for side, vertices in enumerate(known):
            if (chosen := rows[inside & (sides == side + skip)]).size:
                yield FACETS[len(vertices)], block.nodes[chosen][:, list(map(int, vertices))]
