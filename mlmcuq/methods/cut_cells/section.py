"""The `geometry` sampler and the `embedded` model."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from mlmcuq.config import expressions, traits
from mlmcuq.config.errors import Key, unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.config.meshes import SIDES
from mlmcuq.config.parameters import RESERVED, Parameter, check_names
from mlmcuq.config.parts import InputSection, by_kind
from mlmcuq.config.traits import Need
from mlmcuq.config.values import (
    Count,
    Name,
    Position,
    Positive,
    Section,
    SectionError,
    about,
    by_shape,
    no_typos,
)
from mlmcuq.flow.section import FlowSection
from mlmcuq.methods.cut_cells import primitives

EMBEDDED = "embedded"
"""The name of the level set's boundary."""
EVERYWHERE = "everywhere"
CONDITIONS = ("dirichlet", "neumann", "rivers")
"""The keys that give one to a boundary."""


def _formula(value: Any) -> float | str:
    """Its names are checked once the sampler's parameters are known."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("needs a number, or an expression in x, y, z and the sampler's parameters")
    try:
        number = float(value)
    except ValueError:
        expressions.check(str(value), None, primitives.stand_ins())
        return str(value)
    if not math.isfinite(number):
        raise ValueError(f"must be finite, not {value}")
    return number


def _no_regions(data: Any) -> None:
    if isinstance(data, dict) and "regions" in data:
        cause = "a box has no regions: use an expression, such as '10 if circle(0.5, 0.5, 0.1) < 0 else 1'"
        raise SectionError(cause, "regions")


def _source_type(data: Any) -> Any:
    _no_regions(data)
    return Formula


def _coefficient_type(data: Any) -> Any:
    _no_regions(data)
    if isinstance(data, dict) and "principal" in data:
        cause = "gives a full tensor, which model.kind embedded does not take: give one value for each axis"
        raise SectionError(cause, "principal")
    if isinstance(data, list):
        return Annotated[list[Formula], Field(min_length=2, max_length=3)]
    return GridFile if isinstance(data, dict | GridFile) else Formula


Formula = Annotated[float | str, BeforeValidator(_formula)]
Formulas = Annotated[dict[Name, Formula], BeforeValidator(no_typos)]


class Geometry(InputSection):
    """A [random shape](geometry.md), for the `embedded` model."""

    implementation = "mlmcuq.methods.cut_cells.shapes:ShapeInput"
    offers = frozenset({traits.SHAPE, traits.NESTED_NOISE})

    kind: Literal["geometry"] = "geometry"
    parameters: Annotated[
        dict[Name, Parameter], BeforeValidator(no_typos), about("The shape's uncertain numbers, by name")
    ] = Field(default_factory=dict)
    level_set: Annotated[Formula, about("An expression that is negative inside the domain")]
    field: Annotated[
        Annotated[SerializeAsAny[InputSection], by_kind("sampler", traits.FIELD)] | None,
        about("A random field of k, independent of the shape"),
    ] = None

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        check_names(self.parameters, RESERVED | primitives.stand_ins().keys(), "parameters")
        try:
            expressions.check(str(self.level_set), self.parameters, primitives.stand_ins())
        except ValueError as error:
            raise SectionError(str(error), "level_set") from None
        return self

    def inputs(self, levels: Sequence[Any], key: Key = ("sampler",)) -> Mapping[str, Any]:
        field = self.field.inputs(levels, (*key, "field")) if self.field else {}
        return {"shape": self.implemented(self, levels[0].shape.dimension), **field}

    def inner_parts(self) -> dict[str, Any]:
        return {"field": self.field} if self.field else {}

    @property
    def has_popcorn(self) -> bool:
        return "popcorn" in expressions.names_in(str(self.level_set))


class EmbeddedWell(Section):
    """A well in a random shape."""

    at: Annotated[Position, about("Its position, which every sample's domain must hold")]
    rate: Annotated[Formula, about("The total inflow, so pumping is negative")]
    radius: Annotated[Positive | None, about("It has no effect on cut cells")] = None

    @model_validator(mode="before")
    @classmethod
    def _at_a_point(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("screen"):
            raise SectionError(
                "on cut cells a well is a point. Give one for each part of the screen", "screen"
            )
        if isinstance(data, dict) and isinstance(data.get("rate"), dict | list):
            raise SectionError("changes in time, but the flow on cut cells is steady. Give one rate", "rate")
        return data


class EmbeddedRiver(Section):
    """A river or leakage in a random shape."""

    head: Annotated[Formula, about("The level of its water")]
    conductance: Annotated[Formula, about("Its conductance per length or area, which must be positive")]

    @model_validator(mode="before")
    @classmethod
    def _no_cut_off(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("bottom") is not None:
            raise SectionError(
                "cut cells take no cut-off. Leave it out, or use model.kind diffusion", "bottom"
            )
        return data

    @model_validator(mode="after")
    def _conducts(self) -> Self:
        if not isinstance(self.conductance, str) and self.conductance <= 0:
            cause = "must be positive. The two heads decide which way the water flows, so it needs no sign"
            raise SectionError(cause, "conductance")
        return self

    @property
    def bottom(self) -> None:
        return None


def _no_file(data: Any) -> Any:
    if isinstance(data, dict) and isinstance(data.get("file"), str):
        raise SectionError("cut cells take no file of wells. List each with its `at` and `rate`", "file")
    return data


class Embedded(FlowSection):
    """Groundwater flow in a [random shape](geometry.md). It takes no regions and no full tensor."""

    implementation = "mlmcuq.methods.cut_cells.equation:CutEquation"
    offers = frozenset({traits.OUR_MESHES, traits.PRESSURES, traits.BOUNDARY_MEANS, traits.DISTRIBUTED})
    offers |= {traits.UNCERTAIN_NUMBERS}
    needs = (
        Need("sampler", traits.SHAPE, blame=("sampler", "kind")),
        Need("term", traits.ON_CUT_CELLS),
        Need("quantity", traits.ON_CUT_CELLS),
    )

    kind: Literal["embedded"] = "embedded"
    degree: Annotated[Count, Field(le=1)] = 1
    coefficient: Annotated[float | str | list[float | str] | GridFile, by_shape(_coefficient_type)] = 1.0
    source: Annotated[float | str, by_shape(_source_type)] = 0.0
    dirichlet: Formulas = Field(default_factory=dict)
    neumann: Formulas = Field(default_factory=dict)
    wells: Annotated[
        dict[Name, EmbeddedWell],
        BeforeValidator(_no_file),
        about("[Wells](geometry.md#wells-and-leakage), by name"),
    ] = Field(default_factory=dict)  # type: ignore[assignment]
    rivers: Annotated[
        dict[Name, EmbeddedRiver],
        about("[Leakage](geometry.md#wells-and-leakage), by boundary or `everywhere`"),
    ] = Field(default_factory=dict)  # type: ignore[assignment]
    aggregation: Annotated[
        bool, about("Whether to tie each cut cell to a whole one, which keeps the solve accurate")
    ] = True

    @property
    def formulas(self) -> dict[Key, float | str]:
        """Every number or expression, by its key."""
        found: dict[Key, float | str] = {("model", "source"): self.source}
        if isinstance(self.coefficient, list):
            found |= {("model", "coefficient", i): part for i, part in enumerate(self.coefficient)}
        elif not isinstance(self.coefficient, GridFile):
            found["model", "coefficient"] = self.coefficient
        for kind in ("dirichlet", "neumann"):
            found |= {("model", kind, name): value for name, value in getattr(self, kind).items()}
        for name, river in self.rivers.items():
            found |= {("model", "rivers", name, key): getattr(river, key) for key in ("head", "conductance")}
        return found | {("model", "wells", name, "rate"): well.rate for name, well in self.wells.items()}

    @model_validator(mode="after")
    def _boundaries_fit(self) -> Self:
        valid = [EMBEDDED, *SIDES, "all"]
        taken: dict[str, str] = {}
        for kind in CONDITIONS:
            for name in getattr(self, kind):
                if name not in (allowed := valid + [EVERYWHERE] * (kind == "rivers")):
                    raise SectionError(unknown("boundary", name, allowed), kind, name)
                if (first := taken.setdefault(name, kind)) != kind:
                    raise SectionError(
                        f"is in model.{first} too, and a boundary takes one condition", kind, name
                    )
        return self
