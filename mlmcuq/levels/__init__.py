"""Levels that are meshes: refinements, a list of meshes, or rising degrees."""
