"""What all solvers share: their interface, and the retry of samples that fail."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse.linalg

from mlmcuq.arrays import LANES, Bools, Floats, Lanes
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import address
from mlmcuq.solvers.operator import Operator

TOLERANCE = 1e-10  # of iterative solvers: the error's energy norm, as estimated, over the solution's
ITERATION_LIMIT = 1000


@dataclass(frozen=True, eq=False)
class Solution:
    values: Lanes  # (blocks, size, LANES); NaN where `failed`
    iterations: int  # summed over the samples; 0 for a direct solver
    failed: Bools  # (blocks, LANES)
    remainder: Lanes | None = (
        None  # what rounding took from `values`, if any were refined; NaN for the others
    )


@dataclass(frozen=True, eq=False)
class Marched:
    """The last two solutions of a march, NaN where a sample failed, and what its last step started from."""

    before: Lanes
    now: Lanes
    start: Lanes
    iterations: int = 0


March = Callable[[Lanes, Floats, Floats, Marched], Marched]
"""From a load, a diagonal mass (one, or lanes), each step's reach, and the march so far. A step solves
A next = load + mass · start, where start = now + reach · (now − before)."""


class Solver(ABC):
    """Solves A(k) x = b for batches of samples. It reuses its work space, so it serves one thread."""

    name: str
    tolerance = TOLERANCE

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def solve(self, coefficient: Lanes, load: Lanes) -> Solution:
        """Solves for `coefficient` (blocks, coefficients, LANES) and `load` (blocks, size, LANES).

        Each sample's answer depends on that sample alone. One that fails is tried again by LU with
        pivoting, and is marked only if that too finds no finite solution.
        """
        solution = self.attempt(coefficient, load)
        for block, lane in zip(*solution.failed.nonzero(), strict=True):
            values = _solve_by_lu(self.operator, coefficient[block, :, lane], load[block, :, lane])
            solution.failed[block, lane] = values is None
            solution.values[block, :, lane] = np.nan if values is None else values
        return solution

    def attempt(self, coefficient: Lanes, load: Lanes) -> Solution:
        """As `solve`, but by this solver's own method alone."""
        address(coefficient, self.operator.coefficients)
        address(load, self.operator.size)
        if len(coefficient) != len(load):
            raise ValueError(f"there are {len(coefficient)} blocks of coefficients but {len(load)} of loads")
        values, failed = empty(len(load), self.operator.size), np.zeros((len(load), LANES), bool)
        return Solution(values, self._fill(coefficient, load, values, failed), failed)

    def inverse(self, coefficient: Lanes) -> Callable[[Lanes], Lanes]:
        """For several loads, with NaN where it fails. It serves until the next one, or a marcher, is made."""
        return lambda load: self.attempt(coefficient, load).values

    def marcher(self, coefficient: Lanes) -> March:
        """For many steps with one matrix. It serves until the next one is made."""
        return partial(self._march, coefficient)

    def _march(
        self, coefficient: Lanes, load: Lanes, mass: Floats, reaches: Floats, last: Marched
    ) -> Marched:
        for reach in reaches:
            start = last.now + reach * (last.now - last.before)
            solution = self.solve(coefficient, load + (mass if mass.ndim == 3 else mass[:, None]) * start)
            last = Marched(last.now, solution.values, start, last.iterations + solution.iterations)
        return last

    @abstractmethod
    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        """Writes `values` and `failed` for inputs that have been checked. Returns the iterations."""


def _solve_by_lu(operator: Operator, coefficient: Floats, load: Floats) -> Floats | None:
    matrix = operator.matrix(coefficient)
    if not (np.isfinite(matrix.data).all() and np.isfinite(load).all()):
        return None
    if not load.any():
        return load
    try:
        # Preferring the diagonal keeps the fill near that of a Cholesky factor.
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
    except (RuntimeError, MemoryError):
        return None
    values = factors.solve(load)
    return values if np.isfinite(values).all() else None
