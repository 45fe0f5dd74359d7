"""The keys that all samplers of a Gaussian θ share, and the order of the wrappers that they ask for."""

import math
import pkgutil
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.parts import InputSection
from mlmcuq.config.values import NonNegative, Positive, Section, SectionError, about
from mlmcuq.inputs.measured.section import Measured

LN_10 = math.log(10)
LARGEST_EXPONENT = 300
NORMAL_95 = 1.6448536
SHARES_ROUNDING = 0.0015
"""So that three shares of 0.333 pass."""


class Facies(Section):
    """[Facies](fields.md#facies), in the order in which they touch."""

    shares: Annotated[
        list[Positive], Field(min_length=2), about("Each facies' share of the volume. They add up to 1")
    ]
    values: Annotated[list[Positive], about("Each facies' factor on the model's coefficient")]

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        if abs((total := sum(self.shares)) - 1) > SHARES_ROUNDING:
            hint = ": write 30% as 0.3" * (abs(total - 100) < 1)
            raise SectionError(f"must add up to 1, not {total:g}{hint}", "shares")
        if len(self.values) != len(self.shares):
            raise SectionError(f"needs one for each of the {len(self.shares)} shares", "values")
        return self


class GaussianSection(InputSection):
    offers = frozenset({traits.FIELD, traits.WEIGHTED_MEANS, traits.NESTED_NOISE})
    spreads: ClassVar[tuple[str, ...]] = ("variance", "log10_sd")
    """The keys that give the variance."""

    variance: Annotated[NonNegative | None, about("The variance of ln k")] = None
    log10_sd: Annotated[
        NonNegative | None, about("The standard deviation of log₁₀ k, in place of `variance`")
    ] = None
    mean: Annotated[float, about("The mean of θ. At 0, the model's coefficient is the median of k")] = 0.0
    measured: Annotated[Measured | None, about("Values of k from boreholes")] = None
    facies: Annotated[Facies | None, about("Rock types in place of a continuous field")] = None

    @property
    def theta_variance(self) -> Any:
        """By whichever key it was given. It is a number, unless the kind lets `variance` vary in space."""
        if self.log10_sd is not None:
            return (LN_10 * min(self.log10_sd, LARGEST_EXPONENT)) ** 2
        return 1.0 if self.variance is None else self.variance

    @property
    def facts(self) -> dict[str, float]:
        """Those that all its inputs have."""
        return {"variance": self.theta_variance} if isinstance(self.theta_variance, float) else {}

    def inputs(self, levels: Sequence[Any], key: Key = ("sampler",)) -> Mapping[str, Any]:
        """The kind's own input, inside each `Wrapper` in turn."""
        theta = self.implemented(self, levels, key)
        if self.measured:
            conditioned = pkgutil.resolve_name("mlmcuq.inputs.measured.input:MeasuredInput")
            theta = conditioned(theta, self.measured, (*key, "measured"))
        if self.facies:
            theta = pkgutil.resolve_name("mlmcuq.inputs.facies:FaciesInput")(theta, self.facies, self.mean)
        return {"theta": theta}

    def spread_lines(self, variance: float) -> list[str]:
        """For `mlmc check`."""
        if self.facies:
            pairs = zip(self.facies.values, self.facies.shares, strict=True)
            listed = ", ".join(f"{100 * share:.3g}% has {value:g}" for value, share in pairs)
            return [f"Facies: of the volume, {listed} times the coefficient."]
        deviation = math.sqrt(variance)
        factor = math.exp(min(NORMAL_95 * deviation, LARGEST_EXPONENT))
        spread = f"log10_sd is {deviation / LN_10:.3g}"
        return [f"90% of k lies within a factor of {factor:.3g} of its median: {spread}."]

    @model_validator(mode="after")
    def _measurements_fit(self) -> Self:
        if self.measured and self.facies:
            cause = "cannot go with facies, where a measured k gives only bounds on θ. Keep one, or use zones"
            raise SectionError(cause, "measured")
        return self

    @model_validator(mode="after")
    def _spread_fits(self) -> Self:
        spread, variance = self._at_most_one(self.spreads) or "variance", self.theta_variance
        if getattr(self, spread) is None and not self.facies:
            raise SectionError(f"is missing: give one of {', '.join(self.spreads)}", spread)
        if self.facies and not (isinstance(variance, float) and variance):
            raise SectionError("has no effect on facies, and may not be 0 or vary: leave it out", spread)
        if abs(self.mean) + 8 * math.sqrt(variance if isinstance(variance, float) else 0) > LARGEST_EXPONENT:
            key = "mean" if abs(self.mean) > LARGEST_EXPONENT / 2 else spread
            raise SectionError(
                f"is too large: mean and {spread} are those of the coefficient's logarithm", key
            )
        return self
