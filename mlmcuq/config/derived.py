"""Quantities that follow from others: what each reads, at which times, and in which order they are found."""

import graphlib
from collections.abc import Collection, Mapping

import numpy as np

from mlmcuq.config.errors import unknown
from mlmcuq.config.expressions import CONSTANTS
from mlmcuq.config.parts import DerivedQuantity, QuantitySection
from mlmcuq.config.series_names import AT, name_at
from mlmcuq.config.values import SectionError

Quantities = Mapping[str, QuantitySection]


def in_order(quantities: Quantities) -> dict[str, DerivedQuantity]:
    """The derived ones, each after those that it reads."""
    derived = {name: part for name, part in quantities.items() if isinstance(part, DerivedQuantity)}

    def read(name: str, part: DerivedQuantity) -> set[str]:
        found = {_meant(used, part, quantities) for used in part.uses}
        # Before a series is spread, `head@2` is still a part of `head`.
        return {used if used in quantities else used.rpartition(AT)[0] for used in found} & derived.keys()

    try:
        order = graphlib.TopologicalSorter({name: read(name, part) for name, part in derived.items()})
        return {name: derived[name] for name in order.static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        cause = f"depends on itself: {' needs '.join(circle)}. Give one of them in terms of other quantities"
        raise SectionError(cause, "quantities", circle[0], "value") from None


def with_times(quantities: Quantities) -> dict[str, QuantitySection]:
    """Each derived one takes the times of the series that it reads, unless it chooses among them."""
    found = dict(quantities)
    for name, part in in_order(quantities).items():
        listed = {used: getattr(found.get(used), "time", None) for used in part.uses}
        series = {used: times for used, times in listed.items() if isinstance(times, list)}
        if part.time and not series:
            cause = "chooses among the lists of times of the quantities in the value, and none has one"
            raise SectionError(f"{cause}. Give those their times instead", "quantities", name, "time")
        wanted = part.time or sorted({time for times in series.values() for time in times})
        for used, times in series.items():
            if lacking := [time for time in np.ravel(wanted) if time not in times]:
                cause = f"needs {used} at time {lacking[0]:g}. Add that to its times, or give this a `time`"
                raise SectionError(f"{cause} that all have", "quantities", name, "value")
        found[name] = part.model_copy(update={"time": wanted or None})
    return found


def sources(name: str, quantities: Quantities, names: Collection[str]) -> dict[str, str]:
    """For a derived quantity, from the names in it to those among `names` that they stand for."""
    part, key = quantities[name], ("quantities", name, "value")
    assert isinstance(part, DerivedQuantity)
    found = {used: meant for used in part.uses if (meant := _meant(used, part, names)) in names}
    for used in part.uses:
        if used not in found and used not in CONSTANTS:
            split = [other for other in names if not other.isidentifier() and other in part.value]
            hint = f" Put backticks round `{split[0]}`." if split else ""
            raise SectionError(unknown("quantity", used, set(names) - {name}) + hint, *key)
    for used, meant in found.items():
        if meant in quantities and quantities[meant].is_map:
            raise SectionError(f"{used} is a field, and an expression takes single numbers only", *key)
    if not found:
        raise SectionError("names no other quantity, so it has nothing to estimate", *key)
    return found


def _meant(used: str, part: DerivedQuantity, names: Collection[str]) -> str:
    """A series stands for its member at the derived quantity's own time."""
    member = name_at(used, part.time) if isinstance(part.time, float) else used
    return member if used not in names and member in names else used
