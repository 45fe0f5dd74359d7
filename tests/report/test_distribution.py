"""From a config's `distribution` section, through the file, to the report."""

import json
import re
from contextlib import closing

import numpy as np
import pytest
from scipy.stats import lognorm

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.moments import Statistics
from mlmcuq.report import tables, terminal
from mlmcuq.report.comparison import side_by_side
from mlmcuq.report.distribution import read_events, with_events
from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html.answer import cards
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from mlmcuq.store.result import Batch, LevelResult
from mlmcuq.study.output import check_output, open_store
from tests.estimators.known_laws import draw
from tests.estimators.synthetic import ladder
from tests.report.pages import OLD, report
from tests.support import FLOW_CELL, ROOT, make_plan

LAW = lognorm(1)
QUANTITIES = FLOW_CELL["quantities"] | {"p": {"kind": "field"}, "a > b": {"kind": "l2_squared"}}


def saved(folder, **asked):
    """A result with a log-normal outflow and a constant. One that is there already gets no more samples."""
    plan, path = make_plan(folder, quantities=QUANTITIES, distribution=asked), folder / "r.h5"
    check_output(plan, path, False)
    with closing(open_store(plan, path, False, plan.names)) as store:
        for level, halves in enumerate([] if store.counts else draw(np.exp, 0)):
            fine, coarse = (np.hstack([half, half, 0 * half + 3]) for half in (halves[0], halves[-1]))
            store.add_level(LevelResult(0, 0, 1, Statistics.empty(3), target=len(fine)))
            store.add(Batch(level, 0, fine, coarse * bool(level)))
        store.refresh()
        store.result.estimate = estimate([level.statistics for level in store.result.levels], ladder(4))
        store.save()
    return hdf5.read(path)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return saved(
        tmp_path_factory.mktemp("result"), quantiles=["99.9%", 0.01, 0.5], exceed={"outflow": [2, 1e6]}
    )


def test_the_summary_matches_the_law(result):
    quantities = json.loads(json.dumps(summarise(result, "r.h5"), allow_nan=False))["quantities"]
    found = quantities["outflow"]["distribution"]
    assert list(found) == [
        "grid",
        "cdf",
        "cdf_error",
        "density",
        "density_error",
        "quantiles",
        "exceedance",
        "below",
    ]
    grid, cdf, cdf_error, density, density_error = np.array(list(found.values())[:5], float)
    assert (np.abs(cdf - LAW.cdf(grid)) < 4 * cdf_error).all()
    assert np.nanmax(np.abs(density - LAW.pdf(grid)) / density_error) < 4
    assert np.trapezoid(np.nan_to_num(density), grid) == pytest.approx(1, abs=0.02)
    assert list(found["quantiles"]) == ["1%", "5%", "50%", "95%", "99.9%"]
    for name, value in quantities["outflow"]["quantiles"].items():
        entry = found["quantiles"][name]
        assert (
            entry["value"] == value == pytest.approx(LAW.ppf(float(name[:-1]) / 100), abs=3 * entry["error"])
        )
    for entry in found["exceedance"]:
        assert entry["probability"] == pytest.approx(LAW.sf(entry["threshold"]), abs=3 * entry["error"])
        assert 0 < entry["error"] < 0.01
    assert quantities["p"]["distribution"] is None
    assert quantities["a > b"]["distribution"]["quantiles"]["99.9%"] == {"value": 3, "error": 0}


def test_the_tables_show_events_and_levels_with_no_mesh(result):
    summary = summarise(result, "r.h5")
    assert (summary["levels"][0]["cells"], summary["levels"][0]["dofs"]) == (None, None)
    rows = [line.split() for line in terminal.render(tables.full_report(summary)).splitlines()]
    assert ["outflow", ">", "1000000", "under"] in [row[:4] for row in rows]
    assert ["0", "-", "-", "20,000"] in [row[:4] for row in rows]
    old = summarise(hdf5.read(ROOT / "tests/report/format-1.h5"), "old.h5")
    both = terminal.render(side_by_side([old, summary]))
    assert ["P(outflow", ">", "2)", "±", "(95%)", "-"] in [line.split()[:6] for line in both.splitlines()]


