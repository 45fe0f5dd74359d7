"""From the sections of a Gmsh file to a raw mesh."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.gmsh import version2, version4
from mlmcuq.meshes.files.gmsh.elements import Elements, Nodes
from mlmcuq.meshes.files.gmsh.numbers import BinaryNumbers, Numbers, TextNumbers
from mlmcuq.meshes.files.gmsh.sections import Section, sections
from mlmcuq.meshes.files.raw import Block, Group, RawMesh, merged

Names = dict[tuple[int, int], str]
"""A physical group's dimension and tag to its name."""

ADVICE = (
    "Once there is any physical group, Gmsh saves only elements that are in one: "
    "put the domain in a Physical Surface (or Volume), and mesh it with `gmsh -2` (or -3)."
)


@dataclass(frozen=True)
class Format:
    version: float
    byte_order: str
    """Empty for text."""
    size_bytes: int

    def numbers(self, section: Section) -> Numbers:
        if self.byte_order:
            return BinaryNumbers(section, self.byte_order, self.size_bytes)
        return TextNumbers(section, whole=section.name == "Elements")


def parse_gmsh(content: bytes) -> RawMesh:
    named = defaultdict(list)
    for section in sections(content):
        named[section.name].append(section)
    for name in ("MeshFormat", "Nodes", "Elements"):
        if not named[name] and not (name == "Nodes" and named["ParametricNodes"]):
            raise InputError(f"there is no ${name} section. The file was cut short, or saved before meshing.")
    form = _format(named["MeshFormat"][0])
    early = form.version == 4

    names: Names = {}
    for section in named["PhysicalNames"]:
        names |= _names(section)
    physicals: version4.Physicals = {}
    for section in named["Entities"] + named["PartitionedEntities"]:
        physicals |= version4.entities(form.numbers(section), early, section.name != "Entities")
    nodes: list[Nodes] = []
    elements: list[Elements] = []
    for section in named["Nodes"] + named["ParametricNodes"] + named["Elements"]:
        numbers = form.numbers(section)
        if section.name == "Elements":
            old = form.version < 3
            elements += version2.elements(numbers) if old else version4.elements(numbers, early, physicals)
        elif section.name == "ParametricNodes":
            nodes += version2.parametric_nodes(numbers)
        else:
            nodes += version2.nodes(numbers) if form.version < 3 else version4.nodes(numbers, early)
        numbers.finish()
    return _raw_mesh(nodes, elements, names)


def _format(section: Section) -> Format:
    header = re.match(rb"\s*(\d+\.?\d*)\s+([01])\s+([48])[ \t\r]*\n", section.body)
    if not header:
        raise section.error("expected a version, 0 or 1, and a size, such as `4.1 0 8`.")
    version = float(header[1])
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise section.error(f"format {version:g} cannot be read. Save the mesh with `-format msh41`.")
    if header[2] == b"0":
        return Format(version, "", int(header[3]))
    one = section.body[header.end() :][:4]
    if one not in (b"\1\0\0\0", b"\0\0\0\1"):
        raise section.error("the file says that it is binary, but is not. Was it saved by a text editor?")
    return Format(version, "<" if one[0] else ">", int(header[3]))


def _names(section: Section) -> Names:
    names = {}
    for line in list(re.finditer(rb"\S[^\n]*", section.body))[1:]:
        entry = re.fullmatch(rb"([0-3])\s+-?(\d{1,18})\s+(.*?)\s*", line[0])
        if not entry:
            raise section.error(
                'expected a dimension, a number and a name, such as `1 5 "river"`.', line.start()
            )
        try:
            name = entry[3].decode()
        except UnicodeDecodeError:
            name = entry[3].decode("cp1252", errors="replace")  # Latin-1, as Windows extends it
        name = name.removeprefix('"').removesuffix('"').strip()
        names[int(entry[1]), int(entry[2])] = unicodedata.normalize("NFC", name)
    return names


def _raw_mesh(nodes: list[Nodes], elements: list[Elements], names: Names) -> RawMesh:
    if not any(len(part.numbers) for part in nodes) or not any(len(part.numbers) for part in elements):
        raise InputError(f"there are no elements, or no nodes. {ADVICE}")
    node_numbers, points = _sorted_nodes(nodes)
    element_numbers = np.concatenate([part.numbers for part in elements])
    members: dict[tuple[int, int], list[Ints]] = defaultdict(list, {key: [] for key in names})
    blocks, first = [], 0
    for part in elements:
        blocks.append(Block(part.kind, _rows(part, node_numbers), first + np.arange(len(part.numbers))))
        for tag, rows in part.members.items():
            # The sign of a tag gives only an orientation, and 0 stands for no group.
            if tag or (part.kind.dimension, 0) in names:
                members[part.kind.dimension, abs(tag)].append(first + rows)
        first += len(part.numbers)
    groups = [
        Group(dimension, names.get((dimension, tag), ""), tag, np.concatenate([np.arange(0), *parts]))
        for (dimension, tag), parts in sorted(members.items())
    ]
    return RawMesh(points, merged(blocks), groups, node_numbers, element_numbers, advice=ADVICE)


def _sorted_nodes(nodes: list[Nodes]) -> tuple[Ints, Floats]:
    numbers = np.concatenate([part.numbers for part in nodes])
    points = np.concatenate([part.points for part in nodes])
    distinct, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[inverse] != np.arange(len(numbers)))
    moved = repeats[(points[repeats] != points[first[inverse[repeats]]]).any(axis=1)]
    if moved.size:
        raise InputError(f"node {numbers[moved[0]]} is listed twice, at different places.")
    return distinct, points[first]


def _rows(part: Elements, node_numbers: Ints) -> Ints:
    """The elements' nodes as places in the sorted `node_numbers`."""
    lowest, highest = int(node_numbers[0]), int(node_numbers[-1])
    if highest - lowest + 1 == len(node_numbers):
        rows = part.nodes - lowest
    else:
        rows = np.searchsorted(node_numbers, part.nodes)
    missing = node_numbers.take(rows, mode="clip") != part.nodes
    if missing.any():
        row, column = np.argwhere(missing)[0]
        raise InputError(
            f"element {part.numbers[row]} has node {part.nodes[row, column]}, which is not listed."
        )
    return rows
