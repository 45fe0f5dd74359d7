"""Maps in words and numbers."""

from mlmcuq.estimators.maps import Map
from mlmcuq.report.document import Document, Table, number
from mlmcuq.report.summary import Summary

SUBJECTS = {None: "pressure", "log10_coefficient": "log₁₀ coefficient"}
NORM = (
    "For a map, the mean above is its average over the domain, and the errors are root mean squares over it. "
    "At some places the error is larger."
)


def subject(asked: Map) -> str:
    """What it shows, as in "probability that the drawdown is above 0.5 at time 10"."""
    text = SUBJECTS.get(asked.of, str(asked.of))
    text += f"'s component {asked.component}" * (asked.component is not None)
    if asked.of == "captured":
        text = f"probability of capture by {asked.well}"
        text += f" within a travel time of {asked.within:.10g}" if asked.within else ""
    elif asked.has_threshold:
        sides = {"above": asked.above, "below": asked.below}
        limits = [f"{side} {limit:.10g}" for side, limit in sides.items() if limit is not None]
        text = f"probability that the {text} is {' and '.join(limits)}"
    return text + (f" at time {asked.time:.10g}" if asked.time else "")


def maps(summary: Summary) -> Document:
    rows = []
    for name, quantity in summary["quantities"].items():
        if found := quantity.get("map"):
            ends = (number(found[end], 4) for end in ("least", "greatest"))
            rows.append([name, *ends, number(found["largest_rmse"], 2)])
    return [Table("Maps", ["quantity", "least", "greatest", "largest rmse"], rows), NORM] if rows else []
