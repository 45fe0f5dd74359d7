"""Storage, S ∂p/∂t, lumped at the nodes.

Lumping keeps the head from swinging the wrong way ahead of a front. With mixed elements a cell's storage
goes to its faces, as in Younes, Ackerer and Lehmann (2006), so the system keeps its form.
"""

from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.values import ByRegion, Varying
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.terms.term import Term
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


def capacities(system: Any) -> Floats:
    """∫ S φ_i: the water that each node takes up as its head rises by 1."""
    return _stored(system, 1.0)


def initial_values(system: Any) -> Floats:
    """The u that holds as much water round each node as the initial head does."""
    stored, capacity = _stored(system, system.section.initial, system.datum), capacities(system)
    return np.divide(stored, capacity, out=np.zeros(system.size), where=capacity > 0)


def _stored(system: Any, head: float | str | ByRegion, datum: float = 0.0) -> Floats:
    """∫ S (head − datum) φ_i."""
    mesh = system.mesh
    points = system.points if system.mixed else system.space.positions(system.space.rule.points)
    storage = cell_values(mesh, system.section.storage, ("model", "storage"), points, "positive")
    density = (storage * (cell_values(mesh, head, ("model", "initial"), points) - datum))[..., 0]
    if not system.mixed:
        return integrals.load_vector(system.space, density)
    # As a source is shared out, which in a thin cell favours the faces that the water reaches first.
    shares = system.pressures()[0].of_solution.maximum(0)
    return (density[:, 0] * cell_volumes(mesh) / shares.sum(axis=1)) @ shares
