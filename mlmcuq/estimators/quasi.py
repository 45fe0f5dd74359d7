"""What multilevel quasi-Monte Carlo changes in the allocation, after Giles and Waterhouse.

A level's gain grows with its points, by a law that is not known. So the level that is furthest
from its share only doubles, and the others keep in proportion to it.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.estimators.moments import Statistics

DEARER = 1.5
"""The points take so many times the work that is foretold, for their steering and their rounded counts."""
BALANCED_FROM = 3
"""With such a gain, a level loses more by a count between powers of two than by rounding it up."""


def is_used(levels: Sequence[Statistics]) -> bool:
    return levels[0].correction.gain is not None


def next_counts(levels: Sequence[Statistics], wanted: Floats) -> Floats:
    """From the counts that would be needed if the gains stayed as they are."""
    counts = np.array([level.count for level in levels])
    wanted = wanted * min(1, 2 / (wanted / counts).max())
    points = np.ceil(wanted / RANDOMISATIONS - 1e-9).clip(min=1)
    gains = np.array([np.max(level.correction.gain) for level in levels])  # type: ignore[arg-type]
    points = np.where(gains >= BALANCED_FROM, 2 ** np.ceil(np.log2(points)), points)
    return np.where(wanted > counts, RANDOMISATIONS * points, counts)
