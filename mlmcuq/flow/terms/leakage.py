"""Rivers, leakage and drains: an inflow that follows the head, on boundaries, inner lines and regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.values import Name
from mlmcuq.flow.data import Formula
from mlmcuq.flow.keys import Drain, River
from mlmcuq.flow.sources import true_means
from mlmcuq.flow.terms.exchange import Leak, Spots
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


def _spots(system: Any, key: Key, conductance: Formula) -> Spots:
    """Where a strip or an edge of the bed cuts a cell, the cell takes the conductance's true mean."""
    spots, mesh = system.named_spots(key, conductance), system.mesh
    parts = (
        (mesh.shape, mesh.cells[spots.cells]) if spots.facets is None else (mesh.shape.facet, spots.facets)
    )
    if np.isnan(means := true_means(conductance, *parts)).all():
        return spots
    sizes = system.named_spots(key, lambda points: np.ones(points.shape[:-1])).measures
    return replace(spots, measures=np.where(np.isnan(means), spots.measures, sizes * means))


def _leak(system: Any, kind: str, name: str, bed: Drain, floor: float | str | None) -> Leak:
    mesh, key = system.mesh, ("model", kind, name)
    spots = _spots(system, key, Formula(mesh, bed.conductance, (*key, "conductance"), "non-negative"))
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
