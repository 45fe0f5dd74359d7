"""Plots of results. Only this package and `html` import matplotlib."""
