"""Rounds of chains: hand them to the ranks, tune them during burn-in, and stop when they are good enough.

All chains take the same number of draws, and their states come back after every leg. So a rank keeps
nothing but its levels, and a snapshot is all that a run needs to go on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import RunError
from mlmcuq.estimators.goal import Budget, FixedSamples, Stop, Tolerance
from mlmcuq.estimators.mixing import FEWEST_DRAWS
from mlmcuq.estimators.moments import Statistics
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.scheduler import Task
from mlmcuq.store.accounts import Accounts
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.result import LevelResult, Result
from mlmcuq.strategies.chains import findings, schedule
from mlmcuq.strategies.chains.answer import Answer, answer, with_field
from mlmcuq.strategies.chains.record import Record
from mlmcuq.strategies.chains.state import Chains, Draws, Problem, Tuning
from mlmcuq.strategies.chains.tuning import Choices, tuned
from mlmcuq.strategies.sampling import SNAPSHOT_SECONDS, Job, LevelInfo

LEG_SECONDS = 1.0
BURN_IN_SHARE = 1 / 3
"""Of a budget, at most."""
INTERRUPTED = Stop("incomplete", "The run was interrupted. The same command resumes it.")


@dataclass(frozen=True)
class ChainJob:
    job: Job
    problem: Problem
    choices: Choices
    seconds: Sequence[float]
    """Of a solve on each level, as foretold."""
    chains: int
    burn_in: int | None
    patience: int


@dataclass(frozen=True)
class ChainTask(Task):
    """The chains from `first` on take some draws, with `level` as the finest. With no states they start."""

    chains: Chains | None = None
    tuning: Tuning | None = None
    draws: int = 0


@dataclass(frozen=True)
class ChainReply:
    """What a leg gives. Its tables have a row for each level."""

    chains: Chains
    draws: Draws | None
    setup: Floats
    seconds: Floats
    work: Floats
    prepared: Sequence[LevelInfo]
    """If the chains have just started."""


class ChainDriver:
    """Runs on rank 0. `started` is when, on the pool's clock, this run's time began."""

    def __init__(
        self,
        task: ChainJob,
        store: ChainStore,
        pool: Pool,
        progress: Callable[[str, str], None],
        stop_requested: Callable[[], bool],
        started: float,
    ) -> None:
        self.task, self.goal, self.ladder = task, task.job.goal, task.job.ladder
        self.store, self.pool, self.result = store, pool, store.result
        self.progress, self._signalled = progress, stop_requested
        self.accounts = Accounts(self.result, pool.size, started, pool.now)
        self.workers = min(pool.size, task.chains // LANES)
        self._stopped, self._leg, self._next_snapshot = False, 1, 0.0

    def run(self) -> Result:
        if self.store.held:
            self.record = Record.from_tree(self.store.held)
        else:
            self._start(schedule.first_levels(self.ladder))
        try:
            while (stop := self._burn_in() or self._sample()) is schedule.FINER:
                self._start(self.record.levels + 1)
        except (RunError, MemoryError) as error:
            self._save(Stop("incomplete", f"The run failed: {str(error) or 'out of memory'}"))
            raise
        self._save(stop)
        return self.result

    def _start(self, levels: int) -> None:
        self.progress(f"Building levels 0 to {levels - 1}", "")
        walked = self._deal(levels, None, 0)
        chains, prepared = Chains.joined([own.chains for own in walked]), walked[0].prepared
        tuning = tuned(self.task.problem, self.task.choices, self.task.seconds, chains, None)
        vertices = [own.vertices for own in prepared if own.vertices]
        self.record, self._leg = Record(chains, tuning, vertices, np.zeros((levels, 3))), 1
        empty = Statistics.empty(len(self.result.names))
        self.result.levels = [
            LevelResult(own.cells, own.dofs, size[2], empty, solver=own.solver)
            for own, size in zip(prepared, self.task.job.sizes, strict=False)
        ]
        self._charge(walked)

    def _burn_in(self) -> Stop | None:
        task, record = self.task, self.record
        while not record.burn_in:
            end = schedule.end_of_round(record.count, task.burn_in)
            if not self._reach(end, "Burning in", BURN_IN_SHARE):
                return INTERRUPTED
            record.tuning = tuned(task.problem, task.choices, task.seconds, record.chains, record.tuning)
            record.chains = record.chains.afresh()
            self._leg = 1  # the subchains may have grown
            if record.count < end or schedule.burnt_in(record.draws, task.burn_in, task.patience):
                record.burn_in, record.legs = record.count, []
                record.tuning = replace(record.tuning, rescue=math.inf)
        return None

    def _sample(self) -> Stop:
        goal, record = self.goal, self.record
        if not isinstance(goal, Tolerance):
            end = math.ceil(goal.counts[-1] / self.task.chains) if isinstance(goal, FixedSamples) else 2**62
            return Stop("finished") if self._reach(max(end, FEWEST_DRAWS), "Sampling") else INTERRUPTED
        end, activity = schedule.next_check(record.count), "Sampling"
        while self._reach(end, activity):
            found = self._answer()
            if stop := schedule.verdict(goal, self.ladder, found, record.draws, self.task.patience):
                return stop
            end, activity = (
                schedule.next_check(end + 1),
                f"Sampling, R-hat {np.nanmax([1, *found.r_hat]):.3f}",
            )
        return INTERRUPTED

    def _reach(self, end: int, activity: str, share: float = 1.0) -> bool:
        """Goes on to that draw, or until that share of a budget is spent. False if it was told to stop."""
        record = self.record
        while record.count < end:
            if self._stopped or self._signalled():
                return False
            overdue = isinstance(self.goal, Budget) and self.accounts.elapsed > share * self.goal.seconds
            if overdue and record.count >= FEWEST_DRAWS:
                break
            if self.pool.now() > self._next_snapshot:
                self._save(Stop("incomplete"))
            self.progress(activity, f"{record.count:,} draws of each of {self.task.chains:,} chains")
            begun, draws = self.pool.now(), 1 if overdue else min(self._leg, end - record.count)
            walked = self._deal(record.levels, record, draws)
            record.chains = Chains.joined([own.chains for own in walked])
            record.legs.append(Draws.joined([own.draws for own in walked if own.draws]))
            self._charge(walked)
            self._leg = max(1, int(LEG_SECONDS * draws / max(self.pool.now() - begun, 1e-3)))
        return True

    def _deal(self, levels: int, record: Record | None, draws: int) -> list[ChainReply]:
        """Each working rank takes whole blocks of lanes. If there are ranks to spare, rank 0 is one."""
        blocks, spare = self.task.chains // LANES, self.pool.size - self.workers
        for worker in range(self.workers):
            first, end = (LANES * (blocks * own // self.workers) for own in (worker, worker + 1))
            leg = ChainTask(
                levels - 1, first, end - first, range(spare + worker, spare + worker + 1), draws=draws
            )
            if record:
                leg = replace(leg, chains=record.chains.rows(slice(first, end)), tuning=record.tuning)
            self.pool.send(leg)
        self.pool.flush()
        walked: dict[int, ChainReply] = {}
        while len(walked) < self.workers:
            with self.accounts.working():
                reply = self.pool.receive()
            if reply and reply.error:
                raise reply.error
            if reply and reply.task:
                walked[reply.task.first] = reply.value
            elif reply:
                self._stopped = True
        return [walked[first] for first in sorted(walked)]

    def _charge(self, walked: Sequence[ChainReply]) -> None:
        for own in walked:
            self.accounts.built(float(own.setup.sum()))
            self.record.work += own.work
            for level, setup, seconds in zip(self.result.levels, own.setup, own.seconds, strict=True):
                level.setup_seconds += setup / len(walked)
                level.sample_seconds += seconds

    def _answer(self) -> Answer:
        record = self.record
        found = answer(record.draws, self.ladder.expected_rates[record.levels - 1])
        if record.vertices:
            return with_field(found, record.chains, record.count, record.vertices, self.result.field_columns)
        return found

    def _save(self, stop: Stop) -> None:
        begun, result, record, problem = self.pool.now(), self.result, self.record, self.task.problem
        found = self._answer() if record.burn_in and record.count >= FEWEST_DRAWS else None
        findings.enter(result, problem, record, found)
        result.status = stop.status
        result.warnings = [stop.reason] * bool(stop.reason) + list(self.task.job.warnings)
        if found:
            result.warnings += findings.doubts(result.names, problem, record, found)
            result.warnings += findings.doubts_of_the_levels(self.goal, self.ladder, result.names, found)
        if self.workers < self.pool.size:
            result.warnings.append(
                f"Only {self.workers} of {self.pool.size} ranks had chains. Each takes {LANES} or more, "
                "so raise estimator.chains to use them all."
            )
        self.accounts.settle(self.workers)
        self.store.save(record.as_tree())
        self._next_snapshot = self.pool.now() + max(SNAPSHOT_SECONDS, 50 * (self.pool.now() - begun))
