"""The bases of the sections that have a `kind`: one for each table of `kinds`."""

import math
import pkgutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlmcuq.config import kinds, parameters, traits
from mlmcuq.config.errors import Key, unknown
from mlmcuq.config.meshes import MOST_LEVELS, MeshSection
from mlmcuq.config.series import Times
from mlmcuq.config.values import Count, Section, SectionError, Text, about, typo_hint


class Part(Section):
    table: ClassVar[str]
    implementation: ClassVar[str]
    """As "module:name". It is imported only when it is used, so that a section can be read quickly."""

    kind: str

    def implemented(self, *arguments: Any) -> Any:
        return pkgutil.resolve_name(self.implementation)(*arguments)


class InputSection(Part):
    table = "sampler"
    offers = frozenset({traits.FIELD, traits.HIGHER_DEGREES})

    def inputs(self, levels: Sequence[Any], key: Key = ("sampler",)) -> Mapping[str, Any]:
        """Each `Input` by name, in the order of their normals. The field θ is called theta."""
        return {"theta": self.implemented(self, levels, key)}


class LevelsSection(Part):
    table = "levels"
    exclusive = ("max", "count")
    needs_one = False

    max: Annotated[
        Annotated[Count, Field(le=MOST_LEVELS)] | None,
        about(
            "Add levels until the mesh's error is small, up to so many. Without it 8, or 4 for `degree`, or "
            "12 for `python` and `umbridge` models"
        ),
    ] = None
    count: Annotated[
        Annotated[Count, Field(le=MOST_LEVELS)] | None,
        about("Use exactly so many levels. The tolerance then leaves out the mesh's error"),
    ] = None

    @property
    def listed(self) -> int | None:
        """How many levels it lists one by one."""
        return None

    @property
    def further_meshes(self) -> Sequence[MeshSection]:
        return []

    def usual_most(self, model: "ModelSection") -> int:
        return model.most_levels

    def steps(self, count: int) -> list[tuple[int, int]]:
        """The refinements and degrees that each of so many levels adds to the config's mesh."""
        return [(0, 0)]

    def fixed_at(self, count: int) -> Self:
        return self.model_copy(update={"max": None, "count": count})

    def hierarchy(self, config: Any, folder: Path) -> Any:
        return self.implemented(config, folder)

    @model_validator(mode="after")
    def _all_listed_are_used(self) -> Self:
        for name in self.exclusive:
            if self.listed and getattr(self, name) not in (None, self.listed):
                raise SectionError(
                    f"kind {self.kind} uses all its {self.listed} levels; leave this out", name
                )
        return self


class ModelSection(Part):
    table = "model"
    without: ClassVar[Mapping[str, str]] = {}
    """The sections that a config with this model leaves out, each with the reason."""
    further_quantities: ClassVar[tuple[str, ...]] = ("expression",)
    """The kinds that a config may add, if the model names its own quantities."""
    most_levels: ClassVar[int] = 8
    mixed: ClassVar[bool] = False
    costly_calls: ClassVar[bool] = False
    study_samples: ClassVar[int | None] = None
    """On level 0 of a convergence study, if nothing says beforehand how long a sample takes."""

    @property
    def first_degree(self) -> int:
        return 1

    @property
    def listed_levels(self) -> int | None:
        return None

    def work(self, count: int) -> list[float] | None:
        """Of a sample on each of so many levels, if the config says."""
        return None

    def uses(self, parameter: str) -> bool:
        return bool(parameters.uses(self, [parameter]))

    def check_quantities(self, quantities: Mapping[str, Any]) -> None:
        """Refuses values of their keys that mean nothing for this model."""

    def check_times(self, quantities: Mapping[str, "QuantitySection"]) -> None:
        """That the quantities name times if the model has them, and only then."""
        for name in (name for name, quantity in quantities.items() if quantity.time):
            cause = f"a model of kind {self.kind} has no times, so leave this out"
            raise SectionError(cause, "quantities", name, "time")

    def hierarchy(self, config: Any, folder: Path) -> Any:
        return config.levels.hierarchy(config, folder)


