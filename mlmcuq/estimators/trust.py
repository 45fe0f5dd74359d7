"""Reasons to doubt an estimate, as sentences for the user."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlmcuq.estimators import tails
from mlmcuq.estimators.estimate import Estimate, consistency, kurtosis, sampled
from mlmcuq.estimators.extrapolation import SLOW_RATE, is_mostly_noise
from mlmcuq.estimators.goal import Goal, Ladder, Tolerance
from mlmcuq.estimators.moments import Statistics

HIGH_KURTOSIS = 100
FEW_SAMPLES = 16


def doubts(
    goal: Goal, ladder: Ladder, levels: Sequence[Statistics], answer: Estimate, names: Sequence[str]
) -> list[str]:
    levels = sampled(levels)
    if not levels[0].count:
        return []
    found = list(_of_the_ladder(ladder, levels))
    aim = answer.standard_error
    if isinstance(goal, Tolerance):
        aim = goal.absolute(np.abs(answer.mean))
        aim = np.where(np.isinf(aim), answer.standard_error, aim)
    # Where the estimator itself answers for the bias, its verdict says so.
    watched = (
        np.isfinite(goal.values) & ladder.adaptive if isinstance(goal, Tolerance) else [False] * len(names)
    )
    skewed = tails.too_skewed(levels, answer.rmse)
    for q, name in enumerate(names):
        reasons = [
            *_of_the_samples(q, ladder, levels, answer),
            *_of_the_bias(q, ladder, levels, answer, aim[q], watched[q]),
        ]
        if skewed[q] and not isinstance(goal, Tolerance):
            reasons.append("rare samples rule its mean, and too few were seen for an error bar that holds.")
        if ladder.random and not any(level.fine.variance[q] != 0 for level in levels):
            reasons.append("all samples are equal. If a rare one can differ, the error bar does not show it.")
        found += (f"{name}: {doubt}" for doubt in reasons)
    return found


def _of_the_ladder(ladder: Ladder, levels: Sequence[Statistics]) -> Iterator[str]:
    if ladder.exact and len(levels) < len(ladder.work):
        yield "The model's own grid has no samples yet, so the answer is that of a coarser one."
    if len(levels) == 1 and not ladder.exact:
        source = "that level" if ladder.black_box else "the mesh"
        yield f"One level gives no estimate of the bias, so rmse leaves out the error of {source}."
    if len(levels) == 2 and not ladder.exact:
        yield "Two levels give no rate of convergence, so the bias rests on an assumed one."
    if (blindness := ladder.blindness(len(levels))) and (ladder.adaptive or len(levels) <= ladder.resolved):
        yield f"{blindness}, so the bias cannot be trusted."
    few = [str(i) for i, level in enumerate(levels) if level.count < min(FEW_SAMPLES, ladder.pilot)]
    if few and any(level.count < 2 or level.varies.any() for level in levels):
        where = f"level{'s' * (len(few) > 1)} {', '.join(few)}"
        yield f"Under {FEW_SAMPLES} samples on {where}: too few for a standard error that can be trusted."


def _of_the_samples(q: int, ladder: Ladder, levels: Sequence[Statistics], answer: Estimate) -> Iterator[str]:
    for i, level in enumerate(levels):
        if (tail := kurtosis(level)[q]) > HIGH_KURTOSIS:
            yield f"kurtosis {tail:.0f} on level {i}: rare samples rule its variance, which may be too low."
        if i and (check := consistency(levels[i - 1], level)[q]) > 1:
            yield f"the telescoping check is {check:.2f} on level {i}, so it disagrees with level {i - 1}."
    if answer.beta[q] <= 0 and not ladder.exact:
        cause = "the levels are too coarse, or not coupled" if ladder.black_box else "the mesh is too coarse"
        yield f"the corrections' variance does not fall (β = {answer.beta[q]:.2f}): {cause}."


def _of_the_bias(
    q: int, ladder: Ladder, levels: Sequence[Statistics], answer: Estimate, aim: float, watched: bool
) -> Iterator[str]:
    bias = answer.bias[q]
    if not bias > max(0.1 * aim, levels[-1].noise_floor[q]):
        return
    if bias > aim and not watched:
        if is_mostly_noise(levels, ladder)[q]:
            yield (
                f"the estimate of the bias, {bias:.2g}, is mostly noise: "
                "more samples on the finest levels would show whether finer ones are needed."
            )
        else:
            yield f"the bias, {bias:.2g}, is the larger error: finer levels help, more samples do not."
    last = [level.correction for level in levels[-2:]]
    clear = all(abs(moments.mean[q]) > 3 * moments.standard_error[q] for moments in last)
    if clear and answer.alpha[q] < min(SLOW_RATE, 0.5 * ladder.expected_rates[len(levels) - 1]):
        cause = "" if ladder.black_box else ": the solution is singular, or the mesh is still too coarse"
        yield f"the corrections hardly fall (α = {answer.alpha[q]:.2f}), so the bias is a rough guess{cause}."
