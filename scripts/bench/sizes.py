"""Single levels of 50,000 to a million unknowns: how their cost grows, and the baseline's beside it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from apart import apart, least_seconds, peak_bytes, simulation
from runs import ROOT, run
from target import Target
from tolerance import MIXED

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.core.costs import Stopwatch
from mlmcuq.report.document import Table, amount
from mlmcuq.study.plan import load_plan

# Four meshes, as the cells along a side before and after refinement. The third and fourth have about ten
# times the unknowns of the first and second. Last, the meshes on which the baseline is timed.
PROBLEMS = {
    "2D": ("flow-cell", (), "triangle", [(7, 224), (10, 320), (11, 704), (8, 1024)], {0, 3}),
    "Mixed 2D": (
        "darcy-flow-cell",
        MIXED,
        "quadrilateral",
        [(17, 136), (6, 192), (13, 416), (9, 576)],
        {0, 3},
    ),
    "3D": ("flow-cell", (), "tetrahedron", [(9, 36), (11, 44), (5, 80), (6, 96)], {1}),
}
ROUGH_CUBE = (
    "mesh={box: {size: [1, 1, 1], cells: [4, 4, 4]}}",
    "sampler={kind: spde, smoothness: 0.5, variance: 1, correlation_length: 0.3}",
    "levels={count: 6}",
    "estimator={samples: [16, 16, 16, 16, 16, 16]}",
)


@dataclass(frozen=True)
class Cost:
    dofs: int
    solver: str
    seconds: float
    """Of a sample: noise, field, solve and quantities."""
    bytes: int
    """The peak, set-up included, over that of the idle process."""


def large_levels(output: Path) -> Iterator[Table | Target]:
    for name, (config, settings, cell, meshes, compared) in PROBLEMS.items():
        levels = [(*settings, *_one_level(cell, *mesh)) for mesh in meshes]
        costs = [apart(_cost, config, level) for level in levels]
        plain = {i: apart(_baseline_solve, config, levels[i]) for i in compared}
        rows = [
            [
                *(f"{cost.dofs:,}", cost.solver, amount(1e3 * cost.seconds), f"{cost.bytes / 1e6:,.0f}"),
                *([amount(1e3 * plain[i]), amount(plain[i] / cost.seconds)] if i in plain else ["", ""]),
            ]
            for i, cost in enumerate(costs)
        ]
        columns = ["dofs", "solver", "ms a sample", "MB", "ms, baseline's solve alone", "ratio"]
        yield Table(f"{name} flow cell on one level", columns, rows)
        least = min(plain[i] / costs[i].seconds for i in plain)
        yield Target(f"{name}: least gain on a large level", least, least=1)
        for small, large in zip(costs[:2], costs[2:], strict=True):
            power = 1 / math.log10(large.dofs / small.dofs)  # to exactly ten times
            growths = {"time": large.seconds / small.seconds, "memory": large.bytes / small.bytes}
            for what, growth in growths.items():
                yield Target(f"{name}: {what} for ten times {small.dofs:,} unknowns", growth**power, most=13)


def cube_memory(output: Path) -> Iterator[Target]:
    """A whole run on the levels that rmse 0.005 takes, with the two batches that it takes on the finest."""
    hierarchy = load_plan(ROOT / "configs/flow-cell.yaml", ROUGH_CUBE).hierarchy
    foretold, peak = hierarchy.groups(hierarchy.required).bytes, run("flow-cell", output, *ROUGH_CUBE)[1]
    yield Target("3D flow cell on 128³ cells: GB", peak / 1e9, most=8)
    yield Target("The same: GB that check foretells", foretold / 1e9, most=8)
    yield Target("The same: peak, as a share of that", peak / foretold, most=1)


def _one_level(cell: str, coarse: int, fine: int) -> list[str]:
    dimension = 3 if cell == "tetrahedron" else 2
    box = f"{{size: {[1] * dimension}, cells: {[coarse] * dimension}, cell: {cell}}}"
    return [f"mesh={{box: {box}, refine: {(fine // coarse).bit_length() - 1}}}", "levels={count: 1}"]


def _cost(config: str, settings: Sequence[str]) -> Cost:
    simulation("flow-cell", ()).prepare(0)  # loads the libraries
    idle, worker = peak_bytes(), simulation(config, settings)
    worker.prepare(0)
    built = worker.ready[0].info
    seconds = least_seconds(lambda: worker.sample(0, 0, LANES), repeats=1 if built.dofs > 200_000 else 4)
    return Cost(built.dofs, built.solver, seconds / LANES, peak_bytes() - idle)


def _baseline_solve(config: str, settings: Sequence[str]) -> float:
    """Of the model alone, on a field of ours. The baseline's own field would take minutes to set up."""
    from mlmcuq.flow.solving.with_firedrake import FiredrakeFlow

    hierarchy = simulation(config, settings).hierarchy
    level, equation, theta = hierarchy.levels[0], hierarchy.equation, hierarchy.inputs["theta"]
    system = equation.system(level, equation.domain(level))
    sampler = theta.couple([theta.at(level, equation.sites(system), Stopwatch())])
    factor = kernels.exp(sampler(kernels.normals(0, 0, 0, 1, sampler.noise_size))[0])[0, :, 0].copy()
    flow = FiredrakeFlow(system)
    return least_seconds(lambda: flow.solve_one(factor), repeats=1)
