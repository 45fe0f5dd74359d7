"""Storage, S ∂p/∂t, lumped at the nodes.

Lumping keeps the head from swinging the wrong way ahead of a front. With mixed elements a cell's storage
goes to its faces, as in Younes, Ackerer and Lehmann (2006), so the system keeps its form.
"""

import itertools
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.config.values import ByRegion, Varying
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.draw import Draw, Sampled
from mlmcuq.flow.terms.term import Term
from mlmcuq.flow.upscaling.jumps import averaged
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.spaces import cells as integrals


class Storage(Term):
    """It adds nothing to the steady system."""

    written = Varying


def check(mesh: Mesh, model: Any, points: Floats) -> None:
    cell_values(mesh, model.storage, ("model", "storage"), points, "positive")
    cell_values(mesh, model.initial or 0.0, ("model", "initial"), points)
    if isinstance(model.initial, ByRegion):  # they must cover the mesh, since 0 is no likely head
        ones = ByRegion(regions=dict.fromkeys(model.initial.regions, 1.0))
        cell_values(mesh, ones, ("model", "initial"), points, "positive")


class Capacities:
    """At the free nodes. Under `parameters` the storage is a sum of parts, each with its weight."""

    def __init__(self, system: Any) -> None:
        parts, free = system.storages or {"1": system.section.storage}, system.free
        self.parts = {weight: _stored(system, part, 1.0)[free] for weight, part in parts.items()}
        """∫ S φ_i: the water that each node takes up as its head rises by 1."""
        self._total, self._sampled = (
            np.sum([*self.parts.values()], axis=0),
            Sampled(self.parts) if system.storages else None,
        )
        self._held: Floats | None = None
        if (initial := system.section.initial) is not None:
            held = {
                weight: _stored(system, part, initial, system.datum)[free] for weight, part in parts.items()
            }
            self._held = np.sum([*held.values()], axis=0)
            for (weight, part), (change, variant) in itertools.product(
                parts.items(), system.variants.items()
            ):
                held[f"({weight}) * ({change})"] = _stored(system, part, variant.section.initial)[free]
            self._sampled_held = Sampled(held)

    def __call__(self, draw: Draw | None) -> Floats:
        """(nodes,), or lanes if it is uncertain."""
        return draw.once(self._sampled) if draw and self._sampled else self._total

    def initial_values(self, draw: Draw | None) -> Lanes | None:
        """The u that holds as much water round each node as the initial head does, if there is one."""
        if self._held is None:
            return None
        held, capacity = self._sampled_held(draw) if draw else self._held[None, :, None], self(draw)
        capacity = capacity if capacity.ndim == 3 else capacity[:, None]
        return np.divide(held, capacity, out=np.zeros(held.shape), where=capacity > 0)


def _stored(system: Any, part: Varying, head: Varying, datum: float = 0.0) -> Floats:
    """∫ S (head − datum) φ_i."""
    mesh = system.mesh
    points = system.points if system.mixed else system.space.positions(system.space.rule.points)
    storage = averaged(mesh, part, ("model", "storage"), points, "finite" if system.storages else "positive")
    density = storage * (averaged(mesh, head, ("model", "initial"), points) - datum)
    if not system.mixed:
        return integrals.load_vector(system.space, density)
    # As a source is shared out, which in a thin cell favours the faces that the water reaches first.
    shares = system.pressures()[0].of_solution.maximum(0)
    return (density[:, 0] * cell_volumes(mesh) / shares.sum(axis=1)) @ shares
