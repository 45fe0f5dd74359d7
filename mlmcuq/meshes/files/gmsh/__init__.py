"""Gmsh's formats 2 and 4, text and binary. meshio's parser fails on SaveAll and on parametric nodes."""

from mlmcuq.meshes.files.gmsh.parse import parse_gmsh

__all__ = ["parse_gmsh"]
