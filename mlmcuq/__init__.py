"""Multilevel Monte Carlo for PDEs with uncertain coefficients."""

__version__ = "0.1.0"
