"""What a result says of its chains."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from mlmcuq.arrays import Floats
from mlmcuq.estimators import trust
from mlmcuq.estimators.estimate import Estimate, kurtosis
from mlmcuq.estimators.goal import Goal, Ladder
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.store.result import Result
from mlmcuq.strategies.chains.answer import Answer, level_statistics
from mlmcuq.strategies.chains.picture import MOST_STATES
from mlmcuq.strategies.chains.record import Record
from mlmcuq.strategies.chains.state import ACCEPTED, SOLVES, Problem, window

SURPRISE = 1e-6


def enter(result: Result, problem: Problem, record: Record, found: Answer | None) -> None:
    """With no answer, as during burn-in, all that is estimated is NaN."""
    names, tuning, rows = result.names, record.tuning, len(record.chains.clocks)
    unknown = np.full(len(names), np.nan)
    draws = record.count if record.burn_in else 0
    statistics = level_statistics(record.draws) if found else [Statistics.empty(len(names))] * record.levels
    for level, moments in zip(result.levels, statistics, strict=True):
        level.statistics, level.maps = moments, None
    result.levels[-1].maps = found.field if found else None
    result.estimate = found.estimate if found else Estimate.unknown(len(names))
    result.quantiles = found.quantiles if found else np.outer(unknown, list(PROBABILITIES.values()))
    columns = {
        "effective_samples": found.effective_samples if found else unknown,
        "r_hat": found.agreement.split if found else unknown,
        "nested_r_hat": found.agreement.nested if found else unknown,
        "finest_mean": found.finest_mean if found else unknown,
        "finest_standard_error": found.finest_error if found else unknown,
    }
    totals, lengths = record.chains.tallies.sum(axis=0).tolist(), [*tuning.subchains.tolist(), 1]
    sizes = [0, *(normals.shape[1] for normals in record.chains.normals)]
    base = int(record.learning.level) if record.learning else 0
    result.inference = {
        "chains": rows,
        "draws": draws,
        "burn_in": record.burn_in or record.count,
        "proposal": "informed" if record.learning else "random_walk" if problem.random_walk else "pcn",
        "observations": len(problem.observed),
        "chi_squared": 2 * float(record.draws.misfits[:, :, -1].mean()) if found else math.nan,
        "misfit_r_hat": float(found.agreement.split[-1]) if found else math.nan,
        "quantities": {
            name: {key: float(column[q]) for key, column in columns.items()} for q, name in enumerate(names)
        },
        "levels": [
            {
                "samples": rows * draws * math.prod(map(window, lengths[index:])),
                "proposals": tally[SOLVES],
                "accepted": tally[ACCEPTED],
                "acceptance": tally[ACCEPTED] / tally[SOLVES] if tally[SOLVES] else math.nan,
                "subchain": lengths[index],
                "step": float(tuning.steps[index])
                if index == base or (index > base and sizes[index + 1] > sizes[index])
                else math.nan,
                "width": float((tuning.widths[index] / problem.noise_sd).mean()),
                "kurtosis": _kurtosis(level.statistics).tolist(),
                "lanes_filled": float(solves / lanes),
                "seconds_per_sample": float(level.sample_seconds.sum() / solves),
                "iterations_per_sample": float(iterations / lanes) or math.nan,
            }
            for index, (level, tally, (solves, lanes, iterations)) in enumerate(
                zip(result.levels, totals, record.work, strict=True)
            )
        ],
    }
    if result.picture:
        result.inference["pictured"] = min(rows, MOST_STATES)
    if guide := record.guide:
        result.inference |= {
            "proposing_level": base,
            "directions": len(guide.scales),
            "gradients": int(guide.leaps),
        }


def enter_fit(result: Result, problem: Problem, record: Record, rows: Sequence[dict[str, Any]]) -> None:
    """The predictions are those of the chains' last states, which are independent draws of the posterior."""
    predictions = record.chains.outputs[-1][:, problem.predictions]
    result.inference["fit"] = [
        row | {"simulated": float(column.mean()), "simulated_sd": float(column.std(ddof=1))}
        for row, column in zip(rows, predictions.T, strict=False)
    ]
    for q, figures in enumerate(result.inference["quantities"].values()):
        if record.prior is not None and q not in result.field_columns:
            figures |= {
                "prior_mean": float(record.prior[:, q].mean()),
                "prior_sd": float(record.prior[:, q].std(ddof=1)),
            }


def doubts(names: Sequence[str], problem: Problem, record: Record, found: Answer) -> list[str]:
    warnings, count = [], len(problem.observed)
    for test, (r_hats, limit) in found.agreement.tests.items():
        pairs = zip([*names, "the misfit"], r_hats, strict=True)
        if apart := [f"{value:.3f} for {name}" for name, value in pairs if value > limit]:
            warnings.append(
                f"The chains disagree: {test} is {', '.join(apart)}, and should be at most {limit}. "
                "They are too short, or caught in different modes, so do not trust the means or their errors."
            )
            break
    if (best := 2 * record.draws.misfits[:, :, -1].min()) > chdtri(count, SURPRISE):
        warnings.append(
            f"No draw fits the observations: χ² is at least {best:.3g} for {count} of them. "
            "Check their units, noise_sd, and whether the prior allows them."
        )
    return warnings


def doubts_of_the_levels(goal: Goal, ladder: Ladder, names: Sequence[str], found: Answer) -> list[str]:
    """Monte Carlo's, but for those of the corrections' tails and variances, which rejections rule here.

    Chains that disagree cannot tell the bias from their own noise, so they give no advice about it.
    """
    levels = [
        replace(
            level, correction=Moments(level.correction.count, level.correction.table * [[1], [1], [0], [0]])
        )
        for level in found.posteriors
    ]
    unknown = np.full(len(names), np.nan)
    answer = replace(found.estimate, beta=unknown, bias=found.estimate.bias if found.agreed else unknown)
    warnings = trust.doubts(goal, ladder, levels, answer, names)
    if found.blindness and found.agreed:
        warnings.append(f"{found.blindness}, so rmse leaves out the bias. Finer levels help.")
    return warnings + [
        f"{name}: kurtosis {tail:.0f}: rare draws rule its variance, so its standard error may be too low."
        for name, tail in zip(names, _kurtosis(found.posteriors[-1]), strict=True)
        if tail > trust.HIGH_KURTOSIS
    ]


def _kurtosis(level: Statistics) -> Floats:
    """Of the level's values."""
    return kurtosis(replace(level, correction=level.fine))
