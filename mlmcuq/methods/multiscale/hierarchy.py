"""The levels of Efendiev et al.: numbers of multiscale basis functions on one mesh."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.hierarchy import Hierarchy, View
from mlmcuq.estimators.fields import Vertices
from mlmcuq.flow.checks import CHECKED_CELLS
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.flow.model import SystemModel
from mlmcuq.flow.viewing import realisations
from mlmcuq.levels.hierarchy import MeshHierarchy, mesh_hierarchy
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.multiscale.blocks import Blocks
from mlmcuq.methods.multiscale.level import BasisLevel
from mlmcuq.methods.multiscale.section import Basis, Gmsfem
from mlmcuq.methods.multiscale.spaces import MultiscaleSpaces, Sizes
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.pipeline import BuiltLevel

SNAPSHOTS = {"offline": 1, "online": 8}


def multiscale(config: Config, folder: Path) -> Hierarchy:
    section, model = config.levels, config.model
    assert isinstance(section, Basis)
    assert isinstance(model, Gmsfem)
    if model.offline_size and model.offline_size < section.largest:
        cause = f"must be at least the largest of levels.sizes, {section.largest}"
        raise InputError(cause, ("model", "offline_size"))
    alone, online = mesh_hierarchy(config, folder), model.space == "online"
    fine = alone.levels[0]
    blocks = tuple(section.blocks * fine.shape.dimension if len(section.blocks) == 1 else section.blocks)
    offline_size = model.offline_size or section.largest * (1 + online)
    sizes = Sizes(blocks, section.largest, offline_size, model.snapshots or SNAPSHOTS[model.space], online)
    nodes = _coarse_nodes(fine, sizes)
    levels = [
        BasisLevel(fine.meshes, fine.refinements, 1, blocks=blocks, size=size, coarse_nodes=nodes)
        if isinstance(size, int)
        else fine
        for size in section.sizes[: config.fixed_levels]
    ]
    levels = levels[-1:] if config.estimator.finest_only else levels
    parts = vars(replace(alone, levels=levels, required=len(levels)))
    return MultiscaleHierarchy(**parts, section=section, fine=fine, sizes=sizes)


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiscaleHierarchy(MeshHierarchy):
    equation: FlowEquation
    section: Basis
    fine: Level
    sizes: Sizes

    @cached_property
    def spaces(self) -> MultiscaleSpaces:
        return MultiscaleSpaces(self.equation, self.fine, self.inputs["theta"], self.sizes)

    def build(self, index: int, group: RankGroup, watch: Stopwatch) -> BuiltLevel:
        level, spaces = self.levels[index], self.spaces
        model = SystemModel(spaces.system, self.config.quantities, spaces.flow(level))
        if isinstance(level, BasisLevel):
            model.dofs = spaces.layout.blocks.nodes * level.size
        model.budget = spaces.budget if self.config.estimator.keeps_budget else {}
        watch.ended("model")
        return BuiltLevel(model, {"theta": spaces.field_for(model)})

    def vertices(self, index: int, models: Sequence[Any]) -> Vertices:
        vertices = self.equation.vertices(models[:1])
        same = np.arange(len(vertices.points))[:, None]
        return replace(vertices, parents=same, weights=np.ones(same.shape)) if index else vertices

    def views(self) -> list[View]:
        spaces = self.spaces
        return [
            View(partial(realisations, spaces.system, spaces.flow(level)), {"theta": spaces.field})
            for level in self.levels
        ]

    def view(self, index: int, most_cells: int) -> View | None:
        return self.views()[index] if self.fine.cells <= most_cells else None

    def cost(self, index: int, ranks: int = 1) -> Cost:
        """The first level has all the memory that they share."""
        level, sizes, fine = self.levels[index], self.sizes, self.cost_on(self.fine)
        shared = 0.0 if index else fine.bytes
        if not isinstance(level, BasisLevel):
            return Cost(fine.seconds, shared)
        shared += 0 if index else level.shared_bytes(sizes.offline, sizes.snapshots * sizes.largest)
        choice = sizes.offline if sizes.online else None
        field = self.inputs["theta"].cost(level).seconds
        return Cost(field + level.seconds(choice), shared + level.bytes(choice))

    def expected_rate(self, index: int) -> float:
        """The error falls as the first eigenvalue left out grows, which by Weyl's law is as dofs^(2/d)."""
        coarse, fine = self.levels[index - 1 : index + 1]
        return max(2 / fine.shape.dimension * math.log2(fine.dofs / coarse.dofs), 0.1)

    @property
    def identity(self) -> Mapping[str, Any]:
        spaces = {"snapshots": self.sizes.snapshots, "space": self.equation.section.space}
        return {**super().identity, "blocks": list(self.sizes.blocks), "sizes": self.section.sizes, **spaces}

    @property
    def notes(self) -> list[str]:
        notes = [*super().notes, "All levels share one mesh, so no bias or error bar shows its own error."]
        for index, level in enumerate(self.levels):
            if isinstance(level, BasisLevel) and self.cost(index).seconds > self.cost_on(self.fine).seconds:
                slower = (
                    f"With {level.size} or more functions for each coarse node, a sample is likely to take"
                )
                return [*notes, f"{slower} longer than on the fine grid, so such levels save no time."]
        return notes


def _coarse_nodes(fine: Level, sizes: Sizes) -> int:
    """For a large mesh, the most that there can be."""
    blocks, key = sizes.blocks, ("levels", "blocks")
    if len(blocks) != fine.shape.dimension:
        cause = f"has {len(blocks)} numbers, but the mesh is {fine.shape.dimension}D"
        raise InputError(f"{cause}: give one, or one for each axis", key)
    across = np.ptp(fine.meshes.bounds, axis=0) / fine.spacing
    if (blocks > across * (1 + 1e-9)).any():
        cells = " × ".join(f"{count:,.0f}" for count in across)
        raise InputError(f"are more than the mesh's cells, which are about {cells}", key)
    nodes = (
        Blocks(fine.mesh, blocks).nodes
        if fine.cells <= CHECKED_CELLS
        else math.prod(count + 1 for count in blocks)
    )
    if nodes * sizes.largest >= fine.dofs:
        cause = (
            f"{sizes.largest:,} functions on each of {nodes:,} coarse nodes are no fewer than the mesh's "
            f"{fine.dofs:,} unknowns: use fewer functions or blocks, or end with fine"
        )
        raise InputError(cause, ("levels", "sizes"))
    return nodes
