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
    about,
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

    size: Annotated[Extent, about("Its length along each axis")]
    origin: Annotated[Position | None, about("Its lowest corner. Without it, 0")] = None

    @property
    def corner(self) -> list[float]:
        return self.origin or [0.0] * len(self.size)

    @model_validator(mode="after")
    def _origin_fits(self) -> Self:
        if len(self.corner) != len(self.size):
            raise Fault(f"has {len(self.corner)} numbers, but size has {len(self.size)}", "origin")
        return self


class Box(Block):
    """A grid of cells on a box."""

    cells: Annotated[Counts, about("Divisions: one number, or one for each axis")]
    cell: Annotated[
        Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None,
        about("Without it, triangle or tetrahedron"),
    ] = None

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
    """A [mesh](meshes.md), from a file or a box."""

    rivals = ("file", "box")

    file: Annotated[Name | None, about("A 2D or 3D [mesh file](meshes.md)")] = None
    box: Annotated[Box | None, about("A box in place of a file")] = None
    refine: Annotated[Whole, Field(le=MOST_LEVELS), about("Uniform refinements before it is used")] = 0


class Levels(Section):
    """The [ladder of levels](config.md#levels), coarsest first."""

    rivals = ("max", "count")
    needs_rival = False

    kind: Annotated[
        Literal["refine", "meshes", "degree", "agglomerate", "basis"],
        about("How one level follows from another"),
    ] = "refine"
    max: Annotated[
        Annotated[Count, Field(le=MOST_LEVELS)] | None,
        about(
            "Levels are added, up to so many in all, until the bias is small. Without it 8; "
            "4 for `degree`, and 12 for a `python` or `umbridge` model"
        ),
    ] = None
    count: Annotated[
        Annotated[Count, Field(le=MOST_LEVELS)] | None,
        about(
            "Exactly so many. The tolerance then applies to the standard error, and the bias is only reported"
        ),
    ] = None
    finer: Annotated[
        Annotated[list[MeshSection], Field(min_length=1)] | None,
        about("With `meshes`: the meshes after `mesh`, which need not be nested"),
    ] = None
    factor: Annotated[
        Annotated[float, Field(ge=2, le=1e6)] | None,
        about("With `agglomerate`: cells in each [agglomerate](agglomerates.md). Without it, 8"),
    ] = None
    redistribute: Annotated[
        Redistribute | None,
        about("With `agglomerate`: whether, or when, a coarse level moves to fewer ranks. Without it, true"),
    ] = None
    blocks: Annotated[
        Counts | None,
        about(
            "With `basis`: [coarse cells](multiscale.md) over the bounding box, one number or one for"
            " each axis"
        ),
    ] = None
    sizes: Annotated[
        Sizes | None,
        about("With `basis`: functions for each coarse node, rising. A last entry `fine` is the mesh itself"),
    ] = None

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
    transform: Annotated[
        Literal["log"] | None, about("`log` takes the logarithm of each sample. Not for a field")
    ] = None


class Flux(Transformed):
    """The outflow through a boundary. Inflow is negative."""

    kind: Literal["flux"] = "flux"
    boundary: Annotated[Name, about("Its name or number")]
    per_area: Annotated[bool, about("Divide by the boundary's area")] = False


class Point(Transformed):
    """The pressure at a point."""

    kind: Literal["point"] = "point"
    at: Annotated[Position, about("The point")]


class Mean(Transformed):
    """The mean pressure over the mesh, or a part of it."""

    rivals = ("region", "box", "boundary")
    needs_rival = False

    kind: Literal["mean"] = "mean"
    region: Annotated[Name | None, about("Over this region")] = None
    box: Annotated[Block | None, about("Over the mesh's part of this box")] = None
    boundary: Annotated[Name | None, about("Over this boundary, with the `embedded` model")] = None


class L2Squared(Transformed):
    """The integral of the pressure's square."""

    kind: Literal["l2_squared"] = "l2_squared"


class PressureField(Transformed):
    """The pressure's mean and variance at [every vertex](config.md#quantities)."""

    kind: Literal["field"] = "field"

    @model_validator(mode="after")
    def _no_transform(self) -> Self:
        if self.transform:
            raise Fault("applies to single numbers, not to a field", "transform")
        return self


class Parallel(Section):
    """How [ranks](parallel.md) share the work."""

    group_size: Annotated[
        Counts | None,
        about(
            "Ranks that share one sample, by level. The last holds for finer levels. Without it, as "
            "few as memory allows"
        ),
    ] = None
    memory: Annotated[
        Memory | None, about("What each rank may use. Without it, its share of what is free")
    ] = None


Sampler = Spde | MixedSpde | KarhunenLoeve | Geometry | Constant
Model = Diffusion | Darcy | Gmsfem | Embedded
Quantity = Flux | Point | Mean | L2Squared | PressureField


class Common(Section):
    """The sections that every config has, whatever its model."""

    seed: Annotated[Whole, Field(lt=2**64), about("Of all the random numbers")] = 0
    output: Annotated[
        Name | None, about("The result file. Without it, the config's name with `.h5`, in the working folder")
    ] = None
    levels: Annotated[Levels, about("The ladder of levels")] = Levels()
    estimator: Annotated[Estimator, about("The method, and when to stop")]
    distribution: Annotated[Distribution, about("What to report beside the means")] = Distribution()
    parallel: Annotated[Parallel, about("How ranks share the work")] = Parallel()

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
    mesh: Annotated[MeshSection, about("The mesh. Not for models of kind `python` or `umbridge`")]
    sampler: Annotated[
        Sampler, by_kind(Sampler), about("The random input. Not for models of kind `python` or `umbridge`")
    ]
    model: Annotated[
        Model,
        by_kind(Model, OWN_KINDS),
        about("What is computed: by a built-in model, or [your own](#own-model)"),
    ]
    quantities: Annotated[
        dict[Name, Annotated[Quantity, by_kind(Quantity)]],
        Field(min_length=1),
        about("What to measure, under names of your choice. Not for your own model"),
    ]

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
            if quantity.kind == "field" and name in self.distribution.exceed:
                cause = "is a field, and only single numbers have a distribution"
                raise Fault(cause, "distribution", "exceed", name)
        if self.on_mesh and isinstance(self.sampler, Geometry):
            raise Fault("random geometry takes a field on a box only", "sampler", "field", "domain")
        if self.on_mesh and self.levels.kind != "agglomerate":
            raise Fault(f"mesh needs levels of kind agglomerate, not {self.levels.kind}", "sampler", "domain")
        self.check_names(self.quantities)
        return self
