"""The plan of a model that takes standard normals and keeps its levels to itself."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, as_rows
from mlmcuq.config.errors import InputError, Key
from mlmcuq.levels.meshes import KEPT_LEVELS
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.plan import ASSUMED_RATE, OwnPlan, blamed
from mlmcuq.simulation.groups import Groups
from mlmcuq.strategies.sampling import Job
from mlmcuq.study.costs import IDLE_RANK_BYTES, readable_bytes
from mlmcuq.study.plan import located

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
    cells = dofs = degree = 0


class BlackBoxPlan(OwnPlan):
    needs_firedrake = False
    levels: list[Any]
    """Of `Step`, with no sizes before `start`."""
    model: BlackBox

    def _settle(self) -> None:
        config = self.config
        self.matern = self.expansion = self.embedding = None
        self.dropped = config.most_levels - 1 if config.estimator.kind == "mc" else 0
        self.levels = [Step(number) for number in range(self.dropped, config.most_levels)]
        self.required = len(self.levels) if config.fixed_levels else min(KEPT_LEVELS, len(self.levels))
        self.study_samples = 4096 if config.model.kind == "python" else OwnPlan.study_samples
        self.ending = ""
        """Why the model has fewer levels than the config allows."""

    @property
    def random(self) -> bool:
        return True

    @property
    def weak_rate(self) -> float:
        return self.config.model.weak_rate or self.model.weak_rate or ASSUMED_RATE

    @property
    def notes(self) -> list[str]:
        return self.rate_notes(self.config.model.weak_rate or self.model.weak_rate)

    def job(self, ranks: int, memory: float) -> Job:
        job = super().job(ranks, memory)
        return replace(job, ladder=replace(job.ladder, black_box=True))

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        largest = max(level.noise_size for level in self.levels[:count])
        return Groups((1,) * count, IDLE_RANK_BYTES / 2 + BYTES_PER_NORMAL * largest)

    def check_memory(self, ranks: int, memory: float) -> None:
        if (needed := self.groups(self.required).bytes) > memory:
            level = max(self.levels[: self.required], key=lambda level: level.noise_size)
            cause = (
                f"too large for memory: level {level.number} takes {level.noise_size:,} normals and needs "
                f"about {readable_bytes(needed)} on each rank, but {readable_bytes(memory)} is free. "
                "Use fewer levels or ranks."
            )
            with located(self.document):
                raise InputError(cause, ("levels",))

    def _load(self) -> None:
        if self.config.model.kind == "python":
            from mlmcuq.methods.user_models.python import PythonModel

            self.model = PythonModel(self.code, self.config.model)
        else:
            from mlmcuq.methods.user_models.umbridge import UmbridgeModel

            self.model = UmbridgeModel(self.config.model)
        for index, number in enumerate([level.number for level in self.levels]):
            try:
                self.levels[index] = Step(number, self.model.noise_size(number), self.model.cost(number))
            except ModelError as error:
                self.ending = f"the model has no level {number}: {error}"
                if index < self.required:
                    raise InputError(self.ending, self.model.key) from None
                del self.levels[index:]
                break
        self.check_memory(1, self.memory(1))

    def _first_names(self) -> list[str]:
        with blamed(0, 0):
            normals = kernels.normals(self.config.seed, 0, 0, 1, self.model.noise_size(0))
            return self.model.names(as_rows(normals)[:2].copy())

    def _default_work(self, count: int) -> list[float]:
        levels = self.levels[:count]
        if all(level.cost for level in levels):
            return [1e-6 * level.cost / levels[0].cost for level in levels]
        work = [0.0]
        for level in levels:
            work.append(max(1e-8 * max(level.noise_size, 1), LEAST_GROWTH * work[-1]))
        return work[1:]

    def _expected_rate(self, coarse: Any, fine: Any) -> float:
        return self.weak_rate

    def _limit(self) -> str:
        return self.ending.partition("\n")[0] or super()._limit()
