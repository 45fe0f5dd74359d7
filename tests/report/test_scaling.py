"""On results with made-up times, whose efficiencies follow from the textbook's formulas."""

import csv
import io
import json
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from mlmcuq.cli import mlmc
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.store import hdf5

STORED = hdf5.read(Path(__file__).with_name("format-1.h5"))
COUNTS, SECONDS = (200, 50, 20), (0.1, 1.0, 4.0)


def result(ranks, total, sampling=None, samples=1, cells=1, cost=1, group=1, **changes):
    """With `samples`, `cells` and `cost` times the first run's on each level."""
    made = deepcopy(STORED)
    for level, count, seconds in zip(made.levels, COUNTS, SECONDS, strict=True):
        count, statistics = round(count * samples), level.statistics
        level.statistics = Statistics(
            *(Moments(count, m.table) for m in (statistics.fine, statistics.coarse, statistics.correction))
        )
        level.cells, level.dofs, level.ranks = level.cells * cells, level.dofs * cells, group
        level.sample_seconds = np.array([0, 0, 0, count * seconds * cost, 0])
        level.setup_seconds, level.iterations = np.array([1.0, 0, 0, 2]), 7 * count
    sampling = sampling or total
    spent = {"startup": 2 * ranks, "setup": 3 * ranks, "sampling": 40, "unused": 4, "coordination": 1}
    made.ranks, made.seconds = ranks, {"total": total, "setup": total - sampling, "sampling": sampling}
    made.core_seconds = {"total": ranks * total} | spent
    return replace(made, **changes)


def other(part, value, **options):
    made = result(**options)
    made.provenance.identity[part] = value
    return made


@pytest.fixture
def report(monkeypatch):
    def run(*results, style="table"):
        monkeypatch.setattr(hdf5, "read", lambda path: results[int(path.stem)])
        files = [f"{index}.h5" for index in range(len(results))]
        text = CliRunner().invoke(mlmc, ["report", *files, "--format", style], catch_exceptions=False).stdout
        if style == "csv":
            return list(csv.DictReader(io.StringIO(text)))
        return json.loads(text) if style == "json" else text

    return run


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_strong_scaling_is_against_the_fewest_ranks_in_any_order(report):
    results = result(8, 40, 25, cost=1.25), result(2, 100, 90)
    large, small = (one["scaling"] for one in report(*results, style="json"))
    assert (small["speedup"], small["efficiency"]) == (1, 1)
    assert large == {
        "kind": "strong",
        "base_ranks": 2,
        "work": 1,
        "speedup": pytest.approx(100 / 40),
        "efficiency": pytest.approx(2 * 100 / (8 * 40)),
        "sampling_efficiency": pytest.approx(2 * 90 / (8 * 25)),
        "level_efficiencies": pytest.approx([0.8] * 3),
    }
    text = report(*results)
    assert "8 15 25 40 2.5 62.5% 90.0%" in rows(text)
    assert max(map(len, text[text.index("Strong scaling") :].splitlines())) <= 100
    assert r"8 & $15$ & $25$ & $40$ & $2.5$ & 62.5\% & 90.0\% \\" in report(*results, style="latex")


def test_weak_scaling_in_samples(report):
    found = report(result(1, 80), result(4, 100, samples=4), style="json")[1]["scaling"]
    assert (found["kind"], found["efficiency"], found["speedup"]) == pytest.approx(("weak", 0.8, 3.2))


