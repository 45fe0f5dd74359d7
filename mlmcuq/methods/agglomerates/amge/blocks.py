"""Block-diagonal sparse matrices as stacks of dense ones, which LAPACK takes many at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.methods.agglomerates.amge.elements import ranges

VALUES_AT_ONCE = 2**19


class Blocks:
    """Consecutive runs of rows, or of columns."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes, self.starts, self.total = sizes, np.cumsum(sizes) - sizes, int(sizes.sum())

    def used(self, chosen: Ints) -> Bools:
        """(chosen, the largest size): which places of a stack are not padding."""
        return np.arange(self.sizes[chosen].max()) < self.sizes[chosen, None]

    def members(self, chosen: Ints) -> Ints:
        return ranges(self.starts[chosen], self.sizes[chosen])


def batches(sizes: Ints) -> Iterator[Ints]:
    """Blocks of like size, so that little is padded, and few enough to stay in cache."""
    order = np.argsort(-sizes, kind="stable")
    first = 0
    while first < len(order):
        end = first + max(1, VALUES_AT_ONCE // int(sizes[order[first]]) ** 2)
        yield order[first:end]
        first = end


def stacked(matrix: Sparse, rows: Blocks, columns: Blocks, chosen: Ints) -> Floats:
    """The chosen blocks of a CSR matrix, padded with zeros."""
    used, part = rows.used(chosen), matrix[rows.members(chosen)]
    lengths = np.zeros(used.shape, dtype=np.int64)
    lengths[used] = np.diff(part.indptr)
    places = part.indices - np.repeat(columns.starts[chosen], lengths.sum(axis=1))
    shape = used.size, columns.sizes[chosen].max()
    dense = sp.csr_array((part.data, places, np.append(0, lengths.cumsum())), shape=shape).toarray()
    return dense.reshape(*used.shape, shape[1])


class BlockMatrix:
    """Filled stack by stack."""

    def __init__(self, rows: Blocks, columns: Blocks) -> None:
        self._rows, self._columns = rows, columns
        self._entries = Blocks(rows.sizes * columns.sizes)
        self._values = np.empty(self._entries.total)

    def put(self, chosen: Ints, stack: Floats) -> None:
        used = self._rows.used(chosen)[:, :, None] & self._columns.used(chosen)[:, None]
        self._values[self._entries.members(chosen)] = stack[used]

    def sparse(self) -> Sparse:
        return block_diagonal(self._values, self._rows, self._columns)


def block_diagonal(values: Floats, rows: Blocks, columns: Blocks) -> Sparse:
    """From the blocks' entries, row by row."""
    index: Any = np.int32 if len(values) < 2**31 else np.int64
    lengths = np.repeat(columns.sizes, rows.sizes)
    starts = np.append(0, lengths.cumsum()).astype(index)
    places = np.repeat(np.repeat(columns.starts, rows.sizes).astype(index) - starts[:-1], lengths)
    places += np.arange(len(values), dtype=index)
    return sp.csr_array((values, places, starts), shape=(rows.total, columns.total))
