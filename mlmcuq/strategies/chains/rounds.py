"""Rounds of chains: hand them to the ranks, tune them during burn-in, and stop when they are good enough.

All chains take the same number of draws, and their states come back after every leg. So a rank keeps
nothing but its levels, and a snapshot is all that a run needs to go on.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators.goal import Budget, FixedSamples, Stop, Tolerance
from mlmcuq.estimators.mixing import FEWEST_DRAWS
from mlmcuq.estimators.moments import Statistics
from mlmcuq.parallel.scheduler import Task
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.picture import Picture
from mlmcuq.store.result import LevelResult
from mlmcuq.strategies.chains import errands, findings, schedule
from mlmcuq.strategies.chains.agreement import split_r_hats, worst
from mlmcuq.strategies.chains.answer import Answer, answer, with_field
from mlmcuq.strategies.chains.forward import ChainReply, ChainTask, Errand
from mlmcuq.strategies.chains.learning import Learning
from mlmcuq.strategies.chains.record import Record
from mlmcuq.strategies.chains.state import Chains, Draws, Forward, Problem
from mlmcuq.strategies.chains.tuning import Choices, tuned
from mlmcuq.strategies.driver import Driver, Rounds
from mlmcuq.study.estimation import Job
from mlmcuq.study.sparing import sparing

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
    informed: bool = False
    """Whether chains that start are to have informed proposals. Those that resume keep theirs."""
    rows: Sequence[dict[str, Any]] = ()
    """What the report says of each observation."""
    picture: Callable[[Sequence[Floats]], Picture | None] | None = None
    """Of the chains' states on each level."""


