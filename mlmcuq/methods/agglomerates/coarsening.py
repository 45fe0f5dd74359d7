"""The mesh that is coarsened, and its agglomerates. Each is found when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

from mlmcuq.flow.domain import Domain
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration


@dataclass(frozen=True, eq=False)
class Coarsening:
    equation: FlowEquation
    finest: Level
    factor: float

    @cached_property
    def domain(self) -> Domain:
        return self.equation.domain(self.finest)

    @cached_property
    def agglomeration(self) -> Agglomeration:
        return Agglomeration(self.domain.mesh, self.factor)
