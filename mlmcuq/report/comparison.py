"""Several runs side by side."""

from collections.abc import Sequence

from mlmcuq.report.distribution_tables import exceedance_rows
from mlmcuq.report.document import UNKNOWN, Document, Table, amount, number, to_error, with_unit
from mlmcuq.report.summary import Summary
from mlmcuq.report.tables import core_seconds, remarks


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
        units = ", ".join(dict.fromkeys(q["unit"] for q in found if q.get("unit")))
        document.append(Table(with_unit(name, units), columns, rows + exceedance_rows(name, found)))
    document += [Table("Runs", columns, runs), *core_seconds(summaries)]
    return document + [remark for summary in summaries for remark in remarks(summary, f"{summary['file']}: ")]
