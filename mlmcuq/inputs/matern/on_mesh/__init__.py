"""Croci's sampler as he gives it: white noise cell by cell, on the user's own meshes."""