def test_asking_afterwards_or_running_again_gives_the_same(tmp_path, result):
    wanted = summarise(result, "")["quantities"]["outflow"]["distribution"]["exceedance"]
    events = read_events(["outflow > 2", "outflow>1e6", "a > b > 1", "outflow > 2.0"], result, "")
    afterwards = with_events(saved(tmp_path), events)
    for asked in (afterwards, saved(tmp_path, exceed={"outflow": [2, 1e6]})):
        assert summarise(asked, "")["quantities"]["outflow"]["distribution"]["exceedance"] == wanted


def test_below_is_the_other_side_and_leaves_out_a_value_that_equals_it(tmp_path):
    found = summarise(saved(tmp_path, below={"outflow": 0.5, "a > b": [3, 3.001]}), "")["quantities"]
    (low,) = found["outflow"]["distribution"]["below"]
    assert low["probability"] == pytest.approx(LAW.cdf(0.5), abs=3 * low["error"])
    assert [one["probability"] for one in found["a > b"]["distribution"]["below"]] == [0, 1]


def test_a_card_has_the_quantiles_that_were_asked_for(result):
    card = cards(Run(OLD, result, summarise(result, "")), ["outflow"])
    value, reach = map(float, re.search(r"99.9% quantile: <b>(.*?)</b> ±\s([\d.]+)", card).groups())
    assert value == pytest.approx(LAW.ppf(0.999), abs=reach)
    assert "above 1000000: <b>under " in card


def test_exceed_prints_only_what_was_asked(tmp_path):
    saved(tmp_path, exceed={"outflow": 7})
    path, asked = tmp_path / "r.h5", ["--exceed", "outflow < 1"]
    title, _, _, row, _, state = report(path, *asked).split("\n", 5)
    assert (title, row.split()[:3]) == ("Risks", ["outflow", "<", "1"])
    assert float(row.split()[3].rstrip("%")) == pytest.approx(50, abs=2)
    assert " ".join(state.split()).endswith("incomplete: the run has not ended")
    both = report(path, path, *asked)
    assert ("P(outflow < 1)" in both, "> 7" in both, "median" in both) == (True, False, False)
    assert "P(outflow < 1)" in report(path, *asked, "--format", "csv")


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("outflw > 2", "Did you mean 'outflow'"),
        ("outflow", "in quotes"),
        ("outflow >= 2", "not >="),
        ("1 < outflow < 2", "must be a quantity"),
        ("outflow > nan", "must be a number"),
        ("outflow > 2,5", "must be a number"),
        ("p > 2", "is a field"),
    ],
)
def test_a_bad_event_is_refused(result, event, words):
    with pytest.raises(InputError, match=f"r.h5, with --exceed .*{words}"):
        read_events([event], result, "r.h5")


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"quantiles": [99]}, "distribution.quantiles.0: must be a probability"),
        ({"quantiles": "high%"}, "distribution.quantiles: must be a number"),
        ({"exceed": {"outflow": [".inf"]}}, "distribution.exceed.outflow.0: must be a"),
        ({"exceed": {"outflw": 2}}, "distribution.exceed.outflw: unknown quantity"),
        ({"below": {"outflw": 2}}, "distribution.below.outflw: unknown quantity"),
        ({"below": {"p": 2}}, "distribution.below.p: is a field"),
        ({"exceed": {"p": 2}}, "distribution.exceed.p: is a field"),
    ],
)
def test_a_bad_section_is_refused(tmp_path, asked, words):
    with pytest.raises(InputError, match=words):
        make_plan(tmp_path, quantities=QUANTITIES, distribution=asked)
