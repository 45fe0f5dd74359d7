"""Where a run's time goes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mlmcuq.store.result import CORE_USES, Result


class Accounts:
    """Adds this run's wall seconds and core-seconds to those of the runs before it."""

    def __init__(self, result: Result, ranks: int, started: float, now: Callable[[], float]) -> None:
        self._result, self._ranks, self._started, self._now = result, ranks, started, now
        self._wall, self._core = dict(result.seconds), dict(result.core_seconds)
        self._begun = now()
        self._setup = self._unused = self._working = 0.0

    @property
    def elapsed(self) -> float:
        return self._wall["total"] + self._now() - self._started

    @contextmanager
    def working(self) -> Iterator[None]:
        """While rank 0 works or waits like any other. The rest of its time is coordination."""
        begun = self._now()
        yield
        self._working += self._now() - begun

    def built(self, core_seconds: float) -> None:
        self._setup += core_seconds

    def unused(self, core_seconds: float) -> None:
        self._unused += core_seconds

    def settle(self, workers: int) -> None:
        """Updates the result. Ranks build at different times, so set-up's wall time is their mean."""
        result, ranks, running = self._result, self._ranks, self._now() - self._begun
        setup = self._setup / workers
        result.ranks = ranks
        result.seconds = {
            "total": self.elapsed,
            "setup": self._wall["setup"] + setup,
            "sampling": self._wall["sampling"] + max(running - setup, 0),
        }
        spent = {
            "total": ranks * (self._now() - self._started),
            "startup": ranks * (self._begun - self._started),
            "setup": self._setup,
            "unused": self._unused,
            "coordination": running - self._working * (workers == ranks),
        }
        core = {use: self._core.get(use, 0.0) + seconds for use, seconds in spent.items()}
        core["sampling"] = float(sum(level.sample_seconds.sum() for level in result.levels))
        # A killed run's samples are in its journal, but its clock stopped at its last snapshot.
        core["total"] = max(core["total"], sum(core[use] for use in CORE_USES))
        result.core_seconds = {use: float(core[use]) for use in ("total", *CORE_USES)}
