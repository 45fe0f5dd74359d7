"""Users' mesh files. A parser yields a `RawMesh`, true to the file, and `build` makes a `Mesh` of it."""

from mlmcuq.meshes.files.read import read_mesh

__all__ = ["read_mesh"]
