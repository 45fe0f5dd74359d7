"""Models and exact answers for `sensitivity` and `rare_event`."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

ISHIGAMI_PARTS = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
"""Of its variance: from the first input, the second, and the first and third together."""
TWO_CAUSES = 1 - float(ndtr(4) * ndtr(4.1))
GRADUAL_CAUSE = 1 - float(ndtr(4)) ** 2


class Levels:
    """Each level's value errs as the square of its cell size h."""

    weak_rate = 2

    def noise_size(self, level: int) -> int:
        return 3

    def cost(self, level: int) -> float:
        return 4**level

    def sample(self, level: int, noise: Any) -> list[Any]:
        return [{"q": self.value(noise.T, h)} for h in (2.0**-level, 2.0 ** (1 - level))]

    def value(self, z: Any, h: float) -> Any:
        raise NotImplementedError


class Ishigami(Levels):
    def value(self, z: Any, h: float) -> Any:
        x = np.pi * (2 * ndtr(z) - 1)
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * (1 - h**2 / 4) * np.sin(x[1]) ** 2


class TwoCauses(Levels):
    """It is over 4 if either of two normals is large, and gives no sign of the second until then."""

    def value(self, z: Any, h: float) -> Any:
        return np.maximum(z[0] - 0.2 * h**2, 5 * (z[1] - 0.1 * h**2 > 4.1))


class GradualCause(Levels):
    """The second cause is absent on level 0, a hundredth of the first on level 2, and at last its equal."""

    def value(self, z: Any, h: float) -> Any:
        return np.maximum(z[0], (h < 1) * (z[1] - 16 * h**2))


def index_of_k(series: float) -> float:
    """Its first-order one, for the mean head H + series · R / K of parameters.yaml."""
    mean, square = math.exp(0.7**2 / 2), math.exp(2 * 0.7**2)  # of 1 / K
    variance = 0.2**2 + series**2 * ((20**2 + 20**2 / 12) * square - (20 * mean) ** 2)
    return (20 * series) ** 2 * (square - mean**2) / variance


def head_over(threshold: float, series: float) -> float:
    """The probability of that, by quadrature over H and R."""
    (z, by_z), (u, by_u) = np.polynomial.hermite_e.hermegauss(20), np.polynomial.legendre.leggauss(40)
    largest = series * (20 + 10 * u) / (threshold - 1 - 0.2 * z[:, None])  # K
    return float(by_z @ ndtr(np.log(largest) / 0.7) @ by_u / by_z.sum() / by_u.sum())
