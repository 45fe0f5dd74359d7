"""Each level is tried on one rough sample before it gives any other."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.forms.problem import Problem

SAME, CLOSE, FAR = 1e-10, 1e-6, 1e-4
"""Relative differences: of two assemblies, of solutions without a warning, and of solutions at all."""
COPIED = (
    "{} changes when the function is called again with other values of k and the parameters. So it was "
    "computed from their values, as by interpolate, project, solve or float, or from random numbers. "
    "Write k and the parameters into the forms themselves, or use `kind: firedrake`"
)
NOT_UNIQUE = (
    "The equations seem to have no unique solution. Check that `bcs` hold every constant or rigid motion "
    "that `a` leaves free, or return it as `nullspace`, with a load that is in balance"
)


def check_forms_follow(problem: Problem) -> None:
    """The forms that are kept must be those which the user's function gives for the sample assigned."""
    again = problem.posed_again()
    if again.size != problem.size or again.quantities.keys() != problem.quantities.keys():
        raise ModelError(COPIED.format("the space, or the list of quantities,"))
    for (what, kept), (_, fresh) in zip(_arrays(problem), _arrays(again), strict=True):
        if not np.isfinite(fresh).all():
            raise ModelError(f"{what} has values that are not finite")
        if not np.allclose(kept, fresh, rtol=SAME, atol=1e-14 * np.abs(fresh).max()):
            raise ModelError(COPIED.format(what))


def error_of_solver(problem: Problem, solution: Floats, solve: Callable[[Floats], Floats]) -> float:
    """How far it misses a change in its `solution` that is known beforehand."""
    load, ends = problem.vector(problem.load), np.cumsum([space.dim() for space in problem.space])
    fixed = ~np.isnan(problem.boundary_values(np.nan))
    if "nullspace" in problem.bases:  # then no change is known, but the load must be met
        values = problem.boundary_values()
        return _difference(problem.times(solution - values)[~fixed], (load - problem.times(values))[~fixed])
    sizes = [np.full(len(field), np.abs(field).max()) for field in np.split(solution, ends[:-1])]
    change = np.where(fixed, 0, np.concatenate(sizes) if solution.any() else 1) * _rough(problem.size)
    return _difference(solve(load + problem.times(change)) - solution, change)


def error_of_lanes(
    problem: Problem, reference: Floats, solution: Floats, found: Mapping[str, float]
) -> float:
    """Of their solution and quantities, against Firedrake's own solution."""
    errors = [_difference(solution, reference)]
    for name, form in problem.quantities.items():
        vector = problem.vector(form)
        size = np.abs(vector) @ (np.abs(reference) + 1e-9 * np.abs(reference).max())
        errors.append(float(abs(found[name] - vector @ reference) / (size or 1)))
    return float(np.max(errors))


def _arrays(problem: Problem) -> Iterator[tuple[str, Floats]]:
    yield "`a`", problem.times(_rough(problem.size))
    yield "`L`", problem.vector(problem.load)
    yield "a boundary value", problem.boundary_values()
    for name in sorted(problem.quantities):
        yield f"the quantity '{name}'", problem.vector(problem.quantities[name])


def _rough(size: int) -> Floats:
    """Positive, so that constants have a large part in it."""
    return np.random.default_rng(0).uniform(0.5, 1.5, size)


def _difference(found: Floats, wanted: Floats) -> float:
    return float(np.abs(found - wanted).max(initial=0) / (np.abs(wanted).max(initial=0) or 1))
