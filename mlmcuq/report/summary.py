"""A result as plain data: the JSON report, and the source of every other format."""

import math
from typing import Any

import numpy as np

from mlmcuq.estimators.estimate import consistency, kurtosis
from mlmcuq.estimators.maps import Map
from mlmcuq.estimators.quantiles import INTERVAL_WIDTH as INTERVAL_WIDTH
from mlmcuq.estimators.quantiles import PROBABILITIES
from mlmcuq.estimators.rates import fitted_rate
from mlmcuq.report.distribution import distribution
from mlmcuq.report.inference import with_inference
from mlmcuq.report.questions import with_question
from mlmcuq.store.result import CORE_USES, SAMPLE_PHASES, SETUP_PHASES, Result

Summary = dict[str, Any]


def summarise(result: Result, file: str) -> Summary:
    summary = {
        "file": file,
        "title": result.provenance.resolved.get("title"),
        "time_unit": result.provenance.resolved.get("time_unit"),
        "status": result.status,
        "quantities": {name: _quantity(result, q) for name, q in result.quantity_columns.items()},
        **_budget(result),
        **({"incidents": result.incidents} if result.incidents else {}),
        "levels": [_level(result, index) for index in range(len(result.levels))],
        "seconds": result.seconds,
        "core_seconds": _core_seconds(result),
        "ranks": result.ranks,
        "sampler": result.provenance.sampler,
        "warnings": result.warnings,
        "notes": result.notes,
    }
    summary = with_question(summary, result.question, result.provenance.resolved.get("estimator", {}))
    return dict(_plain(with_inference(summary, result.inference)))


def _budget(result: Result) -> Summary:
    known = {name: figures for name, figures in result.inflows.items() if figures}
    keys = enumerate(("budget", "budget_rmse") if known else ())
    return {key: {name: figures[place] for name, figures in known.items()} for place, key in keys}


def _core_seconds(result: Result) -> Summary | None:
    if not (spent := result.core_seconds):
        return None
    uses = {use: spent[use] for use in CORE_USES}
    return {"total": spent["total"], **uses, "idle": max(spent["total"] - sum(uses.values()), 0.0)}


def _quantity(result: Result, q: int) -> Summary:
    answer = result.estimate
    mean, reach = answer.mean[q], INTERVAL_WIDTH * answer.rmse[q]
    costs = np.array([level.seconds_per_sample for level in result.levels[1:]]).reshape(-1, 1)
    given = (result.provenance.resolved.get("quantities") or {}).get(result.names[q], {})
    unit, law = given.get("unit"), distribution(result, q)
    return {
        "label": given.get("label"),
        "unit": f"ln {unit}" if unit and given.get("transform") else unit,
        "kind": given.get("kind"),
        "time": given.get("time"),
        "is_probability": _is_probability(given, law),
        "mean": mean,
        "standard_error": answer.standard_error[q],
        "bias": answer.bias[q],
        "rmse": answer.rmse[q],
        "tolerance": _tolerance(result, q),
        "interval": [mean - reach, mean + reach],
        "variance": answer.variance[q],
        "quantiles": dict(zip(PROBABILITIES, result.quantiles[q], strict=True)),
        "distribution": law,
        "rates": {
            "alpha": answer.alpha[q],
            "beta": answer.beta[q],
            "gamma": -fitted_rate(costs, costs > 0)[0],
        },
    } | _map(result, q, given)


def _is_probability(given: Summary, law: Summary | None) -> bool:
    """Whether every sample is 1 or 0."""
    if given.get("kind") == "field":
        return Map.defined_by(given).is_probability
    outcomes = {round(value, 12) for value in law["grid"]} if law else set()
    return given.get("kind") == "captured" or outcomes == {0, 1}


def _map(result: Result, q: int, given: Summary) -> Summary:
    """Without `of`, the quantity's own figures are L² norms, which grow with the domain."""
    if not (found := result.map_extremes.get(result.names[q])):
        return {}
    scale = 1 if given.get("of") else math.sqrt(found["domain_size"])
    return {
        "map": {"average": result.estimate.mean[q], "typical_rmse": result.estimate.rmse[q] / scale} | found
    }


def _tolerance(result: Result, q: int) -> float | None:
    """In the quantity's units."""
    estimator = result.provenance.resolved.get("estimator", {})
    given = estimator.get("rmse") or estimator.get("relative_rmse")
    if isinstance(given, dict):
        given = given.get(result.names[q])
    return given if given is None or estimator.get("rmse") else given * abs(result.estimate.mean[q])


def _level(result: Result, index: int) -> Summary:
    level = result.levels[index]
    statistics = level.statistics
    columns = {
        "mean": statistics.fine.mean,
        "variance": statistics.fine.variance,
        "correction_mean": statistics.correction.mean,
        "correction_variance": statistics.correction.variance,
        "kurtosis": kurtosis(statistics),
        "consistency": consistency(result.levels[index - 1].statistics, statistics)
        if index
        else np.nan * statistics.fine.mean,
    } | ({} if statistics.correction.gain is None else {"gain": statistics.correction.gain})
    return {
        "cells": level.cells or None,  # a user's own model need have no mesh
        "dofs": level.dofs or None,
        "degree": level.degree,
        "samples": statistics.count,
        "ranks": level.ranks,
        "solver": level.solver,
        "seconds_per_sample": level.seconds_per_sample,
        "iterations_per_sample": level.iterations / statistics.count if level.iterations else None,
        "setup_seconds": dict(zip(SETUP_PHASES, level.setup_seconds, strict=True)),
        "sampling_seconds": dict(zip(SAMPLE_PHASES, level.sample_seconds, strict=True)),
        "quantities": {
            name: {column: values[q] for column, values in columns.items()}
            for name, q in result.quantity_columns.items()
        },
    }


def _plain(value: Any) -> Any:
    """Python's own types, with None for what could not be estimated."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
