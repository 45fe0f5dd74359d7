"""The top of the page: the answer, and whether to trust it."""

from collections.abc import Iterator, Sequence

from mlmcuq.report import map_tables, outcomes, tables
from mlmcuq.report.document import number
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html.markup import Markup, tag
from mlmcuq.report.html.wording import meaning
from mlmcuq.report.outcomes import Risk, Spread, mean_and_reach
from mlmcuq.report.summary import Summary

READING = (
    "The median is the middle outcome: as many are higher as lower. The range round it comes from what is "
    "unknown in the input, and more computing does not narrow it. The numerical error says only how "
    "exactly a mean or a probability was computed, with 95% confidence."
)
CAUTIONS = {
    "very rough": "These figures are very rough, with an error too large to measure.",
    "approximate": "These figures are from an approximate method.",
}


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
        mood, advice = "good", "No check gives a reason to doubt the computation."
    spreads = (outcomes.spread(run.summary, name) for name in run.summary["quantities"])
    if mood == "good" and any(spread and spread.caution for spread in spreads):
        advice = "But some ranges are not yet well known, and are marked."
    state = f"{run.file}: {state}." if named else f"{state.capitalize()}."
    reasons = [tag("ul", *(tag("li", warning) for warning in warnings))] if warnings else []
    return tag("div", tag("p", tag("b", state), " ", advice), *reasons, class_=f"verdict {mood}")


def basis(run: Run) -> str:
    """Under the title."""
    if chains := run.summary.get("chains"):
        count = chains["observations"]
        how = "Approximately conditioned" if "approximation" in chains else "Conditioned"
        return f"{how} on {count:,} observation{'s' * (count != 1)}."
    samples = sum(level["samples"] for level in run.summary["levels"])
    return f"From {samples:,} sample{'s' * (samples != 1)} of the uncertain input."


def cards(run: Run, names: Sequence[str]) -> Markup:
    return tag("div", *(_card(run, name) for name in names), class_="cards")


def _card(run: Run, name: str) -> Markup:
    summary = run.summary
    quantity, title = summary["quantities"][name], outcomes.called(summary, name)
    words = meaning(run, name)
    words = ": ".join(filter(None, [quantity["label"] and name, words]))
    head = [tag("h3", title), tag("p", words, class_="quiet")]
    asked = [risk for risk in outcomes.risks(summary) if risk.quantity == name]
    body: Iterator[Markup]
    if quantity["mean"] is None:
        body = iter([_value("not known yet")])
    elif quantity["kind"] == "field":
        body = _map(quantity)
    elif "event" in summary:
        body = _rare(quantity)
    elif quantity["is_probability"] and asked:
        body = _chance(asked[0])
    else:
        body = _number(quantity, outcomes.spread(summary, name), [risk for risk in asked if risk.event])
    head += _over_time(summary, name)
    return tag("div", *head, *body, class_="card")


def _over_time(summary: Summary, name: str) -> Iterator[Markup]:
    """So that one time is not taken for the whole series."""
    for members in outcomes.series(summary).values():
        if name in members.values() and len(members) > 1:
            spreads = (outcomes.spread(summary, member) for member in members.values())
            medians = sorted((spread.median for spread in spreads if spread), key=float)
            course = f", over which the median runs from {medians[0]} to {medians[-1]}" if medians else ""
            yield tag("p", f"This is one of {len(members)} times{course}.", class_="quiet")


def _value(text: str, *words: str | None) -> Markup:
    return tag(
        "p", text, *(part for word in words if word for part in (" ", tag("span", word))), class_="value"
    )


def _number(quantity: Summary, spread: Spread | None, risks: Sequence[Risk]) -> Iterator[Markup]:
    unit = f" {quantity['unit']}" if quantity["unit"] else ""
    mean, reach = mean_and_reach(quantity["mean"], quantity["rmse"])
    if not spread:
        yield _value(mean, quantity["unit"], "(mean)")
    elif spread.ends:
        yield _value(spread.median, quantity["unit"], "(median)")
        yield tag("p", "Nine outcomes in ten: ", tag("b", spread.ends + unit), class_="range")
    else:
        yield _value(spread.median, quantity["unit"])
        yield tag("p", "The samples show no spread.")
    if spread and spread.caution:
        rough = f"These figures are rough: each may be off by {spread.caution.partition('± ')[2]}{unit}."
        yield tag("p", CAUTIONS.get(spread.caution, rough), class_="caution")
    for share, found in (quantity["distribution"] or {}).get("quantiles", {}).items():
        if share not in quantity["quantiles"]:
            value, error = mean_and_reach(found["value"], found["error"])
            doubt = " (very rough)" if found["error"] is None else f" ±\u00a0{error}"
            shown = ["beyond the samples"] if found["value"] is None else [tag("b", value + unit), doubt]
            yield tag("p", f"The {share} quantile: ", *shown)
    for risk in risks:
        assert risk.event
        side = "above" if risk.event.sign == ">" else "below"
        chance, error = risk.figures
        text = f"Risk that it is {side} {risk.event.threshold:.15g}{unit}: "
        yield tag("p", text, tag("b", chance), f"\u00a0±\u00a0{error}" * bool(error), class_="range")
    error = (
        f"a numerical error of ±\u00a0{reach}"
        if quantity["rmse"] is not None
        else "an unknown numerical error"
    )
    yield tag("p", f"The mean is {mean}{unit}, with {error}.", class_="quiet mean")


def _chance(risk: Risk) -> Iterator[Markup]:
    chance, error = risk.figures
    yield _value(chance, "(probability)")
    note = f"Its numerical error is ±\u00a0{error}." if error else "The samples are too few to say more."
    yield tag("p", note, class_="quiet mean")


def _rare(quantity: Summary) -> Iterator[Markup]:
    chance, reach = mean_and_reach(quantity["mean"], quantity["rmse"])
    yield _value(chance, "(probability)")
    if not quantity["rmse"] or quantity["interval"][0] <= 0:
        yield tag("p", "This probability is not well known.", class_="caution")
    elif quantity["mean"] < 0.1:
        yield tag(
            "p", "About ", tag("b", f"1 in {float(number(1 / quantity['mean'], 2)):,.0f}"), class_="range"
        )
    if quantity["rmse"]:
        yield tag("p", f"Its numerical error is ±\u00a0{reach}.", class_="quiet mean")


def _map(quantity: Summary) -> Iterator[Markup]:
    low, high, average, typical, largest = map_tables.figures(quantity)
    if quantity["is_probability"]:
        yield _value(average)
        yield tag("p", "The expected share of the domain, which is the map's average.")
    else:
        yield _value(f"{low} to {high}", quantity["unit"])
        yield tag("p", "The lowest and the highest value on the map of the mean.")
    if map_tables.is_rough(quantity):
        yield tag("p", "The map is rough: its error is over a tenth of its span.", class_="caution")
    note = f"The map's numerical error is typically ±\u00a0{typical}, and at most ±\u00a0{largest}."
    yield tag("p", note, class_="quiet mean")
