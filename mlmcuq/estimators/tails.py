"""What a skewed quantity needs for its error bar to hold. Tables here are (levels, quantities).

A few samples of it mostly miss its tail. Their mean, their variance and their skewness are then all
too low, so a run would stop early, with an interval that is too narrow and wholly on one side.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Statistics

WANTED_SKEWNESS, MOST_SKEWNESS = 0.1, 0.2
"""Of the estimate itself: what a run aims at, and what it may have and still have converged."""
MILD_SKEWNESS = 3
"""Of a level's samples. Up to that, a few hundred of them show most of it."""
WIDENING = 3
"""By Edgeworth's series a mean of skewness γ needs an interval that is 1 + 0.74 γ times as wide. This is
four times that, since samples of a log-normal tail show a quarter to a half of its skewness."""
COARSEST_PILOTS, FINEST_PILOTS = 512, 16
"""Skewness asks for more of a level until it has had the work of so many pilots, whichever is more."""
FIRM_PILOTS = 8
"""Mere doubt does so up to that many of the coarsest."""


def widening(levels: Sequence[Statistics]) -> Floats:
    """The factor on each level's standard error, for the part of its tail that the samples have missed."""
    return 1 + WIDENING * np.maximum(_shapes(levels) - MILD_SKEWNESS, 0) / np.sqrt(_counts(levels))


def too_skewed(levels: Sequence[Statistics], rmse: Floats) -> Bools:
    """The quantities whose interval may not hold, even though it is widened."""
    return (_skewness(levels, rmse).sum(axis=0) > MOST_SKEWNESS) & (_shapes(levels) > MILD_SKEWNESS).any(
        axis=0
    )


def wanted_counts(ladder: Ladder, levels: Sequence[Statistics], rmse: Floats) -> Floats:
    """Twice the present count on the levels that need more. An infinite `rmse` leaves a quantity out."""
    counts, work = _counts(levels)[:, 0], np.array(ladder.work[: len(levels)])
    pilots = counts * work / (ladder.pilot * work[0])
    parts = _skewness(levels, rmse)
    skewed = np.isin(np.arange(len(levels)), parts.argmax(axis=0)[parts.sum(axis=0) > WANTED_SKEWNESS])
    affordable = pilots < max(COARSEST_PILOTS, FINEST_PILOTS * work[-1] / work[0])
    doubtful = np.array([(np.isfinite(rmse) & (level.correction.variance == 0)).any() for level in levels])
    doubtful[0] |= pilots[0] < pilots[1:].sum()  # cheap beside the others
    return counts * (1.0 + ((skewed & affordable) | (doubtful & (pilots < FIRM_PILOTS) & ladder.random)))


def _skewness(levels: Sequence[Statistics], rmse: Floats) -> Floats:
    """Each level's part in the skewness of the estimate, whose error is `rmse`."""
    errors = widening(levels) * [level.correction.standard_error for level in levels]
    with np.errstate(all="ignore"):
        return np.nan_to_num(_shapes(levels) / np.sqrt(_counts(levels)) * (errors / rmse) ** 3)


def _shapes(levels: Sequence[Statistics]) -> Floats:
    """The size of each level's skewness, or a coarser level's if larger, since that has more samples."""
    varies = np.array([level.varies for level in levels])
    sizes = np.where(varies, np.abs([level.correction.skewness for level in levels]), 0)
    return varies * np.maximum.accumulate(sizes)


def _counts(levels: Sequence[Statistics]) -> Floats:
    return np.array([[max(level.count, 1)] for level in levels], dtype=float)
