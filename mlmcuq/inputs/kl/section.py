"""The sampler `kl`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.parts import InputSection
from mlmcuq.config.values import Count, Lengths, NonNegative, Positive, SectionError, about, check_exponential


class KarhunenLoeve(InputSection):
    """A truncated [Karhunen–Loève expansion](fields.md#kl)."""

    implementation = "mlmcuq.inputs.kl.input:KlInput"
    offers = InputSection.offers | {traits.WEIGHTED_MEANS, traits.NESTED_NOISE}

    kind: Literal["kl"] = "kl"
    covariance: Annotated[Literal["gaussian", "exponential", "matern"], about("Its family")]
    smoothness: Annotated[Annotated[Positive, Field(le=100)] | None, about("ν, for `matern`")] = None
    variance: Annotated[NonNegative, about("Of θ")]
    mean: Annotated[float, about("Of θ")] = 0.0
    lengths: Annotated[Lengths, about("The correlation length: one number, or one for each axis")]
    terms: Annotated[Count, Field(le=100_000), about("How many modes")]

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.covariance == "matern" and self.smoothness is None:
            raise SectionError("is missing: the matern covariance needs its ν", "smoothness")
        if self.covariance != "matern" and self.smoothness is not None:
            raise SectionError(f"belongs to the matern covariance, not {self.covariance}", "smoothness")
        check_exponential(self.mean, self.variance)
        return self
