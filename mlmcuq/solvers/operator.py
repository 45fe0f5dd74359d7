"""A symmetric matrix that is linear in its coefficient: A(k) = Σ k_q K_q."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.calling import address, empty, function
from mlmcuq.solvers.pattern import Pattern

CHUNK_ENTRIES = 2**20  # of the tensors at a time, which may be a broadcast view far larger than its memory
LARGEST_INDEX = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Operator:
    """The values of A(k) on the lower triangle's `pattern` are `assembly @ k`."""

    pattern: Pattern
    assembly: Sparse  # S, (entries, coefficients)

    @classmethod
    def from_elements(cls, size: int, unknowns: Ints, tensors: Floats) -> "Operator":
        """Sums element tensors, dropping entries that are zero to rounding.

        `unknowns` (cells, nodes) is each node's unknown, or −1 where its value is fixed. `tensors` is
        (cells, points, nodes, nodes), and coefficient cell · points + point multiplies tensors[cell, point].
        """
        _check(size, unknowns, tensors)
        neighbours = _neighbours(size, unknowns)
        counts = np.zeros(neighbours.entries, np.int64)
        _collect_terms(neighbours, unknowns, tensors, counts)

        ends = np.cumsum(counts)
        terms = int(counts.sum())
        coefficients, values = np.empty(terms, np.int32), np.empty(terms)
        _collect_terms(neighbours, unknowns, tensors, ends - counts, (coefficients, values))

        kept = counts > 0
        diagonal = neighbours.starts[1:] - 1
        kept[diagonal] = True
        starts = np.append(0, np.cumsum(kept)[diagonal]).astype(neighbours.starts.dtype)
        pattern = Pattern(starts, neighbours.columns[kept])
        # scipy would widen the coefficients' numbers to match wider starts.
        term_starts = np.append(0, ends[kept]).astype(np.int32 if terms <= LARGEST_INDEX else np.int64)
        shape = pattern.entries, math.prod(tensors.shape[:2])
        return cls(pattern, scipy.sparse.csr_array((values, coefficients, term_starts), shape=shape))

    def with_term(self, matrix: Sparse) -> "Operator":
        """With one more coefficient, which multiplies that symmetric matrix."""
        pattern = Pattern.of(self.pattern.matrix(np.ones(self.pattern.entries)) + abs(matrix))
        new, old = (part.rows.astype(np.int64) * self.size + part.columns for part in (pattern, self.pattern))
        moved = (
            scipy.sparse.eye_array(pattern.entries, format="csc")[:, np.searchsorted(new, old)]
            @ self.assembly
        )
        column = scipy.sparse.csr_array(
            scipy.sparse.csr_array(matrix)[pattern.rows, pattern.columns][:, None]
        )
        return Operator(pattern, scipy.sparse.hstack([moved, column], format="csr"))

    def stiffened(self, share: float) -> "Operator":
        """With the diagonal larger by that share."""
        scales = np.ones(self.pattern.entries)
        scales[self.pattern.starts[1:] - 1] += share
        assembly = self.assembly.copy()
        assembly.data *= np.repeat(scales, np.diff(assembly.indptr))
        return Operator(self.pattern, assembly)

    @property
    def size(self) -> int:
        return self.pattern.size

    @property
    def coefficients(self) -> int:
        return self.assembly.shape[1]

    def matrix(self, coefficient: Floats) -> Sparse:
        """The whole matrix, as a CSR array, for one sample's coefficient (coefficients,)."""
        return self.pattern.matrix(self.assembly @ coefficient)


class Energies:
    """aᵀ K_q b for every coefficient q, which is the derivative of aᵀ A(k) b by k_q."""

    def __init__(self, operator: Operator) -> None:
        self._size, self._pattern = operator.size, operator.pattern.record()
        self._gathering = LaneMatrix(operator.assembly.T)

    def __call__(self, left: Lanes, right: Lanes) -> Lanes:
        if len(left) != len(right):
            raise ValueError(f"the two sides have {len(left)} and {len(right)} blocks")
        products = empty(len(left), self._gathering.shape[1])
        sides = address(left, self._size), address(right, self._size), products.ctypes.data
        function("pair_products", "pippp")(self._pattern.address, len(left), *sides)
        return self._gathering @ products


def _check(size: int, unknowns: Ints, tensors: Floats) -> None:
    if unknowns.ndim != 2 or unknowns.dtype.kind not in "iu":
        raise ValueError(f"unknowns must be integers (cells, nodes), not {unknowns.dtype} {unknowns.shape}")
    cells, nodes = unknowns.shape
    if tensors.shape[:1] + tensors.shape[2:] != (cells, nodes, nodes):
        raise ValueError(f"tensors must have shape ({cells}, points, {nodes}, {nodes}), not {tensors.shape}")
    if unknowns.size and not -1 <= unknowns.min() <= unknowns.max() < size:
        raise ValueError(f"unknowns must be from −1 to {size - 1}")
    if max(size, cells * tensors.shape[1]) > LARGEST_INDEX:
        raise ValueError(f"an operator can have at most {LARGEST_INDEX} unknowns and coefficients")


def _neighbours(size: int, unknowns: Ints) -> Pattern:
    """The pairs of unknowns that share a cell."""
    free = unknowns >= 0
    index = np.int32 if free.size <= LARGEST_INDEX else np.int64
    members = unknowns[free].astype(index)
    starts = np.append(0, np.cumsum(free.sum(axis=1))).astype(index)
    cells = scipy.sparse.csr_array((np.ones(len(members), bool), members, starts), shape=(len(free), size))
    return Pattern.of(cells.T.tocsr() @ cells)


def _collect_terms(
    pattern: Pattern, unknowns: Ints, tensors: Floats, cursors: Ints, terms: tuple[Ints, Floats] | None = None
) -> None:
    """Advances each entry's cursor past its terms, and writes their coefficients and values if asked."""
    cells, points, nodes, _ = tensors.shape
    record, noise = pattern.record(), np.empty(points)
    outputs = (None, None) if terms is None else tuple(array.ctypes.data for array in terms)
    step = CHUNK_ENTRIES // max(points * nodes * nodes, 1) + 1
    for first in range(0, cells, step):
        numbers = np.ascontiguousarray(unknowns[first : first + step], dtype=np.int64)
        chunk = np.ascontiguousarray(tensors[first : first + step], dtype=np.float64)
        if terms is None and not np.isfinite(chunk).all():
            raise ValueError("element tensors must be finite")
        pointers = (array.ctypes.data for array in (numbers, chunk, noise, cursors))
        collect = function("collect_terms", "piiiipppppp")
        collect(record.address, first, len(chunk), points, nodes, *pointers, *outputs)
