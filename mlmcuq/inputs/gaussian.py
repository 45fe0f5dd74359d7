"""The keys that all samplers of a Gaussian θ share, and the order of the wrappers that they ask for."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.parts import InputSection
from mlmcuq.config.values import NonNegative, SectionError, about

LN_10 = math.log(10)
LARGEST_EXPONENT = 300
SPREADS = ("variance", "log10_sd")


class GaussianSection(InputSection):
    offers = frozenset({traits.FIELD, traits.WEIGHTED_MEANS, traits.NESTED_NOISE})

    variance: Annotated[NonNegative | None, about("Of θ, and so of ln k")] = None
    log10_sd: Annotated[
        NonNegative | None, about("The standard deviation of log₁₀ k, in place of `variance`")
    ] = None
    mean: Annotated[float, about("Of θ")] = 0.0

    @property
    def theta_variance(self) -> Any:
        """By whichever key it was given. It is a number, unless the kind lets `variance` vary in space."""
        return self.variance if self.log10_sd is None else (LN_10 * self.log10_sd) ** 2

    def inputs(self, levels: Sequence[Any], key: Key = ("sampler",)) -> Mapping[str, Any]:
        """The kind's own input, inside each `Wrapper` in turn."""
        theta = self.implemented(self, levels, key)
        return {"theta": theta}

    @model_validator(mode="after")
    def _spread_fits(self) -> Self:
        given = [name for name in SPREADS if getattr(self, name) is not None]
        if not given:
            raise SectionError("is missing: give it, or log10_sd", "variance")
        if len(given) > 1:
            raise SectionError(f"{' and '.join(given)} exclude each other; keep one", given[-1])
        variance = self.theta_variance if (self.log10_sd or 0) < LARGEST_EXPONENT else math.inf
        if abs(self.mean) + 8 * math.sqrt(variance if isinstance(variance, float) else 0) > LARGEST_EXPONENT:
            key = "mean" if abs(self.mean) > LARGEST_EXPONENT / 2 else given[0]
            raise SectionError(
                f"is too large: mean and {given[0]} are those of the coefficient's logarithm", key
            )
        return self
