"""A European call on dS = r S dt + σ S dW, with 2^level time steps."""

import numpy as np


class Call:
    weak_rate = 1  # the bias halves with the step

    def __init__(self, strike: float = 100, volatility: float = 0.2, interest: float = 0.05) -> None:
        self.strike, self.volatility, self.interest = strike, volatility, interest

    def noise_size(self, level: int) -> int:
        return 2**level

    def sample(self, level: int, noise: np.ndarray) -> tuple[dict, dict | None]:
        increments = noise / np.sqrt(2**level)
        # The coarse half follows the same Brownian path, in steps twice as long.
        coarse = self.payoff(increments[:, 0::2] + increments[:, 1::2]) if level else None
        return self.payoff(increments), coarse

    def payoff(self, increments: np.ndarray) -> dict:
        step, sigma = 1 / increments.shape[1], self.volatility
        growth = 1 + self.interest * step + sigma * increments + 0.5 * sigma**2 * (increments**2 - step)
        return {"price": np.exp(-self.interest) * np.maximum(100 * growth.prod(axis=1) - self.strike, 0)}
