"""The mixed sampler where κ varies in space, so that no transform diagonalises it.

With ρ = κ(x) / κ, the equation is (ρ² − Δ)^β θ = η ρ^ν Ẇ. Where ρ is constant over a few ranges, θ has
the variance σ² and the range of that place.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Floats, Lanes, Sparse
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.rational import inverse_power
from mlmcuq.inputs.matern.slabs import BoxExchange, bounded, slab_with_ghosts
from mlmcuq.inputs.matern.spde import GridField, Kronecker, Smoother
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.pieces import SharedNodes
from mlmcuq.meshes.shapes import CUBES
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.solvers import BoomerAMG, Operator, Solver, choose_solver, through_cells
from mlmcuq.spaces.faces import Faces
from mlmcuq.spaces.raviart_thomas import condense

Solve = Callable[[Lanes], Lanes]


class HybridisedField(GridField):
    """`ratios` is ρ on each cell of the box, in C order; on a group, on the rank's `slab_with_ghosts`."""

    def __init__(
        self,
        matern: Matern,
        axes: Sequence[CellAxis],
        window: Sequence[slice],
        transfer: Sparse,
        ratios: Floats,
        group: RankGroup = SERIAL,
    ) -> None:
        super().__init__(matern, axes, window, transfer)
        self._group, (self.rows, self._piece) = group, slab_with_ghosts(group, [axis.size for axis in axes])
        self._ticks = [
            axes[0].ticks[self.rows.start : self.rows.stop + 1],
            *(axis.ticks for axis in axes[1:]),
        ]
        largest = group.max(ratios.max()) ** 2 + sum(axis.largest_eigenvalue for axis in axes)
        self.power = inverse_power(matern.power, largest, group.min(ratios.min()) ** 2)
        self._ratios = ratios[:, None]
        self._volumes = functools.reduce(np.multiply.outer, map(np.diff, self._ticks)).reshape(-1, 1)
        self._solves = {
            shift: self.solver(ratios**2 + shift)
            for shift in [0.0] * bool(self.power.whole) + [*self.power.shifts]
        }

    def smoother(self, factors: Sequence[Sparse]) -> Smoother:
        white_noise, strength = Kronecker(factors), self._ratios**self.matern.smoothness
        others = [slice(0, axis.size) for axis in self.axes[1:]]
        owned = [self._group.share(self.axes[0].size), *others]
        to_window = BoxExchange(self._group, owned, bounded(self.window, self.axes), [self.rows, *others])

        def solve(shift: float | None, load: Lanes) -> Lanes:
            return load / self._volumes if shift is None else self._solves[shift](load)

        def smooth(normals: Lanes) -> Lanes:
            field = self.power.apply(
                strength * (white_noise @ normals), solve, lambda field: self._volumes * field
            )
            return to_window(field)

        return smooth

    def solver(self, reaction: Floats) -> Solve:
        """For (reaction − Δ) θ = f, from the integrals of f over the cells."""
        faces = self._faces
        condensed = condense(faces, np.ones((len(reaction), 1)), reaction * self._volumes[:, 0])
        operator = Operator.from_elements(faces.size, faces.of_cell, condensed.matrices[:, None])
        unknowns = np.arange(faces.size)
        solver: Solver
        if self._group.size > 1:
            numbering = SharedNodes(self._piece, faces.of_cell, faces.size).numbering(unknowns)
            solver = BoomerAMG(operator, self._group, *numbering)
        else:
            solver = choose_solver(
                operator, len(self.axes), lambda: through_cells(faces.of_cell, condensed.matrices, unknowns)
            )
        starts = np.arange(len(reaction) + 1) * faces.of_cell.shape[1]
        shares = sp.csr_array((condensed.shares.ravel(), faces.of_cell.ravel(), starts))
        to_cells = LaneMatrix(shares)
        to_faces = LaneMatrix(shares.T)
        compliance = condensed.compliance[:, None]

        def solve(load: Lanes) -> Lanes:
            on_faces = solver.solve(np.ones((len(load), len(reaction), LANES)), to_faces @ load).values
            return compliance * load + to_cells @ on_faces

        return solve

    @functools.cached_property
    def _faces(self) -> Faces:
        return Faces(grid_mesh(CUBES[len(self.axes)], self._ticks))
