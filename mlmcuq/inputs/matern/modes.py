"""The eigenvectors of one axis, and the transforms to and from them."""

from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.kernels.matrix import BlockMatrix, LaneMatrix

FOLDED_FROM = 40
"""On a shorter axis, folding costs more than it saves."""


class AxisMap(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def along(self, lanes: Lanes, grid: tuple[int, ...], axis: int, spent: bool = False) -> Lanes: ...


class AxisModes(Protocol):
    """A function f of the axis's operator is from_modes · diag(f(eigenvalues)) · to_modes."""

    @property
    def eigenvalues(self) -> Floats: ...

    @property
    def signs(self) -> Floats:
        """Of each mode in `from_modes`, against `to_modes`."""

    def to_modes(self, factor: Sparse) -> AxisMap: ...

    def from_modes(self, window: slice) -> AxisMap: ...


class Modes:
    """λ, rising, and V with K V = M V diag(λ) and Vᵀ M V = I, on cells of those widths.

    Where the axis is its own mirror image, each mode is even or odd. Folding it in the middle then gives
    two problems of half the size, and transforms of half the work.
    """

    def __init__(self, stiffness: Sparse | Floats, mass: Sparse, widths: Floats) -> None:
        size = mass.shape[0]
        folded = size >= FOLDED_FROM and np.allclose(widths, widths[::-1], rtol=1e-10, atol=0)
        self._folds, self.signs = folds(size) if folded else [sp.eye_array(size, format="csr")], np.ones(size)
        problems = ([fold @ matrix @ fold.T for matrix in (stiffness, mass)] for fold in self._folds)
        values, self._vectors = zip(
            *(scipy.linalg.eigh(*map(_dense, pair)) for pair in problems), strict=True
        )
        order = np.argsort(np.concatenate(values), kind="stable")
        self.eigenvalues: Floats = np.concatenate(values)[order]
        self._sorting = sp.eye_array(size, format="csr")[order]

    def to_modes(self, factor: Sparse) -> LaneMatrix:
        """Vᵀ G."""
        if len(self._folds) == 1:
            return LaneMatrix((factor.T @ self._vectors[0]).T)
        return BlockMatrix(self._sorting, [part.T for part in self._vectors], sp.vstack(self._folds) @ factor)

    def from_modes(self, window: slice) -> LaneMatrix:
        """Those rows of V."""
        if len(self._folds) == 1:
            return LaneMatrix(self._vectors[0][window])
        seen = [fold[:, window] for fold in self._folds]
        rows = [np.flatnonzero(np.diff(fold.indptr)) for fold in seen]
        unfolding = sp.vstack([fold[kept] for fold, kept in zip(seen, rows, strict=True)]).T
        blocks = [part[kept] for part, kept in zip(self._vectors, rows, strict=True)]
        return BlockMatrix(unfolding, blocks, self._sorting.T)


def folds(size: int) -> list[Sparse]:
    """To the even and the odd part, each from an end to the middle."""
    same = sp.eye_array(size, format="csr")
    return [(same + same[::-1])[: (size + 1) // 2], (same - same[::-1])[: size // 2]]


def _dense(matrix: Sparse) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix
