"""The tables of a run's report."""

import math
from collections.abc import Callable, Mapping, Sequence

from mlmcuq.config.events import Event
from mlmcuq.report import outcomes
from mlmcuq.report.distribution_tables import quantiles, range_note, ranges, rarity_note, risks
from mlmcuq.report.document import (
    UNKNOWN,
    Document,
    Table,
    amount,
    number,
    percent,
    to_error,
    whole,
    with_unit,
)
from mlmcuq.report.map_tables import maps
from mlmcuq.report.outcomes import mean_and_reach
from mlmcuq.report.questions import causes, index_errors, rankings
from mlmcuq.report.summary import Summary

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
NUMERICAL = (
    "The ± says how exactly the mean was computed: it is the numerical error, of the sampling and of the "
    "mesh. It does not say how far the real outcome may lie from the mean."
)
NO_BIAS = "The error of the mesh is not known, and every ± leaves it out."
WORST_FITS = 5


def state(summary: Summary) -> str:
    """The status in words. With a set number of levels, only the standard error need meet the tolerance."""
    asked = [q for q in summary["quantities"].values() if q["tolerance"] is not None] + index_errors(summary)
    if summary["status"] == "converged":
        if any(q["rmse"] > q["tolerance"] * (1 + 1e-9) for q in asked):
            return "converged: the standard error meets the tolerance, but the rmse does not"
        if any(q["bias"] is None for q in asked):
            return "converged: the standard error meets the tolerance, and the bias is unknown"
    return STATUS[summary["status"]]


def heading(summary: Summary) -> Document:
    count = len(summary["warnings"])
    pointer = f". Read the {f'{count} warnings' if count > 1 else 'warning'} below." * bool(count)
    return [*filter(None, [summary["title"]]), f"{summary['file']}: {state(summary)}{pointer}"]


def answer(summary: Summary, with_quantiles: bool = False) -> Document:
    """What may happen comes first, and how well that was computed second."""
    asked = outcomes.risks(summary)
    return [
        *heading(summary),
        *ranges(summary),
        *range_note(summary),
        *risks(summary, asked),
        *rarity_note(summary, asked),
        *(quantiles(summary) if with_quantiles else []),
        *means(summary),
        *rankings(summary),
        *causes(summary),
        *maps(summary),
        *bias_note(summary),
        *water_budget(summary),
        *chains(summary),
        *remarks(summary),
        duration(summary),
    ]


def of_events(summary: Summary, events: Sequence[Event]) -> Document:
    """Their probabilities, and nothing else but the reasons to doubt them."""
    known = {risk.event: risk for risk in outcomes.risks(summary)}
    asked = [known[event] for event in dict.fromkeys(events) if event in known]
    return [
        *(risks(summary, asked) or ["There are no samples yet."]),
        *rarity_note(summary, asked),
        *doubts(summary),
    ]


def doubts(summary: Summary, prefix: str = "") -> Document:
    sound = state(summary) in (STATUS["converged"], STATUS["finished"])
    return [
        *[f"{summary['file']}: {state(summary)}"] * (not sound),
        *(f"{prefix}{note}" for note in bias_note(summary)),
        *remarks(summary | {"notes": []}, prefix),
    ]


def means(summary: Summary) -> Document:
    """Of the quantities that are neither maps nor risks."""
    rows = [
        [
            with_unit(name, q["unit"]),
            *mean_and_reach(q["mean"], q["rmse"]),
            *(number(q[key], 2) for key in ("standard_error", "bias", "rmse")),
        ]
        for name, q in summary["quantities"].items()
        if q["kind"] != "field" and not (q["is_probability"] and q["distribution"])
    ]
    errors = ["± (95%)", "std. error", "bias", "rmse"]
    if "event" in summary:
        return [Table("Rare event", ["event", "probability", *errors], rows)]
    return [Table("Means", ["quantity", "mean", *errors], rows), NUMERICAL] if rows else []


def bias_note(summary: Summary) -> Document:
    return [NO_BIAS] * any(
        q["rmse"] is not None and q["bias"] is None for q in summary["quantities"].values()
    )


def duration(summary: Summary) -> str:
    seconds, ranks = summary["seconds"], summary["ranks"]
    return (
        f"{seconds['total']:.1f} s on {ranks} rank{'s' * (ranks > 1)}, of which {seconds['setup']:.1f} s "
        f"set-up and {seconds['sampling']:.1f} s sampling."
    )


