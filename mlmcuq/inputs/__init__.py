"""Samplers: deterministic maps from standard normals to the coupled random input of a level."""
