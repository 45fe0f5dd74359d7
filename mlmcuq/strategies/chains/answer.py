"""From draws to posterior means, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators import mixing, rates
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.fields import FieldLevel, Vertices
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.strategies.chains.state import Chains, Draws

AGREEMENT = 1.01
"""The largest split R-hat of chains that agree."""


@dataclass(frozen=True)
class Answer:
    """Arrays have a value for each quantity."""

    estimate: Estimate
    bias_noise: Floats
    quantiles: Floats
    r_hat: Floats
    """With one more at the end, for the misfit."""
    finest_mean: Floats
    finest_error: Floats
    """Of the finest level's states alone, with no telescoping sum."""
    posteriors: list[Statistics]
    """What each level would answer if it were the finest, and how that differs from the level below."""
    field: FieldLevel | None = None

    @property
    def agreed(self) -> bool:
        return bool(np.isfinite(self.estimate.standard_error).all() and not (self.r_hat > AGREEMENT).any())

    @property
    def effective_samples(self) -> Floats:
        """How many independent samples would give the same standard error."""
        error = np.where(np.isnan(self.r_hat[:-1]), np.nan, self.estimate.standard_error)
        return self.estimate.variance / error**2


def r_hats(draws: Draws) -> Floats:
    watched = [*np.moveaxis(draws.values[:, :, -1], -1, 0), draws.misfits[:, :, -1]]
    return np.array([mixing.split_r_hat(series) for series in watched])


def answer(draws: Draws, expected_rate: float) -> Answer:
    finest, sums = draws.values[:, :, -1], draws.terms.sum(axis=2)
    error, posteriors = _errors(sums), _posteriors(draws)
    bias, noise = rates.bias(posteriors, expected_rate)
    estimate = Estimate(
        mean=sums.mean(axis=(0, 1)),
        standard_error=error,
        bias=bias,
        rmse=np.hypot(error, np.nan_to_num(bias)),
        variance=finest.var(axis=(0, 1), ddof=1),
        alpha=rates.weak_rate(posteriors),
        beta=rates.variance_rate(level_statistics(draws)),
    )
    quantiles = np.quantile(finest, list(PROBABILITIES.values()), axis=(0, 1)).T
    alone = finest.mean(axis=(0, 1)), _errors(finest)
    return Answer(estimate, noise, quantiles, r_hats(draws), *alone, posteriors)


def level_statistics(draws: Draws) -> list[Statistics]:
    """Each level's values at the finest level's states, and its term of the sum."""
    values, terms = (
        np.moveaxis(part.reshape(-1, *part.shape[2:]), 1, 0) for part in (draws.values, draws.terms)
    )
    below = [np.zeros_like(values[0]), *values[:-1]]
    return [
        Statistics(Moments.of(fine), Moments.of(coarse), Moments.of(term))
        for fine, coarse, term in zip(values, below, terms, strict=True)
    ]


def with_field(
    found: Answer, chains: Chains, draws: int, levels: Sequence[Vertices], columns: list[int]
) -> Answer:
    """Gives those columns the field's L² norms.

    Its draws are not kept. But the chains are independent, so the scatter of their means gives the error.
    """
    rows, where = len(chains.field_mean), levels[-1]
    sums, count = np.empty((rows, 0)), rows * draws
    for vertices, own in zip(levels, chains.field_sums, strict=True):
        sums = vertices.from_below(sums) + own / draws
    mean, uncertainty = sums.mean(axis=0), sums.var(axis=0, ddof=1) / rows
    squares = chains.field_squares.sum(axis=0) + count * chains.field_mean.var(axis=0)

    def put(values: Floats, value: float) -> Floats:
        values = values.copy()
        values[columns] = value
        return values

    def moments(squares: Floats) -> Moments:
        return Moments(count, np.array([mean, squares, 0 * mean, 0 * mean]))

    old, error = found.estimate, where.norm(np.sqrt(uncertainty))
    estimate = Estimate(
        put(old.mean, where.norm(mean)),
        put(old.standard_error, error),
        put(old.bias, np.nan),
        put(old.rmse, error),
        put(old.variance, float(where.volumes @ squares) / (count - 1)),
        put(old.alpha, np.nan),
        put(old.beta, np.nan),
    )
    whole = replace(where, parents=where.parents[:, :0], weights=where.weights[:, :0])
    nothing = Moments(count, np.empty((4, 0)))
    return Answer(
        estimate,
        found.bias_noise,
        put(found.quantiles, np.nan),
        found.r_hat,
        put(found.finest_mean, where.norm(chains.field_mean.mean(axis=0))),
        put(found.finest_error, where.norm(chains.field_mean.std(axis=0, ddof=1)) / np.sqrt(rows)),
        found.posteriors,
        FieldLevel(whole, Statistics(moments(squares), nothing, moments(uncertainty * count * (count - 1)))),
    )


def _errors(series: Floats) -> Floats:
    return np.array([mixing.standard_error(own) for own in np.moveaxis(series, -1, 0)])


def _posteriors(draws: Draws) -> list[Statistics]:
    """What each level would answer if it were the finest, by weighting the finest level's states.

    The terms of the sum cannot say that: coarse levels have wider likelihoods, and never run free.
    """
    weights = draws.misfits[:, :, -1:] - draws.misfits
    weights = np.exp(weights - weights.max(axis=(0, 1)))[..., None]
    weights /= weights.mean(axis=(0, 1))
    means = (weights * draws.values).mean(axis=(0, 1))
    influences = np.moveaxis(means + weights * (draws.values - means), 2, 0)
    found = []
    for fine, coarse in zip(influences, [np.zeros_like(influences[0]), *influences], strict=False):
        own = Statistics.of(*(half.reshape(-1, half.shape[2]) for half in (fine, coarse)))
        # As if there were only as many samples as are effective for the least mixed quantity.
        sizes = [mixing.effective_samples(series) for series in np.moveaxis(fine - coarse, -1, 0)]
        count = max(int(np.nanmin([own.count, *sizes])), 2)
        table = own.correction.table * np.array([1, *3 * [(count - 1) / (own.count - 1)]])[:, None]
        found.append(replace(own, correction=Moments(count, table)))
    return found
