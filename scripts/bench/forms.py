"""The elastic plate as a model of kind form, against a Firedrake loop, in this process."""

import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from target import Target

from mlmcuq.cli.examples import examples
from mlmcuq.report.document import Table, number
from mlmcuq.store.result import SAMPLE_PHASES
from mlmcuq.study.plan import load_plan

LEVELS, ROUNDS = 4, 5


def elastic_plate(output: Path) -> Iterator[Table | Target]:
    """The loop makes no random field, and is charged what ours costs. Each keeps its least CPU time."""
    plan = load_plan(examples()["elastic-plate"]).settled()
    simulation, rows, loops = plan.simulation(), [], []
    times, variances = np.full((LEVELS, 2), np.inf), np.zeros(LEVELS)
    for level in range(LEVELS):
        simulation.prepare(level)
        loops.append(_loop(plan.hierarchy.levels[level].mesh, plan.config.model.options))
        count = 8192 >> 2 * level
        batch = simulation.sample(level, 0, count)
        variances[level] = np.var(batch.fine - batch.coarse)
        field = batch.seconds[: SAMPLE_PHASES.index("solve")].sum() / batch.seconds.sum()
        for _ in range(ROUNDS):
            ours = _seconds(partial(simulation.sample, level, 0, count), 1) / count
            theirs = sum(_seconds(loop, 64 >> level) for loop in loops[-2:]) + field * ours
            times[level] = np.minimum(times[level], [ours, theirs])
        figures = *(1e3 * times[level]), times[level, 1] / times[level, 0]
        rows.append([str(level), f"{simulation.ready[level].info.dofs:,}", *map(number, figures)])
    yield Table("A sample of the elastic plate", ["level", "unknowns", "ours, ms", "loop, ms", "ratio"], rows)
    ours, theirs = np.sqrt(variances / plan.hierarchy.work(LEVELS)) @ times
    yield Target("the elastic plate: the loop over ours, for a run's samples", theirs / ours, least=40)
    # For one error, the least time goes as the square of this sum.
    ours, theirs = (np.sqrt(variances) @ np.sqrt(times)) ** 2
    yield Target("the elastic plate: the same, each with its own best samples", theirs / ours, least=40)


def _seconds(action: Callable[[], Any], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        action()
    return (time.process_time() - start) / repeats


def _loop(mesh: Any, options: dict[str, Any]) -> Callable[[], float]:
    """One solve, with a kept assembler, a bare KSP, and the load and the quantity assembled beforehand."""
    import firedrake as fd
    from firedrake.assemble import get_assembler

    from mlmcuq.spaces.marked import MarkedMesh

    marked, k = MarkedMesh(mesh), np.random.default_rng(1).lognormal(0, 0.5, len(mesh.cells))
    plate = runpy.run_path(str(examples()["elastic-plate"].with_name("elastic_plate.py")))["plate"]
    forms = plate(marked.theta, marked.boundaries, **options)
    assembler = get_assembler(forms["a"], bcs=forms["bcs"], mat_type="aij")
    matrix, solver = assembler.assemble(), fd.PETSc.KSP().create(fd.COMM_SELF)
    solution, load = matrix.petscmat.createVecs()
    load.array[:] = fd.assemble(forms["L"], bcs=forms["bcs"]).dat.data_ro.ravel()
    stretch = fd.assemble(forms["quantities"]["stretch"]).dat.data_ro.ravel()
    solver.setOperators(matrix.petscmat)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    if load.size > 2000:
        solver.getPC().setFactorSolverType("cholmod")
    else:
        solver.getPC().setFactorOrdering("nd")

    def solve() -> float:
        marked.assign(k)
        assembler.assemble(tensor=matrix)
        solver.solve(load, solution)
        return stretch @ solution.array_r

    solve()
    return solve
