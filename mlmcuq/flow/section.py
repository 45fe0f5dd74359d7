"""The models of steady flow."""

import pkgutil
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from mlmcuq.config import kinds, traits
from mlmcuq.config.errors import unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.config.meshes import HIGHEST_DEGREE
from mlmcuq.config.parts import ModelSection, QuantitySection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import (
    Count,
    Name,
    Principal,
    SectionError,
    Tensor,
    TensorByRegion,
    Values,
    Varying,
    about,
    by_shape,
)
from mlmcuq.flow.keys import Aquifer, Drain, River, Wells


def _coefficient_type(data: Any) -> Any:
    if not isinstance(data, dict):
        return Tensor
    valid = [*TensorByRegion.model_fields, *Principal.model_fields, *GridFile.model_fields]
    for name in data:
        if name not in valid:
            raise SectionError(unknown("key", name, valid), name)
    if "regions" in data:
        return TensorByRegion
    return Principal if "file" not in data and data.keys() & Principal.model_fields.keys() else GridFile


Coefficient = Annotated[
    float | str | list[float | str] | Principal | TensorByRegion | GridFile, by_shape(_coefficient_type)
]


class FlowSection(ModelSection):
    """Its further keys are the terms that other packages add."""

    model_config = ConfigDict(extra="allow")
    implementation = "mlmcuq.flow.groundwater:GroundwaterEquation"
    offers = frozenset({traits.OUR_MESHES, traits.ELEMENT_MATRICES, traits.PRESSURES, traits.DISTRIBUTED})
    offers |= {traits.UNCERTAIN_NUMBERS, traits.MAPS}
    needs: ClassVar[tuple[Need, ...]] = (
        Need("sampler", traits.FIELD),
        Need("term", traits.LOAD_ONLY, ("by_firedrake", "solver")),
        Need("term", traits.LINEAR_TERMS, ("storage", "storage")),
        Need("levels", traits.TRANSIENT, ("storage", "storage")),
        Need("estimator", traits.TRANSIENT, ("storage", "storage")),
        Need("quantity", traits.IN_TIME, ("storage", "storage")),
    )

    degree: Annotated[int, about("The elements' degree. Only `diffusion` takes more than 1")] = 1
    coefficient: Annotated[
        Coefficient,
        about(
            "The conductivity, or the transmissivity of a confined aquifer in plan view. A list gives each "
            "axis's"
        ),
    ] = 1.0
    source: Annotated[
        Varying,
        about(
            "The inflow per area in 2D, such as recharge, or per volume in 3D. It is 0 in regions that you "
            "leave out"
        ),
    ] = 0.0
    dirichlet: Annotated[
        Values,
        about("Fixed heads, by boundary. Each connected piece of the mesh needs one, or a river or a drain"),
    ] = Field(default_factory=dict)
    neumann: Annotated[
        Values, about("Inflows per length or area, by boundary. Other boundaries are closed")
    ] = Field(default_factory=dict)
    wells: Annotated[Wells, about("[Wells](groundwater.md#wells), by name")] = Field(default_factory=dict)
    rivers: Annotated[
        dict[Name, River],
        about("[Rivers or leakage](groundwater.md#rivers-leakage-and-drains), by boundary, line or region"),
    ] = Field(default_factory=dict)
    drains: Annotated[dict[Name, Drain], about("Drains, by boundary, line or region")] = Field(
        default_factory=dict
    )
    unconfined: Annotated[
        Aquifer | None, about("It gives the aquifer a [water table](groundwater.md#the-water-table)")
    ] = None
    porosity: Annotated[
        Varying | None,
        about("The effective porosity, for [particles](particles.md)"),
    ] = None
    thickness: Annotated[
        Varying | None, about("A confined aquifer's thickness in plan view, for particles. Without it, 1")
    ] = None
    storage: Annotated[
        Varying | None,
        about(
            "The storativity, or with a conductivity the specific storage. It makes the flow "
            "[transient](transient.md)"
        ),
    ] = None
    initial: Annotated[
        Varying | None, about("The head at time 0. Without it, the steady head without the wells")
    ] = None
    time_steps: Annotated[
        Annotated[Count, Field(le=10_000)] | None,
        about("The [steps](transient.md#time-steps) up to each time. Without it, 4 to 16"),
    ] = None
    solver: Annotated[
        Literal["auto", "firedrake"], about("`firedrake` is slow, and serves for comparison")
    ] = "auto"

    @property
    def first_degree(self) -> int:
        return self.degree

    @property
    def by_firedrake(self) -> bool:
        return self.solver == "firedrake"

    def implemented(self, config: Any, *arguments: Any) -> Any:
        if config.parameters and self.implementation == FlowSection.implementation:
            return pkgutil.resolve_name("mlmcuq.flow.uncertain.equation:UncertainEquation")(
                config, *arguments
            )
        return super().implemented(config, *arguments)

    @classmethod
    def further_keys(cls) -> list[str]:
        return [key for key in kinds.names("term") if key not in cls.model_fields]

    def inner_parts(self) -> dict[str, Any]:
        """Its terms."""
        keys = [key for key in kinds.KINDS["term"] if getattr(self, key, None)] + list(self.model_extra or {})
        return {key: kinds.find("term", key)(getattr(self, key)) for key in dict.fromkeys(keys)}

    @model_validator(mode="after")
    def _solver_takes_tensor(self) -> Self:
        given = self.coefficient
        parts = given.regions.values() if isinstance(given, TensorByRegion) else [given]
        if self.by_firedrake and any(isinstance(part, Principal) for part in parts):
            raise SectionError("firedrake takes no full tensor, as model.coefficient is: use auto", "solver")
        return self

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        for key, value in (terms := self.model_extra or {}).items():
            terms |= TypeAdapter(dict[str, kinds.find("term", key).written]).validate_python({key: value})  # type: ignore[arg-type,misc]
        return self

    @model_validator(mode="after")
    def _has_pressure(self) -> Self:
        if not (self.dirichlet or self.rivers or self.drains or self.initial is not None):
            cause = "give the pressure on at least one boundary, or the problem has no unique solution"
            drain = " or a drain" * (traits.ELEMENT_MATRICES in self.offers)
            raise SectionError(f"{cause}. A river{drain} serves too", "dirichlet")
        return self

    def check_times(self, quantities: Mapping[str, QuantitySection]) -> None:
        timed = [name for name, quantity in quantities.items() if quantity.time]
        if timed and not self.storage:
            kind = " with model.kind diffusion or darcy" * (traits.ELEMENT_MATRICES not in self.offers)
            cause = f"the flow is steady, so it has no times. Give model.storage{kind}, or leave this out"
            raise SectionError(cause, "quantities", timed[0], "time")
        if self.storage and not timed:
            cause = "makes the flow transient, but no quantity says when to stop. Give one a `time`"
            raise SectionError(cause, "model", "storage")

    @model_validator(mode="after")
    def _storage_fits(self) -> Self:
        if isinstance(self.storage, float) and self.storage <= 0:
            raise SectionError("must be positive. For a steady flow, leave it out", "storage")
        for key in ("initial", "time_steps"):
            if getattr(self, key) is not None and not self.storage:
                raise SectionError("is for a transient flow. Give model.storage, or leave this out", key)
        if self.storage and self.degree > 1:
            raise SectionError("must be 1 with model.storage. Refine the mesh instead", "degree")
        return self

    @model_validator(mode="after")
    def _steps_have_storage(self) -> Self:
        for name, well in self.wells.items() if isinstance(self.wells, dict) else ():
            if isinstance(well.rate, dict) and not self.storage:
                cause = "changes in time, but the flow is steady. Give model.storage, or one rate"
                raise SectionError(cause, "wells", name, "rate")
        return self


class Diffusion(FlowSection):
    """[Groundwater flow](groundwater.md), −∇·(k∇p) = f for the head p, in finite elements."""

    offers = FlowSection.offers | {traits.HIGHER_DEGREES}

    kind: Literal["diffusion"] = "diffusion"
    degree: Annotated[Count, Field(le=HIGHEST_DEGREE)] = 1


class Darcy(FlowSection):
    """Groundwater flow that [balances the water in every cell](../methods/darcy.md)."""

    mixed = True

    kind: Literal["darcy"] = "darcy"
    degree: Annotated[Count, Field(le=1)] = 1
