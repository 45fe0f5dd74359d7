"""When burn-in ends, and when the chains do. The checks fall on draws that no tolerance moves."""

import math

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.goal import Ladder, Stop, Tolerance
from mlmcuq.strategies.chains.agreement import split_r_hats, worst
from mlmcuq.strategies.chains.answer import Answer
from mlmcuq.strategies.chains.state import Draws

SHORTEST_ROUND, SHORTEST_BURN_IN, FIRST_CHECK = 4, 64, 64
ROUGH_AGREEMENT = 1.1
BURNT_IN = {True: 1.2, False: ROUGH_AGREEMENT}
"""For informed chains, which start near the posterior, and for others: a burn-in of about 9 times a chain's
memory, or 20."""
MOST_BYTES = 1e9
HOPELESS = 100_000
"""Effective samples, after which a mean that may still be 0 will meet no relative tolerance."""
EVEN_SHARE, LAST_SHARE = math.sqrt(0.5), 0.9
"""Of the tolerance: what the bias may take, while there are finer levels and when there are none."""
FINER = Stop("incomplete", "A finer level is needed.")


def end_of_round(done: int, burn_in: int | None) -> int:
    """The draw of burn-in, after that one, at which the chains are tuned next."""
    end = 0
    while end <= done:
        end += max(SHORTEST_ROUND, end // 8)
    return min(end, burn_in or end)


def of_burn_in(draws: Draws) -> float:
    """The worst split R-hat over its second half."""
    return worst(split_r_hats(Draws(*(part[:, draws.count // 2 :] for part in vars(draws).values()))))


def burnt_in(draws: Draws, burn_in: int | None, patience: int, informed: bool) -> bool:
    """Unless its length is given: once the chains roughly agree."""
    if burn_in or draws.count < SHORTEST_BURN_IN:
        return draws.count >= (burn_in or SHORTEST_BURN_IN)
    return draws.count >= patience / 4 or of_burn_in(draws) <= BURNT_IN[informed]


def next_check(done: int) -> int:
    """The first from that draw on."""
    end = FIRST_CHECK
    while end < done:
        end += end // 4
    return end


def foreseen(goal: Tolerance, found: Answer, draws: int, patience: int) -> int:
    """The check at which the chains may end. Squared errors, and R-hat's excess, fall as 1 / draws."""
    estimate = found.estimate
    with np.errstate(all="ignore"):
        errors = np.nanmax([1, *np.square(estimate.standard_error / goal.absolute(np.abs(estimate.mean)))])
    agreement = min(draws * found.agreement.excess, patience)
    return next_check(int(min(max(draws * errors, agreement), 2**40)))


def first_levels(ladder: Ladder) -> int:
    """Another level discards the draws, so they begin with enough to show the bias."""
    return min(max(ladder.least, ladder.resolved + 2 if ladder.adaptive else 0), len(ladder.work))


def verdict(goal: Tolerance, ladder: Ladder, found: Answer, draws: Draws, patience: int) -> Stop | None:
    """None if the chains are to go on, and FINER if they are to start again with one more level."""
    estimate, levels = found.estimate, len(found.posteriors)
    allowed = goal.absolute(np.abs(estimate.mean))
    short = ~((estimate.rmse if ladder.adaptive else estimate.standard_error) <= allowed)
    if found.agreed and not short.any():
        if not (ladder.adaptive and (blindness := ladder.blindness(levels) or found.blindness)):
            return Stop("converged")
        return (
            FINER
            if levels < len(ladder.work)
            else Stop("tolerance_not_met", f"{blindness}, and {ladder.limit}.")
        )
    if goal.relative and found.agreed and (short & _lost(found)).any():
        return Stop("tolerance_not_met", "A mean cannot be told from 0: use rmse for it, not relative_rmse.")
    if ladder.adaptive and levels < len(ladder.work):
        if worst(found.agreement.split) <= ROUGH_AGREEMENT and _too_coarse(goal, ladder, found):
            return FINER
    elif ladder.adaptive and found.agreed and (_lasting_bias(allowed, found) > LAST_SHARE * allowed).any():
        return Stop("tolerance_not_met", f"The bias is too large for the tolerance, and {ladder.limit}.")
    if not found.agreed and draws.count >= patience:
        return Stop(
            "tolerance_not_met",
            f"R-hat is still too high after {draws.count:,} draws of each chain. "
            "Raise estimator.patience, and the chains go on.",
        )
    if sum(part.nbytes for part in vars(draws).values()) > MOST_BYTES:
        return Stop(
            "tolerance_not_met",
            f"The draws fill {MOST_BYTES / 1e9:g} GB, which is all that a result keeps. "
            "Longer estimator.subchains make each draw worth more.",
        )
    return None


def _too_coarse(goal: Tolerance, ladder: Ladder, found: Answer) -> bool:
    """Draws are lost with a new level, so a bias that is beyond doubt does not wait for the tolerance."""
    estimate, last = found.estimate, found.posteriors[-1].correction
    allowed = goal.absolute(np.abs(estimate.mean))
    fall = 2 ** ladder.expected_rates[len(found.posteriors)]
    least = np.minimum((np.abs(last.mean) - 3 * last.standard_error) / (fall - 1), estimate.bias)
    known = np.abs(estimate.mean) > 10 * estimate.standard_error if goal.relative else True
    return bool((np.fmax(known * least, _lasting_bias(allowed, found)) > EVEN_SHARE * allowed).any())


def _lasting_bias(allowed: Floats, found: Answer) -> Floats:
    """Without its own noise, which longer chains take away. It is 0 until the standard errors are small."""
    estimate = found.estimate
    judged = (estimate.standard_error <= EVEN_SHARE * allowed).all() & (estimate.rmse > allowed)
    return np.where(judged, estimate.bias - found.bias_noise, 0)


def _lost(found: Answer) -> Bools:
    estimate = found.estimate
    return (np.abs(estimate.mean) < 3 * estimate.standard_error) & (found.effective_samples > HOPELESS)
