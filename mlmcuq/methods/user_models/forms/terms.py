"""Each cell's part of the forms, found by assembling them with k on a few sets of cells that lie apart.

So any element and any measure that Firedrake assembles will do, and each form is compiled once.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyamg
import scipy.sparse

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.methods.user_models.forms.dependence import Dependence, Products, has_k
from mlmcuq.methods.user_models.forms.problem import Problem, Sample
from mlmcuq.methods.user_models.forms.weights import Weights

LARGE = 2.0**100
"""A k so large that the terms without it cost its own no digits."""
ROUNDING = 100 * np.finfo(float).eps


class Terms:
    """Each result is a sparse array (entries, coefficients), whose product with c gives the entries."""

    def __init__(self, problem: Problem, dependence: Dependence, weights: Weights) -> None:
        self._problem, self._dependence, self._weights = problem, dependence, weights

    def of_matrix(self) -> tuple[Ints, Ints, Sparse]:
        """With the entries' rows and columns. Those that are zero to rounding have no terms."""
        rows, columns = self._problem.matrix().tocoo().coords
        diagonal = np.flatnonzero(rows == columns)

        def cleaned(values: Floats) -> Floats:
            roots = np.zeros(self._problem.size)
            roots[rows[diagonal]] = np.sqrt(ROUNDING * np.abs(values[diagonal]))
            return np.where(np.abs(values) <= roots[rows] * roots[columns], 0, values)

        return (
            rows,
            columns,
            self._probed(lambda: self._problem.matrix().data, rows, self._dependence.a, cleaned),
        )

    def of_vector(self, assemble: Callable[[], Floats], products: Products) -> Sparse:
        return self._probed(assemble, np.arange(self._problem.size), products, lambda values: values)

    def _probed(
        self,
        assemble: Callable[[], Floats],
        rows: Ints,
        products: Products,
        cleaned: Callable[[Floats], Floats],
    ) -> Sparse:
        weights, found = self._weights, []

        def at(k: Floats, numbers: Floats) -> Floats:
            self._problem.assign(Sample(k, numbers.tolist()))
            return assemble()

        def keep(values: Floats, coefficients: Ints) -> None:
            entries = np.flatnonzero(cleaned(values)).astype(np.int32)
            found.append((values[entries], entries, coefficients[rows[entries]].astype(np.int32)))

        nowhere = np.zeros(weights.cells)
        for point, numbers in enumerate(weights.without_k.points):
            keep(at(nowhere, numbers), np.full(self._problem.size, weights.first_without_k + point))
        for point, numbers in enumerate(weights.with_k.points if has_k(products) else ()):
            without = at(nowhere, numbers)
            for colour in range(self._colours.max() + 1):
                members = np.flatnonzero(self._colours == colour)
                places, unknowns = self._reach[members].tocoo().coords
                cells = np.zeros(self._problem.size, dtype=int)
                cells[unknowns] = members[places]
                keep(
                    (at(LARGE * (self._colours == colour), numbers) - without) / LARGE,
                    point * weights.cells + cells,
                )
        values, entries, coefficients = map(np.concatenate, zip(*found, strict=True))
        return scipy.sparse.csr_array((values, (entries, coefficients)), shape=(len(rows), weights.size))

    @cached_property
    def _reach(self) -> Sparse:
        """(our cells, unknowns): the rows that a cell's k can change."""
        problem = self._problem
        unknowns, ours = cell_unknowns(problem), problem.domain.cell_closure[:, -1]
        pairs = np.repeat(ours, unknowns.shape[1]), unknowns.ravel()
        reach = scipy.sparse.csr_array((np.ones(unknowns.size, bool), pairs), shape=(len(ours), problem.size))
        if self._dependence.across_facets:
            sides = tuple(ours[problem.domain.interior_facets.facet_cell].reshape(-1, 2).T)
            beside = scipy.sparse.csr_array((np.ones(len(sides[0]), bool), sides), shape=(len(ours),) * 2)
            reach = reach + (beside + beside.T) @ reach
        return reach

    @cached_property
    def _colours(self) -> Ints:
        """No two cells of one colour reach the same row."""
        graph = (self._reach @ self._reach.T).tocsr()
        narrow = np.ones(graph.nnz), graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
        return pyamg.graph.vertex_coloring(scipy.sparse.csr_array(narrow, shape=graph.shape), "MIS")


def cell_unknowns(problem: Problem) -> Ints:
    """(Firedrake's cells, unknowns in each)."""
    parts, first = [], 0
    for space in problem.space:
        nodes = space.cell_node_list[:, :, None] * space.block_size + np.arange(space.block_size)
        parts.append(first + nodes.reshape(len(nodes), -1))
        first += space.dim()
    return np.hstack(parts)
