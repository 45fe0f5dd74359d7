"""`levels.redistribute`: when a coarse level of agglomerates is gathered onto fewer ranks."""

from typing import Annotated, Any

from pydantic import Field

from mlmcuq.config.values import Count, Section, SectionError, about, by_shape


class Redistribution(Section):
    """When a coarse level of agglomerates is gathered onto fewer ranks."""

    threshold: Annotated[Count, about("The fewest cells that a rank is left with")] = 64
    factor: Annotated[Count, Field(ge=2), about("So many times fewer ranks take it")] = 8


def _type(data: Any) -> Any:
    if isinstance(data, dict | Section):
        return Redistribution
    if str(data).lower() not in ("true", "false", "yes", "no", "on", "off"):
        raise SectionError("must be true, false, or a map such as {threshold: 64, factor: 8}")
    return bool


Redistribute = Annotated[bool | Redistribution, by_shape(_type)]
