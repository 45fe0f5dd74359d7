"""The fine grid's system, with what the coarse spaces take from its solutions for the median field."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import LANES, Floats, Sparse
from mlmcuq.config.errors import RunError
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.solving.steady import SteadyFlow
from mlmcuq.solvers import Solution

UNSOLVED = "the multiscale spaces could not be built: the coefficient's contrast is too high"


class FineSystem(DiffusionSystem):
    def __init__(
        self, domain: Domain, model: FlowSection, refinements: Sequence[Sparse], median: float
    ) -> None:
        super().__init__(domain, model)
        self.flow = SteadyFlow(self, refinements, random=True)
        self.median = np.full((1, self.point_count, LANES), median)
        self._weights = np.concatenate([self.median, np.ones((1, len(self.term_matrices), LANES))], axis=1)
        self.lift = _first(self.flow.solve(self._weights))
        """It has the boundary values exactly and no layer beside them, however they vary."""

    def with_residual(self, constant: float, matrix: Sparse) -> tuple[float, Sparse]:
        """Adds the residual, weighted by the flux's adjoint solution for the median field.

        That is zero on the fine grid. A coarse solution leaves a residual, and without it the flux
        would be only as good as the gradient in one layer of cells, and would not balance the sources.
        """
        adjoint = _first(self.flow.respond(self._weights, (matrix.T @ self._weights[0])[None]))
        return constant + float(adjoint @ self.load), matrix - self.action(adjoint)


def _first(solution: Solution) -> Floats:
    if solution.failed.any():
        raise RunError(UNSOLVED)
    return solution.values[0, :, 0].copy()
