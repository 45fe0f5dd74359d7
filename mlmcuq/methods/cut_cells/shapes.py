"""Random shapes: from standard normals to parameters, and from those to a level set."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Lanes, as_rows
from mlmcuq.config.expressions import evaluate_with
from mlmcuq.config.intervals import Interval
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input, Sampler, Sites, Source
from mlmcuq.core.parameters import quantile
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.cut_cells import popcorn
from mlmcuq.methods.cut_cells.primitives import helpers
from mlmcuq.methods.cut_cells.section import Geometry

FAR = np.array([-9.0, 9.0])
"""No normal that is drawn lies outside."""


class ShapeInput(Input):
    """It knows no mesh, so both halves of a sample, and all levels, take the same parameters."""

    def __init__(self, section: Geometry, dimension: int) -> None:
        self.section, self._laws, self._dimension = section, list(section.parameters.values()), dimension
        self._has_popcorn = section.has_popcorn
        self.noise_size = len(self._laws) + popcorn.noise_size(dimension) * self._has_popcorn
        self.random = self.noise_size > 0

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> "ShapeInput":
        return self

    def couple(self, fields: Sequence[Any]) -> Sampler:
        return Sampler(fields, self.noise_size)

    @property
    def sources(self) -> list[Source]:
        named = [Source(name, law) for name, law in self.section.parameters.items()]
        return named + [Source("popcorn")] * self._has_popcorn

    def source_sizes(self, sampler: Sampler) -> list[int]:
        return [1] * len(self._laws) + [self.noise_size - len(self._laws)] * self._has_popcorn

    def sample(self, values: Floats, row: int) -> dict[str, float]:
        return dict(zip(self.section.parameters, values[row].tolist(), strict=False))

    def describe(self, values: Floats, row: int) -> str:
        return Shapes(self.section, self._dimension, values).describe(row)

    def at_points(self, normals: Lanes) -> Floats:
        """From (blocks, noise_size, LANES) to (samples, parameters): the named ones, then the popcorn's."""
        rows = as_rows(normals)
        columns = [quantile(law, rows[:, i].copy()) for i, law in enumerate(self._laws)]
        if self._has_popcorn:
            columns.append(popcorn.parameters(rows[:, len(self._laws) :], self._dimension))
        return np.column_stack([rows[:, :0], *columns])


@dataclass(frozen=True, eq=False)
class Shapes:
    """A run of samples, as the embedded model sees them."""

    section: Geometry
    dimension: int
    parameters: Floats
    """(samples, parameters)."""

    @classmethod
    def median(cls, section: Geometry, dimension: int) -> "Shapes":
        sampler = ShapeInput(section, dimension)
        return cls(section, dimension, sampler.at_points(np.zeros((1, sampler.noise_size, LANES)))[:1])

    @classmethod
    def trial(cls, section: Geometry, dimension: int, count: int = LANES) -> "Shapes":
        """The same ones for every seed."""
        sampler = ShapeInput(section, dimension)
        normals = kernels.normals(0, 0, 0, -(-count // LANES), sampler.noise_size)
        return cls(section, dimension, sampler.at_points(normals)[:count])

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def level_set(self) -> float | str:
        return self.section.level_set

    def evaluate(self, value: float | str, position: Sequence[Floats], samples: Ints) -> Floats:
        """At `position`, which has an array for each axis. All the arrays broadcast together."""
        shape = np.broadcast_shapes(samples.shape, *(along.shape for along in position))
        if not isinstance(value, str):
            return np.full(shape, value)
        return np.broadcast_to(self.unchecked(value, position, samples), shape)

    def unchecked(self, text: str, position: Sequence[Any], samples: Ints) -> Any:
        """The same for arrays or intervals, with the shape of those that the text uses."""
        names = {name: self.parameters[samples, i] for i, name in enumerate(self.section.parameters)}
        of_popcorn = popcorn.bounds if isinstance(position[0], Interval) else popcorn.level_set
        return _evaluate(
            text, position, names, functools.partial(of_popcorn, self._popcorns, self.dimension, samples)
        )

    def describe(self, sample: int) -> str:
        """With every digit, so that the shape can be made again."""
        named = zip(self.section.parameters, self.parameters[sample], strict=False)
        parts = [f"{name} = {float(value)!r}" for name, value in named]
        if self.section.has_popcorn:
            parts.append(popcorn.describe(self._popcorns[sample], self.dimension))
        return ", ".join(parts) or "no random parameters"

    @property
    def _popcorns(self) -> Floats:
        return self.parameters[:, len(self.section.parameters) :]


def for_any_shape(section: Geometry, text: str, position: Sequence[Any]) -> Any:
    """Bounds that hold for all the parameters' values. A text that uses none may be given arrays too."""
    names = {name: Interval.between(*quantile(law, FAR)) for name, law in section.parameters.items()}
    return _evaluate(text, position, names, lambda at: Interval.between(-np.inf, np.inf, at))


def _evaluate(
    text: str, position: Sequence[Any], names: dict[str, Any], of_popcorn: Callable[..., Any]
) -> Any:
    in_space = [*position, 0.0][:3]
    functions = helpers(in_space, [len(position)], of_popcorn)
    return evaluate_with(text, dict(zip("xyz", in_space, strict=True)) | names, functions)
