"""Benchmarks of levels that are agglomerated from one mesh."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import meshio
import numpy as np
from runs import ROOT, Report, run
from scipy.spatial import Delaunay
from simulated import Law, Machine, SimulatedPool, simulate
from target import Target

from mlmcuq.estimators.goal import Ladder, Tolerance
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.methods.agglomerates.amge.hierarchy import rank_counts
from mlmcuq.methods.agglomerates.spaces import CoarseSpaces
from mlmcuq.parallel.machine import cores
from mlmcuq.rank_group import SERIAL
from mlmcuq.report.document import Table, number
from mlmcuq.study.estimation import Job
from mlmcuq.study.plan import load_plan

CUBE = "fairbanks-cube"
LARGE, SMALL = 26, 12
"""Lattices that give some 212,000 and 21,000 tetrahedra."""
TOLERANCE = 0.008
SMALL_CUBE = ["mesh.box.cells=12", "levels.count=4", "estimator={rmse: 0.01, cost: measured}"]
# Table 2 of Fairbanks et al.: ranks, mean square error, and a solve's wall seconds on each level, finest
# first, without redistribution and with it.
PAPER = (
    (8, 4e-4, (2.217, 1.033, 0.491, 0.102, 0.007, 0.002), (2.208, 1.028, 0.494, 0.102, 0.042, 0.002)),
    (64, 1e-4, (2.753, 1.741, 0.976, 0.139, 0.018, 0.006), (2.744, 1.737, 0.974, 0.14, 0.066, 0.013, 0.004)),
    (
        *(512, 2.5e-5, (3.28, 1.938, 1.068, 0.189, 0.036, 0.012)),
        (3.061, 2.035, 1.071, 0.191, 0.109, 0.031, 0.032, 0.005),
    ),
)
PAPER_SAVINGS = (1.8, 1.6, 2.8)


def agglomerated_speed(output: Path) -> Iterator[Table | Target]:
    """`mc` would take hours, so its time for a few samples is multiplied up."""
    mesh = _tetrahedra(LARGE, output.parent)
    ours = run(CUBE, output, *mesh, f"estimator.rmse={TOLERANCE}")[0]
    plain = run(CUBE, output, *mesh, "estimator.kind=mc", "estimator.samples=[8]")[0]
    samples = ours["quantities"]["outflow"]["variance"] / TOLERANCE**2
    total = plain["seconds"]["total"] + (samples - 8) * plain["levels"][0]["seconds_per_sample"]
    yield _by_level(f"An unstructured cube at rmse {TOLERANCE}", ours)
    yield Table(
        "The whole run, in seconds",
        ["", "mlmc", "mc, multiplied up"],
        [["total", number(ours["seconds"]["total"]), number(total, 5)]],
    )
    yield Target("agglomerates: speed, times mc", total / ours["seconds"]["total"], least=10)


def agglomerated_setup(output: Path) -> Iterator[Target]:
    """In processor time, from the mesh to the coarse matrices of every level."""
    per_cell = []
    for lattice, repeats in ((SMALL, 3), (LARGE, 1)):
        seconds = []
        for _ in range(repeats):
            hierarchy = load_plan(
                ROOT / f"configs/{CUBE}.yaml", _tetrahedra(lattice, output.parent)
            ).hierarchy
            coarsening = hierarchy.coarsening
            for found in ("agglomeration", "by_metis"):  # a small mesh has had its turn already
                vars(coarsening).pop(found, None)
            system, started = DarcySystem(coarsening.domain, hierarchy.config.model), time.process_time()
            CoarseSpaces(hierarchy.theta, system, [1] * len(coarsening.agglomeration.counts), SERIAL)
            seconds.append(time.process_time() - started)
        per_cell.append(np.median(seconds) / coarsening.finest.cells)
    yield Target("agglomerates: set-up, 10 times the cells", 10 * per_cell[1] / per_cell[0], most=13)


def redistribution(output: Path) -> Iterator[Table | Target]:
    """On real ranks, with the same levels each way, and samples by measured cost."""
    ranks, rows, totals = min(max(cores(), 2), 8), [], []
    for switch in ("false", "true"):
        settings = [*SMALL_CUBE, f"parallel.group_size={ranks}", f"levels.redistribute={switch}"]
        found = run(CUBE, output, *settings, ranks=ranks)[0]
        totals.append(found["core_seconds"]["sampling"])
        columns = (
            " ".join(str(level[key]) for level in found["levels"]) for key in ("cells", "ranks", "samples")
        )
        rows.append([switch, *columns, number(totals[-1])])
    columns = ["redistribute", "cells", "ranks", "samples", "core-seconds"]
    yield Table(f"Redistribution on {ranks} real ranks", columns, rows)
    yield Target(
        f"redistribution on {ranks} real ranks: core-seconds saved", totals[0] / totals[1], least=1.6
    )


def simulated_redistribution(output: Path) -> Iterator[Table | Target]:
    """The real scheduler and estimator, with the paper's times for a solve and our cube's variances.

    The paper stops at 512 cells without redistribution, and at 8 with it. The last column lets each way
    stop where it does best.
    """
    measured = run(CUBE, output, "estimator.samples=[8000, 1000, 128, 32, 32]")[0]
    yield _by_level("Fairbanks's cube", measured)
    rates = measured["quantities"]["outflow"]["rates"]
    yield Table("Its rates in the number of cells", list(rates), [[number(r / 3, 2) for r in rates.values()]])
    rows = []
    for (ranks, square_error, without, moved), claimed in zip(PAPER, PAPER_SAVINGS, strict=True):
        cells = [32768 * ranks // 8**level for level in range(len(moved))]
        ways = ([ranks] * len(without), without), (rank_counts(cells, ranks, 64, 8), moved)
        staying, moving = (
            {
                cells[last]: _simulated(measured, cells, *way, last, square_error, output)
                for last in range(len(way[1]) - 3, len(way[1]))
            }
            for way in ways
        )
        optimal, simulated = np.divide(staying[512], moving[8])
        best = min(timing[1] for timing in staying.values()) / min(timing[1] for timing in moving.values())
        rows.append([f"{cells[0]:,}", str(ranks), str(claimed), *map(number, (optimal, simulated, best))])
    columns = ["cells", "ranks", "the paper's", "by its formula", "simulated run", "each way at its best"]
    yield Table("Core-seconds saved by redistribution, simulated", columns, rows)
    yield Target(
        "simulated redistribution at the paper's full size: core-seconds saved", simulated, least=1.6
    )


def _simulated(
    measured: Report,
    cells: Sequence[int],
    groups: Sequence[int],
    seconds: Sequence[float],
    last: int,
    square_error: float,
    output: Path,
) -> tuple[float, float]:
    """Core-seconds by the paper's (4.8) and of a simulated run, on the levels from the finest to `last`."""
    work, levels = (
        np.multiply(groups, seconds),
        [level["quantities"]["outflow"] for level in measured["levels"]],
    )
    # The measured levels run from 8 cells up. Past them, the corrections fall at the fitted rate.
    steps = [level["correction_variance"] for level in levels[1:]]
    while len(steps) < len(cells) - 1:
        steps.append(steps[-1] / 2 ** measured["quantities"]["outflow"]["rates"]["beta"])
    steps = steps[::-1]
    laws = [Law(work[last], 0, 1, levels[0]["variance"])]
    laws += [Law(work[index] + work[index + 1], 0, 0, steps[index]) for index in reversed(range(last))]

    ladder = Ladder(tuple(law.sample_seconds for law in laws), (1.0,) * len(laws), len(laws), adaptive=False)
    goal, sizes = Tolerance(np.array([math.sqrt(square_error / 2)])), tuple(groups[last::-1])
    job = Job(goal, ladder, [(count, 0, 1) for count in cells[last::-1]], [sizes] * len(laws))
    plan = load_plan(ROOT / f"configs/{CUBE}.yaml", ["estimator.kind=mc"])
    result = simulate(plan, job, SimulatedPool(Machine(groups[0]), laws), output)
    root = sum(math.sqrt(law.variance * law.sample_seconds) for law in laws)
    return 2 * root**2 / square_error, groups[0] * result.seconds["total"]


def _tetrahedra(lattice: int, folder: Path) -> list[str]:
    """Settings for the Delaunay mesh of a body-centred lattice in the unit cube, shaken."""
    if not (path := folder / f"cube-{lattice}.vtu").exists():
        points = np.vstack([np.indices([lattice + 1 - i] * 3).reshape(3, -1).T + i / 2 for i in (0, 1)])
        shifts = np.random.default_rng(0).uniform(-0.15, 0.15, points.shape)
        points = (points + shifts * (points > 0) * (points < lattice)) / lattice
        meshio.write(path, meshio.Mesh(points, [("tetra", Delaunay(points).simplices)]))
    return [f"mesh={{file: {json.dumps(str(path))}}}"]


def _by_level(title: str, report: Report) -> Table:
    rows = []
    for level in report["levels"]:
        outflow = level["quantities"]["outflow"]
        figures = (
            outflow["correction_mean"],
            outflow["correction_variance"],
            1e3 * level["seconds_per_sample"],
        )
        rows.append([*(f"{level[key]:,}" for key in ("cells", "dofs", "samples")), *map(number, figures)])
    return Table(
        title, ["cells", "dofs", "samples", "mean correction", "its variance", "ms per sample"], rows
    )
