"""Sobol' indices by multilevel pick-and-freeze sampling.

A sample is solved for two independent draws of all inputs, A and B, and then for each input i with B's draw
of it and A's of the others, which gives C_i. With f for the quantity,

    V = E (f_A − f_B)² / 2                          is its variance,
    V_i = E (f_Ci − f_A) (f_B − (f_A + f_Ci) / 2)   is the part that input i explains alone, and
    T_i = E (f_A − f_Ci)² / 2                       is the part in which it has a hand (Jansen's formula).

None of them depends on the mean of f, and the last two vanish in each sample for an input that does nothing.
Each is a telescoping sum over the levels. An index is the ratio S = X / V of two of them, and errs to first
order as the mean of (x − S v) / V does. So that is what the multilevel estimator is given, with S added: its
mean is the index, and its standard error and bias are the index's.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.moments import NEGLIGIBLE, Statistics

KINDS = ("first", "total")


def indices(levels: Sequence[Floats]) -> tuple[list[Statistics], Bools]:
    """From each level's (samples, halves, draws, quantities), with the draws A, B, C_1, C_2 and so on.

    The columns are (quantities, inputs, KINDS), flattened. Also which quantities vary at all: the others'
    columns are zero.
    """
    terms = [_terms(values) for values in levels]
    sampled = [(x, v) for x, v in terms if len(x)]
    part, variance = (
        np.sum([(level[which][:, 0] - level[which][:, 1]).mean(axis=0) for level in sampled], axis=0)
        for which in (0, 1)
    )
    size = np.max([np.abs(values).max(axis=(0, 1, 2)) for values in levels if len(values)], axis=0)
    varies = np.abs(variance[:, 0, 0]) > (NEGLIGIBLE * size) ** 2
    variance = np.where(varies[:, None, None], variance, np.inf)
    index, found = part / variance, []
    for level, (x, v) in enumerate(terms):
        halves = ((x - index * v) / variance + index).reshape(len(x), 2, index.size)
        found.append(Statistics.of(halves[:, 0], halves[:, 1] * bool(level)))
    return found, varies


def _terms(values: Floats) -> tuple[Floats, Floats]:
    """x and v of each sample and half: (samples, halves, quantities, inputs, KINDS), or what broadcasts."""
    values = values.swapaxes(2, 3)
    a, b, c = values[..., :1], values[..., 1:2], values[..., 2:]
    parts = np.stack([(c - a) * (b - (a + c) / 2), (a - c) ** 2 / 2], axis=-1)
    return parts, (a - b)[..., None] ** 2 / 2
