"""The sampler `kl`."""

from typing import Annotated, Literal

from pydantic import Field

from mlmcuq.config import traits
from mlmcuq.config.values import Count, Lengths, about
from mlmcuq.inputs.variogram import Family, VariogramSection


class KarhunenLoeve(VariogramSection):
    """A smooth field from a few random numbers: a [Karhunen–Loève expansion](fields.md#kl)."""

    implementation = "mlmcuq.inputs.kl.input:KlInput"
    offers = VariogramSection.offers | {traits.HIGHER_DEGREES}
    exclusive = ("lengths", "practical_range")
    families = ("covariance", "variogram")

    kind: Literal["kl"] = "kl"
    covariance: Annotated[Family | None, about("The same as `variogram`")] = None
    lengths: Annotated[Lengths | None, about("The correlation length along each axis")] = None
    terms: Annotated[Count, Field(le=100_000), about("How many terms to keep")]
