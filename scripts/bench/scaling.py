"""Benchmarks of many ranks: two real ones, and 10,000 simulated ones."""

import pickle
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from runs import ROOT, Report, run
from simulated import Law, Machine, SimulatedPool, simulate
from target import Target

from mlmcuq.parallel.ranks import world
from mlmcuq.parallel.scheduler import Task
from mlmcuq.report.document import Table, number
from mlmcuq.store.result import Result
from mlmcuq.study.plan import load_plan

RANKS, MEMORY, SECONDS = 10_000, 4e9, 3600
STARTUP_SECONDS = 30.0
"""Assumed, for so many ranks on a shared file system."""
CUBE = ["quantities.log_outflow=null", "sampler.range=0.5", "sampler.smoothness=1.5"]
STUDIES = {
    "diffusion": [*CUBE, "mesh.box={size: [1, 1, 1], cells: 4}"],
    "darcy": [
        *CUBE,
        *("mesh.box={size: [1, 1, 1], cells: 4, cell: hexahedron}", "model.kind=darcy"),
        *("sampler.kind=mixed_spde", "sampler.smoothness=0.5"),
    ],
}


def two_ranks(output: Path) -> Iterator[Target]:
    """The median of five pairs of runs, since the machine's speed drifts from one pair to the next."""
    seconds = [
        [
            run("flow-cell", output, "levels.count=4", "estimator.rmse=0.0003", ranks=ranks)[0]["seconds"][
                "sampling"
            ]
            for ranks in (1, 2)
        ]
        for _ in range(5)
    ]
    one, two = np.transpose(seconds)
    yield Target("two ranks: sampling, times one rank's speed", float(np.median(one / two)), least=1.85)


def many_ranks(output: Path) -> Iterator[Table | Target]:
    measured = [_alone_and_shared(settings, output) for settings in STUDIES.values()]
    machine, rows = Machine(RANKS, STARTUP_SECONDS, _message_seconds(), timed=True), []
    for (name, settings), (alone, shared) in zip(STUDIES.items(), measured, strict=True):
        pool, result = _an_hour(machine, settings, alone, shared, output)
        core, seconds = result.core_seconds, result.seconds["total"]
        counts = [level.statistics.count for level in result.levels]
        rows.append(
            [
                *(name, number(seconds / 60), " ".join(str(level.ranks) for level in result.levels)),
                *(f"{counts[0]:.1e}", f"{counts[-1]:,}", number(pool.messages / seconds, 4)),
                f"{core['coordination'] / seconds:.0%}",
            ]
        )
        shares = ", ".join(f"{use} {value / core['total']:.1%}" for use, value in list(core.items())[1:])
        yield f"Simulated, {name}: {shares}"
        yield Target(
            f"simulated {name} on {RANKS:,} ranks: utilisation", core["sampling"] / core["total"], least=0.9
        )
    columns = ["", "minutes", "group sizes", "samples, coarsest", "finest", "messages/s", "rank 0 held"]
    yield Table(f"Simulated runs on {RANKS:,} ranks", columns, rows)


def _alone_and_shared(settings: Sequence[str], output: Path) -> tuple[Report, Report]:
    alone = run("flow-cell", output, *settings, "estimator.samples=[20000, 4000, 400, 64]")[0]
    grouped = [*settings, "estimator.samples=[8, 8, 8, 8]", "parallel.group_size=[1, 1, 1, 2]"]
    return alone, run("flow-cell", output, *grouped, ranks=2)[0]


def _an_hour(
    machine: Machine, settings: Sequence[str], alone: Report, shared: Report, output: Path
) -> tuple[SimulatedPool, Result]:
    """On seven levels, to the standard error that about an hour buys."""
    config, settings = ROOT / "configs/flow-cell.yaml", [*settings, "levels.count=7"]
    plan = load_plan(config, settings)
    laws = _laws(
        alone, shared, [level.nodes for level in plan.hierarchy.levels], plan.job(RANKS, MEMORY).groups[-1]
    )
    roots = sum((law.variance * law.sample_seconds) ** 0.5 for law in laws)
    error = roots / (0.9 * RANKS * SECONDS) ** 0.5
    plan = load_plan(config, [*settings, f"estimator.rmse={error}", "estimator.cost=measured"])
    pool = SimulatedPool(machine, laws)
    return pool, simulate(plan, plan.job(RANKS, MEMORY), pool, output)


def _laws(alone: Report, shared: Report, unknowns: Sequence[int], sizes: Sequence[int]) -> list[Law]:
    """Measured on four levels. Past those, cost goes with the unknowns, and variances fall as before."""
    laws = []
    for level in alone["levels"]:
        outflow = level["quantities"]["outflow"]
        setup = sum(level["setup_seconds"].values())
        laws.append(
            Law(
                level["seconds_per_sample"], setup, outflow["correction_mean"], outflow["correction_variance"]
            )
        )
    last, fall = laws[-1], laws[-2].variance / laws[-1].variance
    for step, (count, size) in enumerate(list(zip(unknowns, sizes, strict=True))[len(laws) :], 1):
        measured = (shared if size > 1 else alone)["levels"][-1]
        growth = count / unknowns[len(alone["levels"]) - 1]
        setup = sum(measured["setup_seconds"].values()) * measured["ranks"]
        laws.append(
            Law(
                measured["seconds_per_sample"] * growth,
                setup * growth,
                last.mean / 4**step,
                last.variance / fall**step,
            )
        )
    return laws


def _message_seconds() -> float:
    """Sending a task and receiving it, both through this machine's MPI, and a reply's unpickling."""
    comm, task = world(), Task(0, 0, 8, range(1))
    pool = SimulatedPool(Machine(1), [Law(1, 1, 1, 1)])
    pool.send(task)
    reply, started = pickle.dumps(pool.receive()), time.perf_counter()
    for _ in range(2000):
        request = comm.isend(task, dest=0)
        comm.recv()
        request.Wait()
        pickle.loads(reply)
    return (time.perf_counter() - started) / 2000
