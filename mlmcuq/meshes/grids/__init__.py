"""Users' permeability grids: plain numbers, GRDECL keywords and NumPy arrays."""

from mlmcuq.meshes.grids.grid import Grid
from mlmcuq.meshes.grids.read import read_grid

__all__ = ["Grid", "read_grid"]
