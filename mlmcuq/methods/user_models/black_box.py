"""The levels of a model that takes standard normals and keeps its meshes to itself."""

import math
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import IDLE_RANK_BYTES, Cost, Stopwatch
from mlmcuq.core.groups import Groups
from mlmcuq.core.hierarchy import Hierarchy, LevelInfo, required_levels
from mlmcuq.core.models import Outputs, SampleError
from mlmcuq.estimators.goal import Ladder
from mlmcuq.inputs.joint import InOrder
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.origin import UserOrigin
from mlmcuq.methods.user_models.values import ASSUMED_RATE, agreed_names, check_finite, rate_notes
from mlmcuq.parallel.machine import memory_per_rank
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.document import Document, Table, amount, number
from mlmcuq.simulation.chunks import blocks_within

NORMALS_AT_ONCE = 2**21
"""A model that loops over time steps in Python needs many rows in a call to be fast."""
LEAST_GROWTH = 2
"""Of the work from level to level, where the noise grows less."""
BYTES_PER_NORMAL = 4 * 8 * LANES
"""A block as drawn and as rows, and twice as much for the model."""


class BlackBox(Protocol):
    """Its methods raise `ModelError`."""

    key: Key
    """Where the config names it."""
    name: str
    weak_rate: float | None

    def noise_size(self, level: int) -> int: ...

    def cost(self, level: int) -> float | None: ...

    def names(self, noise: Floats) -> list[str]:
        """It may take those samples of level 0 to find them."""

    def sample(self, level: int, noise: Floats, names: list[str], halves: int) -> Floats:
        """(halves, samples, names), the fine half first. It may change the noise."""


@dataclass(frozen=True)
class Step:
    """A level with no mesh."""

    number: int
    noise_size: int = 0
    cost: float | None = None
    cells = dofs = nodes = degree = 0


class BlackBoxSimulator:
    def __init__(self, model: BlackBox, steps: Sequence[Step], names: list[str]) -> None:
        self._model, self._level, self._halves, self._names = model, steps[0].number, len(steps), names
        self.samplers = [InOrder([], steps[0].noise_size)]
        self.blocks = blocks_within(NORMALS_AT_ONCE, steps[0].noise_size)

    def evaluate(self, normals: Sequence[Lanes], wanted: slice, watch: Stopwatch) -> list[Outputs]:
        noise = as_rows(normals[0])[wanted]
        watch.ended("noise")
        try:
            halves = self._model.sample(self._level, noise, self._names, self._halves)
            watch.ended("solve")
            check_finite(halves, self._names)
        except ModelError as error:
            raise SampleError(str(error), error.row or 0) from None
        return [Outputs(values) for values in halves]


def black_box(config: Config, folder: Path) -> Hierarchy:
    dropped = config.most_levels - 1 if config.estimator.finest_only else 0
    steps = [Step(number) for number in range(dropped, config.most_levels)]
    required, source = required_levels(config, len(steps)), UserOrigin(config.model, folder)
    return BlackBoxHierarchy(config=config, levels=steps, required=required, dropped=dropped, source=source)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlackBoxHierarchy(Hierarchy):
    """Its levels have no sizes, and it has no model, before it is settled."""

    source: UserOrigin
    model: Any = None
    given_names: list[str] = field(default_factory=list)
    ending: str = ""
    """Why the model has fewer levels than the config allows."""

    @property
    def origin(self) -> UserOrigin:
        return self.source

    @property
    def names(self) -> list[str]:
        return self.given_names

    @property
    def random(self) -> bool:
        return True

    @property
    def notes(self) -> list[str]:
        return rate_notes(self._given_rate) * (len(self.levels) > 1)

    @property
    def _given_rate(self) -> float | None:
        return self.source.section.weak_rate or self.model.weak_rate

    def expected_rate(self, index: int) -> float:
        return self._given_rate or ASSUMED_RATE

    def cost(self, index: int, ranks: int = 1) -> Cost:
        size = self.levels[index].noise_size
        return Cost(1e-8 * max(size, 1), BYTES_PER_NORMAL * size)

    def work(self, count: int) -> list[float]:
        levels = self.levels[:count]
        if all(level.cost for level in levels):
            return [1e-6 * level.cost / levels[0].cost for level in levels]
        work = [0.0]
        for index in range(count):
            work.append(max(self.cost(index).seconds, LEAST_GROWTH * work[-1]))
        return work[1:]

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        largest = max(self.cost(index).bytes for index in range(count))
        return Groups((1,) * count, IDLE_RANK_BYTES / 2 + largest)

    def ladder(self, count: int) -> Ladder:
        ladder = super().ladder(count)
        return replace(ladder, black_box=True, limit=self.ending.partition("\n")[0] or ladder.limit)

    def size_of(self, index: int) -> str:
        return f"takes {self.levels[index].noise_size:,} normals"

    def number(self, index: int) -> int:
        return self.levels[index].number

    def overview(self, ranks: int, memory: float) -> Document:
        work = self.ladder(len(self.levels)).work
        uses = ["always"] * self.required + ["if needed"] * len(work)
        rows = [
            [str(level.number), f"{level.noise_size:,}", amount(cost / work[0]), use]
            for level, cost, use in zip(self.levels, work, uses, strict=False)
        ]
        return [
            Table("Levels", ["level", "normals", "work", "used"], rows),
            f"The bias is taken to fall at a rate α of at most {number(self.expected_rate(1))}.",
            *[f"Note: {self.ending}."] * bool(self.ending),
        ]

    def settle(self, world: RankGroup, memory: float) -> Self:
        model, steps, ending = pkgutil.resolve_name(self.source.section.client)(self.source), [], ""
        for index, level in enumerate(self.levels):
            try:
                steps.append(Step(level.number, model.noise_size(level.number), model.cost(level.number)))
            except ModelError as error:
                ending = f"the model has no level {level.number}: {error}"
                if index < self.required:
                    raise InputError(ending, model.key) from None
                break
        sized = replace(self, model=model, levels=steps, ending=ending)
        sized.check_memory(1, self.config.parallel.memory or memory_per_rank(1))

        def first_names() -> list[str]:
            normals = kernels.normals(self.config.seed, 0, 0, 1, model.noise_size(0))
            return model.names(as_rows(normals)[:2].copy())

        return replace(sized, given_names=agreed_names(first_names, world))

    def build(self, index: int, group: RankGroup, watch: Stopwatch) -> Step:
        return self.levels[index]

    def couple(
        self, index: int, built: Sequence[Step], group: RankGroup, probed: bool = False
    ) -> BlackBoxSimulator:
        return BlackBoxSimulator(self.model, built, self.names)

    def describe(self, index: int, built: Sequence[Step], group: RankGroup) -> LevelInfo:
        return LevelInfo(self.config.model.kind, 0, 0)
