"""The `darcy` model: lowest-order mixed elements, hybridised.

The unknowns are the pressures λ on faces. The condensed element matrix scales with the cell's
permeability, so the system has the form of every other here. A cell's pressure is
shares · λ + compliance · f / e, and its outflows add up to f whatever λ is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.flow import sources
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.places import Parts
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.system import Density, Readout, System
from mlmcuq.flow.terms.exchange import Spots
from mlmcuq.meshes.overlaps import overlaps
from mlmcuq.meshes.topology import local_numbers
from mlmcuq.solvers import through_cells
from mlmcuq.solvers.hierarchy import Auxiliary
from mlmcuq.spaces.faces import Faces, chunks
from mlmcuq.spaces.raviart_thomas import condense
from mlmcuq.spaces.transfer import prolongations


class DarcySystem(System):
    mixed = True
    uncertain_source = False
    """If so, readouts leave the cells' `sources` out, and a `Draw` gives them."""

    def __init__(self, domain: Domain, model: FlowSection) -> None:
        super().__init__(domain, model)
        self.faces = faces = Faces(self.mesh)
        self.nodes = faces.of_cell
        parts = (faces.geometry(part)[2:] for part in chunks(len(self.nodes)))
        self._volumes, centres = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.points = centres[:, None]
        self.coefficient, self.rotation = domain.coefficient(model, self.points)
        axes = None if self.rotation is None else self.rotation[:, 0]
        condensed = condense(faces, self.coefficient[:, 0], rotation=axes)
        self.tensors, self._shares, self._compliance = (
            condensed.matrices[:, None],
            condensed.shares,
            condensed.compliance,
        )
        self.fix()
        # A source raises a cell's pressure above its faces' only if it has to leave through them.
        for leak in (leak for leak in self.leaks if leak.spots.facets is None):
            self._compliance[leak.spots.cells[leak.conductances > 0]] = 0
        if self.water_table or model.initial is not None:
            self._compliance[:] = 0

    def _take_data(self) -> tuple[Floats, Floats]:
        faces = self.faces
        self.sources = sources.cell_totals(self.mesh, self._volumes, self.section.source)
        self.load = np.bincount(self.nodes.ravel() + 1, self.source_loads.ravel())[1:].astype(float)
        total, givers = np.zeros((2, faces.size))
        for condition in (given for given in self.conditions if given.kind == "dirichlet"):
            self.held[condition.name] = chosen = faces.on(condition.facets)
            total[chosen] = faces.integrals(chosen, condition.formula)
            givers[chosen] = faces.integrals(chosen, lambda points: np.ones(points.shape[:-1]))
        return total, givers

    @property
    def source_loads(self) -> Floats:
        return self._shares * self.sources[:, None]

    @property
    def cell_loads(self) -> Floats:
        """(cells, slots): what the source and the wells in each cell send through its faces."""
        loads = self.source_loads
        for well in (well for well in self.wells.values() if well.spots.facets is None):
            np.add.at(loads, well.spots.cells, well.rate * well.shares[:, None] * well.spots.values)
        return loads

    def nodes_in_order(self) -> Ints:
        """With the slots for warped facets' second halves, which only some pieces may need."""
        missing = self.group.max(self.nodes.shape[1]) - self.nodes.shape[1]
        return np.pad(self.nodes, ((0, 0), (0, missing)), constant_values=-1)

    def prolongations(self, refinements: Sequence[Sparse]) -> list[Sparse]:
        """In 2D, and for thin simplices, first through continuous elements, which are fewer and nested."""
        if self.mesh.dimension == 3 or not refinements:
            return self._algebraic(refinements)
        return Auxiliary(self._through_vertices(refinements), lambda: self._algebraic(refinements))

    def _through_vertices(self, refinements: Sequence[Sparse]) -> list[Sparse]:
        ends, order = self.faces.vertices(), np.argsort(local_numbers(self.mesh))
        count = ends.shape[1]
        means = sp.csr_array(
            (np.full(ends.size, 1 / count), ends.ravel(), np.arange(0, ends.size + 1, count))
        )
        free = order[np.isin(order, ends[self.fixed], invert=True)]
        return [means[self.free][:, free], *prolongations(refinements, free)] if len(free) else []

    def _algebraic(self, refinements: Sequence[Sparse]) -> list[Sparse]:
        # On well-shaped simplices the faces' own matrix aggregates well, and its levels are smaller.
        if self.mesh.shape.simplex:
            return Auxiliary([], lambda: self._through_vertices(refinements))
        return through_cells(self.nodes, self.tensors[:, 0], self.free)

    def outflow(self, parts: Parts) -> tuple[float, Sparse]:
        chosen = self.outflow_shares(parts)
        by_face = chosen * self.load
        return float(by_face[self.shared.owned].sum()), -self.on_owned_cells(self.action(chosen))

    def outflow_shares(self, parts: Parts) -> Floats:
        chosen = np.zeros(self.size)
        chosen[self.faces.on(parts.dirichlet)] = 1
        return chosen

    def point_spots(self, cells: Ints, points: Floats) -> Spots:
        """The slopes say where in its cell a well is. They add up to zero, so the cell still balances."""
        rise = np.einsum("csd,cd->cs", self._slopes(cells), points - self.points[cells, 0])
        return self.spots(cells, self._shares[cells] + rise, points, np.ones(len(cells)))

    def cell_spots(self, cells: Ints, density: Density) -> Spots:
        shape, vertices = self.mesh.shape, self.mesh.points[self.mesh.cells[cells]]
        means = density(shape.vertex_functions(shape.gauss[0])[0] @ vertices).mean(axis=1)
        return self.spots(cells, self._shares[cells], self.points[cells, 0], self._volumes[cells] * means)

    def facet_spots(self, facets: Ints, density: Density) -> Spots:
        cells, slots = np.nonzero(np.isin(self.nodes, self.faces.on(facets)))
        faces, first = np.unique(self.nodes[cells, slots], return_index=True)
        values, measures = np.eye(self.nodes.shape[1])[slots[first]], self.faces.integrals(faces, density)
        return self.spots(
            cells[first], values, self.faces.centroids[faces], measures, self.faces.vertices(faces)
        )

    def thickness_probes(self) -> tuple[Sparse, Sparse]:
        used = self.nodes >= 0
        return self._nodal_probes(used / used.sum(axis=1, keepdims=True))

    def node_positions(self) -> Floats:
        return self.faces.centroids

    def facet_load(self, condition: Condition) -> Floats:
        load, chosen = np.zeros(self.size), self.faces.on(condition.facets)
        load[chosen] = sources.face_inflows(self.faces, chosen, condition)
        return load

    def facet_matrix(self, condition: Condition) -> Sparse:
        return sp.diags_array(self.facet_load(condition), format="csr")

    def weighted(self, weights: Floats) -> Readout:
        cells = np.arange(len(weights))
        return replace(
            self._cell_pressures(cells, 0.0).then(sp.diags_array(weights, format="csr")), cells=cells
        )

    def pressures(self) -> tuple[Readout, Sparse]:
        cells = np.arange(len(self.nodes))
        return self._cell_pressures(cells, 0.0), sp.diags_array(self.volumes(slice(None)), format="csr")

    def volumes(self, cells: Ints | slice) -> Floats:
        volumes = np.zeros(len(self.nodes))
        volumes[cells] = self._volumes[cells]
        return volumes * self.domain.piece.owned

    def box_volumes(self, low: Floats, high: Floats) -> Floats:
        return overlaps(self.mesh, list(np.column_stack([low, high]))).sum(axis=1) * self.domain.piece.owned

    def at_point(self, cell: int, point: Floats) -> Readout:
        cells = np.array([cell])
        return self._cell_pressures(cells, self._slopes(cells) @ (point - self.points[cell, 0]))

    def at_vertices(self) -> Readout:
        """The mean by volume of the linear pressures in the cells round each vertex."""
        cells, members = np.arange(len(self.nodes)), self.mesh.cells
        slopes, totals = (
            self._slopes(cells),
            np.bincount(members.ravel(), np.repeat(self._volumes, members.shape[1])),
        )
        parts = []
        for vertices in members.T:
            rise = np.einsum("csd,cd->cs", slopes, self.mesh.points[vertices] - self.points[:, 0])
            spread = sp.csr_array(
                (self._volumes / totals[vertices], (vertices, cells)), shape=(len(totals), len(cells))
            )
            parts.append(self._cell_pressures(cells, rise).then(spread))
        reciprocals = [part.of_reciprocal for part in parts if part.of_reciprocal is not None]
        return Readout(sum(part.of_solution for part in parts), sum(reciprocals) if reciprocals else None)

    def outflows(self, factor: Floats, solution: Floats) -> Floats:
        """For one sample, through each face of each cell: (cells, slots)."""
        driven = np.einsum("cij,cj->ci", self.tensors[:, 0], solution[self.nodes])
        return self.cell_loads - factor[:, None] * driven

    def velocities(self, factor: Floats, solution: Floats) -> Floats:
        offsets = self.faces.geometry(slice(None))[1]
        return np.einsum("cs,csd->cd", self.outflows(factor, solution), offsets) / self._volumes[:, None]

    def _slopes(self, cells: Ints) -> Floats:
        """(cells, slots, dimension): the cell's mean gradient is their sum with λ."""
        return self.faces.geometry(cells)[0] / self._volumes[cells, None, None]

    def _cell_pressures(self, cells: Ints, rise: Floats | float) -> Readout:
        """The pressures of those cells, with `rise` (cells, slots) times λ added."""
        of_solution = self.by_point(cells, (self._shares[cells] + rise)[:, None])[cells]
        totals = 1.0 if self.uncertain_source else self.sources
        if not np.any(totals):
            return Readout(of_solution, None, cells)
        return Readout(of_solution, sp.diags_array(self._compliance * totals, format="csr")[cells], cells)
