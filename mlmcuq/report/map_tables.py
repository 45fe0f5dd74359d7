"""Maps in words and numbers."""

import math

from mlmcuq.estimators.maps import Map
from mlmcuq.report.document import UNKNOWN, Document, Table, at_time, number, rounded, with_unit
from mlmcuq.report.outcomes import ROUGH, called
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

FIGURES = "lowest", "highest", "average", "typical ±", "largest ±"
ERRORS = (
    "A map gives the mean, or the probability, at each place. Its ± are numerical errors (95%): the root "
    "mean square over the map, and the largest at any place."
)


def subject(asked: Map, solution: str, coefficient: str, time_unit: str | None) -> str:
    """What it shows, as in "probability that the drawdown is above 0.5 at time 10"."""
    words = {None: solution, "coefficient": coefficient, "log10_coefficient": f"log₁₀ {coefficient}"}
    text = words.get(asked.of, str(asked.of))
    text += f"'s component {asked.component}" * (asked.component is not None)
    if asked.of == "captured":
        text = f"probability of capture by {asked.well}"
        text += f" within a travel time of {asked.within:.10g}" if asked.within else ""
    elif asked.has_threshold:
        sides = {"above": asked.above, "below": asked.below}
        limits = [f"{side} {limit:.10g}" for side, limit in sides.items() if limit is not None]
        text = f"probability that the {text} is {' and '.join(limits)}"
    return (
        text
        + f" in layer {asked.layer}" * bool(asked.layer)
        + (f" {at_time(asked.time, time_unit)}" if asked.time else "")
    )


def figures(quantity: Summary) -> list[str]:
    found = quantity.get("map")
    if not found or quantity["rmse"] is None:
        return [UNKNOWN] * len(FIGURES)
    scale, unit = (100, "%") if quantity["is_probability"] else (1, "")
    keys = "least", "greatest", "average", "typical_rmse", "largest_rmse"
    low, high, average, *errors = (scale * (found.get(key) or 0) for key in keys)
    reaches = [min(INTERVAL_WIDTH * error, 100 if unit else math.inf) for error in errors]
    step = (high - low) / 100 if high - low > 1e-9 * abs(high) else abs(high) / 1e5
    least = step if unit or low <= 1e-9 * high else min(step, low / 10)  # a conductivity spans decades
    values = [
        rounded(low, least),
        rounded(high, step),
        rounded(average, min(step, abs(average) / 10) if unit else step),
    ]
    return [text + unit for text in (*values, *(number(reach, 2) for reach in reaches))]


def is_rough(quantity: Summary) -> bool:
    found = quantity.get("map")
    if not found or found["typical_rmse"] is None:
        return True
    return bool(INTERVAL_WIDTH * found["typical_rmse"] > ROUGH * (found["greatest"] - found["least"]))


def maps(summary: Summary) -> Document:
    rows = [
        [with_unit(called(summary, name), None if q["is_probability"] else q["unit"]), *figures(q)]
        for name, q in summary["quantities"].items()
        if q["kind"] == "field"
    ]
    return [Table("Maps", ["map", *FIGURES], rows), ERRORS] if rows else []
