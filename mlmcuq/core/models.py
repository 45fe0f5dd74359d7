"""A model: an equation before any level is built, and on each level a map from inputs to quantities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.config.errors import InputError, Key, RunError
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, NoGradientError, Sites
from mlmcuq.core.origin import Origin
from mlmcuq.core.remarks import Remarks
from mlmcuq.estimators.fields import Vertices
from mlmcuq.meshes.levels import Level, halvings
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.rank_group import RankGroup

LARGEST = 1e70
"""Sums of the samples' fourth powers must stay finite."""

Inputs = Mapping[str, Lanes]
"""By name, each input's values at a model's sites. The model may change them."""
Shown = tuple[Mesh, dict[str, Floats], dict[str, Floats]]
"""A mesh, with values by name at its points and on its cells."""
Viewer = Callable[[Inputs], Iterator[Shown]]
"""From one block of inputs to each lane's realisation, solved when it is asked for."""
Adjoint = Callable[[Inputs], tuple[Lanes, Callable[[Lanes], Lanes]]]
"""From inputs to some quantities (blocks, quantities, LANES), which are not finite where a solve fails.
With them comes the map from a gradient by those to that by θ. It serves until the next call."""


class SampleError(RunError):
    """A sample has no value. That stops the run, since a redraw would bias the mean."""

    def __init__(self, cause: str, row: int = 0, key: Key = ()) -> None:
        """`row` counts among the samples that were wanted, and `key` is the part of the config at fault."""
        super().__init__(cause, row, key)
        self.cause, self.row, self.key = cause, row, key

    def __str__(self) -> str:
        return self.cause

    def of_sample(self, first: int, level: int) -> RunError:
        return RunError(f"sample {first + self.row} of level {level} failed: {self.cause}")


@dataclass(frozen=True, eq=False)
class Outputs:
    """Of one level, for the wanted samples."""

    values: Floats
    """(samples, quantities), the same on every rank. NaN for a sample that could not be solved."""
    field: Floats | None = None
    """(samples, values): those of each map in turn, on a group's first rank, if there are maps."""
    iterations: int = 0
    solves: int = 0
    """Those that the iterations took, if spare lanes were solved too."""
    budget: Floats | None = None
    """(samples, terms): the net inflows of the model's water budget, the same on every rank."""


class Model(ABC):
    """One level's. It serves that level's samples, and the coarse half of the next level's."""

    solver: str
    cells: int
    dofs: int
    """As built, without inactive cells."""
    width: int
    """How many values of a sample it holds at once, which decides how many samples stay in cache."""
    warnings: Sequence[str] = ()
    """What building it showed, for the result."""
    budget: Mapping[str, Any] = MappingProxyType({})
    """The terms of its water budget, by their names, which are the same on every level."""

    @abstractmethod
    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        """The lanes outside `wanted` are spare. On a group this is collective."""

    def adjoint(self, columns: Sequence[int]) -> Adjoint:
        """For those quantities, before any transform, and on one rank."""
        raise NoGradientError

    def try_median(self, median: float) -> None:  # noqa: B027
        """Refuses what no sample could give, judging by a field that is exp(θ) = median."""


class Equation(Remarks, ABC):
    """A config's model on meshes. Making one checks it, and may read files."""

    preview_depth = 1
    """How many levels past those that every run builds may give the report's picture."""

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        """Of the config's `levels`, the first so many are `dropped`."""
        self.config, self.random = config, any(part.random for part in inputs.values())
        self.section: Any = config.model
        self.levels = levels[dropped:]
        self.origin, self.names = Origin(config.model), list(config.quantities)

    @abstractmethod
    def cost(self, level: Level, ranks: int = 1) -> Cost: ...

    @abstractmethod
    def model(self, level: Level, group: RankGroup, watch: Stopwatch) -> tuple[Model, Sites]: ...

    @abstractmethod
    def viewer(self, level: Level) -> tuple[Viewer, Sites]: ...

    def fixed_coefficient(self, given: Any, mesh: Mesh, points: Floats, key: Key) -> Floats:
        """What exp(θ) multiplies at the points, for the config's `key`. It is 0 where the model is inactive.

        `given` is the model's section as written, with any parameters still in it. The mesh lists a cell that
        holds each point. Of an anisotropic k, this is the first value.
        """
        raise InputError(f"a model of kind {self.config.model.kind} takes no measurements of k", key)

    def vertices(self, models: Sequence[Any]) -> Vertices:
        """Where the first one's `Outputs.field` lies, and how the second's, if any, gives values there."""
        raise NotImplementedError

    def expected_rate(self, coarse: Level, fine: Level, order: float) -> float:
        """The bias falls as h^(2p), unless the inputs allow only a lower order."""
        return min(2 * coarse.degree, order) * halvings(coarse, fine)

    def settle(self, first_sample: Callable[[], tuple[Any, Inputs]], world: RankGroup) -> Self:
        """With what only running it can show. `first_sample` gives level 0's model and inputs."""
        return self

    def for_picture(self) -> Self:
        """The quickest way to one realisation."""
        return self
