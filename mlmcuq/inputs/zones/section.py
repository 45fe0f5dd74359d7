"""The sampler `zones`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializeAsAny, model_validator

from mlmcuq.config import traits
from mlmcuq.config.parts import InputSection, by_kind
from mlmcuq.config.values import Name, SectionError, about


class Zones(InputSection):
    """[Regions](sites.md#zones) with independent samplers of their own."""

    implementation = "mlmcuq.inputs.zones.input:ZonesInput"
    offers = InputSection.offers | {traits.WEIGHTED_MEANS, traits.NESTED_NOISE}
    passes_needs_on = True

    kind: Literal["zones"] = "zones"
    regions: Annotated[
        dict[Name, Annotated[SerializeAsAny[InputSection], by_kind("sampler", traits.FIELD)]],
        Field(min_length=1),
        about("Each region's sampler. The regions must cover the mesh"),
    ]

    def inner_parts(self) -> dict[str, Any]:
        """A constant zone has no noise to share, and so hinders nothing."""
        return {f"regions.{name}": part for name, part in self.regions.items() if part.kind != "constant"}

    @model_validator(mode="after")
    def _samplers_fit(self) -> Self:
        for name, part in self.regions.items():
            if isinstance(part, Zones):
                cause = "zones do not nest: list the inner regions here, and they win over the outer one"
                raise SectionError(cause, "regions", name, "kind")
            if part.kind == "mixed_spde" and getattr(part, "on_mesh", False):
                raise SectionError(
                    "in a zone, only spde can sample on the mesh; leave this out", "regions", name, "domain"
                )
        return self
