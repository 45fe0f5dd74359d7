"""The levels of a study on agglomerates, after Fairbanks et al. With no `count`, a pilot chooses them.

All ranks coarsen together, once, and each keeps its part of every level for the group that it is in.
So the ranks that redistribution frees have copies of their own, and take other samples.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from mlmcuq.config.errors import InputError
from mlmcuq.config.meshes import MOST_LEVELS
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch, rank_share
from mlmcuq.core.groups import Groups
from mlmcuq.core.hierarchy import Hierarchy, View
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.goal import Ladder
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.flow.system import System
from mlmcuq.levels.hierarchy import MeshHierarchy, mesh_hierarchy
from mlmcuq.meshes.pieces import cut_at
from mlmcuq.methods.agglomerates import maps
from mlmcuq.methods.agglomerates.agglomeration import nominal_counts
from mlmcuq.methods.agglomerates.amge.hierarchy import rank_counts
from mlmcuq.methods.agglomerates.coarsening import Coarsening
from mlmcuq.methods.agglomerates.inputs import AgglomeratedInput
from mlmcuq.methods.agglomerates.level import CoarseLevel
from mlmcuq.methods.agglomerates.piece_spaces import PieceSpaces, lacking
from mlmcuq.methods.agglomerates.pilot import SECONDS, chosen_depths
from mlmcuq.methods.agglomerates.section import Agglomerate, Redistribution
from mlmcuq.methods.agglomerates.spaces import CoarseSpaces, Part
from mlmcuq.methods.agglomerates.viewing import prolonged
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.pipeline import BuiltLevel
from mlmcuq.solvers.petsc import has_petsc

PROMPT_CELLS = 100_000
"""A larger mesh is agglomerated only once its levels are built. Till then their sizes are nominal."""
WHOLE_BYTES, SHARED_BYTES = {2: 1100, 3: 2300}, {2: 700, 3: 2500}
"""For each cell of the mesh, while the spaces are built: what every rank holds, and what a group shares."""
LARGE_CELLS = 10_000_000
"""The agglomerates of a larger mesh follow its refinement if they can, unless the config says."""
PIECE_BYTES, ROOT_BYTES = {2: 5000, 3: 10_000}, {2: 2500, 3: 6000}
"""The same on pieces: what the ranks share for each cell of the mesh, and all hold for each that was cut."""
ALONE_BYTES = 500e6
"""The most that a rank needs for what it does alone: the checks of the data, and the pilot."""
CHOOSING = "A run keeps those coarse levels that lower its cost, as a short pilot shows."
UNEVEN = (
    "Levels that do not pay are left out, so the bias is unknown, and rmse leaves out the error of the mesh. "
    "Give levels.count for an estimate of it."
)


def agglomerated(config: Config, folder: Path) -> Hierarchy:
    alone, section = mesh_hierarchy(config, folder), config.levels
    assert isinstance(section, Agglomerate)
    assert isinstance(alone.equation, FlowEquation)
    finest, follows = alone.levels[0], section.follow_refinement
    need = lacking(alone.equation, finest, alone.inputs["theta"], section.factor)
    if follows and need:
        raise InputError(f"needs {need}", ("levels", "follow_refinement"))
    if follows is None:
        follows = finest.cells > LARGE_CELLS and not need
    factor = 2.0**finest.shape.dimension if follows else section.factor or 8.0
    coarsening = Coarsening(alone.equation, finest, factor, follows)
    theta = AgglomeratedInput(alone.inputs["theta"], coarsening)
    if config.estimator.finest_only and not theta.on_mesh:
        return alone
    parts = vars(replace(alone, inputs={"theta": theta}, choosing=not config.fixed_levels))
    hierarchy = AgglomeratedHierarchy(**parts, section=section, coarsening=coarsening, theta=theta)
    if finest.cells <= PROMPT_CELLS:
        return hierarchy.foreseen()
    counts, depths = nominal_counts(finest.cells, factor)
    return hierarchy.proposing(counts, depths, lambda depth: coarsening.level(depth, counts[depth], True))


@dataclass(frozen=True, eq=False, kw_only=True)
class AgglomeratedHierarchy(MeshHierarchy):
    has_gradients: ClassVar[bool] = False
    from_finest: ClassVar[bool] = True
    equation: FlowEquation
    section: Agglomerate
    coarsening: Coarsening
    theta: AgglomeratedInput
    depths: Sequence[int] = (0,)
    """Each level's steps of coarsening from the mesh."""
    counts: Sequence[int] = ()
    """The cells at every depth."""
    nominal: bool = True
    parts: Mapping[tuple[int, int], Part] = field(default_factory=dict)
    """Once settled, by level and group size."""
    finest_field: Callable[[System], Any] | None = None
    spare: list[System] = field(default_factory=list)
    """The system that the spaces were made from, until the finest level takes it."""

    def foreseen(self) -> Self:
        """With the levels' true numbers of cells."""
        coarsening, counts = self.coarsening, self.coarsening.counts
        found = self.proposing(counts, coarsening.depths, lambda at: coarsening.level(at, counts[at], False))
        return replace(found, nominal=False)

    def proposing(
        self, counts: Sequence[int], depths: Sequence[int], level: Callable[[int], CoarseLevel]
    ) -> Self:
        count = 1 if self.config.estimator.finest_only else self.config.fixed_levels
        if count and count > len(depths):
            sizes = ", ".join(f"{counts[depth]:,}" for depth in depths)
            cause = f"asks for {count} levels, but the mesh coarsens to {len(depths)} only, of {sizes} cells"
            key = ("levels", "count") if self.section.count else ("estimator", "samples")
            raise InputError(f"{cause}. Use fewer, or a smaller levels.factor", key)
        count = count or max(1, sum(counts[depth] >= self._fewest_cells for depth in depths))
        settling = "Building the coarse spaces" * (count > 1)
        return replace(self._using(depths[:count][::-1], level), counts=counts, settling=settling)

    def settle(self, world: RankGroup, memory: float) -> Self:
        return self._settled(world, memory)[0]

    def build(self, index: int, group: RankGroup, watch: Stopwatch) -> BuiltLevel:
        if self.depths[index]:
            return self.parts[index, group.size].built(self.levels[index], group, watch)
        system = self._finest_system(group)
        watch.ended("mesh")
        model = self.equation.model_of(system, self.coarsening.finest, watch)[0]
        return BuiltLevel(model, self._finest_fields(system, watch))

    def vertices(self, index: int, models: Sequence[Any]) -> Vertices:
        below = self.depths[index - 1] if index else None
        if depth := self.depths[index]:
            return maps.of_agglomerates(self.coarsening, depth, below)
        return maps.of_mesh(self.coarsening, self.equation.vertices(models[:1]), below)

    def views(self) -> list[View]:
        """A coarse realisation is shown on the mesh itself."""
        settled, spaces = self._settled(SERIAL, math.inf, keep=True)
        system, views = settled._finest_system(SERIAL), []
        for index, depth in enumerate(settled.depths[:-1]):
            built = settled.build(index, SERIAL, Stopwatch())
            views.append(View(partial(prolonged, system, spaces, depth, built.model), built.fields))
        viewer = self.equation.viewer_of(system, self.levels[-1])
        return [*views, View(viewer, settled._finest_fields(system, Stopwatch()))]

    def view(self, index: int, most_cells: int) -> View | None:
        return self.views()[index] if self.levels[-1].cells <= most_cells else None

    def preview(self) -> Hierarchy | None:
        # Without its agglomerates, a field that is sampled on the mesh has the right law only on a box.
        matern = self.theta.matern
        if matern and self.theta.on_mesh and not (self.config.mesh.box and matern.matern.frame.shear is None):
            return None
        return self.on_one_level([self.coarsening.finest], {"theta": self.theta.source})

    @property
    def libraries(self) -> set[str]:
        return super().libraries | ({"firedrake"} if self._numbered_by_firedrake else set())

    @property
    def identity(self) -> Mapping[str, Any]:
        identity = {**super().identity, "factor": self.coarsening.factor, "count": self.config.fixed_levels}
        if not self.config.fixed_levels:
            identity |= {"most": self.section.max or MOST_LEVELS, "fewest cells": self._fewest_cells}
        return identity | ({"follow_refinement": True} if self.coarsening.follows_refinement else {})

    @property
    def notes(self) -> list[str]:
        return super().notes + [CHOOSING] * self.choosing

    @property
    def warnings(self) -> list[str]:
        return super().warnings + [UNEVEN] * self._uneven

    def cost(self, index: int, ranks: int = 1) -> Cost:
        level, finest = self.levels[index], self.cost_on(self.coarsening.finest, ranks)
        copies, dimension = 1 + self.theta.on_mesh, level.shape.dimension
        if self.coarsening.follows_refinement:  # `_groups` adds what the set-up takes
            if not isinstance(level, CoarseLevel):
                return finest
            holders = self._holders(index, ranks)
            taken = rank_share(level.bytes, holders) + self.theta.coarse_bytes(level, holders)
            return Cost(self.theta.coarse_seconds(level), taken)
        if not isinstance(level, CoarseLevel):
            building = WHOLE_BYTES[dimension] + SHARED_BYTES[dimension] / ranks
            return Cost(finest.seconds, copies * (finest.bytes + level.cells * building))
        # A level that is nearly as large as the finest will not be chosen.
        most = finest.bytes / 8 if self.choosing else math.inf
        return Cost(self.theta.coarse_seconds(level), copies * min(level.bytes / ranks, most))

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        """One group size is the finest level's, and redistribution gives the others'. A list gives all."""
        sizes = super().groups(len(self.levels), ranks, memory).sizes
        if len(self.config.group_sizes or []) <= 1:
            gathered = self.rank_counts(sizes[-1])
            pairs = zip(sizes, (gathered[depth] for depth in self.depths), strict=True)
            sizes = tuple(min(pair) if self._redistribution else pair[1] for pair in pairs)
        return self._groups(count, sizes, ranks, memory)

    def check_memory(self, ranks: int, memory: float) -> None:
        try:
            super().check_memory(ranks, memory)
        except InputError as error:
            if self.coarsening.follows_refinement or ranks == 1:
                raise
            need = lacking(self.equation, self.coarsening.finest, self.theta.source, self.section.factor)
            advice = "Every rank holds the whole mesh, unless levels.follow_refinement is true"
            raise InputError(
                f"{error.cause} {advice}{f', which needs {need}' if need else ''}.", error.key
            ) from None

    def rank_counts(self, ranks: int) -> list[int]:
        """At each depth down to the coarsest level's, if the mesh itself is on so many."""
        cells, rule = self.counts[: self.depths[0] + 1], self._redistribution
        return rank_counts(cells, ranks, rule.threshold, rule.factor) if rule else [ranks] * len(cells)

    def ladder(self, count: int) -> Ladder:
        """The mesh is the finest level there is, so the tolerance is on the standard error."""
        ladder = super().ladder(count)
        blind = self._uneven or not self.random  # with nothing random, every level has the mesh's answer
        rates = (math.nan,) * count if blind else ladder.expected_rates
        return replace(ladder, adaptive=False, coarsened=True, expected_rates=rates)

    def _settled(self, world: RankGroup, memory: float, keep: bool = False) -> tuple[Self, Any]:
        """And the spaces, with their prolongations if it is to `keep` those."""
        self.start_libraries()
        plan = self._fixed_on([0], CoarseLevel) if self.choosing and not self.random else self
        if len(plan.levels) == 1 and not self.theta.on_mesh:
            return plan, None
        plan = plan.foreseen() if plan.nominal else plan
        spaces: CoarseSpaces | PieceSpaces
        if self._in_pieces(world.size):
            spaces, spare = PieceSpaces(self.theta, plan.rank_counts(world.size), world), []
        else:
            size = plan.groups(plan.required, world.size, memory).sizes[-1]
            spare = [self._finest_system(SERIAL)]
            group = world if size > 1 else SERIAL
            spaces = CoarseSpaces(self.theta, spare[0], plan.rank_counts(size), group, keep)
        seconds, most = self.cost(-1).seconds, self.section.max or MOST_LEVELS
        depths = chosen_depths(spaces, plan.depths, seconds, most, world) if plan.choosing else plan.depths
        plan, parts = plan._fixed_on(depths, spaces.level), {}
        sizes = plan.groups(plan.required, world.size, memory).sizes
        for level, size in enumerate(sizes):
            rank = (world.rank - world.size) % size  # the scheduler counts groups from the last rank
            for index in {max(level - 1, 0), level} - {len(sizes) - 1}:
                if (index, size) not in parts:
                    follows = self.coarsening.follows_refinement
                    holders = plan._holders(index, size) if follows else min(size, sizes[index])
                    parts[index, size] = spaces.part(depths[index], holders, rank)
        finest_field = spaces.fields.on_finest(size, rank) if isinstance(spaces, CoarseSpaces) else None
        return replace(plan, parts=parts, finest_field=finest_field, spare=spare * (size == 1)), spaces

    def _groups(self, count: int, given: Sequence[int] | None, ranks: int, memory: float) -> Groups:
        building = self._building_bytes(ranks) if self.coarsening.follows_refinement else 0.0
        found = super()._groups(count, given, ranks, max(memory - building, 1.0))
        return replace(found, bytes=found.bytes + building)

    def _building_bytes(self, ranks: int) -> float:
        """On each of a run's ranks, where the agglomerates follow the refinement."""
        finest, dimension = self.coarsening.finest, self.coarsening.finest.shape.dimension
        alone = min(ALONE_BYTES, self.cost_on(finest).bytes)
        if not self._in_pieces(ranks):
            return alone + finest.cells * (WHOLE_BYTES[dimension] + SHARED_BYTES[dimension])
        roots = finest.meshes.cells << dimension * cut_at(finest, ranks)
        return (
            alone + roots * ROOT_BYTES[dimension] + rank_share(finest.cells * PIECE_BYTES[dimension], ranks)
        )

    def _in_pieces(self, ranks: int) -> bool:
        finest, shared = self.coarsening.finest, self.coarsening.follows_refinement and ranks > 1
        piloted = not self.config.fixed_levels and self.cost_on(finest).seconds <= SECONDS[0]  # on one rank
        return shared and not piloted and has_petsc() and cut_at(finest, ranks) < finest.refinements

    def _holders(self, index: int, size: int) -> int:
        """How many of a group hold a level that follows the refinement, as either half of a sample."""
        rule, cells = self._redistribution, [self.coarsening.finest.cells, self.levels[index].cells]
        return rank_counts(cells, size, rule.threshold, rule.factor)[1] if rule else size

    def _using(self, depths: Sequence[int], level: Callable[..., Any]) -> Self:
        levels = [*map(level, depths[:-1]), self.coarsening.finest]
        return replace(self, depths=list(depths), levels=levels, required=len(levels))

    def _fixed_on(self, depths: Sequence[int], level: Callable[..., Any]) -> Self:
        """With the sizes that those levels turned out to have."""
        plan = replace(self._using(depths, level), choosing=False)
        if self.nominal:
            return plan
        cells = " ".join(str(level.cells) for level in plan.levels)
        return replace(plan, hashes={"agglomerates": f"{self.coarsening.by_metis.digest()}: {cells}"})

    def _finest_system(self, group: RankGroup) -> System:
        if self.spare and group.size == 1:
            return self.spare.pop()
        finest = self.coarsening.finest
        domain = self.equation.domain(finest, group) if group.size > 1 else self.coarsening.domain
        return self.equation.system(finest, domain, self._numbered_by_firedrake)

    def _finest_fields(self, system: System, watch: Stopwatch) -> dict[str, Any]:
        if self.finest_field:
            return {"theta": self.finest_field(system)}
        return self.fields(self.coarsening.finest, self.equation.sites(system), watch)

    @property
    def _numbered_by_firedrake(self) -> bool:
        """Coarse spaces break ties by the nodes' numbers, and a resumed run must find the same ones."""
        return not self.coarsening.finest.mixed

    @property
    def _uneven(self) -> bool:
        """Whether a level is left out among the finest, from whose corrections the bias is extrapolated."""
        finest = list(self.depths[:-5:-1])
        return not self.nominal and finest != self.coarsening.depths[: len(finest)]

    @property
    def _redistribution(self) -> Any:
        return Redistribution() if self.section.redistribute in (None, True) else self.section.redistribute

    @property
    def _fewest_cells(self) -> int:
        """As in the paper, coarsening without redistribution ends at a cell for each rank."""
        return 1 if self._redistribution else (self.config.parallel.group_size or [1])[-1]
