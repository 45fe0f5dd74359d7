"""The mesh that is coarsened, and its agglomerates. Each is found when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

from mlmcuq.flow.domain import Domain
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration, RefinedAgglomeration
from mlmcuq.methods.agglomerates.level import CoarseLevel


@dataclass(frozen=True, eq=False)
class Coarsening:
    """`domain` and `agglomeration` are of the whole mesh, so a rank that holds a piece must not ask."""

    equation: FlowEquation
    finest: Level
    factor: float
    follows_refinement: bool = False

    @cached_property
    def domain(self) -> Domain:
        return self.equation.domain(self.finest)

    @cached_property
    def agglomeration(self) -> Agglomeration:
        return self.of_refined(self.finest.refinements) if self.follows_refinement else self.by_metis

    @cached_property
    def by_metis(self) -> Agglomeration:
        mesh = self.finest.meshes.mesh(0) if self.follows_refinement else self.domain.mesh
        return Agglomeration(mesh, self.factor)

    def of_refined(self, refinements: int) -> Agglomeration:
        """From the mesh as given, refined so often."""
        meshes = [*map(self.finest.meshes.mesh, range(refinements, 0, -1))]
        return RefinedAgglomeration(meshes, self.by_metis)

    @property
    def counts(self) -> list[int]:
        """The cells at every depth."""
        dimension = self.finest.shape.dimension
        return [
            *(self.finest.cells >> dimension * depth for depth in range(self._undone)),
            *self.by_metis.counts,
        ]

    @property
    def depths(self) -> list[int]:
        """Those that are a whole factor apart, and the last."""
        return [*range(self._undone), *(self._undone + depth for depth in self.by_metis.depths)]

    def level(self, depth: int, count: int, nominal: bool) -> CoarseLevel:
        """Of so many agglomerates, before its spaces are built. A `nominal` one needs no agglomerates."""
        if 0 < depth <= self._undone:
            return CoarseLevel.unrefined(self.finest, depth)
        if nominal or self.follows_refinement:
            return CoarseLevel.nominal(self.finest, count)
        return CoarseLevel.foreseen(self.finest, self.agglomeration, depth)

    @property
    def _undone(self) -> int:
        return self.finest.refinements * self.follows_refinement
