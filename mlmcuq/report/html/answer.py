"""The top of the page: the answer, and whether to trust it."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.estimators.maps import Map
from mlmcuq.estimators.trust import HIGH_KURTOSIS
from mlmcuq.report import tables
from mlmcuq.report.document import Document, Table, number, to_error
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html.markup import Markup, tag
from mlmcuq.report.map_tables import subject
from mlmcuq.report.summary import INTERVAL_WIDTH, Summary

METHODS = {
    "mlmc": "Multilevel Monte Carlo",
    "mc": "Monte Carlo",
    "mlqmc": "Multilevel quasi-Monte Carlo",
    "mlmcmc": "Multilevel Markov chain Monte Carlo",
    "rare_event": "Multilevel importance sampling",
    "sensitivity": "Sobol' indices by multilevel Monte Carlo",
}
CHECKS = (
    "The rmse covers the sampling error and the bias, which is the estimated error of the finest level. It "
    "does not cover errors in the model or its data. On every level the kurtosis should be at most "
    f"{HIGH_KURTOSIS} and the telescoping check at most 1, and the corrections' variance should fall, with "
    "β over 0. A dash stands for what is unknown or does not apply."
)


def verdict(run: Run, named: bool) -> Markup:
    """From the run's own status and warnings, so that the page and the terminal cannot disagree."""
    status, warnings = run.summary["status"], run.summary["warnings"]
    state = tables.state(run.summary)
    if status == "incomplete":
        mood, advice = "bad", "Do not rely on these figures yet."
    elif status == "tolerance_not_met":
        mood, advice = "bad", "The answer is less accurate, or less sure, than was asked for."
    elif warnings:
        mood, advice = "doubt", f"Read the warning{'s' * (len(warnings) > 1)} before you rely on the answer."
    elif state != tables.STATUS[status]:
        mood, advice = "doubt", "The error of the finest level may be more than was asked for."
    else:
        mood, advice = "good", "No check gives a reason to doubt the answer."
    state = f"{run.file}: {state}." if named else f"{state.capitalize()}."
    reasons = [tag("ul", *(tag("li", warning) for warning in warnings))] if warnings else []
    return tag("div", tag("p", tag("b", state), " ", advice), *reasons, class_=f"verdict {mood}")


def method(run: Run) -> str:
    levels, kind = run.summary["levels"], run.config["estimator"]["kind"]
    samples, finest = sum(level["samples"] for level in levels), levels[-1]["cells"]
    text = f"{METHODS.get(kind, kind)}, with {samples:,} sample{'s' * (samples != 1)} on "
    text += "one level" if len(levels) == 1 else f"{len(levels)} levels"
    if finest:
        text += f"{', the finest' * (len(levels) > 1)} of {finest:,} cells"
    if chains := run.summary.get("chains"):
        if quick := chains.get("approximation"):
            text = f"An approximate answer, from an ensemble of {quick['members']:,}"
        count = chains["observations"]
        text += f". All is conditioned on {count:,} observation{'s' * (count != 1)}"
    return text + "."


def cards(run: Run, names: Sequence[str]) -> Markup:
    return tag("div", *(_card(run, name) for name in names), class_="cards")


def checks(run: Run, named: bool) -> Document:
    rows = []
    for name, quantity in run.summary["quantities"].items():
        worst = (np.fmax.reduce(run.by_level(key, name)) for key in ("kurtosis", "consistency"))
        figures = [quantity["rmse"], quantity["tolerance"], *worst, quantity["rates"]["beta"]]
        known = (None if figure is None or np.isnan(figure) else figure for figure in figures)
        rows.append([name, *map(number, known, (3, 3, 3, 2, 3))])
    columns = ["quantity", "rmse", "asked for", "kurtosis", "telescoping", "β"]
    if run.result.inference:  # chains have no telescoping check
        columns[4] = "split R-hat"
        for row, quantity in zip(rows, run.summary["quantities"].values(), strict=True):
            row[4] = number(quantity["r_hat"], 4)
    return [Table(f"Checks of {run.file}" if named else "Checks", columns, rows)]


def meaning(definition: Summary) -> str:
    """A quantity of the config, in words."""
    match definition:
        case {"kind": "flux", "boundary": boundary}:
            text = f"outflow{' per area' * bool(definition.get('per_area'))} through {boundary}"
        case {"kind": "point", "at": place}:
            text = f"pressure at {_position(place)}"
        case {"kind": "coefficient", "at": place}:
            text = f"coefficient{_along(definition)} at {_position(place)}"
        case {"kind": "gradient", "at": place}:
            text = f"pressure gradient{_along(definition) or ', in magnitude,'} at {_position(place)}"
        case {"kind": "expression", "value": value}:
            text = f"value of {value}"
        case {"kind": "mean"}:
            where = definition.get("region") or definition.get("boundary")
            text = f"mean pressure over {where or ('a box' if definition.get('box') else 'the domain')}"
        case {"kind": "l2_squared"}:
            text = "integral of the squared pressure"
        case {"kind": "field", "of": str()}:
            text = f"{subject(Map.defined_by(definition))}, averaged over the map"
        case {"kind": "field"}:
            text = "L² norm of the mean pressure field"
        case _:
            return ""
    return f"logarithm of the {text}" if definition.get("transform") == "log" else text


def _position(place: Sequence[float]) -> str:
    return f"({', '.join(number(coordinate, 10) for coordinate in place)})"


def _along(definition: Summary) -> str:
    return f" along {axis}" if (axis := definition.get("component")) else ""


def _card(run: Run, name: str) -> Markup:
    quantity = run.summary["quantities"][name]
    mean, error = quantity["mean"], quantity["rmse"]
    words = filter(None, [quantity["label"] and name, meaning(run.definition(name))])
    parts = [tag("h3", quantity["label"] or name), tag("p", ": ".join(words), class_="quiet")]
    if mean is None:
        return tag("div", *parts, tag("p", "not known yet", class_="value"), class_="card")
    reach = [" ", tag("span", f"± {number(INTERVAL_WIDTH * error, 2)}")] if error else []
    unit = [" ", tag("span", quantity["unit"])] if quantity["unit"] else []
    parts.append(tag("p", to_error(mean, error), *reach, *unit, class_="value"))
    what = "probability" if "event" in run.summary else "expected value"
    lines = [f"The {what}, with its 95% interval."] if error else []
    if error and run.definition(name).get("kind") == "field":
        lines = ["The 95% interval holds for the whole field, in that norm."]
        if run.definition(name).get("of"):
            lines = ["The ± is that of the map's values, as a root mean square over the domain."]
    if error and quantity["bias"] is None:
        lines.append("That leaves out the bias, which is not known.")
    low, high = (quantity["quantiles"][share] for share in ("5%", "95%"))
    if low is not None and high is not None and high - low > 1e-9 * abs(mean):
        ends = (_rounded(end, high - low) for end in (low, high))
        lines.append(f"Nine outcomes in ten lie between {' and '.join(ends)}.")
    return tag("div", *parts, tag("p", " ".join(lines)), class_="card")


def _rounded(value: float, span: float) -> str:
    """To about a hundredth of the span."""
    decimals = 2 - int(np.floor(np.log10(span)))
    return number(round(value, decimals) + 0.0, 8 if abs(value) < 1e8 else 3)
