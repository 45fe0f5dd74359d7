"""The plan of a study on GMsFEM levels."""

import math

import numpy as np

from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError
from mlmcuq.config.schema import Config
from mlmcuq.flow.checks import CHECKED_CELLS
from mlmcuq.flow.section import Gmsfem
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.multiscale.blocks import Blocks
from mlmcuq.methods.multiscale.level import BasisLevel
from mlmcuq.simulation.groups import Groups, choose_groups
from mlmcuq.study import costs
from mlmcuq.study.plan import Plan, located

SNAPSHOTS = {"offline": 1, "online": 8}


class BasisPlan(Plan):
    def __init__(self, config: Config, document: Document) -> None:
        super().__init__(config, document)
        model = config.model
        assert isinstance(model, Gmsfem)
        self.finest, self.online = self.levels[0], model.space == "online"
        sizes, blocks = config.levels.sizes or [], config.levels.blocks or []
        self.largest = max((size for size in sizes if isinstance(size, int)), default=0)
        self.offline_size = model.offline_size or self.largest * (1 + self.online)
        self.snapshots = model.snapshots or SNAPSHOTS[model.space]
        """How many fields give snapshots. The first is the median one."""
        self.blocks = tuple(blocks * self.finest.shape.dimension if len(blocks) == 1 else blocks)
        self.identity = {"blocks": list(self.blocks), "sizes": sizes, "snapshots": self.snapshots}
        self.identity["space"] = model.space
        with located(document):
            nodes = self._coarse_nodes()
        fine = self.finest
        levels = [
            BasisLevel(fine.meshes, fine.refinements, 1, blocks=self.blocks, size=size, coarse_nodes=nodes)
            if isinstance(size, int)
            else fine
            for size in sizes[: config.fixed_levels]
        ]
        self.levels = levels[-1:] if config.estimator.kind == "mc" else levels
        self.required = len(self.levels)

    def half_seconds(self, index: int) -> float:
        return self._seconds(self.levels[index])

    def half_bytes(self, index: int, ranks: int) -> float:
        """The first level has all that they share."""
        total = 0.0 if index else costs.level_bytes(self.finest, self.embedding, 1, self.expansion)
        if isinstance(level := self.levels[index], BasisLevel):
            total += level.bytes(self.offline_size if self.online else None)
            total += 0 if index else level.shared_bytes(self.offline_size, self.snapshots * self.largest)
        return total

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        unknowns = [level.dofs for level in self.levels[:count]]
        return choose_groups(unknowns, self.half_bytes, [1], ranks, memory)

    @property
    def notes(self) -> list[str]:
        notes = [*super().notes, "All levels share one mesh, so no bias or error bar shows its own error."]
        for level in self.levels:
            if isinstance(level, BasisLevel) and self._seconds(level) > self._seconds(self.finest):
                notes.append(
                    f"With {level.size} or more functions for each coarse node, a sample is likely to take "
                    "longer than on the fine grid, so such levels save no time."
                )
                break
        return notes

    def _seconds(self, level: Level) -> float:
        modes = costs.expansion_seconds(level, self.expansion)
        if not isinstance(level, BasisLevel):
            return modes + costs.half_seconds(level, self.embedding)
        solve = level.seconds(self.offline_size if self.online else None)
        return modes + costs.field_seconds(level, self.embedding) + solve

    def _expected_rate(self, coarse: Level, fine: Level) -> float:
        """The error falls as the first eigenvalue left out grows, which by Weyl's law is as dofs^(2/d)."""
        return max(2 / fine.shape.dimension * math.log2(fine.dofs / coarse.dofs), 0.1)

    def _coarse_nodes(self) -> int:
        """For a large mesh, the most that there can be."""
        fine, key = self.finest, ("levels", "blocks")
        if len(self.blocks) != fine.shape.dimension:
            cause = f"has {len(self.blocks)} numbers, but the mesh is {fine.shape.dimension}D"
            raise InputError(f"{cause}: give one, or one for each axis", key)
        across = np.ptp(fine.meshes.bounds, axis=0) / fine.spacing
        if (self.blocks > across * (1 + 1e-9)).any():
            cells = " × ".join(f"{count:,.0f}" for count in across)
            raise InputError(f"are more than the mesh's cells, which are about {cells}", key)
        nodes = math.prod(count + 1 for count in self.blocks)
        if fine.cells <= CHECKED_CELLS:
            nodes = Blocks(fine.mesh, self.blocks).nodes
        if nodes * self.largest >= fine.dofs:
            cause = (
                f"{self.largest:,} functions on each of {nodes:,} coarse nodes are no fewer than the mesh's "
                f"{fine.dofs:,} unknowns: use fewer functions or blocks, or end with fine"
            )
            raise InputError(cause, ("levels", "sizes"))
        return nodes
