"""Aggregated finite elements on a Cartesian grid that a level set cuts (Badia, Hampton and Principe).

A run of samples goes through as one problem: their grids lie one after another in flat arrays, and
their matrices make one block diagonal. No sum mixes two samples, so none depends on its neighbours.
"""
