"""Every format but Gmsh's, through meshio."""

from mlmcuq.meshes.files.other_formats.parse import parse_other

__all__ = ["parse_other"]
