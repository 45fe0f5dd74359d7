"""Connected unions of cells, made by METIS from the graph of cells that share a facet, level after level.

Nothing here knows of ranks, so the agglomerates depend on the mesh and the factor alone. Depth counts
the steps of coarsening: the mesh's own cells have depth 0.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pymetis
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.metis import call_metis
from mlmcuq.meshes.pieces import bisection
from mlmcuq.meshes.topology import cell_entities, cell_volumes, connected, identify

BLOCK = 2**12
"""METIS's time per cell grows with the number of parts, so a graph is first cut into blocks of this size."""
LARGEST_STEP = 16
"""A larger factor is taken in several steps, since each agglomerate's problem is solved as a dense one."""


class Agglomeration:
    """All the way down, to one agglomerate for each connected piece of the mesh."""

    def __init__(self, mesh: Mesh, factor: float) -> None:
        steps = _steps(factor)
        self.graphs: list[Sparse] = [cell_graph(mesh)]
        """At each depth, how many facets two cells share."""
        self.parents: list[Ints] = []
        """At each depth but the last, each cell's agglomerate."""
        self.volumes: list[Floats] = [cell_volumes(mesh)]
        self.centres: list[Floats] = [mesh.centres]
        while self.graphs[-1].nnz:
            parents = agglomerate(self.graphs[-1], factor ** (1 / steps))
            members = membership(parents, self.volumes[-1])
            self.parents.append(parents)
            self.graphs.append(contracted(self.graphs[-1], parents))
            self.volumes.append(members.sum(axis=1))
            self.centres.append(members @ self.centres[-1] / self.volumes[-1][:, None])
        self.counts = [len(volumes) for volumes in self.volumes]
        self.depths = [*range(0, len(self.parents), steps), len(self.parents)]
        """Those that are a whole factor apart, and the last."""

    def ancestors(self, depth: int, start: int = 0) -> Ints:
        """For each cell of depth `start`, the agglomerate of that depth which holds it."""
        found: Ints = np.arange(self.counts[start])
        for parents in self.parents[start:depth]:
            found = parents[found]
        return found

    def owners(self, depth: int, ranks: int) -> Ints:
        """Each cell's rank. Relatives stay together, and fewer ranks each take over neighbouring ones."""
        return self._places[depth] * ranks // self.counts[depth]

    def digest(self) -> str:
        """Tells these agglomerates from those that another build of METIS might make."""
        numbers = b"".join(parents.astype("<i8").tobytes() for parents in self.parents)
        return hashlib.sha256(numbers).hexdigest()[:16]

    @cached_property
    def _places(self) -> list[Ints]:
        """Each cell's place among those of its depth, in a walk through the family tree."""
        places: list[Ints] = [np.arange(self.counts[-1])]
        for parents in reversed(self.parents):
            places.append(np.argsort(np.argsort(places[-1][parents], kind="stable")))
        return places[::-1]


class RefinedAgglomeration(Agglomeration):
    """Its first agglomerates undo the refinements of a mesh, and its others are that mesh's own."""

    def __init__(self, refined: Sequence[Mesh], given: Agglomeration) -> None:
        """The refined meshes stand finest first."""
        self.graphs = [*map(cell_graph, refined), *given.graphs]
        self.parents = [*(np.arange(len(mesh.cells)) >> mesh.dimension for mesh in refined), *given.parents]
        self.volumes = [*map(cell_volumes, refined), *given.volumes]
        self.centres = [*(mesh.centres for mesh in refined), *given.centres]
        self.counts = [len(volumes) for volumes in self.volumes]
        self.depths = list(range(len(self.counts)))

    def owners(self, depth: int, ranks: int) -> Ints:
        """In tight boxes, since a rank is sent all of the field's grid that lies in its box."""
        if self.counts[depth] < ranks:
            return super().owners(depth, ranks)
        return bisection(self.centres[depth], ranks)


def nominal_counts(cells: int, factor: float) -> tuple[list[int], list[int]]:
    """`counts` and `depths` of an `Agglomeration` that met the factor exactly."""
    counts, steps = [cells], _steps(factor)
    while counts[-1] > 1:
        counts.append(max(1, round(counts[-1] / factor ** (1 / steps))))
    return counts, [*range(0, len(counts) - 1, steps), len(counts) - 1]


def cell_graph(mesh: Mesh) -> Sparse:
    facets = identify(cell_entities(mesh.shape, mesh.cells, mesh.dimension - 1))
    starts = np.arange(len(mesh.cells) + 1) * len(mesh.shape.facets)
    incidence = sp.csr_array((np.ones(len(facets), dtype=np.int64), facets, starts))
    return _without_loops(incidence @ incidence.T)


def membership(parents: Ints, weights: Floats | None = None) -> Sparse:
    """The matrix (agglomerates, cells) that sums over each agglomerate's cells."""
    weights = np.ones(len(parents), dtype=np.int64) if weights is None else weights
    return sp.csr_array((weights, (parents, np.arange(len(parents)))))


def contracted(graph: Sparse, parents: Ints) -> Sparse:
    members = membership(parents)
    return _without_loops(members @ graph @ members.T)


def agglomerate(graph: Sparse, factor: float) -> Ints:
    """Each cell's agglomerate. They are connected, and hold about `factor` cells."""
    size = graph.shape[0]
    blocks = _partition(graph, math.ceil(size / BLOCK), recursive=False)
    order = np.argsort(blocks, kind="stable")
    graph, parts = graph[order][:, order], np.empty(size, dtype=np.int64)
    ends = np.cumsum(np.bincount(blocks))
    for first, end in zip([0, *ends], ends, strict=False):
        count = round((end - first) / factor)
        parts[first:end] = first + _partition(graph[first:end, first:end], count, recursive=True)
    return _connected(graph, parts, max(2, factor / 2))[np.argsort(order)]


def _steps(factor: float) -> int:
    return math.ceil(math.log(factor, LARGEST_STEP) - 1e-9)


def _partition(graph: Sparse, count: int, recursive: bool) -> Ints:
    if count <= 1 or not graph.nnz:
        return np.zeros(graph.shape[0], dtype=np.int64)
    graph.sort_indices()
    starts, neighbours, weights = (
        part.astype(np.int64) for part in (graph.indptr, graph.indices, graph.data)
    )
    adjacency = pymetis.CSRAdjacency(starts, neighbours)
    found = call_metis(pymetis.part_graph, count, adjacency, eweights=weights, recursive=recursive)
    return np.asarray(found[1], dtype=np.int64)


def _connected(graph: Sparse, parts: Ints, least: float) -> Ints:
    """METIS's parts may be in pieces. Each is an agglomerate, or if small joins its closest neighbour."""
    links = graph.tocoo()
    inside = parts[links.row] == parts[links.col]
    parents = connected(graph.shape[0], links.row[inside], links.col[inside]).astype(np.int64)
    while True:
        sizes, links = np.bincount(parents), contracted(graph, parents).tocoo()
        small = sizes[links.row] < least
        if not small.any():
            return parents
        rows, columns = links.row[small], links.col[small]
        # The most shared facets for the neighbour's size, so that none grows by attracting all.
        order = np.lexsort((columns, -links.data[small] / sizes[columns], rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        parents = connected(len(sizes), rows[best], columns[best]).astype(np.int64)[parents]


def _without_loops(graph: Sparse) -> Sparse:
    graph = sp.csr_array(graph)
    graph = graph - sp.diags_array(graph.diagonal(), dtype=graph.dtype)
    graph.eliminate_zeros()
    return graph