class QuantitySection(Part):
    table = "quantity"
    order: ClassVar[float] = math.inf
    """Its bias is trusted to fall as the cells' width to this power at best."""
    is_map: ClassVar[bool] = False
    """Whether the result keeps values over the whole mesh for it."""

    follows_parameters: ClassVar[bool] = False
    """Whether it takes a sample's data from the `State`. If not, `parameters` give each its own `System`."""

    transform: Annotated[
        Literal["log"] | None, about("It takes the natural logarithm of each sample. Not for a map")
    ] = None
    time: Annotated[
        Times | None,
        about("[When](transient.md) a transient flow is read. Without it, at the latest time named"),
    ] = None
    unit: Annotated[Text | None, about("Its unit in reports, such as m³/d. Nothing is converted")] = None
    label: Annotated[Text | None, about("Its name in reports")] = None

    @property
    def is_probability(self) -> bool:
        """Whether its samples step between 0 and 1, so that its corrections are rare and large."""
        return False

    @property
    def is_local(self) -> bool:
        """Whether it is read at a point, whose place in its cell changes from level to level."""
        return getattr(self, "at", None) is not None

    def check(self, mesh: Any, conditions: Any, key: Key) -> None:
        """Refuses a place that the mesh lacks, before any level is built."""

    def bind(self, system: Any, key: Key) -> Any:
        """For a level's `System`, the function from a `State` to the values (blocks, LANES)."""
        raise NotImplementedError

    def interpolation_error(self, system: Any, key: Key) -> Any:
        """Such a function for the part of its error that comes from lying between nodes, if it has one."""
        return None


class DerivedQuantity(QuantitySection):
    """One that follows from other quantities' values. No model sees it, so it works with all."""

    value: str

    @property
    def uses(self) -> list[str]:
        """The names in its value."""
        raise NotImplementedError

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """From their values (samples,) to its own, before any transform."""
        raise NotImplementedError


class ByKind:
    """Picks a section's class by its `kind`, so that errors speak of that class alone."""

    def __init__(self, table: str, trait: str | None = None) -> None:
        self.table, self._trait = table, trait

    @property
    def classes(self) -> dict[str, Any]:
        return {kind: section for kind, section in kinds.classes(self.table).items() if self._takes(section)}

    def _takes(self, section: Any) -> bool:
        return not self._trait or self._trait in section.offers

    def __call__(self, data: Any) -> Any:
        if isinstance(data, Section):
            return data
        if not isinstance(data, dict):
            raise SectionError(f"must be a map, such as {{kind: {next(iter(kinds.KINDS[self.table]))}}}")
        if (kind := data.get("kind") or kinds.DEFAULTS.get(self.table)) is None:
            valid = {name: None for section in self.classes.values() for name in section.model_fields}
            for name in data.keys() - valid.keys():
                raise SectionError(typo_hint(name, data[name]) or unknown("key", name, valid), name)
            raise SectionError(f"is missing. Choose from: {', '.join(self.classes)}.", "kind")
        if not (section := kinds.find(self.table, str(kind))) or not self._takes(section):
            raise SectionError(unknown("kind", str(kind), self.classes), "kind")
        for name in [
            name for name in data if name not in section.model_fields and self.table in kinds.DEFAULTS
        ]:
            if homes := [other for other, keys in self.classes.items() if name in keys.model_fields]:
                if data[name] is not None:
                    raise SectionError(f"belongs to kind {homes[0]}, not {kind}", name)
                data = {key: value for key, value in data.items() if key != name}  # as a result lists it
        return section.model_validate(data)


def by_kind(table: str, trait: str | None = None) -> BeforeValidator:
    """Of the kinds that offer the trait, if one is given."""
    return BeforeValidator(ByKind(table, trait))
