"""Rivers, leakage and drains: an inflow that follows the head, on boundaries, inner lines and regions."""

from typing import Any

import numpy as np

from mlmcuq.config import traits
from mlmcuq.config.errors import InputError
from mlmcuq.config.values import Name
from mlmcuq.flow.data import Formula
from mlmcuq.flow.keys import Drain, River
from mlmcuq.flow.terms.exchange import Leak
from mlmcuq.flow.terms.term import Term
from mlmcuq.meshes.mesh import position


class Rivers(Term):
    written = dict[Name, River]
    offers = frozenset({traits.LINEAR_TERMS, traits.IN_COARSE_SPACES, traits.ON_CUT_CELLS})
    """Unless one has a bottom."""

    def __init__(self, value: Any) -> None:
        super().__init__(value)
        if any(river.bottom is not None for river in value.values()):
            self.offers = frozenset()

    def leaks(self, system: Any) -> list[Leak]:
        return [_leak(system, "rivers", name, river, river.bottom) for name, river in self.value.items()]


class Drains(Term):
    written = dict[Name, Drain]
    offers = frozenset()

    def leaks(self, system: Any) -> list[Leak]:
        return [_leak(system, "drains", name, drain, drain.head) for name, drain in self.value.items()]


def _leak(system: Any, kind: str, name: str, bed: Drain, floor: float | str | None) -> Leak:
    mesh, key = system.mesh, ("model", kind, name)
    spots = system.named_spots(key, Formula(mesh, bed.conductance, (*key, "conductance"), "non-negative"))
    heads = Formula(mesh, bed.head, (*key, "head"))(spots.positions)
    if floor is None:
        return Leak(kind, name, spots, spots.measures, heads)
    floors = Formula(mesh, floor, (*key, "bottom"))(spots.positions)
    if (floors > heads).any():
        at = int((floors - heads).argmax())
        cause = (
            f"is {floors[at]:g} at {position(spots.positions[at])}, above the river's head of {heads[at]:g}"
        )
        raise InputError(f"{cause}. Give the elevation of the bed, not a depth", (*key, "bottom"))
    return Leak(kind, name, spots, spots.measures, heads, np.array(floors))
