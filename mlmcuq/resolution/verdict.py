"""On which level an input is resolved."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import Key, dotted
from mlmcuq.meshes.levels import Level

TOO_COARSE = "The finest mesh is too coarse for "


class Resolution(NamedTuple):
    level: int = 0
    """The first from which on every level resolves it. Their number, if the finest does not."""
    reason: str = ""
    """What the levels before it miss, in the words of `Ladder.unresolved`."""

    @classmethod
    def of(cls, resolving: Sequence[bool], what: str) -> "Resolution":
        """From whether each level resolves `what`."""
        level = max((index + 1 for index, enough in enumerate(resolving) if not enough), default=0)
        return cls(level, TOO_COARSE + what)


def by_mesh(levels: Sequence[Level], judge: Callable[[Sequence[Level]], Iterable[Resolution]]) -> Resolution:
    """From what is asked of each run of levels that share their first mesh."""
    found, before = Resolution(), 0
    for _, group in itertools.groupby(levels, lambda level: level.meshes):
        needs = max(judge(alike := list(group)), default=Resolution())
        found = Resolution(before + needs.level, needs.reason) if needs.level else found
        before += len(alike)
    return found


def unsummed(levels: Sequence[Level], key: Key) -> Resolution:
    return Resolution.of([False] * len(levels), f"{dotted(key)}, which is too finely spread to be added up")


def halvings(level: Level) -> int:
    """How often the distance between its first mesh's nodes has been halved."""
    return level.refinements + int(math.log2(level.degree))


def rounded(terms: Floats) -> str:
    """Their sum, to the four digits that the terms have. So a well and a sink that balance give 0."""
    digits = 3 - math.floor(math.log10(abs(terms).sum() or 1))
    return f"{round(float(terms.sum()), digits) + 0.0:.6g}"
