"""The tables of a report, with numbers already written out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

STATUS = {
    "converged": "converged: the tolerance is met",
    "finished": "finished: all samples are taken",
    "incomplete": "incomplete: the run has not ended",
    "tolerance_not_met": "tolerance not met",
}
CORE_LABELS = {
    "startup": "start-up",
    "setup": "set-up",
    "sampling": "sampling",
    "unused": "unused samples",
    "coordination": "coordination",
    "idle": "idle",
    "total": "total",
}
UNKNOWN = "-"


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


Document = list[Table | str]
"""Tables and paragraphs. All of it is plain text, which each format escapes."""


def number(value: float | None, digits: int = 3) -> str:
    return UNKNOWN if value is None else f"{value:.{digits}g}"


def amount(value: float | None) -> str:
    """Like `number`, but a large one is written out."""
    return f"{value:,.0f}" if value and value >= 100 else number(value)


def whole(count: int | None) -> str:
    return UNKNOWN if count is None else f"{count:,}"


def percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{share:.1%}"


def to_error(value: float | None, error: float | None) -> str:
    """With the digits that two figures of its error call for."""
    if not value or not error:
        return number(value, 8)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 10)}g}".rstrip(".").replace(".e", "e")


def answer(summary: Summary, with_quantiles: bool = False) -> Document:
    rows = [
        [
            name,
            to_error(q["mean"], q["rmse"]),
            *(number(x, 2) for x in (_reach(q), q["standard_error"], q["bias"], q["rmse"])),
        ]
        for name, q in summary["quantities"].items()
    ]
    seconds, ranks = summary["seconds"], summary["ranks"]
    return [
        f"{summary['file']}: {STATUS[summary['status']]}",
        Table("Expected values", ["quantity", "mean", "± (95%)", "std. error", "bias", "rmse"], rows),
        *exceedances(summary),
        *(quantiles(summary) if with_quantiles else []),
        *chains(summary),
        *remarks(summary),
        f"{seconds['total']:.1f} s on {ranks} rank{'s' * (ranks > 1)}, of which {seconds['setup']:.1f} s "
        f"set-up and {seconds['sampling']:.1f} s sampling.",
    ]


def chains(summary: Summary) -> Document:
    """Nothing unless the means are posterior ones."""
    if not (run := summary.get("chains")):
        return []
    mixing = [
        [
            name,
            amount(q["effective_samples"]),
            UNKNOWN if q["r_hat"] is None else f"{q['r_hat']:.3f}",
            to_error(q["finest_mean"], q["finest_standard_error"]),
            number(q["finest_standard_error"], 2),
        ]
        for name, q in summary["quantities"].items()
    ]
    screening = [
        [
            str(index),
            f"{level['proposals']:,}",
            percent(level["acceptance"]),
            str(level["subchain"]),
            number(level["step"]),
            number(level["width"]),
        ]
        for index, level in enumerate(summary["levels"])
    ]
    return [
        Table(
            "Mixing", ["quantity", "effective samples", "split R-hat", "finest alone", "std. error"], mixing
        ),
        Table(
            "Screening", ["level", "proposals", "accepted", "subchain", "step", "width / noise"], screening
        ),
        f"The means are conditioned on {run['observations']:,} observations, with a mean χ² of "
        f"{number(run['chi_squared'])}. Each of {run['chains']:,} chains took {run['draws']:,} draws, after "
        f"{run['burn_in']:,} of burn-in.",
    ]


def remarks(summary: Summary, prefix: str = "") -> Document:
    kinds = (("Warning", "warnings"), ("Note", "notes"))
    return [f"{label}: {prefix}{text}" for label, key in kinds for text in summary[key]]


def exceedances(summary: Summary) -> Document:
    """Nothing unless some were asked for."""
    rows = [
        [_event(name, own["threshold"]), *_with_reach(own["probability"], own["error"])]
        for name, distribution in _distributions(summary).items()
        for own in distribution["exceedance"]
    ]
    return [Table("Exceedance probabilities", ["event", "probability", "± (95%)"], rows)] if rows else []


def quantiles(summary: Summary) -> Document:
    rows = [
        [name, share, *_with_reach(own["value"], own["error"])]
        for name, distribution in _distributions(summary).items()
        for share, own in distribution["quantiles"].items()
    ]
    return [Table("Quantiles", ["quantity", "probability", "value", "± (95%)"], rows)] if rows else []


def spread(summary: Summary) -> Document:
    rows = [
        [name, number(q["variance"]), number(q["variance"] and math.sqrt(q["variance"]))]
        for name, q in summary["quantities"].items()
    ]
    return [Table("Spread", ["quantity", "variance", "std. deviation"], rows), *quantiles(summary)]


def full_report(summary: Summary) -> Document:
    return [
        *answer(summary),
        *spread(summary),
        rates(summary),
        *(convergence(summary, name) for name in summary["quantities"]),
        levels(summary),
        *timing(summary),
        *core_seconds([summary]),
        *field_lengths(summary["sampler"]),
    ]


def side_by_side(summaries: Sequence[Summary]) -> Document:
    columns = ["", *(summary["file"] for summary in summaries)]
    runs = [
        ["status", *(summary["status"].replace("_", " ") for summary in summaries)],
        ["ranks", *(str(summary["ranks"]) for summary in summaries)],
        *(
            [f"{part} (s)", *(amount(s["seconds"][part]) for s in summaries)]
            for part in summaries[0]["seconds"]
        ),
    ]
    for index in range(max(len(summary["levels"]) for summary in summaries)):
        counts = (
            f"{s['levels'][index]['samples']:,}" if index < len(s["levels"]) else UNKNOWN for s in summaries
        )
        runs.append([f"samples, level {index}", *counts])
    document: Document = []
    for name in dict.fromkeys(name for summary in summaries for name in summary["quantities"]):
        found = [summary["quantities"].get(name, {}) for summary in summaries]
        rows = [["mean", *(to_error(q.get("mean"), q.get("rmse")) for q in found)]]
        for key in ("standard_error", "bias", "rmse", "variance"):
            rows.append([key.replace("_", " "), *(number(q.get(key)) for q in found)])
        document.append(Table(name, columns, rows + _exceedance_rows(name, found)))
    document += [Table("Runs", columns, runs), *core_seconds(summaries)]
    return document + [remark for summary in summaries for remark in remarks(summary, f"{summary['file']}: ")]


def core_seconds(summaries: Sequence[Summary]) -> Document:
    """Nothing for files that do not record them."""
    spent = [summary["core_seconds"] for summary in summaries]
    if not any(spent):
        return []

    def cells(own: Summary | None, use: str) -> list[str]:
        if not own or not own["total"]:
            return [UNKNOWN, UNKNOWN]
        return [amount(own[use]), percent(own[use] / own["total"])]

    names = [summary["file"] for summary in summaries] if len(summaries) > 1 else ["seconds"]
    rows = [
        [label, *(cell for own in spent for cell in cells(own, use))] for use, label in CORE_LABELS.items()
    ]
    return [Table("Core-seconds", ["use", *(head for name in names for head in (name, "share"))], rows)]


def rates(summary: Summary) -> Table:
    rows = [[name, *map(number, q["rates"].values())] for name, q in summary["quantities"].items()]
    return Table("Rates per level", ["quantity", "α (mean)", "β (variance)", "γ (cost)"], rows)


def convergence(summary: Summary, name: str) -> Table:
    columns = ["level", "mean", "variance", "corr. mean", "corr. var.", "kurtosis", "check"]
    rows = [
        [str(index), *map(number, level["quantities"][name].values(), (5, 3, 3, 3, 3, 2))]
        for index, level in enumerate(summary["levels"])
    ]
    return Table(f"{name} by level", columns, rows)


def field_lengths(field: Summary) -> Document:
    def by_axis(key: str) -> str:
        values = [number(value, 4) for value in field[key]]
        return " × ".join(values) if len(set(values)) > 1 else values[0]

    if not field:
        return []
    spread = field["kappa_spread"]
    varies = f" In places κ is up to {number(spread)} times that." * (spread > 1)
    return [
        f"Matérn field: κ = {by_axis('kappa')}, range = {by_axis('range')}, padding = {by_axis('padding')}."
        + varies
    ]


def _reach(quantity: Summary) -> float | None:
    return quantity["rmse"] and INTERVAL_WIDTH * quantity["rmse"]


def _distributions(summary: Summary) -> dict[str, Summary]:
    return {name: q["distribution"] for name, q in summary["quantities"].items() if q["distribution"]}


def _event(name: str, threshold: float) -> str:
    return f"{name} > {threshold:.15g}"


def _with_reach(value: float | None, error: float | None) -> list[str]:
    return [
        to_error(value, error) if error else number(value, 6),
        number(error and INTERVAL_WIDTH * error, 2),
    ]


def _exceedance_rows(name: str, quantities: Sequence[Summary]) -> list[list[str]]:
    """With a column for each file's quantity."""
    rows: dict[float, list[str]] = {}
    for column, quantity in enumerate(quantities, start=1):
        for own in (quantity.get("distribution") or {}).get("exceedance", []):
            empty = [f"P({_event(name, own['threshold'])}) ± (95%)", *[UNKNOWN] * len(quantities)]
            cell = " ± ".join(_with_reach(own["probability"], own["error"]))
            rows.setdefault(own["threshold"], empty)[column] = cell
    return list(rows.values())


def levels(summary: Summary) -> Table:
    rows = [
        [
            str(index),
            *(whole(level[key]) for key in ("cells", "dofs", "samples", "ranks")),
            number(level["seconds_per_sample"]),
            level["solver"],
        ]
        for index, level in enumerate(summary["levels"])
    ]
    return Table("Levels", ["level", "cells", "dofs", "samples", "group", "core-s/sample", "solver"], rows)


def timing(summary: Summary) -> Document:
    def table(title: str, key: str, last: str, value: Callable[[Summary], str]) -> Table:
        rows = [
            [str(i), *map(number, level[key].values()), value(level)]
            for i, level in enumerate(summary["levels"])
        ]
        return Table(title, ["level", *summary["levels"][0][key], last], rows)

    return [
        table(
            "Seconds of set-up, on each group", "setup_seconds", "dofs", lambda level: whole(level["dofs"])
        ),
        table(
            "Seconds of sampling, summed over ranks; iterations per sample",
            "sampling_seconds",
            "iterations",
            lambda level: number(level["iterations_per_sample"]),
        ),
    ]
