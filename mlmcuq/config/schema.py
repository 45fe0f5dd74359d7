"""The sections of a config. What needs the mesh to check is checked in `mlmcuq.study`."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.basis import Sizes, check_basis
from mlmcuq.config.distribution import Distribution
from mlmcuq.config.errors import unknown
from mlmcuq.config.estimator import Estimator
from mlmcuq.config.fields import (
    Count,
    Counts,
    Extent,
    Fault,
    Memory,
    Name,
    Position,
    Section,
    Whole,
    by_kind,
)
from mlmcuq.config.geometry import Embedded, Geometry
from mlmcuq.config.models import HIGHEST_DEGREE, Darcy, Diffusion, Gmsfem
from mlmcuq.config.own_models import OWN_KINDS
from mlmcuq.config.redistribution import Redistribute
from mlmcuq.config.samplers import Constant, KarhunenLoeve, MaternSampler, MixedSpde, Spde

MOST_LEVELS = 20
CELLS = {2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}


class Block(Section):
    """A box with sides along the axes."""

    size: Extent
    origin: Position | None = None

    @property
    def corner(self) -> list[float]:
        return self.origin or [0.0] * len(self.size)

    @model_validator(mode="after")
    def _origin_fits(self) -> Self:
        if len(self.corner) != len(self.size):
            raise Fault(f"has {len(self.corner)} numbers, but size has {len(self.size)}", "origin")
        return self


class Box(Block):
    cells: Counts
    cell: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = None

    @property
    def counts(self) -> list[int]:
        return self.cells * len(self.size) if len(self.cells) == 1 else self.cells

    @property
    def shape(self) -> str:
        return self.cell or CELLS[len(self.size)][0]

    @model_validator(mode="after")
    def _cells_fit(self) -> Self:
        dimension = len(self.size)
        if len(self.counts) != dimension:
            raise Fault(f"has {len(self.cells)} numbers, but size has {dimension}", "cells")
        if self.shape not in CELLS[dimension]:
            raise Fault(f"a {dimension}D box takes {' or '.join(CELLS[dimension])}, not {self.cell}", "cell")
        return self


class MeshSection(Section):
    rivals = ("file", "box")

    file: Name | None = None
    box: Box | None = None
    refine: Annotated[Whole, Field(le=MOST_LEVELS)] = 0


class Levels(Section):
    rivals = ("max", "count")
    needs_rival = False

    kind: Literal["refine", "meshes", "degree", "agglomerate", "basis"] = "refine"
    max: Annotated[Count, Field(le=MOST_LEVELS)] | None = None
    count: Annotated[Count, Field(le=MOST_LEVELS)] | None = None
    finer: Annotated[list[MeshSection], Field(min_length=1)] | None = None
    factor: Annotated[float, Field(ge=2, le=1e6)] | None = None
    redistribute: Redistribute | None = None
    blocks: Counts | None = None
    sizes: Sizes | None = None

    @model_validator(mode="after")
    def _basis_fits(self) -> Self:
        for name in ("blocks", "sizes"):
            if self.kind == "basis" and getattr(self, name) is None:
                raise Fault("is missing: kind basis needs blocks and sizes", name)
            if self.kind != "basis" and getattr(self, name) is not None:
                raise Fault(f"belongs to kind basis, not {self.kind}", name)
        for name in self.rivals:
            if self.sizes and getattr(self, name) not in (None, len(self.sizes)):
                raise Fault(f"kind basis uses all its {len(self.sizes)} levels; leave this out", name)
        return self

    @model_validator(mode="after")
    def _finer_fits(self) -> Self:
        for name in ("factor", "redistribute"):
            if self.kind != "agglomerate" and getattr(self, name) is not None:
                raise Fault(f"belongs to kind agglomerate, not {self.kind}", name)
        if self.kind == "meshes" and self.finer is None:
            raise Fault("is missing: kind meshes needs the list of finer meshes", "finer")
        if self.kind != "meshes" and self.finer is not None:
            raise Fault(f"belongs to kind meshes, not {self.kind}", "finer")
        for name in self.rivals:
            if self.finer and getattr(self, name) not in (None, len(self.finer) + 1):
                raise Fault(f"kind meshes uses all its {len(self.finer) + 1} levels; leave this out", name)
        return self


class Transformed(Section):
    transform: Literal["log"] | None = None


class Flux(Transformed):
    kind: Literal["flux"] = "flux"
    boundary: Name
    per_area: bool = False


class Point(Transformed):
    kind: Literal["point"] = "point"
    at: Position


class Mean(Transformed):
    rivals = ("region", "box", "boundary")
    needs_rival = False

    kind: Literal["mean"] = "mean"
    region: Name | None = None
    box: Block | None = None
    boundary: Name | None = None


class L2Squared(Transformed):
    kind: Literal["l2_squared"] = "l2_squared"


class PressureField(Transformed):
    kind: Literal["field"] = "field"

    @model_validator(mode="after")
    def _no_transform(self) -> Self:
        if self.transform:
            raise Fault("applies to single numbers, not to a field", "transform")
        return self


class Parallel(Section):
    group_size: Counts | None = None
    memory: Memory | None = None


Sampler = Spde | MixedSpde | KarhunenLoeve | Geometry | Constant
Model = Diffusion | Darcy | Gmsfem | Embedded
Quantity = Flux | Point | Mean | L2Squared | PressureField


class Common(Section):
    """The sections that every config has, whatever its model."""

    seed: Annotated[Whole, Field(lt=2**64)] = 0
    output: Name | None = None
    levels: Levels = Levels()
    estimator: Estimator
    distribution: Distribution = Distribution()
    parallel: Parallel = Parallel()

    @property
    def fixed_levels(self) -> int | None:
        """The number of levels, unless the estimator chooses it."""
        levels, estimator = self.levels, self.estimator
        if levels.finer:
            return len(levels.finer) + 1
        if levels.sizes:
            return levels.count or len(levels.sizes)
        if estimator.kind == "mc":
            return levels.count or levels.max or 1
        return levels.count or len(estimator.samples or []) or (1 if levels.max == 1 else None)

    @property
    def most_levels(self) -> int:
        return self.fixed_levels or self.levels.max or 8

    def check_names(self, names: Collection[str]) -> None:
        """That other sections speak of those quantities alone."""
        named = {("estimator", key): getattr(self.estimator, key) for key in ("rmse", "relative_rmse")}
        for key, given in (named | {("distribution", "exceed"): self.distribution.exceed}).items():
            for name in given if isinstance(given, dict) else ():
                if name not in names:
                    raise Fault(unknown("quantity", name, names), *key, name)

    @model_validator(mode="after")
    def _goal_fits(self) -> Self:
        samples = self.estimator.samples
        if samples and self.estimator.kind in ("mlmc", "mlqmc"):
            allowed = min(self.most_levels, self.levels.max or MOST_LEVELS)
            if len(samples) != allowed:
                cause = f"lists {len(samples)} levels, but the levels section gives {allowed}"
                raise Fault(cause, "estimator", "samples")
        for key in ("rmse", "relative_rmse"):
            if getattr(self.estimator, key) == {}:
                raise Fault("names no quantity", "estimator", key)
        return self


class Config(Common):
    mesh: MeshSection
    sampler: Annotated[Sampler, by_kind(Sampler)]
    model: Annotated[Model, by_kind(Model, OWN_KINDS)]
    quantities: Annotated[dict[Name, Annotated[Quantity, by_kind(Quantity)]], Field(min_length=1)]

    @property
    def field(self) -> MaternSampler | None:
        section = self.sampler.field if isinstance(self.sampler, Geometry) else self.sampler
        return section if isinstance(section, MaternSampler) else None

    @property
    def on_mesh(self) -> bool:
        """Whether the field is sampled on the mesh's own spaces and their agglomerates."""
        return isinstance(self.field, MixedSpde) and self.field.domain == "mesh"

    @property
    def most_levels(self) -> int:
        default = 8 if self.levels.kind == "refine" else min(4, HIGHEST_DEGREE + 1 - self.model.degree)
        return self.fixed_levels or self.levels.max or default

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        check_basis(self.levels.sizes, self.model, self.parallel.group_size)
        most = self.most_levels
        for section in (self.model, self.sampler):
            if self.levels.kind == "degree" and isinstance(section, Darcy | MixedSpde):
                raise Fault(f"{section.kind} has one degree only, so use refine or meshes", "levels", "kind")
        if self.levels.kind == "degree" and self.model.degree + most - 1 > HIGHEST_DEGREE:
            cause = f"{most} levels from degree {self.model.degree} go past the highest, {HIGHEST_DEGREE}"
            raise Fault(cause, "levels")
        for name, quantity in self.quantities.items():
            if isinstance(quantity, Mean) and quantity.boundary and not isinstance(self.model, Embedded):
                cause = f"a mean over a boundary needs the embedded model, not {self.model.kind}"
                raise Fault(cause, "quantities", name, "boundary")
        if self.on_mesh and isinstance(self.sampler, Geometry):
            raise Fault("random geometry takes a field on a box only", "sampler", "field", "domain")
        if self.on_mesh and self.levels.kind != "agglomerate":
            raise Fault(f"mesh needs levels of kind agglomerate, not {self.levels.kind}", "sampler", "domain")
        self.check_names(self.quantities)
        return self
