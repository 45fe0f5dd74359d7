"""The time steps of a transient flow: backward differences of second order, with few matrices.

Each step is an implicit Euler step of length τ, from a start that is extrapolated by d beyond the last
solution. That is BDF2 if d (d + h) = τ², where h is the step before. So steps that share τ share a
matrix, though their lengths d + τ differ at first. They soon settle at 3τ/2.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mlmcuq.arrays import Floats

SAME = 1e-9
"""Steps that differ by less than this share are equal."""
GROWTH = 3.001
"""A step that is so many times the one before makes no use of it, which would bring back what had decayed."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Steps with one matrix and one load."""

    begin: float
    end: float
    implicit: float
    """τ."""
    reaches: Floats
    """d / h of each step."""


def schedule(
    times: Collection[float], changes: Collection[float], steps: int, finer: float = 1
) -> list[Stretch]:
    """From time 0, with a stop at each of the times, and at each change of the load before the last.

    Up to a time, a step is about 1 / `steps` of what has passed by then since the last change. That
    keeps the relative error even, since older detail has decayed. Each is then cut `finer` times.
    """
    stops = sorted({0.0, *times, *(change for change in changes if 0 < change < max(times))})
    stretches: list[Stretch] = []
    changed = nominal = last = 0.0
    for begin, end in pairwise(stops):
        if begin in changes:
            changed, nominal = begin, 0.0
        horizon = min(time for time in times if time >= end) - changed
        count = math.ceil(steps * (end - begin) / horizon * (1 - SAME))
        count = max(1, round(count * finer))
        step = (end - begin) / count
        if abs(step - nominal) <= SAME * step:
            implicit, lengths = 2 * step / 3, [last] + [step] * count
            if math.isclose(implicit, stretches[-1].implicit, rel_tol=SAME):
                implicit = stretches[-1].implicit
        else:
            implicit, lengths = _fitted(end - begin, count, last * (step <= GROWTH * nominal))
        reaches = [(length - implicit) / before if before else 0.0 for before, length in pairwise(lengths)]
        stretches.append(Stretch(begin, end, implicit, np.array(reaches)))
        nominal, last = step, lengths[-1]
    return stretches


def _fitted(span: float, count: int, last: float) -> tuple[float, list[float]]:
    """The τ with which so many steps fill the span, and their lengths after the last one's, or after 0."""
    implicit = span / count / 1.5
    for _ in range(100):  # each round gains a digit or so
        lengths = [last]
        for _ in range(count):
            before = lengths[-1]
            ahead = 2 * implicit**2 / (before + math.hypot(before, 2 * implicit)) if before else 0.0
            lengths.append(implicit + ahead)
        if abs((share := span / math.fsum(lengths[1:])) - 1) < 1e-13:
            break
        implicit *= share
    return implicit, lengths
