"""Giles's adaptive multilevel Monte Carlo. With one level it is plain Monte Carlo.

It departs from his driver in six ways: sample counts grow at most fourfold in a round, so that
each allocation rests on a fair variance; the variance gets all of the tolerance that the bias
leaves; the bias may take more of it where the next level is dear; noise in the bias is answered with
samples, not with a level; several quantities are served by the largest count that any asks for; and
skewed ones get the samples that their error bars need.
"""

import math
from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.estimators import extrapolation, quasi, tails
from mlmcuq.estimators.estimate import Estimate, estimate
from mlmcuq.estimators.goal import (
    Budget,
    Clock,
    FixedSamples,
    Goal,
    Ladder,
    Sample,
    Stop,
    Tolerance,
    checkpoint,
)
from mlmcuq.estimators.moments import Statistics

GROWTH = 4
BIAS_SHARE = 0.5**0.5
"""The share of the tolerance over which the bias calls for another level, if that is cheap."""
LAST_BIAS_SHARE = 0.9
"""The share that it may take when there is no other level."""
NOTABLE_NOISE = 0.1
"""The share of the tolerance that a standard error of the bias must be, for samples to be spent on it."""
MARGIN = 1.02
"""Aiming a little over spares a string of tiny last rounds."""


def next_step(
    goal: Goal, ladder: Ladder, levels: Sequence[Statistics], clock: Clock, names: Sequence[str]
) -> Sample | Stop:
    counts = [level.count for level in levels] + [0] * (ladder.least - len(levels))
    if isinstance(goal, FixedSamples):
        # In rounds, so that an interrupted run has samples on every level.
        targets = np.minimum(goal.counts, np.maximum(ladder.pilot, GROWTH * np.array(counts)))
        return Sample(tuple(targets.tolist()), goal.counts) if (targets > counts).any() else Stop("finished")
    if (piloted := [max(count, ladder.pilot_on(i)) for i, count in enumerate(counts)]) != counts:
        return Sample(tuple(piloted))
    if isinstance(goal, Budget):
        return _within_budget(goal, ladder, levels, clock)
    return _to_tolerance(goal, ladder, levels, names)


def least_need(goal: Goal, ladder: Ladder, levels: Sequence[Statistics]) -> tuple[float, ...]:
    """A low forecast for while some levels have no pilot samples yet: what the others need by themselves."""
    known = levels[: next((i for i, level in enumerate(levels) if level.count < ladder.pilot_on(i)), None)]
    if not known or not isinstance(goal, Tolerance) or quasi.is_used(known):
        return (0.0,) * len(levels)
    now = estimate(known, ladder)
    allowed = goal.absolute(np.abs(now.mean) + 3 * now.standard_error) ** 2
    wanted = optimal_counts(_cautious_variances(known, ladder), np.array(ladder.work[: len(known)]), allowed)
    return (*wanted.tolist(), *(0.0,) * (len(levels) - len(known)))


