"""Plots of results. Only this package and `html` import matplotlib."""

import contextlib
import importlib
import os
import sys

# A notebook names its backend for all its children, and matplotlib refuses to load where that is not
# installed. Our plots need no backend.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        _matplotlib = importlib.import_module("matplotlib")
    finally:
        os.environ["MPLBACKEND"] = _backend
    with contextlib.suppress(ValueError):
        _matplotlib.rcParams["backend"] = _backend  # for the user's own plots in this process
