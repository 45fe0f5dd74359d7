"""What a skewed quantity needs for its error bar to hold. Tables here are (levels, quantities).

A few samples of it mostly miss its tail. Their mean, their variance and their skewness are then all
too low, so a run would stop early, with an interval that is too narrow and wholly on one side.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Statistics

WANTED_SKEWNESS, MOST_SKEWNESS = 0.1, 0.25
"""Of the estimate itself: what a run aims at, and what it may have and still have converged."""
MILD_SKEWNESS, SEVERE_SKEWNESS = 2, 10
"""Of a level's samples. Up to the first, a few dozen show most of it. Past the second, thousands do not."""
MOST_BORROWED = 40
"""Of a coarser level's skewness. What is beyond that is mostly the work of a single sample."""
WIDENING = 3
"""By Edgeworth's series a mean of skewness γ needs an interval that is 1 + 0.74 γ times as wide. This is
four times that, since samples of a log-normal tail show a quarter to a half of its skewness."""
COARSEST_PILOTS, FINEST_PILOTS = 512, 16
"""Skewness asks for more of a level until it has had the work of so many pilots, whichever is more."""
LAST_EFFORT = 8
"""It goes on to so many times that, if the run would otherwise fail, and is then likely to converge."""
FIRM_PILOTS = 8
"""Mere doubt does so up to that many of the coarsest."""


def widening(levels: Sequence[Statistics]) -> Floats:
    """The factor on each level's standard error, for the part of its tail that the samples have missed."""
    feared = _feared(levels)
    excess = np.maximum(feared - MILD_SKEWNESS, 0) + np.maximum(feared - SEVERE_SKEWNESS, 0)
    return 1 + WIDENING * excess / np.sqrt(_counts(levels))


def too_skewed(levels: Sequence[Statistics], rmse: Floats) -> Bools:
    """The quantities whose interval may not hold, even though it is widened."""
    seen = _seen(levels)
    strong = np.where(seen > 2 * MILD_SKEWNESS, seen, 0)
    return (strong * _leverage(levels, rmse)).sum(axis=0) > MOST_SKEWNESS


def wanted_counts(ladder: Ladder, levels: Sequence[Statistics], rmse: Floats) -> Floats:
    """Twice the present count on the levels that need more. An infinite `rmse` leaves a quantity out."""
    counts, work = _counts(levels)[:, 0], np.array(ladder.work[: len(levels)])
    pilots = counts * work / (ladder.pilot * work[0])
    feared, leverage = _feared(levels), _leverage(levels, rmse)
    parts = feared * np.clip(feared / MILD_SKEWNESS, 1, 2) * leverage  # a strong skewness is understated
    seen = _seen(levels) * leverage
    growth = (seen.sum(axis=0).max() / MOST_SKEWNESS) ** 2  # of the samples, that the run needs to converge
    most = max(COARSEST_PILOTS, FINEST_PILOTS * work[-1] / work[0])
    more = _worst(parts, WANTED_SKEWNESS) & (pilots < most)
    more |= _worst(seen, MOST_SKEWNESS) & (growth * pilots < LAST_EFFORT * most)
    doubtful = np.array([(np.isfinite(rmse) & (level.correction.variance == 0)).any() for level in levels])
    doubtful[0] |= pilots[0] < pilots[1:].sum()  # cheap beside the others
    return counts * (1.0 + (more | (doubtful & (pilots < FIRM_PILOTS) & ladder.random)))


def _worst(parts: Floats, limit: float) -> Bools:
    """The levels that have the largest part in a sum which is over the limit."""
    return np.isin(np.arange(len(parts)), parts.argmax(axis=0)[parts.sum(axis=0) > limit])


def _leverage(levels: Sequence[Statistics], rmse: Floats) -> Floats:
    """The skewness of the estimate, whose error is `rmse`, for each unit of that of a level's samples."""
    errors = widening(levels) * [level.correction.standard_error for level in levels]
    with np.errstate(all="ignore"):
        return np.nan_to_num((errors / rmse) ** 3 / np.sqrt(_counts(levels)))


def _seen(levels: Sequence[Statistics]) -> Floats:
    """The size of the skewness of each level's samples."""
    return np.array([np.where(level.varies, np.abs(level.correction.skewness), 0) for level in levels])


def _feared(levels: Sequence[Statistics]) -> Floats:
    """That, or a coarser level's if it is larger, since that level has more samples to show it."""
    seen = _seen(levels)
    return np.maximum(seen, (seen > 0) * np.minimum(np.maximum.accumulate(seen), MOST_BORROWED))


def _counts(levels: Sequence[Statistics]) -> Floats:
    return np.array([[max(level.count, 1)] for level in levels], dtype=float)
