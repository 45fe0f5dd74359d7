"""The kinds of quantity that a built-in model measures."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from mlmcuq.config.meshes import Block
from mlmcuq.config.values import Name, Position, Section, SectionError, about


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

    exclusive = ("region", "box", "boundary")
    needs_one = False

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
            raise SectionError("applies to single numbers, not to a field", "transform")
        return self


Quantity = Flux | Point | Mean | L2Squared | PressureField
