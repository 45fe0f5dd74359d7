"""The linear system of a run of samples: Eᵀ A E x = Eᵀ (F − A E g) at the free nodes, with p = E (x + g)."""

import functools

import numpy as np

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.kernels.calling import Record, function, sparse_record
from mlmcuq.meshes.shapes import Shape
from mlmcuq.methods.cut_cells import data, nitsche
from mlmcuq.methods.cut_cells.aggregation import Aggregates, rows_to_matrix
from mlmcuq.methods.cut_cells.cutting import Cut
from mlmcuq.methods.cut_cells.exchange import Bed
from mlmcuq.methods.cut_cells.problem import Problem
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.space import Space


class System:
    """Each rank sums its own cells, so its matrix and load are its parts of the whole."""

    def __init__(self, cut: Cut, problem: Problem, samples: Shapes, coefficient: Floats) -> None:
        """`coefficient` is (active cells, 1 or dimension)."""
        self.cut, self.problem, self.samples, self.coefficient = cut, problem, samples, coefficient
        aggregates = Aggregates(cut) if problem.aggregation else None
        self.space = space = Space(cut, aggregates, problem.fixed_sides)
        self.node_samples = space.places // cut.slab.size
        self.supplies = data.supplies(cut, problem, samples)
        self.beds = {place: Bed.of(cut, place, given, samples) for place, given in problem.leakages.items()}

        on_facets, surface = None, None
        if problem.embedded_pressure:
            on_facets = data.on_facets(cut, cut.embedded, problem.embedded_pressure, samples)
        self._given = self._side_pressures(on_facets)
        for place, bed in self.beds.items():
            self.supplies[place] = (
                bed.cells,
                bed.loads - self.datum[cut.samples[bed.cells], None] * bed.weights,
            )
        self._forces = np.zeros(space.size)
        for cells, loads in self.supplies.values():
            self._forces += space.gather(space.nodes[cells], loads)
        if on_facets is not None:
            weights = nitsche.weights(cut, aggregates, coefficient)
            surface = cut.embedded.facets.moments(len(cut.cut), 2, weights)
            on_facets -= self.datum[cut.samples[cut.cut[cut.embedded.facets.owners]], None]
            if on_facets.any():
                self._forces += space.gather(space.nodes[cut.cut], nitsche.loads(cut, weights, on_facets))

        self._values, self._columns = self._assemble(surface)
        for bed in self.beds.values():
            bed.add_to(self._values, space.nodes)
        lifted = self.outflows(space.extension @ self._given) if self._given.any() else None
        self.load = (space.extension.T @ self._forces if lifted is None else lifted)[space.free]
        self.matrix = self._constrained()

    def values(self, unknowns: Floats) -> Floats:
        """p − datum at the space's nodes."""
        values = self._given.copy()
        values[self.space.free] = unknowns
        return self.space.extension @ values

    def outflows(self, values: Floats) -> Floats:
        """This rank's part of Eᵀ (F − A p). At a fixed node it is the outflow, weighted by its function."""
        starts = np.arange(self.space.size + 1) * self._values.shape[1]
        matrix = rows_to_matrix(starts, self._columns.ravel(), self._values.ravel(), self.space.size)
        return self.space.extension.T @ (self._forces - matrix @ values)

    def _side_pressures(self, on_facets: Floats | None) -> Floats:
        """Also sets the datum: the given pressure nearest 0, so that a high head costs no digits."""
        cut, space = self.cut, self.space
        total, givers = np.zeros((2, space.size))
        for side, nodes in space.fixed.items():
            at, rows = list(cut.slab.positions(space.places[nodes]).T), self.node_samples[nodes]
            total[nodes] += self.problem.sides[side].formula(self.samples, at, rows)
            givers[nodes] += 1
        fixed = np.flatnonzero(givers)
        rows, values = self.node_samples[fixed], total[fixed] / givers[fixed]
        if on_facets is not None:
            rows = np.append(rows, cut.samples[cut.cut[cut.embedded.facets.owners]])
            values = np.append(values, on_facets[:, 0])
        for cells, heads in (bed.heads() for bed in self.beds.values()):
            rows, values = np.append(rows, cut.samples[cells]), np.append(values, heads)
        ends = np.full((2, cut.count), np.inf)
        np.minimum.at(ends[0], rows, values)
        np.minimum.at(ends[1], rows, -values)
        low, high = cut.slab.group.min(ends) * [[1], [-1]]
        self.datum: Floats = np.where(low <= high, np.clip(0, low, high), 0)
        total[fixed] = values[: len(fixed)] - self.datum[rows[: len(fixed)]]
        return total

    def _assemble(self, surface: Floats | None) -> tuple[Floats, np.ndarray]:
        cut, slab = self.cut, self.cut.slab
        slots = np.full(len(cut.cells), -1)
        slots[cut.cut] = np.arange(len(cut.cut))
        scaled = np.column_stack(
            [
                along * (slab.cell_volume / width**2)
                for along, width in zip(
                    np.broadcast_to(self.coefficient, (len(slots), slab.dimension)).T,
                    slab.spacing,
                    strict=True,
                )
            ]
        )
        shape = self.space.size, 3**slab.dimension
        values, columns = np.zeros(shape), np.zeros(shape, np.int32)
        tensors = _whole_tensors(slab.background.cube), cut.moments, 0 if surface is None else surface
        job = Record(len(slots), self.space.nodes, slots, scaled, *tensors, values, columns)
        function("stencil_assemble", "ip")(slab.dimension, job.address)
        return values, columns

    def _constrained(self) -> Sparse:
        space, size, width = self.space, len(self.space.free), self._values.shape[1]
        unknowns = np.full(space.size, size, np.int32)
        unknowns[space.free] = np.arange(size)
        sides = sparse_record(space.extension), sparse_record(space.extension.T)
        starts, room = np.full(size + 1, -1), width * (size + 8)
        while starts[-1] < 0:
            room *= 2
            columns, values = np.empty(room, np.int32), np.empty(room)
            scratch = np.full(space.size, -1, np.int32), np.zeros(space.size)
            out = Record(size, room, space.free, unknowns, starts, columns, values, *scratch)
            addresses = (
                self._values.ctypes.data,
                self._columns.ctypes.data,
                *(r.address for r in (*sides, out)),
            )
            function("stencil_constrain", "ippppp")(width, *addresses)
        return rows_to_matrix(starts, columns, values, size)


@functools.cache
def _whole_tensors(cube: Shape) -> Floats:
    """∫ ∂φ_i ∂φ_j along each axis of the unit cell."""
    mass, stiffness = np.array([[2, 1], [1, 2]]) / 6, np.array([[1.0, -1], [-1, 1]])
    axes = range(cube.dimension)
    return np.array([functools.reduce(np.kron, [stiffness if b == a else mass for b in axes]) for a in axes])
