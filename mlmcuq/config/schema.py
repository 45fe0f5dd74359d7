"""A whole config, and how its sections must agree.

What needs the mesh to check is checked in `mlmcuq.study`.
"""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from mlmcuq.config.distribution import Distribution
from mlmcuq.config.errors import unknown
from mlmcuq.config.estimator import Estimator
from mlmcuq.config.levels import Levels
from mlmcuq.config.meshes import MOST_LEVELS, MeshSection
from mlmcuq.config.quantities import Mean, Quantity
from mlmcuq.config.values import Counts, Memory, Name, Section, SectionError, Whole, about, by_kind
from mlmcuq.flow.section import HIGHEST_DEGREE, Darcy, Diffusion, Gmsfem
from mlmcuq.inputs.matern.section import Constant, KarhunenLoeve, MaternSampler, MixedSpde, Spde
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.multiscale.section import check_basis
from mlmcuq.methods.user_models.section import OWN_KINDS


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
                    raise SectionError(unknown("quantity", name, names), *key, name)

    @model_validator(mode="after")
    def _goal_fits(self) -> Self:
        samples = self.estimator.samples
        if samples and self.estimator.kind in ("mlmc", "mlqmc"):
            allowed = min(self.most_levels, self.levels.max or MOST_LEVELS)
            if len(samples) != allowed:
                cause = f"lists {len(samples)} levels, but the levels section gives {allowed}"
                raise SectionError(cause, "estimator", "samples")
        for key in ("rmse", "relative_rmse"):
            if getattr(self.estimator, key) == {}:
                raise SectionError("names no quantity", "estimator", key)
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
                raise SectionError(
                    f"{section.kind} has one degree only, so use refine or meshes", "levels", "kind"
                )
        if self.levels.kind == "degree" and self.model.degree + most - 1 > HIGHEST_DEGREE:
            cause = f"{most} levels from degree {self.model.degree} go past the highest, {HIGHEST_DEGREE}"
            raise SectionError(cause, "levels")
        for name, quantity in self.quantities.items():
            if isinstance(quantity, Mean) and quantity.boundary and not isinstance(self.model, Embedded):
                cause = f"a mean over a boundary needs the embedded model, not {self.model.kind}"
                raise SectionError(cause, "quantities", name, "boundary")
            if quantity.kind == "field" and name in self.distribution.exceed:
                cause = "is a field, and only single numbers have a distribution"
                raise SectionError(cause, "distribution", "exceed", name)
        if self.on_mesh and isinstance(self.sampler, Geometry):
            raise SectionError("random geometry takes a field on a box only", "sampler", "field", "domain")
        if self.on_mesh and self.levels.kind != "agglomerate":
            raise SectionError(
                f"mesh needs levels of kind agglomerate, not {self.levels.kind}", "sampler", "domain"
            )
        self.check_names(self.quantities)
        return self
