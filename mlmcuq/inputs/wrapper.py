"""An input whose values are a function of another's, level by level. It takes the other's normals."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Directions, Input, Sampler, Sites, Span, ability
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.rank_group import RankGroup
from mlmcuq.report.document import Table


@dataclass(frozen=True, eq=False)
class WrappedField:
    source: Any
    """The source's field."""
    change: Callable[[Lanes], Lanes]
    """From that field's values, which it may overwrite, to those at the sites."""


class WrappedSampler(Sampler):
    def __init__(self, fields: Sequence[WrappedField], source: Sampler) -> None:
        super().__init__(fields, source.noise_size)
        self.source, self.noise_start = source, source.noise_start

    @property
    def spans(self) -> list[Span]:
        return self.source.spans

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        return self.source.on_grids(normals)

    def at_points(self, on_grids: Sequence[Lanes]) -> list[Lanes]:
        found = self.source.at_points(on_grids)
        return [field.change(values) for field, values in zip(self.fields, found, strict=True)]

    def transposed(self, slopes: Lanes) -> Lanes:
        return self.source.transposed(ability(self.fields[0].change, "transposed")(slopes))

    def directions(self, group: RankGroup) -> Directions:
        return self.source.directions(group)

    def restriction(self, coarse: "WrappedSampler") -> tuple[Any, Any]:
        return self.source.restriction(coarse.source)


class Adapter(Input):
    """An input that is made from another, and is described as that one is."""

    def __init__(self, source: Input) -> None:
        self.source = source
        self.random, self.median, self.order = source.random, source.median, source.order

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        return self.source.cost(level, ranks)

    def cells_per_range(self, level: Level) -> float:
        return self.source.cells_per_range(level)

    def maps(self, mesh: Mesh, theta: Floats) -> dict[str, Floats]:
        return self.source.maps(mesh, theta)

    @property
    def files(self) -> Mapping[str, Path]:
        return self.source.files

    @property
    def facts(self) -> Mapping[str, Any]:
        return self.source.facts

    @property
    def identity(self) -> Mapping[str, Any]:
        return self.source.identity

    @property
    def boreholes(self) -> list[tuple[str, Any]]:
        return self.source.boreholes

    @property
    def notes(self) -> Sequence[str]:
        return self.source.notes

    @property
    def warnings(self) -> Sequence[str]:
        return self.source.warnings

    @property
    def lines(self) -> Sequence[Table | str]:
        return self.source.lines


class Wrapper(Adapter):
    """All that a subclass does not change is the source's."""

    needs_all_points = True

    def __init__(self, source: Input) -> None:
        super().__init__(source)
        self.adds_detail = source.adds_detail

    @abstractmethod
    def wrap(self, level: Level, sites: Sites, watch: Stopwatch) -> WrappedField:
        """At sites that want no means. It must depend on this level alone, or the estimate is biased."""

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> WrappedField:
        field = self.wrap(level, replace(sites, means=None), watch)
        if sites.means is None:
            return field
        means = LaneMatrix(sites.means)
        return WrappedField(field.source, lambda values: means @ field.change(values))

    def couple(self, fields: Sequence[WrappedField]) -> Sampler:
        return WrappedSampler(fields, self.source.couple([field.source for field in fields]))

    def for_levels(self, levels: Sequence[Level], required: int) -> Self:
        placed = copy.copy(self)
        placed.source = self.source.for_levels(levels, required)
        return placed

    def libraries_for(self, levels: Sequence[Level]) -> set[str]:
        return self.source.libraries_for(levels)

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        return self.source.resolutions(levels)

    @property
    def expectations(self) -> Mapping[str, float]:
        return self.source.expectations

    def probe(self, fields: Sequence[WrappedField]) -> Callable[[Lanes], list[Floats]]:
        return self.source.probe([field.source for field in fields])
