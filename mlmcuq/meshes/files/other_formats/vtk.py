"""VTK's formats: through meshio where it can, since VTK's own library is large and may not be installed."""

import importlib.util
import re
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.installation import pip_command
from mlmcuq.meshes.files.other_formats import vtk_library
from mlmcuq.meshes.files.other_formats.convert import raw_mesh
from mlmcuq.meshes.files.other_formats.quiet import read_quietly
from mlmcuq.meshes.files.raw import RawMesh

INSTALL = f"needs VTK's own reader. Install it with `{pip_command('vtk')}`"


def parse_vtk(path: Path) -> RawMesh:
    name, content = path.suffix.lower()[1:], path.read_bytes()
    if name == "vtk" and content.lstrip().startswith(b"<"):  # as FloPy names its XML
        name = "vtu"
    if content.count(b"<Piece ") > 1:
        raise InputError("the file has several pieces. Merge them (in ParaView, with Clean to Grid).")
    cause = f"this file {INSTALL}."
    if name in ("vtk", "vtu"):
        try:
            source = read_quietly(path, name)
            _check_count(source, content)
            if not _has_blanked_cells(source):
                return raw_mesh(source, name)
        except InputError as error:
            cause = f"meshio fails on this file, which probably {INSTALL}. Without it, {error.cause}"
    if not importlib.util.find_spec("vtkmodules"):
        raise InputError(cause)
    return raw_mesh(vtk_library.read_apart(path, name), name)


def _check_count(source: Any, content: bytes) -> None:
    """meshio reads a file that ends among its cell types as a smaller mesh."""
    stated, count = re.search(rb"\bCELL_TYPES +(\d+)", content), sum(map(len, source.cells))
    if stated and int(stated[1]) != count:
        raise InputError(f"only {count} of its {int(stated[1])} cells were found.")


def _has_blanked_cells(source: Any) -> bool:
    parts = source.cell_data.get("vtkGhostType", ())
    return any(np.any(part.astype(int) & vtk_library.HIDDEN) for part in parts)
