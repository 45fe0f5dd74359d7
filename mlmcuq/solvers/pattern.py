"""Where a symmetric matrix has entries."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.kernels.calling import Record


@dataclass(frozen=True, eq=False)
class Pattern:
    """The lower triangle by rows. Each row's columns rise, and end with the diagonal."""

    starts: Ints  # (size + 1,)
    columns: Ints  # (entries,)

    @classmethod
    def of(cls, matrix: Sparse) -> "Pattern":
        """The pattern of a symmetric matrix, with the whole diagonal."""
        diagonal = scipy.sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")
        lower = scipy.sparse.tril(matrix.astype(bool), format="csr") + diagonal
        lower.sort_indices()
        return cls(lower.indptr, lower.indices)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def entries(self) -> int:
        return len(self.columns)

    @property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def record(self) -> Record:
        """The struct `sparse` of pack.h, without values."""
        return Record(self.size, self.starts.astype(np.int64), self.columns.astype(np.int32, copy=False), 0)

    def numbering(self) -> Sparse:
        """Both triangles as a CSR array, whose data are the numbers of the entries in the lower one."""
        # Counting from 1, since scipy drops zeros.
        numbers = np.arange(1, self.entries + 1, dtype=self.starts.dtype)
        lower = scipy.sparse.csr_array((numbers, self.columns, self.starts), shape=(self.size, self.size))
        whole = lower.maximum(lower.T)
        whole.data -= 1
        return whole

    def matrix(self, values: Floats) -> Sparse:
        """The symmetric CSR array with these values (entries,) in its lower triangle."""
        whole = self.numbering()
        whole.data = values[whole.data]
        return whole

    def renumbered(self, places: Ints) -> "Pattern":
        """The pattern once unknown i has become unknown places[i]."""
        rows, columns = places[self.rows], places[self.columns]
        where = np.maximum(rows, columns), np.minimum(rows, columns)
        lower = scipy.sparse.csr_array((np.ones(self.entries, bool), where), shape=(self.size, self.size))
        return Pattern(lower.indptr, lower.indices)

    def entries_at(self, rows: Ints, columns: Ints) -> Ints:
        """The numbers of those entries, of either triangle."""
        return self.numbering()[rows, columns]

    def coarsened(self, prolongation: Sparse) -> "Pattern":
        """The pattern of Pᵀ A P, whatever the values of A."""
        reach = prolongation.astype(bool)
        ones = np.ones(self.entries, bool)
        lower = scipy.sparse.csr_array((ones, self.columns, self.starts), shape=(self.size, self.size))
        half = reach.T.tocsr() @ (lower @ reach)
        return Pattern.of(half + half.T)
