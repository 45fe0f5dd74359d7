"""The `sampler` section."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.fields import Count, Fault, Lengths, Positive, Section, by_shape
from mlmcuq.config.models import ByRegion, Varying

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
        raise Fault("is too large: mean and variance are those of the coefficient's logarithm", key)


class MaternSampler(Section):
    rivals = ("kappa", "range", "correlation_length")

    kind: str
    smoothness: Annotated[Positive, Field(le=100)]
    variance: float | str | ByRegion
    mean: float = 0.0
    kappa: list[float] | str | ByRegion | None = None
    range: list[float] | str | ByRegion | None = None
    correlation_length: list[float] | str | ByRegion | None = None
    padding: float | None = None

    @property
    def length_key(self) -> str:
        return next(name for name in self.rivals if getattr(self, name) is not None)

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
    kind: Literal["spde"] = "spde"
    variance: NonNegative
    kappa: Lengths | None = None
    range: Lengths | None = None
    correlation_length: Lengths | None = None
    padding: Positive | None = None


VaryingLengths = Annotated[list[float] | str | ByRegion, _or_varying(Lengths)]


class MixedSpde(MaternSampler):
    kind: Literal["mixed_spde"] = "mixed_spde"
    variance: Annotated[float | str | ByRegion, _or_varying(NonNegative)]
    kappa: VaryingLengths | None = None
    range: VaryingLengths | None = None
    correlation_length: VaryingLengths | None = None
    padding: NonNegative | None = None
    domain: Literal["box", "mesh"] = "box"

    @model_validator(mode="after")
    def _padding_fits(self) -> Self:
        if self.domain == "mesh" and self.padding is not None:
            raise Fault("is the gap round the mesh, and domain mesh has none; leave it out", "padding")
        return self


class KarhunenLoeve(Section):
    kind: Literal["kl"] = "kl"
    covariance: Literal["gaussian", "exponential", "matern"]
    smoothness: Annotated[Positive, Field(le=100)] | None = None
    variance: NonNegative
    mean: float = 0.0
    lengths: Lengths
    terms: Annotated[Count, Field(le=100_000)]

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.covariance == "matern" and self.smoothness is None:
            raise Fault("is missing: the matern covariance needs its ν", "smoothness")
        if self.covariance != "matern" and self.smoothness is not None:
            raise Fault(f"belongs to the matern covariance, not {self.covariance}", "smoothness")
        _check_exponential(self.mean, self.variance)
        return self


class Constant(Section):
    kind: Literal["constant"] = "constant"
