"""One CSV table: a row for each quantity's answer (level `all`), and one for each of its levels.

Each exceedance or further quantile that was asked for has a row too, of level `distribution`.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

from mlmcuq.config.events import Event
from mlmcuq.report.outcomes import RISKS
from mlmcuq.report.summary import Summary
from mlmcuq.store.result import CORE_USES

COLUMNS = [
    *["file", "status", "quantity", "level", "mean", "variance", "standard_error", "bias", "rmse"],
    *["5%", "50%", "95%", "alpha", "beta", "gamma"],
    *["correction_mean", "correction_variance", "kurtosis", "consistency"],
    *["cells", "dofs", "samples", "seconds_per_sample", "warnings"],
    *["ranks", "group_size", "iterations_per_sample", "setup_seconds", "sampling_seconds", "total_seconds"],
    *(f"core_seconds_{use}" for use in ("total", *CORE_USES, "idle")),
    *["scaling", "speedup", "efficiency", "sampling_efficiency"],
    *["effective_samples", "r_hat", "acceptance"],
    *["statistic", "value", "value_error"],
    *["title", "label", "unit"],
]


def render(summaries: Sequence[Summary]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for summary in summaries:
        writer.writerows({key: _as_text(value) for key, value in row.items()} for row in _rows(summary))
    return text.getvalue()


def _rows(summary: Summary) -> Iterator[Summary]:
    scaling = summary.get("scaling") or {}
    times = {f"{part}_seconds": value for part, value in summary["seconds"].items()}
    times |= {f"core_seconds_{use}": value for use, value in (summary["core_seconds"] or {}).items()}
    for name, quantity in summary["quantities"].items():
        head = {"file": summary["file"], "status": summary["status"], "quantity": name}
        head |= {"ranks": summary["ranks"], "scaling": scaling.get("kind")}
        head |= {"title": summary["title"], "label": quantity["label"], "unit": quantity["unit"]}
        overall = {"level": "all", "warnings": " ".join(summary["warnings"])}
        yield head | overall | times | scaling | quantity | quantity["quantiles"] | quantity["rates"]
        for index, level in enumerate(summary["levels"]):
            columns = {
                "level": index,
                "group_size": level["ranks"],
                **{key: sum(level[key].values()) for key in ("setup_seconds", "sampling_seconds")},
                "efficiency": scaling["level_efficiencies"][index] if scaling else None,
            }
            yield level | head | columns | level["quantities"][name]
        yield from (head | {"level": "distribution"} | row for row in _asked_for(name, quantity))
        for source, index in quantity.get("sensitivity", {}).items():
            for kind in ("first", "total"):
                row = {"statistic": f"{kind} index of {source}", "value": index[kind]}
                yield head | {"level": "sensitivity", "value_error": index[f"{kind}_error"]} | row


def _asked_for(name: str, quantity: Summary) -> Iterator[Summary]:
    if not (law := quantity["distribution"]):
        return
    for share, found in law["quantiles"].items():
        if share not in quantity["quantiles"]:
            yield {"statistic": f"quantile {share}", "value": found["value"], "value_error": found["error"]}
    for sign, key in RISKS.items():
        for found in law[key]:
            event = f"P({Event(name, sign, found['threshold'])})"
            yield {"statistic": event, "value": found["probability"], "value_error": found["error"]}


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
    )
