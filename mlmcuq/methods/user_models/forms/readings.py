"""The config's own quantities of a solution: values at points, and maps."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse
import scipy.spatial

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.errors import InputError, Key
from mlmcuq.estimators.maps import Map, maps_of
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.places import point_place
from mlmcuq.flow.reading.gathering import vertex_volumes
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.methods.user_models.forms.problem import Problem


class Readings:
    def __init__(self, problem: Problem, mesh: Mesh, quantities: Mapping[str, Any]) -> None:
        self._problem, self._mesh, names = problem, mesh, list(quantities)
        components = {
            name: _component(problem, part, ("quantities", name)) for name, part in quantities.items()
        }
        self._points = []
        for component in dict.fromkeys(components.values()):
            alike = {name: part for name, part in quantities.items() if components[name] == component}
            if places := {name: part.at for name, part in alike.items() if not part.is_map}:
                self._points.append((list(places), LaneMatrix(self._at_points(component, places))))
        self._maps: list[tuple[Map, list[str], LaneMatrix]] = [
            (asked, [names[q] for q in columns], LaneMatrix(self._at_vertices(components[names[columns[0]]])))
            for asked, columns in maps_of(quantities.values()).items()
        ]
        if self._maps:
            volumes = vertex_volumes(mesh, cell_volumes(mesh))
            self._average = LaneMatrix(volumes[None] / volumes.sum())

    def __call__(self, solutions: Lanes) -> tuple[dict[str, Floats], Lanes | None]:
        """Each quantity (blocks, LANES), and the maps' values one after another."""
        found, maps = dict[str, Floats](), []
        for names, matrix in self._points:
            found.update(zip(names, (matrix @ solutions).swapaxes(0, 1), strict=True))
        for asked, names, matrix in self._maps:
            maps.append(asked.passing(matrix @ solutions) if asked.has_threshold else matrix @ solutions)
            found |= dict.fromkeys(names, (self._average @ maps[-1])[:, 0])
        return found, np.concatenate(maps, axis=1) if maps else None

    def _at_points(self, component: int, places: Mapping[str, Any]) -> Sparse:
        domain = Domain(self._mesh, self._mesh)
        points = np.array([point_place(domain, at, ("quantities", name))[1] for name, at in places.items()])
        cloud = fd.VertexOnlyMesh(self._problem.domain, np.unique(points, axis=0))
        kept = cloud.coordinates.dat.data_ro.reshape(-1, points.shape[1])
        matrix = self._interpolation(component, fd.FunctionSpace(cloud, "DG", 0))
        return matrix[scipy.spatial.KDTree(kept).query(points)[1]]

    def _at_vertices(self, component: int) -> Sparse:
        """Where the solution jumps, the mean of the cells' values."""
        coordinates, family = self._problem.domain.coordinates, "DG" if self._mesh.shape.simplex else "DQ"
        corners = fd.FunctionSpace(self._problem.domain, family, 1, variant="equispaced")
        ours = scipy.spatial.KDTree(self._mesh.points).query(coordinates.dat.data_ro)[1]
        vertices = ours[coordinates.function_space().cell_node_list].ravel()
        shares = 1 / np.bincount(vertices)[vertices]
        means = scipy.sparse.csr_array((shares, (vertices, corners.cell_node_list.ravel())))
        return means @ self._interpolation(component, corners)

    def _interpolation(self, component: int, target: Any) -> Sparse:
        space, index, first = _components(self._problem)[component]
        trial = fd.TrialFunction(space.collapse())
        matrix = fd.assemble(fd.interpolate(trial[index] if index else trial, target), mat_type="aij")
        starts, columns, values = matrix.petscmat.getValuesCSR()
        shape = len(starts) - 1, self._problem.size
        return scipy.sparse.csr_array((values, columns + first, starts), shape=shape)


def _components(problem: Problem) -> list[tuple[Any, tuple[int, ...], int]]:
    """Each one's field, its index in that, and the field's first unknown."""
    found, first = [], 0
    for space in problem.space:
        found += [(space, index, first) for index in np.ndindex(space.value_shape)]
        first += space.dim()
    return found


def _component(problem: Problem, quantity: Any, key: Key) -> int:
    count = len(_components(problem))
    if quantity.component is None and count > 1:
        cause = f"is missing: the solution has {count} components, so choose one from 0 to {count - 1}"
        cause += ". Observations at points need a scalar solution" * (quantity.kind == "point")
        raise InputError(cause, (*key, "component"))
    if (quantity.component or 0) >= count:
        raise InputError(f"must be at most {count - 1}, since they count from 0", (*key, "component"))
    return quantity.component or 0
