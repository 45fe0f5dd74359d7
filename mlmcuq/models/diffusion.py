"""The `diffusion` model on one level: −∇·(k exp(θ) ∇p) = f in continuous elements."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.schema import Quantity
from mlmcuq.kernels import LaneMatrix
from mlmcuq.models.quantities import functional
from mlmcuq.models.system import System
from mlmcuq.solvers import Operator, Solution, choose_solver
from mlmcuq.spaces.transfer import prolongations


class Flow(Protocol):
    name: str

    def solve(self, factor: Lanes) -> Solution:
        """From exp(θ) at the system's points to p − datum at all its nodes."""


class LaneFlow:
    """Assembles and solves on arrays, a sample in each lane."""

    def __init__(self, system: System, refinements: Sequence[Sparse]) -> None:
        space, free = system.space, system.free
        unknown = np.full(space.size, -1)
        unknown[free] = np.arange(len(free))
        operator = Operator.from_elements(len(free), unknown[space.nodes], system.tensors)
        self._solver = choose_solver(
            operator, space.mesh.dimension, lambda: prolongations(space, free, refinements)
        )
        self.name = self._solver.name
        self._lift = LaneMatrix(-system.action(system.boundary_values).T.tocsr()[free])
        self._load = system.load[free, None] if system.load.any() else None
        self._spread = LaneMatrix(sp.eye_array(space.size, format="csr")[:, free])
        self._fixed, self._boundary_values = system.fixed, system.boundary_values[system.fixed, None]

    def solve(self, factor: Lanes) -> Solution:
        load = self._lift @ factor
        if self._load is not None:
            load += self._load
        solution = self._solver.solve(factor, load)
        values = self._spread @ solution.values
        values[:, self._fixed] = self._boundary_values
        return Solution(values=values, iterations=solution.iterations, failed=solution.failed)


class DiffusionModel:
    def __init__(
        self, system: System, quantities: Mapping[str, Quantity], flow: Callable[[System], Flow]
    ) -> None:
        self._functionals = [
            functional(system, quantity, ("quantities", name)) for name, quantity in quantities.items()
        ]
        self.flow = flow(system)
        system.release()

    def quantities(self, factor: Lanes, solution: Solution) -> Floats:
        """(samples, quantities), before any transform. NaN for a sample that could not be solved."""
        values = np.stack([function(factor, solution.values) for function in self._functionals], axis=-1)
        values[solution.failed] = np.nan
        return values.reshape(-1, len(self._functionals))
