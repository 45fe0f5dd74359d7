"""A symmetric matrix that is linear in its coefficient: A(k) = Σ k_q K_q."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.calling import Record, address, empty, function
from mlmcuq.solvers.pattern import Pattern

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
        starts, columns, term_starts, coefficients, values = _terms(size, unknowns, tensors)
        # scipy would widen the columns and the coefficients' numbers to match wider starts.
        index = np.int32 if max(len(values), len(columns)) <= LARGEST_INDEX else np.int64
        shape = len(columns), math.prod(tensors.shape[:2])
        assembly = scipy.sparse.csr_array((values, coefficients, term_starts.astype(index)), shape=shape)
        return cls(Pattern(starts.astype(index), columns), assembly)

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


def _terms(size: int, unknowns: Ints, tensors: Floats) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """The arrays of operator.c's `sorted`. The tensors may be a broadcast view, and are not copied."""
    unknowns, tensors = np.ascontiguousarray(unknowns, np.int64), np.require(tensors, np.float64, "A")
    (cells, points, width, _), (pairs, finite) = tensors.shape, np.zeros((2, 1), np.int64)
    firsts, places = np.zeros(size + 2, np.int64), np.empty(unknowns.size, np.int64)
    function("find_places", "iippp")(size, unknowns.size, *_addresses(unknowns, firsts, places))
    function("count_pairs", "iipp")(cells, width, *_addresses(unknowns, pairs))
    strides = np.array(tensors.strides, np.int64) // tensors.itemsize
    given = Record(size, points, width, unknowns, firsts, places, tensors.ctypes.data, strides)

    # Room for the most that there can be. What is never written takes no memory.
    entries, terms = int(pairs[0]) + size, int(pairs[0]) * points
    starts, term_starts = np.empty(size + 1, np.int64), np.empty(entries + 1, np.int64)
    columns, coefficients, values = np.empty(entries, np.int32), np.empty(terms, np.int32), np.empty(terms)
    found = Record(starts, columns, term_starts, coefficients, values)
    scratch, counts = np.empty((np.diff(firsts).max() * points * width, 2)), np.zeros(size, np.int64)
    function("collect_terms", "ppppp")(given.address, found.address, *_addresses(scratch, counts, finite))
    if not finite[0]:
        raise ValueError("element tensors must be finite")
    entries, terms = starts[-1], term_starts[starts[-1]]
    used = (columns, entries), (term_starts, entries + 1), (coefficients, terms), (values, terms)
    for array, length in used:
        array.resize(length, refcheck=False)
    return starts, columns, term_starts, coefficients, values


def _addresses(*arrays: np.ndarray) -> list[int]:
    return [array.ctypes.data for array in arrays]
