"""What a reader is told of a quantity: its range and its risks, in no more digits than mean something."""

import math
from dataclasses import dataclass

from mlmcuq.config.events import Event
from mlmcuq.config.series_names import stem
from mlmcuq.report.document import UNKNOWN, at_time, number, rounded
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

ROUGH = 0.1
"""A range is rough if a quantile's 95% interval reaches farther than this share of it."""
ROUNDING = 1e-9
RARE = 0.01
RISKS = {">": "exceedance", "<": "below"}
"""The key of a summary's distribution that holds the events of each sign."""


@dataclass(frozen=True)
class Spread:
    median: str
    ends: str
    """The 5% and the 95% quantile. It is empty if all samples are equal."""
    caution: str
    """Why not to take them at their word, if there is a reason."""


@dataclass(frozen=True)
class Risk:
    quantity: str
    event: Event | None
    """None if the quantity is itself 1 or 0."""
    probability: float
    error: float | None

    @property
    def reach(self) -> float:
        return INTERVAL_WIDTH * self.error if self.error is not None else math.inf

    @property
    def unseen(self) -> bool:
        """Whether it, or its opposite, is too rare for the samples to tell."""
        return min(self.probability, 1 - self.probability) < min(self.reach, RARE)

    @property
    def figures(self) -> tuple[str, str]:
        """The probability and its ±. One that cannot be told from 0 or 1 is given as a bound."""
        value, reach = 100 * self.probability, 100 * self.reach
        if not reach:
            return f"{number(value, 6)}%", "0%"
        low, high = value - reach, value + reach
        if low <= 0 and high >= 100:
            return "not known", ""
        if low <= 0:
            return f"under {_upwards(high):g}%", ""
        if high >= 100:
            return f"over {100 - _upwards(100 - low):.12g}%", ""
        step = reach if f"{reach:e}"[0] > "2" else reach / 10
        return f"{rounded(value, step)}%", f"{rounded(reach, step)}%"


def _upwards(value: float) -> float:
    """To two figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / step) * step


def spread(summary: Summary, name: str) -> Spread | None:
    """None for a map, a probability, and what has no samples yet."""
    quantity = summary["quantities"][name]
    if not quantity["distribution"] or quantity["is_probability"]:
        return None
    found = [quantity["distribution"]["quantiles"][share] for share in ("5%", "50%", "95%")]
    (low, median, high), errors = ([one[key] for one in found] for key in ("value", "error"))
    if None in (low, median, high):
        return None
    span, reach = high - low, None if None in errors else INTERVAL_WIDTH * max(errors)
    caution = "very rough" if reach is None else ""
    if span <= ROUNDING * abs(median):
        shown = rounded(median, reach) if reach and reach > ROUNDING * abs(median) else number(median, 6)
        grid = quantity["distribution"]["grid"]  # a few samples may yet differ
        return Spread(
            shown, f"{shown} to {shown}" * (grid[-1] - grid[0] > ROUNDING * abs(median) + 1e-200), caution
        )
    if "approximation" in summary.get("chains", {}):
        caution = caution or "approximate"
    elif reach and reach > ROUGH * span:
        caution = f"rough: ± {number(reach, 2)}"

    def written(value: float) -> str:
        """To a tenth of the range at least. In a skewed one, the small end keeps two figures."""
        return rounded(value, (min(span, max(abs(value), ROUNDING * span)) if low * high >= 0 else span) / 10)

    return Spread(written(median), f"{written(low)} to {written(high)}", caution)


def risks(summary: Summary) -> list[Risk]:
    """The quantities that are 1 or 0, and the thresholds that were asked about."""
    found = []
    for name, quantity in summary["quantities"].items():
        if not (law := quantity["distribution"]):
            continue
        if quantity["is_probability"] and quantity["mean"] is not None:
            # Samples that all agree have no standard error, but the distribution allows for what they missed.
            known = None not in (quantity["rmse"], *law["cdf_error"])
            error = max(quantity["rmse"], min(law["cdf_error"])) if known else None
            found.append(Risk(name, None, min(max(quantity["mean"], 0), 1), error))
        found += [
            Risk(name, Event(name, sign, one["threshold"]), one["probability"], one["error"])
            for sign, key in RISKS.items()
            for one in law[key]
            if one["probability"] is not None
        ]
    return found


def series(summary: Summary) -> dict[str, dict[float, str]]:
    """For each quantity that lists times, its members by time."""
    found: dict[str, dict[float, str]] = {}
    for name, quantity in summary["quantities"].items():
        if listed := stem(name, quantity["time"]):
            found.setdefault(listed, {})[quantity["time"]] = name
    return found


def featured(summary: Summary) -> list[str]:
    """All quantities, but of a series only one time: a drawdown's peak, and otherwise the last."""
    quantities, left_out = summary["quantities"], set()
    for members in series(summary).values():
        names = [members[time] for time in sorted(members)]
        if quantities[names[0]]["kind"] == "drawdown":
            names.sort(key=lambda name: abs(quantities[name]["mean"] or 0))
        left_out |= set(names[:-1])
    return [name for name in quantities if name not in left_out]


def called(summary: Summary, name: str) -> str:
    """By its label if it has one, with what tells it from others of that label."""
    quantities = summary["quantities"]
    if not (label := quantities[name]["label"]):
        return name
    time = quantities[name]["time"]
    text = label + (f" {at_time(time, summary['time_unit'])}" if stem(name, time) else "")
    namesakes = {
        stem(other, one["time"]) or other for other, one in quantities.items() if one["label"] == label
    }
    return text + f" ({name})" * (len(namesakes) > 1)


def risk_name(summary: Summary, risk: Risk) -> str:
    name, unit = called(summary, risk.quantity), summary["quantities"][risk.quantity]["unit"]
    return f"{risk.event._replace(quantity=name)} {unit or ''}".rstrip() if risk.event else name


def mean_and_reach(mean: float | None, error: float | None) -> list[str]:
    """With the 95% interval's reach to two figures, and the value to the same place."""
    if mean is None or not error or error < 1e-12 * abs(mean):
        return [number(mean, 6), UNKNOWN if error is None else "0"]
    reach = float(f"{INTERVAL_WIDTH * error:.2g}")
    return [rounded(mean, reach / 10), rounded(reach, reach / 10)]
