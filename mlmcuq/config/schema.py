"""A whole config, and how its sections must agree. What needs the mesh is checked when the plan is made."""

from collections.abc import Callable, Collection
from typing import Annotated, Any, Self

from pydantic import Field, SerializeAsAny, ValidationInfo, WrapValidator, model_validator

from mlmcuq.config import derived, expressions, kinds, series, traits
from mlmcuq.config.combinations import check_combination
from mlmcuq.config.distribution import THRESHOLDS, Distribution
from mlmcuq.config.errors import Key, unknown
from mlmcuq.config.estimator import EstimatorSection
from mlmcuq.config.meshes import HIGHEST_DEGREE, MOST_LEVELS, MeshSection
from mlmcuq.config.parameters import Parameters
from mlmcuq.config.parts import (
    DerivedQuantity,
    InputSection,
    LevelsSection,
    ModelSection,
    QuantitySection,
    by_kind,
)
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Counts, Memory, Name, Section, SectionError, Text, Whole, about

_LEFT_OUT = object()
"""Stands for a section that the model goes without. Its value is then None."""


def _unless_left_out(value: Any, validate: Callable[[Any], Any]) -> Any:
    return None if value is _LEFT_OUT else validate(value)


def _only_of(allowed: Collection[str], quantities: Any) -> bool:
    given = quantities.values() if isinstance(quantities, dict) else ()
    return bool(given) and all(isinstance(part, dict) and str(part.get("kind")) in allowed for part in given)


