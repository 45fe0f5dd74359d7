"""The tables of ranges, risks and quantiles."""

import math
from collections.abc import Sequence

from mlmcuq.report import outcomes
from mlmcuq.report.document import UNKNOWN, Document, Table, number, with_unit
from mlmcuq.report.outcomes import Risk, called, mean_and_reach
from mlmcuq.report.summary import Summary

RANGE = (
    "Nine outcomes in ten lie in that range. It comes from what is unknown in the input, "
    "and more samples do not narrow it."
)
CAUTION = (
    "A range with a caution is not yet well known. A tighter tolerance, or more samples, will mend that."
)


def ranges(summary: Summary, names: Sequence[str] | None = None) -> Document:
    rows = [
        [with_unit(called(summary, name), quantity["unit"]), one.median, one.ends or "no spread", one.caution]
        for name, quantity in summary["quantities"].items()
        if (names is None or name in names) and (one := outcomes.spread(summary, name))
    ]
    columns = ["quantity", "median", "5% to 95%", "caution"][: 3 + any(row[3] for row in rows)]
    return [Table("What to expect", columns, [row[: len(columns)] for row in rows])] if rows else []


def range_note(summary: Summary) -> Document:
    """What the ranges mean, if there are any."""
    found = [one for name in summary["quantities"] if (one := outcomes.spread(summary, name))]
    sentences = [RANGE] * any(one.ends for one in found)
    sentences += [CAUTION] * any(one.caution not in ("", "approximate") for one in found)
    return [" ".join(sentences)] * bool(sentences)


def risks(summary: Summary, found: Sequence[Risk]) -> Document:
    rows = [[outcomes.risk_name(summary, risk), *risk.figures] for risk in found]
    return [Table("Risks", ["event", "probability", "± (95%)"], rows)] if rows else []


def rarity_note(summary: Summary, found: Sequence[Risk]) -> Document:
    """For the first threshold that the samples hardly pass, or hardly miss. Chains have no such cure."""
    for risk in [] if "chains" in summary else found:
        if (event := risk.event) and risk.error and risk.unseen:
            if risk.probability > 0.5:
                event = event._replace(sign="<" if event.sign == ">" else ">")
            return [
                f"Too few samples have {event} to tell its probability. For that, use "
                f'estimator: {{kind: rare_event, event: "{event}", relative_rmse: 0.1}}.'
            ]
    return []


def quantiles(summary: Summary) -> Document:
    laws = {
        with_unit(called(summary, name), q["unit"]): q["distribution"]["quantiles"]
        for name, q in summary["quantities"].items()
        if q["distribution"] and not q["is_probability"]
    }
    rows = [
        [name, share, *mean_and_reach(one["value"], one["error"])]
        for name, law in laws.items()
        for share, one in law.items()
    ]
    return [Table("Quantiles", ["quantity", "probability", "value", "± (95%)"], rows)] if rows else []


def variability(summary: Summary) -> Document:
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


def risk_rows(summaries: Sequence[Summary], found: Sequence[Sequence[Risk]]) -> list[list[str]]:
    """With a column for each file."""
    rows: dict[str, list[str]] = {}
    for column, some in enumerate(found, start=1):
        for risk in some:
            event = f"P({risk.event or risk.quantity}) ± (95%)"
            row = rows.setdefault(event, [event, *[UNKNOWN] * len(summaries)])
            row[column] = " ± ".join(filter(None, risk.figures))
    return list(rows.values())