def water_budget(summary: Summary, kinds: Mapping[str, str] = {}) -> Document:
    inflows, errors = summary.get("budget", {}), summary.get("budget_rmse", {})
    if not inflows or None in inflows.values():
        return []
    # A term that is known exactly has an rmse of rounding size, which would give it 16 digits.
    least = 1e-6 * max(map(abs, inflows.values()))
    rows = [
        [
            name + f" ({kinds.get(name)})" * (kinds.get(name, name) != name),
            *mean_and_reach(mean, errors[name] and errors[name] * (errors[name] > least)),
        ]
        for name, mean in inflows.items()
    ]
    total = sum(inflows.values())
    rows.append(["sum", number(total * (abs(total) > 1e-3 * least) + 0.0, 2), ""])
    return [Table("Water budget", ["term", "mean inflow", "± (95%)"], rows)]


def accuracy(summary: Summary) -> Table:
    """Of all quantities. A map without `of` is measured by its norm."""
    keys = "standard_error", "bias", "rmse", "tolerance"
    rows = [[name, *(number(q[key]) for key in keys)] for name, q in summary["quantities"].items()]
    return Table("Numerical errors", ["quantity", "std. error", "bias", "rmse", "asked for"], rows)


def chains(summary: Summary) -> Document:
    """Nothing unless the means are posterior ones."""
    if not (run := summary.get("chains")):
        return []
    if "approximation" in run:
        return [*fit(summary), _conditioning(run)]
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
        *fit(summary),
        _conditioning(run),
    ]


def fit(summary: Summary) -> Document:
    """What the observations have changed, and those that are matched worst."""
    changes = [
        [
            name,
            *(
                number(value, 4)
                for value in (q["prior_mean"], q["prior_sd"], q["mean"], q["variance"] ** 0.5)
            ),
        ]
        for name, q in summary["quantities"].items()
        if q.get("prior_sd") is not None and q["variance"] is not None
    ]
    rows = summary["chains"].get("fit", [])
    worst = sorted(rows, key=lambda row: -abs(row["observed"] - row["simulated"]) / row["noise_sd"])[
        :WORST_FITS
    ]
    misses = [
        [
            row["name"],
            number(row["observed"], 10),
            to_error(row["simulated"], row["noise_sd"]),
            f"{(row['observed'] - row['simulated']) / row['noise_sd']:+.1f}",
        ]
        for row in worst
    ]
    tables = [
        Table("Prior and posterior", ["quantity", "prior mean", "prior sd", "mean", "sd"], changes),
        Table("Largest residuals", ["observation", "observed", "simulated", "residual / noise"], misses),
    ]
    return [table for table in tables if table.rows]


def remarks(summary: Summary, prefix: str = "") -> Document:
    kinds = (("Warning", "warnings"), ("Note", "notes"))
    return [f"{label}: {prefix}{text}" for label, key in kinds for text in summary[key]]


def spread(summary: Summary) -> Document:
    rows = [
        [
            with_unit(name, q["unit"]),
            number(q["variance"]),
            number(q["variance"] and math.sqrt(q["variance"])),
        ]
        for name, q in summary["quantities"].items()
        if q["distribution"] and not q["is_probability"]
    ]
    return [
        *quantiles(summary),
        *[Table("Spread", ["quantity", "variance", "std. deviation"], rows)] * bool(rows),
    ]


def full_report(summary: Summary) -> Document:
    return [
        *answer(summary),
        *spread(summary),
        accuracy(summary),
        rates(summary),
        *(convergence(summary, name) for name in summary["quantities"]),
        levels(summary),
        *timing(summary),
        *core_seconds([summary]),
        *field_lengths(summary["sampler"]),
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
    if "zones" in field:
        return [
            f"In zone {name}: {line}" for name, zone in field["zones"].items() for line in field_lengths(zone)
        ]
    spread = field["kappa_spread"]
    varies = f" In places κ is up to {number(spread)} times that." * (spread > 1)
    turns = "".join(f", {name} = {field[name]:g}°" for name in ("angle", "dip", "roll") if name in field)
    name = "Field with a Gaussian variogram" if field.get("variogram") == "gaussian" else "Matérn field"
    lengths = f"κ = {by_axis('kappa')}, range = {by_axis('range')}{turns}, padding = {by_axis('padding')}"
    return [f"{name}: {lengths}.{varies}"]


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


def _conditioning(run: Summary) -> str:
    observed = f"{run['observations']:,} observation{'s' * (run['observations'] != 1)}"
    chains, burn_in, draws = (f"{run[key]:,}" for key in ("chains", "burn_in", "draws"))
    if run["chi_squared"] is None:
        return (
            f"There is no answer yet. Each of {chains} chains on {observed} has taken "
            f"{burn_in} draws of burn-in, and {draws} since."
        )
    if quick := run.get("approximation"):
        return (
            f"The means are approximately conditioned on {observed}. "
            f"χ² is {number(quick['best_chi_squared'])} for the most probable field, "
            f"and {number(run['chi_squared'])} on average over {quick['members']:,} members."
        )
    return (
        f"The means are conditioned on {observed}, with a mean χ² of {number(run['chi_squared'])}. "
        f"Each of {chains} chains took {draws} draws, after {burn_in} of burn-in."
    )
