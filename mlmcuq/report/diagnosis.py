"""Croci's checks of a convergence study, from a result that holds the field's probes."""

import math
from collections.abc import Mapping

import numpy as np

from mlmcuq.estimators.mlmc import BIAS_SHARE, optimal_counts
from mlmcuq.estimators.trust import HIGH_KURTOSIS
from mlmcuq.report import numerics_tables
from mlmcuq.report.document import Document, Table, number, to_error
from mlmcuq.report.summary import Summary

ALLOWED_ERRORS = 4
"""How many standard errors, beyond twice the estimated bias, a probe may be from its exact mean."""


def diagnose(summary: Summary, expected: Mapping[str, float]) -> Summary:
    """`expected` holds the probes' exact means. The first probe is the field's mean square."""
    asked = [name for name in summary["quantities"] if name not in expected]
    field = {name: _against(summary["quantities"][name], exact) for name, exact in expected.items()}
    by_level = [level["quantities"] for level in summary["levels"]]

    def largest(key: str, names: list[str]) -> float:
        return max((level[name][key] or 0 for level in by_level for name in names), default=0)

    betas = (summary["quantities"][name]["rates"]["beta"] for name in asked)
    checks = {
        "the telescoping sum is consistent": largest("consistency", [*asked, *expected]) <= 1,
        f"kurtosis is under {HIGH_KURTOSIS}": largest("kurtosis", asked) <= HIGH_KURTOSIS,
        "the corrections' variance falls": all(beta is None or beta > 0 for beta in betas),
    }
    if field:
        norm, *covariances = (probe["agrees"] for probe in field.values())
        checks = {
            "the field's norm converges to σ²": norm,
            f"the covariance is {_author(summary)}": all(covariances),
        } | checks
    return summary | {
        "field": field,
        "cost": {name: _costs(summary, name) for name in asked},
        "checks": checks,
    }


def document(diagnosis: Summary) -> Document:
    parts: Document = list(numerics_tables.field_lengths(diagnosis["sampler"]))
    if field := diagnosis["field"]:
        rows = [
            [
                name.removeprefix("field: "),
                number(probe["exact"], 4),
                to_error(probe["mean"], probe["standard_error"]),
            ]
            + [number(probe[key], 2) for key in ("standard_error", "bias")]
            for name, probe in field.items()
        ]
        title = f"The field against {_author(diagnosis)} formula"
        parts.append(Table(title, ["", "exact", "sampled", "std. error", "bias"], rows))
    shown = [*list(field)[:1], *diagnosis["cost"]]
    parts += [numerics_tables.convergence(diagnosis, name) for name in shown]
    parts.append(
        numerics_tables.rates({"quantities": {name: diagnosis["quantities"][name] for name in shown}})
    )
    for name, costs in diagnosis["cost"].items():
        rows = [[str(row["level"]), *(number(row[key]) for key in list(row)[1:])] for row in costs]
        columns = ["finest level", "rmse", "MLMC (s)", "plain MC (s)", "saving"]
        parts += [Table(f"{name}: cost on one core", columns, rows)] * bool(rows)
    verdicts = [[check, "yes" if passed else "NO"] for check, passed in diagnosis["checks"].items()]
    return [
        *parts,
        Table("Checks", ["", "holds"], verdicts),
        *(f"Note: {note}" for note in diagnosis["notes"]),
    ]


def _author(summary: Summary) -> str:
    """Of the covariance's formula."""
    return "Gauss's" if summary["sampler"].get("variogram") == "gaussian" else "Matérn's"


def _against(quantity: Summary, exact: float) -> Summary:
    found = {key: quantity[key] for key in ("mean", "standard_error", "bias")}
    allowed = ALLOWED_ERRORS * (found["standard_error"] or 0) + 2 * (found["bias"] or 0)
    return {"exact": exact, **found, "agrees": abs(found["mean"] - exact) <= allowed}


def _costs(summary: Summary, name: str) -> list[Summary]:
    """For each finest level, the rmse that its bias allows, and both methods' seconds to reach that."""
    levels, answer = summary["levels"], summary["quantities"][name]
    by_level = [level["quantities"][name] for level in levels]
    if not answer["variance"] or not answer["bias"]:
        return []
    seconds = np.array([level["seconds_per_sample"] for level in levels])
    variances = np.array([[level["correction_variance"]] for level in by_level])
    alone, rows = seconds[0], []
    for finest in range(1, len(levels)):
        alone = max(seconds[finest] - alone, seconds[finest] / 2)  # plain Monte Carlo needs no coarse half
        bias = answer["bias"] + sum(abs(level["correction_mean"]) for level in by_level[finest + 1 :])
        counts = optimal_counts(variances[: finest + 1], seconds[: finest + 1], np.array([bias**2]))
        multilevel = float(np.ceil(counts) @ seconds[: finest + 1])
        plain = float(math.ceil(by_level[finest]["variance"] / bias**2) * alone)
        row = {"rmse": bias / BIAS_SHARE, "mlmc_seconds": multilevel, "mc_seconds": plain}
        rows.append({"level": finest, **row, "saving": plain / multilevel})
    return rows
