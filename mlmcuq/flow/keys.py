"""What a config says of wells, rivers, drains and the water table."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mlmcuq.config.expressions import CONSTANTS, FUNCTIONS, depends_on, names_in, substituted
from mlmcuq.config.values import (
    Name,
    NonNegative,
    Position,
    Positive,
    Section,
    SectionError,
    Value,
    Varying,
    about,
    by_shape,
    scalar_or_map,
)


def _pairs_as_map(data: Any) -> Any:
    if not isinstance(data, list):
        return data
    if not all(
        isinstance(step, list) and len(step) == 2 and not isinstance(step[0], list | dict) for step in data
    ):
        raise SectionError("must be a number, or times with the rate from then on, such as {0: -300, 2: 0}")
    if len({step[0] for step in data}) < len(data):
        raise SectionError("gives one time twice")
    return dict(data)


def _total(rate: float | str) -> float | str:
    if depends_on(rate, "xyz"):
        raise ValueError("is the well's total, so it cannot depend on x, y or z")
    if isinstance(rate, float) or names_in(rate) - {*CONSTANTS, *FUNCTIONS}:
        return rate
    if not math.isfinite(rate := float(substituted(rate, {}))):
        raise ValueError(f"must be finite, not {rate}")
    return rate


Rate = Annotated[Value, AfterValidator(_total)]
Steps = Annotated[dict[NonNegative, Rate], Field(min_length=1)]


class Well(Section):
    """A [well](groundwater.md#wells), or any other place with a total rate."""

    rate: Annotated[
        float | str | dict[float, float | str],
        scalar_or_map(Rate, Steps),
        BeforeValidator(_pairs_as_map),
        about(
            "The total inflow, so pumping is negative. With `storage`, a map gives the rate from each time on"
        ),
    ]
    at: Annotated[
        Position | None,
        about("Its position. Without it, the well's name is a point, region or boundary of the mesh"),
    ] = None
    radius: Annotated[Positive | None, about("Its radius, which `well_head` needs")] = None
    screen: Annotated[
        Annotated[list[float], Field(min_length=2, max_length=2)] | None,
        about(
            "In 3D, the elevations of the screen's ends. Without it, a well at [x, y] is open to every layer"
        ),
    ] = None

    @property
    def steps(self) -> list[tuple[float, Any]]:
        """Times, rising, each with the rate from then on: a number, or an expression in the parameters."""
        return sorted(self.rate.items()) if isinstance(self.rate, dict) else [(0.0, self.rate)]

    @model_validator(mode="after")
    def _screen_has_length(self) -> Self:
        if self.screen and self.screen[0] == self.screen[1]:
            raise SectionError("has no length: give the elevations of its bottom and its top", "screen")
        return self


class WellFile(Section):
    """A [table of wells](groundwater.md#wells-from-a-file)."""

    file: Annotated[
        Name, about("A CSV file with the columns x, y and rate, and perhaps name, radius, top and bottom")
    ]
    decimal: Annotated[
        Literal["point", "comma"] | None, about("The file's decimal mark, if it is in doubt")
    ] = None


def _wells_type(data: Any) -> Any:
    named = isinstance(data, dict) and (not isinstance(data.get("file"), str))
    if named and "rate" in data and not isinstance(data["rate"], dict | Section):
        raise SectionError("each well needs a name, as in {PW1: {at: [500, 500], rate: -300}}")
    return dict[Name, Well] if named else WellFile


Wells = Annotated[dict[Name, Well] | WellFile, by_shape(_wells_type)]


class Drain(Section):
    """Its outflow is conductance · (p − head), wherever the aquifer's head p is the higher."""

    head: Annotated[Value, about("The level of its water")]
    conductance: Annotated[Value, about("Its conductance per length or area")]

    @model_validator(mode="after")
    def _conducts(self) -> Self:
        if not isinstance(self.conductance, str) and self.conductance < 0:
            cause = "cannot be negative. The two heads decide which way the water flows, so drop the sign"
            raise SectionError(cause, "conductance")
        return self


class River(Drain):
    """Its inflow is conductance · (head − max(p, bottom)), where p is the aquifer's head."""

    bottom: Annotated[
        Value | None, about("The elevation of its bed, below which the inflow stops growing")
    ] = None


class Aquifer(Section):
    """In plan view. The transmissivity is k times the saturated thickness."""

    bottom: Annotated[Varying, about("The elevation of the aquifer's base")]
    top: Annotated[Varying | None, about("The elevation of its top, above which it is confined")] = None
