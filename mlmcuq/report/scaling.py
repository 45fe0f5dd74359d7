"""Whether several results form a scaling study, and its speed-ups and efficiencies.

All is relative to the run on the fewest ranks. A run's work is what its samples would have cost at that
run's core-seconds per cell, level by level. Efficiency is work per core-second: T₀R₀/TR where the
work is the same, and T₀/T where it grows as the ranks do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mlmcuq.report.summary import Summary, summarise
from mlmcuq.store.result import Result

SAME, IN_STEP = 1.1, 1.25
"""The factors within which work counts as the same, and as growing with the ranks."""
TITLES = {
    "strong": "Strong scaling: the same work on more ranks",
    "weak": "Weak scaling: the samples grow with the ranks",
    "weak-mesh": "Weak scaling: the meshes grow with the ranks",
}


@dataclass(frozen=True)
class Study:
    summaries: list[Summary]
    """Of every result, in the order given. `scaling` is None for one that is no part of a study."""
    remarks: list[str] = field(default_factory=list)


def study(results: Sequence[Result], files: Sequence[str]) -> Study:
    summaries = [summarise(*pair) | {"scaling": None} for pair in zip(results, files, strict=True)]
    if len({result.ranks for result in results}) < 2:
        return Study(summaries)
    flaws = [_flaw(result) for result in results]
    remarks = [
        f"Left out of the scaling: {file} {flaw}." for file, flaw in zip(files, flaws, strict=True) if flaw
    ]
    chosen = sorted((i for i, flaw in enumerate(flaws) if not flaw), key=lambda i: results[i].ranks)
    runs = [results[i] for i in chosen]
    if len({run.ranks for run in runs}) > 1:
        if (kind := _kind(runs)) in TITLES:
            for index in chosen:
                summaries[index]["scaling"] = _figures(kind, results[index], runs[0])
        else:
            remarks.append(f"These runs are no scaling study, so no efficiency is shown: {kind}.")
    return Study(summaries, remarks)


def _flaw(result: Result) -> str | None:
    """Why a result's times are not those of a whole run on its ranks."""
    if result.status == "incomplete":
        return "is incomplete"
    if not result.seconds["sampling"] or not all(level.seconds_per_sample > 0 for level in result.levels):
        return "has a level with no timed samples"
    expected = result.ranks * result.seconds["total"]
    if not _near(result.core_seconds.get("total", expected), expected, 1.02):
        return "was killed, or resumed on another number of ranks"
    return None


def _kind(runs: Sequence[Result]) -> str:
    """A key of TITLES, or else the reason why there is none."""
    base = runs[0]
    problem = _problem(base)
    for run in runs:
        if different := [part for part, value in _problem(run).items() if value != problem[part]]:
            return f"they differ in their {' and '.join(different)}"
    if all(_meshes(run) == _meshes(base) for run in runs):
        if all(_near(_work(run, base), 1, SAME) for run in runs):
            return "strong"
        if all(_near(_work(run, base), run.ranks / base.ranks, IN_STEP) for run in runs):
            return "weak"
        return "their samples neither stay the same nor grow in step with the ranks"
    if all(_near(_growth(run, base)[-1], run.ranks / base.ranks, IN_STEP) for run in runs):
        return "weak-mesh"
    return "their meshes neither stay the same nor grow in step with the ranks"


def _problem(result: Result) -> dict[str, Any]:
    """What decides a cell's cost. The padding follows from mesh and tolerance, and the seed is free."""
    identity, resolved = result.provenance.identity, result.provenance.resolved
    return {
        "sampler": {key: value for key, value in identity.get("sampler", {}).items() if key != "padding"},
        "model": identity["model"],
        "solver": resolved["model"].get("solver"),
        "quantities": identity.get("quantities"),
        "levels": (identity.get("levels", {}).get("kind"), [level.degree for level in result.levels]),
    }


def _meshes(result: Result) -> list[Any]:
    identity = result.provenance.identity
    finer = identity.get("levels", {}).get("finer")
    return [identity.get("mesh"), finer, [level.cells for level in result.levels]]


def _growth(run: Result, base: Result) -> list[float]:
    """A user's own model has no cells, and does not grow."""
    pairs = zip(run.levels, base.levels, strict=True)
    return [level.cells / first.cells if first.cells else 1.0 for level, first in pairs]


def _work(run: Result, base: Result) -> float:
    """As a multiple of the base's."""

    def seconds(result: Result) -> float:
        return sum(
            level.statistics.count * first.seconds_per_sample * growth
            for level, first, growth in zip(result.levels, base.levels, _growth(result, base), strict=True)
        )

    return seconds(run) / seconds(base)


def _near(value: float, wanted: float, factor: float) -> bool:
    return wanted / factor <= value <= wanted * factor


def _figures(kind: str, run: Result, base: Result) -> Summary:
    work, ranks = _work(run, base), run.ranks / base.ranks
    # Where a tighter tolerance comes with the finer mesh, spreading the set-up thinner is no efficiency.
    comparable = kind != "weak-mesh" or _near(work, ranks, IN_STEP)
    speedup = work * base.seconds["total"] / run.seconds["total"]
    return {
        "kind": kind,
        "base_ranks": base.ranks,
        "work": work,
        "speedup": speedup if comparable else None,
        "efficiency": speedup / ranks if comparable else None,
        "sampling_efficiency": work * base.seconds["sampling"] / run.seconds["sampling"] / ranks,
        "level_efficiencies": [
            growth * first.seconds_per_sample / level.seconds_per_sample
            for level, first, growth in zip(run.levels, base.levels, _growth(run, base), strict=True)
        ],
    }