def optimal_counts(variances: Floats, work: Floats, allowed: Floats) -> Floats:
    """The cheapest samples per level with Σ V_l / N_l ≤ allowed, from variances (levels, quantities)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        counts = np.sqrt(variances / work[:, None]) * np.sqrt(variances * work[:, None]).sum(axis=0) / allowed
    return np.nan_to_num(counts, posinf=1e18).max(axis=1)


def _to_tolerance(
    goal: Tolerance, ladder: Ladder, levels: Sequence[Statistics], names: Sequence[str]
) -> Sample | Stop:
    now = estimate(levels, ladder)
    counts = np.array([level.count for level in levels])
    tolerance = goal.absolute(np.maximum(np.abs(now.mean), now.standard_error))
    if goal.relative and (hopeless := _means_of_zero(now, tolerance, names)):
        return Stop("tolerance_not_met", f"The mean of {hopeless} cannot be told from 0: use rmse for it.")

    bias = noise = np.zeros_like(tolerance)
    if ladder.adaptive:
        bias, noise = _bias_and_noise(levels, ladder)
    # Finer levels are in vain if even the finest that is allowed would not show the bias.
    last = len(levels) >= len(ladder.work) or (ladder.adaptive and bool(ladder.blindness(len(ladder.work))))
    blindness = ladder.blindness(len(levels)) if ladder.adaptive else ""
    variances, finer = _cautious_variances(levels, ladder), _with_finer_level(levels, ladder)
    share = _bias_share(variances * (quasi.DEARER if quasi.is_used(levels) else 1), ladder, tolerance)
    share = np.where(last & (bias > share * tolerance), BIAS_SHARE, share)
    fall = 2 ** ladder.expected_rates[min(len(levels), len(ladder.work) - 1)]
    known = np.abs(now.mean) > 10 * now.standard_error if goal.relative else True
    too_coarse = blindness or (known & (_least_bias(levels[-1], fall) > share * tolerance)).any()
    if not last and ladder.adaptive and too_coarse:
        return finer
    # Samples that made room for a bias which another level then takes away would be wasted.
    passing = (bias > share * tolerance) & (not last)
    lasting = np.where(bias / fall > share * tolerance, 0, bias / fall)  # unless yet another must follow
    for part in (bias - noise, bias):  # likewise for its noise, which the samples themselves reduce
        allowed = tolerance**2 - np.minimum(np.where(passing, lasting, part), share * tolerance) ** 2
        if (short := (variances / counts[:, None]).sum(axis=0) > allowed).any():
            work = np.array(ladder.work[: len(levels)])
            return _towards(levels, MARGIN * optimal_counts(variances[:, short], work, allowed[short]))

    biased = now.standard_error**2 + bias**2 > tolerance**2 * (1 + 1e-12)
    if not biased.any() and not blindness:
        rmse = np.where(np.isfinite(tolerance), np.hypot(now.standard_error, bias), np.inf)
        return _with_known_tails(ladder, levels, rmse, names)
    if last:
        may_fit = _may_yet_fit(levels, ladder, tolerance, bias, noise)
    else:
        may_fit = (bias - noise <= share * tolerance) & (noise > NOTABLE_NOISE * tolerance)
    if not blindness and may_fit[biased].all():
        return _towards(levels, _sharper_bias(counts))
    if not last:
        return finer
    which = ", ".join(np.array(names)[biased])
    trouble = blindness or f"The bias of {which} is too large"
    early = " The run stopped early, since no allowed level would do." * (len(levels) < len(ladder.work))
    return Stop("tolerance_not_met", f"{trouble}, and {ladder.limit}.{early}")


def _with_known_tails(
    ladder: Ladder, levels: Sequence[Statistics], rmse: Floats, names: Sequence[str]
) -> Sample | Stop:
    """For a run that meets its tolerance, if its samples are to be believed."""
    if ((wanted := tails.wanted_counts(ladder, levels, rmse)) > [level.count for level in levels]).any():
        return _towards(levels, wanted)
    if which := ", ".join(np.array(names)[tails.too_skewed(levels, rmse)]):
        return Stop(
            "tolerance_not_met",
            f"Rare samples rule the mean of {which}, and too few of them were seen for an error bar that "
            "holds. A tighter tolerance takes more; a quantile, or transform: log, needs far fewer.",
        )
    return Stop("converged")


def _bias_and_noise(levels: Sequence[Statistics], ladder: Ladder, lowered_by: float = 0) -> Floats:
    return np.nan_to_num(extrapolation.bias(levels, ladder, lowered_by=lowered_by))


def _may_yet_fit(
    levels: Sequence[Statistics], ladder: Ladder, tolerance: Floats, bias: Floats, noise: Floats
) -> Bools:
    """Whether the bias may be too large by chance. Giving up needs more proof than another level does.

    A correction that is high by chance also slows the rate, foretells the next, and can pass for a
    singularity. None of that is in the bias's noise, so the bias is found again without such luck.
    """
    quiet, limit = np.maximum(bias - 3 * noise, (bias - noise) / 2), LAST_BIAS_SHARE * tolerance
    lowered = np.subtract(*_bias_and_noise(levels, ladder, lowered_by=2))
    notable = NOTABLE_NOISE * tolerance
    return (quiet <= limit) & (noise > notable) | (lowered <= limit) & (bias - lowered > 3 * notable)


def _sharper_bias(counts: Ints) -> Floats:
    """The rate rests on the last three corrections, of which the coarser cost least."""
    wanted = counts.astype(float)
    wanted[-3:-1] = np.maximum(counts[-3:-1], 2 * counts[-1])
    wanted[-1] *= 1 + (wanted == counts).all()
    return wanted


def _with_finer_level(levels: Sequence[Statistics], ladder: Ladder) -> Sample:
    return Sample((*(level.count for level in levels), ladder.pilot_on(len(levels))))


def _bias_share(variances: Floats, ladder: Ladder, tolerance: Floats) -> Floats:
    """The share s at which more samples, whose cost goes as 1 / (1 − s²), cost as much as another level.

    That level's set-up is not counted, since one that is put off is often needed after all.
    """
    count = len(variances)
    if count >= len(ladder.work):
        return np.full_like(tolerance, LAST_BIAS_SHARE)
    price = ladder.pilot_on(count) * ladder.work[count]
    sampling = (np.sqrt(ladder.work[:count]) @ np.sqrt(variances) / np.maximum(tolerance, 1e-100)) ** 2
    return np.clip(np.sqrt(price / (price + sampling)), BIAS_SHARE, LAST_BIAS_SHARE)


def _least_bias(finest: Statistics, fall: float) -> Floats:
    """Even if the last correction is three standard errors less, and the next fall as fast as they can."""
    return (np.abs(finest.correction.mean) - 3 * finest.correction.standard_error) / (fall - 1)


def _within_budget(goal: Budget, ladder: Ladder, levels: Sequence[Statistics], clock: Clock) -> Sample | Stop:
    """Aims at the smallest error that the time left can buy, relative to each quantity's spread."""
    left = goal.seconds - clock.elapsed
    counts = np.array([level.count for level in levels])
    seconds = np.maximum(clock.seconds_per_sample, 1e-9)
    variances = _cautious_variances(levels, ladder)
    spread = np.where(np.any([level.varies for level in levels], axis=0), variances.sum(axis=0), np.inf)
    shares = optimal_counts(variances, seconds, spread)
    if left <= 0.01 * goal.seconds:
        return Stop("finished")

    # Levels that already hold more than their share get nothing, and the rest share the time.
    wanted = counts.astype(float)
    needy = shares > 0
    while needy.any():
        wanted = np.maximum(
            counts, shares * (left + counts[needy] @ seconds[needy]) / (shares @ (seconds * needy))
        )
        if (wanted > counts)[needy].all():
            break
        needy &= wanted > counts

    if ladder.adaptive and len(levels) < len(ladder.work):
        bias, noise = _bias_and_noise(levels, ladder)
        reachable = np.sqrt((variances / wanted[:, None]).sum(axis=0))
        growth = ladder.work[len(levels)] / ladder.work[len(levels) - 1]
        price = growth**0.8 * clock.setup + growth * ladder.pilot * seconds[-1]  # set-up grows more slowly
        # The further the bias is over the standard error, the less is lost with the samples forgone.
        affordable = price < left * (0.8 if (bias - noise > 2 * reachable).any() else 1 / 3)
        # Early rounds are cheap, and sharpen the bias before a level is paid for.
        informed = counts @ seconds > 0.02 * left or not needy.any()
        if informed and affordable and (bias - noise > np.maximum(reachable, levels[-1].noise_floor)).any():
            return _with_finer_level(levels, ladder)
    return _towards(levels, wanted) if needy.any() else Stop("finished")