class ChainRounds:
    def __init__(
        self, task: ChainJob, store: ChainStore, driver: Driver, progress: Callable[[str, str], None]
    ) -> None:
        self.task, self.goal, self.ladder = task, task.job.goal, task.job.ladder
        self.store, self.driver, self.progress = store, driver, progress
        self.result, self.pool, self.accounts = store.result, driver.pool, driver.accounts
        self.workers, self._leg = min(self.pool.size, task.chains // LANES), 1
        self._pace = math.nan
        """The seconds of a draw."""
        self._r_hat = 0, math.nan
        """The draw at which the display's was found, and its value."""
        self._warnings = dict.fromkeys(task.job.warnings)
        self._replies: dict[int, Any] = {}
        self.result.picture = None  # until the chains have ended, since it would show the prior
        if store.held:
            self.record = Record.from_tree(store.held)

    def rounds(self) -> Rounds:
        if not self.store.held:
            yield from self._start(schedule.first_levels(self.ladder))
        self.driver.next_snapshot = 0.0
        while True:
            yield from self._burn_in()
            if (stop := (yield from self._sample())) is not schedule.FINER:
                return self._ended(stop)
            yield from self._start(self.record.levels + 1, self.record)

    def take(self, task: Task, reply: Any, error: Exception | None) -> None:
        if error:
            raise error
        if reply is not None:
            self._replies[task.first] = reply

    def salvage(self, error: Exception) -> bool:
        return not isinstance(error, InputError)

    def _ended(self, stop: Stop) -> Stop:
        if self.task.picture:
            with sparing(self.result, "the maps of the posterior"):
                self.result.picture = self.task.picture(self.record.chains.normals)
        return stop

    def _start(self, levels: int, coarser: Record | None = None) -> Iterator[Sequence[Task]]:
        """Informed chains that had one level less go on from their states, with all that they have learnt."""
        task, kept = self.task, coarser if coarser and coarser.learning else None
        self.progress(f"Building levels 0 to {levels - 1}", "")
        replies = yield from self._deal(levels, kept, 0)
        chains, infos = Chains.joined([reply.chains for reply in replies]), replies[0].infos
        tuning = tuned(task.problem, task.choices, task.seconds, chains, None)
        record = Record(
            chains, tuning, [info.vertices for info in infos if info.vertices], np.zeros((levels, 3))
        )
        if kept and kept.learning:
            record.learning = replace(kept.learning, since=0, linearised_at=0)
            record.guide, record.linear, record.prior = kept.guide, kept.linear, kept.prior
        elif task.informed and not coarser:
            self.progress("Finding the most probable field", "")
            found = yield from self._errand(levels, partial(errands.placed, chains=chains, tuning=tuning))
            record.chains, record.linear, record.prior = found
            record.learning, chains = Learning(found.linear.adjoint), found.chains
        if record.learning:
            before = kept.tuning if kept else None
            record.tuning = record.learning.retuned(
                task.problem, task.choices, task.seconds, chains, before, 0
            )
        self.record, self._leg = record, 1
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
            yield from self._steer()
            aim = max(end, task.burn_in or schedule.SHORTEST_BURN_IN) + self._fewest_draws
            yield from self._reach(end, "Burning in", aim, BURN_IN_SHARE)
            learning, cut_short = record.learning, record.count < end
            ready = task.burn_in or not learning or learning.settled(record.count)
            done = cut_short or bool(
                ready and schedule.burnt_in(record.draws, task.burn_in, task.patience, bool(learning))
            )
            if learning:
                done = self._learn(learning, done, forced=cut_short or bool(task.burn_in))
            else:
                record.tuning = tuned(task.problem, task.choices, task.seconds, record.chains, record.tuning)
            record.chains = record.chains.afresh()
            self._leg = 1  # the subchains may have grown
            if done:
                record.burn_in, record.legs = record.count, []
                record.tuning = replace(record.tuning, rescue=math.inf)
        yield from self._steer()
        if record.learning:  # these are large, and every snapshot would hold them
            record.learning.states = []
            record.linear = None if record.learning.adjoint else record.linear

    def _learn(self, learning: Learning, done: bool, forced: bool) -> bool:
        """After a round of burn-in, and whether that is the last. The last guide stays, with its own step."""
        task, record, level = self.task, self.record, learning.level
        record.tuning = learning.retuned(
            task.problem, task.choices, task.seconds, record.chains, record.tuning, record.count
        )
        moved = learning.level != level
        done &= forced or not moved
        if moved or not done:
            record.guide = None
            if moved or learning.outdated(record.count):
                record.linear = None
        return done

    def _steer(self) -> Iterator[Sequence[Task]]:
        """Makes the guide, if one is wanted."""
        record = self.record
        if not (learning := record.learning) or record.guide:
            return
        if not (linear := record.linear):
            level, normals = learning.level, record.chains.normals[learning.level]
            work = partial(errands.linearised, level=level, normals=normals, tuning=record.tuning)
            linear = yield from self._errand(record.levels, work)
            record.linear, learning.adjoint, learning.linearised_at = linear, linear.adjoint, record.count
        record.guide = learning.guide(self.task.problem, linear, record.tuning)

    def _errand(
        self, levels: int, work: Callable[[Forward, Problem], Any]
    ) -> Generator[Sequence[Task], None, Any]:
        rank, self._replies = self.pool.size - 1, {}
        yield [Errand(levels - 1, 0, 0, range(rank, rank + 1), problem=self.task.problem, work=work)]
        while not self._replies:
            yield []
        return self._replies[0]

    def _sample(self) -> Rounds:
        goal, record = self.goal, self.record
        if not isinstance(goal, Tolerance):
            end = self._fewest_draws if isinstance(goal, FixedSamples) else 2**62
            yield from self._reach(end, "Sampling", end)
            return Stop("finished")
        end = aim = schedule.next_check(record.count)
        while True:
            yield from self._reach(end, "Sampling", aim)
            found = self._answer()
            if stop := schedule.verdict(goal, self.ladder, found, record.draws, self.task.patience):
                return stop
            end = schedule.next_check(end + 1)
            aim = max(end, schedule.foreseen(goal, found, record.count, self.task.patience))

    @property
    def _fewest_draws(self) -> int:
        """That the goal may take after burn-in."""
        if isinstance(self.goal, FixedSamples):
            return max(math.ceil(self.goal.counts[-1] / self.task.chains), FEWEST_DRAWS)
        return schedule.FIRST_CHECK

    def _reach(self, end: int, activity: str, aim: int, share: float = 1.0) -> Iterator[Sequence[Task]]:
        """Goes on to that draw, or until that share of a budget is spent. The run may end at draw `aim`."""
        record = self.record
        while record.count < end:
            if (overdue := self.driver.overdue(self.goal, share)) and record.count >= FEWEST_DRAWS:
                break
            self.progress(activity, self._standing(aim))
            begun, draws = self.pool.now(), 1 if overdue else min(self._leg, end - record.count)
            replies = yield from self._deal(record.levels, record, draws)
            record.chains = Chains.joined([reply.chains for reply in replies])
            record.legs.append(Draws.joined([reply.draws for reply in replies if reply.draws]))
            self._charge(replies)
            self._pace = max(self.pool.now() - begun, 1e-3) / draws
            self._leg = max(1, int(LEG_SECONDS / self._pace))

    def _standing(self, aim: int) -> str:
        record, problem = self.record, self.task.problem
        residuals = (record.chains.outputs[-1][:, problem.predictions] - problem.observed) / problem.noise_sd
        text = (
            f"{record.count:,} draws of each of {self.task.chains:,} chains, "
            f"χ² {np.square(residuals).sum(axis=1).mean():.3g} for {len(problem.observed):,} observed"
        )
        if record.count >= 2 * FEWEST_DRAWS:
            if not self._r_hat[0] <= record.count < 1.2 * self._r_hat[0]:
                draws = record.draws
                r_hat = worst(split_r_hats(draws)) if record.burn_in else schedule.of_burn_in(draws)
                self._r_hat = record.count, r_hat
            text += f", R-hat {self._r_hat[1]:.3f}"
        left, word = (aim - record.count) * self._pace, "about"
        if isinstance(self.goal, Budget):
            left = max(self.goal.seconds - self.accounts.elapsed, 0)
        elif not record.burn_in or (isinstance(self.goal, Tolerance) and aim == schedule.FIRST_CHECK):
            word = "at least"
        return f"{text}, {word} {timedelta(seconds=math.ceil(left))} left" if left < 1e9 else text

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
                leg = replace(leg, chains=record.chains.rows(slice(first, end)))
                leg = replace(leg, tuning=record.tuning, guide=record.guide) if draws else leg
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
        found = answer(record.draws, self.ladder, bool(record.learning))
        if record.vertices:
            return with_field(found, record.chains, record.count, record.vertices, self.result.maps)
        return found

    def _doubts(self, found: Answer) -> list[str]:
        names = self.result.names
        warnings = findings.doubts(names, self.task.problem, self.record, found)
        return warnings + findings.doubts_of_the_levels(self.goal, self.ladder, names, found)

    def save(self, stop: Stop) -> None:
        result, record, problem = self.result, self.record, self.task.problem
        found = self._answer() if record.burn_in and record.count >= FEWEST_DRAWS else None
        findings.enter(result, problem, record, found)
        if found:
            findings.enter_fit(result, problem, record, self.task.rows)
        result.warnings = [stop.reason] * bool(stop.reason) + list(self._warnings)
        if found:
            result.warnings += self._doubts(found)
        if self.workers < self.pool.size:
            result.warnings.append(
                f"Only {self.workers} of {self.pool.size} ranks had chains. Each takes {LANES} or more, "
                "so raise estimator.chains to use them all."
            )
        self.accounts.settle(self.workers)
        self.store.save(record.as_tree())
