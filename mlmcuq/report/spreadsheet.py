"""One CSV table: a row for each quantity's answer (level `all`), and one for each of its levels."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

from mlmcuq.report.summary import Summary

COLUMNS = [
    *["file", "status", "quantity", "level", "mean", "variance", "standard_error", "bias", "rmse"],
    *["5%", "50%", "95%", "alpha", "beta", "gamma"],
    *["correction_mean", "correction_variance", "kurtosis", "consistency"],
    *["cells", "dofs", "samples", "seconds_per_sample", "warnings"],
]


def render(summaries: Sequence[Summary]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for summary in summaries:
        writer.writerows({key: _as_text(value) for key, value in row.items()} for row in _rows(summary))
    return text.getvalue()


def _rows(summary: Summary) -> Iterator[Summary]:
    for name, quantity in summary["quantities"].items():
        head = {"file": summary["file"], "status": summary["status"], "quantity": name}
        overall = {"level": "all", "warnings": " ".join(summary["warnings"])}
        yield head | overall | quantity | quantity["quantiles"] | quantity["rates"]
        for index, level in enumerate(summary["levels"]):
            yield head | {"level": index} | level | level["quantities"][name]


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
    )
