"""The `sampler` section."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.values import Count, Lengths, Positive, Section, SectionError, about, by_shape
from mlmcuq.flow.section import ByRegion, Varying

NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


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


def _check_exponential(mean: float, variance: float) -> None:
    if abs(mean) + 8 * math.sqrt(variance) > 300:
        key = "mean" if abs(mean) > 150 else "variance"
        raise SectionError("is too large: mean and variance are those of the coefficient's logarithm", key)


class MaternSampler(Section):
    exclusive = ("kappa", "range", "correlation_length")

    kind: str
    smoothness: Annotated[
        Positive, Field(le=100), about("ν of Matérn's covariance. 0.5 is the exponential one")
    ]
    variance: Annotated[float | str | ByRegion, about("Of θ")]
    mean: Annotated[float, about("Of θ")] = 0.0
    kappa: Annotated[list[float] | str | ByRegion | None, about("κ: one number, or one for each axis")] = None
    range: Annotated[list[float] | str | ByRegion | None, about("√(8ν) / κ")] = None
    correlation_length: Annotated[list[float] | str | ByRegion | None, about("1 / κ")] = None
    padding: Annotated[
        float | None,
        about(
            "The gap round the mesh in which the field is also sampled. [Without "
            "it](fields.md#the-embedding), a safe one"
        ),
    ] = None

    @property
    def length_key(self) -> str:
        return next(name for name in self.exclusive if getattr(self, name) is not None)

    @property
    def length(self) -> list[float] | str | ByRegion:
        return getattr(self, self.length_key)

    def kappa_from(self, length: Any) -> Any:
        """κ, from a number or an array in the terms of `length_key`."""
        if self.kappa is not None:
            return length
        return (1 if self.range is None else math.sqrt(8 * self.smoothness)) / length

    @model_validator(mode="after")
    def _exponential_fits(self) -> Self:
        _check_exponential(self.mean, self.variance if isinstance(self.variance, float) else 0)
        return self


class Spde(MaternSampler):
    """A [Matérn field](fields.md), by white noise in continuous elements."""

    kind: Literal["spde"] = "spde"
    variance: NonNegative
    kappa: Lengths | None = None
    range: Lengths | None = None
    correlation_length: Lengths | None = None
    padding: Positive | None = None


VaryingLengths = Annotated[Lengths | str | ByRegion, _or_varying(Lengths)]


class MixedSpde(MaternSampler):
    """A Matérn field, by mixed elements. Its variance and a single length may vary in space."""

    kind: Literal["mixed_spde"] = "mixed_spde"
    variance: Annotated[NonNegative | str | ByRegion, _or_varying(NonNegative)]
    kappa: VaryingLengths | None = None
    range: VaryingLengths | None = None
    correlation_length: VaryingLengths | None = None
    padding: NonNegative | None = None
    domain: Annotated[
        Literal["box", "mesh"],
        about("On agglomerated levels, `mesh` samples [without a box](agglomerates.md#the-field)"),
    ] = "box"

    @model_validator(mode="after")
    def _padding_fits(self) -> Self:
        if self.domain == "mesh" and self.padding is not None:
            raise SectionError("is the gap round the mesh, and domain mesh has none; leave it out", "padding")
        return self


class KarhunenLoeve(Section):
    """A truncated [Karhunen–Loève expansion](fields.md#kl)."""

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
        _check_exponential(self.mean, self.variance)
        return self


class Constant(Section):
    """No randomness: θ is 0."""

    kind: Literal["constant"] = "constant"
