"""The source f and the inflows g, integrated over a level's cells and facets."""

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.values import Varying
from mlmcuq.flow.data import Condition, cell_values
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.spaces import cells as integrals
from mlmcuq.spaces.faces import Faces
from mlmcuq.spaces.facets import Sides
from mlmcuq.spaces.lagrange import Space

KEY = ("model", "source")


def nodal_loads(space: Space, source: Varying) -> Floats:
    """∫ f φ_i, for continuous elements."""
    if source == 0:
        return np.zeros(space.size)
    density = cell_values(space.mesh, source, KEY, space.positions(space.rule.points))
    return integrals.load_vector(space, density[..., 0])


def cell_totals(mesh: Mesh, volumes: Floats, source: Varying) -> Floats:
    """∫ f over each cell, for mixed elements."""
    if source == 0:
        return np.zeros(len(volumes))
    shape, vertices = mesh.shape, mesh.points[mesh.cells]
    values, gradients = shape.vertex_functions(shape.gauss[0])
    weights = np.abs(np.linalg.det((vertices - vertices[:, :1]).swapaxes(1, 2)[:, None] @ gradients))
    density = cell_values(mesh, source, KEY, values @ vertices)[..., 0]
    return np.average(density, axis=1, weights=weights) * volumes


def nodal_inflows(space: Space, facets: Ints, condition: Condition) -> Floats:
    """∫ g φ_i over some of the condition's facets, for continuous elements."""
    return Sides(space, facets).load_vector(condition.formula)


def face_inflows(faces: Faces, chosen: Ints, condition: Condition) -> Floats:
    """∫ g over each of some of the condition's faces, for mixed elements."""
    return faces.integrals(chosen, condition.formula)
