"""Solvers for cells that differ in their number of unknowns, as agglomerates do.

`blocks` (slots, slots) holds the cells' matrices. Each slot has its cell in `holders`, which rise, and
its unknown in `unknowns`, or a negative number if it has none.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mlmcuq.arrays import Bools, Ints, Sparse
from mlmcuq.solvers.boomeramg import BoomerAMG
from mlmcuq.solvers.choice import choose_solver
from mlmcuq.solvers.hierarchy import Algebraic, hierarchy
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.pattern import Pattern
from mlmcuq.solvers.solver import Solver
from mlmcuq.team import Team


def ragged_solver(
    cells: int,
    holders: Ints,
    unknowns: Ints,
    blocks: Sparse,
    dimension: int,
    hybridised: bool,
    numbering: tuple[Team, Ints, Bools],
) -> Solver:
    """`numbering` is as `BoomerAMG` takes it."""
    operator = ragged_operator(len(numbering[1]), cells, holders, unknowns, blocks)
    if numbering[0].size > 1:
        return BoomerAMG(operator, *numbering)
    return choose_solver(
        operator, dimension, lambda: _through_cells(operator, holders, unknowns, blocks) if hybridised else []
    )


def ragged_operator(size: int, cells: int, holders: Ints, unknowns: Ints, blocks: Sparse) -> Operator:
    terms = blocks.tocoo()
    rows, columns = unknowns[terms.row], unknowns[terms.col]
    lower = (columns >= 0) & (columns <= rows)
    keys, entries = np.unique(rows[lower] * size + columns[lower], return_inverse=True)
    starts = np.searchsorted(keys, np.arange(size + 1) * size)
    pattern = Pattern(starts.astype(np.int32), (keys % max(size, 1)).astype(np.int32))
    places = entries.astype(np.int32), holders[terms.row[lower]].astype(np.int32)
    return Operator(pattern, sp.csr_array((terms.data[lower], places), shape=(len(keys), cells)))


def _through_cells(operator: Operator, holders: Ints, unknowns: Ints, blocks: Sparse) -> list[Sparse]:
    """A face's unknowns take their value from its two cells, each by its conductance."""
    used = unknowns >= 0
    links = sp.csr_array((blocks.diagonal()[used], (unknowns[used], holders[used])))
    means = sp.diags_array(1 / links.sum(axis=1)) @ links
    # Signs that alternate from cell to cell may cancel on every face, so one cell of each piece stays out.
    pieces = connected_components(links.T @ links, directed=False)[1]
    means = means[:, np.delete(np.arange(len(pieces)), np.unique(pieces, return_index=True)[1])]
    matrix = means.T.tocsr() @ operator.matrix(np.ones(operator.coefficients)) @ means
    return Algebraic([means, *hierarchy(matrix, [])])
