"""The discrete form of −∇·(k∇p) = f on one level: what does not change from sample to sample.

Every model here is A(e) u = F with A(e) = Σ e_q K_q, where e = exp(θ) at the points q. A term
that has a matrix adds one more K_q, whose weight is 1, so the weights c are e and then those.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import InputError, Key
from mlmcuq.flow.data import Condition, Formula
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.draw import Draw, Sampled
from mlmcuq.flow.exchanges import all_conditions, is_boundary, named_cells
from mlmcuq.flow.places import Parts
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.terms.exchange import Leak, Spots
from mlmcuq.flow.terms.term import Columns, Term
from mlmcuq.flow.terms.unconfined import WaterTable
from mlmcuq.meshes.pieces import SharedNodes
from mlmcuq.meshes.topology import cells_with
from mlmcuq.spaces.tensors import as_matrices

Density = Callable[[Floats], Floats]
"""From points (..., dimension) to values."""


@dataclass(frozen=True)
class Readout:
    """Values that are `of_solution` u + `of_reciprocal` (1 / e)."""

    of_solution: Sparse
    of_reciprocal: Sparse | None = None
    cells: Ints | None = None
    """With mixed elements, the one that each row reads, if it reads only one."""

    def then(self, matrix: Sparse) -> "Readout":
        return Readout(
            matrix @ self.of_solution, None if self.of_reciprocal is None else matrix @ self.of_reciprocal
        )


class System(ABC):
    """u is a pressure less `datum`, because heads of 300 m that differ by 1 m would cost digits.

    On a group this is a rank's piece. Each integral is then the rank's share, and the shares add up.
    """

    nodes: Ints
    """(cells, nodes per cell), with −1 for none."""
    points: Floats
    """Where the coefficient is taken: (cells, points per cell, dimension)."""
    coefficient: Floats
    """Its fixed factor there, with a last axis of 1 or one for each axis."""
    rotation: Floats | None
    """Its axes as columns, unless they are the mesh's: (cells, points per cell, dimension, dimension)."""
    tensors: Floats
    """K_q, with the fixed factor in it: (cells, points per cell, nodes, nodes)."""
    load: Floats
    mixed = False

    def __init__(self, domain: Domain, model: FlowSection) -> None:
        self.domain, self.mesh = domain, domain.mesh
        self.group = domain.piece.group
        self.section, self.terms = model, model.inner_parts()
        self.conditions = all_conditions(self.mesh, model)
        self.term_matrices: list[Sparse] = []
        self.held: dict[str, Ints] = {}
        """The nodes of each boundary that has a given pressure, by its name."""
        self.variants: dict[str, System] = {}
        """Under `parameters`, a sample's loads and given heads are this system's, plus those of each
        variant times the expression that is its key. flow/uncertain/lanes.py makes them."""
        self.scales: dict[str, Callable[[Draw], Lanes]] = {}
        """By key of the model, a sample's value at the points over this system's, if it is uncertain."""
        self.extremes: Callable[[], Iterable[Floats]] = list
        """Gives scales of the coefficient at the points, for samples of the highest likely contrasts."""
        self.storages: dict[str, Any] = {}
        """An uncertain storage is the sum of these values, each times the expression that is its key."""

    def fix(self) -> None:
        """Fixes the nodes that have been given pressures. Where two meet, the node takes their mean.

        Then it adds the terms.
        """
        total, givers = self._take_data()
        nodes = self.nodes_in_order() if self.group.size > 1 else self.nodes
        self.shared = SharedNodes(self.domain.piece, nodes, self.size)
        total, givers = self.shared.from_owners(total), self.shared.from_owners(givers)
        self.free: Ints = np.flatnonzero(givers == 0)
        self.fixed: Ints = np.flatnonzero(givers)
        pressures = total[self.fixed] / givers[self.fixed]
        terms, given = self.terms.values(), pressures[self.shared.owned[self.fixed]]
        self.wells = {name: well for term in terms for name, well in term.wells(self).items()}
        self.leaks = [leak for term in terms for leak in term.leaks(self)]
        heads = np.concatenate([given, *(leak.heads[self.counted(leak)] for leak in self.leaks)])
        self.highest = float(self.group.max(heads.max(initial=-np.inf)))
        """Of the given heads, those of rivers and drains included."""
        if self.leaks and not self.group.max(len(given)):
            given = heads
        if self.leaks and self.highest == -np.inf:
            cause = "has a conductance of 0 on every active cell, so nothing sets the level of the water"
            raise InputError(cause, ("model", self.leaks[0].kind, self.leaks[0].name))
        if self.highest == -np.inf:  # a closed aquifer, which starts from an initial head
            given = np.zeros(1)
        self.datum = (
            float(self.group.min(given.min(initial=np.inf)) + self.group.max(given.max(initial=-np.inf))) / 2
        )
        self._add_terms(pressures)
        self.water_table = WaterTable(self, self.section.unconfined) if self.section.unconfined else None

    def _add_terms(self, pressures: Floats) -> None:
        self.boundary_values = np.zeros(self.size)
        self.boundary_values[self.fixed] = pressures - self.datum
        self.source_load = self.load.copy()
        self.well_load: Floats = sum(
            (well.rate * well.unit_load for well in self.wells.values()), 0 * self.load
        )
        self.load += self.well_load
        for columns in self.set_leaks(self.leaks):
            self.load += columns.load

    def set_leaks(self, leaks: list[Leak]) -> list[Columns]:
        """Returns all the terms' columns."""
        self.leaks = leaks
        found = self._all_columns()
        self.term_matrices = [columns.matrix for columns in found if columns.matrix is not None]
        cut_off = [leak for leak in self.leaks if leak.floors is not None]
        self.cut_offs = Leak.joined(cut_off) if cut_off else None
        """The rivers and drains that have one. They are in neither the load nor the matrices."""
        return found

    def with_data(self, model: FlowSection) -> Self:
        """With that section's loads and given heads alone, no datum and idle wells. It is linear in them."""
        other = copy.copy(self)
        other.section, other.terms, other.datum = model, model.inner_parts(), 0.0
        other.conditions = [
            replace(given, formula=replace(given.formula, value=getattr(model, given.kind)[given.name]))
            if given.kind in ("dirichlet", "neumann")
            else given
            for given in self.conditions
        ]
        other.wells = {name: replace(well, steps=[(0.0, 0.0)]) for name, well in self.wells.items()}
        other.leaks = [
            replace(leak, heads=Formula(self.mesh, model.rivers[leak.name].head, key)(leak.spots.positions))
            for leak in self.leaks
            if leak.floors is None and (key := ("model", leak.kind, leak.name, "head"))
        ]
        total, givers = map(self.shared.from_owners, other._take_data())
        other._add_terms(total[self.fixed] / givers[self.fixed])
        return other

    def changes(self, linear: Callable[["System"], Any]) -> Sampled | None:
        """What a sample's parameters add to a number or a vector that is linear in the loads and heads."""
        return Sampled.of({weight: linear(variant) for weight, variant in self.variants.items()})

    @property
    def nonlinear(self) -> bool:
        return bool(self.cut_offs or self.water_table)

    def counted(self, leak: Leak) -> Bools:
        """Its spots that are this rank's, and conduct."""
        return self.domain.piece.owned[leak.spots.cells] & (leak.conductances > 0)

    def columns(self, term: Term, among: Ints | None = None) -> Columns:
        """For u in place of the pressure."""
        columns = term.columns(self, among)
        if columns.matrix is None:
            return columns
        return Columns(columns.load - self.datum * columns.matrix.sum(axis=1), sp.csr_array(columns.matrix))

    def _all_columns(self, among: Ints | None = None) -> list[Columns]:
        """Each term's, and then those of the leaks that have no cut-off. Certain conductances share one."""
        found = [self.columns(term, among) for term in self.terms.values()]
        linear = [leak.within(among) for leak in self.leaks if leak.floors is None]
        certain = [leak for leak in linear if leak.scale == "1"]
        for leaks in [certain] * bool(certain) + [[leak] for leak in linear if leak.scale != "1"]:
            found.append(
                Columns(
                    np.sum([leak.load(self.datum) for leak in leaks], axis=0),
                    sum(leak.matrix for leak in leaks),
                )
            )
        return found

    def flux(self, parts: Parts) -> tuple[float, Sparse]:
        """c and G (weights, nodes) such that the outflow through a boundary is c + (the weights)ᵀ G u."""
        (constant, matrix), owned = self.outflow(parts), self.shared.owned
        crossing = self._all_columns(parts.facets)
        constant -= sum(float(columns.load[owned].sum()) for columns in crossing)
        for well in self.wells.values():
            constant -= well.rate * float(
                (well.shares * well.spots.on(parts.facets)) @ (well.spots.reading @ owned)
            )
        rows = [owned.astype(float) @ columns.matrix for columns in crossing if columns.matrix is not None]
        return constant, matrix + self._with_terms(
            sp.csr_array((self.point_count, self.size)), rows
        ) if rows else matrix

    def with_residual(self, constant: float, matrix: Sparse) -> tuple[float, Sparse]:
        """A flow as `flux` gives it, mended for a solution that need not solve this system exactly."""
        return constant, matrix

    def leaks_by_cell(self) -> tuple[Floats, Floats]:
        """With no cut-off, their matrices (cells, nodes, nodes) and their loads (cells, nodes)."""
        matrices, loads = np.zeros((*self.nodes.shape, self.nodes.shape[1])), np.zeros(self.nodes.shape)
        for leak in self.leaks:
            values = leak.spots.values * (self.nodes[leak.spots.cells] >= 0)
            drawn = leak.conductances[:, None] * values
            np.add.at(matrices, leak.spots.cells, drawn[:, :, None] * values[:, None])
            np.add.at(loads, leak.spots.cells, drawn * (leak.heads - self.datum)[:, None])
        return matrices, loads

    def cut_off_outflow(self, parts: Parts) -> Floats | None:
        """What each unit of inflow at the spots of `cut_offs` adds to `flux`."""
        if not self.cut_offs:
            return None
        spots, owned = self.cut_offs.spots, self.shared.owned.astype(float)
        crossing = np.concatenate(
            [leak.spots.on(parts.facets) for leak in self.leaks if leak.floors is not None]
        )
        return spots.reading @ (self.outflow_shares(parts) * owned) - crossing * (spots.reading @ owned)

    def well_outflows(self, parts: Parts) -> dict[str, float]:
        """What each unit of a well's rate adds to `flux`, for those whose rates change."""
        stepped = {
            name: well
            for name, well in self.wells.items()
            if well.uncertain or list(well.steps) != [(0, well.rate)]
        }
        owned = self.shared.owned.astype(float)
        leaving = self.outflow_shares(parts) * owned if stepped else owned
        return {
            name: well.unit_load @ leaving
            - (well.shares * well.spots.on(parts.facets)) @ (well.spots.reading @ owned)
            for name, well in stepped.items()
        }

    def named_spots(self, key: Key, density: Density) -> Spots:
        """Of the place that ends a key such as model.rivers.NAME. The density weights their measures."""
        if not is_boundary(self.mesh, str(key[-1]), key):
            return self.cell_spots(named_cells(self.mesh, key), density)
        return self.facet_spots(
            next(given.facets for given in self.conditions if given.formula.key == key), density
        )

    def spots(
        self, cells: Ints, values: Floats, positions: Floats, measures: Floats, facets: Ints | None = None
    ) -> Spots:
        nodes = self.nodes[cells]
        rows, slots = np.nonzero((values != 0) & (nodes >= 0))
        reading = sp.csr_array((values[rows, slots], (rows, nodes[rows, slots])), (len(cells), self.size))
        return Spots(cells, values, positions, measures, reading, facets)

    def coefficient_matrices(self, cells: Ints) -> Floats:
        """The fixed factor's mean in each of those cells: (cells, dimension, dimension)."""
        rotation = None if self.rotation is None else self.rotation[cells]
        return as_matrices(self.coefficient[cells], rotation, self.mesh.dimension).mean(axis=1)

    def horizontal_coefficient(self, cells: Ints) -> Floats:
        """What a vertical well meets in each: the geometric mean of the principal values in plan."""
        return np.sqrt(np.linalg.det(self.coefficient_matrices(cells)[:, :2, :2]))

    def counts(self) -> tuple[int, int]:
        """The group's cells and degrees of freedom."""
        cells, nodes = map(int, self.group.sum([self.domain.piece.owned.sum(), self.shared.owned.sum()]))
        return cells, nodes + cells * self.mixed

    @property
    def size(self) -> int:
        return len(self.load)

    @property
    def point_count(self) -> int:
        return self.points.shape[0] * self.points.shape[1]

    def nodes_in_order(self) -> Ints:
        """`nodes`, with each cell's in an order on which all ranks agree."""
        return self.nodes

    def on_owned_cells(self, matrix: Sparse) -> Sparse:
        """A matrix (points or weights, nodes) without what other ranks count."""
        if self.group.size == 1:
            return sp.csr_array(matrix)
        owned = np.repeat(self.domain.piece.owned, self.points.shape[1]).astype(float)
        by_cell = sp.diags_array(owned, format="csr") @ matrix[: len(owned)]
        return self._with_terms(by_cell, list(matrix[len(owned) :].toarray() * self.shared.owned))

    def _with_terms(self, by_point: Sparse, rows: Sequence[Floats]) -> Sparse:
        return sp.vstack([by_point, sp.csr_array(np.array(rows))], format="csr") if rows else by_point

    def action(self, values: Floats) -> Sparse:
        """The matrix (weights, nodes) whose row q is K_q v. So cᵀ times it is A(c) v."""
        cells = cells_with(values != 0, self.nodes)
        local = (self.tensors[cells] @ values[self.nodes[cells]][:, None, :, None])[..., 0]
        return self._with_terms(
            self.by_point(cells, local), [matrix @ values for matrix in self.term_matrices]
        )

    def by_point(self, cells: Ints, rows: Floats) -> Sparse:
        """Local rows (cells, points per cell, nodes per cell) summed into a matrix (points, nodes)."""
        per_cell = self.points.shape[1]
        points = (cells[:, None] * per_cell + np.arange(per_cell))[..., None]
        points, nodes = np.broadcast_arrays(points, self.nodes[cells, None])
        used = nodes >= 0
        return sp.csr_array((rows[used], (points[used], nodes[used])), shape=(self.point_count, self.size))

    @abstractmethod
    def _take_data(self) -> tuple[Floats, Floats]:
        """Sets `load` to the source's. Returns each node's sum of given pressures, and of their weights."""

    @abstractmethod
    def prolongations(self, refinements: Sequence[Sparse]) -> list[Sparse]:
        """For multigrid, from the interpolations of vertex values that refinement gave."""

    @abstractmethod
    def outflow(self, parts: Parts) -> tuple[float, Sparse]:
        """As `flux`, through the part that has a given pressure."""

    @abstractmethod
    def outflow_shares(self, parts: Parts) -> Floats:
        """How much of each node's residual leaves through that part."""

    @abstractmethod
    def point_spots(self, cells: Ints, points: Floats) -> Spots:
        """Each point in its cell, with a measure of 1."""

    @abstractmethod
    def cell_spots(self, cells: Ints, density: Density) -> Spots: ...

    @abstractmethod
    def facet_spots(self, facets: Ints, density: Density) -> Spots: ...

    @abstractmethod
    def thickness_probes(self) -> tuple[Sparse, Sparse]:
        """P and M, such that M g(P u) is g(u) at the coefficient's points. Each has a run of P's rows."""

    @abstractmethod
    def node_positions(self) -> Floats: ...

    def _nodal_probes(self, weights: Floats) -> tuple[Sparse, Sparse]:
        """From weights (cells, nodes per cell)."""
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        means = sp.csr_array((weights.ravel(), np.arange(weights.size), starts))
        return sp.eye_array(self.size, format="csr")[self.nodes.ravel()], means

    @abstractmethod
    def facet_load(self, condition: Condition) -> Floats:
        """∫ g φ_i over its facets, where g is its formula."""

    @abstractmethod
    def facet_matrix(self, condition: Condition) -> Sparse:
        """∫ g φ_i φ_j."""

    @abstractmethod
    def weighted(self, weights: Floats) -> Readout:
        """Rows that add up to the pressure's own unknowns, so weighted."""

    @abstractmethod
    def pressures(self) -> tuple[Readout, Sparse]:
        """The pressure's own unknowns, and their mass matrix."""

    @abstractmethod
    def volumes(self, cells: Ints | slice) -> Floats:
        """The integral over those cells of each of the pressure's functions."""

    @abstractmethod
    def box_volumes(self, low: Floats, high: Floats) -> Floats:
        """The same over the mesh's part of a box."""

    @abstractmethod
    def at_point(self, cell: int, point: Floats) -> Readout: ...

    @abstractmethod
    def at_vertices(self) -> Readout: ...

    @abstractmethod
    def velocities(self, factor: Floats, solution: Floats) -> Floats:
        """For one sample, (cells, dimension)."""
