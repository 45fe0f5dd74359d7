"""Facies by truncation: θ is cut at the quantiles of their shares, and each takes its own value.

A level's θ has less variance than the limit, and not the same everywhere. So each site is cut at the
quantiles of its own exact law, and the shares are right on every level.
"""

import numpy as np
from scipy.special import ndtri

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.core.costs import Cost, Stopwatch, rank_share
from mlmcuq.core.inputs import Input, Sites
from mlmcuq.inputs.gaussian import Facies
from mlmcuq.inputs.wrapper import WrappedField, Wrapper
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh


class FaciesInput(Wrapper):
    """Its values are the logarithms of the facies'. The source's θ has that mean."""

    def __init__(self, source: Input, facies: Facies, mean: float) -> None:
        super().__init__(source)
        shares, values = np.array(facies.shares) / sum(facies.shares), np.array(facies.values)
        self._mean, self._quantiles, self._logarithms = mean, ndtri(np.cumsum(shares)[:-1]), np.log(values)
        rising = np.argsort(values)
        self.median = float(values[rising][np.searchsorted(np.cumsum(shares[rising]), 0.5)])
        # The volume in the wrong facies falls as the error of θ, not as its square, and no faster than h.
        self.order = min(1, source.order / 2)

    def wrap(self, level: Level, sites: Sites, watch: Stopwatch) -> WrappedField:
        field = self.source.at(level, sites, watch)
        deviations = np.sqrt(self.source.variances(field, sites))
        cuts = self._mean + np.outer(self._quantiles, deviations)[..., None]

        def truncate(theta: Lanes) -> Lanes:
            numbers = np.zeros(theta.shape, np.min_scalar_type(len(cuts)))
            for cut in cuts:
                numbers += theta > cut
            return self._logarithms.take(numbers, out=theta, mode="clip")

        return WrappedField(field, truncate)

    def maps(self, mesh: Mesh, theta: Floats) -> dict[str, Floats]:
        matches = np.abs(theta[:, None] - self._logarithms) < 1e-9
        numbers = np.where(matches.any(axis=1), 1 + matches.argmax(axis=1), np.nan)
        return super().maps(mesh, theta) | {"facies": numbers}

    @property
    def warnings(self) -> list[str]:
        idle = "The field's mean has no effect on facies. To scale k, change their values or the coefficient."
        return [*self.source.warnings, *[idle] * bool(self._mean)]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        points, cuts = level.cells * level.points_per_cell, len(self._quantiles)
        return self.source.cost(level, ranks) + Cost(
            1e-9 * points, rank_share((72 + 8 * cuts) * points, ranks)
        )
