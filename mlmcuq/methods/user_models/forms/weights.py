"""From a sample's k and parameters to the coefficients c in which all of the forms are linear.

The products of the parameters' factors span a small space. So a form at any values of the parameters is
exactly a weighted sum of the same form at a few chosen values, and no other form need be compiled.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.kernels import LaneMatrix, empty
from mlmcuq.methods.user_models.forms import uniform
from mlmcuq.methods.user_models.forms.dependence import Dependence, K

DEPENDENT, OUTSIDE = 1e-12, 1e-10
"""Shares of a product's size: the first is rounding, and the second is not."""


class Span:
    """Of some products of factors. `points` (points, parameters) are the chosen values."""

    def __init__(self, products: Sequence[Sequence[Any]], constants: Sequence[Any], draws: Floats) -> None:
        """The `draws` (parameters, draws) are to choose from."""
        self._products, self._constants, self.points = products, constants, draws.T[: len(products)]
        self._plain = not any(products)
        if self._plain:
            return
        table = self._table(draws[None])[0]
        sizes = np.abs(table).mean(axis=1, keepdims=True)
        self._sizes = np.where(sizes > 0, sizes, 1)
        table /= self._sizes
        lengths = np.maximum(np.linalg.norm(table, axis=0), np.finfo(float).tiny)
        basis, triangle, order = scipy.linalg.qr(table / lengths, pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > DEPENDENT).sum())
        self.points, self._rotation = draws.T[order[:rank]], LaneMatrix(basis.T)
        self._triangle = triangle[:rank, :rank] * lengths[order[:rank]]

    def weights(self, numbers: Lanes) -> Lanes:
        """(blocks, points, LANES). NaN for a sample outside the span, as past a step that no draw reached."""
        if self._plain:
            return np.ones((len(numbers), len(self.points), LANES))
        table, rank = self._table(numbers) / self._sizes, len(self.points)
        rotated = self._rotation @ table
        weights, rest = rotated[:, :rank], np.abs(rotated[:, rank:]).max(axis=1, initial=0)
        for row in reversed(range(rank)):  # not by LAPACK, whose rounding depends on the batch
            weights[:, row] /= self._triangle[row, row]
            weights[:, :row] -= self._triangle[:row, row, None] * weights[:, row, None]
        return np.where((rest <= OUTSIDE * np.abs(table).max(axis=1))[:, None], weights, np.nan)

    def _table(self, numbers: Floats) -> Floats:
        given = dict(zip(self._constants, numbers.swapaxes(0, 1), strict=True))
        factors = {factor: uniform.value(factor, given) for factor in set().union(*self._products)}
        table = np.ones((len(numbers), len(self._products), numbers.shape[-1]))
        for row, product in enumerate(self._products):
            for factor in product:
                table[:, row] *= factors[factor]
        return table


class Weights:
    """c is k on the cells times each weight of the terms with k, then the other terms' weights, then 1."""

    def __init__(self, dependence: Dependence, constants: Sequence[Any], draws: Floats, cells: int) -> None:
        for factor in {dependence.factors[n] for product in dependence.products for n in product if n != K}:
            draws = draws[:, np.isfinite(uniform.value(factor, dict(zip(constants, draws, strict=True))))]

        def span(with_k: bool) -> Span:
            chosen = sorted(product for product in dependence.products if (K in product) == with_k)
            factors = [
                [dependence.factors[number] for number in product if number != K] for product in chosen
            ]
            return Span(factors, constants, draws)

        self.with_k, self.without_k, self.cells = span(True), span(False), cells
        self.first_without_k = cells * len(self.with_k.points)
        self.size = self.first_without_k + len(self.without_k.points) + 1
        self._room = empty(0, self.size)

    def __call__(self, k: Lanes, numbers: Lanes) -> Lanes:
        """It serves until the next call."""
        if len(self._room) < len(k):
            self._room = empty(len(k), self.size)
        found = self._room[: len(k)]
        for point, weight in enumerate(self.with_k.weights(numbers).swapaxes(0, 1)):
            part = found[:, point * self.cells : (point + 1) * self.cells]
            if (weight == 1).all():  # several times as fast as a product along so short an axis
                part[:] = k
            else:
                np.multiply(k, weight[:, None], out=part)
        found[:, self.first_without_k : -1], found[:, -1] = self.without_k.weights(numbers), 1
        return found
