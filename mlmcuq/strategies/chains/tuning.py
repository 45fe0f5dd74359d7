"""Steps, likelihood widths and subchains, from all chains' last round of burn-in.

None of it touches the finest level's posterior: it only decides how fast that is explored.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mlmcuq.arrays import Floats, Ints
from mlmcuq.strategies.chains.state import Chains, Problem, Tuning, window

ACCEPTANCE, DETAIL_ACCEPTANCE = 0.25, 0.35
FIRST_STEP, JITTER = 0.5, 0.7
LONGEST_WALK = 2.5
BULK = 1.0
"""How far beyond the median norm of the scaled residuals a coarse likelihood stays normal."""
SUBCHAINS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
MOST_STEPS = 2048
"""Of level 0 in one draw, which a signal has to wait for."""
STEP_SECONDS = 8e-6
"""One chain's share of the Python in a step."""


@dataclass(frozen=True)
class Choices:
    """What the config fixes. The rest is tuned."""

    step: float | None = None
    widths: Sequence[float] | None = None
    """As multiples of the noise's."""
    subchains: Sequence[int] | None = None
    """One for all levels below the finest, or one for each."""


def tuned(
    problem: Problem, choices: Choices, seconds: Sequence[float], chains: Chains, before: Tuning | None
) -> Tuning:
    """`seconds` is the foretold cost of a solve on each level."""
    levels, rates = len(chains.normals), chains.acceptance
    steps = np.full(levels, choices.step) if choices.step else _steps(problem, chains, rates, before)
    if choices.subchains:
        subchains = np.resize(choices.subchains, levels - 1)
    else:
        spread = chains.normals[0].var(axis=0).mean()
        renewal = min(rates[0], ACCEPTANCE) * min(steps[0] ** 2 / (2 * spread), 2)
        subchains = subchains_for(renewal, rates, np.add(seconds[:levels], STEP_SECONDS))
    jitter = np.array(0.0 if choices.step else JITTER)
    # Chains in the bulk differ in −log π by about the root of the number of its terms.
    rescue = 4 + 2 * np.sqrt(len(problem.observed) + problem.random_walk * chains.normals[-1].shape[1])
    return Tuning(steps, jitter, subchains, *_likelihoods(problem, choices, chains), rescue)


def _steps(problem: Problem, chains: Chains, rates: Floats, before: Tuning | None) -> Floats:
    sizes = np.array([level.shape[1] for level in chains.normals])
    longest = LONGEST_WALK / np.sqrt(sizes) if problem.random_walk else np.ones(len(sizes))
    if not before:
        return FIRST_STEP * longest
    # For a normal target the acceptance is 2 Φ(−c · step).
    wanted = np.where(np.arange(len(sizes)), DETAIL_ACCEPTANCE, ACCEPTANCE)
    steps = np.minimum(before.steps * np.clip(ndtri(wanted / 2) / ndtri(rates / 2), 1 / 3, 2), longest)
    # A finer level also rejects for the error of the one below, which no shorter step of its own mends.
    return np.maximum(steps, steps[0] * longest / longest[0])


def _likelihoods(problem: Problem, choices: Choices, chains: Chains) -> tuple[Floats, Floats, Floats]:
    """A coarse level's error counts as more noise, with the mean and variance that it has over the chains."""
    predictions = np.array([level[:, problem.predictions] for level in chains.outputs])
    errors, radii = predictions[-1] - predictions, np.full(len(predictions), np.inf)
    if choices.widths:
        return np.zeros_like(errors[:, 0]), np.outer(choices.widths, problem.noise_sd), radii
    shifts, widths = errors.mean(axis=1), np.hypot(problem.noise_sd, errors.std(axis=1))
    residuals = (predictions + shifts[:, None] - problem.observed) / widths[:, None]
    radii[:-1] = np.median(np.linalg.norm(residuals[:-1], axis=2), axis=1) + BULK
    return shifts, widths, radii


def subchains_for(renewal: float, rates: Floats, seconds: Floats) -> Ints:
    """Those with the most effective samples a second, if each level forgets its past geometrically.

    `renewal` is the share that a step of level 0 forgets.
    """

    def worth(lengths: list[int]) -> float:
        share, cost = renewal, seconds[0]
        for length, rate, solve in zip(lengths, rates[1:], seconds[1:], strict=True):
            share = rate * (1 - (1 - share) ** (length - (window(length) - 1) / 2))
            cost = solve + length * cost
        return float(share / (2 - share) / cost) if np.prod(lengths) <= MOST_STEPS else 0.0

    lengths = [1] * (len(seconds) - 1)
    for level in 4 * list(range(len(lengths))):
        lengths = max(([*lengths[:level], length, *lengths[level + 1 :]] for length in SUBCHAINS), key=worth)
    return np.array(lengths, dtype=np.int64)
