"""Getting a plan onto ranks and through the driver, for `run` and `diagnose`."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import psutil

from mlmcuq import kernels
from mlmcuq.cli.chains import chain_worker, check_chains, most_ranks, run_chains
from mlmcuq.cli.errors import exit_status
from mlmcuq.cli.libraries import loading_firedrake, require_firedrake
from mlmcuq.cli.options import WIDTH_VARIABLE, terminal_width
from mlmcuq.config.errors import STOPPED_SHORT
from mlmcuq.methods.user_models.plan import OwnPlan
from mlmcuq.methods.user_models.resuming import check_samples
from mlmcuq.parallel import machine, ranks
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.stopping import StopRequest
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.progress import Progress
from mlmcuq.store.result import Result
from mlmcuq.strategies.driver import Driver
from mlmcuq.strategies.sampling import Sampling
from mlmcuq.study.output import check_output, open_store
from mlmcuq.study.picture import picture_of
from mlmcuq.study.plan import Plan

STARTED_VARIABLE = "MLMCUQ_STARTED"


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
            require_firedrake(plan)
            allotted = ranks.allotted() if ranks.can_launch() else None
            count = requested_ranks or allotted or local_ranks(plan)
            if not allotted:  # else the ranks may be on other nodes, and check there
                plan.check_memory(count, plan.memory(count))
            if count > 1:
                kernels.load()  # once, not on every rank
                variables = {STARTED_VARIABLE: str(started), WIDTH_VARIABLE: str(terminal_width() or 0)}
                return ranks.launch(count, click.get_current_context().obj, variables)
        stop = StopRequest()
        comm = ranks.world()
        built: list[Any] = []
        status = exit_status(lambda: built.extend(self._start(comm, plan)), quiet=comm.rank > 0)
        if status:
            return status
        stop.listen()  # PETSc takes some signals over when it starts
        worker, memory = built
        pool = Pool(comm, worker, stop)
        if comm.rank == 0:
            status = exit_status(lambda: self._coordinate(worker, memory, pool, stop, started))
            pool.close(status)
        elif failure := exit_status(pool.serve):
            comm.Abort(failure)
        return int(comm.bcast(status))

    def _start(self, comm: Any, loaded: Plan | None) -> tuple[Any, float]:
        """This rank's worker, and the bytes that every rank has."""
        everyone, neighbours = RankGroup(comm, patient=True), ranks.ranks_on_this_machine(comm)
        plan = everyone.run(lambda: loaded or self.load())
        memory = float(everyone.min(plan.memory(neighbours)))
        return everyone.run(lambda: self._worker(plan, everyone, memory)), memory

    def _coordinate(self, worker: Any, memory: float, pool: Pool, stop: StopRequest, started: float) -> int:
        plan = worker.plan
        if plan.config.estimator.kind == "mlmcmc":
            result = run_chains(worker, self.output(plan), self.overwrite, memory, pool, stop, started)
        else:
            if isinstance(plan, OwnPlan) and not self.overwrite:
                check_samples(worker, self.output(plan))
            with (
                closing(open_store(plan, self.output(plan), self.overwrite, worker.names)) as store,
                closing(Progress(terminal_width())) as progress,
            ):
                if not self.probed:
                    store.result.picture = store.result.picture or picture_of(plan)
                driver = Driver(store.result, pool, stop, started)
                result = driver.run(Sampling(plan.job(pool.size, memory), store, driver, progress))
        if result.levels:
            self.conclude(plan, result)
        return 0 if result.status in ("converged", "finished") else STOPPED_SHORT

    def _worker(self, plan: Plan, everyone: RankGroup, memory: float) -> Any:
        from mlmcuq.study.kinds import worker_for  # a process that only starts ranks does without it

        plan.check_memory(everyone.size, memory)
        machine.keep_freed_memory()
        with loading_firedrake(plan):
            if plan.config.levels.kind == "agglomerate" and len(plan.levels) > 1 and not everyone.rank:
                click.echo("Building the coarse spaces", err=True)
            if plan.config.estimator.kind == "mlmcmc":
                return chain_worker(plan, everyone, memory)
            return worker_for(plan, everyone, memory, self.probed)


def check_result(plan: Plan, option: Path | None, overwrite: bool) -> None:
    """Refuses an output that the plan's estimator cannot write, or only at a loss. Changes nothing."""
    check = check_chains if plan.config.estimator.kind == "mlmcmc" else check_output
    check(plan, option, overwrite)


def start_alone(plan: Plan) -> None:
    """Runs a user's own model in this process, which must start no ranks afterwards."""
    if isinstance(plan, OwnPlan):
        ranks.world()  # the model may use MPI
        with loading_firedrake(plan):
            plan.start()


def local_ranks(plan: Plan) -> int:
    """One per core, but no more than the memory holds, since lone ranks are faster than groups.

    With no random input there is nothing to share, unless one rank cannot hold the problem.
    """
    fitting = machine.memory_per_rank(1) // plan.groups(plan.required).bytes
    if not ranks.can_launch():
        return 1
    if plan.config.estimator.kind == "mlmcmc":
        return max(1, min(machine.cores(), int(fitting), most_ranks(plan)))
    if not fitting or max(plan.groups(plan.required, machine.cores(), plan.memory(1)).sizes) > 1:
        return machine.cores()
    return min(machine.cores(), int(fitting)) if plan.random else 1
