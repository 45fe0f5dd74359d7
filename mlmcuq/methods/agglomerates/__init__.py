"""Fairbanks's method: the coarser levels are agglomerates of the one mesh that the user has."""
