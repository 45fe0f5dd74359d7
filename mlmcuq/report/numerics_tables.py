"""The tables of how an answer was computed: its errors, levels and timings."""

from collections.abc import Callable, Sequence

from mlmcuq.report.document import UNKNOWN, Document, Table, amount, number, percent, whole
from mlmcuq.report.summary import Summary

CORE_LABELS = {
    "startup": "start-up",
    "setup": "set-up",
    "sampling": "sampling",
    "unused": "unused samples",
    "coordination": "coordination",
    "idle": "idle",
    "total": "total",
}


def accuracy(summary: Summary) -> Table:
    """Of all quantities. A map without `of` is measured by its norm."""
    keys = "standard_error", "bias", "rmse", "tolerance"
    rows = [[name, *(number(q[key]) for key in keys)] for name, q in summary["quantities"].items()]
    return Table("Numerical errors", ["quantity", "std. error", "bias", "rmse", "asked for"], rows)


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


def core_seconds(summaries: Sequence[Summary]) -> Document:
    """Nothing for files that do not record them."""
    spent = [summary["core_seconds"] for summary in summaries]
    if not any(spent):
        return []

    def cells(seconds: Summary | None, use: str) -> list[str]:
        if not seconds or not seconds["total"]:
            return [UNKNOWN, UNKNOWN]
        return [amount(seconds[use]), percent(seconds[use] / seconds["total"])]

    names = [summary["file"] for summary in summaries] if len(summaries) > 1 else ["seconds"]
    rows = [
        [label, *(cell for seconds in spent for cell in cells(seconds, use))]
        for use, label in CORE_LABELS.items()
    ]
    return [Table("Core-seconds", ["use", *(head for name in names for head in (name, "share"))], rows)]


def field_lengths(field: Summary) -> Document:
    def by_axis(key: str) -> str:
        values = [number(value, 4) for value in field[key]]
        return " × ".join(values) if len(set(values)) > 1 else values[0]

    if "zones" in field:
        return [
            f"In zone {name}: {line}" for name, zone in field["zones"].items() for line in field_lengths(zone)
        ]
    if "kappa" not in field:
        return []
    spread = field["kappa_spread"]
    varies = f" In places κ is up to {number(spread)} times that." * (spread > 1)
    turns = "".join(f", {name} = {field[name]:g}°" for name in ("angle", "dip", "roll") if name in field)
    name = "Field with a Gaussian variogram" if field.get("variogram") == "gaussian" else "Matérn field"
    lengths = f"κ = {by_axis('kappa')}, range = {by_axis('range')}{turns}, padding = {by_axis('padding')}"
    return [f"{name}: {lengths}.{varies}"]
