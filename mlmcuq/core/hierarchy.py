"""What a hierarchy is: a config's levels, whose sizes, costs and rates are known before any is built."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

from mlmcuq.arrays import Lanes
from mlmcuq.config.errors import InputError
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch, readable_bytes
from mlmcuq.core.groups import Groups, choose_groups
from mlmcuq.core.inputs import Input, Sampler
from mlmcuq.core.models import Outputs, Viewer
from mlmcuq.core.origin import Origin
from mlmcuq.core.remarks import Remarks
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.goal import Ladder
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.document import Document
from mlmcuq.store.landmarks import Landmark

KEPT_LEVELS = 3
"""A run has at least so many levels, which a rate needs, unless its config says otherwise."""
REUSED = ". Raise it, and the samples are reused"


@dataclass(frozen=True)
class LevelInfo:
    solver: str
    cells: int
    dofs: int
    """As built, without inactive cells."""
    vertices: Vertices | None = None
    """If a quantity is a field."""
    warnings: Sequence[str] = ()
    budget: Sequence[str] = ()
    """The names of the water budget's terms."""


@dataclass(frozen=True)
class View:
    """A level that is built to be looked at."""

    viewer: Viewer
    fields: Mapping[str, Any]


class Simulator(Protocol):
    """Some levels, built and coupled."""

    blocks: int
    """How many it is best given at once."""

    @property
    def samplers(self) -> Sequence[Sampler]:
        """Each takes its part of a sample's normals, in this order."""

    def evaluate(self, normals: list[Lanes], wanted: slice, watch: Stopwatch) -> list[Outputs]:
        """Finite and transformed, finest level first. Otherwise it raises `SampleError`.

        It may empty the list, so that normals which nobody else holds are freed before the solves.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class Hierarchy(Remarks, ABC):
    config: Config
    levels: Sequence[Any]
    """Those that may be used, coarsest first. Each has cells, dofs, nodes and a degree."""
    required: int
    dropped: int = 0
    """How many coarser ones go unused."""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    choosing: bool = False
    """Whether a pilot is still to say which of the levels pay."""
    hashes: Mapping[str, str] = field(default_factory=dict)
    """Of what is known only once it is settled, and a resumed run must find again."""
    from_finest: ClassVar[bool] = False
    """Whether fewer levels are the finest ones, and not the coarsest."""
    has_gradients: ClassVar[bool] = False
    """Whether one rank of a group can build a level alone, to ask its model for gradients."""
    settling: str = ""
    """What to tell the user while `settle` takes its time."""

    @property
    @abstractmethod
    def origin(self) -> Origin: ...

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the quantities. A user's model has none before it is settled."""

    @abstractmethod
    def cost(self, index: int, ranks: int = 1) -> Cost: ...

    @abstractmethod
    def expected_rate(self, index: int) -> float:
        """α from the level before to this one."""

    @abstractmethod
    def overview(self, ranks: int, memory: float) -> Document:
        """What `mlmc check` shows, for a run on so many ranks with so many bytes each."""

    @abstractmethod
    def settle(self, world: RankGroup, memory: float) -> Self:
        """Finds what only a run can: coarse spaces, a pilot's choice, a user's names. It is collective."""

    @abstractmethod
    def build(self, index: int, group: RankGroup, watch: Stopwatch) -> Any:
        """One level, once it is settled."""

    @abstractmethod
    def couple(self, index: int, built: Sequence[Any], group: RankGroup, probed: bool = False) -> Simulator:
        """That level and any below it, finest first. A `probed` one adds the `expectations`' columns."""

    @abstractmethod
    def describe(self, index: int, built: Sequence[Any], group: RankGroup) -> LevelInfo: ...

    def views(self) -> list[View]:
        """Of every level, on one rank."""
        return []

    def view(self, index: int, most_cells: int) -> View | None:
        """Of one level, unless that would take a mesh with more cells."""
        return None

    def preview(self) -> "Hierarchy | None":
        """The same problem on one small level, if there is one."""
        return None

    @property
    def landmarks(self) -> list[Landmark]:
        """What the report marks on its maps."""
        return []

    @property
    def time_unit(self) -> str | None:
        """If the model's own files name one."""
        return None

    @property
    def random(self) -> bool:
        return any(part.random for part in self.inputs.values())

    @property
    def files(self) -> dict[str, Path]:
        """All that is read, by their names in the config."""
        return self.sampler_files | self.origin.files

    @property
    def sampler_files(self) -> dict[str, Path]:
        return {name: path for part in self.inputs.values() for name, path in part.files.items()}

    @property
    def libraries(self) -> set[str]:
        return set()

    @property
    def expectations(self) -> dict[str, float]:
        return {name: mean for part in self.inputs.values() for name, mean in part.expectations.items()}

    def start_libraries(self) -> None:
        """All ranks must do this together, even those that will build nothing."""

    def size_of(self, index: int) -> str:
        return f"has {self.levels[index].cells:,} cells"

    def number(self, index: int) -> int:
        """By which a message names the level."""
        return index

    def work(self, count: int) -> list[float]:
        """Of one sample on each of so many levels, in any one unit."""
        solves = [self.cost(index).seconds for index in range(count)]
        return [fine + coarse for fine, coarse in zip(solves, [0.0, *solves], strict=False)]

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        """With so many levels in use, on ranks that have so many bytes each."""
        return self._groups(count, self.config.group_sizes, ranks, memory)

    def check_memory(self, ranks: int, memory: float) -> None:
        if (needed := self.groups(self.required, ranks, memory).bytes) <= memory:
            return
        index, each = self.required - 1, f" on each of {ranks:,} ranks" * (ranks > 1)
        cause = (
            f"too large for memory: level {self.number(index)} {self.size_of(index)} and needs about "
            f"{readable_bytes(needed)}{each}, but {readable_bytes(memory)} is free. "
            f"Use fewer levels, {'a coarser mesh, ' * bool(self.config.mesh)}or more machines."
        )
        if ranks > max(self.config.parallel.group_size or [ranks]):
            raise InputError(f"{cause} Or let larger groups share a sample.", ("parallel", "group_size"))
        first = self.config.mesh and not self.dropped and self.groups(1, ranks, memory).bytes > memory
        raise InputError(cause, ("mesh",) if first else ("levels",))

    def ladder(self, count: int) -> Ladder:
        """What an estimator is told of so many levels."""
        return Ladder(
            work=tuple(self.config.model.work(count) or self.work(count)),
            expected_rates=(math.nan, *map(self.expected_rate, range(1, count))),
            least=self.required,
            adaptive=not self.config.fixed_levels,
            pilot=32 if self.random else 8,
            limit=f"levels.max allows no finer level than {len(self.levels) - 1}{REUSED}",
        )

    def _groups(self, count: int, given: Sequence[int] | None, ranks: int, memory: float) -> Groups:
        unknowns = [level.nodes for level in self.levels[:count]]
        return choose_groups(unknowns, self.cost, given, ranks, memory)


def required_levels(config: Config, available: int) -> int:
    return available if config.fixed_levels else min(KEPT_LEVELS, available)
