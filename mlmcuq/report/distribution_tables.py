"""The tables of quantiles and exceedance probabilities."""

from collections.abc import Sequence

from mlmcuq.report.document import UNKNOWN, Document, Table, number, to_error, with_unit
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

RARE = 0.01


def exceedances(summary: Summary) -> Document:
    """Nothing unless some were asked for."""
    rows = [
        [_event(name, risk["threshold"]), *_with_reach(risk["probability"], risk["error"])]
        for name, distribution in _distributions(summary).items()
        for risk in distribution["exceedance"]
    ]
    if not rows:
        return []
    return [Table("Exceedance probabilities", ["event", "probability", "± (95%)"], rows), *_beyond(summary)]


def _beyond(summary: Summary) -> Document:
    """For the first threshold that the samples hardly pass, or hardly miss. Chains have no such cure."""
    for name, distribution in ({} if "chains" in summary else _distributions(summary)).items():
        for risk in distribution["exceedance"]:
            chance, error = risk["probability"], risk["error"]
            if chance is not None and error and min(chance, 1 - chance) < min(INTERVAL_WIDTH * error, RARE):
                event = _event(name, risk["threshold"], ">" if chance < 0.5 else "<")
                return [
                    f"Too few samples have {event} to tell its probability. For that, use "
                    f'estimator: {{kind: rare_event, event: "{event}", relative_rmse: 0.1}}.'
                ]
    return []


def quantiles(summary: Summary) -> Document:
    rows = [
        [
            with_unit(name, summary["quantities"][name]["unit"]),
            share,
            *_with_reach(quantile["value"], quantile["error"]),
        ]
        for name, distribution in _distributions(summary).items()
        for share, quantile in distribution["quantiles"].items()
    ]
    return [Table("Quantiles", ["quantity", "probability", "value", "± (95%)"], rows)] if rows else []


def exceedance_rows(name: str, quantities: Sequence[Summary]) -> list[list[str]]:
    """With a column for each file's quantity."""
    rows: dict[float, list[str]] = {}
    for column, quantity in enumerate(quantities, start=1):
        for risk in (quantity.get("distribution") or {}).get("exceedance", []):
            empty = [f"P({_event(name, risk['threshold'])}) ± (95%)", *[UNKNOWN] * len(quantities)]
            cell = " ± ".join(_with_reach(risk["probability"], risk["error"]))
            rows.setdefault(risk["threshold"], empty)[column] = cell
    return list(rows.values())


def _distributions(summary: Summary) -> dict[str, Summary]:
    return {name: q["distribution"] for name, q in summary["quantities"].items() if q["distribution"]}


def _event(name: str, threshold: float, sign: str = ">") -> str:
    return f"{name} {sign} {threshold:.15g}"


def _with_reach(value: float | None, error: float | None) -> list[str]:
    return [
        to_error(value, error) if error else number(value, 6),
        number(error and INTERVAL_WIDTH * error, 2),
    ]
