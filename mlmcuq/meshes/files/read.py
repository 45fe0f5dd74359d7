"""Recognising a mesh file and choosing its parser."""

import re
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.build import build
from mlmcuq.meshes.files.gmsh import parse_gmsh
from mlmcuq.meshes.files.other_formats import parse_other
from mlmcuq.meshes.files.raw import RawMesh
from mlmcuq.meshes.files.text import content_of
from mlmcuq.meshes.mesh import Mesh

GMSH = re.compile(rb"^[ \t]*\$MeshFormat", re.MULTILINE)
GEOMETRY = re.compile(rb"^\s*(SetFactory|Point|Rectangle|Disk|Box)\s*\(", re.MULTILINE)
HEAD = 65536
"""Bytes in which to look for the format, enough for comments that precede it."""


def read_mesh(path: Path) -> Mesh:
    """The mesh in a Gmsh file or any file that meshio reads. A bad file raises `InputError`."""
    try:
        return build(_parse(path))
    except InputError as error:
        raise InputError(f"{path}: {error.cause}") from None


def _parse(path: Path) -> RawMesh:
    content = content_of(path)
    head = content[:HEAD].replace(b"\r", b"\n")
    if not content or content.isspace():
        raise InputError("the file is empty.")
    if GMSH.search(head):
        return parse_gmsh(content)
    if path.suffix.lower() in (".geo", ".geo_unrolled") or GEOMETRY.search(head):
        raise InputError(
            "this is a Gmsh geometry, not a mesh. "
            f"Mesh it with `gmsh -2 {path.name}` (-3 for a solid), and give the .msh file."
        )
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh itself. Fetch it with `git lfs pull`.")
    if head.lstrip().startswith(b"$NOD"):
        raise InputError("Gmsh's format 1 cannot be read. Save the mesh with `-format msh41`.")
    if path.suffix.lower() == ".msh" and not head.lstrip().startswith(b"("):
        raise InputError("this is neither a Gmsh mesh, which starts with $MeshFormat, nor an ANSYS mesh.")
    return parse_other(path)
