"""Lines of strongly coupled unknowns, such as the columns of a thin aquifer, for a smoother to solve whole.

Gauss–Seidel, point by point, smooths an error only along the strong couplings. Line by line it smooths
across them too, so that the nested meshes serve as they do for well-shaped cells.
"""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Ints, Sparse
from mlmcuq.kernels.calling import Record, function, sparse_record
from mlmcuq.solvers.pattern import Pattern

STRENGTH = 0.55
"""A link must be this share of the strongest coupling at one of its ends."""
BAND = 4
"""A line is cut where it comes back to an unknown that is further behind than this."""
HELD = 0.85
"""A line holds an unknown if its links make up this share of the diagonal entry."""


@dataclass(frozen=True, eq=False)
class Lines:
    order: Ints
    """The unknowns, line after line."""
    starts: Ints
    """(lines + 1,): where in that order each begins."""

    @classmethod
    def of(cls, matrix: Sparse) -> "Lines":
        """Two unknowns are linked if each is among the other's two strongest couplings."""
        size = matrix.shape[0]
        order, starts, places = np.empty((3, size + 1), np.int64)
        links, strongest, record = np.empty((size, 2), np.int64), np.empty((size, 2)), sparse_record(matrix)
        arrays = (array.ctypes.data for array in (links, strongest, places, order, starts))
        starts[:] = size
        function("find_lines", "pdippppp")(record.address, STRENGTH, BAND, *arrays)
        return cls(order[:size], starts[: starts.argmax() + 1])

    @property
    def places(self) -> Ints:
        return np.argsort(self.order)

    def share_held(self, matrix: Sparse) -> float:
        """Of the unknowns. It is near 1 in thin layers, and near 0 on well-shaped cells."""
        if len(self.order) < 2:
            return 0.0
        links = -matrix[self.order[:-1], self.order[1:]]
        links[self.starts[1:-1] - 1] = 0
        return float(
            np.mean(np.append(links, 0) + np.append(0, links) > HELD * matrix.diagonal()[self.order])
        )

    def record(self, pattern: Pattern) -> Record:
        """The struct `lines` of multigrid.c, for the pattern in this order."""
        firsts = np.repeat(self.starts[:-1], np.diff(self.starts))
        outside = pattern.columns < firsts[pattern.rows]
        inner = pattern.starts[:-1] + np.add.reduceat(outside, pattern.starts[:-1], dtype=np.int64)
        ends = np.cumsum(np.arange(pattern.size) - pattern.columns[inner] + 1)
        return Record(len(self.starts) - 1, self.starts.copy(), inner, ends - 1, 0, 0)
