"""The `geometry` sampler and the `embedded` model."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from mlmcuq.config import expressions, traits
from mlmcuq.config.errors import Key, unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.config.parameters import RESERVED, Parameter, check_names
from mlmcuq.config.parts import InputSection, by_kind
from mlmcuq.config.traits import Need
from mlmcuq.config.values import (
    Count,
    Name,
    SectionError,
    about,
    by_shape,
    typo_hint,
)
from mlmcuq.flow.section import FlowSection
from mlmcuq.methods.cut_cells import level_sets

EMBEDDED = "embedded"
"""The name of the level set's boundary."""


def _formula(value: Any) -> float | str:
    """Its names are checked once the sampler's parameters are known."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("needs a number, or an expression in x, y, z and the sampler's parameters")
    try:
        number = float(value)
    except ValueError:
        expressions.check(str(value), None, level_sets.stand_ins())
        return str(value)
    if not math.isfinite(number):
        raise ValueError(f"must be finite, not {value}")
    return number


def _no_typos(data: Any) -> Any:
    for name, value in data.items() if isinstance(data, dict) else ():
        if cause := typo_hint(str(name), value):
            raise SectionError(cause, name)
    return data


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
Formulas = Annotated[dict[Name, Formula], BeforeValidator(_no_typos)]


class Geometry(InputSection):
    """A [random shape](geometry.md), for the `embedded` model."""

    implementation = "mlmcuq.methods.cut_cells.shapes:ShapeInput"
    offers = frozenset({traits.SHAPE, traits.NESTED_NOISE})

    kind: Literal["geometry"] = "geometry"
    parameters: Annotated[
        dict[Name, Parameter], BeforeValidator(_no_typos), about("Names to independent laws")
    ] = Field(default_factory=dict)
    level_set: Annotated[Formula, about("In x, y, z and the parameters, negative inside the domain")]
    field: Annotated[
        Annotated[SerializeAsAny[InputSection], by_kind("sampler", traits.FIELD)] | None,
        about("θ, independent of the shape"),
    ] = None

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        check_names(self.parameters, RESERVED | level_sets.stand_ins().keys(), "parameters")
        try:
            expressions.check(str(self.level_set), self.parameters, level_sets.stand_ins())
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


class Embedded(FlowSection):
    """The same on [cut cells](geometry.md). Values may use the sampler's parameters."""

    implementation = "mlmcuq.methods.cut_cells.equation:CutEquation"
    offers = frozenset({traits.OUR_MESHES, traits.PRESSURES, traits.BOUNDARY_MEANS, traits.DISTRIBUTED})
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
    aggregation: Annotated[
        bool, about("Tie each cut cell to a full one, which keeps the system well conditioned")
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
        return found

    @model_validator(mode="after")
    def _boundaries_fit(self) -> Self:
        valid = [EMBEDDED, *(axis + end for axis in "xyz" for end in ("min", "max")), "all"]
        for kind in ("dirichlet", "neumann"):
            for name in getattr(self, kind):
                if name not in valid:
                    raise SectionError(unknown("boundary", name, valid), kind, name)
                if kind == "neumann" and name in self.dirichlet:
                    raise SectionError(
                        "is in model.dirichlet too, and a boundary takes one condition", kind, name
                    )
        return self
