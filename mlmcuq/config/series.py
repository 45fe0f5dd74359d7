"""A quantity with a list of times stands for one quantity at each, named as in `head@0.5`."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from mlmcuq.config.series_names import name_at
from mlmcuq.config.values import SectionError, by_shape


def _after_the_start(time: float) -> float:
    if time <= 0:
        raise SectionError(f"must be after the start, which is time 0, not {time:g}")
    return time


Time = Annotated[float, Field(allow_inf_nan=False), AfterValidator(_after_the_start)]
Listed = Annotated[list[Time], Field(min_length=1, max_length=1000)]
Times = Annotated[float | list[float], by_shape(lambda data: Listed if isinstance(data, list) else Time)]


def members(quantities: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """For each quantity that lists times, its members' names and times."""
    return {
        name: {name_at(name, time): time for time in sorted(quantity.time)}
        for name, quantity in quantities.items()
        if isinstance(quantity.time, list)
    }


def one_by_one(quantities: Mapping[str, Any]) -> dict[str, Any]:
    series, found = members(quantities), {}
    for name, quantity in quantities.items():
        if name not in series:
            found[name] = quantity
        for member, time in series.get(name, {}).items():
            if member in quantities:
                raise SectionError(
                    f"is also the name of {name} at that time; rename one", "quantities", member
                )
            found[member] = quantity.model_copy(update={"time": time})
    return found


def for_members(by_name: Any, series: Mapping[str, Mapping[str, float]]) -> Any:
    """A series' entry in a map by quantities holds for each member that has none of its own."""
    if not isinstance(by_name, dict):
        return by_name
    return {
        member: by_name.get(member, value)
        for name, value in by_name.items()
        for member in series.get(name, [name])
    }
