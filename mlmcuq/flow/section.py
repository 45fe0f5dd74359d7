"""The `model` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.errors import unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.config.values import (
    Count,
    Section,
    SectionError,
    Tensor,
    Tensors,
    Value,
    Values,
    about,
    by_shape,
    scalar_or_map,
)

HIGHEST_DEGREE = 6


class ByRegion(Section):
    """A value for each region."""

    regions: Annotated[Values, Field(min_length=1), about("Region names to values")]


class TensorByRegion(Section):
    """A coefficient for each region. They must cover every cell."""

    regions: Annotated[
        Tensors, Field(min_length=1), about("Region names to a value, or to one for each axis")
    ]


def _coefficient_type(data: Any) -> Any:
    if not isinstance(data, dict):
        return Tensor
    valid = [*TensorByRegion.model_fields, *GridFile.model_fields]
    for name in data:
        if name not in valid:
            raise SectionError(unknown("key", name, valid), name)
    return TensorByRegion if "regions" in data else GridFile


Varying = Annotated[float | str | ByRegion, scalar_or_map(Value, ByRegion)]
"""A number, an expression, or one of those for each region."""
Coefficient = Annotated[
    float | str | list[float | str] | TensorByRegion | GridFile, by_shape(_coefficient_type)
]


class FlowModel(Section):
    kind: str
    degree: Annotated[int, about("Of the elements")] = 1
    coefficient: Annotated[
        Coefficient,
        about("k: a [value](config.md#values), one for each axis, one by regions, or a grid file"),
    ] = 1.0
    source: Annotated[Varying, about("f: a value. By regions, it is 0 elsewhere")] = 0.0
    dirichlet: Annotated[
        Values, about("Boundary names to pressures. Each connected piece of the mesh needs one")
    ] = Field(default_factory=dict)
    neumann: Annotated[Values, about("Boundary names to inflow per area. Other boundaries are closed")] = (
        Field(default_factory=dict)
    )
    solver: Annotated[Literal["auto", "firedrake"], about("`firedrake` is the slow reference path")] = "auto"

    @model_validator(mode="after")
    def _has_pressure(self) -> Self:
        if not self.dirichlet:
            cause = "give the pressure on at least one boundary, or the problem has no unique solution"
            raise SectionError(cause, "dirichlet")
        return self


class Diffusion(FlowModel):
    """−∇·(k∇p) = f in continuous elements."""

    kind: Literal["diffusion"] = "diffusion"
    degree: Annotated[Count, Field(le=HIGHEST_DEGREE)] = 1


class Darcy(FlowModel):
    """The same in [mixed elements](darcy.md), which balance the mass in every cell."""

    kind: Literal["darcy"] = "darcy"
    degree: Annotated[Count, Field(le=1)] = 1


class Gmsfem(FlowModel):
    """The same in [multiscale spaces](multiscale.md)."""

    kind: Literal["gmsfem"] = "gmsfem"
    degree: Annotated[Count, Field(le=1)] = 1
    space: Annotated[
        Literal["offline", "online"], about("One space for all samples, or one made for each")
    ] = "offline"
    snapshots: Annotated[
        Annotated[Count, Field(le=64)] | None,
        about("How many fields give snapshots. Without it 1 offline, and 8 online"),
    ] = None
    offline_size: Annotated[
        Annotated[Count, Field(le=512)] | None,
        about(
            "With `online`: the functions for each coarse node that a sample chooses from. Without "
            "it, twice the largest size"
        ),
    ] = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.solver != "auto":
            raise SectionError(
                "gmsfem has its own solver only. For plain Firedrake, use kind diffusion", "solver"
            )
        if self.offline_size and self.space != "online":
            raise SectionError(
                "is what the online space chooses from, so it needs space: online", "offline_size"
            )
        return self
