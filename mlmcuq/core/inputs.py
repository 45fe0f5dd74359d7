"""A random input: a map from standard normals to values at a model's sites. It draws nothing itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import EllipsisType
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import InputError, Key
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.remarks import Remarks
from mlmcuq.estimators.goal import Ladder
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.rank_group import SERIAL, RankGroup

MOST_DIRECTIONS = 64
NOT_NESTED = "mlmcmc needs nested levels, and the random field's grids on these are not"


@dataclass(frozen=True, eq=False)
class Sites:
    """Where a model wants its inputs.

    The mesh may list a cell again, for a point of it that a quantity reads. So assemble on `whole`.
    """

    mesh: Mesh
    points: Floats
    """(the mesh's cells, points per cell, dimension)."""
    group: RankGroup = SERIAL
    whole: Mesh | None = None
    cells: Ints | EllipsisType = ...
    """If some cells are inactive: the mesh with them, and the others' numbers in it."""
    means: Sparse | None = None
    """(values, points), if it wants weighted means of the values at the points."""
    by_firedrake: bool = False
    """Whether the input, too, is to take its slow reference path."""
    further: Floats | None = None
    """(points, dimension), whose values follow the others'. Only an input that has a `prior` gets any."""

    @classmethod
    def at_centres(cls, mesh: Mesh, group: RankGroup = SERIAL) -> "Sites":
        return cls(mesh, mesh.centres[:, None], group)

    def with_points(self, cells: Ints, points: Floats) -> "Sites":
        """With each of those cells once more, in its regions, and with all its points at the given one."""
        mesh, whole, count = self.mesh, self.whole or self.mesh, len(self.mesh.cells)
        regions = {
            name: np.append(members, count + np.flatnonzero(np.isin(cells, members)))
            for name, members in mesh.regions.items()
        }
        numbers = np.arange(len(whole.cells))[self.cells]
        return replace(
            self,
            mesh=replace(mesh, cells=np.vstack([mesh.cells, mesh.cells[cells]]), regions=regions),
            points=np.vstack([self.points, np.repeat(points[:, None], self.points.shape[1], axis=1)]),
            whole=whole,
            cells=np.append(numbers, numbers[cells]),
        )

    @property
    def positions(self) -> Floats:
        """(points, dimension)."""
        return self.points.reshape(-1, self.points.shape[-1])

    @property
    def all_positions(self) -> Floats:
        return self.positions if self.further is None else np.vstack([self.positions, self.further])


@dataclass(frozen=True, eq=False)
class Setting:
    """What an input may need of the study round it."""

    folder: Path
    """The config's."""
    meshes: RefinedMeshes
    """Those of the finest level."""
    coefficient: Callable[[Mesh, Floats, Key], Floats]
    """`Equation.fixed_coefficient`, for the config's model."""
    zone: Mesh | None = None
    """Its mesh, if the input holds there alone."""


class Prior(Protocol):
    """The law of a Gaussian θ, to which each level's field tends."""

    mean: float
    variance: float
    rough_within: float
    """The covariance is smooth at scaled distances beyond this one."""

    def scaled(self, points: Floats) -> Floats:
        """Into coordinates in which the covariance falls alike in all directions."""

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """(first, second), between two sets of points (points, dimension)."""


class Span(NamedTuple):
    """So many normals, from that one on. Each `branch` but the empty one is an independent stream."""

    start: int
    size: int
    branch: tuple[int, ...] = ()


class Source(NamedTuple):
    """An independent part of an input, as a user names it."""

    name: str
    law: Any = None
    """If it is a single number."""


class Directions(Protocol):
    """The leading directions of a sampler's noise, from coarse scales to fine, for quasi-Monte Carlo.

    With orthonormal directions U, the normals z + U (q − Uᵀ z) have the coordinates q along them, and
    are z elsewhere. If q is standard normal, so are they: the choice of U changes the variance of an
    estimate, and never its mean.
    """

    count: int

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        """Gives the normals those coordinates (blocks, count, LANES), in place."""


class FirstNormals:
    """For noise that is in order already."""

    def __init__(self, size: int, most: int = MOST_DIRECTIONS) -> None:
        self.count = min(size, most)

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        normals[:, : self.count] = coordinates


class NoGradientError(Exception):
    """A part cannot give its derivative."""


def ability(part: Any, name: str) -> Any:
    """The method by which a part takes a gradient back, which it need not have."""
    if not hasattr(part, name):
        raise NoGradientError
    return getattr(part, name)


class Sampler:
    """One input on some levels, coupled through their normals. Its lists are by level, finest first.

    This one takes fields that all read the same normals, each by its `at_points`.
    """

    stream = 0
    """Samplers that share one take their normals from it in turn. Another leaves theirs as they are."""
    noise_start = 0
    """It takes `noise_size` of a sample's normals, from this one on. A rank that is alone takes all."""

    def __init__(self, fields: Sequence[Any], noise_size: int) -> None:
        self.fields, self.noise_size = fields, noise_size

    @property
    def spans(self) -> list[Span]:
        """Where its normals come from, in turn."""
        return [Span(self.noise_start, self.noise_size)]

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        """The input in the sampler's own terms."""
        return [normals] * len(self.fields)

    def at_points(self, on_grids: Sequence[Lanes]) -> list[Lanes]:
        """From those to new arrays of its values at the sites."""
        return [field.at_points(values) for field, values in zip(self.fields, on_grids, strict=True)]

    def __call__(self, normals: Lanes) -> list[Lanes]:
        return self.at_points(self.on_grids(normals))

    def transposed(self, slopes: Lanes) -> Lanes:
        """From a gradient by the finest level's values, which it may change, to that by the normals.

        Only a sampler that is affine has one, and only on one rank. Others raise `NoGradientError`.
        """
        if not self.noise_size:
            return slopes[:, :0]
        found: Lanes = ability(self.fields[0] if self.fields else None, "transposed")(slopes)
        return found

    def directions(self, group: RankGroup) -> Directions:
        """They depend on the levels alone, and not on the group."""
        return FirstNormals(self.noise_size)

    def restriction(self, coarse: Any) -> tuple[Any, Any]:
        """R and Rᵀ on lanes, to the fewer normals of the level below, each level taken alone. R Rᵀ = I."""
        raise InputError(NOT_NESTED, ("levels",))


class Input(Remarks, ABC):
    random = True
    median = 1.0
    """Of exp(θ)."""
    order = math.inf
    """Its roughness lets the bias fall as h to this power at best."""
    mild = False
    """Whether its contrasts are surely too low for rounding to matter, and its `cost` has all its memory."""
    adds_detail = False
    """Whether a finer level's realisation is drawn as detail on the coarser one's."""
    needs_all_points = False
    """Whether weighted means of it cost as much as its values at all the points."""

    @abstractmethod
    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> Any:
        """Its field on one level. That is built once, for the level's own samples and the next level's."""

    @abstractmethod
    def couple(self, fields: Sequence[Any]) -> Sampler:
        """Each field must keep exactly its law, whichever others it is coupled with."""

    def variances(self, field: Any, sites: Sites) -> Floats:
        """If it is Gaussian and takes `facies`: the exact variance of each value of a field from `at`."""
        raise NotImplementedError

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        return Cost()

    def cells_per_range(self, level: Level) -> float:
        return math.inf

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        return [(sum(self.cells_per_range(level) < 2 for level in levels), Ladder.unresolved)]

    def for_levels(self, levels: Sequence[Level], required: int) -> Self:
        """The same law, once it is known which levels may be used, and how many must."""
        return self

    def for_model(self, setting: Setting) -> Self:
        """After `for_levels`, once the model has been checked. It may read files."""
        return self

    def maps(self, mesh: Mesh, theta: Floats) -> dict[str, Floats]:
        """What `mlmc sample` shows of it on the mesh's cells, beside θ."""
        return {}

    @property
    def boreholes(self) -> list[tuple[str, Any]]:
        """Where it was measured: each place's name, which may be empty, and its point."""
        return []

    @property
    def files(self) -> Mapping[str, Path]:
        """All that it reads, by their names in the config."""
        return {}

    @property
    def prior(self) -> Prior:
        """If it can be conditioned on measurements."""
        raise NotImplementedError

    @property
    def sources(self) -> list[Source]:
        """In the order of their normals."""
        return [Source("field")] * self.random

    def source_sizes(self, sampler: Sampler) -> list[int]:
        """How many of the normals of a sampler from `couple` each source takes."""
        return [sampler.noise_size] * self.random

    def sample(self, values: Lanes, row: int) -> dict[str, float]:
        """One sample's single numbers by name, if it has any."""
        return {}

    def describe(self, values: Lanes, row: int) -> str:
        """What to tell of a sample that failed."""
        return ""

    @property
    def facts(self) -> Mapping[str, Any]:
        """What was derived from its section, for the result."""
        return {}

    @property
    def expectations(self) -> Mapping[str, float]:
        """The names and exact means of what `probe` measures of the input itself."""
        return {}

    def probe(self, fields: Sequence[Any]) -> Callable[[Lanes], list[Floats]]:
        """From normals to each field's (samples, expectations)."""
        raise NotImplementedError
