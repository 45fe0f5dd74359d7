"""Every format but Gmsh's, mostly through meshio."""

from mlmcuq.meshes.files.other_formats.parse import parse_other

__all__ = ["parse_other"]
