"""One background mesh's part in a study of random geometry."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.parts import QuantitySection
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.models import Inputs, Model, Outputs, SampleError, Shown
from mlmcuq.estimators.fields import Vertices
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.cut_cells import flow, solve
from mlmcuq.methods.cut_cells.background import Background, Slab
from mlmcuq.methods.cut_cells.coefficient import Coefficient
from mlmcuq.methods.cut_cells.level_set import nodal_values
from mlmcuq.methods.cut_cells.picture import picture
from mlmcuq.methods.cut_cells.quantities import measure, vertex_pressures
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.methods.cut_cells.simplices import shape_functions
from mlmcuq.methods.cut_cells.sources import problem_on
from mlmcuq.methods.cut_cells.system import System
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.solvers.petsc import has_petsc

PHASES = ("level_set", "cutting", "assembly", "solve", "quantities")
"""Assembly includes aggregation."""
COUNTED_AS = {"level_set": "sampler", "cutting": "projection", "assembly": "projection"}
"""Where a result counts the phases that only this model has."""
CHUNK_NODES = 2**16
"""Samples go through in runs with about so many nodes, to stay in cache."""


@dataclass(frozen=True, eq=False)
class Outcome:
    values: Floats
    """(wanted samples, quantities), before any transform, and the same on every rank."""
    iterations: int
    """Summed over those samples."""
    seconds: dict[str, float]
    """By PHASES."""
    pressures: Floats | None
    """(wanted samples, this rank's vertices), if a quantity is a field. The ranks' follow one another."""
    budget: Floats
    """(wanted samples, terms)."""


class EmbeddedModel(Model):
    """On a group, `sample` is collective and must be called under `RankGroup.run`. Building is not."""

    def __init__(
        self,
        model: Embedded,
        geometry: Geometry,
        quantities: Mapping[str, QuantitySection],
        level: Level,
        group: RankGroup = SERIAL,
        grid: PlacedGrid | None = None,
    ) -> None:
        """`grid` is from `coefficient_grid`, if the coefficient is a file."""
        self.background = background = Background.of(level)
        self.cells, self.dofs, self.width = background.cells, background.nodes, background.nodes // 8
        self._geometry, self._quantities = geometry, dict(quantities)
        self._slab = Slab(background, group)
        self.problem = problem_on(self._slab, model, geometry, level)
        self.coefficient = Coefficient(self._slab, self.problem, geometry, grid)
        self.has_field = any(quantity.is_map for quantity in quantities.values())
        small = solve.band_work(background) <= solve.CHOLESKY_WORK
        direct = small and group.size == 1 and model.solver == "auto"
        self.solver = "cholesky" if direct else "boomeramg" if has_petsc() else "pyamg"
        self._solve = solve.by_cholesky if direct else solve.by_boomeramg
        self._chunk = max(1, CHUNK_NODES // background.nodes) if direct else 1

    @cached_property
    def points(self) -> Floats:
        """Where θ is wanted, (this rank's cells, dimension): their centres."""
        return self._slab.owned_centres

    def mesh(self) -> Mesh:
        """Those cells, in that order."""
        return grid_mesh(self.background.cube, self._slab.owned_ticks)

    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        factor = kernels.exp(inputs["theta"][:, : len(self.points)]) if "theta" in inputs else None
        outcome = self.sample(inputs["shape"], factor, wanted)
        for phase, seconds in outcome.seconds.items():
            watch.ended(COUNTED_AS.get(phase, phase), seconds)
        parts = [] if outcome.pressures is None else self._slab.group.gather(outcome.pressures)
        return Outputs(
            outcome.values, np.hstack(parts) if parts else None, outcome.iterations, budget=outcome.budget
        )

    def realisations(self, inputs: Inputs) -> Iterator[Shown]:
        for lane in range(LANES):
            yield self.realisation(
                inputs["shape"][lane], inputs["theta"][0, :, lane] if "theta" in inputs else None
            )

    def sample(self, parameters: Floats, factor: Lanes | None = None, wanted: slice = slice(None)) -> Outcome:
        """For `parameters` (samples, parameters) and exp(θ) (blocks, points, LANES), in the wanted rows.

        A sample that has no answer raises SampleError, whose `row` counts among the wanted.
        """
        start, stop, _ = wanted.indices(len(parameters))
        values, pressures = np.empty((max(stop - start, 0), len(self._quantities))), []
        iterations, marks, budget = 0, [], np.empty((len(values), len(self.budget)))
        for first in range(start, stop, self._chunk):
            rows = np.arange(first, min(first + self._chunk, stop))
            times = [time.perf_counter()]
            try:
                factors = None if factor is None else factor[rows // LANES, :, rows % LANES]
                solved, steps = self._solved(parameters[rows], factors, times)
                for column, (name, quantity) in enumerate(self._quantities.items()):
                    values[rows - start, column] = measure(solved, name, quantity)
            except SampleError as error:
                cells = " × ".join(map(str, self.background.counts))
                raise SampleError(
                    f"on {cells} cells, {error}", first - start + error.row, error.key
                ) from None
            for column, inflow in enumerate(self.budget.values()):
                budget[rows - start, column] = inflow(solved)
            if self.has_field:
                pressures.append(vertex_pressures(solved))
            iterations += steps
            marks.append([*times, time.perf_counter()])
        seconds = np.diff(np.reshape(marks, (-1, len(PHASES) + 1))).sum(axis=0)
        field = np.vstack(pressures) if pressures else None
        return Outcome(values, iterations, dict(zip(PHASES, seconds.tolist(), strict=True)), field, budget)

    def realisation(self, parameters: Floats, theta: Floats | None = None) -> Shown:
        """One sample's domain as simplices, with values at points and on cells. It may have none.

        `parameters` is one row, and `theta` is (points,). The model must be on one rank.
        """
        assert self._slab.group.size == 1
        solved, _ = self._solved(parameters[None], None if theta is None else np.exp(theta)[None], [])
        return picture(solved, {} if theta is None else {"theta": theta})

    def system(
        self, parameters: Floats, factor: Floats | None = None, times: list[float] | None = None
    ) -> System:
        """`factor` is (samples, points). The time at which each phase ends is added to `times`."""
        shapes, times = Shapes(self._geometry, self.background.dimension, parameters), times or []
        level_set = nodal_values(self._slab, self.problem, shapes)
        times.append(time.perf_counter())
        cut = flow.cut_domain(self._slab, self.problem, shapes, level_set)
        times.append(time.perf_counter())
        system = System(cut, self.problem, shapes, self.coefficient(cut, shapes, factor))
        times.append(time.perf_counter())
        return system

    def _solved(
        self, parameters: Floats, factor: Floats | None, times: list[float]
    ) -> tuple[flow.Solved, int]:
        system = self.system(parameters, factor, times)
        unknowns, iterations = self._solve(system)
        times.append(time.perf_counter())
        return flow.Solved(system, system.values(unknowns)), iterations


def vertices(fine: Background, coarse: Background | None) -> Vertices:
    """Where `Outcome.pressures` of all ranks lie, for a field quantity."""
    mesh = grid_mesh(fine.cube, fine.ticks)
    volumes = np.bincount(mesh.cells.ravel()) * (fine.spacing.prod() / mesh.cells.shape[1])
    parents = np.empty((fine.nodes, 0), dtype=int)
    weights: Floats = np.empty(parents.shape)
    if coarse:
        places = (mesh.points - coarse.low) / coarse.spacing
        cells = np.clip(places.astype(int), 0, np.subtract(coarse.counts, 1))
        corners = np.moveaxis(cells[:, None] + coarse.cube.corners, -1, 0)
        parents = np.ravel_multi_index(tuple(corners), tuple(count + 1 for count in coarse.counts))
        weights = shape_functions(places - cells)
    return Vertices(mesh.in_space(mesh.points), mesh.cells, mesh.dimension, volumes, parents, weights)
