"""From draws to posterior means, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators import extrapolation, mixing, rates
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.fields import FieldLevel, Vertices
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.maps import Maps
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.strategies.chains.agreement import Agreement
from mlmcuq.strategies.chains.state import Chains, Draws

FEWEST_WEIGHTED = 10
"""The effective samples that weighting must leave, to say anything of a coarser level's posterior."""


@dataclass(frozen=True)
class Answer:
    """Arrays have a value for each quantity."""

    estimate: Estimate
    bias_noise: Floats
    quantiles: Floats
    agreement: Agreement
    finest_mean: Floats
    finest_error: Floats
    """Of the finest level's states alone, with no telescoping sum."""
    posteriors: list[Statistics]
    """What each level would answer if it were the finest, and how that differs from the level below."""
    blindness: str
    """Why the bias cannot be told from the levels' posteriors, or "" if it can."""
    field: FieldLevel | None = None

    @property
    def agreed(self) -> bool:
        return bool(np.isfinite(self.estimate.standard_error).all() and self.agreement.excess <= 1)

    @property
    def effective_samples(self) -> Floats:
        """How many independent samples would give the same standard error."""
        error = np.where(np.isnan(self.agreement.split[:-1]), np.nan, self.estimate.standard_error)
        return self.estimate.variance / error**2


def answer(draws: Draws, ladder: Ladder, informed: bool) -> Answer:
    finest, sums = draws.values[:, :, -1], draws.terms.sum(axis=2)
    error, posteriors = _errors(sums), _posteriors(draws)
    bias, noise, blindness = _bias(draws, posteriors, ladder)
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
    return Answer(estimate, noise, quantiles, Agreement.of(draws, informed), *alone, posteriors, blindness)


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


def with_field(found: Answer, chains: Chains, draws: int, levels: Sequence[Vertices], maps: Maps) -> Answer:
    """Gives each map's columns its number, and the norms of its errors.

    Their draws are not kept. But the chains are independent, so the scatter of their means gives the error.
    """
    rows, where = len(chains.field_mean), levels[-1]
    sums, count = np.empty((rows, 0)), rows * draws
    for vertices, level_sums in zip(levels, chains.field_sums, strict=True):
        sums = vertices.from_below(sums) + level_sums / draws
    mean, uncertainty = sums.mean(axis=0), sums.var(axis=0, ddof=1) / rows
    squares = chains.field_squares.sum(axis=0) + count * chains.field_mean.var(axis=0)

    def put(values: Floats, everywhere: Floats | None = None, integral: bool = False) -> Floats:
        """Each map's number for those values, or their integral. Without any, NaN."""
        values = values.copy()
        for (asked, columns), span in zip(maps.items(), where.spans(maps), strict=True):
            if everywhere is None:
                values[columns] = np.nan
            elif integral:
                values[columns] = asked.weights(where.volumes[span]) @ everywhere[span]
            else:
                values[columns] = asked.number(where.volumes[span], everywhere[span])
        return values

    def put_error(values: Floats, variances: Floats) -> Floats:
        return np.sqrt(put(values**2, variances, integral=True))

    def moments(squares: Floats) -> Moments:
        return Moments(count, np.array([mean, squares, 0 * mean, 0 * mean]))

    old = found.estimate
    estimate = Estimate(
        put(old.mean, mean),
        put_error(old.standard_error, uncertainty),
        put(old.bias),
        put_error(old.rmse, uncertainty),
        put(old.variance, squares / (count - 1), integral=True),
        put(old.alpha),
        put(old.beta),
    )
    whole = replace(where, parents=where.parents[:, :0], weights=where.weights[:, :0])
    nothing = Moments(count, np.empty((4, 0)))
    return replace(
        found,
        estimate=estimate,
        quantiles=put(found.quantiles),
        finest_mean=put(found.finest_mean, chains.field_mean.mean(axis=0)),
        finest_error=put_error(found.finest_error, chains.field_mean.var(axis=0, ddof=1) / rows),
        field=FieldLevel(
            whole, Statistics(moments(squares), nothing, moments(uncertainty * count * (count - 1)))
        ),
    )


def _bias(draws: Draws, posteriors: list[Statistics], ladder: Ladder) -> tuple[Floats, Floats, str]:
    """With its noise, or why it is unknown. It rests on the levels whose posteriors the draws reach.

    The spread of a weighted correction is mostly that of the weights, so the levels' values give it.
    """
    count, nothing = len(posteriors), np.zeros(draws.values.shape[-1])
    if ladder.exact and count == len(ladder.work):
        return nothing, nothing, ""
    left = [mixing.weighted_samples(weights) for weights in np.moveaxis(_weights(draws), -1, 0)]
    first = max((index + 1 for index in range(count - 1) if left[index] < FEWEST_WEIGHTED), default=0)
    if first and first == count - 1:
        return (
            np.nan * nothing,
            nothing,
            "The two finest levels differ too much at the observations to be compared",
        )
    values = np.moveaxis(draws.values.reshape(-1, *draws.values.shape[2:]), 1, 0)
    paired = [Statistics.of(*halves) for halves in zip(values, [0 * values[0], *values], strict=False)]
    usable = replace(ladder, resolved=max(first, min(ladder.resolved, count - 2)))
    return *extrapolation.bias(posteriors, usable, paired), ""


def _weights(draws: Draws) -> Floats:
    """(chains, draws, levels): each level's likelihood over the finest's, with the mean 1."""
    logarithms = draws.misfits[:, :, -1:] - draws.misfits
    weights = np.exp(logarithms - logarithms.max(axis=(0, 1)))
    return weights / weights.mean(axis=(0, 1))


def _errors(series: Floats) -> Floats:
    return np.array([mixing.standard_error(column) for column in np.moveaxis(series, -1, 0)])


def _posteriors(draws: Draws) -> list[Statistics]:
    """What each level would answer if it were the finest, by weighting the finest level's states.

    The terms of the sum cannot say that: coarse levels have wider likelihoods, and never run free.
    """
    weights = _weights(draws)[..., None]
    means = (weights * draws.values).mean(axis=(0, 1))
    influences = np.moveaxis(means + weights * (draws.values - means), 2, 0)
    found = []
    for fine, coarse in zip(influences, [np.zeros_like(influences[0]), *influences], strict=False):
        posterior = Statistics.of(*(half.reshape(-1, half.shape[2]) for half in (fine, coarse)))
        # As if there were only as many samples as are effective for the least mixed quantity.
        sizes = [mixing.effective_samples(series) for series in np.moveaxis(fine - coarse, -1, 0)]
        count = max(int(np.nanmin([posterior.count, *sizes])), 2)
        table = (
            posterior.correction.table * np.array([1, *3 * [(count - 1) / (posterior.count - 1)]])[:, None]
        )
        found.append(replace(posterior, correction=Moments(count, table)))
    return found
