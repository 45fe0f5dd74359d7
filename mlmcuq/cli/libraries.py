"""Firedrake and PETSc, which may be missing, and are loaded only by the levels that use them."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mlmcuq.config.errors import RunError
from mlmcuq.study.plan import Plan

NO_FIREDRAKE = (
    "this needs Firedrake, which {} cannot import. In a clone of mlmcuq, `make install` builds it. Or "
    "install it as https://www.firedrakeproject.org/install.html says, and then mlmcuq into the same "
    "environment. `mlmc report`, `check` and `new` work without it."
)


def has_firedrake() -> bool:
    return importlib.util.find_spec("firedrake") is not None


def require_firedrake(plan: Plan) -> None:
    if plan.config.mesh and not has_firedrake():
        raise RunError(NO_FIREDRAKE.format(sys.executable))


@contextmanager
def loading_firedrake(plan: Plan) -> Iterator[None]:
    """For code that may load it. One that is there may yet fail to, as when a cluster's module is missing."""
    require_firedrake(plan)
    del sys.argv[1:]  # PETSc would read them as its own options
    try:
        yield
    except ImportError as error:
        if not plan.config.mesh:
            raise
        raise RunError(f"{NO_FIREDRAKE.format(sys.executable)} ({error})") from None
