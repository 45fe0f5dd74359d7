"""The keys of a Gaussian θ that is correlated in space: its variogram, and the directions of its ranges."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mlmcuq.config.values import Lengths, NonNegative, Positive, SectionError, about
from mlmcuq.inputs.gaussian import LN_10, GaussianSection

Family = Literal["exponential", "gaussian", "matern"]
SMOOTHNESS = {"exponential": 0.5, "gaussian": math.inf}
PRACTICAL_CORRELATION = math.exp(-3)
"""At the practical range, as in GSLIB. The variogram has reached 95% of its sill there."""


class VariogramSection(GaussianSection):
    """`exclusive` holds the keys that give its lengths."""

    spreads = (*GaussianSection.spreads, "sill", "log10_sill")
    families: ClassVar[tuple[str, ...]] = ("variogram",)

    sill: Annotated[
        NonNegative | None, about("The sill of the variogram of ln k, in place of `variance`")
    ] = None
    log10_sill: Annotated[
        NonNegative | None, about("The sill of the variogram of log₁₀ k, in place of `variance`")
    ] = None
    variogram: Annotated[
        Family | None, about("The [variogram's model](fields.md#the-variogram). Without it, `matern`")
    ] = None
    smoothness: Annotated[
        Annotated[Positive, Field(le=100)] | None,
        about("The ν of Matérn's model, which is exponential at 0.5"),
    ] = None
    practical_range: Annotated[
        Lengths | None, about("The distance at which the variogram reaches 95% of its sill, along each axis")
    ] = None
    angle: Annotated[
        float, about("The [first range's direction](fields.md#anisotropy), in degrees anticlockwise from +x")
    ] = 0.0
    dip: Annotated[float, about("In 3D, the degrees by which that direction points downwards")] = 0.0
    roll: Annotated[float, about("In 3D, the degrees by which the second axis turns up about the first")] = (
        0.0
    )

    @property
    def theta_variance(self) -> Any:
        if self.log10_sill is not None:
            return LN_10**2 * self.log10_sill
        return super().theta_variance if self.sill is None else self.sill

    @property
    def family(self) -> str:
        return next(filter(None, (getattr(self, name) for name in self.families)), "matern")

    @property
    def nu(self) -> float:
        """ν. It is infinite for the Gaussian variogram."""
        return self.smoothness or SMOOTHNESS[self.family]

    @property
    def length_key(self) -> str:
        return next(name for name in self.exclusive if getattr(self, name) is not None)

    @property
    def length(self) -> Any:
        """A list, unless the kind lets one length vary in space."""
        return getattr(self, self.length_key)

    def kappa_from(self, length: Any) -> Any:
        """κ, from a number or an array in the terms of `length_key`."""
        return length if self.length_key == "kappa" else self.scaled_length(self.length_key) / length

    def scaled_length(self, key: str) -> float:
        """κ times the length that has that key."""
        if key == "practical_range":
            from mlmcuq.inputs.correlation import distance_at  # reading a config does without SciPy

            return float(f"{distance_at(self.nu, PRACTICAL_CORRELATION):.10g}")
        return scaled_range(self.nu) if key == "range" else 1

    @model_validator(mode="after")
    def _model_fits(self) -> Self:
        self._at_most_one(self.families)
        if self.family == "matern" and self.smoothness is None:
            cause = "is missing: Matérn's model needs its ν. Or give variogram: exponential, or gaussian"
            raise SectionError(cause, "smoothness")
        if self.family != "matern" and self.smoothness is not None:
            raise SectionError(f"belongs to the matern covariance, not {self.family}", "smoothness")
        if self.variogram and self.length_key == "range":
            cause = "means another length in each program. With a variogram by name, give practical_range"
            raise SectionError(
                f"{cause}, at which it reaches 95% of the sill, or correlation_length", "range"
            )
        return self


def scaled_range(smoothness: float) -> float:
    """κ times Croci's λ, at which the correlation is near 0.14."""
    return 2.0 if math.isinf(smoothness) else math.sqrt(8 * smoothness)
