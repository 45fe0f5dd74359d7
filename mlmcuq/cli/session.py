"""Getting a plan onto ranks and through the driver, for `run` and `diagnose`."""

import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from mlmcuq.cli.errors import exit_status
from mlmcuq.cli.libraries import loading_libraries
from mlmcuq.cli.options import terminal_width
from mlmcuq.cli.starting import Start
from mlmcuq.config.errors import STOPPED_SHORT
from mlmcuq.parallel import machine, ranks
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.stopping import StopRequest
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.progress import Progress
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.store.result import Result
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from mlmcuq.study.picture import picture_of
from mlmcuq.study.plan import Plan
from mlmcuq.study.sparing import sparing

FEW_RANKS = 4
"""Reading a config takes so small a share of a run's memory that this many may do so unchecked."""
COMPILING = "Preparing the model. A form that is new takes a while to compile"


class _Recount(BaseException):
    """The config suits another number of ranks, which is its argument."""


@dataclass(frozen=True)
class Session:
    load: Callable[[], Plan]
    """Reads and checks all input. Every rank calls it."""
    output: Callable[[Plan], Path]
    conclude: Callable[[Plan, Result], None]
    """Shows the result, on rank 0."""
    overwrite: bool = False
    probed: bool = False

    def run(self, start: Start) -> int:
        """The exit status."""
        stop, context = StopRequest(), click.get_current_context()
        if context.obj != sys.argv[1:]:  # the command is not the process's own, so that goes on afterwards
            context.call_on_close(stop.close)
        comm = ranks.join()
        try:
            return start.reply(comm.rank, self._work(comm, stop, start))
        except _Recount as recount:
            return start.reply(comm.rank, wanted_ranks=recount.args[0])

    def _work(self, comm: Any, stop: StopRequest, start: Start) -> int:
        built: list[Any] = []

        def prepare() -> None:
            with closing(Progress(None if comm.rank else terminal_width())) as progress:
                progress.busy("Reading the config and its files")
                built.extend(self._start(comm, start, progress))

        status = exit_status(prepare, quiet=comm.rank > 0)
        if status:
            return status
        plan, memory = built
        simulation = plan.simulation(self.probed)
        pool = Pool(comm, simulation, stop)
        if comm.rank == 0:
            status = exit_status(lambda: self._coordinate(plan, simulation, memory, pool, stop, start.time))
            start.reply(0, status)  # now, since closing may have to abort the ranks
            pool.close(status)
        elif failure := exit_status(pool.serve):
            comm.Abort(failure)
        return int(comm.bcast(status))

    def _start(self, comm: Any, start: Start, progress: Progress) -> tuple[Plan, float]:
        """The settled plan, and the bytes that every rank has."""
        everyone, neighbours = RankGroup(comm, patient=True), ranks.ranks_on_this_machine(comm)
        started_here = bool(start.reply_file) and neighbours == everyone.size
        early = everyone.rank == 0 or everyone.size <= FEW_RANKS or not started_here
        first = everyone.run(lambda: self.load() if early else None)

        def suited() -> int:
            if first is None or everyone.rank:
                return everyone.size
            count = min(local_ranks(first), everyone.size) if start.guessed else everyone.size
            if count == everyone.size > FEW_RANKS and started_here:
                first.check_memory(count, first.memory(count))
            return count

        if (count := int(everyone.min(everyone.run(suited)))) < everyone.size:
            raise _Recount(count)
        plan = everyone.run(lambda: first or self.load())
        memory = float(everyone.min(plan.memory(neighbours)))
        return everyone.run(lambda: self._settled(plan, everyone, memory, progress)), memory

    def _coordinate(
        self, plan: Plan, simulation: Simulation, memory: float, pool: Pool, stop: StopRequest, started: float
    ) -> int:
        path, names = self.output(plan), simulation.names if self.probed else plan.names
        if not self.overwrite:
            plan.hierarchy.origin.check_samples(simulation, path)
        with (
            closing(open_store(plan, path, self.overwrite, names)) as store,
            closing(Progress(terminal_width(), store.result)) as progress,
        ):
            progress.busy("Setting up")
            if not self.probed:
                with sparing(store.result, "the picture of one possible case"):
                    store.result.picture = store.result.picture or picture_of(plan.hierarchy)
            result = drive(plan, store, pool, progress, memory, stop, started)
        if result.levels:
            self.conclude(plan, result)
        return 0 if result.status in ("converged", "finished") else STOPPED_SHORT

    def _settled(self, plan: Plan, everyone: RankGroup, memory: float, progress: Progress) -> Plan:
        machine.keep_freed_memory()
        progress.busy(COMPILING if "firedrake" in plan.hierarchy.libraries else "Preparing the model")
        with loading_libraries(plan, everyone.size):
            plan.check_memory(everyone.size, memory)
            if plan.hierarchy.settling and not everyone.rank:
                progress.announce(plan.hierarchy.settling)
            plan = plan.settled(everyone, memory)
        plan.check_memory(everyone.size, memory)  # only now are a black box's sizes known
        return plan


def start_alone(plan: Plan) -> Plan:
    """Runs a user's own model in this process, which must start no ranks afterwards."""
    if plan.names:
        return plan
    ranks.join()  # the model may use MPI
    with loading_libraries(plan):
        return plan.settled()


def local_ranks(plan: Plan) -> int:
    """One per core, but no more than the memory holds, since lone ranks are faster than groups.

    With no random input there is nothing to share, unless one rank cannot hold the problem.
    """
    hierarchy, cores = plan.hierarchy, min(machine.cores(), plan.estimation.most_ranks)
    fitting = machine.memory_per_rank(1) // hierarchy.groups(hierarchy.required).bytes
    if not fitting or max(hierarchy.groups(hierarchy.required, cores, plan.memory(1)).sizes) > 1:
        return cores
    return min(cores, int(fitting)) if hierarchy.random else 1
