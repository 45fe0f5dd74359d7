"""Regions of the mesh, each with an independent input of its own."""
