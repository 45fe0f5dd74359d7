"""CPU time to a tolerance on one rank, beside `solver: firedrake`.

Our runs are real. The baseline's would take hours, so its time for a sample on each level is multiplied by
the samples that our run took there, which are those that it would take. Our own sampling is summed likewise.
"""

import compileall
import functools
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from apart import BASELINE, Timed, apart, time_levels
from runs import ROOT, Report, run
from target import Target

from mlmcuq.report.document import Table, amount

MIXED = ("quantities.pressure=null",)
GMSH = (f"mesh={{file: {json.dumps(str(Path(__file__).with_name('square.msh')))}}}",)
CUBE = ("mesh={box: {size: [1, 1, 1], cells: [8, 8, 8]}}",)
TOLERANCES = (0.01, 0.005, 0.002, 0.001, 0.0003)
QUASI_GAINS = {0.001: 150, 0.0003: 500}
"""The targets of `mlqmc`, against the baseline on the samples that `mlmc` takes."""
LARGEST_TIMED = 50_000
"""Unknowns. Beyond them the baseline's times grow in proportion, which flatters it."""
PARTS = {"total": "whole run", "sampling": "sampling"}
Found = Iterator[Table | Target]


def flow_cell(output: Path) -> Found:
    """By `mlmc` at five tolerances, and by `mlqmc` at the two tightest."""
    reports = [_ours("flow-cell", output, (), rmse) for rmse in TOLERANCES]
    yield from _against_baseline("2D flow cell", "flow-cell", output, (), 0.001, 100)
    coarsest = _baseline_levels("flow-cell", (), reports[-2])[1][0].per_sample
    coarsest /= reports[-2]["levels"][0]["cpu_seconds"]
    yield Target("2D flow cell: coarsest level, times the baseline", coarsest, least=100)

    plain = dict(zip(TOLERANCES, reports, strict=True))
    quasi = {rmse: _ours("flow-cell", output, ("estimator.kind=mlqmc",), rmse) for rmse in QUASI_GAINS}
    rows = []
    for kind, runs in (("mlmc", plain), ("mlqmc", quasi)):
        for rmse, report in runs.items():
            yield from _shortfall(f"{kind}, {rmse}", report, rmse)
            rows.append(_run_row(f"{kind}, {rmse}", report))
    for rmse, least in QUASI_GAINS.items():
        baseline = _baseline_seconds("flow-cell", (), plain[rmse])
        rows.append(
            [*_run_row(f"baseline, {rmse}", plain[rmse])[:3], *(amount(baseline[part]) for part in PARTS)]
        )
        for part, words in PARTS.items():
            gain = baseline[part] / quasi[rmse]["cpu"][part]
            yield Target(f"mlqmc at {rmse}: {words}, times the baseline", gain, least=least)
    yield Table("2D flow cell by tolerance, in seconds", ["", "levels", "samples", *PARTS.values()], rows)
    for part, words in PARTS.items():
        seconds = [report["cpu"][part] for report in reports]
        power = -np.polyfit(np.log(TOLERANCES), np.log(seconds), 1)[0]
        yield Target(f"2D flow cell: power of 1/ε, {words}", power, most=2.2)
        gain = seconds[-1] / quasi[TOLERANCES[-1]]["cpu"][part]
        yield Target(f"mlqmc at {TOLERANCES[-1]}: {words}, times our mlmc", gain, least=5)


def mixed_flow_cell(output: Path) -> Found:
    yield from _against_baseline("Mixed 2D flow cell", "darcy-flow-cell", output, MIXED, 0.001, 100)


def gmsh_flow_cell(output: Path) -> Found:
    yield from _against_baseline("Gmsh flow cell", "flow-cell", output, GMSH, 0.001, 70)
    yield from _against_baseline("Mixed on Gmsh", "darcy-flow-cell", output, GMSH + MIXED, 0.001, 70)


def cube_flow_cell(output: Path) -> Found:
    yield from _against_baseline("3D flow cell", "flow-cell", output, CUBE, 0.005, 20)


