"""A user's model with a heavy tail: geometric Brownian motion, dS = σ S dW from S = 1, by Milstein's scheme.

S(1) is log-normal, so the mean of its excess over 1 is 2Φ(σ/2) − 1. Its kurtosis is about 1,400.
"""

import numpy as np

VOLATILITY = 1.25


class Excess:
    def noise_size(self, level: int) -> int:
        return 4 << level

    def sample(self, level: int, noise: np.ndarray) -> tuple[dict, dict | None]:
        steps = VOLATILITY * noise / noise.shape[1] ** 0.5
        return _excess(steps), _excess(steps[:, ::2] + steps[:, 1::2]) if level else None


def _excess(steps: np.ndarray) -> dict[str, np.ndarray]:
    factors = 1 + steps + (steps**2 - VOLATILITY**2 / steps.shape[1]) / 2
    return {"excess": np.maximum(factors.prod(axis=1) - 1, 0)}
