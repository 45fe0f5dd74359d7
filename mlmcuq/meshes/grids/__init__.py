"""Users' permeability grids: tables, rasters, decks, plain numbers and NumPy arrays."""
