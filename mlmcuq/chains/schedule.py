"""When burn-in ends, and when the chains do. The checks fall on draws that no tolerance moves."""

import math

import numpy as np

from mlmcuq.chains.answer import AGREEMENT, Answer, r_hats
from mlmcuq.chains.state import Draws
from mlmcuq.estimators.goal import Ladder, Stop, Tolerance

SHORTEST_ROUND, SHORTEST_BURN_IN, FIRST_CHECK = 4, 64, 64
ROUGH_AGREEMENT = 1.1
MOST_BYTES = 1e9
EVEN_SHARE, LAST_SHARE = math.sqrt(0.5), 0.9
"""Of the tolerance: what the bias may take, while there are finer levels and when there are none."""
FINER = Stop("incomplete", "A finer level is needed.")


def end_of_round(done: int, burn_in: int | None) -> int:
    """The draw of burn-in, after that one, at which the chains are tuned next."""
    end = 0
    while end <= done:
        end += max(SHORTEST_ROUND, end // 8)
    return min(end, burn_in or end)


def burnt_in(draws: Draws, burn_in: int | None, patience: int) -> bool:
    """Unless its length is given: once the chains roughly agree over its second half."""
    if burn_in or draws.count < SHORTEST_BURN_IN:
        return draws.count >= (burn_in or SHORTEST_BURN_IN)
    later = Draws(*(part[:, draws.count // 2 :] for part in vars(draws).values()))
    return draws.count >= patience / 4 or not (r_hats(later) > ROUGH_AGREEMENT).any()


def next_check(done: int) -> int:
    """The first from that draw on."""
    end = FIRST_CHECK
    while end < done:
        end += end // 4
    return end


def verdict(goal: Tolerance, ladder: Ladder, found: Answer, draws: Draws, patience: int) -> Stop | None:
    """None if the chains are to go on, and FINER if they are to start again with one more level."""
    estimate = found.estimate
    allowed = goal.absolute(np.abs(estimate.mean))
    if found.agreed and ((estimate.rmse if ladder.adaptive else estimate.standard_error) <= allowed).all():
        return Stop("converged")
    if ladder.adaptive and (estimate.standard_error <= EVEN_SHARE * allowed).all():
        # Longer chains take away the part of the bias that is their own noise.
        lasting = np.where(estimate.rmse > allowed, estimate.bias - found.bias_noise, 0)
        if draws.values.shape[2] < len(ladder.work):
            if (lasting > EVEN_SHARE * allowed).any() and not (found.r_hat > ROUGH_AGREEMENT).any():
                return FINER
        elif (lasting > LAST_SHARE * allowed).any() and found.agreed:
            return Stop("tolerance_not_met", f"The bias is too large for the tolerance, and {ladder.limit}.")
    if not found.agreed and draws.count >= patience:
        return Stop(
            "tolerance_not_met",
            f"Split R-hat is still over {AGREEMENT} after {draws.count:,} draws of each chain. "
            "Raise estimator.patience, and the chains go on.",
        )
    if sum(part.nbytes for part in vars(draws).values()) > MOST_BYTES:
        return Stop(
            "tolerance_not_met",
            f"The draws fill {MOST_BYTES / 1e9:g} GB, which is all that a result keeps. "
            "Longer estimator.subchains make each draw worth more.",
        )
    return None
