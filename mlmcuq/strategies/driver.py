"""The loop on rank 0, for every estimator: deal tasks, take replies, keep snapshots, and stop when told."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.estimators.goal import Budget, Goal, Stop
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.scheduler import Task
from mlmcuq.parallel.stopping import DEADLINE_SECONDS, STOPPED
from mlmcuq.store.accounts import Accounts
from mlmcuq.store.result import Result
from mlmcuq.study.plan import Plan

SNAPSHOT_SECONDS = 10.0
WORK_PER_SNAPSHOT = 50
"""The work between two snapshots lasts at least so many times as long as one of them."""
FIRST_GUESS_ERROR = 10
"""The task that first builds a level may take so many times as long as foreseen."""
INTERRUPTED = Stop("incomplete", STOPPED)

Rounds = Generator[Sequence[Task], None, Stop]


class Strategy(Protocol):
    """What to compute next."""

    def rounds(self) -> Rounds:
        """Yields the tasks to send, if any, whenever it must wait for a reply. It can be saved at each."""

    def take(self, task: Any, value: Any, error: Exception | None) -> None:
        """A task's value or its error. With neither, it was cancelled."""

    def salvage(self, error: Exception) -> bool:
        """Whether a run that failed so has anything to save."""

    def save(self, stop: Stop) -> None:
        """Writes the result as it stands."""


class Driver:
    """`started` is when, on the pool's clock, this run's time began."""

    def __init__(
        self, result: Result, pool: Pool, stop_requested: Callable[[], bool], started: float
    ) -> None:
        self.result, self.pool, self._signalled = result, pool, stop_requested
        self.accounts = Accounts(result, pool.size, started, pool.now)
        self.next_snapshot = math.inf
        """None is taken until the strategy asks for the first."""
        self.saves_early = False
        """Whether one may yet be taken sooner, before a long task."""
        self._stopped, self._outstanding, self._least_work = False, 0, 0.0

    def run(self, strategy: Strategy) -> Result:
        try:
            stop = self._rounds(strategy)
        except (InputError, RunError, MemoryError) as error:
            self.pool.cancel()
            if strategy.salvage(error):
                self.save(strategy, Stop("incomplete", f"The run failed: {str(error) or 'out of memory'}"))
            raise
        if self._outstanding:
            if stop.status == "incomplete":
                self.save(strategy, stop)  # at once, since a kill may follow the signal
            self.pool.cancel()
        while self._outstanding and not self.pool.out_of_patience:
            self._receive(strategy, ending=True)
        self.save(strategy, stop)
        return self.result

    def overdue(self, goal: Goal, share: float = 1.0) -> bool:
        """Whether that share of a budget is spent."""
        return isinstance(goal, Budget) and self.accounts.elapsed > share * goal.seconds

    def save(self, strategy: Strategy, stop: Stop) -> None:
        if self.result.levels:
            begun, self.result.status = self.pool.now(), stop.status
            strategy.save(stop)
            self._least_work, self.saves_early = WORK_PER_SNAPSHOT * (self.pool.now() - begun), True
            self.next_snapshot = self.pool.now() + max(SNAPSHOT_SECONDS, self._least_work)

    def _rounds(self, strategy: Strategy) -> Stop:
        rounds = strategy.rounds()
        while not (self._stopped or self._signalled()):
            try:
                tasks = next(rounds)
            except StopIteration as end:
                return end.value
            for task in tasks:
                self.pool.send(task)
            self._outstanding += len(tasks)
            if any(task.bulky for task in tasks):
                self.pool.flush()
            if self.pool.now() > self.next_snapshot or (self.saves_early and any(map(self._long, tasks))):
                self.save(strategy, Stop("incomplete"))
            self._receive(strategy)
        return INTERRUPTED

    def _long(self, task: Task) -> bool:
        """Whether rank 0 may be so long inside a library that a stop would end it before it could save."""
        seconds = task.seconds * (FIRST_GUESS_ERROR if task.describe else 1)
        return 0 in task.ranks and seconds > max(DEADLINE_SECONDS, self._least_work)

    def _receive(self, strategy: Strategy, ending: bool = False) -> None:
        """When `ending`, a failure is left for the run that asks for that task again."""
        with self.accounts.working():
            reply = self.pool.receive()
        if reply and reply.task:
            self._outstanding -= 1
            strategy.take(reply.task, reply.value, None if ending else reply.error)
        if reply and reply.value is None and not reply.error:
            self._stopped = True  # a rank says so, or has dropped its task for that reason


class Silent:
    """Stands for `Progress`, and shows nothing."""

    def __call__(self, *_: object) -> None:
        pass

    line = __call__


def drive(
    plan: Plan,
    store: Any,
    pool: Pool,
    progress: Any = None,
    memory: float = math.inf,
    stop_requested: Callable[[], bool] = bool,
    started: float | None = None,
) -> Result:
    """Runs a settled plan's estimator into that store, on ranks that have so many bytes each."""
    driver = Driver(store.result, pool, stop_requested, started or pool.now())
    return driver.run(
        plan.estimation.strategy(plan.job(pool.size, memory), store, driver, progress or Silent())
    )
