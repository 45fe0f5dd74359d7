"""Simple kriging, and conditioning by it, after Journel and Huijbregts.

With data y at the points X, errors of variance s², and K = C(X, X) + s² I, the field

    θ(x) + C(x, X) K⁻¹ (y − θ(X) − s ε)

has the law of θ given the data. C is the model's covariance on every level, so every level has the kriged
mean exactly, and its covariance tends to kriging's as its own field tends to the model's.
"""

import numpy as np
import scipy.linalg

from mlmcuq.arrays import Floats
from mlmcuq.core.inputs import Prior

SMALLEST_EIGENVALUE = 1e-10
"""As a share of the variance. Below that, K is rounding error."""
EXCESS = 3.0
"""A level's variance along an eigenvector of K may be so many times the model's before it is damped."""


class Kriging:
    def __init__(self, prior: Prior, points: Floats, theta: Floats, noise_sd: float) -> None:
        self.prior, self.points, self.theta, self.noise_sd = prior, points, theta, noise_sd
        self.matrix = prior.covariance(points, points) + noise_sd**2 * np.eye(len(points))
        values, self.vectors = scipy.linalg.eigh(self.matrix, driver="evd")
        self.values = np.maximum(values, SMALLEST_EIGENVALUE * prior.variance)
        self.amplitudes = self.vectors @ ((theta - prior.mean) @ self.vectors / self.values)
        """K⁻¹ (y − mean)."""

    def inverse(self, drawn: Floats | None = None) -> Floats:
        """K⁻¹ for a level whose field, less its mean, took the values `drawn` (samples, points).

        Among close points a smooth model allows almost no curvature, so K⁻¹ would magnify the kinks of a
        coarse grid's field without bound. Such directions are damped, and ever less on finer levels.
        """
        seen = 0.0 if drawn is None else np.square(drawn @ self.vectors).mean(axis=0)
        return self.vectors / np.maximum(self.values, seen / EXCESS) @ self.vectors.T

    def mean(self, points: Floats) -> Floats:
        parts = np.array_split(points, 1 + len(points) * len(self.points) // 2**20)
        return self.prior.mean + np.hstack(
            [self.prior.covariance(part, self.points) @ self.amplitudes for part in parts]
        )

    @property
    def misfits(self) -> Floats:
        """What is left of each datum, if the covariance cannot give them all."""
        return self.theta - self.prior.mean - self.matrix @ self.amplitudes

    @property
    def surprises(self) -> Floats:
        """Each datum's distance from what the others foretell, in standard deviations of that forecast."""
        return self.amplitudes / np.sqrt(np.square(self.vectors) @ (1 / self.values))
