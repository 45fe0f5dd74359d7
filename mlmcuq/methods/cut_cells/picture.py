"""One sample's cut domain as a mesh to look at."""

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import SIMPLICES
from mlmcuq.methods.cut_cells.flow import Solved
from mlmcuq.methods.cut_cells.simplices import dot, shape_functions


def picture(
    solved: Solved, on_owned_cells: dict[str, Floats]
) -> tuple[Mesh, dict[str, Floats], dict[str, Floats]]:
    """The simplices that it was integrated on, and the values at their points and on them.

    Two tetrahedra may split the face between them along different diagonals.
    """
    cut, coefficient = solved.system.cut, solved.system.coefficient
    slab, cube, dimension = cut.slab, cut.slab.background.cube, cut.slab.dimension
    whole = np.delete(np.arange(len(cut.cells)), cut.cut)
    owners = np.concatenate([np.repeat(whole, len(cube.simplices)), cut.cut[cut.pieces.owners]])
    local = np.concatenate([np.tile(cube.corners[cube.simplices], (len(whole), 1, 1)), cut.pieces.vertices])
    indices = np.column_stack(cut.indices)[owners]
    places = (indices[:, None] + local).reshape(-1, dimension)
    _, firsts, cells = np.unique(places, axis=0, return_index=True, return_inverse=True)
    cells = cells.reshape(-1, dimension + 1)
    proper = (np.diff(np.sort(cells, axis=1), axis=1) > 0).all(axis=1)
    used, cells = np.unique(cells[proper], return_inverse=True)
    points = slab.background.low + places[firsts[used]] * slab.spacing
    mesh = Mesh(SIMPLICES[dimension], points, cells.reshape(-1, dimension + 1))

    corners = solved.at_corners[owners]
    pressure = dot(shape_functions(local), corners[:, None]).ravel()[firsts[used]]
    slopes = cube.vertex_functions(local.mean(axis=1))[1]
    velocity = -coefficient[owners] * np.einsum("cv,cva->ca", corners, slopes) / slab.spacing

    def in_space(vectors: Floats) -> Floats:
        return vectors[:, 0] if vectors.shape[1] == 1 else np.pad(vectors, ((0, 0), (0, 3 - dimension)))

    numbers = np.ravel_multi_index(tuple(indices.T), slab.owned_counts)
    on_cells = {name: values[numbers] for name, values in on_owned_cells.items()} | {
        "coefficient": in_space(coefficient[owners]),
        "velocity": in_space(velocity),
        "share_of_cell": cut.shares[owners],
    }
    return mesh, {"pressure": pressure}, {name: values[proper] for name, values in on_cells.items()}
