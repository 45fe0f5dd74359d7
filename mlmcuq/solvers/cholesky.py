"""Sparse Cholesky factorisation, with a sample in each lane."""

from collections.abc import Callable

import numpy as np

from mlmcuq.arrays import Bools, Floats, Lanes
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import address, function, sparse_record
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.solver import March, Marched, Solver


class Cholesky(Solver):
    """Assembles, factorises and substitutes one block at a time, in one call of cholesky.c."""

    name = "cholesky"
    tolerance = 0.0

    def __init__(self, operator: Operator, elimination: Elimination | None = None) -> None:
        super().__init__(operator)
        elimination = elimination or Elimination.by_nested_dissection(operator.pattern)
        self._plan = elimination.record()
        self._assembly = sparse_record(operator.assembly)
        self._entries = empty(1, operator.pattern.entries)
        self._factors = empty(0, elimination.room)

    def inverse(self, coefficient: Lanes) -> Callable[[Lanes], Lanes]:
        factors, blocks, size = self._keep(coefficient), len(coefficient), self.operator.size

        def solve(load: Lanes) -> Lanes:
            if len(load) != blocks:
                raise ValueError(f"there are {blocks} blocks of coefficients but {len(load)} of loads")
            values, kept = empty(blocks, size), (factors.ctypes.data, factors.shape[1], blocks)
            function("cholesky_again", "ppiipp")(
                self._plan.address, *kept, address(load, size), address(values)
            )
            return values

        return solve

    def _keep(self, coefficient: Lanes) -> Lanes:
        """Every block's factor."""
        blocks, room = len(coefficient), self._factors.shape[1]
        if len(self._factors) < blocks:
            self._factors = empty(blocks, room)
        plan, factors = self._plan.address, self._factors
        function("cholesky_keep", "pppiippi")(
            plan,
            self._assembly.address,
            self._entries.ctypes.data,
            *coefficient.shape[:2],
            address(coefficient, self.operator.coefficients),
            factors.ctypes.data,
            room,
        )
        return factors

    def marcher(self, coefficient: Lanes) -> March:
        """Factorises once, so that a step only substitutes."""
        plan, factors = self._plan.address, self._keep(coefficient)
        blocks, room, size = len(coefficient), factors.shape[1], self.operator.size

        def march(load: Lanes, mass: Floats, reaches: Floats, last: Marched) -> Marched:
            if not len(reaches):
                return last
            address(load, size)
            given, (before, now, start) = (
                load.reshape(blocks, size, -1),
                (empty(blocks, size) for _ in range(3)),
            )
            before[:], now[:], work = last.before, last.now, empty(4, size)
            mass, reaches = np.ascontiguousarray(mass, float), np.array(reaches, float)
            masses = (None, address(mass, size)) if mass.ndim == 3 else (mass.reshape(size).ctypes.data, None)
            function("cholesky_march", "ppiippipppppp")(
                plan,
                factors.ctypes.data,
                room,
                blocks,
                *masses,
                len(reaches),
                reaches.ctypes.data,
                *(address(lanes) for lanes in (given, before, now, start, work)),
            )
            return Marched(before, now, start, last.iterations)

        return march

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        function("cholesky_solve", "pppiipppp")(
            self._plan.address,
            self._assembly.address,
            self._entries.ctypes.data,
            *coefficient.shape[:2],
            *(array.ctypes.data for array in (coefficient, load, values, failed)),
        )
        return 0
