"""Rounds of chains: hand them to the ranks, tune them during burn-in, and stop when they are good enough.

All chains take the same number of draws, and their states come back after every leg. So a rank keeps
nothing but its levels, and a snapshot is all that a run needs to go on.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError
from mlmcuq.estimators.goal import FixedSamples, Stop, Tolerance
from mlmcuq.estimators.mixing import FEWEST_DRAWS
from mlmcuq.estimators.moments import Statistics
from mlmcuq.parallel.scheduler import Task
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.result import LevelResult
from mlmcuq.strategies.chains import findings, schedule
from mlmcuq.strategies.chains.answer import Answer, answer, with_field
from mlmcuq.strategies.chains.forward import ChainReply, ChainTask
from mlmcuq.strategies.chains.record import Record
from mlmcuq.strategies.chains.state import Chains, Draws, Problem
from mlmcuq.strategies.chains.tuning import Choices, tuned
from mlmcuq.strategies.driver import Driver, Rounds
from mlmcuq.study.estimation import Job

LEG_SECONDS = 1.0
BURN_IN_SHARE = 1 / 3
"""Of a budget, at most."""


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


class ChainRounds:
    def __init__(
        self, task: ChainJob, store: ChainStore, driver: Driver, progress: Callable[[str, str], None]
    ) -> None:
        self.task, self.goal, self.ladder = task, task.job.goal, task.job.ladder
        self.store, self.driver, self.progress = store, driver, progress
        self.result, self.pool, self.accounts = store.result, driver.pool, driver.accounts
        self.workers, self._leg = min(self.pool.size, task.chains // LANES), 1
        self._warnings = dict.fromkeys(task.job.warnings)
        self._replies: dict[int, ChainReply] = {}
        if store.held:
            self.record = Record.from_tree(store.held)

    def rounds(self) -> Rounds:
        if not self.store.held:
            yield from self._start(schedule.first_levels(self.ladder))
        self.driver.next_snapshot = 0.0
        while True:
            yield from self._burn_in()
            if (stop := (yield from self._sample())) is not schedule.FINER:
                return stop
            yield from self._start(self.record.levels + 1)

    def take(self, task: ChainTask, reply: ChainReply | None, error: Exception | None) -> None:
        if error:
            raise error
        if reply:
            self._replies[task.first] = reply

    def salvage(self, error: Exception) -> bool:
        return not isinstance(error, InputError)

    def _start(self, levels: int) -> Iterator[Sequence[Task]]:
        self.progress(f"Building levels 0 to {levels - 1}", "")
        replies = yield from self._deal(levels, None, 0)
        chains, infos = Chains.joined([reply.chains for reply in replies]), replies[0].infos
        tuning = tuned(self.task.problem, self.task.choices, self.task.seconds, chains, None)
        vertices = [info.vertices for info in infos if info.vertices]
        self.record, self._leg = Record(chains, tuning, vertices, np.zeros((levels, 3))), 1
        self._warnings |= dict.fromkeys(warning for info in infos for warning in info.warnings)
        empty = Statistics.empty(len(self.result.names))
        self.result.levels = [
            LevelResult(info.cells, info.dofs, size[2], empty, solver=info.solver)
            for info, size in zip(infos, self.task.job.sizes, strict=False)
        ]
        self._charge(replies)

    def _burn_in(self) -> Iterator[Sequence[Task]]:
        task, record = self.task, self.record
        while not record.burn_in:
            end = schedule.end_of_round(record.count, task.burn_in)
            yield from self._reach(end, "Burning in", BURN_IN_SHARE)
            record.tuning = tuned(task.problem, task.choices, task.seconds, record.chains, record.tuning)
            record.chains = record.chains.afresh()
            self._leg = 1  # the subchains may have grown
            if record.count < end or schedule.burnt_in(record.draws, task.burn_in, task.patience):
                record.burn_in, record.legs = record.count, []
                record.tuning = replace(record.tuning, rescue=math.inf)

    def _sample(self) -> Rounds:
        goal, record = self.goal, self.record
        if not isinstance(goal, Tolerance):
            end = math.ceil(goal.counts[-1] / self.task.chains) if isinstance(goal, FixedSamples) else 2**62
            yield from self._reach(max(end, FEWEST_DRAWS), "Sampling")
            return Stop("finished")
        end, activity = schedule.next_check(record.count), "Sampling"
        while True:
            yield from self._reach(end, activity)
            found = self._answer()
            if stop := schedule.verdict(goal, self.ladder, found, record.draws, self.task.patience):
                return stop
            end, activity = (
                schedule.next_check(end + 1),
                f"Sampling, R-hat {np.nanmax([1, *found.r_hat]):.3f}",
            )

    def _reach(self, end: int, activity: str, share: float = 1.0) -> Iterator[Sequence[Task]]:
        """Goes on to that draw, or until that share of a budget is spent."""
        record = self.record
        while record.count < end:
            if (overdue := self.driver.overdue(self.goal, share)) and record.count >= FEWEST_DRAWS:
                break
            self.progress(activity, f"{record.count:,} draws of each of {self.task.chains:,} chains")
            begun, draws = self.pool.now(), 1 if overdue else min(self._leg, end - record.count)
            replies = yield from self._deal(record.levels, record, draws)
            record.chains = Chains.joined([reply.chains for reply in replies])
            record.legs.append(Draws.joined([reply.draws for reply in replies if reply.draws]))
            self._charge(replies)
            self._leg = max(1, int(LEG_SECONDS * draws / max(self.pool.now() - begun, 1e-3)))

    def _deal(
        self, levels: int, record: Record | None, draws: int
    ) -> Generator[Sequence[Task], None, list[ChainReply]]:
        """Each working rank takes whole blocks of lanes. If there are ranks to spare, rank 0 is one."""
        blocks, spare = self.task.chains // LANES, self.pool.size - self.workers
        legs, self._replies = [], {}
        for worker in range(self.workers):
            first, end = (LANES * (blocks * i // self.workers) for i in (worker, worker + 1))
            leg = ChainTask(
                levels - 1,
                first,
                end - first,
                range(spare + worker, spare + worker + 1),
                problem=self.task.problem,
                draws=draws,
            )
            if record:
                leg = replace(leg, chains=record.chains.rows(slice(first, end)), tuning=record.tuning)
            legs.append(leg)
        yield legs
        while len(self._replies) < self.workers:
            yield []
        return [self._replies[leg.first] for leg in legs]

    def _charge(self, replies: Sequence[ChainReply]) -> None:
        for reply in replies:
            self.accounts.built(float(reply.setup.sum()))
            self.record.work += reply.work
            for level, setup, seconds in zip(self.result.levels, reply.setup, reply.seconds, strict=True):
                level.setup_seconds += setup / len(replies)
                level.sample_seconds += seconds

    def _answer(self) -> Answer:
        record = self.record
        found = answer(record.draws, self.ladder)
        if record.vertices:
            return with_field(found, record.chains, record.count, record.vertices, self.result.maps)
        return found

    def save(self, stop: Stop) -> None:
        result, record, problem = self.result, self.record, self.task.problem
        found = self._answer() if record.burn_in and record.count >= FEWEST_DRAWS else None
        findings.enter(result, problem, record, found)
        result.warnings = [stop.reason] * bool(stop.reason) + list(self._warnings)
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
