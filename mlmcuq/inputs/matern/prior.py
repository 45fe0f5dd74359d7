"""A Matérn field's covariance between many points."""

from collections.abc import Callable

import numpy as np
import scipy

from mlmcuq.arrays import Floats
from mlmcuq.inputs.matern.covariance import Matern

LOWEST, HIGHEST, INTERVALS = -60.0, 14.0, 2**13
"""Of ln r². Cubics on so many intervals are right to 10⁻¹¹, and far quicker than Bessel's function."""
VALUES_AT_ONCE = 2**14


class MaternPrior:
    rough_within = 0.0

    def __init__(self, matern: Matern, scaled: Callable[[Floats], Floats]) -> None:
        self.mean, self.variance, self.scaled = matern.mean, matern.variance, scaled
        # Four values in each interval, of which the ends are shared, keep the cubics continuous.
        values = matern.correlation(np.exp(np.linspace(LOWEST, HIGHEST, 3 * INTERVALS + 1) / 2))
        nodes = np.lib.stride_tricks.sliding_window_view(matern.variance * values, 4)[::3]
        self._cubics = np.linalg.solve(np.vander(np.arange(4) / 3), nodes.T)

    def covariance(self, first: Floats, second: Floats) -> Floats:
        table = scipy.spatial.distance.cdist(self.scaled(first), self.scaled(second), "sqeuclidean")
        flat = table.reshape(-1)
        for start in range(0, len(flat), VALUES_AT_ONCE):
            squares = flat[start : start + VALUES_AT_ONCE]
            places = (np.log(squares + 1e-300) - LOWEST) * (INTERVALS / (HIGHEST - LOWEST))
            intervals = places.clip(0, INTERVALS - 1e-6, out=places).astype(np.intp)
            places -= intervals
            values = self._cubics[0].take(intervals)
            for terms in self._cubics[1:]:
                values *= places
                values += terms.take(intervals)
            squares[:] = np.where(squares > 0, values, self.variance)
        return table
