"""The Matérn field, and the equation whose solution it is.

In coordinates scaled by κ along each axis, (1 − Δ)^β θ = η Ẇ with β = (ν + d/2)/2.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kve

from mlmcuq.arrays import Floats


@dataclass(frozen=True)
class Matern:
    smoothness: float
    """ν."""
    variance: float
    mean: float
    kappas: tuple[float, ...]
    """κ along each axis. Where it varies in space this is the least, and `variance` the most."""
    kappa_spread: float = 1.0
    """The largest κ over the least."""

    @property
    def dimension(self) -> int:
        return len(self.kappas)

    @property
    def ranges(self) -> Floats:
        """Croci's λ = √(8ν)/κ, at which the correlation is near 0.14."""
        return math.sqrt(8 * self.smoothness) / np.array(self.kappas)

    @property
    def power(self) -> float:
        """β."""
        return (self.smoothness + self.dimension / 2) / 2

    @property
    def amplitude(self) -> float:
        """η, with η² = σ² (4π)^(d/2) Γ(ν + d/2) / Γ(ν)."""
        gammas = math.exp(math.lgamma(2 * self.power) - math.lgamma(self.smoothness))
        return math.sqrt(self.variance * (4 * math.pi) ** (self.dimension / 2) * gammas)

    def correlation(self, distance: Floats | float) -> Floats:
        """2^(1−ν) r^ν K_ν(r) / Γ(ν), at scaled distances r."""
        nu, r = self.smoothness, np.asarray(distance, dtype=float)
        with np.errstate(all="ignore"):
            logarithm = (1 - nu) * math.log(2) - math.lgamma(nu) + nu * np.log(r) + np.log(kve(nu, r)) - r
        # K overflows only where the correlation is 1 to many digits.
        return np.where(np.isfinite(logarithm), np.exp(np.minimum(logarithm, 0)), r < 1)

    def covariance(self, offsets: Floats) -> Floats:
        """Between points that are (..., dimension) apart."""
        return self.variance * self.correlation(np.linalg.norm(offsets * self.kappas, axis=-1))
