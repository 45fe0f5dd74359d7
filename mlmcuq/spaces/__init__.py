"""Firedrake's function spaces, turned into arrays once for each level."""
