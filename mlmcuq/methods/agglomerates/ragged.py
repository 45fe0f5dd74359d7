"""Solvers for cells that differ in their number of unknowns, as agglomerates do.

`blocks` (slots, slots) holds the cells' matrices. Each slot has its cell in `holders`, which rise, and
its unknown in `unknowns`, or a negative number if it has none. Any `leakage` (unknowns, unknowns) takes one
more coefficient, after the cells'.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mlmcuq.arrays import Bools, Ints, Lanes, Sparse
from mlmcuq.kernels import LaneMatrix
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers.boomeramg import BoomerAMG
from mlmcuq.solvers.choice import choose_solver
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.hierarchy import Algebraic, hierarchy
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.pattern import Pattern
from mlmcuq.solvers.solver import Solution, Solver

DIRECT_SIZE = 2500
"""Up to here a factorisation is as quick as multigrid at its best, and does not mind anisotropy."""


class InFaceModes:
    """Solves a hybridised system in the eigenvectors of each face's own block.

    Gauss–Seidel then relaxes a face's unknowns together. On 1,100 agglomerates of SPE10 that takes
    about 40 iterations in place of 220.
    """

    def __init__(
        self,
        cells: int,
        holders: Ints,
        unknowns: Ints,
        blocks: Sparse,
        dimension: int,
        leakage: Sparse | None = None,
    ) -> None:
        slots = np.flatnonzero(unknowns >= 0)
        gather = sp.csr_array(
            (np.ones(len(slots)), (unknowns[slots], slots)), (unknowns.max() + 1, len(holders))
        )
        links = sp.csr_array((blocks.diagonal()[slots], (unknowns[slots], holders[slots])))
        matrix = gather @ blocks @ gather.T
        modes = _face_modes(matrix, links)

        # Every cell that holds one of a face's unknowns holds them all, so its own matrix turns with them.
        pairs = (gather.T @ modes @ gather).tocoo()
        inside = holders[pairs.row] == holders[pairs.col]
        turn = sp.csr_array((pairs.data[inside], (pairs.row[inside], pairs.col[inside])), blocks.shape)
        operator = ragged_operator(modes.shape[0], cells, holders, unknowns, turn.T.tocsr() @ blocks @ turn)
        if leakage is not None:
            operator = operator.with_term(sp.csr_array(modes.T @ leakage @ modes))

        def prolongations() -> list[Sparse]:
            means = _from_cells(links)
            return Algebraic([modes.T @ means, *hierarchy(means.T.tocsr() @ matrix @ means, [])])

        self._solver = choose_solver(operator, dimension, prolongations)
        self.name = self._solver.name
        self._to_modes = LaneMatrix(modes.T)
        self._from_modes = LaneMatrix(modes)

    def solve(self, coefficient: Lanes, load: Lanes) -> Solution:
        solution = self._solver.solve(coefficient, self._to_modes @ load)
        return Solution(self._from_modes @ solution.values, solution.iterations, solution.failed)


def ragged_solver(
    cells: int,
    holders: Ints,
    unknowns: Ints,
    blocks: Sparse,
    dimension: int,
    hybridised: bool,
    numbering: tuple[RankGroup, Ints, Bools],
    leakage: Sparse | None = None,
) -> Solver | InFaceModes:
    """`numbering` is as `BoomerAMG` takes it."""
    group, size = numbering[0], len(numbering[1])
    if group.size == 1 and size > DIRECT_SIZE and hybridised:
        return InFaceModes(cells, holders, unknowns, blocks, dimension, leakage)
    operator = ragged_operator(size, cells, holders, unknowns, blocks)
    if leakage is not None:
        operator = operator.with_term(leakage)
    if group.size > 1:
        return BoomerAMG(operator, *numbering)
    return Cholesky(operator) if size <= DIRECT_SIZE else choose_solver(operator, dimension, list)


def ragged_operator(size: int, cells: int, holders: Ints, unknowns: Ints, blocks: Sparse) -> Operator:
    terms = blocks.tocoo()
    rows, columns = unknowns[terms.row], unknowns[terms.col]
    lower = (columns >= 0) & (columns <= rows)
    keys, entries = np.unique(rows[lower] * size + columns[lower], return_inverse=True)
    starts = np.searchsorted(keys, np.arange(size + 1) * size)
    pattern = Pattern(starts.astype(np.int32), (keys % max(size, 1)).astype(np.int32))
    places = entries.astype(np.int32), holders[terms.row[lower]].astype(np.int32)
    return Operator(pattern, sp.csr_array((terms.data[lower], places), shape=(len(keys), cells)))


def _face_modes(matrix: Sparse, links: Sparse) -> Sparse:
    """Orthogonal, with a block for each run of unknowns that have the same cells in `links`."""
    sides = links.indices[np.column_stack([links.indptr[:-1], links.indptr[1:] - 1])]
    firsts = np.flatnonzero(np.append(True, (sides[1:] != sides[:-1]).any(axis=1)))
    widths, modes = np.diff(firsts, append=len(sides)), sp.csr_array(matrix.shape)
    for width in np.unique(widths):
        members = firsts[widths == width, None] + np.arange(width)
        rows, columns = np.repeat(members, width, axis=1).ravel(), np.tile(members, width).ravel()
        vectors = np.linalg.eigh(matrix[rows, columns].reshape(-1, width, width))[1]
        modes += sp.csr_array((vectors.ravel(), (rows, columns)), matrix.shape)
    return modes


def _from_cells(links: Sparse) -> Sparse:
    """A face's unknowns take their value from its two cells, each by its conductance."""
    means = sp.diags_array(1 / links.sum(axis=1)) @ links
    # Signs that alternate from cell to cell may cancel on every face, so one cell of each piece stays out.
    pieces = connected_components(links.T @ links, directed=False)[1]
    return means[:, np.delete(np.arange(len(pieces)), np.unique(pieces, return_index=True)[1])]
