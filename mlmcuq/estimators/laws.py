"""Every quantity's distribution, from the samples of levels or the draws of chains."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.binning import Bins, Survey
from mlmcuq.estimators.distribution import Convergence, constant, telescoped
from mlmcuq.estimators.estimate import Estimate, sampled
from mlmcuq.estimators.extrapolation import SLOW_RATE
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.estimators.moments import NEGLIGIBLE, Statistics
from mlmcuq.estimators.quantiles import Distribution

Reader = Callable[[int], Iterable[Sequence[Floats]]]
"""A level's samples in order and in runs: the fine halves and, but on level 0, the coarse, each as
(samples, quantities). Every run but the last is a multiple of RANDOMISATIONS long."""
COLUMNS_AT_ONCE = 32
FASTEST_RATE = 2.0


def of_levels(
    read: Reader, levels: Sequence[Statistics], estimate: Estimate, columns: Sequence[int]
) -> dict[int, Distribution]:
    """By column, of those that have samples."""
    levels = sampled(levels)
    if not levels or not levels[0].count:
        return {}
    random = np.any([np.sqrt(level.fine.variance) > level.noise_floor for level in levels], axis=0)
    errors = estimate.rmse
    found = {q: constant(estimate.mean[q], errors[q], levels[0].count) for q in columns if not random[q]}
    rest = [q for q in columns if random[q]]
    for first in range(0, len(rest), COLUMNS_AT_ONCE):
        found |= _of_columns(read, levels, estimate, rest[first : first + COLUMNS_AT_ONCE])
    return found


def of_chains(draws: Floats, estimate: Estimate, columns: Sequence[int]) -> dict[int, Distribution]:
    """From the finest level's values, (chains, draws, quantities). Only the chains are independent."""
    found = {}
    for q in columns:
        values = _flushed(draws[..., q])
        if np.ptp(values) <= NEGLIGIBLE * np.abs(values).max():
            found[q] = constant(estimate.mean[q], estimate.rmse[q], len(values))
            continue
        survey = Survey(values.size)
        survey.add(values)
        bins = Bins(survey.grid())
        bins.add(values)
        convergence = Convergence(1, estimate.bias[q], shift=not bins.grid.discrete)
        found[q] = telescoped([bins], convergence, correlated=True)
    return found


def _of_columns(
    read: Reader, levels: Sequence[Statistics], estimate: Estimate, columns: Sequence[int]
) -> dict[int, Distribution]:
    shifts = _shifts(levels)
    offsets = shifts[::-1].cumsum(axis=0)[::-1] - shifts  # from each level to the finest

    def blocks() -> Iterator[tuple[int, int, list[Floats]]]:
        for level in range(len(levels)):
            for halves in read(level):
                for q in columns:
                    moved = [_flushed(half[:, q] + offsets[level - i, q]) for i, half in enumerate(halves)]
                    yield from (
                        (q, level, list(groups)) for groups in zip(*map(_grouped, moved), strict=True)
                    )

    surveys = {q: Survey(2 * sum(level.count for level in levels) - levels[0].count) for q in columns}
    for q, _, halves in blocks():
        surveys[q].add(np.hstack(halves))
    grids = {q: survey.grid() for q, survey in surveys.items()}
    bins = {q: [Bins(grid) for _ in levels] for q, grid in grids.items()}
    for q, level, halves in blocks():
        bins[q][level].add(*halves)
    # The corrections' mean falls at least half as fast as their variance, and their spread as fast.
    rates = np.fmax(np.fmin(estimate.alpha, estimate.beta), estimate.beta / 2)
    rates = np.nan_to_num(rates, nan=1).clip(SLOW_RATE, FASTEST_RATE)
    return {
        q: telescoped(bins[q], Convergence(rates[q], estimate.bias[q], bool(shifts[-1, q]))) for q in columns
    }


def _shifts(levels: Sequence[Statistics]) -> Floats:
    """(levels, quantities): the mean corrections, where they move all samples alike, and else 0.

    Such a level needs few samples for the mean, too few to show the distribution's move. So the levels
    under it are moved beforehand, which leaves the telescoping sum's expectation as it is.
    """
    means, variances = np.swapaxes(
        [(level.correction.mean, level.correction.variance) for level in levels], 0, 1
    )
    alike = np.abs(means) > np.maximum(3 * np.sqrt(variances), levels[0].noise_floor)
    alike[0] = False
    return np.where(alike, means, 0)


def _flushed(samples: Floats) -> Floats:
    """Without values so near 0 that a slope between two of them would overflow."""
    return np.where(np.abs(samples) < 1e-250, 0, samples)


def _grouped(samples: Floats) -> list[Floats]:
    """As (groups, n), with sample i in group i mod RANDOMISATIONS."""
    whole = len(samples) - len(samples) % RANDOMISATIONS
    parts = samples[:whole].reshape(-1, RANDOMISATIONS).T, samples[whole:, None]
    return [np.ascontiguousarray(part) for part in parts if part.size]
