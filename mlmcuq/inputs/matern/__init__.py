"""Matérn fields from white noise, after Croci (spde.py) and after Osborn (mixed.py)."""
