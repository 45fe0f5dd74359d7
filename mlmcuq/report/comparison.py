"""Several runs side by side."""

from collections.abc import Sequence

from mlmcuq.config.events import Event
from mlmcuq.report import map_tables, outcomes
from mlmcuq.report.distribution_tables import risk_rows
from mlmcuq.report.document import UNKNOWN, Document, Table, amount, number, to_error, with_unit
from mlmcuq.report.numerics_tables import core_seconds
from mlmcuq.report.summary import Summary
from mlmcuq.report.tables import doubts, remarks


def side_by_side(summaries: Sequence[Summary]) -> Document:
    said = (remark for summary in summaries for remark in remarks(summary, f"{summary['file']}: "))
    return [*answers(summaries), *costs(summaries), *said]


def answers(summaries: Sequence[Summary]) -> Document:
    names = dict.fromkeys(name for summary in summaries for name in summary["quantities"])
    return [_of_quantity(summaries, name) for name in names]


def costs(summaries: Sequence[Summary]) -> Document:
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
    return [Table("Runs", columns, runs), *core_seconds(summaries)]


def of_events(summaries: Sequence[Summary], events: Sequence[Event]) -> Document:
    """Their probabilities, and nothing else but the reasons to doubt them."""
    asked = [[risk for risk in outcomes.risks(summary) if risk.event in events] for summary in summaries]
    return [
        Table("Risks", ["", *(summary["file"] for summary in summaries)], risk_rows(summaries, asked)),
        *(line for summary in summaries for line in doubts(summary, f"{summary['file']}: ")),
    ]


def _of_quantity(summaries: Sequence[Summary], name: str) -> Table:
    columns = ["", *(summary["file"] for summary in summaries)]
    cells = [_cells(summary, name) if name in summary["quantities"] else {} for summary in summaries]
    keys = dict.fromkeys(key for column in cells for key in column)
    rows = [[key, *(column.get(key, UNKNOWN) for column in cells)] for key in keys]
    asked = [[risk for risk in outcomes.risks(s) if risk.quantity == name and risk.event] for s in summaries]
    found = [summary["quantities"].get(name, {}) for summary in summaries]
    units = ", ".join(dict.fromkeys(q["unit"] for q in found if q.get("unit")))
    return Table(with_unit(name, units), columns, rows + risk_rows(summaries, asked))


def _cells(summary: Summary, name: str) -> dict[str, str]:
    quantity = summary["quantities"][name]
    if quantity["kind"] == "field":
        return dict(zip(map_tables.FIGURES, map_tables.figures(quantity), strict=True))
    cells = {}
    if spread := outcomes.spread(summary, name):
        ends = (spread.ends or "no spread") + f" ({spread.caution})" * bool(spread.caution)
        cells = {"median": spread.median, "5% to 95%": ends}
    cells["mean"] = to_error(quantity["mean"], quantity["rmse"])
    return cells | {
        key.replace("_", " "): number(quantity[key]) for key in ("standard_error", "bias", "rmse", "variance")
    }
