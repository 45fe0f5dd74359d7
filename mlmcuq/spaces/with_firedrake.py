"""Our meshes in Firedrake, and its Lagrange spaces on them.

Importing this imports Firedrake, which takes seconds, and which all ranks must do together.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import firedrake
import numpy as np
import petsctools
from FIAT.tensor_product import FlattenedDimensions, TensorProductElement
from firedrake.mesh import MeshTopology, make_mesh_from_mesh_topology, plex_from_cell_list
from firedrake.petsc import PETSc

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import QUADRILATERAL, TETRAHEDRON
from mlmcuq.spaces.settings import SETTINGS

PETSC_ORDER = {"quadrilateral": [0, 2, 3, 1], "hexahedron": [0, 2, 6, 4, 1, 5, 7, 3]}


class FiredrakeSpace:
    def __init__(self, mesh: Mesh, degree: int) -> None:
        asymmetric = mesh.shape == TETRAHEDRON and degree > 1
        domain = (_with_our_vertex_order if asymmetric else firedrake_mesh)(mesh)
        self.function_space = firedrake.FunctionSpace(domain, "Lagrange", degree)
        # PETSc numbers our cells first and our vertices next. A closure is vertices first, cell last.
        closure = domain.cell_closure
        self.cells: Ints = np.argsort(closure[:, -1])
        """Firedrake's number for each of our cells."""
        self.vertices: Ints = closure[self.cells, : mesh.cells.shape[1]] - len(mesh.cells)
        """Each of our cells' vertices, in the order that the element's nodes refer to."""
        self.nodes: Ints = self.function_space.cell_node_list[self.cells]
        self._element = _fiat_element(self.function_space.finat_element)

    @property
    def reference_nodes(self) -> Floats:
        return np.array([next(iter(node.get_point_dict())) for node in self._element.dual_basis()])

    def tabulate(self, reference: Floats) -> tuple[Floats, Floats]:
        table = self._element.tabulate(1, reference)
        units = np.eye(reference.shape[1], dtype=int)
        return table[tuple(0 * units[0])].T, np.stack([table[tuple(unit)].T for unit in units], axis=-1)


def firedrake_mesh(mesh: Mesh) -> Any:
    """The mesh, on this rank alone, moved to the origin so that map coordinates cost no digits."""
    return firedrake.Mesh(_plex(mesh), reorder=True, comm=firedrake.COMM_SELF)


def _with_our_vertex_order(mesh: Mesh) -> Any:
    """Firedrake lays its element on a simplex by the order of the vertices, and its higher rules on
    tetrahedra are not symmetric. In its own order, a piece would take the coefficient at other points
    than the whole mesh does.
    """
    order, plex = firedrake_mesh(mesh).topology._dm_renumbering.getIndices(), _plex(mesh)
    first, end = plex.getDepthStratum(0)
    order[(first <= order) & (order < end)] = np.arange(first, end)
    numbering = firedrake.PETSc.IS().createGeneral(order, comm=firedrake.COMM_SELF)
    topology = MeshTopology(
        plex,
        name="mesh",
        reorder=True,
        distribution_parameters={},
        perm_is=numbering,
        comm=firedrake.COMM_SELF,
    )
    return make_mesh_from_mesh_topology(topology, "mesh")


def _plex(mesh: Mesh) -> Any:
    cells = mesh.cells[:, PETSC_ORDER.get(mesh.shape.name, slice(None))]
    return plex_from_cell_list(
        mesh.dimension, cells, mesh.points - mesh.points.min(axis=0), firedrake.COMM_SELF
    )


def extruded_box(ticks: Sequence[Floats]) -> Any:
    """A grid of hexahedra, moved likewise. Firedrake has Raviart–Thomas elements on no other kind."""
    base = firedrake_mesh(grid_mesh(QUADRILATERAL, ticks[:2]))
    return firedrake.ExtrudedMesh(base, len(ticks[2]) - 1, layer_height=np.diff(ticks[2]))


def _fiat_element(element: Any) -> Any:
    """FInAT's own conversion takes products of two elements only, and a hexahedron's has three."""
    if not hasattr(element, "product"):
        return element.fiat_equivalent
    factors = [factor.fiat_equivalent for factor in element.product.factors]
    return reduce(lambda a, b: FlattenedDimensions(TensorProductElement(a, b)), factors)


def node_positions(space: Any) -> Floats:
    """Of this rank's nodes in one of Firedrake's spaces, from the mesh's lowest corner."""
    vectors = firedrake.VectorFunctionSpace(space.mesh(), space.ufl_element())
    return firedrake.Function(vectors).interpolate(firedrake.SpatialCoordinate(space.mesh())).dat.data_ro


def linear_solver(matrix: Any, name: str) -> Any:
    """PETSc's own object, set up as one of SETTINGS. Firedrake's wrapper costs more than a small solve."""
    solver = PETSc.KSP().create(firedrake.COMM_SELF)
    solver.setOperators(matrix)
    petsctools.set_from_options(solver, parameters=SETTINGS[name], options_prefix=f"plain_{solver.handle}")
    with petsctools.inserted_options(solver):
        solver.setUp()
    return solver