def _cautious_variances(levels: Sequence[Statistics], ladder: Ladder) -> Floats:
    """A few samples often miss the tail, so a level's variance may not fall much faster than theory."""
    variances = np.array([level.correction.effective_variance for level in levels])
    if len(levels) > 1:  # level 0's pilot may have missed a rare outcome that level 1's coarse half has seen
        variances[0] = np.where(
            levels[0].varies, variances[0], np.fmax(variances[0], levels[1].coarse.variance)
        )
    for i in range(2, len(levels)):
        if levels[i].count < 8 * ladder.pilot:
            variances[i] = np.fmax(variances[i], 0.5 * variances[i - 1] / 4 ** ladder.expected_rates[i])
    return variances * tails.widening(levels) ** 2


def _towards(levels: Sequence[Statistics], wanted: Floats) -> Sample:
    counts = np.array([level.count for level in levels])
    wanted = np.maximum(quasi.next_counts(levels, wanted) if quasi.is_used(levels) else wanted, counts)
    steps = [checkpoint(math.ceil(step)) for step in np.minimum(wanted, GROWTH * counts)]
    targets = np.where(wanted > counts, steps, counts)
    return Sample(tuple(targets.tolist()), tuple(wanted.tolist()))


def _means_of_zero(now: Estimate, tolerance: Floats, names: Sequence[str]) -> str:
    """The quantities whose mean is still lost in its error after some 250,000 samples' worth."""
    bias, spread = np.nan_to_num(now.bias), np.sqrt(now.variance)
    lost = (np.abs(now.mean) < 3 * now.standard_error + bias) & (now.rmse > tolerance)
    return ", ".join(np.array(names)[lost & (now.standard_error < 0.002 * spread) & (bias < 0.05 * spread)])