def _with_parameters(value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
    """If the parameters are at fault, any name passes, so that their error stands alone."""
    token = expressions.PARAMETERS.set(info.data.get("parameters"))
    try:
        return validate(value)
    finally:
        expressions.PARAMETERS.reset(token)


def _sharing_parameters(value: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
    """A sampler that has parameters draws the config's too, before its own."""
    shared = info.data.get("parameters", {})
    section = shared and isinstance(value, dict) and kinds.find("sampler", str(value.get("kind")))
    if not (
        section
        and "parameters" in section.model_fields
        and isinstance(given := value.get("parameters") or {}, dict)
    ):
        return validate(value)
    found = validate(value | {"parameters": shared | given})
    for name in (name for name, law in shared.items() if found.parameters[name] != law):
        raise SectionError(
            "is in the top-level parameters too, with another law. Keep one", "parameters", name
        )
    return found


class Parallel(Section):
    """How [ranks](../guides/cluster.md#when-one-sample-is-too-large) share the work."""

    needs = tuple(
        Need(table, traits.DISTRIBUTED, ("shares", "group_size")) for table in ("model", "estimator")
    )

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

    @property
    def shares(self) -> bool:
        return max(self.group_size or [1]) > 1


class Config(Section):
    needs = tuple(
        Need(table, traits.UNCERTAIN_NUMBERS, ("parameters", "parameters")) for table in ("model", "levels")
    )

    title: Annotated[Text | None, about("The heading of the reports")] = None
    time_unit: Annotated[
        Text | None, about("The unit of times in the reports. Without it, a MODFLOW model's `TIME_UNITS`")
    ] = None
    seed: Annotated[Whole, Field(lt=2**64), about("It fixes all the random numbers")] = 0
    output: Annotated[
        Name | None, about("The result file. Without it, the config's name with `.h5`, in the working folder")
    ] = None
    levels: Annotated[
        SerializeAsAny[LevelsSection], by_kind("levels"), about("The coarser and finer versions of the model")
    ] = Field(default_factory=lambda: kinds.find("levels", kinds.DEFAULTS["levels"])())
    estimator: Annotated[
        SerializeAsAny[EstimatorSection],
        by_kind("estimator"),
        about("The method of sampling, and when to stop"),
    ]
    distribution: Annotated[Distribution, about("What to report beside the means")] = Distribution()
    parallel: Annotated[Parallel, about("How ranks share the work")] = Parallel()
    parameters: Annotated[
        Parameters, about("Uncertain numbers by name, for [the model's values](parameters.md)")
    ] = Field(default_factory=dict)
    mesh: Annotated[
        MeshSection,
        WrapValidator(_unless_left_out),
        about("The domain and its cells. `modflow`, `python` and `umbridge` models have none"),
    ]
    sampler: Annotated[
        SerializeAsAny[InputSection],
        by_kind("sampler"),
        WrapValidator(_sharing_parameters),
        WrapValidator(_unless_left_out),
        about("How k varies at random. `python` and `umbridge` models have none"),
    ]
    model: Annotated[
        SerializeAsAny[ModelSection],
        by_kind("model"),
        WrapValidator(_with_parameters),
        about("The aquifer, with its boundaries and wells"),
    ]
    quantities: Annotated[
        dict[Name, Annotated[SerializeAsAny[QuantitySection], by_kind("quantity")]],
        Field(min_length=1),
        WrapValidator(lambda value, validate: _unless_left_out(value, validate) or {}),
        about("What to compute in each sample, under names of your choice. Your own model names its own"),
    ]

    @property
    def measured(self) -> dict[str, QuantitySection]:
        """The quantities that the model gives."""
        return {name: part for name, part in self.quantities.items() if not isinstance(part, DerivedQuantity)}

    @property
    def fixed_levels(self) -> int | None:
        """The number of levels, unless the estimator chooses it."""
        levels, estimator = self.levels, self.estimator
        if listed := levels.count or levels.listed or (not levels.max and self.model.listed_levels):
            return listed
        if estimator.finest_only:
            return levels.max or 1
        return len(estimator.samples or []) or (1 if levels.max == 1 else None)

    @property
    def most_levels(self) -> int:
        return self.fixed_levels or self.levels.max or self.levels.usual_most(self.model)

    @property
    def group_sizes(self) -> list[int] | None:
        """As the config gives them, or as its parts allow."""
        shared = traits.DISTRIBUTED in self.model.offers & self.estimator.offers
        shared &= not any(getattr(part, "on_one_rank", False) for part in self.quantities.values())
        return self.parallel.group_size if shared else [1]

    @property
    def meshes(self) -> dict[Key, MeshSection]:
        finer: dict[Key, MeshSection] = {
            ("levels", "finer", index): mesh for index, mesh in enumerate(self.levels.further_meshes)
        }
        return {("mesh",): self.mesh, **finer} if self.mesh else {}

    def check_names(self, names: Collection[str]) -> None:
        """That expressions and other sections speak of those quantities alone."""
        for name in derived.in_order(self.quantities):
            derived.sources(name, self.quantities, names)
        named = {("estimator", key): getattr(self.estimator, key) for key in ("rmse", "relative_rmse")}
        named |= {("distribution", key): getattr(self.distribution, key) for key in THRESHOLDS}
        for key, given in named.items():
            for name in given if isinstance(given, dict) else ():
                if name not in names:
                    raise SectionError(unknown("quantity", name, names), *key, name)

    @model_validator(mode="before")
    @classmethod
    def _sections_fit_the_model(cls, data: Any) -> Any:
        kind = data["model"].get("kind") if isinstance(data.get("model"), dict) else None
        model = kinds.find("model", str(kind)) or ModelSection
        without, others = model.without, model.further_quantities[1:]
        if _only_of(model.further_quantities, data.get("quantities")):
            without = {name: reason for name, reason in without.items() if name != "quantities"}
        for name, reason in without.items():
            if data.get(name) not in (None, {}):
                cure = "leave this out" + ", or give only expressions of them" * (name == "quantities")
                cure += f", and the kinds {' and '.join(others)}" * bool(others and name == "quantities")
                raise SectionError(f"a model of kind {kind} {reason}, so {cure}", name)
        return data | dict.fromkeys(without, _LEFT_OUT)

    @model_validator(mode="after")
    def _one_time_each(self) -> Self:
        self.model.check_quantities(self.quantities)
        self.model.check_times(self.quantities)
        quantities = derived.with_times(self.quantities)
        if not (members := series.members(quantities)):
            return self
        spread = {"estimator": ("rmse", "relative_rmse"), "distribution": THRESHOLDS}
        changed: dict[str, Any] = {"quantities": series.one_by_one(quantities)}
        for name, keys in spread.items():
            section = getattr(self, name)
            changed[name] = section.model_copy(
                update={key: series.for_members(getattr(section, key), members) for key in keys}
            )
        return self.model_copy(update=changed)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        parts: dict[Key, Any] = {
            (name,): getattr(self, name) for name in ("levels", "model", "sampler", "estimator", "parallel")
        }
        parts |= {("quantities", name): quantity for name, quantity in self.measured.items()}
        check_combination({key: part for key, part in parts.items() if part} | {(): self})
        self._check_counts()
        for name, quantity in self.quantities.items():
            for key in THRESHOLDS:
                if quantity.is_map and name in getattr(self.distribution, key):
                    cause = "is a field, and only single numbers have a distribution"
                    raise SectionError(cause, "distribution", key, name)
        if "quantities" not in self.model.without:
            self.check_names(self.quantities)
        return self

    def _check_counts(self) -> None:
        most, samples, degree = self.most_levels, self.estimator.samples, self.model.first_degree
        allowed = min(most, self.levels.max or MOST_LEVELS)
        if samples and self.estimator.samples_by_level and len(samples) != allowed:
            cause = f"lists {len(samples)} levels, but the levels section gives {allowed}"
            raise SectionError(cause, "estimator", "samples")
        if degree + self.levels.steps(most)[-1][1] > HIGHEST_DEGREE:
            cause = f"{most} levels from degree {degree} go past the highest, {HIGHEST_DEGREE}"
            raise SectionError(cause, "levels")
        if most > (listed := self.model.listed_levels or most):
            raise SectionError(f"asks for {most}, but model.by_level lists {listed}", "levels")
