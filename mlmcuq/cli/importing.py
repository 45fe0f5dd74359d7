"""Importing the libraries quickly, since that takes longer than all the rest of a small run."""

import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

UNUSED_PARTS = ("f2py", "testing")
"""Of NumPy. SciPy touches every name in it, and so would import them all."""


@contextmanager
def quick_imports() -> Iterator[None]:
    """What imports make lasts for the whole run, so it is not searched for garbage, then or later."""
    gc.disable()
    try:
        _defer_unused_parts()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer_unused_parts() -> None:
    """Each is still imported if anything uses it."""
    import numpy

    for part in UNUSED_PARTS:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = vars(numpy)[part] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
