"""The solutions with the median field that the coarse spaces on agglomerates must hold.

One is the model's own. The others are the flows that a unit gradient along each axis drives through the
fixed coefficient: uniform where that is, and else bent round its barriers and along its channels.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Sparse
from mlmcuq.config.errors import RunError
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.system import System
from mlmcuq.kernels.scratch import SCRATCH
from mlmcuq.meshes.topology import exterior_facets
from mlmcuq.methods.agglomerates.amge.coarsen import Skeleton
from mlmcuq.methods.agglomerates.amge.faces import FaceSkeleton
from mlmcuq.methods.agglomerates.amge.finest import incidence
from mlmcuq.methods.agglomerates.amge.hierarchy import Share
from mlmcuq.methods.agglomerates.amge.nodes import NodeSkeleton
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers import BoomerAMG, Operator, Solver, choose_solver
from mlmcuq.spaces.facets import Sides

AXES_SHARE = 0.1
"""The weight of the flows along the axes, beside the model's own, in `dissipation`."""


class TargetSolutions:
    """The group shares the solves, with each cell on the rank that `owners` gives.

    The system is whole, or else it is mixed and that rank's piece.
    """

    def __init__(
        self, system: System, median: float, refinements: Sequence[Sparse], owners: Ints, group: RankGroup
    ) -> None:
        self.system, self.median, self._refinements = system, median, refinements
        unknown = np.full(system.size + 1, -1)  # the last is for node −1
        unknown[system.free] = np.arange(len(system.free))
        self.unknowns: Ints = unknown[system.nodes]
        self.matrices = system.tensors.sum(axis=1) if system.tensors.shape[1] > 1 else system.tensors[:, 0]
        self.leakage = system.leaks_by_cell() if system.leaks else None
        self._incidence = incidence(self.unknowns, len(system.free))
        self._group, self._whole = group, system.group.size == 1
        if self._whole:
            self._share = Share.of(self._incidence, owners, group.rank)
        else:
            held = np.arange(len(owners)), owners == group.rank, np.arange(len(system.free))
            self._share = Share(group.size, *held, *system.shared.numbering(system.free))

        axes = system.coefficient.reshape(-1, system.coefficient.shape[-1])
        ones = np.ones(system.mesh.dimension)
        least, most = system.group.min(ones * axes.min(axis=0)), system.group.max(ones * axes.max(axis=0))
        self._uniform = bool((most - least <= 1e-12 * most).all())
        self._positions, boundary = _places(system)
        self._pressures = np.column_stack([self._positions, system.boundary_values])
        loads = -self._applied(self._pressures)
        # The gradients' flows cross the boundary freely.
        loads[slice(None) if self._uniform else boundary, :-1] = 0
        loads[:, -1] += (
            system.load - sum(part @ system.boundary_values for part in system.term_matrices)
        ) / median
        self._pressures += self.solve(loads)

    def solve(self, loads: Floats) -> Floats:
        """The inverse of A(median) / median on the free nodes, and 0 on the others: (nodes, columns)."""
        free, share, count = self.system.free, self._share, loads.shape[1]
        blocks = -(-count // LANES)
        columns = np.pad(loads[free[share.unknowns]], ((0, 0), (0, blocks * LANES - count)))
        lanes, ones = kernels.empty(blocks, len(columns)), kernels.empty(blocks, len(share.cells))
        lanes[:], ones[:] = columns.reshape(-1, blocks, LANES).swapaxes(0, 1), 1
        solution = self._solver.solve(ones, lanes)
        SCRATCH.release()  # the coarse spaces need the room
        if solution.failed.any():
            raise RunError("the median field could not be solved: the coefficient's contrast is too high")
        found = solution.values.swapaxes(0, 1).reshape(columns.shape)[:, :count]
        values = np.zeros(loads.shape)
        if not self._whole:
            values[free] = found
            return values
        for unknowns, part in self._group.allgather((share.unknowns[share.owned], found[share.owned])):
            values[free[unknowns]] = part
        return values

    def skeleton(self) -> Skeleton:
        system, free = self.system, self.system.free
        if not isinstance(system, DarcySystem):
            solution = self._pressures[free, -1]
            # In units of length, like the others.
            energies = self._energies.sum(axis=0)
            scale = np.sqrt(energies[:-1].mean() / energies[-1]) if energies[-1] > 0 else 0
            targets = np.column_stack([self._pressures[free, :-1], scale * solution])
            return NodeSkeleton(self._incidence, self._positions[free], targets, solution)
        factor = np.full(len(self.matrices), self.median)
        solution = system.outflows(factor, self._pressures[:, -1])
        if self.leakage:
            matrices, loads = self.leakage
            solution += loads - np.einsum("cij,cj->ci", matrices, self._pressures[system.nodes, -1])
        if self._uniform:
            along = system.faces.geometry(slice(None))[0]
        else:
            along = -self.matrices @ self._pressures[system.nodes, :-1]
        exact = system.mesh.dimension * self._uniform
        skeleton = FaceSkeleton.of_cells(self.unknowns, self.matrices, np.dstack([along, solution]), exact)
        if self._whole:
            return skeleton.normalised()
        # Two ranks must find the same fluxes on a face that they share, so they start from the same bits.
        values = np.zeros((1 + skeleton.targets.shape[1], system.size))
        values[0, free], values[1:, free] = skeleton.conductances, skeleton.targets.T
        conductances, *fluxes = (system.shared.from_owners(row)[free] for row in values)
        skeleton = replace(skeleton, conductances=conductances, targets=np.column_stack(fluxes))
        return skeleton.normalised(self._group, self._share.owned)

    def dissipation(self) -> Floats:
        """Each cell's share of the targets' energy. To first order, it is what θ there does to the flow."""
        group, owned = self.system.group, self.system.domain.piece.owned
        totals = group.sum(self._energies[owned].sum(axis=0))
        shares = self._energies / np.where(totals > 0, totals, 1)
        return shares[:, -1] + AXES_SHARE * shares[:, :-1].mean(axis=1) + 1e-9 / group.sum(owned.sum())

    @cached_property
    def _energies(self) -> Floats:
        """(cells, targets)."""
        local = self._pressures[self.system.nodes]
        local -= local[:, :1]
        return np.abs(np.einsum("cst,cst->ct", local, self.matrices @ local))

    @cached_property
    def _solver(self) -> Solver:
        system, share = self.system, self._share
        unknowns, matrices = share.local(self.unknowns[share.cells]), self.matrices[share.cells, None]
        if self.leakage:
            matrices = matrices + self.leakage[0][share.cells, None] / self.median
        operator = Operator.from_elements(len(share.unknowns), unknowns, matrices)
        if self._group.size > 1:
            return BoomerAMG(operator, self._group, share.numbers, share.owned)
        first = (matrix[system.domain.vertices] for matrix in self._refinements[:1])
        refinements = [*first, *self._refinements[1:]]
        return choose_solver(operator, system.mesh.dimension, lambda: system.prolongations(refinements), True)

    def _applied(self, values: Floats) -> Floats:
        """A(1) times (nodes, columns)."""
        nodes = self.system.nodes
        local = (self.matrices @ values[nodes]).reshape(nodes.size, -1)
        return np.column_stack([np.bincount(nodes.ravel() + 1, column)[1:] for column in local.T])


def _places(system: System) -> tuple[Floats, Ints]:
    """The nodes' positions from the mesh's lowest corner, and the nodes on its outside."""
    mesh = system.mesh
    if isinstance(system, DarcySystem):
        outside = np.flatnonzero(np.bincount(system.nodes.ravel() + 1)[1:] == 1)
        return system.faces.centroids - mesh.bounds[0], outside
    assert isinstance(system, DiffusionSystem)
    positions = system.space.from_vertices() @ (mesh.points - mesh.bounds[0])
    return positions, Sides(system.space, exterior_facets(mesh)).nodes
