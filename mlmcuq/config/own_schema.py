"""The configs of users' own models, which have fewer sections."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from mlmcuq.config.meshes import MeshSection
from mlmcuq.config.schema import Common, Config
from mlmcuq.config.values import SectionError, about, by_kind
from mlmcuq.inputs.matern.section import Constant, KarhunenLoeve, MaternSampler, MixedSpde, Spde
from mlmcuq.methods.user_models.section import Firedrake, Python, Umbridge

FieldSampler = Spde | MixedSpde | KarhunenLoeve | Constant


class OwnConfig(Common):
    level_kinds: ClassVar[tuple[str, ...]] = ("refine",)

    model: Any

    @property
    def quantities(self) -> dict[str, Any]:
        return {}

    @model_validator(mode="before")
    @classmethod
    def _no_other_sections(cls, data: Any) -> Any:
        reasons = {
            "mesh": "has its own levels",
            "sampler": "makes its own input from standard normals",
            "quantities": "names its own quantities",
        }
        for name, reason in reasons.items():
            if name in data and name not in cls.model_fields:
                raise SectionError(
                    f"a model of kind {data['model']['kind']} {reason}, so leave this out", name
                )
        return data

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        kind = self.model.kind
        if self.levels.kind not in self.level_kinds:
            choice = (
                f"use {' or '.join(self.level_kinds)}" if len(self.level_kinds) > 1 else "give max or count"
            )
            raise SectionError(
                f"{self.levels.kind} is not for a model of kind {kind}: {choice}", "levels", "kind"
            )
        if self.estimator.kind == "mlmcmc":
            cause = f"mlmcmc observes the pressure of a built-in model, and one of kind {kind} has none"
            raise SectionError(cause, "estimator", "kind")
        if max(self.parallel.group_size or [1]) > 1:
            cause = f"must be 1 for kind {kind}: ranks take different samples, but cannot share one"
            raise SectionError(cause, "parallel", "group_size")
        return self


class BlackBoxConfig(OwnConfig):
    model: Annotated[Python | Umbridge, by_kind(Python | Umbridge), about("What is computed")]

    @property
    def listed_levels(self) -> int | None:
        return self.model.listed_levels if isinstance(self.model, Umbridge) else None

    @property
    def fixed_levels(self) -> int | None:
        if self.listed_levels and not (self.levels.max or self.levels.count):
            return self.listed_levels
        return super().fixed_levels

    @property
    def most_levels(self) -> int:
        """More than of meshes, since a level often only doubles the work."""
        return self.fixed_levels or self.levels.max or 12

    @model_validator(mode="after")
    def _levels_are_listed(self) -> Self:
        if self.listed_levels and self.most_levels > self.listed_levels:
            raise SectionError(
                f"asks for {self.most_levels}, but model.by_level lists {self.listed_levels}", "levels"
            )
        return self


class FiredrakeConfig(OwnConfig):
    level_kinds = ("refine", "meshes")
    on_mesh: ClassVar[bool] = False

    mesh: Annotated[MeshSection, about("The coarsest mesh")]
    sampler: Annotated[FieldSampler, by_kind(FieldSampler), about("The random field")]
    model: Annotated[Firedrake, by_kind(Firedrake), about("What is computed")]

    @property
    def field(self) -> MaternSampler | None:
        return self.sampler if isinstance(self.sampler, MaternSampler) else None

    @model_validator(mode="after")
    def _field_is_on_a_box(self) -> Self:
        if isinstance(self.sampler, MixedSpde) and self.sampler.domain == "mesh":
            raise SectionError("a model of kind firedrake takes a field on a box only", "sampler", "domain")
        return self


AnyConfig = Config | BlackBoxConfig | FiredrakeConfig


def config_class(data: dict[str, Any]) -> type[AnyConfig]:
    """The model's kind decides which sections there are."""
    kind = data["model"].get("kind") if isinstance(data.get("model"), dict) else None
    return (
        BlackBoxConfig
        if kind in ("python", "umbridge")
        else FiredrakeConfig
        if kind == "firedrake"
        else Config
    )
