"""`levels.redistribute`: when a coarse level of agglomerates is gathered onto fewer ranks."""

from typing import Annotated, Any

from pydantic import Field

from mlmcuq.config.fields import Count, Fault, Section, by_shape


class Redistribution(Section):
    threshold: Count = 64
    """The fewest cells that a rank is left with."""
    factor: Annotated[Count, Field(ge=2)] = 8


def _type(data: Any) -> Any:
    if isinstance(data, dict | Section):
        return Redistribution
    if str(data).lower() not in ("true", "false", "yes", "no", "on", "off"):
        raise Fault("must be true, false, or a map such as {threshold: 64, factor: 8}")
    return bool


Redistribute = Annotated[bool | Redistribution, by_shape(_type)]
