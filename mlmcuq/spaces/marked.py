"""A mesh as a user's Firedrake code wants it: in place, with its boundaries and regions marked."""

import itertools
from collections.abc import Collection, Mapping

import firedrake
import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL
from firedrake.mesh import plex_from_cell_list

from mlmcuq.arrays import Floats
from mlmcuq.config.meshes import SIDES
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.spaces.with_firedrake import PETSC_ORDER


class MarkedMesh:
    """On this rank alone. `boundaries` and `regions` map names to Firedrake's subdomain numbers."""

    def __init__(self, mesh: Mesh) -> None:
        cells = mesh.cells[:, PETSC_ORDER.get(mesh.shape.name, slice(None))]
        plex = plex_from_cell_list(mesh.dimension, cells, mesh.points, firedrake.COMM_SELF)
        self.boundaries = _numbers(mesh.boundaries, mesh.boundary_numbers)
        self.regions = _numbers(mesh.regions, mesh.region_numbers)
        plex.createLabel(FACE_SETS_LABEL)
        plex.createLabel(CELL_SETS_LABEL)
        # PETSc numbers our cells first and our vertices next.
        for name, facets in mesh.boundaries.items():
            for vertices in (facets + len(cells)).tolist():
                plex.setLabelValue(FACE_SETS_LABEL, plex.getFullJoin(vertices)[0], self.boundaries[name])
        for name, members in mesh.regions.items():
            for cell in members.tolist():
                plex.setLabelValue(CELL_SETS_LABEL, cell, self.regions[name])
        domain = firedrake.Mesh(plex, reorder=True, comm=firedrake.COMM_SELF)
        self.theta = firedrake.Function(firedrake.FunctionSpace(domain, "DG", 0), name="theta")
        self._nodes = np.empty(len(cells), dtype=int)
        self._nodes[domain.cell_closure[:, -1]] = self.theta.function_space().cell_node_list[:, 0]

    def assign(self, values: Floats) -> None:
        """Sets `theta` from a value for each of our cells."""
        self.theta.dat.data_wo[self._nodes] = values


def _numbers(names: Collection[str], physical: Mapping[str, str]) -> dict[str, int]:
    """A file's groups keep their numbers. A box's sides get those of Firedrake's own boxes."""
    numbers = {name: int(tag) for tag, name in physical.items() if name in names and tag.isdecimal()}
    free = (number for number in itertools.count(1) if number not in numbers.values())
    for name in sorted(names, key=lambda name: SIDES.index(name) if name in SIDES else len(SIDES)):
        if name not in numbers:
            numbers[name] = next(free)
    return numbers
