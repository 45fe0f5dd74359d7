"""What an estimator's section stands for: its checks before a run, and its strategy during one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.estimators.goal import Goal, Ladder
from mlmcuq.report.document import Document
from mlmcuq.store.result import Result


@dataclass(frozen=True)
class Job:
    goal: Goal
    ladder: Ladder
    sizes: Sequence[tuple[int, int, int]]
    """Cells, dofs and degree of each level of the ladder."""
    groups: Sequence[Sequence[int]]
    """With the levels up to each in use, how many ranks share a sample of each of them."""
    measured_cost: bool = False
    warnings: Sequence[str] = ()
    """Those that are known beforehand."""
    costly_calls: bool = False
    """Whether it is a user's model, which takes any number of samples, and may be slow even for one."""


class Estimation(ABC):
    """It is made from a `Plan`, which checks it."""

    store: Callable[[Path, Result, bool], Any]
    """The class that keeps its result."""
    most_ranks = 2**31
    """That it can keep busy."""
    files: Mapping[str, Path] = {}

    def __init__(self, plan: Any) -> None:
        self.plan = plan

    @property
    def identity(self) -> Mapping[str, Any]:
        """What it adds to the result's."""
        return {}

    def kept_keys(self, earlier: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        """Values for keys that its section leaves out, from the identity that `earlier` reads of a result."""
        return {}

    def hierarchy(self) -> Hierarchy:
        """The one to build, which may measure more than the config's quantities."""
        return self.plan.hierarchy

    def overview(self) -> Document:
        return []

    @abstractmethod
    def surplus(self, earlier: Result) -> str:
        """What that result holds beyond this config's goal, if anything."""

    @abstractmethod
    def strategy(self, job: Job, store: Any, driver: Any, progress: Any) -> Any:
        """For the settled plan."""
