"""Studies whose coarser levels are agglomerates of the one mesh that the user has."""
