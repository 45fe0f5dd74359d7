"""Getting a plan onto ranks and through the driver, for `run` and `diagnose`."""

import importlib.util
import os
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import psutil

from mlmcuq import kernels
from mlmcuq.cli.errors import STOPPED_SHORT, exit_status
from mlmcuq.cli.options import WIDTH_VARIABLE, terminal_width
from mlmcuq.config.errors import RunError
from mlmcuq.driver import Driver
from mlmcuq.parallel import machine, ranks
from mlmcuq.parallel.pool import Pool, together
from mlmcuq.report.progress import Progress
from mlmcuq.store.result import Result
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import Plan, located

STARTED_VARIABLE = "MLMCUQ_STARTED"
NO_FIREDRAKE = (
    "this needs Firedrake, which {} cannot import. In a clone of mlmcuq, `make install` builds it. Or "
    "install it as https://www.firedrakeproject.org/install.html says, and then mlmcuq into the same "
    "environment. `mlmc report`, `check` and `new` work without it."
)


@dataclass(frozen=True)
class Session:
    load: Callable[[], Plan]
    """Reads and checks all input. Every rank calls it."""
    output: Callable[[Plan], Path]
    conclude: Callable[[Plan, Result], None]
    """Shows the result, on rank 0."""
    overwrite: bool = False
    probed: bool = False

    def run(self, requested_ranks: int | None) -> int:
        """The exit status."""
        started = float(os.environ.get(STARTED_VARIABLE) or psutil.Process().create_time())
        plan = None
        if not ranks.launched():
            plan = self.load()
            require_firedrake()
            count = requested_ranks or _default_ranks(plan)
            with located(plan.document):
                plan.check_memory(count)
            if count > 1:
                kernels.load()  # once, not on every rank
                variables = {STARTED_VARIABLE: str(started), WIDTH_VARIABLE: str(terminal_width() or 0)}
                return ranks.launch(count, click.get_current_context().obj, variables)
        stop = ranks.StopRequest()
        comm = ranks.world()
        status = exit_status(lambda: self._on_rank(comm, plan, stop, started), quiet=comm.rank > 0)
        return int(comm.bcast(status))

    def _on_rank(self, comm: Any, plan: Plan | None, stop: ranks.StopRequest, started: float) -> int:
        neighbours = ranks.ranks_on_this_machine(comm)
        memory = min(comm.allgather(machine.memory_per_rank(neighbours)))
        simulation = together(comm, lambda: self._simulation(plan or self.load(), neighbours))
        stop.listen()  # PETSc takes some signals over when it starts
        pool = Pool(comm, simulation)
        if comm.rank:
            pool.serve()
            return 0
        plan = simulation.plan
        with (
            closing(pool),
            closing(open_store(plan, self.output(plan), self.overwrite, simulation.names)) as store,
            closing(Progress(terminal_width())) as progress,
        ):
            result = Driver(plan.job(memory), store, pool, progress, stop, started).run()
        if result.levels:
            self.conclude(plan, result)
        return 0 if result.status in ("converged", "finished") else STOPPED_SHORT

    def _simulation(self, plan: Plan, neighbours: int) -> Any:
        with located(plan.document):
            plan.check_memory(neighbours)
        require_firedrake()
        del sys.argv[1:]  # PETSc would read them as its own options
        try:
            from mlmcuq.study.simulation import Simulation
        except ImportError as error:
            raise RunError(f"{NO_FIREDRAKE.format(sys.executable)} ({error})") from None
        machine.keep_freed_memory()
        if not self.probed:
            return Simulation(plan)
        from mlmcuq.study.probes import ProbedSimulation

        return ProbedSimulation(plan)


def has_firedrake() -> bool:
    return importlib.util.find_spec("firedrake") is not None


def require_firedrake() -> None:
    if not has_firedrake():
        raise RunError(NO_FIREDRAKE.format(sys.executable))


def _default_ranks(plan: Plan) -> int:
    """One per core, but no more than the memory holds. With no random input there is nothing to share."""
    fitting = machine.memory_per_rank(1) // plan.bytes_needed[plan.required - 1]
    return max(1, min(machine.cores(), int(fitting))) if plan.matern and ranks.can_launch() else 1
