"""One step of AMGe: each agglomerate's basis, from its own cells alone, and the Galerkin products Pᵀ K P.

A basis function has the least energy that its values on the agglomerate's rim allow. For continuous
elements those are the values at shared nodes. For hybridised ones they are the moments Φᵀλ against
the coarse faces' fluxes Φ. The multipliers of these constraints are the coarse outflows, so the flow
through the rim lies in the span of Φ, and the result is the hybridised form of the mixed system on the
coarse Raviart–Thomas space. Boundary faces keep all their fine fluxes, and so need no unknown.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.methods.agglomerates.amge.blocks import BlockMatrix, Blocks, batches, stacked
from mlmcuq.methods.agglomerates.amge.elements import GIVEN, SOURCE, Elements


class Skeleton(Protocol):
    @property
    def incidence(self) -> Sparse:
        """(cells, unknowns): which each cell holds."""

    def coarsened(self, parents: Ints, graph: Sparse, centres: Floats) -> "Rims":
        """From each cell's agglomerate, and the agglomerates' graph and centres."""


@dataclass(frozen=True, eq=False)
class Rims:
    """How the unknowns Λ of a coarser level hold the fine ones, λ, where agglomerates meet."""

    parents: Ints
    coarse: Skeleton
    moments: Sparse | None = None
    """Φ (fine unknowns, coarse ones), with Φᵀ λ = Λ on both sides of each face."""
    values: Sparse | None = None
    """Or W (fine unknowns, 2 + coarse ones), with λ = W (1, 1 / e, Λ) on each row that has entries."""


def coarsen(fine: Elements, rims: Rims) -> tuple[Elements, "Prolongation"]:
    """The agglomerates of these cells, which must be whole here, and P (fine slots, coarse slots)."""
    cells, local = np.unique(rims.parents[fine.cells], return_inverse=True)
    held = rims.coarse.incidence[cells]
    held = sp.hstack([sp.csr_array(np.ones((len(cells), 2))), held], format="csr").sorted_indices()
    slots = Blocks(np.diff(held.indptr).astype(np.int64))

    # An agglomerate's members are its cells' slots, with the copies of each node joined.
    span = int(fine.nodes.max(initial=0)) - GIVEN + 1
    keys, member = np.unique(local[fine.holders] * span + fine.nodes - GIVEN, return_inverse=True)
    homes, nodes = keys // span, keys % span + GIVEN
    members = Blocks(np.bincount(homes, minlength=len(cells)))
    join = sp.csr_array((np.ones(len(member)), member, np.arange(len(member) + 1)), (len(member), len(keys)))
    forms = [join.T.tocsr() @ (form @ join) for form in fine.forms]

    known = np.flatnonzero(nodes < 0)
    places = known, slots.starts[homes[known]] + nodes[known] - GIVEN
    values = sp.csr_array((np.ones(len(known)), places), shape=(members.total, slots.total))
    if rims.values is not None:
        values += _in_slots(rims.values, 0, nodes, homes, held)
    moments = None if rims.moments is None else _in_slots(rims.moments, 2, nodes, homes, held)

    basis, products = BlockMatrix(members, slots), [BlockMatrix(slots, slots) for _ in forms]
    for chosen in batches(members.sizes + slots.sizes):
        stacks = [stacked(form, members, members, chosen) for form in forms]
        given = stacked(values, members, slots, chosen)
        tests = None if moments is None else stacked(moments, members, slots, chosen)
        functions = _least_energy(stacks[0], members.used(chosen) & ~given.any(axis=2), given, tests)
        basis.put(chosen, functions)
        for product, stack in zip(products, stacks, strict=True):
            galerkin = functions.swapaxes(1, 2) @ stack @ functions
            product.put(chosen, (galerkin + galerkin.swapaxes(1, 2)) / 2)

    extension = basis.sparse()
    readouts = sp.csr_array(((fine.readouts.T @ join).tocsr() @ extension).T)
    coarse_nodes = held.indices.astype(np.int64) + GIVEN
    coarse = Elements(cells, slots.sizes, coarse_nodes, tuple(part.sparse() for part in products), readouts)
    return coarse, Prolongation(member, extension)


@dataclass(frozen=True, eq=False)
class Prolongation:
    """P, from the coarse slots' values to the fine slots'."""

    member: Ints
    extension: Sparse

    def __matmul__(self, values: Floats) -> Floats:
        return (self.extension @ values)[self.member]


def _in_slots(matrix: Sparse, offset: int, nodes: Ints, homes: Ints, held: Sparse) -> Sparse:
    """Each member's row of a level's matrix, with columns that are its own agglomerate's slots."""
    members = np.flatnonzero(nodes > SOURCE)
    rows = matrix[nodes[members]].tocoo()
    members, span = members[rows.row], held.shape[1]
    keys = np.repeat(np.arange(held.shape[0]), np.diff(held.indptr)) * span + held.indices
    slots = np.searchsorted(keys, homes[members] * span + rows.col + offset)
    return sp.csr_array((rows.data, (members, slots)), shape=(len(nodes), held.nnz))


def _least_energy(energy: Floats, free: Bools, given: Floats, moments: Floats | None) -> Floats:
    """Functions (agglomerates, members, slots) that are as `given` where not free, with unit moments."""
    size = free.shape[1]
    # Scaled to a unit diagonal, since permeabilities span many decades.
    scales = free / np.sqrt(np.where(free, np.einsum("aii->ai", energy), 1))
    matrix = energy * scales[:, :, None]
    load = -matrix @ given
    matrix *= scales[:, None]
    matrix[:, np.arange(size), np.arange(size)] = 1
    if moments is not None:
        moments = moments * scales[:, :, None]
        lengths = np.linalg.norm(moments, axis=1)
        units = np.eye(lengths.shape[1])
        absent = (lengths == 0)[:, None]
        lengths = np.where(absent, 1, lengths[:, None])
        moments /= lengths
        matrix = np.block([[matrix, moments], [moments.swapaxes(1, 2), units * absent]])
        load = np.concatenate([load, units * ~absent / lengths], axis=1)
    return given + scales[:, :, None] * np.linalg.solve(matrix, load)[:, :size]