def _against_baseline(
    name: str, config: str, output: Path, settings: tuple[str, ...], rmse: float, least: int
) -> Found:
    report = _ours(config, output, settings, rmse)
    timed, plain = _baseline_levels(config, settings, report)[1], _baseline_seconds(config, settings, report)
    rows = []
    for level, theirs in zip(report["levels"], timed, strict=True):
        seconds = level["cpu_seconds"], theirs.per_sample
        figures = (amount(x) for x in (1e3 * seconds[0], 1e3 * seconds[1], seconds[1] / seconds[0]))
        rows.append([f"{level['dofs']:,}", f"{level['samples']:,}", *figures, theirs.solver])
    columns = ["dofs", "samples", "ms, lanes", "ms, baseline", "ratio", "baseline's solver"]
    yield Table(f"{name} at rmse {rmse}, per sample", columns, rows)
    rows = [[words, amount(report["cpu"][part]), amount(plain[part])] for part, words in PARTS.items()]
    yield Table("The same, in seconds", ["", "lanes", "baseline, multiplied up"], rows)
    yield from _shortfall(name, report, rmse)
    pairs = zip(report["levels"], timed, strict=True)
    gains = (
        theirs.per_sample / ours["cpu_seconds"] for ours, theirs in pairs if theirs.dofs <= LARGEST_TIMED
    )
    yield Target(f"{name}: least gain on a level", min(gains), least=1)
    for part, words in PARTS.items():
        ratio = plain[part] / report["cpu"][part]
        yield Target(f"{name}: {words}, times the baseline", ratio, least=least)


@functools.cache
def _ours(config: str, output: Path, settings: tuple[str, ...], rmse: float) -> Report:
    """A short run is made three times, and the middle one counts."""
    compileall.compile_dir(
        ROOT / "mlmcuq", quiet=1
    )  # as an installation would, whatever the environment says
    once = functools.partial(run, config, output, *settings, f"estimator.rmse={rmse}", short=True)
    reports = [once()[0]]
    if reports[0]["cpu_seconds"] < 4:
        reports += [once()[0] for _ in range(2)]
    report = sorted(reports, key=lambda report: report["cpu_seconds"])[len(reports) // 2]
    timed = _our_levels(config, settings, len(report["levels"]))
    levels = [
        level | {"cpu_seconds": one.per_sample} for level, one in zip(report["levels"], timed, strict=True)
    ]
    sampling = sum(level["samples"] * level["cpu_seconds"] for level in levels)
    return report | {"levels": levels, "cpu": {"total": report["cpu_seconds"], "sampling": sampling}}


@functools.cache
def _our_levels(config: str, settings: Sequence[str], count: int) -> list[Timed]:
    """At the config's own tolerance, as the baseline's are."""
    return apart(time_levels, config, settings, count)[1]


def _baseline_seconds(config: str, settings: tuple[str, ...], report: Report) -> dict[str, float]:
    startup, timed = _baseline_levels(config, settings, report)
    sampling = sum(
        ours["samples"] * theirs.per_sample for ours, theirs in zip(report["levels"], timed, strict=True)
    )
    return {"total": startup + sum(level.setup for level in timed) + sampling, "sampling": sampling}


def _baseline_levels(config: str, settings: tuple[str, ...], report: Report) -> tuple[float, list[Timed]]:
    """Its start-up, and each of the report's levels."""
    sizes = [level["dofs"] for level in report["levels"]]
    startup, timed = _timed(config, settings, sum(size <= LARGEST_TIMED for size in sizes))
    for ours, theirs in zip(_our_levels(config, settings, len(sizes)), timed, strict=False):
        if (difference := np.abs(ours.first_samples - theirs.first_samples).max()) > 1e-7:
            sys.exit(f"On {ours.dofs:,} unknowns, the two paths' samples differ by {difference:.2g}")
    last, growths = timed[-1], (size / timed[-1].dofs for size in sizes[len(timed) :])
    beyond = (
        Timed(round(x * last.dofs), "in proportion", x * last.setup, x * last.per_sample, np.empty(0))
        for x in growths
    )
    return startup, [*timed, *beyond]


@functools.cache
def _timed(config: str, settings: Sequence[str], count: int) -> tuple[float, list[Timed]]:
    apart(time_levels, config, (*settings, BASELINE), 1)  # so that no compilation counts against it
    return apart(time_levels, config, (*settings, BASELINE), count)


def _shortfall(name: str, report: Report, rmse: float) -> Found:
    if report["status"] != "converged":
        reached = max(quantity["rmse"] for quantity in report["quantities"].values())
        yield Target(f"{name}: stopped short, rmse over tolerance", reached / rmse, most=1)


def _run_row(label: str, report: Report) -> list[str]:
    counts = len(report["levels"]), sum(level["samples"] for level in report["levels"])
    return [label, *(f"{count:,}" for count in counts), *(amount(report["cpu"][part]) for part in PARTS)]
