"""Flows, as forms in the weights and the solution."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Lanes, Sparse
from mlmcuq.flow.draw import Sampled
from mlmcuq.flow.state import Differentiable, Measure, State
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.matrix import BilinearForm


@dataclass(frozen=True, eq=False)
class Weighted:
    """A constant, and cᵀ G u with the system's weights c, as a flux is."""

    constant: float
    matrix: Sparse
    exchanged: Floats | None = None
    """Weights of the inflows at the system's `cut_offs`, whose sum is added."""
    pumped: Mapping[str, float] | None = None
    """By well, what a unit of its rate adds. The constant has that for its first rate."""
    changes: Sampled | None = None
    """What a sample's parameters add to the constant."""

    def bind(self, system: System) -> Measure:
        constant, matrix = system.with_residual(self.constant, self.matrix)
        used, group = np.flatnonzero(np.diff(matrix.indptr)), system.group
        form = BilinearForm(matrix)
        by_differences = functools.cache(
            functools.partial(_by_differences, matrix[used], used < system.point_count)
        )
        inflows = system.cut_offs.inflows(system.datum) if system.cut_offs else None
        exchanged, changes = self.exchanged, self.changes
        pumped = [(name, system.wells[name].rate, share) for name, share in (self.pumped or {}).items()]

        def measure(state: State) -> Floats:
            values = form(state.weights, state.solution)
            if state.remainder is not None:
                drops, sums = by_differences()
                refined = dot(
                    state.weights[:, used], sums @ (drops @ state.solution + drops @ state.remainder)
                )
                values = np.where(np.isnan(state.remainder[:, 0]), values, refined)
            if inflows and exchanged is not None:
                values += np.einsum("s,bsl->bl", exchanged, inflows(state.solution, state.draw))
            if changes and state.draw:
                values += changes(state.draw)[:, 0]
            if state.rates:
                values += sum(share * (state.rates[name] - first) for name, first, share in pumped)
            return group.sum(constant + values)

        return Differentiable(measure, flow=matrix.tocoo())  # without a start for each of the empty rows


def _by_differences(matrix: Sparse, balanced: Bools) -> tuple[LaneMatrix, LaneMatrix]:
    """The matrix as two factors, of which the first takes differences in the rows that add up to zero."""
    counts, entries = np.diff(matrix.indptr), np.arange(matrix.nnz)
    pick = sp.eye_array(matrix.shape[1], format="csr")
    firsts = pick[np.repeat(matrix.indices[matrix.indptr[:-1]], counts)]
    drops = pick[matrix.indices] - sp.diags_array(np.repeat(balanced, counts).astype(float)) @ firsts
    return LaneMatrix(drops), LaneMatrix(
        sp.csr_array((matrix.data, entries, matrix.indptr), shape=(len(counts), matrix.nnz))
    )


def dot(left: Lanes, right: Lanes) -> Floats:
    return np.einsum("bnl,bnl->bl", left, right)
