"""A range or a risk has the digits that mean something, and never looks better known than it is."""

import pytest

from mlmcuq.report import outcomes, tables, terminal
from mlmcuq.report.document import Table, number, rounded
from mlmcuq.report.outcomes import Risk
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from tests.report.pages import OLD


def summary_of(values, error, largest=None):
    shares = zip(("5%", "50%", "95%"), values, strict=True)
    law = {"quantiles": {share: {"value": value, "error": error} for share, value in shares}}
    law["grid"] = [values[0], largest or values[-1]]
    return {"quantities": {"q": {"distribution": law, "is_probability": False}}}


@pytest.mark.parametrize(
    ("values", "error", "shown"),
    [
        ((1.3127, 2.0714, 3.2391), 0.01, ("2.1", "1.3 to 3.2", "")),
        ((206.7312, 207.1437, 207.5611), 0.004, ("207.14", "206.73 to 207.56", "")),
        ((123.4, 2345, 45678), 100, ("2300", "120 to 46000", "")),
        ((-3.21, -0.004, 1.26), 0.01, ("0", "-3.2 to 1.3", "")),
        ((1.234e-9, 2.5e-9, 4.06e-9), 1e-11, ("2.5e-09", "1.2e-09 to 4.1e-09", "")),
        ((1.3127, 2.0714, 3.2391), 0.2, ("2.1", "1.3 to 3.2", "rough: ± 0.39")),
        ((1.3127, 2.0714, 3.2391), None, ("2.1", "1.3 to 3.2", "very rough")),
        ((2.71828, 2.71828, 2.71828), 0.01, ("2.72", "", "")),
    ],
)
def test_a_range(values, error, shown):
    assert outcomes.spread(summary_of(values, error), "q") == outcomes.Spread(*shown)


@pytest.mark.parametrize(
    ("probability", "error", "shown"),
    [
        (0.11312, 0.0036, ("11.3%", "0.7%")),
        (0.5, 0.02, ("50%", "4%")),
        (0, 0.0015, ("under 0.3%", "")),
        (0.001, 0.002, ("under 0.5%", "")),
        (1, 0.0015, ("over 99.7%", "")),
        (0.5, 0.3, ("not known", "")),
        (0.5, None, ("not known", "")),
    ],
)
def test_a_risk(probability, error, shown):
    assert Risk("q", None, probability, error).figures == shown


def test_rare_outcomes_beside_one_value_are_not_called_no_spread():
    assert [outcomes.spread(summary_of((0, 0, 0), 0, end), "q").ends for end in (None, 5)] == ["", "0 to 0"]


def test_ordinary_numbers_take_no_power_of_ten():
    assert [number(240, 2), number(2.4e12, 2), rounded(5403456.7, 10)] == ["240", "2.4e+12", "5403460"]


def test_the_range_comes_before_the_mean_and_few_samples_get_a_caution():
    summary = summarise(hdf5.read(OLD), "")
    first, second = (part for part in tables.answer(summary) if isinstance(part, Table))
    assert (first.columns[1:], second.columns[1]) == (["median", "5% to 95%", "caution"], "mean")
    assert "rough" in first.rows[0][3]


def test_a_series_is_featured_at_its_peak_or_end_and_labels_stay_apart():
    def quantity(time, mean):
        return {"time": time, "mean": mean, "kind": "drawdown", "label": "Fall"}

    members = {"s@1": quantity(1.0, 2), "s@2.5": quantity(2.5, 3), "s@4": quantity(4.0, None)}
    assert outcomes.featured({"quantities": members | {"t@1": quantity(None, 0)}}) == ["s@2.5", "t@1"]
    heads = {name: member | {"kind": "point"} for name, member in members.items()}
    assert outcomes.featured({"quantities": heads}) == ["s@4"]
    for unit, text in ((None, "Fall at time 2.5"), ("days", "Fall at time 2.5 days")):
        assert outcomes.called({"quantities": members, "time_unit": unit}, "s@2.5") == text
    assert outcomes.called({"quantities": members | {"t": quantity(None, 0)}}, "t") == "Fall (t)"


def test_a_long_label_is_folded_and_its_numbers_are_not():
    text = terminal.render(
        [Table("", ["quantity", "5% to 95%"], [["Drawdown at the farm " * 5, "1.3 to 3.2"]])]
    )
    assert max(map(len, text.splitlines())) <= 80
    assert (text.count("farm"), "1.3 to 3.2" in text) == (5, True)
