"""Which coarse levels pay: the scaled root cost (4.9) of Fairbanks et al. Levels stand finest first here.

MLMC's cost goes with R², where R = √(V(Q_L) C_L) + Σ √(V(Y_l) C_l). The paper asks whether one more coarse
level lowers R. The same is asked here of every level, since the first agglomerates of a 3D mesh have
so many faces that they cost as much as the mesh.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats

MARGIN = 1.02
"""A level must lower R by this factor, to make up for its set-up and its first samples."""


def variance_table(cells: Sequence[int], pilot: Floats, dimension: int) -> Floats:
    """V(Q_a − Q_b) for levels a < b, and V(Q_a) where a = b, as shares of the quantities' variances.

    `pilot` (levels, samples, quantities) holds the coarsest few. For the finer ones V(Y_l) = c₂ M_l^(−β).
    """
    first, spreads = len(cells) - len(pilot), pilot.std(axis=1).max(axis=0)
    varies = spreads > 1e-7 * np.abs(pilot).max(axis=(0, 1))
    table = np.zeros((len(cells), len(cells)))
    if not varies.any():
        return table
    values = pilot[..., varies] / spreads[varies]
    table[first:, first:] = (values[:, None] - values).var(axis=2).mean(axis=2)
    sizes = np.array(cells, dtype=float)

    # Agglomerates of the width H leave out a variance that goes with H² for a rough field, H⁴ at best.
    steps = np.maximum(np.diagonal(table, 1)[first:], 1e-300)
    rate = 2 / dimension
    if len(steps) > 1:
        fitted = math.log(steps[1] / steps[0]) / math.log(sizes[first + 1] / sizes[first + 2])
        rate = min(max(fitted, rate), 2 * rate)
    scale = steps[0] * sizes[first + 1] ** rate if len(steps) else sizes[first] ** rate
    for level in reversed(range(first)):
        table[level, level + 1 :] = scale * sizes[level + 1] ** -rate + table[level + 1, level + 1 :]
    np.fill_diagonal(table, np.pad(values.var(axis=1).mean(axis=1), (first, 0), mode="edge"))
    return table


def root_cost(levels: Sequence[int], table: Floats, work: Sequence[float]) -> float:
    """R for the sum over those levels, from the work of one solve on each."""
    pairs = itertools.pairwise(levels)
    corrections = sum(math.sqrt(table[a, b] * (work[a] + work[b])) for a, b in pairs)
    return corrections + math.sqrt(table[levels[-1], levels[-1]] * work[levels[-1]])


def levels_that_pay(table: Floats, work: Sequence[float], most: int) -> list[int]:
    """The finest, and the others that give the least R, up to `most` in all."""
    # The best sum that ends on a level extends one of the best that are a level shorter.
    sums = best = [[0]]
    for _ in range(most - 1):
        longer = ([[*chosen, last] for chosen in sums if chosen[-1] < last] for last in range(len(work)))
        sums = [min(rivals, key=lambda chosen: root_cost(chosen, table, work)) for rivals in longer if rivals]
        best = best + sums
    return min(best, key=lambda chosen: root_cost(chosen, table, work) * MARGIN ** len(chosen))
