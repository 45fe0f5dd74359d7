"""The work on the levels that informed chains need beside their draws. One rank does each."""

from typing import NamedTuple

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import RunError
from mlmcuq.strategies.chains import ensemble
from mlmcuq.strategies.chains.linearisation import Fit, Linearisation
from mlmcuq.strategies.chains.screening import at_normals, standard_normals
from mlmcuq.strategies.chains.state import Chains, Forward, Problem, Tuning

PRIOR_DRAWS = 256
ERRORS = 2**10
"""The generator's clock for the members' errors. Those before it are for the normals that levels add."""


class Placed(NamedTuple):
    chains: Chains
    linear: Linearisation
    prior: Floats | None


def placed(forward: Forward, problem: Problem, chains: Chains, tuning: Tuning) -> Placed:
    """Moves chains that are at draws of the prior to an ensemble near level 0's posterior."""
    fit, draws = Fit(forward, problem, 0, tuning.shifts[0], tuning.widths[0]), chains.normals[0]
    found, levels = ensemble.modes(fit, draws), len(chains.normals)
    errors = standard_normals(problem.seed, 0, ERRORS, range(len(draws)), len(problem.observed))
    moves: Floats = ensemble.starts(fit, found, draws, errors) - draws
    for level in range(1, levels):
        moves = forward.extend(level, moves)
    moved = at_normals(forward, problem, levels, chains.normals[-1] + moves)
    # An ensemble may also come to rest at a small jump of the model, whose slope would mislead the guide.
    best = found.at(np.array([0]))
    return Placed(moved, best, prior_draws(forward, problem, levels - 1, min(PRIOR_DRAWS, 8 * len(draws))))


def linearised(
    forward: Forward, problem: Problem, level: int, normals: Floats, tuning: Tuning
) -> Linearisation:
    """At some of those states. Without an adjoint that would cost too much, so at the mode near the first."""
    fit = Fit(forward, problem, level, tuning.shifts[level], tuning.widths[level])
    if fit.adjoint and fit.affordable:
        return fit.linearised(normals[: fit.most_states])
    return fit.most_probable(normals[:1])


def prior_draws(forward: Forward, problem: Problem, level: int, count: int) -> Floats | None:
    """Their quantities and predictions. None if one fails, since the posterior may well lie elsewhere."""
    parts = (range(first, first + 4 * LANES) for first in range(0, count, 4 * LANES))
    normals = (standard_normals(problem.seed, 0, 0, part, forward.size(level)) for part in parts)
    try:
        return np.concatenate(
            [forward.outputs(level, part)[:, : problem.predictions.stop] for part in normals]
        )
    except RunError:
        return None
