"""Quantities that are linear or quadratic in the pressure. As matrices, coarse spaces can carry them too."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Lanes, Sparse
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.parts import QuantitySection
from mlmcuq.flow.state import Measure, Pressures, State
from mlmcuq.flow.system import Readout, System
from mlmcuq.kernels import LaneMatrix


@dataclass(frozen=True, eq=False)
class Linear:
    """A constant, and the sum of a readout's rows. With mixed elements each row reads one cell."""

    constant: float
    readout: Readout

    def bind(self, system: System) -> Measure:
        total = sp.csr_array(np.ones((1, self.readout.of_solution.shape[0])))
        pressure, group, constant = Pressures(self.readout.then(total), 0.0), system.group, self.constant
        return lambda state: constant + group.sum(pressure(state)[:, 0])


@dataclass(frozen=True, eq=False)
class Weighted:
    """A constant, and cᵀ G u with the system's weights c, as a flux is."""

    constant: float
    matrix: Sparse

    def bind(self, system: System) -> Measure:
        used, group, constant = np.flatnonzero(np.diff(self.matrix.indptr)), system.group, self.constant
        rows, pick = (
            LaneMatrix(self.matrix[used]),
            LaneMatrix(sp.eye_array(self.matrix.shape[0], format="csr")[used]),
        )
        by_differences = functools.cache(
            functools.partial(_by_differences, self.matrix[used], used < system.point_count)
        )

        def measure(state: State) -> Floats:
            weights = pick @ state.weights
            values = _dot(weights, rows @ state.solution)
            if state.remainder is not None:
                drops, sums = by_differences()
                refined = _dot(weights, sums @ (drops @ state.solution + drops @ state.remainder))
                values = np.where(np.isnan(state.remainder[:, 0]), values, refined)
            return group.sum(constant + values)

        return measure


@dataclass(frozen=True)
class Squared:
    """The integral of the pressure's square, or its root."""

    root: bool = False

    def bind(self, system: System) -> Measure:
        readout, matrix = system.pressures()
        pressures, mass, group = Pressures(readout, system.datum), LaneMatrix(matrix), system.group

        def measure(state: State) -> Floats:
            values = pressures(state)
            squared = group.sum(_dot(values, mass @ values))
            return np.sqrt(squared) if self.root else squared

        return measure


Form = Linear | Weighted | Squared


class FormQuantity(QuantitySection):
    offers = frozenset({traits.LINEAR_OR_QUADRATIC})

    def form(self, system: System, key: Key) -> Form:
        raise NotImplementedError

    def bind(self, system: System, key: Key) -> Measure:
        return self.form(system, key).bind(system)


def _by_differences(matrix: Sparse, balanced: Bools) -> tuple[LaneMatrix, LaneMatrix]:
    """The matrix as two factors, of which the first takes differences in the rows that add up to zero."""
    counts, entries = np.diff(matrix.indptr), np.arange(matrix.nnz)
    pick = sp.eye_array(matrix.shape[1], format="csr")
    firsts = pick[np.repeat(matrix.indices[matrix.indptr[:-1]], counts)]
    drops = pick[matrix.indices] - sp.diags_array(np.repeat(balanced, counts).astype(float)) @ firsts
    return LaneMatrix(drops), LaneMatrix(
        sp.csr_array((matrix.data, entries, matrix.indptr), shape=(len(counts), matrix.nnz))
    )


def _dot(left: Lanes, right: Lanes) -> Floats:
    return np.einsum("bnl,bnl->bl", left, right)
