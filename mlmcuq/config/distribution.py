"""The `distribution` section: what to report beside the means. It changes no sample."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from mlmcuq.config.values import Name, Section, listed


def _percent(value: Any) -> Any:
    """Lets a probability be written as the report writes it."""
    if isinstance(value, str) and value.endswith("%"):
        try:
            return float(f"{value[:-1].strip()}e-2")  # dividing would make 99.9% 0.9990000000000001
        except ValueError:
            return value
    return value


def _probability(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"must be a probability between 0 and 1, such as 0.99 or 99%, not {value:g}")
    return value


Probability = Annotated[float, BeforeValidator(_percent), AfterValidator(_probability)]


THRESHOLDS = ("exceed", "below")


class Distribution(Section):
    quantiles: Annotated[list[Probability], BeforeValidator(listed)] = Field(
        default_factory=list,
        description="Quantiles to report beside 5%, 50% and 95%, as probabilities such as 0.99 or 99%.",
    )
    exceed: dict[Name, Annotated[list[float], BeforeValidator(listed)]] = Field(
        default_factory=dict,
        description="By quantity, thresholds whose probability of being exceeded is reported. "
        "They apply after any transform.",
    )
    below: dict[Name, Annotated[list[float], BeforeValidator(listed)]] = Field(
        default_factory=dict, description="The same for the probability of falling below them."
    )
