"""Users' own models: a Python class, a Firedrake function, or a UM-Bridge server."""
