"""The `geometry` sampler and the `embedded` model."""

import keyword
import math
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlmcuq.config import expressions
from mlmcuq.config.errors import Key, unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.config.values import (
    Count,
    Name,
    Positive,
    Section,
    SectionError,
    about,
    by_kind,
    by_shape,
    typo_hint,
)
from mlmcuq.flow.section import FlowModel
from mlmcuq.inputs.matern.section import MixedSpde, Spde
from mlmcuq.methods.cut_cells import level_sets

EMBEDDED = "embedded"
"""The name of the level set's boundary."""
DISTRIBUTIONS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "sd"),
    "truncated_normal": ("mean", "sd", "min", "max"),
    "lognormal": ("mean", "sd"),
}
RESERVED = {*"xyz", *expressions.CONSTANTS, *expressions.FUNCTIONS, *level_sets.stand_ins()}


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
    if isinstance(data, list):
        return Annotated[list[Formula], Field(min_length=2, max_length=3)]
    return GridFile if isinstance(data, dict | GridFile) else Formula


Formula = Annotated[float | str, BeforeValidator(_formula)]
Formulas = Annotated[dict[Name, Formula], BeforeValidator(_no_typos)]


class Parameter(Section):
    """The law of a random number."""

    distribution: Annotated[
        Literal["uniform", "normal", "truncated_normal", "lognormal"],
        about("`uniform` takes min and max, `truncated_normal` all four, and the others mean and sd"),
    ]
    mean: Annotated[float | None, about("Of the normal before truncation, or of the logarithm")] = None
    sd: Annotated[Positive | None, about("Its standard deviation")] = None
    min: Annotated[float | None, about("The lowest value")] = None
    max: Annotated[float | None, about("The highest value")] = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        wanted = DISTRIBUTIONS[self.distribution]
        takes = f"{self.distribution} takes {', '.join(wanted[:-1])} and {wanted[-1]}"
        for name in DISTRIBUTIONS["truncated_normal"]:
            if name not in wanted and getattr(self, name) is not None:
                raise SectionError(f"does not belong here: {takes}", name)
        for name in wanted:
            if getattr(self, name) is None:
                raise SectionError(f"is missing: {takes}", name)
        if self.min is not None and self.max is not None and self.max < self.min:
            raise SectionError(f"is {self.max:g}, which is less than min, {self.min:g}", "max")
        if self.distribution == "lognormal" and abs(self.mean or 0) + 8 * (self.sd or 0) > 300:
            key = "mean" if abs(self.mean or 0) > 150 else "sd"
            raise SectionError("is too large: mean and sd are those of the parameter's logarithm", key)
        return self


class Geometry(Section):
    """A [random shape](geometry.md), for the `embedded` model."""

    kind: Literal["geometry"] = "geometry"
    parameters: Annotated[
        dict[Name, Parameter], BeforeValidator(_no_typos), about("Names to independent laws")
    ] = Field(default_factory=dict)
    level_set: Annotated[Formula, about("In x, y, z and the parameters, negative inside the domain")]
    field: Annotated[
        Annotated[Spde | MixedSpde, by_kind(Spde | MixedSpde)] | None, about("θ, independent of the shape")
    ] = None

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        for name in self.parameters:
            if not name.isidentifier() or name != unicodedata.normalize("NFKC", name):
                cause = "cannot stand in an expression: use letters, digits and _, and start with a letter"
                raise SectionError(cause, "parameters", name)
            if name in RESERVED or keyword.iskeyword(name) or name.lower() in ("inf", "infinity", "nan"):
                raise SectionError(
                    "means something else in expressions: choose another name", "parameters", name
                )
        try:
            expressions.check(str(self.level_set), self.parameters, level_sets.stand_ins())
        except ValueError as error:
            raise SectionError(str(error), "level_set") from None
        return self

    @property
    def has_popcorn(self) -> bool:
        return "popcorn" in expressions.names_in(str(self.level_set))


class Embedded(FlowModel):
    """The same on [cut cells](geometry.md). Values may use the sampler's parameters."""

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
