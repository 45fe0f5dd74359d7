"""From normals to quantities: the one path that every sample takes."""
