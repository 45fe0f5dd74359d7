"""How a case's error bars fare over many seeds."""

from dataclasses import dataclass

import numpy as np
from problems import Case, Problem
from repeats import repeat

from mlmcuq.report.summary import INTERVAL_WIDTH
from mlmcuq.store.result import Result


@dataclass(frozen=True)
class Score:
    converged: float
    """The share of runs that say so."""
    sound: float
    """The share whose interval holds the truth, or that do not claim to have converged."""
    held: float
    """The share whose interval holds, whatever they claim."""
    width: float
    """The reported rmse over the observed one, in the median run."""
    error: float
    """The observed rmse of the runs that converged, over the tolerance."""


def _answer(problem: Problem, result: Result) -> tuple[float, float]:
    """And its rmse."""
    if not problem.index:
        return result.estimate.mean[0], result.estimate.rmse[0]
    source, kind = problem.index
    indices = result.question["sensitivity"][result.names[0]][source]
    return indices[kind], indices[f"{kind}_error"]


def score(case: Case, seeds: range) -> Score:
    problem = case.problem
    runs = [
        (*_answer(problem, result), result.status == "converged")
        for result in repeat(problem.config, case.settings, seeds)
    ]
    means, rmses, converged = map(np.array, zip(*runs, strict=True))
    errors, asked = np.abs(means - problem.truth), case.tolerance * (problem.truth if problem.relative else 1)
    held = errors <= INTERVAL_WIDTH * rmses
    return Score(
        converged=converged.mean(),
        sound=(held | ~converged).mean(),
        held=held.mean(),
        width=np.median(rmses) / np.sqrt(np.mean(errors**2)),
        error=np.sqrt(np.mean(errors[converged] ** 2)) / asked if converged.any() else np.nan,
    )
