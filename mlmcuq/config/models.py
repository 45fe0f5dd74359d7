"""The `model` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.errors import unknown
from mlmcuq.config.fields import (
    Count,
    Fault,
    Name,
    Section,
    Tensor,
    Tensors,
    Value,
    Values,
    by_shape,
    scalar_or_map,
)

HIGHEST_DEGREE = 6


class ByRegion(Section):
    regions: Annotated[Values, Field(min_length=1)]


class TensorByRegion(Section):
    regions: Annotated[Tensors, Field(min_length=1)]


class GridFile(Section):
    file: Name
    cells: Annotated[list[Count], Field(min_length=2, max_length=3)]
    layer: Count | None = None
    z: Literal["up", "down"] | None = None

    @model_validator(mode="after")
    def _layer_fits(self) -> Self:
        if self.layer and len(self.cells) == 2:
            raise Fault("takes a slice of a 3D grid, but cells has 2 numbers", "layer")
        if self.layer and self.layer > self.cells[2]:
            raise Fault(f"is {self.layer}, but the grid has {self.cells[2]} layers", "layer")
        return self


def _coefficient_type(data: Any) -> Any:
    if not isinstance(data, dict):
        return Tensor
    valid = [*TensorByRegion.model_fields, *GridFile.model_fields]
    for name in data:
        if name not in valid:
            raise Fault(unknown("key", name, valid), name)
    return TensorByRegion if "regions" in data else GridFile


Varying = Annotated[float | str | ByRegion, scalar_or_map(Value, ByRegion)]
"""A number, an expression, or one of those for each region."""
Coefficient = Annotated[
    float | str | list[float | str] | TensorByRegion | GridFile, by_shape(_coefficient_type)
]


class FlowModel(Section):
    kind: str
    degree: int = 1
    coefficient: Coefficient = 1.0
    source: Varying = 0.0
    dirichlet: Values = Field(default_factory=dict)
    neumann: Values = Field(default_factory=dict)
    solver: Literal["auto", "firedrake"] = "auto"

    @model_validator(mode="after")
    def _has_pressure(self) -> Self:
        if not self.dirichlet:
            cause = "give the pressure on at least one boundary, or the problem has no unique solution"
            raise Fault(cause, "dirichlet")
        return self


class Diffusion(FlowModel):
    kind: Literal["diffusion"] = "diffusion"
    degree: Annotated[Count, Field(le=HIGHEST_DEGREE)] = 1


class Darcy(FlowModel):
    kind: Literal["darcy"] = "darcy"
    degree: Annotated[Count, Field(le=1)] = 1


class Gmsfem(FlowModel):
    kind: Literal["gmsfem"] = "gmsfem"
    degree: Annotated[Count, Field(le=1)] = 1
    space: Literal["offline", "online"] = "offline"
    snapshots: Annotated[Count, Field(le=64)] | None = None
    offline_size: Annotated[Count, Field(le=512)] | None = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.solver != "auto":
            raise Fault("gmsfem has its own solver only. For plain Firedrake, use kind diffusion", "solver")
        if self.offline_size and self.space != "online":
            raise Fault("is what the online space chooses from, so it needs space: online", "offline_size")
        return self
