"""The Matérn field, and the equation whose solution it is.

In coordinates scaled by κ along each axis, (1 − Δ)^β θ = η Ẇ with β = (ν + d/2)/2.
The limit of large ν is the Gaussian covariance exp(−r²/2), which θ = η exp(Δ/4) Ẇ has.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.inputs.correlation import correlation
from mlmcuq.inputs.frame import UNTURNED, Frame
from mlmcuq.inputs.variogram import scaled_range


@dataclass(frozen=True)
class Matern:
    smoothness: float
    """ν, which is infinite for the Gaussian covariance."""
    variance: float
    mean: float
    kappas: tuple[float, ...]
    """κ along each of the frame's axes. If it varies in space this is the least, and `variance` the most."""
    kappa_spread: float = 1.0
    """The largest κ over the least."""
    frame: Frame = UNTURNED

    @property
    def gaussian(self) -> bool:
        return math.isinf(self.smoothness)

    @property
    def dimension(self) -> int:
        return len(self.kappas)

    @property
    def ranges(self) -> Floats:
        """Croci's λ = √(8ν)/κ, at which the correlation is near 0.14."""
        return scaled_range(self.smoothness) / np.array(self.kappas)

    def ranges_along(self, directions: Floats) -> Floats:
        """The same along unit vectors (..., dimension) in the user's coordinates."""
        return scaled_range(self.smoothness) / self._distances(directions)

    @property
    def power(self) -> float:
        """β."""
        return (self.smoothness + self.dimension / 2) / 2

    @property
    def amplitude(self) -> float:
        """η, with η² = σ² (4π)^(d/2) Γ(ν + d/2) / Γ(ν)."""
        if self.gaussian:
            return math.sqrt(self.variance * (2 * math.pi) ** (self.dimension / 2))
        gammas = math.exp(math.lgamma(2 * self.power) - math.lgamma(self.smoothness))
        return math.sqrt(self.variance * (4 * math.pi) ** (self.dimension / 2) * gammas)

    def correlation(self, distance: Floats | float) -> Floats:
        """At scaled distances."""
        return correlation(self.smoothness, distance)

    def covariance(self, offsets: Floats) -> Floats:
        """Between points that are (..., dimension) apart, in the user's coordinates."""
        return self.variance * self.correlation(self._distances(offsets))

    def _distances(self, offsets: Floats) -> Floats:
        return np.linalg.norm(self.frame(offsets) * self.kappas, axis=-1)
