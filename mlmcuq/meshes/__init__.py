"""Meshes as plain arrays: made, read, refined, searched and intersected."""
