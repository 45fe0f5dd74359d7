"""Outflow through a boundary, from the residual, which converges at twice the gradient's order.

At a node with a given pressure, r_i = F_i − (A p)_i is the outflow weighted by φ_i over all the
facets round it that have a given pressure. Where only some of those belong to the boundary, as at
a corner, each part takes the outflow g that the gradient gives it, and a share by area of
r_i − Σ g. The parts then add up to the whole, and each is exact for a linear pressure.
"""

import numpy as np

from mlmcuq.arrays import Sparse
from mlmcuq.meshes.topology import find
from mlmcuq.models.places import Parts
from mlmcuq.models.system import System
from mlmcuq.spaces.cells import coefficient_measures
from mlmcuq.spaces.facets import Sides


def outflow(system: System, parts: Parts) -> tuple[float, Sparse]:
    """c and G (points, nodes) such that the outflow is c + kᵀ G p."""
    space = system.space
    fixed = np.vstack([condition.facets for condition in system.conditions if condition.kind == "dirichlet"])
    sides = Sides(space, fixed)
    ours = (find(fixed, parts.dirichlet) >= 0)[sides.rows]

    near = sides.has_node * sides.areas[:, None]
    share, around = space.gather(near * ours[:, None], sides.cells), space.gather(near, sides.cells)
    share[system.fixed] /= around[system.fixed]
    constant = share @ system.load
    for condition, facets in parts.neumann:
        constant -= Sides(space, facets).load_vector(condition.formula).sum()

    weights = (ours[:, None] - share[space.nodes[sides.cells]]) * sides.has_node
    shared = weights.any(axis=1)
    cells, volumes = sides.cells[shared], coefficient_measures(space, sides.cells[shared])
    averaging = system.coefficient[cells] * volumes / volumes.sum(axis=1, keepdims=True)
    by_gradient = averaging[..., None] * sides.gradient_outflows(weights)[shared, None]
    return float(constant), system.by_point(cells, by_gradient) - system.action(share)
