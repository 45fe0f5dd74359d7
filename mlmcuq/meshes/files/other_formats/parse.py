"""Choosing the reader for a file's suffix."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.other_formats.abaqus import parse_abaqus
from mlmcuq.meshes.files.other_formats.convert import raw_mesh
from mlmcuq.meshes.files.other_formats.exodus import parse_exodus
from mlmcuq.meshes.files.other_formats.quiet import meshio_formats, read_quietly
from mlmcuq.meshes.files.other_formats.vtk import parse_vtk
from mlmcuq.meshes.files.other_formats.xdmf import parse_xdmf
from mlmcuq.meshes.files.raw import RawMesh

PARSERS: dict[str, Callable[[Path], RawMesh]] = (
    {".inp": parse_abaqus}
    | dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), parse_exodus)
    | dict.fromkeys((".vtk", ".vtu", ".vti", ".vtr", ".vts", ".vtp"), parse_vtk)
    | dict.fromkeys((".xdmf", ".xmf"), parse_xdmf)
)
"""For the formats that meshio alone reads in part, or not at all."""
ADVICE = {
    "ansys": "Fluent's files give cells only by their faces, which cannot be read: export another format."
}


def parse_other(path: Path) -> RawMesh:
    if parser := PARSERS.get(path.suffix.lower()):
        return parser(path)
    formats = meshio_formats()
    name = next((name for suffix, name in formats.items() if path.name.lower().endswith(suffix)), None)
    if name is None:
        known = ", ".join(sorted(formats.keys() | PARSERS.keys()))
        raise InputError(f"the name does not end as a mesh file's does. Known: {known}.")
    source = read_quietly(path, name)
    if name == "flac3d":
        # This reader alone counts a set's cells from the start of the file, not of the block.
        for parts in source.cell_sets.values():
            first = 0
            for index, cells in enumerate(source.cells):
                parts[index], first = parts[index] - first, first + len(cells)
    return replace(raw_mesh(source, name), advice=ADVICE.get(name, ""), companions=_companions(path, name))


def _companions(path: Path, name: str) -> tuple[Path, ...]:
    """The files that meshio opens beside the one that it is given."""
    if name == "tetgen":
        return (path.with_suffix(".ele" if path.suffix == ".node" else ".node"),)
    if name == "dolfin-xml":
        pattern = re.compile(rf"{path.stem}_([^\.]+)\.xml")
        return tuple(sorted(other for other in path.resolve().parent.iterdir() if pattern.match(other.name)))
    return ()
