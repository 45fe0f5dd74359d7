"""How well chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Bürkner.

A series is (chains, draws). What cannot be estimated is NaN.
"""

import numpy as np
import scipy.fft
from scipy.special import ndtri

from mlmcuq.arrays import Floats
from mlmcuq.estimators.moments import NEGLIGIBLE

FEWEST_DRAWS, GROUPS = 4, 4


def varies(series: Floats) -> bool:
    return bool(np.ptp(series) > NEGLIGIBLE * np.abs(series).max())


def split_r_hat(series: Floats) -> float:
    """On normal scores of the ranks: the larger of that for the values and that for their spread."""
    if series.shape[1] < FEWEST_DRAWS or not varies(series):
        return np.nan
    halves = _halves(series)
    return float(np.fmax(_r_hat(_scores(halves)), _r_hat(_scores(np.abs(halves - np.median(halves))))))


def nested_r_hat(series: Floats) -> float:
    """That of four groups of the chains, each taken as one, after Margossian and others.

    A chain's own noise averages out in its group, and a drift that all the chains share does not.
    """
    chains, draws = series.shape
    if draws < FEWEST_DRAWS:
        return np.nan
    return split_r_hat(series.reshape(GROUPS, chains // GROUPS, draws).swapaxes(1, 2).reshape(GROUPS, -1))


def effective_samples(series: Floats) -> float:
    """For the mean, by Geyer's initial monotone sequence. Chains that disagree count as correlated."""
    if series.shape[1] < FEWEST_DRAWS or not varies(series):
        return np.nan
    halves = _halves(series)
    draws, means = halves.shape[1], halves.mean(axis=1, keepdims=True)
    length = scipy.fft.next_fast_len(2 * draws)
    power = (np.abs(scipy.fft.rfft(halves - means, length)) ** 2).mean(axis=0)
    covariance = scipy.fft.irfft(power, length)[:draws] / draws
    correlation = 1 - (covariance[0] * draws / (draws - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1
    pairs = np.minimum.accumulate(correlation[: draws - draws % 2].reshape(-1, 2).sum(axis=1))
    return float(halves.size / max(2 * pairs[pairs > 0].sum() - 1, 1))


def weighted_samples(weights: Floats) -> float:
    """How many of the effective samples those weights leave, by Kish's formula."""
    return float(
        np.fmin(effective_samples(weights), weights.size) * weights.mean() ** 2 / (weights**2).mean()
    )


def standard_error(series: Floats) -> float:
    if series.shape[1] < FEWEST_DRAWS:
        return np.nan
    return float(series.std(ddof=1) / np.sqrt(effective_samples(series) if varies(series) else series.size))


def _halves(series: Floats) -> Floats:
    half = series.shape[1] // 2
    return np.concatenate([series[:, :half], series[:, -half:]])


def _scores(series: Floats) -> Floats:
    _, places, ties = np.unique(series.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return np.reshape(ndtri((ranks - 3 / 8) / (series.size + 1 / 4))[places], series.shape)


def _r_hat(series: Floats) -> float:
    draws, within = series.shape[1], series.var(axis=1, ddof=1).mean()
    return float(np.sqrt((draws - 1) / draws + series.mean(axis=1).var(ddof=1) / np.maximum(within, 1e-12)))
