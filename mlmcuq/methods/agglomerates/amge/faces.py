"""Coarse faces, and the fluxes that they carry: the traces of a coarse Raviart–Thomas space.

A coarse face is all that two agglomerates share. Its fluxes span those of a few target flows, so these
lie in every level's space. A flat face in uniform rock needs one, and a crooked one up to one for each
axis. Each function carries a net flux of 1, so a constant pressure is Λ = 1 as on the mesh itself.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.methods.agglomerates.amge.coarsen import Rims
from mlmcuq.rank_group import SERIAL, RankGroup

EXACT, SOLVED = 1e-8, 1e-5
"""The share of a target that a face may miss. That of a solved one lies well above the solver's error."""
LEAST_NET_FLUX = 0.05
"""Targets that go round rather than through a face are joined by a flux that is even over it."""


@dataclass(frozen=True, eq=False)
class FaceSkeleton:
    cells: int
    sides: Ints
    """(unknowns, 2): the cell that each flux leaves, and the one that it enters, or −1 for the outside."""
    conductances: Floats
    """(unknowns,): the energy of fluxes q is about Σ q² / conductance."""
    targets: Floats
    """(unknowns, targets): their fluxes, the exact ones first."""
    exact: int
    """How many are known to rounding."""

    @classmethod
    def of_cells(
        cls, unknowns: Ints, matrices: Floats, outflows: Floats, exact: int, kept: Ints | None = None
    ) -> "FaceSkeleton":
        """From the cells' unknowns (cells, slots), condensed matrices, and outflows (cells, slots, targets).

        A face on the boundary counts as inside its cell, and so is eliminated, unless it is among `kept`.
        """
        cells, slots = np.nonzero(unknowns >= 0)
        faces = unknowns[cells, slots]
        first, last = (np.unique(order, return_index=True)[1] for order in (faces, faces[::-1]))
        sides = np.column_stack([cells[first], cells[::-1][last]])
        if kept is not None:
            sides[kept, 1] = -1
        conductances = 1 / np.bincount(faces, 1 / matrices[cells, slots, slots])
        return cls(len(unknowns), sides, conductances, outflows[cells[first], slots[first]], exact)

    def normalised(self, group: RankGroup = SERIAL, counted: Bools | slice = slice(None)) -> "FaceSkeleton":
        """With an energy of 1 in each target. On a group, each unknown is counted by one rank."""
        norms = np.sqrt(group.sum(1 / self.conductances[counted] @ self.targets[counted] ** 2))
        return replace(self, targets=self.targets / np.where(norms > 0, norms, 1))

    @property
    def incidence(self) -> Sparse:
        unknowns, side = np.nonzero(self.sides >= 0)
        places = self.sides[unknowns, side], unknowns
        return sp.csr_array((np.ones(len(side), dtype=bool), places), shape=(self.cells, len(self.sides)))

    def coarsened(self, parents: Ints, graph: Sparse, centres: Floats) -> Rims:
        count, sides = graph.shape[0], np.append(parents, -1)[self.sides]
        rim = np.flatnonzero(sides[:, 0] != sides[:, 1])
        high, low = sides[rim].max(axis=1), sides[rim].min(axis=1)
        keys = high * (count + 1) + low + 1
        order = np.argsort(keys, kind="stable")
        rim, high, low = rim[order], high[order], low[order]
        _, firsts, face = np.unique(keys[order], return_index=True, return_inverse=True)

        # In these units the energy is the plain sum of squares, and `even` · q is the net flux.
        even, faces = np.sqrt(self.conductances[rim])[:, None], _Faces(face, len(firsts))
        targets = self.targets[rim] * np.where(sides[rim, :1] == high[:, None], 1, -1) / even
        basis = faces.spanning(targets, self.exact, even)
        used = faces.sum(basis**2) > 0.5
        ranks = used.sum(axis=1)

        # A reflection within each face's span gives all its functions the same net flux.
        net = faces.sum(basis * even)
        each = np.linalg.norm(net, axis=1, keepdims=True) / np.sqrt(ranks)[:, None]
        signs = np.where(net.sum(axis=1, keepdims=True) < 0, -1, 1)
        mirror = net + signs * each * used
        mirror = (mirror / np.linalg.norm(mirror, axis=1, keepdims=True))[face]
        basis = (2 * (basis * mirror).sum(axis=1, keepdims=True) * mirror - basis) * signs[face]

        numbers = (np.cumsum(used) - 1).reshape(used.shape)
        rows, columns = np.nonzero(used[face])
        fluxes = (basis * even / each[face])[rows, columns]
        shape = len(self.sides), int(ranks.sum())
        moments = sp.csr_array((fluxes, (rim[rows], numbers[face[rows], columns])), shape=shape)
        coarse = FaceSkeleton(
            count,
            np.repeat(np.column_stack([high, low])[firsts], ranks, axis=0),
            np.repeat(each[:, 0] ** 2, ranks),
            np.column_stack([(faces.sum(basis * target[:, None]) * each)[used] for target in targets.T]),
            self.exact,
        )
        return Rims(parents, coarse, moments=moments)


class _Faces:
    """Linear algebra on all coarse faces at once. Arrays have a row for each fine flux."""

    def __init__(self, face: Ints, count: int) -> None:
        self._face = face
        self._sums = sp.csr_array((np.ones(len(face)), (face, np.arange(len(face)))), (count, len(face)))

    def sum(self, values: Floats) -> Floats:
        return self._sums @ values

    def spanning(self, targets: Floats, exact: int, even: Floats) -> Floats:
        """Columns that are orthonormal on each face, or zero there, and span the targets and a net flux."""
        sizes = np.sqrt(self.sum(targets**2).max(axis=1))
        basis = self._extended(targets[:, :0], targets[:, :exact], EXACT * sizes)
        basis = self._extended(basis, targets[:, exact:], SOLVED * sizes)
        whole = np.sqrt(self.sum(even**2)[:, 0])
        lacking: Bools = np.linalg.norm(self.sum(basis * even), axis=1) < LEAST_NET_FLUX * whole
        return self._extended(basis, even, np.where(lacking, 0, np.inf))

    def _extended(self, basis: Floats, vectors: Floats, floors: Floats) -> Floats:
        """By Gram–Schmidt with pivoting, while more than a face's floor is left of some vector."""
        for column in basis.T:
            vectors = self._without(vectors, column[:, None])
        for _ in range(vectors.shape[1]):
            squares = self.sum(vectors**2)
            wanted = (squares.max(axis=1) > floors**2)[self._face, None]
            column = np.take_along_axis(vectors, squares.argmax(axis=1)[self._face, None], axis=1) * wanted
            # Once more, since little may have been left of it.
            column = column - (basis * self.sum(basis * column)[self._face]).sum(axis=1, keepdims=True)
            column /= np.where(wanted, np.sqrt(self.sum(column**2))[self._face], 1)
            basis, vectors = np.hstack([basis, column]), self._without(vectors, column)
        return basis

    def _without(self, vectors: Floats, column: Floats) -> Floats:
        return vectors - column * self.sum(vectors * column)[self._face]
