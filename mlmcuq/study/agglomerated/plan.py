"""The plan of a study on agglomerates. With no `count`, its levels are candidates until `use` is called."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError
from mlmcuq.config.redistribution import Redistribution
from mlmcuq.config.schema import MOST_LEVELS, Config
from mlmcuq.driver import Job
from mlmcuq.meshes.agglomerates import Agglomeration
from mlmcuq.meshes.hierarchy import Level
from mlmcuq.models.domain import active_domain
from mlmcuq.parallel.machine import memory_per_rank
from mlmcuq.samplers.coarse_grids import CoarseGrid
from mlmcuq.spaces.amge.hierarchy import rank_counts
from mlmcuq.study import costs
from mlmcuq.study.agglomerated.level import CoarseLevel
from mlmcuq.study.groups import Groups, choose_groups
from mlmcuq.study.plan import Plan, located

WHOLE_BYTES, SHARED_BYTES = {2: 700, 3: 1300}, {2: 1000, 3: 3500}
"""For each cell of the mesh, while the spaces are built: what every rank holds, and what a group shares."""
ON_MESH = (
    "sampler.domain is mesh, so the field's variance doubles at the mesh's boundary, and no error bar shows "
    "that. Leave it out to sample on a box round the mesh."
)


class AgglomeratedPlan(Plan):
    def __init__(self, config: Config, document: Document) -> None:
        super().__init__(config, document)
        self.finest = finest = self.levels[0]
        self.choosing = not config.fixed_levels
        with located(document):
            self._check_spaces_fit()
            self.domain = active_domain(finest.mesh, config.model, self.grid)
            self.agglomeration = Agglomeration(self.domain.mesh, config.levels.factor or 8)
            self.depths = self._candidates()[::-1]
        """Each level's steps of coarsening from the mesh."""
        coarse = (CoarseLevel.foreseen(finest, self.agglomeration, depth) for depth in self.depths[:-1])
        self.levels = [*coarse, finest]
        self.required = len(self.levels)
        self.identity = {"agglomerates": self.agglomeration.digest(), "depths": self.depths}
        if self.choosing:
            self.identity["most"] = self.most_levels

    @property
    def most_levels(self) -> int:
        return self.config.levels.max or MOST_LEVELS

    def use(self, depths: Sequence[int], coarse: Sequence[Level]) -> None:
        """Settles on those levels, coarsest first, with the sizes that they turned out to have."""
        self.depths, self.levels = list(depths), [*coarse, self.finest]
        self.required, self.choosing = len(depths), False

    def half_seconds(self, index: int) -> float:
        return self.seconds(self.levels[index])

    def seconds(self, level: Level) -> float:
        if not isinstance(level, CoarseLevel):
            return costs.half_seconds(level, self.embedding)
        if not self.embedding or self.config.on_mesh:
            return level.seconds * (1 + bool(self.embedding))
        nodes = [axis.size for axis in CoarseGrid(self.embedding, self.finest, level.ratio).axes]
        return level.seconds + 1e-9 * math.prod(nodes) * (3 + 0.08 * sum(nodes))

    def half_bytes(self, index: int, ranks: int) -> float:
        level, dimension = self.levels[index], self.finest.shape.dimension
        finest, copies = costs.level_bytes(self.finest, self.embedding, ranks), 1 + self.config.on_mesh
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
        cells, rule = self.agglomeration.counts[: self.depths[0] + 1], self._redistribution
        return rank_counts(cells, ranks, rule.threshold, rule.factor) if rule else [ranks] * len(cells)

    def job(self, ranks: int, memory: float) -> Job:
        """The mesh is the finest level there is, so the tolerance is on the standard error."""
        job = super().job(ranks, memory)
        return replace(job, ladder=replace(job.ladder, adaptive=False))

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
        return [ON_MESH] if self.config.on_mesh else super().warnings

    @property
    def _redistribution(self) -> Any:
        given = self.config.levels.redistribute
        return Redistribution() if given in (None, True) else given

    def _candidates(self) -> list[int]:
        config, depths, cells = self.config, self.agglomeration.depths, self.agglomeration.counts
        if config.estimator.kind == "mc":
            return [0]
        if not (count := config.fixed_levels):
            # As in the paper, coarsening without redistribution ends at a cell for each rank.
            fewest = 1 if self._redistribution else (config.parallel.group_size or [1])[-1]
            return [depth for depth in depths if not depth or cells[depth] >= fewest]
        if count > len(depths):
            sizes = ", ".join(f"{cells[depth]:,}" for depth in depths)
            cause = f"asks for {count} levels, but the mesh coarsens to {len(depths)} only, of {sizes} cells"
            key = ("levels", "count") if config.levels.count else ("estimator", "samples")
            raise InputError(f"{cause}. Use fewer, or a smaller levels.factor", key)
        return depths[:count]

    def _check_spaces_fit(self) -> None:
        needed, free = WHOLE_BYTES[self.finest.shape.dimension] * self.finest.cells, memory_per_rank(1)
        if needed > free:
            cause = (
                f"too large for memory: agglomerating {self.finest.cells:,} cells needs about "
                f"{costs.readable_bytes(needed)} on every rank, but {costs.readable_bytes(free)} is free."
            )
            raise InputError(cause, ("mesh",))