def test_weak_scaling_in_unknowns_gives_fairbankss_figures(report):
    """Table 2 there has 2.217 s a solve on 8 cores, and 3.28 s on 512 with 64 times the cells."""
    first = result(8, 100, group=8, cost=8 * 2.217 / 4)
    last = result(512, 160, group=512, cells=64, cost=512 * 3.28 / 4)
    found = report(first, last, style="json")[1]["scaling"]
    assert (found["kind"], found["efficiency"]) == pytest.approx(("weak-mesh", 100 / 160))
    assert found["level_efficiencies"] == pytest.approx([2.217 / 3.28] * 3)
    each = -(-last.levels[2].dofs // 512)
    assert f"2 512 512 {each} 3.28 7 3 67.6%" in rows(report(first, last))


def test_finer_meshes_with_more_samples_have_an_efficiency_of_sampling_only(report):
    found = report(result(1, 20, 10), result(8, 60, 50, samples=4, cells=8), style="json")[1]["scaling"]
    assert (found["efficiency"], found["sampling_efficiency"]) == (None, pytest.approx(4 * 10 / 50))


def test_a_few_samples_more_are_allowed_for(report):
    found = report(result(1, 100), other("seed", 9, ranks=2, total=55, samples=1.06), style="json")
    work = (212 * 0.1 + 53 + 21 * 4) / (200 * 0.1 + 50 + 20 * 4)
    assert (found[1]["scaling"]["kind"], found[1]["scaling"]["speedup"]) == pytest.approx(
        ("strong", work / 0.55)
    )


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (result(4, 50, samples=2), "samples neither stay the same"),
        (result(2, 50, cells=4), "meshes neither stay the same"),
        (other("mesh", {"file": "another"}, ranks=4, total=50), "meshes neither stay the same"),
        (other("model", {"kind": "darcy"}, ranks=4, total=50), "differ in their model"),
        (result(4, 50, levels=result(4, 50).levels[:2]), "differ in their levels"),
        (result(4, 50, status="incomplete"), "1.h5 is incomplete"),
        (result(4, 50, cost=0), "no timed samples"),
        (result(4, 50, core_seconds=result(3, 50).core_seconds), "resumed on another number of ranks"),
    ],
)
def test_what_is_no_study_shows_the_reason_and_no_efficiency(report, second, reason):
    text = report(result(1, 100), second)
    assert reason in " ".join(text.split())
    assert "speed-up" not in text
    assert [one["scaling"] for one in report(result(1, 100), second, style="json")] == [None, None]
    assert {row["efficiency"] for row in report(result(1, 100), second, style="csv")} == {""}


def test_runs_on_equal_ranks_say_nothing_of_scaling(report):
    assert "scaling" not in report(result(2, 100), result(2, 50)).lower()


def test_a_study_stands_without_its_incomplete_run(report):
    found = report(result(1, 5, status="incomplete"), result(2, 100), result(4, 50), style="json")
    assert [one["scaling"] and one["scaling"]["efficiency"] for one in found] == [None, 1, 1]


def test_csv_has_the_runs_figures_and_each_levels(report):
    table = report(result(1, 100), result(4, 50, cost=1.25, group=2), style="csv")
    whole, level = (
        row
        for row in table
        if row["file"] == "1.h5" and row["level"] in ("all", "2") and row["quantity"] == "outflow"
    )
    assert [whole[key] for key in ("ranks", "scaling", "speedup", "efficiency")] == [
        "4",
        "strong",
        "2.0",
        "0.5",
    ]
    assert float(whole["core_seconds_idle"]) == 200 - 8 - 12 - 40 - 4 - 1
    assert [level[key] for key in ("ranks", "group_size", "efficiency", "setup_seconds")] == [
        "4",
        "2",
        "0.8",
        "3.0",
    ]


def test_a_run_shows_how_its_core_seconds_were_spent(report):
    spent = report(result(2, 50), style="json")["core_seconds"]
    assert spent == {
        "total": 100,
        "startup": 4,
        "setup": 6,
        "sampling": 40,
        "unused": 4,
        "coordination": 1,
        "idle": 45,
    }
    assert {"idle 45 45.0%", "unused samples 4 4.0%", "total 100 100.0%"} <= set(rows(report(result(2, 50))))
    assert report(result(2, 20), style="json")["core_seconds"]["idle"] == 0


def test_a_file_that_lacks_them_shows_none(report):
    assert report(STORED, style="json")["core_seconds"] is None
    assert "Core-seconds" not in report(STORED)
    assert "idle - - 45 45.0%" in rows(report(STORED, result(2, 50)))


def test_the_levels_table_has_the_group_size(report):
    level = STORED.levels[2]
    assert f"2 {level.cells} {level.dofs} 20 3 4 {level.solver}" in rows(report(result(3, 50, group=3)))
