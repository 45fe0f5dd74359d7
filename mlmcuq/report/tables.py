"""A run's answer as text, in the order in which a reader needs it."""

from collections.abc import Mapping, Sequence

from mlmcuq.config.events import Event
from mlmcuq.report import outcomes
from mlmcuq.report.chain_tables import chains
from mlmcuq.report.distribution_tables import quantiles, range_note, ranges, rarity_note, risks, variability
from mlmcuq.report.document import (
    Document,
    Table,
    number,
    with_unit,
)
from mlmcuq.report.map_tables import maps
from mlmcuq.report.numerics_tables import (
    accuracy,
    convergence,
    core_seconds,
    field_lengths,
    levels,
    rates,
    timing,
)
from mlmcuq.report.outcomes import mean_and_reach
from mlmcuq.report.questions import causes, index_errors, rankings
from mlmcuq.report.summary import Summary

STATUS = {
    "converged": "converged: the tolerance is met",
    "finished": "finished: all samples are taken",
    "incomplete": "incomplete: the run has not ended",
    "tolerance_not_met": "tolerance not met",
}
NUMERICAL = (
    "The ± says how exactly the mean was computed: it is the numerical error, of the sampling and of the "
    "mesh. It does not say how far the real outcome may lie from the mean."
)
NO_BIAS = "The error of the mesh is not known, and every ± leaves it out."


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


def remarks(summary: Summary, prefix: str = "") -> Document:
    kinds = (("Warning", "warnings"), ("Note", "notes"))
    return [f"{label}: {prefix}{text}" for label, key in kinds for text in summary[key]]


def full_report(summary: Summary) -> Document:
    return [
        *answer(summary),
        *variability(summary),
        accuracy(summary),
        rates(summary),
        *(convergence(summary, name) for name in summary["quantities"]),
        levels(summary),
        *timing(summary),
        *core_seconds([summary]),
        *field_lengths(summary["sampler"]),
    ]
