"""The samplers `spde` and `mixed_spde`."""

import pkgutil
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from mlmcuq.config import traits
from mlmcuq.config.traits import Need
from mlmcuq.config.values import (
    ByRegion,
    Lengths,
    NonNegative,
    Positive,
    SectionError,
    Varying,
    about,
    by_shape,
)
from mlmcuq.inputs.variogram import VariogramSection

ON_MESH = "mlmcuq.inputs.matern.on_mesh.input:MeshInput"


def _or_varying(fixed: Any) -> Any:
    def choose(data: Any) -> Any:
        if isinstance(data, list):
            return fixed
        try:
            float(data)
        except (TypeError, ValueError):
            return Varying
        return fixed

    return by_shape(choose)


class MaternSampler(VariogramSection):
    implementation = "mlmcuq.inputs.matern.input:MaternInput"
    exclusive = ("kappa", "range", "correlation_length", "practical_range")

    kappa: Annotated[list[float] | str | ByRegion | None, about("κ, which is 1 / `correlation_length`")] = (
        None
    )
    range: Annotated[
        list[float] | str | ByRegion | None,
        about(
            "Not the variogram's practical range, but about 0.7 of it: the distance √(8ν) / κ, "
            "where the correlation is near 0.14"
        ),
    ] = None
    correlation_length: Annotated[
        list[float] | str | ByRegion | None,
        about("The distance 1 / κ. For an exponential variogram it is a third of the practical range"),
    ] = None
    padding: Annotated[
        float | None,
        about("The [margin](../methods/samplers.md#the-embedding) round the mesh. Without it, a safe one"),
    ] = None
    domain: Annotated[
        Literal["box", "mesh"],
        about(
            "Whether to draw the field on an even grid, or on [the mesh's own "
            "cells](fields.md#on-the-meshs-own-cells)"
        ),
    ] = "box"

    @property
    def on_mesh(self) -> bool:
        return self.domain == "mesh"

    @property
    def needing_modes(self) -> dict[str, Any]:
        """The keys that need the modes of a box with one length throughout, and whether each is in use."""
        return {"facies": self.facies, "variogram": self.variogram == "gaussian"}

    @model_validator(mode="after")
    def _has_modes(self) -> Self:
        for name in filter(self.needing_modes.get, self.needing_modes):
            subject = "gaussian " * (name == "variogram")
            if self.on_mesh:
                raise SectionError(f"{subject}needs a box round the mesh: leave out domain", name)
            if not isinstance(self.length, list):
                cause = f"{subject}needs one {self.length_key} for the whole mesh, or for each of some zones"
                raise SectionError(cause, name)
        return self


class Spde(MaternSampler):
    """A [random field](fields.md) with a variogram. It is the usual choice."""

    offers = MaternSampler.offers | {traits.HIGHER_DEGREES}

    kind: Literal["spde"] = "spde"
    kappa: Lengths | None = None
    range: Lengths | None = None
    correlation_length: Lengths | None = None
    padding: Positive | None = None

    def implemented(self, *arguments: Any) -> Any:
        return pkgutil.resolve_name(ON_MESH if self.on_mesh else self.implementation)(*arguments)


VaryingLengths = Annotated[Lengths | str | ByRegion, _or_varying(Lengths)]


class MixedSpde(MaternSampler):
    """A random field whose `variance` and single range may also be expressions, or given by regions."""

    needs = (Need("levels", traits.AGGLOMERATES, ("on_mesh", "domain")),)

    kind: Literal["mixed_spde"] = "mixed_spde"
    variance: Annotated[NonNegative | str | ByRegion, _or_varying(NonNegative)] | None = None  # type: ignore[assignment]
    kappa: VaryingLengths | None = None
    range: VaryingLengths | None = None
    correlation_length: VaryingLengths | None = None
    practical_range: VaryingLengths | None = None  # type: ignore[assignment]
    padding: NonNegative | None = None

    @model_validator(mode="after")
    def _padding_fits(self) -> Self:
        if self.domain == "mesh" and self.padding is not None:
            raise SectionError("is the gap round the mesh, and domain mesh has none; leave it out", "padding")
        return self

    @property
    def needing_modes(self) -> dict[str, Any]:
        return super().needing_modes | {"measured": self.measured}

    @model_validator(mode="after")
    def _measurements_have_one_law(self) -> Self:
        if self.measured and not isinstance(self.theta_variance, float):
            raise SectionError("needs one variance for the whole mesh, or for each of some zones", "measured")
        return self
