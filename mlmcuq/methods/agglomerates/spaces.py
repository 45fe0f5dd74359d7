"""The coarse spaces of a model and its field, and each rank's part of a level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mlmcuq.config.parts import QuantitySection
from mlmcuq.core.costs import Stopwatch
from mlmcuq.flow.reading.budget import inflows
from mlmcuq.flow.system import System
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.agglomerates.amge.elements import Elements
from mlmcuq.methods.agglomerates.amge.hierarchy import Hierarchy, Share
from mlmcuq.methods.agglomerates.cell_forms import CellForms, Reading
from mlmcuq.methods.agglomerates.coarse_flow import CoarseModel
from mlmcuq.methods.agglomerates.inputs import AgglomeratedInput, CoarseFields
from mlmcuq.methods.agglomerates.level import CoarseLevel
from mlmcuq.methods.agglomerates.targets import TargetSolutions
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.pipeline import BuiltLevel


@dataclass(frozen=True, eq=False)
class Part:
    """What a rank needs to build a level once it is asked to sample it. It holds nothing of finer ones."""

    quantities: Mapping[str, QuantitySection]
    share: Share
    elements: Elements
    readings: Sequence[Reading]
    field: Callable[[RankGroup], Any]
    budget: Sequence[str]

    def built(self, level: Level, group: RankGroup, watch: Stopwatch) -> BuiltLevel:
        model = CoarseModel(
            level, self.share, self.elements, group, self.quantities, self.readings, self.budget
        )
        watch.ended("model")
        field = self.field(group)
        watch.ended("sampler")
        return BuiltLevel(model, {"theta": field})


class Spaces(Protocol):
    """Its methods are collective."""

    theta: AgglomeratedInput

    def level(self, depth: int) -> CoarseLevel: ...

    def part(self, depth: int, ranks: int = 1, rank: int = 0) -> Part:
        """For one of a group, in which the first so many ranks hold the level."""


class CoarseSpaces:
    """From the whole mesh's system. Of the group, the first `ranks[depth]` build each depth.

    Its methods are collective. `keep` is as in `Hierarchy`.
    """

    def __init__(
        self,
        theta: AgglomeratedInput,
        system: System,
        ranks: Sequence[int],
        group: RankGroup,
        keep: bool = False,
    ) -> None:
        finest, agglomeration = theta.coarsening.finest, theta.coarsening.agglomeration
        self.quantities = theta.coarsening.equation.config.quantities
        owners = agglomeration.owners(0, ranks[0])
        refinements = finest.meshes.prolongations(finest.refinements) if group.size == 1 else []
        targets = TargetSolutions(system, theta.median, refinements, owners, group)
        budget = inflows(system) if theta.coarsening.equation.config.estimator.keeps_budget else {}
        forms = CellForms(targets, self.quantities, np.flatnonzero(owners == group.rank), budget.values())
        self._budget = list(budget)
        self.layout, self._readings, self._finest = forms.layout, forms.readings, finest
        self.theta = theta
        self.fields = CoarseFields(theta, targets.dissipation(), ranks, group)
        skeleton, elements = targets.skeleton(), forms.elements
        del targets, forms  # with their solver
        self.hierarchy = Hierarchy(agglomeration, skeleton, elements, ranks, group, keep)

    def level(self, depth: int) -> CoarseLevel:
        incidence = self.hierarchy.incidences[depth]
        return CoarseLevel.of(self._finest, np.diff(incidence.indptr), incidence.shape[1])

    def part(self, depth: int, ranks: int = 1, rank: int = 0) -> Part:
        share, elements = self.hierarchy.dealt(depth, ranks, rank)
        field = self.fields.on(self.level(depth), depth, share.cells, ranks, rank)
        return Part(self.quantities, share, elements, self._readings, field, self._budget)
