"""The plan of a study on agglomerates. With no `count`, its levels are candidates until `use` is called."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError
from mlmcuq.config.meshes import MOST_LEVELS
from mlmcuq.config.schema import Config
from mlmcuq.flow.domain import Domain, active_domain
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration, nominal_counts
from mlmcuq.methods.agglomerates.amge.hierarchy import rank_counts
from mlmcuq.methods.agglomerates.coarse_grids import CoarseGrid
from mlmcuq.methods.agglomerates.level import CoarseLevel
from mlmcuq.methods.agglomerates.section import Redistribution
from mlmcuq.simulation.groups import Groups, choose_groups
from mlmcuq.strategies.sampling import Job
from mlmcuq.study import costs
from mlmcuq.study.plan import Plan, located

PROMPT_CELLS = 100_000
"""A larger mesh is agglomerated only once its levels are built. Till then their sizes are nominal."""
WHOLE_BYTES, SHARED_BYTES = {2: 1100, 3: 2300}, {2: 700, 3: 2500}
"""For each cell of the mesh, while the spaces are built: what every rank holds, and what a group shares."""
ON_MESH = (
    "sampler.domain is mesh, so the field's variance doubles at the mesh's boundary, and no error bar shows "
    "that. Leave it out to sample on a box round the mesh."
)
UNEVEN = (
    "Levels that do not pay are left out, so the bias is unknown, and rmse leaves out the error of the mesh. "
    "Give levels.count for an estimate of it."
)


class AgglomeratedPlan(Plan):
    def __init__(self, config: Config, document: Document) -> None:
        super().__init__(config, document)
        self.finest, self.choosing = self.levels[0], not config.fixed_levels
        self._factor, self._agglomerated = config.levels.factor or 8.0, False
        self.identity = {"factor": self._factor, "count": config.fixed_levels}
        if self.choosing:
            self.identity |= {"most": self.most_levels, "fewest cells": self._fewest_cells}
        with located(document):
            if self.finest.cells <= PROMPT_CELLS:
                self.agglomerate()
                return
            self._counts, depths = nominal_counts(self.finest.cells, self._factor)
            self._propose(depths, lambda depth: CoarseLevel.nominal(self.finest, self._counts[depth]))

    @cached_property
    def domain(self) -> Domain:
        return active_domain(self.finest.mesh, self.config.model, self.grid)

    @cached_property
    def agglomeration(self) -> Agglomeration:
        return Agglomeration(self.domain.mesh, self._factor)

    @property
    def most_levels(self) -> int:
        return self.config.levels.max or MOST_LEVELS

    def agglomerate(self) -> None:
        """Gives the levels their true numbers of cells."""
        if not self._agglomerated:
            found, self._agglomerated = self.agglomeration, True
            self._counts = found.counts
            self._propose(found.depths, partial(CoarseLevel.foreseen, self.finest, found))

    def use(self, depths: Sequence[int], coarse: Sequence[Level]) -> None:
        """Settles on those levels, coarsest first, with the sizes that they turned out to have."""
        self.depths, self.levels = list(depths), [*coarse, self.finest]
        self.required, self.choosing = len(depths), False
        if self._agglomerated:
            cells = " ".join(str(level.cells) for level in self.levels)
            self.hashes = {"agglomerates": f"{self.agglomeration.digest()}: {cells}"}

    def half_seconds(self, index: int) -> float:
        return self.seconds(self.levels[index])

    def seconds(self, level: Level) -> float:
        modes = costs.expansion_seconds(level, self.expansion)
        if not isinstance(level, CoarseLevel):
            return costs.half_seconds(level, self.embedding) + modes
        if not self.embedding or self.config.on_mesh:
            return level.seconds * (1 + bool(self.embedding)) + modes
        nodes = [axis.size for axis in CoarseGrid(self.embedding, self.finest, level.ratio).axes]
        return level.seconds + 1e-9 * math.prod(nodes) * (3 + 0.08 * sum(nodes))

    def half_bytes(self, index: int, ranks: int) -> float:
        level, dimension = self.levels[index], self.finest.shape.dimension
        finest = costs.level_bytes(self.finest, self.embedding, ranks, self.expansion)
        copies = 1 + self.config.on_mesh
        if not isinstance(level, CoarseLevel):
            building = WHOLE_BYTES[dimension] + SHARED_BYTES[dimension] / ranks
            return copies * (finest + level.cells * building)
        # A level that is nearly as large as the finest will not be chosen.
        return copies * min(level.bytes / ranks, finest / 8 if self.choosing else math.inf)

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        """One group size is the finest level's, and redistribution gives the others'. A list gives all."""
        given, unknowns = self.config.parallel.group_size, [level.nodes for level in self.levels]
        sizes = choose_groups(unknowns, self.half_bytes, given, ranks, memory).sizes
        if len(given or []) <= 1:
            gathered = self.rank_counts(sizes[-1])
            pairs = zip(sizes, (gathered[depth] for depth in self.depths), strict=True)
            sizes = tuple(min(pair) if self._redistribution else pair[1] for pair in pairs)
        return choose_groups(unknowns[:count], self.half_bytes, sizes, ranks, memory)

    def rank_counts(self, ranks: int) -> list[int]:
        """At each depth down to the coarsest level's, if the mesh itself is on so many."""
        cells, rule = self._counts[: self.depths[0] + 1], self._redistribution
        return rank_counts(cells, ranks, rule.threshold, rule.factor) if rule else [ranks] * len(cells)

    def job(self, ranks: int, memory: float) -> Job:
        """The mesh is the finest level there is, so the tolerance is on the standard error."""
        job = super().job(ranks, memory)
        # With nothing random, every level has the mesh's answer.
        blind = self._uneven or not self.random
        rates = (math.nan,) * len(job.ladder.work) if blind else job.ladder.expected_rates
        return replace(job, ladder=replace(job.ladder, adaptive=False, expected_rates=rates))

    @property
    def notes(self) -> list[str]:
        if not self.choosing:
            return super().notes
        return [
            *super().notes,
            "A run keeps those coarse levels that lower its cost, as a short pilot shows.",
        ]

    @property
    def warnings(self) -> list[str]:
        return ([ON_MESH] if self.config.on_mesh else super().warnings) + [UNEVEN] * self._uneven

    @property
    def _uneven(self) -> bool:
        """Whether a level is left out among the finest, from whose corrections the bias is extrapolated."""
        finest = self.depths[:-5:-1]
        return self._agglomerated and finest != self.agglomeration.depths[: len(finest)]

    @property
    def _redistribution(self) -> Any:
        given = self.config.levels.redistribute
        return Redistribution() if given in (None, True) else given

    @property
    def _fewest_cells(self) -> int:
        """As in the paper, coarsening without redistribution ends at a cell for each rank."""
        return 1 if self._redistribution else (self.config.parallel.group_size or [1])[-1]

    def _propose(self, depths: Sequence[int], level: Callable[[int], CoarseLevel]) -> None:
        config, cells = self.config, self._counts
        count = 1 if config.estimator.kind == "mc" else config.fixed_levels
        if count and count > len(depths):
            sizes = ", ".join(f"{cells[depth]:,}" for depth in depths)
            cause = f"asks for {count} levels, but the mesh coarsens to {len(depths)} only, of {sizes} cells"
            key = ("levels", "count") if config.levels.count else ("estimator", "samples")
            raise InputError(f"{cause}. Use fewer, or a smaller levels.factor", key)
        count = count or max(1, sum(cells[depth] >= self._fewest_cells for depth in depths))
        self.depths = list(depths[:count])[::-1]
        """Each level's steps of coarsening from the mesh."""
        self.levels, self.required = [*map(level, self.depths[:-1]), self.finest], count
