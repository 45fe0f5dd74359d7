"""The laws of single random numbers."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from mlmcuq.arrays import Floats
from mlmcuq.config.values import Positive, Section, SectionError, about

DISTRIBUTIONS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "sd"),
    "truncated_normal": ("mean", "sd", "min", "max"),
    "lognormal": ("mean", "sd"),
}


class Parameter(Section):
    """The law of a random number."""

    distribution: Annotated[
        Literal["uniform", "normal", "truncated_normal", "lognormal"],
        about("`uniform` takes min and max, `truncated_normal` all four, and the others mean and sd"),
    ]
    mean: Annotated[float | None, about("Of the normal before truncation, or of the logarithm")] = None
    sd: Annotated[Positive | None, about("Its standard deviation")] = None
    min: Annotated[float | None, about("The lowest value")] = None
    max: Annotated[float | None, about("The highest value")] = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        wanted = DISTRIBUTIONS[self.distribution]
        takes = f"{self.distribution} takes {', '.join(wanted[:-1])} and {wanted[-1]}"
        for name in DISTRIBUTIONS["truncated_normal"]:
            if name not in wanted and getattr(self, name) is not None:
                raise SectionError(f"does not belong here: {takes}", name)
        for name in wanted:
            if getattr(self, name) is None:
                raise SectionError(f"is missing: {takes}", name)
        if self.min is not None and self.max is not None and self.max < self.min:
            raise SectionError(f"is {self.max:g}, which is less than min, {self.min:g}", "max")
        if self.distribution == "lognormal" and abs(self.mean or 0) + 8 * (self.sd or 0) > 300:
            key = "mean" if abs(self.mean or 0) > 150 else "sd"
            raise SectionError("is too large: mean and sd are those of the parameter's logarithm", key)
        return self


def quantile(law: Parameter, normals: Floats) -> Floats:
    """Each value has the rank in its law that its normal has, so the map is smooth and rising."""
    from scipy.special import log_ndtr, ndtr, ndtri_exp  # reading a config does without SciPy

    mean, sd, low, high = (value or 0.0 for value in (law.mean, law.sd, law.min, law.max))
    match law.distribution:
        case "uniform":
            return low + (high - low) * ndtr(normals)
        case "normal":
            return mean + sd * normals
        case "lognormal":
            return np.exp(mean + sd * normals)
    # In logarithms, and mirrored into the lower tail, a range far from the mean keeps its digits.
    sign = -1 if low + high > 2 * mean else 1
    at_low, at_high = log_ndtr(sign * (np.array([low, high]) - mean) / sd)
    share = np.logaddexp(at_low + log_ndtr(-normals), at_high + log_ndtr(normals))
    return np.clip(mean + sign * sd * ndtri_exp(np.minimum(share, 0)), low, high)
