"""What a `field` quantity is a map of. A level holds the values of all its maps one after another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats

OF_COEFFICIENT = ("coefficient", "log10_coefficient")


@dataclass(frozen=True)
class Map:
    """The keys of a `field` that decide its values. Without `of` it is the pressure, in the L² norm."""

    of: str | None = None
    above: float | None = None
    below: float | None = None
    well: str | None = None
    within: float | None = None
    time: float | None = None
    component: int | None = None
    layer: int | None = None

    @classmethod
    def defined_by(cls, quantity: Mapping[str, Any]) -> "Map":
        return cls(**{key.name: quantity.get(key.name) for key in fields(cls)})

    @property
    def on_cells(self) -> bool:
        """The coefficient jumps between cells. All else is kept at the vertices."""
        return self.of in OF_COEFFICIENT

    @property
    def has_threshold(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def is_probability(self) -> bool:
        return self.has_threshold or self.of == "captured"

    @property
    def peaks_at_wells(self) -> bool:
        return not self.is_rough

    @property
    def is_rough(self) -> bool:
        """Whether two levels differ mostly by noise that has no mean: the field's detail, or a moved edge.

        The bias is then of second order in that, and goes as the corrections' variance, not as its root.
        """
        return self.on_cells or self.is_probability

    def passing(self, values: Floats) -> Floats:
        """1 where they pass its thresholds, and 0 elsewhere."""
        low, high = (
            -np.inf if self.above is None else self.above,
            np.inf if self.below is None else self.below,
        )
        # A facies, or a given head, may equal the threshold. Rounding must not take it past.
        floor = self.of == "log10_coefficient"
        low += 1e-10 * (abs(self.above or 0) + floor)
        high -= 1e-10 * (abs(self.below or 0) + floor)
        return ((values > low) & (values < high)).astype(float)

    def weights(self, volumes: Floats) -> Floats:
        """With which squares add up to its norm's. A root mean square has the units of the map itself."""
        return volumes / volumes.sum() if self.of else volumes

    def number(self, volumes: Floats, values: Floats) -> float:
        """The one that stands for it: its average, or without `of` its norm."""
        return float(self.weights(volumes) @ values if self.of else np.sqrt(volumes @ values**2))


Maps = Mapping[Map, list[int]]
"""In the order of their values, each with the columns of the quantities that ask for it."""


def maps_of(quantities: Iterable[Any]) -> Maps:
    """From a config's quantities, as sections or as plain data."""
    found: dict[Map, list[int]] = {}
    for column, quantity in enumerate(map(dict, quantities)):
        if quantity.get("kind") == "field":
            found.setdefault(Map.defined_by(quantity), []).append(column)
    return found
