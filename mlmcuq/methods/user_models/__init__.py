"""Users' own models: a Python class, a Firedrake function, UFL forms, or a UM-Bridge server."""
