"""Samples that a tolerance does not ask for, but its error bar needs.

A few samples of a skewed quantity mostly miss its tail. Their mean and their variance are then both
too low, so a run would stop early, with an interval that is too narrow.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Statistics

MOST_SKEWNESS = 0.1
"""Of the estimate itself. Cochran's rule allows twice that, but few samples understate a skewness."""
MOST_PILOTS, FIRM_PILOTS = 128, 8
"""The work on a level, in pilots of the coarsest, up to which skewness and mere doubt ask for more."""


def wanted_counts(ladder: Ladder, levels: Sequence[Statistics], rmse: Floats, watched: Bools) -> Floats:
    """Twice the present count on the levels that need more, for the `watched` quantities."""
    counts = np.array([level.count for level in levels])
    pilots = counts * np.array(ladder.work[: len(levels)]) / (ladder.pilot * ladder.work[0])
    skews = np.array([level.correction.third_moment_of_mean for level in levels])
    varies = np.array([level.varies for level in levels])
    skewed = watched & (np.abs((skews * varies).sum(axis=0)) > MOST_SKEWNESS * rmse**3)
    more = np.isin(np.arange(len(levels)), np.abs(skews * varies).argmax(axis=0)[skewed])
    doubtful = np.array([(watched & (level.correction.variance == 0)).any() for level in levels])
    doubtful[0] |= pilots[0] < pilots[1:].sum()  # cheap beside the others
    more = (more & (pilots < MOST_PILOTS)) | (doubtful & (pilots < FIRM_PILOTS) & ladder.random)
    return counts * (1.0 + more)
