"""The parts of a summary and a report that only `sensitivity` and `rare_event` have."""

import math
from typing import Any

from mlmcuq.estimators.quantiles import INTERVAL_WIDTH
from mlmcuq.report.document import UNKNOWN, Document, Table, number

INDICES = (
    "The first-order index is the share of the variance that knowing that input alone would remove, on "
    "average. The total index is the share that would remain if all the others were known."
)


def with_question(summary: dict[str, Any], question: dict[str, Any], estimator: Any) -> dict[str, Any]:
    for name, indices in question.get("sensitivity", {}).items():
        given = estimator.get("rmse")
        summary["quantities"][name] |= {
            "tolerance": None,
            "sensitivity": indices,
            "sensitivity_tolerance": given.get(name) if isinstance(given, dict) else given,
        }
    if "event" in question:
        ((name, figures),) = summary["quantities"].items()
        errors = {key: figures[key] for key in ("rmse", "standard_error", "bias", "interval")}
        summary["event"] = {"name": name, "probability": figures["mean"], **errors, **question["event"]}
    return summary


def index_errors(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The rmse, bias and tolerance of each index that has a tolerance."""
    return [
        {"rmse": index[f"{kind}_error"], "bias": index[f"{kind}_bias"], "tolerance": tolerance}
        for quantity in summary["quantities"].values()
        if (tolerance := quantity.get("sensitivity_tolerance"))
        for _, index in ranked(quantity)
        for kind in ("first", "total")
    ]


def ranked(quantity: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The inputs whose indices are known, from the largest total index down."""
    known = (item for item in quantity.get("sensitivity", {}).items() if item[1]["total_error"] is not None)
    return sorted(known, key=lambda item: -item[1]["total"])


def rankings(summary: dict[str, Any]) -> Document:
    tables: Document = [
        Table(
            f"What the variance of {name} comes from",
            ["input", "first-order", "± (95%)", "total", "± (95%)"],
            [[source, *_share(index, "first"), *_share(index, "total")] for source, index in indices],
        )
        for name, quantity in summary["quantities"].items()
        if (indices := ranked(quantity))
    ]
    return tables + [INDICES] * bool(tables)


def causes(summary: dict[str, Any]) -> Document:
    """Nothing if there is one, with nothing to say of it."""
    found = summary.get("event", {}).get("causes", [])
    rows = [
        [
            str(place),
            f"{cause['share']:.0%}",
            ", ".join(f"{name} = {number(x)}" for name, x in cause["typical"].items()),
        ]
        for place, cause in enumerate(found, start=1)
    ]
    columns = ["cause", "rough share", "typical values"][: 2 + any(row[2] for row in rows)]
    shown = len(rows) > 1 or len(columns) > 2
    return [Table("Ways to fail", columns, [row[: len(columns)] for row in rows])] if shown else []


def _share(index: dict[str, Any], kind: str) -> list[str]:
    value, error = index[kind], index[f"{kind}_error"]
    if error is None:
        return [UNKNOWN, UNKNOWN]
    decimals = min(max(1 - math.floor(math.log10(error)), 2), 4) if error else 2
    return [f"{round(x, decimals) + 0.0:.{decimals}f}" for x in (value, INTERVAL_WIDTH * error)]
