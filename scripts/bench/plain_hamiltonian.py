"""Aristoff and Bangerth's posterior as a careful user would sample it, with NumPy and SciPy alone.

Bilinear elements on 32² squares, a source of 10 and a head of 0 all round. In each of 8² blocks
ln k = 4 + 2 z. It takes a banded Cholesky factor, the adjoint, and the mass matrix of the mode's Hessian.
"""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

from mlmcuq.arrays import Floats

CELLS, BLOCKS, NOISE, LEAPS = 32, 8, 0.05, 25
POINTS = np.array([[i / 14, j / 14] for i in range(1, 14) for j in range(1, 14)])
SIDE = CELLS - 1
SIZE = SIDE**2


def _strip(block: int) -> tuple[sp.csr_array, sp.csr_array]:
    """The stiffness and mass matrices, along one axis, of that block's cells."""
    inside = sp.diags_array(1.0 * (np.arange(CELLS) * BLOCKS // CELLS == block))
    left, right = (sp.eye_array(CELLS, SIDE, k=offset) for offset in (-1, 0))
    rise, middle = right - left, (right + left) / 2
    stiffness = rise.T @ inside @ rise
    return stiffness, middle.T @ inside @ middle + stiffness / 12


class Benchmark:
    def __init__(self) -> None:
        strips = list(map(_strip, range(BLOCKS)))
        parts = [(sp.kron(x[0], y[1]) + sp.kron(x[1], y[0])).tocsr() for x in strips for y in strips]
        lower = [sp.tril(part, format="coo") for part in parts]
        self._stacked = sp.vstack(parts, "csr")
        self._stacked.eliminate_zeros()
        self._bands = sp.hstack(
            [
                sp.coo_array(
                    (part.data, ((part.row - part.col) * SIZE + part.col, 0 * part.row)),
                    (SIZE * (CELLS + 1), 1),
                )
                for part in lower
            ],
            "csr",
        )
        x, y = (np.clip(1 - np.abs(along[:, None] * CELLS - np.arange(1, CELLS)), 0, 1) for along in POINTS.T)
        self._reading = sp.csr_array(np.einsum("pi,pj->pij", x, y).reshape(len(POINTS), SIZE))
        self._spreading, self._load = self._reading.T.tocsr(), np.full(SIZE, 10 / CELLS**2)
        truth = np.ones((BLOCKS, BLOCKS))
        truth[1:3, 1:3], truth[5:7, 5:7] = 0.1, 10
        self.observed = self._reading @ self._solved(truth.ravel())[1]

    def sampler(self, random: np.random.Generator) -> "Chain":
        """At the mode, with its step tuned."""

        def residuals(z: Floats) -> Floats:
            return np.append((self._reading @ self._solved(np.exp(4 + 2 * z))[1] - self.observed) / NOISE, z)

        mode = scipy.optimize.least_squares(residuals, np.full(BLOCKS**2, -2.0))
        chain = Chain(self, mode.x, np.linalg.cholesky(np.linalg.inv(mode.jac.T @ mode.jac)), random)
        for _ in range(4):
            draws = chain.draws(30)
            chain.step *= np.exp(np.diff(draws[:, 0]).astype(bool).mean() - 0.75)
        return chain

    def potential(self, z: Floats) -> tuple[float, Floats]:
        """With its gradient."""
        k = np.exp(4 + 2 * z)
        factor, heads = self._solved(k)
        weighted = (self._reading @ heads - self.observed) / NOISE**2
        adjoint = scipy.linalg.cho_solve_banded(
            (factor, True), self._spreading @ weighted, check_finite=False
        )
        energies = (self._stacked @ heads).reshape(-1, SIZE) @ adjoint
        return float(NOISE**2 * weighted @ weighted + z @ z) / 2, z - 2 * k * energies

    def _solved(self, k: Floats) -> tuple[Floats, Floats]:
        factor = scipy.linalg.cholesky_banded(
            (self._bands @ k).reshape(-1, SIZE), lower=True, check_finite=False
        )
        return factor, scipy.linalg.cho_solve_banded((factor, True), self._load, check_finite=False)


class Chain:
    def __init__(
        self, problem: Benchmark, start: Floats, spread: Floats, random: np.random.Generator
    ) -> None:
        self._problem, self._spread, self._random = problem, spread, random
        self._state, self.step = (start, *problem.potential(start)), 0.1

    def draws(self, count: int) -> Floats:
        return np.array([self._draw() for _ in range(count)])

    def _draw(self) -> Floats:
        (z, potential, gradient), random = self._state, self._random
        momentum, step = random.standard_normal(len(z)), self.step * random.uniform(0.3, 1.3)
        allowed = potential + momentum @ momentum / 2 + random.exponential()
        for leap in range(LEAPS):
            momentum -= (step if leap else step / 2) * gradient @ self._spread
            if np.abs(z := z + step * self._spread @ momentum).max() > 6:
                return self._state[0]
            potential, gradient = self._problem.potential(z)
        momentum -= step / 2 * gradient @ self._spread
        if potential + momentum @ momentum / 2 < allowed:
            self._state = z, potential, gradient
        return self._state[0]
