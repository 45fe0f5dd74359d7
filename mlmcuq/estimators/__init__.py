"""From statistics so far to the next work, or the answer. Nothing here knows MPI, files or meshes."""
