"""The faces on which lowest-order mixed elements have their fluxes."""

from collections.abc import Callable, Iterator

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import area_vectors, cell_entities, facet_pieces, facet_sides, identify

WARP = 1e-7
"""Radians between a quadrilateral's halves, under which it counts as flat."""
AT_ONCE = 2**15


def chunks(count: int) -> Iterator[slice]:
    return (slice(first, first + AT_ONCE) for first in range(0, count, AT_ONCE))


class Faces:
    """Each flat facet is a face. A warped one is two, since one flux cannot carry uniform flow across it."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        facets = cell_entities(mesh.shape, mesh.cells, mesh.dimension - 1)
        numbers = identify(facets)
        self._facets = np.empty((numbers.max() + 1, facets.shape[1]), dtype=np.int64)
        self._facets[numbers] = facets
        warped = np.flatnonzero(np.concatenate([self._warped(part) for part in chunks(len(self._facets))]))

        # The second halves come after all the facets.
        self._facet = np.concatenate([np.arange(len(self._facets)), warped])
        self.size = len(self._facet)
        self._pieces = np.ones((self.size, 1 + (facets.shape[1] == 4)), dtype=bool)
        self._pieces[warped, -1] = self._pieces[len(self._facets) :, 0] = False
        self.of_cell: Ints = numbers.reshape(len(mesh.cells), -1)
        """(cells, slots): each local facet's face; then, if any is warped, each one's second half or −1."""
        if len(warped):
            second = np.full(len(self._facets), -1)
            second[warped] = np.arange(len(self._facets), self.size)
            self.of_cell = np.hstack([self.of_cell, second[self.of_cell]])

        self._normals, self.centroids = np.empty((2, self.size, mesh.dimension))
        for part in chunks(self.size):
            pieces, normals, areas = self._split(part)
            self._normals[part] = normals.sum(axis=1)
            self.centroids[part] = np.average(
                pieces.mean(axis=2), axis=1, weights=areas[..., None] + 0 * normals
            )

    def geometry(self, cells: Ints | slice) -> tuple[Floats, Floats, Floats, Floats]:
        """Outward area vectors and centroids from the centre, (cells, slots, dimension); volumes; centres."""
        mesh, faces = self.mesh, self.of_cell[cells]
        centres = mesh.points[mesh.cells[cells]].mean(axis=1)
        offsets = (self.centroids[faces] - centres[:, None]) * (faces >= 0)[..., None]
        cones = np.einsum("csd,csd->cs", self._normals[faces], offsets) / mesh.dimension
        normals, volumes = self._normals[faces] * np.sign(cones)[..., None], np.abs(cones).sum(axis=1)
        # A Raviart–Thomas pressure belongs to the vertices' mean, and a mimetic one to the centroid.
        if mesh.shape.name == "hexahedron":
            shift = 0.75 * np.einsum("cs,csd->cd", np.abs(cones), offsets) / volumes[:, None]
            centres, offsets = centres + shift, (offsets - shift[:, None]) * (faces >= 0)[..., None]
        return normals, offsets, volumes, centres

    def on(self, facets: Ints) -> Ints:
        """The faces that make up those facets."""
        _, cells, local = facet_sides(self.mesh, facets)
        faces = self.of_cell.reshape(len(self.of_cell), -1, len(self.mesh.shape.facets))[cells, :, local]
        return np.unique(faces[faces >= 0])

    def vertices(self, faces: Ints | slice = slice(None)) -> Ints:
        """Those of each face's whole facet."""
        return self._facets[self._facet[faces]]

    def integrals(self, faces: Ints, function: Callable[[Floats], Floats]) -> Floats:
        """Over each face, of a function of points (..., dimension)."""
        pieces, _, areas = self._split(faces)
        barycentric = 1 / pieces.shape[2] + (np.eye(pieces.shape[2]) - 1 / pieces.shape[2]) / np.sqrt(
            pieces.shape[2] + 1
        )
        return (function(barycentric @ pieces).mean(axis=2) * areas).sum(axis=1)

    def _split(self, faces: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """Simplices, their area vectors and their areas, with zeros for a half that is another face's."""
        pieces = facet_pieces(self.mesh, self.vertices(faces))
        normals = area_vectors(pieces) * self._pieces[faces][..., None]
        return pieces, normals, np.linalg.norm(normals, axis=2)

    def _warped(self, part: slice) -> Bools:
        normals = area_vectors(facet_pieces(self.mesh, self._facets[part]))
        units = normals / np.linalg.norm(normals, axis=2, keepdims=True)
        return np.linalg.norm(units[:, 0] - units[:, -1], axis=1) > WARP
