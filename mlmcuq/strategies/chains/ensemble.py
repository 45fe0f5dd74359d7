"""An ensemble near the posterior, from which informed chains start.

Gauss–Newton descends from the prior's mean and from draws of the prior, and the members are shared among all
the modes that it finds. So R-hat can show that there are several. Each member is a draw of the normal law at
its mode, moved until the model itself gives the predictions that the linearised one gave, or nearly.
"""

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.strategies.chains.linearisation import Fit, Linearisation, solved

NEGLIGIBLE = 20.0
"""A mode whose −log π is so much above the best one's gets no members."""
CORRECTIONS = 8


def modes(fit: Fit, draws: Floats) -> Linearisation:
    """The most probable comes first."""
    count = min(fit.most_states, LANES if len(fit.observed) > 32 else len(draws))
    found = fit.most_probable(np.vstack([np.zeros(fit.size), draws[: count - 1]]))
    costs = np.nan_to_num(fit.costs(found.normals, found.predictions), nan=np.inf)
    order = np.argsort(costs, kind="stable")
    return found.at(order[costs[order] <= costs.min() + NEGLIGIBLE])


def members(fit: Fit, found: Linearisation, draws: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """From draws of the prior and standard normal errors: those of the normal laws, and those corrected."""
    plain, corrected = draws.copy(), draws.copy()
    for mode, (state, there, jacobian) in enumerate(
        zip(found.normals, found.predictions, found.jacobians, strict=True)
    ):
        if jacobian.size and len(draws[rows := slice(mode, None, len(found.normals))]):
            scaled = jacobian / fit.width[:, None]
            plain[rows] = state + draws[rows] + solved(scaled, errors[rows] - draws[rows] @ scaled.T)
            wanted = fit.residuals(there) + (plain[rows] - state) @ scaled.T
            corrected[rows] = _corrected(fit, scaled, state, plain[rows], wanted)
    return plain, corrected


def starts(fit: Fit, found: Linearisation, draws: Floats, errors: Floats) -> Floats:
    """The corrected members. One that is far less likely than most would stick, so it is drawn in."""
    normals, shares = members(fit, found, draws, errors)[1], np.ones((len(draws), 1))
    if not found.jacobians.size:
        return normals
    centres = found.normals[np.arange(len(draws)) % len(found.normals)]
    costs = fit.costs(normals, fit.tried(normals)) - np.square(draws).sum(axis=1) / 2
    allowed = np.median(costs) + 3 + 4 * np.median(np.abs(costs - np.median(costs)))
    for _ in range(3):
        if not (far := costs > allowed).any():
            break
        shares[far] /= 2
        normals[far] = centres[far] + (normals[far] - centres[far]) / 2
        costs[far] = (
            fit.costs(normals[far], fit.tried(normals[far])) - np.square(shares * draws)[far].sum(axis=1) / 2
        )
    return normals


def _corrected(fit: Fit, scaled: Floats, mode: Floats, plain: Floats, wanted: Floats) -> Floats:
    """Iterations of an ensemble smoother, whose steps halve where they do not help."""
    plain = plain.copy()
    misses = fit.residuals(fit.tried(plain)) - wanted
    while (failed := ~np.isfinite(misses).all(axis=1)).any():  # the model does solve at the mode
        plain[failed] = mode + (plain[failed] - mode) / 2
        misses[failed] = fit.residuals(fit.tried(plain[failed])) - wanted[failed]
    moves, shares = np.zeros_like(plain), np.ones((len(plain), 1))
    for _ in range(CORRECTIONS):
        costs = np.square(moves).sum(axis=1) + np.square(misses).sum(axis=1)
        if costs.max() < 0.01:
            break
        trials = moves + shares * (solved(scaled, moves @ scaled.T - misses) - moves)
        found = fit.residuals(fit.tried(plain + trials)) - wanted
        better = np.square(trials).sum(axis=1) + np.square(found).sum(axis=1) < costs
        moves[better], misses[better] = trials[better], found[better]
        shares[~better] /= 2
    return plain + moves
