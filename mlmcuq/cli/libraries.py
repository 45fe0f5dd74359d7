"""Firedrake and PETSc, which may be missing, and are loaded only by the levels that use them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mlmcuq.config.errors import RunError
from mlmcuq.installation import GET_FIREDRAKE, has_package
from mlmcuq.study.plan import Plan

USES = {
    "firedrake": (
        "Firedrake",
        "elements of degree 2 or more, `kind: firedrake`, `solver: firedrake`, and agglomerated `diffusion`",
    ),
    "libsupermesh": ("libsupermesh", "`sampler.domain: mesh` on levels of kind `meshes`"),
    "petsc4py": ("PETSc", "`parallel.group_size` above 1, and `solver: boomeramg`"),
}


def lacking(plan: Plan, ranks: int = 1) -> str | None:
    """Why a run on so many ranks is not possible in this installation, if it is not."""
    shared = min(ranks, max(plan.config.group_sizes or [1])) > 1
    needed = plan.hierarchy.libraries | ({"petsc4py"} if shared else set())
    return next((_advice(plan, name) for name in sorted(needed) if not has_package(name)), None)


@contextmanager
def loading_libraries(plan: Plan, ranks: int = 1) -> Iterator[None]:
    """For code that may load them. One that is there may yet fail, as when a cluster's module is missing."""
    if advice := lacking(plan, ranks):
        raise RunError(advice)
    del sys.argv[1:]  # PETSc would read them as its own options
    try:
        yield
    except ImportError as error:
        if not plan.hierarchy.libraries:
            raise
        raise RunError(f"{_advice(plan, min(plan.hierarchy.libraries))} ({error})") from None


def _advice(plan: Plan, package: str) -> str:
    name, uses = USES[package]
    return (
        f"{plan.document.path} needs {name}, which {sys.executable} cannot import. "
        f"It is used for {uses}. {GET_FIREDRAKE}"
    )
