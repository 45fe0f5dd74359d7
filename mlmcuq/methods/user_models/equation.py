"""The plan of a model of kind `firedrake`: our meshes and random field, and the user's equation."""

import math
from typing import Any

from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.user_models.plan import ASSUMED_RATE, OwnPlan
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.groups import Groups
from mlmcuq.study import costs
from mlmcuq.study.plan import halvings

OVERHEAD_SECONDS, SECONDS_PER_NODE = 2e-3, 2e-6
"""Of a linear solve in Firedrake. Only their ratio matters."""


class EquationPlan(OwnPlan):
    worker: Any
    """From `start` on, so that the level that gives the names is built only once."""

    def start(self, world: RankGroup = SERIAL) -> None:
        super().start(world)
        self.worker.names = self.names

    @property
    def notes(self) -> list[str]:
        return [*super().notes, *self.rate_notes(self.config.model.weak_rate)]

    def half_seconds(self, index: int) -> float:
        level = self.levels[index]
        field = costs.field_seconds(level, self.embedding) + costs.expansion_seconds(level, self.expansion)
        return OVERHEAD_SECONDS + SECONDS_PER_NODE * level.nodes**1.15 + field

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        return super().groups(count)

    def _load(self) -> None:
        from mlmcuq.methods.user_models.equation_worker import EquationWorker  # it imports Firedrake

        self.worker = EquationWorker(self)

    def _first_names(self) -> list[str]:
        return list(self.worker.first_names())

    def _expected_rate(self, coarse: Level, fine: Level) -> float:
        """With no rate given, first order, or less if the field is too rough for that."""
        order = min(ASSUMED_RATE, 2 * self.matern.smoothness if self.matern else math.inf)
        return self.config.model.weak_rate or order * halvings(coarse, fine)

    def _coefficient_grid(self) -> tuple[PlacedGrid | None, list[str]]:
        return None, []

    def _check_inputs(self, levels: list[Level]) -> None:
        """The equation's data are in the user's code."""
