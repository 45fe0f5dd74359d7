"""The sampler `kl`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.values import Count, Lengths, Positive, SectionError, about
from mlmcuq.inputs.gaussian import GaussianSection


class KarhunenLoeve(GaussianSection):
    """A truncated [Karhunen–Loève expansion](fields.md#kl)."""

    implementation = "mlmcuq.inputs.kl.input:KlInput"
    offers = GaussianSection.offers | {traits.HIGHER_DEGREES}

    kind: Literal["kl"] = "kl"
    covariance: Annotated[Literal["gaussian", "exponential", "matern"], about("Its family")]
    smoothness: Annotated[Annotated[Positive, Field(le=100)] | None, about("ν, for `matern`")] = None
    lengths: Annotated[Lengths, about("The correlation length: one number, or one for each axis")]
    terms: Annotated[Count, Field(le=100_000), about("How many modes")]

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.covariance == "matern" and self.smoothness is None:
            raise SectionError("is missing: the matern covariance needs its ν", "smoothness")
        if self.covariance != "matern" and self.smoothness is not None:
            raise SectionError(f"belongs to the matern covariance, not {self.covariance}", "smoothness")
        return self
